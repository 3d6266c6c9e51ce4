// SPDX-License-Identifier: MPL-2.0

//! Finds out why nothing arrives on a sink pad.
//!
//! `demux.audio ! queue ! mux.audio_0` leaves the branch unlinked both when the file has no audio,
//! which is no fault, and when the muxer refused the audio's caps. The muxer is told of neither, so
//! it looks at the pipeline: in the second case the demuxer has an unlinked audio pad.

use glib::subclass::SignalId;
use gst::prelude::*;

use crate::format::media::TrackKind;

/// More elements in a row than that are taken for a loop.
const MAX_BRANCH_LEN: usize = 64;

/// Tells whether the branch into `pad` starts nowhere, and no element is left that could start it.
pub(super) fn is_dangling(element: &gst::Element, pad: &gst::Pad) -> bool {
    unlinked_start(pad).is_some() && demuxers_around(element).iter().all(has_ended)
}

/// Makes the error for a track that was meant for `pad`, and whose caps its branch refused.
///
/// Until `has_input_ended`, only a demuxer that is alone and is dropping the track is blamed.
pub(super) fn refused_track_error(
    element: &gst::Element,
    container: &str,
    pad: &gst::Pad,
    kind: TrackKind,
    has_input_ended: bool,
) -> Option<gst::ErrorMessage> {
    let start = unlinked_start(pad)?;
    let mut demuxers = demuxers_around(element);
    demuxers.retain(has_links_to_make);
    if !has_input_ended && demuxers.len() > 1 {
        return None;
    }
    let held = pad.pad_template_caps();
    let accepted = if start == *pad {
        held.clone()
    } else {
        start.query_caps(None)
    };
    let (track, caps) = demuxers
        .iter()
        .flat_map(|demuxer| demuxer.src_pads())
        .find_map(|track| {
            let caps = track.current_caps()?;
            let is_dropped =
                has_input_ended || track.last_flow_result() == Err(gst::FlowError::NotLinked);
            let is_refused =
                kind_of(caps.structure(0)?) == Some(kind) && !caps.can_intersect(&accepted);
            (!track.is_linked() && is_dropped && is_refused).then_some((track, caps))
        })?;

    let codec = gst_pbutils::pb_utils_get_codec_description(&caps);
    let track = format!(
        "the {kind} track ({codec}) on {}:{}",
        track.parent()?.name(),
        track.name()
    );
    let pad = pad.name();
    let media_type = caps.structure(0)?.name();
    let text = if caps.can_intersect(&held) {
        format!(
            "The elements ahead of pad {pad} do not take {track}. Remove them: {container} holds it as it is"
        )
    } else {
        let parse = if held.iter().any(|held| held.name() == media_type) {
            " in this form. Put its parser ahead of the pad, or transcode"
        } else {
            ". Transcode"
        };
        let target = match kind {
            TrackKind::Video => "H.264 (decodebin ! videoconvert ! x264enc)",
            TrackKind::Audio => "AAC (decodebin ! audioconvert ! audioresample ! avenc_aac)",
            TrackKind::Text | TrackKind::Data => "plain text",
        };
        format!(
            "On pad {pad}, {container} cannot hold {track}{parse} it to {target}, choose another muxer, or remove that branch to leave the track out"
        )
    };
    Some(gst::error_msg!(
        gst::StreamError::Format,
        ("{text}"),
        ["not-linked: {caps}"]
    ))
}

fn kind_of(caps: &gst::StructureRef) -> Option<TrackKind> {
    match caps.name().split_once('/')? {
        ("video" | "image", _) => Some(TrackKind::Video),
        ("audio", _) => Some(TrackKind::Audio),
        ("text" | "subpicture" | "closedcaption", _) | (_, "x-ssa" | "x-ass") => {
            Some(TrackKind::Text)
        }
        _ => None,
    }
}

/// Follows the branch into a sink pad upstream, and gives its first pad if that is not linked.
fn unlinked_start(pad: &gst::Pad) -> Option<gst::Pad> {
    let mut pad = pad.clone();
    for _ in 0..MAX_BRANCH_LEN {
        let Some(peer) = pad.peer() else {
            // A bin that has not yet given its source pad a target may still do so.
            let is_inside_ghost = pad.parent().is_some_and(|parent| parent.is::<gst::Pad>());
            return (!is_inside_ghost).then_some(pad);
        };
        let inputs = crate::common::internal_links(&peer);
        [pad] = inputs.try_into().ok()?;
    }
    None
}

/// Lists the elements in `element`'s pipeline that add pads as they find streams.
fn demuxers_around(element: &gst::Element) -> Vec<gst::Element> {
    let ancestors = std::iter::successors(Some(element.clone()), |element| {
        element.parent().and_downcast()
    });
    let mut unvisited = Vec::from_iter(ancestors.last());
    let mut demuxers = Vec::new();
    while let Some(element) = unvisited.pop() {
        let adds_pads = element.pad_template_list().iter().any(|template| {
            template.direction() == gst::PadDirection::Src
                && template.presence() == gst::PadPresence::Sometimes
        });
        if adds_pads {
            demuxers.push(element);
        } else if let Some(bin) = element.downcast_ref::<gst::Bin>() {
            unvisited.extend(bin.children());
        }
    }
    demuxers
}

fn has_ended(demuxer: &gst::Element) -> bool {
    demuxer
        .src_pads()
        .iter()
        .any(|pad| pad.sticky_event::<gst::event::Eos>(0).is_some())
}

/// Tells whether anyone still listens for the demuxer's pads. A pipeline description stops
/// listening once all its links are made, and then nobody has asked for the remaining tracks.
fn has_links_to_make(demuxer: &gst::Element) -> bool {
    SignalId::lookup("pad-added", gst::Element::static_type())
        .is_some_and(|signal| glib::signal::signal_has_handler_pending(demuxer, signal, None, true))
}
