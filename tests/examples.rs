// SPDX-License-Identifier: MPL-2.0

//! The examples `player` and `flv2f4v`.

#![cfg(feature = "program")]

mod common;

use std::process::{Command, Stdio};

use common::flv::{self, AUDIO, VIDEO, cue_point, file, small};
use common::{Scratch, example, ffmpeg};

/// Runs a command, and gives its exit status and all that it printed.
fn run(command: &mut Command) -> (i32, String) {
    let output = command.stdin(Stdio::null()).output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

fn sizes(path: &str, stream: &str) -> Vec<usize> {
    ffmpeg::packets(path, stream)
        .iter()
        .map(|packet| packet.size)
        .collect()
}

fn damaged(tags: &[flv::Tag]) -> Vec<u8> {
    [
        &file(&tags[..400]),
        &[0x77; 37][..],
        &flv::body(&tags[400..]),
    ]
    .concat()
}

#[test]
fn the_player_seeks_and_prints_the_cue_points_from_there() {
    let scratch = Scratch::new();
    let path = scratch.save(
        "in.flv",
        file(&flv::merged(
            &[cue_point("early", 500), cue_point("late", 9000)],
            &small(),
        )),
    );
    let play = |start: &[&str]| {
        run(Command::new(example("player"))
            .args(["--headless", &path])
            .args(start))
    };
    assert_eq!(
        play(&[]),
        (
            0,
            "Cue point at 0:00:00.500: early\nCue point at 0:00:09.000: late\n".into()
        )
    );
    assert_eq!(
        play(&["7.5"]),
        (
            0,
            "Seeking to 0:00:07.500\nCue point at 0:00:09.000: late\n".into()
        )
    );
}

#[test]
fn the_converter_tells_repairs_from_losses() {
    let scratch = Scratch::new();
    let output = scratch.path("out.f4v");
    let convert = |data: &[u8]| {
        run(Command::new(example("flv2f4v")).args([&scratch.save("in.flv", data), &output]))
    };
    for (data, status, words, pictures) in [
        (file(&small()), 0, "", 300),
        (
            file(&small()).repeat(2),
            0,
            "Repaired: Continued the timeline",
            600,
        ),
        (
            damaged(&small()),
            3,
            "Lost: Skipped damaged data (37 bytes",
            300,
        ),
        (
            ffmpeg::encode(1, "64x64", "-c:v libx264 -c:a nellymoser"),
            3,
            "Lost: F4V cannot hold the audio track",
            25,
        ),
    ] {
        let (found, report) = convert(&data);
        assert!(
            found == status && report.starts_with(words) && report.is_empty() == words.is_empty(),
            "{found}: {report}"
        );
        assert_eq!(sizes(&output, "v").len(), pictures);
        ffmpeg::assert_decodes_cleanly(&output);
    }
    let neither = ffmpeg::encode(1, "64x64", "-c:v flv -c:a nellymoser");
    let with_cue = file(&flv::merged(&flv::read(&neither), &[cue_point("cue", 100)]));
    for data in [neither, with_cue] {
        let (status, report) = convert(&data);
        assert!(
            status == 1 && report.contains("Sorenson"),
            "{status}: {report}"
        );
    }
    assert_eq!(
        convert(b"<html>"),
        (
            1,
            "Error: This is not an FLV file: it looks like a web page (HTML)\n".into()
        )
    );
}

#[test]
fn the_ranges_of_flv2f4v_hold_every_frame_once() {
    let scratch = Scratch::new();
    // A live recording that starts late, and restarts its clock.
    let tags = [
        flv::shift(&flv::looped(&small(), 9), 5_001_000),
        flv::looped(&flv::large(), 8),
    ]
    .concat();
    let input = scratch.save("in.flv", file(&tags));
    let (_, ranges) = run(Command::new(example("flv2f4v")).args(["--ranges", "60", &input]));
    assert!(ranges.starts_with("5001 5061\n"), "{ranges}");
    let convert = |range: &str| {
        let part = scratch.path(&format!("{}.f4v", range.replace(' ', "-")));
        let (status, report) = run(Command::new(example("flv2f4v"))
            .args([&input, &part])
            .args(range.split(' ')));
        assert_eq!(status, 0, "{report}");
        ffmpeg::assert_decodes_cleanly(&part);
        part
    };
    let parts: Vec<_> = ranges.lines().map(convert).collect();
    for (stream, kind) in [("v", VIDEO), ("a", AUDIO)] {
        let wanted = flv::only(kind, &flv::frames(&tags));
        let found: Vec<_> = parts.iter().flat_map(|part| sizes(part, stream)).collect();
        assert_eq!(found.len(), wanted.len(), "{stream}");
        for (size, tag) in found.into_iter().zip(wanted) {
            // After the change of size, keyframes also carry their parameter sets.
            let extra = if tag.is_keyframe() { 0..64 } else { 0..1 };
            assert!(
                extra.contains(&(size - tag.payload().len())),
                "{}",
                tag.time
            );
        }
    }
}
