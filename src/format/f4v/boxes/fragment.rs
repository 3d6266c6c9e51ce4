// SPDX-License-Identifier: MPL-2.0

//! Movie fragments and their index (sections 2.9, 2.12 and 2.16).

use super::Dependencies;
use crate::format::boxes::FourCc;
use crate::format::bytes::Reader;
use crate::format::f4v::Error;
use crate::format::f4v::layout::{Atom, Child, Coding, Field, Rest, Wide, layouts};
use crate::format::outline::Outline;
use bytes::BufMut;

layouts! {
    struct MovieExtends: b"mvex" {
        header: Option<MovieExtendsHeader> as Child,
        tracks: Vec<TrackExtends> as Child,
    }

    struct MovieExtendsHeader: b"mehd", version 0, flags 0 {
        fragment_duration: u64 as Wide,
    }

    #[derive(Default)]
    struct TrackExtends: b"trex", version 0, flags 0 {
        track_id: u32,
        description: u32,
        duration: u32,
        size: u32,
        flags: u32,
    }

    struct MovieFragment: b"moof" {
        header: MovieFragmentHeader as Child,
        tracks: Vec<TrackFragment> as Child,
    }

    struct MovieFragmentHeader: b"mfhd", version 0, flags 0 {
        sequence_number: u32,
    }

    struct TrackFragment: b"traf" {
        header: TrackFragmentHeader as Child,
        decode_time: Option<DecodeTime> as Child,
        runs: Vec<TrackRun> as Child,
        dependencies: Option<Dependencies> as Child,
    }

    /// From a later edition of ISO/IEC 14496-12. It lets a reader start at any fragment.
    struct DecodeTime: b"tfdt", version 1, flags 0 {
        time: u64 as Wide,
    }

    struct MovieRandomAccess: b"mfra" {
        tracks: Vec<TrackRandomAccess> as Child,
        offset: RandomAccessOffset as Child,
    }

    struct RandomAccessOffset: b"mfro", version 0, flags 0 {
        size: u32,
    }

    /// A random access point. `traf`, `trun` and `sample` are numbered from 1.
    struct AccessPoint {
        time: u64 as Wide,
        moof_offset: u64 as Wide,
        traf: u32,
        trun: u32,
        sample: u32,
    }
}

/// The specification's SAMPLEFLAGS record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SampleFlags(pub u32);

impl SampleFlags {
    const DEPENDS: u32 = 1 << 24;
    const INDEPENDENT: u32 = 2 << 24;
    const DISPOSABLE: u32 = 2 << 22;
    const DIFFERENCE: u32 = 1 << 16;

    pub const SYNC: Self = Self(Self::INDEPENDENT);

    pub fn new(sync: bool, disposable: bool) -> Self {
        let kind = if sync {
            Self::INDEPENDENT
        } else {
            Self::DEPENDS | Self::DIFFERENCE
        };
        Self(kind | if disposable { Self::DISPOSABLE } else { 0 })
    }

    pub fn is_sync(self) -> bool {
        self.0 & Self::DIFFERENCE == 0
    }

    /// Converts the flags to a SAMPLEDEPENDENCY record.
    pub fn dependency(self) -> u8 {
        (self.0 >> 20) as u8 & 0x3f
    }
}

/// Reads a field that is present if its flag is set.
fn read_if<T: Field>(reader: &mut Reader, flags: u32, flag: u32) -> Result<Option<T>, Error> {
    (flags & flag != 0).then(|| T::read(reader, 0)).transpose()
}

fn write_some<T: Field>(out: &mut Vec<u8>, value: Option<T>) {
    value.iter().for_each(|value| value.write(out, 0));
}

fn flag_if(present: bool, flag: u32) -> u32 {
    if present { flag } else { 0 }
}

fn shown<T: Field>(value: Option<T>) -> Option<Outline> {
    value.as_ref().map(T::outline)
}

/// What a track fragment overrides of its track's defaults.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TrackFragmentHeader {
    pub track_id: u32,
    pub base_data_offset: Option<u64>,
    pub description: Option<u32>,
    pub duration: Option<u32>,
    pub size: Option<u32>,
    pub flags: Option<u32>,
    pub duration_is_empty: bool,
    /// From a later edition of ISO/IEC 14496-12.
    pub base_is_moof: bool,
}

impl TrackFragmentHeader {
    const BASE_DATA_OFFSET: u32 = 0x1;
    const DESCRIPTION: u32 = 0x2;
    const DURATION: u32 = 0x8;
    const SIZE: u32 = 0x10;
    const FLAGS: u32 = 0x20;
    const DURATION_IS_EMPTY: u32 = 0x1_0000;
    const BASE_IS_MOOF: u32 = 0x2_0000;
}

impl Atom for TrackFragmentHeader {
    const KIND: FourCc = FourCc(*b"tfhd");
}

impl Field for TrackFragmentHeader {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        let flags = reader.u32()?;
        Ok(Self {
            track_id: reader.u32()?,
            base_data_offset: read_if(reader, flags, Self::BASE_DATA_OFFSET)?,
            description: read_if(reader, flags, Self::DESCRIPTION)?,
            duration: read_if(reader, flags, Self::DURATION)?,
            size: read_if(reader, flags, Self::SIZE)?,
            flags: read_if(reader, flags, Self::FLAGS)?,
            duration_is_empty: flags & Self::DURATION_IS_EMPTY != 0,
            base_is_moof: flags & Self::BASE_IS_MOOF != 0,
        })
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        out.put_u32(
            flag_if(self.base_data_offset.is_some(), Self::BASE_DATA_OFFSET)
                | flag_if(self.description.is_some(), Self::DESCRIPTION)
                | flag_if(self.duration.is_some(), Self::DURATION)
                | flag_if(self.size.is_some(), Self::SIZE)
                | flag_if(self.flags.is_some(), Self::FLAGS)
                | flag_if(self.duration_is_empty, Self::DURATION_IS_EMPTY)
                | flag_if(self.base_is_moof, Self::BASE_IS_MOOF),
        );
        out.put_u32(self.track_id);
        write_some(out, self.base_data_offset);
        for value in [self.description, self.duration, self.size, self.flags] {
            write_some(out, value);
        }
    }

    fn outline(&self) -> Outline {
        Outline::record([
            ("track_id", shown(Some(self.track_id))),
            ("base_data_offset", shown(self.base_data_offset)),
            ("description", shown(self.description)),
            ("duration", shown(self.duration)),
            ("size", shown(self.size)),
            ("flags", shown(self.flags)),
            (
                "duration_is_empty",
                self.duration_is_empty.then_some(Outline::Flag(true)),
            ),
            (
                "base_is_moof",
                self.base_is_moof.then_some(Outline::Flag(true)),
            ),
        ])
    }
}

/// Samples that lie one after another. Each column is either empty or `count` long.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TrackRun {
    pub count: u32,
    pub data_offset: Option<i32>,
    pub first_flags: Option<u32>,
    pub durations: Vec<u32>,
    pub sizes: Vec<u32>,
    pub flags: Vec<u32>,
    /// Negative offsets are in two's complement.
    pub composition_offsets: Vec<u32>,
}

impl TrackRun {
    const DATA_OFFSET: u32 = 0x1;
    const FIRST_FLAGS: u32 = 0x4;
    const COLUMN_FLAGS: [u32; 4] = [0x100, 0x200, 0x400, 0x800];

    fn columns(&self) -> [&Vec<u32>; 4] {
        [
            &self.durations,
            &self.sizes,
            &self.flags,
            &self.composition_offsets,
        ]
    }
}

impl Atom for TrackRun {
    const KIND: FourCc = FourCc(*b"trun");
}

impl Field for TrackRun {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        let present = reader.u32()?;
        let count = reader.u32()?;
        let data_offset = read_if(reader, present, Self::DATA_OFFSET)?;
        let first_flags = read_if(reader, present, Self::FIRST_FLAGS)?;
        let mut columns: [Vec<u32>; 4] = Default::default();
        let has_rows = Self::COLUMN_FLAGS.iter().any(|flag| present & flag != 0);
        for _ in 0..if has_rows { count } else { 0 } {
            for (column, flag) in columns.iter_mut().zip(Self::COLUMN_FLAGS) {
                column.extend(read_if::<u32>(reader, present, flag)?);
            }
        }
        let [durations, sizes, flags, composition_offsets] = columns;
        Ok(Self {
            count,
            data_offset,
            first_flags,
            durations,
            sizes,
            flags,
            composition_offsets,
        })
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        let columns = self.columns();
        let flags = columns.iter().zip(Self::COLUMN_FLAGS);
        let flags: u32 = flags
            .map(|(column, flag)| flag_if(!column.is_empty(), flag))
            .sum();
        // Version 1, from a later edition of ISO/IEC 14496-12, makes the offsets signed.
        out.put_u8(
            self.composition_offsets
                .iter()
                .any(|offset| offset.cast_signed() < 0)
                .into(),
        );
        out.put_uint(
            u64::from(
                flags
                    | flag_if(self.data_offset.is_some(), Self::DATA_OFFSET)
                    | flag_if(self.first_flags.is_some(), Self::FIRST_FLAGS),
            ),
            3,
        );
        out.put_u32(self.count);
        write_some(out, self.data_offset);
        write_some(out, self.first_flags);
        for row in 0..columns.map(Vec::len).into_iter().max().unwrap_or(0) {
            columns
                .iter()
                .for_each(|column| write_some(out, column.get(row).copied()));
        }
    }

    fn outline(&self) -> Outline {
        let column = |values: &Vec<u32>| {
            if values.is_empty() {
                None
            } else {
                Rest::outline(values)
            }
        };
        Outline::record([
            ("count", shown(Some(self.count))),
            ("data_offset", shown(self.data_offset)),
            ("first_flags", shown(self.first_flags)),
            ("durations", column(&self.durations)),
            ("sizes", column(&self.sizes)),
            ("flags", column(&self.flags)),
            ("composition_offsets", column(&self.composition_offsets)),
        ])
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TrackRandomAccess {
    pub track_id: u32,
    pub points: Vec<AccessPoint>,
}

impl Atom for TrackRandomAccess {
    const KIND: FourCc = FourCc(*b"tfra");
}

impl Field for TrackRandomAccess {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        let [version, ..] = reader.array::<4>()?;
        let track_id = reader.u32()?;
        let lengths = reader.u32()?;
        let number = |reader: &mut Reader, shift: u32| -> Result<u32, Error> {
            let bytes = reader.take((lengths >> shift & 3) as usize + 1)?;
            Ok(bytes
                .iter()
                .fold(0, |number, &byte| number << 8 | u32::from(byte)))
        };
        let points = (0..reader.u32()?).map(|_| {
            Ok(AccessPoint {
                time: Wide::read(reader, version)?,
                moof_offset: Wide::read(reader, version)?,
                traf: number(reader, 4)?,
                trun: number(reader, 2)?,
                sample: number(reader, 0)?,
            })
        });
        Ok(Self {
            track_id,
            points: points.collect::<Result<_, Error>>()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        const FOUR_BYTES_EACH: u32 = 0x3f;
        let version = Rest::version(&self.points);
        out.put_slice(&[version, 0, 0, 0]);
        out.put_u32(self.track_id);
        out.put_u32(FOUR_BYTES_EACH);
        out.put_u32(self.points.len() as u32);
        Rest::write(&self.points, out, version);
    }

    fn outline(&self) -> Outline {
        Outline::record([
            ("track_id", shown(Some(self.track_id))),
            ("points", Rest::outline(&self.points)),
        ])
    }
}
