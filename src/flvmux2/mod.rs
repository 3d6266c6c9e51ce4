// SPDX-License-Identifier: MPL-2.0

//! The `flvmux2` element, which writes FLV and Enhanced FLV files and streams.

mod muxer;
mod settings;
mod tags;

crate::common::mux::file_muxer!(FlvMux2, "GstFlvMux2", settings::Settings);
