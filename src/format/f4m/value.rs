// SPDX-License-Identifier: MPL-2.0

//! How the values of attributes and simple elements are spelt.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::{GeneralPurpose, PAD_INDIFFERENT};

use super::{DeliveryType, MediaType, StreamType, Version};

pub(crate) trait XmlValue: Sized {
    /// Reads text that is trimmed and not empty.
    fn from_text(text: &str) -> Option<Self>;
    fn to_text(&self) -> String;
}

impl XmlValue for String {
    fn from_text(text: &str) -> Option<Self> {
        Some(text.to_owned())
    }

    fn to_text(&self) -> String {
        self.clone()
    }
}

impl XmlValue for bool {
    fn from_text(text: &str) -> Option<Self> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        }
    }

    fn to_text(&self) -> String {
        self.to_string()
    }
}

/// The schema makes sizes and counts decimals, and servers do write `bitrate="1499.5"`.
impl XmlValue for u32 {
    fn from_text(text: &str) -> Option<Self> {
        let number = text.parse::<f64>().ok()?.round();
        (0.0..=f64::from(u32::MAX))
            .contains(&number)
            .then_some(number as u32)
    }

    fn to_text(&self) -> String {
        self.to_string()
    }
}

/// Decimal seconds. A double holds microseconds exactly even for times counted from 1970.
impl XmlValue for Duration {
    fn from_text(text: &str) -> Option<Self> {
        let micros = (text.parse::<f64>().ok()? * 1e6).round();
        (0.0..9e15)
            .contains(&micros)
            .then(|| Duration::from_micros(micros as u64))
    }

    fn to_text(&self) -> String {
        let text = format!("{}.{:06}", self.as_secs(), self.subsec_micros());
        text.trim_end_matches('0').trim_end_matches('.').to_owned()
    }
}

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    PAD_INDIFFERENT.with_decode_allow_trailing_bits(true),
);

impl XmlValue for Vec<u8> {
    fn from_text(text: &str) -> Option<Self> {
        BASE64
            .decode(text.split_whitespace().collect::<String>())
            .ok()
    }

    fn to_text(&self) -> String {
        BASE64.encode(self)
    }
}

impl XmlValue for Version {
    fn from_text(text: &str) -> Option<Self> {
        let mut numbers = text.split('.').map(|number| number.parse().ok());
        Some(Self {
            major: numbers.next()??,
            minor: numbers.next().unwrap_or(Some(0))?,
        })
    }

    fn to_text(&self) -> String {
        self.to_string()
    }
}

macro_rules! keywords {
    ($type:ty { $($variant:ident = $text:literal $(| $alias:literal)?,)* }) => {
        impl XmlValue for $type {
            fn from_text(text: &str) -> Option<Self> {
                [$(($text, Self::$variant), $(($alias, Self::$variant),)?)*]
                    .into_iter()
                    .find_map(|(name, value)| name.eq_ignore_ascii_case(text).then_some(value))
            }

            fn to_text(&self) -> String {
                self.to_string()
            }
        }

        /// The specification's spelling.
        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(match self {
                    $(Self::$variant => $text,)*
                })
            }
        }
    };
}

keywords!(StreamType {
    Live = "live",
    Recorded = "recorded",
    LiveOrRecorded = "liveOrRecorded",
});

keywords!(DeliveryType {
    Streaming = "streaming",
    Progressive = "progressive",
});

// Section 8.2.1 has the two words the other way round.
keywords!(MediaType {
    AudioVideo = "audio+video" | "video+audio",
    Video = "video",
    Audio = "audio",
    Data = "data",
    Text = "text",
    VideoKeyframeOnly = "video-keyframe-only",
});
