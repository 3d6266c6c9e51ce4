// SPDX-License-Identifier: MPL-2.0

//! The parameter sets in the configuration records of H.264, H.265 and H.266 (ISO/IEC 14496-15).

use super::{h266, nal};
use crate::format::bytes::{Reader, Truncated};

/// A codec whose frames consist of NAL units.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NalSyntax {
    H264,
    H265,
    H266,
}

impl NalSyntax {
    fn unit_type(self, unit: &[u8]) -> Option<u8> {
        Some(match self {
            Self::H264 => unit.first()? & 0x1f,
            Self::H265 => unit.first()? >> 1 & 0x3f,
            Self::H266 => unit.get(1)? >> 3,
        })
    }

    fn is_parameter_set(self, unit: &[u8]) -> bool {
        matches!(
            (self, self.unit_type(unit)),
            (Self::H264, Some(7 | 8)) | (Self::H265, Some(32..=34)) | (Self::H266, Some(12..=17))
        )
    }

    /// Tells whether the unit is an access unit delimiter.
    pub fn is_delimiter(self, unit: &[u8]) -> bool {
        matches!(
            (self, self.unit_type(unit)),
            (Self::H264, Some(9)) | (Self::H265, Some(35)) | (Self::H266, Some(20))
        )
    }

    /// Tells whether the unit is a slice of an IDR or other random access picture.
    pub fn is_random_access(self, unit: &[u8]) -> bool {
        matches!(
            (self, self.unit_type(unit)),
            (Self::H264, Some(5)) | (Self::H265, Some(16..=21)) | (Self::H266, Some(7..=9))
        )
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ParameterSets<'a> {
    pub syntax: NalSyntax,
    /// The bytes in a NAL unit's length prefix.
    pub length_size: usize,
    /// In the record's order, without the SEI messages that a record can also hold.
    pub units: Vec<&'a [u8]>,
}

impl<'a> ParameterSets<'a> {
    pub fn parse(syntax: NalSyntax, record: &'a [u8]) -> Option<Self> {
        let mut units = Vec::new();
        let length_field = read_record(syntax, &mut Reader::new(record), &mut units).ok()?;
        units.retain(|unit| syntax.is_parameter_set(unit));
        Some(Self {
            syntax,
            length_size: usize::from(length_field & 3) + 1,
            units,
        })
    }
}

/// Collects the record's units, and gives a byte whose lowest bits are lengthSizeMinusOne.
fn read_record<'a>(
    syntax: NalSyntax,
    reader: &mut Reader<'a>,
    units: &mut Vec<&'a [u8]>,
) -> Result<u8, Truncated> {
    /// H.266's operating point and decoding capability units come singly, with no count.
    const SINGLE_UNITS: [u8; 2] = [12, 13];
    let length_field = match syntax {
        NalSyntax::H264 => {
            let [.., length_field] = reader.array::<5>()?;
            for count_mask in [0x1f, 0xff] {
                let count = reader.u8()? & count_mask;
                units.extend(nal::read_sets(reader, count.into())?);
            }
            return Ok(length_field);
        }
        NalSyntax::H265 => reader.array::<22>()?[21],
        NalSyntax::H266 => {
            let first = reader.u8()?;
            if first & 1 == 1 {
                h266::picture(reader)?;
            }
            first >> 1
        }
    };
    for _ in 0..reader.u8()? {
        let kind = reader.u8()? & 0x1f;
        let is_single = syntax == NalSyntax::H266 && SINGLE_UNITS.contains(&kind);
        let count = if is_single { 1 } else { reader.u16()? };
        units.extend(nal::read_sets(reader, count)?);
    }
    Ok(length_field)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_h265_record_gives_its_sets_without_its_sei() {
        let arrays = b"\xfd\x02\xa1\0\x01\0\x03\x42\x01s\x27\0\x01\0\x03\x4e\x01i";
        let record = [&[1; 21][..], arrays].concat();
        let sets = ParameterSets::parse(NalSyntax::H265, &record).unwrap();
        assert_eq!((sets.length_size, sets.units), (2, vec![&b"\x42\x01s"[..]]));
    }

    #[test]
    fn an_h266_record_has_no_count_for_its_capability_unit() {
        let record = b"\xfe\x02\x8d\0\x03\0\x69d\x8f\0\x01\0\x03\0\x79s";
        let sets = ParameterSets::parse(NalSyntax::H266, record).unwrap();
        let units = vec![&b"\0\x69d"[..], b"\0\x79s"];
        assert_eq!((sets.length_size, sets.units), (4, units));
    }
}
