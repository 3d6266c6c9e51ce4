// SPDX-License-Identifier: MPL-2.0

//! Tags whose clock leaps inside a fragment, and fragments that repeat.

use super::simulation::*;
use crate::format::flv::{Tag, TagHeader, TagType};

/// Serves 12 s, with `leap` added to each tag's timestamp according to its type and time.
fn leaping(leap: impl Fn(TagType, i64) -> i64 + 'static) -> Simulation {
    Simulation::of(
        ClientOptions::DEFAULT,
        inline(&recorded(6)) + "<media url='a'/>",
        move |path| {
            let start = (fragment_name(path).unwrap().1 - 1) * 2000;
            let tags = Encoding::new('a').tags(start..start + 2000);
            let mut rest = &tags[..];
            let mut out = Vec::new();
            while let Some(Tag { header, body }) = Tag::parse(rest) {
                let time = i64::from(header.timestamp);
                let timestamp = (time + leap(header.kind, time)) as u32;
                Tag {
                    header: TagHeader {
                        timestamp,
                        ..header
                    },
                    body,
                }
                .write(&mut out);
                rest = &rest[body.len() + 15..];
            }
            Ok(fragment(&out))
        },
    )
}

#[test]
fn a_leap_inside_a_fragment_is_closed_and_flagged() {
    for at in [4040, 5000, 5960] {
        for by in [HOUR, 10_000, -4000, -HOUR] {
            let mut sim = leaping(move |_, time| if time >= at { by } else { 0 });
            sim.finish().assert_whole(0, 12_000);
            assert_eq!(sim.played.disconts, [at]);
        }
    }
}

#[test]
fn audio_and_video_may_leap_at_different_times() {
    for (video, audio) in [(5000, 5300), (5300, 5000), (6000, 6200), (5800, 6100)] {
        for by in [HOUR, -4000] {
            let mut sim = leaping(move |kind, time| {
                let at = if kind == TagType::Video { video } else { audio };
                if time >= at { by } else { 0 }
            });
            let played = sim.finish();
            for (kind, interval) in [
                (TagType::Video, VIDEO_INTERVAL),
                (TagType::Audio, AUDIO_INTERVAL),
            ] {
                assert_eq!(
                    played.times(kind),
                    every(interval, 0..12_000),
                    "{video} {audio} {by}"
                );
            }
        }
    }
}

#[test]
fn one_wild_timestamp_moves_no_other_frame() {
    let mut sim = leaping(|kind, time| {
        if (kind, time) == (TagType::Video, 5000) {
            HOUR
        } else {
            0
        }
    });
    sim.finish().assert_whole(0, 12_000);
}

#[test]
fn a_pause_that_fits_in_its_fragment_is_kept() {
    let body = inline(&bootstrap(
        &[(1, 1)],
        &[FragmentRun::new(1, 0, 10_000)],
        10_000,
    )) + "<media url='a'/>";
    let mut sim = Simulation::of(ClientOptions::DEFAULT, body, |_| {
        Ok(fragment(
            &[0..1000, 8000..10_000]
                .map(|times| Encoding::new('a').tags(times))
                .concat(),
        ))
    });
    sim.finish().assert_holds(&[(0, 1000), (8000, 10_000)]);
}

/// Serves as each fragment the two seconds whose number `content` gives.
fn repeating(runs: &[FragmentRun], end: u64, content: [i64; 4]) -> Simulation {
    let body = inline(&bootstrap(&[(1, 4)], runs, end)) + "<media url='a'/>";
    Simulation::of(ClientOptions::DEFAULT, body, move |path| {
        media(&format!(
            "aSeg1-Frag{}",
            content[fragment_name(path).unwrap().1 as usize - 1]
        ))
    })
}

#[test]
fn a_repeated_fragment_is_written_once_and_leaves_no_gap() {
    let first = FragmentRun::new(1, 0, 2000);
    for (runs, end) in [
        (&[first][..], 8000),
        (
            &[
                first,
                FragmentRun::new(2, 2000, 2000),
                FragmentRun::new(3, 2000, 2000),
            ],
            6000,
        ),
    ] {
        let mut sim = repeating(runs, end, [1, 2, 2, 3]);
        sim.finish().assert_holds(&[(0, 6000)]);
        assert_eq!(sim.played.warning_kinds, [WarningKind::FragmentRepeated]);
    }
}

#[test]
fn a_repeat_in_the_place_of_other_media_is_a_loss() {
    let mut sim = repeating(&[FragmentRun::new(1, 0, 2000)], 8000, [1, 2, 2, 4]);
    sim.finish().assert_holds(&[(0, 4000), (6000, 8000)]);
    assert_eq!(
        sim.played.warning_kinds,
        [WarningKind::FragmentRepeated, WarningKind::FragmentsMissing]
    );
}
