// SPDX-License-Identifier: MPL-2.0

//! Describes the structure of any file of the family: FLV, F4V, F4F, F4X, bootstrap or F4M.
//!
//! ```
//! use gstflashmedia::format::inspect::{Options, Outline, describe};
//!
//! let outline = describe(b"FLV\x01\x05\0\0\0\x09\0\0\0\0", &Options::default());
//! let Some(Outline::Record(fields)) = outline else { panic!("not recognised") };
//! assert_eq!(fields[0], ("format".into(), Outline::Text("FLV".into())));
//! ```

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

/// Describes a file, recognising its format from its content. Returns `None` for an unknown format.
/// A part that cannot be read appears in its place as a field named `error`.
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

/// Shows a flag only if it is set.
fn flag(value: bool) -> Option<Outline> {
    value.then_some(Outline::Flag(true))
}

/// Shows a number only if it is not zero.
fn nonzero(value: impl TryInto<i128>) -> Option<Outline> {
    integer(value).filter(|value| *value != Outline::Integer(0))
}

/// Shows a list only if it has items.
fn list(items: impl IntoIterator<Item = Outline>) -> Option<Outline> {
    Some(Vec::from_iter(items))
        .filter(|items| !items.is_empty())
        .map(Outline::List)
}

fn error(error: impl ToString) -> Outline {
    Outline::record([("error", text(error))])
}

/// Concatenates the fields of two records.
fn joined(first: Outline, second: Outline) -> Outline {
    match (first, second) {
        (Outline::Record(mut first), Outline::Record(second)) => {
            first.extend(second);
            Outline::Record(first)
        }
        (first, _) => first,
    }
}
