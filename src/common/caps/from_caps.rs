// SPDX-License-Identifier: MPL-2.0

//! Reads a track's format from the caps that a muxer is given.

use std::sync::Arc;

use gst_video::{VideoColorRange, VideoColorimetry};

use super::table::{self, SPEAKERS};
use crate::format::codec::{aac, av1, flac, h264, h265, h266, mpeg4, opus, speex, vpx};
use crate::format::media::{
    Codec, ColorInfo, MasteringDisplay, Picture, Ratio, Sound, TrackFormat, TrackKind,
};

/// Reads fixed caps. An error names what they lack. Video whose size is unknown, as it is ahead of
/// the first keyframe, has no `picture`.
pub(crate) fn to_format(caps: &gst::StructureRef) -> Result<TrackFormat, &'static str> {
    let mut format = TrackFormat::new(table::codec_of(caps).ok_or("a known codec")?);
    let config = caps.get::<&gst::BufferRef>("codec_data").ok();
    format.config = config.and_then(|data| Some(data.map_readable().ok()?.as_slice().into()));
    match format.codec.kind() {
        TrackKind::Video => read_picture(&mut format, caps)?,
        TrackKind::Audio => read_sound(&mut format, caps)?,
        TrackKind::Text | TrackKind::Data => {}
    }
    Ok(format)
}

fn positive<T: TryFrom<i32>>(caps: &gst::StructureRef, field: &str) -> Option<T> {
    caps.get::<i32>(field)
        .ok()
        .filter(|&value| value > 0)?
        .try_into()
        .ok()
}

fn fraction(caps: &gst::StructureRef, field: &str) -> Option<(u64, u64)> {
    let fraction = caps.get::<gst::Fraction>(field).ok()?;
    Some((
        fraction.numer().try_into().ok()?,
        fraction.denom().try_into().ok()?,
    ))
}

fn read_picture(format: &mut TrackFormat, caps: &gst::StructureRef) -> Result<(), &'static str> {
    const INVALID: &str = "a valid codec_data";
    let config = format.config();
    let coded = match format.codec {
        Codec::H264 => h264::AvcConfig::parse(config).ok_or(INVALID)?.picture(),
        Codec::H265 => h265::HevcConfig::parse(config).ok_or(INVALID)?.picture(),
        Codec::H266 => {
            h266::VvcConfig::parse(h266::bare_record(config))
                .ok_or(INVALID)?
                .picture
        }
        Codec::Av1 => av1::config_picture(config),
        Codec::Mpeg4 => mpeg4::visual(config).picture,
        _ => None,
    };
    let stated = || {
        Picture::new(
            positive::<u16>(caps, "width")?,
            positive::<u16>(caps, "height")?,
        )
    };
    let Some(mut picture) = coded.or_else(stated) else {
        return Ok(());
    };
    let aspect =
        fraction(caps, "pixel-aspect-ratio").and_then(|(across, down)| Ratio::new(across, down));
    picture.pixel_aspect = aspect.or(picture.pixel_aspect);
    if let Some((frames, seconds)) = fraction(caps, "framerate") {
        picture.frame_rate = Ratio::frame_rate(frames, seconds);
    }
    let colorimetry = caps
        .get::<&str>("colorimetry")
        .ok()
        .and_then(|text| text.parse::<VideoColorimetry>().ok());
    picture.full_range |=
        colorimetry.is_some_and(|colors| colors.range() == VideoColorRange::Range0_255);
    let color = color(caps, colorimetry);
    match format.codec {
        Codec::H266 => format.config = Some(h266::bare_record(config).into()),
        Codec::Av1 if av1::sampling(config).is_none() => {
            format.config = Some(av1::record(sampling(caps)).into());
        }
        Codec::Vp8 | Codec::Vp9 => {
            let colocated = caps.get("chroma-site") == Ok("cosited");
            format.config = Some(vpx::record(sampling(caps), colocated, &picture, &color).into());
        }
        _ => {}
    }
    format.picture = Some(picture);
    // A bit depth alone is in the configuration already.
    let plain = ColorInfo {
        bit_depth: color.bit_depth,
        ..ColorInfo::default()
    };
    format.color = (color != plain).then(|| Arc::new(color));
    Ok(())
}

fn bit_depth(caps: &gst::StructureRef) -> Option<u8> {
    caps.get::<u32>("bit-depth-luma").ok()?.try_into().ok()
}

/// Reads the profile, depth and chroma format of VP8, VP9 or AV1, which default to the commonest.
fn sampling(caps: &gst::StructureRef) -> vpx::Sampling {
    let chroma = ["4:0:0", "4:2:2", "4:4:4"]
        .into_iter()
        .find(|&name| caps.get("chroma-format") == Ok(name));
    vpx::Sampling {
        profile: match caps.get("profile").unwrap_or("0") {
            "1" | "high" => 1,
            "2" | "professional" => 2,
            "3" => 3,
            _ => 0,
        },
        bit_depth: bit_depth(caps)
            .filter(|depth| matches!(depth, 10 | 12))
            .unwrap_or(8),
        chroma: chroma.unwrap_or("4:2:0"),
    }
}

fn color(caps: &gst::StructureRef, colorimetry: Option<VideoColorimetry>) -> ColorInfo {
    const UNSPECIFIED: u32 = 2;
    let code = |code: u32| (code != UNSPECIFIED).then_some(code as u8);
    // GStreamer counts in the units of SMPTE ST 2086.
    let mastering = numbers::<u32, 10>(caps, "mastering-display-info").map(|numbers| {
        let numbers = numbers.map(f64::from);
        MasteringDisplay {
            points: [0, 2, 4, 6].map(|at| [numbers[at] / 50_000.0, numbers[at + 1] / 50_000.0]),
            luminance: [numbers[8] / 10_000.0, numbers[9] / 10_000.0],
        }
    });
    ColorInfo {
        bit_depth: bit_depth(caps),
        primaries: colorimetry.and_then(|colors| code(colors.primaries().to_iso())),
        transfer: colorimetry.and_then(|colors| code(colors.transfer().to_iso())),
        matrix: colorimetry.and_then(|colors| code(colors.matrix().to_iso())),
        light_level: numbers(caps, "content-light-level"),
        mastering,
    }
}

/// Reads a field that holds `N` numbers with colons between them.
fn numbers<T: std::str::FromStr, const N: usize>(
    caps: &gst::StructureRef,
    field: &str,
) -> Option<[T; N]> {
    let numbers = caps
        .get::<&str>(field)
        .ok()?
        .split(':')
        .map(|number| number.parse().ok());
    numbers.collect::<Option<Vec<T>>>()?.try_into().ok()
}

fn read_sound(format: &mut TrackFormat, caps: &gst::StructureRef) -> Result<(), &'static str> {
    let channels = positive(caps, "channels");
    let stated = positive(caps, "rate")
        .zip(channels)
        .map(|(rate, channels)| Sound::new(rate, channels))
        .ok_or("a rate and a number of channels");
    let sound = match format.codec {
        Codec::Aac => {
            let config = aac::AacConfig::parse(format.config()).ok_or("a valid codec_data")?;
            format.frame_samples = Some(config.samples);
            Sound::new(config.sound.rate, channels.unwrap_or(config.sound.channels))
        }
        Codec::Mp3 => {
            let sound = stated?;
            format.layer = positive(caps, "layer").unwrap_or(3);
            format.frame_samples = Some(match format.layer {
                1 => 384,
                // MPEG-2 halved the frame for the lower rates.
                3 if sound.rate < 32_000 => 576,
                _ => 1152,
            });
            sound
        }
        Codec::Opus => {
            let head = first_header(caps).filter(|head| opus::parse_head(head).is_some());
            let head = head.or_else(|| opus_head(caps)).unwrap_or_default();
            let sound = opus::parse_head(&head).ok_or("a streamheader or a channel mapping")?;
            format.config = Some(head.into());
            sound
        }
        Codec::Flac => {
            // The Ogg mapping's first header has nine bytes of its own ahead of FLAC's.
            let header = first_header(caps).unwrap_or_default();
            let config = header
                .strip_prefix(b"\x7fFLAC")
                .and_then(|rest| rest.get(4..));
            let info = config
                .and_then(flac::StreamInfo::parse)
                .ok_or("a valid streamheader")?;
            format.config = Some(info.config().into());
            info.sound
        }
        Codec::Speex => {
            let frames = first_header(caps).and_then(|header| speex::frames_per_packet(&header));
            format.frames_per_packet = frames.unwrap_or(1);
            stated?
        }
        Codec::Pcm if caps.get("format") == Ok("U8") => Sound { bits: 8, ..stated? },
        Codec::Ac3 => {
            format.frame_samples = Some(1536);
            stated?
        }
        _ => stated?,
    };
    format.sound = Some(sound);
    format.speakers = speakers(caps, sound.channels);
    Ok(())
}

fn first_header(caps: &gst::StructureRef) -> Option<Vec<u8>> {
    let headers = caps.get::<gst::ArrayRef>("streamheader").ok()?;
    let header = headers.first()?.get::<&gst::BufferRef>().ok()?;
    Some(header.map_readable().ok()?.to_vec())
}

/// Makes an identification header from the fields of caps that carry none, as RTP's do.
fn opus_head(caps: &gst::StructureRef) -> Option<Vec<u8>> {
    let channels = positive(caps, "channels").unwrap_or(2);
    let Some(family) = positive::<u8>(caps, "channel-mapping-family") else {
        return Some(opus::default_head(channels));
    };
    let byte = |value: &glib::SendValue| u8::try_from(value.get::<i32>().ok()?).ok();
    let mut layout = vec![family];
    for field in ["stream-count", "coupled-count"] {
        layout.push(byte(caps.value(field).ok()?)?);
    }
    for channel in caps.get::<gst::ArrayRef>("channel-mapping").ok()?.iter() {
        layout.push(byte(channel)?);
    }
    Some(opus::head(channels, &layout))
}

/// Lists the speakers of a channel mask, unless they are plain mono or stereo.
fn speakers(caps: &gst::StructureRef, channels: u8) -> Option<Arc<[u8]>> {
    let mask = *caps.get::<gst::Bitmask>("channel-mask").ok()?;
    let numbered = (0_u8..).zip(SPEAKERS);
    let speakers: Vec<u8> = numbered
        .filter(|(_, position)| mask & position.to_mask() != 0)
        .map(|(number, _)| number)
        .collect();
    let is_plain = channels == 1 || speakers == [0, 1];
    (speakers.len() == usize::from(channels) && !is_plain).then(|| speakers.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::common::caps::from_format;

    fn read(caps: &str) -> TrackFormat {
        gst::init().unwrap();
        to_format(&caps.parse::<gst::Structure>().unwrap()).unwrap()
    }

    #[test]
    fn formats_survive_the_trip_through_caps() {
        for caps in [
            "video/x-vp9, width=1920, height=1080, framerate=60/1, profile=(string)2, bit-depth-luma=(uint)10, \
             colorimetry=bt2100-pq, content-light-level=(string)1000:400, \
             mastering-display-info=(string)34000:16000:13250:34500:7500:3000:15635:16450:10000000:50",
            "video/x-av1, width=64, height=48, profile=high, chroma-format=(string)4:4:4",
            "audio/x-opus, channels=3, channel-mapping-family=1, stream-count=2, coupled-count=1, channel-mapping=<0, 2, 1>",
            "audio/x-raw, format=U8, rate=11025, channels=1",
            "audio/mpeg, mpegversion=1, layer=2, rate=24000, channels=2",
            "audio/x-ac3, rate=48000, channels=6, channel-mask=(bitmask)0xc0f",
        ] {
            let format = read(caps);
            let again = from_format(&format);
            assert_eq!(to_format(again.structure(0).unwrap()), Ok(format), "{caps}");
        }
    }

    #[test]
    fn a_vp9_record_is_made_from_the_fields() {
        let format = read(
            "video/x-vp9, width=1920, height=1080, framerate=60/1, profile=(string)2, bit-depth-luma=(uint)10, colorimetry=bt2100-pq",
        );
        assert_eq!(format.config(), [1, 0, 0, 0, 2, 41, 0xa0, 9, 16, 9, 0, 0]);
    }

    #[test]
    fn side_speakers_get_the_numbers_of_a_wave_mask() {
        let format = read("audio/x-ac3, rate=48000, channels=6, channel-mask=(bitmask)0xc0f");
        assert_eq!(format.speakers.as_deref(), Some(&[0, 1, 2, 3, 9, 10][..]));
    }
}
