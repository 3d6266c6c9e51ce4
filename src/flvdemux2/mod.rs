// SPDX-License-Identifier: MPL-2.0

//! `flvdemux2`: demultiplexes FLV and Enhanced FLV.
//!
//! Pads, threads, seeks and queries are those of `common::demux`. Here, `container` runs the FLV
//! parser over the input, and `events` passes what it finds to the output.

mod container;
mod events;
mod imp;
mod settings;
mod tags;

use gst::prelude::*;
use once_cell::sync::Lazy;

use crate::common::demux::BaseDemux;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "flvdemux2",
        gst::DebugColorFlags::empty(),
        Some("FLV demuxer"),
    )
});

glib::wrapper! {
    pub(crate) struct FlvDemux2(ObjectSubclass<imp::FlvDemux2>) @extends BaseDemux, gst::Element, gst::Object;
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(
        Some(plugin),
        "flvdemux2",
        gst::Rank::PRIMARY + 1,
        FlvDemux2::static_type(),
    )
}
