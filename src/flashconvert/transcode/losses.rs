// SPDX-License-Identifier: MPL-2.0

//! Notices when less comes out of a decoder than went in. Decoders skip damaged frames silently.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::flashconvert::Messenger;
use crate::flashconvert::plan::TrackReport;
use crate::format::media::{Notice, Severity, TrackKind};

/// An audio decoder may keep this much as its own delay.
const DECODER_DELAY: gst::ClockTime = gst::ClockTime::from_mseconds(80);

/// Pictures are counted. Audio is measured in nanoseconds, as decoders regroup its frames.
#[derive(Debug, Default)]
struct Balance {
    given: u64,
    decoded: u64,
    /// Frames ahead of the first keyframe cannot be decoded, and are not expected.
    has_keyframe: bool,
}

/// Tells whether a decoder is to output the buffer, and not only to use it for later ones.
fn is_in_segment(pad: &gst::Pad, buffer: &gst::BufferRef) -> bool {
    let event = pad.sticky_event::<gst::event::Segment>(0);
    let segment = event
        .as_ref()
        .and_then(|event| event.segment().downcast_ref::<gst::ClockTime>());
    segment.is_some_and(|segment| {
        buffer.pts() >= segment.start()
            && segment.stop().is_none_or(|stop| buffer.pts() < Some(stop))
    })
}

pub(super) fn watch(decoder: &gst::Element, messenger: &Messenger, track: &TrackReport) {
    let Some((sinkpad, srcpad)) = decoder.static_pad("sink").zip(decoder.static_pad("src")) else {
        return;
    };
    let is_video = track.codec.kind() == TrackKind::Video;
    let amount = move |buffer: &gst::BufferRef| {
        if is_video {
            1
        } else {
            buffer.duration().unwrap_or_default().nseconds()
        }
    };
    let shared = Arc::new(Mutex::new(Balance::default()));

    let balance = shared.clone();
    sinkpad.add_probe(gst::PadProbeType::BUFFER, move |pad, info| {
        if let Some(buffer) = info.buffer() {
            let mut balance = balance.lock().unwrap();
            balance.has_keyframe |= !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT);
            if balance.has_keyframe && is_in_segment(pad, buffer) {
                balance.given = balance.given.saturating_add(amount(buffer));
            }
        }
        gst::PadProbeReturn::Ok
    });

    let messenger = messenger.clone();
    let name = track.name.clone();
    srcpad.add_probe(
        gst::PadProbeType::BUFFER | gst::PadProbeType::EVENT_DOWNSTREAM,
        move |_, info| {
            let mut balance = shared.lock().unwrap();
            if let Some(buffer) = info.buffer() {
                balance.decoded = balance.decoded.saturating_add(amount(buffer));
            } else if info
                .event()
                .is_some_and(|event| event.type_() == gst::EventType::Eos)
            {
                let Balance { given, decoded, .. } = std::mem::take(&mut *balance);
                drop(balance);
                let missing = given.saturating_sub(decoded);
                let text = if is_video && missing > 0 {
                    format!("{missing} of the {name} track's {given} pictures could not be decoded")
                } else if !is_video && missing > DECODER_DELAY.nseconds() {
                    format!(
                        "{:.2} s of the {name} track could not be decoded",
                        missing as f64 / 1e9
                    )
                } else {
                    return gst::PadProbeReturn::Ok;
                };
                // With fail-on-loss, the message is the error.
                let _ = messenger.notify(&Notice::new("undecodable", Severity::Loss, text));
            }
            gst::PadProbeReturn::Ok
        },
    );
}
