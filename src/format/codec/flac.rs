// SPDX-License-Identifier: MPL-2.0

//! FLAC's STREAMINFO block and frame header (RFC 9639, sections 8.2 and 9.1).

use super::Sound;
use crate::format::bytes::{BitReader, Reader};

const MARKER: &[u8] = b"fLaC";
const INFO_LEN: usize = 34;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct StreamInfo<'a> {
    block: &'a [u8; INFO_LEN],
    pub sound: Sound,
}

impl<'a> StreamInfo<'a> {
    /// Finds the block. Enhanced RTMP puts the `fLaC` marker and a block header in front of it, and
    /// FFmpeg writes it bare.
    pub fn parse(config: &'a [u8]) -> Option<Self> {
        let block = match config.strip_prefix(MARKER).unwrap_or(config) {
            [0 | 0x80, 0, 0, 34, block @ ..] if block.len() >= INFO_LEN => block,
            block => block,
        };
        let block = block.first_chunk()?;
        let bits = &mut BitReader::new(&block[10..]);
        let rate = bits.bits(20).ok().filter(|&rate| rate > 0)?;
        let sound = Sound {
            rate,
            channels: bits.bits(3).ok()? as u8 + 1,
            bits: bits.bits(5).ok()? as u8 + 1,
        };
        Some(Self { block, sound })
    }

    /// Gives the bare STREAMINFO block.
    pub fn config(&self) -> &'a [u8] {
        self.block
    }

    /// Makes the stream's headers in their Ogg mapping, which is the form that GStreamer uses.
    pub fn headers(&self) -> [Vec<u8>; 2] {
        const LAST_BLOCK_IS_COMMENT: u8 = 0x84;
        let comment = super::empty_comment();
        [
            [
                b"\x7fFLAC\x01\0\0\x01",
                MARKER,
                &[0, 0, 0, INFO_LEN as u8],
                self.block,
            ]
            .concat(),
            [
                &[LAST_BLOCK_IS_COMMENT, 0, 0, comment.len() as u8][..],
                &comment,
            ]
            .concat(),
        ]
    }
}

/// Counts the samples in a frame.
pub(crate) fn samples(frame: &[u8]) -> Option<u32> {
    let mut reader = Reader::new(frame);
    let [0xff, 0xf8 | 0xf9, sizes, _, number] = reader.array().ok()? else {
        return None;
    };
    reader
        .take(number.leading_ones().saturating_sub(1) as usize)
        .ok()?;
    Some(match sizes >> 4 {
        0 => return None,
        1 => 192,
        code @ 2..=5 => 144 << code,
        6 => u32::from(reader.u8().ok()?) + 1,
        7 => u32::from(reader.u16().ok()?) + 1,
        code => 1 << code,
    })
}

/// Tells whether the data is one metadata block, which starts with its type and its length. A frame
/// starts with 0xff.
pub(crate) fn is_metadata_block(data: &[u8]) -> bool {
    matches!(data, [..=0xfe, a, b, c, body @ ..] if u32::from_be_bytes([0, *a, *b, *c]) as usize == body.len())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::codec::pack;

    #[test]
    fn the_block_is_found_with_or_without_its_marker() {
        let block = pack(&[(16, 4096), (64, 0), (20, 96_000), (3, 5), (5, 23), (164, 0)]);
        for config in [block.clone(), [b"fLaC\x80\0\0\x22", &block[..]].concat()] {
            assert_eq!(
                StreamInfo::parse(&config).unwrap().sound,
                Sound {
                    rate: 96_000,
                    channels: 6,
                    bits: 24
                }
            );
        }
    }

    #[test]
    fn an_unusual_block_size_follows_the_frame_number() {
        assert_eq!(samples(&[0xff, 0xf8, 0x59, 0x08, 0x00]), Some(4608));
        assert_eq!(
            samples(&[0xff, 0xf8, 0x79, 0x08, 0xc2, 0x80, 0x03, 0xe7]),
            Some(1000)
        );
    }
}
