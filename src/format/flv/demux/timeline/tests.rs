// SPDX-License-Identifier: MPL-2.0

use proptest::prelude::*;

use super::*;
use crate::format::media::TrackKind;
use crate::format::seeded;

/// A frame's track (`v` or `a`) and its time in milliseconds.
type Timed = (char, i64);

fn stamp(&(track, millis): &Timed) -> FrameStamp {
    let media = if track == 'v' {
        TrackKind::Video
    } else {
        TrackKind::Audio
    };
    FrameStamp {
        track: TrackId { media, number: 0 },
        timestamp: millis as u32,
        composition: Nanos::ZERO,
    }
}

/// Places frames. The tracks `|` and `m` stand for a file header and for metadata.
fn place(frames: &[Timed], max_gap: Option<i64>) -> (Vec<Timed>, Vec<TimeRepair>) {
    let mut timeline = Timeline::new(max_gap.map(Nanos::from_millis));
    let mut placed = Vec::new();
    let mut repairs = Vec::new();
    for (index, frame) in frames.iter().enumerate() {
        match frame.0 {
            '|' => timeline.handle_file_header(),
            'm' => timeline.handle_headers(),
            track => {
                let ahead = frames[index + 1..]
                    .iter()
                    .take_while(|frame| frame.0 != '|');
                let ahead = ahead
                    .filter(|frame| frame.0 != 'm')
                    .map(|frame| Ok(stamp(frame)));
                let (time, repair) = match timeline.handle_frame(stamp(frame)) {
                    Some(time) => (time, None),
                    None => timeline.handle_suspect(stamp(frame), ahead).unwrap(),
                };
                placed.push((track, time.millis()));
                repairs.extend(repair);
            }
        }
    }
    (placed, repairs)
}

/// Places frames written as `v0 a23 | v0`.
fn placed_with(frames: &str, max_gap: Option<i64>) -> String {
    let parse = |word: &str| (word.chars().next().unwrap(), word[1..].parse().unwrap_or(0));
    let frames: Vec<_> = frames.split_whitespace().map(parse).collect();
    let words = place(&frames, max_gap)
        .0
        .into_iter()
        .map(|(track, time)| format!("{track}{time}"));
    words.collect::<Vec<_>>().join(" ")
}

fn placed(frames: &str) -> String {
    placed_with(frames, None)
}

prop_compose! {
    /// Makes 12 s of video and audio, with audio up to 400 ms early or late in the file.
    fn clip()(video in 16..70_usize, audio in 20..50_usize, skew in -400..400_i64) -> Vec<Timed> {
        let track = |name, step| (0..12_000).step_by(step).map(move |time| (name, time));
        let mut frames: Vec<_> = track('v', video).chain(track('a', audio)).collect();
        frames.sort_by_key(|&(track, time)| if track == 'a' { time + skew } else { time });
        frames
    }
}

/// Adds `amount` to the frames from `time` on: by their times, or else by their place in the file.
fn shifted(clip: &[Timed], time: i64, by_time: bool, amount: i64) -> Vec<Timed> {
    let first = clip.iter().position(|frame| frame.1 >= time).unwrap();
    let moves = |index, at| if by_time { at >= time } else { index >= first };
    let shift = |(index, &(track, at)): (usize, &Timed)| {
        (track, if moves(index, at) { at + amount } else { at })
    };
    clip.iter().enumerate().map(shift).collect()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn clean_times_are_unchanged(clip in clip(), max_gap in prop::option::of(1..3000_i64)) {
        prop_assert_eq!(place(&clip, max_gap), (clip, Vec::new()));
    }

    #[test]
    fn a_step_back_of_any_size_is_undone_once(
        clip in clip(),
        time in 1000..10_000_i64,
        by_time: bool,
        step in prop_oneof![200..1900_i64, 1900..2100_i64, 2100..100_000_i64],
    ) {
        let input = shifted(&clip, time, by_time, -step);
        prop_assert_eq!(place(&input, None), (clip, vec![TimeRepair::Restart]));
    }

    #[test]
    fn a_new_broadcast_follows_on_in_sync(first in clip(), second in clip(), len in 500..6000_i64, header in "[m|]") {
        let first: Vec<_> = first.into_iter().filter(|frame| frame.1 < len).collect();
        let input = [&first[..], &[(header.chars().next().unwrap(), 0)], &second].concat();
        let (placed, repairs) = place(&input, None);
        let offset = placed[first.len()].1 - second[0].1;
        prop_assert!((len..len + 70).contains(&offset), "offset {offset}");
        prop_assert_eq!((placed, repairs), ([first, shifted(&second, 0, true, offset)].concat(), vec![TimeRepair::Restart]));
    }

    #[test]
    fn a_hole_is_closed_only_if_it_is_longer_than_max_gap(
        clip in clip(),
        time in 1000..10_000_i64,
        hole in prop_oneof![300..3000_i64, 3000..4_000_000_i64],
    ) {
        let input = shifted(&clip, time, true, hole);
        prop_assert_eq!(place(&input, Some(hole - 150)), (clip, vec![TimeRepair::Gap(Nanos::from_millis(hole))]));
        prop_assert_eq!(place(&input, Some(hole + 1)), (input.clone(), Vec::new()));
        prop_assert_eq!(place(&input, None), (input, Vec::new()));
    }

    #[test]
    fn a_hole_in_one_track_is_kept(mut clip in clip(), time in 1000..5000_i64, len in 100..5000_i64, video: bool) {
        clip.retain(|&(track, at)| (track == 'v') != video || !(time..time + len).contains(&at));
        prop_assert_eq!(place(&clip, Some(50)), (clip, Vec::new()));
    }

    #[test]
    fn a_small_step_back_in_one_track_is_kept(clip in clip(), time in 2000..10_000_i64, step in 1..1900_i64, video: bool) {
        let step_back = |(track, at)| (track, if (track == 'v') == video && at >= time { at - step } else { at });
        let input: Vec<_> = clip.into_iter().map(step_back).collect();
        prop_assert_eq!(place(&input, None), (input, Vec::new()));
    }

    #[test]
    fn a_stray_timestamp_moves_no_other_frame(clip in clip(), index in 40..300_usize, error in 2500..1_000_000_i64, back: bool, max_gap in prop::option::of(100..3000_i64)) {
        let mut input = clip.clone();
        input[index].1 += if back { -error } else { error };
        prop_assert_eq!(place(&input, max_gap), (clip, vec![TimeRepair::Stray]));
    }
}

#[test]
fn a_small_restart_moves_a_track_that_is_new_or_too_sparse_to_show_it() {
    assert_eq!(
        placed("v1400 v1440 m a0 v10 a20 v50"),
        "v1400 v1440 a1480 v1490 a1500 v1530"
    );
    assert_eq!(
        placed("v0 a800 v900 a920 a940 a360 a380 v1200 a400"),
        "v0 a800 v900 a920 a940 a960 a980 v1800 a1000"
    );
}

#[test]
fn a_track_whose_step_was_kept_joins_the_restart_of_another() {
    let frames = |video_step, audio_step| -> Vec<Timed> {
        let pair = |time| {
            [
                ('v', if time < 4000 { time } else { time - video_step }),
                ('a', if time < 8000 { time } else { time - audio_step }),
            ]
        };
        (0..10_000).step_by(40).flat_map(pair).collect()
    };
    let (placed, repairs) = place(&frames(2020, 2050), None);
    assert_eq!(repairs, [TimeRepair::Restart]);
    assert_eq!(placed[placed.len() - 2..], [('v', 9990), ('a', 9960)]);
}

#[test]
fn closing_the_holes_of_a_slide_show_leaves_each_slide_a_second() {
    assert_eq!(
        placed_with("v0 v5000 v10000 v15000", Some(1000)),
        "v0 v1000 v2000 v3000"
    );
    assert_eq!(placed_with("v0 v100 v200", Some(1)), "v0 v100 v200");
}

#[test]
fn a_restart_moves_all_tracks_equally() {
    assert_eq!(
        placed("v9000 a9010 a9030 v9040 a30 v0 v40 a50"),
        "v9000 a9010 a9030 v9040 a9110 v9080 v9120 a9130"
    );
}

#[test]
fn a_straggler_keeps_the_old_clock() {
    assert_eq!(
        placed("v9000 a9010 v9040 v0 a9030 a10 v40"),
        "v9000 a9010 v9040 v9080 a9030 a9090 v9120"
    );
}

#[test]
fn one_track_can_restart_alone() {
    assert_eq!(
        placed("a9000 v9000 a9020 a0 v9040 a20 v9080"),
        "a9000 v9000 a9020 a9040 v9040 a9060 v9080"
    );
}

#[test]
fn a_new_track_can_open_the_new_clock() {
    assert_eq!(
        placed("v9000 v9040 a0 v10 v50 a20"),
        "v9000 v9040 a9080 v9090 v9130 a9100"
    );
}

#[test]
fn joined_files_follow_on_wherever_they_start() {
    assert_eq!(
        placed("v0 v40 | v0 v40 | v70000 v70040 | v70080"),
        "v0 v40 v80 v120 v160 v200 v240"
    );
}

#[test]
fn holes_jitter_b_frames_and_bad_interleaving_are_kept() {
    for frames in [
        "v0 a0 v40 v3600000 a20 a3601000 v3600040",
        "v0 a0 v40 a900 a920 a800 v80 a820 v120 v1600",
        "v0 v160 v80 v40 v120 v320 v240 v200 v280",
        "a900 a920 a940 a800 a820 a840",
        "v0 v900 v1800 v2700 a0 a900 v3600 a1800",
    ] {
        assert_eq!(placed(frames), frames);
    }
}

#[test]
fn rollovers_keep_their_spacing() {
    assert_eq!(placed("v2147483632 v2147483672"), "v2147483632 v2147483672");
    assert_eq!(placed("v4294967256 v0 v40"), "v-40 v0 v40");
    assert_eq!(
        placed("v16777200 a16777210 v24 a14 v64"),
        "v16777200 a16777210 v16777240 a16777230 v16777280"
    );
}

#[test]
fn stray_timestamps_cost_nothing_else() {
    assert_eq!(
        placed("v9000 v9040 v0 v9120 v7000000 v9200 v0"),
        "v9000 v9040 v9080 v9120 v9160 v9200 v9240"
    );
    assert_eq!(
        placed("v9000 v9040 v0 v0 v9160"),
        "v9000 v9040 v9080 v9120 v9160"
    );
}
