// SPDX-License-Identifier: MPL-2.0

//! The `hdssink` element, which publishes HTTP Dynamic Streaming presentations.

use gst::prelude::*;

mod folder;
mod imp;
mod publisher;
mod settings;

glib::wrapper! {
    pub(crate) struct HdsSink(ObjectSubclass<imp::HdsSink>)
        @extends gst::Bin, gst::Element, gst::Object,
        @implements gst::TocSetter;
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(
        Some(plugin),
        "hdssink",
        gst::Rank::NONE,
        HdsSink::static_type(),
    )
}
