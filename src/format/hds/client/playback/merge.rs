// SPDX-License-Identifier: MPL-2.0

//! One run of playback, from a start or a seek to the end: merges the main track with audio, text
//! and data tracks by timestamp, and puts the manifest's annotations at their places.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, ready};

use super::chunk_writer::{ChunkWriter, TagSource};
use super::retime::TimedTag;
use super::script_track::ScriptTrack;
use super::track::{ContentOutput, ContentTrack, PlayableFragment};
use crate::format::f4m::MediaType;
use crate::format::flv::FileHeader;
use crate::format::hds::client::bootstrap::{FragmentInfo, ROUNDING};
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::fetch::{AvKind, TagRole};
use crate::format::hds::client::manifest::{
    AdaptiveSets, Annotations, EventSchedule, TimelineReference,
};
use crate::format::hds::client::{
    ClientOutput, Fault, Millis, PlaybackStart, TimeSeek, WarningKind,
};

/// Tracks whose ends are this close are taken to end together.
const END_TOLERANCE: Millis = Millis(1000);

/// H.264 and HEVC reorder a frame by at most this many frames.
const MAX_REORDERING: usize = 16;

/// Audio from outside the main track.
enum AlternativeAudio {
    None,
    /// Chosen, and waiting for the main track's start position.
    Wanted(AdaptiveSets),
    Playing(Box<ContentTrack>, VecDeque<TimedTag>),
}

pub(crate) struct TrackMerger {
    seek: TimeSeek,
    /// The position that the seek resolved to.
    seek_position: Option<Millis>,
    /// The main track's current fragment, and what is left of it.
    current: Option<(FragmentInfo, Arc<Annotations>)>,
    tags: VecDeque<TimedTag>,
    contents: FileHeader,
    /// Where the main track ended, once it has.
    end: Option<Millis>,
    dub: AlternativeAudio,
    dub_annotations: Arc<Annotations>,
    /// The text and data to merge in. They become `scripts` once the start position is known.
    script_sets: Vec<AdaptiveSets>,
    scripts: Vec<ScriptTrack>,
    /// The position of the last audio or video tag written.
    written: Millis,
    /// The main track's own audio is dropped up to here.
    muted_through: Millis,
    has_begun: bool,
    is_over: bool,
    schedule: EventSchedule,
    writer: ChunkWriter,
}

impl TrackMerger {
    pub fn new(seek: TimeSeek, audio: Option<AdaptiveSets>, scripts: &[AdaptiveSets]) -> Self {
        let mut merger = Self {
            seek,
            seek_position: None,
            current: None,
            tags: VecDeque::new(),
            contents: FileHeader::default(),
            end: None,
            dub: AlternativeAudio::None,
            dub_annotations: Arc::default(),
            script_sets: if seek.is_trick_mode() {
                Vec::new()
            } else {
                scripts.to_vec()
            },
            scripts: Vec::new(),
            written: Millis::MIN,
            muted_through: Millis::MIN,
            has_begun: false,
            is_over: false,
            schedule: EventSchedule::default(),
            writer: ChunkWriter::default(),
        };
        merger.handle_audio_choice(audio);
        merger
    }

    /// Changes the audio from the next tag on. `None` selects the main track's own audio.
    pub fn handle_audio_choice(&mut self, audio: Option<AdaptiveSets>) {
        let audio = if self.seek.is_trick_mode() {
            None
        } else {
            audio
        };
        self.muted_through = match audio {
            Some(_) => Millis::MAX,
            None => self.writer.last_audio.unwrap_or(Millis::MIN),
        };
        self.dub = audio.map_or(AlternativeAudio::None, AlternativeAudio::Wanted);
    }

    pub fn advance(&mut self, cx: &mut ClientContext, main: &ContentTrack) {
        self.scripts
            .iter_mut()
            .for_each(|script| script.advance(cx, main));
        if let AlternativeAudio::Playing(track, _) = &mut self.dub {
            track.advance(cx, main.listing().map(|listing| &listing.table));
        }
    }

    pub fn poll_output(
        &mut self,
        cx: &mut ClientContext,
        main: &mut ContentTrack,
    ) -> Option<ClientOutput> {
        while self.writer.outputs.is_empty() && !self.is_over {
            match self.step(cx, main) {
                Poll::Ready(Ok(())) => {}
                Poll::Ready(Err(fault)) => self.finish(ClientOutput::Error(fault)),
                Poll::Pending => {
                    self.writer.flush();
                    break;
                }
            }
        }
        self.writer.outputs.pop_front()
    }

    fn finish(&mut self, last: ClientOutput) {
        self.writer.emit(last);
        self.is_over = true;
        self.scripts.clear();
        self.dub = AlternativeAudio::None;
    }

    fn stop(&self) -> Millis {
        self.seek.stop.unwrap_or(Millis::MAX)
    }

    /// Writes one tag.
    fn step(&mut self, cx: &mut ClientContext, main: &mut ContentTrack) -> Poll<Result<(), Fault>> {
        ready!(self.fill_main(cx, main))?;
        ready!(self.fill_dub(cx, main))?;
        if !self.has_begun {
            self.begin(cx, main);
        }
        let own = self.tags.front().map_or(Millis::MAX, |tag| tag.position);
        ready!(self.write_scripts(cx, main, own));
        let dubbed = match &mut self.dub {
            AlternativeAudio::Playing(_, tags)
                if tags.front().is_some_and(|tag| tag.position <= own) =>
            {
                tags.pop_front()
            }
            _ => None,
        };
        let is_dubbed = dubbed.is_some();
        let Some(tag) = dubbed.or_else(|| self.tags.pop_front()) else {
            self.announce(self.end.unwrap_or(Millis::MIN));
            self.finish(ClientOutput::End);
            return Poll::Ready(Ok(()));
        };

        let is_muted = !is_dubbed
            && tag.raw.role.kind() == Some(AvKind::Audio)
            && tag.position <= self.muted_through;
        if !is_muted && !self.is_past_stop(&tag) {
            self.announce(tag.position);
            let (source, annotations) = match is_dubbed {
                true => (TagSource::Dub, &*self.dub_annotations),
                false => (TagSource::Main, self.schedule.annotations()),
            };
            let drm_header = annotations.drm_header(tag.position - self.shift());
            self.writer.write(&tag, source, drm_header);
            self.written = tag.position;
        } else if let Some(next) = self.tags.front_mut() {
            next.is_discont |= tag.is_discont;
        }
        Poll::Ready(Ok(()))
    }

    /// Writes the text and data that come before the next tag. `own` is the position of the main
    /// track's next tag, or `Millis::MAX` at its end.
    fn write_scripts(
        &mut self,
        cx: &mut ClientContext,
        main: &ContentTrack,
        own: Millis,
    ) -> Poll<()> {
        if self.scripts.is_empty() {
            return Poll::Ready(());
        }
        let next = match (self.next_dubbed(), self.end) {
            (Some(dubbed), _) => own.min(dubbed.position),
            (None, Some(end)) => end + Millis(1),
            (None, None) => own,
        };
        let range = self.written..next.min(self.stop());
        let shift = self.shift();
        for script in &mut self.scripts {
            ready!(script.poll_write(cx, main, &mut self.writer, range.clone(), shift));
        }
        Poll::Ready(())
    }

    fn next_dubbed(&self) -> Option<&TimedTag> {
        match &self.dub {
            AlternativeAudio::Playing(_, tags) => tags.front(),
            _ => None,
        }
    }

    /// Returns whether `tag` is beyond the seek's stop. A key-unit seek cuts by DTS, so that ranges
    /// adjoin. Other seeks keep a frame with a later PTS only if an earlier one may reference it.
    fn is_past_stop(&self, tag: &TimedTag) -> bool {
        let stop = self.stop();
        let is_decoded_before = tag.position < stop;
        if tag.pts() < stop {
            return false;
        }
        if self.seek.snap.is_some() || !tag.is_frame_of(AvKind::Video) {
            return !is_decoded_before;
        }
        let later = self
            .tags
            .iter()
            .filter(|tag| tag.is_frame_of(AvKind::Video));
        let is_referenced = later.take(MAX_REORDERING).any(|tag| tag.pts() < stop);
        let goes_on = self.fragment().is_some_and(|current| current.end() < stop);
        !(is_referenced || is_decoded_before && goes_on)
    }

    fn fragment(&self) -> Option<FragmentInfo> {
        self.current.as_ref().map(|&(fragment, _)| fragment)
    }

    fn shift(&self) -> Millis {
        self.fragment()
            .map_or(Millis::ZERO, |fragment| fragment.shift())
    }

    fn announce(&mut self, position: Millis) {
        let shift = self.shift();
        while let Some(mark) = self
            .schedule
            .poll_due(position.min(self.stop() - Millis(1)) - shift)
        {
            if !self.seek.is_reverse {
                self.writer.emit(ClientOutput::Mark {
                    position: mark.time() + shift,
                    mark,
                });
            }
        }
    }

    fn fill_main(
        &mut self,
        cx: &mut ClientContext,
        main: &mut ContentTrack,
    ) -> Poll<Result<(), Fault>> {
        while self.tags.is_empty() && self.end.is_none() {
            main.advance(cx, None);
            match main.poll_output() {
                None => return Poll::Pending,
                Some(ContentOutput::SeekResolved(position)) => self.seek_position = Some(position),
                Some(ContentOutput::Playable(playable)) => self.enter(*playable),
                Some(ContentOutput::Failed(fault)) => return Poll::Ready(Err(fault)),
                Some(ContentOutput::End) => {
                    self.end = Some(self.fragment().map_or(Millis::MIN, |last| last.end()))
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn enter(&mut self, playable: PlayableFragment) {
        let PlayableFragment {
            fragment,
            tags,
            contents,
            annotations,
            statistics,
        } = playable;
        self.contents = contents;
        if self
            .fragment()
            .is_some_and(|last| fragment.time < last.time)
        {
            self.schedule = EventSchedule::starting_at(fragment.time);
        }
        if self.has_begun {
            self.schedule
                .handle_annotations(&annotations, fragment.time);
        }
        self.current = Some((fragment, annotations));
        self.tags = tags.into();
        self.writer.emit(ClientOutput::Fetched(statistics));
    }

    fn start_dub(&mut self, cx: &mut ClientContext, main: &ContentTrack) {
        let (AlternativeAudio::Wanted(sets), Some(next)) = (&self.dub, self.tags.front()) else {
            return;
        };
        let recent_audio = self
            .writer
            .last_audio
            .filter(|&last| last + END_TOLERANCE > next.position);
        let from = match (recent_audio, self.seek_position) {
            (Some(last), _) => last + Millis(1),
            _ if self.has_begun => next.position,
            (None, Some(keyframe)) if self.seek.snap.is_some() => keyframe,
            // The audio frame that holds the target starts before it.
            (None, Some(target)) => next.position.min(target - ROUNDING),
            (None, None) if self.starts_midway(main) => next.position,
            (None, None) => Millis::MIN,
        };
        let track = self.start_track(cx, main, sets.clone(), from);
        self.dub = AlternativeAudio::Playing(Box::new(track), VecDeque::new());
    }

    /// Starts a track without video at `from`, on the main track's timeline.
    fn start_track(
        &self,
        cx: &mut ClientContext,
        main: &ContentTrack,
        sets: AdaptiveSets,
        from: Millis,
    ) -> ContentTrack {
        let reference = TimelineReference {
            anchor: self.fragment(),
            ..main.reference()
        };
        let mut track = ContentTrack::new(cx, sets, reference, false);
        log_decision!(cx.log, "Starting {} at {from}", track.rendition());
        track.start_at(from, self.stop());
        track
    }

    /// Returns whether playback without a seek starts after the presentation's start: at the live
    /// edge, or after missing fragments.
    fn starts_midway(&self, main: &ContentTrack) -> bool {
        main.reference().was_live
            || self
                .fragment()
                .is_some_and(|first| first.position > Millis::ZERO)
    }

    /// Returns whether the alternative audio has outlasted the main track and must be cut off.
    /// Audio that ends within `END_TOLERANCE` plays to its end.
    fn has_dub_overrun(&self) -> bool {
        let (AlternativeAudio::Playing(track, tags), Some(end)) = (&self.dub, self.end) else {
            return false;
        };
        let table = track.listing().map(|listing| &listing.table);
        let ends_soon =
            table.is_some_and(|table| !table.is_live() && table.span().end <= end + END_TOLERANCE);
        let next = tags
            .front()
            .map(|tag| tag.position)
            .or(self.writer.last_audio.map(|last| last + ROUNDING));
        !ends_soon && next.is_some_and(|next| next >= end)
    }

    fn fill_dub(&mut self, cx: &mut ClientContext, main: &ContentTrack) -> Poll<Result<(), Fault>> {
        self.start_dub(cx, main);
        if self.has_dub_overrun() {
            log_decision!(
                cx.log,
                "Cutting the alternative audio where the main track ends"
            );
            self.dub = AlternativeAudio::None;
        }
        while let AlternativeAudio::Playing(track, tags) = &mut self.dub
            && tags.is_empty()
        {
            track.advance(cx, main.listing().map(|listing| &listing.table));
            match track.poll_output() {
                None => return Poll::Pending,
                Some(ContentOutput::SeekResolved(_)) => {}
                Some(ContentOutput::Playable(playable)) => {
                    let is_wanted = |tag: &TimedTag| {
                        tag.raw.role.kind() == Some(AvKind::Audio)
                            || matches!(tag.raw.role, TagRole::Data | TagRole::DrmHeader)
                    };
                    self.dub_annotations = playable.annotations;
                    tags.extend(playable.tags.into_iter().filter(is_wanted));
                    self.writer.emit(ClientOutput::Fetched(playable.statistics));
                }
                Some(ContentOutput::Failed(fault))
                    if main.rendition().media_type() == MediaType::Video =>
                {
                    return Poll::Ready(Err(fault));
                }
                Some(ContentOutput::Failed(fault)) => {
                    let fault = fault.context("The alternative audio gave way to the main audio");
                    cx.warn(WarningKind::RenditionFailed, self.writer.last_audio, fault);
                    self.handle_audio_choice(None);
                }
                Some(ContentOutput::End) => {
                    self.handle_audio_choice(None);
                    log_decision!(cx.log, "The alternative audio has ended");
                    let end = main
                        .listing()
                        .map_or(Millis::MAX, |listing| listing.table.span().end);
                    if self.muted_through + END_TOLERANCE >= end.min(self.stop()) {
                        self.muted_through = Millis::MAX;
                    }
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn begin(&mut self, cx: &mut ClientContext, main: &ContentTrack) {
        self.has_begun = true;
        let dubbed = self.next_dubbed();
        let is_silent = self.seek.keyframes_only && self.contents.video;
        let audio = (self.contents.audio || dubbed.is_some()) && !is_silent;
        let contents = FileHeader {
            audio,
            ..self.contents
        };

        let positions = self.tags.iter().chain(dubbed).map(|tag| tag.position);
        let first = positions.min().unwrap_or(Millis::ZERO);
        let (position, base) = match self.seek_position.or(self.seek.start) {
            None if self.starts_midway(main) => (first, first),
            // Some frames may lie before the time that the bootstrap gives for the first fragment.
            None | Some(Millis::ZERO) => (first.min(Millis::ZERO), first.min(Millis::ZERO)),
            Some(position) => (position, first.min(Millis::ZERO)),
        };
        let annotations = self
            .current
            .as_ref()
            .map(|(_, annotations)| annotations.clone())
            .unwrap_or_default();
        let start = match (self.seek_position, self.fragment()) {
            (None, Some(fragment)) => fragment.position.min(position),
            _ => position,
        };
        self.schedule = EventSchedule::starting_at(start - self.shift());
        self.schedule
            .handle_annotations(&annotations, start - self.shift());
        for sets in std::mem::take(&mut self.script_sets) {
            let track = self.start_track(cx, main, sets, start);
            self.scripts.push(ScriptTrack::new(track));
        }
        self.writer.base = base;
        let header = self.writer.header(contents, &annotations.metadata);
        self.writer.emit(ClientOutput::Begin(PlaybackStart {
            position,
            base,
            header,
        }));
    }
}
