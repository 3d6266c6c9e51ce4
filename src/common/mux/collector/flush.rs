// SPDX-License-Identifier: MPL-2.0

//! Handles flushes on the sink pads.
//!
//! A flush of every audio and video pad, or any flush that answers a seek from downstream,
//! discards the output and starts it afresh. A flush of only some pads drops what they have
//! queued, and the output goes on. So does one from live input, which cannot be had again.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::shared::{Collecting, Collector};
use super::task;

impl Collector {
    pub(super) fn flush_start(&self, pad: &gst::Pad, event: gst::Event) {
        let mut inbox = self.inbox();
        let Some(track) = inbox.track_of(pad) else {
            return;
        };
        inbox.inputs[track].flushing = true;
        inbox.flush(track);
        let with_stream = || {
            inbox
                .inputs
                .iter()
                .filter(|input| input.pad.is_some() && input.has_stream)
        };
        let has_media = with_stream().any(|input| !input.kind.is_sparse());
        let all_flush =
            with_stream().all(|input| input.flushing || (has_media && input.kind.is_sparse()));
        let restarts =
            inbox.active && (inbox.seeking || (all_flush && !inbox.interleaver.is_live()));
        self.wake_all();
        drop(inbox);
        gst::debug!(
            self.category,
            obj = pad,
            "Flushing; the output starts afresh: {restarts}"
        );

        if restarts {
            let _control = self.control.lock().unwrap();
            if !std::mem::replace(&mut self.inbox().restarting, true) {
                self.wake_all();
                self.srcpad.push_event(event);
            }
        }
    }

    pub(super) fn flush_stop<T: Collecting>(imp: &T, pad: &gst::Pad, event: gst::Event) {
        let this = imp.collector();
        let _control = this.control.lock().unwrap();
        if this.inbox().restarting {
            // Waits for the writing thread, which FLUSH_START has unblocked.
            let _ = this.srcpad.pause_task();
            this.output.lock().unwrap().discard();
            this.srcpad.push_event(event);
            if this.inbox().restart() && task::start(imp).is_err() {
                gst::element_imp_error!(
                    imp,
                    gst::CoreError::Thread,
                    ("Could not restart the writing thread")
                );
            }
        }
        let mut inbox = this.inbox();
        if let Some(track) = inbox.track_of(pad) {
            inbox.flush(track);
            inbox.inputs[track].flushing = false;
        }
    }
}
