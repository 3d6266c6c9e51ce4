// SPDX-License-Identifier: MPL-2.0

//! The element's own thread, which reads at any offset: in pull mode, or through range requests.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::container::{Progress, Start};
use super::driver::Driver;
use super::seek_plan::SeekPlan;
use crate::format::media::input_window::Supply;

impl Driver {
    pub(super) fn start_task(&self) -> Result<(), glib::BoolError> {
        let element = self.obj().downgrade();
        self.upstream.task_pad().start_task(move || {
            let Some(element) = element.upgrade() else {
                return;
            };
            let driver = element.imp();
            let seek_count = driver.seek_count();
            let flow = driver.catch_panic(|| Err(gst::FlowError::Error), Self::iterate);
            // If a callback on this thread has seeked, the task goes on from there.
            if let Err(flow) = flow
                && driver.seek_count() == seek_count
            {
                let _ = driver.upstream.task_pad().pause_task();
                match flow {
                    gst::FlowError::Eos => driver.finish_segment(),
                    flow => driver.abort(flow),
                }
            }
        })
    }

    fn iterate(&self) -> Result<(), gst::FlowError> {
        let plan = self.state().plan.clone().filter(SeekPlan::needs_range);
        let is_reading = self.state().is_reading;
        if let Some(plan) = plan {
            self.start_next_range(plan)?;
        } else if !is_reading {
            // A download is read in order until a seek, so that playing it takes one request.
            match self.upstream.supply() {
                Supply::Local => self.open_container()?,
                _ => self.start_reading(Start::Bytes(0))?,
            }
        }
        match self.demux()? {
            Progress::Finished if self.finish_range() => Ok(()),
            Progress::Finished => Err(gst::FlowError::Eos),
            _ => {
                let (offset, len) = self.with_container(|container| container.poll_read())?;
                self.feed(self.upstream.read(offset, len)?)
            }
        }
    }

    fn open_container(&self) -> Result<(), gst::FlowError> {
        self.with_container(|container| container.open(&self.upstream, &self.output))??;
        self.state().is_reading = true;
        Ok(())
    }

    fn start_next_range(&self, mut plan: SeekPlan) -> Result<(), gst::FlowError> {
        let seek_count = self.seek_count();
        if !self.output().is_seekable {
            self.open_container()?;
        }
        let is_new = plan.is_new();
        let (time, filter) =
            self.with_container(|container| plan.find_range(container, &self.upstream))??;
        if self.seek_count() != seek_count {
            return Err(gst::FlowError::Flushing);
        }
        let mut output = self.output();
        if is_new {
            output.playhead.seqnum = plan.seqnum;
            output.start_segment(plan.segment.clone());
        }
        output.start_range(time, filter);
        drop(output);
        self.state().is_reading = true;
        self.state().plan = Some(plan.clone());
        if is_new && plan.segment.flags().contains(gst::SegmentFlags::SEGMENT) {
            let message = gst::message::SegmentStart::builder(plan.segment.position());
            self.post(message.seqnum(plan.seqnum).src(&*self.obj()).build());
        }
        Ok(())
    }

    /// Ends a range, and returns whether reverse playback has another.
    fn finish_range(&self) -> bool {
        let mut output = self.output();
        let mut state = self.state();
        let Some(plan) = &mut state.plan else {
            return false;
        };
        if let Some((start, end)) = plan.finish_reverse_range(output.playhead.stream_start) {
            output.pads.cover_empty_pads(end);
            let position = start.max(output.playhead.segment_start());
            output
                .playhead
                .segment
                .set_position(gst::ClockTime::from(position));
        }
        plan.needs_range()
    }

    /// Ends with EOS, or with SEGMENT_DONE after a segment seek.
    fn finish_segment(&self) {
        let seek_count = self.seek_count();
        self.finish_output();
        if self.seek_count() != seek_count {
            return;
        }
        let mut output = self.output();
        let end = output.playhead.finish_segment();
        let seqnum = output.playhead.seqnum;
        let flags = output.playhead.segment.flags();
        drop(output);
        if flags.contains(gst::SegmentFlags::SEGMENT) {
            let message = gst::message::SegmentDone::builder(end).seqnum(seqnum);
            self.post(message.src(&*self.obj()).build());
            self.push_to_all(&gst::event::SegmentDone::builder(end).seqnum(seqnum).build());
        } else {
            self.push_to_all(&gst::event::Eos::builder().seqnum(seqnum).build());
        }
    }
}
