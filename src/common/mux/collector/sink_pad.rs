// SPDX-License-Identifier: MPL-2.0

//! Adds buffers and events to the inbox, in the sink pads' own threads.

use std::sync::MutexGuard;
use std::time::{Duration, Instant};

use bytes::Bytes;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::buffers::{self, Buffers};
use super::inbox::{BATCH_WEIGHT, Inbox, MissingCaps};
use super::shared::{Collecting, Collector};
use super::{keyframes, task};
use crate::common::frame_pad::FramePad;
use crate::common::mux::input;
use crate::common::mux::streams::{InputEvent, TimeSegment};
use crate::common::time::running_time;
use crate::common::{BUFFER_LISTS_QUERY, caps};
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, TrackKind};

/// How far one pad may get ahead of another.
const MAX_PAD_WEIGHT: usize = 32 << 20;
/// How far the pads together may get ahead of the writing thread.
const MAX_READY_WEIGHT: usize = 2 * BATCH_WEIGHT;
/// A demuxer's thread writes a batch of this weight itself, before the writing thread would take it.
const MIN_INLINE_WEIGHT: usize = BATCH_WEIGHT / 4 * 3;
/// How long a pad that is that far ahead waits for the others to make progress.
const PATIENCE: Duration = Duration::from_secs(3);

pub(super) fn chain<T: Collecting>(
    imp: &T,
    pad: &gst::Pad,
    buffers: Buffers,
) -> Result<gst::FlowSuccess, gst::FlowError> {
    let this = imp.collector();
    let (mut inbox, mut track) = this.admit(this.inbox(), pad)?;
    if !std::mem::replace(&mut inbox.inputs[track].latency_known, true) {
        drop(inbox);
        let latency = live_latency(pad);
        (inbox, track) = this.admit(this.inbox(), pad)?;
        if let Some(latency) = latency {
            gst::debug!(
                this.category,
                obj = pad,
                "The input is live, with a latency of {latency:?}"
            );
            inbox.interleaver.set_live(track, latency);
        }
    }

    let may_write = matches!(buffers, Buffers::Bare(_)) && writes_inline(pad);
    let mut reached = None;
    if let Err(error) = take_frames(&mut inbox, track, pad, buffers, &mut reached) {
        inbox.fail(error);
    }
    let released = inbox.released;
    let mut must_wake = release(&mut inbox);
    if may_write && inbox.ready_weight >= MIN_INLINE_WEIGHT {
        drop(inbox);
        must_wake &= !task::write_inline(imp);
        inbox = this.inbox();
    }
    if must_wake {
        this.has_work.notify_one();
    }
    if let Some(reached) = reached
        && inbox.released == released
    {
        inbox.skip_idle_pads(reached);
        this.release(&mut inbox);
    }
    this.wait_for_room(inbox, pad)?;
    if let Some(reached) = reached {
        keyframes::request(imp, pad, reached);
    }
    Ok(gst::FlowSuccess::Ok)
}

/// Adds the frames to the inbox, and raises `reached` to their latest PTS.
fn take_frames(
    inbox: &mut Inbox,
    track: usize,
    pad: &gst::Pad,
    buffers: Buffers,
    reached: &mut Option<Nanos>,
) -> Result<(), gst::ErrorMessage> {
    let lack_error = |MissingCaps(missing)| {
        gst::error_msg!(
            gst::StreamError::Format,
            ("On pad {}, the caps lack {missing}", pad.name())
        )
    };
    let mut move_to_running_time = |frames: &mut [Frame], segment: &TimeSegment| {
        *reached = input::move_to_running_time(frames, segment).max(*reached);
    };
    let mut take_buffer = |inbox: &mut Inbox, buffer: &gst::BufferRef, data: Option<Bytes>| {
        let input = &inbox.inputs[track];
        let data = data.ok_or_else(|| {
            gst::error_msg!(
                gst::ResourceError::Read,
                ("On pad {}, a buffer cannot be read", pad.name())
            )
        })?;
        if input.has_stream_header && buffer.flags().contains(gst::BufferFlags::HEADER) {
            return Ok(());
        }
        let mut frame = input::frame(buffer, data, input.sample_rate);
        move_to_running_time(std::slice::from_mut(&mut frame), &input.segment);
        inbox.push_frame(track, frame).map_err(lack_error)
    };
    match buffers {
        Buffers::One(buffer) => {
            let data = buffers::copy(&buffer, &mut inbox.inputs[track].arena);
            take_buffer(inbox, &buffer, data)
        }
        Buffers::List(list) => list.iter().enumerate().try_for_each(|(index, buffer)| {
            let data = buffers::view_or_copy(&list, index, &mut inbox.inputs[track].arena);
            take_buffer(inbox, buffer, data)
        }),
        Buffers::Bare(mut frames) => {
            move_to_running_time(&mut frames, &inbox.inputs[track].segment);
            inbox.push_frames(track, frames).map_err(lack_error)
        }
    }
}

fn writes_inline(pad: &gst::Pad) -> bool {
    pad.downcast_ref().is_some_and(FramePad::writes_inline)
}

fn live_latency(pad: &gst::Pad) -> Option<Nanos> {
    let mut query = gst::query::Latency::new();
    let (live, latency, _) = pad.peer_query(&mut query).then(|| query.result())?;
    live.then(|| latency.into())
}

pub(super) fn event<T: Collecting>(imp: &T, pad: &gst::Pad, event: gst::Event) -> bool {
    let this = imp.collector();
    if event.type_() == gst::EventType::Gap {
        gst::log!(this.category, obj = pad, "Received {event:?}");
    } else {
        gst::debug!(this.category, obj = pad, "Received {event:?}");
    }
    match event.view() {
        gst::EventView::FlushStart(_) => this.flush_start(pad, event),
        gst::EventView::FlushStop(_) => Collector::flush_stop(imp, pad, event),
        _ if !event.is_serialized() => return this.srcpad.push_event(event),
        _ => {
            let mut inbox = this.inbox();
            let Some(track) = inbox.track_of(pad) else {
                return false;
            };
            if let Err(text) = take_event::<T>(&mut inbox, track, &event) {
                inbox.fail(gst::error_msg!(
                    gst::StreamError::Format,
                    ("On pad {}, {text}", pad.name())
                ));
            }
            // The frames that follow a GAP write the batch. If none do, the writing thread will.
            let may_wait =
                event.type_() == gst::EventType::Gap && inbox.is_busy && writes_inline(pad);
            if release(&mut inbox) && !may_wait {
                this.has_work.notify_one();
            }
        }
    }
    true
}

/// Answers a query. Serialized ones are not forwarded, because nothing downstream allocates frames
/// or holds any that could be drained.
pub(super) fn query<T: Collecting>(imp: &T, pad: &gst::Pad, query: &mut gst::QueryRef) -> bool {
    if query.type_() == gst::QueryType::Caps && !pad.is_linked() {
        // Linking begins with this query, and only a link that succeeds calls the link function.
        imp.collector().inbox().set_link_failed(pad, true);
    }
    match query.view() {
        gst::QueryView::Drain(_) => true,
        gst::QueryView::Custom(_)
            if query
                .structure()
                .is_some_and(|name| name.has_name(BUFFER_LISTS_QUERY)) =>
        {
            true
        }
        _ => {
            !query.is_serialized()
                && gst::Pad::query_default(pad, Some(imp.obj().upcast_ref::<gst::Element>()), query)
        }
    }
}

fn take_event<T: Collecting>(
    inbox: &mut Inbox,
    track: usize,
    event: &gst::Event,
) -> Result<(), String> {
    let input = &mut inbox.inputs[track];
    input.has_stream = true;
    match event.view() {
        gst::EventView::Caps(event) => {
            let format = event
                .caps()
                .structure(0)
                .ok_or("a codec")
                .and_then(caps::to_format)
                .and_then(|format| match (input.kind, format.picture) {
                    (TrackKind::Video, None) if T::NEEDS_PICTURE_SIZE => {
                        Err("a width and a height of at most 65535")
                    }
                    _ => Ok(format),
                });
            // After a GAP, a parser sends incomplete caps, and whole ones before its first frame.
            // So only a frame makes incomplete caps an error.
            input.caps_lack = format.as_ref().err().copied();
            let Ok(format) = format else {
                return Ok(());
            };
            input.has_stream_header = input.kind == TrackKind::Audio
                && event
                    .caps()
                    .iter()
                    .any(|caps| caps.has_field("streamheader"));
            input.sample_rate = format.sound.map(|sound| sound.rate);
            input.may_reorder = format.codec.may_reorder();
            inbox.push_event(track, InputEvent::Format(format));
        }
        gst::EventView::Segment(event) => {
            if event.segment().rate() < 0.0 {
                return Err("the stream plays backwards, and cannot be stored".into());
            }
            // Buffers in a segment of bytes can still have times, as appsrc's do by default.
            let segment: TimeSegment = event.segment().downcast_ref().cloned().unwrap_or_default();
            input.segment = segment.clone();
            // A sparse stream has no more frames from before its new segment.
            if let Some(base) = segment
                .base()
                .filter(|base| input.kind.is_sparse() && !base.is_zero())
            {
                inbox.interleaver.handle_gap(track, base.into());
            }
            inbox.push_event(track, InputEvent::Segment(segment, event.seqnum()));
        }
        gst::EventView::Gap(event) => {
            let (start, duration) = event.get();
            let end = start.saturating_add(duration.unwrap_or_default());
            if let Some(end) = running_time(&input.segment, end) {
                inbox.interleaver.handle_gap(track, end);
            }
        }
        gst::EventView::Tag(event) => inbox.push_event(track, InputEvent::Tags(event.tag_owned())),
        gst::EventView::Toc(event) => inbox.push_event(track, InputEvent::Toc(event.toc_owned().0)),
        gst::EventView::Eos(event) => {
            inbox.fed = true;
            inbox.eos_seqnum = Some(event.seqnum());
            inbox.end(track);
        }
        gst::EventView::CustomDownstream(_)
        | gst::EventView::CustomBoth(_)
        | gst::EventView::SinkMessage(_) => {
            inbox.push_event(track, InputEvent::Forward(event.clone()));
        }
        _ => {}
    }
    Ok(())
}

/// Calls [`Inbox::release`], and tells whether the writing thread must be woken: if a batch has
/// begun or filled up, or the streams have ended.
fn release(inbox: &mut Inbox) -> bool {
    let is_awaited = inbox.has_ready() || inbox.is_busy;
    let weight = inbox.ready_weight;
    inbox.release();
    let fills = weight < BATCH_WEIGHT && inbox.ready_weight >= BATCH_WEIGHT;
    (inbox.has_ready() && !is_awaited) || fills || inbox.all_streams_have_ended()
}

impl Collector {
    /// Gives the pad's track, if the pad may add to it. Waits while the output is being finished
    /// after a failure, so that upstream's error does not bring the pipeline down first.
    fn admit<'a>(
        &self,
        mut inbox: MutexGuard<'a, Inbox>,
        pad: &gst::Pad,
    ) -> Result<(MutexGuard<'a, Inbox>, usize), gst::FlowError> {
        loop {
            let track = inbox
                .track_of(pad)
                .filter(|&track| inbox.active && !inbox.inputs[track].flushing);
            let track = track.ok_or(gst::FlowError::Flushing)?;
            if !inbox.restarting {
                inbox.flow?;
            }
            if inbox.failure.is_none() {
                if inbox.interleaver.has_ended(track) {
                    return Err(gst::FlowError::Eos);
                }
                return Ok((inbox, track));
            }
            inbox = self.has_room.wait(inbox).unwrap();
        }
    }

    fn release(&self, inbox: &mut Inbox) {
        if release(inbox) {
            self.has_work.notify_one();
        }
    }

    fn wait_for_room(
        &self,
        mut inbox: MutexGuard<Inbox>,
        pad: &gst::Pad,
    ) -> Result<(), gst::FlowError> {
        // When the last item became ready, and its number.
        let mut progress = None;
        loop {
            let track;
            (inbox, track) = self.admit(inbox, pad)?;
            if inbox.ready_weight > MAX_READY_WEIGHT {
                progress = None;
                inbox = self.has_room.wait(inbox).unwrap();
                continue;
            }
            if inbox.interleaver.weight(track) <= MAX_PAD_WEIGHT {
                return Ok(());
            }
            progress.take_if(|&mut (_, released)| released != inbox.released);
            let (since, _) = *progress.get_or_insert((Instant::now(), inbox.released));
            match PATIENCE.checked_sub(since.elapsed()) {
                Some(left) => inbox = self.has_room.wait_timeout(inbox, left).unwrap().0,
                None => {
                    gst::info!(
                        self.category,
                        obj = pad,
                        "No longer waiting for the silent pads"
                    );
                    inbox.interleaver.handle_timeout(track);
                    self.release(&mut inbox);
                    progress = None;
                }
            }
        }
    }
}
