// SPDX-License-Identifier: MPL-2.0

//! Turns what a container finds into actions for the pads and the bus.

use super::action::{Actions, PadAction};
use super::chapters::TocBuilder;
use super::lender::BlockLender;
use super::memory::{FrameData, Recycler};
use super::playhead::{self, Playhead, TimeSegment};
use super::report::NoticeLimiter;
use super::script::ScriptConverter;
use super::src_pads::SrcPads;
use super::tags::{StreamTags, until_nul};
use crate::format::amf::{CuePoint, Message};
use crate::format::media::seek_range::{Admission, RangeFilter};
use crate::format::media::time::Nanos;
use crate::format::media::{EditWindow, Frame, Notice, TrackFormat, TrackId, TrackKind};

/// At most this many of upstream's events wait for a segment. Older ones are dropped.
const MAX_WAITING_EVENTS: usize = 256;

/// A container first starts a segment, then calls [`set_format`](Self::set_format) for each track
/// that it knows of, and then hands over frames. They are sent in the order given.
#[derive(Debug)]
pub(crate) struct Output {
    /// The object to log with.
    pub sinkpad: gst::Pad,
    category: gst::DebugCategory,
    pub(super) playhead: Playhead,
    pub(super) pads: SrcPads,
    recycler: Recycler,
    pub(super) lender: BlockLender,
    filter: RangeFilter,
    /// The container can seek, given an upstream that can.
    pub is_seekable: bool,
    /// After this much media, no further track is expected.
    pub no_more_pads_threshold: Nanos,
    /// While there is no segment, upstream's events wait here for the next one.
    waiting_events: Option<Vec<gst::Event>>,
    pub(super) tags: StreamTags,
    tags_due: bool,
    chapters: TocBuilder,
    scripts: ScriptConverter,
    limiter: NoticeLimiter,
    pub(super) fail_on_loss: bool,
    has_failed: bool,
    /// A decoder returns EOS at the end of each edit, which then does not end its track.
    pub(super) has_several_edits: bool,
}

/// Tracks and time.
impl Output {
    pub(super) fn new(sinkpad: gst::Pad, category: gst::DebugCategory) -> Self {
        Self {
            sinkpad,
            category,
            playhead: Playhead::default(),
            pads: SrcPads::default(),
            recycler: Recycler::default(),
            lender: BlockLender::default(),
            filter: RangeFilter::everything(),
            is_seekable: false,
            no_more_pads_threshold: Nanos::MAX,
            waiting_events: None,
            tags: StreamTags::default(),
            tags_due: false,
            chapters: TocBuilder::default(),
            scripts: ScriptConverter::default(),
            limiter: NoticeLimiter::default(),
            fail_on_loss: false,
            has_failed: false,
            has_several_edits: false,
        }
    }

    pub fn has_pad(&self, kind: TrackKind) -> bool {
        self.pads.has(kind)
    }

    pub fn has_media(&self) -> bool {
        self.has_pad(TrackKind::Video) || self.has_pad(TrackKind::Audio)
    }

    /// Sets the format of a track's next frames, and adds its pad if it has none.
    pub fn set_format(&mut self, track: TrackId, format: &TrackFormat) {
        self.set_edited_format(track, format, EditWindow::ALL);
    }

    /// Does as [`set_format`](Self::set_format), and gives a new pad its first edit.
    pub fn set_edited_format(&mut self, track: TrackId, format: &TrackFormat, edit: EditWindow) {
        self.tags_due = true;
        if let Some(index) = self.pads.find(track) {
            return self.pads.list[index].set_format(format);
        }
        let index = self.pads.add(track, format, edit);
        self.pads.list[index].send_segment(&self.playhead, &mut self.pads.actions);
        self.tags.sent_global = None;
        self.chapters.resend();
    }

    /// Clips a track's next frames to a part of the timeline.
    pub fn set_edit(&mut self, track: TrackId, edit: EditWindow) {
        if let Some(index) = self.pads.find(track) {
            self.pads.list[index].segment.edit = edit;
            self.has_several_edits |= edit.has_successor;
        }
    }

    /// Makes room for frames that lie up to `shift` before zero, from the next segment on.
    pub fn set_timestamp_shift(&mut self, shift: Nanos) {
        self.playhead.timestamp_shift = shift;
    }

    /// Signals, once there is a pad, that no further track is expected.
    pub fn no_more_pads(&mut self) {
        if !self.pads.list.is_empty() {
            self.pads.no_more_pads();
        }
    }

    /// Sets the time at which the stream ends.
    pub fn set_duration(&mut self, duration: Nanos) {
        if self.playhead.stated_duration.replace(duration) != Some(duration) {
            self.pads.actions.push(PadAction::DurationChanged);
        }
    }

    /// Sets the duration to the end of the latest frame, once the file's last frame has been read.
    pub fn set_duration_from_frames(&mut self) {
        if self.has_media() {
            self.set_duration(self.playhead.end);
        }
    }

    /// Sets the earliest PTS or DTS of the stream, before which there is nothing to seek to.
    pub fn set_stream_start(&mut self, time: Nanos) {
        self.playhead.stream_start = time;
    }

    /// Starts a segment for a whole stream, at the earliest PTS of any track. The first DTS may lie
    /// before that, as with `flvdemux`.
    pub fn start_whole_stream(&mut self, first_pts: Nanos) {
        let mut segment = TimeSegment::new();
        playhead::start_at(&mut segment, first_pts);
        self.start_segment(segment);
        self.playhead.follows_frames = true;
    }

    pub fn start_segment(&mut self, segment: TimeSegment) {
        self.playhead.segment = segment;
        self.playhead.follows_frames = false;
        self.start_range(self.playhead.segment_start(), RangeFilter::everything());
        self.pads.send_segment(&self.playhead);
        for event in self.waiting_events.take().unwrap_or_default() {
            self.pads.broadcast(&event);
        }
        // A flush may have dropped the tags and the TOC on their way.
        self.tags_due = true;
        self.tags.sent_global = None;
        self.chapters.resend();
        for pad in &mut self.pads.list {
            pad.sent_tags = None;
        }
    }

    /// Continues at `time` within the segment, with the frames that `filter` admits.
    pub(super) fn start_range(&mut self, time: Nanos, filter: RangeFilter) {
        self.playhead.position = time;
        self.pads.restart(time);
        self.filter = filter;
    }

    /// Tells whether the range that a seek asked for has been sent, so that reading can stop.
    #[inline]
    pub fn is_range_complete(&self) -> bool {
        self.filter.is_complete()
    }
}

/// Frames.
impl Output {
    /// Sends a frame if it is in the range. `offset` is its place in the file, as in a `SeekPoint`.
    #[inline]
    pub fn handle_frame<D>(
        &mut self,
        track: TrackId,
        offset: u64,
        frame: &Frame<Nanos, D>,
        data: FrameData,
    ) {
        let index = self.pads.find(track);
        if !track.media.is_sparse() {
            let shown_until =
                index.map_or(Nanos::MAX, |index| self.pads.list[index].segment.edit.end);
            self.advance_to(frame, shown_until);
        }
        let admission = self.filter.admit(track, offset, frame);
        let index = match index {
            Some(index) if admission != Admission::Drop && !self.has_failed => index,
            _ => {
                return gst::trace!(
                    self.category,
                    obj = self.sinkpad,
                    "Skipping {track} at {offset}"
                );
            }
        };
        if self.tags_due {
            self.send_tags();
        }
        // A sink drops a buffer whose PTS plus duration is before the segment, and does not preroll
        // on one whose DTS plus duration is. A decoder needs both, so they get no duration.
        let end = frame.dts.min(frame.pts) + frame.duration.unwrap_or_default();
        let is_before_segment = end <= self.playhead.segment_start();
        let duration = if is_before_segment {
            None
        } else {
            frame.duration
        };
        let pads = &mut self.pads;
        pads.traffic.frames += 1;
        pads.traffic.bytes += data.bytes().len() as u64;
        let pad = &mut pads.list[index];
        pad.discont |= self.filter.skips_frames(track);
        let action = if admission != Admission::Hold && pad.takes_bare(frame) {
            pad.keep_bare(frame, duration, self.lender.lend(data))
        } else {
            let buffer = self
                .recycler
                .make_buffer(data, pad.needs_alignment, |buffer| {
                    pad.stamp(buffer, frame, duration)
                });
            if admission == Admission::Hold {
                return pad.hold(buffer);
            }
            PadAction::Buffer(index, buffer)
        };
        pad.send_frame(action, frame, pads.traffic, &mut pads.actions);
        pads.note_lead_in(frame.dts);
    }

    /// Moves the position to an audio or video frame, and sends the events that are due by then.
    #[inline]
    fn advance_to<D>(&mut self, frame: &Frame<Nanos, D>, shown_until: Nanos) {
        let playhead = &mut self.playhead;
        if playhead.follows_frames && frame.pts.max(Nanos::ZERO) < playhead.segment_start() {
            // A track has turned up that starts before the others did.
            let start = playhead.stream_start.min(frame.pts).min(frame.dts);
            playhead.stream_start = start.max(Nanos::ZERO);
            playhead::start_at(&mut playhead.segment, frame.pts);
            self.pads.send_segment(playhead);
        }
        if self.pads.is_check_due(frame.dts) {
            let stop = playhead.segment.stop().map_or(Nanos::MAX, Nanos::from);
            self.pads.check_for_silence(stop);
            if playhead.position - playhead.stream_start >= self.no_more_pads_threshold {
                self.pads.no_more_pads();
            }
        }
        playhead.position = playhead.position.max(frame.dts);
        playhead.end = playhead.end.max(frame.end().min(shown_until));
        self.pads.traffic.position = playhead.position;
    }

    /// Moves a caption or a script that lies before the stream's first frame to that frame.
    pub fn clamp_to_first_frame(&self, time: Nanos) -> Nanos {
        if self.playhead.follows_frames {
            time.max(self.playhead.segment_start())
        } else {
            time
        }
    }
}

/// Metadata and notices.
impl Output {
    /// Gives the tags for changing. They are sent ahead of the next frame.
    pub fn tags_mut(&mut self) -> &mut StreamTags {
        self.tags_due = true;
        &mut self.tags
    }

    fn send_tags(&mut self) {
        self.tags_due = false;
        self.tags.send(&mut self.pads);
        self.chapters.send(self.playhead.duration(), &mut self.pads);
    }

    pub fn add_chapter(&mut self, time: Nanos, title: &str) {
        self.chapters.add(time, title);
    }

    /// Posts a script message on the bus if `time` is in the range, and makes a chapter of a
    /// navigation cue point. `clock_offset` is added to a time that the message itself gives.
    pub fn handle_script(&mut self, message: &Message, time: Nanos, clock_offset: Nanos) {
        let fields = match until_nul(&message.name) {
            "" => return,
            "onCuePoint" => {
                let cue = CuePoint(message.object());
                let cue_time = cue.time().map_or(time, |own| own + clock_offset);
                if cue.is_navigation() {
                    self.add_chapter(cue_time, cue.name());
                }
                self.scripts.cue_point(cue, cue_time)
            }
            _ => self.scripts.script(message, time),
        };
        if self.filter.contains(time) {
            self.pads.actions.push(PadAction::ElementMessage(fields));
        }
    }

    /// Posts a notice, or counts it towards a summary if there have been too many.
    pub fn report(&mut self, mut notice: Notice) {
        notice.time = notice.time.or(self.position());
        let is_fatal = self.fail_on_loss && notice.is_loss();
        if is_fatal || self.limiter.admit(&notice, self.playhead.position) {
            self.report_always(notice);
        } else {
            gst::debug!(
                self.category,
                obj = self.sinkpad,
                "Not posting: {}",
                notice.text
            );
        }
    }

    /// Posts a notice whatever the rate. The caller must limit how many it posts this way.
    pub fn report_always(&mut self, mut notice: Notice) {
        if self.has_failed {
            return;
        }
        notice.time = notice.time.or(self.position());
        self.has_failed = self.fail_on_loss && notice.is_loss();
        self.post_summary();
        self.pads.actions.push(PadAction::Notice(Box::new(notice)));
    }

    fn position(&self) -> Option<Nanos> {
        Some(self.playhead.position).filter(|&position| position != Nanos::MIN)
    }

    fn post_summary(&mut self) {
        let summary = self.limiter.take_summary().map(Box::new);
        self.pads.actions.extend(summary.map(PadAction::Notice));
    }

    /// Tells whether `fail-on-loss` has turned a notice into an error, so that reading must stop.
    #[inline]
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }
}

/// The element's side.
impl Output {
    /// Passes on a serialized event of upstream's.
    ///
    /// Between segments the event waits: after SEGMENT_DONE, a `multiqueue` blocks on anything but
    /// a segment.
    pub(super) fn handle_upstream_event(&mut self, event: gst::Event) {
        match &mut self.waiting_events {
            Some(waiting) => {
                waiting.drain(..waiting.len().saturating_sub(MAX_WAITING_EVENTS - 1));
                waiting.push(event);
            }
            None => self.pads.broadcast(&event),
        }
    }

    /// Drops the buffers and events that a flush has overtaken.
    pub(super) fn handle_flush(&mut self) {
        self.pads.actions.retain(|action| !action.is_flushable());
        for pad in &mut self.pads.list {
            pad.bare_frames.clear();
        }
        self.waiting_events = Some(Vec::new());
    }

    /// Queues what is left to say at the end of the stream, or of a segment seek.
    pub(super) fn handle_end(&mut self) {
        self.send_tags();
        self.post_summary();
        self.no_more_pads();
        self.waiting_events.get_or_insert_default();
    }

    /// Takes the queued actions.
    pub(super) fn poll_actions(&mut self) -> Actions {
        if !self.pads.list.is_empty() && self.waiting_events.is_none() {
            self.chapters.send(self.playhead.duration(), &mut self.pads);
        }
        self.playhead.update_segment_position();
        self.lender.release();
        let pads = self.pads.list.iter_mut();
        Actions {
            frames: pads
                .map(|pad| take_items(&mut pad.bare_frames).into())
                .collect(),
            list: take_items(&mut self.pads.actions),
        }
    }
}

/// Takes all items, and leaves room for a few more than that.
fn take_items<T>(items: &mut Vec<T>) -> Vec<T> {
    std::mem::replace(items, Vec::with_capacity(items.len() + items.len() / 8))
}
