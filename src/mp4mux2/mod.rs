// SPDX-License-Identifier: MPL-2.0

//! The `mp4mux2` element, which writes plain MP4 files with `f4vmux`'s muxer.

mod settings;

crate::common::mux::file_muxer!(Mp4Mux2, "GstMp4Mux2", settings::Settings);
