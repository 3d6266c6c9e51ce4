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
#[inline]
pub(crate) fn running_time(
    segment: &gst::FormattedSegment<gst::ClockTime>,
    position: gst::ClockTime,
) -> Option<Nanos> {
    // At the normal rate it is a sum, which is quicker to do here than in GStreamer.
    if segment.rate() == 1.0
        && let (Some(start), Some(offset), Some(base)) =
            (segment.start(), segment.offset(), segment.base())
    {
        return Some(Nanos::from(position) - start.into() - offset.into() + base.into());
    }
    Some(match segment.to_running_time_full(position)? {
        gst::Signed::Positive(time) => Nanos::from(time),
        gst::Signed::Negative(time) => Nanos::ZERO - Nanos::from(time),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::format::seeded(200))]

        #[test]
        fn running_time_is_gstreamers(times in prop::array::uniform4(0..1_u64 << 50), is_fast: bool) {
            gst::init().unwrap();
            let [start, offset, base, position] = times.map(gst::ClockTime::from_nseconds);
            let mut segment = gst::FormattedSegment::new();
            segment.set_rate(if is_fast { 2.0 } else { 1.0 });
            segment.set_start(start);
            segment.set_offset(offset);
            segment.set_base(base);
            let expected = segment.to_running_time_full(position).unwrap();
            let sign = if expected.is_negative() { -1 } else { 1 };
            prop_assert_eq!(running_time(&segment, position), Some(Nanos::from(expected.abs()).times(sign)));
        }
    }
}
