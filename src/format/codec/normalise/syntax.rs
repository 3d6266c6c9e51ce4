// SPDX-License-Identifier: MPL-2.0

//! What the normaliser needs to know about the NAL units of H.264, H.265 and H.266.

use crate::format::codec::nal::UnitRole;
pub(crate) use crate::format::codec::parameter_sets::NalSyntax;
use crate::format::codec::{h264, h265, h266};
use crate::format::media::Codec;

/// A unit's place in its frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum UnitClass {
    Slice,
    ParameterSet,
    /// An access unit delimiter, or SEI that precedes the slices.
    Prefix,
    Other,
}

impl NalSyntax {
    #[inline]
    pub fn of(codec: Codec) -> Option<Self> {
        match codec {
            Codec::H264 => Some(Self::H264),
            Codec::H265 => Some(Self::H265),
            Codec::H266 => Some(Self::H266),
            other => {
                debug_assert!(!other.has_nal_units());
                None
            }
        }
    }

    /// Classifies a unit by its type. H.266's headers are not repaired, so they count as `Other`.
    #[inline]
    pub fn class(self, unit: &[u8]) -> UnitClass {
        match (self, unit) {
            (Self::H264, [header, ..]) => match header & 0x1f {
                1..=5 => UnitClass::Slice,
                7 | 8 => UnitClass::ParameterSet,
                6 | 9 => UnitClass::Prefix,
                _ => UnitClass::Other,
            },
            (Self::H265, [header, _, ..]) => match header >> 1 & 0x3f {
                0..=31 => UnitClass::Slice,
                32..=34 => UnitClass::ParameterSet,
                35 | 39 => UnitClass::Prefix,
                _ => UnitClass::Other,
            },
            (Self::H266, [_, header, ..]) if header >> 3 <= 11 => UnitClass::Slice,
            _ => UnitClass::Other,
        }
    }

    /// Tells whether `data` starts with a NAL header that encoders commonly write. About one random
    /// byte in twelve passes for H.264. It decides between two readings of the same bytes.
    pub(super) fn has_usual_header(self, data: &[u8]) -> bool {
        match (self, data) {
            (_, [0x80..=0xff, ..]) => false,
            (Self::H264, [header, ..]) => {
                matches!(
                    (header >> 5, header & 0x1f),
                    (_, 1) | (1.., 5 | 7 | 8) | (0, 6 | 9..=12)
                )
            }
            (Self::H265, [header, 1..=7, ..]) => {
                header & 1 == 0 && matches!(header >> 1, 0..=9 | 16..=21 | 32..=40)
            }
            (Self::H266, [0, header, ..]) => header & 7 != 0 && header >> 3 <= 25,
            _ => false,
        }
    }

    /// Tells whether a slice is not the first of its picture.
    #[inline]
    pub fn continues_picture(self, slice: &[u8]) -> bool {
        // A set top bit is first_mb_in_slice = 0, or first_slice_segment_in_pic_flag = 1.
        matches!(
            (self, slice),
            (Self::H264, [_, ..0x80, ..]) | (Self::H265, [_, _, ..0x80, ..])
        )
    }

    #[inline]
    pub fn role(self, unit: &[u8], flagged: bool) -> UnitRole {
        match self {
            Self::H264 => h264::role(unit, flagged),
            Self::H265 => h265::role(unit, flagged),
            Self::H266 => h266::role(unit),
        }
    }
}
