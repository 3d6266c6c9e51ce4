// SPDX-License-Identifier: MPL-2.0

//! Track formats from sample descriptions (sections 1.8 and 2.8).

use std::sync::Arc;

use crate::format::FourCc;
use crate::format::boxes::{children, write_box};
use crate::format::bytes::Reader;
use crate::format::codec::aac::AacConfig;
use crate::format::codec::h264::AvcConfig;
use crate::format::codec::h265::HevcConfig;
use crate::format::codec::h266::VvcConfig;
use crate::format::codec::mp3::Mp3Header;
use crate::format::codec::{ac3, av1, flac, mpeg4, opus};
use crate::format::f4v::boxes::{
    AudioEntry, Bitrates, ChannelLayout, ElementaryStream, EntryBody, SampleEntry, Style,
    VisualEntry,
};
use crate::format::media::{
    Codec, ColorInfo, MasteringDisplay, Picture, Ratio, Sound, TrackFormat, TrackKind,
    UNKNOWN_SPEAKER,
};

/// What a sample description says.
#[derive(Debug, Clone)]
pub(super) struct Described {
    /// As it was before any encryption.
    pub entry_type: FourCc,
    /// `None` if the codec is unknown, or its configuration is missing or malformed.
    pub format: Option<TrackFormat>,
    pub is_encrypted: bool,
    pub text_style: Style,
    pub bitrates: Bitrates,
}

/// Reads an entry as QuickTime writes it: with longer fields for sound, the configuration inside a
/// `wave` box, or zeros after the last box.
fn from_quicktime(entry: &SampleEntry) -> Option<SampleEntry> {
    const SOUND_FIELDS_LEN: usize = 28;
    const VISUAL_FIELDS_LEN: usize = 78;
    let EntryBody::Other(other) = &entry.body else {
        return None;
    };
    let is_sound = matches!(&entry.kind.0, b"mp4a" | b".mp3" | b"ac-3" | b"ec-3");
    let (fields_len, added_len) = match (is_sound, other.data.get(9)?) {
        (true, 1) => (SOUND_FIELDS_LEN, 16),
        (true, 2) => (SOUND_FIELDS_LEN, 36),
        (true, _) => (SOUND_FIELDS_LEN, 0),
        (false, _) => (VISUAL_FIELDS_LEN, 0),
    };
    let mut plain = other.data.get(..fields_len)?.to_vec();
    let boxes = |data| children(data).map_while(Result::ok);
    let outer = other.data.get(fields_len + added_len..)?;
    let wave = boxes(outer).find(|child| child.kind.0 == *b"wave");
    for child in boxes(outer).chain(boxes(wave.map_or(&[], |wave| wave.body))) {
        write_box(&mut plain, &child.kind.0, |out| out.extend(child.body));
    }
    Some(SampleEntry::read(entry.kind, &mut Reader::new(&plain)))
}

pub(super) fn describe(entry: &SampleEntry) -> Described {
    let converted = from_quicktime(entry);
    let entry = converted.as_ref().unwrap_or(entry);
    let (stream, bitrates) = match &entry.body {
        EntryBody::Visual(visual) => (visual.stream.as_ref(), visual.bitrates),
        EntryBody::Audio(audio) => (audio.stream.as_ref(), audio.bitrates),
        _ => (None, None),
    };
    let format = codec_of(entry.format(), stream).and_then(|codec| {
        let config = entry.codec_config().map(Arc::from);
        let format = TrackFormat {
            config,
            ..TrackFormat::new(codec)
        };
        match (&entry.body, codec.kind()) {
            (EntryBody::Visual(visual), TrackKind::Video) => video_format(visual, format),
            (EntryBody::Audio(audio), TrackKind::Audio) => audio_format(audio, format),
            (_, kind) => kind.is_sparse().then(|| TrackFormat::new(codec)),
        }
    });
    Described {
        entry_type: entry.format(),
        format,
        is_encrypted: entry.protection().is_some(),
        text_style: match &entry.body {
            EntryBody::Text(text) => text.style.clone(),
            _ => Style::PLAIN,
        },
        bitrates: bitrates
            .or(stream.map(|stream| stream.bitrates))
            .unwrap_or_default(),
    }
}

fn codec_of(entry_type: FourCc, stream: Option<&ElementaryStream>) -> Option<Codec> {
    // The object types are those of ISO/IEC 14496-1, table 5.
    Some(
        match (&entry_type.0, stream.map(|stream| stream.object_type)) {
            (b"avc1" | b"avc3" | b"H264" | b"h264", _) => Codec::H264,
            (b"hvc1" | b"hev1", _) => Codec::H265,
            (b"vvc1" | b"vvi1", _) => Codec::H266,
            (b"av01", _) => Codec::Av1,
            (b"vp08", _) => Codec::Vp8,
            (b"vp09", _) => Codec::Vp9,
            (b"VP6F" | b"VP60" | b"VP61" | b"VP62", _) => Codec::Vp6,
            (b"VP6A", _) => Codec::Vp6Alpha,
            (b"mp4v", Some(0x20)) => Codec::Mpeg4,
            (b"jpeg", _) | (b"mp4v", Some(0x6c)) => Codec::Jpeg,
            (b"png ", _) | (b"mp4v", Some(0x6d)) => Codec::Png,
            (b"gif ", _) => Codec::Gif,
            (b"mp4a", Some(ElementaryStream::MPEG4_AUDIO | 0x66..=0x68)) => Codec::Aac,
            (b"mp4a", Some(ElementaryStream::MPEG1_AUDIO | ElementaryStream::MPEG2_AUDIO))
            | (b".mp3", _) => Codec::Mp3,
            (b"Opus", _) => Codec::Opus,
            (b"fLaC", _) => Codec::Flac,
            (b"ac-3", _) => Codec::Ac3,
            (b"ec-3", _) => Codec::Eac3,
            (b"tx3g" | b"text", _) => Codec::Markup,
            (b"amf0", _) => Codec::Amf0,
            (b"amf3", _) => Codec::Amf3,
            _ => return None,
        },
    )
}

fn video_format(entry: &VisualEntry, mut format: TrackFormat) -> Option<TrackFormat> {
    let config = format.config();
    let coded = match format.codec {
        Codec::H264 => AvcConfig::parse(config)?.picture(),
        Codec::H265 => HevcConfig::parse(config)?.picture(),
        Codec::H266 => VvcConfig::parse(config)?.picture,
        Codec::Av1 => av1::config_picture(config),
        Codec::Mpeg4 => mpeg4::visual(config).picture,
        _ => None,
    };
    let stated_aspect = entry.pixel_aspect.as_ref();
    let stated_aspect = stated_aspect
        .and_then(|aspect| Ratio::new(aspect.horizontal.into(), aspect.vertical.into()));
    let range = entry
        .color
        .as_ref()
        .filter(|color| color.color_type.0 == *b"nclx");
    let range = range.and_then(|color| color.range.first());
    format.picture = coded
        .or(Picture::new(entry.width, entry.height))
        .map(|picture| Picture {
            pixel_aspect: stated_aspect.or(picture.pixel_aspect).or(Ratio::new(1, 1)),
            full_range: range.map_or(picture.full_range, |range| range & 0x80 != 0),
            ..picture
        });
    format.color = Some(color(entry))
        .filter(|color| *color != ColorInfo::default())
        .map(Arc::new);
    if matches!(format.codec, Codec::Vp6 | Codec::Vp6Alpha) {
        // VP6 codes whole blocks of 16 pixels, and its decoder is told how much of them to crop.
        let excess = |size: u16| (size.wrapping_neg() % 16) as u8;
        format.config = Some([excess(entry.width) << 4 | excess(entry.height)].into());
    }
    Some(format)
}

fn color(entry: &VisualEntry) -> ColorInfo {
    let codes = entry
        .color
        .as_ref()
        .filter(|color| matches!(&color.color_type.0, b"nclx" | b"nclc"));
    let mastering = entry.mastering.as_ref().map(|display| MasteringDisplay {
        points: [&display.red, &display.green, &display.blue, &display.white]
            .map(|point| [point.x, point.y].map(|value| f64::from(value) / 50_000.0)),
        luminance: [display.max_luminance, display.min_luminance]
            .map(|value| f64::from(value) / 10_000.0),
    });
    ColorInfo {
        bit_depth: None,
        primaries: codes.and_then(|codes| codes.primaries.try_into().ok()),
        transfer: codes.and_then(|codes| codes.transfer.try_into().ok()),
        matrix: codes.and_then(|codes| codes.matrix.try_into().ok()),
        light_level: entry
            .light_level
            .as_ref()
            .map(|level| [level.max_content, level.max_frame_average]),
        mastering,
    }
}

fn audio_format(entry: &AudioEntry, mut format: TrackFormat) -> Option<TrackFormat> {
    let stated_channels = u8::try_from(entry.channel_count)
        .ok()
        .filter(|&count| count > 0)
        .unwrap_or(2);
    let sound = match format.codec {
        Codec::Aac => AacConfig::parse(format.config())?.sound,
        Codec::Opus => opus::parse_head(format.config())?,
        Codec::Flac => flac::StreamInfo::parse(format.config())?.sound,
        _ => {
            format.config = None;
            // Without a rate, the usual one stands in until the first frame.
            let rate = if entry.sample_rate == 0 {
                44_100
            } else {
                entry.sample_rate.into()
            };
            Sound::new(rate, stated_channels)
        }
    };
    let channels = if sound.channels == 0 {
        stated_channels
    } else {
        sound.channels
    };
    format.sound = Some(Sound { channels, ..sound });
    let layout = entry
        .channel_layout
        .as_ref()
        .filter(|layout| layout.defined_layout == 0);
    format.speakers = layout
        .and_then(|layout| layout.positions.get(..channels.into()))
        .map(|positions| {
            let speaker = |position| {
                ChannelLayout::POSITIONS
                    .iter()
                    .position(|known| known == position)
            };
            positions
                .iter()
                .map(|position| speaker(position).map_or(UNKNOWN_SPEAKER, |index| index as u8))
                .collect()
        });
    Some(format)
}

/// Corrects a format by a frame, for the codecs whose sample descriptions often hold mere defaults.
pub(super) fn correct_by_frame(format: &mut TrackFormat, frame: &[u8]) {
    match format.codec {
        Codec::Mp3 => {
            if let Some(header) = Mp3Header::parse(frame) {
                format.sound = Some(header.sound);
                format.layer = header.layer;
            }
        }
        Codec::Ac3 | Codec::Eac3 => {
            format.sound = ac3::measure(frame).map(|(sound, _)| sound).or(format.sound)
        }
        _ => {}
    }
}

/// Gives the frame rate of `frames` that take `ticks`. A rate that is close to a whole number, or
/// to NTSC's 1000/1001 of one, is taken to be that, since times are often rounded to milliseconds.
pub(super) fn nominal_rate(frames: u64, ticks: i64, timescale: u32) -> Option<Ratio> {
    const TOLERANCE: f64 = 0.005;
    let exact = Ratio::frame_rate(
        frames.checked_mul(timescale.into())?,
        ticks.try_into().ok()?,
    );
    let rate = frames as f64 * f64::from(timescale) / ticks as f64;
    let error =
        |&(frames, seconds): &(u64, u64)| (frames as f64 / seconds as f64 - rate).abs() / rate;
    let whole = (rate.round() as u64, 1);
    let ntsc = (((rate * 1.001).round() as u64).saturating_mul(1000), 1001);
    // The two differ by a thousandth, which a second's worth of rounded times cannot show.
    let is_ntsc =
        error(&ntsc) < error(&whole) && (error(&ntsc) < 1e-6 || ticks > 2 * i64::from(timescale));
    let usual = if is_ntsc { ntsc } else { whole };
    if error(&usual) < TOLERANCE {
        return Ratio::frame_rate(usual.0, usual.1);
    }
    exact.or(Ratio::frame_rate((rate * 1000.0).round() as u64, 1000))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounded_times_give_the_usual_rate() {
        assert_eq!(nominal_rate(299, 9967, 1000), Ratio::new(30, 1));
        assert_eq!(nominal_rate(299, 9977, 1000), Ratio::new(30_000, 1001));
        assert_eq!(nominal_rate(29, 967, 1000), Ratio::new(30, 1));
        assert_eq!(nominal_rate(2, 2002, 24_000), Ratio::new(24_000, 1001));
        assert_eq!(nominal_rate(10, 800, 1000), Ratio::new(25, 2));
        assert_eq!(nominal_rate(0, 0, 1000), None);
        assert_eq!(nominal_rate(5, 0, 1000), None);
    }
}
