// SPDX-License-Identifier: MPL-2.0

//! Where output starts or resumes inside a fragment: after a seek, a failover or a switch.

use super::body::{Kind, Role};
use super::placer::{PerKind, Tag, leading_kind};
use super::timetable::{Fragment, ROUNDING};
use super::{Millis, Snap};

/// How many fragments a seek looks back through for a keyframe. SRS cuts anywhere.
const MAX_REWINDS: u32 = 8;

/// Drops the tags of each kind up to a position, and then stays open.
#[derive(Debug, Default)]
pub(super) struct Gate {
    pub through: PerKind<Option<Millis>>,
    pub needs_keyframe: bool,
}

impl Gate {
    /// Opens at the video keyframe at `keyframe`, and for audio at `audio`.
    pub fn at(keyframe: Millis, audio: Millis) -> Self {
        let through = PerKind([audio, keyframe].map(|position| Some(position - Millis(1))));
        Self {
            through,
            needs_keyframe: true,
        }
    }

    /// Returns whether frames were lost in the wait for a keyframe.
    pub fn apply(&mut self, tags: &mut Vec<Tag>) -> bool {
        let mut lost = false;
        let data_through = self.through.0.into_iter().flatten().max();
        tags.retain(|tag| {
            let Some(kind) = tag.raw.role.kind() else {
                return tag.raw.role == Role::DrmHeader
                    || data_through.is_none_or(|through| tag.position > through);
            };
            if self.through[kind].is_some_and(|through| tag.position <= through) {
                return false;
            }
            if kind == Kind::Video && self.needs_keyframe {
                self.needs_keyframe = !tag.is_keyframe_of(kind);
                lost |= self.needs_keyframe && tag.raw.role.is_frame();
                return !self.needs_keyframe;
            }
            if tag.raw.role.is_frame() {
                self.through[kind] = None;
            }
            true
        });
        lost
    }
}

/// The search for the keyframe that a seek starts from.
#[derive(Debug)]
pub(super) struct Landing {
    target: Millis,
    /// `None` to start at the target itself.
    snap: Option<Snap>,
    keyframe: Option<Millis>,
    /// The earliest fragment that has been seen.
    earliest: Millis,
    rewinds: u32,
}

pub(super) enum Verdict {
    /// Fetch the fragment before, and show it here.
    Rewind,
    /// Show the next fragment here.
    Skip,
    /// Play through this gate, starting at this position.
    Land(Gate, Millis),
}

impl Landing {
    pub fn new(target: Millis, snap: Option<Snap>) -> Self {
        Self {
            target,
            snap,
            keyframe: None,
            earliest: Millis::MAX,
            rewinds: 0,
        }
    }

    /// Where the seek lands if the fragments run out first, at `end`.
    pub fn last_resort(&self, end: Millis) -> Millis {
        if self.snap == Some(Snap::After) {
            self.target.max(end)
        } else {
            self.target
        }
    }

    /// `neighbours` says whether the fragment has one before it, and where the one after starts.
    pub fn examine(
        &mut self,
        fragment: &Fragment,
        tags: &[Tag],
        neighbours: (bool, Option<Millis>),
    ) -> Verdict {
        let kind = leading_kind(tags);
        let keyframes = || tags.iter().filter(move |tag| tag.is_keyframe_of(kind));
        let positions = || keyframes().map(|tag| tag.position);
        let after = positions().find(|&position| position >= self.target);
        if self.snap == Some(Snap::Nearest) {
            let before = positions()
                .rfind(|&position| position <= self.target)
                .unwrap_or(fragment.position);
            let is_nearer = |after: Millis| after - self.target < self.target - before;
            self.snap = Some(if after.or(neighbours.1).is_some_and(is_nearer) {
                Snap::After
            } else {
                Snap::Before
            });
        }
        if self.snap == Some(Snap::After) {
            let Some(keyframe) = after else {
                return Verdict::Skip;
            };
            (self.target, self.snap) = (keyframe, Some(Snap::Before));
        }

        // A frame shown at the target may be decoded before a keyframe that is shown after it.
        let time = |tag: &Tag| {
            if self.snap.is_some() {
                tag.position
            } else {
                tag.shown_at()
            }
        };
        let before = keyframes().rfind(|tag| time(tag) <= self.target);
        self.keyframe = self.keyframe.or(before.map(|tag| tag.position));
        let may_rewind =
            neighbours.0 && fragment.position < self.earliest && self.rewinds < MAX_REWINDS;
        if may_rewind && (self.keyframe.is_none() || self.rewinds == 0 && self.lacks_audio(tags)) {
            (self.earliest, self.rewinds) = (fragment.position, self.rewinds + 1);
            return Verdict::Rewind;
        }
        let target = self.target;
        match (self.keyframe, self.snap) {
            (Some(keyframe), Some(_)) => Verdict::Land(Gate::at(keyframe, keyframe), keyframe),
            (Some(keyframe), None) => {
                Verdict::Land(Gate::at(keyframe, keyframe.min(target - ROUNDING)), target)
            }
            (None, Some(_)) => Verdict::Land(
                Gate::default(),
                tags.first().map_or(target, |tag| tag.position),
            ),
            (None, None) => Verdict::Land(Gate::default(), target.max(fragment.position)),
        }
    }

    /// Whether audio that is wanted lies in the fragment before, as packagers cut it later than
    /// the video.
    fn lacks_audio(&self, tags: &[Tag]) -> bool {
        let mut audio = tags
            .iter()
            .filter(|tag| tag.is_frame_of(Kind::Audio))
            .map(|tag| tag.position);
        let (Some(first), Some(second)) = (audio.next(), audio.next()) else {
            return false;
        };
        match self.snap.and(self.keyframe) {
            // Frame times are rounded to a millisecond.
            Some(keyframe) => first - (second - first) + Millis(1) >= keyframe,
            None => first > self.target,
        }
    }
}
