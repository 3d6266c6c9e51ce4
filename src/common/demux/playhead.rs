// SPDX-License-Identifier: MPL-2.0

//! The output's segment, and how far the frames have got in it.

use crate::format::media::time::Nanos;

pub(crate) type TimeSegment = gst::FormattedSegment<gst::ClockTime>;

pub(super) fn start_of(segment: &TimeSegment) -> Nanos {
    segment.start().unwrap_or_default().into()
}

/// Moves a segment's start to `time`. Timestamps are not rebased, so stream time starts there too.
///
/// The `offset` stays zero, since muxers, mixers and `videorate` mishandle any other.
pub(super) fn start_at(segment: &mut TimeSegment, time: Nanos) {
    let time = gst::ClockTime::from(time);
    segment.set_start(time);
    segment.set_time(time);
    segment.set_position(time);
    segment.set_offset(gst::ClockTime::ZERO);
}

#[derive(Debug)]
pub(super) struct Playhead {
    pub segment: TimeSegment,
    pub seqnum: gst::Seqnum,
    /// No seek has set the segment, so it starts at the earliest PTS of any track.
    pub follows_frames: bool,
    /// The earliest PTS or DTS of the whole stream.
    pub stream_start: Nanos,
    /// The latest DTS since the last seek.
    pub position: Nanos,
    /// The latest time at which any frame so far ends.
    pub end: Nanos,
    /// The duration that was claimed or measured.
    pub stated_duration: Option<Nanos>,
    /// What is added to times on their way to the pads.
    pub timestamp_shift: Nanos,
}

impl Default for Playhead {
    fn default() -> Self {
        Self {
            segment: TimeSegment::new(),
            seqnum: gst::Seqnum::next(),
            follows_frames: false,
            stream_start: Nanos::ZERO,
            position: Nanos::MIN,
            end: Nanos::MIN,
            stated_duration: None,
            timestamp_shift: Nanos::ZERO,
        }
    }
}

impl Playhead {
    #[inline]
    pub fn segment_start(&self) -> Nanos {
        start_of(&self.segment)
    }

    /// Gives the stated duration, raised by any frame that outlasts it.
    pub fn duration(&self) -> Option<gst::ClockTime> {
        Some(self.stated_duration?.max(self.end).into())
    }

    /// Copies the position into the segment, from where queries and non-flushing seeks read it.
    pub fn update_segment_position(&mut self) {
        if self.segment.rate() > 0.0 {
            let position = gst::ClockTime::from(self.position.max(self.segment_start()));
            let stop = self.segment.stop().unwrap_or(position);
            self.segment.set_position(position.min(stop));
        }
    }

    /// Moves the segment's position to where playback ends, and gives that.
    pub fn finish_segment(&mut self) -> Option<gst::ClockTime> {
        let end = if self.segment.rate() < 0.0 {
            self.segment.start()
        } else {
            let limits = self.segment.stop().into_iter().chain(self.duration());
            limits.min().max(self.segment.start())
        };
        self.segment.set_position(end);
        end
    }
}
