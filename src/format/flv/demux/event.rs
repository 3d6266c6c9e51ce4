// SPDX-License-Identifier: MPL-2.0

//! The output of the demuxer.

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
    /// A track's format, sent just before the first frame that has it. It may equal the last one.
    Description(TrackId, &'a TrackFormat),
    Frame(TagFrame),
    Script(Script<'a>),
    Problem(Problem),
}

/// A frame, with where in the FLV stream it was found.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TagFrame {
    pub track: TrackId,
    /// The offset of the frame's tag.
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
    /// A copy, because the frame was repaired or decrypted.
    Rewritten(Bytes),
}

#[derive(Debug)]
pub(crate) struct Script<'a> {
    pub time: Nanos,
    /// The offset from the stream's timestamps to the timeline, for times inside the message.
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

    /// Returns the text, if the message is a caption.
    pub fn caption(&self) -> Option<&str> {
        if self.message.name != Self::TEXT {
            return None;
        }
        self.message.object().get("text")?.as_str()
    }
}
