// SPDX-License-Identifier: MPL-2.0

//! Reading an opened file, from its media tracks or from its hint track.

use super::contents::MovieContents;
use super::event::{DemuxEvent, DemuxStop, EventQueue};
use super::fragment_index::FragmentIndex;
use super::fragments::FragmentReader;
use super::hints::HintReader;
use super::input::{BlockCache, InputAccess};
use super::opening::StatedLength;
use super::problem::F4vProblem;
use super::samples::SampleReader;
use super::start_filter::StartFilter;
use crate::format::media::time::Nanos;

/// How much of a hint track is read to learn its tracks and its start, unless a fragment ends first.
const HINT_PROBE_LEN: Nanos = Nanos::from_seconds(2);
const MAX_HINT_PROBE_EVENTS: usize = 512;
/// A file that ends this much before its stated length has lost fragments.
const MAX_SHORTFALL: Nanos = Nanos::from_millis(500);

#[derive(Debug)]
pub(super) enum FrameSource {
    Samples(Box<SampleReader>),
    Hints(Box<HintReader>),
}

#[derive(Debug)]
pub(super) struct MoviePlayback {
    pub contents: MovieContents,
    pub source: FrameSource,
    /// For a fragmented file.
    pub index: Option<FragmentIndex>,
    pub filter: StartFilter,
    pub stated: StatedLength,
    /// The end of the latest frame so far.
    reached: Option<Nanos>,
}

impl MoviePlayback {
    pub fn new(
        contents: MovieContents,
        source: FrameSource,
        index: Option<FragmentIndex>,
        stated: StatedLength,
    ) -> Self {
        Self {
            contents,
            source,
            index,
            filter: StartFilter::default(),
            stated,
            reached: None,
        }
    }

    pub fn cursors(&self, access: InputAccess, cursors: &mut Vec<u64>) {
        match &self.source {
            FrameSource::Samples(samples) => samples.schedule.cursors(access, cursors),
            FrameSource::Hints(hints) => hints.source.cursors(cursors),
        }
    }

    pub fn fragments(&mut self) -> &mut Option<FragmentReader> {
        match &mut self.source {
            FrameSource::Samples(samples) => &mut samples.schedule.fragments,
            FrameSource::Hints(hints) => &mut hints.source.fragments,
        }
    }

    /// Completes the contents. A hint track's first frames are read for that, and stay queued.
    pub fn probe(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<(), DemuxStop> {
        if self.contents.is_hinted {
            self.probe_hints(input, events)?;
            let earliest = queued_frames(events).map(|(dts, _)| dts).min();
            let first_shown = queued_frames(events).map(|(_, pts)| pts).min();
            self.contents.shift = Nanos::ZERO - earliest.unwrap_or_default().min(Nanos::ZERO);
            self.contents.start = first_shown.unwrap_or_default().max(Nanos::ZERO);
            // The tags' own formats replace those that `moov` declares.
            for event in events.waiting.iter().rev() {
                if let DemuxEvent::Format(index, format) = event {
                    self.contents.tracks[*index].format = (**format).clone();
                }
            }
        }
        if self.contents.end.is_none() {
            let start = self.contents.start;
            let length = self.stated.of_fragments.or(self.stated.of_movie);
            // A part of a presentation gives either its own length or the time at its end.
            self.contents.end = length.map(|length| {
                if length > start {
                    length
                } else {
                    start + length
                }
            });
        }
        Ok(())
    }

    fn probe_hints(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<(), DemuxStop> {
        let FrameSource::Hints(hints) = &mut self.source else {
            return Ok(());
        };
        while events.waiting.len() < MAX_HINT_PROBE_EVENTS {
            let first = queued_frames(events).next().map(|(dts, _)| dts);
            let last = queued_frames(events).next_back().map(|(dts, _)| dts);
            if first
                .zip(last)
                .is_some_and(|(first, last)| last - first >= HINT_PROBE_LEN)
            {
                break;
            }
            let may_stop = first.is_some() && self.contents.is_fragmented;
            match hints.read(input, &mut self.contents, &mut self.filter, events) {
                Ok(true) => {}
                Ok(false) | Err(DemuxStop::NeedsBytes(_)) if may_stop => break,
                Ok(false) => {}
                Err(DemuxStop::End) => break,
                Err(stop) => return Err(stop),
            }
        }
        Ok(())
    }

    /// Takes one step. Whatever comes of it is queued, or else returned.
    #[inline]
    pub fn read(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<Option<DemuxEvent>, DemuxStop> {
        match &mut self.source {
            FrameSource::Samples(samples) => samples.read(input, &mut self.filter, events),
            FrameSource::Hints(hints) => hints
                .read(input, &mut self.contents, &mut self.filter, events)
                .map(|_| None),
        }
    }

    /// Notes a frame that goes out.
    #[inline]
    pub fn note_end(&mut self, end: Nanos) {
        self.reached = self.reached.max(Some(end));
    }

    /// Reports a file that ends between two fragments, but before it should.
    pub fn report_early_end(&mut self, size: u64, events: &mut EventQueue) {
        let is_whole = self
            .fragments()
            .as_ref()
            .is_none_or(|fragments| fragments.has_trailer);
        if is_whole || events.has_reported(&F4vProblem::CutShort) {
            return;
        }
        let ends = self.reached.zip(self.stated.of_fragments);
        if self.stated.is_unfinished {
            events.report_at(F4vProblem::Unfinished, size..size, self.reached);
        } else if ends.is_some_and(|(reached, stated)| stated - reached > MAX_SHORTFALL) {
            events.report_at(F4vProblem::EndsEarly, size..size, self.reached);
        }
    }
}

/// Lists the DTS and PTS of the frames that wait.
fn queued_frames(events: &EventQueue) -> impl DoubleEndedIterator<Item = (Nanos, Nanos)> {
    events.waiting.iter().filter_map(|event| match event {
        DemuxEvent::Frame(_, frame) => Some((frame.dts, frame.pts)),
        _ => None,
    })
}
