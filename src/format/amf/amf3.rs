// SPDX-License-Identifier: MPL-2.0

//! Reading AMF3 values.

use std::rc::Rc;

use super::decoder::{Decoder, References};
use super::{Error, Members, Value};

pub(super) mod marker {
    pub const UNDEFINED: u8 = 0;
    pub const NULL: u8 = 1;
    pub const FALSE: u8 = 2;
    pub const TRUE: u8 = 3;
    pub const INTEGER: u8 = 4;
    pub const DOUBLE: u8 = 5;
    pub const STRING: u8 = 6;
    pub const XML_DOCUMENT: u8 = 7;
    pub const DATE: u8 = 8;
    pub const ARRAY: u8 = 9;
    pub const OBJECT: u8 = 10;
    pub const XML: u8 = 11;
    pub const BYTE_ARRAY: u8 = 12;
    pub const INT_VECTOR: u8 = 13;
    pub const UINT_VECTOR: u8 = 14;
    pub const DOUBLE_VECTOR: u8 = 15;
    pub const OBJECT_VECTOR: u8 = 16;
    pub const DICTIONARY: u8 = 17;
}

/// Flex classes that serialise themselves as the one value that they wrap.
const WRAPPERS: [&str; 3] = [
    "flex.messaging.io.ArrayCollection",
    "flex.messaging.io.ArrayList",
    "flex.messaging.io.ObjectProxy",
];

#[derive(Default)]
pub(super) struct Amf3Tables<'a> {
    strings: Vec<&'a [u8]>,
    traits: Vec<Rc<Traits<'a>>>,
    objects: References<'a>,
}

struct Traits<'a> {
    class: &'a [u8],
    externalizable: bool,
    dynamic: bool,
    sealed: Vec<&'a [u8]>,
}

/// The low bit of most AMF3 headers chooses between a table index and inline content.
enum InlineOrReference {
    Reference(usize),
    Inline(u32),
}

impl From<u32> for InlineOrReference {
    fn from(bits: u32) -> Self {
        match bits & 1 {
            0 => Self::Reference(bits as usize >> 1),
            _ => Self::Inline(bits >> 1),
        }
    }
}

impl<'a> Decoder<'a> {
    pub(super) fn amf3(&mut self) -> Result<Value, Error> {
        let start = self.input.clone();
        Ok(match self.input.u8()? {
            marker::UNDEFINED => Value::Undefined,
            marker::NULL => Value::Null,
            marker::FALSE => Value::Boolean(false),
            marker::TRUE => Value::Boolean(true),
            marker::INTEGER => Value::Number((((self.u29()? << 3) as i32) >> 3).into()),
            marker::DOUBLE => Value::Number(self.input.f64()?),
            marker::STRING => Value::String(self.string()?),
            kind @ marker::XML_DOCUMENT..=marker::DICTIONARY => match self.u29()?.into() {
                InlineOrReference::Reference(index) => {
                    self.follow(self.amf3.objects.get(index).cloned(), Self::amf3)?
                }
                InlineOrReference::Inline(bits) => self.referable(
                    |this| &mut this.amf3.objects,
                    start,
                    |this| this.inline(kind, bits),
                )?,
            },
            unknown => return Err(Error::UnknownType(unknown)),
        })
    }

    fn inline(&mut self, kind: u8, len: u32) -> Result<Value, Error> {
        Ok(match kind {
            marker::XML_DOCUMENT | marker::XML => {
                let bytes = self.input.take(len as usize)?;
                Value::Xml(self.text(bytes)?)
            }
            marker::BYTE_ARRAY => {
                let bytes = self.input.take(len as usize)?;
                Value::Bytes(self.count_bytes(bytes)?.to_vec())
            }
            marker::DATE => Value::Date(self.input.f64()?),
            marker::ARRAY => self.array(len),
            marker::OBJECT => self.object(len)?,
            marker::DICTIONARY => {
                let _weak_keys = self.input.u8()?;
                Value::Dictionary(self.repeat(len, |this| {
                    Ok((this.nested(Self::amf3)?, this.nested(Self::amf3)?))
                }))
            }
            _ => self.vector(kind, len)?,
        })
    }

    fn array(&mut self, len: u32) -> Value {
        let mut named = self.dynamic_members();
        let dense = self.repeat(len, |this| this.nested(Self::amf3));
        if named.is_empty() {
            return Value::Array(dense);
        }
        named.extend(
            dense
                .into_iter()
                .enumerate()
                .map(|(index, item)| (index.to_string(), item)),
        );
        Value::EcmaArray(named)
    }

    fn vector(&mut self, kind: u8, len: u32) -> Result<Value, Error> {
        let _fixed_length = self.input.u8()?;
        if kind == marker::OBJECT_VECTOR {
            let _class = self.raw_string()?;
        }
        Ok(Value::Array(self.repeat(len, |this| {
            this.nested(match kind {
                marker::INT_VECTOR => |this| Ok(Value::Number((this.input.u32()? as i32).into())),
                marker::UINT_VECTOR => |this| Ok(Value::Number(this.input.u32()?.into())),
                marker::DOUBLE_VECTOR => |this| Ok(Value::Number(this.input.f64()?)),
                _ => Self::amf3,
            })
        })))
    }

    fn object(&mut self, bits: u32) -> Result<Value, Error> {
        let traits = self.traits(bits)?;
        let class = self.text(traits.class)?;
        if traits.externalizable {
            if !WRAPPERS.contains(&class.as_str()) {
                return Err(Error::Externalizable);
            }
            return self.nested(Self::amf3);
        }
        let mut names = traits.sealed.iter();
        let mut members = self.collect(|this| {
            names
                .next()
                .map(|name| Ok((this.text(name)?, this.nested(Self::amf3)?)))
                .transpose()
        });
        if traits.dynamic {
            members.extend(self.dynamic_members());
        }
        Ok(if class.is_empty() {
            Value::Object(members)
        } else {
            Value::TypedObject(class, members)
        })
    }

    fn traits(&mut self, bits: u32) -> Result<Rc<Traits<'a>>, Error> {
        let bits = match bits.into() {
            InlineOrReference::Reference(index) => {
                return self
                    .amf3
                    .traits
                    .get(index)
                    .cloned()
                    .ok_or(Error::BadReference);
            }
            InlineOrReference::Inline(bits) => bits,
        };
        let externalizable = bits & 1 != 0;
        let traits = Rc::new(Traits {
            class: self.raw_string()?,
            externalizable,
            dynamic: bits & 2 != 0,
            sealed: self.repeat(if externalizable { 0 } else { bits >> 2 }, |this| {
                this.count_value()?;
                this.raw_string()
            }),
        });
        if !self.in_reference {
            self.amf3.traits.push(traits.clone());
        }
        Ok(traits)
    }

    fn dynamic_members(&mut self) -> Members {
        self.collect(|this| {
            let name = this.string()?;
            (!name.is_empty())
                .then(|| Ok((name, this.nested(Self::amf3)?)))
                .transpose()
        })
    }

    fn string(&mut self) -> Result<String, Error> {
        let bytes = self.raw_string()?;
        self.text(bytes)
    }

    fn raw_string(&mut self) -> Result<&'a [u8], Error> {
        match self.u29()?.into() {
            InlineOrReference::Reference(index) => self
                .amf3
                .strings
                .get(index)
                .copied()
                .ok_or(Error::BadReference),
            InlineOrReference::Inline(len) => {
                let bytes = self.input.take(len as usize)?;
                if !bytes.is_empty() && !self.in_reference {
                    self.amf3.strings.push(bytes);
                }
                Ok(bytes)
            }
        }
    }

    fn u29(&mut self) -> Result<u32, Error> {
        let mut value = 0;
        for _ in 0..3 {
            let byte = self.input.u8()?;
            value = value << 7 | u32::from(byte & 0x7f);
            if byte & 0x80 == 0 {
                return Ok(value);
            }
        }
        Ok(value << 8 | u32::from(self.input.u8()?))
    }
}
