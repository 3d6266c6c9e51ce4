// SPDX-License-Identifier: MPL-2.0

//! The codecs of the SWF specification: Sorenson H.263, Screen Video, VP6 and ADPCM.

use super::{FrameHeader, Picture};
use crate::format::bytes::{BitReader, Reader};

pub(crate) fn sorenson(frame: &[u8]) -> Option<FrameHeader> {
    let mut reader = BitReader::new(frame);
    let mut bits = |count| reader.bits(count).ok();
    let (1, 0 | 1, _temporal_reference) = (bits(17)?, bits(5)?, bits(8)?) else {
        return None;
    };
    let (width, height) = match bits(3)? {
        0 => (bits(8)?, bits(8)?),
        1 => (bits(16)?, bits(16)?),
        code => {
            *[(352, 288), (176, 144), (128, 96), (320, 240), (160, 120)].get(code as usize - 2)?
        }
    };
    Some(FrameHeader {
        keyframe: Some(bits(2)? == 0),
        picture: Picture::new(width, height),
    })
}

/// Reads the picture size of Screen Video 1 or 2.
pub(crate) fn screen(frame: &[u8]) -> Option<FrameHeader> {
    let mut reader = Reader::new(frame);
    let picture = Picture::new(reader.u16().ok()? & 0xfff, reader.u16().ok()? & 0xfff);
    Some(FrameHeader {
        keyframe: None,
        picture,
    })
}

/// Reads a VP6 frame header. `adjustment` is FLV's crop byte, which `frame` does not include. With
/// `alpha`, the frame begins with the offset of its alpha plane.
pub(crate) fn vp6(frame: &[u8], alpha: bool, adjustment: u8) -> Option<FrameHeader> {
    let frame = frame.get(if alpha { 3 } else { 0 }..)?;
    let keyframe = frame.first()? & 0x80 == 0;
    let picture = || {
        let has_partition_offset = frame[0] & 1 == 1 || frame.get(1)? & 6 == 0;
        let &[rows, columns] = frame
            .get(if has_partition_offset { 4 } else { 2 }..)?
            .first_chunk()?;
        let cropped = |macroblocks: u8, crop: u8| 16 * i32::from(macroblocks) - i32::from(crop);
        Picture::new(
            cropped(columns, adjustment >> 4),
            cropped(rows, adjustment & 0x0f),
        )
    };
    Some(FrameHeader {
        keyframe: Some(keyframe),
        picture: keyframe.then(picture).flatten(),
    })
}

/// Counts the samples in an ADPCM packet. Each block has up to 4096, of which the first is uncoded.
pub(crate) fn adpcm_samples(packet: &[u8], channels: u8) -> Option<u32> {
    let channels = usize::from(channels.max(1));
    let code_bits = (usize::from(packet.first()? >> 6) + 2) * channels;
    let header_bits = 22 * channels;
    let bits = packet.len() * 8 - 2;
    let block_bits = header_bits + 4095 * code_bits;
    let partial = (bits % block_bits)
        .checked_sub(header_bits)
        .map_or(0, |rest| 1 + rest / code_bits);
    (bits / block_bits * 4096 + partial).try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_come_from_the_frames() {
        let size = Picture::new(100, 60);
        assert_eq!(
            sorenson(&[0, 0, 0x84, 0, 0x32, 0x1e, 0x11]),
            Some(FrameHeader {
                keyframe: Some(true),
                picture: size
            })
        );
        assert_eq!(screen(&[0x30, 0x64, 0x30, 0x3c]).unwrap().picture, size);
        assert_eq!(vp6(&[0x78, 0x46, 4, 7], false, 0xc4).unwrap().picture, size);
        assert_eq!(
            vp6(&[0, 0, 9, 0x79, 0x46, 0, 0, 4, 7], true, 0xc4)
                .unwrap()
                .picture,
            size
        );
        assert_eq!(
            vp6(&[0x80], false, 0),
            Some(FrameHeader {
                keyframe: Some(false),
                picture: None
            })
        );
    }

    #[test]
    fn a_full_adpcm_block_has_4096_samples() {
        assert_eq!(adpcm_samples(&[0x80; 2051], 1), Some(4096));
    }
}
