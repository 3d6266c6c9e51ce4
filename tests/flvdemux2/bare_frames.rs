// SPDX-License-Identifier: MPL-2.0

//! A muxer that is linked directly gets frames without buffers, and nothing else can tell.

use std::sync::{Arc, OnceLock};

use gst::prelude::*;

use crate::common::Scratch;
use crate::common::flv;
use crate::common::pipeline::{Pipeline, Recording, wait_until};

fn input(scratch: &Scratch) -> String {
    let cues = [30_000, 50_000].map(|time| flv::cue_point("cue", time));
    let tags = flv::merged(&flv::looped(&flv::large(), 6), &cues);
    // A recording that starts late has a segment that moves its times.
    scratch.save("in.flv", flv::file(&flv::shift(&tags, 7000)))
}

fn remux(scratch: &Scratch, source: &str, between: &str) -> Pipeline {
    let branches = ["video", "audio", "data"].map(|pad| format!("d.{pad} {between} ! m.{pad}_0"));
    Pipeline::new(&format!(
        "{source} ! flvdemux2 name=d expose-data=true mp4mux2 name=m creation-time=2020-01-01T00:00:00Z \
         ! filesink location={} {}",
        scratch.path("out.mp4"),
        branches.join(" ")
    ))
}

fn output(scratch: &Scratch, pipeline: Pipeline) -> Vec<u8> {
    pipeline.play().ok();
    drop(pipeline);
    std::fs::read(scratch.path("out.mp4")).unwrap()
}

#[test]
fn the_file_is_the_same_as_from_buffers() {
    let scratch = Scratch::new();
    let path = input(&scratch);
    for source in ["filesrc", "pushfilesrc"].map(|name| format!("{name} location={path}")) {
        let [direct, buffers] =
            ["", "! identity"].map(|between| output(&scratch, remux(&scratch, &source, between)));
        assert!(direct == buffers, "{source}");
    }
}

#[test]
fn a_probe_that_is_added_meanwhile_sees_the_buffers_that_it_would_have() {
    let scratch = Scratch::new();
    let source = format!("filesrc location={}", input(&scratch));
    let [direct, buffers] = ["", "! identity"].map(|between| {
        let pipeline = remux(&scratch, &source, between);
        let recording = Arc::new(OnceLock::new());
        let slot = recording.clone();
        // The cue point's message comes in the middle of frames that have been read already.
        pipeline.bus().unwrap().set_sync_handler(move |_, message| {
            if message.has_name("flash-cue-point") {
                let demuxer = message.src().unwrap().downcast_ref::<gst::Element>();
                slot.get_or_init(|| Recording::of(&demuxer.unwrap().static_pad("video").unwrap()));
            }
            gst::BusSyncReply::Pass
        });
        let file = output(&scratch, pipeline);
        let recording = recording.get().unwrap();
        let facts = |buffer: &gst::Buffer| {
            let times = [buffer.pts(), buffer.dts(), buffer.duration()];
            (times, buffer.offset(), buffer.flags())
        };
        let facts = Vec::from_iter(recording.buffers().iter().map(facts));
        (facts, recording.payloads(), file)
    });
    assert!(direct.0.len() > 1000);
    assert_eq!(direct.0, buffers.0);
    assert!(direct == buffers);
}

#[test]
fn memory_that_is_pushed_goes_back_at_once() {
    struct Loan(
        Vec<u8>,
        #[expect(dead_code, reason = "it is only counted")] Arc<()>,
    );
    impl AsRef<[u8]> for Loan {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    let scratch = Scratch::new();
    let pipeline = remux(&scratch, "appsrc name=s", "");
    let source = pipeline.element("s");
    let loans = Arc::new(());
    let push = |data: Vec<u8>| {
        let buffer = gst::Buffer::from_slice(Loan(data, loans.clone()));
        source
            .emit_by_name::<gst::FlowReturn>("push-buffer", &[&buffer])
            .into_result()
            .unwrap();
    };
    pipeline.set_state(gst::State::Playing).unwrap();
    push(flv::file(&[]));
    flv::small().iter().for_each(|tag| push(tag.bytes()));
    // The demuxer keeps its latest block.
    wait_until(|| Arc::strong_count(&loans) <= 2);
    source
        .emit_by_name::<gst::FlowReturn>("end-of-stream", &[])
        .into_result()
        .unwrap();
    pipeline.play().ok();
}
