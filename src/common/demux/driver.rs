// SPDX-License-Identifier: MPL-2.0

//! The state of a demuxer element, and access to it. Later files in the module's table add the
//! behaviour.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use super::container::Container;
use super::output::Output;
use super::seek_plan::SeekPlan;
use super::upstream::Upstream;

/// A source pad, with the stream that stands for it in the collection.
#[derive(Debug, Clone)]
pub(super) struct ExposedPad {
    pub pad: gst::Pad,
    pub stream: gst::Stream,
    /// How many buffers have been pushed on the pad. Only the streaming thread changes it.
    pub push_count: Arc<AtomicU64>,
}

impl ExposedPad {
    #[inline]
    pub fn count_pushes(&self, count: usize) {
        let total = self.push_count.load(Ordering::Relaxed) + count as u64;
        self.push_count.store(total, Ordering::Relaxed);
    }
}

/// What is forgotten when the element stops. Its lock is held only to read or write a field.
#[derive(Debug, Default)]
pub(super) struct State {
    /// The container has been told where its input starts, and is reading on from there.
    pub is_reading: bool,
    pub upstream_segment: Option<gst::Segment>,
    /// Upstream has flushed or sent a second segment, so its segment says where its data belongs.
    pub upstream_has_seeked: bool,
    pub plan: Option<SeekPlan>,
    pub last_seek: Option<gst::Seqnum>,
    pub pads: Vec<ExposedPad>,
    /// `no-more-pads` has been signalled, or would have been outside a streams-aware bin.
    pub pads_are_final: bool,
    /// Kept until streaming has stopped. A stream tells each collection that it is in of a change,
    /// and GStreamer 1.22 does not keep another thread from freeing the collection meanwhile.
    pub collections: Vec<gst::StreamCollection>,
}

/// The locks are taken in the order `container`, `output`, `state`, and none is held across a push.
pub(crate) struct Driver {
    pub(super) category: gst::DebugCategory,
    pub(super) upstream: Upstream,
    /// Held across reads, so only the thread that runs the container may take it.
    pub(super) container: Mutex<Option<Box<dyn Container>>>,
    pub(super) output: Mutex<Output>,
    pub(super) state: Mutex<State>,
    /// Counts seeks and flushes, so that work which one of them has overtaken can tell.
    pub(super) seek_count: AtomicU32,
    pub(super) has_posted_error: AtomicBool,
}

impl Driver {
    pub(super) fn new(sinkpad: gst::Pad, category: gst::DebugCategory) -> Self {
        Self {
            category,
            output: Mutex::new(Output::new(sinkpad.clone(), category)),
            upstream: Upstream::new(sinkpad, category),
            container: Mutex::default(),
            state: Mutex::default(),
            seek_count: AtomicU32::default(),
            has_posted_error: AtomicBool::default(),
        }
    }

    pub(super) fn reset(&self, container: Option<Box<dyn Container>>) {
        *self.container.lock().unwrap() = container;
        *self.output() = Output::new(self.upstream.sinkpad.clone(), self.category);
        *self.state() = State::default();
        self.has_posted_error.store(false, Ordering::Relaxed);
    }

    pub(super) fn output(&self) -> MutexGuard<'_, Output> {
        self.output.lock().unwrap()
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Runs `work` on the container, which exists in PAUSED and PLAYING.
    pub(super) fn with_container<T>(
        &self,
        work: impl FnOnce(&mut dyn Container) -> T,
    ) -> Result<T, gst::FlowError> {
        let mut container = self.container.lock().unwrap();
        Ok(work(
            container.as_deref_mut().ok_or(gst::FlowError::Flushing)?,
        ))
    }

    #[inline]
    pub(super) fn seek_count(&self) -> u32 {
        self.seek_count.load(Ordering::Acquire)
    }

    pub(super) fn count_seek(&self) {
        self.seek_count.fetch_add(1, Ordering::AcqRel);
    }
}
