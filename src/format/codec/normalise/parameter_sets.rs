// SPDX-License-Identifier: MPL-2.0

//! Repairs parameter sets, and the configuration records that hold them.

use std::borrow::Cow;

use memchr::memmem;

use super::{NalFault, NalSyntax, UnitClass, split_unit};
use crate::format::codec::nal::{self, START_CODE};
use crate::format::codec::{h264, h265};

/// How many units of a frame or a record are searched for parameter sets.
const MAX_UNITS: usize = 512;
const DEFAULT_LENGTH_SIZE: usize = 4;

/// Returns a record in its normal form, with the fault that it had. Returns `None` if it is not a
/// record and holds no parameter sets either.
pub(crate) fn normalise_record(
    syntax: NalSyntax,
    record: &[u8],
) -> Option<(Cow<'_, [u8]>, Option<NalFault>)> {
    // The fixed part of a record ends with the size of its length prefixes.
    let (sets, fixed_len) = match syntax {
        NalSyntax::H264 => (
            h264::AvcConfig::parse(record).map(|config| [config.sps, config.pps].concat()),
            5,
        ),
        NalSyntax::H265 => (
            h265::HevcConfig::parse(record).map(|config| config.units),
            22,
        ),
        NalSyntax::H266 => return Some((record.into(), None)),
    };
    let rebuild = |units: &[&[u8]], length_size, fault| {
        let parts = units.iter().flat_map(|unit| split_unit(syntax, unit));
        Some((build(syntax, parts, length_size)?.into(), Some(fault)))
    };
    // Some cameras send parameter sets with start codes in place of a record.
    if nal::starts_with_start_code(record) {
        return rebuild(&[record], DEFAULT_LENGTH_SIZE, NalFault::StartCodes);
    }
    let (fixed, rest) = record.split_at_checked(fixed_len)?;
    let length_size = usize::from(fixed[fixed_len - 1] & 3) + 1;
    let units = sets.as_deref().unwrap_or_default();
    let is_split = |unit: &&[u8]| split_unit(syntax, unit).next() != Some(nal::trim_zeros(unit));
    let is_faulty = |unit: &&[u8]| unit.last() == Some(&0) || repair(syntax, unit).is_some();
    let rebuilt = if units
        .iter()
        .all(|unit| syntax.class(unit) != UnitClass::ParameterSet)
        && !units.iter().any(|unit| nal::starts_with_start_code(unit))
    {
        let mut codes = memmem::find_iter(rest, START_CODE).map(|at| &rest[at..]);
        let first = codes.find(|code| syntax.has_usual_header(&code[START_CODE.len()..]));
        first.and_then(|units| rebuild(&[units], length_size, NalFault::StartCodes))
    } else if units.iter().any(is_split) {
        rebuild(units, length_size, NalFault::StartCodes)
    } else if units.iter().any(is_faulty) {
        rebuild(units, length_size, NalFault::ParameterSet)
    } else {
        None
    };
    rebuilt.or_else(|| sets.map(|_| (record.into(), None)))
}

/// Builds a record from the parameter sets among a frame's units, if every kind is there.
pub(crate) fn record_from_units<'a>(
    syntax: NalSyntax,
    units: impl Iterator<Item = &'a [u8]>,
    length_size: usize,
) -> Option<Vec<u8>> {
    let sets = units.filter(|unit| syntax.class(unit) == UnitClass::ParameterSet);
    build(syntax, sets, length_size)
}

fn build<'a>(
    syntax: NalSyntax,
    units: impl Iterator<Item = &'a [u8]>,
    length_size: usize,
) -> Option<Vec<u8>> {
    let mut distinct = Vec::<Cow<[u8]>>::new();
    for unit in units.take(MAX_UNITS) {
        let unit = repair(syntax, unit).map_or(nal::trim_zeros(unit).into(), Cow::Owned);
        if !distinct.contains(&unit) {
            distinct.push(unit);
        }
    }
    let units: Vec<_> = distinct.iter().map(|unit| &**unit).collect();
    match syntax {
        NalSyntax::H264 => h264::config_from_units(&units, length_size),
        NalSyntax::H265 => h265::config_from_units(&units, length_size),
        NalSyntax::H266 => None,
    }
}

/// Repairs a parameter set that has junk after its end, or lacks emulation prevention. Returns
/// `None` for any other unit, including a set that only ends in zeros.
pub(super) fn repair(syntax: NalSyntax, unit: &[u8]) -> Option<Vec<u8>> {
    if syntax.class(unit) != UnitClass::ParameterSet {
        return None;
    }
    let unit = nal::trim_zeros(unit);
    let is_whole_sps =
        |content: &[u8]| syntax == NalSyntax::H264 && h264::is_whole_sps(unit[0], content);
    let Some(forbidden) = unit
        .windows(3)
        .position(|bytes| matches!(bytes, [0, 0, 0..=2]))
    else {
        // No escaped set has these bytes either, but decoders accept a needless escape.
        let has_odd_escape = unit
            .windows(4)
            .any(|bytes| matches!(bytes, [0, 0, 3, 4..=255]));
        return (has_odd_escape && is_whole_sps(&unit[1..])).then(|| escape(unit));
    };
    let head = &unit[..forbidden];
    let is_escaped = head
        .windows(4)
        .any(|bytes| matches!(bytes, [0, 0, 3, 0..=3]));
    let is_whole = nal::unescape(head).is_some_and(|content| is_whole_sps(&content));
    if is_whole || is_escaped && !is_whole_sps(&unit[1..]) {
        Some(head.to_vec())
    } else {
        Some(escape(unit))
    }
}

/// Inserts emulation prevention bytes.
fn escape(unit: &[u8]) -> Vec<u8> {
    let mut escaped = Vec::with_capacity(unit.len() + 8);
    for &byte in unit {
        if byte <= 3 && escaped.ends_with(&[0, 0]) {
            escaped.push(3);
        }
        escaped.push(byte);
    }
    escaped
}
