// SPDX-License-Identifier: MPL-2.0

//! The framing of NAL units, which H.264, H.265 and H.266 share: length prefixes
//! (ISO/IEC 14496-15) and start codes (Annex B of each).

use std::borrow::Cow;

use crate::format::bytes::{Reader, Truncated};
use bytes::BufMut;

pub(super) const START_CODE: &[u8] = &[0, 0, 1];

/// Splits a frame with length prefixes of `length_size` bytes into units. An error is the last
/// item. Trailing bytes too few to be a prefix are ignored.
#[inline]
pub(crate) fn units(
    frame: &[u8],
    length_size: usize,
) -> impl Iterator<Item = Result<&[u8], Truncated>> {
    let mut reader = Reader::new(frame);
    std::iter::from_fn(move || {
        let len = match reader.take(length_size).ok()? {
            &[a, b, c, d] => u32::from_be_bytes([a, b, c, d]) as usize,
            prefix => prefix
                .iter()
                .fold(0, |len, &byte| len << 8 | usize::from(byte)),
        };
        let unit = reader.take(len);
        if unit.is_err() {
            reader = Reader::new(&[]);
        }
        Some(unit)
    })
}

pub(crate) fn starts_with_start_code(data: &[u8]) -> bool {
    matches!(data, [0, 0, 1, ..] | [0, 0, 0, 1, ..])
}

/// Splits `data` into units at its start codes, without trailing zeros or empty units.
pub(crate) fn annex_b(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut starts = memchr::memmem::find_iter(data, START_CODE).peekable();
    std::iter::from_fn(move || {
        let unit =
            &data[starts.next()? + START_CODE.len()..starts.peek().copied().unwrap_or(data.len())];
        Some(trim_zeros(unit))
    })
    .filter(|unit| !unit.is_empty())
}

/// Strips the zeros at the end of a unit, which are never part of it.
pub(super) fn trim_zeros(unit: &[u8]) -> &[u8] {
    let last = unit.iter().rposition(|&byte| byte != 0);
    &unit[..last.map_or(0, |last| last + 1)]
}

/// Reads `count` units with 16-bit lengths, as configuration records hold them.
pub(super) fn read_sets<'a>(
    reader: &mut Reader<'a>,
    count: u16,
) -> Result<Vec<&'a [u8]>, Truncated> {
    (0..count)
        .map(|_| reader.u16().and_then(|len| reader.take(len.into())))
        .collect()
}

pub(super) fn write_sets(out: &mut Vec<u8>, sets: &[&[u8]]) -> Option<()> {
    for set in sets {
        out.put_u16(set.len().try_into().ok()?);
        out.put_slice(set);
    }
    Some(())
}

/// Removes emulation prevention bytes. `unit` starts at the last byte of the NAL header, which is
/// left out of the result.
pub(super) fn unescape(unit: &[u8]) -> Option<Cow<'_, [u8]>> {
    // `decode_nal` refuses padding, and panics on an empty slice.
    let unit = trim_zeros(unit);
    unit.first()?;
    h264_reader::rbsp::decode_nal(unit).ok()
}

/// Tells whether an SEI unit has a recovery point. `unit` starts at the last byte of its header.
pub(super) fn has_recovery_point(unit: &[u8]) -> bool {
    const RECOVERY_POINT: usize = 6;
    fn number(reader: &mut Reader) -> Result<usize, Truncated> {
        let run = reader
            .rest()
            .iter()
            .take_while(|&&byte| byte == 0xff)
            .count();
        reader.take(run)?;
        Ok(run.saturating_mul(0xff).saturating_add(reader.u8()?.into()))
    }
    let Some(messages) = unescape(unit) else {
        return false;
    };
    let reader = &mut Reader::new(&messages);
    while let (Ok(kind), Ok(len)) = (number(reader), number(reader)) {
        if kind == RECOVERY_POINT {
            return true;
        }
        if reader.take(len).is_err() {
            break;
        }
    }
    false
}

/// What one unit says about starting to decode at its frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum UnitRole {
    /// A slice of an IDR or other random access picture.
    RandomAccess,
    /// A slice that refers to other pictures.
    Inter,
    /// An intra slice of a picture that is not marked for random access.
    Intra,
    RecoveryPoint,
    SequenceParameters,
    Other,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recovery_point_is_found_behind_other_messages() {
        assert!(has_recovery_point(b"\x06\x05\x02\x06\x06\x06\x01\xc4\x80"));
        assert!(!has_recovery_point(b"\x06\x05\x02\x06\x06\x80"));
    }
}
