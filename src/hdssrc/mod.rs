// SPDX-License-Identifier: MPL-2.0

//! `hdssrc`: fetches an HDS presentation and puts it out as one FLV stream.

mod imp;
mod messages;
mod network_thread;
mod queries;
mod seeking;
pub(crate) mod settings;
mod streaming;
mod transport;

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use settings::Settings;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new("hdssrc", gst::DebugColorFlags::empty(), Some("HDS client"))
});

glib::wrapper! {
    pub(crate) struct HdsSrc(ObjectSubclass<imp::HdsSrc>)
        @extends gst::Element, gst::Object, @implements gst::URIHandler;
}

impl HdsSrc {
    pub(crate) fn with_settings(settings: Settings) -> Self {
        let element: Self = glib::Object::new();
        *element.imp().settings.lock().unwrap() = settings;
        element
    }
}

/// Returns the caps of the source pad: FLV, or the types that progressive F4V and MP4 files have.
pub(crate) fn output_caps() -> gst::Caps {
    let names = [
        "video/x-flv",
        "video/quicktime",
        "video/x-f4v",
        "audio/x-m4a",
        "application/x-3gp",
    ];
    names.into_iter().map(gst::Structure::new_empty).collect()
}

fn flv_caps() -> gst::Caps {
    gst::Caps::new_empty_simple("video/x-flv")
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(
        Some(plugin),
        "hdssrc",
        gst::Rank::PRIMARY,
        HdsSrc::static_type(),
    )
}
