// SPDX-License-Identifier: MPL-2.0

//! What a track does when its feed fails: try the backup sets (F4M 3.0, section 9), and then
//! leave a hole or give up.

use std::collections::VecDeque;
use std::mem;
use std::ops::RangeInclusive;
use std::task::Poll;
use std::time::Duration;

use super::{Item, Track};
use crate::format::f4m::address::redacted;
use crate::format::hds::client::catalog::Rendition;
use crate::format::hds::client::context::Context;
use crate::format::hds::client::cursor::Cursor;
use crate::format::hds::client::feed::Feed;
use crate::format::hds::client::gate::Gate;
use crate::format::hds::client::placer::Placer;
use crate::format::hds::client::source::Listing;
use crate::format::hds::client::timetable::Fragment;
use crate::format::hds::client::{Fault, FaultKind, Millis};

/// How many other renditions of its own set an adaptive track tries after the backups.
const MAX_SIBLINGS: usize = 2;

#[derive(Debug, Clone, Copy)]
pub(super) enum Trouble {
    /// The rendition cannot be opened.
    Unusable,
    Missing(Fragment),
    /// A live rendition has stopped growing.
    Stalled,
}

/// A tour of other renditions, which ends when one of them delivers.
pub(super) struct Failover {
    trouble: Trouble,
    fault: Fault,
    /// Those still to be tried, each with its set.
    candidates: VecDeque<(usize, Rendition)>,
    /// What to return to if none delivers.
    home: Supply,
}

/// The parts of a track that change with its rendition.
struct Supply {
    set: usize,
    feed: Feed,
    placer: Placer,
    gate: Gate,
}

/// Fragments that were left out, one after the other.
pub(super) struct Hole {
    numbers: RangeInclusive<u64>,
    /// That of the first.
    fault: Fault,
    since: Duration,
}

impl Track {
    pub(super) fn fail(&mut self, cx: &mut Context, trouble: Trouble, fault: Fault) {
        if fault.kind == FaultKind::Protected {
            return self.finish(cx, Item::Failed(fault));
        }
        self.run.switch = None;
        let mut failover = match self.run.failover.take() {
            Some(failover) => failover,
            None => {
                let mut candidates = self.candidates(trouble);
                let Some(first) = candidates.pop_front() else {
                    return self.give_up(cx, trouble, fault);
                };
                let supply = self.stand_in(cx, first, trouble, &self.feed);
                self.run.failover = Some(Failover {
                    trouble,
                    fault,
                    candidates,
                    home: self.exchange(supply),
                });
                return;
            }
        };
        match failover.candidates.pop_front() {
            Some(next) => {
                self.exchange(self.stand_in(cx, next, failover.trouble, &failover.home.feed));
                self.run.failover = Some(failover);
            }
            None => {
                self.exchange(failover.home);
                self.give_up(cx, failover.trouble, failover.fault);
            }
        }
    }

    fn candidates(&self, trouble: Trouble) -> VecDeque<(usize, Rendition)> {
        let (sets, own) = (&self.sets.0, self.rendition());
        let others = (self.set + 1..sets.len()).chain(0..self.set);
        let mut candidates: VecDeque<_> = others
            .map(|set| (set, sets[set].nearest(own.bitrate()).clone()))
            .collect();
        if self.is_adaptive && !matches!(trouble, Trouble::Stalled) {
            let mut siblings: Vec<_> = sets[self.set].0.iter().filter(|r| !r.is(own)).collect();
            siblings.sort_by_key(|sibling| sibling.bitrate().abs_diff(own.bitrate()));
            let nearest = siblings.into_iter().take(MAX_SIBLINGS);
            candidates.extend(nearest.map(|sibling| (self.set, sibling.clone())));
        }
        candidates
    }

    /// Opens a rendition where `failed` left off.
    fn stand_in(
        &self,
        cx: &Context,
        (set, rendition): (usize, Rendition),
        trouble: Trouble,
        failed: &Feed,
    ) -> Supply {
        let (run, course) = (&self.run, failed.course.clone());
        let cursor = match (trouble, run.last_fragment) {
            (Trouble::Missing(fragment), _) => Cursor::At(fragment.position),
            (_, Some(last)) if course.is_reverse => Cursor::At(last.position - Millis(1)),
            (_, Some(last)) => Cursor::At(last.end()),
            (_, None) => self.origin,
        };
        let mut gate = Gate::default();
        if !course.is_reverse {
            // A backup with the same bitrate is taken to be the same encoding.
            let is_other_encoding = rendition.bitrate() != failed.rendition.bitrate();
            let has_started = run.last_frames.0.iter().any(Option::is_some);
            gate.through.0 =
                [0, 1].map(|kind| run.last_frames.0[kind].max(run.gate.through.0[kind]));
            gate.needs_keyframe = run.gate.needs_keyframe || is_other_encoding && has_started;
        }
        Supply {
            set,
            feed: Feed::new(rendition, self.precedent(), course, cursor, cx.clock.now),
            placer: self.placer.sibling(),
            gate,
        }
    }

    /// Returns what was in use.
    fn exchange(&mut self, new: Supply) -> Supply {
        Supply {
            set: mem::replace(&mut self.set, new.set),
            feed: mem::replace(&mut self.feed, new.feed),
            placer: mem::replace(&mut self.placer, new.placer),
            gate: mem::replace(&mut self.run.gate, new.gate),
        }
    }

    /// Called when no other rendition can help.
    fn give_up(&mut self, cx: &mut Context, trouble: Trouble, fault: Fault) {
        let now = cx.clock.now;
        // A bootstrap may grow for ever while no fragment comes, as when a token has expired.
        let waited = self.run.hole.as_ref().map(|hole| now - hole.since);
        let overdue =
            waited.filter(|&waited| self.timeout(cx).is_some_and(|limit| waited >= limit));
        match (trouble, overdue) {
            (Trouble::Stalled, _) => {}
            (Trouble::Missing(_), Some(waited)) => {
                let fault = fault.context(self.nothing_new(waited));
                self.finish(cx, Item::Failed(fault));
            }
            (Trouble::Missing(fragment), None)
                if cx.options.skip_missing || self.feed.source.was_live() =>
            {
                self.leave_out(fragment.number..=fragment.number, fault, now);
                self.run.last_fragment = Some(fragment);
            }
            _ => self.finish(cx, Item::Failed(fault)),
        }
    }

    /// How long a presentation that is live may give nothing.
    fn timeout(&self, cx: &Context) -> Option<Duration> {
        let listing = self.listing().filter(|listing| listing.table.is_live())?;
        Some(cx.options.live_timeout?.max(4 * listing.pace()))
    }

    fn nothing_new(&self, waited: Duration) -> String {
        format!(
            "The live presentation {} has had no new fragment for {} s",
            redacted(&self.rendition().document.url),
            waited.as_secs()
        )
    }

    /// Called while the feed has nothing to give. Ready if something was done about it.
    pub(super) fn watch_starvation(&mut self, cx: &mut Context) -> Poll<()> {
        if !self.feed.is_starved() {
            return Poll::Pending;
        }
        let (now, pace) = (
            cx.clock.now,
            self.listing().map_or(Duration::ZERO, Listing::pace),
        );
        let (since, tried) = *self.run.starved.get_or_insert((now, now));
        let refresh_fault = self.feed.source.refresh_fault.as_ref();
        let fault = || {
            let text = self.nothing_new(now - since);
            refresh_fault.map_or(Fault::new(FaultKind::Network, &text), |cause| {
                cause.clone().context(&text)
            })
        };

        if let Some(timeout) = self.timeout(cx)
            && cx.clock.has_reached(since + timeout)
        {
            self.finish(cx, Item::Failed(fault()));
            return Poll::Ready(());
        }
        let patience = if refresh_fault.is_some() {
            pace / 2
        } else {
            2 * pace
        };
        if self.sets.0.len() > 1 && cx.clock.has_reached(tried + patience) {
            let fault = fault();
            self.run.starved = Some((since, now));
            self.fail(cx, Trouble::Stalled, fault);
            return Poll::Ready(());
        }
        Poll::Pending
    }

    /// Notices fragments that the server dropped, or that left its window before their turn.
    pub(super) fn note_gap_before(&mut self, fragment: &Fragment, now: Duration) {
        if let Some(last) = self.run.last_fragment
            && fragment.number > last.number + 1
            && fragment.position > last.end() + last.duration / 2
        {
            let fault = Fault::new(FaultKind::NotFound, "the bootstrap does not list them");
            self.leave_out(last.number + 1..=fragment.number - 1, fault, now);
        }
    }

    fn leave_out(&mut self, numbers: RangeInclusive<u64>, fault: Fault, now: Duration) {
        let hole = self.run.hole.get_or_insert(Hole {
            numbers: numbers.clone(),
            fault,
            since: now,
        });
        hole.numbers = *hole.numbers.start()..=*numbers.end();
        self.run.is_discont = true;
    }

    pub(super) fn report_hole(&mut self, cx: &mut Context) {
        if let Some(Hole { numbers, fault, .. }) = self.run.hole.take() {
            cx.warn(fault.context(match numbers.into_inner() {
                (first, last) if first == last => format!("Fragment {first} is missing"),
                (first, last) => format!("Fragments {first} to {last} are missing"),
            }));
        }
    }
}
