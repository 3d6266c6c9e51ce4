// SPDX-License-Identifier: MPL-2.0

//! Answers queries on the source pads and the sink pad.

use std::sync::atomic::Ordering;

use gst::QueryViewMut as View;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::driver::Driver;
use super::upstream::ReadMode;

/// Names the custom query whose `frames` field, a `u64`, a source pad sets to the number of buffers
/// that have been pushed on it.
pub(crate) const FRAMES_QUERY: &str = "flashmedia-frames";
/// What `flvdemux` adds to the declared bit rates for the container.
const CONTAINER_BITRATE: u32 = 2048;

impl Driver {
    pub(super) fn src_query(&self, pad: &gst::Pad, query: &mut gst::QueryRef) -> bool {
        let sinkpad = &self.upstream.sinkpad;
        match query.view_mut() {
            View::Duration(query) if query.format() == gst::Format::Time => {
                let duration = sinkpad
                    .peer_query_duration::<gst::ClockTime>()
                    .or_else(|| self.output().playhead.duration());
                query.set(duration);
                duration.is_some()
            }
            View::Position(query) if query.format() == gst::Format::Time => {
                let segment = &self.output().playhead.segment;
                let position = segment.to_stream_time(segment.position());
                query.set(position);
                position.is_some()
            }
            View::Seeking(query) if query.format() == gst::Format::Time => {
                if !(sinkpad.peer_query(query.query_mut()) && query.result().0) {
                    let is_seekable = self.can_seek();
                    let playhead = &self.output().playhead;
                    let start = gst::ClockTime::from(playhead.stream_start);
                    query.set(is_seekable, Some(start), playhead.duration());
                }
                true
            }
            View::Seeking(query) => {
                let unknown = gst::GenericFormattedValue::none_for_format(query.format());
                query.set(false, unknown, unknown);
                true
            }
            View::Segment(query) => {
                let playhead = &self.output().playhead;
                let segment = &playhead.segment;
                let start = segment.to_stream_time(segment.start());
                let stop = segment
                    .stop()
                    .map_or(playhead.duration(), |stop| segment.to_stream_time(stop));
                query.set(segment.rate(), start, stop);
                true
            }
            View::Convert(query) if query.get().0.format() == query.get().1 => {
                let value = query.get().0;
                query.set(value, value);
                true
            }
            View::Custom(query)
                if query
                    .structure()
                    .is_some_and(|fields| fields.has_name(FRAMES_QUERY)) =>
            {
                let pads = &self.state().pads;
                let exposed = pads.iter().find(|exposed| exposed.pad == *pad);
                let count = exposed.map_or(0, |exposed| exposed.push_count.load(Ordering::Relaxed));
                query.structure_mut().set("frames", count);
                true
            }
            // Upstream would answer in bytes of the file, which say nothing about a track.
            View::Duration(_) | View::Position(_) | View::Convert(_) | View::Scheduling(_) => false,
            _ => gst::Pad::query_default(pad, Some(&*self.obj()), query),
        }
    }

    pub(super) fn sink_query(&self, pad: &gst::Pad, query: &mut gst::QueryRef) -> bool {
        match query.view_mut() {
            View::Bitrate(query) => {
                let declared = self.output().tags.bitrate();
                declared
                    .inspect(|bitrate| query.set_bitrate(bitrate.saturating_add(CONTAINER_BITRATE)))
                    .is_some()
            }
            // Passed on, these would wait on downstream, while the task waits on upstream.
            View::Allocation(_) => false,
            View::Drain(_) if self.upstream.mode() == ReadMode::Ranges => true,
            _ => gst::Pad::query_default(pad, Some(&*self.obj()), query),
        }
    }

    /// Tells whether the element can carry out a seek itself.
    pub(super) fn can_seek(&self) -> bool {
        let is_seekable = self.output().is_seekable;
        self.upstream.size().is_some()
            && match self.upstream.mode() {
                ReadMode::Push => is_seekable && self.upstream.seeks_in_bytes(),
                ReadMode::Pull | ReadMode::Ranges => true,
            }
    }
}
