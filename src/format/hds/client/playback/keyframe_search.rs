// SPDX-License-Identifier: MPL-2.0

//! Finds the keyframe that a seek starts from, which may lie in an earlier or later fragment.

use super::resume_filter::ResumeFilter;
use super::retime::{TimedTag, leading_kind};
use crate::format::hds::client::bootstrap::{FragmentInfo, ROUNDING};
use crate::format::hds::client::fetch::AvKind;
use crate::format::hds::client::{Millis, Snap};

/// How many fragments a seek looks back through for a keyframe. SRS cuts anywhere.
const MAX_REWINDS: u32 = 8;

/// The search for the keyframe that a seek starts from.
#[derive(Debug)]
pub(crate) struct StartSearch {
    target: Millis,
    /// `None` to start at the target itself.
    snap: Option<Snap>,
    keyframe: Option<Millis>,
    /// The earliest fragment that has been seen.
    earliest: Millis,
    rewinds: u32,
}

pub(crate) enum StartSearchStep {
    /// Fetch the previous fragment, and search that.
    Rewind,
    /// Search the next fragment.
    Skip,
    /// Play through this filter, starting at this position.
    Land(ResumeFilter, Millis),
}

impl StartSearch {
    pub fn new(target: Millis, snap: Option<Snap>) -> Self {
        Self {
            target,
            snap,
            keyframe: None,
            earliest: Millis::MAX,
            rewinds: 0,
        }
    }

    /// Returns the position to start at if the presentation ends, at `end`, during the search.
    pub fn fallback_position(&self, end: Millis) -> Millis {
        if self.snap == Some(Snap::After) {
            self.target.max(end)
        } else {
            self.target
        }
    }

    /// Searches one fragment. `neighbours` says whether a fragment precedes it, and where the next
    /// one starts.
    pub fn handle_fragment(
        &mut self,
        fragment: &FragmentInfo,
        tags: &[TimedTag],
        neighbours: (bool, Option<Millis>),
    ) -> StartSearchStep {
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
                return StartSearchStep::Skip;
            };
            self.target = keyframe;
            self.snap = Some(Snap::Before);
        }

        // A frame shown at the target may be decoded before a keyframe that is shown after it.
        let time = |tag: &TimedTag| {
            if self.snap.is_some() {
                tag.position
            } else {
                tag.pts()
            }
        };
        let before = keyframes().rfind(|tag| time(tag) <= self.target);
        self.keyframe = self.keyframe.or(before.map(|tag| tag.position));
        let may_rewind =
            neighbours.0 && fragment.position < self.earliest && self.rewinds < MAX_REWINDS;
        if may_rewind && (self.keyframe.is_none() || self.rewinds == 0 && self.lacks_audio(tags)) {
            self.earliest = fragment.position;
            self.rewinds += 1;
            return StartSearchStep::Rewind;
        }
        let target = self.target;
        match (self.keyframe, self.snap) {
            (Some(keyframe), Some(_)) => {
                StartSearchStep::Land(ResumeFilter::at(keyframe, keyframe), keyframe)
            }
            (Some(keyframe), None) => StartSearchStep::Land(
                ResumeFilter::at(keyframe, keyframe.min(target - ROUNDING)),
                target,
            ),
            (None, Some(_)) => StartSearchStep::Land(
                ResumeFilter::default(),
                tags.first().map_or(target, |tag| tag.position),
            ),
            (None, None) => {
                StartSearchStep::Land(ResumeFilter::default(), target.max(fragment.position))
            }
        }
    }

    /// Returns whether the first audio to play is in the previous fragment, which happens when a
    /// packager cuts audio later than video.
    fn lacks_audio(&self, tags: &[TimedTag]) -> bool {
        let mut audio = tags
            .iter()
            .filter(|tag| tag.is_frame_of(AvKind::Audio))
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
