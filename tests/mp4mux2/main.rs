// SPDX-License-Identifier: MPL-2.0

//! `mp4mux2` in real pipelines, with FFmpeg and Chromium judging what it writes. What it shares
//! with `f4vmux` is mostly tested there.

#![cfg(feature = "plugin")]

#[path = "../browser/mod.rs"]
mod browser;
#[path = "../common/mod.rs"]
mod common;

mod codecs;
mod descriptions;
#[path = "../f4vmux/filesink.rs"]
mod filesink;
mod playback;
#[path = "../f4vmux/stress.rs"]
mod stress;

use common::flv::{self, Tag};
use common::pipeline::{Outcome, run};
use common::{Scratch, ffmpeg};

const MODES: [&str; 3] = ["progressive", "recording", "fragmented"];

/// Describes the element, named `m`, and its sink, for the stress tests.
fn writer(scratch: &Scratch, variant: u64) -> String {
    let mode = MODES[variant as usize % MODES.len()];
    let path = scratch.path("out.mp4");
    format!("mp4mux2 name=m mode={mode} ! filesink location={path}")
}

/// Counts the audio or video frames that `writer` has written, once they have decoded cleanly.
fn count_frames(scratch: &Scratch, kind: u8) -> usize {
    let path = scratch.path("out.mp4");
    ffmpeg::assert_decodes_cleanly(&path);
    ffmpeg::packets(&path, if kind == flv::VIDEO { "v" } else { "a" }).len()
}

/// Describes a pipeline that feeds the tags to an element named `m`.
fn source(scratch: &Scratch, tags: &[Tag]) -> String {
    common::pipeline::demuxer_into_m(scratch, tags, "", "_0")
}

/// Runs `inputs` into a muxer, which is given with its properties, and returns the path of a new
/// file. The mode `pipe` stands for fragments into an output that cannot seek.
#[track_caller]
fn write(scratch: &Scratch, muxer: &str, mode: &str, inputs: &str) -> (String, Outcome) {
    let number = scratch.dir().read_dir().unwrap().count();
    let path = scratch.path(&format!("{number}-{mode}.mp4"));
    let (mode, append) = match mode {
        "pipe" => ("fragmented", true),
        _ => (mode, false),
    };
    let sink = format!("filesink location={path} append={append}");
    let outcome = run(&format!("{muxer} name=m mode={mode} ! {sink} {inputs}"));
    (path, outcome.ok())
}

/// Runs `inputs` into `mp4mux2`, which must have no complaint, and returns the file's path.
#[track_caller]
fn mux(scratch: &Scratch, mode: &str, inputs: &str) -> String {
    let (path, outcome) = write(scratch, "mp4mux2", mode, inputs);
    assert_eq!(outcome.warnings, [""; 0], "{inputs}");
    path
}

/// Gives what `ffprobe` says of each stream.
fn streams(path: &str) -> Vec<serde_json::Value> {
    let report = ffmpeg::probe(path, "-show_streams");
    report["streams"].as_array().unwrap().clone()
}

/// Gives the body of each box of this type, wherever it is ahead of the media.
fn bodies(path: &str, kind: &str) -> Vec<Vec<u8>> {
    let data = std::fs::read(path).unwrap();
    let has_type = |kind: &str, at: usize| data[at..].starts_with(kind.as_bytes());
    let body = |at: usize| {
        let size = u32::from_be_bytes(data[at - 4..at].try_into().unwrap());
        data[at + 4..at - 4 + size as usize].to_vec()
    };
    let head = (4..data.len()).take_while(|&at| !has_type("mdat", at));
    head.filter(|&at| has_type(kind, at)).map(body).collect()
}
