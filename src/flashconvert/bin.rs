// SPDX-License-Identifier: MPL-2.0

//! `flashconvertbin`: bytes of any Flash media in, and bytes of one file out.

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::internal;
use super::output::FileOutput;
use super::run::{Conversion, TrackTaker};
use super::settings::{OutputFormat, Settings, StreamFormat};

pub(crate) struct FlashConvertBin {
    conversion: Conversion,
    srcpad: gst::GhostPad,
}

#[glib::object_subclass]
impl ObjectSubclass for FlashConvertBin {
    const NAME: &'static str = "GstFlashConvertBin";
    type Type = super::FlashConvertBin;
    type ParentType = gst::Bin;

    fn with_class(class: &Self::Class) -> Self {
        let template = |name| {
            class
                .pad_template(name)
                .expect("the class has the template")
        };
        Self {
            conversion: Conversion::new(&template("sink")),
            srcpad: gst::GhostPad::from_template(&template("src")),
        }
    }
}

impl ObjectImpl for FlashConvertBin {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            let format = glib::ParamSpecEnum::builder::<StreamFormat>("format")
                .nick("Format")
                .blurb("The format of the output")
                .mutable_ready()
                .build();
            [vec![format], Settings::properties()].concat()
        });
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, property: &glib::ParamSpec) {
        let mut settings = self.conversion.settings.lock().unwrap();
        match property.name() {
            "format" => {
                settings.format = value
                    .get::<StreamFormat>()
                    .expect("type checked upstream")
                    .into()
            }
            _ => settings.set_property(property, value),
        }
    }

    fn property(&self, _id: usize, property: &glib::ParamSpec) -> glib::Value {
        if property.name() != "format" {
            return self.conversion.property(property);
        }
        match self.conversion.settings.lock().unwrap().format {
            OutputFormat::F4v => StreamFormat::F4v,
            OutputFormat::Flv => StreamFormat::Flv,
            OutputFormat::Mp4 | OutputFormat::Hds => StreamFormat::Mp4,
        }
        .to_value()
    }

    fn constructed(&self) {
        self.parent_constructed();
        for pad in [&self.conversion.sinkpad, &self.srcpad] {
            self.obj().add_pad(pad).expect("the pads' names differ");
        }
        // hdsdemux holds a source, which does not make the converter one.
        self.obj()
            .set_suppressed_flags(gst::ElementFlags::SOURCE | gst::ElementFlags::SINK);
    }
}

impl GstObjectImpl for FlashConvertBin {}

impl ElementImpl for FlashConvertBin {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "Flash media converter",
                "Generic/Bin/Converter",
                "Converts FLV, F4V or MP4 to MP4, F4V or FLV, and transcodes only what it must",
                "The flashmedia developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<[gst::PadTemplate; 2]> = Lazy::new(|| {
            let caps = "video/quicktime, variant=iso; video/x-flv"
                .parse()
                .expect("the caps are well-formed");
            let source = gst::PadTemplate::new(
                "src",
                gst::PadDirection::Src,
                gst::PadPresence::Always,
                &caps,
            );
            [
                Conversion::sink_template(),
                source.expect("the template is valid"),
            ]
        });
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        let element = self.obj();
        let bin = element.upcast_ref();
        self.conversion.change_state(
            bin,
            transition,
            |messenger, settings| {
                let output = FileOutput::new(bin, messenger, settings, None)?;
                self.srcpad
                    .set_target(output.muxer.static_pad("src").as_ref())
                    .map_err(internal)?;
                Ok(TrackTaker::File(output))
            },
            || self.parent_change_state(transition),
        )
    }

    fn send_event(&self, event: gst::Event) -> bool {
        self.conversion
            .keep_early_seek(event)
            .is_none_or(|event| self.parent_send_event(event))
    }
}

impl BinImpl for FlashConvertBin {}
