// SPDX-License-Identifier: MPL-2.0

//! The properties of `f4vmux`.

use std::path::PathBuf;

use gst::prelude::*;

use crate::common::mux::encryption::EncryptionSettings;
use crate::format::f4v::mux;
use crate::format::media::time::Nanos;

const DEFAULT_FRAGMENT_DURATION: u32 = 1000;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstF4vMuxMode")]
pub(super) enum Mode {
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

impl From<Mode> for mux::Mode {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Progressive => Self::Progressive,
            Mode::Recording => Self::Recording,
            Mode::Fragmented => Self::Fragmented,
            Mode::Hds => Self::Hds,
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Settings {
    pub mode: Mode,
    /// In milliseconds.
    fragment_duration: u32,
    spool_directory: Option<String>,
    pub creation_time: Option<gst::DateTime>,
    pub xmp: Option<String>,
    pub encryption: EncryptionSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mode: Mode::default(),
            fragment_duration: DEFAULT_FRAGMENT_DURATION,
            spool_directory: None,
            creation_time: None,
            xmp: None,
            encryption: EncryptionSettings::default(),
        }
    }
}

impl Settings {
    pub fn properties() -> Vec<glib::ParamSpec> {
        let own = [
            glib::ParamSpecEnum::builder::<Mode>("mode")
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
            glib::ParamSpecString::builder("spool-directory")
                .nick("Spool directory")
                .blurb("Where the progressive mode keeps the media if it cannot write it in place (default: the temporary directory)")
                .mutable_ready()
                .build(),
            glib::ParamSpecBoxed::builder::<gst::DateTime>("creation-time")
                .nick("Creation time")
                .blurb("The date in the file's headers (default: the datetime tag, or else now)")
                .mutable_ready()
                .build(),
            glib::ParamSpecString::builder("xmp")
                .nick("XMP")
                .blurb("An XMP packet to store as it is (default: one made from the tags)")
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
            "mode" => self.mode = value.get().expect(CHECKED),
            "fragment-duration" => self.fragment_duration = value.get().expect(CHECKED),
            "spool-directory" => self.spool_directory = value.get().expect(CHECKED),
            "creation-time" => self.creation_time = value.get().expect(CHECKED),
            "xmp" => self.xmp = value.get().expect(CHECKED),
            _ => self.encryption.set_property(name, value),
        }
    }

    pub fn property(&self, name: &str) -> glib::Value {
        match name {
            "mode" => self.mode.to_value(),
            "fragment-duration" => self.fragment_duration.to_value(),
            "spool-directory" => self.spool_directory.to_value(),
            "creation-time" => self.creation_time.to_value(),
            "xmp" => self.xmp.to_value(),
            _ => self.encryption.property(name),
        }
    }

    pub fn fragment_duration(&self) -> Nanos {
        Nanos::from_millis(self.fragment_duration.into())
    }

    pub fn spool_directory(&self) -> PathBuf {
        self.spool_directory
            .as_ref()
            .map_or_else(std::env::temp_dir, PathBuf::from)
    }
}
