// SPDX-License-Identifier: MPL-2.0

//! The fragments that a bootstrap implies, and where each lies on a continuous timeline
//! (F4V 10.1, section 2.11.2.2). Runs are never expanded, and every look-up is a binary search.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use super::segments::SegmentMap;
use crate::format::f4v::bootstrap::{Bootstrap, Discontinuity, FragmentRun};
use crate::format::hds::client::Millis;

/// Adobe's packagers round durations to a tenth of a second.
pub(crate) const ROUNDING: Millis = Millis(100);
/// Fragment numbers have 32 bits, so no run is longer.
const MAX_COUNT: u64 = u32::MAX as u64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FragmentInfo {
    pub segment: u64,
    pub number: u64,
    pub time: Millis,
    pub position: Millis,
    pub duration: Millis,
    /// Whether the server's clock jumps just before this fragment.
    pub follows_jump: bool,
    /// Whether the fragment is only presumed to exist, so that a 404 for it is no error.
    pub is_guess: bool,
}

impl FragmentInfo {
    pub fn end(&self) -> Millis {
        self.position + self.duration
    }

    /// Returns the offset that turns a time in this fragment into a position.
    pub fn shift(&self) -> Millis {
        self.position - self.time
    }
}

/// What the manifest adds to a bootstrap.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ManifestHints {
    pub duration: Option<Duration>,
    /// Whether the bootstrap is final even if its Live flag is set.
    pub is_final: bool,
    /// Whether a packager's dropout stays on the timeline, because other media may cover it.
    pub keep_dropouts: bool,
}

#[derive(Debug, Clone, Copy)]
struct TimelineRun {
    first: u64,
    count: u64,
    /// How many of the fragments are certain.
    listed: u64,
    /// How many fragments the earlier runs hold.
    preceding: u64,
    start_ticks: u64,
    duration_ticks: u32,
    timescale: u32,
    shift: Millis,
    follows_jump: bool,
}

impl TimelineRun {
    fn time(&self, index: u64) -> Millis {
        let ticks = u128::from(index) * u128::from(self.duration_ticks);
        Millis::from_ticks(ticks + u128::from(self.start_ticks), self.timescale)
    }

    fn position(&self, index: u64) -> Millis {
        self.time(index) + self.shift
    }

    /// Counts the fragments that end at or before `time`.
    fn count_ending_by(&self, time: Millis) -> u64 {
        let ticks = (i128::from(time.0) * 1000 + 999) * i128::from(self.timescale) / 1_000_000;
        let count = (ticks - i128::from(self.start_ticks)) / i128::from(self.duration_ticks);
        count.clamp(0, MAX_COUNT.into()) as u64
    }

    /// Counts the fragments that start before `time`, and at least one.
    fn count_starting_before(&self, time: Millis) -> u64 {
        self.count_ending_by(time - Millis(1)) + 1
    }

    fn numbers(&self) -> Range<u64> {
        self.first..self.first + self.count
    }

    fn set_count(&mut self, count: u64) {
        self.count = count;
        self.listed = count;
    }
}

#[derive(Debug, Clone)]
pub(crate) struct FragmentTimeline {
    /// Sorted by position. No run is empty.
    runs: Vec<TimelineRun>,
    segments: SegmentMap,
    current_time: Millis,
    is_live: bool,
    has_end_marker: bool,
}

impl fmt::Display for FragmentTimeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.first().zip(self.last()) {
            Some((first, last)) => write!(f, "fragments {} to {}", first.number, last.number)?,
            None => write!(f, "no fragments")?,
        }
        let state = if self.is_live { "live" } else { "complete" };
        write!(f, ", {} to {}, {state}", self.span().start, self.span().end)
    }
}

impl FragmentTimeline {
    /// Builds the timeline with the first fragment at position zero. [`Self::align`] moves it.
    pub fn new(bootstrap: &Bootstrap, hints: ManifestHints) -> Self {
        let (entries, timescale) = match bootstrap.fragment_tables.first() {
            Some(table) if table.timescale > 0 => (&table.runs[..], table.timescale),
            Some(table) => (&table.runs[..], 1000),
            None => (&[][..], 1000),
        };
        let has_ended = entries
            .last()
            .is_some_and(|e| e.discontinuity == Some(Discontinuity::End));
        let runs = runs_of(entries, timescale, hints.keep_dropouts);
        let segment_runs = bootstrap
            .segment_tables
            .first()
            .map_or(&[][..], |table| &table.runs);
        let mut table = Self {
            segments: SegmentMap::new(segment_runs, runs.first().map_or(1, |run| run.first)),
            current_time: Millis::from_ticks(
                bootstrap.current_media_time.into(),
                bootstrap.timescale,
            ),
            // Before its first fragment, Flash Media Server lists nothing but the end marker.
            is_live: bootstrap.live && !hints.is_final && (!has_ended || runs.is_empty()),
            has_end_marker: has_ended,
            runs,
        };
        table.count_last_run(hints.duration.filter(|duration| !duration.is_zero()));
        // During a dropout, the marker is there before the run that will follow it.
        if let (Some(marker), Some(run)) = (entries.last(), table.runs.last_mut())
            && marker.discontinuity.is_some()
            && !has_ended
            && run.numbers().contains(&u64::from(marker.first_fragment))
        {
            run.set_count((u64::from(marker.first_fragment) - run.first).max(1));
        }
        table
    }

    /// Derives the last run's length from the current time and the segment table, because no later
    /// entry ends it.
    fn count_last_run(&mut self, duration: Option<Duration>) {
        let Some(run) = self.runs.last_mut() else {
            return;
        };
        let by_segments = self
            .segments
            .end()
            .and_then(|end| end.checked_sub(run.first));
        let by_segments = by_segments
            .filter(|&count| count > 0)
            .map(|count| count.min(MAX_COUNT));
        let now = self.current_time;
        if self.is_live {
            // Only whole fragments, but the current time may fall just short of the newest's end.
            let count = by_segments.map_or(run.count_ending_by(now), |cap| {
                run.count_ending_by(now + ROUNDING).min(cap)
            });
            return run.set_count(count.max(1));
        }
        let stated_end = duration.map(|duration| Millis::from(duration) - run.shift);
        let by_time = match (now, by_segments, stated_end) {
            (Millis::ZERO, Some(count), Some(end))
                if run.count_starting_before(end - ROUNDING) > count =>
            {
                self.current_time = end;
                end
            }
            (Millis::ZERO, Some(count), _) => return run.set_count(count),
            (Millis::ZERO, None, end) => end.unwrap_or(Millis::MAX),
            _ => now,
        };
        // If the two disagree, the doubtful fragments are requested, so that no media is left out.
        run.count = run.count_starting_before(by_time);
        run.listed = match by_segments {
            Some(cap) => cap.min(run.count),
            None if by_time == Millis::MAX => 1,
            None => run.count_starting_before(by_time - ROUNDING),
        };
        if by_segments.is_some() && run.count_starting_before(by_time - ROUNDING) <= run.listed {
            run.count = run.listed;
        }
        // Some packagers give the last fragment's start as the current time.
        if let (Some(cap), Some(end)) = (by_segments, stated_end) {
            run.count = run
                .count
                .max(run.count_starting_before(end - ROUNDING).min(cap));
        }
    }

    /// Moves the timeline so that it agrees with `anchor`, a fragment of an earlier version of
    /// this table or of another rendition's. Takes linear time.
    pub fn align(&mut self, anchor: &FragmentInfo) {
        // After the clock has jumped back, several runs hold the same time.
        let middle = anchor.time + anchor.duration / 2;
        let nearest = self.runs.iter().min_by_key(|run| {
            let time = (run.time(0) - middle).max(middle - run.time(run.count));
            let last = run.first + run.count - 1;
            (
                time.max(Millis::ZERO),
                anchor.number.clamp(run.first, last).abs_diff(anchor.number),
            )
        });
        self.move_by(nearest.map_or(Millis::ZERO, |run| anchor.shift() - run.shift));
    }

    /// Makes this table the continuation, at `position`, of one with an unrelated clock.
    pub fn restart_at(&mut self, position: Millis) {
        self.move_by(position - self.span().start);
        if let Some(run) = self.runs.first_mut() {
            run.follows_jump = true;
        }
    }

    fn move_by(&mut self, distance: Millis) {
        self.runs
            .iter_mut()
            .for_each(|run| run.shift = run.shift + distance);
    }

    pub fn is_live(&self) -> bool {
        self.is_live
    }

    pub fn has_end_marker(&self) -> bool {
        self.has_end_marker
    }

    /// Marks a live timeline as ended, with the fragments that it has.
    pub fn close(&mut self) {
        self.is_live = false;
    }

    /// Returns the positions that the timeline covers.
    pub fn span(&self) -> Range<Millis> {
        let (Some(first), Some(last)) = (self.runs.first(), self.runs.last()) else {
            return Millis::ZERO..Millis::ZERO;
        };
        let mut end = last.time(last.listed);
        if !self.is_live
            && (last.time(last.count - 1) + Millis(1)..last.time(last.count))
                .contains(&self.current_time)
        {
            end = self.current_time;
        } else if !self.is_live && last.count > last.listed {
            end = end.max(self.current_time);
        }
        first.position(0)..end + last.shift
    }

    /// Returns a key that orders versions of a live bootstrap, since redundant packagers may serve
    /// an older one after a newer one.
    pub fn progress(&self) -> (Millis, bool, u64) {
        let listed = self.runs.iter().map(|run| run.count).sum();
        (self.span().end, !self.is_live, listed)
    }

    pub fn first(&self) -> Option<FragmentInfo> {
        self.fragment(0, 0)
    }

    pub fn last(&self) -> Option<FragmentInfo> {
        self.fragment(
            self.runs.len().checked_sub(1)?,
            self.runs.last()?.listed - 1,
        )
    }

    /// Finds the fragment that holds `position`, or in a gap the next one.
    pub fn at(&self, position: Millis) -> Option<FragmentInfo> {
        let index = self.run_index(position);
        let run = self.runs.get(index)?;
        let within = run.count_ending_by(position - run.shift);
        let is_rounding = |next: &TimelineRun| {
            run.first + run.count == next.first
                && !next.follows_jump
                && next.position(0) - run.position(run.count) < run.time(1) - run.time(0)
        };
        match self.runs.get(index + 1) {
            Some(next) if within >= run.count && is_rounding(next) => {
                self.fragment(index, run.count - 1)
            }
            Some(_) if within >= run.count => self.fragment(index + 1, 0),
            _ => self.fragment(index, within),
        }
    }

    /// Finds the fragment after `fragment`, which this timeline need not list.
    pub fn after(&self, fragment: &FragmentInfo) -> Option<FragmentInfo> {
        match self.locate(fragment) {
            Some((run, index)) => self
                .fragment(run, index + 1)
                .or_else(|| self.fragment(run + 1, 0)),
            None => self
                .at(fragment.end() + ROUNDING.min(fragment.duration / 2))
                .filter(|next| next.position > fragment.position),
        }
    }

    pub fn before(&self, fragment: &FragmentInfo) -> Option<FragmentInfo> {
        let run = match self.locate(fragment) {
            Some((run, 0)) => run.checked_sub(1)?,
            Some((run, index)) => return self.fragment(run, index - 1),
            None => self.run_index(fragment.position),
        };
        self.fragment(run, self.runs.get(run)?.count - 1)
            .filter(|f| f.position < fragment.position)
    }

    /// Returns a fragment's real duration, which for the last one may be less than its run states.
    pub fn length(&self, fragment: &FragmentInfo) -> Millis {
        match self.span().end - fragment.position {
            left if left > Millis::ZERO => left.min(fragment.duration),
            _ => fragment.duration,
        }
    }

    pub fn lists(&self, fragment: &FragmentInfo) -> bool {
        self.locate(fragment).is_some()
    }

    /// Lists the segments in which a fragment may be, the likeliest first.
    pub fn segments_for(&self, fragment: &FragmentInfo) -> Vec<u64> {
        let newest = self.last().map_or(0, |last| last.number);
        let mut segments = vec![fragment.segment];
        if let Some((run, index)) = self.locate(fragment) {
            segments.extend(self.segments.alternative_segments(fragment.number, newest));
            // The segment table may leave out the numbers that a jump skips.
            let unbroken = self.runs[0].first + self.runs[run].preceding + index;
            let segment = self.segments.segment_of(unbroken);
            if !segments.contains(&segment) {
                segments.push(segment);
            }
        }
        segments
    }

    fn run_index(&self, position: Millis) -> usize {
        self.runs
            .partition_point(|run| run.position(0) <= position)
            .saturating_sub(1)
    }

    /// Finds a fragment's run by position, because numbers may repeat, and its index in the run by
    /// number, because positions are rounded.
    fn locate(&self, fragment: &FragmentInfo) -> Option<(usize, u64)> {
        let near = self.run_index(fragment.position);
        [near, near + 1, near.saturating_sub(1)]
            .into_iter()
            .find_map(|run| {
                let entry = self
                    .runs
                    .get(run)
                    .filter(|entry| entry.numbers().contains(&fragment.number))?;
                let index = fragment.number - entry.first;
                let is_near =
                    entry.position(index).distance(fragment.position) <= fragment.duration;
                is_near.then_some((run, index))
            })
    }

    fn fragment(&self, run: usize, index: u64) -> Option<FragmentInfo> {
        let run = self.runs.get(run).filter(|run| index < run.count)?;
        Some(FragmentInfo {
            segment: self.segments.segment_of(run.first + index),
            number: run.first + index,
            time: run.time(index),
            position: run.position(index),
            duration: (run.time(index + 1) - run.time(index)).max(Millis(1)),
            follows_jump: run.follows_jump && index == 0,
            is_guess: index >= run.listed,
        })
    }
}

/// Counts the fragments of every run but the last, and closes the jumps between runs.
fn runs_of(entries: &[FragmentRun], timescale: u32, keep_dropouts: bool) -> Vec<TimelineRun> {
    let mut runs: Vec<TimelineRun> = Vec::new();
    let mut markers: Vec<&FragmentRun> = Vec::new();
    for entry in entries {
        if entry.discontinuity.is_some() || entry.duration == 0 {
            markers.push(entry);
            continue;
        }
        let mut run = TimelineRun {
            first: entry.first_fragment.into(),
            count: 1,
            listed: 1,
            preceding: 0,
            start_ticks: entry.timestamp,
            duration_ticks: entry.duration,
            timescale,
            shift: Millis::ZERO,
            follows_jump: false,
        };
        // A run that repeats the number of the one before corrects it.
        let corrected = runs.pop_if(|last| last.first == run.first && markers.is_empty());
        match (corrected, runs.last_mut()) {
            (Some(old), _) => (run.shift, run.follows_jump) = (old.shift, old.follows_jump),
            (None, Some(last)) => join(last, &markers, &mut run, keep_dropouts),
            (None, None) => run.shift = Millis::ZERO - run.time(0),
        }
        markers.clear();
        run.preceding = runs.last().map_or(0, |last| last.preceding + last.count);
        if runs
            .last()
            .is_none_or(|last| last.position(0) < run.position(0))
        {
            runs.push(run);
        }
    }
    runs
}

fn join(
    last: &mut TimelineRun,
    markers: &[&FragmentRun],
    next: &mut TimelineRun,
    keep_dropouts: bool,
) {
    let has = |kind| {
        markers
            .iter()
            .any(|marker| marker.discontinuity == Some(kind))
    };
    let goes_back = next.time(0) <= last.time(0);
    next.follows_jump = goes_back
        || has(Discontinuity::Time)
        || has(Discontinuity::NumberingAndTime)
        || has(Discontinuity::End);

    let closing = markers
        .iter()
        .filter(|marker| marker.discontinuity != Some(Discontinuity::End));
    let mut ends = closing
        .map(|marker| u64::from(marker.first_fragment))
        .chain([next.first]);
    let by_number = ends
        .find(|&end| end > last.first)
        .map(|end| end - last.first);
    let by_time = last.count_starting_before(next.time(0) - ROUNDING);
    let is_renumbered = has(Discontinuity::Numbering) && !next.follows_jump;
    last.set_count(match by_number {
        // A marker with the next run's number does not say where this run ends.
        Some(count) if is_renumbered && last.first + count == next.first => count.min(by_time),
        // If the numbers leap and the time does not, it is a numbering jump without a marker.
        Some(count) if !next.follows_jump && count > by_time.saturating_mul(2) => by_time,
        Some(count) => count,
        None if goes_back => 1,
        None => by_time,
    });

    let is_dropout = !goes_back && has(Discontinuity::Time) && next.first > last.first + last.count;
    next.shift = match next.follows_jump && !(is_dropout && keep_dropouts) {
        true => last.position(last.count).max(last.position(0) + Millis(1)) - next.time(0),
        false => last.shift,
    };
}
