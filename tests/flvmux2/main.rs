// SPDX-License-Identifier: MPL-2.0

//! `flvmux2` in real pipelines, with FFmpeg, flvmeta, flvdemux and nginx reading what it writes.

#![cfg(feature = "plugin")]

#[path = "../common/mod.rs"]
mod common;

mod codecs;
mod files;
#[path = "../f4vmux/filesink.rs"]
mod filesink;
mod judges;
mod streams;
#[path = "../f4vmux/stress.rs"]
mod stress;

use common::Scratch;
use common::flv::{self, Tag};
use common::pipeline::{Outcome, run};

/// The element under stress, named `m`, with all that it needs downstream.
fn writer(scratch: &Scratch, variant: u64) -> String {
    let streamable = variant % 2 == 1;
    format!(
        "flvmux2 name=m streamable={streamable} ! filesink location={}",
        scratch.path("out.flv")
    )
}

/// Counts the frames of one kind in the output of [`writer`].
fn count_frames(scratch: &Scratch, kind: u8) -> usize {
    let path = scratch.path("out.flv");
    common::ffmpeg::assert_decodes_cleanly(&path);
    flv::only(kind, &flv::frames(&read(&path))).len()
}

/// Describes a pipeline that feeds the tags' video and audio to an element named `m`.
fn source(scratch: &Scratch, tags: &[Tag]) -> String {
    common::pipeline::demuxer_into_m(scratch, tags, "expose-data=true", "")
}

/// Runs `inputs` into a muxer with these properties, and returns the file's path.
#[track_caller]
fn mux(scratch: &Scratch, properties: &str, inputs: &str) -> (String, Outcome) {
    let path = scratch.path("out.flv");
    let outcome = run(&format!(
        "flvmux2 name=m {properties} ! filesink location={path} {inputs}"
    ));
    (path, outcome)
}

fn read(path: &str) -> Vec<Tag> {
    flv::read(&std::fs::read(path).unwrap())
}

/// Asserts that each track has the same H.264 or AAC tags, with the same timestamps.
#[track_caller]
fn assert_same_frames(actual: &[Tag], expected: &[Tag]) {
    for kind in [flv::VIDEO, flv::AUDIO] {
        let [actual, expected] = [actual, expected].map(|tags| flv::only(kind, &flv::frames(tags)));
        assert_eq!(actual.len(), expected.len(), "tags of type {kind}");
        assert_eq!(actual.iter().zip(&expected).find(|(a, b)| a != b), None);
    }
}
