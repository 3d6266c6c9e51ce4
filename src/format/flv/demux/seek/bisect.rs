// SPDX-License-Identifier: MPL-2.0

//! Narrowing a time down to an offset by reading single frames, which also tests whether the
//! file's timestamps keep rising.

use super::Navigator;
use super::walker::{Source, Walker};
use crate::format::media::time::Nanos;

/// Near enough, in bytes.
const PRECISION: u64 = 256 << 10;
/// How far bad interleaving may put a frame behind one that precedes it in the file.
const DISORDER: Nanos = Nanos::from_seconds(5);
/// How far an index entry may be from the frame that it stands for.
const INDEX_TOLERANCE: Nanos = Nanos::from_seconds(1);
const MAX_MARKS: usize = 4096;

/// The time of the first frame from an offset on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Mark {
    pub offset: u64,
    pub time: Nanos,
}

/// In order of offset.
#[derive(Debug, Default)]
pub(super) struct Marks(Vec<Mark>);

impl Marks {
    /// Returns whether the mark is in order with its neighbours.
    fn insert(&mut self, mark: Mark) -> bool {
        let at = self.0.partition_point(|other| other.offset < mark.offset);
        let in_order = self.0[..at]
            .last()
            .is_none_or(|before| before.time <= mark.time + DISORDER)
            && self
                .0
                .get(at)
                .is_none_or(|after| mark.time <= after.time + DISORDER);
        if self.0.len() < MAX_MARKS {
            self.0.insert(at, mark);
        }
        in_order
    }
}

impl Navigator {
    /// `None` where no frame follows `offset`.
    pub(super) fn probe<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        offset: u64,
    ) -> Result<Option<Mark>, S::Error> {
        let mut demuxer = self.jump(offset);
        while demuxer.reached().is_none() && walker.step(&mut demuxer, &mut |_| {})? {}
        self.note(&demuxer);
        let mark = demuxer.reached().map(|time| Mark { offset, time });
        if let Some(mark) = mark {
            self.add_mark(mark);
        }
        Ok(mark)
    }

    pub(super) fn add_mark(&mut self, mark: Mark) {
        let known = self.known_mark();
        self.clock_varies |= !self.marks.insert(mark)
            || known.offset < mark.offset && known.time > mark.time + DISORDER;
    }

    /// The end of what has been read in order.
    fn known_mark(&self) -> Mark {
        let last = self.exact.last();
        Mark {
            offset: last.position(),
            time: last.reached().or(self.contents.start).unwrap_or_default(),
        }
    }

    /// An offset shortly before `time`, unless the clock proves to vary.
    pub(super) fn bisect<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        time: Nanos,
    ) -> Result<u64, S::Error> {
        if let Some(offset) = self.look_up(walker, time)? {
            return Ok(offset);
        }
        self.sample(walker)?;
        let mut low = self.known_mark();
        let mut high = Mark {
            offset: self.size,
            time: self.end().unwrap_or(Nanos::MAX),
        };
        for &mark in &self.marks.0 {
            if (low.offset..high.offset).contains(&mark.offset) {
                *(if mark.time <= time {
                    &mut low
                } else {
                    &mut high
                }) = mark;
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
            match self.probe(walker, offset)? {
                Some(mark) if mark.time <= time => low = mark,
                Some(mark) => high = mark,
                None => high.offset = offset,
            }
        }
        Ok(low.offset)
    }

    /// The index's answer, if the file bears it out. An index that lies once is dropped.
    fn look_up<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        time: Nanos,
    ) -> Result<Option<u64>, S::Error> {
        let index = &self.claims.index;
        let after = index.partition_point(|entry| entry.time <= time);
        // Past its last entry the index may simply have stopped.
        let Some(&entry) = index[..after]
            .last()
            .filter(|entry| after < index.len() || time - entry.time <= DISORDER)
        else {
            return Ok(None);
        };
        let mark = self.probe(walker, entry.offset.min(self.size))?;
        if mark.is_some_and(|mark| mark.time.distance(entry.time) <= INDEX_TOLERANCE) {
            return Ok(Some(entry.offset));
        }
        self.claims.index = Vec::new();
        Ok(None)
    }
}
