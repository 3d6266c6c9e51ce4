// SPDX-License-Identifier: MPL-2.0

//! Writes the headers that stand between a tag's header and its payload.

use crate::format::flv::tag::TagType;
use crate::format::media::{Codec, TrackFormat};

/// `onTextData({text: …})` up to the string's 16-bit length, which the payload supplies.
const TEXT_OPENING: &[u8] = b"\x02\0\x0aonTextData\x08\0\0\0\x01\0\x04text\x02";
const TEXT_CLOSING: &[u8] = b"\0\0\x09";
/// The first byte of an AAC tag. Its flags are fixed, since decoders read the configuration.
const AAC_FLAGS: u8 = 0xaf;

/// The bytes that surround a payload in a tag's body.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Envelope {
    pub tag_type: TagType,
    header: [u8; TEXT_OPENING.len()],
    header_len: usize,
    /// VP6's crop byte. It follows the header, and is encrypted with the payload.
    pub crop: Option<u8>,
    /// What follows the payload.
    pub closing: &'static [u8],
}

impl Envelope {
    fn new(tag_type: TagType, bytes: &[u8]) -> Self {
        let mut header = [0; _];
        header[..bytes.len()].copy_from_slice(bytes);
        Self {
            tag_type,
            header,
            header_len: bytes.len(),
            crop: None,
            closing: &[],
        }
    }

    /// Makes the envelope of a sequence header, if the codec has one.
    pub fn for_config(codec: Codec) -> Option<Self> {
        Some(match framing(codec)? {
            Framing::Avc(id) => Self::new(TagType::Video, &[0x10 | id, 0, 0, 0, 0]),
            Framing::Aac => Self::new(TagType::Audio, &[AAC_FLAGS, 0]),
            Framing::Vp6(_) | Framing::Mp3 | Framing::Text | Framing::Amf0 | Framing::Amf3 => {
                return None;
            }
        })
    }

    /// Makes the envelope of a frame whose PTS is `composition` milliseconds after its DTS.
    /// Gives `None` for a codec that is not written.
    pub fn for_frame(format: &TrackFormat, keyframe: bool, composition: i64) -> Option<Self> {
        let frame_type = if keyframe { 0x10 } else { 0x20 };
        let [.., c2, c1, c0] = composition.clamp(-0x80_0000, 0x7f_ffff).to_be_bytes();
        Some(match framing(format.codec)? {
            Framing::Avc(id) => Self::new(TagType::Video, &[frame_type | id, 1, c2, c1, c0]),
            Framing::Vp6(id) => Self {
                crop: Some(vp6_crop(format)),
                ..Self::new(TagType::Video, &[frame_type | id])
            },
            Framing::Aac => Self::new(TagType::Audio, &[AAC_FLAGS, 1]),
            Framing::Mp3 => Self::new(TagType::Audio, &[mp3_flags(format)]),
            Framing::Text => Self {
                closing: TEXT_CLOSING,
                ..Self::new(TagType::Script, TEXT_OPENING)
            },
            Framing::Amf0 => Self::new(TagType::Script, &[]),
            Framing::Amf3 => Self::new(TagType::Amf3Script, &[0]),
        })
    }

    /// Gives what precedes the payload. Encryption leaves it in the clear.
    pub fn header(&self) -> &[u8] {
        &self.header[..self.header_len]
    }
}

/// The layouts of a packet header. Those of video hold the CodecID.
#[derive(Debug, Clone, Copy)]
enum Framing {
    Avc(u8),
    Vp6(u8),
    Aac,
    Mp3,
    Text,
    Amf0,
    Amf3,
}

fn framing(codec: Codec) -> Option<Framing> {
    use Codec::*;
    match codec {
        H264 => Some(Framing::Avc(7)),
        Vp6 => Some(Framing::Vp6(4)),
        Vp6Alpha => Some(Framing::Vp6(5)),
        Aac => Some(Framing::Aac),
        Mp3 => Some(Framing::Mp3),
        Text | Markup => Some(Framing::Text),
        Amf0 => Some(Framing::Amf0),
        Amf3 => Some(Framing::Amf3),
        H265 | H266 | Av1 | Vp8 | Vp9 | Sorenson | Screen | Screen2 | H263 | Mpeg4 | Jpeg | Png
        | Gif | Pcm | Adpcm | Nellymoser | ALaw | MuLaw | Speex | Opus | Flac | Ac3 | Eac3 => None,
    }
}

/// Gives the number for `videocodecid` or `audiocodecid` in `onMetaData`.
pub(crate) fn codec_id(format: &TrackFormat) -> Option<f64> {
    match framing(format.codec)? {
        Framing::Avc(id) | Framing::Vp6(id) => Some(id.into()),
        Framing::Aac => Some(10.0),
        Framing::Mp3 => Some(2.0),
        Framing::Text | Framing::Amf0 | Framing::Amf3 => None,
    }
}

/// Gives an MP3 tag's first byte, with the nearest rate that it can state. Decoders read the true
/// rate from the frames.
fn mp3_flags(format: &TrackFormat) -> u8 {
    const MP3_16_BIT: u8 = 0x22;
    let (rate, channels) = format
        .sound
        .map_or((44_100, 2), |sound| (sound.rate, sound.channels));
    let rate = [8000, 16_000, 32_000].partition_point(|&least| least <= rate) as u8;
    MP3_16_BIT | rate << 2 | u8::from(channels > 1)
}

/// Gives the columns and rows to crop, since VP6 codes whole blocks of 16 pixels.
fn vp6_crop(format: &TrackFormat) -> u8 {
    let excess = |size: u16| (size.wrapping_neg() % 16) as u8;
    let (width, height) = format.size();
    let declared = format.config().first().copied();
    declared.unwrap_or(excess(width) << 4 | excess(height))
}
