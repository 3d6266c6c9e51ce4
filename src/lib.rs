// SPDX-License-Identifier: MPL-2.0

//! GStreamer elements for Adobe's Flash media family, over pure-Rust parsers.
//!
//! The parsers are in [`format`](mod@format) and build without GStreamer
//! (`--no-default-features`). An application that links the plugin statically calls
//! `plugin_register_static` after initialising GStreamer.

// Much of `format` exists for the elements alone.
#![cfg_attr(not(feature = "plugin"), allow(dead_code, unused_imports))]

pub mod format;

#[cfg(feature = "plugin")]
mod common;
#[cfg(feature = "plugin")]
mod f4vdemux;
#[cfg(feature = "plugin")]
mod f4vmux;
#[cfg(feature = "plugin")]
mod flashconvert;
#[cfg(feature = "plugin")]
mod flvdemux2;
#[cfg(feature = "plugin")]
mod flvlivesrc;
#[cfg(feature = "plugin")]
mod flvmux2;
#[cfg(feature = "plugin")]
mod hdsdemux;
#[cfg(feature = "plugin")]
mod hdssink;
#[cfg(feature = "plugin")]
mod hdssrc;
#[cfg(feature = "plugin")]
mod mp4mux2;

#[cfg(feature = "plugin")]
fn plugin_init(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    flvdemux2::register(plugin)?;
    f4vdemux::register(plugin)?;
    flvmux2::register(plugin)?;
    f4vmux::register(plugin)?;
    mp4mux2::register(plugin)?;
    hdsdemux::register(plugin)?;
    hdssrc::register(plugin)?;
    hdssink::register(plugin)?;
    flvlivesrc::register(plugin)?;
    flashconvert::register(plugin)?;
    Ok(())
}

#[cfg(feature = "plugin")]
gst::plugin_define!(
    flashmedia,
    env!("CARGO_PKG_DESCRIPTION"),
    plugin_init,
    concat!(env!("CARGO_PKG_VERSION"), "-", env!("COMMIT_ID")),
    "MPL-2.0",
    env!("CARGO_PKG_NAME"),
    env!("CARGO_PKG_NAME"),
    "Unknown package origin",
    env!("BUILD_REL_DATE")
);
