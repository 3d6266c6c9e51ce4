// SPDX-License-Identifier: MPL-2.0

//! Reads HDS through its hint track: the FLV demuxer takes the tags that the track stands for.
//!
//! The tags are what Flash Player plays. They carry the true times and each change of
//! configuration, where a segment's media tracks may not, and they need no `moov`.

use bytes::Bytes;

use super::contents::MovieContents;
use super::event::{DataSample, DemuxEvent, DemuxStop, EventQueue};
use super::hint_source::HintSource;
use super::input::BlockCache;
use super::problem::F4vFailure;
use super::start_filter::StartFilter;
use super::text;
use crate::format::crypto::{ADDITIONAL_HEADER, Key};
use crate::format::flv::{self, Event, Halt, Payload, Script, TagFrame};
use crate::format::media::input_window::{Stretch, Window};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, TrackFormat, TrackId, TrackKind};

#[derive(Debug)]
pub(super) struct HintReader {
    pub source: HintSource,
    demuxer: flv::Demuxer,
    /// The tags, as one stream without a file header.
    tags: Stretch,
    /// Where the newest tags start in that stream, and in the file.
    newest: (u64, u64),
    has_ended: bool,
}

impl HintReader {
    /// `declared` lends its configurations to frames that come without one.
    pub fn new(source: HintSource, key: Option<Key>, declared: &MovieContents) -> Self {
        let mut demuxer = flv::Demuxer::new(key);
        let no_probe = flv::Demuxer::new(None);
        demuxer.handle_resume(0, Nanos::ZERO);
        for track in declared
            .tracks
            .iter()
            .filter(|track| !track.kind().is_sparse())
        {
            demuxer.handle_probed_format(track.id(), &mut track.format.clone(), &no_probe);
        }
        Self {
            source,
            demuxer,
            tags: Stretch::default(),
            newest: (0, 0),
            has_ended: false,
        }
    }

    /// Drops the tags at hand, after the source has moved to about `time`.
    pub fn restart(&mut self, time: Nanos) {
        let end = self.tags.end();
        self.tags.reset(end);
        self.demuxer.handle_resume(end, time);
        self.demuxer.repeat_formats();
        self.has_ended = false;
    }

    /// Reads one tag and queues what comes of it. Gives `false` if it has fetched more tags instead.
    pub fn read(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        contents: &mut MovieContents,
        filter: &mut StartFilter,
        events: &mut EventQueue,
    ) -> Result<bool, DemuxStop> {
        let window = self.tags.window(self.has_ended);
        let (stream_offset, file_offset) = self.newest;
        let in_file = |offset: u64| {
            file_offset
                .saturating_add(offset)
                .saturating_sub(stream_offset)
        };
        let mut output = TagOutput {
            window,
            contents,
            filter,
            events,
        };
        let step = self.demuxer.poll_events(&window, &mut |event| match event {
            Event::Description(id, format) => output.format(id, format),
            Event::Frame(frame) => output.frame(frame),
            Event::Script(script) => output.script(&script),
            Event::Problem(mut problem) => {
                problem.offset = in_file(problem.offset);
                output.events.report_tag_problem(&problem);
            }
            Event::Header(_) => {}
        });
        match step {
            Ok(()) => return Ok(true),
            Err(Halt::Need(_)) if !self.has_ended => {}
            Err(Halt::Need(_) | Halt::End) => return Err(DemuxStop::End),
            Err(Halt::Failed(error)) => {
                return Err(DemuxStop::Failed(match error {
                    flv::Error::NoKey(offset) => F4vFailure::NoKey(in_file(offset)),
                    flv::Error::WrongKey(offset) => F4vFailure::WrongKey(in_file(offset)),
                    flv::Error::UnsupportedEncryption(_, why) => {
                        F4vFailure::UnsupportedEncryption(why.to_string())
                    }
                    flv::Error::NotFlv(_) => F4vFailure::NoHints(file_offset),
                }));
            }
        }
        match self.source.next(input, events)? {
            Some(found) => {
                self.tags.release(self.demuxer.position());
                self.newest = (self.tags.end(), found.offset);
                self.tags.append(&found.tags);
            }
            None => self.has_ended = true,
        }
        Ok(false)
    }
}

/// Turns the FLV demuxer's events into ours.
struct TagOutput<'a> {
    window: Window<'a>,
    contents: &'a mut MovieContents,
    filter: &'a mut StartFilter,
    events: &'a mut EventQueue,
}

impl TagOutput<'_> {
    fn format(&mut self, id: TrackId, format: &TrackFormat) {
        let index = self.contents.find_or_add(id.number, format);
        self.events
            .push(DemuxEvent::Format(index, Box::new(format.clone())));
    }

    fn frame(
        &mut self,
        TagFrame {
            track, mut frame, ..
        }: TagFrame,
    ) {
        let Some(index) = self.contents.find(track.media, track.number) else {
            return;
        };
        if self
            .filter
            .skips(index, track.media, frame.pts..frame.end(), frame.keyframe)
        {
            return;
        }
        if let Payload::Input(range) = &frame.data {
            let data = &self.window.from(range.start)[..(range.end - range.start) as usize];
            frame.data = Payload::Rewritten(Bytes::copy_from_slice(data));
        }
        self.events.push(DemuxEvent::Frame(index, frame));
    }

    /// Finds the text or data track, or adds it. Gives `None` if `time` is ahead of a seek's target.
    fn sparse_track(&mut self, codec: Codec, time: Nanos) -> Option<usize> {
        let index = self.contents.find(codec.kind(), 0).unwrap_or_else(|| {
            let format = TrackFormat::new(codec);
            let index = self.contents.find_or_add(0, &format);
            self.events
                .push(DemuxEvent::Format(index, Box::new(format)));
            index
        });
        (!self.filter.skips(index, TrackKind::Data, time..time, true)).then_some(index)
    }

    fn script(&mut self, script: &Script) {
        let time = script.time;
        if script.message.name == ADDITIONAL_HEADER {
            return;
        }
        if let Some(caption) = script.caption() {
            if let Some(index) = self.sparse_track(Codec::Markup, time) {
                let mut markup = String::new();
                text::escape(&mut markup, caption.chars());
                let frame = Frame::new(time, time, Payload::Rewritten(markup.into()));
                self.events.push(DemuxEvent::Frame(index, frame));
            }
        } else if let Some(index) = self.sparse_track(Codec::Amf0, time) {
            let sample = DataSample {
                time,
                clock_offset: Some(script.clock_offset),
                message: script.message.clone(),
                data: Bytes::copy_from_slice(script.data),
            };
            self.events
                .push(DemuxEvent::Script(index, Box::new(sample)));
        }
    }
}
