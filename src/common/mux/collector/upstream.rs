// SPDX-License-Identifier: MPL-2.0

//! Recognises a pad on which nothing will ever arrive, not even an end.
//!
//! `demux.audio ! queue ! mux.audio_0` leaves such a pad when the file has no audio.

use gst::prelude::*;

/// Whether the branch into `pad` starts nowhere, and no element is left that could start it.
pub(super) fn is_dangling(pad: &gst::Pad) -> bool {
    /// More elements in a row than that are taken for a loop.
    const MAX_BRANCH_LEN: usize = 64;

    let mut pad = pad.clone();
    for _ in 0..MAX_BRANCH_LEN {
        let Some(peer) = pad.peer() else {
            return pad
                .parent_element()
                .is_some_and(|element| !may_gain_pads(&outermost(element)));
        };
        match peer
            .parent_element()
            .map(|element| element.sink_pads())
            .as_deref()
        {
            Some([only]) => pad = only.clone(),
            _ => return false,
        }
    }
    false
}

fn outermost(element: gst::Element) -> gst::Element {
    element.parent().and_downcast().map_or(element, outermost)
}

/// Whether there is an element that adds pads as it finds streams, and has not finished.
fn may_gain_pads(element: &gst::Element) -> bool {
    let finds_streams = element.pad_template_list().iter().any(|template| {
        template.direction() == gst::PadDirection::Src
            && template.presence() == gst::PadPresence::Sometimes
    });
    let has_ended = |pad: &gst::Pad| pad.sticky_event::<gst::event::Eos>(0).is_some();
    (finds_streams && !element.src_pads().iter().any(has_ended))
        || element
            .downcast_ref::<gst::Bin>()
            .is_some_and(|bin| bin.children().iter().any(may_gain_pads))
}
