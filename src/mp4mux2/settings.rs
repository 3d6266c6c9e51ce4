// SPDX-License-Identifier: MPL-2.0

//! The codecs and modes of `mp4mux2`. Its pads and other properties are `f4vmux`'s.

use gst::prelude::*;

use crate::common::mux::{InputStreams, MuxContext, OutputWriter, SinkTemplate, Variant};
use crate::f4vmux::settings::{MovieSettings, Settings as F4vSettings};
use crate::format::f4v::mux::{Brand, MovieMode};
use crate::format::media::Codec;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstMp4Mux2Mode")]
enum Mp4Mode {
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
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Settings {
    mode: Mp4Mode,
    movie: MovieSettings,
}

impl Variant for Settings {
    const NAME: &'static str = "mp4mux2";
    const CONTAINER: &'static str = "MP4";
    const NEEDS_PICTURE_SIZE: bool = F4vSettings::NEEDS_PICTURE_SIZE;
    const SINK_PADS: &'static [SinkTemplate] = F4vSettings::SINK_PADS;

    fn metadata() -> gst::subclass::ElementMetadata {
        gst::subclass::ElementMetadata::new(
            "MP4 muxer",
            "Codec/Muxer",
            "Writes video, audio, subtitles and AMF data as a progressive, crash-safe or fragmented MP4 file",
            "The flashmedia developers",
        )
    }

    fn holds(codec: Codec) -> bool {
        Brand::Mp4.holds(codec)
    }

    fn src_caps() -> gst::Caps {
        F4vSettings::src_caps()
    }

    fn properties() -> Vec<glib::ParamSpec> {
        MovieSettings::properties::<Mp4Mode>()
    }

    fn set_property(&mut self, name: &str, value: &glib::Value) {
        match name {
            "mode" => self.mode = value.get().expect("type checked upstream"),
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
        let mode = match self.mode {
            Mp4Mode::Progressive => MovieMode::Progressive,
            Mp4Mode::Recording => MovieMode::Recording,
            Mp4Mode::Fragmented => MovieMode::Fragmented,
        };
        self.movie.start(Brand::Mp4, mode, context, streams)
    }
}
