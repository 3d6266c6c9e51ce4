// SPDX-License-Identifier: MPL-2.0

//! Narrows a time down to an offset by reading single frames, which also tests whether the
//! file's timestamps keep rising.

use super::walker::{RandomAccess, Walker};
use super::{Navigator, SearchDecision};
use crate::format::media::time::Nanos;

/// Bisection stops this many bytes from its target.
const PRECISION: u64 = 256 << 10;
/// How far bad interleaving may put a frame behind one that precedes it in the file.
const MAX_DISORDER: Nanos = Nanos::from_seconds(5);
/// How far an index entry may be from the frame that it stands for.
const INDEX_TOLERANCE: Nanos = Nanos::from_seconds(1);
const MAX_SAMPLES: usize = 4096;

/// The time of the first frame from an offset on.
#[derive(Debug, Clone, Copy)]
pub(super) struct TimeSample {
    pub offset: u64,
    pub time: Nanos,
}

/// The samples so far, in order of offset.
#[derive(Debug, Default)]
pub(super) struct TimeSamples(Vec<TimeSample>);

impl TimeSamples {
    /// Adds a sample, and returns whether its time is in order with its neighbours'.
    fn insert(&mut self, sample: TimeSample) -> bool {
        let at = self.0.partition_point(|other| other.offset < sample.offset);
        let in_order = self.0[..at]
            .last()
            .is_none_or(|before| before.time <= sample.time + MAX_DISORDER)
            && self
                .0
                .get(at)
                .is_none_or(|after| sample.time <= after.time + MAX_DISORDER);
        if self.0.len() < MAX_SAMPLES {
            self.0.insert(at, sample);
        }
        in_order
    }
}

impl Navigator {
    /// Reads the time of the first frame from `offset` on, if there is one.
    pub(super) fn sample_at<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
        offset: u64,
    ) -> Result<Option<TimeSample>, S::Error> {
        let mut demuxer = self.jump(offset);
        while demuxer.reached().is_none() && walker.step(&mut demuxer, &mut |_| {})? {}
        self.learn_from(&demuxer);
        let sample = demuxer.reached().map(|time| TimeSample { offset, time });
        if let Some(sample) = sample {
            self.add_sample(sample);
        }
        Ok(sample)
    }

    pub(super) fn add_sample(&mut self, sample: TimeSample) {
        let known = self.last_exact_sample();
        self.clock_varies |= !self.samples.insert(sample)
            || known.offset < sample.offset && known.time > sample.time + MAX_DISORDER;
    }

    /// Gives the end of what has been read in order.
    fn last_exact_sample(&self) -> TimeSample {
        let last = self.exact.last();
        TimeSample {
            offset: last.position(),
            time: last.reached().or(self.findings.start).unwrap_or_default(),
        }
    }

    /// Finds an offset shortly before `time`. It means nothing if the clock proves to vary.
    pub(super) fn bisect<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
        time: Nanos,
    ) -> Result<u64, S::Error> {
        if let Some(offset) = self.look_up(walker, time)? {
            return Ok(offset);
        }
        self.sample_file(walker)?;
        let mut low = self.last_exact_sample();
        let mut high = TimeSample {
            offset: self.size,
            time: self.end().unwrap_or(Nanos::MAX),
        };
        for &sample in &self.samples.0 {
            if (low.offset..high.offset).contains(&sample.offset) {
                *(if sample.time <= time {
                    &mut low
                } else {
                    &mut high
                }) = sample;
            }
        }
        // Interpolation is quick at a steady bit rate; halving in between bounds the worst case.
        for halve in [false, false, true].into_iter().cycle() {
            let span = high.offset.saturating_sub(low.offset);
            let share = (time - low.time).0 as f64 / (high.time - low.time).0.max(1) as f64;
            let expected = (span as f64 * share.clamp(0.0, 1.0)) as u64;
            let short = expected <= PRECISION && time - low.time <= Nanos::from_seconds(30);
            if span <= PRECISION || short || self.clock_varies {
                break;
            }
            let offset = low.offset
                + if halve {
                    span / 2
                } else {
                    expected.saturating_sub(PRECISION / 2).max(PRECISION / 2)
                };
            match self.sample_at(walker, offset)? {
                Some(sample) if sample.time <= time => low = sample,
                Some(sample) => high = sample,
                None => high.offset = offset,
            }
        }
        self.decisions.push(SearchDecision::Bisected {
            target: time,
            found: low.offset,
        });
        Ok(low.offset)
    }

    /// Gives the keyframe index's offset for `time`, if the frame there has about the listed time.
    /// An index that is wrong once is dropped.
    fn look_up<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
        time: Nanos,
    ) -> Result<Option<u64>, S::Error> {
        let index = &self.findings.index;
        let after = index.partition_point(|entry| entry.time <= time);
        // Past its last entry the index may simply have stopped.
        let Some(&entry) = index[..after]
            .last()
            .filter(|entry| after < index.len() || time - entry.time <= MAX_DISORDER)
        else {
            return Ok(None);
        };
        let sample = self.sample_at(walker, entry.offset.min(self.size))?;
        if sample.is_some_and(|sample| sample.time.distance(entry.time) <= INDEX_TOLERANCE) {
            self.decisions.push(SearchDecision::UsedIndex {
                target: time,
                found: entry.offset,
            });
            return Ok(Some(entry.offset));
        }
        self.decisions
            .push(SearchDecision::DroppedWrongIndex { at: entry.offset });
        self.findings.index = Vec::new();
        Ok(None)
    }
}
