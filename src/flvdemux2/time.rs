// SPDX-License-Identifier: MPL-2.0

//! Between the file's signed timeline and GStreamer's clock times.

use crate::format::flv::Time;

pub(super) type Segment = gst::FormattedSegment<gst::ClockTime>;

impl From<Time> for gst::ClockTime {
    /// A stream that starts before zero has been lifted, so little is ever clamped here.
    #[inline]
    fn from(time: Time) -> Self {
        Self::from_nseconds(time.nanos().max(0) as u64)
    }
}

impl From<gst::ClockTime> for Time {
    fn from(time: gst::ClockTime) -> Self {
        Self::from_nanos(time.nseconds().try_into().unwrap_or(i64::MAX))
    }
}

pub(super) fn start_of(segment: &Segment) -> Time {
    segment.start().unwrap_or_default().into()
}

/// Starts a segment at `time`. Timestamps are not rebased, so stream time starts there too.
pub(super) fn start_at(segment: &mut Segment, time: Time) {
    let time = gst::ClockTime::from(time);
    segment.set_start(time);
    segment.set_time(time);
}

/// The time that is at the start of a segment's running time.
pub(super) fn origin_of(segment: &Segment) -> Time {
    start_of(segment)
        + segment
            .offset()
            .filter(|_| segment.rate() > 0.0)
            .unwrap_or_default()
            .into()
}

/// A segment that clips no frame even by its decoding time, which is what sinks go by, and whose
/// running time starts with the first frame that is shown.
pub(super) fn whole(start: Time, first_shown: Time) -> Segment {
    let mut segment = Segment::new();
    start_at(&mut segment, start);
    segment.set_offset(gst::ClockTime::from(first_shown - start.max(Time::ZERO)));
    segment
}
