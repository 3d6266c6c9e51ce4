// SPDX-License-Identifier: MPL-2.0

//! Progressive media: resuming it over HTTP, and F4V and MP4 files.

use std::sync::atomic::{AtomicUsize, Ordering};

use gst::prelude::*;

use crate::common::origin::{Delivery, Files, Origin, Reply, Request};
use crate::common::pipeline::{self, Outcome};
use crate::common::{Scratch, ffmpeg, flv};
use crate::players::player;
use crate::site::*;

/// Downloads media that `answer` serves, given the number of each request for it.
fn download_from(
    answer: impl Fn(usize, &Request) -> Reply + Send + Sync + 'static,
) -> (Outcome, Vec<u8>, Origin) {
    let count = AtomicUsize::new(0);
    let origin = Origin::new(move |request| match request.path() {
        MANIFEST => Reply::ok(manifest("<media url='clip'/>")),
        _ => answer(count.fetch_add(1, Ordering::SeqCst), request),
    });
    let (outcome, file) = download(&format!("{}{MANIFEST}", origin.url), "retries=1");
    (outcome, file, origin)
}

fn clip() -> Vec<u8> {
    flv::file(&flv::small())
}

fn start_of(request: &Request) -> usize {
    request
        .header("range")
        .map_or(0, |range| range[6..].trim_end_matches('-').parse().unwrap())
}

fn part(data: &[u8], start: usize, len: usize, size: &str) -> Reply {
    let end = data.len().min(start + len);
    if start >= end {
        return Reply::status(416);
    }
    Reply {
        status: 206,
        ..Reply::ok(&data[start..end])
    }
    .with("Content-Range", format!("bytes {start}-{}/{size}", end - 1))
}

#[test]
fn short_ranges_are_followed_to_the_end_with_if_range_and_no_encoding() {
    for size in [clip().len().to_string(), "*".into()] {
        let (outcome, file, origin) = download_from(move |_, request| {
            part(&clip(), start_of(request), 30_000, &size).with("ETag", "\"1\"")
        });
        outcome.ok();
        assert!(file == clip());
        let last = origin.requests().pop().unwrap();
        assert_eq!(
            ["if-range", "accept-encoding"].map(|name| last.header(name)),
            [Some("\"1\""), Some("identity")]
        );
    }
}

#[test]
fn a_server_that_ignores_ranges_is_read_again_up_to_the_break() {
    let (outcome, file, _) = download_from(|number, _| {
        Reply::ok(clip()).delivered(if number == 0 {
            Delivery::Cut
        } else {
            Delivery::Whole
        })
    });
    outcome.ok();
    assert!(file == clip());
}

#[test]
fn a_file_that_changes_or_a_wrong_range_is_an_error() {
    type Resume = fn(usize, &str) -> Reply;
    let cases: [(Resume, &str); 7] = [
        (|_, _| Reply::ok(clip()).with("ETag", "\"2\""), "changed"),
        (
            |start, size| part(&clip(), start, 1 << 30, size).with("ETag", "\"2\""),
            "changed",
        ),
        (
            |start, size| part(&clip(), start, 1 << 30, size).with("Last-Modified", "later"),
            "changed",
        ),
        (
            |start, _| part(&clip(), start, 1 << 30, "99999999"),
            "changed",
        ),
        (|_, _| Reply::status(416), "changed"),
        (
            |start, size| part(&clip(), start + 1, 1 << 30, size),
            "another range",
        ),
        (
            |_, _| Reply::ok(clip()).with("Content-Encoding", "gzip"),
            "compresses",
        ),
    ];
    for (resume, expected) in cases {
        let (outcome, file, _) = download_from(move |number, request| match number {
            0 => Reply::ok(clip())
                .with("ETag", "\"1\"")
                .with("Last-Modified", "earlier")
                .delivered(Delivery::Cut),
            _ => resume(start_of(request), &clip().len().to_string()),
        });
        assert!(outcome.error.unwrap().contains(expected), "{expected}");
        assert!(clip().starts_with(&file));
    }
}

#[test]
fn a_file_of_another_type_is_refused() {
    let (outcome, ..) = download_from(|_, _| Reply::ok("<html>Sign in</html>"));
    assert!(
        outcome
            .error
            .unwrap()
            .contains("not an FLV, F4V or MP4 file")
    );
}

fn mp4_site(options: &str) -> Files {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&flv::looped(&flv::small(), 10)));
    let output = scratch.path("clip");
    ffmpeg::run(&format!("-i {input} -c copy {options} {output}"));
    Files::from([
        (MANIFEST.into(), manifest("<media url='clip'/>")),
        ("/clip".into(), std::fs::read(output).unwrap()),
    ])
}

#[test]
fn players_play_and_seek_in_f4v_and_mp4_wherever_the_moov_is() {
    for options in ["-f f4v", "-f mp4 -movflags +faststart"] {
        let origin = Origin::serving(mp4_site(options));
        for (name, scheme) in [("playbin", ""), ("playbin3", ""), ("playbin", "hds+")] {
            let (pipeline, pictures) = player(name, &format!("{scheme}{}{MANIFEST}", origin.url));
            pipeline.preroll();
            let flags =
                gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT | gst::SeekFlags::SNAP_BEFORE;
            pipeline
                .seek_simple(flags, gst::ClockTime::from_seconds(115))
                .unwrap();
            pipeline.play().ok();
            assert_eq!(pictures.buffers().len(), 150, "{options} {name} {scheme}");
        }
    }
}

#[test]
fn an_mp4_file_is_saved_as_it_is_and_an_flv_demuxer_is_told_what_to_use() {
    let files = mp4_site("-f mp4");
    let origin = Origin::serving(files.clone());
    let location = format!("{}{MANIFEST}", origin.url);
    let (outcome, file) = download(&location, "");
    outcome.ok();
    assert!(file == files["/clip"]);
    let error = pipeline::run(&format!(
        "hdssrc location={location} ! flvdemux2 ! fakesink"
    ))
    .error
    .unwrap();
    assert!(error.contains("F4V or MP4"), "{error}");
}

#[test]
fn the_download_example_writes_no_mp4_into_an_flv_file() {
    let origin = Origin::serving(mp4_site("-f mp4"));
    let scratch = Scratch::new();
    let mut command = std::process::Command::new(crate::common::example("hds-download"));
    command.args([format!("{}{MANIFEST}", origin.url), scratch.path("out.flv")]);
    let result = command.output().unwrap();
    let printed = String::from_utf8(result.stderr).unwrap();
    assert!(
        !result.status.success() && printed.contains("F4V or MP4"),
        "{printed}"
    );
}

#[test]
fn encrypted_f4v_gets_the_caps_for_which_f4vdemux_is_plugged() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&flv::small()));
    let key = "000102030405060708090a0b0c0d0e0f";
    pipeline::run(&format!("filesrc location={input} ! flvdemux2 name=d d.video ! f4vmux encryption-key={key} ! filesink location={}", scratch.path("clip"))).ok();
    let location = scratch.save("index.f4m", manifest("<media url='clip'/>"));
    let pipeline = pipeline::Pipeline::new(&format!(
        "filesrc location={location} ! hdsdemux ! video/x-f4v ! f4vdemux decryption-key={key} ! fakesink name=s"
    ));
    let frames = pipeline::Recording::of(&pipeline.element("s").static_pad("sink").unwrap());
    pipeline.play().ok();
    let expected = flv::only(flv::VIDEO, &flv::frames(&flv::small()));
    assert!(
        frames
            .payloads()
            .iter()
            .eq(expected.iter().map(flv::Tag::payload))
    );
}
