// SPDX-License-Identifier: MPL-2.0

//! What the writing elements take in: pad templates, and frames from buffers.

use bytes::Bytes;

use crate::common::caps;
use crate::common::time::running_time;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, SmpteTimecode, TrackKind};

/// A kind of request pad.
#[derive(Debug)]
pub(crate) struct SinkTemplate {
    /// Such as `video_%u`. Without `%u`, it names the one pad whose number is 0.
    pub name: &'static str,
    pub kind: TrackKind,
    /// At most one such pad can be requested.
    pub single: bool,
}

impl SinkTemplate {
    /// Describes a template of any number of pads, or of one if its name has no `%u`.
    pub const fn new(name: &'static str, kind: TrackKind) -> Self {
        Self {
            name,
            kind,
            single: false,
        }
    }

    pub(super) fn build(
        &self,
        holds: fn(Codec) -> bool,
        adjust: fn(Codec, &mut gst::Structure),
    ) -> gst::PadTemplate {
        let mut all = gst::Caps::new_empty();
        for &codec in Codec::ALL {
            if codec.kind() == self.kind && holds(codec) {
                for mut fields in caps::accepted([codec]).iter().map(ToOwned::to_owned) {
                    adjust(codec, &mut fields);
                    all.make_mut().append_structure(fields);
                }
            }
        }
        if self.kind.is_sparse() {
            // Caps with a list, such as `version={0, 3}`, are no subset of separate structures.
            all.simplify();
        }
        gst::PadTemplate::new(
            self.name,
            gst::PadDirection::Sink,
            gst::PadPresence::Request,
            &all,
        )
        .expect("the name suits a request pad")
    }
}

/// Reads the number at the end of a pad's name.
pub(super) fn pad_number(name: &str) -> Option<u32> {
    name.rsplit_once('_')?.1.parse().ok()
}

/// Makes a frame from a buffer and its `data`. `rate` is the sample rate of audio.
pub(super) fn frame(buffer: &gst::BufferRef, data: Bytes, rate: Option<u32>) -> Frame {
    let time = |time: Option<gst::ClockTime>| time.map(Nanos::from);
    let flags = buffer.flags();
    // Most buffers have no meta, and a look-up by type costs more than this.
    let has_meta = buffer.iter_meta::<gst::Meta>().next().is_some();
    Frame {
        duration: time(buffer.duration()),
        keyframe: !flags.contains(gst::BufferFlags::DELTA_UNIT),
        disposable: flags.contains(gst::BufferFlags::DROPPABLE),
        trim: match rate {
            Some(rate) if has_meta => trim(buffer, rate).unwrap_or_default(),
            _ => [Nanos::ZERO; 2],
        },
        timecode: has_meta.then(|| timecode(buffer)).flatten().map(Box::new),
        ..Frame::new(time(buffer.pts()), time(buffer.dts()), data)
    }
}

/// Converts frames' times from positions in a segment to running time, and gives the latest PTS.
pub(super) fn move_to_running_time(
    frames: &mut [Frame],
    segment: &gst::FormattedSegment<gst::ClockTime>,
) -> Option<Nanos> {
    let stop = segment.stop().map(Nanos::from);
    // At the normal rate, all times move by the same amount.
    let shift = running_time(segment, gst::ClockTime::ZERO).filter(|_| segment.rate() == 1.0);
    let mut latest = None;
    for frame in frames {
        frame.past_stop = stop.is_some() && frame.pts >= stop;
        for time in [&mut frame.pts, &mut frame.dts] {
            *time = time.and_then(|position| match shift {
                Some(shift) => Some(position + shift),
                None => running_time(segment, position.into()),
            });
        }
        if shift.is_none()
            && let Some(duration) = &mut frame.duration
        {
            duration.0 = (duration.0 as f64 / segment.rate()) as i64;
        }
        latest = latest.max(frame.pts);
    }
    latest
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

fn timecode(buffer: &gst::BufferRef) -> Option<SmpteTimecode> {
    let code = buffer.meta::<gst_video::VideoTimeCodeMeta>()?.tc();
    let date = code.to_date_time().ok().and_then(|date| {
        Some((
            date.format("%F").ok()?.into(),
            date.format("%:z").ok()?.into(),
        ))
    });
    Some(SmpteTimecode {
        parts: [code.hours(), code.minutes(), code.seconds(), code.frames()],
        date,
    })
}
