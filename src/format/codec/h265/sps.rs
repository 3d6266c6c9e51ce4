// SPDX-License-Identifier: MPL-2.0

//! H.265's sequence parameter set, as far as its timing (ITU-T H.265, sections 7.3.2.2 and E.2.1).
//!
//! `scuffle-h265` reads the whole set, but panics on a damaged scaling list.

use crate::format::bytes::{BitReader, Truncated};
use crate::format::codec::nal;
use crate::format::media::{Picture, Ratio};

const MAX_REFERENCE_SETS: u32 = 64;
const EXTENDED_ASPECT: u32 = 255;
/// The pixel aspect ratios of table E.1, from code 1 on.
const ASPECT_WIDTHS: [u32; 16] = [1, 12, 10, 16, 40, 24, 20, 32, 80, 18, 15, 64, 160, 4, 3, 2];
const ASPECT_HEIGHTS: [u32; 16] = [1, 11, 11, 11, 33, 11, 11, 11, 33, 11, 11, 33, 99, 3, 2, 1];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Sps {
    /// The general profile, tier and level, laid out as in a configuration record.
    pub profile: [u8; 12],
    pub chroma_format: u8,
    /// The bit depths of luma and chroma, minus 8.
    pub extra_depth: [u8; 2],
    pub picture: Option<Picture>,
}

impl Sps {
    pub fn parse(unit: &[u8]) -> Option<Self> {
        let content = nal::unescape(unit.get(1..)?)?;
        let (&[first, ref profile @ ..], rest) = content.split_first_chunk::<13>()?;
        Self::read(
            &mut BitReader::new(rest),
            *profile,
            usize::from(first >> 1 & 7),
        )
        .ok()
    }

    fn read(
        bits: &mut BitReader,
        profile: [u8; 12],
        extra_layers: usize,
    ) -> Result<Self, Truncated> {
        if extra_layers > 0 {
            let present = bits.bits(16)? >> (16 - 2 * extra_layers);
            bits.skip(
                (88 * (present & 0xaaaa).count_ones() + 8 * (present & 0x5555).count_ones())
                    as usize,
            )?;
        }
        let _id = bits.golomb()?;
        let chroma_format = bits.golomb()? as u8 & 3;
        bits.skip(usize::from(chroma_format == 3))?;
        let mut size = [i64::from(bits.golomb()?), i64::from(bits.golomb()?)];
        if bits.flag()? {
            let subsampled = [matches!(chroma_format, 1 | 2), chroma_format == 1];
            for (size, subsampled) in size.iter_mut().zip(subsampled) {
                *size -=
                    (i64::from(bits.golomb()?) + i64::from(bits.golomb()?)) << u8::from(subsampled);
            }
        }
        let extra_depth = [bits.golomb()? as u8 & 7, bits.golomb()? as u8 & 7];
        let mut picture = Picture::new(size[0], size[1]);
        if let Some(picture) = &mut picture {
            // The size is valid even if the rest is cut short.
            let _ = skip_coding_tools(bits, extra_layers).and_then(|()| read_vui(bits, picture));
        }
        Ok(Self {
            profile,
            chroma_format,
            extra_depth,
            picture,
        })
    }
}

/// Skips Exp-Golomb codes, signed or unsigned.
fn skip_codes(bits: &mut BitReader, count: usize) -> Result<(), Truncated> {
    (0..count).try_for_each(|_| bits.golomb().map(drop))
}

fn skip_coding_tools(bits: &mut BitReader, extra_layers: usize) -> Result<(), Truncated> {
    let order_count_bits = 4 + bits.golomb()?.min(12) as usize;
    let ordered_layers = if bits.flag()? { 1 + extra_layers } else { 1 };
    skip_codes(bits, 3 * ordered_layers + 6)?;
    if bits.flag()? && bits.flag()? {
        skip_scaling_lists(bits)?;
    }
    let has_pcm = bits.bits(3)? & 1 == 1;
    if has_pcm {
        bits.skip(8)?;
        skip_codes(bits, 2)?;
        bits.skip(1)?;
    }
    skip_reference_sets(bits)?;
    if bits.flag()? {
        let long_term = bits.golomb()? as usize;
        bits.skip(long_term.saturating_mul(order_count_bits + 1))?;
    }
    bits.skip(2)
}

fn skip_scaling_lists(bits: &mut BitReader) -> Result<(), Truncated> {
    // How many matrices there are of each size, and the codes in one.
    for (matrices, codes) in [(6, 16), (6, 64), (6, 65), (2, 65)] {
        for _ in 0..matrices {
            let count = if bits.flag()? { codes } else { 1 };
            skip_codes(bits, count)?;
        }
    }
    Ok(())
}

fn skip_reference_sets(bits: &mut BitReader) -> Result<(), Truncated> {
    let mut pictures = 0;
    for set in 0..bits.golomb()?.min(MAX_REFERENCE_SETS) {
        if set > 0 && bits.flag()? {
            bits.skip(1)?;
            skip_codes(bits, 1)?;
            for _ in 0..=std::mem::take(&mut pictures) {
                pictures += u32::from(bits.flag()? || bits.flag()?);
            }
        } else {
            pictures = bits.golomb()?.saturating_add(bits.golomb()?);
            (0..pictures).try_for_each(|_| bits.golomb().and_then(|_| bits.skip(1)))?;
        }
    }
    Ok(())
}

fn read_vui(bits: &mut BitReader, picture: &mut Picture) -> Result<(), Truncated> {
    if !bits.flag()? {
        return Ok(());
    }
    if bits.flag()? {
        let (across, down) = match bits.bits(8)? {
            EXTENDED_ASPECT => (bits.bits(16)?, bits.bits(16)?),
            code @ 1..=16 => (
                ASPECT_WIDTHS[code as usize - 1],
                ASPECT_HEIGHTS[code as usize - 1],
            ),
            _ => (0, 0),
        };
        picture.pixel_aspect = Ratio::new(across.into(), down.into());
    }
    let has_overscan = bits.flag()?;
    bits.skip(has_overscan.into())?;
    if bits.flag()? {
        picture.full_range = bits.bits(4)? & 1 == 1;
        let has_colours = bits.flag()?;
        bits.skip(24 * usize::from(has_colours))?;
    }
    let has_chroma_location = bits.flag()?;
    skip_codes(bits, 2 * usize::from(has_chroma_location))?;
    let has_display_window = bits.bits(4)? & 1 == 1;
    skip_codes(bits, 4 * usize::from(has_display_window))?;
    if bits.flag()? {
        let tick = bits.bits(32)?;
        let scale = bits.bits(32)?;
        picture.frame_rate = Ratio::frame_rate(scale.into(), tick.into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::codec::{golomb, pack};

    #[test]
    fn the_timing_is_found_behind_scaling_lists_and_predicted_reference_sets() {
        let size = [
            golomb(0),
            golomb(1),
            golomb(1920),
            golomb(1088),
            (1, 1),
            golomb(0),
            golomb(0),
            golomb(0),
            golomb(4),
        ];
        // Each list is predicted from one that does not exist.
        let lists = [[(2, 3)].as_slice(), &[(1, 0), golomb(9)].repeat(20)].concat();
        let sets = [
            golomb(2),
            golomb(1),
            golomb(0),
            golomb(0),
            (1, 1),
            (2, 2),
            golomb(0),
            (3, 0b101),
        ];
        let usability = [(4, 1), (1, 1), (8, 14), (8, 1), (32, 1001), (32, 60_000)];
        let fields = [
            &size[..],
            &[golomb(2), golomb(2), golomb(4), (1, 0)],
            &[golomb(0); 9],
            &lists,
            &[(3, 0)],
            &sets,
            &usability,
        ];
        let sps = Sps::read(&mut BitReader::new(&pack(&fields.concat())), [0; 12], 0).unwrap();
        let picture = sps.picture.unwrap();
        assert_eq!(
            (picture.width, picture.height, sps.extra_depth),
            (1920, 1080, [2, 2])
        );
        assert_eq!(
            (picture.pixel_aspect, picture.frame_rate),
            (Ratio::new(4, 3), Ratio::new(60_000, 1001))
        );
    }

    #[test]
    fn a_unit_that_is_only_part_of_a_header_has_no_content() {
        assert_eq!(Sps::parse(&[0x42]), None);
    }
}
