// SPDX-License-Identifier: MPL-2.0

//! `hdssink` in real pipelines. FFmpeg decodes its fragments, and `hdssrc` plays its presentations.

#![cfg(feature = "plugin")]

#[path = "../common/mod.rs"]
mod common;

#[path = "../f4vmux/inputs.rs"]
mod inputs;
mod live;
mod manifest;
mod playback;
#[path = "../f4vmux/stress.rs"]
mod stress;

use common::flv::{self, Tag};
use common::pipeline::{Pipeline, run};
use common::{Scratch, ffmpeg};
use gst::prelude::*;
use gstflashmedia::format::f4m::Manifest;

const KEY: &str = "000102030405060708090a0b0c0d0e0f";
const MANIFEST: &str = "site/index.f4m";
const TEST_PICTURE: &str = "video/x-raw,format=I420,width=64,height=48,framerate=25/1";

fn sink(scratch: &Scratch, properties: &str) -> String {
    format!(
        "hdssink name=m location={} fragment-duration=2000 {properties}",
        scratch.path(MANIFEST)
    )
}

/// Describes the element for the modules that are shared with the tests of `f4vmux`.
fn writer(scratch: &Scratch, variant: u64) -> String {
    sink(
        scratch,
        ["", "max-fragments=2", "layout=origin", "multi-level=true"][variant as usize % 4],
    )
}

/// Counts the audio or video frames in the presentation that `writer` has written.
fn count_frames(scratch: &Scratch, kind: u8) -> usize {
    flv::frames(&flv::only(kind, &download(scratch, ""))).len()
}

/// Describes a pipeline that feeds the tags to a rendition of the element named `m`.
fn rendition(scratch: &Scratch, number: u32, tags: &[Tag]) -> String {
    let path = scratch.save(&format!("{number}.flv"), flv::file(tags));
    let tracks = [(flv::VIDEO, "video"), (flv::AUDIO, "audio")];
    let present = tracks
        .iter()
        .filter(|(kind, _)| tags.iter().any(|tag| tag.kind == *kind));
    let links: String = present
        .map(|(_, pad)| format!(" d{number}.{pad} ! queue ! m.{pad}_{number}"))
        .collect();
    format!(" filesrc location={path} ! flvdemux2 name=d{number} expose-data=true {links}")
}

fn source(scratch: &Scratch, tags: &[Tag]) -> String {
    rendition(scratch, 0, tags)
}

#[track_caller]
fn publish(scratch: &Scratch, properties: &str, inputs: &str) -> Manifest {
    assert_eq!(
        run(&format!("{} {inputs}", sink(scratch, properties)))
            .ok()
            .warnings,
        [""; 0]
    );
    read_manifest(scratch)
}

fn read_manifest(scratch: &Scratch) -> Manifest {
    Manifest::parse(&std::fs::read(scratch.path(MANIFEST)).unwrap())
        .unwrap()
        .0
}

fn files(scratch: &Scratch) -> Vec<String> {
    let entries = std::fs::read_dir(scratch.path("site"))
        .into_iter()
        .flatten();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// Reads the tags in a fragment's last box.
fn fragment(scratch: &Scratch, rendition: u32, number: u32) -> Vec<Tag> {
    let data =
        std::fs::read(scratch.path(&format!("site/index-{rendition}-Seg1-Frag{number}"))).unwrap();
    let start = data.windows(4).position(|kind| kind == b"mdat").unwrap();
    flv::read(&data[start + 4..])
}

/// Reads the presentation through `hdssrc` with these properties.
#[track_caller]
fn download(scratch: &Scratch, properties: &str) -> Vec<Tag> {
    let path = scratch.path("out.flv");
    run(&format!(
        "hdssrc location={} {properties} ! filesink location={path}",
        scratch.path(MANIFEST)
    ))
    .ok();
    flv::read(&std::fs::read(path).unwrap())
}

#[track_caller]
fn assert_same_frames(got: &[Tag], expected: &[Tag]) {
    for kind in [flv::VIDEO, flv::AUDIO] {
        let frames = |tags| flv::frames(&flv::only(kind, tags));
        let summary = |tag: &Tag| (tag.time, tag.pts(), tag.payload().to_vec());
        assert_eq!(frames(got).len(), frames(expected).len());
        assert!(
            frames(got)
                .iter()
                .map(summary)
                .eq(frames(expected).iter().map(summary))
        );
    }
}
