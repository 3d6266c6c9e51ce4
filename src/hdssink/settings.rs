// SPDX-License-Identifier: MPL-2.0

//! The pads and properties of `hdssink`, and the publisher that they make.

use std::path::{Path, PathBuf};

use gst::prelude::*;

use super::publisher::Publisher;
use crate::common::mux::{
    EncryptionSettings, InputStreams, MuxContext, OutputWriter, SinkTemplate, Variant,
};
use crate::format::f4v::mux::hds;
use crate::format::hds::packager::PackagerOptions;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, TrackKind};

const DEFAULT_LOCATION: &str = "index.f4m";
const DEFAULT_FRAGMENT_DURATION: u32 = 4000;
const DEFAULT_FRAGMENTS_PER_SEGMENT: u32 = 10;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstHdsSinkStreamType")]
enum StreamTypeSetting {
    #[default]
    #[enum_value(
        name = "Recorded if the input is a file and there is no window, and else live",
        nick = "auto"
    )]
    Auto,
    #[enum_value(name = "Live until the end of the input", nick = "live")]
    Live,
    #[enum_value(
        name = "On demand, with all that has been written so far",
        nick = "recorded"
    )]
    Recorded,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstHdsSinkLayout")]
enum FileLayout {
    #[default]
    #[enum_value(
        name = "A file for each fragment, for any web server",
        nick = "fragments"
    )]
    Fragments,
    #[enum_value(
        name = "Segments (.f4f) with indexes (.f4x), for Adobe's origin module",
        nick = "origin"
    )]
    Origin,
}

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    location: Option<String>,
    /// In milliseconds.
    fragment_duration: u32,
    max_fragments: u32,
    stream_type: StreamTypeSetting,
    layout: FileLayout,
    fragments_per_segment: u32,
    multi_level: bool,
    send_keyframe_requests: bool,
    encryption: EncryptionSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            location: Some(DEFAULT_LOCATION.into()),
            fragment_duration: DEFAULT_FRAGMENT_DURATION,
            max_fragments: 0,
            stream_type: StreamTypeSetting::default(),
            layout: FileLayout::default(),
            fragments_per_segment: DEFAULT_FRAGMENTS_PER_SEGMENT,
            multi_level: false,
            send_keyframe_requests: true,
            encryption: EncryptionSettings::default(),
        }
    }
}

impl Variant for Settings {
    const NAME: &'static str = "hdssink";
    const CONTAINER: &'static str = "HDS";
    const SINK_PADS: &'static [SinkTemplate] = &[
        SinkTemplate::new("video_%u", TrackKind::Video),
        SinkTemplate::new("audio_%u", TrackKind::Audio),
        SinkTemplate::new("subtitle_%u", TrackKind::Text),
        SinkTemplate::new("data_%u", TrackKind::Data),
    ];
    const EXPOSES_SRC_PAD: bool = false;

    fn metadata() -> gst::subclass::ElementMetadata {
        gst::subclass::ElementMetadata::new(
            "HDS sink",
            "Sink/Muxer",
            "Publishes live or on-demand HTTP Dynamic Streaming; pads with the same number form one rendition",
            "The flashmedia developers",
        )
    }

    fn holds(codec: Codec) -> bool {
        hds::codecs().any(|held| held == codec)
    }

    fn src_caps() -> gst::Caps {
        gst::Caps::new_empty_simple("application/f4m")
    }

    fn install_src_pad(element: &gst::Element, pad: &gst::Pad) {
        let sink = gst::ElementFactory::make("fakesink")
            .property("enable-last-sample", false)
            .build()
            .expect("fakesink is part of GStreamer's core");
        let bin: &gst::Bin = element.downcast_ref().expect("hdssink is a bin");
        bin.add(&sink).expect("the sink is new");
        pad.link(&sink.sink_pads()[0])
            .expect("fakesink takes any caps");
    }

    fn properties() -> Vec<glib::ParamSpec> {
        let own = [
            glib::ParamSpecString::builder("location")
                .nick("Location")
                .blurb("The path of the manifest; all other files go beside it")
                .default_value(DEFAULT_LOCATION)
                .mutable_ready()
                .build(),
            glib::ParamSpecUInt::builder("fragment-duration")
                .nick("Fragment duration")
                .blurb("Milliseconds between fragments, each of which waits for a keyframe")
                .minimum(1)
                .default_value(DEFAULT_FRAGMENT_DURATION)
                .mutable_ready()
                .build(),
            glib::ParamSpecUInt::builder("max-fragments")
                .nick("Maximum fragments")
                .blurb("The fragments in the live window (0 keeps all)")
                .mutable_ready()
                .build(),
            glib::ParamSpecEnum::builder::<StreamTypeSetting>("stream-type")
                .nick("Stream type")
                .blurb("What clients are told while the presentation is being written")
                .mutable_ready()
                .build(),
            glib::ParamSpecEnum::builder::<FileLayout>("layout")
                .nick("Layout")
                .blurb("How fragments are stored")
                .mutable_ready()
                .build(),
            glib::ParamSpecUInt::builder("fragments-per-segment")
                .nick("Fragments per segment")
                .blurb("The fragments in each .f4f file of the origin layout")
                .minimum(1)
                .default_value(DEFAULT_FRAGMENTS_PER_SEGMENT)
                .mutable_ready()
                .build(),
            glib::ParamSpecBoolean::builder("multi-level")
                .nick("Multi-level")
                .blurb("Write a manifest for each rendition, and one that lists those")
                .mutable_ready()
                .build(),
            glib::ParamSpecBoolean::builder("send-keyframe-requests")
                .nick("Send keyframe requests")
                .blurb("Ask upstream encoders for a keyframe where each fragment is due")
                .default_value(true)
                .mutable_ready()
                .build(),
        ];
        own.into_iter()
            .chain(EncryptionSettings::properties())
            .collect()
    }

    fn set_property(&mut self, name: &str, value: &glib::Value) {
        const CHECKED: &str = "type checked upstream";
        match name {
            "location" => self.location = value.get().expect(CHECKED),
            "fragment-duration" => self.fragment_duration = value.get().expect(CHECKED),
            "max-fragments" => self.max_fragments = value.get().expect(CHECKED),
            "stream-type" => self.stream_type = value.get().expect(CHECKED),
            "layout" => self.layout = value.get().expect(CHECKED),
            "fragments-per-segment" => self.fragments_per_segment = value.get().expect(CHECKED),
            "multi-level" => self.multi_level = value.get().expect(CHECKED),
            "send-keyframe-requests" => self.send_keyframe_requests = value.get().expect(CHECKED),
            _ => self.encryption.set_property(name, value),
        }
    }

    fn property(&self, name: &str) -> glib::Value {
        match name {
            "location" => self.location.to_value(),
            "fragment-duration" => self.fragment_duration.to_value(),
            "max-fragments" => self.max_fragments.to_value(),
            "stream-type" => self.stream_type.to_value(),
            "layout" => self.layout.to_value(),
            "fragments-per-segment" => self.fragments_per_segment.to_value(),
            "multi-level" => self.multi_level.to_value(),
            "send-keyframe-requests" => self.send_keyframe_requests.to_value(),
            _ => self.encryption.property(name),
        }
    }

    fn start(
        &self,
        context: MuxContext,
        streams: &InputStreams,
    ) -> Result<Box<dyn OutputWriter>, gst::ErrorMessage> {
        let (folder, options) = self.options(is_broadcast(streams))?;
        Ok(Box::new(Publisher::new(context, folder, options)?))
    }

    fn keyframe_interval(&self) -> Option<Nanos> {
        self.send_keyframe_requests
            .then(|| self.fragment_duration())
    }
}

impl Settings {
    fn fragment_duration(&self) -> Nanos {
        Nanos::from_millis(self.fragment_duration.into())
    }

    /// Gives the folder to write in, and the options for input that is `live` or not.
    fn options(&self, live: bool) -> Result<(PathBuf, PackagerOptions), gst::ErrorMessage> {
        let location = Path::new(self.location.as_deref().unwrap_or_default());
        let name = location.file_name().and_then(|name| name.to_str());
        let (Some(folder), Some(name), false) = (location.parent(), name, location.is_dir()) else {
            return Err(gst::error_msg!(
                gst::ResourceError::Settings,
                (
                    "The location \"{}\" is not the path of a manifest, such as site/index.f4m",
                    location.display()
                )
            ));
        };
        let options = PackagerOptions {
            manifest: name.to_owned(),
            fragment_duration: self.fragment_duration(),
            window: (self.max_fragments > 0).then_some(self.max_fragments),
            fragments_per_segment: (self.layout == FileLayout::Origin)
                .then_some(self.fragments_per_segment),
            multi_level: self.multi_level,
            live: match self.stream_type {
                StreamTypeSetting::Auto => live || self.max_fragments > 0,
                chosen => chosen == StreamTypeSetting::Live,
            },
            encryption: self.encryption.encryption()?,
        };
        Ok((folder.to_owned(), options))
    }
}

/// Returns whether the input may go on for any time. A broadcast from RTMP or a pipe is not live
/// in GStreamer's sense, but it cannot seek. One with a DVR window can, but it has no duration.
fn is_broadcast(streams: &InputStreams) -> bool {
    let can_seek = |pad: &gst::Pad| {
        let mut query = gst::query::Seeking::new(gst::Format::Time);
        pad.peer_query(&mut query) && query.result().0
    };
    streams.duration().is_none() || !streams.list.iter().any(|stream| can_seek(&stream.pad))
}
