// SPDX-License-Identifier: MPL-2.0

//! What the output asks to have done on the pads and the bus. Pads are numbered in the order in
//! which they are added.

use std::collections::VecDeque;

use crate::format::media::{Frame, Notice, TrackId};

#[derive(Debug)]
pub(super) struct Actions {
    pub list: Vec<PadAction>,
    /// For each pad, the frames that go out without buffers.
    pub frames: Vec<VecDeque<Frame>>,
}

#[derive(Debug)]
pub(super) enum PadAction {
    Buffer(usize, gst::Buffer),
    /// The next of the pad's frames in [`Actions`], with the number that its buffer would have.
    Frame(usize, u64),
    /// A GAP event, from a timestamp to another.
    Gap(usize, gst::ClockTime, gst::ClockTime),
    Event(usize, gst::Event),
    /// Add pads that appear together.
    AddPads(Vec<(TrackId, gst::Caps)>),
    NoMorePads,
    DurationChanged,
    ElementMessage(gst::Structure),
    TocMessage {
        toc: gst::Toc,
        is_update: bool,
    },
    Notice(Box<Notice>),
}

impl PadAction {
    /// Tells whether a flush, or a failed push ahead of it, drops the action.
    pub fn is_flushable(&self) -> bool {
        matches!(
            self,
            Self::Buffer(..)
                | Self::Frame(..)
                | Self::Gap(..)
                | Self::Event(..)
                | Self::ElementMessage(_)
        )
    }
}
