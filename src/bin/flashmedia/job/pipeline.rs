// SPDX-License-Identifier: MPL-2.0

//! Runs `source ! sink`, until it is done or a signal asks the program to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use gst::prelude::*;
use once_cell::sync::Lazy;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

use super::{Input, ReadOptions, Result};

/// How often progress is shown, and so how long an interruption may go unnoticed.
const TICK: Duration = Duration::from_millis(100);

static INTERRUPTED: Lazy<Arc<AtomicBool>> = Lazy::new(Arc::default);

/// Starts GStreamer with the plugin, and catches the signals that would leave files behind.
pub fn start() -> Result<()> {
    keep_freed_memory();
    gst::init()?;
    gstflashmedia::plugin_register_static()?;
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, INTERRUPTED.clone())?;
    }
    // With a handler, a file that outgrows the process's limit is an error like a full disk.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    Ok(())
}

/// Stops glibc from returning each block of input to the kernel, which would clear it for the next.
fn keep_freed_memory() {
    // SAFETY: `mallopt` only sets numbers, under the allocator's lock.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 2 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 8 << 20);
    }
}

/// Takes the error from a message. For a failed write, `filesink` gives the system's reason only at
/// the end of the debug text.
fn explain(message: &gst::message::Error) -> Box<dyn std::error::Error> {
    let error = message.error();
    let sender = message
        .src()
        .and_then(|sender| sender.downcast_ref::<gst::Element>()?.factory());
    let is_failed_write = error.matches(gst::ResourceError::Write)
        && sender.is_some_and(|factory| factory.name() == "filesink");
    let debug = message.debug().unwrap_or_default();
    match debug.rsplit_once(": ") {
        Some((_, reason)) if is_failed_write => format!("Cannot write the output: {reason}").into(),
        _ => error.into(),
    }
}

pub fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// A pipeline that is shut down when dropped.
pub struct Running {
    pipeline: gst::Pipeline,
    pub source: gst::Element,
    pub sink: gst::Element,
}

impl Running {
    pub fn new(input: &Input, options: &ReadOptions, sink: gst::Element) -> Result<Self> {
        Self::link(input.make_source(options)?, sink, None)
    }

    pub fn link(
        source: gst::Element,
        sink: gst::Element,
        filter: Option<gst::Caps>,
    ) -> Result<Self> {
        let pipeline = gst::Pipeline::new();
        pipeline.add_many([&source, &sink])?;
        match filter {
            Some(caps) => source.link_filtered(&sink, &caps)?,
            None => source.link(&sink)?,
        }
        Ok(Self {
            pipeline,
            source,
            sink,
        })
    }

    pub fn set_state(&self, state: gst::State) {
        // A failure is explained on the bus.
        let _ = self.pipeline.set_state(state);
    }

    /// Finds the element that knows the input's times: the latest demuxer, or else the source.
    pub fn reader(&self) -> gst::Element {
        let children = self
            .sink
            .downcast_ref::<gst::Bin>()
            .map(|bin| bin.children());
        let is_demuxer = |child: &gst::Element| {
            child
                .metadata("klass")
                .is_some_and(|class| class.contains("Demuxer"))
        };
        children
            .into_iter()
            .flatten()
            .find(is_demuxer)
            .unwrap_or_else(|| self.source.clone())
    }

    /// Waits for a message. `meanwhile` gets every other one, and `None` ten times a second.
    pub fn wait_for(
        &self,
        wanted: gst::MessageType,
        mut meanwhile: impl FnMut(Option<&gst::Message>),
    ) -> Result<()> {
        while !is_interrupted() {
            if self.wait_a_tick(wanted, |message| meanwhile(Some(message)))? {
                return Ok(());
            }
            meanwhile(None);
        }
        Err("Interrupted".into())
    }

    /// Tells whether the wanted message came within a tenth of a second.
    pub fn wait_a_tick(
        &self,
        wanted: gst::MessageType,
        mut other: impl FnMut(&gst::Message),
    ) -> Result<bool> {
        let bus = self.pipeline.bus().ok_or("The pipeline has no bus")?;
        let deadline = Instant::now() + TICK;
        while let Some(left) = deadline.checked_duration_since(Instant::now()) {
            let Some(message) = bus.timed_pop(gst::ClockTime::try_from(left)?) else {
                break;
            };
            match message.view() {
                gst::MessageView::Error(error) => return Err(explain(error)),
                _ if message.type_() == wanted => return Ok(true),
                _ => other(&message),
            }
        }
        Ok(false)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.set_state(gst::State::Null);
    }
}
