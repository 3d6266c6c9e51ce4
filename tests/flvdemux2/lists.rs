// SPDX-License-Identifier: MPL-2.0

//! Buffer lists go only where an element asks for them and nothing else can notice.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::common::Scratch;
use crate::common::flv::{self, file, small};
use crate::common::pipeline::{Pipeline, wait_until};

/// What has reached a sink pad, in pushes: the length of a list, or `None` for a single buffer.
#[derive(Default)]
struct Arrivals {
    pushes: Vec<Option<usize>>,
    has_ended: bool,
}

/// Makes a sink pad that takes lists, and that answers the query for them if `asks`.
fn sink_pad(asks: bool, arrivals: &Arc<Mutex<Arrivals>>) -> gst::Pad {
    let [singles, lists, events] = [(); 3].map(|()| arrivals.clone());
    let pad = gst::Pad::builder(gst::PadDirection::Sink)
        .chain_function(move |_, _, _| {
            singles.lock().unwrap().pushes.push(None);
            Ok(gst::FlowSuccess::Ok)
        })
        .chain_list_function(move |_, _, list| {
            lists.lock().unwrap().pushes.push(Some(list.len()));
            Ok(gst::FlowSuccess::Ok)
        })
        .event_function(move |_, _, event| {
            events.lock().unwrap().has_ended |= event.type_() == gst::EventType::Eos;
            true
        })
        .query_function(move |pad, parent, query| match query.structure() {
            Some(fields) if fields.has_name("flashmedia-buffer-lists") => asks,
            _ => gst::Pad::query_default(pad, parent, query),
        })
        .build();
    pad.set_active(true).unwrap();
    pad
}

/// Plays a file through `chains`, whose element `last` feeds the test's pad with the video, and
/// returns whether any list arrived.
fn sends_lists(chains: &str, asks: bool, probed_pad: Option<&str>) -> bool {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", file(&flv::looped(&small(), 3)));
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! flvdemux2 name=d {chains}"
    ));
    let arrivals = Arc::default();
    let sink = sink_pad(asks, &arrivals);
    let last = pipeline.element("last");
    last.static_pad("src").unwrap().link(&sink).unwrap();
    if let Some(name) = probed_pad {
        let pad = last.static_pad(name).unwrap();
        pad.add_probe(gst::PadProbeType::BUFFER, |_, _| gst::PadProbeReturn::Ok);
    }
    pipeline.set_state(gst::State::Playing).unwrap();
    wait_until(|| arrivals.lock().unwrap().has_ended);

    let mut query = gst::query::Custom::new(gst::Structure::new_empty("flashmedia-frames"));
    assert!(
        pipeline
            .element("d")
            .static_pad("video")
            .unwrap()
            .query(&mut query)
    );
    assert_eq!(query.structure().unwrap().get("frames"), Ok(900_u64));
    let pushes = &arrivals.lock().unwrap().pushes;
    assert_eq!(pushes[0], None, "the first buffer goes alone");
    assert_eq!(
        pushes.iter().map(|len| len.unwrap_or(1)).sum::<usize>(),
        900
    );
    pushes.iter().any(Option::is_some)
}

#[test]
fn a_pad_that_asks_gets_lists_through_queues_and_bins() {
    assert!(sends_lists("d.video ! queue name=last", true, None));
    assert!(sends_lists(
        "d.video ! queue ! ( queue ) ! queue name=last",
        true,
        None
    ));
}

#[test]
fn a_pad_that_does_not_ask_gets_single_buffers() {
    assert!(!sends_lists("d.video ! queue name=last", false, None));
}

#[test]
fn a_probe_a_branch_or_another_track_that_could_notice_prevents_lists() {
    for pad in ["sink", "src"] {
        assert!(!sends_lists("d.video ! queue name=last", true, Some(pad)));
    }
    for chains in [
        "d.video ! tee ! queue name=last",
        "d.video ! tee name=t ! queue name=last t. ! queue ! fakesink async=false",
        "d.video ! queue name=last d.audio ! queue ! fakesink async=false",
    ] {
        assert!(!sends_lists(chains, true, None), "{chains}");
    }
}
