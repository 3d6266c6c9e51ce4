// SPDX-License-Identifier: MPL-2.0

//! The `f4vmux` element, which writes F4V files.

pub(crate) mod muxer;
pub(crate) mod settings;
pub(crate) mod tags;

crate::common::mux::file_muxer!(F4vMux, "GstF4vMux", settings::Settings);
