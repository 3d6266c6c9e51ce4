// SPDX-License-Identifier: MPL-2.0

//! How a track changes rendition with no gap and no repeat. A fragment of the new rendition is
//! fetched first, and the old one plays on up to the first keyframe in it.

use std::task::Poll;
use std::time::Duration;

use super::{ContentTrack, PlayableFragment, make_playable};
use crate::format::hds::client::Millis;
use crate::format::hds::client::bootstrap::{FragmentCursor, FragmentInfo};
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::fetch::{AvKind, FragmentQueue, QueueOutput};
use crate::format::hds::client::manifest::Rendition;
use crate::format::hds::client::playback::resume_filter::ResumeFilter;
use crate::format::hds::client::playback::retime::{Retimer, leading_kind};

/// How long a rendition that has failed is not switched to.
const FAILED_RENDITION_DELAY: Duration = Duration::from_secs(60);

pub(super) struct PendingSwitch {
    queue: FragmentQueue,
    retimer: Retimer,
    entry: Option<SwitchPoint>,
}

/// The keyframe at which the new rendition takes over.
struct SwitchPoint {
    playable: Box<PlayableFragment>,
    kind: AvKind,
    keyframe: Millis,
}

impl PendingSwitch {
    /// Returns the position up to which the old rendition is needed, once that is known.
    pub fn keyframe(&self) -> Option<Millis> {
        self.entry.as_ref().map(|entry| entry.keyframe)
    }
}

impl ContentTrack {
    /// Starts a switch if the bandwidth calls for one. Decides once per fragment, and only when the
    /// fragment is listed: at the live edge, the other rendition would not have it any sooner.
    pub(super) fn consider_switch(&mut self, cx: &mut ClientContext) {
        if !self.is_adaptive || self.progress.switch.is_some() || self.queue.plan.is_reverse {
            return;
        }
        let Some(next) = self
            .next_listed()
            .filter(|next| self.progress.considered != Some(next.position))
        else {
            return;
        };
        self.progress.considered = Some(next.position);
        self.failed_renditions
            .retain(|&(_, until)| cx.clock.now < until);
        let mut ladder = self.sets.ladder(self.set);
        let has_failed = |rendition: &Rendition| {
            self.failed_renditions
                .iter()
                .any(|(failed_renditions, _)| failed_renditions.is(rendition))
        };
        ladder
            .0
            .retain(|rendition| !has_failed(rendition) || rendition.is(self.rendition()));
        if !ladder.0.is_empty()
            && let Some(rendition) =
                self.meter
                    .choose_rendition(&ladder, self.rendition(), self.progress.ready.len())
        {
            log_decision!(
                cx.log,
                "Preparing a switch to {rendition}: {:?}",
                self.meter
            );
            let plan = self.queue.plan.clone();
            let cursor = FragmentCursor::From(next.position);
            let queue = FragmentQueue::new(
                rendition.clone(),
                self.reference(),
                plan,
                cursor,
                cx.clock.now,
            );
            self.progress.switch = Some(PendingSwitch {
                queue,
                retimer: self.retimer.sibling(),
                entry: None,
            });
        }
    }

    /// Advances a pending switch. Returns `Ready(true)` if the track's state has changed, and
    /// `Ready(false)` if the old rendition must deliver the next fragment.
    pub(super) fn poll_switch(&mut self, cx: &mut ClientContext) -> Poll<bool> {
        let Some(mut switch) = self.progress.switch.take() else {
            return Poll::Ready(false);
        };
        if switch.entry.is_none() {
            match switch
                .queue
                .advance(cx)
                .map(|()| switch.queue.poll_fragment(cx))
            {
                Ok(Poll::Pending) if switch.queue.is_starved() => {}
                Ok(Poll::Pending) => {
                    self.progress.switch = Some(switch);
                    return Poll::Pending;
                }
                Ok(Poll::Ready(QueueOutput::Fetched(fetched)))
                    if Some(self.drawback_of(&fetched)) > self.drawback =>
                {
                    let drawback = self.drawback_of(&fetched);
                    log_decision!(
                        cx.log,
                        "Not switching to {}: {drawback:?}",
                        switch.queue.rendition
                    );
                    self.sets.add_drawback(&switch.queue.rendition, drawback);
                    // Another rendition may do instead.
                    self.progress.considered = None;
                    return Poll::Ready(true);
                }
                Ok(Poll::Ready(QueueOutput::Fetched(fetched))) => {
                    self.meter.record(fetched.size, fetched.took);
                    let playable = make_playable(
                        &switch.queue,
                        &mut switch.retimer,
                        &fetched,
                        fetched.fragment.shift(),
                    );
                    let kind = leading_kind(&playable.tags);
                    let last = self.progress.last_frames[kind];
                    let keyframe = playable
                        .tags
                        .iter()
                        .find(|tag| tag.is_keyframe_of(kind) && Some(tag.position) > last);
                    switch.entry = keyframe
                        .map(|tag| tag.position)
                        .map(|keyframe| SwitchPoint {
                            playable,
                            kind,
                            keyframe,
                        });
                }
                Ok(Poll::Ready(QueueOutput::End)) => {}
                Ok(Poll::Ready(QueueOutput::Missing(..))) | Err(_) => {
                    log_decision!(cx.log, "The switch to {} failed", switch.queue.rendition);
                    let until = cx.clock.now + FAILED_RENDITION_DELAY;
                    self.failed_renditions
                        .push((switch.queue.rendition.clone(), until));
                }
            }
        }
        let Some(entry) = switch.entry.take() else {
            return Poll::Ready(false);
        };
        if !self.has_reached(&entry) {
            self.progress.switch = Some(PendingSwitch {
                entry: Some(entry),
                ..switch
            });
            return Poll::Ready(false);
        }
        log_decision!(
            cx.log,
            "Switching to {} at {}",
            switch.queue.rendition,
            entry.keyframe
        );
        self.queue = switch.queue;
        self.retimer = switch.retimer;
        self.progress.filter = ResumeFilter {
            through: self.progress.last_frames,
            needs_keyframe: true,
        };
        self.progress.filter.through[entry.kind] = Some(entry.keyframe - Millis(1));
        self.progress.starved = None;
        self.deliver(cx, entry.playable);
        Poll::Ready(true)
    }

    fn next_listed(&self) -> Option<FragmentInfo> {
        self.listing()?
            .table
            .after(self.progress.last_fragment.as_ref()?)
    }

    /// Returns whether the old rendition has output all its frames before the new one's keyframe.
    fn has_reached(&self, entry: &SwitchPoint) -> bool {
        let interval = self.progress.frame_intervals[entry.kind];
        let is_next_frame = self.progress.last_frames[entry.kind]
            .is_none_or(|last| last + interval * 3 / 2 >= entry.keyframe);
        let is_passed = self
            .progress
            .last_fragment
            .is_none_or(|last| last.end() >= entry.keyframe);
        let has_ended = self.next_listed().is_none()
            && !self
                .listing()
                .is_some_and(|listing| listing.table.is_live());
        is_next_frame || is_passed || has_ended
    }
}
