// SPDX-License-Identifier: MPL-2.0

//! MPEG-4 Part 2 (ISO/IEC 14496-2, section 6.2) and its ancestor H.263, which FFmpeg puts in FLV.

use super::{FrameHeader, Picture, Ratio, nal};
use crate::format::bytes::{BitReader, Truncated};

pub(crate) fn h263(frame: &[u8]) -> Option<FrameHeader> {
    const SIZES: [(u32, u32); 5] = [(128, 96), (176, 144), (352, 288), (704, 576), (1408, 1152)];
    const EXTENDED: u32 = 7;
    let mut reader = BitReader::new(frame);
    let mut bits = |count| reader.bits(count).ok();
    let (0x20, _, format) = (bits(22)?, bits(13)?, bits(3)?) else {
        return None;
    };
    let size = SIZES.get((format as usize).wrapping_sub(1));
    let picture = size.and_then(|&(width, height)| Picture::new(width, height));
    Some(FrameHeader {
        keyframe: (format != EXTENDED).then_some(bits(1)? == 0),
        picture,
    })
}

/// Reads a configuration, or a frame with any headers ahead of it.
pub(crate) fn visual(data: &[u8]) -> FrameHeader {
    let mut header = FrameHeader::default();
    for unit in nal::annex_b(data) {
        match unit {
            [0x20..=0x2f, layer @ ..] => header.picture = object_layer(layer).ok().flatten(),
            [0xb6, plane, ..] => {
                return FrameHeader {
                    keyframe: Some(plane >> 6 == 0),
                    ..header
                };
            }
            _ => {}
        }
    }
    header
}

fn object_layer(data: &[u8]) -> Result<Option<Picture>, Truncated> {
    const RECTANGULAR: u32 = 0;
    let bits = &mut BitReader::new(data);
    bits.skip(9)?;
    if bits.flag()? {
        bits.skip(7)?;
    }
    let (across, down) = match bits.bits(4)? {
        15 => (bits.bits(8)?, bits.bits(8)?),
        code => *[(0, 0), (1, 1), (12, 11), (10, 11), (16, 11), (40, 33)]
            .get(code as usize)
            .unwrap_or(&(0, 0)),
    };
    if bits.flag()? && bits.bits(4)? & 1 == 1 {
        let buffer_model = 79;
        bits.skip(buffer_model)?;
    }
    if bits.bits(3)? >> 1 != RECTANGULAR {
        return Ok(None);
    }
    let ticks_per_second = bits.bits(17)? >> 1;
    if bits.flag()? {
        bits.skip(ticks_per_second.saturating_sub(1).max(1).ilog2() as usize + 1)?;
    }
    // The width and the height each have a marker bit in front.
    let picture = Picture::new(bits.bits(14)? & 0x1fff, bits.bits(14)? & 0x1fff);
    Ok(picture.map(|picture| Picture {
        pixel_aspect: Ratio::new(across.into(), down.into()),
        ..picture
    }))
}
