// SPDX-License-Identifier: MPL-2.0

//! Makes the source pad, and passes its queries, events and seeks upstream.

use std::sync::Arc;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::shared::{Collecting, Collector};

/// Makes a source pad that works for `owner`, whether or not it is one of that element's pads.
pub(super) fn build<T: Collecting>(
    template: &gst::PadTemplate,
    owner: &Arc<glib::WeakRef<gst::Element>>,
) -> gst::Pad {
    let for_links = owner.clone();
    let for_events = owner.clone();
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
        // Only answers in time are passed on, because upstream's bytes are not the output's.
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
                    .inputs
                    .iter_mut()
                    .for_each(|input| input.latency_known = false);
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
        gst::debug!(
            self.category,
            obj = self.srcpad,
            "Seeking the inputs to {start} with {flags:?}"
        );
        let mut inbox = self.inbox();
        inbox.seeking = flags.contains(gst::SeekFlags::FLUSH);
        let pads: Vec<_> = inbox
            .inputs
            .iter()
            .filter_map(|input| input.pad.clone())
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
}
