// SPDX-License-Identifier: MPL-2.0

//! The answers to queries, on the pad and on the element.

use gst::ClockTime;
use gst::subclass::prelude::*;

use super::imp::HdsSrc;
use super::messages::clock_time;
use crate::format::hds::client::{Client, PlayableRange};

impl HdsSrc {
    pub(super) fn answer(&self, query: &mut gst::QueryRef) -> bool {
        let facts = |client: &Client| (client.playable_range(), client.file_size());
        let (playable_range, file_size) = self
            .network()
            .map(|network| network.inspect(facts))
            .unwrap_or_default();
        let size = file_size
            .flatten()
            .filter(|&size| size < u64::MAX)
            .map(gst::format::Bytes::from_u64);
        let (segment, byte_segment) = {
            let state = self.state.lock().unwrap();
            (state.segment.clone(), state.byte_segment.clone())
        };
        let is_file = file_size.is_some();

        use gst::QueryViewMut::*;
        match query.view_mut() {
            Duration(query) if query.format() == gst::Format::Time => match playable_range {
                Some(playable_range) => query.set(playable_range.duration().map(clock_time)),
                None => return false,
            },
            Duration(query) if query.format() == gst::Format::Bytes && size.is_some() => {
                query.set(size)
            }
            Position(query) if query.format() == gst::Format::Time && !is_file => {
                query.set(segment.position())
            }
            Position(query) if query.format() == gst::Format::Bytes && is_file => {
                query.set(byte_segment.and_then(|segment| segment.position()));
            }
            Seeking(query) => match (query.format(), playable_range) {
                (
                    gst::Format::Time,
                    Some(PlayableRange {
                        start,
                        end,
                        is_seekable: true,
                        ..
                    }),
                ) => query.set(true, clock_time(start), clock_time(end)),
                (gst::Format::Bytes, _) if is_file => {
                    query.set(true, Some(gst::format::Bytes::ZERO), size)
                }
                (format, _) => {
                    let unknown = gst::GenericFormattedValue::new(format, -1);
                    query.set(false, unknown, unknown);
                }
            },
            Segment(query) if !is_file => {
                let end = playable_range
                    .and_then(|playable_range| playable_range.duration())
                    .map(clock_time);
                query.set(segment.rate(), segment.start(), segment.stop().or(end));
            }
            Formats(query) => query.set([if is_file {
                gst::Format::Bytes
            } else {
                gst::Format::Time
            }]),
            // A live presentation is fetched behind its edge, and prerolls like any other.
            Latency(query) => query.set(false, ClockTime::ZERO, ClockTime::NONE),
            Scheduling(query) => {
                let is_local = self
                    .settings
                    .lock()
                    .unwrap()
                    .url()
                    .is_ok_and(|url| url.scheme() == "file");
                let mut flags = gst::SchedulingFlags::SEQUENTIAL;
                flags.set(gst::SchedulingFlags::BANDWIDTH_LIMITED, !is_local);
                query.set(flags, 1, -1, 0);
                query.add_scheduling_modes([gst::PadMode::Push]);
            }
            Uri(query) => query.set_uri(URIHandlerImpl::uri(self).as_deref()),
            Caps(_) | AcceptCaps(_) => {
                return gst::Pad::query_default(&self.pad, Some(&*self.obj()), query);
            }
            _ => return false,
        }
        true
    }
}
