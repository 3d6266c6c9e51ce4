// SPDX-License-Identifier: MPL-2.0

//! What containers need to know of coded media: configurations, picture sizes, entry points and
//! frame durations. Nothing here decodes.

pub(crate) mod aac;
pub(crate) mod ac3;
pub(crate) mod av1;
pub(crate) mod flac;
pub(crate) mod flash;
pub(crate) mod h264;
pub(crate) mod h265;
pub(crate) mod h266;
pub(crate) mod mp3;
pub(crate) mod mpeg4;
pub(crate) mod nal;
pub(crate) mod opus;
pub(crate) mod speex;
pub(crate) mod vpx;

use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Media {
    Video,
    Audio,
}

impl fmt::Display for Media {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Video => "video",
            Self::Audio => "audio",
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Codec {
    Sorenson,
    Screen,
    Screen2,
    Vp6,
    Vp6Alpha,
    H263,
    Mpeg4,
    H264,
    H265,
    H266,
    Av1,
    Vp8,
    Vp9,
    Pcm,
    Adpcm,
    Mp3,
    Nellymoser,
    ALaw,
    MuLaw,
    Aac,
    Speex,
    Opus,
    Flac,
    Ac3,
    Eac3,
}

impl Codec {
    pub fn has_nal_units(self) -> bool {
        matches!(self, Self::H264 | Self::H265 | Self::H266)
    }
}

/// A frame rate or an aspect ratio, in lowest terms and within the range of an `i32`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ratio {
    pub numerator: u32,
    pub denominator: u32,
}

impl Ratio {
    pub fn new(numerator: u64, denominator: u64) -> Option<Self> {
        let (mut divisor, mut rest) = (numerator, denominator);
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

    /// A frame rate, if it can be one: encoders with a variable rate write their clock's instead.
    pub fn frame_rate(frames: u64, seconds: u64) -> Option<Self> {
        const HIGHEST: u64 = 480;
        Self::new(frames, seconds).filter(|_| frames <= HIGHEST.saturating_mul(seconds))
    }
}

/// What a bitstream says of its pictures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Picture {
    pub width: u16,
    pub height: u16,
    pub pixel_aspect: Option<Ratio>,
    pub frame_rate: Option<Ratio>,
    /// It says that samples use their whole range, and not the television range.
    pub full_range: bool,
}

impl Picture {
    pub fn new(width: impl TryInto<u16>, height: impl TryInto<u16>) -> Option<Self> {
        let (width, height) = (width.try_into().ok()?, height.try_into().ok()?);
        (width > 0 && height > 0).then_some(Self {
            width,
            height,
            pixel_aspect: None,
            frame_rate: None,
            full_range: false,
        })
    }
}

/// What the start of a video frame says, for codecs that repeat the size in the frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) struct FrameHeader {
    /// `None` where only the container knows.
    pub keyframe: Option<bool>,
    pub picture: Option<Picture>,
}

/// The shape of decoded audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sound {
    /// In hertz; never zero.
    pub rate: u32,
    pub channels: u8,
    /// Of a sample, which only matters for PCM.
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

/// A Vorbis comment with no entries, which the Xiph codecs need among their headers.
fn empty_comment() -> Vec<u8> {
    const VENDOR: &[u8] = b"flashmedia";
    [&(VENDOR.len() as u32).to_le_bytes(), VENDOR, &[0; 4]].concat()
}

/// Packs `(width, value)` fields, most significant bit first.
#[cfg(test)]
pub(crate) fn pack(fields: &[(usize, u32)]) -> Vec<u8> {
    let bits: Vec<_> = fields
        .iter()
        .flat_map(|&(width, value)| {
            (0..width)
                .rev()
                .map(move |bit| value.checked_shr(bit as u32).unwrap_or(0) as u8 & 1)
        })
        .collect();
    bits.chunks(8)
        .map(|byte| byte.iter().fold(0, |sum, bit| sum << 1 | bit) << (8 - byte.len()))
        .collect()
}

/// An Exp-Golomb code as a field for [`pack`].
#[cfg(test)]
pub(crate) fn golomb(value: u32) -> (usize, u32) {
    (2 * (value + 1).ilog2() as usize + 1, value + 1)
}
