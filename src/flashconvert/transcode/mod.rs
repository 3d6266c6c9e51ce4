// SPDX-License-Identifier: MPL-2.0

//! Builds the bin that turns one track into H.264 or AAC.
//!
//! It has no queue: everything runs in the demuxer's thread, and encoders bring their own threads.

mod encoders;
mod losses;
mod picture;
mod screen_video;
mod sound;
mod stage;

use gst::prelude::*;

use super::plan::TrackReport;
use super::{CAT, Messenger, internal};
use crate::common::peers;
use crate::format::media::{Codec, Notice, Severity, TrackKind};
use stage::Stage;

const BASE_PLUGINS: &str = "gstreamer1.0-plugins-base";

/// Makes a bin with one sink pad for `caps`, and one source pad.
pub(super) fn make(
    messenger: &Messenger,
    track: &TrackReport,
    caps: &gst::Caps,
    quality: u32,
) -> Result<gst::Bin, gst::ErrorMessage> {
    let filter = |caps: gst::Caps| {
        let filter = messenger.make("capsfilter", "libgstreamer1.0-0");
        filter.inspect(|filter| filter.set_property("caps", caps))
    };
    let decoder = decoder(messenger, track, caps)?;
    losses::watch(&decoder, messenger, track);
    let mut chain = vec![decoder];
    if track.codec.kind() == TrackKind::Video {
        chain.push(messenger.make("videoconvert", BASE_PLUGINS)?);
        chain.push(filter(picture::wanted_caps(track.codec))?);
        chain.push(Stage::element(picture::PictureFitter::new(track.codec)));
        chain.extend(encoders::h264(messenger, track, quality)?);
    } else {
        let target = sound::Target::of(caps);
        chain.push(messenger.make("audioconvert", BASE_PLUGINS)?);
        chain.push(filter(sound::wanted_caps())?);
        chain.push(Stage::element(sound::SoundAligner::new(
            messenger.clone(),
            track.name.clone(),
        )));
        chain.push(messenger.make("audioresample", BASE_PLUGINS)?);
        chain.push(messenger.make("audioconvert", BASE_PLUGINS)?);
        chain.push(filter(target.caps())?);
        chain.push(encoders::aac(messenger, track, target, quality)?);
    }
    chain.push(filter(crate::common::caps::accepted([
        track.output_codec()
    ]))?);
    if track.codec == Codec::Vp6Alpha {
        let text = format!(
            "The {} track loses its transparency, which H.264 cannot hold; FLV and F4V keep it",
            track.name
        );
        let _ = messenger.notify(&Notice::new("alpha-dropped", Severity::Doubt, text));
    }

    let bin = gst::Bin::new();
    gst::debug!(
        CAT,
        obj = bin,
        "Transcoding through {:?}",
        Vec::from_iter(chain.iter().map(|element| element.name()))
    );
    bin.add_many(&chain).map_err(internal)?;
    silence_warnings(&chain[0]);
    gst::Element::link_many(&chain).map_err(internal)?;
    for (element, name) in [(&chain[0], "sink"), (&chain[chain.len() - 1], "src")] {
        let target = element.static_pad(name).ok_or_else(|| internal("no pad"))?;
        bin.add_pad(&gst::GhostPad::with_target(&target).map_err(internal)?)
            .map_err(internal)?;
    }
    adapt_events(&bin.sink_pads()[0], track.codec.kind());
    Ok(bin)
}

/// Makes a transcoder send all that it holds, without ending the track.
pub(super) fn drain(transcoder: &gst::Bin) {
    transcoder.src_pads()[0].add_probe(gst::PadProbeType::EVENT_DOWNSTREAM, |_, info| {
        match info.event().map(|event| event.type_()) {
            Some(gst::EventType::Eos) => gst::PadProbeReturn::Handled,
            _ => gst::PadProbeReturn::Ok,
        }
    });
    transcoder.sink_pads()[0].send_event(gst::event::Eos::new());
}

/// Keeps a decoder's warnings off the bus. They do not say whether anything was lost, as `losses`
/// does, and `speexdec` gives one for most frames of a stream that is whole.
fn silence_warnings(decoder: &gst::Element) {
    let Some(parents) = decoder.bus() else {
        return;
    };
    let own = gst::Bus::new();
    own.set_sync_handler(move |_, message| {
        match message.view() {
            gst::MessageView::Warning(warning) => {
                gst::debug!(CAT, "The decoder warns: {}", warning.error())
            }
            _ => _ = parents.post(message.clone()),
        }
        gst::BusSyncReply::Drop
    });
    decoder.set_bus(Some(&own));
}

/// Keeps from the decoder the events that would cost frames.
fn adapt_events(pad: &gst::Pad, kind: TrackKind) {
    pad.add_probe(gst::PadProbeType::EVENT_DOWNSTREAM, move |_, info| {
        match info.event().map(|event| event.view()) {
            // A GAP would overtake the frames that the encoder holds, and tell the muxer that they
            // are not coming.
            Some(gst::EventView::Gap(_)) => return gst::PadProbeReturn::Handled,
            // The demuxer sends only the range. A decoder would also cut the frame that crosses the
            // stop, whose rest is in no other range.
            Some(gst::EventView::Segment(event)) if kind == TrackKind::Audio => {
                let mut segment = event.segment().clone();
                if let Some(segment) = segment.downcast_mut::<gst::ClockTime>() {
                    segment.set_stop(gst::ClockTime::NONE);
                }
                let event = gst::event::Segment::builder(&segment)
                    .seqnum(event.seqnum())
                    .build();
                info.data = Some(gst::PadProbeData::Event(event));
            }
            _ => {}
        }
        gst::PadProbeReturn::Ok
    });
}

/// Finds the software decoder of the highest rank.
fn decoder(
    messenger: &Messenger,
    track: &TrackReport,
    caps: &gst::Caps,
) -> Result<gst::Element, gst::ErrorMessage> {
    match track.codec {
        Codec::Pcm => return messenger.make("identity", "libgstreamer1.0-0"),
        codec if peers::has_faulty_decoder(codec) => {
            return Ok(Stage::element(screen_video::ScreenVideoFilter::new(
                track.codec,
            )));
        }
        _ => {}
    }
    let decoders = gst::ElementFactory::factories_with_type(
        gst::ElementFactoryType::DECODER,
        gst::Rank::MARGINAL,
    );
    let mut decoders: Vec<_> = decoders
        .into_iter()
        .filter(|factory| factory.can_sink_all_caps(caps) && !factory.klass().contains("Hardware"))
        .collect();
    decoders.sort_by_key(|factory| (std::cmp::Reverse(factory.rank()), factory.name()));
    let Some(decoder) = decoders
        .iter()
        .find_map(|factory| factory.create().build().ok())
    else {
        messenger.post_missing(gst_pbutils::MissingPluginMessage::builder_for_decoder(caps));
        let package = match track.codec {
            Codec::Speex | Codec::ALaw | Codec::MuLaw | Codec::Vp8 | Codec::Vp9 | Codec::Flac => {
                "gstreamer1.0-plugins-good"
            }
            Codec::Opus => BASE_PLUGINS,
            _ => "gstreamer1.0-libav",
        };
        return Err(gst::error_msg!(
            gst::CoreError::MissingPlugin,
            (
                "The {} track is {}, and GStreamer has no decoder for that: install {package}, or convert to FLV",
                track.name,
                track.codec
            )
        ));
    };
    // A damaged frame costs that frame and not the job, and `losses` reports it.
    if decoder.has_property("max-errors") {
        decoder.set_property("max-errors", -1);
    }
    Ok(decoder)
}
