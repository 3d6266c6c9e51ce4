// SPDX-License-Identifier: MPL-2.0

//! Turning the demuxer's events into pads, batches, events and messages.
//!
//! Frames go out in rounds that are cut by media time alone, so gaps do not depend on how the
//! input arrives. What a round holds so far also goes out whenever the input at hand is used up.

use super::feed::View;
use super::outlet::Outlet;
use super::pads::{Action, NewPad, PadKind};
use super::report::Reporter;
use super::script::Scripts;
use super::settings::Settings;
use super::tags::Tags;
use super::time::{self, Segment, origin_of, start_of};
use crate::format::crypto::ADDITIONAL_HEADER;
use crate::format::flv::seek::{Admission, Gate};
use crate::format::flv::{Contents, Event, Metadata, Script, Supply, TagFrame, TrackId};
use crate::format::media::time::Nanos;
use crate::format::media::{TrackFormat, TrackKind};

/// Short enough that a default `queue` (1 s, 200 buffers) takes a pad's share of a round while a
/// sibling still waits for its own.
const ROUND: Nanos = Nanos::from_millis(400);
const ROUND_FRAMES: usize = 128;
/// For this long after each start, frames go out one by one: until its sinks have prerolled,
/// `decodebin3` takes only 250 ms of one track while it waits for another.
const PREROLL: Nanos = Nanos::from_seconds(1);

#[derive(Debug)]
pub(super) struct Output {
    expose_data: bool,
    threshold: Nanos,
    outlets: Vec<Outlet>,
    actions: Vec<Action>,
    pub segment: Segment,
    pub seqnum: gst::Seqnum,
    /// The segment is ours, and starts with the earliest frame.
    follows_frames: bool,
    keyframes_only: bool,
    /// When the stream's first frame starts.
    pub start: Nanos,
    position: Nanos,
    /// The end of the latest frame so far.
    end: Nanos,
    duration: Option<Nanos>,
    preroll_end: Nanos,
    /// The time of the first frame that went out from ahead of the range.
    lead_in: Option<Nanos>,
    round_end: Nanos,
    round_frames: usize,
    pads_are_final: bool,
    /// Only for a file at hand: a source that pushes may be waiting for the blocks that they show.
    reuses_lists: bool,
    pub tags: Tags,
    scripts: Scripts,
    pub reporter: Reporter,
}

impl Output {
    pub fn new(settings: &Settings) -> Self {
        Self {
            expose_data: settings.expose_data,
            threshold: Nanos(
                settings
                    .no_more_pads_threshold
                    .try_into()
                    .unwrap_or(i64::MAX),
            ),
            outlets: Vec::new(),
            actions: Vec::new(),
            segment: Segment::new(),
            seqnum: gst::Seqnum::next(),
            follows_frames: false,
            keyframes_only: false,
            start: Nanos::ZERO,
            position: Nanos::MIN,
            end: Nanos::MIN,
            duration: None,
            preroll_end: Nanos::MIN,
            lead_in: None,
            round_end: Nanos::MIN,
            round_frames: 0,
            pads_are_final: false,
            reuses_lists: false,
            tags: Tags::default(),
            scripts: Scripts::default(),
            reporter: Reporter::new(settings.fail_on_loss),
        }
    }

    pub fn threshold(&self) -> Nanos {
        self.threshold
    }

    pub fn has_media(&self) -> bool {
        self.outlets
            .iter()
            .any(|outlet| matches!(outlet.kind, PadKind::Track(_)))
    }

    pub fn has_failed(&self) -> bool {
        self.reporter.has_failed()
    }

    pub fn pads_are_final(&self) -> bool {
        self.pads_are_final
    }

    /// Frames that outlast what was claimed or measured raise it.
    pub fn duration(&self) -> Option<gst::ClockTime> {
        self.duration.map(|duration| duration.max(self.end).into())
    }

    pub fn set_duration(&mut self, duration: Nanos) {
        if self.duration.replace(duration) != Some(duration) {
            self.actions.push(Action::DurationChanged);
        }
    }

    /// The last frame of the file has been read.
    pub fn reach_end(&mut self) {
        if self.has_media() {
            self.set_duration(self.end);
        }
    }

    /// Adds the pads for what a stream is known to hold.
    pub fn open(&mut self, contents: &Contents, claimed: Option<Nanos>, supply: Supply) {
        self.reuses_lists = supply == Supply::Local;
        if contents.tracks.is_empty() {
            return;
        }
        if !self.has_media() {
            self.start = contents.start.unwrap_or_default();
            // Recorders of live streams give the length, and not the time at the end.
            self.duration = claimed.map(|claimed| {
                if claimed > self.start {
                    claimed
                } else {
                    self.start + claimed
                }
            });
        }
        for (track, description) in &contents.tracks {
            self.describe(*track, description);
        }
        if contents.has_captions {
            self.outlet(PadKind::Text);
        }
        if self.expose_data {
            self.outlet(PadKind::Data);
        }
        // Waiting for more of a live stream would only delay it.
        let has = |media| {
            contents
                .tracks
                .iter()
                .any(|(track, _)| track.media == media)
        };
        if supply == Supply::Live && has(TrackKind::Audio) && has(TrackKind::Video) {
            self.no_more_pads();
        }
    }

    pub fn no_more_pads(&mut self) {
        if self.has_media() && !std::mem::replace(&mut self.pads_are_final, true) {
            self.post([Action::NoMorePads]);
        }
    }

    /// Starts a segment of our own, for a stream from its first frame on.
    pub fn start_whole(&mut self, contents: &Contents) {
        self.start_segment(time::whole(
            contents.start.unwrap_or_default(),
            contents.first_shown.unwrap_or_default(),
        ));
        self.follows_frames = true;
    }

    pub fn start_segment(&mut self, segment: Segment) {
        self.start_range(origin_of(&segment), false);
        (self.segment, self.follows_frames) = (segment, false);
        self.broadcast(self.segment_event());
        // A flush may have caught them on their way.
        self.tags.repeat();
        self.scripts.repeat_toc();
        self.outlets
            .iter_mut()
            .for_each(|outlet| outlet.tags = None);
    }

    /// Goes on at `time`, within the segment.
    pub fn start_range(&mut self, time: Nanos, keyframes_only: bool) {
        self.release();
        (self.position, self.round_end, self.round_frames) = (time, time + ROUND, 0);
        (self.preroll_end, self.lead_in) = (time + PREROLL, None);
        self.keyframes_only = keyframes_only;
        self.outlets
            .iter_mut()
            .for_each(|outlet| outlet.restart(time));
    }

    /// Covers the pads that had nothing in a range that is played in reverse.
    pub fn finish_range(&mut self, end: Nanos) {
        for outlet in self.outlets.iter_mut().filter(|outlet| outlet.discont) {
            outlet.gap(end);
        }
    }

    fn segment_event(&self) -> gst::Event {
        gst::event::Segment::builder(&self.segment)
            .seqnum(self.seqnum)
            .build()
    }

    pub fn broadcast(&mut self, event: gst::Event) {
        self.outlets
            .iter_mut()
            .for_each(|outlet| outlet.event(event.clone()));
    }

    fn find(&self, kind: PadKind) -> Option<usize> {
        self.outlets.iter().position(|outlet| outlet.kind == kind)
    }

    /// The text or data pad, which is added if need be.
    fn outlet(&mut self, kind: PadKind) -> &mut Outlet {
        let index = self
            .find(kind)
            .unwrap_or_else(|| self.expose(Outlet::new(kind, self.position), kind.template_caps()));
        &mut self.outlets[index]
    }

    fn expose(&mut self, mut outlet: Outlet, caps: gst::Caps) -> usize {
        let new = NewPad {
            pad: outlet.pad.clone(),
            kind: outlet.kind,
            caps,
            late: self.pads_are_final,
        };
        match self.actions.last_mut() {
            Some(Action::Expose(together)) => together.push(new),
            _ => self.actions.push(Action::Expose(vec![new])),
        }
        outlet.event(self.segment_event());
        self.outlets.push(outlet);
        self.tags.repeat();
        self.scripts.repeat_toc();
        self.outlets.len() - 1
    }

    fn describe(&mut self, track: TrackId, description: &TrackFormat) {
        let kind = PadKind::Track(track);
        if let Some(index) = self.find(kind) {
            self.outlets[index].describe(description);
            self.tags.review();
        } else {
            let mut outlet = Outlet::new(kind, self.position);
            let caps = outlet.describe(description);
            self.expose(outlet, caps);
        }
    }

    #[inline]
    pub fn take(&mut self, mut event: Event, view: &View, gate: &mut Gate) {
        if self.has_failed() {
            return;
        }
        match event {
            Event::Frame(ref mut frame) => self.frame(frame, view, gate),
            Event::Description(track, description) => self.describe(track, description),
            Event::Script(script) => self.script(&script, gate),
            Event::Problem(problem) => {
                let reports = self.reporter.report(&problem, self.position);
                self.post(reports.into_iter().map(Action::Report));
            }
            Event::Header(_) => {}
        }
    }

    #[inline]
    fn frame(&mut self, frame: &mut TagFrame, view: &View, gate: &mut Gate) {
        if self.follows_frames && frame.pts.max(Nanos::ZERO) < origin_of(&self.segment) {
            // A track has turned up that starts before the others did.
            self.start = self.start.min(frame.pts).min(frame.dts).max(Nanos::ZERO);
            self.segment = time::whole(self.start, frame.pts);
            self.broadcast(self.segment_event());
        }
        if frame.dts >= self.round_end || self.round_frames == ROUND_FRAMES {
            self.end_round();
            (self.round_end, self.round_frames) = (frame.dts.max(self.position) + ROUND, 0);
        }
        self.round_frames += 1;
        (self.position, self.end) = (self.position.max(frame.dts), self.end.max(frame.end()));
        let admission = gate.admit(frame);
        let Some(index) = self
            .find(PadKind::Track(frame.track))
            .filter(|_| admission != Admission::Drop)
        else {
            return;
        };
        if self.tags.are_due() {
            self.send_tags();
        }
        if frame.dts < start_of(&self.segment) && !self.follows_frames {
            // A sink drops a buffer that ends before the segment, and the rest of its list, but
            // whoever is behind an `appsink` needs it to decode what follows.
            frame.duration = None;
        }
        let outlet = &mut self.outlets[index];
        outlet.discont |=
            frame.discontinuous || self.keyframes_only && frame.track.media == TrackKind::Video;
        let content = view.content(&mut frame.data);
        match admission {
            Admission::Hold => outlet.hold(frame, content),
            _ => outlet.frame(frame, content),
        }
        if self.position < self.preroll_end {
            self.preroll(frame.dts);
        }
    }

    fn preroll(&mut self, dts: Nanos) {
        // Frames that lead up to a seek's target fill a queue too, though no time passes.
        if dts < self.position && dts - *self.lead_in.get_or_insert(dts) >= ROUND {
            self.outlets.iter_mut().for_each(Outlet::prime);
        }
        self.release_outlets();
    }

    /// Messages follow the frames that precede them in the stream.
    fn post(&mut self, messages: impl IntoIterator<Item = Action>) {
        for message in messages {
            self.release_outlets();
            self.actions.push(message);
        }
    }

    fn end_round(&mut self) {
        let stop = self.segment.stop().map_or(Nanos::MAX, Nanos::from);
        self.outlets
            .iter_mut()
            .for_each(|outlet| outlet.catch_up(self.position, stop));
        if !self.outlets.iter().all(Outlet::can_wait) {
            self.release_outlets();
        }
        if self.position - self.start >= self.threshold {
            self.no_more_pads();
        }
    }

    fn send_tags(&mut self) {
        if let Some(global) = self.tags.take_global(&self.outlets) {
            self.broadcast(gst::event::Tag::new(global));
        }
        for outlet in &mut self.outlets {
            let tags = self.tags.of_stream(outlet);
            if tags.n_tags() > 0 && outlet.tags.as_ref() != Some(&tags) {
                outlet.tags = Some(tags.clone());
                outlet.event(gst::event::Tag::new(tags));
            }
        }
        self.send_toc();
    }

    fn send_toc(&mut self) {
        if let Some((toc, news)) = self.scripts.take_toc(self.duration()) {
            self.broadcast(gst::event::Toc::new(
                &toc,
                news.is_some_and(|updated| updated),
            ));
            self.actions
                .extend(news.map(|updated| Action::Toc(toc, updated)));
        }
    }

    fn script(&mut self, script: &Script, gate: &Gate) {
        let object = script.message.object();
        match script.message.name.as_str() {
            Script::METADATA => {
                self.tags.set_metadata(Metadata(object));
                return self
                    .scripts
                    .add_chapters(Metadata(object).cue_points(), script);
            }
            Script::XMP => return self.tags.set_xmp(object),
            ADDITIONAL_HEADER => return,
            _ => {}
        }
        let message = self.scripts.read(script);
        if !gate.contains(script.time) {
            return;
        }
        self.post(message.map(Action::Element));
        let time = if self.follows_frames {
            script.time.max(origin_of(&self.segment))
        } else {
            script.time
        };
        if let Some(text) = script.caption().filter(|_| self.has_media()) {
            self.tags.set_caption_language(object);
            let text = text.replace('\0', "");
            self.outlet(PadKind::Text).sparse(text.into_bytes(), time);
        }
        if self.expose_data && self.has_media() {
            self.outlet(PadKind::Data)
                .sparse(script.data.to_vec(), time);
        }
    }

    /// The pad that is furthest behind goes first, so none waits on a sibling's full queue.
    fn release_outlets(&mut self) {
        self.outlets
            .sort_by_key(|outlet| (outlet.is_busy(), outlet.released));
        self.outlets
            .iter_mut()
            .for_each(|outlet| outlet.release(&mut self.actions));
    }

    /// Lets go of everything so far, since no more input is at hand.
    pub fn release(&mut self) {
        if self.has_media() {
            self.send_toc();
        }
        self.release_outlets();
        if self.segment.rate() > 0.0 {
            let position = gst::ClockTime::from(self.position.max(origin_of(&self.segment)));
            self.segment
                .set_position(position.min(self.segment.stop().unwrap_or(position)));
        }
    }

    /// Queues what is left to say at the end of the stream.
    pub fn finish(&mut self) {
        self.send_tags();
        self.release();
        self.actions
            .extend(self.reporter.summarise().map(Action::Report));
        self.no_more_pads();
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        self.outlets
            .iter_mut()
            .for_each(|outlet| outlet.hand_over(self.reuses_lists));
        std::mem::take(&mut self.actions)
    }

    /// Forgets the data and events that a flush has overtaken.
    pub fn flush(&mut self) {
        self.release_outlets();
        self.actions.retain(|action| !action.is_in_band());
    }
}
