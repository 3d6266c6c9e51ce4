// SPDX-License-Identifier: MPL-2.0

//! Reads a track's format from the caps that a muxer is given.

use super::table;
use crate::format::codec::{aac, h264};
use crate::format::media::{Codec, Picture, Ratio, Sound, TrackFormat, TrackKind};

/// Reads fixed caps. An error names what they lack.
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
    let coded = match format.codec {
        Codec::H264 => h264::Config::parse(format.config())
            .ok_or("a valid codec_data")?
            .picture(),
        _ => None,
    };
    let stated = || {
        Picture::new(
            positive::<u16>(caps, "width")?,
            positive::<u16>(caps, "height")?,
        )
    };
    let mut picture = coded
        .or_else(stated)
        .ok_or("a width and a height of at most 65535")?;
    let aspect =
        fraction(caps, "pixel-aspect-ratio").and_then(|(across, down)| Ratio::new(across, down));
    picture.pixel_aspect = aspect.or(picture.pixel_aspect);
    if let Some((frames, seconds)) = fraction(caps, "framerate") {
        picture.frame_rate = Ratio::frame_rate(frames, seconds);
    }
    format.picture = Some(picture);
    Ok(())
}

fn read_sound(format: &mut TrackFormat, caps: &gst::StructureRef) -> Result<(), &'static str> {
    let channels = positive(caps, "channels");
    let (sound, samples) = if format.codec == Codec::Aac {
        let config = aac::Config::parse(format.config()).ok_or("a valid codec_data")?;
        let channels = channels.unwrap_or(config.sound.channels);
        (Sound::new(config.sound.rate, channels), config.samples)
    } else {
        let (rate, channels) = positive(caps, "rate")
            .zip(channels)
            .ok_or("a rate and a number of channels")?;
        // MPEG-2 halved the frame for the lower rates.
        (
            Sound::new(rate, channels),
            if rate < 32_000 { 576 } else { 1152 },
        )
    };
    format.sound = Some(sound);
    format.frame_samples = Some(samples);
    Ok(())
}
