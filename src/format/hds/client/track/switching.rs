// SPDX-License-Identifier: MPL-2.0

//! How a track changes rendition with no gap and no repeat. A fragment of the new rendition is
//! fetched first, and the old one plays on up to the first keyframe in it.

use std::task::Poll;
use std::time::Duration;

use super::{Piece, Track, make_piece};
use crate::format::hds::client::Millis;
use crate::format::hds::client::body::Kind;
use crate::format::hds::client::catalog::Rendition;
use crate::format::hds::client::context::Context;
use crate::format::hds::client::cursor::Cursor;
use crate::format::hds::client::feed::{Delivery, Feed};
use crate::format::hds::client::gate::Gate;
use crate::format::hds::client::placer::{Placer, leading_kind};
use crate::format::hds::client::timetable::Fragment;

/// How long a rendition that has failed is not switched to.
const BAR_DURATION: Duration = Duration::from_secs(60);

pub(super) struct Switch {
    feed: Feed,
    placer: Placer,
    entry: Option<Entry>,
}

/// Where the new rendition can take over.
struct Entry {
    piece: Box<Piece>,
    kind: Kind,
    keyframe: Millis,
}

impl Switch {
    /// The position up to which the old rendition is needed, once that is known.
    pub fn keyframe(&self) -> Option<Millis> {
        self.entry.as_ref().map(|entry| entry.keyframe)
    }
}

impl Track {
    /// Decides once for each fragment, and only when it is listed: at the live edge, the other
    /// rendition would have nothing to offer any sooner.
    pub(super) fn consider_switch(&mut self, cx: &Context) {
        if !self.is_adaptive || self.run.switch.is_some() || self.feed.course.is_reverse {
            return;
        }
        let Some(next) = self
            .next_listed()
            .filter(|next| self.run.considered != Some(next.position))
        else {
            return;
        };
        self.run.considered = Some(next.position);
        self.barred.retain(|&(_, until)| cx.clock.now < until);
        let mut ladder = self.sets.0[self.set].clone();
        let is_barred =
            |rendition: &Rendition| self.barred.iter().any(|(barred, _)| barred.is(rendition));
        ladder
            .0
            .retain(|rendition| !is_barred(rendition) || rendition.is(self.rendition()));
        if let Some(rendition) = self
            .meter
            .advise(&ladder, self.rendition(), self.run.ready.len())
        {
            let (course, cursor) = (self.feed.course.clone(), Cursor::From(next.position));
            let feed = Feed::new(
                rendition.clone(),
                self.precedent(),
                course,
                cursor,
                cx.clock.now,
            );
            self.run.switch = Some(Switch {
                feed,
                placer: self.placer.sibling(),
                entry: None,
            });
        }
    }

    /// Ready with whether the new rendition has taken over. If not, the old one is to deliver.
    pub(super) fn poll_switch(&mut self, cx: &mut Context) -> Poll<bool> {
        let Some(mut switch) = self.run.switch.take() else {
            return Poll::Ready(false);
        };
        if switch.entry.is_none() {
            match switch.feed.advance(cx).map(|()| switch.feed.next(cx)) {
                Ok(Poll::Pending) if switch.feed.is_starved() => {}
                Ok(Poll::Pending) => {
                    self.run.switch = Some(switch);
                    return Poll::Pending;
                }
                Ok(Poll::Ready(Delivery::Fetched(fetched))) => {
                    self.meter.record(fetched.size, fetched.took);
                    let piece = make_piece(
                        &switch.feed,
                        &mut switch.placer,
                        &fetched,
                        fetched.fragment.shift(),
                    );
                    let kind = leading_kind(&piece.tags);
                    let last = self.run.last_frames[kind];
                    let keyframe = piece
                        .tags
                        .iter()
                        .find(|tag| tag.is_keyframe_of(kind) && Some(tag.position) > last);
                    switch.entry = keyframe.map(|tag| tag.position).map(|keyframe| Entry {
                        piece,
                        kind,
                        keyframe,
                    });
                }
                Ok(Poll::Ready(Delivery::End)) => {}
                Ok(Poll::Ready(Delivery::Missing(..))) | Err(_) => {
                    let until = cx.clock.now + BAR_DURATION;
                    self.barred.push((switch.feed.rendition.clone(), until));
                }
            }
        }
        let Some(entry) = switch.entry.take() else {
            return Poll::Ready(false);
        };
        if !self.has_reached(&entry) {
            self.run.switch = Some(Switch {
                entry: Some(entry),
                ..switch
            });
            return Poll::Ready(false);
        }
        (self.feed, self.placer) = (switch.feed, switch.placer);
        self.run.gate = Gate {
            through: self.run.last_frames,
            needs_keyframe: true,
        };
        self.run.gate.through[entry.kind] = Some(entry.keyframe - Millis(1));
        self.run.starved = None;
        self.deliver(cx, entry.piece);
        Poll::Ready(true)
    }

    fn next_listed(&self) -> Option<Fragment> {
        self.listing()?
            .table
            .after(self.run.last_fragment.as_ref()?)
    }

    /// Whether the old rendition has no more frames to give before the new one's keyframe.
    fn has_reached(&self, entry: &Entry) -> bool {
        let interval = self.run.frame_intervals[entry.kind];
        let is_next_frame = self.run.last_frames[entry.kind]
            .is_none_or(|last| last + interval * 3 / 2 >= entry.keyframe);
        let is_passed = self
            .run
            .last_fragment
            .is_none_or(|last| last.end() >= entry.keyframe);
        let has_ended = self.next_listed().is_none()
            && !self
                .listing()
                .is_some_and(|listing| listing.table.is_live());
        is_next_frame || is_passed || has_ended
    }
}
