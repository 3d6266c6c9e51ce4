// SPDX-License-Identifier: MPL-2.0

//! Builds a track's sample table as its samples are written, in the compact form that it is
//! stored in: about five bytes a sample, and eight more wherever timing changes.

use super::MuxSample;
use crate::format::f4v::boxes::*;
use crate::format::media::TrackKind;

/// Without these limits a file's only track would be one chunk, which some players read whole.
const MAX_CHUNK_SAMPLES: u32 = 128;
const MAX_CHUNK_LEN: u64 = 1 << 20;

#[derive(Debug, Default)]
pub(super) struct TableBuilder {
    /// Of all samples but the last.
    durations: Vec<ValueRun>,
    /// The DTS and the duration of the last sample.
    last: Option<(i64, u32)>,
    /// Two's complement.
    composition_offsets: Vec<ValueRun>,
    sizes: Vec<u32>,
    sync_samples: Vec<u32>,
    /// The PTS of the last sync sample.
    pub last_sync: i64,
    dependencies: Vec<u8>,
    chunks: Vec<WrittenChunk>,
    /// The offset of the byte after the last sample.
    end: u64,
}

#[derive(Debug)]
struct WrittenChunk {
    offset: u64,
    samples: u32,
    description: u32,
}

fn extend_runs(runs: &mut Vec<ValueRun>, value: u32) {
    match runs.last_mut() {
        Some(run) if run.value == value => run.count += 1,
        _ => runs.push(ValueRun { count: 1, value }),
    }
}

impl TableBuilder {
    pub fn len(&self) -> usize {
        self.sizes.len()
    }

    pub fn push(&mut self, sample: &MuxSample, offset: u64) {
        let timing = sample.timing;
        if let Some((dts, _)) = self.last.replace((timing.dts, timing.duration)) {
            extend_runs(&mut self.durations, (timing.dts - dts) as u32);
        }
        extend_runs(
            &mut self.composition_offsets,
            timing.composition_offset.cast_unsigned(),
        );
        self.sizes.push(sample.data.len() as u32);
        if sample.flags.is_sync() {
            self.last_sync = timing.dts + i64::from(timing.composition_offset);
        }
        if sample.kind == TrackKind::Video {
            self.dependencies.push(sample.flags.dependency());
            if sample.flags.is_sync() {
                self.sync_samples.push(self.sizes.len() as u32);
            }
        }
        match self.chunks.last_mut() {
            Some(chunk)
                if offset == self.end
                    && chunk.description == sample.description
                    && chunk.samples < MAX_CHUNK_SAMPLES
                    && offset - chunk.offset < MAX_CHUNK_LEN =>
            {
                chunk.samples += 1;
            }
            _ => self.chunks.push(WrittenChunk {
                offset,
                samples: 1,
                description: sample.description,
            }),
        }
        self.end = offset + sample.data.len() as u64;
    }

    /// Gives the duration of all samples, in ticks.
    pub fn duration(&self) -> i64 {
        self.last
            .map_or(0, |(dts, duration)| dts + i64::from(duration))
    }

    /// Gives what must be added to all composition offsets so that none is negative.
    pub fn composition_shift(&self) -> u32 {
        let offsets = self
            .composition_offsets
            .iter()
            .map(|run| run.value.cast_signed());
        offsets.fold(0, i32::min).unsigned_abs()
    }

    /// Builds the table, with `base` added to every offset. The caller adds the descriptions.
    pub fn build(&self, base: u64) -> SampleTable {
        let mut durations = self.durations.clone();
        if let Some((_, duration)) = self.last {
            extend_runs(&mut durations, duration);
        }
        let shift = self.composition_shift();
        let shifted = |run: &ValueRun| ValueRun {
            value: run.value.wrapping_add(shift),
            ..*run
        };
        let reordered = self.composition_offsets.iter().any(|run| run.value != 0);
        let offsets = self.chunks.iter().map(|chunk| base + chunk.offset);
        let short: Option<_> = offsets
            .clone()
            .map(|offset| u32::try_from(offset).ok())
            .collect();
        let is_video = !self.dependencies.is_empty();
        SampleTable {
            descriptions: SampleDescriptions::default(),
            durations: Durations { runs: durations },
            composition_offsets: reordered.then(|| CompositionOffsets {
                runs: self.composition_offsets.iter().map(shifted).collect(),
            }),
            chunks: SampleToChunk {
                runs: self.chunk_runs(),
            },
            sizes: Some(SampleSizes::Each(self.sizes.clone())),
            long_offsets: short.is_none().then(|| LongChunkOffsets {
                offsets: offsets.collect(),
            }),
            offsets: short.map(|offsets| ChunkOffsets { offsets }),
            sync_samples: (is_video && self.sync_samples.len() < self.len()).then(|| SyncSamples {
                numbers: self.sync_samples.clone(),
            }),
            dependencies: is_video.then(|| Dependencies {
                samples: self.dependencies.clone(),
            }),
            ..SampleTable::default()
        }
    }

    fn chunk_runs(&self) -> Vec<ChunkRun> {
        let runs = self
            .chunks
            .iter()
            .zip(1..)
            .map(|(chunk, first_chunk)| ChunkRun {
                first_chunk,
                samples_per_chunk: chunk.samples,
                description: chunk.description,
            });
        let mut runs: Vec<_> = runs.collect();
        runs.dedup_by_key(|run| (run.samples_per_chunk, run.description));
        runs
    }
}

/// The tables of all tracks.
#[derive(Debug, Default)]
pub(super) struct TableBuilders(Vec<TableBuilder>);

impl TableBuilders {
    #[inline]
    pub fn push(&mut self, sample: &MuxSample, offset: u64) {
        if self.0.len() <= sample.track {
            self.0.resize_with(sample.track + 1, TableBuilder::default);
        }
        self.0[sample.track].push(sample, offset);
    }

    /// Gives a track's table, if the track has samples.
    pub fn get(&self, track: usize) -> Option<&TableBuilder> {
        self.0.get(track).filter(|table| table.len() > 0)
    }
}
