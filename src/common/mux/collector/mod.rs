// SPDX-License-Identifier: MPL-2.0

//! The request pads and the writing thread of an element that merges streams.
//!
//! `GstAggregator` hands buffers between threads one at a time. Here a sink pad's thread only adds
//! its buffers, or whole lists, to an inbox, and the writing thread takes them in batches. A sink
//! pad's thread waits only when far too much is queued, so that no arrangement of queues upstream
//! can deadlock, and then on a condition that a flush interrupts.

mod buffers;

mod inbox;
mod keyframes;
pub(super) mod pads;
mod sink_pad;

mod task;
mod upstream;

use once_cell::sync::Lazy;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

pub(crate) use super::streams::{Streams, chapters};
use gst::prelude::*;
use gst::subclass::prelude::*;
use inbox::Inbox;
use task::Writer;

use crate::format::media::Frame;
use crate::format::media::time::Nanos;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "flashcollector",
        gst::DebugColorFlags::empty(),
        Some("Stream interleaving"),
    )
});

/// Posts a warning whose details say whether media is `lost` from the output.
pub(crate) fn warn(element: &impl IsA<gst::Element>, text: &str, lost: bool) {
    let element = element.upcast_ref();
    gst::warning!(CAT, obj = element, "{text}");
    let details = gst::Structure::builder("flash-mux-warning").field("lost", lost);
    let warning = gst::message::Warning::builder(gst::StreamError::Mux, text);
    // Without a bus there is nobody to tell.
    let _ = element.post_message(warning.details(details.build()).src(element).build());
}

/// Why output could not be delivered.
#[derive(Debug)]
pub(crate) enum Failure {
    Flow(gst::FlowError),
    Error(gst::ErrorMessage),
}

impl From<gst::FlowError> for Failure {
    fn from(flow: gst::FlowError) -> Self {
        Self::Flow(flow)
    }
}

impl From<gst::ErrorMessage> for Failure {
    fn from(error: gst::ErrorMessage) -> Self {
        Self::Error(error)
    }
}

/// The writing of one output, from its first frame to its end. After an error from any method it
/// is still finished and delivered, as far as that goes.
pub(crate) trait Session: Send {
    /// Something other than a frame has arrived.
    fn update(&mut self, streams: &Streams);
    fn write(
        &mut self,
        streams: &Streams,
        track: usize,
        frame: Frame,
    ) -> Result<(), gst::ErrorMessage>;
    fn finish(&mut self, streams: &Streams) -> Result<(), gst::ErrorMessage>;
    /// Sends on what the calls so far have produced. Only this method may block.
    fn deliver(&mut self, streams: &Streams) -> Result<(), Failure>;
    /// As `deliver` after `finish`, when the element has stopped and its source pad is dead.
    fn salvage(&mut self, streams: &Streams);
}

/// An element with a [`Collector`].
pub(crate) trait Collecting:
    ElementImpl + ObjectSubclass<Type: IsA<gst::Element> + Send + Sync>
{
    fn collector(&self) -> &Collector;

    /// Starts an output. The source pad has had its first events.
    fn begin(&self, streams: &Streams) -> Result<Box<dyn Session>, gst::ErrorMessage>;

    /// How often upstream encoders are to be asked for a keyframe.
    fn keyframe_interval(&self) -> Option<Nanos> {
        None
    }
}

/// Locks are taken in the order of the fields.
pub(crate) struct Collector {
    pub srcpad: gst::Pad,
    owner: Arc<glib::WeakRef<gst::Element>>,
    /// Held while the writing thread is started, stopped or flushed.
    control: Mutex<()>,
    /// Belongs to the writing thread while that runs.
    writer: Mutex<Writer>,
    inbox: Mutex<Inbox>,
    /// Wakes the writing thread.
    has_work: Condvar,
    /// Wakes the sink pads' threads.
    has_room: Condvar,
}

impl Collector {
    pub fn new<T: Collecting>(source: &gst::PadTemplate) -> Self {
        let owner = Arc::default();
        Self {
            srcpad: pads::source_pad::<T>(source, &owner),
            owner,
            control: Mutex::default(),
            writer: Mutex::default(),
            inbox: Mutex::new(Inbox::new(false)),
            has_work: Condvar::new(),
            has_room: Condvar::new(),
        }
    }

    /// To be called once the element exists. It is left to add the source pad, or to link it.
    pub fn attach(&self, element: &impl IsA<gst::Element>) {
        self.owner.set(Some(element.upcast_ref()));
    }

    fn inbox(&self) -> MutexGuard<'_, Inbox> {
        self.inbox.lock().unwrap()
    }

    fn wake_all(&self) {
        self.has_work.notify_one();
        self.has_room.notify_all();
    }

    /// Does the collector's part of a state change around `chain_up`.
    pub fn change_state<T: Collecting>(
        imp: &T,
        transition: gst::StateChange,
        chain_up: impl FnOnce() -> Result<gst::StateChangeSuccess, gst::StateChangeError>,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        let this = imp.collector();
        let runs = transition.next() >= gst::State::Paused;
        // A bin that fails on its way to PAUSED comes back down without passing through it.
        let was_running = this.inbox().active;
        if runs == was_running {
            return chain_up();
        }
        if runs {
            this.inbox().reset(true);
            let result = chain_up().inspect_err(|_| this.inbox().reset(false))?;
            let _control = this.control.lock().unwrap();
            this.srcpad
                .set_active(true)
                .and_then(|()| task::start(imp))
                .map_err(|_| gst::StateChangeError)?;
            return Ok(result);
        }

        this.inbox().active = false;
        this.wake_all();
        let result = chain_up();
        let _control = this.control.lock().unwrap();
        // Both fail only for a pad that is being destroyed.
        let _ = this.srcpad.set_active(false).and(this.srcpad.stop_task());
        task::salvage(imp);
        this.inbox().reset(false);
        result
    }
}
