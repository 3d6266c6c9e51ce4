// SPDX-License-Identifier: MPL-2.0

//! Adds pads and posts messages.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::action::PadAction;
use super::driver::{Driver, ExposedPad};
use crate::common::{messages, peers};
use crate::format::media::{Notice, Severity, TrackId, TrackKind};

impl Driver {
    /// Carries out an action that sends no data.
    pub(super) fn announce(&self, action: PadAction) -> Result<(), gst::FlowError> {
        let element = &*self.obj();
        match action {
            PadAction::Buffer(..)
            | PadAction::Frame(..)
            | PadAction::Gap(..)
            | PadAction::Event(..) => {}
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

    fn post_notice(&self, notice: &Notice) -> Result<(), gst::FlowError> {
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
    fn add_pads(&self, tracks: &[(TrackId, gst::Caps)]) -> Result<(), gst::FlowError> {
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
}
