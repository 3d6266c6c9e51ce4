// SPDX-License-Identifier: MPL-2.0

//! A `filesink` behind the muxer that `writer` describes is ready for a flush at every moment.

use std::fs;
use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::common::pipeline::{Pipeline, Recording};
use super::common::{Scratch, flv};
use super::{source, writer};

/// Makes a pipeline from an FLV file to a muxer, and returns it with its sink.
fn pipeline(scratch: &Scratch, variant: u64) -> (Pipeline, gst::Element) {
    let input = source(scratch, &flv::looped(&flv::small(), 5));
    let pipeline = Pipeline::new(&format!("{} {input}", writer(scratch, variant)));
    let sink = pipeline.iterate_sinks().next().unwrap().unwrap();
    (pipeline, sink)
}

fn byte_offset(event: gst::EventView) -> Option<u64> {
    let gst::EventView::Segment(event) = event else {
        return None;
    };
    let segment = event.segment().downcast_ref::<gst::format::Bytes>()?;
    segment.start().map(u64::from)
}

/// The sink would write the rest while it handles the event, and fail if a flush interrupted that.
#[test]
fn the_sink_has_written_every_buffer_before_it_gets_an_event() {
    for variant in 0..4 {
        let scratch = Scratch::new();
        let (pipeline, sink) = pipeline(&scratch, variant);
        let pad = sink.sink_pads().remove(0);
        let path: String = sink.property("location");
        let arrived = Recording::of(&pad);
        let results = Arc::new(Mutex::new(Vec::new()));
        let found = results.clone();
        let checked_count = Mutex::new(0);
        pad.add_probe(gst::PadProbeType::EVENT_DOWNSTREAM, move |pad, _| {
            let payloads = arrived.payloads();
            let earlier = std::mem::replace(&mut *checked_count.lock().unwrap(), payloads.len());
            let expected = payloads[earlier..].concat();
            if !expected.is_empty() {
                let end = *pad.query_position::<gst::format::Bytes>().unwrap() as usize;
                let file = fs::read(&path).unwrap();
                let written = file.get(end - expected.len()..end);
                found.lock().unwrap().push(written == Some(&expected));
            }
            gst::PadProbeReturn::Ok
        });
        pipeline.play().ok();
        let results = results.lock().unwrap();
        assert!(!results.is_empty(), "variant {variant}");
        assert!(!results.contains(&false), "variant {variant}: {results:?}");
    }
}

/// After a flush at offset 0, the sink would keep the old output in its file.
#[test]
fn the_sink_is_never_sent_back_to_the_first_byte() {
    for variant in 0..4 {
        for mode in ["default", "full"] {
            let scratch = Scratch::new();
            let (pipeline, sink) = pipeline(&scratch, variant);
            sink.set_property_from_str("buffer-mode", mode);
            let arrived = Recording::of(&sink.sink_pads()[0]);
            pipeline.play().ok();
            let offsets = arrived.events(byte_offset);
            assert!(
                offsets.iter().skip(1).all(|offset| *offset > 0),
                "variant {variant}, {mode}: {offsets:?}"
            );
        }
    }
}

#[test]
fn the_sink_gets_its_buffer_size_back_after_a_seek_and_the_end_or_a_stop() {
    for plays_to_the_end in [true, false] {
        let scratch = Scratch::new();
        let (pipeline, sink) = pipeline(&scratch, 1);
        sink.set_property("buffer-size", 12_345u32);
        pipeline.preroll();
        pipeline
            .seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::ZERO)
            .unwrap();
        pipeline.preroll();
        if plays_to_the_end {
            pipeline.play().ok();
        } else {
            pipeline.set_state(gst::State::Ready).unwrap();
        }
        assert_eq!(sink.property::<u32>("buffer-size"), 12_345);
    }
}
