// SPDX-License-Identifier: MPL-2.0

//! The converters' properties: their own, and those that they hand on to the demuxer and muxer.

use gst::prelude::*;

use crate::common::messages;

const DEFAULT_QUALITY: u32 = 75;

/// The classes that declare the properties that are handed on, with those properties.
const DEMUXER_PROPERTIES: (&str, &[&str]) = (
    "GstFlvDemux2",
    &["always-scan", "decryption-key", "drop-repeats", "max-gap"],
);
const MUXER_PROPERTIES: [(&str, &[&str]); 2] = [
    (
        "GstF4vMux",
        &[
            "mode",
            "fragment-duration",
            "spool-directory",
            "creation-time",
            "xmp",
            "encryption-key",
            "selective-encryption",
            "drm-metadata",
        ],
    ),
    ("GstFlvMux2", &["streamable", "encoder", "metadatacreator"]),
];

/// What `flashconvertbin` can send through a pad.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstFlashConvertBinFormat")]
pub(super) enum StreamFormat {
    #[default]
    #[enum_value(name = "MP4 that plays in today's browsers", nick = "mp4")]
    Mp4,
    #[enum_value(name = "F4V", nick = "f4v")]
    F4v,
    #[enum_value(name = "FLV or Enhanced FLV", nick = "flv")]
    Flv,
}

/// What `flashconvertsink` can write.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstFlashConvertSinkFormat")]
pub(super) enum OutputFormat {
    #[default]
    #[enum_value(name = "MP4 that plays in today's browsers", nick = "mp4")]
    Mp4,
    #[enum_value(name = "F4V", nick = "f4v")]
    F4v,
    #[enum_value(name = "FLV or Enhanced FLV", nick = "flv")]
    Flv,
    #[enum_value(name = "An HDS manifest and its fragments", nick = "hds")]
    Hds,
}

impl OutputFormat {
    pub fn muxer(self) -> &'static str {
        match self {
            Self::Mp4 => "mp4mux2",
            Self::F4v => "f4vmux",
            Self::Flv => "flvmux2",
            Self::Hds => "hdssink",
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Mp4 => "MP4",
            Self::F4v => "F4V",
            Self::Flv => "FLV",
            Self::Hds => "HDS",
        }
    }
}

impl From<StreamFormat> for OutputFormat {
    fn from(format: StreamFormat) -> Self {
        match format {
            StreamFormat::Mp4 => Self::Mp4,
            StreamFormat::F4v => Self::F4v,
            StreamFormat::Flv => Self::Flv,
        }
    }
}

/// The changes in a track that start a new file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstFlashConvertSplitOn")]
pub(super) enum SplitOn {
    #[default]
    #[enum_value(name = "No change starts a new file", nick = "nothing")]
    Nothing,
    #[enum_value(name = "A change of codec that the format cannot hold", nick = "codec")]
    Codec,
    #[enum_value(
        name = "Any change of codec, picture size, sample rate or channels",
        nick = "change"
    )]
    Change,
}

/// Has no `Debug`, which would print the keys.
#[derive(Clone)]
pub(super) struct Settings {
    pub format: OutputFormat,
    pub copy: bool,
    pub skip_unsupported: bool,
    pub quality: u32,
    pub fail_on_loss: bool,
    pub expose_data: bool,
    /// These three are the sink's alone.
    pub location: Option<String>,
    pub split_every: gst::ClockTime,
    pub split_on: SplitOn,
    /// The values that the user has set for the demuxer and the muxer.
    handed_on: gst::Structure,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            format: OutputFormat::default(),
            copy: false,
            skip_unsupported: false,
            quality: DEFAULT_QUALITY,
            fail_on_loss: false,
            expose_data: true,
            location: None,
            split_every: gst::ClockTime::ZERO,
            split_on: SplitOn::default(),
            handed_on: gst::Structure::new_empty("values"),
        }
    }
}

impl Settings {
    /// Describes the properties that both elements have.
    pub fn properties() -> Vec<glib::ParamSpec> {
        let flag = |name, nick, blurb, default| {
            glib::ParamSpecBoolean::builder(name)
                .nick(nick)
                .blurb(blurb)
                .default_value(default)
                .mutable_ready()
                .build()
        };
        let mut properties = vec![
            flag("copy", "Copy", "Never transcode: a track that cannot be copied is an error", false),
            flag("skip-unsupported", "Skip unsupported", "With copy, leave such a track out with a warning instead", false),
            flag("expose-data", "Expose data", "Keep cue points and other script data as a track", true),
            glib::ParamSpecUInt::builder("quality")
                .nick("Quality")
                .blurb("The quality of transcoded tracks, from 0 (smallest) to 100 (best)")
                .maximum(100)
                .default_value(DEFAULT_QUALITY)
                .mutable_ready()
                .build(),
            messages::fail_on_loss_property(),
            glib::ParamSpecBoxed::builder::<gst::Structure>("tracks")
                .nick("Tracks")
                .blurb("A field for each track so far: its codec, its frames, and whether it is copied")
                .read_only()
                .build(),
        ];
        for (class, names) in [DEMUXER_PROPERTIES].into_iter().chain(MUXER_PROPERTIES) {
            let class =
                glib::Type::from_name(class).and_then(glib::Class::<glib::Object>::from_type);
            let originals = names
                .iter()
                .filter_map(|name| class.as_ref()?.find_property(name));
            properties.extend(originals.map(|original| duplicate(&original)));
        }
        properties
    }

    pub fn set_property(&mut self, property: &glib::ParamSpec, value: &glib::Value) {
        const CHECKED: &str = "type checked upstream";
        match property.name() {
            "copy" => self.copy = value.get().expect(CHECKED),
            "skip-unsupported" => self.skip_unsupported = value.get().expect(CHECKED),
            "expose-data" => self.expose_data = value.get().expect(CHECKED),
            "quality" => self.quality = value.get().expect(CHECKED),
            "fail-on-loss" => self.fail_on_loss = value.get().expect(CHECKED),
            name => {
                // SAFETY: these hold numbers, enums, strings and GstDateTime, which any thread may use.
                self.handed_on
                    .set_value(name, unsafe { value.clone().into_send_value() });
            }
        }
    }

    pub fn property(&self, property: &glib::ParamSpec) -> glib::Value {
        match property.name() {
            "copy" => self.copy.to_value(),
            "skip-unsupported" => self.skip_unsupported.to_value(),
            "expose-data" => self.expose_data.to_value(),
            "quality" => self.quality.to_value(),
            "fail-on-loss" => self.fail_on_loss.to_value(),
            name => match self.handed_on.value(name) {
                Ok(value) => value.to_value(),
                Err(_) => property.default_value().clone(),
            },
        }
    }

    /// Gives a demuxer or muxer those values that it has properties for.
    pub fn configure(&self, child: &gst::Element) -> Result<(), gst::ErrorMessage> {
        for (name, value) in [
            ("fail-on-loss", self.fail_on_loss),
            ("expose-data", self.expose_data),
        ] {
            if child.has_property(name) {
                child.set_property(name, value);
            }
        }
        for (name, value) in self.handed_on.iter() {
            let Some(property) = child.find_property(name) else {
                continue;
            };
            // Each muxer has an enum of its own for `mode`, with the same nicks.
            let Some((_, chosen)) = glib::EnumValue::from_value(value) else {
                child.set_property_from_value(name, value);
                continue;
            };
            let nick = chosen.nick();
            let value = glib::EnumClass::with_type(property.value_type())
                .and_then(|class| class.to_value_by_nick(nick));
            let format = self.format.name();
            let value = value.ok_or_else(|| {
                gst::error_msg!(
                    gst::LibraryError::Settings,
                    ("{format} has no {name} {nick}")
                )
            })?;
            child.set_property_from_value(name, &value);
        }
        Ok(())
    }

    /// Fails if the user has set a key that the muxer would ignore.
    pub fn check_encryption(&self, muxer: &gst::Element) -> Result<(), gst::ErrorMessage> {
        const KEY: &str = "encryption-key";
        let has_key = self.handed_on.get::<&str>(KEY).is_ok();
        if has_key && !muxer.has_property(KEY) {
            let format = self.format.name();
            return Err(gst::error_msg!(
                gst::LibraryError::Settings,
                ("{format} cannot be encrypted: use F4V or FLV")
            ));
        }
        Ok(())
    }
}

/// Makes a property like another class's, since one cannot be installed twice.
fn duplicate(original: &glib::ParamSpec) -> glib::ParamSpec {
    macro_rules! like_original {
        ($builder:expr) => {
            $builder
                .nick(original.nick())
                .blurb(original.blurb().unwrap_or_default())
                .flags(original.flags())
                .build()
        };
    }
    let name = original.name();
    if let Some(flag) = original.downcast_ref::<glib::ParamSpecBoolean>() {
        like_original!(glib::ParamSpecBoolean::builder(name).default_value(flag.default_value()))
    } else if let Some(number) = original.downcast_ref::<glib::ParamSpecUInt>() {
        like_original!(
            glib::ParamSpecUInt::builder(name)
                .minimum(number.minimum())
                .maximum(number.maximum())
                .default_value(number.default_value())
        )
    } else if let Some(number) = original.downcast_ref::<glib::ParamSpecUInt64>() {
        like_original!(
            glib::ParamSpecUInt64::builder(name)
                .minimum(number.minimum())
                .maximum(number.maximum())
                .default_value(number.default_value())
        )
    } else if let Some(text) = original.downcast_ref::<glib::ParamSpecString>() {
        like_original!(glib::ParamSpecString::builder(name).default_value(text.default_value()))
    } else if original.is::<glib::ParamSpecEnum>() {
        like_original!(glib::ParamSpecEnum::builder::<crate::f4vmux::settings::Mode>(name))
    } else {
        like_original!(glib::ParamSpecBoxed::builder::<gst::DateTime>(name))
    }
}
