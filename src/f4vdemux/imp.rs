// SPDX-License-Identifier: MPL-2.0

//! The subclass: its properties, metadata and pad templates.

use std::sync::Mutex;

use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::container::F4vContainer;
use super::{CAT, MEDIA_TYPE};
use crate::common::caps;
use crate::common::demux::{BaseDemux, BaseDemuxImpl, Container, DemuxSettings};
use crate::format::media::{Codec, TrackId, TrackKind};

#[derive(Default)]
pub(crate) struct F4vDemux {
    settings: Mutex<DemuxSettings>,
}

#[glib::object_subclass]
impl ObjectSubclass for F4vDemux {
    const NAME: &'static str = "GstF4vDemux";
    type Type = super::F4vDemux;
    type ParentType = BaseDemux;
}

impl ObjectImpl for F4vDemux {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(DemuxSettings::properties);
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        self.settings.lock().unwrap().set(pspec.name(), value);
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        self.settings.lock().unwrap().get(pspec.name())
    }
}

impl GstObjectImpl for F4vDemux {}

impl ElementImpl for F4vDemux {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "F4V demuxer",
                "Codec/Demuxer",
                "Splits F4V, encrypted F4V and HDS fragments into video, audio, subtitle and cue point streams",
                "The flashmedia developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(templates);
        &TEMPLATES
    }
}

impl BaseDemuxImpl for F4vDemux {
    const FORMAT_NAME: &'static str = "F4V";

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn pad_name(track: TrackId) -> String {
        format!("{}_{}", pad_prefix(track.media), track.number)
    }

    fn start(&self) -> Result<(Box<dyn Container>, DemuxSettings), gst::ErrorMessage> {
        let settings = self.settings.lock().unwrap().clone();
        Ok((Box::new(F4vContainer::new(&settings)?), settings))
    }
}

fn pad_prefix(kind: TrackKind) -> &'static str {
    match kind {
        TrackKind::Video => "video",
        TrackKind::Audio => "audio",
        TrackKind::Text => "subtitle",
        TrackKind::Data => "data",
    }
}

fn templates() -> Vec<gst::PadTemplate> {
    // A hint track can carry any codec of FLV's, but all text comes out as markup.
    let codecs = || {
        Codec::ALL
            .iter()
            .copied()
            .filter(|&codec| codec != Codec::Text)
    };
    let sources = [
        TrackKind::Video,
        TrackKind::Audio,
        TrackKind::Text,
        TrackKind::Data,
    ]
    .map(|kind| {
        gst::PadTemplate::new(
            &format!("{}_%u", pad_prefix(kind)),
            gst::PadDirection::Src,
            gst::PadPresence::Sometimes,
            &caps::sent(codecs().filter(|codec| codec.kind() == kind)),
        )
    });
    let containers = [
        MEDIA_TYPE,
        "video/quicktime",
        "audio/x-m4a",
        "application/x-3gp",
    ];
    let containers: gst::Caps = containers
        .into_iter()
        .map(gst::Structure::new_empty)
        .collect();
    let sink = gst::PadTemplate::new(
        "sink",
        gst::PadDirection::Sink,
        gst::PadPresence::Always,
        &containers,
    );
    let templates = [sink].into_iter().chain(sources);
    templates
        .map(|template| template.expect("the templates are valid"))
        .collect()
}
