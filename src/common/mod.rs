// SPDX-License-Identifier: MPL-2.0

//! GStreamer code that more than one element uses.

pub(crate) mod caps;
pub(crate) mod collector;
pub(crate) mod encryption;
pub(crate) mod key;
pub(crate) mod media;
mod time;
