// SPDX-License-Identifier: MPL-2.0

//! Ranges, joining and splitting.

use super::*;

#[test]
fn printed_ranges_hold_every_frame_once_and_join_again() {
    let scratch = Scratch::new();
    let tags = flv::shift(&flv::small(), 5_001_000);
    scratch.save("in.flv", flv::file(&tags));
    let ranges = flashmedia(&scratch, "ranges 5 in.flv", 0);
    assert_eq!(ranges, "0 5\n5 10\n10 15\n");
    for (number, range) in ranges.lines().enumerate() {
        let (from, until) = range.split_once(' ').unwrap();
        flashmedia(
            &scratch,
            &format!("convert in.flv -o {number}.mp4 --from {from} --until {until}"),
            0,
        );
    }
    assert_hold(&scratch, &["0.mp4", "1.mp4", "2.mp4"], &tags);
    assert_eq!(
        report(&scratch, "convert --join 0.mp4 1.mp4 2.mp4 -o whole.mp4", 0)["problems"],
        serde_json::json!([])
    );
    assert_hold(&scratch, &["whole.mp4"], &tags);
    assert_eq!(
        report(
            &scratch,
            "convert in.flv -o none.mp4 --from 2.5 --until 3",
            0
        )["output"],
        Value::Null
    );
}

#[test]
fn joined_inputs_follow_each_other_with_their_chapters_whatever_tracks_they_have() {
    let scratch = Scratch::new();
    let with_cue =
        |name, tags: &[Tag]| flv::merged(&[flv::cue_point(name, tags[0].time + 2000)], tags);
    let silent = flv::only(VIDEO, &flv::small());
    scratch.save("1.flv", flv::file(&with_cue("One", &flv::small())));
    scratch.save(
        "2.flv",
        flv::file(&with_cue("Two", &flv::shift(&silent, 500_000))),
    );
    flashmedia(&scratch, "convert --join 1.flv 2.flv 1.flv -o out.mp4", 0);
    assert_hold(
        &scratch,
        &["out.mp4"],
        &[flv::small(), silent, flv::small()].concat(),
    );
    let output = scratch.path("out.mp4");
    let probed = ffmpeg::probe(&output, "-show_chapters");
    let starts = probed["chapters"]
        .as_array()
        .unwrap()
        .iter()
        .map(|chapter| {
            chapter["start_time"]
                .as_str()
                .unwrap()
                .parse::<f64>()
                .unwrap()
                .round()
        });
    assert_eq!(Vec::from_iter(starts), [2.0, 14.0, 26.0]);
    let audio = ffmpeg::packets(&output, "a");
    assert!((audio[audio.len() / 2].pts - 24_000.0).abs() < 150.0);
}

#[test]
fn a_change_of_codec_is_an_error_that_names_the_way_out() {
    let scratch = Scratch::new();
    let mp3 = flv::read(&ffmpeg::encode(12, "64x64", "-vn -c:a libmp3lame"));
    // The sound changes between two keyframes.
    let first = flv::filter(&flv::small(), |tag| tag.kind == VIDEO || tag.time < 5000);
    scratch.save(
        "in.flv",
        flv::file(&flv::merged(
            &flv::filter(&mp3, |tag| tag.kind == AUDIO && tag.time >= 5000),
            &first,
        )),
    );
    let error = flashmedia(&scratch, "convert in.flv -o out.mp4", 1);
    assert!(
        error.contains("from AAC to MP3") && error.contains("--split-on-change"),
        "{error}"
    );
    flashmedia(&scratch, "convert in.flv -o out.flv", 0);
    flashmedia(&scratch, "convert in.flv -o out.mp4 --split-on-change", 0);
    assert_eq!(
        listing(&scratch),
        ["in.flv", "out-00.mp4", "out-01.mp4", "out.flv"]
    );
    for (name, audio) in [("out-00.mp4", "aac"), ("out-01.mp4", "mp3")] {
        let path = scratch.path(name);
        assert_eq!(codecs(&path), ["h264", audio]);
        assert_eq!(ffmpeg::packets(&path, "v").len(), 150);
    }
}

#[test]
fn a_change_to_a_codec_that_is_transcoded_stays_in_one_track() {
    let scratch = Scratch::new();
    let old = |codec| ffmpeg::encode(2, "64x48", &format!("-c:v {codec} -c:a nellymoser"));
    scratch.save(
        "in.flv",
        [old("flv"), flv::file(&flv::small()), old("flashsv")].concat(),
    );
    flashmedia(&scratch, "convert in.flv -o out.mp4", 0);
    let output = scratch.path("out.mp4");
    assert_eq!(codecs(&output), ["h264", "aac"]);
    assert_eq!(ffmpeg::packets(&output, "v").len(), 400);
}
