// SPDX-License-Identifier: MPL-2.0

//! VP8 (RFC 6386, section 9.1) and VP9 (its specification, section 6.2) frame headers.

use super::{FrameHeader, Picture};
use crate::format::bytes::BitReader;
use crate::format::media::ColorInfo;

pub(crate) fn vp8(frame: &[u8]) -> Option<FrameHeader> {
    let keyframe = frame.first()? & 1 == 0;
    let picture = match *frame {
        [_, _, _, 0x9d, 0x01, 0x2a, w0, w1, h0, h1, ..] if keyframe => Picture::new(
            u16::from_le_bytes([w0, w1 & 0x3f]),
            u16::from_le_bytes([h0, h1 & 0x3f]),
        ),
        _ => None,
    };
    Some(FrameHeader {
        keyframe: Some(keyframe),
        picture,
    })
}

pub(crate) fn vp9(frame: &[u8]) -> Option<FrameHeader> {
    vp9_header(frame).map(|(header, _)| header)
}

/// Reads a frame's header and, from a keyframe, its sampling.
fn vp9_header(frame: &[u8]) -> Option<(FrameHeader, Option<Sampling>)> {
    const MARKER: u32 = 2;
    const SYNC: u32 = 0x49_8342;
    const RGB: u32 = 7;
    let mut reader = BitReader::new(frame);
    let mut bits = |count| reader.bits(count).ok();
    bits(2).filter(|&marker| marker == MARKER)?;
    let any_subsampling = bits(1)? == 1;
    let deep = bits(1)? == 1;
    bits(usize::from(any_subsampling && deep))?;
    // These are show_existing_frame and frame_type.
    if bits(1)? == 1 || bits(1)? == 1 {
        let header = FrameHeader {
            keyframe: Some(false),
            picture: None,
        };
        return Some((header, None));
    }
    bits(2)?;
    bits(24).filter(|&sync| sync == SYNC)?;
    let bit_depth = if deep { 10 + 2 * bits(1)? as u8 } else { 8 };
    let rgb = bits(3)? == RGB;
    let full_range = rgb || bits(1)? == 1;
    // These are subsampling_x and subsampling_y, which RGB lacks, and a reserved bit.
    let subsampling = bits(usize::from(any_subsampling) * if rgb { 1 } else { 3 })? >> 1;
    let sampling = Sampling {
        profile: u8::from(deep) << 1 | u8::from(any_subsampling),
        bit_depth,
        chroma: match subsampling {
            0 if any_subsampling => "4:4:4",
            1 | 2 => "4:2:2",
            _ => "4:2:0",
        },
    };
    let picture = Picture::new(bits(16)? + 1, bits(16)? + 1).map(|picture| Picture {
        full_range,
        ..picture
    });
    let header = FrameHeader {
        keyframe: Some(true),
        picture,
    };
    Some((header, Some(sampling)))
}

/// Puts a VP9 keyframe's sampling and range into a [`record`], which caps may have left to guesses.
pub(crate) fn corrected_record(mut record: Vec<u8>, frame: &[u8]) -> Vec<u8> {
    if let Some((header, Some(sampling))) = vp9_header(frame)
        && let (Some(picture), [1, 0, 0, 0, profile, _, packed, ..]) =
            (header.picture, &mut record[..])
    {
        let colocated = *packed >> 1 & 7 == 1;
        *profile = sampling.profile;
        *packed = sampling.packed(colocated, picture.full_range);
    }
    record
}

impl Sampling {
    /// Gives the record's byte that holds the bit depth, the chroma format and the range.
    fn packed(self, colocated: bool, full_range: bool) -> u8 {
        let chroma = match self.chroma {
            "4:4:4" => 3,
            "4:2:2" => 2,
            _ => u8::from(colocated),
        };
        self.bit_depth << 4 | chroma << 1 | u8::from(full_range)
    }
}

/// The sampling that a VPCodecConfigurationRecord or an AV1CodecConfigurationRecord describes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sampling {
    pub profile: u8,
    pub bit_depth: u8,
    pub chroma: &'static str,
}

/// Reads a VPCodecConfigurationRecord, with or without its box's version and flags in front.
pub(crate) fn sampling(config: &[u8]) -> Option<Sampling> {
    let &[profile, _level, packed] = config
        .strip_prefix(&[1, 0, 0, 0])
        .unwrap_or(config)
        .first_chunk()?;
    let chroma = ["4:2:0", "4:2:0", "4:2:2", "4:4:4"].get(usize::from(packed >> 1 & 7))?;
    (profile < 4 && matches!(packed >> 4, 8 | 10 | 12)).then_some(Sampling {
        profile,
        bit_depth: packed >> 4,
        chroma,
    })
}

/// Makes a VPCodecConfigurationRecord, with its box's version and flags in front as FFmpeg has it.
/// `colocated` says that the chroma samples of 4:2:0 lie on luma samples, and not between rows.
pub(crate) fn record(
    sampling: Sampling,
    colocated: bool,
    picture: &Picture,
    color: &ColorInfo,
) -> [u8; 12] {
    const UNSPECIFIED: u8 = 2;
    let packed = sampling.packed(colocated, picture.full_range);
    let [primaries, transfer, matrix] =
        [color.primaries, color.transfer, color.matrix].map(|code| code.unwrap_or(UNSPECIFIED));
    [
        1,
        0,
        0,
        0,
        sampling.profile,
        level(picture),
        packed,
        primaries,
        transfer,
        matrix,
        0,
        0,
    ]
}

/// Finds the lowest level that allows the picture's size and rate (VP9, Annex A).
fn level(picture: &Picture) -> u8 {
    /// Each level's luma samples in a picture, and in a second.
    const LEVELS: [(u8, u64, u64); 13] = [
        (10, 36_864, 829_440),
        (11, 73_728, 2_764_800),
        (20, 122_880, 4_608_000),
        (21, 245_760, 9_216_000),
        (30, 552_960, 20_736_000),
        (31, 983_040, 36_864_000),
        (40, 2_228_224, 83_558_400),
        (41, 2_228_224, 160_432_128),
        (50, 8_912_896, 311_951_360),
        (51, 8_912_896, 588_251_136),
        (52, 8_912_896, 1_176_502_272),
        (60, 35_651_584, 1_176_502_272),
        (61, 35_651_584, 2_353_004_544),
    ];
    let size = u64::from(picture.width) * u64::from(picture.height);
    let rate = picture.frame_rate.map_or(0, |rate| {
        size * u64::from(rate.numerator) / u64::from(rate.denominator)
    });
    let fitting = LEVELS
        .iter()
        .find(|&&(_, max_size, max_rate)| size <= max_size && rate <= max_rate);
    fitting.map_or(62, |&(level, ..)| level)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keyframes_give_the_size() {
        let key = Some(FrameHeader {
            keyframe: Some(true),
            picture: Picture::new(320, 240),
        });
        assert_eq!(
            vp8(&[0x10, 0, 0, 0x9d, 0x01, 0x2a, 0x40, 0x01, 0xf0, 0x00]),
            key
        );
        assert_eq!(
            vp9(&[0x82, 0x49, 0x83, 0x42, 0x00, 0x13, 0xf0, 0x0e, 0xf6]),
            key
        );
        assert_eq!(vp9(&[0x86, 0x00]).unwrap().keyframe, Some(false));
    }

    #[test]
    fn the_record_is_read_with_or_without_a_version() {
        let ten_bit = Some(Sampling {
            profile: 2,
            bit_depth: 10,
            chroma: "4:2:0",
        });
        assert_eq!(
            [&[1, 0, 0, 0, 2, 30, 0xa2][..], &[2, 30, 0xa2]].map(sampling),
            [ten_bit; 2]
        );
    }
}
