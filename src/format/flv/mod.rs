// SPDX-License-Identifier: MPL-2.0

//! FLV (FLV 10.1, Annex E) and Enhanced FLV.
//!
//! [`parts`] lists the tags of a file.

mod demux;
#[cfg(any(test, fuzzing))]
mod fixtures;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod metadata;
pub(crate) mod packet;
mod reader;
mod tag;

pub(crate) use crate::format::media::input_window::{Need, Stretch, Window};
pub(crate) use crate::format::{amf::CuePoint, media::xmp}; // ALIAS
pub(crate) use demux::demuxer::{Demuxer, Halt};
pub(crate) use demux::event::{Event, Payload, Script, TagFrame};
pub(crate) use demux::probe::{Contents, Opening, Supply};
pub(crate) use demux::problem::{Error, Problem, ProblemKind};
pub(crate) use demux::seek;
pub(crate) use metadata::Metadata;
pub(crate) use packet::{Packet, PacketKind, TrackId};
pub use reader::{Part, parts};
pub use tag::{FileHeader, Tag, TagHeader, TagType};
pub(crate) use tag::{MAX_BODY_LEN, TAG_HEADER_LEN, TRAILER_LEN};
