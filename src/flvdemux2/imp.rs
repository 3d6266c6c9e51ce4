// SPDX-License-Identifier: MPL-2.0

//! The subclass: its properties, metadata and pad templates.

use std::sync::Mutex;

use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::CAT;
use super::container::FlvContainer;
use super::settings::Settings;
use crate::common::caps;
use crate::common::demux::{BaseDemux, BaseDemuxImpl, Container, DemuxSettings};
use crate::format::media::{Codec, TrackId, TrackKind};

#[derive(Default)]
pub(crate) struct FlvDemux2 {
    settings: Mutex<Settings>,
}

#[glib::object_subclass]
impl ObjectSubclass for FlvDemux2 {
    const NAME: &'static str = "GstFlvDemux2";
    type Type = super::FlvDemux2;
    type ParentType = BaseDemux;
}

impl ObjectImpl for FlvDemux2 {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(Settings::properties);
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        self.settings.lock().unwrap().set(pspec.name(), value);
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        self.settings.lock().unwrap().get(pspec.name())
    }
}

impl GstObjectImpl for FlvDemux2 {}

impl ElementImpl for FlvDemux2 {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "FLV demuxer",
                "Codec/Demuxer",
                "Splits FLV and Enhanced FLV into audio, video, caption and script streams; reads past damage, and seeks without an index",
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

impl BaseDemuxImpl for FlvDemux2 {
    const FORMAT_NAME: &'static str = "FLV";

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn pad_name(track: TrackId) -> String {
        track.to_string()
    }

    fn start(&self) -> Result<(Box<dyn Container>, DemuxSettings), gst::ErrorMessage> {
        let settings = self.settings.lock().unwrap().clone();
        let container = FlvContainer::new(&settings)?;
        Ok((Box::new(container), settings.common))
    }
}

fn templates() -> Vec<gst::PadTemplate> {
    // FLV holds every audio and video codec but still pictures.
    let codecs = || Codec::ALL.iter().copied();
    let audio = caps::sent(codecs().filter(|codec| codec.kind() == TrackKind::Audio));
    let video = caps::sent(codecs().filter(|codec| codec.has_delta_frames()));
    let sources = [
        ("audio", &audio),
        ("audio_%u", &audio),
        ("video", &video),
        ("video_%u", &video),
        ("text", &caps::sent([Codec::Text])),
        ("data", &caps::sent([Codec::Amf0])),
    ]
    .map(|(name, caps)| {
        gst::PadTemplate::new(
            name,
            gst::PadDirection::Src,
            gst::PadPresence::Sometimes,
            caps,
        )
    });
    let flv = gst::Caps::new_empty_simple("video/x-flv");
    let sink = gst::PadTemplate::new(
        "sink",
        gst::PadDirection::Sink,
        gst::PadPresence::Always,
        &flv,
    );
    ([sink].into_iter().chain(sources))
        .map(|template| template.expect("the templates are valid"))
        .collect()
}
