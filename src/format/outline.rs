// SPDX-License-Identifier: MPL-2.0

//! A format-neutral tree that describes what a parser found, for display.

/// One node of a description. The names in a record are for people, and may change.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Outline {
    /// No value.
    Null,
    /// Yes or no.
    Flag(bool),
    /// A whole number.
    Integer(i128),
    /// A number that may have a fraction.
    Number(f64),
    /// Text, or a summary of binary data.
    Text(String),
    /// Values in order.
    List(Vec<Outline>),
    /// Named values in order.
    Record(Vec<(String, Outline)>),
}

impl Outline {
    /// Makes a record of the fields that have a value.
    pub(crate) fn record<'a>(fields: impl IntoIterator<Item = (&'a str, Option<Self>)>) -> Self {
        let fields = fields
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value?)));
        Self::Record(fields.collect())
    }

    /// Shows data in hexadecimal. Long data is cut, and shown with its length.
    pub(crate) fn bytes(data: &[u8]) -> Self {
        const SHOWN: usize = 32;
        let hex: String = data
            .iter()
            .take(SHOWN)
            .map(|byte| format!("{byte:02x}"))
            .collect();
        Self::Text(if data.len() > SHOWN {
            format!("{hex}… ({} bytes)", data.len())
        } else {
            hex
        })
    }
}
