// SPDX-License-Identifier: MPL-2.0

//! The streaming thread: turns the client's outputs into buffers, events and messages.

use std::thread::{self, ThreadId};

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::HdsSrc;
use super::messages::{self, clock_time};
use super::network_thread::NetworkThread;
use super::{CAT, flv_caps, output_caps};
use crate::format::hds::client::{
    Client, ClientOutput, Fault, Millis, PlaybackStart, TagChunk, TimeSeek,
};

#[derive(Clone)]
pub(super) struct State {
    /// What is being played, in stream time.
    pub segment: gst::FormattedSegment<gst::ClockTime>,
    /// Set instead while progressive media is played.
    pub byte_segment: Option<gst::FormattedSegment<gst::format::Bytes>>,
    /// The seqnum of the last seek.
    pub seqnum: gst::Seqnum,
    /// The seqnum of the last instant rate change.
    pub rate_seqnum: Option<gst::Seqnum>,
    /// A seek that came before there was a client.
    pub early_seek: Option<TimeSeek>,
    pub is_eos_requested: bool,
    pub streaming_thread: Option<ThreadId>,
    /// The stream time of a buffer whose timestamp is zero.
    base: Millis,
    has_sent_header: bool,
    is_discont: bool,
}

impl Default for State {
    fn default() -> Self {
        Self {
            segment: gst::FormattedSegment::new(),
            byte_segment: None,
            seqnum: gst::Seqnum::next(),
            rate_seqnum: None,
            early_seek: None,
            is_eos_requested: false,
            streaming_thread: None,
            base: Millis::ZERO,
            has_sent_header: false,
            is_discont: true,
        }
    }
}

/// Why the streaming thread pauses.
#[derive(Debug)]
enum PauseReason {
    Flow(gst::FlowError),
    /// An error has been posted, or the application has sent EOS.
    Finished,
}

impl From<gst::FlowError> for PauseReason {
    fn from(error: gst::FlowError) -> Self {
        Self::Flow(error)
    }
}

impl HdsSrc {
    pub(super) fn start_task(&self, network: &NetworkThread) -> Result<(), glib::BoolError> {
        network.resume();
        self.wake_task()
    }

    fn wake_task(&self) -> Result<(), glib::BoolError> {
        // A pad that already has a task never drops the new closure, so it must own nothing.
        let element = self.obj().downgrade();
        self.pad.start_task(move || {
            if let Some(element) = element.upgrade() {
                element.imp().run_once();
            }
        })
    }

    fn run_once(&self) {
        let seqnum = {
            let mut state = self.state.lock().unwrap();
            state.streaming_thread = Some(thread::current().id());
            state.seqnum
        };
        match self.catch_panic(|| Err(PauseReason::Finished), Self::iterate) {
            Ok(()) => {}
            // The flow return is out of date: an EOS request or a seek arrived during the push.
            Err(PauseReason::Flow(_)) if self.state.lock().unwrap().seqnum != seqnum => {}
            Err(stop) => {
                let _ = self.pad.pause_task();
                // An EOS that was asked for just before the pause found the task still running.
                let is_eos_requested = self.state.lock().unwrap().is_eos_requested;
                self.end_stream(if is_eos_requested {
                    PauseReason::Finished
                } else {
                    stop
                });
            }
        }
    }

    /// Ends the stream early, as `gst-launch-1.0 -e` asks for.
    pub(super) fn request_eos(&self, seqnum: gst::Seqnum) -> bool {
        let Some(network) = self.network() else {
            return false;
        };
        {
            let mut state = self.state.lock().unwrap();
            state.is_eos_requested = true;
            state.seqnum = seqnum;
        }
        network.interrupt();
        // After a segment seek has run out, the task is paused.
        if self.pad.task_state() == gst::TaskState::Paused
            && let Some(_seeking) = self.lock_seeking()
            && self.pad.is_active()
        {
            return self.wake_task().is_ok();
        }
        true
    }

    fn iterate(&self) -> Result<(), PauseReason> {
        let network = self.network().ok_or(gst::FlowError::Flushing)?;
        if self
            .pad
            .sticky_event::<gst::event::StreamStart>(0)
            .is_none()
        {
            let id = self.pad.create_stream_id(&*self.obj(), None::<&str>);
            self.pad.push_event(
                gst::event::StreamStart::builder(&id)
                    .group_id(gst::GroupId::next())
                    .build(),
            );
        }
        let Some(output) = network.wait_for_output() else {
            let is_eos_requested = self.state.lock().unwrap().is_eos_requested;
            return Err(if is_eos_requested {
                PauseReason::Finished
            } else {
                gst::FlowError::Flushing.into()
            });
        };
        match output {
            ClientOutput::Begin(begin) => self.begin(&network, begin)?,
            ClientOutput::Chunk(chunk) => self.push_chunk(chunk)?,
            ClientOutput::BeginBytes { offset, mp4_head } => {
                self.set_caps_once(mp4_head.as_deref());
                self.begin_bytes(offset);
            }
            ClientOutput::Bytes { offset, data } => self.push_bytes(offset, data)?,
            ClientOutput::Manifest(offers) => self.post(messages::manifest(&offers)),
            ClientOutput::Fetched(statistics) => self.post(messages::fragment(&statistics)),
            ClientOutput::Mark { mark, position } => {
                let running_time = self
                    .state
                    .lock()
                    .unwrap()
                    .segment
                    .to_running_time(clock_time(position));
                self.post(messages::mark(&mark, position, running_time));
            }
            ClientOutput::DurationChanged => {
                let _ = self.obj().post_message(
                    gst::message::DurationChanged::builder()
                        .src(&*self.obj())
                        .build(),
                );
            }
            ClientOutput::Warning(warning) => {
                let fail_on_loss = self.settings.lock().unwrap().fail_on_loss;
                messages::warn(self.obj().upcast_ref(), &warning, fail_on_loss)
                    .map_err(|_| PauseReason::Finished)?;
            }
            ClientOutput::Error(fault) => return Err(self.fail(&network, &fault)),
            ClientOutput::End => {
                self.reach_end(&network);
                return Err(gst::FlowError::Eos.into());
            }
        }
        Ok(())
    }

    fn fail(&self, network: &NetworkThread, fault: &Fault) -> PauseReason {
        let on_rtmp = self.settings.lock().unwrap().on_rtmp.clone();
        match (on_rtmp, network.inspect(Client::non_http_media)) {
            (Some(switch_to_rtmp), Some(url)) if url.scheme().starts_with("rtmp") => {
                // `rtmpsrc` sets no caps, and decodebin waits for some.
                self.set_caps_once(None);
                switch_to_rtmp(url);
                gst::FlowError::Flushing.into()
            }
            _ => {
                messages::fail(self.obj().upcast_ref(), fault);
                PauseReason::Finished
            }
        }
    }

    /// Moves the position to the end, because a non-flushing seek continues from its running time.
    fn reach_end(&self, network: &NetworkThread) {
        let playable_range = network.inspect(Client::playable_range);
        let segment = &mut self.state.lock().unwrap().segment;
        let end = if segment.rate() < 0.0 {
            segment.start()
        } else {
            let media_end = playable_range.map(|playable_range| clock_time(playable_range.end));
            let end = media_end.into_iter().chain(segment.stop()).min();
            end.max(segment.position())
        };
        segment.set_position(end);
    }

    fn post(&self, structure: gst::Structure) {
        gst::debug!(CAT, imp = self, "Posting {structure}");
        let _ = self.obj().post_message(
            gst::message::Element::builder(structure)
                .src(&*self.obj())
                .build(),
        );
    }

    fn begin(&self, network: &NetworkThread, begin: PlaybackStart) -> Result<(), gst::FlowError> {
        let end = network
            .inspect(Client::playable_range)
            .map(|playable_range| clock_time(playable_range.end));
        let mut state = self.state.lock().unwrap();
        let segment = &mut state.segment;
        let is_reverse = segment.rate() < 0.0;
        if is_reverse && segment.stop().is_none() {
            segment.set_stop(end.max(segment.start()));
        }
        // The seek may have moved to a keyframe or into the DVR window.
        let landed = clock_time(begin.position);
        let start = segment
            .start()
            .filter(|start| start.mseconds() == landed.mseconds())
            .unwrap_or(landed);
        let start = segment.stop().map_or(start, |stop| stop.min(start));
        segment.set_start(start);
        segment.set_time(start);
        segment.set_position(if is_reverse {
            segment.stop()
        } else {
            Some(start)
        });

        let on_tag_timeline = |time: gst::ClockTime| {
            time.saturating_add(clock_time(Millis::ZERO - begin.base))
                .saturating_sub(clock_time(begin.base))
        };
        let mut sent = segment.clone();
        sent.set_start(if begin.position < Millis::ZERO {
            gst::ClockTime::ZERO
        } else {
            on_tag_timeline(start)
        });
        sent.set_stop(segment.stop().map(on_tag_timeline));
        sent.set_position(if is_reverse {
            sent.stop()
        } else {
            sent.start()
        });
        state.base = begin.base;
        state.is_discont = true;
        let seqnum = state.seqnum;
        let has_sent_header = state.has_sent_header;
        drop(state);

        self.set_caps_once(None);
        gst::debug!(CAT, imp = self, "Starting {sent:?}");
        self.pad
            .push_event(gst::event::Segment::builder(&sent).seqnum(seqnum).build());
        if !has_sent_header {
            let mut buffer = gst::Buffer::from_mut_slice(begin.header);
            buffer
                .get_mut()
                .unwrap()
                .set_flags(gst::BufferFlags::HEADER | gst::BufferFlags::DISCONT);
            self.pad.push(buffer)?;
            self.state.lock().unwrap().has_sent_header = true;
        }
        Ok(())
    }

    /// Arranges to resend the FLV header after a flush if downstream is a file, which `filesink`
    /// truncates on a flush. A demuxer expects no second header.
    pub(super) fn note_flush(&self) {
        let mut query = gst::query::Seeking::new(gst::Format::Bytes);
        if self.pad.peer_query(&mut query) && query.result().0 {
            self.state.lock().unwrap().has_sent_header = false;
        }
    }

    fn push_chunk(&self, chunk: TagChunk) -> Result<(), gst::FlowError> {
        gst::log!(
            CAT,
            imp = self,
            "Pushing {} bytes at {}",
            chunk.data.len(),
            chunk.time
        );
        let mut buffer = gst::Buffer::from_mut_slice(chunk.data);
        let writable = buffer.get_mut().unwrap();
        writable.set_dts(clock_time(chunk.time));
        writable.set_pts(clock_time(chunk.time));
        writable.set_duration(clock_time(chunk.duration));
        if !chunk.is_key {
            writable.set_flags(gst::BufferFlags::DELTA_UNIT);
        }
        let mut state = self.state.lock().unwrap();
        if std::mem::take(&mut state.is_discont) || chunk.is_discont {
            writable.set_flags(gst::BufferFlags::DISCONT);
        }
        let reached = if state.segment.rate() < 0.0 {
            chunk.time
        } else {
            chunk.time + chunk.duration
        };
        let reached = Some(clock_time(reached + state.base)).max(state.segment.start());
        let reached = state
            .segment
            .stop()
            .map_or(reached, |stop| reached.min(Some(stop)));
        state.segment.set_position(reached);
        drop(state);
        self.pad.push(buffer).map(drop)
    }

    /// Sets the caps: FLV, or what the typefinders make of the start of an MP4 file.
    fn set_caps_once(&self, mp4_head: Option<&[u8]>) {
        if self.pad.has_current_caps() {
            return;
        }
        let caps =
            mp4_head.map_or_else(flv_caps, |head| {
                match gst_base::type_find_helper_for_data(Some(&*self.obj()), head) {
                    Ok((caps, _)) if caps.is_subset(&output_caps()) => caps,
                    _ => gst::Caps::new_empty_simple("video/quicktime"),
                }
            });
        gst::debug!(CAT, imp = self, "Setting caps {caps}");
        self.pad.push_event(gst::event::Caps::new(&caps));
    }

    fn begin_bytes(&self, offset: u64) {
        let mut state = self.state.lock().unwrap();
        let segment = state.byte_segment.get_or_insert_default();
        segment.set_position(gst::format::Bytes::from_u64(offset));
        gst::debug!(CAT, imp = self, "Starting {segment:?}");
        let event = gst::event::Segment::builder(&segment.clone())
            .seqnum(state.seqnum)
            .build();
        state.is_discont = true;
        drop(state);
        self.pad.push_event(event);
    }

    fn push_bytes(&self, offset: u64, mut data: bytes::Bytes) -> Result<(), gst::FlowError> {
        let mut state = self.state.lock().unwrap();
        let segment = state.byte_segment.get_or_insert_default();
        let room = segment
            .stop()
            .map_or(u64::MAX, |stop| (*stop).saturating_sub(offset));
        data.truncate(room.try_into().unwrap_or(usize::MAX));
        if data.is_empty() {
            return Err(gst::FlowError::Eos);
        }
        let end = offset.saturating_add(data.len() as u64).min(u64::MAX - 1);
        segment.set_position(gst::format::Bytes::from_u64(end));
        gst::log!(CAT, imp = self, "Pushing bytes {offset} to {end}");
        let mut buffer = gst::Buffer::from_slice(data);
        let writable = buffer.get_mut().unwrap();
        writable.set_offset(offset);
        writable.set_offset_end(end);
        if std::mem::take(&mut state.is_discont) {
            writable.set_flags(gst::BufferFlags::DISCONT);
        }
        drop(state);
        self.pad.push(buffer).map(drop)
    }

    fn end_stream(&self, stop: PauseReason) {
        gst::debug!(CAT, imp = self, "Pausing: {stop:?}");
        let state = self.state.lock().unwrap();
        let segment: gst::Segment = state
            .byte_segment
            .clone()
            .map_or_else(|| state.segment.clone().upcast(), |bytes| bytes.upcast());
        let seqnum = state.seqnum;
        drop(state);
        match stop {
            PauseReason::Flow(gst::FlowError::Flushing) => return,
            PauseReason::Flow(gst::FlowError::Eos)
                if segment.flags().contains(gst::SegmentFlags::SEGMENT) =>
            {
                let reached = segment.position();
                let done = gst::message::SegmentDone::builder(reached)
                    .src(&*self.obj())
                    .seqnum(seqnum)
                    .build();
                let _ = self.obj().post_message(done);
                self.pad.push_event(
                    gst::event::SegmentDone::builder(reached)
                        .seqnum(seqnum)
                        .build(),
                );
                return;
            }
            PauseReason::Flow(gst::FlowError::Eos) | PauseReason::Finished => {}
            PauseReason::Flow(error) => {
                let reason = match error {
                    gst::FlowError::NotLinked => "nothing is linked to take the stream",
                    gst::FlowError::NotNegotiated
                        if segment.format() == gst::Format::Bytes
                            && self.pad.current_caps() != Some(flv_caps()) =>
                    {
                        "the media is an F4V or MP4 file, which downstream does not accept: use parsebin or decodebin there"
                    }
                    gst::FlowError::NotNegotiated => {
                        "an element downstream does not accept its format"
                    }
                    _ => "an element downstream has failed",
                };
                gst::element_imp_error!(
                    self,
                    gst::StreamError::Failed,
                    ("Streaming stopped because {reason}"),
                    ["{error:?}"]
                );
            }
        }
        // EOS follows an error too, so that a muxer can finish its file.
        if self.pad.sticky_event::<gst::event::Segment>(0).is_none() {
            self.set_caps_once(None);
            self.pad.push_event(
                gst::event::Segment::builder(&segment)
                    .seqnum(seqnum)
                    .build(),
            );
        }
        self.pad
            .push_event(gst::event::Eos::builder().seqnum(seqnum).build());
    }
}
