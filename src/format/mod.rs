// SPDX-License-Identifier: MPL-2.0

//! The formats themselves: no GStreamer, no I/O, no clock and no `unsafe`.

#![forbid(unsafe_code)]

pub(crate) mod bytes;
