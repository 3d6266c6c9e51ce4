// SPDX-License-Identifier: MPL-2.0

//! What the events on the sink pads have said, up to the frame that is being written.

use std::fmt::Display;

use gst::prelude::*;

use crate::common::mux::input::running_time;
use crate::format::f4v::mux;
use crate::format::media::time::Nanos;
use crate::format::media::{Language, Severity, TrackFormat, TrackInfo, TrackKind};

/// Tags about the input's encoding and container, which say nothing of a new file.
const TECHNICAL_TAGS: [&str; 14] = [
    "audio-codec",
    "bitrate",
    "channel-mode",
    "codec",
    "container-format",
    "container-specific-track-id",
    "duration",
    "has-crc",
    "language-code",
    "maximum-bitrate",
    "minimum-bitrate",
    "nominal-bitrate",
    "subtitle-codec",
    "video-codec",
];

pub(super) type Segment = gst::FormattedSegment<gst::ClockTime>;

/// What travels with the frames, so that it takes effect at the same place in every run.
#[derive(Debug)]
pub(super) enum Note {
    Open(gst::Pad, TrackKind),
    Format(TrackFormat),
    Segment(Segment, gst::Seqnum),
    Tags(gst::TagList),
    Toc(gst::Toc),
    /// One that is meant for an element further down.
    Event(gst::Event),
    End,
}

#[derive(Debug)]
pub(crate) struct Stream {
    pub pad: gst::Pad,
    pub info: TrackInfo,
    segment: Segment,
}

impl Stream {
    /// The number in the pad's name.
    pub fn number(&self) -> u32 {
        super::collector::pads::number(&self.pad.name()).unwrap_or(0)
    }

    /// How long the stream will be, by what upstream says.
    fn duration(&self) -> Option<Nanos> {
        let segment = &self.segment;
        let stop = segment
            .stop()
            .zip(segment.start())
            .map(|(stop, start)| stop.saturating_sub(start));
        let total = self.pad.peer_query_duration::<gst::ClockTime>();
        let rest = total
            .zip(segment.time())
            .and_then(|(total, time)| total.checked_sub(time));
        let duration = [stop, rest.or(total)].into_iter().flatten().min()?;
        Some(Nanos(
            (Nanos::from(duration).0 as f64 / segment.rate()) as i64,
        ))
    }
}

/// An entry of a table of contents.
#[derive(Debug, Clone)]
pub(crate) struct Chapter {
    pub title: String,
    pub start: Nanos,
}

#[derive(Debug, Default)]
pub(crate) struct Streams {
    /// Indexed by track.
    pub list: Vec<Stream>,
    pub live: bool,
    /// Tags of the stream scope, and of the global one.
    tags: [gst::TagList; 2],
    /// With the track that brought it.
    toc: Option<(usize, gst::Toc)>,
    /// That of the latest segment, and so of the seek that it answers.
    pub(super) seqnum: Option<gst::Seqnum>,
    /// To be passed on after the output so far.
    pub(super) events: Vec<gst::Event>,
}

impl Streams {
    /// True if the note changed anything.
    pub(super) fn note(&mut self, track: usize, note: Note) -> bool {
        match note {
            Note::Open(pad, kind) => self.list.push(Stream {
                pad,
                info: TrackInfo::new(kind),
                segment: Segment::new(),
            }),
            Note::Format(format) => self.list[track].info.format = Some(format),
            Note::Segment(segment, seqnum) => {
                (self.list[track].segment, self.seqnum) = (segment, Some(seqnum));
            }
            Note::Event(event) => {
                self.events.push(event);
                return false;
            }
            Note::Tags(tags) => return self.merge(track, tags),
            Note::Toc(toc) => self.toc = Some((track, toc)),
            Note::End => self.list[track].info.ended = true,
        }
        true
    }

    fn merge(&mut self, track: usize, mut tags: gst::TagList) -> bool {
        let stream = &mut self.list[track];
        let is_global = tags.scope() == gst::TagScope::Global;
        let before = (stream.info.language, stream.info.label.clone());
        if let Some(code) = tags.get::<gst::tags::LanguageCode>() {
            let code = code
                .get()
                .split(['-', '_'])
                .next()
                .unwrap_or_default()
                .to_lowercase();
            let iso = gst_tag::language_codes::language_code_iso_639_2t(&code);
            let language = Language::new(iso.map_or(&code, |iso| iso.as_str()));
            stream.info.language = if is_global {
                stream.info.language.or(language)
            } else {
                language
            };
        }
        let title = tags.get::<gst::tags::Title>().filter(|_| !is_global);
        if let Some(label) = title.or(tags.get::<gst::tags::LanguageName>()) {
            stream.info.label = Some(label.get().to_owned());
        }

        TECHNICAL_TAGS
            .iter()
            .for_each(|&name| tags.make_mut().remove_generic(name));
        let known = &mut self.tags[usize::from(is_global)];
        let merged = known.merge(&tags, gst::TagMergeMode::Replace);
        let changed =
            merged != *known || before != (stream.info.language, stream.info.label.clone());
        *known = merged;
        changed
    }

    /// The tags that describe the content. Those of the global scope win.
    pub fn tags(&self) -> gst::TagList {
        self.tags[0].merge(&self.tags[1], gst::TagMergeMode::Replace)
    }

    /// The title of the whole, as opposed to that of a stream.
    pub fn title(&self) -> Option<String> {
        Some(self.tags[1].get::<gst::tags::Title>()?.get().to_owned())
    }

    /// The chapters from upstream that start before the segment stops, in running time.
    pub fn chapters(&self) -> Vec<Chapter> {
        let Some((track, toc)) = &self.toc else {
            return Vec::new();
        };
        let segment = &self.list[*track].segment;
        let place = |chapter: Chapter| {
            let stream_time = gst::ClockTime::from_nseconds(chapter.start.0.try_into().ok()?);
            let position = segment
                .position_from_stream_time_full(stream_time)?
                .positive();
            let position = position.unwrap_or(gst::ClockTime::ZERO);
            let start = running_time(segment, position)?;
            segment
                .stop()
                .is_none_or(|stop| position < stop)
                .then_some(Chapter { start, ..chapter })
        };
        chapters(toc).into_iter().filter_map(place).collect()
    }

    /// The duration of the longest audio or video, if upstream knows that of each.
    pub fn duration(&self) -> Option<Nanos> {
        let begun = self
            .list
            .iter()
            .filter(|stream| !stream.info.kind.is_sparse() && stream.info.format.is_some());
        let durations: Option<Vec<_>> = begun.map(Stream::duration).collect();
        durations.filter(|_| !self.live)?.into_iter().max()
    }

    /// `text` as a sentence about the track, if there is one.
    fn about(&self, track: Option<usize>, text: impl Display) -> String {
        match track.and_then(|track| self.list.get(track)) {
            Some(stream) => format!("On pad {}, {text}", stream.pad.name()),
            None => text.to_string(),
        }
    }

    pub fn warn(&self, element: &impl IsA<gst::Element>, warning: mux::Warning) {
        let text = self.about(warning.track, warning.problem);
        super::collector::warn(element, &text, warning.problem.severity() == Severity::Loss);
    }

    pub fn error(&self, error: &mux::Error, track: Option<usize>) -> gst::ErrorMessage {
        gst::error_msg!(gst::StreamError::Mux, ("{}", self.about(track, error)))
    }
}

/// The entries that are parts of a sequence, at any depth, of the first edition only.
pub(crate) fn chapters(toc: &gst::TocRef) -> Vec<Chapter> {
    fn gather(entries: Vec<gst::TocEntry>, out: &mut Vec<Chapter>) {
        for entry in entries {
            let is_sequence = entry.is_sequence();
            if let Some((start, _)) = entry
                .start_stop_times()
                .filter(|&(start, _)| is_sequence && start >= 0)
            {
                let title = entry
                    .tags()
                    .and_then(|tags| Some(tags.get::<gst::tags::Title>()?.get().to_owned()));
                out.push(Chapter {
                    title: title.unwrap_or_else(|| entry.uid().into()),
                    start: Nanos(start),
                });
            }
            gather(entry.sub_entries(), out);
            if !is_sequence && !out.is_empty() {
                return;
            }
        }
    }
    let mut chapters = Vec::new();
    gather(toc.entries(), &mut chapters);
    chapters
}
