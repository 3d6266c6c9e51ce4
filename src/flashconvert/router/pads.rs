// SPDX-License-Identifier: MPL-2.0

//! The router's sink pads, one for each of a demuxer's tracks.

use std::sync::Arc;

use gst::prelude::*;

use super::Router;
use crate::flashconvert::{any_pad, internal};

impl Router {
    /// Takes a demuxer's track. One with the name of an earlier input's track continues that.
    pub fn add_track(self: &Arc<Self>, source: &gst::Pad) {
        let for_chain = Arc::downgrade(self);
        let for_events = Arc::downgrade(self);
        let pad = any_pad(gst::PadDirection::Sink, &source.name())
            .chain_function(move |pad, _, buffer| {
                let this = for_chain.upgrade().ok_or(gst::FlowError::Flushing)?;
                this.open_gate();
                this.gate.push(gst::Buffer::new())?;
                this.writer
                    .lock()
                    .unwrap()
                    .handle_buffer(&this, pad, buffer)?;
                Ok(gst::FlowSuccess::Ok)
            })
            .event_function(move |pad, _, event| {
                for_events
                    .upgrade()
                    .is_some_and(|this| this.handle_event(pad, event))
            })
            .build();
        self.writer.lock().unwrap().add_input(&pad);
        let linked = pad.set_active(true).map_err(internal).and_then(|()| {
            source
                .link_full(&pad, gst::PadLinkCheck::empty())
                .map_err(internal)
        });
        if let Err(error) = linked {
            self.messenger.fail(error);
        }
        // The first part is to have every track from its start, and events come only with a frame.
        if let Some(caps) = source.current_caps() {
            self.handle_event(&pad, gst::event::Caps::new(&caps));
        }
    }

    fn handle_event(&self, pad: &gst::Pad, event: gst::Event) -> bool {
        match event.type_() {
            gst::EventType::FlushStart
                if self.gate.pad_flags().contains(gst::PadFlags::FLUSHING) =>
            {
                true
            }
            gst::EventType::FlushStart => self.gate.push_event(event),
            gst::EventType::FlushStop => {
                self.writer.lock().unwrap().handle_flush(pad);
                // Every track brings the event, and the gate takes it once.
                !self.gate.pad_flags().contains(gst::PadFlags::FLUSHING)
                    || self.gate.push_event(event)
            }
            gst::EventType::Eos => {
                let has_input_ended = self.writer.lock().unwrap().handle_eos(pad);
                !has_input_ended || (self.hooks.next_input)() || self.finish(event)
            }
            _ if event.is_serialized() => {
                match self.writer.lock().unwrap().handle_event(pad, &event) {
                    Ok(()) => true,
                    Err(error) => {
                        self.messenger.fail(error);
                        false
                    }
                }
            }
            _ => true,
        }
    }

    fn finish(&self, eos: gst::Event) -> bool {
        let finished = self.writer.lock().unwrap().handle_end(self);
        self.open_gate();
        finished.is_ok() && self.gate.push_event(eos)
    }
}
