// SPDX-License-Identifier: MPL-2.0

//! Makes and releases the pads, and handles seeks and flushes.
//!
//! A flush of every audio and video pad, or any flush that answers a seek from downstream,
//! discards the output and starts it afresh. A flush of only some pads drops what they have
//! queued, and the output goes on. So does one from live input, which cannot be had again.

use std::sync::Arc;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::buffers::Buffers;
use super::{CAT, Collecting, Collector, sink_pad, task};
use crate::common::mux::input;

/// The pads of one run, released ones included.
const MAX_TRACKS: usize = 256;

pub(crate) fn number(name: &str) -> Option<u32> {
    name.rsplit_once('_')?.1.parse().ok()
}

impl Collector {
    pub fn request_pad<T: Collecting>(
        imp: &T,
        template: &gst::PadTemplate,
        name: Option<&str>,
    ) -> Option<gst::Pad> {
        let (element, kind) = (imp.obj(), input::kind_of(template)?);
        let named = |number: u32| template.name_template().replace("%u", &number.to_string());
        let is_free = |name: &String| element.static_pad(name).is_none();
        let name = match name.and_then(number) {
            Some(number) => Some(named(number)).filter(is_free)?,
            None => (0..).map(named).find(is_free)?,
        };
        let pad = gst::Pad::builder_from_template(template)
            .name(name)
            .flags(gst::PadFlags::ACCEPT_INTERSECT)
            .chain_function(|pad, parent, buffer| {
                T::catch_panic_pad_function(
                    parent,
                    || Err(gst::FlowError::Error),
                    |imp| sink_pad::chain(imp, pad, Buffers::One(buffer)),
                )
            })
            .chain_list_function(|pad, parent, list| {
                T::catch_panic_pad_function(
                    parent,
                    || Err(gst::FlowError::Error),
                    |imp| sink_pad::chain(imp, pad, Buffers::List(list)),
                )
            })
            .event_function(|pad, parent, event| {
                T::catch_panic_pad_function(
                    parent,
                    || false,
                    |imp| sink_pad::event(imp, pad, event),
                )
            })
            .query_function(sink_pad::query)
            .build();

        let mut inbox = imp.collector().inbox();
        if inbox.lanes.len() >= MAX_TRACKS {
            gst::error!(CAT, imp = imp, "There is a limit of {MAX_TRACKS} pads");
            return None;
        }
        if inbox.is_complete() {
            gst::error!(
                CAT,
                imp = imp,
                "The output has ended, and can take no more tracks"
            );
            return None;
        }
        inbox.open(pad.clone(), kind);
        drop(inbox);
        if element.add_pad(&pad).is_err() {
            imp.collector().close(&pad);
            return None;
        }
        Some(pad)
    }

    pub fn release_pad<T: Collecting>(imp: &T, pad: &gst::Pad) {
        imp.collector().close(pad);
        if let Err(error) = pad
            .set_active(false)
            .and_then(|()| imp.obj().remove_pad(pad))
        {
            gst::warning!(CAT, obj = pad, "Could not remove the pad: {error}");
        }
    }

    /// Ends the pad's track. What it has queued is still written.
    fn close(&self, pad: &gst::Pad) {
        let mut inbox = self.inbox();
        if let Some(track) = inbox.track_of(pad) {
            inbox.lanes[track].pad = None;
            inbox.end(track);
            inbox.release();
        }
        if !inbox.active {
            inbox.reset(false);
        }
        self.wake_all();
    }
}

/// A source pad that works for `owner`, whether or not it is one of that element's pads.
pub(super) fn source_pad<T: Collecting>(
    template: &gst::PadTemplate,
    owner: &Arc<glib::WeakRef<gst::Element>>,
) -> gst::Pad {
    let (for_links, for_events) = (owner.clone(), owner.clone());
    gst::Pad::builder_from_template(template)
        .flags(gst::PadFlags::FIXED_CAPS)
        .iterate_internal_links_function(move |_, _| {
            gst::Iterator::from_vec(
                for_links
                    .upgrade()
                    .map(|element| element.sink_pads())
                    .unwrap_or_default(),
            )
        })
        .event_function(move |_, _, event| {
            for_events.upgrade().is_some_and(|element| {
                T::catch_panic_pad_function(
                    Some(element.upcast_ref()),
                    || false,
                    |imp| imp.collector().source_event(event),
                )
            })
        })
        // Upstream's bytes are not the output's.
        .query_function(|pad, parent, query| {
            let format = match query.view() {
                gst::QueryView::Position(query) => query.format(),
                gst::QueryView::Duration(query) => query.format(),
                gst::QueryView::Seeking(query) => query.format(),
                gst::QueryView::Uri(_) | gst::QueryView::Scheduling(_) => return false,
                _ => gst::Format::Time,
            };
            format == gst::Format::Time && gst::Pad::query_default(pad, parent, query)
        })
        .build()
}

impl Collector {
    fn source_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Seek(seek) => return self.seek(seek),
            // Some input's latency has changed, so each is asked again.
            gst::EventView::Latency(_) => {
                self.inbox()
                    .lanes
                    .iter_mut()
                    .for_each(|lane| lane.probed = false);
            }
            _ => {}
        }
        gst::Pad::event_default(&self.srcpad, gst::Object::NONE, event)
    }

    /// Passes a forward seek in time to every input.
    fn seek(&self, seek: &gst::event::Seek) -> bool {
        let (rate, flags, _, start, ..) = seek.get();
        if start.format() != gst::Format::Time || rate < 0.0 {
            return false;
        }
        let mut inbox = self.inbox();
        inbox.seeking = flags.contains(gst::SeekFlags::FLUSH);
        let pads: Vec<_> = inbox
            .lanes
            .iter()
            .filter_map(|lane| lane.pad.clone())
            .collect();
        drop(inbox);

        let accepted = pads
            .iter()
            .filter(|pad| pad.push_event(seek.event().to_owned()))
            .count();

        let mut inbox = self.inbox();
        inbox.seeking = false;
        inbox.release();
        self.wake_all();
        accepted > 0
    }

    pub(super) fn flush_start(&self, pad: &gst::Pad, event: gst::Event) {
        let mut inbox = self.inbox();
        let Some(track) = inbox.track_of(pad) else {
            return;
        };
        inbox.lanes[track].flushing = true;
        inbox.flush(track);
        let fed = || {
            inbox
                .lanes
                .iter()
                .filter(|lane| lane.pad.is_some() && lane.started)
        };
        let has_media = fed().any(|lane| !lane.kind.is_sparse());
        let all_flush = fed().all(|lane| lane.flushing || (has_media && lane.kind.is_sparse()));
        let restarts =
            inbox.active && (inbox.seeking || (all_flush && !inbox.interleaver.is_live()));
        self.wake_all();
        drop(inbox);

        if restarts {
            let _control = self.control.lock().unwrap();
            if !std::mem::replace(&mut self.inbox().restarting, true) {
                self.wake_all();
                self.srcpad.push_event(event);
            }
        }
    }

    pub(super) fn flush_stop<T: Collecting>(imp: &T, pad: &gst::Pad, event: gst::Event) {
        let this = imp.collector();
        let _control = this.control.lock().unwrap();
        if this.inbox().restarting {
            // Waits for the writing thread, which the start of the flush has let go.
            let _ = this.srcpad.pause_task();
            this.writer.lock().unwrap().discard();
            this.srcpad.push_event(event);
            if this.inbox().restart() && task::start(imp).is_err() {
                gst::element_imp_error!(
                    imp,
                    gst::CoreError::Thread,
                    ("Could not restart the writing thread")
                );
            }
        }
        let mut inbox = this.inbox();
        if let Some(track) = inbox.track_of(pad) {
            inbox.flush(track);
            inbox.lanes[track].flushing = false;
        }
    }
}
