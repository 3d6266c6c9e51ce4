// SPDX-License-Identifier: MPL-2.0

//! What happens in the sink pads' own threads: buffers and events go into the inbox.

use std::sync::MutexGuard;
use std::time::{Duration, Instant};

use gst::prelude::*;

use super::buffers::Buffers;
use super::inbox::Inbox;
use super::task::BATCH_WEIGHT;
use super::{CAT, Collecting, Collector, keyframes};
use crate::common::caps;
use crate::common::mux::input;
use crate::common::mux::streams::{Note, Segment};
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// How far one pad may get ahead of another.
const MAX_LANE_WEIGHT: usize = 32 << 20;
/// How far the pads together may get ahead of the writing thread.
const MAX_READY_WEIGHT: usize = 2 * BATCH_WEIGHT;
/// How long a pad that is that far ahead waits for any sign of life from those behind.
const PATIENCE: Duration = Duration::from_secs(3);

pub(super) fn chain<T: Collecting>(
    imp: &T,
    pad: &gst::Pad,
    buffers: Buffers,
) -> Result<gst::FlowSuccess, gst::FlowError> {
    let this = imp.collector();
    let (mut inbox, mut track) = this.admit(this.inbox(), pad)?;
    if !std::mem::replace(&mut inbox.lanes[track].probed, true) {
        drop(inbox);
        let latency = live_latency(pad);
        (inbox, track) = this.admit(this.inbox(), pad)?;
        if let Some(latency) = latency {
            inbox.interleaver.set_live(track, latency);
        }
    }

    let mut reached = None;
    for index in 0..buffers.len() {
        let lane = &mut inbox.lanes[track];
        let Some((buffer, data)) = buffers.get(index, &mut lane.arena) else {
            inbox.fail(gst::error_msg!(
                gst::ResourceError::Read,
                ("On pad {}, a buffer cannot be read", pad.name())
            ));
            break;
        };
        // Empty text clears the screen; anything else that is empty only marks time.
        let is_gap = data.is_empty() && lane.kind != TrackKind::Text;
        let frame = input::frame(buffer, data, &lane.segment, lane.sample_rate);
        reached = reached.max(frame.pts);
        match frame.dts.or(frame.pts) {
            _ if !is_gap => inbox.push_frame(track, frame),
            Some(time) => inbox.interleaver.advance(track, time),
            None => {}
        }
    }
    let released = inbox.released;
    this.release(&mut inbox);
    if let Some(reached) = reached.filter(|_| inbox.released == released) {
        inbox.pass_idle_lanes(reached);
        this.release(&mut inbox);
    }
    this.wait_for_room(inbox, pad)?;
    if let Some(reached) = reached {
        keyframes::request(imp, pad, reached);
    }
    Ok(gst::FlowSuccess::Ok)
}

fn live_latency(pad: &gst::Pad) -> Option<Nanos> {
    let mut query = gst::query::Latency::new();
    let (live, latency, _) = pad.peer_query(&mut query).then(|| query.result())?;
    live.then(|| latency.into())
}

pub(super) fn event<T: Collecting>(imp: &T, pad: &gst::Pad, event: gst::Event) -> bool {
    let this = imp.collector();
    match event.view() {
        gst::EventView::FlushStart(_) => this.flush_start(pad, event),
        gst::EventView::FlushStop(_) => Collector::flush_stop(imp, pad, event),
        _ if !event.is_serialized() => return this.srcpad.push_event(event),
        _ => {
            let mut inbox = this.inbox();
            let Some(track) = inbox.track_of(pad) else {
                return false;
            };
            if let Err(text) = take_event(&mut inbox, track, &event) {
                inbox.fail(gst::error_msg!(
                    gst::StreamError::Format,
                    ("On pad {}, {text}", pad.name())
                ));
            }
            this.release(&mut inbox);
        }
    }
    true
}

/// Nothing downstream has a say in how frames are allocated, or holds any that could be drained.
pub(super) fn query(
    pad: &gst::Pad,
    parent: Option<&gst::Object>,
    query: &mut gst::QueryRef,
) -> bool {
    match query.view() {
        gst::QueryView::Drain(_) => true,
        _ => !query.is_serialized() && gst::Pad::query_default(pad, parent, query),
    }
}

fn take_event(inbox: &mut Inbox, track: usize, event: &gst::Event) -> Result<(), String> {
    let lane = &mut inbox.lanes[track];
    lane.started = true;
    match event.view() {
        gst::EventView::Caps(event) => {
            let format = event
                .caps()
                .structure(0)
                .ok_or("a codec")
                .and_then(caps::to_format);
            let format = format.map_err(|missing| format!("the caps lack {missing}"))?;
            lane.sample_rate = format.sound.map(|sound| sound.rate);
            lane.may_reorder = format.codec.may_reorder();
            inbox.push_note(track, Note::Format(format));
        }
        gst::EventView::Segment(event) => {
            if event.segment().rate() < 0.0 {
                return Err("the stream plays backwards, and cannot be stored".into());
            }
            // Buffers in a segment of bytes can still have times, as appsrc's do by default.
            let segment: Segment = event.segment().downcast_ref().cloned().unwrap_or_default();
            lane.segment = segment.clone();
            // A sparse stream has nothing more to say about the time before its new segment.
            if let Some(base) = segment
                .base()
                .filter(|base| lane.kind.is_sparse() && !base.is_zero())
            {
                inbox.interleaver.advance(track, base.into());
            }
            inbox.push_note(track, Note::Segment(segment, event.seqnum()));
        }
        gst::EventView::Gap(event) => {
            let (start, duration) = event.get();
            let end = start.saturating_add(duration.unwrap_or_default());
            if let Some(end) = input::running_time(&lane.segment, end) {
                inbox.interleaver.advance(track, end);
            }
        }
        gst::EventView::Tag(event) => inbox.push_note(track, Note::Tags(event.tag_owned())),
        gst::EventView::Toc(event) => inbox.push_note(track, Note::Toc(event.toc_owned().0)),
        gst::EventView::Eos(event) => {
            (inbox.fed, inbox.eos_seqnum) = (true, Some(event.seqnum()));
            inbox.end(track);
        }
        gst::EventView::CustomDownstream(_)
        | gst::EventView::CustomBoth(_)
        | gst::EventView::SinkMessage(_) => {
            inbox.push_note(track, Note::Event(event.clone()));
        }
        _ => {}
    }
    Ok(())
}

impl Collector {
    /// The pad's track, if it may add to it. While the output is being finished after a failure,
    /// this waits, so that upstream's error does not bring the pipeline down first.
    fn admit<'a>(
        &self,
        mut inbox: MutexGuard<'a, Inbox>,
        pad: &gst::Pad,
    ) -> Result<(MutexGuard<'a, Inbox>, usize), gst::FlowError> {
        loop {
            let track = inbox
                .track_of(pad)
                .filter(|&track| inbox.active && !inbox.lanes[track].flushing);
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

    /// Makes ready what can be, and wakes the writing thread if it has news: the first of a
    /// batch, a full batch, or an end.
    fn release(&self, inbox: &mut Inbox) {
        let (had_ready, weight) = (inbox.has_ready(), inbox.ready_weight);
        inbox.release();
        let fills = weight < BATCH_WEIGHT && inbox.ready_weight >= BATCH_WEIGHT;
        let is_ending = inbox.running().all(|(_, lane)| !lane.started);
        if (inbox.has_ready() && !had_ready) || fills || is_ending {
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
            if inbox.interleaver.weight(track) <= MAX_LANE_WEIGHT {
                return Ok(());
            }
            progress.take_if(|&mut (_, released)| released != inbox.released);
            let (since, _) = *progress.get_or_insert((Instant::now(), inbox.released));
            match PATIENCE.checked_sub(since.elapsed()) {
                Some(left) => inbox = self.has_room.wait_timeout(inbox, left).unwrap().0,
                None => {
                    gst::info!(CAT, obj = pad, "Going on without the silent pads");
                    inbox.interleaver.stop_waiting(track);
                    self.release(&mut inbox);
                    progress = None;
                }
            }
        }
    }
}
