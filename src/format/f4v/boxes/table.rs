// SPDX-License-Identifier: MPL-2.0

//! The sample table (section 2.7.6).

use super::SampleDescriptions;
use crate::format::boxes::FourCc;
use crate::format::bytes::Reader;
use crate::format::f4v::Error;
use crate::format::f4v::layout::{
    Atom, Child, Coding, Counted, Extra, Field, Opaque, Rest, layouts,
};
use crate::format::outline::Outline;
use bytes::BufMut;

layouts! {
    #[derive(Default)]
    struct SampleTable: b"stbl" {
        descriptions: SampleDescriptions as Child,
        durations: Durations as Child,
        composition_offsets: Option<CompositionOffsets> as Child,
        chunks: SampleToChunk as Child,
        sizes: Option<SampleSizes> as Child,
        offsets: Option<ChunkOffsets> as Child,
        long_offsets: Option<LongChunkOffsets> as Child,
        sync_samples: Option<SyncSamples> as Child,
        dependencies: Option<Dependencies> as Child,
        roll_distances: Option<RollDistances> as Extra,
        groups: Option<SampleToGroup> as Extra,
    }

    /// ISO/IEC 14496-12, section 8.9.3. The fields hold only for the grouping type `roll`.
    struct RollDistances: b"sgpd", version 1, flags 0 {
        grouping_type: FourCc => 2u32.to_be_bytes(),
        /// A negative one says how many earlier samples a decoder needs after a seek.
        distances: Vec<i16> as Counted<u32>,
    }

    /// ISO/IEC 14496-12, section 8.9.2.
    struct SampleToGroup: b"sbgp", version 0, flags 0 {
        grouping_type: FourCc,
        /// The values number the entries of `sgpd` from 1.
        runs: Vec<ValueRun> as Counted<u32>,
    }

    #[derive(Default)]
    struct Durations: b"stts", version 0, flags 0 {
        runs: Vec<ValueRun> as Counted<u32>,
    }

    /// Written without negative offsets. Those that other writers store are two's complement.
    struct CompositionOffsets: b"ctts", version 0, flags 0 {
        runs: Vec<ValueRun> as Counted<u32>,
    }

    /// Consecutive samples that have the same value.
    #[derive(Copy)]
    struct ValueRun {
        count: u32,
        value: u32,
    }

    #[derive(Default)]
    struct SampleToChunk: b"stsc", version 0, flags 0 {
        runs: Vec<ChunkRun> as Counted<u32>,
    }

    /// Chunks and descriptions are numbered from 1.
    struct ChunkRun {
        first_chunk: u32,
        samples_per_chunk: u32,
        description: u32,
    }

    struct ChunkOffsets: b"stco", version 0, flags 0 {
        offsets: Vec<u32> as Counted<u32>,
    }

    struct LongChunkOffsets: b"co64", version 0, flags 0 {
        offsets: Vec<u64> as Counted<u32>,
    }

    struct SyncSamples: b"stss", version 0, flags 0 {
        /// Samples are numbered from 1.
        numbers: Vec<u32> as Counted<u32>,
    }

    struct Dependencies: b"sdtp", version 0, flags 0 {
        /// One byte a sample, as in [`SampleFlags::dependency`](super::SampleFlags::dependency).
        samples: Vec<u8> as Opaque,
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum SampleSizes {
    /// The size is never zero.
    Constant {
        size: u32,
        count: u32,
    },
    Each(Vec<u32>),
}

impl SampleSizes {
    pub fn count(&self) -> usize {
        match self {
            Self::Constant { count, .. } => *count as usize,
            Self::Each(sizes) => sizes.len(),
        }
    }

    pub fn get(&self, index: usize) -> Option<u32> {
        match self {
            Self::Constant { size, count } => (index < *count as usize).then_some(*size),
            Self::Each(sizes) => sizes.get(index).copied(),
        }
    }
}

impl Atom for SampleSizes {
    const KIND: FourCc = FourCc(*b"stsz");
}

impl Field for SampleSizes {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        reader.take(4)?;
        Ok(match reader.u32()? {
            0 => Self::Each(Counted::<u32>::read(reader, 0)?),
            size => Self::Constant {
                size,
                count: reader.u32()?,
            },
        })
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        out.put_u32(0);
        match self {
            Self::Constant { size, count } => {
                out.put_u32(*size);
                out.put_u32(*count);
            }
            Self::Each(sizes) => {
                out.put_u32(0);
                Counted::<u32>::write(sizes, out, 0);
            }
        }
    }

    fn outline(&self) -> Outline {
        match self {
            Self::Constant { size, count } => Outline::record([
                ("size", Some(size.outline())),
                ("count", Some(count.outline())),
            ]),
            Self::Each(sizes) => Outline::record([("sizes", Rest::outline(sizes))]),
        }
    }
}
