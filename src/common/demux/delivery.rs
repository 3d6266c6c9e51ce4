// SPDX-License-Identifier: MPL-2.0

//! Carries out the output's actions on the pads and the bus.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::action::PadAction;
use super::buffer_list;
use super::driver::{Driver, ExposedPad};
use crate::common::{messages, peers};
use crate::format::media::{Notice, Severity, TrackId, TrackKind};

/// With fewer actions than this, finding out whether lists may be used costs more than it saves.
const MIN_ACTIONS_FOR_LISTS: usize = 16;

type Flow = Result<(), gst::FlowError>;

/// One pad during a delivery.
struct Destination {
    exposed: ExposedPad,
    takes_lists: bool,
    /// The buffers for its next list.
    pending: Vec<gst::Buffer>,
    /// An error of this pad alone, which did not stop the stream.
    tolerated: Option<gst::FlowError>,
}

/// One run through the output's actions.
struct Delivery<'a> {
    driver: &'a Driver,
    seek_count: u32,
    destinations: Vec<Destination>,
    /// It is yet to be found out which destinations take lists.
    list_check_due: bool,
}

impl Driver {
    /// Carries out actions in order. Data stops at the first fatal flow, but pads and notices
    /// never go missing.
    pub(super) fn deliver(&self, actions: Vec<PadAction>) -> Flow {
        let wants_lists = actions.len() >= MIN_ACTIONS_FOR_LISTS;
        let mut delivery = Delivery::new(self, self.seek_count(), wants_lists);
        let mut flow = Ok(());
        for action in actions {
            match action {
                action if flow.is_err() && action.is_flushable() => {}
                PadAction::Buffer(index, buffer) => flow = delivery.push_buffer(index, buffer),
                PadAction::Event(index, event) if event.type_() == gst::EventType::Gap => {
                    flow = delivery.push_event(index, event)
                }
                action => {
                    // Events and messages follow the frames that precede them in the stream.
                    flow = flow.and_then(|()| delivery.push_lists());
                    flow = match action {
                        action if flow.is_err() && action.is_flushable() => flow,
                        PadAction::Event(index, event) => delivery.push_event(index, event),
                        action => flow.and(self.announce(action)),
                    };
                    // The application may have linked or probed pads in a callback.
                    delivery = Delivery::new(self, delivery.seek_count, wants_lists);
                }
            }
        }
        flow.and_then(|()| delivery.push_lists())
    }

    fn announce(&self, action: PadAction) -> Flow {
        let element = &*self.obj();
        match action {
            PadAction::Buffer(..) | PadAction::Event(..) => {}
            PadAction::AddPads(tracks) => return self.add_pads(&tracks),
            PadAction::NoMorePads => {
                gst::debug!(self.category, imp = self, "No more pads");
                self.state().pads_are_final = true;
                // In such a bin, the signal would make a later pad wait for the end of the others.
                if !self.is_in_streams_aware_bin() {
                    element.no_more_pads();
                }
            }
            PadAction::DurationChanged => self.post(
                gst::message::DurationChanged::builder()
                    .src(element)
                    .build(),
            ),
            PadAction::ElementMessage(fields) => {
                self.post(gst::message::Element::builder(fields).src(element).build())
            }
            PadAction::TocMessage { toc, is_update } => self.post(
                gst::message::Toc::builder(&toc, is_update)
                    .src(element)
                    .build(),
            ),
            PadAction::Notice(notice) => return self.post_notice(&notice),
        }
        Ok(())
    }

    pub(super) fn post(&self, message: gst::Message) {
        gst::debug!(self.category, imp = self, "Posting {message:?}");
        // Posting fails only for an element without a bus.
        let _ = self.obj().post_message(message);
    }

    fn post_notice(&self, notice: &Notice) -> Flow {
        let fail_on_loss = self.output().fail_on_loss;
        messages::post(
            &*self.obj(),
            self.category,
            messages::DEMUX_DETAILS,
            gst::StreamError::Demux,
            notice,
            fail_on_loss,
        )
    }

    fn is_in_streams_aware_bin(&self) -> bool {
        let bin = self.obj().parent().and_downcast::<gst::Bin>();
        bin.is_some_and(|bin| bin.bin_flags().contains(gst::BinFlags::STREAMS_AWARE))
    }

    /// Posts the enlarged stream collection, and then adds the pads.
    fn add_pads(&self, tracks: &[(TrackId, gst::Caps)]) -> Flow {
        let element = self.obj();
        let group = self.group_id();
        let new = tracks
            .iter()
            .map(|(track, caps)| self.new_pad(*track, caps, group));
        let new: Vec<_> = new.collect();
        let (all, is_late) = {
            let mut state = self.state();
            state.pads.extend_from_slice(&new);
            (state.pads.clone(), state.pads_are_final)
        };
        if is_late && peers::blocks_on_late_pads(element.upcast_ref()) {
            return new.iter().try_for_each(|new| {
                let name = new.pad.name();
                let text = format!(
                    "Skipping the {name} track, which starts too late for decodebin; raise no-more-pads-threshold or use decodebin3"
                );
                self.post_notice(&Notice::new("late-track", Severity::Loss, text))
            });
        }
        let new_collection = || {
            let upstream_id = self.upstream.sinkpad.stream_id();
            let collection = gst::StreamCollection::builder(upstream_id.as_deref())
                .streams(all.iter().map(|exposed| exposed.stream.clone()))
                .build();
            self.state().collections.push(collection.clone());
            collection
        };
        let mut collection = new_collection();
        self.post(
            gst::message::StreamCollection::builder(&collection)
                .src(&*element)
                .build(),
        );
        // Storing an event and adding a pad fail only while the element is being shut down.
        if self.is_in_streams_aware_bin() {
            for ExposedPad { pad, .. } in &all {
                let _ = pad.store_sticky_event(&gst::event::StreamCollection::new(&collection));
                if peers::needs_a_collection_per_pad() {
                    collection = new_collection();
                }
            }
        }
        for ExposedPad { pad, .. } in &new {
            gst::debug!(
                self.category,
                obj = pad,
                "Adding the pad, with {:?}",
                pad.current_caps()
            );
            let _ = element.add_pad(pad);
        }
        Ok(())
    }

    /// Makes an active pad that has its stream-start and caps events.
    fn new_pad(&self, track: TrackId, caps: &gst::Caps, group: gst::GroupId) -> ExposedPad {
        let pad = self.build_src_pad(track);
        let stream_type = match track.media {
            TrackKind::Video => gst::StreamType::VIDEO,
            TrackKind::Audio => gst::StreamType::AUDIO,
            TrackKind::Text => gst::StreamType::TEXT,
            TrackKind::Data => gst::StreamType::UNKNOWN,
        };
        let is_sparse = track.media.is_sparse();
        let mut flags = gst::StreamFlags::empty();
        flags.set(gst::StreamFlags::SPARSE, is_sparse);
        flags.set(gst::StreamFlags::SELECT, !is_sparse && track.number == 0);
        let id = pad.create_stream_id(&*self.obj(), Some(&pad.name()));
        let stream = gst::Stream::new(Some(&id), Some(caps), stream_type, flags);
        // Objects in events cannot be serialised, as `gdppay` must, so only such bins get them.
        let start = gst::event::StreamStart::builder(&id)
            .group_id(group)
            .flags(flags)
            .stream_if(stream.clone(), self.is_in_streams_aware_bin());
        // Nothing else knows of the pad yet, so these cannot fail.
        let _ = pad.set_active(true);
        let _ = pad.store_sticky_event(&start.build());
        let _ = pad.store_sticky_event(&gst::event::Caps::new(caps));
        ExposedPad {
            pad,
            stream,
            push_count: Default::default(),
        }
    }

    /// Gives the group that the pads so far share, or else upstream's, or else a new one.
    fn group_id(&self) -> gst::GroupId {
        let pads = self.obj().src_pads();
        (pads.iter().chain([&self.upstream.sinkpad]))
            .find_map(|pad| pad.sticky_event::<gst::event::StreamStart>(0)?.group_id())
            .unwrap_or_else(gst::GroupId::next)
    }

    /// Pushes an event on every pad, past the output's queue. Returns whether any pad handled it.
    pub(super) fn push_to_all(&self, event: &gst::Event) -> bool {
        gst::debug!(self.category, imp = self, "Pushing on all pads: {event:?}");
        self.obj().src_pads().iter().fold(false, |handled, pad| {
            pad.push_event(event.clone()) | handled
        })
    }

    /// Gives the stream's flow after a pad has returned EOS or NOT_LINKED. The stream has ended, or
    /// is unlinked, only when that is true of every pad.
    fn combined_flow(&self) -> Flow {
        let mut combined = gst::FlowError::NotLinked;
        for pad in self.obj().src_pads().iter().filter(|pad| pad.is_linked()) {
            match pad.last_flow_result() {
                Err(gst::FlowError::Eos) if self.output().has_several_edits => return Ok(()),
                Err(gst::FlowError::Eos) => combined = gst::FlowError::Eos,
                Err(gst::FlowError::NotLinked) => {}
                _ => return Ok(()),
            }
        }
        // The pad that downstream wants may be yet to come.
        if combined == gst::FlowError::NotLinked && !self.state().pads_are_final {
            return Ok(());
        }
        Err(combined)
    }
}

impl<'a> Delivery<'a> {
    fn new(driver: &'a Driver, seek_count: u32, wants_lists: bool) -> Self {
        let destination = |exposed: &ExposedPad| Destination {
            exposed: exposed.clone(),
            takes_lists: false,
            pending: Vec::new(),
            tolerated: None,
        };
        Self {
            driver,
            seek_count,
            destinations: driver.state().pads.iter().map(destination).collect(),
            list_check_due: wants_lists,
        }
    }

    /// Fails if a callback on this thread has seeked, which makes the remaining data stale.
    #[inline]
    fn check_for_seek(&self) -> Flow {
        if self.driver.seek_count() == self.seek_count {
            Ok(())
        } else {
            Err(gst::FlowError::Flushing)
        }
    }

    /// Allows lists on all linked pads or on none. A list puts its pad ahead of the others, which
    /// would stall a pad that gets single buffers behind a full queue.
    fn check_for_lists(&mut self) {
        self.list_check_due = false;
        let is_safe = |destination: &Destination| buffer_list::is_safe_on(&destination.exposed.pad);
        let allows_lists = self.destinations.iter().all(is_safe);
        gst::log!(
            self.driver.category,
            imp = self.driver,
            "Lists allowed: {allows_lists}"
        );
        if allows_lists {
            for destination in &mut self.destinations {
                destination.takes_lists = destination.exposed.pad.is_linked();
            }
        }
    }

    #[inline]
    fn push_buffer(&mut self, index: usize, buffer: gst::Buffer) -> Flow {
        let pad = &self.destinations[index].exposed.pad;
        gst::log!(self.driver.category, obj = pad, "Pushing {buffer:?}");
        // The first buffer of a stream, or after a seek, goes alone: bins set themselves up on it.
        if buffer.flags().contains(gst::BufferFlags::DISCONT) {
            self.push_lists()?;
        } else {
            if self.list_check_due {
                self.check_for_lists();
            }
            if self.destinations[index].takes_lists {
                self.destinations[index].pending.push(buffer);
                return Ok(());
            }
        }
        self.check_for_seek()?;
        let exposed = &self.destinations[index].exposed;
        exposed.count_pushes(1);
        let flow = exposed.pad.push(buffer);
        self.combine(index, flow)
    }

    fn push_lists(&mut self) -> Flow {
        for index in 0..self.destinations.len() {
            self.check_for_seek()?;
            let destination = &mut self.destinations[index];
            if !destination.pending.is_empty() {
                let list: gst::BufferList = destination.pending.drain(..).collect();
                destination.exposed.count_pushes(list.len());
                let pad = &destination.exposed.pad;
                gst::log!(
                    self.driver.category,
                    obj = pad,
                    "The last {} go as a list",
                    list.len()
                );
                let flow = pad.push_list(list);
                self.combine(index, flow)?;
            }
        }
        Ok(())
    }

    fn push_event(&mut self, index: usize, event: gst::Event) -> Flow {
        if !self.destinations[index].pending.is_empty() {
            self.push_lists()?;
        }
        self.check_for_seek()?;
        let ExposedPad { pad, stream, .. } = &self.destinations[index].exposed;
        match event.view() {
            gst::EventView::Caps(event) if pad.current_caps().as_deref() == Some(event.caps()) => {
                return Ok(());
            }
            gst::EventView::Caps(event) => stream.set_caps(Some(&event.caps_owned())),
            gst::EventView::Segment(event) => {
                gst::debug!(
                    self.driver.category,
                    obj = pad,
                    "Starting {:?}",
                    event.segment()
                )
            }
            gst::EventView::Tag(event) if event.tag().scope() == gst::TagScope::Stream => {
                stream.set_tags(Some(&event.tag_owned()))
            }
            _ => {}
        }
        gst::debug!(self.driver.category, obj = pad, "Pushing {event:?}");
        // A refused event shows in the flow of the next buffer.
        pad.push_event(event);
        Ok(())
    }

    #[inline]
    fn combine(&mut self, index: usize, flow: Result<gst::FlowSuccess, gst::FlowError>) -> Flow {
        let tolerated = &mut self.destinations[index].tolerated;
        match flow {
            Ok(_) => *tolerated = None,
            Err(error) if *tolerated == Some(error) => {}
            Err(error @ (gst::FlowError::Eos | gst::FlowError::NotLinked)) => {
                *tolerated = Some(error);
                return self.driver.combined_flow();
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
