// SPDX-License-Identifier: MPL-2.0

//! Segments on the file's timeline.

use crate::format::media::time::Nanos;

pub(super) type Segment = gst::FormattedSegment<gst::ClockTime>;

pub(super) fn start_of(segment: &Segment) -> Nanos {
    segment.start().unwrap_or_default().into()
}

/// Starts a segment at `time`. Timestamps are not rebased, so stream time starts there too.
pub(super) fn start_at(segment: &mut Segment, time: Nanos) {
    let time = gst::ClockTime::from(time);
    segment.set_start(time);
    segment.set_time(time);
}

/// The time that is at the start of a segment's running time.
pub(super) fn origin_of(segment: &Segment) -> Nanos {
    start_of(segment)
        + segment
            .offset()
            .filter(|_| segment.rate() > 0.0)
            .unwrap_or_default()
            .into()
}

/// A segment that clips no frame even by its decoding time, which is what sinks go by, and whose
/// running time starts with the first frame that is shown.
pub(super) fn whole(start: Nanos, first_shown: Nanos) -> Segment {
    let mut segment = Segment::new();
    start_at(&mut segment, start);
    segment.set_offset(gst::ClockTime::from(first_shown - start.max(Nanos::ZERO)));
    segment
}
