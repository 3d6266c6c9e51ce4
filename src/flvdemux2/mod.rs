// SPDX-License-Identifier: MPL-2.0

//! `flvdemux2`: demultiplexes FLV and Enhanced FLV.
//!
//! Whatever brings the input (`push` or `task`) puts it into the `stream`, which turns it into a
//! list of things to do under the state lock. `pads` then does them with no lock held.

#[path = "../common/demux/buffer_list.rs"]
mod batch;
#[path = "../common/demux/input_buffer.rs"]
mod feed;
mod imp;
#[path = "../common/demux/memory.rs"]
mod memory;
#[path = "../common/demux/src_pad.rs"]
mod outlet;
#[path = "../common/demux/output.rs"]
mod output;
#[path = "../common/demux/delivery.rs"]
mod pads;
#[path = "../common/demux/push_mode.rs"]
mod push;
#[path = "../common/demux/query.rs"]
mod query;
#[path = "../common/demux/range_reader.rs"]
mod ranged;
#[path = "../common/demux/report.rs"]
mod report;
#[path = "../common/demux/script.rs"]
mod script;
#[path = "../common/demux/seek.rs"]
mod seek;
mod settings;
#[path = "container.rs"]
mod stream;
#[path = "../common/demux/tags.rs"]
mod tags;
#[path = "../common/demux/task.rs"]
mod task;
#[path = "../common/demux/playhead.rs"]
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
