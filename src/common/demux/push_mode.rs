// SPDX-License-Identifier: MPL-2.0

//! Push mode: upstream's thread brings the input and carries the output.

use std::sync::atomic::Ordering;

use gst::subclass::prelude::*;

use super::imp::{Drive, FlvDemux2};
use super::stream::{Progress, Start};
use super::time::Segment;
use crate::format::flv::Supply;

/// What upstream has said of the data that it pushes.
#[derive(Debug, Default)]
pub(super) struct Upstream {
    segment: Option<gst::Segment>,
    /// It has flushed, or sent a second segment, so it places its data deliberately.
    has_moved: bool,
    /// An HTTP server has said that it takes range requests.
    takes_ranges: bool,
}

impl Upstream {
    fn time_segment(&self) -> Option<&Segment> {
        self.segment.as_ref()?.downcast_ref()
    }

    fn start(&self) -> Start {
        // Live sources open with a default segment whatever the times in their tags.
        let is_default = |segment: &Segment| {
            let zero = Some(gst::ClockTime::ZERO);
            [segment.start(), segment.time(), segment.base()] == [zero; 3]
                && (segment.stop(), segment.rate()) == (None, 1.0)
        };
        if let Some(segment) = self
            .time_segment()
            .filter(|segment| self.has_moved || !is_default(segment))
        {
            return Start::Time(segment.clone());
        }
        let bytes = self
            .segment
            .as_ref()
            .and_then(|segment| segment.downcast_ref::<gst::format::Bytes>()?.start());
        Start::Bytes(bytes.map_or(0, |start| *start))
    }

    /// Whether a discontinuity is a step to another part of the segment.
    fn skips(&self) -> bool {
        self.time_segment().is_some_and(|segment| {
            segment.rate() < 0.0
                || segment
                    .flags()
                    .contains(gst::SegmentFlags::TRICKMODE_KEY_UNITS)
        })
    }
}

/// The text of a response header in an `http-headers` event.
fn response_header(event: &gst::StructureRef, name: &str) -> Option<String> {
    let headers = event.get::<gst::Structure>("response-headers").ok()?;
    headers
        .iter()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))?
        .1
        .get()
        .ok()
}

impl FlvDemux2 {
    pub(super) fn chain(&self, buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        self.take_pushed(buffer, true)
            .map(|()| gst::FlowSuccess::Ok)
    }

    pub(super) fn chain_list(
        &self,
        list: gst::BufferList,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        for (index, buffer) in list.iter_owned().enumerate() {
            self.take_pushed(buffer, index + 1 == list.len())?;
        }
        Ok(gst::FlowSuccess::Ok)
    }

    fn take_pushed(&self, buffer: gst::Buffer, last_at_hand: bool) -> Result<(), gst::FlowError> {
        if self.drive() == Drive::Pushed {
            if self.stream().is_idle() {
                self.begin_pushed()?;
            } else if buffer.flags().contains(gst::BufferFlags::DISCONT)
                && self.upstream.lock().unwrap().skips()
            {
                self.drain()?;
                self.stream().skip_to(buffer.dts_or_pts());
            }
        }
        if self.drive() == Drive::Ranged {
            return self.ranged.deliver(buffer);
        }
        self.supply(Some(buffer))?;
        self.pump(last_at_hand).map(drop).inspect_err(|&flow| {
            if flow != gst::FlowError::Error {
                self.explain(flow);
            }
        })
    }

    fn begin_pushed(&self) -> Result<(), gst::FlowError> {
        let (start, in_time, takes_ranges) = {
            let upstream = self.upstream.lock().unwrap();
            (
                upstream.start(),
                upstream.time_segment().is_some(),
                upstream.takes_ranges && !upstream.has_moved,
            )
        };
        let is_file = !in_time && self.upstream_size().is_some();
        self.stream().supply = if is_file {
            Supply::Download
        } else {
            Supply::Live
        };
        // The duration is at the end of the file. A `tee` does not pass the scheduling query on,
        // so this never moves a source that another branch is reading.
        if is_file
            && takes_ranges
            && matches!(start, Start::Bytes(0))
            && self
                .scheduling()
                .contains(gst::SchedulingFlags::BANDWIDTH_LIMITED)
            && self.upstream_seeks_in_bytes()
        {
            self.ranged.open(Some(0));
            self.set_drive(Drive::Ranged);
            return self.start_task().map_err(|_| gst::FlowError::Flushing);
        }
        self.stream().begin(start);
        Ok(())
    }

    /// Reads the input at hand as if no more were to come.
    fn drain(&self) -> Result<Progress, gst::FlowError> {
        self.supply(None)?;
        self.pump(true)
    }

    pub(super) fn sink_event(&self, pad: &gst::Pad, event: gst::Event) -> bool {
        use gst::EventView as View;

        match (event.view(), self.drive()) {
            (View::StreamStart(_) | View::Caps(_) | View::StreamCollection(_), _) => {}
            (View::Tag(tags), _) => self.stream().output.tags.add_upstream(tags.tag()),
            (
                View::FlushStart(_) | View::FlushStop(_) | View::Segment(_) | View::Eos(_),
                Drive::Ranged,
            ) => self.ranged.note(&event),
            (View::FlushStart(_), _) => _ = self.push_to_all(&event),
            (View::FlushStop(_), drive) => {
                if drive == Drive::Pushed {
                    self.seeks.fetch_add(1, Ordering::AcqRel);
                    self.upstream.lock().unwrap().has_moved = true;
                    let mut stream = self.stream();
                    stream.output.flush();
                    stream.suspend();
                }
                self.push_to_all(&event);
            }
            (View::Segment(segment), _) => self.new_segment(segment.segment(), event.seqnum()),
            (View::Eos(_) | View::SegmentDone(_), _) => self.end_pushed(event),
            _ if !event.is_serialized() => {
                return gst::Pad::event_default(pad, Some(&*self.obj()), event);
            }
            (_, drive) => {
                if let Some(headers) = event
                    .structure()
                    .filter(|fields| fields.has_name("http-headers"))
                {
                    self.upstream.lock().unwrap().takes_ranges =
                        response_header(headers, "Accept-Ranges")
                            .is_some_and(|unit| unit == "bytes");
                }
                self.stream().output.broadcast(event);
                // Otherwise the task takes it along. A bad flow shows again with the next buffer.
                if drive == Drive::Pushed {
                    let _ = self.pump(true);
                }
            }
        }
        true
    }

    fn new_segment(&self, segment: &gst::Segment, seqnum: gst::Seqnum) {
        let earlier = self
            .upstream
            .lock()
            .unwrap()
            .segment
            .replace(segment.clone());
        if segment.format() == gst::Format::Time
            && earlier.is_some_and(|earlier| earlier != *segment)
        {
            self.upstream.lock().unwrap().has_moved = true;
            let _ = self.drain();
            self.stream().suspend();
        }
        let mut stream = self.stream();
        if stream.is_idle() {
            stream.output.seqnum = seqnum;
        }
    }

    fn end_pushed(&self, event: gst::Event) {
        if self.stream().is_idle() {
            let start = self.upstream.lock().unwrap().start();
            self.stream().begin(start);
        }
        let flow = self.drain();
        self.stream().suspend();
        match flow {
            Ok(_) | Err(gst::FlowError::Eos) => self.conclude(&event),
            Err(flow) => self.abort(flow),
        }
    }
}
