// SPDX-License-Identifier: MPL-2.0

//! Decides which part each frame belongs to, and sends it there.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use gst::prelude::*;

use super::Router;
use super::timeline::{JoinedTimeline, TimeSegment, timestamp};
use crate::flashconvert::part::OutputPart;
use crate::flashconvert::plan::{self, TrackReport, Treatment};
use crate::flashconvert::settings::{OutputFormat, Settings, SplitOn};
use crate::flashconvert::{CAT, any_pad, internal};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, TrackKind};

/// Audio in a new format waits for the next keyframe for this many frames: about 100 s of AAC.
const MAX_HELD_FRAMES: usize = 5000;
/// FLV rounds times to milliseconds, so a keyframe may be this much early and still be due.
const ROUNDING: Nanos = Nanos::from_millis(1);

/// A buffer, with its timestamps on the joined timeline.
struct RoutedFrame {
    caps: gst::Caps,
    codec: Codec,
    time: Nanos,
    buffer: gst::Buffer,
}

/// A track, across all inputs and parts.
struct RoutedTrack {
    /// The pad on which the latest input to have this track sends it.
    input: gst::Pad,
    segment: TimeSegment,
    format: Option<(gst::Caps, Codec)>,
    has_ended: bool,
    /// Leads into the open part.
    output: Option<gst::Pad>,
    /// The format of the latest frame in the open part.
    written: Option<(gst::Caps, Codec)>,
    /// Audio that belongs to the next part, which starts at the next keyframe.
    held: Vec<RoutedFrame>,
}

impl RoutedTrack {
    fn is_running(&self, kind: TrackKind) -> bool {
        !self.has_ended
            && self
                .format
                .as_ref()
                .is_some_and(|(_, codec)| codec.kind() == kind)
    }

    /// Tells whether the frame's format must not follow the previous frame's in one file.
    fn must_split_at(&self, settings: &Settings, frame: &RoutedFrame) -> bool {
        let Some((caps, codec)) = &self.written else {
            return false;
        };
        let shape = |caps: &gst::Caps| {
            ["width", "height", "rate", "channels"]
                .map(|field| caps.structure(0)?.get::<i32>(field).ok())
        };
        match settings.split_on {
            _ if caps.as_ptr() == frame.caps.as_ptr() => false,
            SplitOn::Nothing => false,
            SplitOn::Codec => *codec != frame.codec && settings.format != OutputFormat::Flv,
            SplitOn::Change => *codec != frame.codec || shape(caps) != shape(&frame.caps),
        }
    }
}

#[derive(Default)]
pub(super) struct PartWriter {
    tracks: Vec<RoutedTrack>,
    timeline: JoinedTimeline,
    part: Option<Arc<OutputPart>>,
    parts_started: u32,
    /// The time of the open part's first frame on the track that leads the cuts.
    part_start: Option<Nanos>,
    /// Where the previous part ended.
    last_cut: Nanos,
}

impl PartWriter {
    pub fn add_input(&mut self, input: &gst::Pad) {
        if !self.tracks.is_empty() && self.tracks.iter().all(|track| track.has_ended) {
            self.timeline.start_next_input();
        }
        match self
            .tracks
            .iter_mut()
            .find(|track| track.input.name() == input.name())
        {
            Some(track) => {
                track.input = input.clone();
                track.has_ended = false;
            }
            None => self.tracks.push(RoutedTrack {
                input: input.clone(),
                segment: TimeSegment::new(),
                format: None,
                has_ended: false,
                output: None,
                written: None,
                held: Vec::new(),
            }),
        }
    }

    fn index_of(&self, input: &gst::Pad) -> Option<usize> {
        self.tracks.iter().position(|track| track.input == *input)
    }

    pub fn handle_flush(&mut self, input: &gst::Pad) {
        if let Some(index) = self.index_of(input) {
            self.tracks[index].has_ended = false;
        }
    }

    /// Tells whether this was the input's last running track.
    pub fn handle_eos(&mut self, input: &gst::Pad) -> bool {
        let Some(index) = self.index_of(input) else {
            return false;
        };
        self.tracks[index].has_ended = true;
        self.tracks.iter().all(|track| track.has_ended)
    }

    pub fn handle_event(
        &mut self,
        input: &gst::Pad,
        event: &gst::Event,
    ) -> Result<(), gst::ErrorMessage> {
        let Some(index) = self.index_of(input) else {
            return Ok(());
        };
        let track = &mut self.tracks[index];
        match event.view() {
            gst::EventView::Caps(event) => {
                let caps = event.caps_owned();
                let codec = plan::codec_of(&input.name(), &caps)?;
                track.format = Some((caps, codec));
            }
            gst::EventView::Segment(event) => {
                track.segment = event.segment().downcast_ref().cloned().unwrap_or_default()
            }
            gst::EventView::Toc(event) => self.timeline.set_toc(&track.segment, event.toc().0),
            gst::EventView::Gap(event) => {
                let (start, duration) = event.get();
                let time = self.timeline.place(&track.segment, Some(start));
                if let Some((output, time)) = track.output.as_ref().zip(time) {
                    output.push_event(gst::event::Gap::new(timestamp(time), duration));
                }
            }
            gst::EventView::Tag(_) => {
                _ = track
                    .output
                    .as_ref()
                    .map(|output| output.push_event(event.clone()))
            }
            _ => {}
        }
        Ok(())
    }

    pub fn handle_buffer(
        &mut self,
        router: &Router,
        input: &gst::Pad,
        mut buffer: gst::Buffer,
    ) -> Result<(), gst::FlowError> {
        let index = self.index_of(input).ok_or(gst::FlowError::Flushing)?;
        let track = &self.tracks[index];
        let (caps, codec) = track.format.clone().ok_or(gst::FlowError::NotNegotiated)?;
        if router.hooks.location.is_none() {
            return count(router, input, codec, || Ok(Treatment::Read));
        }
        let pts = self.timeline.place(&track.segment, buffer.pts());
        let dts = self.timeline.place(&track.segment, buffer.dts());
        let time = pts.or(dts).unwrap_or_default();
        let end = time + buffer.duration().unwrap_or_default().into();
        // Such audio is an encoder's priming, which its own file hid.
        if codec.kind() == TrackKind::Audio && self.timeline.overlaps_earlier_input(end) {
            return Ok(());
        }
        if !codec.kind().is_sparse() {
            self.timeline.extend_to(end);
        }
        buffer.make_mut().set_pts(pts.map(timestamp));
        buffer.make_mut().set_dts(dts.map(timestamp));
        self.route(
            router,
            index,
            RoutedFrame {
                caps,
                codec,
                time,
                buffer,
            },
        )
    }

    /// Writes what is held, and completes the last part.
    pub fn handle_end(&mut self, router: &Router) -> Result<(), gst::FlowError> {
        while let Some(time) = self
            .tracks
            .iter()
            .find_map(|track| Some(track.held.first()?.time))
        {
            self.cut(router, time, None)?;
        }
        self.close_part(router, Nanos::MAX)
    }

    fn route(
        &mut self,
        router: &Router,
        index: usize,
        frame: RoutedFrame,
    ) -> Result<(), gst::FlowError> {
        let first_running = |kind| self.tracks.iter().position(|track| track.is_running(kind));
        let video = first_running(TrackKind::Video);
        let leads = video.or_else(|| first_running(TrackKind::Audio)) == Some(index);
        let track = &self.tracks[index];
        let has_changed = track.must_split_at(&router.settings, &frame);
        // Cutting the video between keyframes would cost the pictures up to the next one.
        if frame.codec.kind() == TrackKind::Audio
            && video.is_some()
            && (has_changed || !track.held.is_empty())
        {
            let time = frame.time;
            let held = &mut self.tracks[index].held;
            held.push(frame);
            return if held.len() < MAX_HELD_FRAMES {
                Ok(())
            } else {
                self.cut(router, time, None)
            };
        }
        let every = Nanos::from(router.settings.split_every);
        let is_due = every > Nanos::ZERO
            && self
                .part_start
                .is_some_and(|start| frame.time + ROUNDING >= start + every);
        let is_awaited = self.tracks.iter().any(|track| !track.held.is_empty());
        let is_entry = leads && !frame.buffer.flags().contains(gst::BufferFlags::DELTA_UNIT);
        if has_changed || is_entry && (is_due || is_awaited) {
            return self.cut(router, frame.time, Some((index, frame)));
        }
        if leads {
            self.part_start.get_or_insert(frame.time);
            self.advance_ended_tracks(frame.time);
        }
        self.write(router, index, frame)
    }

    /// Ends the open part, and gives the next one the audio that was held and then `first`.
    fn cut(
        &mut self,
        router: &Router,
        time: Nanos,
        first: Option<(usize, RoutedFrame)>,
    ) -> Result<(), gst::FlowError> {
        gst::debug!(CAT, "Cutting at {:.3} s", time.seconds());
        self.close_part(router, time)?;
        self.open_part(router)?;
        let held: Vec<_> = self
            .tracks
            .iter_mut()
            .map(|track| std::mem::take(&mut track.held))
            .collect();
        if let Some((index, frame)) = first {
            self.route(router, index, frame)?;
        }
        for (index, frames) in held.into_iter().enumerate() {
            frames
                .into_iter()
                .try_for_each(|frame| self.route(router, index, frame))?;
        }
        Ok(())
    }

    /// Keeps the muxer from waiting for tracks that an earlier input had, and this one lacks.
    fn advance_ended_tracks(&self, time: Nanos) {
        for output in self
            .tracks
            .iter()
            .filter(|track| track.has_ended)
            .flat_map(|track| &track.output)
        {
            output.push_event(gst::event::Gap::new(timestamp(time), gst::ClockTime::NONE));
        }
    }

    fn write(
        &mut self,
        router: &Router,
        index: usize,
        frame: RoutedFrame,
    ) -> Result<(), gst::FlowError> {
        let part = match &self.part {
            Some(part) => part.clone(),
            None => self.open_part(router)?,
        };
        let track = &mut self.tracks[index];
        let output = match &track.output {
            Some(output) => output,
            None => track
                .output
                .insert(connect(router, &part, &track.input, &frame.caps)?),
        };
        if track
            .written
            .as_ref()
            .is_none_or(|(caps, _)| caps.as_ptr() != frame.caps.as_ptr())
        {
            output.push_event(gst::event::Caps::new(&frame.caps));
        }
        let plan = || {
            plan::choose(
                &router.settings,
                &part.output.muxer,
                &output.name(),
                &frame.caps,
            )
        };
        count(router, &track.input, frame.codec, || {
            plan().map(|report| report.treatment)
        })?;
        track.written = Some((frame.caps, frame.codec));
        match output.push(frame.buffer) {
            // The track is left out, or the reason has been posted.
            Ok(_) | Err(gst::FlowError::NotLinked) => Ok(()),
            Err(flow) => Err(flow),
        }
    }

    fn open_part(&mut self, router: &Router) -> Result<Arc<OutputPart>, gst::FlowError> {
        let name = router
            .hooks
            .location
            .as_ref()
            .ok_or(gst::FlowError::Error)?;
        let started = name(self.parts_started)
            .and_then(|location| OutputPart::start(&router.messenger, &router.settings, location));
        let part = Arc::new(started.map_err(|error| router.messenger.fail_flow(error))?);
        self.parts_started += 1;
        *router.part.lock().unwrap() = Some(part.clone());
        if router.stopped.load(Ordering::SeqCst) {
            router.stop();
            return Err(gst::FlowError::Flushing);
        }
        for track in &mut self.tracks {
            let held = track.held.first().map(|frame| &frame.caps);
            let coming = track
                .format
                .as_ref()
                .filter(|_| !track.has_ended)
                .map(|(caps, _)| caps);
            track.output = held
                .or(coming)
                .map(|caps| connect(router, &part, &track.input, caps))
                .transpose()?;
        }
        Ok(self.part.insert(part).clone())
    }

    fn close_part(&mut self, router: &Router, end: Nanos) -> Result<(), gst::FlowError> {
        let Some(part) = self.part.take() else {
            return Ok(());
        };
        let mut toc = self.timeline.toc(self.last_cut..end);
        self.last_cut = end;
        self.part_start = None;
        part.output.check_that_a_track_is_left();
        let mut is_linked = false;
        for track in &mut self.tracks {
            track.written = None;
            if let Some(output) = track.output.take().filter(|output| output.is_linked()) {
                is_linked = true;
                if let Some(toc) = toc.take() {
                    output.push_event(gst::event::Toc::new(&toc, false));
                }
                output.push_event(gst::event::Eos::new());
            }
        }
        // A muxer without a track would never end, and the reason has been posted.
        if !is_linked {
            return Err(gst::FlowError::Error);
        }
        part.wait()?;
        router.part.lock().unwrap().take();
        let closed = gst::Structure::builder("flash-part-closed")
            .field("location", &part.location)
            .build();
        if let Some(element) = router.messenger.element.upgrade() {
            router
                .messenger
                .post(gst::message::Element::builder(closed).src(&element).build());
        }
        Ok(())
    }
}

/// Makes a pad that leads a track into a part.
fn connect(
    router: &Router,
    part: &OutputPart,
    input: &gst::Pad,
    caps: &gst::Caps,
) -> Result<gst::Pad, gst::FlowError> {
    let upstream = input.downgrade();
    let output = any_pad(gst::PadDirection::Src, &input.name())
        .query_function(move |pad, parent, query| match query.view() {
            // The muxer waits less for live input.
            gst::QueryView::Latency(_) => upstream
                .upgrade()
                .is_some_and(|input| input.peer_query(query)),
            _ => gst::Pad::query_default(pad, parent, query),
        })
        .build();
    output
        .set_active(true)
        .map_err(|error| router.messenger.fail_flow(internal(error)))?;
    output.push_event(gst::event::StreamStart::new(&input.name()));
    output.push_event(gst::event::Caps::new(caps));
    output.push_event(gst::event::Segment::new(&JoinedTimeline::segment()));
    // There is one event for the stream's tags, and one for the file's.
    for tags in (0..2).filter_map(|index| input.sticky_event::<gst::event::Tag>(index)) {
        output.push_event(tags);
    }
    part.output.add_track(&output);
    Ok(output)
}

/// Adds a frame to the report on its track and codec.
fn count(
    router: &Router,
    input: &gst::Pad,
    codec: Codec,
    treatment: impl FnOnce() -> Result<Treatment, gst::ErrorMessage>,
) -> Result<(), gst::FlowError> {
    let name = input.name();
    let mut reports = router.reports.lock().unwrap();
    match reports
        .iter_mut()
        .find(|report| report.codec == codec && report.name == name)
    {
        Some(report) => report.frames += 1,
        None => {
            // The part has posted this error already.
            let treatment = treatment().map_err(|_| gst::FlowError::Error)?;
            reports.push(TrackReport {
                name: name.into(),
                codec,
                treatment,
                frames: 1,
            });
        }
    }
    Ok(())
}
