// SPDX-License-Identifier: MPL-2.0

//! Finds a time in a file, with or without an index.
//!
//! Reading every tag from the start is the only sure way to know the timeline and the
//! configuration at a place. Such a scan is made if it is cheap or there is a sign that it is needed,
//! and is remembered as sparse checkpoints. Otherwise the file is bisected, and read from a bounded
//! distance ahead of the target.

mod bisect;
mod checkpoints;
mod keyframe_search;
mod measure;
#[cfg(test)]
mod tests;
mod walker;

pub(crate) use walker::{RandomAccess, Walker};

use super::demuxer::Demuxer;
use super::probe::ProbeFindings;
use crate::format::media::time::Nanos;
use bisect::{TimeSample, TimeSamples};
use checkpoints::Checkpoints;

/// A file up to this size is scanned.
const MAX_CHEAP_SCAN: u64 = 16 << 20;

#[derive(Debug, Clone, Copy)]
pub(crate) struct SeekPolicy {
    /// Never skip input.
    pub always_scan: bool,
    /// Each jump is a request, and each byte a download.
    pub remote: bool,
}

impl SeekPolicy {
    /// Gives how many bytes ahead of a target are read, to find a change of configuration.
    fn look_back(self) -> u64 {
        if self.remote { 1 << 20 } else { 2 << 20 }
    }
}

/// How a search went about its work, for the log. Numbers are offsets in the file.
#[derive(Debug)]
#[expect(dead_code, reason = "the fields are only logged")]
pub(crate) enum SearchDecision {
    Scanned {
        from: u64,
        to: u64,
        clock_varies: bool,
        config_varies: bool,
    },
    Bisected {
        target: Nanos,
        found: u64,
    },
    UsedIndex {
        target: Nanos,
        found: u64,
    },
    DroppedWrongIndex {
        at: u64,
    },
    MeasuredTail {
        end: Nanos,
    },
}

/// What is known of where things are in a file.
#[derive(Debug)]
pub(crate) struct Navigator {
    policy: SeekPolicy,
    findings: ProbeFindings,
    /// Checkpoints from the start of the file, with nothing skipped.
    exact: Checkpoints,
    /// Checkpoints around the last target that bisection found.
    nearby: Option<Checkpoints>,
    samples: TimeSamples,
    size: u64,
    /// The size that the file had when it was last read to its end in order.
    scanned_size: Option<u64>,
    /// The size that it had when its end was last reached by a jump, and the time there.
    tail: Option<TimeSample>,
    /// Times have been sampled across the whole file.
    sampled: bool,
    clock_varies: bool,
    config_varies: bool,
    decisions: Vec<SearchDecision>,
}

impl Navigator {
    /// Takes what a probe of the file's start has given.
    pub fn new(demuxer: Demuxer, findings: ProbeFindings, policy: SeekPolicy) -> Self {
        Self {
            policy,
            findings,
            clock_varies: demuxer.clock_varies(),
            exact: Checkpoints::new(demuxer),
            nearby: None,
            samples: TimeSamples::default(),
            size: 0,
            scanned_size: None,
            tail: None,
            sampled: false,
            config_varies: false,
            decisions: Vec::new(),
        }
    }

    pub fn findings(&self) -> &ProbeFindings {
        &self.findings
    }

    /// Takes the decisions of the searches since the last call.
    pub fn poll_decisions(&mut self) -> Vec<SearchDecision> {
        std::mem::take(&mut self.decisions)
    }

    /// Tells whether every tag of the file has been read.
    pub fn has_seen_all(&self) -> bool {
        self.scanned_size == Some(self.size)
    }

    /// Gives the time at which the file ends, if its end has been read.
    pub fn end(&self) -> Option<Nanos> {
        if self.has_seen_all() {
            self.findings.end
        } else if self.clock_varies {
            None
        } else {
            self.tail.map(|tail| tail.time)
        }
    }

    /// Takes note of what a demuxer has met, in a search or in playback.
    pub fn learn_from(&mut self, demuxer: &Demuxer) {
        self.clock_varies |= demuxer.clock_varies();
        self.config_varies |= demuxer.config_varies();
        if demuxer.is_exact() {
            self.exact.offer(demuxer);
            self.findings.end = self.findings.end.max(demuxer.reached());
        }
    }

    fn must_scan(&self) -> bool {
        self.policy.always_scan || self.size <= MAX_CHEAP_SCAN || self.clock_varies
    }

    /// Reads on from the last exact checkpoint until `enough` is true or the file ends.
    fn scan<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
        enough: impl Fn(&Demuxer) -> bool,
    ) -> Result<(), S::Error> {
        let mut demuxer = self.exact.last().clone();
        if self.has_seen_all() || enough(&demuxer) {
            return Ok(());
        }
        let from = demuxer.position();
        while !enough(&demuxer) {
            if !walker.step(&mut demuxer, &mut |event| {
                self.findings.handle_event(&event)
            })? {
                self.scanned_size = walker.is_at_end(&demuxer).then_some(self.size);
                break;
            }
            self.exact.offer(&demuxer);
        }
        self.learn_from(&demuxer);
        self.decisions.push(SearchDecision::Scanned {
            from,
            to: demuxer.position(),
            clock_varies: self.clock_varies,
            config_varies: self.config_varies,
        });
        Ok(())
    }

    /// Gives a demuxer that stands shortly before the first frame later than `time`. With `exact`,
    /// or if the file must be scanned, it has skipped no input.
    fn place_before<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
        time: Nanos,
        exact: bool,
    ) -> Result<Demuxer, S::Error> {
        let known = self.has_seen_all() || self.exact.last().reached() > Some(time);
        if !(exact || known || self.must_scan())
            && let Some(demuxer) = self.estimate_before(walker, time)?
        {
            return Ok(demuxer);
        }
        self.scan(walker, |demuxer| demuxer.reached() > Some(time))?;
        Ok(self.exact.before(time).clone())
    }

    /// Finds such a demuxer by bisection. Gives `None` if a scan proves to be needed, or no slower.
    fn estimate_before<S: RandomAccess>(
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
        self.learn_from(&demuxer);
        let found = nearby.before(time).clone();
        self.nearby = Some(nearby);
        Ok(Some(found).filter(|found| {
            found.reached().is_some_and(|reached| reached <= time) && !self.must_scan()
        }))
    }

    /// Gives a demuxer that resumes at the first tag from `offset`.
    fn jump(&self, offset: u64) -> Demuxer {
        let mut demuxer = self.exact.last().clone();
        demuxer.handle_jump(offset);
        demuxer
    }
}
