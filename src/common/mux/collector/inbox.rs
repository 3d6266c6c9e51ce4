// SPDX-License-Identifier: MPL-2.0

//! What has arrived on the sink pads and is not written yet.

use std::time::{Duration, Instant};

use bytes::BytesMut;

use crate::common::mux::streams::{Note, Segment};
use crate::format::media::infer_timestamps::Dater;
use crate::format::media::interleave::Interleaver;
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, TrackKind};

/// What a frame weighs on top of its bytes, so that the number of frames is limited too.
const FRAME_WEIGHT: usize = 1 << 10;
/// How long input is watched before it is taken to arrive in real time.
const PACE_WATCH: Duration = Duration::from_secs(1);
/// How much of such input a server may send at once, when a client joins.
const PACE_BURST: Nanos = Nanos::from_seconds(10);

#[derive(Debug)]
pub(super) enum Item {
    Frame(Frame),
    Note(Box<Note>),
}

impl Item {
    fn outlives_a_flush(&self) -> bool {
        matches!(self, Self::Note(note) if !matches!(**note, Note::End | Note::Event(_)))
    }
}

#[derive(Debug)]
pub(super) struct Lane {
    /// `None` once it is released.
    pub pad: Option<gst::Pad>,
    pub kind: TrackKind,
    pub flushing: bool,
    /// A stream has been announced on it.
    pub started: bool,
    /// Upstream has been asked whether it is live.
    pub probed: bool,
    pub segment: Segment,
    dater: Dater,
    pub sample_rate: Option<u32>,
    pub may_reorder: bool,
    /// Where short frames are copied to.
    pub arena: BytesMut,
    /// The last interval for whose start a keyframe has been asked.
    pub keyframes_requested: i64,
}

impl Lane {
    /// Whether it may well stay silent for good.
    fn is_idle(&self) -> bool {
        self.pad.is_some() && (self.kind.is_sparse() || !self.started)
    }
}

#[derive(Debug)]
pub(super) struct Inbox {
    /// Indexed by track, as the interleaver's are.
    pub lanes: Vec<Lane>,
    pub interleaver: Interleaver<Item>,
    /// In order, for the writing thread to take.
    ready: Vec<(usize, Item)>,
    pub ready_weight: usize,
    /// How many items have become ready.
    pub released: u64,
    /// When frames were first held up with an idle lane about, and their time.
    first_held: Option<(Instant, Nanos)>,
    /// The element is PAUSED or PLAYING.
    pub active: bool,
    /// An error once the writing thread has stopped, which the sink pads return.
    pub flow: Result<(), gst::FlowError>,
    /// Why the output is being finished early.
    pub failure: Option<gst::ErrorMessage>,
    /// There has been a frame or an EOS, so that an output is owed.
    pub fed: bool,
    pub eos_seqnum: Option<gst::Seqnum>,
    /// A seek is on its way upstream, so what arrives may be from before it.
    pub seeking: bool,
    /// The output is being flushed, and will start afresh.
    pub restarting: bool,
}

impl Inbox {
    pub fn new(active: bool) -> Self {
        Self {
            lanes: Vec::new(),
            interleaver: Interleaver::default(),
            ready: Vec::new(),
            ready_weight: 0,
            released: 0,
            first_held: None,
            active,
            flow: Ok(()),
            failure: None,
            fed: false,
            eos_seqnum: None,
            seeking: false,
            restarting: false,
        }
    }

    /// Forgets all but the pads.
    pub fn reset(&mut self, active: bool) {
        for lane in std::mem::replace(self, Self::new(active)).lanes {
            if let Some(pad) = lane.pad {
                self.open(pad, lane.kind);
            }
        }
    }

    pub fn open(&mut self, pad: gst::Pad, kind: TrackKind) {
        let track = self.interleaver.add_lane(kind.is_sparse());
        self.lanes.push(Lane {
            pad: Some(pad.clone()),
            kind,
            flushing: false,
            started: false,
            probed: false,
            segment: Segment::new(),
            dater: Dater::default(),
            sample_rate: None,
            may_reorder: false,
            arena: BytesMut::new(),
            keyframes_requested: 0,
        });
        // Ahead of all that waits, so that the writer knows to expect the track.
        self.ready
            .push((track, Item::Note(Box::new(Note::Open(pad, kind)))));
    }

    pub fn track_of(&self, pad: &gst::Pad) -> Option<usize> {
        self.lanes
            .iter()
            .position(|lane| lane.pad.as_ref() == Some(pad))
    }

    pub fn push_frame(&mut self, track: usize, frame: Frame) {
        self.fed = true;
        let lane = &mut self.lanes[track];
        if lane.kind.is_sparse() {
            return self.queue(track, frame);
        }
        // Live input cannot wait for later frames to tell a time.
        if frame.dts.is_none() && lane.may_reorder && !self.interleaver.is_live() {
            lane.dater.look_for_reordering();
        }
        match lane.dater.push(frame) {
            Some(frame) => self.queue(track, frame),
            None => self.queue_dated(track, self.interleaver.is_live()),
        }
    }

    fn queue_dated(&mut self, track: usize, at_once: bool) {
        while let Some(frame) = self.lanes[track].dater.pop(at_once) {
            self.queue(track, frame);
        }
    }

    fn queue(&mut self, track: usize, frame: Frame) {
        let (time, weight) = (frame.dts.or(frame.pts), frame.data.len() + FRAME_WEIGHT);
        self.interleaver
            .push(track, time, weight, Item::Frame(frame));
    }

    pub fn push_note(&mut self, track: usize, note: Note) {
        self.queue_dated(track, true);
        self.interleaver
            .push(track, None, 0, Item::Note(Box::new(note)));
    }

    /// Has the output finished with what has arrived, and then the error posted.
    pub fn fail(&mut self, error: gst::ErrorMessage) {
        if self.flow.is_ok() {
            self.failure.get_or_insert(error);
            self.end_all();
        }
    }

    pub fn end(&mut self, track: usize) {
        if !self.interleaver.has_ended(track) {
            self.push_note(track, Note::End);
            self.interleaver.end(track);
        }
    }

    pub fn end_all(&mut self) {
        (0..self.lanes.len()).for_each(|track| self.end(track));
    }

    /// The lanes that have not ended.
    pub fn running(&self) -> impl Iterator<Item = (usize, &Lane)> {
        self.lanes
            .iter()
            .enumerate()
            .filter(|&(track, _)| !self.interleaver.has_ended(track))
    }

    /// Stops waiting for idle lanes if the input, which has `reached` a time, comes at about the
    /// speed at which it plays. A broadcast from a socket or a pipe does, without being live.
    pub fn pass_idle_lanes(&mut self, reached: Nanos) {
        if !self.running().any(|(_, lane)| lane.is_idle()) {
            return;
        }
        let (since, start) = *self
            .first_held
            .get_or_insert_with(|| (Instant::now(), reached));
        let elapsed = since.elapsed();
        if elapsed > PACE_WATCH && (reached - start - PACE_BURST).to_duration() < 2 * elapsed {
            self.interleaver.drag(|track| self.lanes[track].is_idle());
        }
    }

    /// Makes ready all that is certain to come next.
    pub fn release(&mut self) {
        while !self.seeking
            && let Some((track, weight, item)) = self.interleaver.pop()
        {
            self.ready.push((track, item));
            self.ready_weight += weight;
            self.released += 1;
        }
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Whether what is ready is all that there will be.
    pub fn is_complete(&self) -> bool {
        (self.fed || self.failure.is_some()) && !self.seeking && self.running().next().is_none()
    }

    /// Exchanges what is ready for the empty `batch`.
    pub fn take_ready(&mut self, batch: &mut Vec<(usize, Item)>) {
        std::mem::swap(&mut self.ready, batch);
        self.ready_weight = 0;
    }

    pub fn flush(&mut self, track: usize) {
        let lane = &mut self.lanes[track];
        (lane.keyframes_requested, lane.dater) = (0, Dater::default());
        self.first_held = None;
        self.interleaver.rewind(track, Item::outlives_a_flush);
    }

    /// Drops what was ready for an output that has been discarded. True if there is to be another.
    pub fn restart(&mut self) -> bool {
        self.ready.retain(|(_, item)| item.outlives_a_flush());
        (self.ready_weight, self.fed, self.restarting, self.flow) = (0, false, false, Ok(()));
        for track in 0..self.lanes.len() {
            if self.interleaver.has_ended(track) {
                self.push_note(track, Note::End);
            }
        }
        self.active
    }
}
