// SPDX-License-Identifier: MPL-2.0

//! `flvdemux2`: demultiplexes FLV and Enhanced FLV.
//!
//! Whatever brings the input (`push` or `task`) puts it into the `stream`, which turns it into a
//! list of things to do under the state lock. `pads` then does them with no lock held.

mod batch;
mod feed;
mod imp;
mod memory;
mod outlet;
mod output;
mod pads;
mod push;
mod query;
mod ranged;
mod report;
mod script;
mod seek;
mod settings;
mod stream;
mod tags;
mod task;
mod time;

use once_cell::sync::Lazy;

use gst::prelude::*;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "flvdemux2",
        gst::DebugColorFlags::empty(),
        Some("FLV demuxer"),
    )
});

glib::wrapper! {
    pub(crate) struct FlvDemux2(ObjectSubclass<imp::FlvDemux2>) @extends gst::Element, gst::Object;
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(
        Some(plugin),
        "flvdemux2",
        gst::Rank::PRIMARY + 1,
        FlvDemux2::static_type(),
    )
}
