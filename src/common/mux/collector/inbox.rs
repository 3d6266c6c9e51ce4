// SPDX-License-Identifier: MPL-2.0

//! What has arrived on the sink pads and is not written yet.

use std::time::{Duration, Instant};

use bytes::BytesMut;
use gst::prelude::*;

use crate::common::mux::context::WriteError;
use crate::common::mux::streams::{InputEvent, TimeSegment};
use crate::format::media::infer_timestamps::TimestampInferrer;
use crate::format::media::interleave::Interleaver;
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, TrackKind};

/// A batch of this weight is taken at once. A larger one would have left the processor's cache.
pub(super) const BATCH_WEIGHT: usize = 1 << 20;
/// What a frame weighs on top of its bytes, so that the number of frames is limited too.
const FRAME_WEIGHT: usize = 1 << 10;
/// How long input is watched before it is taken to arrive in real time.
const PACE_WATCH: Duration = Duration::from_secs(1);
/// How much of such input a server may send at once, when a client joins.
const PACE_BURST: Nanos = Nanos::from_seconds(10);

#[derive(Debug)]
pub(super) enum Arrival {
    Frame(Frame),
    Event(Box<InputEvent>),
}

impl From<Frame> for Arrival {
    fn from(frame: Frame) -> Self {
        Self::Frame(frame)
    }
}

impl Arrival {
    fn survives_flush(&self) -> bool {
        matches!(self, Self::Event(event) if !matches!(**event, InputEvent::End | InputEvent::Forward(_)))
    }
}

fn time_and_weight(frame: &Frame) -> (Option<Nanos>, usize) {
    (frame.dts.or(frame.pts), frame.data.len() + FRAME_WEIGHT)
}

/// A frame has come, but its pad's caps lack this.
pub(super) struct MissingCaps(pub &'static str);

#[derive(Debug)]
pub(super) struct InputPad {
    /// `None` once it is released.
    pub pad: Option<gst::Pad>,
    pub kind: TrackKind,
    pub flushing: bool,
    /// A serialized event has arrived.
    pub has_stream: bool,
    /// Its caps were queried while it had no peer, and it has not been linked since.
    pub link_failed: bool,
    /// Upstream has been asked whether it is live.
    pub latency_known: bool,
    pub segment: TimeSegment,
    timestamps: TimestampInferrer,
    /// What the latest caps lack, if anything.
    pub caps_lack: Option<&'static str>,
    /// The caps have a `streamheader`, which audio buffers with the HEADER flag only repeat.
    pub has_stream_header: bool,
    pub sample_rate: Option<u32>,
    pub may_reorder: bool,
    /// Where short frames are copied to.
    pub arena: BytesMut,
    /// The last interval for whose start a keyframe has been asked.
    pub keyframes_requested: i64,
}

impl InputPad {
    /// Tells whether the pad may never get another buffer, although nothing is wrong.
    fn is_idle(&self) -> bool {
        self.pad.is_some() && (self.kind.is_sparse() || !self.has_stream)
    }
}

#[derive(Debug)]
pub(super) struct Inbox {
    /// Indexed by track, as the interleaver's are.
    pub inputs: Vec<InputPad>,
    /// Pads that were released because they could not be linked.
    pub withdrawn: Vec<(gst::Pad, TrackKind)>,
    pub interleaver: Interleaver<Arrival>,
    /// In order, for the writing thread to take.
    ready: Vec<(usize, Arrival)>,
    pub ready_weight: usize,
    /// How many items have become ready.
    pub released: u64,
    /// When a frame first had to wait while a pad was idle, and that frame's time.
    first_held: Option<(Instant, Nanos)>,
    /// The latest batch was full. The writing thread takes the next after a while without being woken.
    pub is_busy: bool,
    /// What came of a batch that a sink pad's thread has written since the writing thread last looked.
    pub inline_result: Option<Result<(), WriteError>>,
    /// When the writing thread next looks for a track that was refused.
    pub next_check: Option<Instant>,
    /// The element is PAUSED or PLAYING.
    pub active: bool,
    /// An error once the writing thread has stopped, which the sink pads return.
    pub flow: Result<(), gst::FlowError>,
    /// Why the output is being finished early.
    pub failure: Option<gst::ErrorMessage>,
    /// There has been a frame or an EOS, so an output must be written.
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
            inputs: Vec::new(),
            withdrawn: Vec::new(),
            interleaver: Interleaver::default(),
            ready: Vec::new(),
            ready_weight: 0,
            released: 0,
            first_held: None,
            is_busy: false,
            inline_result: None,
            next_check: None,
            active,
            flow: Ok(()),
            failure: None,
            fed: false,
            eos_seqnum: None,
            seeking: false,
            restarting: false,
        }
    }

    /// Forgets everything except the pads.
    pub fn reset(&mut self, active: bool) {
        for input in std::mem::replace(self, Self::new(active)).inputs {
            if let Some(pad) = input.pad {
                self.open(pad, input.kind);
            }
        }
    }

    pub fn open(&mut self, pad: gst::Pad, kind: TrackKind) {
        self.withdrawn
            .retain(|(earlier, _)| earlier.name() != pad.name());
        let track = self.interleaver.add_lane(kind.is_sparse());
        self.inputs.push(InputPad {
            pad: Some(pad.clone()),
            kind,
            flushing: false,
            has_stream: false,
            link_failed: false,
            latency_known: false,
            segment: TimeSegment::new(),
            timestamps: TimestampInferrer::default(),
            caps_lack: None,
            has_stream_header: false,
            sample_rate: None,
            may_reorder: false,
            arena: BytesMut::new(),
            keyframes_requested: 0,
        });
        // Ahead of all that waits, so that the writer knows to expect the track.
        self.ready
            .push((track, Arrival::Event(Box::new(InputEvent::Open(pad, kind)))));
    }

    pub fn track_of(&self, pad: &gst::Pad) -> Option<usize> {
        self.inputs
            .iter()
            .position(|input| input.pad.as_ref() == Some(pad))
    }

    pub fn set_link_failed(&mut self, pad: &gst::Pad, link_failed: bool) {
        if let Some(track) = self.track_of(pad) {
            self.inputs[track].link_failed = link_failed;
        }
    }

    /// Does as [`Self::push_frame`] for each frame.
    pub fn push_frames(&mut self, track: usize, frames: Vec<Frame>) -> Result<(), MissingCaps> {
        let input = &mut self.inputs[track];
        let has_data = !frames.is_empty() && frames.iter().all(|frame| !frame.data.is_empty());
        if has_data && input.caps_lack.is_none() && input.timestamps.handle_timed_frames(&frames) {
            self.fed = true;
            self.interleaver
                .handle_items(track, frames, time_and_weight);
            return Ok(());
        }
        let mut frames = frames.into_iter();
        frames.try_for_each(|frame| self.push_frame(track, frame))
    }

    /// Takes a frame whose times are running time.
    pub fn push_frame(&mut self, track: usize, frame: Frame) -> Result<(), MissingCaps> {
        let input = &self.inputs[track];
        // Empty text clears the screen; anything else that is empty only marks time.
        if frame.data.is_empty() && input.kind != TrackKind::Text {
            if let Some(time) = frame.dts.or(frame.pts) {
                self.interleaver.handle_gap(track, time);
            }
        } else if let Some(missing) = input.caps_lack {
            return Err(MissingCaps(missing));
        } else {
            self.infer_and_queue(track, frame);
        }
        Ok(())
    }

    fn infer_and_queue(&mut self, track: usize, frame: Frame) {
        self.fed = true;
        let input = &mut self.inputs[track];
        if input.kind.is_sparse() {
            return self.queue(track, frame);
        }
        // Inferring a timestamp takes later frames, for which live input cannot wait.
        if frame.dts.is_none() && input.may_reorder && !self.interleaver.is_live() {
            input.timestamps.detect_reordering();
        }
        match input.timestamps.handle_frame(frame) {
            Some(frame) => self.queue(track, frame),
            None => self.queue_held_frames(track, self.interleaver.is_live()),
        }
    }

    fn queue_held_frames(&mut self, track: usize, at_once: bool) {
        while let Some(frame) = self.inputs[track].timestamps.poll_frame(at_once) {
            self.queue(track, frame);
        }
    }

    fn queue(&mut self, track: usize, frame: Frame) {
        let (time, weight) = time_and_weight(&frame);
        self.interleaver
            .handle_item(track, time, weight, Arrival::Frame(frame));
    }

    pub fn push_event(&mut self, track: usize, event: InputEvent) {
        self.queue_held_frames(track, true);
        self.interleaver
            .handle_item(track, None, 0, Arrival::Event(Box::new(event)));
    }

    /// Ends the input. The writing thread then finishes the output and posts the error.
    pub fn fail(&mut self, error: gst::ErrorMessage) {
        if self.flow.is_ok() {
            self.failure.get_or_insert(error);
            self.end_all();
        }
    }

    pub fn end(&mut self, track: usize) {
        if !self.interleaver.has_ended(track) {
            self.push_event(track, InputEvent::End);
            self.interleaver.handle_end(track);
        }
    }

    pub fn end_all(&mut self) {
        (0..self.inputs.len()).for_each(|track| self.end(track));
    }

    /// Lists the pads that have not ended.
    pub fn running(&self) -> impl Iterator<Item = &InputPad> {
        let tracks = (0..self.inputs.len()).filter(|&track| !self.interleaver.has_ended(track));
        tracks.map(|track| &self.inputs[track])
    }

    /// Lists the pads that were asked for and have got no stream.
    pub fn pads_without_stream(&self) -> impl Iterator<Item = (&gst::Pad, TrackKind)> {
        let inputs = self.inputs.iter().filter(|input| !input.has_stream);
        let present = inputs.filter_map(|input| Some((input.pad.as_ref()?, input.kind)));
        present.chain(self.withdrawn.iter().map(|(pad, kind)| (pad, *kind)))
    }

    pub fn all_streams_have_ended(&self) -> bool {
        self.running().all(|input| !input.has_stream)
    }

    /// Stops waiting for idle pads if the input, which has `reached` a time, comes at about the
    /// speed at which it plays. A broadcast from a socket or a pipe does, without being live.
    pub fn skip_idle_pads(&mut self, reached: Nanos) {
        if !self.running().any(InputPad::is_idle) {
            return;
        }
        let (since, start) = *self
            .first_held
            .get_or_insert_with(|| (Instant::now(), reached));
        let elapsed = since.elapsed();
        if elapsed > PACE_WATCH && (reached - start - PACE_BURST).to_duration() < 2 * elapsed {
            self.interleaver
                .handle_idle(|track| self.inputs[track].is_idle());
        }
    }

    /// Moves to `ready` everything that no pad can still precede.
    pub fn release(&mut self) {
        if !self.seeking {
            let before = self.ready.len();
            self.ready_weight += self.interleaver.poll_items(&mut self.ready);
            self.released += (self.ready.len() - before) as u64;
        }
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn is_stopped(&self) -> bool {
        !self.active || self.restarting
    }

    pub fn has_inline_error(&self) -> bool {
        matches!(self.inline_result, Some(Err(_)))
    }

    /// Tells whether nothing more will become ready.
    pub fn is_complete(&self) -> bool {
        (self.fed || self.failure.is_some()) && !self.seeking && self.running().next().is_none()
    }

    /// Exchanges what is ready for the empty `batch`.
    pub fn take_ready(&mut self, batch: &mut Vec<(usize, Arrival)>) {
        std::mem::swap(&mut self.ready, batch);
        self.ready_weight = 0;
    }

    pub fn flush(&mut self, track: usize) {
        let input = &mut self.inputs[track];
        input.keyframes_requested = 0;
        input.timestamps = TimestampInferrer::default();
        self.first_held = None;
        self.interleaver
            .handle_flush(track, Arrival::survives_flush);
    }

    /// Drops what was ready for a discarded output. Returns whether another is to be written.
    pub fn restart(&mut self) -> bool {
        self.ready.retain(|(_, item)| item.survives_flush());
        self.ready_weight = 0;
        self.inline_result = None;
        self.fed = false;
        self.restarting = false;
        self.flow = Ok(());
        for track in 0..self.inputs.len() {
            if self.interleaver.has_ended(track) {
                self.push_event(track, InputEvent::End);
            }
        }
        self.active
    }
}
