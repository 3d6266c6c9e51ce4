// SPDX-License-Identifier: MPL-2.0

//! The blocks of the file that are in memory, and the choice of the next block to read.
//!
//! Samples go out in order of time, so several places of the file are in use at once. Each reader
//! names the offset that it needs next, its *cursor*, and blocks stay while one is near them.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;

use super::DemuxStop;

/// The most that is held of input that cannot be read again.
pub(super) const MAX_HELD_LEN: u64 = 256 << 20;
/// How far apart tracks may lie for one pass through the file to serve them in order of time.
pub(super) const MAX_INTERLEAVE: u64 = 16 << 20;
/// How much is kept ahead of a cursor in a local file, where reading again is cheap.
const LOCAL_READ_AHEAD: u64 = 4 << 20;
/// A request to a server is worth this much: a shorter gap is read through, and no less is read
/// between two jumps.
const REQUEST_LEN: u64 = 512 << 10;

/// What it costs to read somewhere else.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum InputAccess {
    /// Next to nothing.
    Local,
    /// A request to a server.
    Remote,
    /// It is impossible, as in a pipe.
    Sequential,
}

#[derive(Debug)]
struct CachedBlock<B> {
    /// The offset of the block's first byte.
    offset: u64,
    /// The part of the file that it is used for. These do not overlap.
    range: Range<u64>,
    block: B,
}

#[derive(Debug)]
pub(super) struct BlockCache<B> {
    pub access: InputAccess,
    /// The length of the file, once that is known.
    pub size: Option<u64>,
    /// In the order of the file.
    blocks: VecDeque<CachedBlock<B>>,
    held_len: u64,
    /// The `held_len` at which all blocks are checked again, and not just the first.
    next_sweep: u64,
    /// The input since the last jump, which ends where the source now stands.
    run: Range<u64>,
}

impl<B: AsRef<[u8]>> BlockCache<B> {
    pub fn new(access: InputAccess, size: Option<u64>) -> Self {
        Self {
            access,
            size,
            blocks: VecDeque::new(),
            held_len: 0,
            next_sweep: 0,
            run: 0..0,
        }
    }

    pub fn held_len(&self) -> u64 {
        self.held_len
    }

    /// Takes the block at `offset`. No block, or an empty one, means that the file ends by there.
    pub fn handle_block(&mut self, offset: u64, block: Option<B>) {
        match block {
            Some(block) if !block.as_ref().is_empty() => self.insert(offset, block),
            _ => self.size = Some(self.size.map_or(offset, |size| size.min(offset))),
        }
    }

    fn insert(&mut self, offset: u64, block: B) {
        let end = offset.saturating_add(block.as_ref().len() as u64);
        if offset != self.run.end {
            self.run.start = offset;
        }
        self.run.end = end;
        let index = self.blocks.partition_point(|old| old.range.start < offset);
        let covered = self.blocks.range(..index).next_back();
        let start = covered.map_or(offset, |old| old.range.end.max(offset));
        if start >= end {
            return;
        }
        while let Some(old) = self.blocks.get_mut(index)
            && old.range.start < end
        {
            self.held_len -= old.range.end.min(end) - old.range.start;
            old.range.start = end;
            if old.range.is_empty() {
                self.blocks.remove(index);
            }
        }
        self.held_len += end - start;
        let range = start..end;
        self.blocks.insert(
            index,
            CachedBlock {
                offset,
                range,
                block,
            },
        );
    }

    /// Finds the index of the block that holds `offset`, or else of the next one.
    #[inline]
    fn index_of(&self, offset: u64) -> usize {
        self.blocks
            .partition_point(|cached| cached.range.end <= offset)
    }

    /// Finds a range that lies within one block.
    #[inline]
    pub fn locate(&self, range: &Range<u64>) -> Option<(&B, Range<usize>)> {
        let cached = self.blocks.get(self.index_of(range.start))?;
        (cached.range.start <= range.start && range.end <= cached.range.end).then(|| {
            let within = |offset| (offset - cached.offset) as usize;
            (&cached.block, within(range.start)..within(range.end))
        })
    }

    fn within_file(&self, range: &Range<u64>) -> Range<u64> {
        range.start..range.end.min(self.size.unwrap_or(u64::MAX))
    }

    /// Gives the first offset of `range` that is in the file and not in memory.
    pub fn first_missing(&self, range: &Range<u64>) -> Option<u64> {
        let Range { mut start, end } = self.within_file(range);
        for cached in self.blocks.range(self.index_of(start)..) {
            if cached.range.start > start || start >= end {
                break;
            }
            start = cached.range.end;
        }
        (start < end).then_some(start)
    }

    /// Tells whether all of `range` that is in the file is in memory.
    #[inline]
    pub fn holds(&self, range: &Range<u64>) -> bool {
        let range = self.within_file(range);
        if range.is_empty() || self.locate(&range).is_some() {
            return true;
        }
        // The last byte is tried first, so that waiting for many small blocks takes linear time.
        self.locate(&(range.end - 1..range.end)).is_some() && self.first_missing(&range).is_none()
    }

    /// Tells whether the byte at `offset` has gone by in input that cannot be read again.
    #[inline]
    pub fn has_passed(&self, offset: u64) -> bool {
        self.access == InputAccess::Sequential
            && offset
                < self
                    .blocks
                    .front()
                    .map_or(self.run.end, |first| first.range.start)
    }

    /// Gives the bytes of `range`, or fewer at the end of the file.
    pub fn read(&self, range: Range<u64>) -> Result<Cow<'_, [u8]>, DemuxStop> {
        if !self.holds(&range) {
            return Err(DemuxStop::NeedsBytes(range));
        }
        let range = self.within_file(&range);
        if range.is_empty() {
            return Ok(Cow::Borrowed(&[]));
        }
        if let Some((block, within)) = self.locate(&range) {
            return Ok(Cow::Borrowed(&block.as_ref()[within]));
        }
        let mut joined = Vec::with_capacity((range.end - range.start) as usize);
        let blocks = self.blocks.range(self.index_of(range.start)..);
        for cached in blocks.take_while(|cached| cached.range.start < range.end) {
            let start = range.start.max(cached.range.start) - cached.offset;
            let end = range.end.min(cached.range.end) - cached.offset;
            joined.extend_from_slice(&cached.block.as_ref()[start as usize..end as usize]);
        }
        Ok(Cow::Owned(joined))
    }

    /// Frees the blocks that neither `wanted` nor a cursor is about to need.
    pub fn release(&mut self, wanted: &Range<u64>, cursors: &[u64]) {
        let lowest = cursors
            .iter()
            .fold(wanted.start, |lowest, &at| lowest.min(at));
        while let Some(first) = self.blocks.front()
            && first.range.end <= lowest
        {
            self.held_len -= first.range.end - first.range.start;
            self.blocks.pop_front();
        }
        let reach = match self.access {
            InputAccess::Local => LOCAL_READ_AHEAD,
            InputAccess::Remote => 2 * MAX_INTERLEAVE,
            InputAccess::Sequential => return,
        };
        if self.held_len < self.next_sweep {
            return;
        }
        self.blocks.retain(|CachedBlock { range, .. }| {
            let overlaps = |start, end| start < range.end && range.start < end;
            let is_near = |&cursor: &u64| overlaps(cursor, cursor.saturating_add(reach));
            overlaps(wanted.start, wanted.end) || cursors.iter().any(is_near)
        });
        let lengths = self
            .blocks
            .iter()
            .map(|kept| kept.range.end - kept.range.start);
        self.held_len = lengths.sum();
        self.next_sweep = self.held_len + LOCAL_READ_AHEAD;
    }

    /// Chooses what to read next, about `len` bytes, on the way to holding `wanted`.
    pub fn next_read(&self, wanted: &Range<u64>, cursors: &[u64], len: u64) -> Range<u64> {
        let missing = || self.first_missing(wanted).unwrap_or(wanted.start);
        let start = match self.access {
            InputAccess::Local => missing(),
            InputAccess::Remote => self.next_remote_offset(missing(), cursors),
            InputAccess::Sequential => self.run.end,
        };
        let mut end = start.saturating_add(len);
        if self.access == InputAccess::Local
            && let Some(next) = self.blocks.get(self.index_of(start))
            && next.range.start > start
        {
            end = end.min(next.range.start);
        }
        start..end
    }

    /// Goes on where the source stands if that leads to `missing` soon, to save a request.
    fn next_remote_offset(&self, missing: u64, cursors: &[u64]) -> u64 {
        let position = self.run.end;
        // A file that is played from its start takes one request, wherever that is possible.
        let read_through = if self.run.start == 0 {
            MAX_INTERLEAVE
        } else {
            REQUEST_LEN
        };
        let nearby = missing.saturating_sub(MAX_INTERLEAVE)..missing;
        let behind = cursors
            .iter()
            .copied()
            .filter(|cursor| nearby.contains(cursor));
        let from = behind.min().unwrap_or(missing);
        if (from.saturating_sub(read_through)..=missing).contains(&position) {
            return position;
        }
        let has_more = self.size.is_none_or(|size| position < size);
        if has_more && self.run.start > 0 && position - self.run.start < REQUEST_LEN {
            return position;
        }
        self.first_missing(&(from..missing)).unwrap_or(missing)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const MEGABYTE: u64 = 1 << 20;

    #[test]
    fn blocks_between_distant_cursors_are_freed() {
        let mut cache = BlockCache::new(InputAccess::Local, None);
        for megabytes in [0, 10, 20, 30] {
            cache.insert(megabytes * MEGABYTE, [0; 8]);
        }
        cache.release(&(0..1), &[30 * MEGABYTE]);
        assert_eq!(cache.held_len(), 16);
        assert!(cache.holds(&(0..8)) && !cache.holds(&(10 * MEGABYTE..10 * MEGABYTE + 1)));
    }

    #[test]
    fn a_server_is_asked_again_only_for_what_is_far_away() {
        let mut cache = BlockCache::new(InputAccess::Remote, Some(100 * MEGABYTE));
        cache.insert(0, [0; 8]);
        let start = |at: u64, cursors: &[u64]| cache.next_read(&(at..at + 1), cursors, 1).start;
        assert_eq!(start(10 * MEGABYTE, &[]), 8);
        assert_eq!(start(50 * MEGABYTE, &[]), 50 * MEGABYTE);
        assert_eq!(start(50 * MEGABYTE, &[49 * MEGABYTE]), 49 * MEGABYTE);
    }

    proptest! {
        #![proptest_config(crate::format::seeded(256))]

        #[test]
        fn overlapping_blocks_read_as_the_file(
            blocks in prop::collection::vec((0..200_u64, 0..56_u64), 0..12),
            start in 0..200_u64,
            len in 1..56_u64,
        ) {
            let bytes = |start: u64, len| (start..start + len).map(|at| at as u8).collect::<Vec<_>>();
            let mut cache = BlockCache::new(InputAccess::Local, None);
            blocks.iter().for_each(|&(start, len)| cache.insert(start, bytes(start, len)));
            let is_held = |at: &u64| blocks.iter().any(|&(start, len)| (start..start + len).contains(at));
            let expected = (start..start + len).all(|at| is_held(&at)).then(|| bytes(start, len));
            prop_assert_eq!(cache.read(start..start + len).ok().map(Cow::into_owned), expected);
            prop_assert_eq!(cache.held_len(), (0..256).filter(is_held).count() as u64);
        }
    }
}
