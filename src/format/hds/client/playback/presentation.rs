// SPDX-License-Identifier: MPL-2.0

//! A fragmented presentation whose manifest has been read: which tracks play, and from where.

use super::merge::TrackMerger;
use super::track::{ContentOutput, ContentTrack};
use crate::format::hds::client::bootstrap::live_start;
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::manifest::{
    AdaptiveSets, RenditionCatalog, TimelineReference, Unfragmented,
};
use crate::format::hds::client::{
    ClientOutput, Fault, FaultKind, Millis, PlayableRange, Snap, TimeSeek, WarningKind,
};

enum PlayerState {
    /// The seek waits for the bootstrap, which gives the range to clamp it to.
    Pending(TimeSeek),
    Running(Box<TrackMerger>),
    Failed(Option<Fault>),
    /// A linked manifest has shown that there are no fragments to play.
    Unfragmented(Unfragmented, TimeSeek),
}

pub(crate) struct PresentationPlayer {
    catalog: RenditionCatalog,
    main_sets: AdaptiveSets,
    audio_sets: Option<AdaptiveSets>,
    script_sets: Vec<AdaptiveSets>,
    trick_sets: Option<AdaptiveSets>,
    track: ContentTrack,
    /// Whether `track` plays keyframe-only renditions instead of the main ones.
    is_trick_track: bool,
    playback: PlayerState,
    pub playable_range: Option<PlayableRange>,
}

impl PresentationPlayer {
    pub fn new(
        cx: &mut ClientContext,
        catalog: RenditionCatalog,
        main_sets: AdaptiveSets,
        seek: TimeSeek,
    ) -> Self {
        let mut presentation = Self {
            track: ContentTrack::new(cx, main_sets.clone(), TimelineReference::default(), true),
            trick_sets: catalog.keyframes_only(cx.options.max_bitrate),
            script_sets: catalog.scripts(cx),
            catalog,
            main_sets,
            audio_sets: None,
            is_trick_track: false,
            playback: PlayerState::Pending(seek),
            playable_range: None,
        };
        presentation.choose_audio(cx);
        presentation
    }

    /// Selects the audio that the options ask for, also during playback.
    pub fn choose_audio(&mut self, cx: &mut ClientContext) {
        let sets = self.catalog.audio(cx, self.main_sets.any_rendition());
        match &sets {
            Some(sets) => log_decision!(cx.log, "The audio comes from {}", sets.any_rendition()),
            None => log_decision!(cx.log, "The audio is the main rendition's own"),
        }
        let is_same = match (&sets, &self.audio_sets) {
            (Some(new), Some(old)) => new.any_rendition().is(old.any_rendition()),
            (new, old) => new.is_none() && old.is_none(),
        };
        if let (PlayerState::Running(merger), false) = (&mut self.playback, is_same) {
            merger.handle_audio_choice(sets.clone());
        }
        self.audio_sets = sets;
    }

    /// Returns the unfragmented media that a linked manifest led to, and the pending seek.
    pub fn unfragmented(&self) -> Option<(Unfragmented, TimeSeek)> {
        match &self.playback {
            PlayerState::Unfragmented(media, seek) => Some((media.clone(), *seek)),
            _ => None,
        }
    }

    pub fn can_seek(&self) -> bool {
        !matches!(self.playback, PlayerState::Failed(_))
            && self
                .playable_range
                .is_none_or(|playable_range| playable_range.is_seekable)
    }

    pub fn handle_seek(&mut self, seek: TimeSeek) {
        if !matches!(self.playback, PlayerState::Failed(_)) {
            self.track.hold();
            self.playback = PlayerState::Pending(seek);
        }
    }

    pub fn advance(&mut self, cx: &mut ClientContext) {
        self.track.advance(cx, None);
        if let Some(playable_range) = self.track.listing().map(|listing| listing.playable_range()) {
            if self
                .playable_range
                .is_none_or(|old| old.duration() != playable_range.duration())
            {
                cx.outputs.push_back(ClientOutput::DurationChanged);
            }
            self.playable_range = Some(playable_range);
        }
        match &mut self.playback {
            PlayerState::Running(merger) => merger.advance(cx, &self.track),
            PlayerState::Pending(seek) => {
                let seek = *seek;
                if let Some(ContentOutput::Failed(fault)) = self.track.poll_output() {
                    self.handle_open_failure(cx, seek, fault);
                } else if self.track.listing().is_some() {
                    self.start(cx, seek);
                    self.advance(cx);
                }
            }
            PlayerState::Failed(_) | PlayerState::Unfragmented(..) => {}
        }
    }

    /// Handles a track that cannot be opened.
    fn handle_open_failure(&mut self, cx: &mut ClientContext, seek: TimeSeek, fault: Fault) {
        if self.is_trick_track {
            let fault = fault.context("Keyframes are taken from the main rendition");
            cx.warn(WarningKind::TrickRenditionFailed, None, fault);
            self.trick_sets = None;
            self.change_track(cx, None);
            self.advance(cx);
        } else if let Some(media) = self.track.unfragmented().cloned() {
            if cx.options.disable_adaptation() {
                self.change_track(cx, None);
                return self.advance(cx);
            }
            self.playback = PlayerState::Unfragmented(media, seek);
        } else {
            self.playback = PlayerState::Failed(Some(fault));
        }
    }

    /// Replaces the track with one for `trick_sets`, or for the main renditions if that is `None`.
    fn change_track(&mut self, cx: &ClientContext, trick_sets: Option<AdaptiveSets>) {
        self.is_trick_track = trick_sets.is_some();
        let sets = trick_sets.unwrap_or_else(|| self.main_sets.clone());
        self.track = ContentTrack::new(cx, sets, self.track.reference(), !self.is_trick_track);
    }

    fn start(&mut self, cx: &mut ClientContext, mut seek: TimeSeek) {
        let trick_sets = if seek.keyframes_only {
            self.trick_sets.clone()
        } else {
            None
        };
        if trick_sets.is_some() != self.is_trick_track {
            return self.change_track(cx, trick_sets);
        }
        let Some(listing) = self.track.listing() else {
            return;
        };
        let range = listing.playable_range();
        if !range.is_seekable && seek.start.is_some_and(|start| start > Millis::ZERO) {
            let text = "The presentation is live and has no DVR window, so it cannot start at a given time";
            self.playback = PlayerState::Failed(Some(Fault::new(FaultKind::Unsupported, text)));
            return;
        }
        seek.start = match seek.start {
            Some(start) if range.is_live && range.is_seekable && start >= range.end => {
                let edge = live_start(listing, cx.options.live_edge_distance);
                Some(edge.map_or(start, |edge| edge.position).max(range.start))
            }
            Some(start) if range.is_seekable => Some(start.max(range.start)),
            _ => None,
        };
        if seek.is_reverse {
            seek.stop = Some(seek.stop.map_or(range.end, |stop| stop.min(range.end)));
        } else if !range.is_live
            && seek.start == Some(Millis::ZERO)
            && seek.snap != Some(Snap::After)
            && !self.track.reference().was_live
        {
            // Frames ahead of the first keyframe belong to the beginning too.
            seek.start = None;
        }
        log_decision!(cx.log, "Starting {} for {seek:?}", self.track.rendition());
        self.track.start(cx, &seek);
        self.playback = PlayerState::Running(Box::new(TrackMerger::new(
            seek,
            self.audio_sets.clone(),
            &self.script_sets,
        )));
    }

    pub fn poll_output(&mut self, cx: &mut ClientContext) -> Option<ClientOutput> {
        match &mut self.playback {
            PlayerState::Pending(_) | PlayerState::Unfragmented(..) => None,
            PlayerState::Running(merger) => merger.poll_output(cx, &mut self.track),
            PlayerState::Failed(fault) => fault.take().map(ClientOutput::Error),
        }
    }
}
