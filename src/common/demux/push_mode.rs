// SPDX-License-Identifier: MPL-2.0

//! The sink pad's buffers and events. In push mode, upstream's thread also pushes the output.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::container::{Progress, Start};
use super::driver::{Driver, State};
use super::memory;
use super::playhead::{TimeSegment, start_of};
use super::upstream::ReadMode;

impl State {
    fn time_segment(&self) -> Option<&TimeSegment> {
        self.upstream_segment.as_ref()?.downcast_ref()
    }

    fn input_start(&self) -> Start {
        // Live sources open with a default segment, whatever the timestamps in their data.
        let is_default = |segment: &TimeSegment| {
            let zero = Some(gst::ClockTime::ZERO);
            [segment.start(), segment.time(), segment.base()] == [zero; 3]
                && segment.stop().is_none()
                && segment.rate() == 1.0
        };
        match self.time_segment() {
            Some(segment) if self.upstream_has_seeked || !is_default(segment) => {
                Start::Time(segment.clone())
            }
            _ => {
                let segment = self.upstream_segment.as_ref();
                let start = segment
                    .and_then(|segment| segment.downcast_ref::<gst::format::Bytes>()?.start());
                Start::Bytes(start.map_or(0, |start| *start))
            }
        }
    }

    /// Gives the start of another part of the segment, if upstream has skipped there for `buffer`.
    fn skip_to(&self, buffer: &gst::Buffer) -> Option<Start> {
        let segment = self.time_segment()?;
        let skips = segment.rate() < 0.0
            || (segment.flags()).contains(gst::SegmentFlags::TRICKMODE_KEY_UNITS);
        (skips && buffer.flags().contains(gst::BufferFlags::DISCONT))
            .then(|| Start::Skip(buffer.dts_or_pts().map_or(start_of(segment), Into::into)))
    }
}

impl Driver {
    pub(super) fn chain(&self, buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        if self.upstream.mode() == ReadMode::Ranges {
            self.upstream.range_reader.handle_buffer(buffer)?;
        } else if let Err(flow) = self.read_pushed(&buffer) {
            // Whoever returns a plain error has posted a message.
            if flow != gst::FlowError::Error {
                self.post_flow_error(flow);
            }
            return Err(flow);
        }
        Ok(gst::FlowSuccess::Ok)
    }

    fn read_pushed(&self, buffer: &gst::Buffer) -> Result<(), gst::FlowError> {
        // A callback may seek, and the task that this starts must wait for this thread to leave.
        let _task_is_held = self.upstream.task_pad().stream_lock();
        let skip = self.state().skip_to(buffer);
        if !self.state().is_reading {
            self.start_pushed()?;
        } else if let Some(start) = skip {
            self.drain()?;
            self.start_reading(start)?;
        }
        let Some(block) = memory::map_block(buffer) else {
            let text = format!("Cannot read a buffer of the {} stream", self.format_name());
            gst::element_imp_error!(self, gst::ResourceError::Read, ("{text}"));
            return Err(gst::FlowError::Error);
        };
        self.feed(Some(block))?;
        if self.demux()? == Progress::NeedsJump && self.upstream.seeks_in_bytes() {
            self.upstream.set_mode(ReadMode::Ranges);
            self.start_task().map_err(|_| gst::FlowError::Flushing)?;
        }
        Ok(())
    }

    fn start_pushed(&self) -> Result<(), gst::FlowError> {
        let start = self.state().input_start();
        self.start_reading(start)
    }

    /// Reads the buffered input as if no more were to come.
    fn drain(&self) -> Result<(), gst::FlowError> {
        self.state().is_reading = false;
        self.feed(None)?;
        self.demux().map(drop)
    }

    pub(super) fn sink_event(&self, pad: &gst::Pad, event: gst::Event) -> bool {
        use gst::EventView as View;

        gst::log!(self.category, obj = pad, "Handling {event:?}");
        match (event.view(), self.upstream.mode()) {
            (View::StreamStart(_) | View::Caps(_) | View::StreamCollection(_), _) => {}
            (View::Tag(event), _) => {
                let mut output = self.output();
                let tags = output.tags_mut().upstream.make_mut();
                tags.insert(event.tag(), gst::TagMergeMode::Replace);
            }
            (
                View::FlushStart(_) | View::FlushStop(_) | View::Segment(_) | View::Eos(_),
                ReadMode::Ranges,
            ) => self.upstream.range_reader.handle_event(&event),
            (View::FlushStart(_), _) => _ = self.push_to_all(&event),
            (View::FlushStop(_), mode) => {
                if mode == ReadMode::Push {
                    self.count_seek();
                    self.output().handle_flush();
                    let mut state = self.state();
                    state.upstream_has_seeked = true;
                    state.is_reading = false;
                }
                self.push_to_all(&event);
            }
            (View::Segment(segment), _) => self.handle_segment(segment.segment(), event.seqnum()),
            (View::Eos(_) | View::SegmentDone(_), _) => self.handle_end(&event),
            _ if !event.is_serialized() => {
                return gst::Pad::event_default(pad, Some(&*self.obj()), event);
            }
            (_, mode) => {
                self.output().handle_upstream_event(event);
                // In the other modes the task delivers it. A bad flow shows with the next buffer.
                if mode == ReadMode::Push {
                    let _ = self.deliver_output();
                }
            }
        }
        true
    }

    fn handle_segment(&self, segment: &gst::Segment, seqnum: gst::Seqnum) {
        let earlier = self.state().upstream_segment.replace(segment.clone());
        if segment.format() == gst::Format::Time
            && earlier.is_some_and(|earlier| earlier != *segment)
        {
            self.state().upstream_has_seeked = true;
            if self.state().is_reading {
                let _ = self.drain();
            }
        }
        if !self.state().is_reading {
            self.output().playhead.seqnum = seqnum;
        }
    }

    /// Ends the stream, or a segment of it, with upstream's event.
    fn handle_end(&self, event: &gst::Event) {
        let _task_is_held = self.upstream.task_pad().stream_lock();
        if !self.state().is_reading {
            let _ = self.start_pushed();
        }
        match self.drain() {
            Ok(()) | Err(gst::FlowError::Eos) => {
                self.finish_output();
                self.push_to_all(event);
            }
            Err(flow) => self.abort(flow),
        }
    }
}
