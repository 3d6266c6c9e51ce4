// SPDX-License-Identifier: MPL-2.0

//! The source pads as a set, and the queue of actions for them, in the order of the input.

use super::action::PadAction;
use super::playhead::Playhead;
use super::src_pad::{SrcPad, Traffic};
use crate::format::media::time::Nanos;
use crate::format::media::{EditWindow, TrackFormat, TrackId, TrackKind};

/// The pads are checked for silence at these intervals of media time or of frames. So GAPs do not
/// depend on how the input arrives.
const CHECK_INTERVAL: Nanos = Nanos::from_millis(100);
const CHECK_FRAMES: u64 = 32;
/// Frames that lead up to a seek's target fill a queue although no time passes. After this much of
/// them, the other pads get a GAP to preroll on.
const MAX_LEAD_IN: Nanos = Nanos::from_millis(400);

#[derive(Debug, Default)]
pub(super) struct SrcPads {
    pub list: Vec<SrcPad>,
    pub actions: Vec<PadAction>,
    pub traffic: Traffic,
    /// The pads feed queues that grow for as long as one of them is empty.
    pub has_deep_queues: bool,
    last_check: Traffic,
    /// Where the range of the last seek starts, and the DTS of the first frame ahead of that.
    range_start: Nanos,
    lead_in_start: Option<Nanos>,
    are_final: bool,
}

impl SrcPads {
    #[inline]
    pub fn find(&self, track: TrackId) -> Option<usize> {
        self.list.iter().position(|pad| pad.track == track)
    }

    pub fn has(&self, kind: TrackKind) -> bool {
        self.list.iter().any(|pad| pad.track.media == kind)
    }

    pub fn add(&mut self, track: TrackId, format: &TrackFormat, edit: EditWindow) -> usize {
        let mut pad = SrcPad::new(track, self.list.len(), self.traffic, edit);
        pad.set_format(format);
        let new = (track, pad.caps.clone());
        // Events for the pads of a group can wait until the whole group is added.
        let is_event =
            |action: &&mut PadAction| matches!(action, PadAction::Event(..) | PadAction::Gap(..));
        match self.actions.iter_mut().rfind(|action| !is_event(action)) {
            Some(PadAction::AddPads(group)) => group.push(new),
            _ => self.actions.push(PadAction::AddPads(vec![new])),
        }
        self.list.push(pad);
        self.list.len() - 1
    }

    pub fn no_more_pads(&mut self) {
        if !std::mem::replace(&mut self.are_final, true) {
            self.actions.push(PadAction::NoMorePads);
        }
    }

    pub fn broadcast(&mut self, event: &gst::Event) {
        for pad in &self.list {
            pad.send_event(event.clone(), &mut self.actions);
        }
    }

    pub fn send_segment(&mut self, playhead: &Playhead) {
        for pad in &mut self.list {
            pad.send_segment(playhead, &mut self.actions);
        }
    }

    /// Continues at `time`, which does not follow on from the last buffers.
    pub fn restart(&mut self, time: Nanos) {
        self.traffic.position = time;
        self.last_check = self.traffic;
        self.range_start = time;
        self.lead_in_start = None;
        for pad in &mut self.list {
            pad.restart(self.traffic);
        }
    }

    /// Tells whether [`check_for_silence`](Self::check_for_silence) is due before a frame.
    #[inline]
    pub fn is_check_due(&self, dts: Nanos) -> bool {
        dts >= self.last_check.position + CHECK_INTERVAL
            || self.traffic.frames >= self.last_check.frames + CHECK_FRAMES
    }

    /// Sends GAPs, up to `stop` at most, on the pads that have fallen behind.
    pub fn check_for_silence(&mut self, stop: Nanos) {
        self.last_check = self.traffic;
        for pad in &mut self.list {
            pad.catch_up(self.traffic, stop, self.has_deep_queues, &mut self.actions);
        }
    }

    /// Notes a frame that was sent, in case it lies ahead of the range.
    #[inline]
    pub fn note_lead_in(&mut self, dts: Nanos) {
        if dts < self.range_start && dts - *self.lead_in_start.get_or_insert(dts) >= MAX_LEAD_IN {
            for pad in &mut self.list {
                pad.send_preroll_gap(&mut self.actions);
            }
        }
    }

    /// Sends a GAP up to `end` on each pad that had no frame in a range.
    pub fn cover_empty_pads(&mut self, end: Nanos) {
        for pad in self.list.iter_mut().filter(|pad| pad.discont) {
            pad.send_gap(end, &mut self.actions);
        }
    }
}
