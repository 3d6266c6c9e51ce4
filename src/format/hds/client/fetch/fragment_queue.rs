// SPDX-License-Identifier: MPL-2.0

//! The fragments of one rendition, fetched several at a time and handed over in order.

use std::collections::VecDeque;
use std::ops::Range;
use std::task::{Poll, ready};
use std::time::Duration;

use url::Url;

use super::concurrency::ConcurrencyLimit;
use super::fragment_body::{FragmentBody, MAX_FRAGMENT_SIZE};
use super::requests::{FetchJob, FetchMode, JobHandle};
use crate::format::f4m::urls::redacted;
use crate::format::hds::client::bootstrap::{
    FragmentCursor, FragmentInfo, FragmentTimeline, MAX_MISSES, NextFragment,
};
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::manifest::{
    Rendition, RenditionListing, RenditionRefresher, TimelineReference,
};
use crate::format::hds::client::{Fault, FaultKind, Millis};

/// Audio and video are not cut at quite the same time, so a fragment that starts this soon after
/// the stop may still hold frames from before it.
const STOP_MARGIN: Millis = Millis(500);
/// How often a live fragment that is no longer the newest is requested before it counts as missing.
const LIVE_ATTEMPTS: u32 = 3;
/// Few, because the backup's live window moves on during the retries.
const LIVE_RETRIES_WITH_BACKUP: u32 = 2;
const MIN_PROBE_WAIT: Duration = Duration::from_secs(1);

/// Which part of the presentation to fetch, and in what way.
#[derive(Debug, Clone)]
pub(crate) struct FetchPlan {
    pub range: Range<Millis>,
    pub is_reverse: bool,
    /// If false, a fragment is fetched only when it is polled for.
    pub reads_ahead: bool,
    pub has_backup: bool,
}

#[derive(Debug)]
pub(crate) struct FetchedFragment {
    pub fragment: FragmentInfo,
    pub body: FragmentBody,
    pub url: Url,
    pub size: usize,
    pub took: Duration,
}

pub(crate) enum QueueOutput {
    Fetched(Box<FetchedFragment>),
    Missing(FragmentInfo, Fault),
    End,
}

enum FragmentState {
    Waiting {
        until: Duration,
    },
    Loading {
        handle: JobHandle,
        size_limit: usize,
    },
    Loaded(Box<FetchedFragment>),
}

struct QueuedFragment {
    fragment: FragmentInfo,
    /// The cursor that led here, and how many of its guesses had failed.
    origin: (FragmentCursor, u32),
    attempts: u32,
    state: FragmentState,
}

impl QueuedFragment {
    fn new(fragment: FragmentInfo, origin: (FragmentCursor, u32)) -> Self {
        Self {
            fragment,
            origin,
            attempts: 0,
            state: FragmentState::Waiting {
                until: Duration::ZERO,
            },
        }
    }

    fn failure_cause(
        &self,
        fault: &Fault,
        table: &FragmentTimeline,
        was_live: bool,
        stop: Millis,
    ) -> FailureCause {
        let fragment = &self.fragment;
        if let FragmentState::Loading { size_limit, .. } = self.state
            && size_limit < MAX_FRAGMENT_SIZE
            && fault.kind == FaultKind::TooLarge
        {
            return FailureCause::OverSizeLimit(size_limit);
        }
        let is_listed = table.lists(fragment);
        // If the previous guess existed, the bootstrap's times are reliable and this one must
        // exist.
        let follows_good_guess = matches!(self.origin.0, FragmentCursor::After(previous) if previous.is_guess)
            && fragment.end() < table.span().end.min(stop);
        let is_at_edge = table.is_live() && table.after(fragment).is_none();
        // The final bootstrap of a broadcast may also list a fragment before the server has it.
        let may_still_appear = is_at_edge || was_live && self.attempts + 1 < LIVE_ATTEMPTS;
        match (fragment.is_guess, is_listed) {
            _ if fault.kind == FaultKind::Protected => FailureCause::Lost,
            (true, false) => FailureCause::WrongGuess,
            _ if !fault.is_absence() => FailureCause::Lost,
            (true, true) if fragment.position >= stop => FailureCause::PastTheEnd,
            (true, true) if table.is_live() => FailureCause::WrongGuess,
            (true, true) if !follows_good_guess => FailureCause::PastTheEnd,
            (false, true) if may_still_appear => FailureCause::NotYetThere,
            _ => FailureCause::Lost,
        }
    }
}

/// Why a fragment could not be fetched.
#[derive(Debug)]
enum FailureCause {
    /// It was too large to be read ahead.
    OverSizeLimit(usize),
    PastTheEnd,
    WrongGuess,
    /// A live bootstrap may list a fragment before the server, or this cache, has it.
    NotYetThere,
    Lost,
}

pub(crate) struct FragmentQueue {
    /// The rendition as the top-level manifest lists it.
    pub rendition: Rendition,
    pub refresher: RenditionRefresher,
    pub plan: FetchPlan,
    cursor: FragmentCursor,
    misses: u32,
    /// When the fragment beyond the live edge is overdue.
    probe_at: Duration,
    fragments: VecDeque<QueuedFragment>,
    concurrency: ConcurrencyLimit,
}

impl FragmentQueue {
    pub fn new(
        rendition: Rendition,
        reference: TimelineReference,
        plan: FetchPlan,
        cursor: FragmentCursor,
        now: Duration,
    ) -> Self {
        Self {
            refresher: RenditionRefresher::new(rendition.clone(), reference, now),
            rendition,
            plan,
            cursor,
            misses: 0,
            probe_at: now,
            fragments: VecDeque::new(),
            concurrency: ConcurrencyLimit::new(),
        }
    }

    pub fn listing(&self) -> Option<&RenditionListing> {
        self.refresher.listing.as_ref()
    }

    pub fn restart(&mut self, plan: FetchPlan, cursor: FragmentCursor) {
        self.plan = plan;
        self.cursor = cursor;
        self.misses = 0;
        self.fragments.clear();
        if !matches!(cursor, FragmentCursor::Start { .. }) {
            self.concurrency.reset();
        }
    }

    /// Puts a fragment back in the queue, to be output again after `earlier`.
    pub fn rewind(&mut self, fetched: Box<FetchedFragment>, earlier: FragmentInfo) {
        let queued = QueuedFragment::new(fetched.fragment, (FragmentCursor::After(earlier), 0));
        self.fragments.push_front(QueuedFragment {
            state: FragmentState::Loaded(fetched),
            ..queued
        });
        self.fragments.push_front(QueuedFragment::new(
            earlier,
            (FragmentCursor::At(earlier.position), 0),
        ));
    }

    /// Returns whether the queue is at the live edge, with no download of a listed fragment
    /// running.
    /// Returns whether the queue is at the live edge, with no download of a listed fragment
    /// running.
    pub fn is_starved(&self) -> bool {
        self.cursor != FragmentCursor::Hold
            && self
                .listing()
                .is_some_and(|listing| listing.table.is_live())
            && self
                .fragments
                .front()
                .is_none_or(|queued| queued.fragment.is_guess || queued.attempts > 0)
    }

    pub fn advance(&mut self, cx: &mut ClientContext) -> Result<(), Fault> {
        self.refresher.advance(cx)?;
        if self.plan.reads_ahead {
            self.queue_fragments(cx);
            self.start_downloads(cx);
        }
        Ok(())
    }

    pub fn poll_fragment(&mut self, cx: &mut ClientContext) -> Poll<QueueOutput> {
        loop {
            self.queue_fragments(cx);
            self.start_downloads(cx);
            if self.fragments.is_empty() && self.cursor == FragmentCursor::End {
                return Poll::Ready(QueueOutput::End);
            }
            let Some(queued) = self.fragments.front_mut() else {
                return Poll::Pending;
            };
            let fragment = queued.fragment;
            let result = match &queued.state {
                FragmentState::Waiting { .. } => return Poll::Pending,
                FragmentState::Loading { handle, .. } => {
                    let listing = self.refresher.listing.as_ref();
                    let length = listing
                        .map_or(fragment.duration, |listing| listing.table.length(&fragment));
                    let movie = listing.and_then(|listing| listing.movie.as_ref());
                    ready!(cx.poll_result(handle, |download| {
                        let data = &download.response.body;
                        let url = download.requested.clone();
                        let size = data.len();
                        let took = download.took;
                        Ok(Box::new(FetchedFragment {
                            fragment,
                            body: FragmentBody::parse(data, length, movie)?,
                            url,
                            size,
                            took,
                        }))
                    }))
                }
                FragmentState::Loaded(_) => {
                    match self.fragments.pop_front().map(|queued| queued.state) {
                        Some(FragmentState::Loaded(fetched)) => {
                            return Poll::Ready(QueueOutput::Fetched(fetched));
                        }
                        _ => continue,
                    }
                }
            };
            match result {
                Ok(fetched) => {
                    self.note_success(cx, &fetched);
                    self.fragments.pop_front();
                    return Poll::Ready(QueueOutput::Fetched(fetched));
                }
                Err(fault) => {
                    if let Some(fault) = self.note_failure(cx, fault) {
                        return Poll::Ready(QueueOutput::Missing(fragment, fault));
                    }
                }
            }
        }
    }

    fn queue_fragments(&mut self, cx: &mut ClientContext) {
        let Some(listing) = &self.refresher.listing else {
            return;
        };
        let max = if self.plan.reads_ahead {
            cx.options.max_connections.max(1)
        } else {
            1
        };
        // What follows a guess depends on how it turns out.
        while self.fragments.len() < self.concurrency.fragments(max)
            && !self
                .fragments
                .back()
                .is_some_and(|queued| queued.fragment.is_guess)
        {
            let mut fragment = match self.cursor.next(listing, self.misses) {
                NextFragment::Fetch(fragment) => fragment,
                NextFragment::Edge(Some(guess))
                    if self.fragments.is_empty() && cx.clock.has_reached(self.probe_at) =>
                {
                    guess
                }
                NextFragment::Edge(_) => {
                    match self.cursor {
                        // A client that arrives before the first fragment starts with that one.
                        FragmentCursor::Start { .. } => {
                            self.cursor = FragmentCursor::At(Millis::MIN)
                        }
                        FragmentCursor::After(last) if last.end() >= self.plan.range.end => {
                            self.cursor = FragmentCursor::End
                        }
                        _ => {}
                    }
                    return;
                }
                NextFragment::End => return self.cursor = FragmentCursor::End,
            };
            let range = &self.plan.range;
            let is_beyond = match self.plan.is_reverse {
                true => fragment.end() <= range.start,
                false => fragment.position >= range.end + STOP_MARGIN,
            };
            if is_beyond {
                return self.cursor = FragmentCursor::End;
            }
            fragment.is_guess |= fragment.position >= range.end;
            if fragment.is_guess {
                log_decision!(
                    cx.log,
                    "Trying fragment {}, which may not exist",
                    fragment.number
                );
            }
            self.concurrency
                .expect(self.rendition.bitrate, fragment.duration);
            self.fragments
                .push_back(QueuedFragment::new(fragment, (self.cursor, self.misses)));
            self.cursor = if self.plan.is_reverse {
                FragmentCursor::Before(fragment)
            } else {
                FragmentCursor::After(fragment)
            };
            self.misses = 0;
        }
    }

    /// Starts the waiting downloads. The next fragment to play may have any size, and the others
    /// share `max_read_ahead`.
    fn start_downloads(&mut self, cx: &mut ClientContext) {
        let Some(listing) = &self.refresher.listing else {
            return;
        };
        let held = |queued: &QueuedFragment| match &queued.state {
            FragmentState::Waiting { .. } => 0,
            FragmentState::Loading { handle, size_limit } => {
                cx.requests.size(handle).unwrap_or(*size_limit)
            }
            FragmentState::Loaded(fetched) => fetched.size,
        };
        let mut room = cx
            .options
            .max_read_ahead
            .saturating_sub(self.fragments.iter().skip(1).map(held).sum());
        for (index, queued) in self.fragments.iter_mut().enumerate() {
            if !matches!(queued.state, FragmentState::Waiting { until } if cx.clock.has_reached(until))
            {
                continue;
            }
            let size_limit = if index == 0 {
                MAX_FRAGMENT_SIZE
            } else {
                self.concurrency.size_limit().min(MAX_FRAGMENT_SIZE)
            };
            if index > 0 {
                let Some(left) = room.checked_sub(size_limit) else {
                    return;
                };
                room = left;
            }
            let max_retries = if queued.fragment.is_guess && !listing.table.lists(&queued.fragment)
            {
                0
            } else if self.plan.has_backup && listing.table.is_live() {
                LIVE_RETRIES_WITH_BACKUP
            } else {
                u32::MAX
            };
            let handle = cx.requests.start(FetchJob {
                urls: listing.urls(&queued.fragment),
                mode: if queued.attempts > 0 {
                    FetchMode::Fresh
                } else {
                    FetchMode::Whole
                },
                limit: size_limit,
                retries: cx.options.retries.min(max_retries),
                has_backup: self.plan.has_backup && listing.table.is_live(),
            });
            queued.state = FragmentState::Loading { handle, size_limit };
        }
    }

    fn note_success(&mut self, cx: &ClientContext, fetched: &FetchedFragment) {
        let duration = fetched.fragment.duration;
        self.concurrency.record(
            fetched.size,
            fetched.took,
            duration,
            cx.options.max_connections,
        );
        if let Some(listing) = &mut self.refresher.listing {
            listing.found_at(&fetched.url);
            let ideal = listing.ideal.map_or(duration, |ideal| ideal.fragment);
            self.probe_at = cx.clock.now + ideal.to_duration().max(MIN_PROBE_WAIT);
        }
    }

    /// Handles the failure of the first queued fragment. Returns the fault if the fragment is lost.
    fn note_failure(&mut self, cx: &mut ClientContext, fault: Fault) -> Option<Fault> {
        let (listing, mut queued) = self
            .refresher
            .listing
            .as_ref()
            .zip(self.fragments.pop_front())?;
        let fragment = queued.fragment;
        let now = cx.clock.now;
        let was_live = self.refresher.was_live();
        let cause = queued.failure_cause(&fault, &listing.table, was_live, self.plan.range.end);
        log_decision!(
            cx.log,
            "Fragment {} did not come: {cause:?}",
            fragment.number
        );
        match cause {
            FailureCause::OverSizeLimit(size_limit) => {
                self.concurrency.exceeded(size_limit);
                queued.state = FragmentState::Waiting { until: now };
                self.fragments.push_front(queued);
            }
            FailureCause::PastTheEnd => self.cursor = FragmentCursor::End,
            FailureCause::WrongGuess => {
                self.cursor = queued.origin.0;
                self.misses = queued.origin.1 + 1;
                let is_at_edge = matches!(
                    self.cursor.next(listing, self.misses),
                    NextFragment::Edge(_)
                );
                if is_at_edge && self.misses >= MAX_MISSES {
                    self.misses = 0;
                    self.probe_at = now + (fragment.duration / 2).to_duration().max(MIN_PROBE_WAIT);
                }
            }
            FailureCause::NotYetThere => {
                queued.attempts += 1;
                queued.state = FragmentState::Waiting {
                    until: now + listing.fragment_interval() / 2,
                };
                self.fragments.push_front(queued);
                self.refresher.refresh_soon();
            }
            FailureCause::Lost => {
                // A 404 raises the concurrency too, so that a long hole is passed quickly.
                if fault.is_absence() {
                    let max = cx.options.max_connections;
                    self.concurrency
                        .record(0, Duration::ZERO, fragment.duration, max);
                }
                let url = redacted(&listing.urls(&fragment)[0]);
                return Some(fault.context(format!("Could not read the fragment {url}")));
            }
        }
        None
    }
}
