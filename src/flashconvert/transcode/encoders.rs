// SPDX-License-Identifier: MPL-2.0

//! Chooses and sets up the H.264 and AAC encoders.

use gst::prelude::*;

use super::sound::Target;
use crate::common::caps;
use crate::common::peers::AAC_ENCODERS;
use crate::flashconvert::Messenger;
use crate::flashconvert::plan::TrackReport;

fn find(factory: &str) -> Option<gst::Element> {
    gst::ElementFactory::make(factory).build().ok()
}

fn set_all(encoder: &gst::Element, settings: &[(&str, &str)]) {
    for (name, value) in settings {
        encoder.set_property_from_str(name, value);
    }
}

fn missing(messenger: &Messenger, track: &TrackReport, package: &str) -> gst::ErrorMessage {
    let wanted = track.output_codec();
    let mut caps = caps::accepted([wanted]);
    caps.fixate();
    messenger.post_missing(gst_pbutils::MissingPluginMessage::builder_for_encoder(
        &caps,
    ));
    gst::error_msg!(
        gst::CoreError::MissingPlugin,
        (
            "The {} track is {} and must become {wanted}, but GStreamer has no encoder for that: install {package}",
            track.name,
            track.codec
        )
    )
}

/// Makes the encoder, and the parser that it needs if any.
pub(super) fn h264(
    messenger: &Messenger,
    track: &TrackReport,
    quality: u32,
) -> Result<Vec<gst::Element>, gst::ErrorMessage> {
    // From 51, the coarsest, at quality 0, through 18 at the default, to 7.
    let quantizer = (51 - quality * 44 / 100).to_string();
    if let Some(encoder) = find("x264enc") {
        // Without a VBV buffer, the bitrate is no limit. Without B-frames, DTS keeps rising where a
        // change of size restarts the encoder, and long pauses need no large offsets.
        set_all(
            &encoder,
            &[
                ("pass", "qual"),
                ("quantizer", &quantizer),
                ("qp-min", "0"),
                ("vbv-buf-capacity", "0"),
                ("bframes", "0"),
            ],
        );
        return Ok(vec![encoder]);
    }
    let encoder = find("openh264enc")
        .ok_or_else(|| missing(messenger, track, "gstreamer1.0-plugins-ugly"))?;
    set_all(
        &encoder,
        &[
            ("qp-min", &quantizer),
            ("qp-max", &quantizer),
            ("complexity", "high"),
            ("bitrate", "50000000"),
        ],
    );
    Ok(vec![
        encoder,
        messenger.make("h264parse", "gstreamer1.0-plugins-bad")?,
    ])
}

pub(super) fn aac(
    messenger: &Messenger,
    track: &TrackReport,
    target: Target,
    quality: u32,
) -> Result<gst::Element, gst::ErrorMessage> {
    let found = AAC_ENCODERS
        .iter()
        .find_map(|&(factory, priming)| Some((find(factory)?, priming)));
    let (encoder, priming) =
        found.ok_or_else(|| missing(messenger, track, "gstreamer1.0-libav"))?;
    // For each channel, from 20 kbit/s at quality 0, through 80 at the default, to 100.
    let bitrate = (20_000 + 800 * quality) * target.channels;
    encoder.set_property_from_str("bitrate", &bitrate.to_string());
    if let Some(pad) = encoder.static_pad("src") {
        hide_priming(&pad, priming, target.rate);
    }
    Ok(encoder)
}

/// Moves the encoder's output earlier by its priming, and marks that as not to be played.
fn hide_priming(pad: &gst::Pad, samples: u64, rate: u32) {
    let priming = gst::ClockTime::SECOND
        .mul_div_round(samples, rate.into())
        .unwrap_or_default();
    pad.set_offset(-(priming.nseconds() as i64));
    pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        if let Some(buffer) = info.buffer_mut()
            && buffer.meta::<gst_audio::AudioClippingMeta>().is_none()
        {
            gst_audio::AudioClippingMeta::add(buffer.make_mut(), priming, gst::ClockTime::ZERO);
        }
        gst::PadProbeReturn::Remove
    });
}
