// SPDX-License-Identifier: MPL-2.0

//! H.266: the VvcDecoderConfigurationRecord (ISO/IEC 14496-15, section 11.2.4.2) and NAL units.

use super::nal::UnitRole;
use super::{Picture, Ratio};
use crate::format::bytes::{Reader, Truncated};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct VvcConfig {
    /// The bytes in a NAL unit's length prefix.
    pub length_size: usize,
    pub picture: Option<Picture>,
}

/// Strips the box's version and flags, which some writers leave in front of the record.
pub(crate) fn bare_record(config: &[u8]) -> &[u8] {
    config.strip_prefix(&[0; 4]).unwrap_or(config)
}

impl VvcConfig {
    pub fn parse(record: &[u8]) -> Option<Self> {
        let reader = &mut Reader::new(record);
        let first = reader.u8().ok()?;
        let picture = if first & 1 == 1 {
            picture(reader).ok()?
        } else {
            None
        };
        Some(Self {
            length_size: usize::from(first >> 1 & 3) + 1,
            picture,
        })
    }
}

pub(super) fn picture(reader: &mut Reader) -> Result<Option<Picture>, Truncated> {
    let sublayers = reader.u16()? >> 4 & 7;
    let [_bit_depth, constraint_bytes, _profile, _level] = reader.array()?;
    reader.take(usize::from(constraint_bytes & 0x3f))?;
    if sublayers > 1 {
        let with_level = (reader.u8()? >> (9 - sublayers)).count_ones();
        reader.take(with_level as usize)?;
    }
    let sub_profiles = reader.u8()?;
    reader.take(4 * usize::from(sub_profiles))?;
    let picture = Picture::new(reader.u16()?, reader.u16()?);
    let frame_rate = Ratio::frame_rate(reader.u16()?.into(), 256);
    Ok(picture.map(|picture| Picture {
        frame_rate,
        ..picture
    }))
}

pub(crate) fn role(unit: &[u8]) -> UnitRole {
    match unit.get(1).map(|header| header >> 3) {
        Some(7..=9) => UnitRole::RandomAccess,
        _ => UnitRole::Other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_size_follows_the_profile_record() {
        let record = [
            0, 0, 0, 0, 0xff, 0x00, 0x25, 0x5f, 1, 2, 51, 0x80, 0x80, 32, 0, 7, 0x80, 4, 0x38, 25,
            0, 0,
        ];
        let config = VvcConfig::parse(bare_record(&record)).unwrap();
        let picture = config.picture.unwrap();
        assert_eq!(
            (
                config.length_size,
                picture.width,
                picture.height,
                picture.frame_rate
            ),
            (4, 1920, 1080, Ratio::new(25, 1))
        );
    }
}
