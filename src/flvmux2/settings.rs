// SPDX-License-Identifier: MPL-2.0

//! The element's pads and properties.

use gst::prelude::*;

use super::muxer::TaggedFlvMuxer;
use crate::common::mux::{
    FileSettings, FileWriter, InputStreams, MuxContext, OutputWriter, SinkTemplate, Variant,
};
use crate::format::flv::mux::{FlvMuxer, FlvOptions, MAX_INDEX_ENTRIES};
use crate::format::flv::packet::write::{self, FLAG_RATES};
use crate::format::media::{Codec, TrackKind};

const DEFAULT_METADATA_CREATOR: &str = "GStreamer flvmux2";

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    streamable: bool,
    index_entries: u32,
    pub(super) encoder: Option<String>,
    pub(super) metadata_creator: Option<String>,
    pub(super) file: FileSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            streamable: false,
            index_entries: 0,
            encoder: None,
            metadata_creator: Some(DEFAULT_METADATA_CREATOR.into()),
            file: FileSettings::default(),
        }
    }
}

impl Variant for Settings {
    const NAME: &'static str = "flvmux2";
    const CONTAINER: &'static str = "FLV";
    const NEEDS_PICTURE_SIZE: bool = false;
    const SINK_PADS: &'static [SinkTemplate] = &[
        SinkTemplate::new("video", TrackKind::Video),
        SinkTemplate::new("audio", TrackKind::Audio),
        SinkTemplate::new("video_%u", TrackKind::Video),
        SinkTemplate::new("audio_%u", TrackKind::Audio),
        SinkTemplate::new("text", TrackKind::Text),
        SinkTemplate::new("data", TrackKind::Data),
    ];

    fn metadata() -> gst::subclass::ElementMetadata {
        gst::subclass::ElementMetadata::new(
            "FLV muxer",
            "Codec/Muxer",
            "Writes FLV and Enhanced FLV, as an indexed file or as a stream",
            "The flashmedia developers",
        )
    }

    fn holds(codec: Codec) -> bool {
        write::holds(codec)
    }

    /// Limits sound to what a tag's flags can state, so that converters upstream choose that.
    fn adjust_caps(codec: Codec, caps: &mut gst::Structure) {
        let (rates, max_channels) = match codec {
            Codec::Pcm | Codec::Adpcm => (FLAG_RATES.to_vec(), 2),
            Codec::Nellymoser => ([&[8000, 16_000], &FLAG_RATES[..]].concat(), 2),
            Codec::ALaw | Codec::MuLaw => (vec![8000], 2),
            Codec::Speex => (vec![16_000], 1),
            // Some broadcasters send layer II under MP3's id, and decoders play it.
            Codec::Mp3 => return caps.set("layer", gst::List::new([3, 2, 1])),
            _ => return,
        };
        // Upstream takes the first value if it has no preference, so the best comes first.
        let mut set = |field, values: Vec<u32>| match values[..] {
            [value] => caps.set(field, value as i32),
            _ => caps.set(
                field,
                gst::List::new(values.iter().rev().map(|&value| value as i32)),
            ),
        };
        set("rate", rates);
        set("channels", (1..=max_channels).collect());
    }

    fn src_caps() -> gst::Caps {
        gst::Caps::new_empty_simple("video/x-flv")
    }

    fn properties() -> Vec<glib::ParamSpec> {
        let mut properties = vec![
            glib::ParamSpecBoolean::builder("streamable")
                .nick("Streamable")
                .blurb("Write a stream with no duration or index, even if the output can seek")
                .mutable_ready()
                .build(),
            glib::ParamSpecUInt::builder("index-entries")
                .nick("Index entries")
                .blurb("How many keyframes to reserve room for in the index (0: estimate it from the duration)")
                .maximum(MAX_INDEX_ENTRIES as u32)
                .mutable_ready()
                .build(),
            glib::ParamSpecString::builder("encoder")
                .nick("Encoder")
                .blurb("The value of encoder in onMetaData (default: the encoder tag)")
                .mutable_ready()
                .build(),
            glib::ParamSpecString::builder("metadatacreator")
                .nick("Metadata creator")
                .blurb("The value of metadatacreator in onMetaData")
                .default_value(DEFAULT_METADATA_CREATOR)
                .mutable_ready()
                .build(),
            glib::ParamSpecBoxed::builder::<gst::DateTime>("creation-time")
                .nick("Creation time")
                .blurb("The value of creationdate in onMetaData (default: the datetime tag)")
                .mutable_ready()
                .build(),
        ];
        // Nothing is spooled, and the date has another default than in the other muxers.
        let applies = |property: &glib::ParamSpec| {
            !["spool-directory", "creation-time"].contains(&property.name())
        };
        properties.extend(FileSettings::properties().into_iter().filter(applies));
        properties
    }

    fn set_property(&mut self, name: &str, value: &glib::Value) {
        const CHECKED: &str = "type checked upstream";
        match name {
            "streamable" => self.streamable = value.get().expect(CHECKED),
            "index-entries" => self.index_entries = value.get().expect(CHECKED),
            "encoder" => self.encoder = value.get().expect(CHECKED),
            "metadatacreator" => self.metadata_creator = value.get().expect(CHECKED),
            _ => self.file.set_property(name, value),
        }
    }

    fn property(&self, name: &str) -> glib::Value {
        match name {
            "streamable" => self.streamable.to_value(),
            "index-entries" => self.index_entries.to_value(),
            "encoder" => self.encoder.to_value(),
            "metadatacreator" => self.metadata_creator.to_value(),
            _ => self.file.property(name),
        }
    }

    fn start(
        &self,
        context: MuxContext,
        streams: &InputStreams,
    ) -> Result<Box<dyn OutputWriter>, gst::ErrorMessage> {
        let options = FlvOptions {
            streamable: self.streamable || !context.can_seek(),
            duration: if streams.live {
                None
            } else {
                streams.duration()
            },
            index_entries: (self.index_entries > 0).then_some(self.index_entries as usize),
        };
        gst::debug!(
            context.category,
            obj = context.element,
            "Starting with {options:?}"
        );
        let muxer = TaggedFlvMuxer {
            inner: FlvMuxer::new(options, self.file.encryption.encryption()?),
            settings: self.clone(),
        };
        FileWriter::start(context, self.file.clone(), muxer)
    }
}
