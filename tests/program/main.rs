// SPDX-License-Identifier: MPL-2.0

//! The `flashmedia` program, and through it `flashconvertsink` and `flvlivesrc`, judged by FFmpeg.

#![cfg(feature = "program")]

#[path = "../common/mod.rs"]
mod common;

#[path = "../browser/mod.rs"]
mod browser;

mod browsers;
mod element;
mod files;
mod long;
mod parts;
mod recipes;
mod record;
mod transcode;
mod week;

use std::ffi::OsStr;
use std::process::{Command, Stdio};

use common::flv::{self, AUDIO, Tag, VIDEO};
use common::{Scratch, ffmpeg};
use serde_json::Value;

fn command(scratch: &Scratch, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_flashmedia"));
    command
        .args(arguments)
        .current_dir(scratch.dir())
        .stdin(Stdio::null())
        .env("no_proxy", "127.0.0.1");
    command
}

/// Runs the program, checks its exit status, and returns all that it printed.
#[track_caller]
fn finish(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(status), "{text}");
    text
}

/// Runs the program with arguments that are split at spaces.
#[track_caller]
fn flashmedia(scratch: &Scratch, arguments: &str, status: i32) -> String {
    finish(&mut command(scratch, arguments.split(' ')), status)
}

/// Runs the program with `--json`, and returns its first report.
#[track_caller]
fn report(scratch: &Scratch, arguments: &str, status: i32) -> Value {
    let text = flashmedia(scratch, &format!("{arguments} --json"), status);
    serde_json::from_str(text.lines().next().unwrap()).unwrap()
}

fn listing(scratch: &Scratch) -> Vec<String> {
    let entries = std::fs::read_dir(scratch.dir()).unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned())
        .collect();
    names.sort();
    names
}

/// Checks that the files, one after another, hold the frames of `tags` and no others.
#[track_caller]
fn assert_hold(scratch: &Scratch, names: &[&str], tags: &[Tag]) {
    for (stream, kind) in [("v", VIDEO), ("a", AUDIO)] {
        let packets = names
            .iter()
            .flat_map(|name| ffmpeg::packets(&scratch.path(name), stream));
        let found: Vec<_> = packets.map(|packet| packet.size).collect();
        let wanted: Vec<_> = flv::only(kind, &flv::frames(tags))
            .iter()
            .map(|tag| tag.payload().len())
            .collect();
        assert!(
            found == wanted,
            "{names:?} {stream}: {} frames for {}",
            found.len(),
            wanted.len()
        );
    }
    names
        .iter()
        .for_each(|name| ffmpeg::assert_decodes_cleanly(&scratch.path(name)));
}

fn codecs(path: &str) -> Vec<String> {
    let probed = ffmpeg::probe(path, "-show_streams");
    let streams = probed["streams"].as_array().unwrap().iter();
    let media =
        streams.filter(|stream| stream["codec_type"] == "video" || stream["codec_type"] == "audio");
    media
        .map(|stream| stream["codec_name"].as_str().unwrap().to_owned())
        .collect()
}

fn until(millis: i64, tags: &[Tag]) -> Vec<Tag> {
    flv::filter(tags, |tag| tag.time < millis)
}

/// Gives what a server sends to a client that joins at the first keyframe from `millis` on.
fn since(millis: i64, tags: &[Tag]) -> Vec<Tag> {
    let at = tags
        .iter()
        .position(|tag| tag.is_keyframe() && tag.time >= millis)
        .unwrap();
    [
        flv::shift(&flv::configs(tags), millis),
        flv::frames(&tags[at..]),
    ]
    .concat()
}

fn damaged(tags: &[Tag]) -> Vec<u8> {
    [
        &flv::file(&tags[..400]),
        &[0x77; 37][..],
        &flv::body(&tags[400..]),
    ]
    .concat()
}
