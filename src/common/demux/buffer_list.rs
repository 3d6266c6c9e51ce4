// SPDX-License-Identifier: MPL-2.0

//! Decides whether buffers may be pushed in lists, and whether frames may go without buffers.
//!
//! A list wakes a `queue`'s thread once for many frames. But many elements treat a list differently
//! from its buffers, probes for buffers miss it, and it puts one pad ahead of the others. So lists
//! go only to elements that ask for them, by a path on which nothing else can notice.

use gst::prelude::*;
use once_cell::sync::Lazy;

use crate::common::BUFFER_LISTS_QUERY;
use crate::common::frame_pad::FramePad;

/// A longer path than this, in links, gets single buffers.
const MAX_PATH_LEN: usize = 16;

/// Tells whether nothing but an element that asks for lists would see a list pushed on `pad`.
/// That is also true of a pad that nothing is linked to or watches.
pub(super) fn is_safe_on(pad: &gst::Pad) -> bool {
    if is_unused(pad) {
        return true;
    }
    let mut pad = pad.clone();
    for _ in 0..MAX_PATH_LEN {
        let Some(peer) = pad.peer() else {
            return false;
        };
        if has_probes(&pad) || has_probes(&peer) || !handles_lists(&peer) || !is_asked_for(&pad) {
            return false;
        }
        let mut outputs = Vec::new();
        peer.forward(|output| {
            outputs.push(output.clone());
            false
        });
        if !outputs.iter().any(is_asked_for) {
            // The peer has answered the query itself, and has not just passed it on.
            return true;
        }
        match &outputs[..] {
            [next] if !may_gain_siblings(next) => pad = next.clone(),
            _ => return false,
        }
    }
    false
}

/// Gives the muxer's pad that `pad` is linked straight to, unless either has a probe.
pub(super) fn muxer_behind(pad: &gst::Pad) -> Option<FramePad> {
    let peer = pad.peer()?.downcast::<FramePad>().ok()?;
    (!has_probes(pad) && !has_probes(peer.upcast_ref())).then_some(peer)
}

/// Tells whether nothing is linked to a pad or watches it.
pub(super) fn is_unused(pad: &gst::Pad) -> bool {
    !pad.is_linked() && !has_probes(pad)
}

fn is_asked_for(pad: &gst::Pad) -> bool {
    let fields = gst::Structure::new_empty(BUFFER_LISTS_QUERY);
    pad.peer_query(&mut gst::query::Custom::new(fields))
}

/// Tells whether the pad is a request pad, as a `tee`'s is.
fn may_gain_siblings(pad: &gst::Pad) -> bool {
    pad.pad_template()
        .is_some_and(|template| template.presence() == gst::PadPresence::Request)
}

fn has_probes(pad: &gst::Pad) -> bool {
    let _lock = pad.object_lock();
    // SAFETY: the pad is alive, and its lock guards the field.
    unsafe { (*pad.as_ptr()).num_probes > 0 }
}

/// Tells whether a sink pad has a function for lists, other than the default that splits them.
fn handles_lists(pad: &gst::Pad) -> bool {
    fn function_of(pad: &gst::Pad) -> Option<usize> {
        // SAFETY: the pad is alive, and an element sets the field before it adds the pad.
        unsafe { (*pad.as_ptr()).chainlistfunc }.map(|function| function as usize)
    }
    static DEFAULT: Lazy<Option<usize>> =
        Lazy::new(|| function_of(&gst::Pad::new(gst::PadDirection::Sink)));
    function_of(pad) != *DEFAULT
}
