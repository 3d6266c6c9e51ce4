// SPDX-License-Identifier: MPL-2.0

//! What a track does when its rendition fails: it tries the backup sets (F4M 3.0, section 9), and
//! then skips the fragment or fails.

use std::collections::VecDeque;
use std::mem;
use std::ops::RangeInclusive;
use std::task::Poll;
use std::time::Duration;

use super::{ContentOutput, ContentTrack, PlayableFragment};
use crate::format::f4m::urls::redacted;
use crate::format::hds::client::bootstrap::{FragmentCursor, FragmentInfo};
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::fetch::FragmentQueue;
use crate::format::hds::client::manifest::{Rendition, RenditionListing};
use crate::format::hds::client::playback::resume_filter::ResumeFilter;
use crate::format::hds::client::playback::retime::Retimer;
use crate::format::hds::client::{Fault, FaultKind, Millis, WarningKind};

/// How many other renditions of its own set an adaptive track tries after the backups.
const MAX_SIBLINGS: usize = 2;

#[derive(Debug, Clone, Copy)]
pub(super) enum FailoverReason {
    /// The rendition cannot be opened.
    Unusable,
    Missing(FragmentInfo),
    /// A live rendition has stopped growing.
    Stalled,
}

/// Tries other renditions in turn, until one of them delivers a fragment.
pub(super) struct Failover {
    reason: FailoverReason,
    fault: Fault,
    /// The renditions still to be tried, each with the index of its set.
    candidates: VecDeque<(usize, Rendition)>,
    /// The rendition that failed, which is restored if no other delivers.
    original: RenditionState,
}

/// The parts of a track that change with its rendition.
struct RenditionState {
    set: usize,
    queue: FragmentQueue,
    retimer: Retimer,
    filter: ResumeFilter,
}

/// Consecutive fragments that were skipped.
pub(super) struct MissingFragments {
    numbers: RangeInclusive<u64>,
    position: Millis,
    /// Why the first of them failed.
    fault: Fault,
    since: Duration,
}

impl ContentTrack {
    pub(super) fn fail(&mut self, cx: &mut ClientContext, reason: FailoverReason, fault: Fault) {
        if self.try_other_start_after(cx, &fault) {
            return;
        }
        if fault.kind == FaultKind::Protected {
            return self.finish(cx, ContentOutput::Failed(fault));
        }
        self.progress.switch = None;
        let mut failover = match self.progress.failover.take() {
            Some(failover) => failover,
            None => {
                let mut candidates = self.candidates(reason);
                let Some(first) = candidates.pop_front() else {
                    return self.give_up(cx, reason, fault);
                };
                let state = self.open_fallback(cx, first, reason, &self.queue);
                self.progress.failover = Some(Failover {
                    reason,
                    fault,
                    candidates,
                    original: self.replace_rendition(state),
                });
                return;
            }
        };
        match failover.candidates.pop_front() {
            Some(next) => {
                self.replace_rendition(self.open_fallback(
                    cx,
                    next,
                    failover.reason,
                    &failover.original.queue,
                ));
                self.progress.failover = Some(failover);
            }
            None => {
                log_decision!(cx.log, "No other rendition delivers");
                self.replace_rendition(failover.original);
                self.give_up(cx, failover.reason, failover.fault);
            }
        }
    }

    pub(super) fn is_failing_over_to_other_bitrate(&self) -> bool {
        let failover = self.progress.failover.as_ref();
        failover.is_some_and(|failover| {
            failover.original.queue.rendition.bitrate != self.rendition().bitrate
        })
    }

    fn candidates(&self, reason: FailoverReason) -> VecDeque<(usize, Rendition)> {
        let own = self.rendition();
        let others = (self.set + 1..self.sets.count()).chain(0..self.set);
        let mut candidates: VecDeque<_> = others
            .map(|set| (set, self.sets.ladder(set).nearest(own.bitrate).clone()))
            .collect();
        if self.is_adaptive && !matches!(reason, FailoverReason::Stalled) {
            let ladder = self.sets.ladder(self.set);
            let mut siblings: Vec<_> = ladder.0.iter().filter(|r| !r.is(own)).collect();
            siblings.sort_by_key(|sibling| sibling.bitrate.abs_diff(own.bitrate));
            let nearest = siblings.into_iter().take(MAX_SIBLINGS);
            candidates.extend(nearest.map(|sibling| (self.set, sibling.clone())));
        }
        candidates
    }

    /// Opens a rendition where `failed` left off.
    fn open_fallback(
        &self,
        cx: &mut ClientContext,
        (set, rendition): (usize, Rendition),
        reason: FailoverReason,
        failed: &FragmentQueue,
    ) -> RenditionState {
        log_decision!(cx.log, "Failing over to {rendition}: {reason:?}");
        let progress = &self.progress;
        let plan = failed.plan.clone();
        let cursor = match (reason, progress.last_fragment) {
            (FailoverReason::Missing(fragment), _) => FragmentCursor::At(fragment.position),
            (_, Some(last)) if plan.is_reverse => FragmentCursor::At(last.position - Millis(1)),
            (_, Some(last)) => FragmentCursor::At(last.end()),
            (_, None) => self.origin,
        };
        let mut filter = ResumeFilter::default();
        if !plan.is_reverse {
            // A backup with the same bitrate is taken to be the same encoding.
            let is_other_encoding = rendition.bitrate != failed.rendition.bitrate;
            let has_started = progress.last_frames.0.iter().any(Option::is_some);
            filter.through.0 = [0, 1]
                .map(|kind| progress.last_frames.0[kind].max(progress.filter.through.0[kind]));
            filter.needs_keyframe =
                progress.filter.needs_keyframe || is_other_encoding && has_started;
        }
        RenditionState {
            set,
            queue: FragmentQueue::new(rendition, self.reference(), plan, cursor, cx.clock.now),
            retimer: self.retimer.sibling(),
            filter,
        }
    }

    /// Makes `new` the current rendition, and returns the previous one.
    fn replace_rendition(&mut self, new: RenditionState) -> RenditionState {
        RenditionState {
            set: mem::replace(&mut self.set, new.set),
            queue: mem::replace(&mut self.queue, new.queue),
            retimer: mem::replace(&mut self.retimer, new.retimer),
            filter: mem::replace(&mut self.progress.filter, new.filter),
        }
    }

    /// Skips the fragment or ends with an error, once no other rendition can help.
    fn give_up(&mut self, cx: &mut ClientContext, reason: FailoverReason, fault: Fault) {
        let now = cx.clock.now;
        // A bootstrap may grow for ever while no fragment comes, as when a token has expired.
        let waited = self.progress.hole.as_ref().map(|hole| now - hole.since);
        let overdue =
            waited.filter(|&waited| self.timeout(cx).is_some_and(|limit| waited >= limit));
        match (reason, overdue) {
            (FailoverReason::Stalled, _) => {}
            (FailoverReason::Missing(_), Some(waited)) => {
                let fault = fault.context(self.stall_text(waited));
                self.finish(cx, ContentOutput::Failed(fault));
            }
            (FailoverReason::Missing(fragment), None)
                if cx.options.skip_missing
                    || self.rendition().has_script_type()
                    || self.queue.refresher.was_live() =>
            {
                self.record_missing(
                    fragment.number..=fragment.number,
                    fragment.position,
                    fault,
                    now,
                );
                self.progress.last_fragment = Some(fragment);
            }
            _ => self.finish(cx, ContentOutput::Failed(fault)),
        }
    }

    /// Returns how long a live presentation may go without a new fragment.
    fn timeout(&self, cx: &ClientContext) -> Option<Duration> {
        // Captions and data may pause for any time.
        if self.rendition().has_script_type() {
            return None;
        }
        let listing = self.listing().filter(|listing| listing.table.is_live())?;
        Some(
            cx.options
                .live_timeout?
                .max(4 * listing.fragment_interval()),
        )
    }

    fn stall_text(&self, waited: Duration) -> String {
        format!(
            "The live presentation {} has had no new fragment for {} s",
            redacted(&self.rendition().document.url),
            waited.as_secs()
        )
    }

    /// Fails over or times out while the queue is dry at the live edge. Returns `Ready` if it did.
    pub(super) fn check_live_timeout(&mut self, cx: &mut ClientContext) -> Poll<()> {
        if !self.queue.is_starved() {
            return Poll::Pending;
        }
        let now = cx.clock.now;
        let fragment_interval = self
            .listing()
            .map_or(Duration::ZERO, RenditionListing::fragment_interval);
        let (since, tried) = *self.progress.starved.get_or_insert((now, now));
        let refresh_fault = self.queue.refresher.refresh_fault.as_ref();
        let fault = || {
            let text = self.stall_text(now - since);
            refresh_fault.map_or(Fault::new(FaultKind::Network, &text), |cause| {
                cause.clone().context(&text)
            })
        };

        if let Some(timeout) = self.timeout(cx)
            && cx.clock.has_reached(since + timeout)
        {
            self.finish(cx, ContentOutput::Failed(fault()));
            return Poll::Ready(());
        }
        let wait_limit = if refresh_fault.is_some() {
            fragment_interval / 2
        } else {
            2 * fragment_interval
        };
        if self.sets.count() > 1 && cx.clock.has_reached(tried + wait_limit) {
            let fault = fault();
            self.progress.starved = Some((since, now));
            self.fail(cx, FailoverReason::Stalled, fault);
            return Poll::Ready(());
        }
        Poll::Pending
    }

    /// Returns whether the track has waited at the live edge for twice the usual time.
    pub fn is_overdue(&self, cx: &mut ClientContext) -> bool {
        let waiting = self.progress.starved.zip(self.listing());
        waiting.is_some_and(|((since, _), listing)| {
            cx.clock
                .has_reached(since + 2 * listing.fragment_interval())
        })
    }

    /// Notices fragments that the server dropped or replaced by a repeat, or that left the live
    /// window before their turn.
    pub(super) fn note_gap_before(&mut self, playable: &PlayableFragment, now: Duration) {
        let fragment = &playable.fragment;
        if let Some(repeated) = self.progress.repeated.take()
            && let Some(last) = self.progress.last_frames.0.into_iter().flatten().max()
            && let Some(next) = playable.tags.iter().find(|tag| tag.raw.role.is_frame())
            && next.position > last + repeated.duration / 2
        {
            let fault = Fault::new(
                FaultKind::Damaged,
                "the server sent the one before in its place",
            );
            self.record_missing(repeated.number..=repeated.number, last, fault, now);
        }
        if let Some(last) = self.progress.last_fragment
            && fragment.number > last.number + 1
            && fragment.position > last.end() + last.duration / 2
        {
            let fault = Fault::new(FaultKind::NotFound, "the bootstrap does not list them");
            self.record_missing(
                last.number + 1..=fragment.number - 1,
                last.end(),
                fault,
                now,
            );
        }
    }

    fn record_missing(
        &mut self,
        numbers: RangeInclusive<u64>,
        position: Millis,
        fault: Fault,
        now: Duration,
    ) {
        let hole = self.progress.hole.get_or_insert(MissingFragments {
            numbers: numbers.clone(),
            position,
            fault,
            since: now,
        });
        hole.numbers = *hole.numbers.start()..=*numbers.end();
        self.progress.is_discont = true;
    }

    pub(super) fn report_hole(&mut self, cx: &mut ClientContext) {
        if let Some(hole) = self.progress.hole.take() {
            let text = match hole.numbers.into_inner() {
                (first, last) if first == last => format!("Fragment {first} is missing"),
                (first, last) => format!("Fragments {first} to {last} are missing"),
            };
            cx.warn(
                WarningKind::FragmentsMissing,
                Some(hole.position),
                hole.fault.context(text),
            );
        }
    }
}
