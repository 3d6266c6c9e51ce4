// SPDX-License-Identifier: MPL-2.0

//! One run of playback, from a start or a seek to the end: merges the main track with an audio
//! track by timestamp, and puts the manifest's annotations at their places.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, ready};

use super::annotations::{Annotations, Schedule};
use super::body::{Kind, Role};
use super::catalog::Sets;
use super::context::Context;
use super::placer::Tag;
use super::source::Precedent;
use super::timetable::{Fragment, ROUNDING};
use super::track::{Item, Piece, Track};
use super::writer::{Lane, Writer};
use super::{Begin, Fault, Millis, Output, Seek};
use crate::format::f4m::MediaType;
use crate::format::flv::FileHeader;

/// Tracks of one presentation differ in length by about this much, and mean nothing by it.
const SAME_END: Millis = Millis(1000);

/// H.264 and HEVC show a frame at most this many frames out of its turn.
const MAX_REORDERING: usize = 16;

/// Audio from outside the main track.
enum Dub {
    None,
    /// It starts once the main track has shown where.
    Wanted(Sets),
    Playing(Box<Track>, VecDeque<Tag>),
}

pub(super) struct Mixer {
    seek: Seek,
    /// Where the seek has landed.
    landed: Option<Millis>,
    /// The main track's current fragment, and what is left of it.
    current: Option<(Fragment, Arc<Annotations>)>,
    tags: VecDeque<Tag>,
    contents: FileHeader,
    /// Where the main track ended, once it has.
    end: Option<Millis>,
    dub: Dub,
    dub_annotations: Arc<Annotations>,
    /// The main track's own audio is dropped up to here.
    muted_through: Millis,
    has_begun: bool,
    is_over: bool,
    schedule: Schedule,
    writer: Writer,
}

impl Mixer {
    pub fn new(seek: Seek, audio: Option<Sets>) -> Self {
        let mut mixer = Self {
            seek,
            landed: None,
            current: None,
            tags: VecDeque::new(),
            contents: FileHeader::default(),
            end: None,
            dub: Dub::None,
            dub_annotations: Arc::default(),
            muted_through: Millis::MIN,
            has_begun: false,
            is_over: false,
            schedule: Schedule::default(),
            writer: Writer::default(),
        };
        mixer.set_audio(audio);
        mixer
    }

    /// Takes effect at the next tag. `None` stands for the main track's own audio.
    pub fn set_audio(&mut self, audio: Option<Sets>) {
        let audio = audio.filter(|_| !self.seek.keyframes_only && !self.seek.is_reverse);
        self.muted_through = match audio {
            Some(_) => Millis::MAX,
            None => self.writer.last_audio.unwrap_or(Millis::MIN),
        };
        self.dub = audio.map_or(Dub::None, Dub::Wanted);
    }

    pub fn advance(&mut self, cx: &mut Context, main: &Track) {
        if let Dub::Playing(track, _) = &mut self.dub {
            track.advance(cx, main.listing().map(|listing| &listing.table));
        }
    }

    pub fn next(&mut self, cx: &mut Context, main: &mut Track) -> Option<Output> {
        while self.writer.outputs.is_empty() && !self.is_over {
            match self.step(cx, main) {
                Poll::Ready(Ok(())) => {}
                Poll::Ready(Err(fault)) => self.finish(Output::Error(fault)),
                Poll::Pending => {
                    self.writer.flush();
                    break;
                }
            }
        }
        self.writer.outputs.pop_front()
    }

    fn finish(&mut self, last: Output) {
        self.writer.emit(last);
        (self.is_over, self.dub) = (true, Dub::None);
    }

    fn stop(&self) -> Millis {
        self.seek.stop.unwrap_or(Millis::MAX)
    }

    /// Writes one tag.
    fn step(&mut self, cx: &mut Context, main: &mut Track) -> Poll<Result<(), Fault>> {
        ready!(self.fill_main(cx, main))?;
        ready!(self.fill_dub(cx, main))?;
        if !self.has_begun {
            self.begin(main);
        }
        let own = self.tags.front().map_or(Millis::MAX, |tag| tag.position);
        let dubbed = match &mut self.dub {
            Dub::Playing(_, tags) if tags.front().is_some_and(|tag| tag.position <= own) => {
                tags.pop_front()
            }
            _ => None,
        };
        let is_dubbed = dubbed.is_some();
        let Some(tag) = dubbed.or_else(|| self.tags.pop_front()) else {
            self.announce(self.end.unwrap_or(Millis::MIN));
            self.finish(Output::End);
            return Poll::Ready(Ok(()));
        };

        let is_muted = !is_dubbed
            && tag.raw.role.kind() == Some(Kind::Audio)
            && tag.position <= self.muted_through;
        if !is_muted && !self.is_past_stop(&tag) {
            self.announce(tag.position);
            let (lane, annotations) = match is_dubbed {
                true => (Lane::Dub, &*self.dub_annotations),
                false => (Lane::Main, self.schedule.annotations()),
            };
            let drm_header = annotations.drm_header(tag.position - self.shift());
            self.writer.write(&tag, lane, drm_header);
        } else if let Some(next) = self.tags.front_mut() {
            next.is_discont |= tag.is_discont;
        }
        Poll::Ready(Ok(()))
    }

    /// A key-unit seek cuts in decoding order, so that ranges adjoin. Any other needs a frame
    /// that is shown after the stop only if one shown before the stop may refer to it.
    fn is_past_stop(&self, tag: &Tag) -> bool {
        let stop = self.stop();
        let is_decoded_before = tag.position < stop;
        if tag.shown_at() < stop {
            return false;
        }
        if self.seek.snap.is_some() || !tag.is_frame_of(Kind::Video) {
            return !is_decoded_before;
        }
        let later = self.tags.iter().filter(|tag| tag.is_frame_of(Kind::Video));
        let is_referred_to = later.take(MAX_REORDERING).any(|tag| tag.shown_at() < stop);
        let goes_on = self.fragment().is_some_and(|current| current.end() < stop);
        !(is_referred_to || is_decoded_before && goes_on)
    }

    fn fragment(&self) -> Option<Fragment> {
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
            .take_due(position.min(self.stop() - Millis(1)) - shift)
        {
            if !self.seek.is_reverse {
                self.writer.emit(Output::Mark {
                    position: mark.time() + shift,
                    mark,
                });
            }
        }
    }

    fn fill_main(&mut self, cx: &mut Context, main: &mut Track) -> Poll<Result<(), Fault>> {
        while self.tags.is_empty() && self.end.is_none() {
            main.advance(cx, None);
            match main.pop() {
                None => return Poll::Pending,
                Some(Item::Landed(position)) => self.landed = Some(position),
                Some(Item::Piece(piece)) => self.enter(*piece),
                Some(Item::Failed(fault)) => return Poll::Ready(Err(fault)),
                Some(Item::End) => {
                    self.end = Some(self.fragment().map_or(Millis::MIN, |last| last.end()))
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn enter(&mut self, piece: Piece) {
        let Piece {
            fragment,
            tags,
            contents,
            annotations,
            statistics,
        } = piece;
        self.contents = contents;
        if self
            .fragment()
            .is_some_and(|last| fragment.time < last.time)
        {
            self.schedule = Schedule::starting_at(fragment.time);
        }
        if self.has_begun {
            self.schedule.update(&annotations, fragment.time);
        }
        (self.current, self.tags) = (Some((fragment, annotations)), tags.into());
        self.writer.emit(Output::Fetched(statistics));
    }

    fn start_dub(&mut self, cx: &Context, main: &Track) {
        let (Dub::Wanted(sets), Some(next)) = (&self.dub, self.tags.front()) else {
            return;
        };
        let recent_audio = self
            .writer
            .last_audio
            .filter(|&last| last + SAME_END > next.position);
        let from = match (recent_audio, self.landed) {
            (Some(last), _) => last + Millis(1),
            _ if self.has_begun => next.position,
            (None, Some(keyframe)) if self.seek.snap.is_some() => keyframe,
            // The audio frame that holds the target starts before it.
            (None, Some(target)) => next.position.min(target - ROUNDING),
            (None, None) if self.starts_midway(main) => next.position,
            (None, None) => Millis::MIN,
        };
        let precedent = Precedent {
            anchor: self.fragment(),
            ..main.precedent()
        };
        let mut track = Track::new(cx, sets.clone(), precedent, false);
        track.start_audio(from, self.stop());
        self.dub = Dub::Playing(Box::new(track), VecDeque::new());
    }

    /// Whether a run that no seek has placed starts after the presentation does: at the live edge,
    /// or after missing fragments.
    fn starts_midway(&self, main: &Track) -> bool {
        main.precedent().was_live
            || self
                .fragment()
                .is_some_and(|first| first.position > Millis::ZERO)
    }

    /// The main track decides the end, unless the audio is about to end as well.
    fn has_dub_overrun(&self) -> bool {
        let (Dub::Playing(track, tags), Some(end)) = (&self.dub, self.end) else {
            return false;
        };
        let table = track.listing().map(|listing| &listing.table);
        let ends_soon =
            table.is_some_and(|table| !table.is_live() && table.span().end <= end + SAME_END);
        let next = tags
            .front()
            .map(|tag| tag.position)
            .or(self.writer.last_audio.map(|last| last + ROUNDING));
        !ends_soon && next.is_some_and(|next| next >= end)
    }

    fn fill_dub(&mut self, cx: &mut Context, main: &Track) -> Poll<Result<(), Fault>> {
        self.start_dub(cx, main);
        if self.has_dub_overrun() {
            self.dub = Dub::None;
        }
        while let Dub::Playing(track, tags) = &mut self.dub
            && tags.is_empty()
        {
            track.advance(cx, main.listing().map(|listing| &listing.table));
            match track.pop() {
                None => return Poll::Pending,
                Some(Item::Landed(_)) => {}
                Some(Item::Piece(piece)) => {
                    let is_wanted = |tag: &Tag| {
                        tag.raw.role.kind() == Some(Kind::Audio)
                            || matches!(tag.raw.role, Role::Data | Role::DrmHeader)
                    };
                    self.dub_annotations = piece.annotations;
                    tags.extend(piece.tags.into_iter().filter(is_wanted));
                    self.writer.emit(Output::Fetched(piece.statistics));
                }
                Some(Item::Failed(fault)) if main.rendition().media_type() == MediaType::Video => {
                    return Poll::Ready(Err(fault));
                }
                Some(Item::Failed(fault)) => {
                    cx.warn(fault.context("The alternative audio gave way to the main audio"));
                    self.set_audio(None);
                }
                Some(Item::End) => {
                    self.set_audio(None);
                    let end = main
                        .listing()
                        .map_or(Millis::MAX, |listing| listing.table.span().end);
                    if self.muted_through + SAME_END >= end.min(self.stop()) {
                        self.muted_through = Millis::MAX;
                    }
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn begin(&mut self, main: &Track) {
        self.has_begun = true;
        let dubbed = if let Dub::Playing(_, tags) = &self.dub {
            tags.front()
        } else {
            None
        };
        let is_silent = self.seek.keyframes_only && self.contents.video;
        let audio = (self.contents.audio || dubbed.is_some()) && !is_silent;
        let contents = FileHeader {
            audio,
            ..self.contents
        };

        let positions = self.tags.iter().chain(dubbed).map(|tag| tag.position);
        let first = positions.min().unwrap_or(Millis::ZERO);
        let (position, base) = match self.landed.or(self.seek.start) {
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
        let start = match (self.landed, self.fragment()) {
            (None, Some(fragment)) => fragment.position.min(position),
            _ => position,
        };
        self.schedule = Schedule::starting_at(start - self.shift());
        self.schedule.update(&annotations, start - self.shift());
        self.writer.base = base;
        let header = self.writer.header(contents, &annotations.metadata);
        self.writer.emit(Output::Begin(Begin {
            position,
            base,
            header,
        }));
    }
}
