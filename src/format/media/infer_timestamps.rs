// SPDX-License-Identifier: MPL-2.0

//! Infers the missing timestamps that can only be found by looking at later frames.
//!
//! Those are the PTS of a stream's first frame, the PTS of a reordered frame (the gap among its
//! neighbours' PTS), and the DTS of reordered video, which Matroska does not store. The muxer's
//! track clock fills in any other missing timestamp.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::format::media::Frame;
use crate::format::media::time::Nanos;

/// How many frames on either side are consulted. H.264 reorders by at most 16.
const REACH: usize = 20;

/// Infers the timestamps of one stream.
///
/// The order of calls: [`detect_reordering`](Self::detect_reordering) first, if at all, then
/// [`handle_frame`](Self::handle_frame) for each frame. Whenever that keeps the frame, drain
/// [`poll_frame`](Self::poll_frame). At the end of the stream, drain it with `at_once`.
#[derive(Debug, Default)]
pub(crate) struct TimestampInferrer {
    /// The PTS of the latest frames that were output.
    recent: VecDeque<Nanos>,
    last_dts: Option<Nanos>,
    /// A frame without a PTS, and those after it.
    held: VecDeque<Frame>,
    /// The first frames are being buffered to see how far they are reordered.
    measuring: bool,
    /// The DTS to give to the next frames: the sorted PTS, delayed by the depth of reordering.
    schedule: BinaryHeap<Reverse<Nanos>>,
}

/// Gives the median distance between sorted times.
fn median_step(times: &[Nanos]) -> Option<Nanos> {
    let mut steps: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort();
    steps.get(steps.len() / 2).copied()
}

impl TimestampInferrer {
    /// Buffers the first frames to detect B-frame reordering, and generates DTS if there is any.
    /// Has no effect once a frame has been output.
    pub fn detect_reordering(&mut self) {
        self.measuring = self.recent.is_empty();
    }

    /// Gives the frame straight back, which is the usual case, or else buffers it.
    #[inline]
    pub fn handle_frame(&mut self, frame: Frame) -> Option<Frame> {
        if frame.pts.is_some() && self.held.is_empty() && !self.measuring {
            return Some(self.output(frame));
        }
        self.held.push_back(frame);
        None
    }

    /// Does as [`handle_frame`](Self::handle_frame) for frames that would all come straight back
    /// unchanged, and returns true. For any others it does nothing.
    pub fn handle_timed_frames(&mut self, frames: &[Frame]) -> bool {
        let is_timed = |frame: &Frame| frame.pts.is_some() && frame.dts.is_some();
        let is_idle = self.held.is_empty() && !self.measuring && self.schedule.is_empty();
        if !is_idle || !frames.iter().all(is_timed) {
            return false;
        }
        for frame in &frames[frames.len().saturating_sub(REACH)..] {
            self.remember(frame);
        }
        true
    }

    /// Gives the next buffered frame, once enough frames follow it or else `at_once`.
    pub fn poll_frame(&mut self, at_once: bool) -> Option<Frame> {
        let is_due = at_once || self.held.len() > REACH;
        if !is_due && (self.measuring || self.held.front()?.pts.is_none()) {
            return None;
        }
        if std::mem::take(&mut self.measuring) {
            self.start_schedule();
        }
        let mut frame = self.held.pop_front()?;
        if frame.pts.is_none()
            && let Some((pts, dts)) = self.infer(frame.dts)
        {
            frame.pts = Some(pts);
            frame.dts = dts;
            frame.inferred = true;
        }
        Some(self.output(frame))
    }

    /// Measures by how many frames the buffered ones are reordered, and schedules that many DTS
    /// ahead of the first PTS.
    fn start_schedule(&mut self) {
        let mut times: Vec<_> = self.held.iter().filter_map(|frame| frame.pts).collect();
        let overtaken = |index: usize| {
            times[..index]
                .iter()
                .filter(|&&time| time > times[index])
                .count()
        };
        let depth = (0..times.len()).map(overtaken).max().unwrap_or(0) as i64;
        times.sort();
        if let Some(step) = median_step(&times) {
            self.schedule = (1..=depth)
                .map(|lead| Reverse(times[0] - step.times(lead)))
                .collect();
        }
    }

    /// Gives the frame a DTS from the schedule if it needs one, and remembers its timestamps.
    fn output(&mut self, mut frame: Frame) -> Frame {
        if let Some(pts) = frame.pts
            && !self.schedule.is_empty()
        {
            self.schedule.push(Reverse(pts));
            let due = self.schedule.pop().map(|Reverse(time)| time);
            if frame.dts.is_none() && due > self.last_dts {
                frame.dts = due;
            }
        }
        self.remember(&frame);
        frame
    }

    fn remember(&mut self, frame: &Frame) {
        if self.recent.len() == REACH {
            self.recent.pop_front();
        }
        self.recent.extend(frame.pts);
        self.last_dts = frame.dts;
    }

    /// Infers the PTS and DTS of the frame that lies between the recent and the buffered ones.
    fn infer(&self, dts: Option<Nanos>) -> Option<(Nanos, Option<Nanos>)> {
        let later = self.held.iter().filter_map(|frame| frame.pts);
        let mut known: Vec<_> = self.recent.iter().copied().chain(later).collect();
        let reordered = !known.is_sorted();
        known.sort();
        let step = median_step(&known)?;

        if self.recent.is_empty() && (reordered || dts.is_none()) {
            let next = self.held.iter().position(|frame| frame.pts.is_some())?;
            let lead = step.times(next as i64 + 1);
            let dts = dts.or(self.held[next].dts.map(|dts| dts - lead));
            return Some((known[0] - lead, dts));
        }
        if !reordered {
            return None;
        }
        let dts = dts.or(self.last_dts.map(|last| last + step));
        let leaves_room =
            |pair: &&[Nanos]| (pair[1] - pair[0]).times(2) > step.times(3) && Some(pair[1]) > dts;
        let before = known.windows(2).find(leaves_room).map(|pair| pair[0]);
        let pts = before.or(known.last().copied())? + step;
        Some((pts.max(dts.unwrap_or(pts)), dts))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives the PTS and DTS of groups in a pyramid of B-frames.
    fn pyramid() -> Vec<(i64, i64)> {
        let order = (0..15).flat_map(|group| [4, 2, 1, 3].map(|place| group * 4 + place));
        let frames = std::iter::once(0).chain(order).zip(-2..);
        frames
            .map(|(shown, decoded)| (shown * 40, decoded * 40))
            .collect()
    }

    /// Gives the timestamps that come out after `lose` has removed some. It gets each frame's index.
    fn restored(
        mut inferrer: TimestampInferrer,
        times: &[(i64, i64)],
        lose: impl Fn(usize, &mut Frame),
    ) -> Vec<(i64, i64)> {
        let mut out = Vec::new();
        for (index, &(pts, dts)) in times.iter().enumerate() {
            let [pts, dts] = [pts, dts].map(|time| Some(Nanos::from_millis(time)));
            let mut frame = Frame {
                pts,
                dts,
                ..Frame::default()
            };
            lose(index, &mut frame);
            out.extend(inferrer.handle_frame(frame));
            out.extend(std::iter::from_fn(|| inferrer.poll_frame(false)));
        }
        out.extend(std::iter::from_fn(|| inferrer.poll_frame(true)));
        let millis = |time: Option<Nanos>| time.unwrap().millis();
        out.iter()
            .map(|frame| (millis(frame.pts), millis(frame.dts)))
            .collect()
    }

    fn with_one_lost(times: &[(i64, i64)], lost: usize, keeps_dts: bool) -> Vec<(i64, i64)> {
        restored(TimestampInferrer::default(), times, |index, frame| {
            if index == lost {
                frame.pts = None;
                frame.dts = if keeps_dts { frame.dts } else { None };
            }
        })
    }

    #[test]
    fn reordered_video_gets_decoding_times_at_its_frame_rate() {
        let mut inferrer = TimestampInferrer::default();
        inferrer.detect_reordering();
        assert_eq!(
            restored(inferrer, &pyramid(), |_, frame| frame.dts = None),
            pyramid()
        );
    }

    #[test]
    fn any_reordered_frame_gets_the_place_that_the_others_leave() {
        let times = pyramid();
        for lost in 0..times.len() {
            assert_eq!(with_one_lost(&times, lost, true), times, "frame {lost}");
            assert_eq!(with_one_lost(&times, lost, false), times, "frame {lost}");
        }
    }

    #[test]
    fn a_first_frame_goes_just_ahead_of_the_second() {
        let times = [0, 20, 40, 60].map(|time| (3_600_000 + time, 3_600_000 + time));
        assert_eq!(with_one_lost(&times, 0, false), times);
    }
}
