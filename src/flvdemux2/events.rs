// SPDX-License-Identifier: MPL-2.0

//! Passes the FLV parser's events to the output.

use bytes::Bytes;

use super::tags;
use crate::common::demux::tags::{add_language, from_xmp};
use crate::common::demux::{FrameData, InputView, Output};
use crate::format::amf::Value;
use crate::format::crypto::ADDITIONAL_HEADER;
use crate::format::flv::{Event, Metadata, Payload, ProbeFindings, Problem, ProblemKind, Script};
use crate::format::media::input_window::Supply;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, Notice, TrackFormat, TrackId, TrackKind};

/// Up to this many lasting faults are reported once each. Any more share the ordinary rate limit.
const MAX_LASTING_FAULTS: usize = 256;

const TEXT: TrackId = TrackId {
    media: TrackKind::Text,
    number: 0,
};
const DATA: TrackId = TrackId {
    media: TrackKind::Data,
    number: 0,
};

#[derive(Debug, Default)]
pub(super) struct EventHandler {
    pub expose_data: bool,
    /// The input may arrive in real time, so waiting for more tracks would delay it for good.
    may_be_broadcast: bool,
    /// The faults that run through the stream and have been reported.
    lasting_faults: Vec<ProblemKind>,
}

impl EventHandler {
    /// Adds the pads for what a stream is known to hold, once its segment has started.
    pub fn announce(&mut self, findings: &ProbeFindings, supply: Supply, output: &mut Output) {
        tags::set_container_format(output.tags_mut());
        // Some servers give a broadcast a made-up size, but then its metadata has no duration.
        self.may_be_broadcast = match supply {
            Supply::Live => true,
            Supply::Download => findings.claimed_duration.is_none(),
            Supply::Local => false,
        };
        if findings.tracks.is_empty() {
            if self.expose_data && findings.scripts_alone().is_some() {
                add_pad(DATA, Codec::Amf0, output);
            }
            return;
        }
        if !output.has_media() {
            let start = findings.start.unwrap_or_default();
            output.set_stream_start(start);
            match findings.claimed_duration {
                Some(end) if end > start => output.set_duration(end),
                // Recorders of live streams give the length, and not the time at the end.
                Some(length) => output.set_duration(start + length),
                None => {}
            }
        }
        let mut tracks: Vec<_> = findings.tracks.iter().collect();
        tracks.sort_by_key(|(track, _)| track.number);
        for (track, format) in tracks {
            output.set_format(*track, format);
        }
        if findings.has_captions {
            add_pad(TEXT, Codec::Text, output);
        }
        if self.expose_data {
            add_pad(DATA, Codec::Amf0, output);
        }
        self.check_for_all_pads(output);
    }

    fn check_for_all_pads(&self, output: &mut Output) {
        if self.may_be_broadcast
            && output.has_pad(TrackKind::Audio)
            && output.has_pad(TrackKind::Video)
        {
            output.no_more_pads();
        }
    }

    #[inline]
    pub fn handle(&mut self, event: Event, input: &InputView, output: &mut Output) {
        match event {
            _ if output.has_failed() => {}
            Event::Frame(ref found) => {
                let data = match &found.frame.data {
                    Payload::Input(range) => input.data(range.clone()),
                    Payload::Rewritten(bytes) => FrameData::Owned(bytes.clone()),
                };
                output.handle_frame(found.track, found.offset, &found.frame, data);
            }
            Event::Description(track, format) => {
                output.set_format(track, format);
                if self.expose_data {
                    add_pad(DATA, Codec::Amf0, output);
                }
                self.check_for_all_pads(output);
            }
            Event::Script(script) => self.handle_script(&script, output),
            Event::Problem(problem) => self.handle_problem(&problem, output),
            Event::Header(_) => {}
        }
    }

    fn handle_script(&self, script: &Script, output: &mut Output) {
        let object = script.message.object();
        match script.message.name.as_str() {
            Script::METADATA => {
                tags::set_metadata(output.tags_mut(), Metadata(object));
                for cue in Metadata(object)
                    .cue_points()
                    .filter(|cue| cue.is_navigation())
                {
                    let time = cue
                        .time()
                        .map_or(script.time, |time| time + script.clock_offset);
                    output.add_chapter(time, cue.name());
                }
            }
            Script::XMP => {
                let packet = object.get("liveXML").and_then(Value::as_str);
                output.tags_mut().xmp = from_xmp(packet.unwrap_or_default());
            }
            ADDITIONAL_HEADER => {}
            _ => {
                output.handle_script(script.message, script.time, script.clock_offset);
                if let Some(text) = script.caption()
                    && output.has_media()
                {
                    add_pad(TEXT, Codec::Text, output);
                    add_language(
                        output.tags_mut().tracks.entry(TEXT).or_default().make_mut(),
                        object,
                    );
                    send(TEXT, text.replace('\0', "").into(), script.time, output);
                }
                if output.has_pad(TrackKind::Data) {
                    send(
                        DATA,
                        Bytes::copy_from_slice(script.data),
                        script.time,
                        output,
                    );
                }
            }
        }
    }

    fn handle_problem(&mut self, problem: &Problem, output: &mut Output) {
        let kind = &problem.kind;
        if self.lasting_faults.contains(kind) {
            return;
        }
        let notice = Notice {
            offset: Some(problem.offset),
            size: Some(problem.size),
            ..Notice::new(kind.word(), kind.severity(), problem)
        };
        if kind.persists() && self.lasting_faults.len() < MAX_LASTING_FAULTS {
            self.lasting_faults.push(kind.clone());
            output.report_always(notice);
        } else {
            output.report(notice);
        }
    }

    /// Gives the error for a stream that has ended without a frame.
    pub fn nothing_to_play(&self) -> gst::ErrorMessage {
        let reason = self.lasting_faults.iter().find_map(|kind| match kind {
            ProblemKind::UnsupportedCodec(track, codec) => Some((
                gst::StreamError::CodecNotFound,
                format!("its {track} is in the unsupported codec {codec}"),
            )),
            ProblemKind::Unconfigured(track) => Some((
                gst::StreamError::Demux,
                format!("its {track} has no codec configuration"),
            )),
            ProblemKind::UnknownTag(10 | 11) => Some((
                gst::StreamError::Decrypt,
                "it is protected by Akamai's encryption".into(),
            )),
            _ => None,
        });
        let (code, reason) = reason.unwrap_or((
            gst::StreamError::Demux,
            "it ends before its first audio or video frame".into(),
        ));
        gst::error_msg!(code, ("The FLV stream has nothing to play: {reason}"))
    }
}

/// Adds the text or the data pad, unless it is there.
fn add_pad(track: TrackId, codec: Codec, output: &mut Output) {
    if !output.has_pad(track.media) {
        output.set_format(track, &TrackFormat::new(codec));
    }
}

/// Sends a caption or a script, which has no duration: it lasts until the next.
fn send(track: TrackId, data: Bytes, time: Nanos, output: &mut Output) {
    let time = output.clamp_to_first_frame(time);
    output.handle_frame(
        track,
        0,
        &Frame::new(time, time, ()),
        FrameData::Owned(data),
    );
}
