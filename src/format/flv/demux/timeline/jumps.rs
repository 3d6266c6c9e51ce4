// SPDX-License-Identifier: MPL-2.0

//! Classifies a suspect frame from the frames that follow it: a stray timestamp, a restart of the
//! clock, a hole to close, or nothing to repair.

use super::{FrameStamp, JITTER, JUMP, STRIDE, TICK, TimeRepair, Timeline, TrackTimes};
use crate::format::flv::packet::TrackId;
use crate::format::media::TrackKind;
use crate::format::media::input_window::Need;
use crate::format::media::time::Nanos;

/// The most frames that are read after a suspect.
const MAX_WITNESSES: usize = 128;
/// The least frames that are read after a step back of `JUMP` or more, and after a smaller one.
const MIN_WITNESSES: usize = 4;
const MIN_WITNESSES_OF_SMALL_STEP: usize = 8;
/// A track that gets this far past the suspect's jump without one of its own has not jumped.
const GRACE: Nanos = Nanos::from_millis(500);
/// A track that is this far behind the others has ended, and is not waited for.
const MAX_LAG: Nanos = Nanos::from_seconds(10);
/// The least step back that restarts the clock if audio is the only track to show it.
const LONE_AUDIO_STEP: Nanos = Nanos::from_millis(500);
/// Where the clock of a writer that keeps only 24 bits wraps.
const SHORT_PERIOD: Nanos = Nanos::from_millis(1 << 24);

/// A frame with its time before any repair.
#[derive(Debug, Clone, Copy)]
struct Witness {
    stamp: FrameStamp,
    time: Nanos,
}

/// What another track does where the suspect's track steps back.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Vote {
    /// It steps back too, at the witness with this index.
    StepsBack(usize),
    /// Its witnesses so far carry on. With `true`, they have done so for long enough to be sure.
    CarriesOn(bool),
    /// Its frames are too far apart to show a step of this size.
    TooSparse,
    /// It has no frame among the witnesses.
    Unheard,
}

/// A suspect and the frames after it.
struct Evidence<'a> {
    timeline: &'a Timeline,
    /// The first is the suspect.
    witnesses: Vec<Witness>,
    /// The suspect's clock, if its track has had a frame.
    clock: Option<&'a TrackTimes>,
    /// How far the suspect is behind its track's last frame. If it is not, how far it is behind
    /// the latest frame of all. It is negative for a suspect that is ahead of all frames.
    step: Nanos,
}

/// A decision to move the suspect and the frames after it.
struct Shift {
    amount: Nanos,
    /// The other tracks that take the new offset with their next frame.
    followers: Vec<TrackId>,
    repair: TimeRepair,
}

impl Timeline {
    /// Returns a suspect's DTS, and the repair that gave it. `ahead` lists the frames after it, up
    /// to the next file header. Nothing changes if it needs more input.
    #[cold]
    pub fn handle_suspect(
        &mut self,
        stamp: FrameStamp,
        ahead: impl Iterator<Item = Result<FrameStamp, Need>>,
    ) -> Result<(Nanos, Option<TimeRepair>), Need> {
        let (mut time, mut offset) = self.follow(stamp);
        let evidence = Evidence::gather(self, Witness { stamp, time }, ahead)?;
        let mut repair = None;
        if let Some(due) = evidence.stray() {
            time = due;
            repair = Some(TimeRepair::Stray);
        } else if let Some(shift) = evidence
            .restart(offset)
            .or_else(|| evidence.closed_hole(offset))
        {
            time = time + shift.amount;
            offset = offset + shift.amount;
            repair = Some(shift.repair);
            self.offset = offset;
            for clock in &mut self.clocks {
                clock.kept_step = Nanos::ZERO;
                if shift.followers.contains(&clock.track) {
                    clock.offset = match shift.repair {
                        TimeRepair::Gap(_) => clock.offset + shift.amount,
                        TimeRepair::Restart | TimeRepair::Stray => offset,
                    };
                }
            }
        } else if let Some(clock) = self
            .clocks
            .iter_mut()
            .find(|clock| clock.track == stamp.track && time < clock.last)
        {
            clock.kept_step = clock.last - time;
        }
        self.joined = false;
        self.record(stamp, time, offset);
        Ok((time, repair))
    }
}

impl<'a> Evidence<'a> {
    fn gather(
        timeline: &'a Timeline,
        suspect: Witness,
        ahead: impl Iterator<Item = Result<FrameStamp, Need>>,
    ) -> Result<Self, Need> {
        let clock = timeline.clock(suspect.stamp.track);
        let from = clock
            .map(|clock| clock.last)
            .filter(|&last| last > suspect.time);
        let step = from.unwrap_or(timeline.reached) - suspect.time;
        let mut evidence = Self {
            timeline,
            witnesses: vec![suspect],
            clock,
            step,
        };
        for stamp in ahead.take(MAX_WITNESSES) {
            let stamp = stamp?;
            let time = timeline.follow(stamp).0;
            // A second step back is a matter for another decision.
            if step > Nanos::ZERO
                && stamp.track == suspect.stamp.track
                && time <= suspect.time - JITTER
            {
                break;
            }
            evidence.witnesses.push(Witness { stamp, time });
            if evidence.is_enough() {
                break;
            }
        }
        Ok(evidence)
    }

    fn is_enough(&self) -> bool {
        let count = self.witnesses.len() - 1;
        let own_count = self.times(self.suspect().stamp.track).count() - 1;
        let is_heard = |clock: &TrackTimes| self.times(clock.track).next().is_some();
        if own_count == 0 {
            false
        } else if self.timeline.joined {
            count >= MIN_WITNESSES && self.others().all(is_heard)
        } else if self.step <= Nanos::ZERO {
            self.hole_end()
                .is_none_or(|end| self.others().all(is_heard) && self.all_cross(end))
        } else {
            let is_long_enough = if self.step >= JUMP {
                count >= MIN_WITNESSES
            } else {
                own_count >= MIN_WITNESSES_OF_SMALL_STEP
            };
            let is_decided =
                |clock| !matches!(self.vote(clock), Vote::Unheard | Vote::CarriesOn(false));
            is_long_enough && self.others().all(is_decided)
        }
    }

    fn suspect(&self) -> Witness {
        self.witnesses[0]
    }

    /// Lists the index and time of each of a track's witnesses.
    fn times(&self, track: TrackId) -> impl Iterator<Item = (usize, Nanos)> {
        let all = self.witnesses.iter().enumerate();
        all.filter(move |(_, witness)| witness.stamp.track == track)
            .map(|(index, witness)| (index, witness.time))
    }

    /// Lists the other tracks that have not ended.
    fn others(&self) -> impl Iterator<Item = &'a TrackTimes> {
        let timeline = self.timeline;
        let track = self.suspect().stamp.track;
        timeline
            .clocks
            .iter()
            .filter(move |clock| clock.track != track && timeline.reached - clock.last < MAX_LAG)
    }

    fn is_similar_step(&self, step: Nanos) -> bool {
        step.distance(self.step).times(2) <= self.step
    }

    fn vote(&self, clock: &TrackTimes) -> Vote {
        let mut vote = Vote::Unheard;
        let mut last = clock.last;
        for (index, time) in self.times(clock.track) {
            // Tracks whose clock is set back make the same step. Those that restart land together.
            let lands_together = time.distance(self.suspect().time).times(2) <= self.step;
            if time < last
                && (lands_together
                    || self.is_similar_step(last - time)
                    || self.is_similar_step(last + clock.step - time))
            {
                return Vote::StepsBack(index);
            }
            last = time;
            vote = if clock.step.min(STRIDE) >= self.step {
                Vote::TooSparse
            } else {
                Vote::CarriesOn(time > self.timeline.reached + GRACE)
            };
        }
        vote
    }

    /// Returns the time at which the suspect's track jumps back to where it was, if it does.
    fn return_time(&self) -> Option<Nanos> {
        let clock = self.clock?;
        let times = || self.times(clock.track).map(|(_, time)| time);
        let returns = |&(before, after): &(Nanos, Nanos)| {
            let is_jump = if self.step > Nanos::ZERO {
                (after - before - clock.step.min(STRIDE)).times(2) >= self.step.min(JUMP)
            } else {
                before - after >= STRIDE
            };
            is_jump && after > clock.last && after < self.timeline.reached + JUMP
        };
        times()
            .zip(times().skip(1))
            .find(returns)
            .map(|(_, after)| after)
    }

    /// Returns a replacement time for a suspect that is `JUMP` or more out of line, if its track
    /// does not stay there.
    fn stray(&self) -> Option<Nanos> {
        let clock = self.clock?;
        let time = self.suspect().time;
        let is_behind = clock.last - time >= JUMP;
        if self.timeline.joined || !is_behind && time - self.timeline.reached < JUMP {
            return None;
        }
        if let Some(after) = self.return_time() {
            return Some(clock.end().min(after - TICK));
        }
        // Some recorders stamp their last tag 0.
        let is_last = self.times(clock.track).count() == 1;
        let is_alone = !self.timeline.clocks.iter().any(|other| {
            other.track != clock.track && matches!(self.vote(other), Vote::StepsBack(_))
        });
        (is_behind && is_last && is_alone).then(|| clock.end())
    }

    /// Decides whether the clock has restarted. `offset` is the suspect's.
    fn restart(&self, offset: Nanos) -> Option<Shift> {
        let timeline = self.timeline;
        let Witness { stamp, time } = self.suspect();
        let shift = |amount, followers| Shift {
            amount,
            followers,
            repair: TimeRepair::Restart,
        };
        let at = |witness: &Witness| timeline.unwrap(witness.stamp.timestamp, offset);
        if timeline.joined {
            let overlaps = |witness: &Witness| {
                timeline
                    .clock(witness.stamp.track)
                    .is_some_and(|clock| witness.time < clock.last)
            };
            let moved = self
                .witnesses
                .iter()
                .filter(|witness| at(witness).distance(time) < JUMP);
            let amount =
                timeline.least_shift(moved.map(|witness| (witness.stamp, at(witness))), false);
            let restarts =
                self.witnesses.iter().any(overlaps) || time.distance(timeline.reached) > STRIDE;
            return restarts.then(|| shift(amount, timeline.tracks().collect()));
        }
        let others = timeline
            .clocks
            .iter()
            .filter(|clock| clock.track != stamp.track);
        let votes: Vec<_> = others.map(|clock| (clock, self.vote(clock))).collect();
        if self.step <= Nanos::ZERO || !self.is_restart(&votes) {
            return None;
        }
        if (time + SHORT_PERIOD).distance(timeline.reached) < JUMP.times(5) {
            return Some(shift(SHORT_PERIOD, Vec::new()));
        }

        // Frames that still have the old clock come before the restart.
        let mut before = timeline.clone();
        let mut moved = Vec::new();
        for (index, witness) in self.witnesses.iter().enumerate() {
            let vote = votes
                .iter()
                .find(|(clock, _)| clock.track == witness.stamp.track);
            match vote.map(|&(_, vote)| vote) {
                Some(Vote::StepsBack(first)) if index < first => {
                    before.record(witness.stamp, witness.time, offset)
                }
                Some(Vote::CarriesOn(_)) => {}
                _ if at(witness).distance(time) < JUMP => moved.push((witness.stamp, at(witness))),
                _ => {}
            }
        }
        let follows_at_once = |&&(clock, vote): &&(&TrackTimes, Vote)| match vote {
            Vote::StepsBack(first) => self
                .times(clock.track)
                .next()
                .is_some_and(|(index, _)| index == first),
            // Its own step was too small to be a restart without this one.
            Vote::CarriesOn(_) => self.is_similar_step(clock.kept_step),
            Vote::TooSparse => true,
            Vote::Unheard => false,
        };
        let followers = votes
            .iter()
            .filter(follows_at_once)
            .map(|(clock, _)| clock.track);
        // If one broadcast's clock was set back, each track continues from its own end.
        let is_same_broadcast = self.clock.is_some_and(|clock| !clock.after_headers)
            && self
                .others()
                .all(|clock| matches!(self.vote(clock), Vote::StepsBack(_) | Vote::TooSparse));
        let amount = before.least_shift(moved.into_iter(), is_same_broadcast);
        (amount > Nanos::ZERO).then(|| shift(amount, followers.collect()))
    }

    /// Weighs the evidence for a restart, given a suspect that is behind.
    fn is_restart(&self, votes: &[(&TrackTimes, Vote)]) -> bool {
        let agrees = votes
            .iter()
            .any(|(_, vote)| matches!(vote, Vote::StepsBack(_)));
        let objects = votes
            .iter()
            .any(|(_, vote)| matches!(vote, Vote::CarriesOn(_)));
        match self.clock.filter(|clock| self.suspect().time < clock.last) {
            // The suspect's track is new or was silent, so only the others can tell.
            None => agrees && (self.step >= JUMP || !objects),
            Some(_) if self.step >= JUMP => true,
            // Moving one track by a small step would put it out of sync.
            Some(_) if objects || self.return_time().is_some() => false,
            // Audio timestamps may overlap through jitter, but pictures would be hidden.
            Some(clock) => {
                agrees
                    || clock.after_headers
                    || clock.track.media == TrackKind::Video
                    || self.step >= LONE_AUDIO_STEP
            }
        }
    }

    /// Estimates the duration of a track's frames, from its last step or else its next.
    fn frame_len(&self, track: TrackId) -> Nanos {
        let last_step = self
            .timeline
            .clock(track)
            .map(|clock| clock.step)
            .filter(|&step| step > Nanos::ZERO);
        let mut times = self.times(track).map(|(_, time)| time);
        let next_step = || {
            times
                .next()
                .zip(times.next())
                .map(|(first, second)| second - first)
        };
        last_step
            .or_else(next_step)
            .unwrap_or_default()
            .clamp(TICK, STRIDE)
    }

    /// Finds a hole in all tracks, longer than `max_gap` and than one frame, that ends no later
    /// than the suspect. Returns the time of the first frame after it.
    fn hole_end(&self) -> Option<Nanos> {
        let timeline = self.timeline;
        if self.suspect().time - timeline.end() <= timeline.max_gap {
            return None;
        }
        let ends = timeline
            .clocks
            .iter()
            .map(|clock| clock.last + self.frame_len(clock.track));
        let mut end = ends.max()?;
        let mut in_order = self.witnesses.clone();
        in_order.retain(|witness| witness.time <= self.suspect().time);
        in_order.sort_by_key(|witness| witness.time);
        for Witness { stamp, time } in in_order {
            let frame_len = self.frame_len(stamp.track);
            if time - end > timeline.max_gap.max(frame_len) {
                return Some(time);
            }
            end = end.max(time + frame_len);
        }
        None
    }

    /// Tells whether every track among the witnesses has got to `time`. One that has not may yet
    /// fill the hole before it.
    fn all_cross(&self, time: Nanos) -> bool {
        let last_time = |clock: &TrackTimes| self.times(clock.track).last();
        self.timeline
            .clocks
            .iter()
            .filter_map(last_time)
            .all(|(_, last)| last >= time)
    }

    /// Decides whether to close a hole. `offset` is the suspect's.
    fn closed_hole(&self, offset: Nanos) -> Option<Shift> {
        let hole_end = self.hole_end().filter(|&end| self.all_cross(end))?;
        let mut before = self.timeline.clone();
        for clock in &mut before.clocks {
            clock.step = self.frame_len(clock.track);
        }
        let (earlier, later): (Vec<&Witness>, Vec<_>) = self
            .witnesses
            .iter()
            .partition(|witness| witness.time < hole_end);
        for witness in &earlier {
            before.record(witness.stamp, witness.time, offset);
        }
        let has = |witnesses: &[&Witness], track| {
            witnesses.iter().any(|witness| witness.stamp.track == track)
        };
        let all_resume = self.others().all(|clock| has(&later, clock.track));
        let amount = before.least_shift(
            later.iter().map(|witness| (witness.stamp, witness.time)),
            all_resume,
        );
        (amount < Nanos::ZERO).then(|| Shift {
            amount,
            followers: self
                .timeline
                .tracks()
                .filter(|&track| !has(&earlier, track))
                .collect(),
            repair: TimeRepair::Gap(Nanos::ZERO - amount),
        })
    }
}

impl Timeline {
    /// Returns the least shift that puts `frames`, given with their DTS, after the frames so far.
    /// With `per_track`, a frame need only follow those of its own track.
    fn least_shift(
        &self,
        frames: impl Iterator<Item = (FrameStamp, Nanos)>,
        per_track: bool,
    ) -> Nanos {
        let end = self.end();
        let shift = |(stamp, dts): (FrameStamp, Nanos)| {
            let clock = self.clock(stamp.track);
            let own_end = clock
                .filter(|clock| per_track && end - clock.last < MAX_LAG)
                .map(TrackTimes::end);
            let shown_end =
                clock.map_or(end, |clock| clock.latest_pts + (clock.end() - clock.last));
            (own_end.unwrap_or(end) - dts).max(shown_end - (dts + stamp.composition))
        };
        frames.map(shift).max().unwrap_or_default()
    }
}
