// SPDX-License-Identifier: MPL-2.0

//! The `f4vmux` element, which writes F4V files.

use gst::prelude::*;

mod imp;
mod settings;
mod tags;
mod writer;
mod xmp;

glib::wrapper! {
    pub(crate) struct F4vMux(ObjectSubclass<imp::F4vMux>)
        @extends gst::Element, gst::Object,
        @implements gst::TagSetter, gst::TocSetter;
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(
        Some(plugin),
        "f4vmux",
        gst::Rank::MARGINAL,
        F4vMux::static_type(),
    )
}
