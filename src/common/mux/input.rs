// SPDX-License-Identifier: MPL-2.0

//! What the writing elements take in: pad templates, and frames from buffers.

use bytes::Bytes;

use crate::common::caps;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, Timecode, TrackKind};

const TEMPLATES: [(TrackKind, &str); 4] = [
    (TrackKind::Video, "video_%u"),
    (TrackKind::Audio, "audio_%u"),
    (TrackKind::Text, "subtitle_%u"),
    (TrackKind::Data, "data_%u"),
];

/// Makes a request template for each kind of track, which takes the `codecs` of that kind.
pub(crate) fn sink_templates(codecs: impl Iterator<Item = Codec> + Clone) -> Vec<gst::PadTemplate> {
    let template = |(kind, name): (TrackKind, &str)| {
        let codecs = codecs.clone().filter(|codec| codec.kind() == kind);
        gst::PadTemplate::new(
            name,
            gst::PadDirection::Sink,
            gst::PadPresence::Request,
            &caps::accepted(codecs),
        )
        .expect("the name suits a request pad")
    };
    TEMPLATES.into_iter().map(template).collect()
}

pub(crate) fn kind_of(template: &gst::PadTemplate) -> Option<TrackKind> {
    let name = template.name_template();
    TEMPLATES
        .into_iter()
        .find(|&(_, known)| name == known)
        .map(|(kind, _)| kind)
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
        duration: buffer
            .duration()
            .map(|duration| Nanos((Nanos::from(duration).0 as f64 / speed) as i64)),
        past_stop: segment
            .stop()
            .is_some_and(|stop| buffer.pts() >= Some(stop)),
        keyframe: !flags.contains(gst::BufferFlags::DELTA_UNIT),
        disposable: flags.contains(gst::BufferFlags::DROPPABLE),
        trim: rate
            .filter(|_| has_meta)
            .and_then(|rate| trim(buffer, rate))
            .unwrap_or_default(),
        timecode: has_meta.then(|| timecode(buffer)).flatten().map(Box::new),
        ..Frame::new(time(buffer.pts()), time(buffer.dts()), data)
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
