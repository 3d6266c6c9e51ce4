// SPDX-License-Identifier: MPL-2.0

//! Connects the collector's pads and the settings to a session.
//!
//! The element is a bin around a `fakesink` that gets an empty buffer ahead of each batch of files.
//! That gives it a sink's behaviour in preroll, pause and EOS, which `GstBaseSink` offers only to
//! elements with one pad.

use once_cell::sync::Lazy;
use std::sync::Mutex;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::publisher::Presentation;
use super::settings::Settings;
use crate::common::mux::collector::{Collecting, Collector, Session, Streams};
use crate::common::mux::input;
use crate::format::f4v::mux::hds;
use crate::format::media::time::Nanos;

pub(crate) struct HdsSink {
    settings: Mutex<Settings>,
    collector: Collector,
}

#[glib::object_subclass]
impl ObjectSubclass for HdsSink {
    const NAME: &'static str = "GstHdsSink";
    type Type = super::HdsSink;
    type ParentType = gst::Bin;
    type Interfaces = (gst::TocSetter,);

    fn new() -> Self {
        let caps = gst::Caps::new_empty_simple("application/f4m");
        let gate = gst::PadTemplate::new(
            "gate",
            gst::PadDirection::Src,
            gst::PadPresence::Always,
            &caps,
        );
        let gate = gate.expect("the name suits a pad");
        Self {
            settings: Mutex::default(),
            collector: Collector::new::<Self>(&gate),
        }
    }
}

impl HdsSink {
    /// The gate is not one of the element's pads, since it leads inwards.
    fn add_sink(&self) -> Result<(), Box<dyn std::error::Error>> {
        let sink = gst::ElementFactory::make("fakesink")
            .property("enable-last-sample", false)
            .build()?;
        self.obj().add(&sink)?;
        self.collector
            .srcpad
            .link(&sink.static_pad("sink").ok_or("fakesink has no pad")?)?;
        Ok(())
    }
}

impl ObjectImpl for HdsSink {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(Settings::properties);
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        self.settings
            .lock()
            .unwrap()
            .set_property(pspec.name(), value);
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        self.settings.lock().unwrap().property(pspec.name())
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.collector.attach(&*self.obj());
        self.add_sink()
            .expect("fakesink is part of GStreamer's core");
    }
}

impl GstObjectImpl for HdsSink {}
impl BinImpl for HdsSink {}
impl TocSetterImpl for HdsSink {}

impl ElementImpl for HdsSink {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "HDS sink",
                "Sink/Muxer",
                "Publishes live or on-demand HTTP Dynamic Streaming; pads with the same number form one rendition",
                "The flashmedia developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> =
            Lazy::new(|| input::sink_templates(hds::codecs()));
        &TEMPLATES
    }

    fn request_new_pad(
        &self,
        template: &gst::PadTemplate,
        name: Option<&str>,
        _caps: Option<&gst::Caps>,
    ) -> Option<gst::Pad> {
        Collector::request_pad(self, template, name)
    }

    fn release_pad(&self, pad: &gst::Pad) {
        Collector::release_pad(self, pad);
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        Collector::change_state(self, transition, || self.parent_change_state(transition))
    }
}

impl Collecting for HdsSink {
    fn collector(&self) -> &Collector {
        &self.collector
    }

    fn begin(&self, streams: &Streams) -> Result<Box<dyn Session>, gst::ErrorMessage> {
        let settings = self.settings.lock().unwrap().clone();
        Ok(Box::new(Presentation::new(
            &self.obj(),
            &self.collector.srcpad,
            &settings,
            streams,
        )?))
    }

    fn keyframe_interval(&self) -> Option<Nanos> {
        self.settings.lock().unwrap().keyframe_interval()
    }
}
