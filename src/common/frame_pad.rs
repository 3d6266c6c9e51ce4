// SPDX-License-Identifier: MPL-2.0

//! The muxers' sink pad, to which a demuxer that is linked directly hands frames without buffers.
//!
//! Making, reading and freeing a buffer costs more than demuxing and muxing its frame. So the
//! demuxer leaves a run of frames on the pad, and pushes an empty list. The push takes the stream
//! lock, sends the sticky events and returns the flow as any other does.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::subclass::prelude::*;

use crate::format::media::Frame;

glib::wrapper! {
    pub(crate) struct FramePad(ObjectSubclass<FramePadImp>) @extends gst::Pad, gst::Object;
}

impl FramePad {
    /// Leaves frames for the next list to pick up. Their times are those that buffers would have.
    pub fn leave_frames(&self, frames: Vec<Frame>) {
        *self.imp().frames.lock().unwrap() = frames;
    }

    pub fn take_frames(&self) -> Vec<Frame> {
        std::mem::take(&mut self.imp().frames.lock().unwrap())
    }

    /// Lets the thread that hands over frames also write them, which saves waking another.
    ///
    /// That thread then waits whenever the sink does. So this is only for an owner that feeds all
    /// of the muxer's pads from one demuxer, which feeds nothing else.
    pub fn allow_inline_writing(&self) {
        self.imp().writes_inline.store(true, Ordering::Relaxed);
    }

    pub fn writes_inline(&self) -> bool {
        self.imp().writes_inline.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct FramePadImp {
    frames: Mutex<Vec<Frame>>,
    writes_inline: AtomicBool,
}

#[glib::object_subclass]
impl ObjectSubclass for FramePadImp {
    const NAME: &'static str = "GstFlashMuxPad";
    type Type = FramePad;
    type ParentType = gst::Pad;
}

impl ObjectImpl for FramePadImp {}

impl GstObjectImpl for FramePadImp {}

impl PadImpl for FramePadImp {}
