// SPDX-License-Identifier: MPL-2.0

//! H.264: the AVCDecoderConfigurationRecord (ISO/IEC 14496-15, section 5.2.4.1) and NAL units.

mod sps;

use super::Picture;
use super::nal::{self, UnitRole};
use crate::format::bytes::{BitReader, Reader};
use bytes::BufMut;

const SLICE: u8 = 1;
const IDR_SLICE: u8 = 5;
const SEI: u8 = 6;
const SPS: u8 = 7;
const PPS: u8 = 8;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct AvcConfig<'a> {
    /// Profile, constraint flags and level, as an RFC 6381 codec string has them.
    pub profile_level: [u8; 3],
    /// The bytes in a NAL unit's length prefix.
    pub length_size: usize,
    pub sps: Vec<&'a [u8]>,
    pub pps: Vec<&'a [u8]>,
}

impl<'a> AvcConfig<'a> {
    pub fn parse(record: &'a [u8]) -> Option<Self> {
        let reader = &mut Reader::new(record);
        let [1, profile, constraints, level, length, sps_count] = reader.array().ok()? else {
            return None;
        };
        let sps = nal::read_sets(reader, (sps_count & 0x1f).into()).ok()?;
        let pps_count = reader.u8().ok()?;
        let pps = nal::read_sets(reader, pps_count.into()).ok()?;
        Some(Self {
            profile_level: [profile, constraints, level],
            length_size: usize::from(length & 3) + 1,
            sps,
            pps,
        })
    }

    pub fn picture(&self) -> Option<Picture> {
        sps::picture(self.sps.first()?)
    }
}

/// Builds a record from the parameter sets among `units`, if both kinds are there.
pub(crate) fn config_from_units(units: &[&[u8]], length_size: usize) -> Option<Vec<u8>> {
    let of_type = |kind, most| {
        units
            .iter()
            .copied()
            .filter(|unit| unit_type(unit) == kind)
            .take(most)
            .collect::<Vec<_>>()
    };
    let sps = of_type(SPS, 31);
    let pps = of_type(PPS, 255);
    pps.first()?;
    let mut record = vec![1];
    record.put_slice(sps.first()?.get(1..4)?);
    record.put_slice(&[0xfc | (length_size - 1) as u8, 0xe0 | sps.len() as u8]);
    nal::write_sets(&mut record, &sps)?;
    record.put_u8(pps.len() as u8);
    nal::write_sets(&mut record, &pps)?;
    Some(record)
}

/// Tells whether a unit is an SPS that is complete and ends where it should. `content` follows the
/// `header` byte, and has no emulation prevention bytes.
pub(super) fn is_whole_sps(header: u8, content: &[u8]) -> bool {
    unit_type(&[header]) == SPS && sps::is_whole(content)
}

fn unit_type(unit: &[u8]) -> u8 {
    unit.first().map_or(0, |header| header & 0x1f)
}

/// Classifies a unit. For speed, it parses slice headers and SEI only if the tag is `flagged` as a
/// keyframe, where they can confirm or refute the flag.
pub(crate) fn role(unit: &[u8], flagged: bool) -> UnitRole {
    match unit_type(unit) {
        IDR_SLICE => UnitRole::RandomAccess,
        SPS => UnitRole::SequenceParameters,
        SEI if flagged && nal::has_recovery_point(unit) => UnitRole::RecoveryPoint,
        SLICE if flagged => slice_role(&unit[1..]),
        _ => UnitRole::Other,
    }
}

fn slice_role(header: &[u8]) -> UnitRole {
    let mut bits = BitReader::new(header);
    let slice_type = bits.golomb().and_then(|_first_macroblock| bits.golomb());
    match slice_type {
        Ok(0 | 1 | 5 | 6) => UnitRole::Inter,
        Ok(2 | 7) => UnitRole::Intra,
        _ => UnitRole::Other,
    }
}
