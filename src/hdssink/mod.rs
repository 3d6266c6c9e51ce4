// SPDX-License-Identifier: MPL-2.0

//! The `hdssink` element, which publishes HTTP Dynamic Streaming presentations.
//!
//! The element is a bin around a `fakesink` that gets an empty buffer ahead of each batch of files.
//! That gives it a sink's behaviour in preroll, pause and EOS, which `GstBaseSink` offers only to
//! elements with one pad.

mod folder;
mod publisher;
mod settings;

use gst::subclass::prelude::*;

type Imp = crate::common::mux::MuxElement<settings::Settings>;

glib::wrapper! {
    pub(crate) struct HdsSink(ObjectSubclass<Imp>)
        @extends gst::Bin, gst::Element, gst::Object,
        @implements gst::TocSetter;
}

#[glib::object_subclass]
impl ObjectSubclass for Imp {
    const NAME: &'static str = "GstHdsSink";
    type Type = HdsSink;
    type ParentType = gst::Bin;
    type Interfaces = (gst::TocSetter,);
}

impl BinImpl for Imp {}
impl TocSetterImpl for Imp {}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    Imp::register(plugin, gst::Rank::NONE)
}
