// SPDX-License-Identifier: MPL-2.0

//! The model of media that all containers share.

pub(crate) mod infer_timestamps;
pub(crate) mod input_window;
pub(crate) mod interleave;
pub(crate) mod time;
