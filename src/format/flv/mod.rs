// SPDX-License-Identifier: MPL-2.0

//! FLV (FLV 10.1, Annex E) and Enhanced FLV.

mod packet;
mod tag;

pub(crate) use packet::{Packet, PacketKind, TrackId};
pub(crate) use tag::{FILE_HEADER_LEN, MAX_BODY_LEN, TAG_HEADER_LEN, TRAILER_LEN};
pub use tag::{FileHeader, Tag, TagHeader, TagType};
