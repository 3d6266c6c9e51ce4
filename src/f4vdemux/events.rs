// SPDX-License-Identifier: MPL-2.0

//! Passes the F4V parser's events to the output.

use std::sync::Arc;

use super::{CAT, tags};
use crate::common::demux::tags::{from_amf, from_xmp};
use crate::common::demux::{Block, FrameData, Output, Start};
use crate::format::amf::{CuePoint, Value};
use crate::format::f4v::demux::{DataSample, DemuxEvent, F4vDemuxer, FrameLocation};
use crate::format::flv::{Metadata, Payload, Script};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, Notice, TrackFormat, TrackId, TrackKind};

/// How long an HDS stream that lacks audio or video may take to bring it.
const NO_MORE_PADS_THRESHOLD: Nanos = Nanos::from_seconds(6);

/// A block of input, which frames may keep after the demuxer has dropped it.
#[derive(Debug)]
pub(super) struct SharedBlock(pub Arc<Block>);

impl AsRef<[u8]> for SharedBlock {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

#[derive(Debug, Default)]
pub(super) struct EventForwarder {
    expose_data: bool,
    /// How the file that is yet to be announced starts, and whether it can seek.
    unannounced: Option<(Start, bool)>,
    /// The demuxer's tracks, as far as they have been announced.
    tracks: Vec<TrackId>,
    duration: Option<Nanos>,
    has_seen_media: bool,
    /// The first loss, which may explain why there is nothing to play.
    first_loss: Option<Notice>,
}

impl EventForwarder {
    pub fn new(expose_data: bool) -> Self {
        Self {
            expose_data,
            ..Self::default()
        }
    }

    pub fn handle_start(&mut self, start: Start, is_seekable: bool) {
        self.unannounced = Some((start, is_seekable));
        self.tracks.clear();
    }

    /// Starts the segment and adds the pads, once the file is open.
    pub fn announce(&mut self, demuxer: &F4vDemuxer<SharedBlock>, output: &mut Output) {
        let Some(contents) = demuxer.contents() else {
            return;
        };
        let Some((start, is_seekable)) = self.unannounced.take() else {
            return;
        };
        gst::debug!(CAT, obj = output.sinkpad, "Opened: {contents}");
        output.is_seekable = is_seekable;
        output.no_more_pads_threshold = NO_MORE_PADS_THRESHOLD;
        output.set_stream_start(contents.start);
        output.set_timestamp_shift(contents.shift);
        match start {
            Start::Bytes(_) => output.start_whole_stream(contents.start),
            Start::Time(segment) => output.start_segment(segment),
            Start::Skip(_) => {}
        }
        self.update_duration(demuxer, output);
        tags::set_metadata(output.tags_mut(), contents);
        for (time, title) in &contents.metadata.chapters {
            output.add_chapter(*time, title);
        }
        self.add_pads(demuxer, output);
        if contents.is_hinted && self.expose_data && output.has_media() {
            // Script tags may come at any time.
            output.set_format(
                TrackId {
                    media: TrackKind::Data,
                    number: 0,
                },
                &TrackFormat::new(Codec::Amf0),
            );
        }
        if !contents.is_hinted
            || output.has_pad(TrackKind::Video) && output.has_pad(TrackKind::Audio)
        {
            output.no_more_pads();
        }
    }

    /// Adds the pads of the tracks that are new to the output.
    fn add_pads(&mut self, demuxer: &F4vDemuxer<SharedBlock>, output: &mut Output) {
        let tracks = demuxer
            .contents()
            .into_iter()
            .flat_map(|contents| &contents.tracks);
        for track in tracks.skip(self.tracks.len()) {
            self.tracks.push(track.id());
            if track.kind() != TrackKind::Data || self.expose_data {
                output.set_edited_format(track.id(), &track.format, track.first_edit);
            }
        }
    }

    #[inline]
    fn track(
        &mut self,
        index: usize,
        demuxer: &F4vDemuxer<SharedBlock>,
        output: &mut Output,
    ) -> TrackId {
        if index >= self.tracks.len() {
            self.add_pads(demuxer, output);
        }
        self.tracks[index]
    }

    /// Passes on a duration that the demuxer has read or measured since the last call.
    pub fn update_duration(&mut self, demuxer: &F4vDemuxer<SharedBlock>, output: &mut Output) {
        if let Some(end) = demuxer.contents().and_then(|contents| contents.end)
            && self.duration.replace(end) != Some(end)
        {
            output.set_duration(end);
        }
    }

    /// Handles an event, and gives the size of its frame.
    #[inline]
    pub fn handle(
        &mut self,
        event: DemuxEvent,
        demuxer: &F4vDemuxer<SharedBlock>,
        output: &mut Output,
    ) -> usize {
        match event {
            DemuxEvent::Frame(index, frame) => {
                let track = self.track(index, demuxer, output);
                let (data, len) = match &frame.data {
                    Payload::Input(range) => {
                        let data = match demuxer.bytes(range.clone()) {
                            FrameLocation::Within(block, within) => {
                                FrameData::of_block(&block.0, within)
                            }
                            FrameLocation::Joined(bytes) => FrameData::Owned(bytes),
                        };
                        (data, (range.end - range.start) as usize)
                    }
                    Payload::Rewritten(bytes) => (FrameData::Owned(bytes.clone()), bytes.len()),
                };
                self.has_seen_media = true;
                output.handle_frame(track, 0, &frame, data);
                return len;
            }
            DemuxEvent::Opened => self.announce(demuxer, output),
            DemuxEvent::Format(index, format) => {
                let track = self.track(index, demuxer, output);
                if track.media != TrackKind::Data || self.expose_data {
                    output.set_format(track, &format);
                }
            }
            DemuxEvent::Edit(index, window) => {
                let track = self.track(index, demuxer, output);
                gst::debug!(CAT, obj = output.sinkpad, "{track} shows {window:?}");
                output.set_edit(track, window);
            }
            DemuxEvent::Script(index, sample) => {
                let track = self.track(index, demuxer, output);
                self.has_seen_media |= self.expose_data;
                let chapters = demuxer
                    .contents()
                    .map_or(&[][..], |contents| &contents.metadata.chapters);
                handle_script(track, *sample, chapters, output);
            }
            DemuxEvent::Notice(notice) => {
                if notice.is_loss() && self.first_loss.is_none() {
                    self.first_loss = Some(notice.clone());
                }
                output.report(notice);
            }
        }
        0
    }

    /// Fails if the file has ended with a loss, and without any frame.
    pub fn handle_end(
        &self,
        demuxer: &F4vDemuxer<SharedBlock>,
        output: &mut Output,
    ) -> Result<(), gst::ErrorMessage> {
        if !self.has_seen_media && self.first_loss.is_some() {
            return Err(self.nothing_to_play());
        }
        let can_measure = output.is_seekable && self.has_seen_media;
        if can_measure
            && demuxer
                .contents()
                .is_some_and(|contents| contents.end.is_none())
        {
            output.set_duration_from_frames();
        }
        Ok(())
    }

    pub fn nothing_to_play(&self) -> gst::ErrorMessage {
        let loss = self.first_loss.as_ref();
        let code = match loss.map(|loss| loss.kind) {
            Some("unsupported-codec") => gst::StreamError::CodecNotFound,
            _ => gst::StreamError::Demux,
        };
        let reason = loss
            .map_or("It has no audio, video or text", |loss| &loss.text)
            .replace('\0', "");
        gst::error_msg!(code, ("The F4V file has nothing to play. {reason}"))
    }
}

/// Gives the time of a cue point. A writer may have made a chapter of it too, whose time it then
/// takes, so that the TOC has it once.
fn cue_time(cue: CuePoint, sample: &DataSample, chapters: &[(Nanos, String)]) -> Nanos {
    let own = cue.time().zip(sample.clock_offset);
    let time = own.map_or(sample.time, |(own, offset)| own + offset);
    let twins = chapters.iter().filter(|(start, title)| {
        title == cue.name() && start.distance(time) < Nanos::from_seconds(1)
    });
    twins
        .map(|&(start, _)| start)
        .min_by_key(|start| start.distance(time))
        .unwrap_or(time)
}

fn handle_script(
    track: TrackId,
    sample: DataSample,
    chapters: &[(Nanos, String)],
    output: &mut Output,
) {
    let time = sample.time;
    let object = sample.message.object();
    match sample.message.name.as_str() {
        Script::METADATA => {
            let tags = &mut output.tags_mut().container;
            *tags = tags.merge(&from_amf(object), gst::TagMergeMode::Keep);
            for cue in Metadata(object)
                .cue_points()
                .filter(|cue| cue.is_navigation())
            {
                let offset = sample.clock_offset.unwrap_or_default();
                output.add_chapter(cue.time().map_or(time, |own| own + offset), cue.name());
            }
        }
        Script::XMP => {
            let packet = object.get("liveXML").and_then(Value::as_str);
            let tags = &mut output.tags_mut().xmp;
            *tags = tags.merge(
                &from_xmp(packet.unwrap_or_default()),
                gst::TagMergeMode::Keep,
            );
        }
        _ => {
            let cue = CuePoint(object);
            let offset = cue.time().map(|own| cue_time(cue, &sample, chapters) - own);
            output.handle_script(&sample.message, time, offset.unwrap_or_default());
            let time = output.clamp_to_first_frame(time);
            output.handle_frame(
                track,
                0,
                &Frame::new(time, time, ()),
                FrameData::Owned(sample.data),
            );
        }
    }
}
