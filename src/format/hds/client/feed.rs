// SPDX-License-Identifier: MPL-2.0

//! The fragments of one rendition, fetched several at a time and handed over in order.

use std::collections::VecDeque;
use std::ops::Range;
use std::task::{Poll, ready};
use std::time::Duration;

use url::Url;

use super::body::{Body, MAX_FRAGMENT_SIZE};
use super::catalog::Rendition;
use super::context::Context;
use super::cursor::{Cursor, MAX_MISSES, Next};
use super::downloads::{Job, Ticket, Want};
use super::source::{Listing, Precedent, Source};
use super::timetable::{Fragment, Timetable};
use super::window::Window;
use super::{Fault, FaultKind, Millis};
use crate::format::f4m::address::redacted;

/// Audio and video are not cut at quite the same time, so a fragment that starts this soon after
/// the stop may still hold frames from before it.
const STOP_MARGIN: Millis = Millis(500);
/// How often a live fragment that is no longer the newest is asked for before it is a hole.
const LIVE_ATTEMPTS: u32 = 3;
/// The backup's window slides on while a live server is being waited for.
const LIVE_RETRIES_WITH_BACKUP: u32 = 2;
const MIN_PROBE_WAIT: Duration = Duration::from_secs(1);

/// The part of the presentation that is wanted, and how.
#[derive(Debug, Clone)]
pub(super) struct Course {
    pub range: Range<Millis>,
    pub is_reverse: bool,
    /// Otherwise a fragment is fetched only when it is asked for.
    pub reads_ahead: bool,
    pub has_backup: bool,
}

#[derive(Debug)]
pub(super) struct Fetched {
    pub fragment: Fragment,
    pub body: Body,
    pub url: Url,
    pub size: usize,
    pub took: Duration,
}

pub(super) enum Delivery {
    Fetched(Box<Fetched>),
    Missing(Fragment, Fault),
    End,
}

enum State {
    Waiting { until: Duration },
    Loading { ticket: Ticket, allowance: usize },
    Loaded(Box<Fetched>),
}

struct Slot {
    fragment: Fragment,
    /// The cursor that led here, and how many of its guesses had failed.
    origin: (Cursor, u32),
    attempts: u32,
    state: State,
}

impl Slot {
    fn new(fragment: Fragment, origin: (Cursor, u32)) -> Self {
        Self {
            fragment,
            origin,
            attempts: 0,
            state: State::Waiting {
                until: Duration::ZERO,
            },
        }
    }

    fn diagnose(&self, fault: &Fault, table: &Timetable, was_live: bool, stop: Millis) -> Failure {
        let fragment = &self.fragment;
        if let State::Loading { allowance, .. } = self.state
            && allowance < MAX_FRAGMENT_SIZE
            && fault.kind == FaultKind::TooLarge
        {
            return Failure::OverAllowance(allowance);
        }
        let is_listed = table.lists(fragment);
        // A guess that was right shows that the table's times are to be believed.
        let is_vouched_for = matches!(self.origin.0, Cursor::After(previous) if previous.is_guess)
            && fragment.end() < table.span().end.min(stop);
        let is_at_edge = table.is_live() && table.after(fragment).is_none();
        // The bootstrap that ends a presentation may be ahead of its fragments too.
        let is_patient = is_at_edge || was_live && self.attempts + 1 < LIVE_ATTEMPTS;
        match (fragment.is_guess, is_listed) {
            _ if fault.kind == FaultKind::Protected => Failure::Lost,
            (true, false) => Failure::WrongGuess,
            _ if !fault.is_absence() => Failure::Lost,
            (true, true) if fragment.position >= stop => Failure::PastTheEnd,
            (true, true) if table.is_live() => Failure::WrongGuess,
            (true, true) if !is_vouched_for => Failure::PastTheEnd,
            (false, true) if is_patient => Failure::NotYetThere,
            _ => Failure::Lost,
        }
    }
}

/// What it means that a fragment did not come.
enum Failure {
    /// It was too large to be read ahead.
    OverAllowance(usize),
    PastTheEnd,
    WrongGuess,
    /// A live bootstrap may list a fragment before the server, or this cache, has it.
    NotYetThere,
    Lost,
}

pub(super) struct Feed {
    /// As the top manifest lists it.
    pub rendition: Rendition,
    pub source: Source,
    pub course: Course,
    cursor: Cursor,
    misses: u32,
    /// When the fragment beyond the live edge is overdue.
    probe_at: Duration,
    queue: VecDeque<Slot>,
    window: Window,
}

impl Feed {
    pub fn new(
        rendition: Rendition,
        precedent: Precedent,
        course: Course,
        cursor: Cursor,
        now: Duration,
    ) -> Self {
        Self {
            source: Source::new(rendition.clone(), precedent, now),
            rendition,
            course,
            cursor,
            misses: 0,
            probe_at: now,
            queue: VecDeque::new(),
            window: Window::new(),
        }
    }

    pub fn listing(&self) -> Option<&Listing> {
        self.source.listing.as_ref()
    }

    pub fn restart(&mut self, course: Course, cursor: Cursor) {
        (self.course, self.cursor, self.misses) = (course, cursor, 0);
        self.queue.clear();
        if !matches!(cursor, Cursor::Start { .. }) {
            self.window.close();
        }
    }

    /// Takes a fragment back, to deliver it again after `earlier`.
    pub fn rewind(&mut self, fetched: Box<Fetched>, earlier: Fragment) {
        let slot = Slot::new(fetched.fragment, (Cursor::After(earlier), 0));
        self.queue.push_front(Slot {
            state: State::Loaded(fetched),
            ..slot
        });
        self.queue
            .push_front(Slot::new(earlier, (Cursor::At(earlier.position), 0)));
    }

    /// Whether the feed is at the live edge, with nothing on its way that is known to exist.
    pub fn is_starved(&self) -> bool {
        self.cursor != Cursor::Hold
            && self
                .listing()
                .is_some_and(|listing| listing.table.is_live())
            && self
                .queue
                .front()
                .is_none_or(|slot| slot.fragment.is_guess || slot.attempts > 0)
    }

    pub fn advance(&mut self, cx: &mut Context) -> Result<(), Fault> {
        self.source.advance(cx)?;
        if self.course.reads_ahead {
            self.plan(cx);
            self.start_downloads(cx);
        }
        Ok(())
    }

    pub fn next(&mut self, cx: &mut Context) -> Poll<Delivery> {
        loop {
            self.plan(cx);
            self.start_downloads(cx);
            if self.queue.is_empty() && self.cursor == Cursor::End {
                return Poll::Ready(Delivery::End);
            }
            let Some(slot) = self.queue.front_mut() else {
                return Poll::Pending;
            };
            let fragment = slot.fragment;
            let result = match &slot.state {
                State::Waiting { .. } => return Poll::Pending,
                State::Loading { ticket, .. } => {
                    let table = self.source.listing.as_ref().map(|listing| &listing.table);
                    let length = table.map_or(fragment.duration, |table| table.length(&fragment));
                    ready!(cx.downloads.take(ticket, cx.clock.now, |download| {
                        let data = &download.response.body;
                        let (url, size, took) =
                            (download.requested.clone(), data.len(), download.took);
                        Ok(Box::new(Fetched {
                            fragment,
                            body: Body::parse(data, length)?,
                            url,
                            size,
                            took,
                        }))
                    }))
                }
                State::Loaded(_) => match self.queue.pop_front().map(|slot| slot.state) {
                    Some(State::Loaded(fetched)) => return Poll::Ready(Delivery::Fetched(fetched)),
                    _ => continue,
                },
            };
            match result {
                Ok(fetched) => {
                    self.note_success(cx, &fetched);
                    self.queue.pop_front();
                    return Poll::Ready(Delivery::Fetched(fetched));
                }
                Err(fault) => {
                    if let Some(fault) = self.note_failure(cx, fault) {
                        return Poll::Ready(Delivery::Missing(fragment, fault));
                    }
                }
            }
        }
    }

    fn plan(&mut self, cx: &mut Context) {
        let Some(listing) = &self.source.listing else {
            return;
        };
        let max = if self.course.reads_ahead {
            cx.options.max_connections.max(1)
        } else {
            1
        };
        // What follows a guess depends on how it turns out.
        while self.queue.len() < self.window.fragments(max)
            && !self.queue.back().is_some_and(|slot| slot.fragment.is_guess)
        {
            let mut fragment = match self.cursor.next(listing, self.misses) {
                Next::Fetch(fragment) => fragment,
                Next::Edge(Some(guess))
                    if self.queue.is_empty() && cx.clock.has_reached(self.probe_at) =>
                {
                    guess
                }
                Next::Edge(_) => {
                    match self.cursor {
                        // Whoever is there before the first fragment gets them all.
                        Cursor::Start { .. } => self.cursor = Cursor::At(Millis::MIN),
                        Cursor::After(last) if last.end() >= self.course.range.end => {
                            self.cursor = Cursor::End
                        }
                        _ => {}
                    }
                    return;
                }
                Next::End => return self.cursor = Cursor::End,
            };
            let range = &self.course.range;
            let is_beyond = match self.course.is_reverse {
                true => fragment.end() <= range.start,
                false => fragment.position >= range.end + STOP_MARGIN,
            };
            if is_beyond {
                return self.cursor = Cursor::End;
            }
            fragment.is_guess |= fragment.position >= range.end;
            self.window
                .expect(self.rendition.bitrate(), fragment.duration);
            self.queue
                .push_back(Slot::new(fragment, (self.cursor, self.misses)));
            self.cursor = if self.course.is_reverse {
                Cursor::Before(fragment)
            } else {
                Cursor::After(fragment)
            };
            self.misses = 0;
        }
    }

    /// The fragment that is due may have any size. The others share the read-ahead memory.
    fn start_downloads(&mut self, cx: &mut Context) {
        let Some(listing) = &self.source.listing else {
            return;
        };
        let held = |slot: &Slot| match &slot.state {
            State::Waiting { .. } => 0,
            State::Loading { ticket, allowance } => cx.downloads.size(ticket).unwrap_or(*allowance),
            State::Loaded(fetched) => fetched.size,
        };
        let mut room = cx
            .options
            .max_read_ahead
            .saturating_sub(self.queue.iter().skip(1).map(held).sum());
        for (index, slot) in self.queue.iter_mut().enumerate() {
            if !matches!(slot.state, State::Waiting { until } if cx.clock.has_reached(until)) {
                continue;
            }
            let allowance = if index == 0 {
                MAX_FRAGMENT_SIZE
            } else {
                self.window.allowance().min(MAX_FRAGMENT_SIZE)
            };
            if index > 0 {
                let Some(left) = room.checked_sub(allowance) else {
                    return;
                };
                room = left;
            }
            let max_retries = if slot.fragment.is_guess && !listing.table.lists(&slot.fragment) {
                0
            } else if self.course.has_backup && listing.table.is_live() {
                LIVE_RETRIES_WITH_BACKUP
            } else {
                u32::MAX
            };
            let ticket = cx.downloads.start(Job {
                urls: listing.urls(&slot.fragment),
                want: if slot.attempts > 0 {
                    Want::Fresh
                } else {
                    Want::Whole
                },
                limit: allowance,
                retries: cx.options.retries.min(max_retries),
            });
            slot.state = State::Loading { ticket, allowance };
        }
    }

    fn note_success(&mut self, cx: &Context, fetched: &Fetched) {
        let duration = fetched.fragment.duration;
        self.window.record(
            fetched.size,
            fetched.took,
            duration,
            cx.options.max_connections,
        );
        if let Some(listing) = &mut self.source.listing {
            listing.found_at(&fetched.url);
            let ideal = listing.ideal.map_or(duration, |ideal| ideal.fragment);
            self.probe_at = cx.clock.now + ideal.to_duration().max(MIN_PROBE_WAIT);
        }
    }

    /// Deals with the failure of the fragment that is due. Returns the fault if it is final.
    fn note_failure(&mut self, cx: &Context, fault: Fault) -> Option<Fault> {
        let (listing, mut slot) = self.source.listing.as_ref().zip(self.queue.pop_front())?;
        let (fragment, now) = (slot.fragment, cx.clock.now);
        let was_live = self.source.was_live();
        match slot.diagnose(&fault, &listing.table, was_live, self.course.range.end) {
            Failure::OverAllowance(allowance) => {
                self.window.exceeded(allowance);
                slot.state = State::Waiting { until: now };
                self.queue.push_front(slot);
            }
            Failure::PastTheEnd => self.cursor = Cursor::End,
            Failure::WrongGuess => {
                (self.cursor, self.misses) = (slot.origin.0, slot.origin.1 + 1);
                let is_at_edge = matches!(self.cursor.next(listing, self.misses), Next::Edge(_));
                if is_at_edge && self.misses >= MAX_MISSES {
                    self.misses = 0;
                    self.probe_at = now + (fragment.duration / 2).to_duration().max(MIN_PROBE_WAIT);
                }
            }
            Failure::NotYetThere => {
                slot.attempts += 1;
                slot.state = State::Waiting {
                    until: now + listing.pace() / 2,
                };
                self.queue.push_front(slot);
                self.source.refresh_soon();
            }
            Failure::Lost => {
                // A long run of missing fragments is got through many at a time too.
                if fault.is_absence() {
                    let max = cx.options.max_connections;
                    self.window
                        .record(0, Duration::ZERO, fragment.duration, max);
                }
                let url = redacted(&listing.urls(&fragment)[0]);
                return Some(fault.context(format!("Could not read the fragment {url}")));
            }
        }
        None
    }
}
