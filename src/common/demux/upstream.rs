// SPDX-License-Identifier: MPL-2.0

//! The sink pad's peer: how its data is moved, what it can do, and reading it at any offset.

use std::sync::Mutex;

use gst::prelude::*;

use super::memory::{self, Block};
use super::range_reader::RangeReader;
use crate::format::media::input_window::Supply;

/// Which thread moves the data, and how.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ReadMode {
    /// Upstream's thread pushes.
    Push,
    /// The element's task pulls.
    Pull,
    /// The element's task sends byte seeks to an upstream that pushes.
    Ranges,
}

#[derive(Debug)]
pub(crate) struct Upstream {
    pub sinkpad: gst::Pad,
    pub(super) category: gst::DebugCategory,
    pub(super) range_reader: RangeReader,
    /// Runs the task for range requests, since upstream's thread holds the sink pad's stream lock.
    /// It is never added to the element.
    range_task_pad: gst::Pad,
    mode: Mutex<ReadMode>,
}

impl Upstream {
    pub(super) fn new(sinkpad: gst::Pad, category: gst::DebugCategory) -> Self {
        let range_task_pad = gst::Pad::builder(gst::PadDirection::Sink).name(category.name());
        Self {
            sinkpad,
            category,
            range_reader: RangeReader::default(),
            range_task_pad: range_task_pad.build(),
            mode: Mutex::new(ReadMode::Push),
        }
    }

    pub(super) fn mode(&self) -> ReadMode {
        *self.mode.lock().unwrap()
    }

    pub(super) fn set_mode(&self, mode: ReadMode) {
        gst::debug!(self.category, obj = self.sinkpad, "Read mode: {mode:?}");
        if mode == ReadMode::Ranges {
            self.range_reader.open();
        }
        *self.mode.lock().unwrap() = mode;
    }

    /// Gives the pad whose task and stream lock the element's own thread uses.
    pub(super) fn task_pad(&self) -> &gst::Pad {
        match self.mode() {
            ReadMode::Pull => &self.sinkpad,
            ReadMode::Push | ReadMode::Ranges => &self.range_task_pad,
        }
    }

    /// Reads up to `len` bytes from `offset`, or gives `None` at the end. It may give fewer bytes
    /// before the end too. Only for the element's task.
    pub fn read(&self, offset: u64, len: usize) -> Result<Option<Block>, gst::FlowError> {
        gst::trace!(
            self.category,
            obj = self.sinkpad,
            "Reading {len} bytes at {offset}"
        );
        let block = match self.mode() {
            ReadMode::Pull => self.sinkpad.pull_range(offset, len as u32),
            _ => self.range_reader.read(offset, len, || self.request(offset)),
        };
        match block {
            Err(gst::FlowError::Eos) => Ok(None),
            Ok(buffer) if buffer.size() == 0 => Ok(None),
            buffer => memory::map_block(&buffer?)
                .map(Some)
                .ok_or(gst::FlowError::Error),
        }
    }

    fn request(&self, offset: u64) -> Result<(), gst::FlowError> {
        // An HTTP server answers a range past the end with an error.
        if self.size().is_some_and(|size| offset >= size) {
            return Err(gst::FlowError::Eos);
        }
        gst::debug!(
            self.category,
            obj = self.sinkpad,
            "Requesting bytes from {offset}"
        );
        let seek = gst::event::Seek::new(
            1.0,
            gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE,
            gst::SeekType::Set,
            Some(offset.bytes()),
            gst::SeekType::None,
            gst::format::Bytes::NONE,
        );
        if self.sinkpad.push_event(seek) {
            Ok(())
        } else if self.sinkpad.pad_flags().contains(gst::PadFlags::FLUSHING) {
            Err(gst::FlowError::Flushing)
        } else {
            Err(gst::FlowError::NotSupported)
        }
    }

    /// Asks for the size of the input in bytes.
    pub fn size(&self) -> Option<u64> {
        let size = self.sinkpad.peer_query_duration::<gst::format::Bytes>()?;
        (*size > 0).then_some(*size)
    }

    pub fn seeks_in_bytes(&self) -> bool {
        let mut query = gst::query::Seeking::new(gst::Format::Bytes);
        self.sinkpad.peer_query(&mut query) && query.result().0
    }

    /// Tells a local file from a download and from a live stream.
    pub fn supply(&self) -> Supply {
        let mut scheduling = gst::query::Scheduling::new();
        let segment = self.sinkpad.sticky_event::<gst::event::Segment>(0);
        let is_in_time = segment.is_some_and(|event| event.segment().format() == gst::Format::Time);
        match self.mode() {
            ReadMode::Push if is_in_time || self.size().is_none() => Supply::Live,
            ReadMode::Push | ReadMode::Ranges => Supply::Download,
            ReadMode::Pull
                if self.sinkpad.peer_query(&mut scheduling)
                    && (scheduling.result().0)
                        .contains(gst::SchedulingFlags::BANDWIDTH_LIMITED) =>
            {
                Supply::Download
            }
            ReadMode::Pull => Supply::Local,
        }
    }
}
