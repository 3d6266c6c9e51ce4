// SPDX-License-Identifier: MPL-2.0

//! `f4vdemux`: demultiplexes F4V, HDS segments and HDS fragments.
//!
//! Pads, threads, seeks and queries are those of `common::demux`. Here, `container` runs the F4V
//! parser over the input, and `events` passes what it finds to the output.

mod container;
mod events;
mod imp;
mod tags;

use gst::prelude::*;
use once_cell::sync::Lazy;

use crate::common::demux::BaseDemux;
use crate::format::f4v::demux::needs_f4v_demuxer;

/// The media type of the files that only this element plays.
const MEDIA_TYPE: &str = "video/x-f4v";

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "f4vdemux",
        gst::DebugColorFlags::empty(),
        Some("F4V demuxer"),
    )
});

glib::wrapper! {
    pub(crate) struct F4vDemux(ObjectSubclass<imp::F4vDemux>) @extends BaseDemux, gst::Element, gst::Object;
}

fn find_type(finder: &mut gst::TypeFind) {
    let mut peek = |offset: u64, len: usize| {
        // A negative offset would count from the end, and GStreamer adds the length to it.
        let offset = i64::try_from(offset)
            .ok()
            .filter(|&offset| offset < i64::MAX / 2)?;
        Some(finder.peek(offset, len.try_into().ok()?)?.to_vec())
    };
    if needs_f4v_demuxer(&mut peek) {
        finder.suggest(
            gst::TypeFindProbability::Maximum,
            &gst::Caps::new_empty_simple(MEDIA_TYPE),
        );
    }
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    // QuickTime's type finder is sure of every F4V file, so this one must be asked first. Finders
    // that name a file's extension go ahead of all others, whatever their rank.
    gst::TypeFind::register(
        Some(plugin),
        MEDIA_TYPE,
        gst::Rank::PRIMARY + 1,
        Some("f4v,f4f,f4p,f4a,f4b,mp4"),
        Some(&gst::Caps::new_empty_simple(MEDIA_TYPE)),
        find_type,
    )?;
    // Below qtdemux, which keeps all the files that it can play.
    gst::Element::register(
        Some(plugin),
        "f4vdemux",
        gst::Rank::MARGINAL,
        F4vDemux::static_type(),
    )
}
