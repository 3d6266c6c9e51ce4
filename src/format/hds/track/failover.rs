// SPDX-License-Identifier: MPL-2.0

//! What a track does when its feed fails: try the backup sets (F4M 3.0, section 9), and then
//! leave a hole or give up.

use std::ops::RangeInclusive;
use std::task::Poll;
use std::time::Duration;

use super::{Item, Track};
use crate::format::f4m::address::redacted;
use crate::format::hds::context::Context;
use crate::format::hds::cursor::Cursor;
use crate::format::hds::feed::Feed;
use crate::format::hds::gate::Gate;
use crate::format::hds::placer::Placer;
use crate::format::hds::source::Listing;
use crate::format::hds::timetable::Fragment;
use crate::format::hds::{Fault, FaultKind, Millis};

#[derive(Debug, Clone, Copy)]
pub(super) enum Trouble {
    /// The rendition cannot be opened.
    Unusable,
    Missing(Fragment),
    /// A live rendition has stopped growing.
    Stalled,
}

/// A tour of the other sets, which ends when one of them delivers.
pub(super) struct Failover {
    trouble: Trouble,
    fault: Fault,
    /// What to return to if none does.
    home: (usize, Feed, Placer, Gate),
}

/// Fragments that were left out, one after the other.
pub(super) struct Hole {
    numbers: RangeInclusive<u64>,
    /// That of the first.
    fault: Fault,
}

impl Track {
    pub(super) fn fail(&mut self, cx: &mut Context, trouble: Trouble, fault: Fault) {
        if fault.kind == FaultKind::Protected {
            return self.finish(cx, Item::Failed(fault));
        }
        self.run.switch = None;
        let next = (self.set + 1) % self.sets.0.len();
        let home = self
            .run
            .failover
            .as_ref()
            .map_or(self.set, |failover| failover.home.0);
        if next != home {
            return self.try_set(cx, next, trouble, fault);
        }
        let (trouble, fault) = match self.run.failover.take() {
            Some(failover) => {
                (self.set, self.feed, self.placer, self.run.gate) = failover.home;
                (failover.trouble, failover.fault)
            }
            None => (trouble, fault),
        };
        match trouble {
            Trouble::Stalled => {}
            Trouble::Missing(fragment)
                if cx.options.skip_missing || self.feed.source.was_live() =>
            {
                self.leave_out(fragment.number..=fragment.number, fault);
                self.run.last_fragment = Some(fragment);
            }
            _ => self.finish(cx, Item::Failed(fault)),
        }
    }

    fn try_set(&mut self, cx: &Context, set: usize, trouble: Trouble, fault: Fault) {
        let first = self.run.failover.as_ref();
        let (course, failed) = (
            self.feed.course.clone(),
            first.map_or(&self.feed, |first| &first.home.1),
        );
        let cursor = match (
            first.map_or(trouble, |first| first.trouble),
            self.run.last_fragment,
        ) {
            (Trouble::Missing(fragment), _) => Cursor::At(fragment.position),
            (_, Some(last)) if course.is_reverse => Cursor::At(last.position - Millis(1)),
            (_, Some(last)) => Cursor::At(last.end()),
            (_, None) => self.origin,
        };
        let rendition = self.sets.0[set].nearest(failed.rendition.bitrate()).clone();
        let mut gate = Gate::default();
        if !course.is_reverse {
            // A backup with the same bitrate is taken to be the same encoding.
            let is_other_encoding = rendition.bitrate() != failed.rendition.bitrate();
            let has_started = self.run.last_frames.0.iter().any(Option::is_some);
            gate.through.0 =
                [0, 1].map(|kind| self.run.last_frames.0[kind].max(self.run.gate.through.0[kind]));
            gate.needs_keyframe = self.run.gate.needs_keyframe || is_other_encoding && has_started;
        }
        let feed = Feed::new(rendition, self.precedent(), course, cursor, cx.clock.now);
        let placer = self.placer.sibling();
        let home = (
            std::mem::replace(&mut self.set, set),
            std::mem::replace(&mut self.feed, feed),
            std::mem::replace(&mut self.placer, placer),
            std::mem::replace(&mut self.run.gate, gate),
        );
        self.run.failover.get_or_insert(Failover {
            trouble,
            fault,
            home,
        });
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
        let (since, tried) = self.run.starved.get_or_insert((now, now));
        let refresh_fault = self.feed.source.refresh_fault.as_ref();
        let fault = |waited: Duration| {
            let place = redacted(&self.feed.rendition.document.url);
            let text = format!(
                "The live presentation {place} has had no new fragment for {} s",
                waited.as_secs()
            );
            refresh_fault.map_or(Fault::new(FaultKind::Network, &text), |cause| {
                cause.clone().context(&text)
            })
        };

        if let Some(timeout) = cx.options.live_timeout
            && cx.clock.has_reached(*since + timeout.max(4 * pace))
        {
            let fault = fault(now - *since);
            self.finish(cx, Item::Failed(fault));
            return Poll::Ready(());
        }
        let patience = if refresh_fault.is_some() {
            pace / 2
        } else {
            2 * pace
        };
        if self.sets.0.len() > 1 && cx.clock.has_reached(*tried + patience) {
            *tried = now;
            let fault = fault(now - *since);
            self.fail(cx, Trouble::Stalled, fault);
            return Poll::Ready(());
        }
        Poll::Pending
    }

    /// Notices fragments that the server dropped, or that left its window before their turn.
    pub(super) fn note_gap_before(&mut self, fragment: &Fragment) {
        if let Some(last) = self.run.last_fragment
            && fragment.number > last.number + 1
            && fragment.position > last.end() + last.duration / 2
        {
            let fault = Fault::new(FaultKind::NotFound, "the bootstrap does not list them");
            self.leave_out(last.number + 1..=fragment.number - 1, fault);
        }
    }

    fn leave_out(&mut self, numbers: RangeInclusive<u64>, fault: Fault) {
        let hole = self.run.hole.get_or_insert(Hole {
            numbers: numbers.clone(),
            fault,
        });
        hole.numbers = *hole.numbers.start()..=*numbers.end();
        self.run.is_discont = true;
    }

    pub(super) fn report_hole(&mut self, cx: &mut Context) {
        if let Some(Hole { numbers, fault }) = self.run.hole.take() {
            cx.warn(fault.context(match numbers.into_inner() {
                (first, last) if first == last => format!("Fragment {first} is missing"),
                (first, last) => format!("Fragments {first} to {last} are missing"),
            }));
        }
    }
}
