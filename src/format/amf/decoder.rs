// SPDX-License-Identifier: MPL-2.0

//! The parts of decoding that AMF0 and AMF3 share: limits, references and text.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};

use super::{Error, MAX_DEPTH, MAX_TEXT, MAX_VALUES, Value, amf3};
use crate::format::bytes::Reader;

/// Reads one value. If a member fails, its container keeps the members before it.
pub(super) type ReadValue<'a> = fn(&mut Decoder<'a>) -> Result<Value, Error>;

/// The objects that later values may refer to. Each entry is the object's position, from which it
/// is read again on demand, so an object that nothing refers to is never copied. An entry is `None`
/// while its object is still being read.
pub(super) type References<'a> = Vec<Option<Reader<'a>>>;

pub(super) struct Decoder<'a> {
    pub input: Reader<'a>,
    pub amf0_objects: References<'a>,
    pub amf3: amf3::Amf3Tables<'a>,
    /// Set while following a reference, when the tables must not grow.
    pub in_reference: bool,
    /// The first fault, which ends every open container.
    error: Option<Error>,
    depth: usize,
    values: usize,
    text: usize,
}

impl<'a> Decoder<'a> {
    pub fn new(data: &'a [u8]) -> Self {
        Self {
            input: Reader::new(data),
            amf0_objects: Vec::new(),
            amf3: amf3::Amf3Tables::default(),
            in_reference: false,
            error: None,
            depth: 0,
            values: 0,
            text: 0,
        }
    }

    pub fn all(mut self) -> (Vec<Value>, Option<Error>) {
        // Writers that follow FLV 10.0 close the list with an end marker, and some pad it.
        let values = self.collect(|this| match this.input.rest() {
            [] | [9] | [0, 0, 9] | [0] | [0, 0] | [0, 0, 0] => Ok(None),
            _ => this.nested(Self::amf0).map(Some),
        });
        (values, self.error)
    }

    /// Reads values that are all AMF3, with no AMF0 around them.
    pub fn all_amf3(mut self) -> (Vec<Value>, Option<Error>) {
        let values = self.collect(|this| match this.input.rest() {
            [] => Ok(None),
            _ => this.nested(Self::amf3).map(Some),
        });
        (values, self.error)
    }

    /// Gathers items until `next` has no more or anything fails.
    pub fn collect<T>(
        &mut self,
        mut next: impl FnMut(&mut Self) -> Result<Option<T>, Error>,
    ) -> Vec<T> {
        let mut items = Vec::new();
        while self.error.is_none() {
            match next(self) {
                Ok(Some(item)) => items.push(item),
                Ok(None) => break,
                Err(error) => _ = self.error.get_or_insert(error),
            }
        }
        items
    }

    /// Gathers `count` items. It allocates as it reads, since the count may be false.
    pub fn repeat<T>(
        &mut self,
        count: u32,
        mut next: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Vec<T> {
        let mut left = 0..count;
        self.collect(|this| left.next().map(|_| next(this)).transpose())
    }

    /// Reads a value, checking the limits on depth and on the number of values.
    pub fn nested(&mut self, read: ReadValue<'a>) -> Result<Value, Error> {
        self.count_value()?;
        if self.depth == MAX_DEPTH {
            return Err(Error::TooDeep);
        }
        self.depth += 1;
        let value = read(self);
        self.depth -= 1;
        value
    }

    pub fn count_value(&mut self) -> Result<(), Error> {
        self.values += 1;
        (self.values <= MAX_VALUES)
            .then_some(())
            .ok_or(Error::TooLarge)
    }

    /// Reads an object that began at `start`, and adds it to its reference table.
    pub fn referable(
        &mut self,
        table: for<'d> fn(&'d mut Self) -> &'d mut References<'a>,
        start: Reader<'a>,
        read: impl FnOnce(&mut Self) -> Result<Value, Error>,
    ) -> Result<Value, Error> {
        if self.in_reference {
            return read(self);
        }
        let index = table(self).len();
        table(self).push(None);
        let value = read(self);
        table(self)[index] = Some(start);
        value
    }

    /// Resolves a reference by reading its object again.
    pub fn follow(
        &mut self,
        entry: Option<Option<Reader<'a>>>,
        read: ReadValue<'a>,
    ) -> Result<Value, Error> {
        let Some(start) = entry.ok_or(Error::BadReference)? else {
            return Ok(Value::Undefined);
        };
        let input = std::mem::replace(&mut self.input, start);
        let in_reference = std::mem::replace(&mut self.in_reference, true);
        let value = self.nested(read);
        self.input = input;
        self.in_reference = in_reference;
        value
    }

    pub fn count_bytes(&mut self, bytes: &'a [u8]) -> Result<&'a [u8], Error> {
        self.text += bytes.len();
        (self.text <= MAX_TEXT)
            .then_some(bytes)
            .ok_or(Error::TooLarge)
    }

    pub fn text(&mut self, bytes: &'a [u8]) -> Result<String, Error> {
        Ok(match std::str::from_utf8(self.count_bytes(bytes)?) {
            Ok(text) => text.to_owned(),
            Err(_) => from_legacy_encoding(bytes),
        })
    }
}

/// Decodes text that is not UTF-8. Windows tools write the system's code page without naming it.
fn from_legacy_encoding(bytes: &[u8]) -> String {
    const SAMPLE: usize = 256;
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&bytes[..bytes.len().min(SAMPLE)], bytes.len() <= SAMPLE);
    detector
        .guess(None, Utf8Detection::Deny)
        .decode(bytes)
        .0
        .into_owned()
}
