// SPDX-License-Identifier: MPL-2.0

//! `f4vmux` in real pipelines, with FFmpeg and qtdemux reading back what it writes.

#![cfg(feature = "plugin")]

#[path = "../common/mod.rs"]
mod common;

mod behaviour;
mod codecs;
mod encryption;
mod filesink;
mod inputs;
mod metadata;
mod modes;
mod sinks;
mod stress;
mod timing;

use std::collections::BTreeMap;

use common::flv::{self, Tag};
use common::pipeline::{Outcome, Pipeline, Recording, run};
use common::{Scratch, ffmpeg};
use gst::prelude::*;

const AAC: &str = "audio/mpeg,mpegversion=4,stream-format=raw,codec_data=(buffer)1208";
const MODES: [&str; 4] = ["progressive", "recording", "fragmented", "hds"];
const TEST_PICTURE: &str = "video/x-raw,format=I420,width=64,height=48";

/// Describes the element, named `m`, and its sink, for the modules that other writers share.
fn writer(scratch: &Scratch, variant: u64) -> String {
    format!(
        "f4vmux name=m mode={} ! filesink location={}",
        MODES[variant as usize % 4],
        scratch.path("out.f4v")
    )
}

/// Counts the audio or video frames that `writer` has written, once they have decoded cleanly.
fn count_frames(scratch: &Scratch, kind: u8) -> usize {
    let path = scratch.path("out.f4v");
    ffmpeg::assert_decodes_cleanly(&path);
    ffmpeg::packets(&path, if kind == flv::VIDEO { "v" } else { "a" }).len()
}

/// Describes a pipeline that feeds the tags to an element named `m`.
fn source(scratch: &Scratch, tags: &[Tag]) -> String {
    common::pipeline::demuxer_into_m(scratch, tags, "expose-data=true", "_0")
}

/// Runs `inputs` into a muxer with these properties, and returns the file's path.
#[track_caller]
fn mux(scratch: &Scratch, properties: &str, inputs: &str) -> (String, Outcome) {
    let path = scratch.path("out.f4v");
    let outcome = run(&format!(
        "f4vmux name=m {properties} ! filesink location={path} {inputs}"
    ));
    (path, outcome)
}

#[track_caller]
fn remux(scratch: &Scratch, properties: &str, tags: &[Tag]) -> String {
    let (path, outcome) = mux(scratch, properties, &source(scratch, tags));
    assert_eq!(outcome.ok().warnings, [""; 0]);
    path
}

/// Records what comes out of each of qtdemux's pads.
fn qtdemux(path: &str) -> BTreeMap<String, Recording> {
    let pipeline = Pipeline::new(&format!("filesrc location={path} ! qtdemux name=q"));
    let pads = pipeline.record_pads("q");
    pipeline.play().ok();
    pads.lock().unwrap().clone()
}

/// Gives running times in milliseconds, by the last segment, which is the one that shows media.
fn running_times(pad: &Recording) -> Vec<f64> {
    let segment = pad.segments().pop().unwrap();
    let time = |buffer: &gst::Buffer| match segment.to_running_time_full(buffer.pts()).unwrap() {
        gst::Signed::Positive(time) => time.seconds_f64() * 1000.0,
        gst::Signed::Negative(time) => time.seconds_f64() * -1000.0,
    };
    pad.buffers().iter().map(time).collect()
}

/// Checks that FFmpeg and qtdemux find every frame at its time, give or take one common offset and
/// FLV's rounding.
#[track_caller]
fn assert_holds(path: &str, tags: &[Tag]) {
    ffmpeg::assert_decodes_cleanly(path);
    let pads = qtdemux(path);
    let mut by_ffmpeg = Vec::new();
    let mut by_qtdemux = Vec::new();
    for (kind, stream, pad) in [
        (flv::VIDEO, "v:0", "video_0"),
        (flv::AUDIO, "a:0", "audio_0"),
    ] {
        let frames = flv::frames(&flv::only(kind, tags));
        let packets = ffmpeg::packets(path, stream);
        assert_eq!(packets.len(), frames.len(), "{stream} by FFmpeg");
        if !frames.is_empty() {
            assert!(
                pads[pad]
                    .payloads()
                    .iter()
                    .eq(frames.iter().map(Tag::payload)),
                "{pad} by qtdemux"
            );
            by_ffmpeg.extend(
                packets
                    .iter()
                    .zip(&frames)
                    .map(|(packet, tag)| packet.pts - tag.pts() as f64),
            );
            by_qtdemux.extend(
                running_times(&pads[pad])
                    .iter()
                    .zip(&frames)
                    .map(|(time, tag)| time - tag.pts() as f64),
            );
        }
    }
    for (reader, mut offsets) in [("FFmpeg", by_ffmpeg), ("qtdemux", by_qtdemux)] {
        offsets.sort_by(f64::total_cmp);
        let spread = offsets[offsets.len() - 1] - offsets[0];
        assert!(spread <= 2.0, "{reader} has frames {spread} ms out");
    }
}

/// Lists the types and bodies of the boxes in `data`, without padding.
fn boxes(mut data: &[u8]) -> Vec<(String, &[u8])> {
    let mut found = Vec::new();
    while let Some((header, _)) = data.split_first_chunk::<8>() {
        let size = u32::from_be_bytes(header[..4].try_into().unwrap()) as usize;
        found.push((
            header[4..].iter().copied().map(char::from).collect(),
            &data[8..size],
        ));
        data = &data[size..];
    }
    found.retain(|(kind, _)| kind != "free");
    found
}

fn top_level(path: &str) -> String {
    let data = std::fs::read(path).unwrap();
    boxes(&data)
        .into_iter()
        .map(|(kind, _)| kind)
        .collect::<Vec<_>>()
        .join(" ")
}

/// Finds the bodies of the boxes at a place such as `moov/trak`.
fn find(path: &str, place: &str) -> Vec<Vec<u8>> {
    place
        .split('/')
        .fold(vec![std::fs::read(path).unwrap()], |bodies, kind| {
            let children = bodies.iter().flat_map(|body| boxes(body));
            children
                .filter(|(found, _)| found == kind)
                .map(|(_, body)| body.to_vec())
                .collect()
        })
}

fn contains(data: &[u8], part: &[u8]) -> bool {
    data.windows(part.len()).any(|window| window == part)
}

fn buffer(millis: u64, data: impl Into<Vec<u8>>) -> gst::Buffer {
    common::init();
    let mut buffer = gst::Buffer::from_slice(data.into());
    buffer
        .make_mut()
        .set_pts(gst::ClockTime::from_mseconds(millis));
    buffer
}

/// Queues the buffers and an end in the `appsrc` of this name.
fn feed(pipeline: &Pipeline, name: &str, buffers: impl IntoIterator<Item = gst::Buffer>) {
    pipeline.set_state(gst::State::Paused).unwrap();
    let source = pipeline.element(name);
    for buffer in buffers {
        let _: gst::FlowReturn = source.emit_by_name("push-buffer", &[&buffer]);
    }
    let _: gst::FlowReturn = source.emit_by_name("end-of-stream", &[]);
}
