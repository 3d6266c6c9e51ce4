// SPDX-License-Identifier: MPL-2.0

//! Asks upstream encoders for a keyframe at each multiple of an interval of running time.
//!
//! An encoder takes in frames long before it puts them out, so the requests run well ahead, and
//! the first go out while caps are still being negotiated.

use gst::prelude::*;

use super::Collecting;
use crate::format::f4v::mux::Kind;
use crate::format::time::Nanos;

/// More than any encoder looks ahead.
const LEAD: Nanos = Nanos::from_millis(15_000);
const MAX_PENDING: i64 = 64;

/// Sends the requests that are due now that `pad` has reached a running time, or with `None`, that
/// it is about to start.
pub(super) fn request<T: Collecting>(imp: &T, pad: &gst::Pad, reached: Option<Nanos>) {
    let Some(interval) = imp.keyframe_interval() else {
        return;
    };
    let this = imp.collector();
    let inbox = this.inbox();
    let is_video = |&track: &usize| inbox.active && inbox.lanes[track].kind == Kind::Video;
    let Some(track) = inbox.track_of(pad).filter(is_video) else {
        return;
    };
    let current = reached.map_or(0, |time| time.0.max(0) / interval.0);
    let first = inbox.lanes[track].keyframes_requested.max(current) + 1;
    let last = current + (LEAD.0 / interval.0 + 2).min(MAX_PENDING);
    drop(inbox);
    if first > last {
        return;
    }

    let send = |number: i64| {
        let time = gst::ClockTime::from_nseconds(number.saturating_mul(interval.0) as u64);
        pad.push_event(
            gst_video::UpstreamForceKeyUnitEvent::builder()
                .running_time(time)
                .all_headers(false)
                .build(),
        )
    };
    // Before the first frame, a refusal may only mean that the encoder has not started.
    if (first..=last).all(send) || reached.is_some() {
        let mut inbox = this.inbox();
        if let Some(track) = inbox.track_of(pad) {
            inbox.lanes[track].keyframes_requested = last;
        }
    }
}
