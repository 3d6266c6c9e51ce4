// SPDX-License-Identifier: MPL-2.0

//! What the output asks to have done on the pads and the bus. Pads are numbered in the order in
//! which they are added.

use crate::format::media::{Notice, TrackId};

#[derive(Debug)]
pub(super) enum PadAction {
    Buffer(usize, gst::Buffer),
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
            Self::Buffer(..) | Self::Event(..) | Self::ElementMessage(_)
        )
    }
}
