// SPDX-License-Identifier: MPL-2.0

//! The request pads and the writing thread of an element that merges streams.
//!
//! `GstAggregator` hands buffers between threads one at a time. Here a sink pad's thread only adds
//! its buffers, or whole lists, to an inbox, and the writing thread takes them in batches. A sink
//! pad's thread waits only when far too much is queued, so that no arrangement of queues upstream
//! can deadlock, and then on a condition that a flush interrupts.
//!
//! Inside the converter, the demuxer's thread writes full batches itself. The writing thread is
//! left with the rest: input that trickles, the end, and errors.

mod buffers;
mod flush;
mod inbox;
mod keyframes;
mod output;
mod request_pads;
mod shared;
mod sink_pad;
mod src_pad;
mod task;
mod upstream;

use std::sync::Arc;

pub(super) use request_pads::{release_pad, request_pad};
pub(super) use shared::{Collecting, Collector};
pub(super) use task::change_state;

pub(super) fn new<T: Collecting>(
    src: &gst::PadTemplate,
    category: gst::DebugCategory,
) -> Collector {
    let owner = Arc::default();
    Collector::new(src_pad::build::<T>(src, &owner), owner, category)
}
