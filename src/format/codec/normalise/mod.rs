// SPDX-License-Identifier: MPL-2.0

//! Puts the frames and configuration records of H.264 and H.265 into the form of ISO/IEC 14496-15:
//! whole, non-empty units behind length prefixes, with no start codes and nothing after them.
//!
//! H.266 frames get the same repairs of their framing.

mod parameter_sets;
mod syntax;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use bytes::BufMut;
use memchr::memmem;

use super::nal::{self, START_CODE};
pub(crate) use parameter_sets::{normalise_record, record_from_units};
pub(crate) use syntax::{NalSyntax, UnitClass};

/// How many frames have their slices searched for start codes. The search reads every byte, so it
/// goes on after these only in a stream that has had start codes.
const SEARCHED_FRAMES: u8 = 32;
/// More bytes than this after the last unit may be the remains of a slice.
const MAX_STRAY_LEN: usize = 64;
/// A length prefix above this is not that of a unit that was cut short.
const MAX_UNIT_LEN: usize = 16 << 20;

/// A fault that the normaliser has removed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NalFault {
    /// Start codes stood in place of lengths, or inside a unit.
    StartCodes,
    EmptyUnits,
    /// A few bytes, or only zeros, followed the last unit.
    StrayBytes,
    /// Enough unreadable bytes followed the last whole unit that a slice may be lost.
    UnreadableEnd,
    /// A parameter set was padded, or lacked its emulation prevention bytes.
    ParameterSet,
}

/// A frame in its normal form.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Normalised<'a> {
    /// It is borrowed if it is the start of the input, and empty if the input had no unit.
    pub data: Cow<'a, [u8]>,
    pub faults: Vec<NalFault>,
}

/// Normalises the frames of one track, using what earlier frames have shown of their writer.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Normaliser {
    searched_frames: u8,
    has_had_start_codes: bool,
    has_had_lengths: bool,
}

impl Normaliser {
    /// Notes that a new encoder may have taken over.
    pub fn handle_new_config(&mut self) {
        self.searched_frames = 0;
    }

    /// Returns the unit of a frame that is one slice and needs no repair, as most frames are. This
    /// is a faster path to the same result as [`handle_frame`](Self::handle_frame).
    #[inline]
    pub fn single_slice<'a>(
        &self,
        syntax: NalSyntax,
        length_size: usize,
        frame: &'a [u8],
    ) -> Option<&'a [u8]> {
        let (prefix, unit @ [..0x80, ..]) = frame.split_first_chunk()? else {
            return None;
        };
        let is_whole = length_size == 4 && u32::from_be_bytes(*prefix) as usize == unit.len();
        (is_whole && !self.searches_slices() && syntax.class(unit) == UnitClass::Slice)
            .then_some(unit)
    }

    fn searches_slices(&self) -> bool {
        self.has_had_start_codes || self.searched_frames < SEARCHED_FRAMES
    }

    /// Returns the frame in its normal form, or `None` if it is damaged beyond repair.
    pub fn handle_frame<'a>(
        &mut self,
        syntax: NalSyntax,
        length_size: usize,
        frame: &'a [u8],
    ) -> Option<Normalised<'a>> {
        let searches_slices = self.searches_slices();
        if !searches_slices && is_plain(syntax, length_size, frame) {
            return Some(Normalised {
                data: frame.into(),
                faults: Vec::new(),
            });
        }
        self.repair(syntax, length_size, frame, searches_slices)
    }

    #[cold]
    fn repair<'a>(
        &mut self,
        syntax: NalSyntax,
        length_size: usize,
        frame: &'a [u8],
        searches_slices: bool,
    ) -> Option<Normalised<'a>> {
        self.searched_frames = self.searched_frames.saturating_add(1);
        let (units, rest) = whole_units(frame, length_size);
        let mut writer = UnitWriter::new(length_size, frame);
        if self.is_annex_b(syntax, length_size, frame, rest) {
            writer.note(NalFault::StartCodes);
            for unit in split_unit(syntax, frame) {
                writer.write(syntax, unit)?;
            }
        } else {
            let mut has_slice = false;
            for unit in units {
                if unit.iter().all(|&byte| byte == 0) {
                    writer.note(NalFault::EmptyUnits);
                } else if (searches_slices || syntax.class(unit) != UnitClass::Slice)
                    && split_unit(syntax, unit).next() != Some(nal::trim_zeros(unit))
                {
                    writer.note(NalFault::StartCodes);
                    for part in split_unit(syntax, unit) {
                        has_slice |= syntax.class(part) == UnitClass::Slice;
                        writer.write(syntax, part)?;
                    }
                } else {
                    has_slice |= syntax.class(unit) == UnitClass::Slice;
                    writer.write(syntax, unit)?;
                }
            }
            if rest.len() == frame.len() && rest.iter().any(|&byte| byte != 0) {
                return None;
            } else if !rest.is_empty() {
                writer.note(classify_rest(syntax, length_size, rest, has_slice)?);
            }
            self.has_had_lengths |= has_slice;
        }
        self.has_had_start_codes |= writer.faults.contains(&NalFault::StartCodes);
        Some(Normalised {
            data: writer.data,
            faults: writer.faults,
        })
    }

    /// Tells whether a frame has start codes in place of lengths. `rest` is what its lengths, if it
    /// has them, leave over.
    fn is_annex_b(&self, syntax: NalSyntax, length_size: usize, frame: &[u8], rest: &[u8]) -> bool {
        let first_unit = frame.get(length_size..).unwrap_or_default();
        let fits_lengths =
            syntax.has_usual_header(first_unit) || nal::starts_with_start_code(first_unit);
        match frame {
            // As a length this is a unit of one byte, which only an end of sequence can be.
            [0, 0, 0, 1, unit @ ..] if length_size == 4 => {
                unit.len() > 1 && unit[0] < 0x80 && !rest.is_empty()
            }
            [0, 0, 0, 1, ..] => !rest.is_empty(),
            // This is also how the length of any unit of 256 to 511 bytes begins.
            [0, 0, 1, unit @ ..] if unit.len() > 1 && syntax.has_usual_header(unit) => {
                // A real unit of that length would contain no start code.
                let has_more_codes =
                    || memmem::find(&unit[..unit.len().min(256)], START_CODE).is_some();
                !fits_lengths || !rest.is_empty() && !self.has_had_lengths && has_more_codes()
            }
            _ => false,
        }
    }
}

/// Tells whether a frame needs no closer look. It reads no slice data.
#[inline]
fn is_plain(syntax: NalSyntax, length_size: usize, frame: &[u8]) -> bool {
    let mut len = 0;
    for unit in nal::units(frame, length_size) {
        let Ok(unit @ [..0x80, ..]) = unit else {
            return false;
        };
        match syntax.class(unit) {
            UnitClass::ParameterSet => return false,
            UnitClass::Prefix if memmem::find(unit, START_CODE).is_some() => return false,
            UnitClass::Other if unit[0] == 0 => return false,
            _ => len += length_size + unit.len(),
        }
    }
    len == frame.len()
}

/// Splits a frame into the units that its length prefixes give, and the bytes after them.
fn whole_units(frame: &[u8], length_size: usize) -> (impl Iterator<Item = &[u8]>, &[u8]) {
    let units = move || nal::units(frame, length_size).map_while(Result::ok);
    let len: usize = units().map(|unit| length_size + unit.len()).sum();
    (units(), &frame[len..])
}

/// Classifies the bytes after a frame's last whole unit. Returns `None` if they are a slice that
/// was cut short, or if the frame has no picture without them.
fn classify_rest(
    syntax: NalSyntax,
    length_size: usize,
    rest: &[u8],
    has_slice: bool,
) -> Option<NalFault> {
    if rest.iter().all(|&byte| byte == 0) {
        return Some(NalFault::StrayBytes);
    }
    let (prefix, unit) = rest.split_at(length_size.min(rest.len()));
    let len = prefix
        .iter()
        .fold(0, |len, &byte| len << 8 | usize::from(byte));
    let is_cut_slice = len <= MAX_UNIT_LEN
        && syntax.has_usual_header(unit)
        && syntax.class(unit) == UnitClass::Slice;
    if is_cut_slice || !has_slice && !unit.is_empty() {
        None
    } else if rest.len() <= MAX_STRAY_LEN {
        Some(NalFault::StrayBytes)
    } else {
        Some(NalFault::UnreadableEnd)
    }
}

/// Splits `data` at start codes, and strips the zeros after each part.
///
/// A parameter set or SEI without emulation prevention can contain the bytes of a start code. So
/// inside those, a start code counts only if a usual NAL header or nothing follows it.
fn split_unit(syntax: NalSyntax, data: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let ends = memmem::find_iter(data, START_CODE).chain([data.len()]);
    ends.filter_map(move |end| {
        let part = nal::trim_zeros(&data[start..end]);
        let next = data.get(end + START_CODE.len()..).unwrap_or_default();
        let may_be_unescaped = matches!(
            syntax.class(part),
            UnitClass::ParameterSet | UnitClass::Prefix
        );
        let is_boundary = syntax.has_usual_header(next)
            || nal::starts_with_start_code(next)
            || next.iter().all(|&byte| byte == 0);
        if may_be_unescaped && !is_boundary {
            return None;
        }
        start = end + START_CODE.len();
        (!part.is_empty()).then_some(part)
    })
}

/// Writes units behind length prefixes. It copies nothing while they match the input.
struct UnitWriter<'a> {
    length_size: usize,
    input: &'a [u8],
    data: Cow<'a, [u8]>,
    faults: Vec<NalFault>,
}

impl<'a> UnitWriter<'a> {
    fn new(length_size: usize, input: &'a [u8]) -> Self {
        Self {
            length_size,
            input,
            data: Cow::Borrowed(&[]),
            faults: Vec::new(),
        }
    }

    fn note(&mut self, fault: NalFault) {
        if !self.faults.contains(&fault) {
            self.faults.push(fault);
        }
    }

    /// Appends a unit, repaired if it is a parameter set. Fails if its length does not fit.
    fn write(&mut self, syntax: NalSyntax, unit: &[u8]) -> Option<()> {
        let repaired = parameter_sets::repair(syntax, unit);
        if repaired.is_some() {
            self.note(NalFault::ParameterSet);
        }
        let unit = repaired.as_deref().unwrap_or(unit);
        let len = unit.len() as u64;
        if len >> (8 * self.length_size) != 0 {
            return None;
        }
        let end = self.data.len() + self.length_size + unit.len();
        let in_place = self.input.get(end - unit.len()..end);
        let is_in_place =
            self.faults.is_empty() && in_place.is_some_and(|same| std::ptr::eq(same, unit));
        if is_in_place {
            self.data = self.input[..end].into();
        } else {
            let data = self.data.to_mut();
            data.put_uint(len, self.length_size);
            data.put_slice(unit);
        }
        Some(())
    }
}
