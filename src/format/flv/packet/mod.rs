// SPDX-License-Identifier: MPL-2.0

//! The headers inside audio and video tags: FLV 10.1 sections E.4.2 and E.4.3, Enhanced RTMP v2,
//! and the private codec ids in wide use.

mod read;
mod track_metadata;
pub(crate) mod write;

pub(crate) use read::*;
pub(crate) use track_metadata::parse_speakers;
