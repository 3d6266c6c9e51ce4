// SPDX-License-Identifier: MPL-2.0

//! What other elements rely on in the buffers and events that they get.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::common::flv::{self, AUDIO, Tag, VIDEO, amf, file, only, small};
use crate::common::pipeline::{self, Pipeline, Recording};
use crate::common::{Scratch, ffmpeg};
use crate::harness::{MODES, demux};

/// Gives the test clip without its audio frames before `millis`.
fn audio_from(millis: i64) -> Vec<Tag> {
    flv::filter(&small(), |tag| {
        tag.kind == VIDEO || tag.is_config() || tag.time >= millis
    })
}

fn gap_count(pad: &Recording) -> usize {
    let gaps = pad.events(|event| matches!(event, gst::EventView::Gap(_)).then_some(()));
    gaps.len()
}

#[test]
fn frames_are_pushed_one_by_one_writable_and_in_file_order() {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", file(&small()));
    let pipeline = Pipeline::new(&format!("filesrc location={path} ! flvdemux2 name=d"));
    pipeline.record_pads("d");
    let sizes = Arc::new(Mutex::new(Vec::new()));
    let seen = sizes.clone();
    pipeline.element("d").connect_pad_added(move |_, pad| {
        let seen = seen.clone();
        pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
            let buffer = info.buffer().unwrap();
            seen.lock()
                .unwrap()
                .push((buffer.size(), buffer.is_writable()));
            gst::PadProbeReturn::Ok
        });
    });
    pipeline.play().ok();
    let frames = flv::frames(&small());
    let expected: Vec<_> = frames
        .iter()
        .map(|tag| (tag.payload().len(), true))
        .collect();
    assert_eq!(*sizes.lock().unwrap(), expected);
}

#[test]
fn a_sink_prerolls_on_and_keeps_the_frames_whose_dts_is_before_the_segment() {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", file(&only(VIDEO, &small())));
    for mode in MODES {
        let pipeline = Pipeline::new(&format!(
            "filesrc location={path} {mode} ! flvdemux2 ! fakesink name=out"
        ));
        pipeline.preroll();
        let first: gst::Sample = pipeline.element("out").property("last-sample");
        assert_eq!(first.buffer().unwrap().dts(), Some(0.seconds()));
        pipeline.play().ok();
        let stats: gst::Structure = pipeline.element("out").property("stats");
        assert_eq!(stats.get("rendered"), Ok(300_u64));
    }
}

#[test]
fn raw_samples_are_aligned_wherever_they_lie_in_the_file() {
    for name in ["a", "ab"] {
        let metadata = flv::script("onMetaData", 0, &[("encoder", amf::string(name))]);
        let samples = [&[0x3e][..], &[7; 882]].concat();
        let sound = (0..50).map(|number| Tag::new(AUDIO, number * 10, samples.clone()));
        let tags: Vec<_> = [metadata].into_iter().chain(sound).collect();
        let buffers = demux(&file(&tags)).pads["audio"].buffers();
        assert_eq!(buffers.len(), 50);
        for buffer in buffers {
            let map = buffer.map_readable().unwrap();
            assert!(map.as_ptr().cast::<i16>().is_aligned() && *map == samples[1..]);
        }
    }
}

#[test]
fn a_late_track_gets_gaps_only_if_a_default_queue_would_fill() {
    let gaps = |start| gap_count(&demux(&file(&audio_from(start))).pads["audio"]);
    assert_eq!(gaps(750), 0);
    assert!(gaps(1100) > 0);
}

#[test]
fn a_late_track_is_transcoded_to_ogg() {
    let scratch = Scratch::new();
    let tags = flv::filter(&audio_from(2000), |tag| tag.time < 4000);
    let input = scratch.save("in.flv", file(&tags));
    let output = scratch.path("out.ogg");
    pipeline::run(&format!(
        "filesrc location={input} ! decodebin name=d oggmux name=m ! filesink location={output} \
         d. ! queue ! videoconvert ! theoraenc ! m. d. ! queue ! audioconvert ! vorbisenc ! m."
    ))
    .ok();
    assert!(!ffmpeg::packets(&output, "v:0").is_empty());
    assert!(!ffmpeg::packets(&output, "a:0").is_empty());
}

#[test]
fn events_can_be_serialised() {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", file(&small()));
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! flvdemux2 name=d d.video ! gdppay ! gdpdepay ! fakesink name=out"
    ));
    let video = Recording::of(&pipeline.element("out").static_pad("sink").unwrap());
    pipeline.play().ok();
    assert_eq!(video.buffers().len(), 300);
}

#[test]
fn playbin3_finishes_a_file_with_one_picture() {
    let scratch = Scratch::new();
    let data = ffmpeg::run(
        "-f lavfi -i testsrc=s=160x120:r=12:d=0.08 -f lavfi -i sine=d=1 -c:v flv -c:a libmp3lame -f flv -",
    );
    let path = scratch.save("in.flv", data);
    // The fault is a race in `decodebin3`, so one clean run shows little.
    for _ in 0..20 {
        let sinks = "video-sink=fakesink audio-sink=fakesink";
        pipeline::run(&format!("playbin3 uri=file://{path} {sinks}")).ok();
    }
}
