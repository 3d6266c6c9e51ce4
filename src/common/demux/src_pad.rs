// SPDX-License-Identifier: MPL-2.0

//! One source pad's share of the output: its batch of buffers, its events and its gaps.

use gst::prelude::*;

use super::batch::{Batch, Content};
use super::pads::{self, Action, PadKind};
use crate::common::caps;
use crate::format::flv::TagFrame;
use crate::format::media::TrackFormat;
use crate::format::media::time::Nanos;

/// How far a pad may fall behind before a GAP event covers for it. Together with the length of a
/// batch this stays under the second that a default `queue` holds.
const LAG: Nanos = Nanos::from_millis(400);
/// The most that bad interleaving can stretch that to.
const MAX_LAG: Nanos = Nanos::from_seconds(10);

#[derive(Debug)]
pub(super) struct Outlet {
    pub kind: PadKind,
    pub pad: gst::Pad,
    /// Its stream tags, as last sent.
    pub tags: Option<gst::TagList>,
    pub codec_name: Option<String>,
    /// Caps for the next buffer.
    next_caps: Option<gst::Caps>,
    queue: Vec<Action>,
    batch: Batch,
    /// Frames that go out only if a later one does.
    held: Vec<gst::Buffer>,
    /// How far downstream has been told of, by buffers or gaps, now and when it was last released.
    covered: Nanos,
    pub released: Nanos,
    gap_end: Nanos,
    lag: Nanos,
    fed_this_round: bool,
    pub discont: bool,
    count: u64,
}

impl Outlet {
    pub fn new(kind: PadKind, start: Nanos) -> Self {
        Self {
            kind,
            pad: pads::build(kind),
            tags: None,
            codec_name: None,
            next_caps: None,
            queue: Vec::new(),
            batch: Batch::default(),
            held: Vec::new(),
            covered: start,
            released: start,
            gap_end: Nanos::MIN,
            lag: LAG,
            fed_this_round: false,
            discont: true,
            count: 0,
        }
    }

    /// Goes on at `time`, which does not follow on from what came before.
    pub fn restart(&mut self, time: Nanos) {
        self.held.clear();
        (self.covered, self.released, self.gap_end) = (time, time, Nanos::MIN);
        (self.discont, self.fed_this_round) = (true, false);
    }

    pub fn describe(&mut self, description: &TrackFormat) -> gst::Caps {
        let caps = caps::from_format(description);
        self.codec_name = Some(gst_pbutils::pb_utils_get_codec_description(&caps).into());
        self.next_caps = Some(caps.clone());
        caps
    }

    pub fn event(&mut self, event: gst::Event) {
        self.close_batch();
        self.queue.push(Action::Event(self.pad.clone(), event));
    }

    pub fn hold(&mut self, frame: &TagFrame, content: Content) {
        let stamp = self.stamp(frame);
        self.held.push(content.into_buffer(stamp));
    }

    /// Sends a frame, after any that are held.
    #[inline]
    pub fn frame(&mut self, frame: &TagFrame, content: Content) {
        if let Some(caps) = self.next_caps.take() {
            self.event(gst::event::Caps::new(&caps));
        }
        let start = frame.dts.min(frame.pts);
        if start < self.gap_end {
            // The track was only late in the file. Gaps that overtake its frames would make a
            // sink drop them.
            self.lag = (self.lag + (self.gap_end - start) + LAG).min(MAX_LAG);
            self.gap_end = Nanos::MIN;
        } else if start - self.covered > LAG && self.held.is_empty() {
            self.gap(start);
        }
        if !self.held.is_empty() {
            // A sink judges a list by its first buffer, and these lie past the stop.
            for buffer in self.held.drain(..) {
                self.batch.add_buffer(buffer);
            }
            self.close_batch();
        }
        let stamp = self.stamp(frame);
        self.batch.add(content, stamp);
        self.cover(frame.dts + frame.duration.unwrap_or_default());
    }

    /// Sends a caption or a script, which last until the next.
    pub fn sparse(&mut self, bytes: Vec<u8>, time: Nanos) {
        let number = self.number();
        self.batch
            .add_buffer(Content::Owned(bytes.into()).into_buffer(|buffer| {
                buffer.set_pts(gst::ClockTime::from(time));
                number(buffer);
            }));
        self.cover(time);
    }

    /// Whether its batch may grow past a round. A `queue` takes a list of any length at once, so
    /// that starves no sibling, and each list that is saved is a thread that is not woken.
    pub fn can_wait(&self) -> bool {
        const LONGEST_BATCH: usize = 512;
        let feeds_queue = |peer: gst::Pad| {
            peer.parent()
                .is_some_and(|next| next.type_().name() == "GstQueue")
        };
        self.queue.is_empty()
            && self.batch.len() < LONGEST_BATCH
            && self.pad.peer().is_some_and(feeds_queue)
    }

    /// Whether it has buffers to release, and not just events.
    pub fn is_busy(&self) -> bool {
        !self.batch.is_empty()
    }

    #[inline]
    fn cover(&mut self, end: Nanos) {
        (self.covered, self.fed_this_round) = (self.covered.max(end), true);
    }

    /// What numbers the next buffer, and marks it if it is the first after a discontinuity.
    #[inline]
    fn number(&mut self) -> impl FnOnce(&mut gst::BufferRef) + use<> {
        let (number, discont) = (self.count, std::mem::take(&mut self.discont));
        self.count += 1;
        move |buffer| {
            buffer.set_offset(number);
            buffer.set_offset_end(number + 1);
            if discont {
                buffer.set_flags(gst::BufferFlags::DISCONT);
            }
        }
    }

    /// What gives the next buffer the times and flags of `frame`.
    #[inline]
    fn stamp<'a>(&mut self, frame: &'a TagFrame) -> impl FnOnce(&mut gst::BufferRef) + use<'a> {
        let number = self.number();
        move |buffer| {
            buffer.set_pts(gst::ClockTime::from(frame.pts));
            buffer.set_dts(gst::ClockTime::from(frame.dts));
            buffer.set_duration(frame.duration.map(gst::ClockTime::from));
            let mut flags = gst::BufferFlags::empty();
            flags.set(gst::BufferFlags::DELTA_UNIT, !frame.keyframe);
            flags.set(gst::BufferFlags::DROPPABLE, frame.disposable);
            flags.set(gst::BufferFlags::RESYNC, frame.resynchronised);
            buffer.set_flags(flags);
            number(buffer);
        }
    }

    /// Covers for a track that has had nothing while the others reached `position`.
    pub fn catch_up(&mut self, position: Nanos, stop: Nanos) {
        let until = (position - self.lag).min(stop);
        if !std::mem::take(&mut self.fed_this_round) && until > self.covered && self.held.is_empty()
        {
            self.gap(until);
        }
    }

    /// Gives a pad that has had nothing yet the shortest of gaps to preroll on.
    pub fn prime(&mut self) {
        if self.discont && self.gap_end == Nanos::MIN {
            self.gap(self.covered + Nanos(1));
        }
    }

    pub fn gap(&mut self, until: Nanos) {
        if until > self.covered {
            self.event(
                gst::event::Gap::builder(self.covered.into())
                    .duration(gst::ClockTime::from(until - self.covered))
                    .build(),
            );
            (self.covered, self.gap_end) = (until, until);
        }
    }

    fn close_batch(&mut self) {
        if let Some(list) = self.batch.close() {
            self.queue.push(Action::Buffers(self.pad.clone(), list));
        }
    }

    /// All that has been released is about to be pushed.
    pub fn hand_over(&mut self, reuse: bool) {
        if reuse {
            self.batch.turn_over()
        } else {
            self.batch.forget()
        }
    }

    pub fn release(&mut self, actions: &mut Vec<Action>) {
        self.close_batch();
        actions.append(&mut self.queue);
        self.released = self.covered;
    }
}
