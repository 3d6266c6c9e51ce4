// SPDX-License-Identifier: MPL-2.0

//! Leaves out what precedes the target of a seek, before its bytes are read.

use std::ops::Range;

use super::track::AUDIO_PREROLL;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// The default lets everything through.
#[derive(Debug, Default)]
pub(super) struct StartFilter {
    target: Nanos,
    /// For each track that has not started: the PTS of the keyframe that its video starts at.
    waiting: Vec<Option<Nanos>>,
}

impl StartFilter {
    /// `keyframes` has a time for each track, which is [`Nanos::MIN`] if any keyframe will do.
    pub fn new(target: Nanos, keyframes: Vec<Nanos>) -> Self {
        Self {
            target,
            waiting: keyframes.into_iter().map(Some).collect(),
        }
    }

    /// Tells whether a frame that is shown during `shown` comes too early.
    #[inline]
    pub fn skips(
        &mut self,
        track: usize,
        kind: TrackKind,
        shown: Range<Nanos>,
        keyframe: bool,
    ) -> bool {
        let Some(&Some(first_keyframe)) = self.waiting.get(track) else {
            return false;
        };
        let starts = match kind {
            TrackKind::Video => keyframe && shown.start >= first_keyframe,
            TrackKind::Audio => shown.end > self.target - AUDIO_PREROLL,
            TrackKind::Text => shown.start >= self.target || shown.end > self.target,
            TrackKind::Data => shown.start >= self.target,
        };
        if starts {
            self.waiting[track] = None;
        }
        !starts
    }
}
