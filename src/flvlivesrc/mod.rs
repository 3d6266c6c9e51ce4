// SPDX-License-Identifier: MPL-2.0

//! `flvlivesrc`: reads a live stream as FLV, and connects again when the connection breaks.

mod connection;
mod imp;

use gst::prelude::*;
use once_cell::sync::Lazy;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "flvlivesrc",
        gst::DebugColorFlags::empty(),
        Some("Reconnecting live FLV source"),
    )
});

glib::wrapper! {
    pub(crate) struct FlvLiveSrc(ObjectSubclass<imp::FlvLiveSrc>)
        @extends gst_base::PushSrc, gst_base::BaseSrc, gst::Element, gst::Object;
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(
        Some(plugin),
        "flvlivesrc",
        gst::Rank::NONE,
        FlvLiveSrc::static_type(),
    )
}
