// SPDX-License-Identifier: MPL-2.0

//! Finds where a file ends, and looks for signs that its clock restarts on the way.

use super::bisect::TimeSample;
use super::walker::{RandomAccess, Walker};
use super::{Navigator, SearchDecision};
use crate::format::flv::demux::event::Event;
use crate::format::media::time::Nanos;

/// How many bytes at the start of a large local file are read for its tracks.
const HEAD_LEN: u64 = 1 << 20;
/// How many bytes at the end of a file are read for its last frame, at the first try.
const TAIL_LEN: u64 = 128 << 10;
/// A file this much longer than its metadata claims has had something joined on.
const MAX_EXCESS: Nanos = Nanos::from_seconds(5);

impl Navigator {
    /// Finds a local file's duration and late tracks ahead of playback. A remote file is left
    /// alone, since its server may allow only one request.
    pub fn measure<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
        size: u64,
    ) -> Result<(), S::Error> {
        self.size = size;
        if self.policy.remote || self.findings.start.is_none() {
            return Ok(());
        }
        if !self.must_scan() {
            self.scan(walker, |demuxer| demuxer.position() > HEAD_LEN)?;
        }
        self.find_end(walker, size).map(drop)
    }

    /// Finds the time at which the file ends, by a scan if need be.
    pub fn find_end<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
        size: u64,
    ) -> Result<Nanos, S::Error> {
        self.size = size;
        if !self.must_scan() {
            self.sample_file(walker)?;
        }
        if self.must_scan() {
            self.scan(walker, |_| false)?;
        }
        Ok(self.end().or(self.findings.end).unwrap_or_default())
    }

    /// Samples the time at offsets that grow by half. After a clock restart from zero, a sample then
    /// has at most half the time of the one before, unless the bit rate drops too.
    pub(super) fn sample_file<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
    ) -> Result<(), S::Error> {
        let mut offset = HEAD_LEN;
        while !self.sampled && !self.clock_varies && offset < self.size {
            if offset > self.exact.last().position() && self.sample_at(walker, offset)?.is_none() {
                break;
            }
            offset += offset / 2;
        }
        self.sampled = true;
        self.measure_tail(walker)
    }

    fn measure_tail<S: RandomAccess>(&mut self, walker: &mut Walker<S>) -> Result<(), S::Error> {
        if self.tail.is_some_and(|tail| tail.offset == self.size) {
            return Ok(());
        }
        // Where the first of several joined files ends, the next one's header is.
        if let Some(claimed) = self
            .findings
            .claimed_size
            .filter(|&claimed| claimed < self.size)
        {
            self.sample_at(walker, claimed)?;
        }
        let known = self.exact.last().position();
        let mut len = TAIL_LEN;
        let mut end = None;
        while end.is_none() {
            let offset = self.size.saturating_sub(len);
            if offset <= known {
                return self.scan(walker, |_| false);
            }
            let mut demuxer = self.jump(offset);
            let mut note = |event: Event| {
                if let Event::Frame(frame) = event {
                    end = end.max(Some(frame.end()));
                }
            };
            while walker.step(&mut demuxer, &mut note)? {}
            self.learn_from(&demuxer);

            len = len.saturating_mul(4);
        }
        let tail = TimeSample {
            offset: self.size,
            time: end.unwrap_or_default(),
        };
        let length = tail.time - self.findings.start.unwrap_or_default();
        self.clock_varies |= self
            .findings
            .claimed_duration
            .is_some_and(|claimed| length > claimed + MAX_EXCESS);
        self.decisions
            .push(SearchDecision::MeasuredTail { end: tail.time });
        self.add_sample(tail);
        self.tail = Some(tail);
        Ok(())
    }
}
