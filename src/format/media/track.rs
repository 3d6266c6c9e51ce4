// SPDX-License-Identifier: MPL-2.0

//! What a track is: everything that a decoder must be told, and its language.

use std::fmt;
use std::sync::Arc;

use super::{Codec, TrackKind};

/// Identifies a track in a demuxer. Each kind of track is numbered separately, from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TrackId {
    pub media: TrackKind,
    pub number: u8,
}

impl fmt::Display for TrackId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.number {
            0 => write!(f, "{}", self.media),
            number => write!(f, "{}_{number}", self.media),
        }
    }
}

/// A track's codec and its parameters. Fields that do not apply or are unknown are `None`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TrackFormat {
    pub codec: Codec,
    /// The codec's configuration as an FLV sequence header carries it: a decoder configuration
    /// record, an AudioSpecificConfig, an OpusHead or FLAC's STREAMINFO. For VP6, the crop byte.
    pub config: Option<Arc<[u8]>>,
    /// The stream gave no configuration, and `config` is a guess.
    pub guessed: bool,
    pub picture: Option<Picture>,
    pub color: Option<Arc<ColorInfo>>,
    pub sound: Option<Sound>,
    /// The speaker of each channel, numbered as the bits of a WAVE channel mask.
    pub speakers: Option<Arc<[u8]>>,
    /// The samples in each audio frame, where that is known to be constant.
    pub frame_samples: Option<u32>,
    /// The Speex frames in each packet.
    pub frames_per_packet: u32,
    /// The layer of MPEG audio, which some encoders send as layer II.
    pub layer: u8,
}

/// Stands in [`TrackFormat::speakers`] for a channel that has no speaker, or an unknown one.
pub(crate) const UNKNOWN_SPEAKER: u8 = 0xff;

impl TrackFormat {
    pub fn new(codec: Codec) -> Self {
        Self {
            codec,
            config: None,
            guessed: false,
            picture: None,
            color: None,
            sound: None,
            speakers: None,
            frame_samples: None,
            frames_per_packet: 1,
            layer: 3,
        }
    }

    /// Gives the configuration, which is empty if there is none.
    pub fn config(&self) -> &[u8] {
        self.config.as_deref().unwrap_or_default()
    }

    /// Gives the frames per second, for audio too, if the rate is constant.
    pub fn frame_rate(&self) -> Option<Ratio> {
        match self.sound {
            Some(sound) => Ratio::new(sound.rate.into(), self.frame_samples?.into()),
            None => self.picture?.frame_rate,
        }
    }

    /// Gives the width and height of the coded pictures, or zeros.
    pub fn size(&self) -> (u16, u16) {
        self.picture
            .map_or((0, 0), |picture| (picture.width, picture.height))
    }

    /// Gives the size at which pictures are shown, after stretching pixels that are not square.
    pub fn display_size(&self) -> (u16, u16) {
        let (width, height) = self.size();
        let stretch = |aspect: Ratio| {
            let across = u64::from(aspect.numerator);
            let down = u64::from(aspect.denominator);
            u16::try_from((u64::from(width) * across + down / 2) / down).ok()
        };
        let aspect = self.picture.and_then(|picture| picture.pixel_aspect);
        (aspect.and_then(stretch).unwrap_or(width), height)
    }
}

/// What a muxer is told of a track, each time that any of it changes.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TrackInfo {
    pub kind: TrackKind,
    pub format: Option<TrackFormat>,
    pub language: Option<Language>,
    /// The track's own title, or else the name of its language.
    pub label: Option<String>,
    /// No more frames will come.
    pub ended: bool,
}

impl TrackInfo {
    pub fn new(kind: TrackKind) -> Self {
        Self {
            kind,
            format: None,
            language: None,
            label: None,
            ended: false,
        }
    }
}

/// A frame rate or an aspect ratio, in lowest terms and within the range of an `i32`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ratio {
    pub numerator: u32,
    pub denominator: u32,
}

impl Ratio {
    /// Reduces the fraction. Gives `None` if a term is zero or stays too large.
    pub fn new(numerator: u64, denominator: u64) -> Option<Self> {
        let mut divisor = numerator;
        let mut rest = denominator;
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        let reduce = |term: u64| {
            Some(
                i32::try_from(term.checked_div(divisor)?)
                    .ok()
                    .filter(|&term| term > 0)? as u32,
            )
        };
        Some(Self {
            numerator: reduce(numerator)?,
            denominator: reduce(denominator)?,
        })
    }

    /// Makes a frame rate, unless it is too high to be one. Encoders with a variable rate write
    /// the rate of their clock in its place.
    pub fn frame_rate(frames: u64, seconds: u64) -> Option<Self> {
        const HIGHEST: u64 = 480;
        Self::new(frames, seconds).filter(|_| frames <= HIGHEST.saturating_mul(seconds))
    }
}

/// The size, rate and range of a video track's pictures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Picture {
    pub width: u16,
    pub height: u16,
    pub pixel_aspect: Option<Ratio>,
    pub frame_rate: Option<Ratio>,
    /// Samples use their whole range, and not the television range.
    pub full_range: bool,
}

impl Picture {
    /// Gives `None` unless both sides are between 1 and 65,535 pixels.
    pub fn new(width: impl TryInto<u16>, height: impl TryInto<u16>) -> Option<Self> {
        let width = width.try_into().ok()?;
        let height = height.try_into().ok()?;
        (width > 0 && height > 0).then_some(Self {
            width,
            height,
            pixel_aspect: None,
            frame_rate: None,
            full_range: false,
        })
    }
}

/// A video track's colour space and HDR levels.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct ColorInfo {
    pub bit_depth: Option<u8>,
    /// These three are code points of ITU-T H.273.
    pub primaries: Option<u8>,
    pub transfer: Option<u8>,
    pub matrix: Option<u8>,
    /// The brightest pixel and the brightest frame average, in cd/m².
    pub light_level: Option<[u16; 2]>,
    pub mastering: Option<MasteringDisplay>,
}

/// The display that HDR video was mastered on (SMPTE ST 2086).
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct MasteringDisplay {
    /// CIE 1931 x and y of red, green, blue and white.
    pub points: [[f64; 2]; 4],
    /// The highest and the lowest, in cd/m².
    pub luminance: [f64; 2],
}

/// The sample rate and channel count of decoded audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sound {
    /// In hertz; never zero.
    pub rate: u32,
    pub channels: u8,
    /// The bits in a sample, which only matter for PCM.
    pub bits: u8,
}

impl Sound {
    pub const fn new(rate: u32, channels: u8) -> Self {
        Self {
            rate,
            channels,
            bits: 16,
        }
    }
}

/// An ISO 639-2/T code, packed as three letters of five bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Language(pub u16);

impl Language {
    /// Accepts three lower-case letters.
    pub fn new(code: &str) -> Option<Self> {
        let valid = code.len() == 3 && code.bytes().all(|letter| letter.is_ascii_lowercase());
        valid.then(|| {
            Self(
                code.bytes()
                    .fold(0, |bits, letter| bits << 5 | u16::from(letter & 31)),
            )
        })
    }

    pub fn code(self) -> String {
        [10, 5, 0]
            .iter()
            .map(|shift| char::from(0x60 | (self.0 >> shift & 31) as u8))
            .collect()
    }
}

impl Default for Language {
    /// "und", for undetermined.
    fn default() -> Self {
        Self(0x55c4)
    }
}
