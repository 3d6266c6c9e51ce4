// SPDX-License-Identifier: MPL-2.0

//! Describes the structure of any file of the family: FLV, F4V, F4F, F4X, bootstrap or F4M.

mod boxes;
mod flv;
mod manifest;
mod tracks;

use std::time::Duration;

use super::boxes::BoxHeader;
use super::f4m;
use super::flv::FileHeader;
pub use super::outline::Outline;

/// What to describe beyond the structure.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// List every sample of an F4V file, with the content of text, data and hint samples.
    pub samples: bool,
    /// List only the samples that are presented at this time.
    pub at: Option<Duration>,
    /// The key of an encrypted F4V file, as 32 hexadecimal digits.
    pub key: Option<String>,
}

/// Describes a file, whose kind is told from its content. What cannot be read appears as a field
/// named `error`, in the place where it was found. `None` if it is of no known kind.
pub fn describe(data: &[u8], options: &Options) -> Option<Outline> {
    let first_box = BoxHeader::parse(data).ok().map(|header| header.kind.0);
    match first_box.as_ref() {
        _ if data.starts_with(FileHeader::SIGNATURE) => Some(flv::file(data)),
        Some(
            b"ftyp" | b"moov" | b"moof" | b"mdat" | b"afra" | b"abst" | b"pdin" | b"free" | b"skip"
            | b"wide",
        ) => Some(boxes::file(data, options)),
        _ => f4m::looks_like_manifest(data).then(|| manifest::file(data)),
    }
}

fn text(value: impl ToString) -> Option<Outline> {
    Some(Outline::Text(value.to_string()))
}

fn integer(value: impl TryInto<i128>) -> Option<Outline> {
    value.try_into().ok().map(Outline::Integer)
}

/// Nothing for `false`.
fn flag(value: bool) -> Option<Outline> {
    value.then_some(Outline::Flag(true))
}

/// Nothing for an empty list.
fn list(items: impl IntoIterator<Item = Outline>) -> Option<Outline> {
    Some(Vec::from_iter(items))
        .filter(|items| !items.is_empty())
        .map(Outline::List)
}

fn error(error: impl ToString) -> Outline {
    Outline::record([("error", text(error))])
}

/// The fields of both records.
fn joined(first: Outline, second: Outline) -> Outline {
    match (first, second) {
        (Outline::Record(mut first), Outline::Record(second)) => {
            first.extend(second);
            Outline::Record(first)
        }
        (first, _) => first,
    }
}
