// SPDX-License-Identifier: MPL-2.0

//! What the writing elements take in: pad templates, and formats and frames from caps and buffers.

use bytes::Bytes;

use crate::format::codec::{Ratio, Sound, aac, h264};
use crate::format::f4v::mux::{Codec, Format, Frame, Kind, Timecode};
use crate::format::media::time::Nanos;

/// The caps of video that FLV can carry, and so HDS.
pub(crate) const MOVING_PICTURES: &str = "video/x-h264, stream-format=avc, alignment=au; \
    video/x-vp6-flash; video/x-vp6-alpha";
pub(crate) const STILL_PICTURES: &str = "image/jpeg; image/png; image/gif";
const AUDIO: &str = "audio/mpeg, mpegversion={4, 2}, stream-format=raw; \
    audio/mpeg, mpegversion=1, layer=3, parsed=true";
const TEXT: &str = "text/x-raw, format={pango-markup, utf8}";
const DATA: &str = "application/x-amf, version={0, 3}";

const TEMPLATES: [(Kind, &str); 4] = [
    (Kind::Video, "video_%u"),
    (Kind::Audio, "audio_%u"),
    (Kind::Text, "subtitle_%u"),
    (Kind::Data, "data_%u"),
];

pub(crate) fn sink_templates(video: &str) -> Vec<gst::PadTemplate> {
    let template = |((_, name), caps): ((Kind, &str), &str)| {
        let caps = caps.parse().expect("the caps are well-formed");
        gst::PadTemplate::new(
            name,
            gst::PadDirection::Sink,
            gst::PadPresence::Request,
            &caps,
        )
        .expect("the name suits a request pad")
    };
    TEMPLATES
        .into_iter()
        .zip([video, AUDIO, TEXT, DATA])
        .map(template)
        .collect()
}

pub(crate) fn kind_of(template: &gst::PadTemplate) -> Option<Kind> {
    let name = template.name_template();
    TEMPLATES
        .into_iter()
        .find(|&(_, known)| name == known)
        .map(|(kind, _)| kind)
}

/// The format that fixed caps from a template describe, or what they lack.
pub(crate) fn format(caps: &gst::StructureRef) -> Result<Format, &'static str> {
    let codec = match caps.name().as_str() {
        "video/x-h264" => Codec::H264,
        "video/x-vp6-flash" => Codec::Vp6,
        "video/x-vp6-alpha" => Codec::Vp6Alpha,
        "image/jpeg" => Codec::Jpeg,
        "image/png" => Codec::Png,
        "image/gif" => Codec::Gif,
        "audio/mpeg" if caps.get("mpegversion") == Ok(1) => Codec::Mp3,
        "audio/mpeg" => Codec::Aac,
        "text/x-raw" if caps.get("format") == Ok("pango-markup") => Codec::Markup,
        "text/x-raw" => Codec::Text,
        "application/x-amf" if caps.get("version") == Ok(3) => Codec::Amf3,
        "application/x-amf" => Codec::Amf0,
        _ => return Err("a codec that F4V can carry"),
    };
    let config = caps.get::<&gst::BufferRef>("codec_data").ok();
    let config = config.and_then(|data| Some(data.map_readable().ok()?.to_vec()));
    let format = Format {
        codec,
        config: config.unwrap_or_default(),
        ..Format::default()
    };
    match codec {
        Codec::Aac | Codec::Mp3 => with_sound(format, caps),
        Codec::Text | Codec::Markup | Codec::Amf0 | Codec::Amf3 => Ok(format),
        _ => with_picture(format, caps),
    }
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

fn with_picture(format: Format, caps: &gst::StructureRef) -> Result<Format, &'static str> {
    let coded = match format.codec {
        Codec::H264 => h264::Config::parse(&format.config)
            .ok_or("a valid codec_data")?
            .picture(),
        _ => None,
    };
    let size = positive(caps, "width").zip(positive(caps, "height"));
    let size = coded
        .map(|picture| (picture.width, picture.height))
        .or(size);
    let (width, height) = size.ok_or("a width and a height of at most 65535")?;
    let aspect =
        fraction(caps, "pixel-aspect-ratio").and_then(|(across, down)| Ratio::new(across, down));
    let rate = fraction(caps, "framerate");
    Ok(Format {
        width,
        height,
        pixel_aspect: aspect.or(coded.and_then(|picture| picture.pixel_aspect)),
        frame_rate: match rate {
            Some((frames, seconds)) => Ratio::frame_rate(frames, seconds),
            None => coded.and_then(|picture| picture.frame_rate),
        },
        ..format
    })
}

fn with_sound(mut format: Format, caps: &gst::StructureRef) -> Result<Format, &'static str> {
    let channels = positive(caps, "channels");
    let stated = positive(caps, "rate")
        .zip(channels)
        .map(|(rate, channels)| Sound::new(rate, channels));
    let (sound, samples) = if format.codec == Codec::Aac {
        let config = aac::Config::parse(&format.config).ok_or("a valid codec_data")?;
        let channels = channels.unwrap_or(config.sound.channels);
        (
            Sound {
                channels,
                ..config.sound
            },
            config.samples,
        )
    } else {
        let sound = stated.ok_or("a rate and a number of channels")?;
        // MPEG-2 halved the frame for the lower rates.
        (sound, if sound.rate < 32_000 { 576 } else { 1152 })
    };
    format.sound = Some(sound);
    format.frame_rate = Ratio::new(sound.rate.into(), samples.into());
    Ok(format)
}

/// The running time of a position, which is negative before the start of the segment.
pub(crate) fn running_time(
    segment: &gst::FormattedSegment<gst::ClockTime>,
    position: gst::ClockTime,
) -> Option<Nanos> {
    Some(match segment.to_running_time_full(position)? {
        gst::Signed::Positive(time) => Nanos::from(time),
        gst::Signed::Negative(time) => Nanos::ZERO - Nanos::from(time),
    })
}

/// The buffer as a frame in running time, with `data` for its content. `rate` is the audio's.
pub(crate) fn frame(
    buffer: &gst::BufferRef,
    data: Bytes,
    segment: &gst::FormattedSegment<gst::ClockTime>,
    rate: Option<u32>,
) -> Frame {
    let time = |position: Option<gst::ClockTime>| running_time(segment, position?);
    let speed = segment.rate();
    let flags = buffer.flags();
    // Most buffers have no meta, and a look-up by type costs more than this.
    let has_meta = buffer.iter_meta::<gst::Meta>().next().is_some();
    Frame {
        pts: time(buffer.pts()),
        dts: time(buffer.dts()),
        duration: buffer
            .duration()
            .map(|duration| Nanos((Nanos::from(duration).0 as f64 / speed) as i64)),
        inferred: false,
        past_stop: segment
            .stop()
            .is_some_and(|stop| buffer.pts() >= Some(stop)),
        delta: flags.contains(gst::BufferFlags::DELTA_UNIT),
        droppable: flags.contains(gst::BufferFlags::DROPPABLE),
        trim: rate
            .filter(|_| has_meta)
            .and_then(|rate| trim(buffer, rate))
            .unwrap_or_default(),
        timecode: has_meta.then(|| timecode(buffer)).flatten().map(Box::new),
        data,
    }
}

fn trim(buffer: &gst::BufferRef, rate: u32) -> Option<[Nanos; 2]> {
    let meta = buffer.meta::<gst_audio::AudioClippingMeta>()?;
    Some([meta.start(), meta.end()].map(|amount| match amount {
        gst::GenericFormattedValue::Time(Some(time)) => Nanos::from(time),
        gst::GenericFormattedValue::Default(Some(samples)) => {
            Nanos::from_ticks((*samples).try_into().unwrap_or(0), rate)
        }
        _ => Nanos::ZERO,
    }))
}

fn timecode(buffer: &gst::BufferRef) -> Option<Timecode> {
    let code = buffer.meta::<gst_video::VideoTimeCodeMeta>()?.tc();
    let date = code.to_date_time().ok().and_then(|date| {
        Some((
            date.format("%F").ok()?.into(),
            date.format("%:z").ok()?.into(),
        ))
    });
    Some(Timecode {
        parts: [code.hours(), code.minutes(), code.seconds(), code.frames()],
        date,
    })
}
