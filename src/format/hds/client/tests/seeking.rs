// SPDX-License-Identifier: MPL-2.0

//! Where seeks land, and what they fetch.

use super::simulation::*;
use crate::format::flv::TagType::{Audio, Video};

/// Ten minutes in two-second fragments, with keyframes `gop` apart.
fn opened(gop: i64, more: &str) -> Simulation {
    let body = inline(&recorded(300)) + "<media url='a' bitrate='100'/>" + more;
    let mut sim = Simulation::of(ClientOptions::DEFAULT, body, move |path| {
        let (name, number) = fragment_name(path).ok_or(FaultKind::NotFound)?;
        Ok(fragment(
            &Encoding {
                gop,
                ..Encoding::new(name)
            }
            .tags((number - 1) * 2000..number * 2000),
        ))
    });
    sim.run_until(30);
    sim
}

fn range(start: i64, stop: i64) -> TimeSeek {
    TimeSeek {
        start: Some(Millis(start)),
        stop: Some(Millis(stop)),
        ..TimeSeek::default()
    }
}

#[test]
fn a_range_is_fetched_from_the_keyframe_before_it_up_to_its_stop() {
    let mut sim = opened(2000, "");
    assert_eq!(
        sim.client.playable_range().unwrap().duration(),
        Some(Millis(600_000))
    );
    sim.seek(range(501_000, 504_700));
    sim.finish().assert_whole(500_000, 504_700);
    assert_eq!(sim.played.begin, Some((501_000, 0)));
    assert_eq!(sim.played.encodings(Video), [('a', 500_000)]);
    assert_eq!(sim.fragments_requested(), [251, 252, 253]);
}

#[test]
fn key_unit_seeks_snap_to_keyframes_inside_fragments_and_beyond_them() {
    use Snap::*;
    for (gop, snap, target, landing) in [
        (400, Before, 10_900, 10_800),
        (400, After, 10_900, 11_200),
        (400, Nearest, 11_100, 11_200),
        (2000, After, 10_001, 12_000),
        (2000, Nearest, 10_900, 10_000),
        (2000, Nearest, 11_100, 12_000),
        (7000, Before, 13_000, 7000),
        (7000, After, 7100, 14_000),
    ] {
        let mut sim = opened(gop, "");
        sim.seek(TimeSeek {
            snap: Some(snap),
            ..range(target, 15_000)
        });
        sim.finish().assert_whole(landing, 15_000);
        assert_eq!(sim.played.begin, Some((landing, 0)));
    }
}

#[test]
fn ranges_between_keyframes_lose_no_audio_that_is_cut_apart_from_the_video() {
    for lag in [-300, 300] {
        let body = inline(&recorded(9)) + "<media url='a'/>";
        let mut sim = Simulation::of(ClientOptions::DEFAULT, body, move |path| {
            let start = (fragment_name(path).unwrap().1 - 1) * 2000;
            Ok(fragment(
                &Encoding {
                    audio_lag: lag,
                    ..Encoding::new('a')
                }
                .tags(start..start + 2000),
            ))
        });
        sim.seek(TimeSeek {
            snap: Some(Snap::After),
            ..range(3000, 8000)
        });
        sim.finish().assert_whole(4000, 8000);
        assert_eq!(sim.played.header[4], 0b101);
    }
}

#[test]
fn a_seek_before_the_manifest_is_in_fetches_nothing_else() {
    let mut sim = Simulation::of(
        ClientOptions::DEFAULT,
        inline(&recorded(300)) + "<media url='a'/>",
        media,
    );
    sim.seek(range(8000, 9000));
    sim.finish().assert_whole(8000, 9000);
    assert_eq!(sim.fragments_requested(), [5]);
}

#[test]
fn a_seek_past_the_end_ends_and_another_plays_again() {
    let mut sim = opened(2000, "");
    sim.seek(range(700_000, 800_000));
    sim.finish().assert_whole(0, 0);
    sim.seek(range(0, 3000));
    sim.finish().assert_whole(0, 3000);
}

#[test]
fn trick_modes_use_the_keyframe_only_rendition_if_there_is_one() {
    for (more, expected) in [
        ("", 'a'),
        ("<media href='gone.f4m' type='video-keyframe-only'/>", 'a'),
        ("<media url='k' type='video-keyframe-only'/>", 'k'),
    ] {
        let mut sim = opened(1000, more);
        sim.seek(TimeSeek {
            keyframes_only: true,
            ..range(4000, 8000)
        });
        assert_eq!(sim.finish().times(Video), [4000, 5000, 6000, 7000]);
        assert_eq!(
            (sim.played.encodings(Video), sim.played.times(Audio)),
            (vec![(expected, 4000)], vec![])
        );

        sim.seek(TimeSeek {
            keyframes_only: true,
            is_reverse: true,
            ..range(4000, 8000)
        });
        assert_eq!(sim.finish().times(Video), [7000, 6000, 5000, 4000]);

        sim.seek(range(4000, 5000));
        assert_eq!(sim.finish().encodings(Video), [('a', 4000)]);
    }
}

#[test]
fn reverse_playback_gives_whole_fragments_last_first() {
    let mut sim = opened(2000, "");
    sim.seek(TimeSeek {
        is_reverse: true,
        ..range(2500, 7000)
    });
    sim.finish()
        .assert_holds(&[(6000, 7000), (4000, 6000), (2000, 4000)]);
    assert_eq!(sim.played.disconts, [6000, 4000, 2000]);
}

#[test]
fn a_trick_mode_leaves_a_presentation_without_video_its_audio() {
    let sound = Encoding {
        gop: 0,
        ..Encoding::new('a')
    };
    let body = inline(&recorded(1)) + "<media url='a'/>";
    let mut sim = Simulation::of(ClientOptions::DEFAULT, body, move |_| {
        Ok(fragment(&sound.tags(0..2000)))
    });
    sim.seek(TimeSeek {
        keyframes_only: true,
        ..TimeSeek::default()
    });
    assert_eq!(sim.finish().times(Audio), every(AUDIO_INTERVAL, 0..2000));
}
