// SPDX-License-Identifier: MPL-2.0

//! FLV (FLV 10.1, Annex E) and Enhanced FLV.
//!
//! [`parts`] lists the tags of a file.

// From the bottom up: `framer` cuts bytes into tags, `packet` splits a tag by track, `timeline`
// and `track` give each packet its time and codec state, and `demuxer` runs them. `opening` and
// `seek` run demuxers to look ahead.

mod boundary;
mod decrypt;
mod demuxer;
mod description;
mod event;
mod framer;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod metadata;
mod opening;
mod packet;
mod problem;
mod reader;
pub(crate) mod seek;
mod sniff;
#[cfg(any(test, fuzzing))]
mod synthetic;
mod tag;
#[cfg(test)]
mod tests;
mod timeline;
mod track;
pub(crate) mod xmp;

pub(crate) use crate::format::media::input_window::{Need, Stretch, Window};
pub(crate) use demuxer::{Demuxer, Halt};
pub(crate) use event::{Event, Payload, Script, TagFrame};
pub(crate) use metadata::{CuePoint, Metadata};
pub(crate) use opening::{Contents, Opening, Supply};
pub(crate) use packet::{Packet, PacketKind, TrackId};
pub(crate) use problem::{Error, Problem, ProblemKind};
pub use reader::{Part, parts};
pub use tag::{FileHeader, Tag, TagHeader, TagType};
pub(crate) use tag::{MAX_BODY_LEN, TAG_HEADER_LEN, TRAILER_LEN};
