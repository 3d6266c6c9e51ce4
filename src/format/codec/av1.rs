// SPDX-License-Identifier: MPL-2.0

//! AV1's units and sequence header (its specification, sections 5.3 and 5.5), and its
//! configuration record.

use super::vpx::Sampling;
use super::{FrameHeader, Picture, Ratio};
use crate::format::bytes::{BitReader, Reader, Truncated};

const SEQUENCE_HEADER: u8 = 1;
const FRAME_HEADER: u8 = 3;
const FRAME: u8 = 6;
const RECORD_MARKER: u8 = 0x81;
const RECORD_LEN: usize = 4;

pub(crate) fn sampling(config: &[u8]) -> Option<Sampling> {
    let &[RECORD_MARKER, first, flags, _] = config.first_chunk()? else {
        return None;
    };
    let bit_depth = [8, 8, 10, 12][usize::from(flags >> 5 & 3)];
    let chroma = match flags >> 2 & 7 {
        0 => "4:4:4",
        2 => "4:2:2",
        4.. => "4:0:0",
        _ => "4:2:0",
    };
    Some(Sampling {
        profile: first >> 5,
        bit_depth,
        chroma,
    })
}

/// Makes a configuration record with no sequence header, and the level that sets no limit.
pub(crate) fn record(sampling: Sampling) -> [u8; RECORD_LEN] {
    const ANY_LEVEL: u8 = 31;
    let depth = u8::from(sampling.bit_depth > 8) << 6 | u8::from(sampling.bit_depth == 12) << 5;
    let chroma = match sampling.chroma {
        "4:4:4" => 0,
        "4:2:2" => 2,
        "4:0:0" => 7,
        _ => 3,
    };
    [
        RECORD_MARKER,
        sampling.profile << 5 | ANY_LEVEL,
        depth | chroma << 2,
        0,
    ]
}

/// Reads the picture size from the optional sequence header at the end of a configuration record.
pub(crate) fn config_picture(config: &[u8]) -> Option<Picture> {
    temporal_unit(config.get(RECORD_LEN..)?).picture
}

/// Converts an MPEG-2 TS AV1 video descriptor to a configuration record.
pub(crate) fn config_from_descriptor(descriptor: &[u8]) -> Option<[u8; RECORD_LEN]> {
    let (&[0x80, 4, RECORD_MARKER, first, flags, delay, ..]
    | &[RECORD_MARKER, first, flags, delay, ..]) = descriptor
    else {
        return None;
    };
    Some([RECORD_MARKER, first, flags, delay & 0x1f])
}

pub(crate) fn temporal_unit(data: &[u8]) -> FrameHeader {
    let mut reader = Reader::new(data);
    let mut header = FrameHeader::default();
    let mut still = false;
    while let Ok((kind, body)) = unit(&mut reader) {
        match (kind, body) {
            (SEQUENCE_HEADER, [first, ..]) => {
                still = first & 0x08 != 0;
                let sequence = sequence_header(&mut BitReader::new(body));
                header.picture = sequence.ok().and_then(|(picture, _)| picture);
            }
            // A header with show_existing_frame does not tell whether decoding can start there.
            (FRAME_HEADER | FRAME, [first, ..]) if still || first & 0x80 == 0 => {
                return FrameHeader {
                    keyframe: Some(still || first >> 4 == 1),
                    ..header
                };
            }
            _ => {}
        }
    }
    header
}

fn unit<'a>(reader: &mut Reader<'a>) -> Result<(u8, &'a [u8]), Truncated> {
    let header = reader.u8()?;
    reader.take(usize::from(header >> 2 & 1))?;
    let len = if header & 2 == 0 {
        reader.rest().len()
    } else {
        leb128(reader)?
    };
    Ok((header >> 3 & 0x0f, reader.take(len)?))
}

fn leb128(reader: &mut Reader) -> Result<usize, Truncated> {
    let mut value = 0_u64;
    for shift in (0..56).step_by(7) {
        let byte = reader.u8()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte & 0x80 == 0 {
            break;
        }
    }
    value.try_into().map_err(|_| Truncated)
}

/// Makes a complete configuration record from the sequence header in a temporal unit.
pub(crate) fn record_from_frame(frame: &[u8]) -> Option<Vec<u8>> {
    const HAS_SIZE: u8 = 2;
    let mut reader = Reader::new(frame);
    let mut units = std::iter::from_fn(|| unit(&mut reader).ok());
    let (_, body) = units.find(|&(kind, _)| kind == SEQUENCE_HEADER)?;
    let profile = body.first()? >> 5;
    let bits = &mut BitReader::new(body);
    let (_, [level, tier]) = sequence_header(bits).ok()?;
    skip_coding_tools(bits, body[0] & 0x08 != 0).ok()?;
    let color = color_config(bits, profile).ok()?;
    let mut record = vec![RECORD_MARKER, profile << 5 | level, tier << 7 | color, 0];
    // The header is optional here, and hardly ever needs a second byte for its size.
    if body.len() < 0x80 {
        record.extend([SEQUENCE_HEADER << 3 | HAS_SIZE, body.len() as u8]);
        record.extend(body);
    }
    Some(record)
}

/// Skips the fields between the picture size and color_config.
fn skip_coding_tools(bits: &mut BitReader, reduced: bool) -> Result<(), Truncated> {
    if !reduced && bits.flag()? {
        // The lengths of frame IDs.
        bits.skip(7)?;
    }
    bits.skip(3)?;
    if !reduced {
        bits.skip(4)?;
        let has_order_hint = bits.flag()?;
        bits.skip(2 * usize::from(has_order_hint))?;
        // Screen content tools are chosen per frame or forced on, and then so are integer vectors.
        if (bits.flag()? || bits.flag()?) && !bits.flag()? {
            bits.skip(1)?;
        }
        bits.skip(3 * usize::from(has_order_hint))?;
    }
    bits.skip(3)
}

/// Reads color_config, and packs it as the low seven bits of a record's third byte.
fn color_config(bits: &mut BitReader, profile: u8) -> Result<u8, Truncated> {
    /// BT.709's primaries, sRGB's transfer and the identity matrix.
    const SRGB: u32 = 0x01_0d_00;
    let high_depth = bits.flag()?;
    let twelve_bit = profile == 2 && high_depth && bits.flag()?;
    let monochrome = profile != 1 && bits.flag()?;
    let is_srgb = bits.flag()? && bits.bits(24)? == SRGB;
    let chroma = if monochrome {
        0b11100
    } else if is_srgb {
        0
    } else {
        bits.skip(1)?;
        let across = profile != 1 && (!twelve_bit || bits.flag()?);
        let down = profile == 0 || (twelve_bit && across && bits.flag()?);
        let position = if down { bits.bits(2)? as u8 } else { 0 };
        u8::from(across) << 3 | u8::from(down) << 2 | position
    };
    Ok(u8::from(high_depth) << 6 | u8::from(twelve_bit) << 5 | chroma)
}

/// Reads up to the picture size. Also returns the first operating point's level and tier.
fn sequence_header(bits: &mut BitReader) -> Result<(Option<Picture>, [u8; 2]), Truncated> {
    let reduced = bits.bits(5)? & 1 == 1;
    let (frame_rate, level) = if reduced {
        (None, [bits.bits(5)? as u8, 0])
    } else {
        operating_points(bits)?
    };
    let width_bits = bits.bits(4)? as usize + 1;
    let height_bits = bits.bits(4)? as usize + 1;
    let picture = Picture::new(bits.bits(width_bits)? + 1, bits.bits(height_bits)? + 1);
    let picture = picture.map(|picture| Picture {
        frame_rate,
        ..picture
    });
    Ok((picture, level))
}

/// Returns the frame rate if that is constant, and the first operating point's level and tier.
fn operating_points(bits: &mut BitReader) -> Result<(Option<Ratio>, [u8; 2]), Truncated> {
    let mut first = None;
    let mut frame_rate = None;
    let mut delay_bits = None;
    if bits.flag()? {
        let tick = u64::from(bits.bits(32)?);
        let scale = u64::from(bits.bits(32)?);
        if bits.flag()? {
            frame_rate = Ratio::frame_rate(scale, tick * (u64::from(bits.golomb()?) + 1));
        }
        if bits.flag()? {
            delay_bits = Some(bits.bits(5)? as usize + 1);
            bits.skip(42)?;
        }
    }
    let has_display_delay = bits.flag()?;
    for _ in 0..=bits.bits(5)? {
        bits.skip(12)?;
        let level = bits.bits(5)? as u8;
        let tier = level > 7 && bits.flag()?;
        first.get_or_insert([level, tier.into()]);
        if let Some(delay_bits) = delay_bits
            && bits.flag()?
        {
            bits.skip(2 * delay_bits + 1)?;
        }
        if has_display_delay && bits.flag()? {
            bits.skip(4)?;
        }
    }
    Ok((frame_rate, first.unwrap_or_default()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::codec::pack;

    #[test]
    fn a_temporal_unit_gives_size_rate_and_frame_type() {
        let timing = [
            (5, 0),
            (1, 1),
            (32, 1001),
            (32, 30_000),
            (1, 1),
            (1, 1),
            (1, 0),
        ];
        let sequence = pack(
            &[
                &timing[..],
                &[
                    (6, 0),
                    (12, 0),
                    (5, 8),
                    (1, 0),
                    (4, 10),
                    (4, 10),
                    (11, 1919),
                    (11, 1079),
                ],
            ]
            .concat(),
        );
        let header = temporal_unit(
            &[
                &[0x12, 0, 0x0a, sequence.len() as u8],
                &sequence[..],
                &[0x32, 1, 0x10],
            ]
            .concat(),
        );
        let picture = header.picture.unwrap();
        assert_eq!(
            (picture.width, picture.height, picture.frame_rate),
            (1920, 1080, Ratio::new(30_000, 1001))
        );
        assert_eq!(header.keyframe, Some(true));
        assert_eq!(temporal_unit(&[0x32, 1, 0x30]).keyframe, Some(false));
    }

    #[test]
    fn a_descriptor_becomes_a_record() {
        let record = config_from_descriptor(&[0x80, 4, 0x81, 0x08, 0x4c, 0xc0]).unwrap();
        assert_eq!(
            sampling(&record),
            Some(Sampling {
                profile: 0,
                bit_depth: 10,
                chroma: "4:2:0"
            })
        );
    }
}
