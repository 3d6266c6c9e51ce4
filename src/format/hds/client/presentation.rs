// SPDX-License-Identifier: MPL-2.0

//! A fragmented presentation whose manifest has been read: which tracks play, and from where.

use super::catalog::{Catalog, Sets, Unfragmented};
use super::context::Context;
use super::cursor::live_start;
use super::mixer::Mixer;
use super::source::Precedent;
use super::track::{Item, Track};
use super::{Extent, Fault, FaultKind, Millis, Output, Seek, Snap};

enum Playback {
    /// A seek can be fitted to the extent only once the bootstrap is in.
    Pending(Seek),
    Running(Box<Mixer>),
    Failed(Option<Fault>),
    /// A linked manifest has shown that there are no fragments to play.
    Unfragmented(Unfragmented, Seek),
}

pub(super) struct Presentation {
    catalog: Catalog,
    main_sets: Sets,
    audio_sets: Option<Sets>,
    trick_sets: Option<Sets>,
    track: Track,
    /// `track` plays keyframe-only renditions instead of the main ones.
    is_trick_track: bool,
    playback: Playback,
    pub extent: Option<Extent>,
}

impl Presentation {
    pub fn new(cx: &mut Context, catalog: Catalog, main_sets: Sets, seek: Seek) -> Self {
        let mut presentation = Self {
            track: Track::new(cx, main_sets.clone(), Precedent::default(), true),
            trick_sets: catalog.keyframes_only(cx.options.max_bitrate),
            catalog,
            main_sets,
            audio_sets: None,
            is_trick_track: false,
            playback: Playback::Pending(seek),
            extent: None,
        };
        presentation.choose_audio(cx);
        presentation
    }

    /// Follows the choice in the options, also while playing.
    pub fn choose_audio(&mut self, cx: &mut Context) {
        let (sets, warning) = self
            .catalog
            .audio(self.main_sets.any_rendition(), &cx.options.audio);
        warning.into_iter().for_each(|warning| cx.warn(warning));
        let is_same = match (&sets, &self.audio_sets) {
            (Some(new), Some(old)) => new.any_rendition().is(old.any_rendition()),
            (new, old) => new.is_none() && old.is_none(),
        };
        if let (Playback::Running(mixer), false) = (&mut self.playback, is_same) {
            mixer.set_audio(sets.clone());
        }
        self.audio_sets = sets;
    }

    /// The media that is to be played instead, and the seek that was waiting.
    pub fn unfragmented(&self) -> Option<(Unfragmented, Seek)> {
        match &self.playback {
            Playback::Unfragmented(media, seek) => Some((media.clone(), *seek)),
            _ => None,
        }
    }

    pub fn can_seek(&self) -> bool {
        !matches!(self.playback, Playback::Failed(_))
            && self.extent.is_none_or(|extent| extent.is_seekable)
    }

    pub fn seek(&mut self, seek: Seek) {
        if !matches!(self.playback, Playback::Failed(_)) {
            self.track.hold();
            self.playback = Playback::Pending(seek);
        }
    }

    pub fn advance(&mut self, cx: &mut Context) {
        self.track.advance(cx, None);
        if let Some(extent) = self.track.listing().map(|listing| listing.extent()) {
            if self
                .extent
                .is_none_or(|old| old.duration() != extent.duration())
            {
                cx.outputs.push_back(Output::DurationChanged);
            }
            self.extent = Some(extent);
        }
        match &mut self.playback {
            Playback::Running(mixer) => mixer.advance(cx, &self.track),
            Playback::Pending(seek) => {
                let seek = *seek;
                if let Some(Item::Failed(fault)) = self.track.pop() {
                    self.give_up(cx, seek, fault);
                } else if self.track.listing().is_some() {
                    self.start(cx, seek);
                    self.advance(cx);
                }
            }
            Playback::Failed(_) | Playback::Unfragmented(..) => {}
        }
    }

    /// Called when a track cannot be opened.
    fn give_up(&mut self, cx: &mut Context, seek: Seek, fault: Fault) {
        if self.is_trick_track {
            cx.warn(
                fault
                    .repaired()
                    .context("Keyframes are taken from the main rendition"),
            );
            self.trick_sets = None;
            self.change_track(cx, None);
            self.advance(cx);
        } else if let Some(media) = self.track.unfragmented().cloned() {
            if cx.options.forgo_adaptation() {
                self.change_track(cx, None);
                return self.advance(cx);
            }
            self.playback = Playback::Unfragmented(media, seek);
        } else {
            self.playback = Playback::Failed(Some(fault));
        }
    }

    /// `None` stands for the main renditions.
    fn change_track(&mut self, cx: &Context, trick_sets: Option<Sets>) {
        self.is_trick_track = trick_sets.is_some();
        let sets = trick_sets.unwrap_or_else(|| self.main_sets.clone());
        self.track = Track::new(cx, sets, self.track.precedent(), !self.is_trick_track);
    }

    fn start(&mut self, cx: &mut Context, mut seek: Seek) {
        let trick_sets = self.trick_sets.clone().filter(|_| seek.keyframes_only);
        if trick_sets.is_some() != self.is_trick_track {
            return self.change_track(cx, trick_sets);
        }
        let Some(listing) = self.track.listing() else {
            return;
        };
        let extent = listing.extent();
        if !extent.is_seekable && seek.start.is_some_and(|start| start > Millis::ZERO) {
            let text = "The presentation is live and has no DVR window, so it cannot start at a given time";
            self.playback = Playback::Failed(Some(Fault::new(FaultKind::Unsupported, text)));
            return;
        }
        let edge = live_start(listing, cx.options.live_edge_distance).filter(|_| extent.is_live);
        seek.start = seek
            .start
            .filter(|_| extent.is_seekable)
            .map(|start| match edge {
                Some(edge) if start >= extent.end => edge.position.max(extent.start),
                _ => start.max(extent.start),
            });
        if seek.is_reverse {
            seek.stop = Some(seek.stop.map_or(extent.end, |stop| stop.min(extent.end)));
        } else if !extent.is_live
            && seek.start == Some(Millis::ZERO)
            && seek.snap != Some(Snap::After)
            && !self.track.precedent().was_live
        {
            // Frames ahead of the first keyframe belong to the beginning too.
            seek.start = None;
        }
        self.track.start(cx, &seek);
        self.playback = Playback::Running(Box::new(Mixer::new(seek, self.audio_sets.clone())));
    }

    pub fn next(&mut self, cx: &mut Context) -> Option<Output> {
        match &mut self.playback {
            Playback::Pending(_) | Playback::Unfragmented(..) => None,
            Playback::Running(mixer) => mixer.next(cx, &mut self.track),
            Playback::Failed(fault) => fault.take().map(Output::Error),
        }
    }
}
