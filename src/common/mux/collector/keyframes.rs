// SPDX-License-Identifier: MPL-2.0

//! Asks upstream encoders for a keyframe at each multiple of an interval of running time.
//!
//! An encoder takes in frames long before it puts them out, so the requests run well ahead. They
//! begin only after its first frame: until then `x264enc` takes every request as due at once.

use gst::prelude::*;

use super::shared::Collecting;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// More than any encoder looks ahead.
const LEAD: Nanos = Nanos::from_millis(15_000);
const MAX_PENDING: i64 = 64;

/// Sends the requests that are due now that `pad` has reached a running time.
pub(super) fn request<T: Collecting>(imp: &T, pad: &gst::Pad, reached: Nanos) {
    let Some(interval) = imp.keyframe_interval() else {
        return;
    };
    let mut inbox = imp.collector().inbox();
    let input = inbox.track_of(pad).map(|track| &mut inbox.inputs[track]);
    let Some(input) = input.filter(|input| input.kind == TrackKind::Video) else {
        return;
    };
    let current = reached.0.max(0) / interval.0;
    let first = input.keyframes_requested.max(current) + 1;
    let last = current + (LEAD.0 / interval.0 + 2).min(MAX_PENDING);
    input.keyframes_requested = last.max(first - 1);
    drop(inbox);

    for number in first..=last {
        let time = gst::ClockTime::from_nseconds(number.saturating_mul(interval.0) as u64);
        gst::debug!(
            imp.collector().category,
            obj = pad,
            "Asking for a keyframe at {time}"
        );
        let request = gst_video::UpstreamForceKeyUnitEvent::builder().running_time(time);
        pad.push_event(request.all_headers(false).build());
    }
}
