// SPDX-License-Identifier: MPL-2.0

//! One pad's share of the output's segment.
//!
//! A file's timeline may start after its first frames are decoded, and an edit may hide part of a
//! track. Timestamps cannot be negative, so they are all shifted, and the pad's segment undoes that
//! and clips the track to its edit, as `qtdemux`'s does. Without either, it is the output's own.

use super::playhead::{Playhead, TimeSegment, start_of};
use crate::format::media::EditWindow;
use crate::format::media::time::Nanos;

#[derive(Debug)]
pub(super) struct PadSegment {
    whole: TimeSegment,
    seqnum: gst::Seqnum,
    shift: Nanos,
    /// The edit of the track's next frames.
    pub edit: EditWindow,
    /// The window of the segment that was sent last.
    current: EditWindow,
}

impl PadSegment {
    pub fn new(edit: EditWindow) -> Self {
        Self {
            whole: TimeSegment::new(),
            seqnum: gst::Seqnum::next(),
            shift: Nanos::ZERO,
            edit,
            current: edit,
        }
    }

    /// Gives the timestamp for a time on the file's timeline.
    #[inline]
    pub fn timestamp(&self, time: Nanos) -> gst::ClockTime {
        (time + self.shift).into()
    }

    /// Takes up the output's segment, and gives the event for it.
    pub fn restart(&mut self, playhead: &Playhead) -> gst::Event {
        self.whole = playhead.segment.clone();
        self.seqnum = playhead.seqnum;
        self.shift = playhead.timestamp_shift;
        let covers_start = (self.edit.start..self.edit.end).contains(&start_of(&self.whole));
        self.current = if covers_start {
            self.edit
        } else {
            EditWindow::ALL
        };
        self.event()
    }

    /// Gives the segment event that must precede the next frame, if any does.
    #[inline]
    pub fn event_for_frame(&mut self) -> Option<gst::Event> {
        if self.current == self.edit {
            return None;
        }
        self.change_to(self.edit)
    }

    /// Gives the segment event that must precede a GAP, which counts only inside its segment.
    pub fn event_for_gap(&mut self, start: Nanos, end: Nanos) -> Option<gst::Event> {
        if self.current.start <= start && end <= self.current.end {
            return None;
        }
        self.change_to(EditWindow::ALL)
    }

    fn change_to(&mut self, window: EditWindow) -> Option<gst::Event> {
        let before = self.segment();
        self.current = window;
        (self.segment() != before).then(|| self.event())
    }

    fn event(&self) -> gst::Event {
        gst::event::Segment::builder(&self.segment())
            .seqnum(self.seqnum)
            .build()
    }

    fn segment(&self) -> TimeSegment {
        let whole = &self.whole;
        let mut segment = whole.clone();
        if self.shift == Nanos::ZERO && self.current == EditWindow::ALL {
            return segment;
        }
        let whole_start = start_of(whole);
        let whole_stop = whole
            .stop()
            .map_or(Nanos::MAX, Nanos::from)
            .max(whole_start);
        let start = self.current.start.clamp(whole_start, whole_stop);
        let stop = self.current.end.clamp(start, whole_stop);
        let first_played = gst::ClockTime::from(if whole.rate() > 0.0 { start } else { stop });
        segment.set_base(whole.to_running_time(first_played).or(whole.base()));
        segment.set_time(
            whole
                .to_stream_time(gst::ClockTime::from(start))
                .or(whole.time()),
        );
        segment.set_start(self.timestamp(start));
        segment.set_stop((stop < Nanos::MAX).then(|| self.timestamp(stop)));
        segment.set_position(self.timestamp(first_played.into()));
        segment.set_duration(gst::ClockTime::NONE);
        segment
    }
}
