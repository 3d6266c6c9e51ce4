// SPDX-License-Identifier: MPL-2.0

//! The sample description and the timescale for each track format (sections 1.8 and 2.8).

use super::Brand;
use crate::format::boxes::FourCc;
use crate::format::codec::{ac3, av1, opus, vpx};
use crate::format::f4v::boxes::*;
use crate::format::media::{Codec, MasteringDisplay, Ratio, Sound, TrackFormat, TrackKind};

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
}

/// Makes the sample description, if the brand holds the codec. `frame` is the first one in this
/// format, or empty.
pub(super) fn describe(brand: Brand, format: &TrackFormat, frame: &[u8]) -> Option<SampleEntry> {
    use Codec::*;
    let kind = brand.entry_type(format.codec)?;
    let mut video = visual_entry(brand, format);
    let sound = format.sound.unwrap_or(Sound::new(0, 0));
    let mut audio = AudioEntry {
        channel_count: sound.channels.into(),
        sample_size: 16,
        // A rate that the field cannot hold is left to the codec's configuration.
        sample_rate: sound.rate.try_into().unwrap_or(0),
        ..AudioEntry::default()
    };
    let record = format.config().to_vec();
    match format.codec {
        H264 => video.avc = Some(AvcConfiguration { record }),
        H265 => video.hevc = Some(HevcConfiguration { record }),
        H266 => video.vvc = Some(VvcConfiguration { record }),
        Av1 => {
            let record = match av1::config_picture(&record) {
                Some(_) => record,
                None => av1::record_from_frame(frame).unwrap_or(record),
            };
            video.av1 = Some(Av1Configuration { record });
        }
        Vp8 => video.vp = Some(VpConfiguration { record }),
        Vp9 => {
            let record = vpx::corrected_record(record, frame);
            video.vp = Some(VpConfiguration { record });
        }
        Vp6Alpha => video.depth = 32,
        Aac => audio.stream = Some(elementary_stream(ElementaryStream::MPEG4_AUDIO, record)),
        Mp3 if brand == Brand::Mp4 => {
            let object_type = match sound.rate {
                32_000.. => ElementaryStream::MPEG1_AUDIO,
                _ => ElementaryStream::MPEG2_AUDIO,
            };
            audio.stream = Some(elementary_stream(object_type, Vec::new()));
        }
        Opus => {
            /// The mapping family that says nothing about speakers.
            const UNASSIGNED: u8 = 255;
            audio.opus = OpusConfiguration::from_head(&record);
            if opus::mapping(&record).0 == UNASSIGNED {
                audio.channel_layout = channel_layout(format);
            }
        }
        Flac => {
            const LAST_BLOCK_IS_STREAMINFO: u8 = 0x80;
            let header = [LAST_BLOCK_IS_STREAMINFO, 0, 0, record.len() as u8];
            let blocks = [&header[..], &record].concat();
            audio.flac = Some(FlacConfiguration { blocks });
            audio.sample_size = sound.bits.into();
            // FLAC's binding asks for a whole fraction of a rate that the field cannot hold.
            let mut fractions = (0..u32::BITS).map(|halvings| sound.rate >> halvings);
            audio.sample_rate = fractions.find_map(|rate| rate.try_into().ok())?;
            audio.channel_layout = channel_layout(format);
        }
        Ac3 => {
            let record = ac3::ac3_record(frame, sound);
            audio.ac3 = Some(Ac3Configuration { record });
        }
        Eac3 => {
            let record = ac3::eac3_record(frame, sound);
            audio.eac3 = Some(Eac3Configuration { record });
        }
        Vp6 | Jpeg | Png | Gif | Mp3 | Text | Markup | Amf0 | Amf3 => {}
        Sorenson | Screen | Screen2 | H263 | Mpeg4 | Pcm | Adpcm | Nellymoser | ALaw | MuLaw
        | Speex => return None,
    }
    let body = match format.codec.kind() {
        TrackKind::Video => EntryBody::Visual(video),
        TrackKind::Audio => EntryBody::Audio(audio),
        TrackKind::Text => EntryBody::Text(text_entry()),
        TrackKind::Data => EntryBody::Data(DataEntry { protection: None }),
    };
    Some(SampleEntry { kind, body })
}

/// Copies a description, with the track's bitrates in `btrt` and `esds`.
pub(super) fn with_bitrates(entry: &SampleEntry, bitrates: Option<Bitrates>) -> SampleEntry {
    let mut entry = entry.clone();
    match &mut entry.body {
        EntryBody::Visual(video) => video.bitrates = bitrates,
        EntryBody::Audio(audio) => {
            audio.bitrates = bitrates;
            if let Some(stream) = &mut audio.stream {
                stream.bitrates = bitrates.unwrap_or_default();
            }
        }
        EntryBody::Text(_) | EntryBody::Data(_) | EntryBody::Hint(_) | EntryBody::Other(_) => {}
    }
    entry
}

/// Describes the pictures, but not their codec.
fn visual_entry(brand: Brand, format: &TrackFormat) -> VisualEntry {
    let (width, height) = format.size();
    let stretched = format
        .picture
        .and_then(|picture| picture.pixel_aspect)
        .filter(|ratio| ratio.numerator != ratio.denominator);
    let mut entry = VisualEntry {
        width,
        height,
        depth: 24,
        pixel_aspect: stretched.map(|ratio| PixelAspect {
            horizontal: ratio.numerator,
            vertical: ratio.denominator,
        }),
        ..VisualEntry::default()
    };
    if let (Brand::Mp4, Some(color)) = (brand, &format.color) {
        const UNSPECIFIED: u16 = 2;
        let codes = [color.primaries, color.transfer, color.matrix];
        let [primaries, transfer, matrix] = codes.map(|code| code.map_or(UNSPECIFIED, u16::from));
        let full_range = format.picture.is_some_and(|picture| picture.full_range);
        entry.color = (codes != [None; 3]).then(|| ColorDescription {
            color_type: FourCc(*b"nclx"),
            primaries,
            transfer,
            matrix,
            range: vec![u8::from(full_range) << 7],
        });
        entry.mastering = color.mastering.as_ref().map(mastering_display);
        entry.light_level =
            color
                .light_level
                .map(|[max_content, max_frame_average]| ContentLightLevel {
                    max_content,
                    max_frame_average,
                });
    }
    entry
}

fn mastering_display(display: &MasteringDisplay) -> MasteringDisplayVolume {
    let [red, green, blue, white] = display.points.map(|point| {
        let [x, y] = point.map(|value| (value * 50_000.0).round() as u16);
        Chromaticity { x, y }
    });
    let luminance = display.luminance;
    let [max_luminance, min_luminance] = luminance.map(|value| (value * 10_000.0).round() as u32);
    MasteringDisplayVolume {
        green,
        blue,
        red,
        white,
        max_luminance,
        min_luminance,
    }
}

fn elementary_stream(object_type: u8, config: Vec<u8>) -> ElementaryStream {
    ElementaryStream {
        object_type,
        bitrates: Bitrates::default(),
        config,
    }
}

/// Lists the speakers, if all are known, for a codec whose configuration cannot name them.
fn channel_layout(format: &TrackFormat) -> Option<ChannelLayout> {
    const CHANNELS: u8 = 1;
    let speakers = format.speakers.as_deref()?.iter();
    let positions =
        speakers.map(|&speaker| ChannelLayout::POSITIONS.get(usize::from(speaker)).copied());
    Some(ChannelLayout {
        structure: CHANNELS,
        defined_layout: 0,
        positions: positions.collect::<Option<_>>()?,
    })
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
