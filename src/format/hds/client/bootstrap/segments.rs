// SPDX-License-Identifier: MPL-2.0

//! Which segment holds a fragment, from the segment run table (F4V 10.1, section 2.11.2.1).

use crate::format::f4v::bootstrap::SegmentRun;

#[derive(Debug, Clone, Copy)]
struct SegmentSpan {
    first_segment: u64,
    first_fragment: u64,
    /// `None` for a segment without end.
    per_segment: Option<u64>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct SegmentMap {
    entries: Vec<SegmentSpan>,
}

impl SegmentMap {
    /// Builds the map, with `first_fragment` as the first fragment of the first segment.
    pub fn new(runs: &[SegmentRun], mut first_fragment: u64) -> Self {
        let mut entries = Vec::new();
        for (index, run) in runs.iter().enumerate() {
            let next = runs.get(index + 1);
            let per_segment = match run.fragments_per_segment {
                0 if next.is_some() => continue,
                0 | 0x8000_0000.. => None,
                count => Some(u64::from(count)),
            };
            entries.push(SegmentSpan {
                first_segment: run.first_segment.into(),
                first_fragment,
                per_segment,
            });
            let (Some(next), Some(per_segment)) = (next, per_segment) else {
                break;
            };
            let segments = u64::from(next.first_segment.saturating_sub(run.first_segment));
            first_fragment = first_fragment.saturating_add(segments * per_segment);
        }
        Self { entries }
    }

    /// Returns the fragment number that follows the last segment, unless that is open-ended.
    pub fn end(&self) -> Option<u64> {
        let last = self.entries.last()?;
        Some(last.first_fragment.saturating_add(last.per_segment?))
    }

    /// Finds the segment that holds `fragment`, in logarithmic time.
    pub fn segment_of(&self, fragment: u64) -> u64 {
        let after = self
            .entries
            .partition_point(|entry| entry.first_fragment <= fragment);
        self.entries
            .get(after.saturating_sub(1))
            .map_or(1, |entry| {
                let passed = fragment.saturating_sub(entry.first_fragment);
                entry.first_segment + entry.per_segment.map_or(0, |count| passed / count)
            })
    }

    /// Lists the other segments to try after a 404. A sliding window may start in the middle of a
    /// segment, and servers disagree by one about where segments end.
    pub fn alternative_segments(&self, fragment: u64, newest: u64) -> Vec<u64> {
        let (Some(first), Some(last), Some(end)) =
            (self.entries.first(), self.entries.last(), self.end())
        else {
            return Vec::new();
        };
        let segment = self.segment_of(fragment);
        let slides = first.first_segment > 1 || first.first_fragment > 1;
        let counted_back = (fragment + end.saturating_sub(1)).saturating_sub(newest);
        let guesses = [
            slides.then(|| self.segment_of(counted_back)),
            (fragment >= end).then_some(last.first_segment),
            Some(self.segment_of(fragment + 1)),
            Some(self.segment_of(fragment.saturating_sub(1))),
            slides.then_some(segment + 1),
        ];
        let mut distinct = Vec::new();
        for guess in guesses.into_iter().flatten() {
            if guess != segment && !distinct.contains(&guess) {
                distinct.push(guess);
            }
        }
        distinct
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn segments(runs: &[(u32, u32)], first_fragment: u64) -> SegmentMap {
        let run = |&(first_segment, fragments_per_segment)| SegmentRun {
            first_segment,
            fragments_per_segment,
        };
        SegmentMap::new(&runs.iter().map(run).collect::<Vec<_>>(), first_fragment)
    }

    #[test]
    fn an_entry_stands_for_every_segment_up_to_the_next() {
        let table = segments(&[(7, 2), (9, 1), (10, 3)], 101);
        let found: Vec<_> = (101..=109)
            .map(|fragment| table.segment_of(fragment))
            .collect();
        assert_eq!(found, [7, 7, 8, 8, 9, 10, 10, 10, 11]);
        assert_eq!(table.end(), Some(109));
    }

    #[test]
    fn a_count_that_is_zero_or_huge_is_unknown() {
        for count in [0, 0x8000_0001, u32::MAX] {
            let table = segments(&[(3, count)], 1);
            assert_eq!((table.segment_of(1 << 32), table.end()), (3, None));
        }
    }

    #[test]
    fn neighbours_are_tried_at_a_boundary() {
        let table = segments(&[(1, 5), (2, 5)], 1);
        assert!(table.alternative_segments(3, 10).is_empty());
        assert_eq!(table.alternative_segments(5, 10), [2]);
        assert_eq!(table.alternative_segments(6, 10), [1]);
    }

    #[test]
    fn a_window_that_starts_inside_a_segment_is_counted_from_its_end() {
        let table = segments(&[(4, 5), (5, 5)], 19);
        assert_eq!(table.segment_of(21), 4);
        assert_eq!(table.alternative_segments(21, 25)[0], 5);
    }
}
