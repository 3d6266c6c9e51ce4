// SPDX-License-Identifier: MPL-2.0

//! Decodes Screen Video 1 and 2 (SWF File Format Specification 19, chapter 14).
//!
//! A picture is a grid of blocks from the bottom left, each compressed with zlib, or empty if it has
//! not changed. Version 2 adds blocks that differ from the keyframe in a few rows, a palette, and
//! compression that is primed with the keyframe's block. Its custom palettes, I-frame images and
//! priming from the same picture are not implemented.

use flate2::{Decompress, FlushDecompress};

use crate::format::bytes::{Reader, Truncated};

const PIXEL_LEN: usize = 3;
/// How far back deflate can refer.
const WINDOW_LEN: usize = 32 << 10;

/// Version 2's default palette. Each colour is `0xRGB`, where the digit `c` stands for `0xcc`.
#[rustfmt::skip]
const PALETTE: [u16; 128] = [
    0x000, 0x333, 0x666, 0x999, 0xccc, 0xfff, 0x300, 0x600, 0x900, 0xc00, 0xf00, 0x030, 0x060,
    0x090, 0x0c0, 0x0f0, 0x003, 0x006, 0x009, 0x00c, 0x00f, 0x330, 0x660, 0x990, 0xcc0, 0xff0,
    0x033, 0x066, 0x099, 0x0cc, 0x0ff, 0x303, 0x606, 0x909, 0xc0c, 0xf0f, 0xff3, 0xff6, 0xff9,
    0xffc, 0xf3f, 0xf6f, 0xf9f, 0xfcf, 0x3ff, 0x6ff, 0x9ff, 0xcff, 0xcc3, 0xcc6, 0xcc9, 0xccf,
    0xc3c, 0xc6c, 0xc9c, 0xcfc, 0x3cc, 0x6cc, 0x9cc, 0xfcc, 0x993, 0x996, 0x99c, 0x99f, 0x939,
    0x969, 0x9c9, 0x9f9, 0x399, 0x699, 0xc99, 0xf99, 0x663, 0x669, 0x66c, 0x66f, 0x636, 0x696,
    0x6c6, 0x6f6, 0x366, 0x966, 0xc66, 0xf66, 0x336, 0x339, 0x33c, 0x33f, 0x363, 0x393, 0x3c3,
    0x3f3, 0x633, 0x933, 0xc33, 0xf33, 0x036, 0x360, 0x603, 0x063, 0x306, 0x630, 0x369, 0x693,
    0x936, 0x396, 0x639, 0x963, 0x69c, 0x9c6, 0xc69, 0x6c9, 0x96c, 0xc96, 0x9cf, 0xcf9, 0xf9c,
    0x9fc, 0xc9f, 0xfc9, 0x111, 0x222, 0x444, 0x555, 0xaaa, 0xbbb, 0xddd, 0xeee,
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ScreenError {
    #[error("it is damaged")]
    Damaged,
    #[error("it uses {0}, which is not supported")]
    Unsupported(&'static str),
}

impl From<Truncated> for ScreenError {
    fn from(_: Truncated) -> Self {
        Self::Damaged
    }
}

/// Blue, green and red bytes from the top left. Each row is padded to a multiple of 4 bytes.
/// A side is at most 4,095 pixels, so this is at most 48 MiB.
#[derive(Debug, Clone, Default)]
pub(crate) struct BgrImage {
    pub width: usize,
    pub height: usize,
    pub pixels: Vec<u8>,
}

impl BgrImage {
    fn stride(&self) -> usize {
        (self.width * PIXEL_LEN).next_multiple_of(4)
    }

    /// Finds a block's row, counted from its bottom.
    fn row(&self, block: Tile, row: usize) -> std::ops::Range<usize> {
        let start = (self.height - 1 - block.bottom - row) * self.stride() + block.left * PIXEL_LEN;
        start..start + block.width * PIXEL_LEN
    }
}

/// Where a block lies in the picture.
#[derive(Debug, Clone, Copy)]
struct Tile {
    index: usize,
    left: usize,
    bottom: usize,
    width: usize,
    height: usize,
}

#[derive(Debug)]
pub(crate) struct ScreenDecoder {
    is_version_2: bool,
    image: BgrImage,
    /// The last keyframe's pixels, and the end of each of its blocks' uncompressed data.
    keyframe: Vec<u8>,
    primers: Vec<Vec<u8>>,
    inflater: Decompress,
    /// The uncompressed data of the block at hand.
    scratch: Vec<u8>,
}

impl ScreenDecoder {
    pub fn new(is_version_2: bool) -> Self {
        Self {
            is_version_2,
            image: BgrImage::default(),
            keyframe: Vec::new(),
            primers: Vec::new(),
            inflater: Decompress::new(true),
            scratch: Vec::new(),
        }
    }

    /// Decodes a frame over the previous picture. After an error, every block that could be read
    /// has still been applied, so later pictures lose no more than they must.
    pub fn decode(&mut self, frame: &[u8], is_keyframe: bool) -> Result<&BgrImage, ScreenError> {
        let mut reader = Reader::new(frame);
        let split = |field: u16| {
            (
                16 * usize::from((field >> 12) + 1),
                usize::from(field & 0xfff),
            )
        };
        let (block_width, width) = split(reader.u16()?);
        let (block_height, height) = split(reader.u16()?);
        if self.is_version_2 && reader.u8()? & 3 != 0 {
            return Err(ScreenError::Unsupported(
                "a custom palette or an I-frame image",
            ));
        }
        if (width, height) != (self.image.width, self.image.height) {
            // Each block has a size field, so a frame that is too short for them is no new size.
            let blocks = width.div_ceil(block_width) * height.div_ceil(block_height);
            if blocks == 0 || reader.rest().len() < 2 * blocks {
                return Err(ScreenError::Damaged);
            }
            self.image = BgrImage {
                width,
                height,
                pixels: Vec::new(),
            };
            self.image.pixels.resize(self.image.stride() * height, 0);
            self.keyframe.clear();
        }
        if width == 0 {
            return Err(ScreenError::Damaged);
        }
        let is_reference = is_keyframe && self.is_version_2;
        let mut result = Ok(());
        let mut index = 0;
        for bottom in (0..height).step_by(block_height) {
            for left in (0..width).step_by(block_width) {
                let tile = Tile {
                    index,
                    left,
                    bottom,
                    width: block_width.min(width - left),
                    height: block_height.min(height - bottom),
                };
                let len = reader.u16()?;
                if len > 0 {
                    result = result.and(self.decode_block(tile, reader.take(len.into())?));
                }
                if len > 0 && is_reference {
                    self.primers
                        .resize(self.primers.len().max(index + 1), Vec::new());
                    self.primers[index] =
                        self.scratch[self.scratch.len().saturating_sub(WINDOW_LEN)..].to_vec();
                }
                index += 1;
            }
        }
        if is_reference {
            self.primers.truncate(index);
            self.keyframe.clone_from(&self.image.pixels);
        }
        result.map(|()| &self.image)
    }

    fn decode_block(&mut self, tile: Tile, data: &[u8]) -> Result<(), ScreenError> {
        const HYBRID_COLOR: u8 = 0x10;
        const HAS_DIFF: u8 = 4;
        const PRIMED_BY_CURRENT: u8 = 2;
        const PRIMED_BY_KEYFRAME: u8 = 1;
        self.scratch.clear();
        let mut reader = Reader::new(data);
        let flags = if self.is_version_2 { reader.u8()? } else { 0 };
        if flags & PRIMED_BY_CURRENT != 0 {
            return Err(ScreenError::Unsupported("priming from the same picture"));
        }
        let mut rows = 0..tile.height;
        if flags & HAS_DIFF != 0 {
            let [start, count] = reader.array()?.map(usize::from);
            if start + count > tile.height || self.keyframe.is_empty() {
                return Err(ScreenError::Damaged);
            }
            for row in rows {
                let range = self.image.row(tile, row);
                self.image.pixels[range.clone()].copy_from_slice(&self.keyframe[range]);
            }
            rows = start..start + count;
        }
        if rows.is_empty() || reader.rest().is_empty() {
            return Ok(());
        }
        self.inflate(tile, reader.rest(), flags & PRIMED_BY_KEYFRAME != 0)?;
        let mut colors = Reader::new(&self.scratch);
        for row in rows {
            let range = self.image.row(tile, row);
            let target = &mut self.image.pixels[range];
            if flags & HYBRID_COLOR == 0 {
                target.copy_from_slice(colors.take(target.len())?);
                continue;
            }
            for pixel in target.as_chunks_mut().0 {
                *pixel = hybrid_color(&mut colors)?;
            }
        }
        Ok(())
    }

    /// Uncompresses a block into `scratch`.
    fn inflate(&mut self, tile: Tile, data: &[u8], is_primed: bool) -> Result<(), ScreenError> {
        // A primed block is the rest of a zlib stream whose start held the keyframe's block. So
        // that block is read first, as a stored one.
        let mut stream = Vec::new();
        let mut primer_len = 0;
        if is_primed {
            let primer = self.primers.get(tile.index).ok_or(ScreenError::Damaged)?;
            primer_len = primer.len();
            let len = primer_len as u16;
            stream = [
                &[0],
                &len.to_le_bytes()[..],
                &(!len).to_le_bytes(),
                primer,
                data,
            ]
            .concat();
        }
        self.inflater.reset(!is_primed);
        self.scratch
            .resize(primer_len + tile.width * tile.height * PIXEL_LEN, 0);
        let input = if is_primed { &stream } else { data };
        let result = self
            .inflater
            .decompress(input, &mut self.scratch, FlushDecompress::Sync);
        self.scratch.truncate(self.inflater.total_out() as usize);
        self.scratch.drain(..primer_len.min(self.scratch.len()));
        result.map(drop).map_err(|_| ScreenError::Damaged)
    }
}

/// Reads an index into the palette, or a colour of 15 bits.
fn hybrid_color(colors: &mut Reader) -> Result<[u8; PIXEL_LEN], Truncated> {
    let first = colors.u8()?;
    Ok(match PALETTE.get(usize::from(first)) {
        Some(color) => [0, 4, 8].map(|shift| (color >> shift & 0xf) as u8 * 0x11),
        None => {
            let color = u16::from_be_bytes([first, colors.u8()?]);
            [0, 5, 10]
                .map(|shift| (color >> shift & 0x1f) as u8)
                .map(|value| value << 3 | value >> 2)
        }
    })
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::write::ZlibEncoder;
    use proptest::prelude::*;

    use super::*;

    /// A version 2 frame of one block, 2 pixels wide and 2 high.
    fn frame(block: &[u8]) -> Vec<u8> {
        [&[0, 2, 0, 2, 0, 0, block.len() as u8], block].concat()
    }

    /// Compresses `data`, after a `primer` that is left out of the result.
    fn deflate(primer: &[u8], data: &[u8]) -> Vec<u8> {
        let mut encoder = ZlibEncoder::new(Vec::new(), flate2::Compression::best());
        if !primer.is_empty() {
            encoder.write_all(primer).unwrap();
            encoder.flush().unwrap();
            encoder.get_mut().clear();
        }
        encoder.write_all(data).unwrap();
        encoder.finish().unwrap()
    }

    #[test]
    fn a_block_can_change_one_row_of_the_keyframe_and_be_primed_by_it() {
        let key: Vec<u8> = (1..=12).collect();
        let mut decoder = ScreenDecoder::new(true);
        decoder
            .decode(&frame(&[&[0], &deflate(&[], &key)[..]].concat()), true)
            .unwrap();
        let hybrid = frame(&[&[0x10], &deflate(&[], &[10, 20, 0xfc, 0, 0x80, 0x1f])[..]].concat());
        assert_eq!(
            decoder.decode(&hybrid, false).unwrap().pixels,
            [0, 0, 255, 255, 0, 0, 0, 0, 0, 0, 255, 255, 0, 0, 0, 0]
        );
        let diff = frame(&[&[5, 1, 1], &deflate(&key, &key[2..8])[..]].concat());
        assert_eq!(
            decoder.decode(&diff, false).unwrap().pixels,
            [3, 4, 5, 6, 7, 8, 0, 0, 1, 2, 3, 4, 5, 6, 0, 0]
        );
    }

    proptest! {
        #![proptest_config(crate::format::seeded(2000))]

        #[test]
        fn damage_gives_an_error_or_a_whole_picture(changes in prop::collection::vec((0..40_usize, any::<u8>(), any::<bool>()), 1..6)) {
            let mut decoder = ScreenDecoder::new(true);
            let mut data = frame(&[&[0], &deflate(&[], &[7; 12])[..]].concat());
            decoder.decode(&data, true).unwrap();
            for (at, byte, is_keyframe) in changes {
                let at = at % data.len();
                data[at] = byte;
                if let Ok(image) = decoder.decode(&data, is_keyframe) {
                    prop_assert_eq!(image.pixels.len(), image.stride() * image.height);
                }
            }
        }
    }
}
