// SPDX-License-Identifier: MPL-2.0

//! Action Message Format: AMF0 (FLV 10.1, section E.4.4) and the AMF3 values that it can embed.
//!
//! ```
//! use gstflashmedia::format::amf::{Message, Value};
//!
//! let data = b"\x02\0\x0aonMetaData\x03\0\x05title\x02\0\x04Clip\0\0\x09";
//! let message = Message::parse(data);
//! assert_eq!(message.name, "onMetaData");
//! assert_eq!(message.object().get("title").and_then(Value::as_str), Some("Clip"));
//! ```

mod amf0;
mod amf3;
mod cue_point;
mod decoder;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
#[cfg(test)]
mod tests;
mod write;

use super::bytes::Truncated;
pub(crate) use cue_point::CuePoint;
use decoder::Decoder;

/// How deeply values may nest.
pub(crate) const MAX_DEPTH: usize = 64;
/// How many values one message may hold. This is enough for an index of half a million keyframes.
pub(crate) const MAX_VALUES: usize = 1 << 20;
/// How many bytes of text one message may expand to through references.
pub(crate) const MAX_TEXT: usize = 32 << 20;

/// Named values, in the order they were written.
pub type Members = Vec<(String, Value)>;

/// An ActionScript value. References are resolved; one to an enclosing object is `Undefined`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// `undefined`, or a value that its writer marked as unsupported.
    Undefined,
    /// `null`.
    Null,
    /// `true` or `false`.
    Boolean(bool),
    /// A double, or an AMF3 integer.
    Number(f64),
    /// Text. What was not UTF-8 is converted from the likeliest legacy encoding.
    String(String),
    /// An XML document.
    Xml(String),
    /// Milliseconds since 1970, UTC.
    Date(f64),
    /// An anonymous object.
    Object(Members),
    /// An object with its class name.
    TypedObject(String, Members),
    /// An associative array.
    EcmaArray(Members),
    /// An array with ordinal indices, or an AMF3 vector.
    Array(Vec<Value>),
    /// An AMF3 byte array.
    Bytes(Vec<u8>),
    /// An AMF3 dictionary.
    Dictionary(Vec<(Value, Value)>),
}

impl Value {
    /// Returns the members of any kind of object. Other values have none.
    pub fn members(&self) -> &[(String, Value)] {
        match self {
            Self::Object(members) | Self::TypedObject(_, members) | Self::EcmaArray(members) => {
                members
            }
            _ => &[],
        }
    }

    /// Finds the last member called `name`, by linear search.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.members()
            .iter()
            .rev()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value)
    }

    /// Lists the items of an array, or the values of an object: some writers use an associative
    /// array with numbered keys as a list.
    pub fn items(&self) -> impl Iterator<Item = &Value> {
        let dense = match self {
            Self::Array(items) => &items[..],
            _ => &[],
        };
        dense
            .iter()
            .chain(self.members().iter().map(|(_, value)| value))
    }

    /// Returns a finite number. A string is parsed, since some servers write numbers as strings.
    pub fn as_number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::String(text) => text.trim().parse().ok(),
            _ => None,
        }
        .filter(|number| number.is_finite())
    }

    /// Returns the value of a boolean.
    pub fn as_bool(&self) -> Option<bool> {
        match self {
            Self::Boolean(flag) => Some(*flag),
            _ => None,
        }
    }

    /// Returns the text of a string or an XML document.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) | Self::Xml(text) => Some(text),
            _ => None,
        }
    }

    pub(crate) fn object<'a>(members: impl IntoIterator<Item = (&'a str, Value)>) -> Self {
        Self::Object(owned(members))
    }

    pub(crate) fn ecma_array<'a>(members: impl IntoIterator<Item = (&'a str, Value)>) -> Self {
        Self::EcmaArray(owned(members))
    }
}

fn owned<'a>(members: impl IntoIterator<Item = (&'a str, Value)>) -> Members {
    members
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value))
        .collect()
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Boolean(flag)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::String(text.to_owned())
    }
}

/// Why reading stopped before the end of the data.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum Error {
    #[error("it ends inside a value")]
    Truncated,
    #[error("it has a value of unknown type {0:#04x}")]
    UnknownType(u8),
    #[error("it refers to a value that it does not hold")]
    BadReference,
    #[error("it has an object that only its own class can read")]
    Externalizable,
    #[error("it nests deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    #[error("it is past the limit of {MAX_VALUES} values or {MAX_TEXT} bytes of text")]
    TooLarge,
}

impl From<Truncated> for Error {
    fn from(_: Truncated) -> Self {
        Self::Truncated
    }
}

/// A method call, as a script tag or a data sample holds it: a name and its arguments.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Message {
    /// The name, such as `onMetaData`. It is empty if the data does not begin with a string.
    pub name: String,
    /// As much of the arguments as could be read.
    pub arguments: Vec<Value>,
    /// Why the rest could not be read, if there is a rest.
    pub error: Option<Error>,
}

impl Message {
    /// Reads AMF0 data, keeping everything ahead of a fault.
    pub fn parse(data: &[u8]) -> Self {
        Self::from_values(Decoder::new(Self::unwrap(data)).all())
    }

    /// Reads a sample of an `amf3` track. Some begin in AMF0 and switch, as FLV's AMF3 tags do.
    pub(crate) fn parse_amf3(data: &[u8]) -> Self {
        match data {
            [amf3::marker::STRING, ..] => Self::from_values(Decoder::new(data).all_amf3()),
            [0, rest @ ..] | rest => Self::parse(rest),
        }
    }

    fn from_values((mut arguments, error): (Vec<Value>, Option<Error>)) -> Self {
        let mut name = String::new();
        if let Some(Value::String(first)) = arguments.first_mut() {
            name = std::mem::take(first);
            arguments.remove(0);
        }
        Self {
            name,
            arguments,
            error,
        }
    }

    /// Strips the RTMP `@setDataFrame` call that verbatim recorders leave around a message.
    pub(crate) fn unwrap(data: &[u8]) -> &[u8] {
        data.strip_prefix(b"\x02\0\x0d@setDataFrame")
            .unwrap_or(data)
    }

    /// Returns the first argument that has members, or else `Undefined`. Every well-known message,
    /// such as `onMetaData` and `onCuePoint`, has its content there.
    pub fn object(&self) -> &Value {
        self.arguments
            .iter()
            .find(|value| !value.members().is_empty())
            .unwrap_or(&Value::Undefined)
    }

    /// Writes a call with one argument as AMF0.
    pub(crate) fn encode(name: &str, argument: &Value) -> Vec<u8> {
        let mut out = Vec::new();
        Value::from(name).write(&mut out);
        argument.write(&mut out);
        out
    }
}
