// SPDX-License-Identifier: MPL-2.0

//! One source pad's state: its caps, the numbers and flags of its buffers, and its GAP events.
//!
//! A GAP lets a sink preroll, or a muxer go on, while another pad's queue fills. Some chains
//! mishandle GAPs, so one is sent only when a default `queue` (1 s, 200 buffers) is nearly full.

use bytes::Bytes;

use super::action::PadAction;
use super::pad_segment::PadSegment;
use super::playhead::Playhead;
use crate::common::caps;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, EditWindow, Frame, TrackFormat, TrackId};

/// A GAP ends this far behind the other tracks, since the track may only be late in the file.
const GAP_MARGIN: Nanos = Nanos::from_millis(400);
/// Badly interleaved files widen that margin, up to this.
const MAX_GAP_MARGIN: Nanos = Nanos::from_seconds(10);
/// The shortest GAP that is sent for a silent track. With the margin, and the interval at which
/// tracks are checked, it stays under a second.
const MIN_GAP: Nanos = Nanos::from_millis(450);
/// A shorter GAP is sent after this many frames of other tracks.
const MAX_SILENT_FRAMES: u64 = 96;
/// A hole between two frames of a track gets a GAP from this length on, as with `flvdemux`.
const MIN_HOLE: Nanos = Nanos::from_seconds(3);
/// With deep queues, a track may be silent for as long as with `flvdemux`: `MIN_HOLE`, or this long
/// before its first frame.
const DEEP_FIRST_WAIT: Nanos = Nanos::from_seconds(6);
/// Deep queues are still limited in bytes, to 2 MiB or more.
const DEEP_BYTES: u64 = 3 << 19;

/// How much all pads together have sent.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Traffic {
    pub position: Nanos,
    pub frames: u64,
    pub bytes: u64,
}

#[derive(Debug)]
pub(super) struct SrcPad {
    pub track: TrackId,
    index: usize,
    pub segment: PadSegment,
    pub caps: gst::Caps,
    /// The caps are to be sent ahead of the next buffer.
    caps_due: bool,
    /// Elements read raw samples in place, so those must be aligned in memory.
    pub needs_alignment: bool,
    /// The stream tags as they were last sent.
    pub sent_tags: Option<gst::TagList>,
    /// Frames past the stop of a seek, which are sent only if a later frame needs them.
    held: Vec<gst::Buffer>,
    /// The pad is linked straight to one of our muxers, which needs no buffers.
    pub feeds_muxer: bool,
    /// The frames for which there is a [`PadAction::Frame`].
    pub bare_frames: Vec<Frame>,
    /// The time up to which buffers or GAPs have been sent.
    covered: Nanos,
    /// The end of the last GAP, unless a frame has overlapped it.
    gap_end: Nanos,
    gap_margin: Nanos,
    /// The traffic at the time of the last buffer. Its frame count also restarts at a GAP.
    last_active: Traffic,
    /// No buffer has been sent since the last discontinuity.
    pub discont: bool,
    buffer_count: u64,
}

impl SrcPad {
    pub fn new(track: TrackId, index: usize, traffic: Traffic, edit: EditWindow) -> Self {
        Self {
            track,
            index,
            segment: PadSegment::new(edit),
            caps: gst::Caps::new_empty(),
            caps_due: false,
            needs_alignment: false,
            sent_tags: None,
            held: Vec::new(),
            feeds_muxer: false,
            bare_frames: Vec::new(),
            covered: traffic.position,
            gap_end: Nanos::MIN,
            gap_margin: GAP_MARGIN,
            last_active: traffic,
            discont: true,
            buffer_count: 0,
        }
    }

    /// Continues at a position that does not follow on from the last buffer.
    pub fn restart(&mut self, traffic: Traffic) {
        self.held.clear();
        self.covered = traffic.position;
        self.gap_end = Nanos::MIN;
        self.last_active = traffic;
        self.discont = true;
        // A flush may have dropped the last caps event.
        self.caps_due = true;
    }

    pub fn set_format(&mut self, format: &TrackFormat) {
        self.caps = caps::from_format(format);
        self.caps_due = true;
        self.needs_alignment = format.codec == Codec::Pcm;
    }

    pub fn send_event(&self, event: gst::Event, actions: &mut Vec<PadAction>) {
        actions.push(PadAction::Event(self.index, event));
    }

    pub fn send_segment(&mut self, playhead: &Playhead, actions: &mut Vec<PadAction>) {
        let event = self.segment.restart(playhead);
        self.send_event(event, actions);
    }

    /// Gives a buffer the times and flags of its frame, and the next number.
    #[inline]
    pub fn stamp<D>(
        &mut self,
        buffer: &mut gst::BufferRef,
        frame: &Frame<Nanos, D>,
        duration: Option<Nanos>,
    ) {
        let mut flags = buffer_flags(frame);
        if self.discont {
            flags |= gst::BufferFlags::DISCONT;
        }
        buffer.unset_flags(gst::BufferFlags::all());
        buffer.set_flags(flags);
        buffer.set_pts(self.segment.timestamp(frame.pts));
        buffer.set_dts((!self.track.media.is_sparse()).then(|| self.segment.timestamp(frame.dts)));
        buffer.set_duration(duration.map(gst::ClockTime::from));
        buffer.set_offset(self.buffer_count);
        buffer.set_offset_end(self.buffer_count + 1);
        self.buffer_count += 1;
        self.discont = false;
    }

    pub fn hold(&mut self, buffer: gst::Buffer) {
        self.held.push(buffer);
    }

    /// Tells whether a frame can go out without a buffer. One that opens a stream cannot, since it
    /// is pushed alone.
    #[inline]
    pub fn takes_bare<D>(&self, frame: &Frame<Nanos, D>) -> bool {
        self.feeds_muxer && !(self.discont || frame.discontinuous || self.needs_alignment)
    }

    /// Keeps a frame with all that its buffer would say, and gives the action that sends it.
    #[inline(always)]
    pub fn keep_bare<D>(
        &mut self,
        frame: &Frame<Nanos, D>,
        duration: Option<Nanos>,
        data: Bytes,
    ) -> PadAction {
        let timestamp = |time| Nanos::from(self.segment.timestamp(time));
        let dts = (!self.track.media.is_sparse()).then(|| timestamp(frame.dts));
        self.bare_frames.push(Frame {
            duration: duration.map(|duration| duration.max(Nanos::ZERO)),
            keyframe: frame.keyframe,
            disposable: frame.disposable,
            resynchronised: frame.resynchronised,
            ..Frame::new(Some(timestamp(frame.pts)), dts, data)
        });
        self.buffer_count += 1;
        PadAction::Frame(self.index, self.buffer_count - 1)
    }

    /// Queues the action that sends a frame, after any buffers that are held.
    #[inline]
    pub fn send_frame<D>(
        &mut self,
        action: PadAction,
        frame: &Frame<Nanos, D>,
        traffic: Traffic,
        actions: &mut Vec<PadAction>,
    ) {
        if self.caps_due {
            self.caps_due = false;
            self.send_event(gst::event::Caps::new(&self.caps), actions);
        }
        let start = frame.dts.min(frame.pts).max(self.segment.edit.start);
        if start < self.gap_end {
            // The track was only late in the file. A sink drops frames that a GAP has overtaken.
            let widened = self.gap_margin + (self.gap_end - start) + GAP_MARGIN;
            self.gap_margin = widened.min(MAX_GAP_MARGIN);
            self.gap_end = Nanos::MIN;
        } else if start - self.covered > MIN_HOLE && self.buffer_count > 1 && self.held.is_empty() {
            self.send_gap(start, actions);
        }
        if let Some(event) = self.segment.event_for_frame() {
            self.send_event(event, actions);
        }
        if !self.held.is_empty() {
            let held = self.held.drain(..);
            actions.extend(held.map(|buffer| PadAction::Buffer(self.index, buffer)));
        }
        actions.push(action);
        let end = frame.dts + frame.duration.unwrap_or_default();
        self.covered = self.covered.max(end);
        self.last_active = traffic;
    }

    /// Sends a GAP, up to `stop` at most, if the track has been silent for too long.
    pub fn catch_up(
        &mut self,
        traffic: Traffic,
        stop: Nanos,
        has_deep_queues: bool,
        actions: &mut Vec<PadAction>,
    ) {
        let silence = traffic.position - self.last_active.position;
        let until = traffic.position - self.gap_margin;
        let is_due = if has_deep_queues && !self.track.media.is_sparse() {
            let wait = match self.buffer_count {
                0 => DEEP_FIRST_WAIT,
                _ => MIN_HOLE,
            };
            (silence >= wait || traffic.bytes - self.last_active.bytes >= DEEP_BYTES)
                && until - self.covered >= MIN_GAP
        } else {
            silence >= GAP_MARGIN && until - self.covered >= MIN_GAP
                || traffic.frames - self.last_active.frames >= MAX_SILENT_FRAMES
        };
        if is_due && until > self.covered && self.held.is_empty() {
            self.last_active.frames = traffic.frames;
            self.send_gap(until.min(stop), actions);
        }
    }

    /// Sends the shortest of GAPs to preroll on, if nothing has been sent since the last seek.
    pub fn send_preroll_gap(&mut self, actions: &mut Vec<PadAction>) {
        if self.discont && self.gap_end == Nanos::MIN {
            self.send_gap(self.covered + Nanos(1), actions);
        }
    }

    pub fn send_gap(&mut self, until: Nanos, actions: &mut Vec<PadAction>) {
        if until > self.covered {
            if let Some(event) = self.segment.event_for_gap(self.covered, until) {
                self.send_event(event, actions);
            }
            let start = self.segment.timestamp(self.covered);
            let end = start + gst::ClockTime::from(until - self.covered);
            actions.push(PadAction::Gap(self.index, start, end));
            self.covered = until;
            self.gap_end = until;
        }
    }
}

#[inline]
fn buffer_flags<T, D>(frame: &Frame<T, D>) -> gst::BufferFlags {
    let mut flags = gst::BufferFlags::empty();
    flags.set(gst::BufferFlags::DISCONT, frame.discontinuous);
    flags.set(gst::BufferFlags::DELTA_UNIT, !frame.keyframe);
    flags.set(gst::BufferFlags::DROPPABLE, frame.disposable);
    flags.set(gst::BufferFlags::RESYNC, frame.resynchronised);
    flags
}

/// Makes the buffer for a bare frame, whose pad has since got a probe or another peer.
pub(super) fn buffer_for(frame: Frame, number: u64) -> gst::Buffer {
    let flags = buffer_flags(&frame);
    let mut buffer = gst::Buffer::from_slice(frame.data);
    let fields = buffer.make_mut();
    fields.unset_flags(gst::BufferFlags::all());
    fields.set_flags(flags);
    fields.set_pts(frame.pts.map(gst::ClockTime::from));
    fields.set_dts(frame.dts.map(gst::ClockTime::from));
    fields.set_duration(frame.duration.map(gst::ClockTime::from));
    fields.set_offset(number);
    fields.set_offset_end(number + 1);
    buffer
}
