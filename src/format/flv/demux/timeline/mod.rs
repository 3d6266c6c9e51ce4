// SPDX-License-Identifier: MPL-2.0

//! One timeline for all tracks, across restarts, joined files, rollovers and stray timestamps.
//!
//! Each track adds an offset to its timestamps. A frame that is out of line is a *suspect*, and
//! `jumps` classifies it from the frames that follow. If the clock has restarted, one new offset is
//! chosen for all tracks, and each takes it up when its own timestamps jump, so they stay in sync.
//! Forward jumps are real holes, and are kept unless `max_gap` says otherwise.

mod jumps;
#[cfg(test)]
mod tests;

use crate::format::flv::packet::TrackId;
use crate::format::media::time::Nanos;

/// A step of this size is a jump even if only one track makes it, as in `flvdemux`.
const JUMP: Nanos = Nanos::from_seconds(2);
/// A smaller step back is jitter, unless new headers precede it.
const JITTER: Nanos = Nanos::from_millis(100);
/// The longest step that is still one frame to the next.
const STRIDE: Nanos = Nanos::from_seconds(1);
const TICK: Nanos = Nanos::from_millis(1);

/// The track and times of a coded frame, as its tag stores them.
#[derive(Debug, Clone, Copy)]
pub(super) struct FrameStamp {
    pub track: TrackId,
    pub timestamp: u32,
    pub composition: Nanos,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TimeRepair {
    Restart,
    Stray,
    /// A hole of this length was closed.
    Gap(Nanos),
}

#[derive(Debug, Clone, Copy)]
struct TrackTimes {
    track: TrackId,
    offset: Nanos,
    /// The DTS of the last frame.
    last: Nanos,
    /// The last step forward, or zero.
    step: Nanos,
    latest_pts: Nanos,
    /// The highest DTS so far, and the highest before that. Writers that stamp B-frames with their
    /// PTS step back between the two, which overlaps no frame.
    highest: [Nanos; 2],
    /// Metadata or a sequence header has come since the last frame.
    after_headers: bool,
    /// The size of the last step back that was left as it is.
    kept_step: Nanos,
}

impl TrackTimes {
    /// Returns the time at which the next frame is due.
    fn end(&self) -> Nanos {
        self.last + self.step.clamp(TICK, STRIDE)
    }
}

/// For each coded frame, call [`handle_frame`](Self::handle_frame). If that finds the frame
/// suspect, call [`handle_suspect`](Self::handle_suspect), again after each `Err(Need)`. The other
/// `handle_*` methods may come between frames.
#[derive(Debug, Clone)]
pub(super) struct Timeline {
    clocks: Vec<TrackTimes>,
    /// The offset that was chosen last.
    offset: Nanos,
    /// The latest DTS so far, or where the first is expected.
    reached: Nanos,
    /// A file header has come since the last frame.
    joined: bool,
    /// A longer hole in all tracks is closed.
    max_gap: Nanos,
}

impl Timeline {
    pub fn new(max_gap: Option<Nanos>) -> Self {
        Self {
            clocks: Vec::new(),
            offset: Nanos::ZERO,
            reached: Nanos::ZERO,
            joined: false,
            max_gap: max_gap.unwrap_or(Nanos::MAX),
        }
    }

    pub fn reached(&self) -> Option<Nanos> {
        (!self.clocks.is_empty()).then_some(self.reached)
    }

    /// Returns the offset from the stream's timestamps to the timeline.
    pub fn offset(&self) -> Nanos {
        self.offset
    }

    /// Lists the tracks that have had a frame.
    pub fn tracks(&self) -> impl Iterator<Item = TrackId> {
        self.clocks.iter().map(|clock| clock.track)
    }

    /// Returns the DTS of a track's last frame, and the time until its next is due.
    pub fn last_frame(&self, track: TrackId) -> Option<(Nanos, Nanos)> {
        self.clock(track)
            .map(|clock| (clock.last, clock.end() - clock.last))
    }

    /// Tells whether a frame follows a file header, or is no later than its track's last.
    pub fn is_interrupted(&self, stamp: FrameStamp) -> bool {
        self.joined
            || self
                .clock(stamp.track)
                .is_some_and(|clock| self.follow(stamp).0 <= clock.last)
    }

    /// Forgets the frames so far, adds `lift` to the offset, and expects the next frame near `time`.
    pub fn handle_start_time(&mut self, time: Nanos, lift: Nanos) {
        self.clocks.clear();
        self.offset = self.offset + lift;
        self.reached = time;
        self.joined = false;
    }

    pub fn handle_file_header(&mut self) {
        self.joined = !self.clocks.is_empty();
    }

    /// Notes metadata or a sequence header, with which a new broadcast begins.
    pub fn handle_headers(&mut self) {
        self.clocks
            .iter_mut()
            .for_each(|clock| clock.after_headers = true);
    }

    /// Prepares for the first new frame after repeated ones were dropped. `offset` mapped those
    /// onto their originals, and is taken up if it also fits the new frame best.
    pub fn handle_end_of_repeat(&mut self, stamp: FrameStamp, offset: Nanos) {
        let due = self
            .clock(stamp.track)
            .map_or(self.reached, TrackTimes::end);
        let (current_time, current) = self.follow(stamp);
        let distance = self.unwrap(stamp.timestamp, offset).distance(due);
        if distance > current_time.distance(due) {
            return;
        }
        self.joined &= distance > STRIDE;
        self.offset = self.offset + (offset - current);
        for clock in &mut self.clocks {
            clock.offset = clock.offset + (offset - current);
        }
    }

    /// Returns a frame's DTS. For a suspect it returns `None`, and changes nothing.
    #[inline(always)]
    pub fn handle_frame(&mut self, stamp: FrameStamp) -> Option<Nanos> {
        let (time, offset) = self.follow(stamp);
        let usual_step = STRIDE.min(self.max_gap);
        let is_usual = |clock: &TrackTimes| time >= clock.last && time <= clock.last + usual_step;
        if (self.joined || !self.clock(stamp.track).is_some_and(is_usual))
            && self.is_suspect(stamp.track, time)
        {
            return None;
        }
        self.record(stamp, time, offset);
        Some(time)
    }

    /// Returns the time of a script tag. Script tags do not move the timeline.
    pub fn script_time(&self, timestamp: u32) -> Nanos {
        let time = self.unwrap(timestamp, self.offset);
        if self.joined {
            self.end()
        } else if self.clocks.is_empty() || time <= self.reached - JUMP {
            time.max(self.reached)
        } else if time - self.end() > self.max_gap {
            // The next frame will close this hole.
            self.end()
        } else {
            time
        }
    }

    /// Converts a wrapping 32-bit timestamp to the time nearest to the latest frame.
    #[inline]
    pub fn unwrap(&self, timestamp: u32, offset: Nanos) -> Nanos {
        let present = self.reached.millis();
        let step = (i64::from(timestamp) + offset.millis() - present) as i32;
        Nanos::from_millis(present + i64::from(step))
    }

    /// Returns a frame's time and its track's offset, assuming that no new jump has happened.
    #[inline(always)]
    pub fn follow(&self, stamp: FrameStamp) -> (Nanos, Nanos) {
        let newest = self.unwrap(stamp.timestamp, self.offset);
        match self.clock(stamp.track) {
            Some(clock) if clock.offset != self.offset => {
                let own = self.unwrap(stamp.timestamp, clock.offset);
                let is_due = |time: Nanos| time.distance(clock.end()) <= STRIDE;
                let due = if is_due(own) || is_due(newest) {
                    clock.end()
                } else {
                    self.reached
                };
                if own.distance(due) <= newest.distance(due) {
                    (own, clock.offset)
                } else {
                    (newest, self.offset)
                }
            }
            _ => (newest, self.offset),
        }
    }

    #[inline]
    fn clock(&self, track: TrackId) -> Option<&TrackTimes> {
        self.clocks.iter().find(|clock| clock.track == track)
    }

    fn end(&self) -> Nanos {
        self.clocks
            .iter()
            .map(TrackTimes::end)
            .max()
            .unwrap_or(self.reached)
    }

    #[cold]
    fn is_suspect(&self, track: TrackId, time: Nanos) -> bool {
        if self.clocks.is_empty() {
            return false;
        }
        let clock = self.clock(track);
        let steps_back = |clock: &TrackTimes| {
            let step = clock.last - time;
            let overlaps = step > Nanos::ZERO && time <= clock.highest[1];
            step >= JUMP || overlaps && (step >= JITTER || clock.after_headers)
        };
        // A slide show always has long steps, so it does not count.
        let leaps = |clock: &TrackTimes| {
            time >= self.reached + JUMP && time - clock.last > clock.step.times(4)
        };
        // A new or silent track may be the first to show that the clock has restarted.
        let after_headers = self.clocks.iter().all(|clock| clock.after_headers);
        let reappears_behind = self.reached - time >= if after_headers { JITTER } else { JUMP }
            && clock.is_none_or(|clock| time > clock.last + STRIDE);
        self.joined
            || reappears_behind
            || clock.is_some_and(|clock| steps_back(clock) || leaps(clock))
            || time - self.end() > self.max_gap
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
                if time > clock.highest[0] {
                    clock.highest = [time, clock.highest[0]];
                }
                clock.offset = offset;
                clock.last = time;
                clock.latest_pts = clock.latest_pts.max(pts);
                clock.after_headers = false;
            }
            None => self.clocks.push(TrackTimes {
                track: stamp.track,
                offset,
                last: time,
                step: Nanos::ZERO,
                latest_pts: pts,
                highest: [time; 2],
                after_headers: false,
                kept_step: Nanos::ZERO,
            }),
        }
    }
}
