// SPDX-License-Identifier: MPL-2.0

//! What the muxer does for players: the first keyframe, parameter sets, and late starts.

use super::*;
use crate::format::f4v::boxes::Edit;

fn delta(millis: i64, data: &'static [u8]) -> Frame {
    Frame {
        keyframe: false,
        ..frame(millis, data)
    }
}

#[test]
fn pictures_ahead_of_the_first_keyframe_are_left_out_with_a_warning() {
    for mode in MODES {
        let mut muxer = muxer(options(mode), None);
        let data = write(&mut muxer, clip(600..2000)).unwrap().file;
        let mut kept = clip(600..1000);
        kept.retain(|(track, _)| *track == AUDIO);
        kept.extend(clip(1000..2000));
        assert_holds(&File::parse(&data).unwrap(), &kept);
        assert_eq!(problems(&mut muxer), [MovieProblem::BeforeKeyframe(10)]);
    }
}

#[test]
fn a_track_without_keyframes_keeps_everything() {
    let mut frames = clip(0..32_000);
    frames
        .iter_mut()
        .for_each(|(_, frame)| frame.keyframe = false);
    for (mode, live) in MODES.into_iter().zip([false, true, false, true]) {
        let mut muxer = muxer(
            MovieOptions {
                live,
                ..options(mode)
            },
            None,
        );
        for (track, frame) in frames.clone() {
            muxer.handle_frame(track, frame).unwrap();
        }
        assert_eq!(muxer.tracks.list()[VIDEO].has_samples(), live);
        let data = write(&mut muxer, Vec::new()).unwrap().file;
        assert_holds(&File::parse(&data).unwrap(), &frames);
        assert_eq!(problems(&mut muxer), []);
    }
}

#[test]
fn an_idr_picture_that_lacks_its_flag_is_the_first_keyframe() {
    let frames = vec![
        (VIDEO, delta(0, b"\0\0\0\x01\x65")),
        (VIDEO, frame(40, "b")),
    ];
    let data = write(&mut muxer(options(MovieMode::Progressive), None), frames)
        .unwrap()
        .file;
    let file = File::parse(&data).unwrap();
    let samples = file.tracks()[VIDEO].samples();
    assert!(samples.len() == 2 && samples[0].sync);
}

#[test]
fn after_a_change_keyframes_carry_their_parameter_sets_once() {
    const SLICE: &[u8] = b"\0\0\0\x01\x41";
    const DELIMITER: &[u8] = b"\0\0\0\x02\x09\x10";
    let sets = |level| vec![0, 0, 0, 2, 0x67, level, 0, 0, 0, 1, 0x68];
    let complete = [&sets(31), SLICE].concat();
    let steps = [
        (30, frame(0, SLICE), SLICE.to_vec()),
        (31, delta(40, SLICE), complete.clone()),
        (31, delta(80, SLICE), SLICE.to_vec()),
        (31, frame(120, complete.clone()), complete),
        (
            30,
            frame(160, [DELIMITER, SLICE].concat()),
            [DELIMITER, &sets(30), SLICE].concat(),
        ),
    ];
    for mode in [
        MovieMode::Progressive,
        MovieMode::Recording,
        MovieMode::Fragmented,
    ] {
        let mut muxer = muxer(options(mode), None);
        for (level, frame, _) in steps.clone() {
            muxer.tracks.set_format(VIDEO, &h264(level));
            muxer.handle_frame(VIDEO, frame).unwrap();
        }
        let data = write(&mut muxer, Vec::new()).unwrap().file;
        let expected = steps.clone().map(|(.., stored)| stored);
        assert_eq!(payloads(&File::parse(&data).unwrap(), VIDEO), expected);
    }
}

#[test]
fn fragments_state_a_late_start_without_an_empty_edit() {
    let mut frames = clip(0..3000);
    frames.retain(|(track, frame)| *track == VIDEO || frame.pts >= Some(Nanos::from_millis(640)));
    let data = write(&mut muxer(options(MovieMode::Fragmented), None), frames)
        .unwrap()
        .file;
    let edits = first::<Movie>(&data).tracks[AUDIO].edits.clone();
    let [Edit { media_time, .. }] = edits.unwrap().list.unwrap().entries[..] else {
        panic!("not one edit");
    };
    let file = File::parse(&data).unwrap();
    assert_eq!(
        (media_time, file.tracks()[AUDIO].samples()[0].dts),
        (0, 640 * 32)
    );
}
