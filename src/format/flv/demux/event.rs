// SPDX-License-Identifier: MPL-2.0

//! What demultiplexing yields.

use std::ops::{Deref, DerefMut, Range};

use bytes::Bytes;

use super::problem::Problem;
use crate::format::amf::Message;
use crate::format::flv::packet::TrackId;
use crate::format::flv::tag::FileHeader;
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, TrackFormat};

#[derive(Debug)]
pub(crate) enum Event<'a> {
    Header(FileHeader),
    /// Comes just ahead of the first frame that it applies to. It may repeat an earlier one.
    Description(TrackId, &'a TrackFormat),
    Frame(TagFrame),
    Script(Script<'a>),
    Problem(Problem),
}

/// A frame, with where in the FLV stream it was found.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TagFrame {
    pub track: TrackId,
    /// Where its tag starts.
    pub offset: u64,
    pub frame: Frame<Nanos, Payload>,
}

impl Deref for TagFrame {
    type Target = Frame<Nanos, Payload>;

    fn deref(&self) -> &Self::Target {
        &self.frame
    }
}

impl DerefMut for TagFrame {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.frame
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Payload {
    /// Offsets into the input, within the window that was read.
    Input(Range<u64>),
    /// Repaired or decrypted.
    Rewritten(Bytes),
}

#[derive(Debug)]
pub(crate) struct Script<'a> {
    pub time: Nanos,
    /// What to add to times that the message itself gives.
    pub clock_offset: Nanos,
    pub message: &'a Message,
    /// The message as AMF0.
    pub data: &'a [u8],
}

impl Script<'_> {
    pub const METADATA: &'static str = "onMetaData";
    pub const XMP: &'static str = "onXMPData";
    pub const CUE_POINT: &'static str = "onCuePoint";
    pub const TEXT: &'static str = "onTextData";

    /// The text of a caption.
    pub fn caption(&self) -> Option<&str> {
        (self.message.name == Self::TEXT).then(|| self.message.object().get("text")?.as_str())?
    }
}
