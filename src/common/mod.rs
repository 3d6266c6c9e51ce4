// SPDX-License-Identifier: MPL-2.0

//! GStreamer code that more than one element uses.

pub(crate) mod caps;
pub(crate) mod demux;
pub(crate) mod frame_pad;
pub(crate) mod ilst;
pub(crate) mod key;
pub(crate) mod messages;
pub(crate) mod mux;
pub(crate) mod peers;
pub(crate) mod time;

/// Names the custom query with which a demuxer asks whether a sink pad wants buffer lists.
/// Our muxers answer it. Other elements do not know it, and are sent single buffers.
pub(crate) const BUFFER_LISTS_QUERY: &str = "flashmedia-buffer-lists";

/// Lists the pads on the other side of a pad's element.
pub(crate) fn internal_links(pad: &gst::Pad) -> Vec<gst::Pad> {
    use gst::prelude::*;
    // GStreamer gives no iterator for a pad without a parent, and the bindings then panic.
    match pad.parent() {
        Some(_) => pad.iterate_internal_links().into_iter().flatten().collect(),
        None => Vec::new(),
    }
}
