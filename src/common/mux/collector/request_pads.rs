// SPDX-License-Identifier: MPL-2.0

//! Makes and releases the sink pads.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::buffers::Buffers;
use super::inbox::{Inbox, InputPad};
use super::shared::{Collecting, Collector};
use super::sink_pad;
use crate::common::frame_pad::FramePad;
use crate::common::mux::input::{SinkTemplate, pad_number};

/// The pads of one run, released ones included.
const MAX_TRACKS: usize = 256;

pub(crate) fn request_pad<T: Collecting>(
    imp: &T,
    template: &gst::PadTemplate,
    known: &SinkTemplate,
    name: Option<&str>,
) -> Option<gst::Pad> {
    let this = imp.collector();
    let mut inbox = this.inbox();
    let name = choose_name(imp.obj().upcast_ref(), &inbox, known, name)
        .inspect_err(|reason| {
            gst::error!(
                this.category,
                imp = imp,
                "Refusing a {} pad: {reason}",
                known.name
            )
        })
        .ok()?;
    let pad = gst::PadBuilder::<FramePad>::from_template(template)
        .name(name)
        .flags(gst::PadFlags::ACCEPT_INTERSECT)
        .chain_function(|pad, parent, buffer| {
            T::catch_panic_pad_function(
                parent,
                || Err(gst::FlowError::Error),
                |imp| sink_pad::chain(imp, pad.upcast_ref(), Buffers::One(buffer)),
            )
        })
        .chain_list_function(|pad, parent, list| {
            let buffers = if list.is_empty() {
                Buffers::Bare(pad.take_frames())
            } else {
                Buffers::List(list)
            };
            T::catch_panic_pad_function(
                parent,
                || Err(gst::FlowError::Error),
                |imp| sink_pad::chain(imp, pad.upcast_ref(), buffers),
            )
        })
        .event_function(|pad, parent, event| {
            T::catch_panic_pad_function(
                parent,
                || false,
                |imp| sink_pad::event(imp, pad.upcast_ref(), event),
            )
        })
        .query_function(|pad, parent, query| {
            parent.is_some()
                && T::catch_panic_pad_function(
                    parent,
                    || false,
                    |imp| sink_pad::query(imp, pad.upcast_ref(), query),
                )
        })
        .link_function(|pad, parent, _peer| {
            if let Some(element) = parent.and_then(|parent| parent.dynamic_cast_ref()) {
                T::from_obj(element)
                    .collector()
                    .inbox()
                    .set_link_failed(pad.upcast_ref(), false);
            }
            Ok(gst::PadLinkSuccess)
        })
        .build()
        .upcast::<gst::Pad>();
    inbox.open(pad.clone(), known.kind);
    drop(inbox);
    this.wake_all();
    if imp.obj().add_pad(&pad).is_err() {
        end_track(this, &pad);
        return None;
    }
    gst::debug!(this.category, obj = pad, "Added the pad");
    Some(pad)
}

/// Names a new pad, or says why there can be none. No two pads of a kind have the same number.
fn choose_name(
    element: &gst::Element,
    inbox: &Inbox,
    template: &SinkTemplate,
    wanted: Option<&str>,
) -> Result<String, String> {
    if inbox.inputs.len() >= MAX_TRACKS {
        return Err(format!("there is a limit of {MAX_TRACKS} pads"));
    }
    if inbox.is_complete() {
        return Err("the output has ended".into());
    }
    let of_this_kind = |input: &InputPad| match &input.pad {
        Some(pad) if input.kind == template.kind => Some(pad.name()),
        _ => None,
    };
    let names: Vec<_> = inbox.inputs.iter().filter_map(of_this_kind).collect();
    let name_of = |number: u32| template.name.replace("%u", &number.to_string());
    // A pad that is being released leaves the inbox before it leaves the element.
    let is_free = |number: u32| {
        names
            .iter()
            .all(|name| pad_number(name).unwrap_or(0) != number)
            && element.static_pad(&name_of(number)).is_none()
    };
    let number = if template.name.contains("%u") {
        if template.single && !names.is_empty() {
            return Err("there can be only one".into());
        }
        wanted
            .and_then(pad_number)
            .or_else(|| (0..).find(|&number| is_free(number)))
    } else {
        Some(0)
    };
    match number {
        Some(number) if is_free(number) => Ok(name_of(number)),
        _ => Err("that track already has a pad".into()),
    }
}

pub(crate) fn release_pad<T: Collecting>(imp: &T, pad: &gst::Pad) {
    let this = imp.collector();
    gst::debug!(this.category, obj = pad, "Releasing the pad");
    end_track(this, pad);
    if let Err(error) = pad
        .set_active(false)
        .and_then(|()| imp.obj().remove_pad(pad))
    {
        gst::warning!(
            this.category,
            obj = pad,
            "Could not remove the pad: {error}"
        );
    }
}

/// Ends the pad's track. What it has queued is still written.
fn end_track(this: &Collector, pad: &gst::Pad) {
    let mut inbox = this.inbox();
    if let Some(track) = inbox.track_of(pad) {
        let input = &mut inbox.inputs[track];
        input.pad = None;
        if input.link_failed && !input.has_stream {
            let kind = input.kind;
            inbox.withdrawn.push((pad.clone(), kind));
        }
        inbox.end(track);
        inbox.release();
    }
    if !inbox.active {
        inbox.reset(false);
    }
    this.wake_all();
}
