// SPDX-License-Identifier: MPL-2.0

//! Stands between demuxers and files, where they are not one to one: it joins inputs on one
//! timeline, splits the output into parts, or only counts frames.
//!
//! One demuxer runs at a time, and calls from one thread. A `fakesink` stands in for the files
//! towards the application: it prerolls, holds that thread while paused, and posts EOS.

mod pads;
mod timeline;
mod writer;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::part::OutputPart;
use super::plan::TrackReport;
use super::settings::Settings;
use super::{Messenger, internal};
use writer::PartWriter;

type PartNamer = dyn Fn(u32) -> Result<String, gst::ErrorMessage> + Send + Sync;

/// What the router asks of the element.
pub(super) struct RouterHooks {
    /// Names the file for a part, counted from 0. Without it, nothing is written.
    pub location: Option<Box<PartNamer>>,
    /// Starts the next input, and tells whether there is one.
    pub next_input: Box<dyn Fn() -> bool + Send + Sync>,
}

pub(super) struct Router {
    messenger: Messenger,
    settings: Arc<Settings>,
    hooks: RouterHooks,
    /// Leads to the `fakesink`.
    gate: gst::Pad,
    /// Held by the streaming thread, also while it is blocked.
    writer: Mutex<PartWriter>,
    /// These are for other threads, and are never held for long.
    part: Mutex<Option<Arc<OutputPart>>>,
    reports: Mutex<Vec<TrackReport>>,
    stopped: AtomicBool,
}

impl Router {
    pub fn new(
        bin: &gst::Bin,
        messenger: &Messenger,
        settings: &Arc<Settings>,
        hooks: RouterHooks,
    ) -> Result<Arc<Self>, gst::ErrorMessage> {
        let sink = messenger.make("fakesink", "libgstreamer1.0-0")?;
        bin.add(&sink).map_err(internal)?;
        let gate = gst::Pad::builder(gst::PadDirection::Src)
            .name("gate")
            .build();
        gate.set_active(true).map_err(internal)?;
        gate.link(&sink.sink_pads()[0]).map_err(internal)?;
        Ok(Arc::new(Self {
            messenger: messenger.clone(),
            settings: settings.clone(),
            hooks,
            gate,
            writer: Mutex::default(),
            part: Mutex::default(),
            reports: Mutex::default(),
            stopped: AtomicBool::new(false),
        }))
    }

    pub fn reports(&self) -> Vec<TrackReport> {
        self.reports.lock().unwrap().clone()
    }

    /// Closes the open part, which frees the streaming thread if it is waiting for that.
    pub fn stop(&self) {
        self.stopped.store(true, Ordering::SeqCst);
        let part = self.part.lock().unwrap().take();
        if let Some(part) = part {
            part.interrupt();
        }
    }

    /// Sends the gate the events that must come ahead of anything else.
    fn open_gate(&self) {
        if self.gate.sticky_event::<gst::event::Segment>(0).is_none() {
            self.gate.push_event(gst::event::StreamStart::new("gate"));
            self.gate
                .push_event(gst::event::Segment::new(&gst::FormattedSegment::<
                    gst::ClockTime,
                >::new()));
        }
    }
}
