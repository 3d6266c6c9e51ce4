// SPDX-License-Identifier: MPL-2.0

//! Which fragments a bootstrap stands for.

use std::time::Duration;

use super::simulation::*;
use crate::format::hds::client::bootstrap::{FragmentInfo, FragmentTimeline, ManifestHints};

const RUN: fn(u32, u64, u32) -> FragmentRun = FragmentRun::new;

fn walk(table: &FragmentTimeline) -> Vec<FragmentInfo> {
    let fragments: Vec<_> = std::iter::successors(table.first(), |f| table.after(f))
        .take(50)
        .collect();
    for pair in fragments.windows(2) {
        assert_eq!(table.before(&pair[1]), Some(pair[0]));
        assert_eq!(table.at(pair[1].position), Some(pair[1]));
    }
    fragments
}

/// The number and position of each fragment that is certain.
fn listed(bootstrap: &Bootstrap, hints: ManifestHints) -> Vec<(u64, i64)> {
    let fragments = walk(&FragmentTimeline::new(bootstrap, hints))
        .into_iter()
        .filter(|f| !f.is_guess);
    fragments
        .map(|fragment| (fragment.number, fragment.position.0))
        .collect()
}

fn numbers(bootstrap: &Bootstrap) -> Vec<u64> {
    listed(bootstrap, ManifestHints::default())
        .into_iter()
        .map(|(number, _)| number)
        .collect()
}

fn live(segments: &[(u32, u32)], runs: &[FragmentRun], now: u64) -> Bootstrap {
    Bootstrap {
        live: true,
        ..bootstrap(segments, runs, now)
    }
}

#[test]
fn a_live_table_holds_only_whole_fragments() {
    let runs = [RUN(7, 1000, 4000)];
    assert_eq!(numbers(&live(OPEN_SEGMENT, &runs, 11_000)), [7, 8]);
    // FFmpeg's current time is the start of the newest fragment.
    assert_eq!(numbers(&live(OPEN_SEGMENT, &runs, 1000)), [7]);
    // Flash Media Server's falls just short of its end.
    assert_eq!(numbers(&live(&[(1, 3)], &runs, 12_977)), [7, 8, 9]);
    assert_eq!(numbers(&live(&[(1, 2)], &runs, 13_000)), [7, 8]);
}

#[test]
fn a_finished_table_ends_by_time_then_by_segments_then_by_duration() {
    let runs = [RUN(1, 0, 1000)];
    assert_eq!(numbers(&bootstrap(&[(1, 9)], &runs, 2500)), [1, 2, 3]);
    assert_eq!(numbers(&bootstrap(&[(1, 2)], &runs, 0)), [1, 2]);
    let hints = ManifestHints {
        duration: Some(Duration::from_millis(3500)),
        ..ManifestHints::default()
    };
    assert_eq!(listed(&bootstrap(OPEN_SEGMENT, &runs, 0), hints).len(), 4);
}

#[test]
fn a_fragment_that_only_the_current_time_denies_is_asked_for() {
    let hints = ManifestHints {
        duration: Some(Duration::from_secs(3)),
        ..ManifestHints::default()
    };
    let table = FragmentTimeline::new(&bootstrap(&[(1, 3)], &[RUN(1, 0, 1000)], 2000), hints);
    let guesses: Vec<_> = walk(&table)
        .iter()
        .map(|fragment| fragment.is_guess)
        .collect();
    assert_eq!(guesses, [false, false, true]);
}

#[test]
fn rounding_adds_no_fragment_but_a_conflict_is_put_to_the_server() {
    let guesses = |now| {
        let table = FragmentTimeline::new(
            &bootstrap(&[(1, 2)], &[RUN(1, 0, 1000)], now),
            ManifestHints::default(),
        );
        walk(&table)
            .iter()
            .map(|fragment| fragment.is_guess)
            .collect::<Vec<_>>()
    };
    assert_eq!(guesses(2006), [false, false]);
    assert_eq!(guesses(4000), [false, false, true, true]);
}

#[test]
fn a_marker_closes_the_last_run_but_the_end_marker_does_not() {
    let numbers = |kind| {
        numbers(&live(
            OPEN_SEGMENT,
            &[RUN(1, 0, 1000), FragmentRun::marker(3, kind)],
            4000,
        ))
    };
    assert_eq!(numbers(Discontinuity::Time), [1, 2]);
    assert_eq!(numbers(Discontinuity::End), [1, 2, 3, 4]);
}

#[test]
fn timescales_are_converted() {
    let mut ticks = bootstrap(OPEN_SEGMENT, &[RUN(1, 90_000, 30_030)], 20);
    (ticks.timescale, ticks.fragment_tables[0].timescale) = (10, 90_000);
    assert_eq!(
        listed(&ticks, ManifestHints::default()),
        [(1, 0), (2, 333), (3, 667)]
    );
}

#[test]
fn every_kind_of_jump_leaves_a_continuous_timeline() {
    use Discontinuity::*;
    for (kind, first, time) in [
        (Numbering, 10, 2000),
        (Time, 3, 90_000),
        (Time, 3, 0),
        (NumberingAndTime, 1, 50_000),
    ] {
        let runs = [
            RUN(1, 0, 1000),
            FragmentRun::marker(3, kind),
            RUN(first, time, 1000),
            FragmentRun::END,
        ];
        let first = u64::from(first);
        let expected = [(1, 0), (2, 1000), (first, 2000), (first + 1, 3000)];
        assert_eq!(
            listed(
                &bootstrap(OPEN_SEGMENT, &runs, time + 2000),
                ManifestHints::default()
            ),
            expected
        );
    }
}

#[test]
fn a_dropout_is_closed_unless_media_for_it_may_exist() {
    let runs = [
        RUN(1, 0, 1000),
        FragmentRun::marker(2, Discontinuity::Time),
        RUN(4, 3000, 1000),
    ];
    let table = |keep_dropouts| {
        listed(
            &bootstrap(OPEN_SEGMENT, &runs, 4000),
            ManifestHints {
                keep_dropouts,
                ..ManifestHints::default()
            },
        )
    };
    assert_eq!(table(false), [(1, 0), (4, 1000)]);
    assert_eq!(table(true), [(1, 0), (4, 3000)]);
}

#[test]
fn a_position_between_rounded_runs_belongs_to_the_earlier_fragment() {
    let table = FragmentTimeline::new(
        &bootstrap(&[(1, 2)], &[RUN(1, 0, 6000), RUN(2, 6038, 100)], 6060),
        ManifestHints::default(),
    );
    assert_eq!(table.at(Millis(6020)).unwrap().number, 1);
    assert_eq!(table.span(), Millis(0)..Millis(6060));
}

#[test]
fn a_marker_that_bears_the_next_runs_number_adds_no_fragments() {
    let marker = FragmentRun::marker(5, Discontinuity::Numbering);
    let runs = [RUN(1, 0, 1000), marker, RUN(5, 3000, 1000)];
    assert_eq!(numbers(&bootstrap(OPEN_SEGMENT, &runs, 4000)), [1, 2, 3, 5]);
}

#[test]
fn without_a_current_time_the_duration_may_reach_past_the_segment_table() {
    let hints = ManifestHints {
        duration: Some(Duration::from_secs(4)),
        ..ManifestHints::default()
    };
    let table = FragmentTimeline::new(&bootstrap(&[(1, 2)], &[RUN(1, 0, 1000)], 0), hints);
    let segments: Vec<_> = walk(&table).iter().map(|f| f.segment).collect();
    assert_eq!(
        (segments, table.span().end),
        (vec![1, 1, 2, 2], Millis(4000))
    );
}

#[test]
fn a_segment_table_may_leave_out_the_numbers_that_a_jump_skips() {
    let marker = FragmentRun::marker(3, Discontinuity::Numbering);
    let runs = [RUN(1, 0, 1000), marker, RUN(100, 2000, 1000)];
    let table = FragmentTimeline::new(
        &bootstrap(&[(1, 2), (3, 2)], &runs, 6000),
        ManifestHints::default(),
    );
    let fragments = walk(&table);
    assert_eq!(fragments.len(), 6);
    for (fragment, segment) in fragments.iter().zip([1, 1, 2, 2, 3, 3]) {
        assert!(table.segments_for(fragment).contains(&segment));
    }
}
