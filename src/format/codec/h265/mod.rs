// SPDX-License-Identifier: MPL-2.0

//! H.265: the HEVCDecoderConfigurationRecord (ISO/IEC 14496-15, section 8.3.3.1) and NAL units.

mod sps;

use super::Picture;
use super::nal::{self, UnitRole};
use crate::format::bytes::{BitReader, Reader};
use bytes::BufMut;
use sps::Sps;

const VPS: u8 = 32;
const SPS: u8 = 33;
const PPS: u8 = 34;
const PREFIX_SEI: u8 = 39;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct HevcConfig<'a> {
    /// The bytes in a NAL unit's length prefix.
    pub length_size: usize,
    pub sps: Option<&'a [u8]>,
    /// The units of all arrays.
    pub units: Vec<&'a [u8]>,
}

impl<'a> HevcConfig<'a> {
    pub fn parse(record: &'a [u8]) -> Option<Self> {
        let reader = &mut Reader::new(record);
        // Encoders from before the standard was final write version 0.
        let [0 | 1, .., length, arrays] = reader.array::<23>().ok()? else {
            return None;
        };
        let mut units = Vec::new();
        for _ in 0..arrays {
            let _kind = reader.u8().ok()?;
            let count = reader.u16().ok()?;
            units.extend(nal::read_sets(reader, count).ok()?);
        }
        Some(Self {
            length_size: usize::from(length & 3) + 1,
            sps: units.iter().copied().find(|unit| unit_type(unit) == SPS),
            units,
        })
    }

    pub fn picture(&self) -> Option<Picture> {
        Sps::parse(self.sps?)?.picture
    }
}

/// Builds a record from the parameter sets and SEI among `units`, if all three sets are there.
pub(crate) fn config_from_units(units: &[&[u8]], length_size: usize) -> Option<Vec<u8>> {
    let sps = Sps::parse(units.iter().find(|unit| unit_type(unit) == SPS)?)?;
    let mut record = vec![1];
    record.put_slice(&sps.profile);
    record.put_slice(&[0xf0, 0, 0xfc, 0xfc | sps.chroma_format]);
    record.put_slice(&sps.extra_depth.map(|depth| 0xf8 | depth));
    let has_sei = units.iter().any(|unit| unit_type(unit) == PREFIX_SEI);
    let kinds = &[VPS, SPS, PPS, PREFIX_SEI][..3 + usize::from(has_sei)];
    record.put_slice(&[0, 0, (length_size - 1) as u8, kinds.len() as u8]);
    for &kind in kinds {
        let sets: Vec<_> = units
            .iter()
            .copied()
            .filter(|unit| unit_type(unit) == kind)
            .take(64)
            .collect();
        sets.first()?;
        record.put_u8(kind);
        record.put_u16(sets.len() as u16);
        nal::write_sets(&mut record, &sets)?;
    }
    Some(record)
}

fn unit_type(unit: &[u8]) -> u8 {
    match unit {
        [first, _, ..] => first >> 1 & 0x3f,
        _ => u8::MAX,
    }
}

/// Classifies a unit. For speed, it parses slice headers and SEI only if the tag is `flagged` as a
/// keyframe, where they can confirm or refute the flag.
pub(crate) fn role(unit: &[u8], flagged: bool) -> UnitRole {
    match unit_type(unit) {
        16..=21 => UnitRole::RandomAccess,
        SPS => UnitRole::SequenceParameters,
        PREFIX_SEI if flagged && nal::has_recovery_point(&unit[1..]) => UnitRole::RecoveryPoint,
        0..=9 if flagged && is_inter_slice(&unit[2..]) => UnitRole::Inter,
        _ => UnitRole::Other,
    }
}

/// Tells whether a slice is the first of its picture, and P or B. It assumes no extra slice header
/// bits, which only the multi-layer extensions use.
fn is_inter_slice(header: &[u8]) -> bool {
    let mut bits = BitReader::new(header);
    bits.flag() == Ok(true) && matches!(bits.golomb().and_then(|_pps| bits.golomb()), Ok(0 | 1))
}
