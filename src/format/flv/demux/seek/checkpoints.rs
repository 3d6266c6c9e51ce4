// SPDX-License-Identifier: MPL-2.0

//! Places to resume from along one unbroken read, in bounded memory.

use crate::format::flv::demux::demuxer::Demuxer;
use crate::format::media::time::Nanos;

const MIN_SPACING: u64 = 64 << 10;
/// No checkpoint is made while a demuxer holds more than this of an unfinished picture.
const MAX_HELD_LEN: usize = 4 << 10;
pub(super) const MAX_COUNT: usize = 1024;

/// Copies of a demuxer, in order of both offset and time. There is always at least one.
#[derive(Debug)]
pub(super) struct Checkpoints {
    list: Vec<Demuxer>,
    spacing: u64,
}

impl Checkpoints {
    pub fn new(first: Demuxer) -> Self {
        Self {
            list: vec![first],
            spacing: MIN_SPACING,
        }
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.list.len()
    }

    pub fn first(&self) -> &Demuxer {
        &self.list[0]
    }

    pub fn last(&self) -> &Demuxer {
        &self.list[self.list.len() - 1]
    }

    /// Keeps a copy if it is far enough past the last. A full list first drops every other one.
    #[inline]
    pub fn offer(&mut self, demuxer: &Demuxer) {
        if demuxer.position() < self.last().position() + self.spacing
            || demuxer.held_len() > MAX_HELD_LEN
        {
            return;
        }
        if self.list.len() == MAX_COUNT {
            self.list = self.list.drain(..).step_by(2).collect();
            self.spacing *= 2;
        }
        self.list.push(demuxer.clone());
    }

    /// Gives the last checkpoint that has read no frame later than `time`, or else the first.
    pub fn before(&self, time: Nanos) -> &Demuxer {
        &self.list[self
            .list
            .partition_point(|place| place.reached() <= Some(time))
            .saturating_sub(1)]
    }
}
