// SPDX-License-Identifier: MPL-2.0

//! The element's own thread, which reads where it likes: in pull mode, or through range requests.

use std::sync::atomic::Ordering;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::{Drive, FlvDemux2};
use super::stream::Progress;
use crate::format::flv::Supply;
use crate::format::flv::seek::{Navigator, Source, Walker};

impl Source for &FlvDemux2 {
    type Error = gst::FlowError;

    fn read(
        &mut self,
        offset: u64,
        len: usize,
        into: impl FnOnce(&[u8]),
    ) -> Result<(), gst::FlowError> {
        if let Some(buffer) = self.read_block(offset, len)? {
            into(&buffer.map_readable().map_err(|_| gst::FlowError::Error)?);
        }
        Ok(())
    }
}

impl FlvDemux2 {
    /// The pad whose task and stream lock are used. With range requests, upstream's thread holds
    /// the sink pad's.
    pub(super) fn task_pad(&self) -> &gst::Pad {
        if self.drive() == Drive::Pulling {
            &self.sinkpad
        } else {
            &self.ranged_task
        }
    }

    pub(super) fn start_task(&self) -> Result<(), glib::BoolError> {
        let element = self.obj().downgrade();
        self.task_pad().start_task(move || {
            if let Some(element) = element.upgrade() {
                let imp = element.imp();
                let seeks = imp.seeks.load(Ordering::Acquire);
                let flow = imp.catch_panic(|| Err(gst::FlowError::Error), Self::iterate);
                // If a callback on this thread has seeked, the task goes on from there.
                if let Err(flow) = flow
                    && imp.seeks.load(Ordering::Acquire) == seeks
                {
                    imp.halt(flow);
                }
            }
        })
    }

    /// `None` at the end.
    fn read_block(&self, offset: u64, len: usize) -> Result<Option<gst::Buffer>, gst::FlowError> {
        let block = match self.drive() {
            Drive::Pulling => self.sinkpad.pull_range(offset, len as u32),
            _ => self.ranged.read(&self.sinkpad, offset, len),
        };
        match block {
            Err(gst::FlowError::Eos) => Ok(None),
            block => Ok(Some(block?).filter(|block| block.size() > 0)),
        }
    }

    fn iterate(&self) -> Result<(), gst::FlowError> {
        if self.stream().navigator.is_none() {
            self.open_file()?;
        }
        self.follow_plan()?;
        match self.pump(true)? {
            Progress::Finished if self.plan_more() => Ok(()),
            Progress::Finished => Err(gst::FlowError::Eos),
            _ => {
                let (offset, len) = self.stream().next_read();
                self.supply(self.read_block(offset, len)?)
            }
        }
    }

    fn open_file(&self) -> Result<(), gst::FlowError> {
        let local = self.drive() == Drive::Pulling
            && !self
                .scheduling()
                .contains(gst::SchedulingFlags::BANDWIDTH_LIMITED);
        let (mut opening, policy) = {
            let mut stream = self.stream();
            stream.supply = if local {
                Supply::Local
            } else {
                Supply::Download
            };
            (stream.opening(), stream.policy())
        };
        let mut walker = if local {
            Walker::forgetful(self)
        } else {
            Walker::new(self)
        };
        walker.open(&mut opening)?;
        let mut navigator = Navigator::new(opening.finish(true), policy);
        if let Some(size) = self
            .upstream_size()
            .filter(|_| navigator.contents().start.is_some())
        {
            navigator.measure(&mut walker, size)?;
        }
        self.stream().begin_file(navigator);
        Ok(())
    }

    fn halt(&self, flow: gst::FlowError) {
        let _ = self.task_pad().pause_task();
        match flow {
            gst::FlowError::Eos => self.conclude(&self.final_event()),
            flow => self.abort(flow),
        }
    }
}
