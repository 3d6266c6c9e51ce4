// SPDX-License-Identifier: MPL-2.0

//! One timeline for all tracks, across restarts, joined files, rollovers and stray timestamps.
//!
//! Each track adds an offset to its timestamps. Where a clock jumps back, one new offset is chosen
//! from the frames that follow, and each track takes it up when its own clock jumps, so the tracks
//! stay in sync. Forward jumps are real holes, and are kept.

use crate::format::flv::packet::TrackId;
use crate::format::media::input_window::Need;
use crate::format::media::time::Nanos;

/// A step of this size is a jump. Smaller ones pass through, as in `flvdemux`.
const JUMP: Nanos = Nanos::from_seconds(2);
/// The longest step that is still one frame to the next.
const STRIDE: Nanos = Nanos::from_seconds(1);
/// Where the clock of a writer that keeps only 24 bits wraps.
const SHORT_PERIOD: Nanos = Nanos::from_millis(1 << 24);
const TICK: Nanos = Nanos::from_millis(1);
/// How many frames after a jump are read to classify it.
const WITNESSES: std::ops::RangeInclusive<usize> = 4..=32;

/// The track and times of a coded frame, as its tag stores them.
#[derive(Debug, Clone, Copy)]
pub(super) struct FrameStamp {
    pub track: TrackId,
    pub timestamp: u32,
    pub composition: Nanos,
}

/// The frames after the current one, read on demand up to the next file header or the end.
pub(super) trait Lookahead: Iterator<Item = Result<FrameStamp, Need>> {}

impl<T: Iterator<Item = Result<FrameStamp, Need>>> Lookahead for T {}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TimeRepair {
    Restart,
    Stray,
}

#[derive(Debug, Clone, Copy)]
struct TrackClock {
    track: TrackId,
    offset: Nanos,
    last: Nanos,
    step: Nanos,
    latest_pts: Nanos,
}

impl TrackClock {
    fn end(&self) -> Nanos {
        self.last + self.step.clamp(TICK, STRIDE)
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Timeline {
    clocks: Vec<TrackClock>,
    /// The offset that was chosen last.
    offset: Nanos,
    /// The latest decoding time so far, or where the first is expected.
    reached: Nanos,
    /// A file header has come since the last frame.
    joined: bool,
}

impl Timeline {
    pub fn reached(&self) -> Option<Nanos> {
        (!self.clocks.is_empty()).then_some(self.reached)
    }

    /// Returns the offset from the stream's timestamps to the timeline.
    pub fn offset(&self) -> Nanos {
        self.offset
    }

    /// Forgets the frames so far, and expects the next near `time`, once `lift` is added.
    pub fn handle_start_time(&mut self, time: Nanos, lift: Nanos) {
        *self = Self {
            offset: self.offset + lift,
            reached: time,
            ..Self::default()
        };
    }

    pub fn handle_file_header(&mut self) {
        self.joined = !self.clocks.is_empty();
    }

    /// Returns the time of a script tag. Script tags do not move the timeline.
    pub fn script_time(&self, timestamp: u32) -> Nanos {
        let time = self.unwrap(timestamp, self.offset);
        if self.joined {
            self.end()
        } else if self.clocks.is_empty() || time <= self.reached - JUMP {
            time.max(self.reached)
        } else {
            time
        }
    }

    /// Gives a frame its decoding time. Nothing changes if more input is needed.
    #[inline(always)]
    pub fn handle_frame<L: Lookahead>(
        &mut self,
        stamp: FrameStamp,
        ahead: impl FnOnce() -> L,
    ) -> Result<(Nanos, Option<TimeRepair>), Need> {
        let (time, offset) = self.follow(stamp);
        if self.is_suspect(stamp.track, time) {
            return self.place_suspect(stamp, ahead());
        }
        self.record(stamp, time, offset);
        Ok((time, None))
    }

    #[cold]
    fn place_suspect(
        &mut self,
        stamp: FrameStamp,
        ahead: impl Lookahead,
    ) -> Result<(Nanos, Option<TimeRepair>), Need> {
        let (mut time, mut offset) = self.follow(stamp);
        let mut repair = None;
        let witnesses = self.witnesses(stamp, time, ahead)?;
        if let Some(guess) = self.stray(&witnesses, time) {
            time = guess;
            repair = Some(TimeRepair::Stray);
        } else if let Some(shift) = self.restart(&witnesses, time, offset) {
            time = time + shift;
            offset = offset + shift;
            repair = Some(TimeRepair::Restart);
            self.offset = offset;
            if self.joined {
                self.clocks
                    .iter_mut()
                    .for_each(|clock| clock.offset = offset);
            }
        }
        self.joined = false;
        self.record(stamp, time, offset);
        Ok((time, repair))
    }

    fn clock(&self, track: TrackId) -> Option<&TrackClock> {
        self.clocks.iter().find(|clock| clock.track == track)
    }

    fn end(&self) -> Nanos {
        self.clocks
            .iter()
            .map(TrackClock::end)
            .max()
            .unwrap_or(self.reached)
    }

    /// Converts a wrapping 32-bit timestamp to the time nearest to the latest frame.
    #[inline]
    fn unwrap(&self, timestamp: u32, offset: Nanos) -> Nanos {
        let present = self.reached.millis();
        let step = (i64::from(timestamp) + offset.millis() - present) as i32;
        Nanos::from_millis(present + i64::from(step))
    }

    /// Returns a frame's time and its track's offset, assuming that no new jump has happened.
    #[inline(always)]
    fn follow(&self, stamp: FrameStamp) -> (Nanos, Nanos) {
        let newest = (self.unwrap(stamp.timestamp, self.offset), self.offset);
        let Some(clock) = self
            .clock(stamp.track)
            .filter(|clock| clock.offset != self.offset)
        else {
            return newest;
        };
        let own = self.unwrap(stamp.timestamp, clock.offset);
        let carries_on = (clock.last..=clock.last + STRIDE).contains(&own);
        if carries_on || own.distance(self.reached) <= newest.0.distance(self.reached) {
            (own, clock.offset)
        } else {
            newest
        }
    }

    fn jumps_back(&self, track: TrackId, time: Nanos) -> bool {
        let jump = if self.joined { TICK } else { JUMP };
        self.clock(track)
            .is_some_and(|clock| time <= clock.last - jump)
    }

    /// Tells whether a frame is far ahead of all tracks and of its own track's usual step. A slide
    /// show always has long steps, so it does not count.
    fn leaps(&self, track: TrackId, time: Nanos) -> bool {
        time >= self.reached + JUMP
            && self
                .clock(track)
                .is_some_and(|clock| time - clock.last > clock.step.times(4))
    }

    #[inline(always)]
    fn is_suspect(&self, track: TrackId, time: Nanos) -> bool {
        // A track that was silent may be the first to show that the clock has restarted.
        let reappears_behind = || {
            time <= self.reached - JUMP
                && self
                    .clock(track)
                    .is_none_or(|clock| time > clock.last + STRIDE)
        };
        !self.clocks.is_empty()
            && (self.joined
                || self.jumps_back(track, time)
                || self.leaps(track, time)
                || reappears_behind())
    }

    /// Lists the suspect frame and the frames after it, with their times before any repair.
    fn witnesses(
        &self,
        suspect: FrameStamp,
        time: Nanos,
        ahead: impl Lookahead,
    ) -> Result<Vec<(FrameStamp, Nanos)>, Need> {
        let mut witnesses = vec![(suspect, time)];
        let hole = !self.joined && time > self.reached;
        for stamp in ahead.take(*WITNESSES.end()) {
            let stamp = stamp?;
            witnesses.push((stamp, self.follow(stamp).0));
            let heard = |clock: &TrackClock| {
                witnesses[1..]
                    .iter()
                    .any(|(stamp, _)| stamp.track == clock.track)
            };
            let enough = if hole {
                stamp.track == suspect.track
            } else {
                witnesses.len() > *WITNESSES.start() && self.clocks.iter().all(heard)
            };
            if enough {
                break;
            }
        }
        Ok(witnesses)
    }

    /// Returns a replacement time for a stray frame, whose track returns to its earlier times.
    fn stray(&self, witnesses: &[(FrameStamp, Nanos)], time: Nanos) -> Option<Nanos> {
        if self.joined {
            return None;
        }
        let clock = self.clock(witnesses[0].0.track)?;
        let back = self.jumps_back(clock.track, time);
        let own = || {
            witnesses
                .iter()
                .filter(|(stamp, _)| stamp.track == clock.track)
                .map(|&(_, time)| time)
        };
        let comes_back = own().zip(own().skip(1)).find(|&(before, after)| {
            let jump = if back { after - before } else { before - after };
            jump >= STRIDE && after > clock.last && after < self.reached + JUMP
        });
        let others_carry_on = || {
            witnesses[1..].iter().all(|&(stamp, time)| {
                stamp.track != clock.track && !self.jumps_back(stamp.track, time)
            })
        };
        match comes_back {
            Some((_, after)) => Some(clock.end().min(after - TICK)),
            // Some recorders stamp their last tag 0.
            None => (back && others_carry_on()).then(|| clock.end()),
        }
    }

    /// Returns what to add to `offset`, if the clock has restarted.
    fn restart(
        &self,
        witnesses: &[(FrameStamp, Nanos)],
        time: Nanos,
        offset: Nanos,
    ) -> Option<Nanos> {
        let any_back = witnesses
            .iter()
            .any(|&(stamp, time)| self.jumps_back(stamp.track, time));
        let restarts = if self.joined {
            any_back || time.distance(self.reached) > STRIDE
        } else {
            any_back && time < self.reached
        };
        if !restarts {
            return None;
        }
        if !self.joined && (time + SHORT_PERIOD).distance(self.reached) < JUMP.times(5) {
            return Some(SHORT_PERIOD);
        }
        // Choose the smallest shift that puts each frame of the new clock after all earlier frames.
        let end = self.end();
        let shifts = witnesses.iter().filter_map(|&(stamp, _)| {
            let at = self.unwrap(stamp.timestamp, offset);
            let shown = self
                .clock(stamp.track)
                .map_or(end, |clock| clock.latest_pts + (clock.end() - clock.last));
            let on_new_clock = at.distance(time)
                < if self.joined {
                    JUMP
                } else {
                    at.distance(self.reached).min(JUMP)
                };
            on_new_clock.then(|| (end - at).max(shown - (at + stamp.composition)))
        });
        shifts.max()
    }

    #[inline(always)]
    fn record(&mut self, stamp: FrameStamp, time: Nanos, offset: Nanos) {
        let pts = time + stamp.composition;
        self.reached = if self.clocks.is_empty() {
            time
        } else {
            self.reached.max(time)
        };
        match self
            .clocks
            .iter_mut()
            .find(|clock| clock.track == stamp.track)
        {
            Some(clock) => {
                if time > clock.last {
                    clock.step = time - clock.last;
                }
                clock.offset = offset;
                clock.last = time;
                clock.latest_pts = clock.latest_pts.max(pts);
            }
            None => self.clocks.push(TrackClock {
                track: stamp.track,
                offset,
                last: time,
                step: Nanos::ZERO,
                latest_pts: pts,
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::media::TrackKind;

    /// Places frames written as `v0 a23 | v0`, where `|` is a file header.
    fn placed(frames: &str) -> String {
        let stamp = |word: &str| FrameStamp {
            track: TrackId {
                media: if word.starts_with('v') {
                    TrackKind::Video
                } else {
                    TrackKind::Audio
                },
                number: 0,
            },
            timestamp: word[1..].parse::<i64>().unwrap() as u32,
            composition: Nanos::ZERO,
        };
        let mut timeline = Timeline::default();
        let mut result = Vec::new();
        for file in frames.split('|') {
            timeline.handle_file_header();
            let words: Vec<_> = file.split_whitespace().collect();
            for (n, word) in words.iter().enumerate() {
                let ahead = words[n + 1..].iter().map(|word| Ok(stamp(word)));
                let (time, _) = timeline.handle_frame(stamp(word), || ahead).unwrap();
                result.push(format!("{}{}", &word[..1], time.millis()));
            }
        }
        result.join(" ")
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
    fn holes_small_steps_back_and_bad_interleaving_are_kept() {
        for frames in [
            "v0 a0 v40 v3600000 a20 a3601000 v3600040",
            "v5000 v4000 v4040",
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
}
