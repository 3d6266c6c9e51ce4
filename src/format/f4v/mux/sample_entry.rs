// SPDX-License-Identifier: MPL-2.0

//! What goes into a muxer: formats and frames, and the sample description for each format
//! (sections 1.8 and 2.8).

use std::fmt;

use bytes::Bytes;

use crate::format::boxes::FourCc;
use crate::format::bytes::{Put, Reader};
use crate::format::codec::{Ratio, Sound, aac, h264, nal};
use crate::format::f4v::boxes::*;
use crate::format::media::time::Nanos;

/// In the order in which tracks are listed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Video,
    Audio,
    Text,
    Data,
}

impl Kind {
    /// Whether it is normal for a track to have nothing for a long time.
    pub fn is_sparse(self) -> bool {
        matches!(self, Self::Text | Self::Data)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Codec {
    H264,
    Vp6,
    Vp6Alpha,
    Jpeg,
    Png,
    Gif,
    Aac,
    Mp3,
    #[default]
    Text,
    /// Text in Pango's markup.
    Markup,
    Amf0,
    Amf3,
}

impl Codec {
    pub fn entry_type(self) -> FourCc {
        FourCc(*match self {
            Self::H264 => b"avc1",
            Self::Vp6 => b"VP6F",
            Self::Vp6Alpha => b"VP6A",
            Self::Jpeg => b"jpeg",
            Self::Png => b"png ",
            Self::Gif => b"gif ",
            Self::Aac => b"mp4a",
            Self::Mp3 => b".mp3",
            Self::Text | Self::Markup => b"tx3g",
            Self::Amf0 => b"amf0",
            Self::Amf3 => b"amf3",
        })
    }
}

/// A stream's codec and shape. Fields that do not apply are empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Format {
    pub codec: Codec,
    /// An AVCDecoderConfigurationRecord, an AudioSpecificConfig or VP6's adjustment byte.
    pub config: Vec<u8>,
    pub width: u16,
    pub height: u16,
    pub pixel_aspect: Option<Ratio>,
    pub sound: Option<Sound>,
    /// Frames a second, for audio too, if the rate is constant.
    pub frame_rate: Option<Ratio>,
}

impl Format {
    /// A rate of ticks in which both frames and milliseconds come out whole, where there is one.
    pub fn timescale(&self) -> u32 {
        const VIDEO: u32 = 90_000;
        match (self.codec, self.sound, self.frame_rate) {
            (Codec::Text | Codec::Markup | Codec::Amf0 | Codec::Amf3, ..) => 1000,
            (_, Some(sound), _) => sound.rate,
            (_, _, Some(Ratio { numerator, .. })) if !VIDEO.is_multiple_of(numerator) => {
                let mut multiples = (VIDEO..=3 * VIDEO).step_by(1000);
                multiples
                    .find(|ticks| ticks.is_multiple_of(numerator))
                    .unwrap_or(VIDEO)
            }
            _ => VIDEO,
        }
    }

    /// The size at which pictures are shown.
    pub fn display_size(&self) -> (u16, u16) {
        let stretch = |aspect: Ratio| {
            let (across, down) = (u64::from(aspect.numerator), u64::from(aspect.denominator));
            u16::try_from((u64::from(self.width) * across + down / 2) / down).ok()
        };
        (
            self.pixel_aspect.and_then(stretch).unwrap_or(self.width),
            self.height,
        )
    }

    pub fn sample_entry(&self) -> SampleEntry {
        let body = match self.codec {
            Codec::H264 | Codec::Vp6 | Codec::Vp6Alpha | Codec::Jpeg | Codec::Png | Codec::Gif => {
                EntryBody::Visual(self.visual_entry())
            }
            Codec::Aac | Codec::Mp3 => EntryBody::Audio(self.audio_entry()),
            Codec::Text | Codec::Markup => EntryBody::Text(text_entry()),
            Codec::Amf0 | Codec::Amf3 => EntryBody::Data(DataEntry { protection: None }),
        };
        SampleEntry {
            kind: self.codec.entry_type(),
            body,
        }
    }

    fn visual_entry(&self) -> VisualEntry {
        let stretched = self
            .pixel_aspect
            .filter(|ratio| ratio.numerator != ratio.denominator);
        VisualEntry {
            width: self.width,
            height: self.height,
            depth: if self.codec == Codec::Vp6Alpha {
                32
            } else {
                24
            },
            avc: (self.codec == Codec::H264).then(|| AvcConfiguration {
                record: self.config.clone(),
            }),
            pixel_aspect: stretched.map(|ratio| PixelAspect {
                horizontal: ratio.numerator,
                vertical: ratio.denominator,
            }),
            protection: None,
        }
    }

    fn audio_entry(&self) -> AudioEntry {
        AudioEntry {
            channel_count: self.sound.map_or(0, |sound| sound.channels.into()),
            sample_size: 16,
            // A rate that the field cannot hold is left to the codec's configuration.
            sample_rate: self
                .sound
                .and_then(|sound| sound.rate.try_into().ok())
                .unwrap_or(0),
            stream: (self.codec == Codec::Aac).then(|| ElementaryStream {
                object_type: ElementaryStream::MPEG4_AUDIO,
                config: self.config.clone(),
            }),
            protection: None,
        }
    }

    /// The bytes in the length ahead of each NAL unit, for H.264.
    fn nal_length_size(&self) -> Option<usize> {
        let byte = self.config.get(4).filter(|_| self.codec == Codec::H264)?;
        Some(usize::from(byte & 3) + 1)
    }

    /// Whether the frame is H.264 that says that no other refers to it.
    pub fn is_unreferenced(&self, frame: &[u8]) -> bool {
        self.nal_length_size().is_some_and(|length_size| {
            let units = nal::units(frame, length_size).map_while(Result::ok);
            let mut headers = units.filter_map(|unit| unit.first());
            let slice = headers.find(|&header| matches!(header & 0x1f, 1..=5));
            slice.is_some_and(|header| header & 0x60 == 0)
        })
    }

    /// H.264's parameter sets, in the form in which a frame would carry them.
    pub fn in_band_config(&self) -> Option<Vec<u8>> {
        let length_size = self.nal_length_size()?;
        let mut record = Reader::new(self.config.get(5..)?);
        let mut units = Vec::new();
        for count_mask in [0x1f, 0xff] {
            for _ in 0..record.u8().ok()? & count_mask {
                let len = record.u16().ok()?;
                units.put(&u32::from(len).to_be_bytes()[4 - length_size..]);
                units.put(record.take(len.into()).ok()?);
            }
        }
        Some(units)
    }

    /// The name of the codec and its profile by RFC 6381, where it has one.
    pub fn codec_string(&self) -> Option<String> {
        match self.codec {
            Codec::H264 => {
                let [profile, constraints, level] =
                    h264::Config::parse(&self.config)?.profile_level;
                Some(format!("avc1.{profile:02x}{constraints:02x}{level:02x}"))
            }
            Codec::Aac => {
                let config = aac::Config::parse(&self.config)?;
                Some(format!("mp4a.40.{}", config.object_type))
            }
            Codec::Mp3 => Some("mp4a.40.34".into()),
            _ => None,
        }
    }
}

/// White text, centred at the bottom, on no background.
fn text_entry() -> TextEntry {
    TextEntry {
        display_flags: 0,
        horizontal_justification: 1,
        vertical_justification: u8::MAX,
        background_color: 0,
        text_box: TextBox::default(),
        style: Style::PLAIN,
        fonts: Some(FontTable {
            fonts: vec![Font {
                id: Style::PLAIN.font_id,
                name: "Sans-Serif".into(),
            }],
        }),
        protection: None,
    }
}

/// One picture, audio frame, subtitle or message. All tracks' times are on one timeline, on which
/// what lies before zero is decoded but not shown.
#[derive(Debug, Clone, Default)]
pub(crate) struct Frame {
    pub pts: Option<Nanos>,
    pub dts: Option<Nanos>,
    pub duration: Option<Nanos>,
    /// The presentation time was missing, and has been worked out from other frames.
    pub inferred: bool,
    /// It lies after the part that is wanted, and is there for frames that refer to it.
    pub past_stop: bool,
    /// Whether it needs earlier frames to be decoded.
    pub delta: bool,
    pub droppable: bool,
    /// Decoded audio to discard at the start and at the end: the encoder's priming and padding.
    pub trim: [Nanos; 2],
    pub timecode: Option<Box<Timecode>>,
    pub data: Bytes,
}

/// A SMPTE timecode.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Timecode {
    /// Hours, minutes, seconds and frames.
    pub parts: [u32; 4],
    /// As `YYYY-MM-DD`, and the zone as `+hh:mm`.
    pub date: Option<(String, String)>,
}

impl fmt::Display for Timecode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [hours, minutes, seconds, frames] = self.parts;
        write!(f, "{hours:02}:{minutes:02}:{seconds:02}:{frames:02}")
    }
}
