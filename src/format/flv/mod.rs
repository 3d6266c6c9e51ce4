// SPDX-License-Identifier: MPL-2.0

//! FLV (FLV 10.1, Annex E) and Enhanced FLV.
//!
//! [`Clip`] reads the tracks and frames of a file, and [`parts`] lists its tags as they are stored.
//!
//! ```
//! use gstflashmedia::format::flv::Clip;
//!
//! // A file header, and one tag with four samples of G.711 at 40 ms.
//! let file = b"FLV\x01\x04\0\0\0\x09\0\0\0\0\x08\0\0\x05\0\0\x28\0\0\0\0\x72abcd\0\0\0\x10";
//! let clip = Clip::parse(file)?;
//! let frame = &clip.tracks()[0].frames()[0];
//! assert_eq!(frame.codec(), "G.711 A-law");
//! assert_eq!(frame.config().sample_rate, Some(8000));
//! assert_eq!((frame.pts.as_millis(), &*frame.data), (40, &b"abcd"[..]));
//! # Ok::<(), gstflashmedia::format::flv::ClipError>(())
//! ```

mod clip;
mod demux;
#[cfg(any(test, fuzzing))]
mod fixtures;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod metadata;
pub(crate) mod mux;
pub(crate) mod packet;
mod reader;
mod splice;
mod tag;

pub use clip::{Clip, ClipError, ClipFrame, ClipProblem, ClipTrack};
pub(crate) use demux::demuxer::{Demuxer, Halt, OptionalRepairs};
pub(crate) use demux::event::{Event, Payload, Script, TagFrame};
pub(crate) use demux::probe::{Probe, ProbeFindings};
pub(crate) use demux::problem::{Error, Problem, ProblemKind};
pub(crate) use demux::seek;
pub(crate) use metadata::Metadata;
pub(crate) use packet::{Packet, PacketKind, TrackId};
pub use reader::{Part, parts};
pub(crate) use splice::ConnectionSplicer;
pub use tag::{FileHeader, Tag, TagHeader, TagType};
pub(crate) use tag::{MAX_BODY_LEN, TAG_HEADER_LEN, TRAILER_LEN};
