// SPDX-License-Identifier: MPL-2.0

//! The caps, tags and segments of the sink pads, as of the frame that is being written.

use std::fmt::Display;

use gst::prelude::*;

use super::input::pad_number;
use crate::common::time::running_time;
use crate::format::media::time::Nanos;
use crate::format::media::{Language, TrackFormat, TrackInfo, TrackKind};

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

pub(super) type TimeSegment = gst::FormattedSegment<gst::ClockTime>;

/// An event that is queued among the frames, so that it takes effect at the same place in every run.
#[derive(Debug)]
pub(super) enum InputEvent {
    Open(gst::Pad, TrackKind),
    Format(TrackFormat),
    Segment(TimeSegment, gst::Seqnum),
    Tags(gst::TagList),
    Toc(gst::Toc),
    /// An event for an element downstream.
    Forward(gst::Event),
    End,
}

#[derive(Debug)]
pub(crate) struct InputStream {
    pub pad: gst::Pad,
    /// The number in the pad's name, or else 0.
    pub number: u32,
    pub info: TrackInfo,
    /// All tags of the stream scope.
    pub tags: gst::TagList,
    segment: TimeSegment,
}

impl InputStream {
    /// Asks upstream how long the stream will be.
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
pub(crate) struct TocChapter {
    pub title: String,
    pub start: Nanos,
}

impl TocChapter {
    /// Lists the chapters that the application has set through `GstTocSetter`, if it has.
    pub fn set_on(element: &gst::Element) -> Option<Vec<Self>> {
        let toc = element.dynamic_cast_ref::<gst::TocSetter>()?.toc()?;
        Some(chapters(&toc))
    }
}

#[derive(Debug, Default)]
pub(crate) struct InputStreams {
    /// Indexed by track.
    pub list: Vec<InputStream>,
    pub live: bool,
    /// The latest batch was full, so another `deliver` follows at once, even if no frame does.
    pub(super) is_busy: bool,
    /// The tags of all streams, without the technical ones.
    stream_tags: gst::TagList,
    global_tags: gst::TagList,
    /// The table of contents, and the track that it came on.
    toc: Option<(usize, gst::Toc)>,
    /// The number of the latest segment.
    pub(super) seqnum: Option<gst::Seqnum>,
    /// Events to forward after the output so far.
    pub(super) events: Vec<gst::Event>,
}

impl InputStreams {
    /// Applies an event, and returns whether it may have changed anything.
    pub(super) fn handle_event(&mut self, track: usize, event: InputEvent) -> bool {
        match event {
            InputEvent::Open(pad, kind) => self.list.push(InputStream {
                number: pad_number(&pad.name()).unwrap_or(0),
                pad,
                tags: gst::TagList::new(),
                info: TrackInfo::new(kind),
                segment: TimeSegment::new(),
            }),
            InputEvent::Format(format) => self.list[track].info.format = Some(format),
            InputEvent::Segment(segment, seqnum) => {
                self.list[track].segment = segment;
                self.seqnum = Some(seqnum);
            }
            InputEvent::Forward(event) => {
                self.events.push(event);
                return false;
            }
            InputEvent::Tags(tags) => return self.merge_tags(track, tags),
            InputEvent::Toc(toc) => self.toc = Some((track, toc)),
            InputEvent::End => self.list[track].info.ended = true,
        }
        true
    }

    fn merge_tags(&mut self, track: usize, mut tags: gst::TagList) -> bool {
        let stream = &mut self.list[track];
        let is_global = tags.scope() == gst::TagScope::Global;
        let before = (stream.info.clone(), stream.tags.clone());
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
        let mut title = None;
        if !is_global {
            stream.tags = stream.tags.merge(&tags, gst::TagMergeMode::Replace);
            title = tags.get::<gst::tags::Title>();
        }
        if let Some(label) = title.or(tags.get::<gst::tags::LanguageName>()) {
            stream.info.label = Some(label.get().to_owned());
        }

        TECHNICAL_TAGS
            .iter()
            .for_each(|&name| tags.make_mut().remove_generic(name));
        let known = if is_global {
            &mut self.global_tags
        } else {
            &mut self.stream_tags
        };
        let merged = known.merge(&tags, gst::TagMergeMode::Replace);
        let changed = merged != *known || before != (stream.info.clone(), stream.tags.clone());
        *known = merged;
        changed
    }

    /// Gives the tags that describe the content. Those of the global scope win.
    pub fn tags(&self) -> gst::TagList {
        self.stream_tags
            .merge(&self.global_tags, gst::TagMergeMode::Replace)
    }

    /// Gives the title of the global scope.
    pub fn title(&self) -> Option<String> {
        Some(self.global_tags.get::<gst::tags::Title>()?.get().to_owned())
    }

    /// Lists the chapters from upstream that start before the segment stops, in running time.
    pub fn chapters(&self) -> Vec<TocChapter> {
        let Some((track, toc)) = &self.toc else {
            return Vec::new();
        };
        let segment = &self.list[*track].segment;
        let place = |chapter: TocChapter| {
            let stream_time = gst::ClockTime::from_nseconds(chapter.start.0.try_into().ok()?);
            let position = segment
                .position_from_stream_time_full(stream_time)?
                .positive();
            let position = position.unwrap_or(gst::ClockTime::ZERO);
            let start = running_time(segment, position)?;
            segment
                .stop()
                .is_none_or(|stop| position < stop)
                .then_some(TocChapter { start, ..chapter })
        };
        chapters(toc).into_iter().filter_map(place).collect()
    }

    /// Gives the duration of the longest audio or video, if upstream knows that of each.
    pub fn duration(&self) -> Option<Nanos> {
        if self.live {
            return None;
        }
        let begun = self
            .list
            .iter()
            .filter(|stream| !stream.info.kind.is_sparse() && stream.info.format.is_some());
        let durations: Option<Vec<_>> = begun.map(InputStream::duration).collect();
        durations?.into_iter().max()
    }

    /// Puts the name of the track's pad, if there is a track, in front of `text`.
    pub(super) fn with_pad_name(&self, track: Option<usize>, text: impl Display) -> String {
        match track.and_then(|track| self.list.get(track)) {
            Some(stream) => format!("On pad {}, {text}", stream.pad.name()),
            None => text.to_string(),
        }
    }

    pub fn error(&self, track: Option<usize>, text: impl Display) -> gst::ErrorMessage {
        gst::error_msg!(
            gst::StreamError::Mux,
            ("{}", self.with_pad_name(track, text))
        )
    }
}

/// Lists the entries that are parts of a sequence, at any depth, of the first edition only.
fn chapters(toc: &gst::TocRef) -> Vec<TocChapter> {
    fn gather(entries: Vec<gst::TocEntry>, out: &mut Vec<TocChapter>) {
        for entry in entries {
            let is_sequence = entry.is_sequence();
            if let Some((start, _)) = entry
                .start_stop_times()
                .filter(|&(start, _)| is_sequence && start >= 0)
            {
                let title = entry
                    .tags()
                    .and_then(|tags| Some(tags.get::<gst::tags::Title>()?.get().to_owned()));
                out.push(TocChapter {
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
