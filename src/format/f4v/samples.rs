// SPDX-License-Identifier: MPL-2.0

//! Works out where and when each sample is, from sample tables (section 2.7.6) and from track
//! fragments (section 2.12.2).

use super::Error;
use super::boxes::*;

/// One sample of a track. Times are in the track's timescale, before any edit list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sample {
    /// The offset from the start of the file.
    pub offset: u64,
    /// The size in bytes, as stored.
    pub size: u32,
    /// The decoding time.
    pub dts: i64,
    /// The presentation time.
    pub pts: i64,
    /// The time until the next sample's DTS.
    pub duration: u32,
    /// Whether decoding can start here.
    pub sync: bool,
    /// The number of its sample description, from 1.
    pub description: u32,
}

/// How many more samples may be listed. It starts at the file's length, since a real sample takes
/// at least a byte. That keeps memory proportional to the file, whatever its counts claim.
pub(super) struct SampleBudget(pub usize);

impl SampleBudget {
    fn spend(&mut self, count: usize) -> Result<(), Error> {
        self.0 = self
            .0
            .checked_sub(count)
            .ok_or(Error::Invalid("number of samples"))?;
        Ok(())
    }
}

fn expand(runs: &[ValueRun]) -> impl Iterator<Item = u32> {
    runs.iter()
        .flat_map(|run| std::iter::repeat_n(run.value, run.count as usize))
}

/// Lists the samples of a sample table, in O(samples + chunks).
pub(super) fn from_table(
    table: &SampleTable,
    budget: &mut SampleBudget,
) -> Result<Vec<Sample>, Error> {
    let Some(sizes) = &table.sizes else {
        return Ok(Vec::new());
    };
    budget.spend(sizes.count())?;
    let short = table
        .offsets
        .iter()
        .flat_map(|offsets| &offsets.offsets)
        .map(|&offset| offset.into());
    let chunks = short.chain(
        table
            .long_offsets
            .iter()
            .flat_map(|offsets| &offsets.offsets)
            .copied(),
    );
    let mut runs = table.chunks.runs.iter().peekable();
    let mut run = None;
    let mut durations = expand(&table.durations.runs);
    let mut composition = expand(
        table
            .composition_offsets
            .as_ref()
            .map_or(&[], |table| &table.runs),
    );

    let mut samples = Vec::new();
    let mut dts = 0_i64;
    for (mut offset, chunk) in chunks.zip(1..) {
        while let Some(next) = runs.next_if(|next| next.first_chunk <= chunk) {
            run = Some(next);
        }
        let run = run.ok_or(Error::Invalid("sample-to-chunk table"))?;
        for size in (samples.len()..)
            .map_while(|index| sizes.get(index))
            .take(run.samples_per_chunk as usize)
        {
            let duration = durations
                .next()
                .ok_or(Error::Invalid("table of durations"))?;
            let pts = dts.saturating_add(composition.next().unwrap_or(0).cast_signed().into());
            let sync = table.sync_samples.is_none();
            samples.push(Sample {
                offset,
                size,
                dts,
                pts,
                duration,
                sync,
                description: run.description,
            });
            offset = offset.saturating_add(size.into());
            dts = dts.saturating_add(duration.into());
        }
    }
    if samples.len() < sizes.count() {
        return Err(Error::Invalid("table of chunks"));
    }
    for &number in table.sync_samples.iter().flat_map(|table| &table.numbers) {
        if let Some(sample) = samples.get_mut((number as usize).wrapping_sub(1)) {
            sample.sync = true;
        }
    }
    Ok(samples)
}

/// A track's samples so far, and the DTS of the next.
#[derive(Debug, Default)]
pub(super) struct SampleList {
    pub samples: Vec<Sample>,
    pub next_dts: i64,
}

impl SampleList {
    pub fn new(samples: Vec<Sample>) -> Self {
        let next_dts = samples
            .last()
            .map_or(0, |last| last.dts.saturating_add(last.duration.into()));
        Self { samples, next_dts }
    }

    /// Adds a track fragment whose offsets count from `base`. Returns the offset where its data
    /// ends.
    pub fn extend(
        &mut self,
        fragment: &TrackFragment,
        defaults: &TrackExtends,
        base: u64,
        budget: &mut SampleBudget,
    ) -> Result<u64, Error> {
        let header = &fragment.header;
        let default_duration = header.duration.unwrap_or(defaults.duration);
        if let Some(DecodeTime { time }) = fragment.decode_time {
            self.next_dts = time
                .try_into()
                .map_err(|_| Error::Invalid("decoding time"))?;
        }
        if header.duration_is_empty {
            self.next_dts = self.next_dts.saturating_add(default_duration.into());
        }
        let mut offset = base;
        for run in &fragment.runs {
            budget.spend(run.count as usize)?;
            offset = run.data_offset.map_or(offset, |from_base| {
                base.saturating_add_signed(from_base.into())
            });
            for row in 0..run.count as usize {
                let own = |column: &[u32]| column.get(row).copied();
                let first_flags = if row == 0 { run.first_flags } else { None };
                let flags = first_flags.or(own(&run.flags)).or(header.flags);
                let composition_offset = own(&run.composition_offsets).unwrap_or(0).cast_signed();
                let sample = Sample {
                    offset,
                    size: own(&run.sizes).or(header.size).unwrap_or(defaults.size),
                    dts: self.next_dts,
                    pts: self.next_dts.saturating_add(composition_offset.into()),
                    duration: own(&run.durations).unwrap_or(default_duration),
                    sync: SampleFlags(flags.unwrap_or(defaults.flags)).is_sync(),
                    description: header.description.unwrap_or(defaults.description),
                };
                offset = offset.saturating_add(sample.size.into());
                self.next_dts = self.next_dts.saturating_add(sample.duration.into());
                self.samples.push(sample);
            }
        }
        Ok(offset)
    }
}
