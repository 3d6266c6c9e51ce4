// SPDX-License-Identifier: MPL-2.0

//! Reading AMF0 values.

use super::decoder::Decoder;
use super::{Error, Members, Value};

pub(super) mod marker {
    pub const NUMBER: u8 = 0;
    pub const BOOLEAN: u8 = 1;
    pub const STRING: u8 = 2;
    pub const OBJECT: u8 = 3;
    pub const MOVIE_CLIP: u8 = 4;
    pub const NULL: u8 = 5;
    pub const UNDEFINED: u8 = 6;
    pub const REFERENCE: u8 = 7;
    pub const ECMA_ARRAY: u8 = 8;
    pub const OBJECT_END: u8 = 9;
    pub const STRICT_ARRAY: u8 = 10;
    pub const DATE: u8 = 11;
    pub const LONG_STRING: u8 = 12;
    pub const UNSUPPORTED: u8 = 13;
    pub const XML: u8 = 15;
    pub const TYPED_OBJECT: u8 = 16;
    pub const AMF3: u8 = 17;
}

impl Decoder<'_> {
    pub(super) fn amf0(&mut self) -> Result<Value, Error> {
        let start = self.input.clone();
        Ok(match self.input.u8()? {
            marker::NUMBER => Value::Number(self.input.f64()?),
            marker::BOOLEAN => Value::Boolean(self.input.u8()? != 0),
            // FLV 10.0 defines a movie clip as its path.
            marker::STRING | marker::MOVIE_CLIP => Value::String(self.short_string()?),
            marker::LONG_STRING => Value::String(self.long_string()?),
            marker::XML => Value::Xml(self.long_string()?),
            marker::NULL => Value::Null,
            marker::UNDEFINED | marker::UNSUPPORTED => Value::Undefined,
            marker::DATE => {
                let millis = self.input.f64()?;
                let _time_zone = self.input.u16()?;
                Value::Date(millis)
            }
            marker::REFERENCE => {
                let index = usize::from(self.input.u16()?);
                self.follow(self.amf0_objects.get(index).cloned(), Self::amf0)?
            }
            marker::AMF3 => self.amf3()?,
            kind @ (marker::OBJECT
            | marker::TYPED_OBJECT
            | marker::ECMA_ARRAY
            | marker::STRICT_ARRAY) => self.referable(
                |this| &mut this.amf0_objects,
                start,
                |this| this.container(kind),
            )?,
            unknown => return Err(Error::UnknownType(unknown)),
        })
    }

    fn container(&mut self, kind: u8) -> Result<Value, Error> {
        Ok(match kind {
            marker::OBJECT => Value::Object(self.members()),
            marker::TYPED_OBJECT => Value::TypedObject(self.short_string()?, self.members()),
            marker::ECMA_ARRAY => {
                let _approximate_count = self.input.u32()?;
                Value::EcmaArray(self.members())
            }
            _ => {
                let count = self.input.u32()?;
                Value::Array(self.repeat(count, |this| this.nested(Self::amf0)))
            }
        })
    }

    fn members(&mut self) -> Members {
        self.collect(|this| {
            // Early encoders leave out the end marker of onMetaData.
            if this.input.is_empty() {
                return Ok(None);
            }
            let name = this.short_string()?;
            if this.input.rest().first() == Some(&marker::OBJECT_END) {
                this.input.u8()?;
                return Ok(None);
            }
            Ok(Some((name, this.nested(Self::amf0)?)))
        })
    }

    fn short_string(&mut self) -> Result<String, Error> {
        let len = self.input.u16()?;
        let bytes = self.input.take(len.into())?;
        self.text(bytes)
    }

    fn long_string(&mut self) -> Result<String, Error> {
        let len = self.input.u32()?;
        let bytes = self.input.take(len as usize)?;
        self.text(bytes)
    }
}
