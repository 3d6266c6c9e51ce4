// SPDX-License-Identifier: MPL-2.0

//! The `inspect` example and the F4V reader, on files that FFmpeg and the elements write.

#![cfg(feature = "plugin")]

#[path = "../common/mod.rs"]
mod common;

use std::process::Command;
use std::time::Duration;

use common::pipeline::run;
use common::{Scratch, ffmpeg, flv};
use gstflashmedia::format::f4v::File;
use serde_json::Value;

/// The exit status and the output.
fn inspect(arguments: &[&str]) -> (i32, String) {
    let output = Command::new(common::example("inspect"))
        .args(arguments)
        .output()
        .unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
    )
}

fn json(arguments: &[&str]) -> Value {
    let (status, output) = inspect(&[&["--json"], arguments].concat());
    assert_eq!(status, 0, "{output}");
    serde_json::from_str(&output).unwrap()
}

#[test]
fn the_reader_agrees_with_ffmpeg_on_its_files() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&flv::small()));
    let path = scratch.path("out.f4v");
    let frames = flv::frames(&flv::only(flv::VIDEO, &flv::small()));
    for flags in [
        "faststart",
        "frag_keyframe",
        "frag_keyframe+empty_moov+default_base_moof",
        "frag_keyframe+omit_tfhd_offset",
    ] {
        ffmpeg::run(&format!("-i {input} -c copy -movflags {flags} {path}"));
        let data = std::fs::read(&path).unwrap();
        let file = File::parse(&data).unwrap();
        let video = &file.tracks()[0];
        let packets = ffmpeg::packets(&path, "v");
        assert_eq!(video.samples().len(), frames.len());
        for (index, ((sample, frame), packet)) in
            video.samples().iter().zip(&frames).zip(packets).enumerate()
        {
            assert!(
                file.payload(video, sample).unwrap() == frame.payload()
                    && sample.sync == frame.is_keyframe()
            );
            assert_eq!(
                video.sample_at(Duration::from_secs_f64((packet.pts + 5.0) / 1000.0)),
                Some(index),
                "{flags}"
            );
        }
        assert_eq!(
            file.tracks()[1].samples().len(),
            ffmpeg::packets(&path, "a").len()
        );
    }
}

#[test]
fn flv_tags_are_listed_with_their_damage() {
    let scratch = Scratch::new();
    let tags = flv::merged(&flv::small()[..10], &[flv::cue_point("\u{1b}[2J", 0)]);
    let listed = json(&[&scratch.save("good.flv", flv::file(&tags))])["tags"].take();
    assert_eq!(
        (listed.as_array().unwrap().len(), &listed[0]["codec"]),
        (11, &"H264".into())
    );

    let (status, text) = inspect(&[&scratch.save(
        "bad.flv",
        [flv::file(&tags), b"junk".into(), flv::body(&tags)].concat(),
    )]);
    assert_eq!((status, text.matches("onCuePoint").count()), (1, 2));
    assert!(text.contains("4 bytes are not a whole tag") && !text.contains('\u{1b}'));
}

#[test]
fn styled_text_is_shown_by_time_through_encryption() {
    const KEY: &str = "000102030405060708090a0b0c0d0e0f";
    let scratch = Scratch::new();
    let text = scratch.save(
        "in.srt",
        "1\n00:00:01,000 --> 00:00:02,000\nsay <b>this</b>\n\n",
    );
    let path = scratch.path("out.f4v");
    run(&format!("filesrc location={text} ! subparse ! f4vmux encryption-key={KEY} ! filesink location={path}")).ok();
    let sample = json(&["--at", "1.5", "--key", KEY, &path])["tracks"][0]["samples"][0].take();
    assert_eq!(
        (
            &sample["text"],
            &sample["boxes"][0]["styles"][0]["start_char"]
        ),
        (&"say this".into(), &4.into())
    );
    assert!(
        inspect(&["--samples", &path])
            .1
            .contains("no key was given")
    );
}

#[test]
fn every_file_of_a_presentation_is_recognised() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&flv::small()));
    for layout in ["fragments", "origin"] {
        let sink = format!(
            "hdssink location={} layout={layout} stream-type=live",
            scratch.path("a.f4m")
        );
        run(&format!(
            "filesrc location={input} ! flvdemux2 ! video/x-h264 ! {sink}"
        ))
        .ok();
    }
    for (name, format, field) in [
        ("a.f4m", "F4M", "onMetaData"),
        ("a-0.bootstrap", "bootstrap", "first_fragment=1"),
        ("a-0-Seg1-Frag2", "HDS fragment", "keyframe=true"),
        ("a-0-Seg1.f4f", "F4F segment", "type=amhp"),
        ("a-0-Seg1.f4x", "F4X index", "afra_offset="),
    ] {
        assert_eq!(json(&["--samples", &scratch.path(name)])["format"], format);
        assert!(inspect(&[&scratch.path(name)]).1.contains(field), "{name}");
    }
    assert_eq!(inspect(&[&scratch.save("page.html", "<html>")]).0, 2);
}
