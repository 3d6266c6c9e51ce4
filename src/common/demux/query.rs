// SPDX-License-Identifier: MPL-2.0

//! Queries: those that the element answers, and those that it asks upstream.

use gst::QueryViewMut as View;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::{Drive, FlvDemux2};

/// What `flvdemux` adds to the declared bit rates for the container.
const CONTAINER_BITRATE: u32 = 2048;

impl FlvDemux2 {
    pub(super) fn src_query(&self, pad: &gst::Pad, query: &mut gst::QueryRef) -> bool {
        let in_time = |format| format == gst::Format::Time;
        match query.view_mut() {
            View::Duration(query) if in_time(query.format()) => {
                let duration = self
                    .sinkpad
                    .peer_query_duration::<gst::ClockTime>()
                    .or_else(|| self.stream().output.duration());
                query.set(duration);
                duration.is_some()
            }
            View::Position(query) if in_time(query.format()) => {
                let segment = &self.stream().output.segment;
                let position = segment.to_stream_time(segment.position());
                query.set(position);
                position.is_some()
            }
            View::Seeking(query) if in_time(query.format()) => {
                if !(self.sinkpad.peer_query(query.query_mut()) && query.result().0) {
                    let seekable = self.can_seek();
                    let output = &self.stream().output;
                    query.set(
                        seekable,
                        Some(gst::ClockTime::from(output.start)),
                        output.duration(),
                    );
                }
                true
            }
            View::Seeking(query) => {
                let unknown = gst::GenericFormattedValue::none_for_format(query.format());
                query.set(false, unknown, unknown);
                true
            }
            View::Segment(query) => {
                let output = &self.stream().output;
                let segment = &output.segment;
                let stop = segment
                    .stop()
                    .map_or(output.duration(), |stop| segment.to_stream_time(stop));
                query.set(
                    segment.rate(),
                    segment.to_stream_time(segment.start()),
                    stop,
                );
                true
            }
            // Bytes of the file say nothing about a track.
            View::Duration(_) | View::Position(_) | View::Convert(_) | View::Scheduling(_) => false,
            _ => gst::Pad::query_default(pad, Some(&*self.obj()), query),
        }
    }

    pub(super) fn sink_query(&self, pad: &gst::Pad, query: &mut gst::QueryRef) -> bool {
        match query.view_mut() {
            View::Bitrate(query) => {
                let declared = self.stream().output.tags.bitrate();
                declared
                    .inspect(|bitrate| query.set_bitrate(bitrate.saturating_add(CONTAINER_BITRATE)))
                    .is_some()
            }
            // These would wait on downstream, while the task waits on upstream.
            View::Allocation(_) => false,
            View::Drain(_) if self.drive() == Drive::Ranged => true,
            _ => gst::Pad::query_default(pad, Some(&*self.obj()), query),
        }
    }

    pub(super) fn can_seek(&self) -> bool {
        self.upstream_size().is_some()
            && match self.drive() {
                Drive::Pushed => {
                    self.stream().navigator.is_some() && self.upstream_seeks_in_bytes()
                }
                Drive::Pulling | Drive::Ranged => true,
            }
    }

    pub(super) fn upstream_size(&self) -> Option<u64> {
        self.sinkpad
            .peer_query_duration::<gst::format::Bytes>()
            .map(|size| *size)
            .filter(|&size| size > 0)
    }

    pub(super) fn upstream_seeks_in_bytes(&self) -> bool {
        let mut query = gst::query::Seeking::new(gst::Format::Bytes);
        self.sinkpad.peer_query(&mut query) && query.result().0
    }

    pub(super) fn scheduling(&self) -> gst::SchedulingFlags {
        let mut query = gst::query::Scheduling::new();
        if self.sinkpad.peer_query(&mut query) {
            query.result().0
        } else {
            gst::SchedulingFlags::empty()
        }
    }
}
