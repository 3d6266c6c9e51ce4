// SPDX-License-Identifier: MPL-2.0

//! Turns a track's timestamps into ticks that a sample table can hold.
//!
//! Each time is computed from the frame's own timestamp, never by adding up durations, so nothing
//! drifts. FLV rounds times to milliseconds, so a time within one millisecond of where the frame
//! rate puts it is moved there. That restores rates such as 30000/1001 exactly, and keeps the
//! tables short.

use super::MovieProblem;
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, Ratio, TrackKind};

/// The longest step between samples. Many readers take durations as signed.
const MAX_STEP: i64 = i32::MAX as i64;
/// The largest error that FLV's timestamps can have.
const ROUNDING: Nanos = Nanos::from_millis(1);
/// For a track's only frame, if it has neither a duration nor a frame rate.
const DEFAULT_DURATION: Nanos = Nanos::from_millis(40);

/// A sample's times, in its track's ticks and on the common timeline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SampleTiming {
    /// Ticks since the track's first sample.
    pub dts: i64,
    pub composition_offset: i32,
    /// The frame's own duration. If another sample follows, the step to its DTS replaces this.
    pub duration: u32,
    /// The DTS on the common timeline: as given, but never missing and never decreasing.
    pub time: Nanos,
    /// The PTS on the common timeline.
    pub pts: Nanos,
}

#[derive(Debug)]
pub(super) struct TrackClock {
    pub timescale: u32,
    kind: TrackKind,
    /// [`ROUNDING`] in ticks.
    rounding: i64,
    /// The ticks in a frame, if that is a whole number and known.
    period: Option<i64>,
    /// The tick of the common timeline at which the first sample is decoded.
    base: i64,
    last: Option<SampleTiming>,
    /// The DTS of the last sample whose step was in range, from which whole frames are counted.
    anchor: i64,
    /// The composition offset of the first sample.
    delay: i64,
    /// From the lowest PTS to the end of the last sample, less its padding.
    shown: std::ops::Range<i64>,
    /// The lowest PTS, in ticks, of the samples whose running time is not negative.
    first_visible: i64,
    /// The ticks of priming at the start of the track.
    priming: i64,
    /// The part of the priming that the encoder left out of its timestamps.
    uncounted: i64,
}

impl TrackClock {
    pub fn new(kind: TrackKind, timescale: u32) -> Self {
        Self {
            timescale,
            kind,
            rounding: ROUNDING.ticks(timescale),
            period: None,
            base: 0,
            last: None,
            anchor: 0,
            delay: 0,
            shown: 0..0,
            first_visible: i64::MAX,
            priming: 0,
            uncounted: 0,
        }
    }

    pub fn set_frame_rate(&mut self, rate: Option<Ratio>) {
        self.period = rate.and_then(|rate| {
            let ticks = i64::from(self.timescale) * i64::from(rate.denominator);
            let frames = i64::from(rate.numerator);
            (ticks % frames == 0).then(|| ticks / frames)
        });
    }

    /// Computes the timing of the track's next frame. `now` is the latest DTS of any track, which
    /// a frame without a timestamp may be given.
    /// `length` is the frame's own number of ticks, for audio whose frames can differ in that.
    #[inline]
    pub fn place(
        &mut self,
        frame: &Frame,
        now: Nanos,
        length: Option<u32>,
    ) -> (SampleTiming, Option<MovieProblem>) {
        let reorders = self.kind == TrackKind::Video;
        let given = if reorders {
            frame.dts.or(frame.pts)
        } else {
            frame.pts.or(frame.dts)
        };
        let time = given.unwrap_or_else(|| match self.last {
            Some(last) if !self.kind.is_sparse() => {
                self.time_of(last.dts + i64::from(last.duration))
            }
            _ => now,
        });
        if self.last.is_none() {
            self.base = time.ticks(self.timescale);
        }

        let wanted = self.tick_of(time);
        let previous = self.last.map_or(0, |last| last.dts);
        let step = self
            .snap(wanted.saturating_sub(self.anchor))
            .saturating_add(self.anchor - previous);
        // The step that was snapped above is the length of the frame before this one.
        self.period = length.map(i64::from).or(self.period);
        let least = i64::from(self.last.is_some() && !self.kind.is_sparse());
        let dts = previous + step.clamp(least, MAX_STEP);
        let moved = !(least..=MAX_STEP).contains(&step);
        if !moved {
            self.anchor = dts;
        }
        let time = self.last.map_or(time, |last| last.time.max(time));

        let (offset, pts) = match frame.pts {
            _ if !reorders => (0, time),
            Some(pts) if moved => (self.tick_of(pts).saturating_sub(dts), pts),
            Some(pts) => match self.tick_of(pts) {
                tick if tick == wanted => (0, pts),
                tick => (self.snap(tick.saturating_sub(dts)), pts),
            },
            None => {
                // With a DTS, use the first frame's offset. Without, show it after all others.
                let shown = given.map_or(self.shown.end.max(dts), |_| dts + self.delay);
                (shown - dts, self.time_of(shown))
            }
        };
        let timing = SampleTiming {
            dts,
            composition_offset: offset.clamp(-MAX_STEP / 2, MAX_STEP / 2) as i32,
            // flacparse gives the last frame the duration of a whole block.
            duration: self
                .duration(frame, dts - previous)
                .min(length.unwrap_or(u32::MAX)),
            time,
            pts,
        };
        self.record(timing, frame);

        // In video without DTS, a step back is only a reordered frame.
        let fell = step < -self.rounding && (!reorders || frame.dts.is_some());
        let problem = if frame.pts.is_none() || frame.inferred {
            Some(MovieProblem::NoTimestamp)
        } else if fell {
            Some(MovieProblem::TimeFell)
        } else {
            (step > MAX_STEP).then_some(MovieProblem::HoleTooLong)
        };
        (timing, problem)
    }

    fn duration(&self, frame: &Frame, last_step: i64) -> u32 {
        let stated = frame
            .duration
            .map(|duration| self.snap(self.ticks(duration)));
        let duration = match (stated.filter(|&ticks| ticks > 0), self.period) {
            _ if self.kind.is_sparse() => stated.unwrap_or(1),
            (_, Some(period)) if frame.trim != [Nanos::ZERO; 2] => period,
            (Some(ticks), _) | (None, Some(ticks)) => ticks,
            (None, None) if last_step > 0 => last_step,
            (None, None) => self.ticks(DEFAULT_DURATION),
        };
        duration.clamp(1, MAX_STEP) as u32
    }

    /// Extends the shown range and the priming by a sample.
    fn record(&mut self, timing: SampleTiming, frame: &Frame) {
        let duration = i64::from(timing.duration);
        let [priming, padding] = match frame.trim {
            [Nanos::ZERO, Nanos::ZERO] => [0, 0],
            trim => trim.map(|trim| self.ticks(trim).clamp(0, duration)),
        };
        let pts = timing.dts + i64::from(timing.composition_offset);
        if self.last.is_none() {
            self.delay = pts;
            self.shown = pts..pts;
        }
        if priming > 0 && timing.dts <= self.priming {
            self.priming += priming;
            // Encoders shorten such a frame, and give it the time of the first sound that is kept.
            if frame
                .duration
                .is_none_or(|stated| self.snap(self.ticks(stated)) < duration)
            {
                self.uncounted += priming;
            }
        }
        if timing.pts >= Nanos::ZERO {
            self.first_visible = self.first_visible.min(pts);
        }
        let end = pts + duration - padding;
        self.shown.end = match self.kind {
            // The range must not stay empty: an edit of length zero means the whole track.
            _ if frame.past_stop && !self.shown.is_empty() => self.shown.end,
            TrackKind::Video => self.shown.end.max(end),
            // Other frames are not reordered, so each one ends the one before it.
            _ => end,
        };
        self.shown.start = self.shown.start.min(pts);
        self.last = Some(timing);
    }

    /// Rounds to a whole number of frames, if that moves the time by no more than [`ROUNDING`].
    fn snap(&self, ticks: i64) -> i64 {
        let Some(period) = self.period else {
            return ticks;
        };
        // Nearly every step and duration is one frame, which needs no division.
        let tolerance = self.rounding.min(period / 4) as u64;
        if ticks.abs_diff(period) <= tolerance {
            return period;
        }
        let nearest = ticks
            .saturating_add(period / 2)
            .div_euclid(period)
            .saturating_mul(period);
        if nearest.abs_diff(ticks) <= tolerance {
            nearest
        } else {
            ticks
        }
    }

    fn ticks(&self, duration: Nanos) -> i64 {
        duration.ticks(self.timescale)
    }

    /// Converts a time on the common timeline to the track's ticks.
    pub fn tick_of(&self, time: Nanos) -> i64 {
        self.ticks(time)
            .saturating_sub(self.base)
            .saturating_add(self.uncounted)
    }

    pub fn time_of(&self, tick: i64) -> Nanos {
        Nanos::from_ticks(
            self.base.saturating_add(tick - self.uncounted),
            self.timescale,
        )
    }

    /// Gives the tick at which the track's edit starts. That hides what lies before `origin`,
    /// except for a frame that is only there through rounding.
    pub fn start_at(&self, origin: Nanos) -> i64 {
        self.tick_of(origin)
            .min(self.first_visible)
            .max(self.shown.start + self.priming)
    }

    /// Gives the ticks that are meant to be seen or heard, once there is a sample.
    pub fn shown(&self) -> Option<std::ops::Range<i64>> {
        self.last
            .map(|_| self.shown.start + self.priming..self.shown.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clock(kind: TrackKind, timescale: u32, frames: u64, seconds: u64) -> TrackClock {
        let mut clock = TrackClock::new(kind, timescale);
        clock.set_frame_rate(Ratio::new(frames, seconds));
        clock
    }

    fn at(millis: i64) -> Frame {
        Frame {
            pts: Some(Nanos::from_millis(millis)),
            ..Frame::default()
        }
    }

    fn place(clock: &mut TrackClock, frame: &Frame) -> (i64, Option<MovieProblem>) {
        let (timing, problem) = clock.place(frame, Nanos::ZERO, None);
        (timing.dts, problem)
    }

    #[test]
    fn ntsc_times_rounded_to_milliseconds_come_back_exact_for_hours() {
        let mut clock = clock(TrackKind::Video, 90_000, 30_000, 1001);
        for frame in 0..400_000 {
            assert_eq!(
                place(&mut clock, &at(frame * 1001 / 30)),
                (frame * 3003, None)
            );
        }
    }

    #[test]
    fn rounding_hides_no_first_frame() {
        let mut clock = clock(TrackKind::Video, 90_000, 24, 1);
        let frame = Frame {
            dts: Some(Nanos::from_millis(-84)),
            ..at(0)
        };
        let (timing, _) = clock.place(&frame, Nanos::ZERO, None);
        assert_eq!(
            (timing.composition_offset, clock.start_at(Nanos::ZERO)),
            (7500, 7500)
        );
    }

    #[test]
    fn a_wrong_frame_rate_moves_no_frame_by_more_than_a_millisecond() {
        let mut clock = clock(TrackKind::Audio, 44_100, 44_100, 1024);
        for millis in (0..10_000).map(|frame| frame * 23) {
            let (dts, _) = place(&mut clock, &at(millis));
            assert!(
                (dts * 1000 - millis * 44_100).abs() <= 44_600,
                "at {millis} ms"
            );
        }
    }

    #[test]
    fn a_frame_without_a_time_follows_its_predecessor() {
        let mut clock = clock(TrackKind::Video, 1000, 25, 1);
        place(&mut clock, &at(5000));
        assert_eq!(
            place(&mut clock, &Frame::default()),
            (40, Some(MovieProblem::NoTimestamp))
        );
        assert_eq!(place(&mut clock, &at(5080)), (80, None));
        assert_eq!(clock.shown(), Some(0..120));
    }

    #[test]
    fn a_time_that_falls_is_held_until_the_stream_catches_up() {
        let mut clock = clock(TrackKind::Audio, 1000, 50, 1);
        let placed = [0, 20, 5, 60].map(|millis| place(&mut clock, &at(millis)));
        assert_eq!(
            placed,
            [
                (0, None),
                (20, None),
                (21, Some(MovieProblem::TimeFell)),
                (60, None)
            ]
        );
    }

    #[test]
    fn reordered_frames_without_decoding_times_keep_their_presentation_times() {
        let mut clock = clock(TrackKind::Video, 90_000, 25, 1);
        for millis in [0, 120, 40, 80, 240, 160, 200] {
            let (timing, problem) = clock.place(&at(millis), Nanos::ZERO, None);
            assert_eq!(
                (timing.dts + i64::from(timing.composition_offset), problem),
                (millis * 90, None)
            );
        }
    }

    #[test]
    fn priming_that_spans_frames_is_kept_but_not_shown() {
        let mut clock = clock(TrackKind::Audio, 48_000, 48_000, 1024);
        let time = |samples| Nanos::from_ticks(samples, 48_000);
        let frames = [(0, 1024, 0), (0, 1024, 0), (0, 64, 0), (960, 0, 24)];
        for (index, (pts, priming, padding)) in frames.into_iter().enumerate() {
            let frame = Frame {
                pts: Some(time(pts)),
                duration: Some(time(1024 - priming - padding)),
                trim: [time(priming), time(padding)],
                ..Frame::default()
            };
            assert_eq!(place(&mut clock, &frame), (index as i64 * 1024, None));
        }
        assert_eq!(clock.shown(), Some(2112..4072));
        assert_eq!(clock.time_of(2112), Nanos::ZERO);
    }
}
