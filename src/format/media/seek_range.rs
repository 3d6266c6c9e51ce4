// SPDX-License-Identifier: MPL-2.0

//! Which frames belong to the range that a seek asked for.

use super::keyframe_search::{Landing, MAX_SKEW, REORDER};
use crate::format::flv::demux::event::TagFrame;
use crate::format::flv::packet::TrackId;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// Audio decoders need the frames just before the first that is heard.
const AUDIO_PREROLL: Nanos = Nanos::from_millis(80);
/// More pictures than any codec reorders.
const MAX_HELD: usize = 64;

/// What is wanted of a range.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Selection {
    pub stop: Option<Nanos>,
    /// Audio that starts ahead of the range is left out, so that adjacent ranges share no frame.
    pub disjoint: bool,
    /// Of video, only keyframes at least this far apart.
    pub keyframes_only: Option<Nanos>,
    pub no_audio: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    Drop,
    /// It is shown after the stop, and needed only if a later frame of its track passes.
    Hold,
    /// It goes out, after what its track holds.
    Pass,
}

#[derive(Debug)]
struct Lane {
    track: TrackId,
    /// Where its video starts; if unknown, at the next keyframe.
    entry: Option<u64>,
    last_keyframe: Option<Nanos>,
    held: usize,
    finished: bool,
}

#[derive(Debug)]
pub(crate) struct Gate {
    start: Nanos,
    selection: Selection,
    lanes: Vec<Lane>,
    reached: Nanos,
}

impl Gate {
    /// Admits everything.
    pub fn open() -> Self {
        Self {
            start: Nanos::MIN,
            selection: Selection::default(),
            lanes: Vec::new(),
            reached: Nanos::MIN,
        }
    }

    pub fn new(landing: &Landing, selection: Selection) -> Self {
        let mut gate = Self {
            start: landing.time,
            selection,
            ..Self::open()
        };
        for track in landing.demuxer.tracks() {
            gate.lane(track);
        }
        for &(track, offset) in &landing.entries {
            gate.lane(track).entry = Some(offset);
        }
        gate
    }

    fn lane(&mut self, track: TrackId) -> &mut Lane {
        let at = self
            .lanes
            .iter()
            .position(|lane| lane.track == track)
            .unwrap_or_else(|| {
                self.lanes.push(Lane {
                    track,
                    entry: None,
                    last_keyframe: None,
                    held: 0,
                    finished: false,
                });
                self.lanes.len() - 1
            });
        &mut self.lanes[at]
    }

    /// Whether an instant, such as a cue point's, lies in the range.
    pub fn contains(&self, time: Nanos) -> bool {
        time >= self.start && self.selection.stop.is_none_or(|stop| time < stop)
    }

    /// Whether nothing more can be admitted.
    pub fn is_closed(&self) -> bool {
        self.selection.stop.is_some_and(|stop| {
            self.reached > stop + MAX_SKEW
                || self.reached >= stop && self.lanes.iter().all(|lane| lane.finished)
        })
    }

    #[inline]
    pub fn admit(&mut self, frame: &TagFrame) -> Admission {
        if self.start == Nanos::MIN {
            return Admission::Pass;
        }
        self.reached = self.reached.max(frame.dts);
        let (start, selection) = (self.start, self.selection);
        let stop = selection.stop.unwrap_or(Nanos::MAX);
        let lane = self.lane(frame.track);
        lane.finished |= frame.dts >= stop + REORDER;
        if frame.track.media == TrackKind::Audio {
            let begun = if selection.disjoint {
                frame.pts >= start
            } else {
                frame.end() > start - AUDIO_PREROLL
            };
            return if begun && frame.pts < stop && !selection.no_audio {
                Admission::Pass
            } else {
                Admission::Drop
            };
        }
        if frame.keyframe && frame.pts >= start {
            lane.entry.get_or_insert(frame.offset);
        }
        if lane.finished || lane.entry.is_none_or(|entry| frame.offset < entry) {
            return Admission::Drop;
        }
        if let Some(interval) = selection.keyframes_only {
            if !frame.keyframe
                || frame.pts >= stop
                || lane
                    .last_keyframe
                    .is_some_and(|last| frame.pts < last + interval)
            {
                return Admission::Drop;
            }
            lane.last_keyframe = Some(frame.pts);
        }
        lane.held = if frame.pts < stop { 0 } else { lane.held + 1 };
        lane.finished = lane.held > MAX_HELD;
        if lane.held == 0 {
            Admission::Pass
        } else {
            Admission::Hold
        }
    }
}
