// SPDX-License-Identifier: MPL-2.0

//! The state that the sink pads' threads and the writing thread share.

use std::sync::{Arc, Condvar, Mutex, MutexGuard};

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::inbox::Inbox;
use super::output::OutputState;
use crate::common::mux::context::{MuxContext, OutputWriter};
use crate::common::mux::streams::InputStreams;
use crate::common::peers::SinkFile;
use crate::format::media::time::Nanos;

/// An element with a [`Collector`].
pub(crate) trait Collecting:
    ElementImpl + ObjectSubclass<Type: IsA<gst::Element> + Send + Sync>
{
    /// What errors call the output.
    const CONTAINER: &'static str;
    const NEEDS_PICTURE_SIZE: bool;

    fn collector(&self) -> &Collector;

    /// Starts an output.
    fn start(
        &self,
        context: MuxContext,
        streams: &InputStreams,
    ) -> Result<Box<dyn OutputWriter>, gst::ErrorMessage>;

    /// Tells how often upstream encoders are to be asked for a keyframe.
    fn keyframe_interval(&self) -> Option<Nanos>;

    fn fails_on_loss(&self) -> bool;
}

/// Locks are taken in the order of the fields.
pub(crate) struct Collector {
    pub srcpad: gst::Pad,
    /// The element, which sets this once it exists.
    pub owner: Arc<glib::WeakRef<gst::Element>>,
    pub(super) category: gst::DebugCategory,
    /// Held while the writing thread is started, stopped or flushed.
    pub(super) control: Mutex<()>,
    /// Held while a batch is written.
    pub(super) output: Mutex<OutputState>,
    inbox: Mutex<Inbox>,
    /// As found when the element started. A sink may have closed it before a stop reaches us.
    pub(super) sink_file: Mutex<Option<Arc<SinkFile>>>,
    /// Wakes the writing thread.
    pub(super) has_work: Condvar,
    /// Wakes the sink pads' threads.
    pub(super) has_room: Condvar,
}

impl Collector {
    pub(super) fn new(
        srcpad: gst::Pad,
        owner: Arc<glib::WeakRef<gst::Element>>,
        category: gst::DebugCategory,
    ) -> Self {
        Self {
            srcpad,
            owner,
            category,
            control: Mutex::default(),
            output: Mutex::default(),
            inbox: Mutex::new(Inbox::new(false)),
            sink_file: Mutex::default(),
            has_work: Condvar::new(),
            has_room: Condvar::new(),
        }
    }

    pub(super) fn inbox(&self) -> MutexGuard<'_, Inbox> {
        self.inbox.lock().unwrap()
    }

    pub(super) fn wake_all(&self) {
        self.has_work.notify_one();
        self.has_room.notify_all();
    }
}
