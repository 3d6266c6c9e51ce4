// SPDX-License-Identifier: MPL-2.0

//! GStreamer code that more than one element uses.

pub(crate) mod caps;
pub(crate) mod key;
pub(crate) mod mux;
mod time;
