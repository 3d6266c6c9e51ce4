// SPDX-License-Identifier: MPL-2.0

//! Runs the demuxer over bytes, and compares what comes out with the tags that went in.

use std::collections::BTreeMap;

use gst::prelude::*;

use crate::common::Scratch;
use crate::common::flv::{self, Tag};
use crate::common::pipeline::{Outcome, Pipeline, Recording};

/// Pull mode, and push mode with blocks that cut most tags.
pub const MODES: [&str; 2] = ["", "blocksize=997 ! queue"];

pub struct Demuxed {
    pub outcome: Outcome,
    pub pads: BTreeMap<String, Recording>,
}

pub fn demux_in(mode: &str, data: &[u8], properties: &str) -> Demuxed {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", data);
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} {mode} ! flvdemux2 name=d {properties}"
    ));
    let pads = pipeline.record_pads("d");
    let outcome = pipeline.play();
    let pads = pads.lock().unwrap().clone();
    Demuxed { outcome, pads }
}

/// Demuxes in both modes, which must agree.
#[track_caller]
pub fn demux_with(data: &[u8], properties: &str) -> Demuxed {
    let [pull, push] = MODES.map(|mode| demux_in(mode, data, properties));
    let comparable = |demuxed: &Demuxed| {
        let buffers = |pad: &Recording| {
            pad.buffers()
                .iter()
                .map(|b| {
                    (
                        b.pts(),
                        b.dts(),
                        b.duration(),
                        b.flags() - gst::BufferFlags::TAG_MEMORY,
                    )
                })
                .collect::<Vec<_>>()
        };
        let pads: Vec<_> = demuxed
            .pads
            .iter()
            .map(|(name, pad)| (name.clone(), pad.caps(), buffers(pad), pad.payloads()))
            .collect();
        (
            pads,
            demuxed.outcome.warnings.clone(),
            demuxed.outcome.error.clone(),
        )
    };
    assert!(
        comparable(&pull) == comparable(&push),
        "pull and push mode differ"
    );
    pull
}

#[track_caller]
pub fn demux(data: &[u8]) -> Demuxed {
    demux_with(data, "")
}

pub fn millis(time: Option<gst::ClockTime>) -> i64 {
    time.unwrap().mseconds() as i64
}

impl Demuxed {
    /// Reads a field of a pad's first caps.
    #[track_caller]
    pub fn field<T: for<'a> gst::glib::value::FromValue<'a>>(&self, pad: &str, name: &str) -> T {
        self.pads[pad].caps()[0]
            .structure(0)
            .unwrap()
            .get(name)
            .unwrap()
    }

    /// Asserts that exactly these H.264 and AAC frames came out, at their times.
    #[track_caller]
    pub fn assert_frames(&self, tags: &[Tag]) -> &Self {
        assert_eq!(self.outcome.error, None);
        for (name, kind) in [("video", flv::VIDEO), ("audio", flv::AUDIO)] {
            let wanted = flv::only(kind, &flv::frames(tags));
            assert_eq!(
                self.pads.contains_key(name),
                !wanted.is_empty(),
                "the {name} pad"
            );
            if let Some(pad) = self.pads.get(name) {
                assert_recorded(pad, &wanted);
            }
        }
        self
    }
}

#[track_caller]
pub fn assert_recorded(pad: &Recording, frames: &[Tag]) {
    let times: Vec<_> = pad
        .buffers()
        .iter()
        .map(|buffer| (millis(buffer.dts()), millis(buffer.pts())))
        .collect();
    assert_eq!(
        times,
        frames
            .iter()
            .map(|tag| (tag.time, tag.pts()))
            .collect::<Vec<_>>()
    );
    assert!(
        pad.payloads().iter().eq(frames.iter().map(Tag::payload)),
        "the payloads differ"
    );
}

/// Decodes a file's one stream of this medium, and returns the raw buffers with their caps.
pub fn decode(data: &[u8], medium: &str) -> Recording {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", data);
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! flvdemux2 name=d d.{medium} ! decodebin ! fakesink name=out"
    ));
    let raw = Recording::of(&pipeline.element("out").static_pad("sink").unwrap());
    pipeline.play().ok();
    raw
}

pub fn total_millis(recording: &Recording) -> i64 {
    millis(
        recording
            .buffers()
            .iter()
            .map(|buffer| buffer.duration())
            .sum(),
    )
}
