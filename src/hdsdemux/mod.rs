// SPDX-License-Identifier: MPL-2.0

//! `hdsdemux` and the F4M typefinder, through which players open a manifest's plain address.

mod imp;
mod upstream;

use gst::prelude::*;
use once_cell::sync::Lazy;

use crate::format::f4m;

/// A manifest shows what it is within this many bytes, even after a comment.
const TYPEFIND_LEN: u32 = 4096;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "hdsdemux",
        gst::DebugColorFlags::empty(),
        Some("HDS demuxer"),
    )
});

glib::wrapper! {
    pub(crate) struct HdsDemux(ObjectSubclass<imp::HdsDemux>)
        @extends gst::Bin, gst::Element, gst::Object;
}

fn manifest_caps() -> gst::Caps {
    gst::Caps::new_empty_simple("application/f4m")
}

fn find_type(find: &mut gst::TypeFind) {
    // A peek gives nothing unless it can give all that is asked for.
    let known = find
        .length()
        .map(|length| length.min(TYPEFIND_LEN.into()) as u32);
    let mut lengths = known
        .into_iter()
        .chain((32..=TYPEFIND_LEN).rev().step_by(32));
    if lengths.find_map(|len| find.peek(0, len).map(f4m::looks_like_manifest)) == Some(true) {
        find.suggest(gst::TypeFindProbability::Maximum, &manifest_caps());
    }
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    let rank = gst::Rank::PRIMARY;
    let caps = manifest_caps();
    gst::TypeFind::register(
        Some(plugin),
        "application/f4m",
        rank,
        Some("f4m"),
        Some(&caps),
        find_type,
    )?;
    gst::Element::register(Some(plugin), "hdsdemux", rank, HdsDemux::static_type())
}
