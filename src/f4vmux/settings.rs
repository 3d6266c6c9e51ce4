// SPDX-License-Identifier: MPL-2.0

//! The pads and properties of `f4vmux`, and the muxer that they make.

use gst::prelude::*;

use crate::common::mux::{
    FileSettings, FileWriter, InputStreams, MuxContext, OutputWriter, SinkTemplate, Variant,
};
use crate::format::f4v::mux;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, TrackKind};

const DEFAULT_FRAGMENT_DURATION: u32 = 1000;
const CHECKED: &str = "type checked upstream";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstF4vMuxMode")]
pub(crate) enum Mode {
    #[default]
    #[enum_value(name = "A plain file with its index first", nick = "progressive")]
    Progressive,
    #[enum_value(
        name = "Playable at every moment, and a plain file once finished",
        nick = "recording"
    )]
    Recording,
    #[enum_value(name = "Movie fragments with an index at the end", nick = "fragmented")]
    Fragmented,
    #[enum_value(name = "A segment for HTTP Dynamic Streaming", nick = "hds")]
    Hds,
}

impl From<Mode> for mux::MovieMode {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Progressive => Self::Progressive,
            Mode::Recording => Self::Recording,
            Mode::Fragmented => Self::Fragmented,
            Mode::Hds => Self::Hds,
        }
    }
}

/// The properties that `f4vmux` and `mp4mux2` share: all but `mode`, whose values differ.
#[derive(Debug, Clone)]
pub(crate) struct MovieSettings {
    /// In milliseconds.
    fragment_duration: u32,
    file: FileSettings,
}

impl Default for MovieSettings {
    fn default() -> Self {
        Self {
            fragment_duration: DEFAULT_FRAGMENT_DURATION,
            file: FileSettings::default(),
        }
    }
}

impl MovieSettings {
    /// Lists the properties, after a `mode` of type `M`.
    pub fn properties<M>() -> Vec<glib::ParamSpec>
    where
        M: StaticType
            + Default
            + glib::translate::FromGlib<i32>
            + glib::translate::IntoGlib<GlibType = i32>,
    {
        let mut properties = vec![
            glib::ParamSpecEnum::builder::<M>("mode")
                .nick("Mode")
                .blurb("How the file is laid out")
                .mutable_ready()
                .build(),
            glib::ParamSpecUInt::builder("fragment-duration")
                .nick("Fragment duration")
                .blurb("Milliseconds between fragments, in all modes but progressive")
                .minimum(1)
                .default_value(DEFAULT_FRAGMENT_DURATION)
                .mutable_ready()
                .build(),
        ];
        properties.extend(FileSettings::properties());
        properties
    }

    pub fn set_property(&mut self, name: &str, value: &glib::Value) {
        match name {
            "fragment-duration" => self.fragment_duration = value.get().expect(CHECKED),
            _ => self.file.set_property(name, value),
        }
    }

    pub fn property(&self, name: &str) -> glib::Value {
        match name {
            "fragment-duration" => self.fragment_duration.to_value(),
            _ => self.file.property(name),
        }
    }

    pub fn start(
        &self,
        brand: mux::Brand,
        mode: mux::MovieMode,
        context: MuxContext,
        streams: &InputStreams,
    ) -> Result<Box<dyn OutputWriter>, gst::ErrorMessage> {
        let options = mux::MovieOptions {
            brand,
            mode,
            fragment_duration: Nanos::from_millis(self.fragment_duration.into()),
            seekable: context.can_seek(),
            live: streams.live,
            duration: streams.duration(),
        };
        gst::debug!(
            context.category,
            obj = context.element,
            "Starting with {options:?}"
        );
        let muxer = mux::MovieMuxer::new(options, self.file.encryption.encryption()?);
        FileWriter::start(context, self.file.clone(), muxer)
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Settings {
    mode: Mode,
    movie: MovieSettings,
}

impl Variant for Settings {
    const NAME: &'static str = "f4vmux";
    const CONTAINER: &'static str = "F4V";
    /// The muxer asks for it only from the first keyframe on, which is where demuxers learn it.
    const NEEDS_PICTURE_SIZE: bool = false;
    const SINK_PADS: &'static [SinkTemplate] = &[
        SinkTemplate::new("video_%u", TrackKind::Video),
        SinkTemplate::new("audio_%u", TrackKind::Audio),
        SinkTemplate::new("subtitle_%u", TrackKind::Text),
        SinkTemplate {
            name: "data_%u",
            kind: TrackKind::Data,
            single: true,
        },
    ];

    fn metadata() -> gst::subclass::ElementMetadata {
        gst::subclass::ElementMetadata::new(
            "F4V muxer",
            "Codec/Muxer",
            "Writes video, audio, subtitles and AMF data as a progressive, crash-safe, fragmented or HDS F4V file",
            "The flashmedia developers",
        )
    }

    fn holds(codec: Codec) -> bool {
        mux::Brand::F4v.holds(codec)
    }

    fn src_caps() -> gst::Caps {
        gst::Caps::builder("video/quicktime")
            .field("variant", "iso")
            .build()
    }

    fn properties() -> Vec<glib::ParamSpec> {
        MovieSettings::properties::<Mode>()
    }

    fn set_property(&mut self, name: &str, value: &glib::Value) {
        match name {
            "mode" => self.mode = value.get().expect(CHECKED),
            _ => self.movie.set_property(name, value),
        }
    }

    fn property(&self, name: &str) -> glib::Value {
        match name {
            "mode" => self.mode.to_value(),
            _ => self.movie.property(name),
        }
    }

    fn start(
        &self,
        context: MuxContext,
        streams: &InputStreams,
    ) -> Result<Box<dyn OutputWriter>, gst::ErrorMessage> {
        self.movie
            .start(mux::Brand::F4v, self.mode.into(), context, streams)
    }
}
