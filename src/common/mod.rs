// SPDX-License-Identifier: MPL-2.0

//! GStreamer code that more than one element uses.

pub(crate) mod key;
