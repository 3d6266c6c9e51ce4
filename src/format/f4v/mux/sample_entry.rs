// SPDX-License-Identifier: MPL-2.0

//! The sample description and the timescale for each track format (sections 1.8 and 2.8).

use crate::format::boxes::FourCc;
use crate::format::f4v::boxes::*;
use crate::format::media::{Codec, Ratio, TrackFormat, TrackKind};

/// Lists the codecs that F4V can hold.
pub(crate) fn codecs() -> impl Iterator<Item = Codec> + Clone {
    Codec::ALL
        .iter()
        .copied()
        .filter(|&codec| entry_type(codec).is_some())
}

/// Gives the type of a codec's sample entry, if F4V can hold the codec.
pub(crate) fn entry_type(codec: Codec) -> Option<FourCc> {
    use Codec::*;
    Some(FourCc(*match codec {
        H264 => b"avc1",
        Vp6 => b"VP6F",
        Vp6Alpha => b"VP6A",
        Jpeg => b"jpeg",
        Png => b"png ",
        Gif => b"gif ",
        Aac => b"mp4a",
        Mp3 => b".mp3",
        Text | Markup => b"tx3g",
        Amf0 => b"amf0",
        Amf3 => b"amf3",
        Sorenson | Screen | Screen2 | H263 | Mpeg4 | H265 | H266 | Av1 | Vp8 | Vp9 | Pcm
        | Adpcm | Nellymoser | ALaw | MuLaw | Speex | Opus | Flac | Ac3 | Eac3 => return None,
    }))
}

impl TrackFormat {
    /// Picks the ticks per second. For video, both frames and milliseconds come out whole if any
    /// timescale up to 270,000 allows that.
    pub fn timescale(&self) -> u32 {
        const VIDEO: u32 = 90_000;
        match (self.codec.kind(), self.sound, self.frame_rate()) {
            (TrackKind::Text | TrackKind::Data, ..) => 1000,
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

    /// Makes the sample description, if F4V can hold the codec.
    pub fn sample_entry(&self) -> Option<SampleEntry> {
        let kind = entry_type(self.codec)?;
        let body = match self.codec.kind() {
            TrackKind::Video => EntryBody::Visual(self.visual_entry()),
            TrackKind::Audio => EntryBody::Audio(self.audio_entry()),
            TrackKind::Text => EntryBody::Text(text_entry()),
            TrackKind::Data => EntryBody::Data(DataEntry { protection: None }),
        };
        Some(SampleEntry { kind, body })
    }

    fn visual_entry(&self) -> VisualEntry {
        let (width, height) = self.size();
        let stretched = self
            .picture
            .and_then(|picture| picture.pixel_aspect)
            .filter(|ratio| ratio.numerator != ratio.denominator);
        VisualEntry {
            width,
            height,
            depth: if self.codec == Codec::Vp6Alpha {
                32
            } else {
                24
            },
            avc: (self.codec == Codec::H264).then(|| AvcConfiguration {
                record: self.config().to_vec(),
            }),
            pixel_aspect: stretched.map(|ratio| PixelAspect {
                horizontal: ratio.numerator,
                vertical: ratio.denominator,
            }),
            ..VisualEntry::default()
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
                bitrates: Bitrates::default(),
                config: self.config().to_vec(),
            }),
            ..AudioEntry::default()
        }
    }
}

/// Describes white text, centred at the bottom, on no background.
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
