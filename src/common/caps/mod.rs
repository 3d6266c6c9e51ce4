// SPDX-License-Identifier: MPL-2.0

//! Converts between track formats and caps.

mod from_caps;
mod table;
mod to_caps;

pub(crate) use from_caps::to_format;
pub(crate) use table::{accepted, codec_of, sent};
pub(crate) use to_caps::from_format;
