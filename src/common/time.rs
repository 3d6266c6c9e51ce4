// SPDX-License-Identifier: MPL-2.0

//! Between the formats' signed times and GStreamer's clock times.

use crate::format::media::time::Nanos;

impl From<Nanos> for gst::ClockTime {
    /// Zero if it is negative.
    #[inline]
    fn from(time: Nanos) -> Self {
        Self::from_nseconds(time.0.max(0) as u64)
    }
}

impl From<gst::ClockTime> for Nanos {
    fn from(time: gst::ClockTime) -> Self {
        Self(time.nseconds().try_into().unwrap_or(i64::MAX))
    }
}

/// Converts a position to running time, which is negative before the start of the segment.
pub(crate) fn running_time(
    segment: &gst::FormattedSegment<gst::ClockTime>,
    position: gst::ClockTime,
) -> Option<Nanos> {
    Some(match segment.to_running_time_full(position)? {
        gst::Signed::Positive(time) => Nanos::from(time),
        gst::Signed::Negative(time) => Nanos::ZERO - Nanos::from(time),
    })
}
