// SPDX-License-Identifier: MPL-2.0

//! The properties of `hdssink`.

use std::path::{Path, PathBuf};

use gst::prelude::*;

use crate::common::mux::encryption::EncryptionSettings;
use crate::format::hds::packager::Options;
use crate::format::media::time::Nanos;

const DEFAULT_LOCATION: &str = "index.f4m";
const DEFAULT_FRAGMENT_DURATION: u32 = 4000;
const DEFAULT_FRAGMENTS_PER_SEGMENT: u32 = 10;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstHdsSinkStreamType")]
enum StreamType {
    #[default]
    #[enum_value(name = "Live if the input is, or if there is a window", nick = "auto")]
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
enum Layout {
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
pub(super) struct Settings {
    location: Option<String>,
    /// In milliseconds.
    fragment_duration: u32,
    max_fragments: u32,
    stream_type: StreamType,
    layout: Layout,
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
            stream_type: StreamType::default(),
            layout: Layout::default(),
            fragments_per_segment: DEFAULT_FRAGMENTS_PER_SEGMENT,
            multi_level: false,
            send_keyframe_requests: true,
            encryption: EncryptionSettings::default(),
        }
    }
}

impl Settings {
    pub fn properties() -> Vec<glib::ParamSpec> {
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
            glib::ParamSpecEnum::builder::<StreamType>("stream-type")
                .nick("Stream type")
                .blurb("What clients are told while the presentation is being written")
                .mutable_ready()
                .build(),
            glib::ParamSpecEnum::builder::<Layout>("layout")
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

    pub fn set_property(&mut self, name: &str, value: &glib::Value) {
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

    pub fn property(&self, name: &str) -> glib::Value {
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

    fn fragment_duration(&self) -> Nanos {
        Nanos::from_millis(self.fragment_duration.into())
    }

    pub fn keyframe_interval(&self) -> Option<Nanos> {
        self.send_keyframe_requests
            .then(|| self.fragment_duration())
    }

    /// The folder to write in, and how to package input that is `live` or not.
    pub fn options(&self, live: bool) -> Result<(PathBuf, Options), gst::ErrorMessage> {
        let location = Path::new(self.location.as_deref().unwrap_or_default());
        let name = location
            .file_name()
            .and_then(|name| name.to_str())
            .filter(|_| !location.is_dir());
        let (Some(folder), Some(name)) = (location.parent(), name) else {
            return Err(gst::error_msg!(
                gst::ResourceError::Settings,
                (
                    "The location \"{}\" is not the path of a manifest, such as site/index.f4m",
                    location.display()
                )
            ));
        };
        let options = Options {
            manifest: name.to_owned(),
            fragment_duration: self.fragment_duration(),
            window: (self.max_fragments > 0).then_some(self.max_fragments),
            fragments_per_segment: (self.layout == Layout::Origin)
                .then_some(self.fragments_per_segment),
            multi_level: self.multi_level,
            live: match self.stream_type {
                StreamType::Auto => live || self.max_fragments > 0,
                chosen => chosen == StreamType::Live,
            },
            encryption: self.encryption.encryption()?,
        };
        Ok((folder.to_owned(), options))
    }
}
