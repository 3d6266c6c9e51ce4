// SPDX-License-Identifier: MPL-2.0

//! Moves a track away from a rendition whose media turns out to be only sound, or encrypted, while
//! another may be better. Manifests often do not say, so only a fragment shows it.

use super::ContentTrack;
use super::failover::FailoverReason;
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::fetch::{FetchedFragment, FragmentQueue};
use crate::format::hds::client::manifest::Drawback;
use crate::format::hds::client::{Fault, FaultKind};

impl ContentTrack {
    pub(super) fn drawback_of(&self, fetched: &FetchedFragment) -> Drawback {
        let contents = fetched.body.contents();
        if self.is_main && self.rendition().has_video_type() && contents.audio && !contents.video {
            Drawback::SoundOnly
        } else if fetched.body.tags.iter().any(|tag| tag.header.filtered) {
            Drawback::Protected
        } else {
            Drawback::None
        }
    }

    /// Returns whether a fragment is to be dropped, because another rendition takes over.
    pub(super) fn reject_unsuitable(
        &mut self,
        cx: &mut ClientContext,
        fetched: &FetchedFragment,
    ) -> bool {
        let drawback = self.drawback_of(fetched);
        let Some(before) = self.drawback else {
            let is_video_late = drawback == Drawback::SoundOnly
                && self.sets.is_best_with_pictures(self.set, self.rendition());
            if self.try_other_start(
                cx,
                if is_video_late {
                    Drawback::None
                } else {
                    drawback
                },
            ) {
                return true;
            }
            self.drawback = Some(drawback);
            return false;
        };
        // A backup of the same bitrate is the same encoding, whose video may just have ended.
        if drawback > before && self.is_failing_over_to_other_bitrate() {
            log_decision!(
                cx.log,
                "Not failing over to {}: {drawback:?}",
                self.rendition()
            );
            self.sets.add_drawback(&self.queue.rendition, drawback);
            self.fail(
                cx,
                FailoverReason::Unusable,
                Fault::invalid("it lacks the content"),
            );
            return true;
        }
        self.drawback = Some(drawback);
        false
    }

    /// Handles a failure before anything has played. Returns whether another rendition is tried.
    pub(super) fn try_other_start_after(&mut self, cx: &mut ClientContext, fault: &Fault) -> bool {
        match fault.kind {
            _ if self.drawback.is_some() => false,
            FaultKind::Protected => self.try_other_start(cx, Drawback::Undecryptable),
            _ => self.is_comparing && self.try_other_start(cx, Drawback::Failed),
        }
    }

    /// Records the drawback of the rendition that was to start, and returns whether another one is
    /// tried instead. That ends, because the recorded drawbacks only grow.
    fn try_other_start(&mut self, cx: &mut ClientContext, drawback: Drawback) -> bool {
        if drawback != Drawback::None {
            self.sets.add_drawback(&self.queue.rendition, drawback);
            let choice = self
                .sets
                .first_choice(self.set, self.is_adaptive, &cx.options);
            if !choice.is(self.rendition()) {
                log_decision!(
                    cx.log,
                    "Trying {choice} instead of {}: {drawback:?}",
                    self.rendition()
                );
                self.queue = FragmentQueue::new(
                    choice,
                    self.reference(),
                    self.queue.plan.clone(),
                    self.origin,
                    cx.clock.now,
                );
                self.progress.failover = None;
                self.is_comparing = true;
                return true;
            }
        }
        // The video may begin later in all renditions, so adaptation can use them all.
        self.sets.tolerate(self.set, drawback);
        self.is_comparing = false;
        false
    }
}
