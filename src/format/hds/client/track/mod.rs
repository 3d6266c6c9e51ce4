// SPDX-License-Identifier: MPL-2.0

//! One content, such as the programme or a dubbed language, as an unbroken run of tags out of
//! whichever rendition and server is best.

mod failover;
mod switching;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use super::adaptation::{COMFORTABLE, Meter};
use super::annotations::Annotations;
use super::body::{Kind, Role};
use super::catalog::{Rendition, Sets, Unfragmented};
use super::context::Context;
use super::cursor::Cursor;
use super::feed::{Course, Delivery, Feed, Fetched};
use super::gate::{Gate, Landing, Verdict};
use super::placer::{PerKind, Placer, Tag};
use super::source::{Listing, Precedent};
use super::timetable::{Fragment, Timetable};
use super::{Fault, FaultKind, Millis, Options, Seek, Statistics};
use crate::format::f4m::address::redacted;
use crate::format::flv::FileHeader;
use failover::{Failover, Hole, Trouble};
use switching::Switch;

/// What is to be played of one fragment.
#[derive(Debug)]
pub(super) struct Piece {
    pub fragment: Fragment,
    pub tags: Vec<Tag>,
    /// What the whole fragment holds.
    pub contents: FileHeader,
    pub annotations: Arc<Annotations>,
    pub statistics: Statistics,
}

#[derive(Debug)]
pub(super) enum Item {
    /// Where a seek has landed. Comes before its first piece.
    Landed(Millis),
    Piece(Box<Piece>),
    End,
    Failed(Fault),
}

/// Everything that a seek starts afresh.
#[derive(Default)]
struct Run {
    ready: VecDeque<Item>,
    is_over: bool,
    keyframes_only: bool,
    landing: Option<Landing>,
    gate: Gate,
    is_discont: bool,
    /// The last fragment delivered or given up.
    last_fragment: Option<Fragment>,
    last_frames: PerKind<Option<Millis>>,
    /// Between the last two frames of each kind.
    frame_intervals: PerKind<Millis>,
    switch: Option<Switch>,
    /// The last fragment for which a switch was considered.
    considered: Option<Millis>,
    failover: Option<Failover>,
    hole: Option<Hole>,
    /// Since when there has been nothing to fetch, and when the backups were last tried for it.
    starved: Option<(Duration, Duration)>,
}

pub(super) struct Track {
    sets: Sets,
    /// Which of `sets` the feed is from.
    set: usize,
    feed: Feed,
    placer: Placer,
    is_adaptive: bool,
    meter: Meter,
    /// Renditions that failed when a switch to them was tried, and until when they are left alone.
    barred: Vec<(Rendition, Duration)>,
    /// Where the run began, for a backup to begin at if nothing has been delivered.
    origin: Cursor,
    has_drm_header: bool,
    has_reported_blemish: bool,
    run: Run,
}

impl Track {
    /// Opens the primary set, but fetches no fragment before a `start` method is called.
    pub fn new(cx: &Context, sets: Sets, precedent: Precedent, may_adapt: bool) -> Self {
        let is_adaptive = may_adapt && cx.options.adaptive && sets.0[0].0.len() > 1;
        let options = Options {
            adaptive: is_adaptive,
            ..cx.options.clone()
        };
        let rendition = sets.first_choice(&options).clone();
        let course = Course {
            range: Millis::MIN..Millis::MAX,
            is_reverse: false,
            reads_ahead: !is_adaptive,
            has_backup: sets.0.len() > 1,
        };
        Self {
            feed: Feed::new(rendition, precedent, course, Cursor::Hold, cx.clock.now),
            sets,
            set: 0,
            placer: Placer::default(),
            is_adaptive,
            meter: Meter::default(),
            barred: Vec::new(),
            origin: Cursor::Hold,
            has_drm_header: false,
            has_reported_blemish: false,
            run: Run::default(),
        }
    }

    pub fn rendition(&self) -> &Rendition {
        &self.feed.rendition
    }

    pub fn listing(&self) -> Option<&Listing> {
        self.feed.listing()
    }

    pub fn unfragmented(&self) -> Option<&Unfragmented> {
        self.feed.source.unfragmented.as_ref()
    }

    /// What another rendition needs to join this one's timeline.
    pub fn precedent(&self) -> Precedent {
        let inherited = self.feed.source.precedent();
        let listed = self
            .listing()
            .and_then(|listing| match listing.table.is_live() {
                true => listing.table.last(),
                false => listing.table.first(),
            });
        Precedent {
            anchor: self.run.last_fragment.or(listed).or(inherited.anchor),
            ..inherited
        }
    }

    /// Drops everything that has been fetched.
    pub fn hold(&mut self) {
        self.restart(Cursor::Hold, Millis::MIN..Millis::MAX, false);
    }

    /// `seek.start` has to lie within the extent.
    pub fn start(&mut self, cx: &Context, seek: &Seek) {
        let range = seek.start.unwrap_or(Millis::MIN)..seek.stop.unwrap_or(Millis::MAX);
        let cursor = match seek.start {
            _ if seek.is_reverse => Cursor::At(range.end - Millis(1)),
            Some(start) => Cursor::At(start),
            None => Cursor::Start {
                edge_distance: cx.options.live_edge_distance,
            },
        };
        self.restart(cursor, range, seek.is_reverse);
        self.run.keyframes_only = seek.keyframes_only;
        self.run.landing = seek
            .start
            .filter(|_| !seek.is_reverse)
            .map(|start| Landing::new(start, seek.snap));
    }

    /// Starts with the first audio frame at or after `position`.
    pub fn start_audio(&mut self, position: Millis, stop: Millis) {
        self.restart(Cursor::At(position), position..stop, false);
        self.run.gate.through[Kind::Audio] = Some(position - Millis(1));
    }

    fn restart(&mut self, cursor: Cursor, range: Range<Millis>, is_reverse: bool) {
        self.run = Run::default();
        self.origin = cursor;
        self.placer.interrupt();
        self.feed.restart(
            Course {
                range,
                is_reverse,
                ..self.feed.course
            },
            cursor,
        );
    }

    pub fn pop(&mut self) -> Option<Item> {
        self.run.ready.pop_front()
    }

    /// `main` is the timetable of the track that this one has to stay in step with.
    pub fn advance(&mut self, cx: &mut Context, main: Option<&Timetable>) {
        while !self.run.is_over {
            if let Err(fault) = self.feed.advance(cx) {
                self.fail(cx, Trouble::Unusable, fault);
            } else if self.is_full(cx) || self.step(cx, main).is_pending() {
                break;
            }
        }
    }

    /// A feed that reads ahead is a buffer itself. Without one, this track is.
    fn is_full(&self, cx: &Context) -> bool {
        let capacity = if self.is_adaptive { COMFORTABLE + 2 } else { 1 };
        let size = |item: &Item| {
            if let Item::Piece(piece) = item {
                piece.statistics.size
            } else {
                0
            }
        };
        self.run.ready.len() >= capacity
            || self.run.ready.iter().map(size).sum::<usize>() > cx.options.max_read_ahead
    }

    fn step(&mut self, cx: &mut Context, main: Option<&Timetable>) -> Poll<()> {
        if self.run.failover.is_none() {
            self.consider_switch(cx);
        }
        if ready!(self.poll_switch(cx)) {
            return Poll::Ready(());
        }
        let Poll::Ready(delivery) = self.feed.next(cx) else {
            return self.watch_starvation(cx);
        };
        self.run.starved = None;
        match delivery {
            Delivery::Fetched(fetched) => self.accept(cx, fetched, main),
            Delivery::Missing(fragment, fault) => self.fail(cx, Trouble::Missing(fragment), fault),
            Delivery::End => self.finish(cx, Item::End),
        }
        Poll::Ready(())
    }

    fn finish(&mut self, cx: &mut Context, last: Item) {
        self.report_hole(cx);
        let end = self
            .listing()
            .map_or(Millis::ZERO, |listing| listing.table.span().end);
        let landed = self
            .run
            .landing
            .take()
            .map(|landing| landing.last_resort(end));
        self.run.ready.extend(landed.map(Item::Landed));
        self.run.ready.push_back(last);
        self.run.is_over = true;
        self.feed.restart(self.feed.course.clone(), Cursor::End);
    }

    fn accept(&mut self, cx: &mut Context, fetched: Box<Fetched>, main: Option<&Timetable>) {
        self.run.failover = None;
        self.meter.record(fetched.size, fetched.took);
        if self.run.landing.is_some() || self.feed.course.is_reverse {
            self.placer.interrupt();
        }
        let fragment = fetched.fragment;
        // Each rendition closes a jump by its own rounded durations, but they have to agree.
        let main_shift = main
            .and_then(|main| main.at(fragment.position + fragment.duration / 2))
            .map(|f| f.shift());
        let shift =
            main_shift.filter(|shift| shift.distance(fragment.shift()) <= fragment.duration);
        let piece = make_piece(
            &self.feed,
            &mut self.placer,
            &fetched,
            shift.unwrap_or(fragment.shift()),
        );

        if let Some(text) = fetched.body.blemish
            && !std::mem::replace(&mut self.has_reported_blemish, true)
        {
            let place = format!(
                "The fragment {} was repaired, as later ones will be",
                piece.statistics.url
            );
            cx.warn(Fault::new(FaultKind::Repaired, text).context(place));
        }
        if let (Some(landing), Some(listing)) = (&mut self.run.landing, self.feed.listing()) {
            let (before, after) = (
                listing.table.before(&fragment),
                listing.table.after(&fragment),
            );
            // A position in a gap lands on what follows the gap.
            let before =
                before.filter(|before| before.end() + before.duration / 2 >= fragment.position);
            let neighbours = (before.is_some(), after.map(|after| after.position));
            match (landing.examine(&fragment, &piece.tags, neighbours), before) {
                (Verdict::Rewind, Some(before)) => return self.feed.rewind(fetched, before),
                (Verdict::Land(gate, position), _) => {
                    (self.run.gate, self.run.landing) = (gate, None);
                    self.run.ready.push_back(Item::Landed(position));
                }
                _ => return,
            }
        }
        self.note_gap_before(&fragment, cx.clock.now);
        self.deliver(cx, piece);
    }

    fn deliver(&mut self, cx: &mut Context, mut piece: Box<Piece>) {
        self.has_drm_header |= piece.annotations.drm_header(Millis::MAX).is_some()
            || piece.tags.iter().any(|tag| tag.raw.role == Role::DrmHeader);
        if !self.has_drm_header && piece.tags.iter().any(|tag| tag.raw.header.filtered) {
            let text = format!(
                "The fragment {} is protected content: it is encrypted, and the manifest has no DRM header for it",
                piece.statistics.url
            );
            return self.finish(cx, Item::Failed(Fault::new(FaultKind::Protected, text)));
        }
        self.report_hole(cx);
        let run = &mut self.run;
        if run.gate.apply(&mut piece.tags) && run.last_fragment.is_some() && !run.is_discont {
            run.is_discont = true;
            let text = format!(
                "Video was left out up to the next keyframe, as {} has none where it takes over",
                piece.statistics.url
            );
            cx.warn(Fault::new(FaultKind::Damaged, text));
        }
        if let Some(cut) = run.switch.as_ref().and_then(Switch::keyframe) {
            piece.tags.retain(|tag| tag.position < cut);
        }
        let is_reverse = self.feed.course.is_reverse;
        if run.keyframes_only && piece.contents.video {
            piece.tags.retain(|tag| tag.is_keyframe_of(Kind::Video));
            if is_reverse {
                piece.tags.reverse();
                piece.tags.iter_mut().for_each(|tag| tag.is_discont = true);
            }
        }
        run.is_discont |= piece.fragment.follows_jump || is_reverse;
        for tag in &mut piece.tags {
            tag.is_discont |= std::mem::take(&mut run.is_discont);
            if let Role::Frame { kind, .. } = tag.raw.role
                && let Some(last) = run.last_frames[kind].replace(tag.position)
            {
                run.frame_intervals[kind] = tag.position - last;
            }
        }
        run.last_fragment = Some(piece.fragment);
        run.ready.push_back(Item::Piece(piece));
    }
}

fn make_piece(feed: &Feed, placer: &mut Placer, fetched: &Fetched, shift: Millis) -> Box<Piece> {
    let fragment = fetched.fragment;
    let has = |kind| {
        fetched
            .body
            .tags
            .iter()
            .any(|tag| tag.role.kind() == Some(kind))
    };
    Box::new(Piece {
        contents: FileHeader {
            audio: has(Kind::Audio),
            video: has(Kind::Video),
        },
        fragment,
        tags: placer.place(&fragment, shift, fetched.body.tags.clone()),
        annotations: feed
            .listing()
            .map(|listing| listing.annotations.clone())
            .unwrap_or_default(),
        statistics: Statistics {
            url: redacted(&fetched.url),
            number: fragment.number,
            position: fragment.position,
            duration: fragment.duration,
            bitrate: feed.rendition.bitrate(),
            size: fetched.size,
            download_time: fetched.took,
        },
    })
}
