// SPDX-License-Identifier: MPL-2.0

//! Finding a time in a file, with or without an index.
//!
//! Reading every tag from the start is the only sure way to know the timeline and the
//! configuration at a place. That is done where it is cheap or there is a sign that it is needed,
//! and remembered as sparse checkpoints. Elsewhere the file is bisected, and read from a bounded
//! distance ahead of the target.

mod bisect;
mod checkpoints;
#[path = "../../../media/seek_range.rs"]
mod gate;
mod keyframe_search;
mod measure;
#[cfg(test)]
mod tests;
mod walker;

pub(crate) use gate::{Admission, Gate, Selection};
pub(crate) use keyframe_search::{Landing, Snap};
pub(crate) use walker::{Source, Walker};

use super::demuxer::Demuxer;
use super::probe::{Claims, Contents, Opened};
use crate::format::media::time::Nanos;
use bisect::{Mark, Marks};
use checkpoints::Checkpoints;

/// A file up to this size is scanned.
pub(crate) const CHEAP_SCAN: u64 = 16 << 20;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Policy {
    /// Never skip input.
    pub always_scan: bool,
    /// Each jump is a request, and each byte a download.
    pub remote: bool,
}

impl Policy {
    /// How many bytes ahead of a target are read for a change of configuration.
    fn look_back(self) -> u64 {
        if self.remote { 1 << 20 } else { 2 << 20 }
    }
}

/// What is known of where things are in a file.
#[derive(Debug)]
pub(crate) struct Navigator {
    policy: Policy,
    contents: Contents,
    claims: Claims,
    /// From the start of the file, with nothing skipped.
    exact: Checkpoints,
    /// Around the last target that bisection found.
    nearby: Option<Checkpoints>,
    marks: Marks,
    size: u64,
    /// The size that the file had when it was last read to its end in order.
    scanned_size: Option<u64>,
    /// The size that it had when its end was last reached by a jump, and the time there.
    tail: Option<Mark>,
    sampled: bool,
    clock_varies: bool,
    config_varies: bool,
}

impl Navigator {
    pub fn new(opened: Opened, policy: Policy) -> Self {
        Self {
            policy,
            exact: Checkpoints::new(opened.demuxer),
            contents: opened.contents,
            claims: opened.claims,
            nearby: None,
            marks: Marks::default(),
            size: 0,
            scanned_size: None,
            tail: None,
            sampled: false,
            clock_varies: false,
            config_varies: false,
        }
    }

    pub fn contents(&self) -> &Contents {
        &self.contents
    }

    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    /// A demuxer at the start of the file.
    pub fn origin(&self) -> Demuxer {
        self.exact.first().clone()
    }

    /// Whether every tag of the file has been seen.
    pub fn is_complete(&self) -> bool {
        self.scanned_size == Some(self.size)
    }

    /// Where the timeline ends, if the end of the file has been read.
    pub fn end(&self) -> Option<Nanos> {
        if self.is_complete() {
            self.contents.end
        } else {
            self.tail
                .filter(|_| !self.clock_varies)
                .map(|tail| tail.time)
        }
    }

    /// Learns from a demuxer that has read on, here or in playback.
    pub fn note(&mut self, demuxer: &Demuxer) {
        self.clock_varies |= demuxer.clock_varies();
        self.config_varies |= demuxer.config_varies();
        if demuxer.is_exact() {
            self.exact.offer(demuxer);
            self.contents.end = self.contents.end.max(demuxer.reached());
        }
    }

    fn must_scan(&self) -> bool {
        self.policy.always_scan || self.size <= CHEAP_SCAN || self.clock_varies
    }

    /// Reads on from the last exact checkpoint until `enough`, or the end.
    fn scan<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        enough: impl Fn(&Demuxer) -> bool,
    ) -> Result<(), S::Error> {
        let mut demuxer = self.exact.last().clone();
        if self.is_complete() || enough(&demuxer) {
            return Ok(());
        }
        while !enough(&demuxer) {
            if !walker.step(&mut demuxer, &mut |event| self.contents.note(&event))? {
                self.scanned_size = walker.is_at_end(&demuxer).then_some(self.size);
                break;
            }
            self.exact.offer(&demuxer);
        }
        self.note(&demuxer);
        Ok(())
    }

    /// A demuxer shortly before any frame later than `time`. With `exact`, or where it is due, no
    /// input has been skipped.
    fn place_before<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        time: Nanos,
        exact: bool,
    ) -> Result<Demuxer, S::Error> {
        let known = self.is_complete() || self.exact.last().reached() > Some(time);
        if !(exact || known || self.must_scan())
            && let Some(demuxer) = self.estimate_before(walker, time)?
        {
            return Ok(demuxer);
        }
        self.scan(walker, |demuxer| demuxer.reached() > Some(time))?;
        Ok(self.exact.before(time).clone())
    }

    /// `None` where a scan turns out to be needed, or to be no dearer.
    fn estimate_before<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        time: Nanos,
    ) -> Result<Option<Demuxer>, S::Error> {
        const CLOSE: Nanos = Nanos::from_seconds(5);
        let covers = |nearby: &Checkpoints| {
            nearby.first().reached() <= Some(time) && nearby.last().reached() >= Some(time - CLOSE)
        };
        if let Some(nearby) = self.nearby.as_ref().filter(|nearby| covers(nearby)) {
            return Ok(Some(nearby.before(time).clone()));
        }
        let from = self
            .bisect(walker, time)?
            .saturating_sub(self.policy.look_back());
        if self.must_scan() || from <= self.exact.last().position() {
            return Ok(None);
        }
        let mut demuxer = self.jump(from);
        while demuxer.reached().is_none() && walker.step(&mut demuxer, &mut |_| {})? {}
        let mut nearby = Checkpoints::new(demuxer.clone());
        while demuxer.reached() <= Some(time) && walker.step(&mut demuxer, &mut |_| {})? {
            nearby.offer(&demuxer);
        }
        self.note(&demuxer);
        let found = nearby.before(time).clone();
        self.nearby = Some(nearby);
        Ok(Some(found).filter(|found| {
            found.reached().is_some_and(|reached| reached <= time) && !self.must_scan()
        }))
    }

    fn jump(&self, offset: u64) -> Demuxer {
        let mut demuxer = self.exact.last().clone();
        demuxer.jump(offset);
        demuxer
    }
}
