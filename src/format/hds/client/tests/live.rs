// SPDX-License-Identifier: MPL-2.0

//! Presentations that grow while they are played.

use super::simulation::*;
use crate::format::flv::TagType::Video;

const LINKED: &str = "<bootstrapInfo url='abst'/><media url='a'/>";

/// Simulates a broadcast that is joined at 20 s. A fragment is served once it is complete.
fn channel(
    options: ClientOptions,
    more: &'static str,
    mut bootstrap: impl FnMut(i64) -> Bootstrap + 'static,
) -> Simulation {
    let server = move |path: &str, now| match path {
        "h/f4m" => manifest(&format!("{LINKED}{more}")),
        "h/abst" => Ok(bootstrap(now).to_bytes()),
        _ => published(path, now),
    };
    Simulation::new(options, server).starting_at(20_000)
}

fn published(path: &str, now: i64) -> Reply {
    if fragment_name(path).is_some_and(|(_, number)| number * 2000 <= now) {
        media(path)
    } else {
        NOT_FOUND
    }
}

#[test]
fn playback_starts_at_the_chosen_distance_with_tag_times_from_zero() {
    for (live_edge_distance, start) in [(1, 8000), (3, 4000), (9, 0)] {
        let options = ClientOptions {
            live_edge_distance,
            ..ClientOptions::DEFAULT
        };
        let mut sim = channel(options, "", |now| sliding(now, 5, 15));
        sim.finish().assert_whole(start, 20_000);
        assert_eq!(sim.played.begin, Some((start, start)));
    }
}

#[test]
fn refreshes_are_paced_for_hours_and_nothing_unpublished_is_asked_for() {
    let mut sim = channel(ClientOptions::DEFAULT, "", |now| sliding(now, 3, 3610));
    sim.finish().assert_whole(0, 2 * HOUR + 6000);
    assert!(
        sim.requests_for("abst")
            .windows(2)
            .all(|pair| (1000..=2100).contains(&(pair[1] - pair[0])))
    );
    assert_eq!(sim.fragments_requested(), (8..=3610).collect::<Vec<_>>());
}

#[test]
fn clearing_the_live_bit_ends_it_too() {
    let mut sim = channel(ClientOptions::DEFAULT, "", |now| Bootstrap {
        live: now <= 34_000,
        ..sliding(now.min(30_000), 3, u32::MAX)
    });
    sim.finish().assert_whole(0, 16_000);
    assert_eq!(
        sim.client.playable_range().unwrap().duration(),
        Some(Millis(16_000))
    );
}

/// Builds bootstraps that have ended, but lack fragments that a broadcast listed by 24 s.
fn false_ends() -> [Bootstrap; 4] {
    [
        Bootstrap {
            live: true,
            ..bootstrap(&[], &[FragmentRun::END], 0)
        },
        bootstrap(&[], &[], 0),
        sliding(24_000, 3, 10),
        sliding(24_000, 3, 2),
    ]
}

#[test]
fn an_end_that_contradicts_the_listed_fragments_is_not_believed() {
    for end in false_ends() {
        let mut sim = channel(ClientOptions::DEFAULT, "", move |now| match now {
            25_000..27_000 | 40_000..48_000 => end.clone(),
            _ => sliding(now, 8, 30),
        });
        sim.finish().assert_whole(10_000, 56_000);
    }
}

#[test]
fn such_an_end_is_accepted_with_a_warning_if_the_server_insists() {
    for end in false_ends() {
        let mut sim = channel(ClientOptions::DEFAULT, "", move |now| {
            if now < 34_000 {
                sliding(now.min(30_000), 3, u32::MAX)
            } else {
                end.clone()
            }
        });
        sim.finish().assert_holds(&[(0, 16_000)]);
        assert_eq!(sim.played.warning_kinds, [WarningKind::EndNotConfirmed]);
        assert!((54_000..58_000).contains(&sim.now), "{}", sim.now);
    }
}

#[test]
fn a_client_that_comes_before_the_first_fragment_gets_them_all() {
    for nothing in [&[][..], &[FragmentRun::END]] {
        let empty = Bootstrap {
            live: true,
            ..bootstrap(&[], nothing, 0)
        };
        let mut sim = channel(ClientOptions::DEFAULT, "", move |now| {
            if now < 25_000 {
                empty.clone()
            } else {
                sliding(now, 99, 15)
            }
        });
        sim.finish().assert_whole(0, 30_000);
    }
}

#[test]
fn an_inline_bootstrap_is_refreshed_with_its_manifest_whose_cues_come_once() {
    let server = |path: &str, now| match path {
        "h/f4m" => {
            let cue = if now > 25_000 {
                "<cueInfo><cue id='1' time='27'/></cueInfo>"
            } else {
                ""
            };
            manifest(&(inline(&sliding(now, 3, 20)) + cue + "<media url='a'/>"))
        }
        _ => published(path, now),
    };
    let mut sim = Simulation::new(ClientOptions::DEFAULT, server).starting_at(20_000);
    sim.finish().assert_whole(0, 26_000);
    assert!(matches!(
        sim.played.marks[..],
        [(ManifestEvent::Cue(_), 13_000, _)]
    ));
}

#[test]
fn updates_are_merged_into_the_full_bootstrap() {
    let mut sim = channel(ClientOptions::DEFAULT, "<dvrInfo/>", |now| match now {
        ..21_000 => sliding(now, 99, 20),
        _ => Bootstrap {
            update: true,
            ..sliding(now, 1, 20)
        },
    });
    sim.finish().assert_whole(14_000, 40_000);
    assert_eq!(sim.client.playable_range().unwrap().start, Millis::ZERO);
}

#[test]
fn a_stale_bootstrap_from_another_packager_changes_nothing() {
    let mut turn = 0;
    let mut sim = channel(ClientOptions::DEFAULT, "", move |now| {
        turn += 1;
        sliding(if turn % 2 == 0 { now - 12_000 } else { now }, 4, 30)
    });
    sim.finish().assert_whole(2000, 48_000);
}

#[test]
fn a_jump_stays_closed_after_its_marker_has_left_the_window() {
    let jump = |number: i64| if number > 12 { HOUR } else { 0 };
    let server = move |path: &str, now: i64| match (path, fragment_name(path)) {
        ("h/f4m", _) => manifest(LINKED),
        (_, Some((_, n))) => Ok(fragment(
            &Encoding {
                clock: jump(n),
                ..Encoding::new('a')
            }
            .tags((n - 1) * 2000..n * 2000),
        )),
        _ => {
            let newest = (now / 2000).min(20);
            let mut runs = Vec::new();
            for n in newest - 2..=newest {
                runs.extend(
                    (n == 13 && !runs.is_empty())
                        .then_some(FragmentRun::marker(13, Discontinuity::Time)),
                );
                runs.push(FragmentRun::new(
                    n as u32,
                    ((n - 1) * 2000 + jump(n)) as u64,
                    2000,
                ));
            }
            Ok(Bootstrap {
                live: newest < 20,
                ..bootstrap(OPEN_SEGMENT, &runs, (newest * 2000 + jump(newest)) as u64)
            }
            .to_bytes())
        }
    };
    let mut sim = Simulation::new(ClientOptions::DEFAULT, server).starting_at(20_000);
    sim.finish().assert_whole(0, 26_000);
    assert_eq!(sim.played.disconts, [10_000]);
}

#[test]
fn an_encoder_that_restarts_without_a_marker_is_followed() {
    let mut sim = channel(ClientOptions::DEFAULT, "", |now| match now {
        ..33_000 => sliding(now.min(30_000), 3, u32::MAX),
        _ => sliding(now - 31_000, 3, 5),
    });
    sim.finish().assert_whole(0, 26_000);
    assert_eq!(sim.played.disconts, [16_000]);
}

#[test]
fn a_fragment_that_is_listed_too_early_is_waited_for() {
    let mut sim = channel(ClientOptions::DEFAULT, "", |now| sliding(now + 1900, 5, 15));
    sim.finish().assert_whole(4000, 20_000);
}

#[test]
fn a_lost_fragment_is_a_warning() {
    let server = |path: &str, now| match path {
        "h/f4m" => manifest(LINKED),
        "h/abst" => Ok(sliding(now, 9, 20).to_bytes()),
        "h/aSeg1-Frag12" => NOT_FOUND,
        _ => published(path, now),
    };
    let mut sim = Simulation::new(ClientOptions::DEFAULT, server).starting_at(20_000);
    sim.finish()
        .assert_holds(&[(12_000, 20_000), (22_000, 38_000)]);
    assert!(matches!(&sim.played.warnings[..], [warning] if warning.contains("Frag12")));
}

#[test]
fn after_a_long_pause_playback_jumps_into_the_window_with_a_warning() {
    let mut sim = channel(ClientOptions::DEFAULT, "", |now| sliding(now, 3, 2000));
    sim.run_until(21_000);
    sim.is_paused = true;
    sim.run_until(HOUR);
    assert!(sim.fragments_requested().len() < 100);
    sim.is_paused = false;
    assert_eq!(
        sim.finish().times(Video).last(),
        Some(&(4_000_000 - 14_000 - VIDEO_INTERVAL))
    );
    assert!(matches!(&sim.played.warnings[..], [warning] if warning.contains("are missing")));
}

#[test]
fn fragments_that_have_only_just_left_the_window_are_still_fetched() {
    let mut sim = channel(ClientOptions::DEFAULT, "", |now| {
        sliding(if now < 32_000 { 20_000 } else { now }, 3, 20)
    });
    sim.finish().assert_whole(0, 26_000);
}

#[test]
fn a_presentation_that_stands_still_is_an_error_in_the_end() {
    let mut sim = channel(ClientOptions::DEFAULT, "", |_| sliding(20_000, 3, 99));
    assert!(
        sim.finish()
            .error()
            .text
            .contains("no new fragment for 60 s")
    );
}

#[test]
fn a_backup_takes_over_from_a_packager_that_stalls_or_dies() {
    for dies in [false, true] {
        let server = move |path: &str, now: i64| match path {
            "h/f4m" => {
                manifest("<media href='a.f4m'/><adaptiveSet><media href='b.f4m'/></adaptiveSet>")
            }
            "h/a.f4m" if dies && now > 30_000 => BUSY,
            "h/a.f4m" => manifest(&(inline(&sliding(now.min(30_000), 3, 30)) + "<media url='a'/>")),
            "h/b.f4m" => manifest(&(inline(&sliding(now, 3, 30)) + "<media url='b'/>")),
            _ => published(path, now),
        };
        let mut sim = Simulation::new(ClientOptions::DEFAULT, server).starting_at(20_000);
        sim.finish().assert_whole(0, 46_000);
        assert!(matches!(
            sim.played.encodings(Video)[..],
            [('a', 0), ('b', _)]
        ));
    }
}

#[test]
fn the_dvr_window_is_reported_and_seeks_stay_inside_it() {
    for (dvr, start) in [
        ("", None),
        ("<dvrInfo windowDuration='-1'/>", Some(0)),
        ("<dvrInfo windowDuration='12'/>", Some(8000)),
        ("<dvrInfo beginOffset='6' endOffset='0'/>", Some(6000)),
        ("<dvrInfo beginOffset='6' endOffset='10'/>", Some(10_000)),
    ] {
        let mut sim = channel(ClientOptions::DEFAULT, dvr, |now| sliding(now, 99, 15));
        sim.run_until(20_500);
        let playable_range = sim.client.playable_range().unwrap();
        assert_eq!(
            (
                playable_range.is_seekable.then_some(playable_range.start.0),
                playable_range.end.0
            ),
            (start, 20_000)
        );
        assert_eq!(
            (playable_range.duration(), sim.client.can_seek()),
            (None, start.is_some())
        );
        if let Some(start) = start {
            sim.seek(TimeSeek {
                start: Some(Millis::ZERO),
                ..TimeSeek::default()
            });
            sim.finish().assert_whole(start, 30_000);
        }
    }
}

#[test]
fn linked_dvr_information_is_followed() {
    let server = |path: &str, now: i64| match path {
        "h/f4m" => manifest(&format!("{LINKED}<dvrInfo url='dvr'/>")),
        "h/dvr" => Ok(format!(
            "<dvrInfo offline='{}' windowDuration='{}'/>",
            now < 10_000,
            now / 10_000
        )
        .into()),
        "h/abst" => Ok(sliding(now, 99, 99).to_bytes()),
        _ => published(path, now),
    };
    assert!(
        Simulation::new(ClientOptions::DEFAULT, server)
            .finish()
            .error()
            .text
            .contains("offline")
    );
    let mut sim = Simulation::new(ClientOptions::DEFAULT, server).starting_at(20_000);
    sim.run_until(55_000);
    let playable_range = sim.client.playable_range().unwrap();
    assert_eq!(playable_range.end - playable_range.start, Millis(5000));
}

/// Fragments 12 to 14 are a dropout in the bootstrap, but the server has all except `lost`.
fn with_dropout(lost: &'static [i64]) -> Simulation {
    let server = move |path: &str, now: i64| match (path, fragment_name(path)) {
        ("h/f4m", _) => manifest(&format!(
            "{LINKED}<dvrInfo/><bestEffortFetchInfo fragmentDuration='2' segmentDuration='10'/>"
        )),
        (_, Some((_, n)))
            if lost.contains(&n) || !path.contains(&format!("Seg{}-", (n + 4) / 5)) =>
        {
            NOT_FOUND
        }
        (_, Some(_)) => published(path, now.min(40_000)),
        _ => {
            let mut runs = vec![FragmentRun::new(1, 0, 2000)];
            if now >= 30_000 {
                runs.extend([
                    FragmentRun::marker(12, Discontinuity::Time),
                    FragmentRun::new(15, 28_000, 2000),
                ]);
            }
            let end = if now < 30_000 {
                now.min(22_000)
            } else {
                now.min(40_000)
            };
            Ok(Bootstrap {
                live: now < 40_000,
                ..bootstrap(&[(1, 5), (4, 5)], &runs, end as u64)
            }
            .to_bytes())
        }
    };
    Simulation::new(ClientOptions::DEFAULT, server)
}

#[test]
fn best_effort_fetch_goes_on_beyond_a_bootstrap_that_has_stopped() {
    let mut sim = with_dropout(&[]).starting_at(20_000);
    sim.finish().assert_whole(14_000, 40_000);
    assert!(sim.requests_for("Frag13").iter().any(|&time| time < 30_000));
}

#[test]
fn best_effort_fetch_probes_two_fragments_into_a_gap() {
    for (lost, resumed) in [(&[12][..], 24_000), (&[12, 13], 28_000)] {
        let mut sim = with_dropout(lost).starting_at(32_000);
        sim.seek(TimeSeek {
            start: Some(Millis(20_000)),
            ..TimeSeek::default()
        });
        sim.finish()
            .assert_holds(&[(20_000, 22_000), (resumed, 40_000)]);
        assert_eq!(sim.played.warnings.len(), 1);
    }
}

#[test]
fn a_seek_into_a_gap_probes_for_the_fragment_that_holds_it() {
    for (lost, start) in [(&[][..], 24_000), (&[12, 13, 14], 28_000)] {
        let mut sim = with_dropout(lost).starting_at(32_000);
        sim.seek(TimeSeek {
            start: Some(Millis(25_000)),
            ..TimeSeek::default()
        });
        sim.finish().assert_holds(&[(start, 40_000)]);
    }
}

#[test]
fn a_bootstrap_that_grows_while_no_fragment_comes_is_an_error_in_the_end() {
    let server = |path: &str, now| match path {
        "h/f4m" => manifest(LINKED),
        "h/abst" => Ok(sliding(now, 5, u32::MAX).to_bytes()),
        _ if now > 30_000 => Err(FaultKind::NotAuthorized),
        _ => published(path, now),
    };
    let mut sim = Simulation::new(ClientOptions::DEFAULT, server).starting_at(20_000);
    assert_eq!(sim.finish().error().kind, FaultKind::NotAuthorized);
    assert!((90_000..100_000).contains(&sim.now), "{}", sim.now);
    assert!(matches!(&sim.played.warnings[..], [warning] if warning.contains("are missing")));
}

#[test]
fn the_last_fragment_is_waited_for_after_the_end_is_announced() {
    let server = |path: &str, now| match path {
        "h/f4m" => manifest(LINKED),
        "h/abst" => Ok(sliding(now, 9, 12).to_bytes()),
        _ => published(path, now - 1500),
    };
    let mut sim = Simulation::new(ClientOptions::DEFAULT, server).starting_at(20_000);
    sim.finish().assert_whole(12_000, 22_000);
}
