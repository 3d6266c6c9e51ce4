// SPDX-License-Identifier: MPL-2.0

//! Connects the collector's pads and the settings to a session.

use once_cell::sync::Lazy;
use std::sync::Mutex;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::settings::Settings;
use super::writer::FileSession;
use crate::common::mux::collector::{Collecting, Collector, Session, Streams};
use crate::common::mux::input;
use crate::format::f4v::mux;
use crate::format::media::TrackKind;

pub(super) static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new("f4vmux", gst::DebugColorFlags::empty(), Some("F4V muxer"))
});

pub(crate) struct F4vMux {
    settings: Mutex<Settings>,
    collector: Collector,
}

#[glib::object_subclass]
impl ObjectSubclass for F4vMux {
    const NAME: &'static str = "GstF4vMux";
    type Type = super::F4vMux;
    type ParentType = gst::Element;
    type Interfaces = (gst::TagSetter, gst::TocSetter);

    fn type_init(type_: &mut glib::subclass::InitializingType<Self>) {
        super::xmp::add_interface(type_);
    }

    fn with_class(class: &Self::Class) -> Self {
        let source = class
            .pad_template("src")
            .expect("the template is installed");
        Self {
            settings: Mutex::default(),
            collector: Collector::new::<Self>(&source),
        }
    }
}

impl ObjectImpl for F4vMux {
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
        self.obj()
            .add_pad(&self.collector.srcpad)
            .expect("the pad is new");
    }
}

impl GstObjectImpl for F4vMux {}
impl TagSetterImpl for F4vMux {}
impl TocSetterImpl for F4vMux {}

impl ElementImpl for F4vMux {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "F4V muxer",
                "Codec/Muxer",
                "Writes video, audio, subtitles and AMF data as a progressive, crash-safe, fragmented or HDS F4V file",
                "The flashmedia developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(|| {
            let mut templates = input::sink_templates(mux::codecs());
            let caps = gst::Caps::builder("video/quicktime")
                .field("variant", "iso")
                .build();
            let source = gst::PadTemplate::new(
                "src",
                gst::PadDirection::Src,
                gst::PadPresence::Always,
                &caps,
            );
            templates.push(source.expect("the name suits a pad"));
            templates
        });
        &TEMPLATES
    }

    fn request_new_pad(
        &self,
        template: &gst::PadTemplate,
        name: Option<&str>,
        _caps: Option<&gst::Caps>,
    ) -> Option<gst::Pad> {
        let is_data =
            |template: &gst::PadTemplate| input::kind_of(template) == Some(TrackKind::Data);
        let pads = self.obj().sink_pads();
        if is_data(template)
            && pads
                .iter()
                .filter_map(|pad| pad.pad_template())
                .any(|known| is_data(&known))
        {
            gst::error!(CAT, imp = self, "An F4V file has only one data track");
            return None;
        }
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

impl Collecting for F4vMux {
    fn collector(&self) -> &Collector {
        &self.collector
    }

    fn begin(&self, streams: &Streams) -> Result<Box<dyn Session>, gst::ErrorMessage> {
        let settings = self.settings.lock().unwrap().clone();
        Ok(Box::new(FileSession::new(
            &self.obj(),
            &self.collector.srcpad,
            settings,
            streams,
        )?))
    }
}
