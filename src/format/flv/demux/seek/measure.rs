// SPDX-License-Identifier: MPL-2.0

//! Finding where a file ends, and looking for signs that its clock restarts on the way.

use super::bisect::Mark;
use super::walker::{Source, Walker};
use super::{CHEAP_SCAN, Navigator};
use crate::format::flv::demux::event::Event;
use crate::format::media::time::Nanos;

/// How many bytes at the start of a large local file are read for its tracks.
const HEAD: u64 = 1 << 20;
const TAIL: u64 = 128 << 10;
/// A file this much longer than its metadata claims has had something joined on.
const EXCESS: Nanos = Nanos::from_seconds(5);

impl Navigator {
    /// Learns the duration and what else comes cheaply, ahead of playback.
    pub fn measure<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        size: u64,
    ) -> Result<(), S::Error> {
        self.size = size;
        let affordable = !self.policy.remote || size <= CHEAP_SCAN;
        if !self.policy.remote && size > CHEAP_SCAN && !self.policy.always_scan {
            self.scan(walker, |demuxer| demuxer.position() > HEAD)?;
            self.sample(walker)?;
        } else if self.policy.remote && size > HEAD {
            self.measure_tail(walker)?;
        }
        if self.policy.always_scan || affordable && (self.clock_varies || self.tail.is_none()) {
            self.scan(walker, |_| false)?;
        }
        Ok(())
    }

    /// Where the timeline ends, whatever it takes to find out.
    pub fn find_end<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        size: u64,
    ) -> Result<Nanos, S::Error> {
        self.size = size;
        if !self.must_scan() {
            self.sample(walker)?;
        }
        if self.must_scan() {
            self.scan(walker, |_| false)?;
        }
        Ok(self.end().or(self.contents.end).unwrap_or_default())
    }

    /// Probes at offsets that grow by half. After a restart from zero the time is then at most half
    /// of what the probe before saw, unless the bit rate drops with it.
    pub(super) fn sample<S: Source>(&mut self, walker: &mut Walker<S>) -> Result<(), S::Error> {
        let mut offset = HEAD;
        while !self.sampled && !self.clock_varies && offset < self.size {
            if offset > self.exact.last().position() && self.probe(walker, offset)?.is_none() {
                break;
            }
            offset += offset / 2;
        }
        self.sampled = true;
        self.measure_tail(walker)
    }

    fn measure_tail<S: Source>(&mut self, walker: &mut Walker<S>) -> Result<(), S::Error> {
        if self.tail.is_some_and(|tail| tail.offset == self.size) {
            return Ok(());
        }
        // Where the first of several joined files ends, the next one's header is.
        if let Some(claimed) = self.claims.file_size.filter(|&claimed| claimed < self.size) {
            self.probe(walker, claimed)?;
        }
        let known = self.exact.last().position();
        let (mut len, mut end) = (TAIL, None);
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
            self.note(&demuxer);

            len = len.saturating_mul(4);
        }
        let tail = Mark {
            offset: self.size,
            time: end.unwrap_or_default(),
        };
        let length = tail.time - self.contents.start.unwrap_or_default();
        self.clock_varies |= self
            .claims
            .duration
            .is_some_and(|claimed| length > claimed + EXCESS);
        self.add_mark(tail);
        self.tail = Some(tail);
        Ok(())
    }
}
