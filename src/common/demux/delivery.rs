// SPDX-License-Identifier: MPL-2.0

//! The source pads, and carrying out on them what the output has decided.

use std::sync::atomic::Ordering;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::FlvDemux2;
use super::report::Report;
use crate::common::caps;
use crate::format::flv::TrackId;
use crate::format::media::{Codec, TrackKind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum PadKind {
    Track(TrackId),
    Text,
    Data,
}

impl PadKind {
    fn template_name(self) -> String {
        match self {
            Self::Track(TrackId { media, number: 1.. }) => format!("{media}_%u"),
            _ => self.name(),
        }
    }

    fn name(self) -> String {
        match self {
            Self::Track(track) => track.to_string(),
            Self::Text => "text".into(),
            Self::Data => "data".into(),
        }
    }

    pub fn template_caps(self) -> gst::Caps {
        match self {
            Self::Track(track) => caps::sent(codecs(track.media)),
            Self::Text => gst::Caps::builder("text/x-raw")
                .field("format", "utf8")
                .build(),
            Self::Data => gst::Caps::builder("application/x-amf")
                .field("version", 0)
                .build(),
        }
    }

    fn stream(self) -> (gst::StreamType, gst::StreamFlags) {
        match self {
            Self::Track(TrackId { media, number }) => (
                if media == TrackKind::Video {
                    gst::StreamType::VIDEO
                } else {
                    gst::StreamType::AUDIO
                },
                if number == 0 {
                    gst::StreamFlags::SELECT
                } else {
                    gst::StreamFlags::empty()
                },
            ),
            Self::Text => (gst::StreamType::TEXT, gst::StreamFlags::SPARSE),
            Self::Data => (gst::StreamType::UNKNOWN, gst::StreamFlags::SPARSE),
        }
    }
}

#[derive(Debug)]
pub(super) struct NewPad {
    pub pad: gst::Pad,
    pub kind: PadKind,
    pub caps: gst::Caps,
    /// It comes after `no-more-pads`.
    pub late: bool,
}

#[derive(Debug)]
pub(super) enum Action {
    Buffers(gst::Pad, gst::BufferList),
    Event(gst::Pad, gst::Event),
    /// Pads that appear together.
    Expose(Vec<NewPad>),
    NoMorePads,
    DurationChanged,
    Element(gst::Structure),
    /// With whether it replaces an earlier one.
    Toc(gst::Toc, bool),
    Report(Report),
}

impl Action {
    /// Whether it has its place among the buffers, and so is dropped with them.
    pub fn is_in_band(&self) -> bool {
        matches!(self, Self::Buffers(..) | Self::Event(..) | Self::Element(_))
    }
}

pub(super) fn templates() -> Vec<gst::PadTemplate> {
    let flv = gst::Caps::builder("video/x-flv").build();
    let sink = gst::PadTemplate::new(
        "sink",
        gst::PadDirection::Sink,
        gst::PadPresence::Always,
        &flv,
    );
    let tracks = [TrackKind::Audio, TrackKind::Video]
        .into_iter()
        .flat_map(|media| [0, 1].map(|number| PadKind::Track(TrackId { media, number })));
    let sources = tracks.chain([PadKind::Text, PadKind::Data]).map(|kind| {
        gst::PadTemplate::new(
            &kind.template_name(),
            gst::PadDirection::Src,
            gst::PadPresence::Sometimes,
            &kind.template_caps(),
        )
    });
    [sink]
        .into_iter()
        .chain(sources)
        .map(|template| template.expect("the templates are valid"))
        .collect()
}

pub(super) fn build(kind: PadKind) -> gst::Pad {
    let name = kind.template_name();
    let template = FlvDemux2::pad_templates()
        .iter()
        .find(|template| template.name_template() == name);
    gst::Pad::builder_from_template(template.expect("each kind has a template"))
        .name(kind.name())
        .flags(gst::PadFlags::FIXED_CAPS)
        .event_function(|pad, parent, event| {
            FlvDemux2::catch_panic_pad_function(parent, || false, |imp| imp.src_event(pad, event))
        })
        .query_function(|pad, parent, query| {
            FlvDemux2::catch_panic_pad_function(parent, || false, |imp| imp.src_query(pad, query))
        })
        .build()
}

impl FlvDemux2 {
    /// Data stops at the first fatal flow, but pads and reports never go missing.
    pub(super) fn perform(&self, actions: Vec<Action>) -> Result<(), gst::FlowError> {
        let seeks = self.seeks.load(Ordering::Acquire);
        let mut flow = Ok(());
        for action in actions {
            // A callback on this thread may have seeked.
            if self.seeks.load(Ordering::Acquire) != seeks {
                flow = Err(gst::FlowError::Flushing);
            }
            if flow.is_ok() || !action.is_in_band() {
                flow = flow.and(self.perform_one(action));
            }
        }
        flow
    }

    fn perform_one(&self, action: Action) -> Result<(), gst::FlowError> {
        let element = self.obj();
        match action {
            Action::Buffers(pad, list) => return self.combine(pad.push_list(list)),
            Action::Event(pad, event) => send(&pad, event),
            Action::Expose(pads) => return self.expose(&pads),
            // There, it would make a later pad wait for the end of the others.
            Action::NoMorePads if self.is_in_streams_aware_bin() => {}
            Action::NoMorePads => element.no_more_pads(),
            Action::DurationChanged => self.post(
                gst::message::DurationChanged::builder()
                    .src(&*element)
                    .build(),
            ),
            Action::Element(structure) => self.post(
                gst::message::Element::builder(structure)
                    .src(&*element)
                    .build(),
            ),
            Action::Toc(toc, updated) => self.post(
                gst::message::Toc::builder(&toc, updated)
                    .src(&*element)
                    .build(),
            ),
            Action::Report(report) => return self.post_report(report),
        }
        Ok(())
    }

    fn is_in_streams_aware_bin(&self) -> bool {
        let bin = self.obj().parent().and_downcast::<gst::Bin>();
        bin.is_some_and(|bin| bin.bin_flags().contains(gst::BinFlags::STREAMS_AWARE))
    }

    pub(super) fn post(&self, message: gst::Message) {
        // It fails only where there is no bus.
        let _ = self.obj().post_message(message);
    }

    /// The stream ends, or is unlinked, only when that is true of every pad.
    fn combine(
        &self,
        flow: Result<gst::FlowSuccess, gst::FlowError>,
    ) -> Result<(), gst::FlowError> {
        let Err(gst::FlowError::Eos | gst::FlowError::NotLinked) = flow else {
            return flow.map(drop);
        };
        let mut combined = gst::FlowError::NotLinked;
        for pad in self.obj().src_pads().iter().filter(|pad| pad.is_linked()) {
            match pad.last_flow_result() {
                Err(gst::FlowError::Eos) => combined = gst::FlowError::Eos,
                Err(gst::FlowError::NotLinked) => {}
                _ => return Ok(()),
            }
        }
        // The pad that downstream wants may be yet to come.
        let waiting =
            combined == gst::FlowError::NotLinked && !self.stream().output.pads_are_final();
        if waiting { Ok(()) } else { Err(combined) }
    }

    /// The collection goes out ahead of the pads that it adds.
    fn expose(&self, new: &[NewPad]) -> Result<(), gst::FlowError> {
        let (element, group) = (self.obj(), self.group_id());
        new.iter().for_each(|new| self.prepare(new, group));
        // `decodebin` would hold a late pad back for the end of the others, and block us on it.
        let parent = element
            .parent()
            .and_downcast::<gst::Element>()
            .and_then(|parent| parent.factory());
        if new.iter().any(|new| new.late)
            && parent.is_some_and(|factory| factory.name() == "decodebin")
        {
            let fatal = self.stream().settings.fail_on_loss;
            return new
                .iter()
                .try_for_each(|new| self.post_report(Report::late_track(&new.pad.name(), fatal)));
        }
        let mut pads = element.src_pads();
        pads.extend(new.iter().map(|new| new.pad.clone()));
        let streams = pads.iter().filter_map(|pad| pad.stream());
        let collection = gst::StreamCollection::builder(self.sinkpad.stream_id().as_deref())
            .streams(streams)
            .build();
        self.collections.lock().unwrap().push(collection.clone());
        self.post(
            gst::message::StreamCollection::builder(&collection)
                .src(&*element)
                .build(),
        );
        // These fail only while the element is being shut down.
        for pad in pads {
            let _ = pad.store_sticky_event(&gst::event::StreamCollection::new(&collection));
        }
        for new in new {
            let _ = element.add_pad(&new.pad);
        }
        Ok(())
    }

    fn prepare(
        &self,
        NewPad {
            pad, kind, caps, ..
        }: &NewPad,
        group: gst::GroupId,
    ) {
        let (stream_type, flags) = kind.stream();
        let id = pad.create_stream_id(&*self.obj(), Some(&pad.name()));
        let stream = gst::Stream::new(Some(&id), Some(caps), stream_type, flags);
        let start = gst::event::StreamStart::builder(&id)
            .group_id(group)
            .flags(flags)
            .stream(stream)
            .build();
        // Nothing else knows of the pad yet, so these cannot fail.
        let _ = pad.set_active(true);
        let _ = pad.store_sticky_event(&start);
        let _ = pad.store_sticky_event(&gst::event::Caps::new(caps));
    }

    /// Upstream's, or else the one that the pads so far share.
    fn group_id(&self) -> gst::GroupId {
        let mut pads = self
            .obj()
            .src_pads()
            .into_iter()
            .chain([self.sinkpad.clone()]);
        pads.find_map(|pad| pad.sticky_event::<gst::event::StreamStart>(0)?.group_id())
            .unwrap_or_else(gst::GroupId::next)
    }

    /// Sends an event down every pad at once.
    pub(super) fn push_to_all(&self, event: &gst::Event) -> bool {
        self.obj().src_pads().iter().fold(false, |handled, pad| {
            pad.push_event(event.clone()) | handled
        })
    }

    pub(super) fn remove_pads(&self) {
        for pad in self.obj().src_pads() {
            let _ = pad.set_active(false);
            let _ = self.obj().remove_pad(&pad);
        }
    }
}

/// A refused event shows in the flow of the next buffer.
fn send(pad: &gst::Pad, event: gst::Event) {
    match (event.view(), pad.stream()) {
        (gst::EventView::Caps(event), _) if pad.current_caps().as_deref() == Some(event.caps()) => {
            return;
        }
        (gst::EventView::Caps(event), Some(stream)) => stream.set_caps(Some(&event.caps_owned())),
        (gst::EventView::Tag(event), Some(stream))
            if event.tag().scope() == gst::TagScope::Stream =>
        {
            stream.set_tags(Some(&event.tag_owned()))
        }
        _ => {}
    }
    pad.push_event(event);
}

/// Lists the codecs that FLV has for a kind of track: all but still pictures.
fn codecs(kind: TrackKind) -> impl Iterator<Item = Codec> {
    let is_still = move |codec: &Codec| kind == TrackKind::Video && !codec.has_delta_frames();
    Codec::ALL
        .iter()
        .copied()
        .filter(move |codec| codec.kind() == kind && !is_still(codec))
}
