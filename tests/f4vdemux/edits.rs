// SPDX-License-Identifier: MPL-2.0

//! Edit lists, as the decoders and sinks behind the demuxer see them.

use gst::prelude::*;

use crate::common::pipeline::{Pipeline, Recording};
use crate::common::{Scratch, ffmpeg};
use crate::harness::*;

/// Replaces the edit list of the one track of a file of FFmpeg's, whose `moov` is last. An edit is
/// its length in milliseconds, and its start in the track's ticks.
fn with_edits(mut file: Vec<u8>, edits: &[(u32, i32)]) -> Vec<u8> {
    let last = |file: &[u8], kind| offsets_of(file, kind).pop().unwrap();
    let list = last(&file, b"elst");
    for kind in [b"moov", b"trak", b"edts", b"elst"] {
        let at = last(&file, kind);
        let size = u32::from_be_bytes(file[at..at + 4].try_into().unwrap())
            + 12 * (edits.len() as u32 - 1);
        file[at..at + 4].copy_from_slice(&size.to_be_bytes());
    }
    let rows = edits
        .iter()
        .flat_map(|&(len, start)| [len, start as u32, 1 << 16]);
    let fields = [edits.len() as u32].into_iter().chain(rows);
    file.splice(list + 12..list + 28, fields.flat_map(u32::to_be_bytes));
    file
}

#[test]
fn a_copied_excerpt_shows_what_ffmpeg_shows() {
    let scratch = Scratch::new();
    let whole = encoded(&scratch, 4, "-c:v libx264 -g 50 -c:a aac");
    let path = scratch.path("excerpt.mp4");
    ffmpeg::run(&format!("-ss 1.2 -i {whole} -c copy {path}"));
    let pictures = decode(&path, "f4vdemux", "video_0").payloads().concat();
    assert!(pictures == ffmpeg::run(&format!("-i {path} -an -f rawvideo -")));
    let sound = decode(&path, "f4vdemux", "audio_0");
    let expected = ffmpeg::run(&format!("-i {path} -vn -f f32le -"));
    let length: Option<gst::ClockTime> =
        sound.buffers().iter().map(|buffer| buffer.duration()).sum();
    let samples = (length.unwrap().seconds_f64() * 48_000.0).round() as usize;
    assert_eq!(samples, expected.len() / size_of::<f32>());
}

#[test]
fn several_edits_show_their_pictures_at_their_times() {
    // The track has 12,800 ticks a second, and B-frames delay it by two pictures of 512.
    let start = |picture: i32| (picture + 2) * 512;
    let scratch = Scratch::new();
    let whole = encoded(&scratch, 4, "-an -c:v libx264 -g 25");
    let all = decode(&whole, "qtdemux", "video_0").payloads();
    let edits = [
        (400, start(60)),
        (2000, -1),
        (800, start(10)),
        (200, start(90)),
    ];
    let path = scratch.save(
        "edited.mp4",
        with_edits(std::fs::read(whole).unwrap(), &edits),
    );

    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! f4vdemux ! queue ! avdec_h264 ! identity single-segment=true ! fakesink name=out"
    ));
    let shown = Recording::of(&pipeline.element("out").static_pad("sink").unwrap());
    pipeline.play().ok();
    assert!(shown.payloads() == [&all[60..70], &all[10..30], &all[90..95]].concat());
    let times: Vec<_> = shown
        .buffers()
        .iter()
        .map(|buffer| buffer.pts().unwrap().mseconds())
        .collect();
    assert_eq!(
        times,
        (0..400).chain(2400..3400).step_by(40).collect::<Vec<_>>()
    );
    assert_eq!(pipeline.query_duration(), Some(3400.mseconds()));

    pipeline
        .seek_simple(
            gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE,
            3000.mseconds(),
        )
        .unwrap();
    pipeline.play().ok();
    assert!(shown.payloads() == [&all[25..30], &all[90..95]].concat());
}

#[test]
fn a_track_that_starts_late_lets_the_pipeline_preroll() {
    let scratch = Scratch::new();
    let whole = encoded(&scratch, 6, "-c:v libx264 -c:a aac");
    let path = scratch.path("late.mp4");
    ffmpeg::run(&format!(
        "-i {whole} -itsoffset 4 -i {whole} -map 0:v -map 1:a -c copy {path}"
    ));
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! f4vdemux name=d d.video_0 ! queue ! fakesink d.audio_0 ! queue ! fakesink name=out"
    ));
    let audio = Recording::of(&pipeline.element("out").static_pad("sink").unwrap());
    pipeline.preroll();
    pipeline.play().ok();
    assert_packets(&audio, &path, "a:0");
}
