// SPDX-License-Identifier: MPL-2.0

//! A track's sample tables in compact form, and a cursor that steps through them (section 2.7.6).

use super::packed::PackedColumn;
use crate::format::FourCc;
use crate::format::f4v::Sample;

/// How many samples lie between two saved cursors, and so the most that a look-up steps through.
const CHECKPOINT_INTERVAL: usize = 512;
/// How many keyframes are tried, back from the last that is decoded by a time, for one that is
/// also shown by then. No codec reorders that many pictures.
const MAX_REORDERED: usize = 64;

/// The boxes of `stbl` that grow with the number of samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TableKind {
    Durations,
    CompositionOffsets,
    ChunkRuns,
    Sizes,
    ChunkOffsets,
    LongChunkOffsets,
    SyncSamples,
}

impl TableKind {
    pub fn of(kind: FourCc) -> Option<Self> {
        Some(match &kind.0 {
            b"stts" => Self::Durations,
            b"ctts" => Self::CompositionOffsets,
            b"stsc" => Self::ChunkRuns,
            b"stsz" => Self::Sizes,
            b"stco" => Self::ChunkOffsets,
            b"co64" => Self::LongChunkOffsets,
            b"stss" => Self::SyncSamples,
            _ => return None,
        })
    }

    pub fn row_len(self) -> usize {
        match self {
            Self::Sizes | Self::ChunkOffsets | Self::SyncSamples => 4,
            Self::Durations | Self::CompositionOffsets | Self::LongChunkOffsets => 8,
            Self::ChunkRuns => 12,
        }
    }
}

/// Runs of samples that have the same value.
#[derive(Debug, Default)]
struct RunColumns {
    counts: PackedColumn,
    values: PackedColumn,
    /// The sum of the counts.
    samples: u64,
}

impl RunColumns {
    fn push(&mut self, count: u64, value: u64) {
        if count > 0 {
            self.counts.push(count);
            self.values.push(value);
            self.samples = self.samples.saturating_add(count);
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct RunCursor {
    next_run: usize,
    left: u64,
    value: u64,
}

impl RunCursor {
    #[inline]
    fn next(&mut self, runs: &RunColumns) -> Option<u64> {
        if self.left == 0 {
            self.left = runs.counts.get(self.next_run)?;
            self.value = runs.values.get(self.next_run)?;
            self.next_run += 1;
        }
        self.left -= 1;
        Some(self.value)
    }
}

/// Composition offsets are stored with this added, so that small negative ones pack well.
const COMPOSITION_BIAS: i64 = 1 << 31;

#[derive(Debug, Default)]
pub(super) struct CompactTable {
    durations: RunColumns,
    composition_offsets: RunColumns,
    first_chunks: PackedColumn,
    samples_per_chunk: PackedColumn,
    descriptions: PackedColumn,
    chunk_offsets: PackedColumn,
    sizes: PackedColumn,
    sum_of_sizes: u64,
    /// The size of every sample and their number, in place of `sizes`.
    pub constant_size: Option<(u32, u32)>,
    /// Ascending numbers, from 1. Without any, every sample is a sync sample.
    sync_samples: PackedColumn,
    /// The number of samples that have both a size and a place.
    len: usize,
    /// The sum of the durations.
    pub duration: i64,
    /// The most that a sample is shown before it is decoded, by a negative composition offset.
    pub lead: i64,
    /// Cursors at multiples of [`CHECKPOINT_INTERVAL`], as far as look-ups have gone.
    checkpoints: Vec<TableCursor>,
}

/// How a track's tables contradict each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Contradiction {
    SampleCounts,
    DurationCounts,
}

/// The place of the next sample in each table.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct TableCursor {
    index: usize,
    dts: i64,
    duration: RunCursor,
    composition: RunCursor,
    next_chunk: usize,
    chunk_run: usize,
    left_in_chunk: u64,
    offset: u64,
    description: u32,
    next_sync: usize,
}

impl TableCursor {
    /// Stands after the last sample of any table.
    pub fn end() -> Self {
        Self {
            index: usize::MAX,
            ..Self::default()
        }
    }
}

impl CompactTable {
    /// Adds whole rows of a table, as the file has them.
    pub fn push_rows(&mut self, kind: TableKind, rows: &[u8]) {
        for row in rows.chunks_exact(kind.row_len()) {
            let field = |nth: usize| u64::from(u32::from_be_bytes(row.as_chunks().0[nth]));
            match kind {
                TableKind::Durations => {
                    let ticks = i64::try_from(field(0) * field(1)).unwrap_or(i64::MAX);
                    self.duration = self.duration.saturating_add(ticks);
                    self.durations.push(field(0), field(1));
                }
                TableKind::CompositionOffsets => {
                    let offset = i64::from(field(1) as i32);
                    self.lead = self.lead.max(-offset);
                    self.composition_offsets
                        .push(field(0), (offset + COMPOSITION_BIAS) as u64);
                }
                TableKind::ChunkRuns => {
                    self.first_chunks.push(field(0));
                    self.samples_per_chunk.push(field(1));
                    self.descriptions.push(field(2));
                }
                TableKind::Sizes => {
                    self.sizes.push(field(0));
                    self.sum_of_sizes += field(0);
                }
                TableKind::ChunkOffsets => self.chunk_offsets.push(field(0)),
                TableKind::LongChunkOffsets => self.chunk_offsets.push(field(0) << 32 | field(1)),
                TableKind::SyncSamples if field(0) > self.sync_samples.last().unwrap_or(0) => {
                    self.sync_samples.push(field(0));
                }
                TableKind::SyncSamples => {}
            }
        }
    }

    /// Settles the number of samples once all rows are in. A count that no rows back, as with a
    /// constant size, is believed up to `limit`.
    pub fn finish(&mut self, limit: u64) -> Option<Contradiction> {
        let (sized, limit) = match self.constant_size {
            Some((_, count)) => (u64::from(count), limit),
            None => (self.sizes.len() as u64, u64::MAX),
        };
        let mut cursor = TableCursor::default();
        let mut placed = 0_u64;
        while self.enter_chunk(&mut cursor).is_some() {
            placed = placed.saturating_add(cursor.left_in_chunk);
        }
        let len = sized.min(placed).min(limit);
        self.len = len as usize;
        let timed = self.durations.samples;
        if len < sized || len < placed.min(timed) {
            Some(Contradiction::SampleCounts)
        } else {
            (timed < len).then_some(Contradiction::DurationCounts)
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Gives a number of samples and how long they take. It leaves out the last and, of several, the
    /// first, as writers stretch those two to fit the other tracks.
    pub fn pace(&self) -> (u64, i64) {
        let RunColumns {
            values, samples, ..
        } = &self.durations;
        let first = values.get(0).unwrap_or(0) as i64;
        let last = values.last().unwrap_or(0) as i64;
        match samples {
            ..3 => (samples.saturating_sub(1), self.duration - last),
            _ => (samples - 2, self.duration - first - last),
        }
    }

    /// Gives the average number of bits a second.
    pub fn bitrate(&self, timescale: u32) -> Option<u32> {
        let constant = self
            .constant_size
            .map(|(size, count)| u64::from(size) * u64::from(count));
        let bits = u128::from(constant.unwrap_or(self.sum_of_sizes)) * 8;
        (bits * u128::from(timescale))
            .checked_div(self.duration.try_into().ok()?)?
            .try_into()
            .ok()
    }

    pub fn first(&self) -> Option<Sample> {
        self.next(&mut TableCursor::default())
    }

    #[inline]
    fn enter_chunk(&self, cursor: &mut TableCursor) -> Option<()> {
        cursor.offset = self.chunk_offsets.get(cursor.next_chunk)?;
        cursor.next_chunk += 1;
        while let Some(first) = self.first_chunks.get(cursor.chunk_run + 1)
            && first <= cursor.next_chunk as u64
        {
            cursor.chunk_run += 1;
        }
        cursor.left_in_chunk = self.samples_per_chunk.get(cursor.chunk_run)?;
        cursor.description = self.descriptions.get(cursor.chunk_run)? as u32;
        Some(())
    }

    /// Gives the sample at the cursor, and moves that on.
    #[inline]
    pub fn next(&self, cursor: &mut TableCursor) -> Option<Sample> {
        if cursor.index >= self.len {
            return None;
        }
        while cursor.left_in_chunk == 0 {
            self.enter_chunk(cursor)?;
        }
        let size = match self.constant_size {
            Some((size, _)) => size,
            None => self.sizes.get(cursor.index)? as u32,
        };
        // Past the end of its table, the last duration goes on.
        cursor.duration.next(&self.durations);
        let composition = cursor.composition.next(&self.composition_offsets);
        let composition = composition.map_or(0, |biased| biased as i64 - COMPOSITION_BIAS);
        cursor.index += 1;
        let is_listed = self.sync_samples.get(cursor.next_sync) == Some(cursor.index as u64);
        let sample = Sample {
            offset: cursor.offset,
            size,
            dts: cursor.dts,
            pts: cursor.dts.saturating_add(composition),
            duration: cursor.duration.value as u32,
            sync: is_listed || self.sync_samples.len() == 0,
            description: cursor.description,
        };
        cursor.next_sync += usize::from(is_listed);
        cursor.left_in_chunk -= 1;
        cursor.offset = cursor.offset.saturating_add(size.into());
        cursor.dts = cursor.dts.saturating_add(sample.duration.into());
        Some(sample)
    }

    /// Finds the last sample whose cursor satisfies `is_early`, which holds for a prefix of them.
    fn last_where(&mut self, is_early: impl Fn(&TableCursor) -> bool) -> TableCursor {
        let saved = self.checkpoints.partition_point(&is_early);
        let mut cursor = self.checkpoints[..saved]
            .last()
            .copied()
            .unwrap_or_default();
        loop {
            if cursor.index == self.checkpoints.len() * CHECKPOINT_INTERVAL {
                self.checkpoints.push(cursor);
            }
            let mut next = cursor;
            if self.next(&mut next).is_none() || next.index == self.len || !is_early(&next) {
                return cursor;
            }
            cursor = next;
        }
    }

    /// Finds the last sync sample that is shown by `time`, or else the first sample.
    pub fn sync_sample_at(&mut self, time: i64) -> TableCursor {
        let latest_dts = time.saturating_add(self.lead);
        let mut candidates = self.last_where(|cursor| cursor.dts <= latest_dts).index + 1;
        for _ in 0..MAX_REORDERED {
            let number = match self.sync_samples.count_up_to(candidates as u64) {
                0 if self.sync_samples.len() == 0 => candidates,
                0 => 0,
                count => self.sync_samples.get(count - 1).unwrap_or(0) as usize,
            };
            if number == 0 {
                break;
            }
            let cursor = self.last_where(|cursor| cursor.index < number);
            if self
                .next(&mut { cursor })
                .is_some_and(|sample| sample.pts <= time)
            {
                return cursor;
            }
            candidates = number - 1;
        }
        TableCursor::default()
    }
}
