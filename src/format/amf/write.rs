// SPDX-License-Identifier: MPL-2.0

//! Writing AMF0 values.

use super::Value;
use super::amf0::marker;
use bytes::BufMut;

impl Value {
    /// Appends the value as AMF0. The two types that only AMF3 has are written as unsupported.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Undefined => out.put_u8(marker::UNDEFINED),
            Self::Null => out.put_u8(marker::NULL),
            Self::Boolean(flag) => out.put_slice(&[marker::BOOLEAN, u8::from(*flag)]),
            Self::Number(number) => {
                out.put_u8(marker::NUMBER);
                out.put_u64(number.to_bits());
            }
            Self::String(text) if text.len() <= usize::from(u16::MAX) => {
                out.put_u8(marker::STRING);
                short_string(out, text);
            }
            Self::String(text) => long_string(out, marker::LONG_STRING, text),
            Self::Xml(text) => long_string(out, marker::XML, text),
            Self::Date(millis) => {
                out.put_u8(marker::DATE);
                out.put_u64(millis.to_bits());
                out.put_u16(0);
            }
            Self::Object(members) => {
                out.put_u8(marker::OBJECT);
                write_members(out, members);
            }
            Self::TypedObject(class, members) => {
                out.put_u8(marker::TYPED_OBJECT);
                short_string(out, class);
                write_members(out, members);
            }
            Self::EcmaArray(members) => {
                out.put_u8(marker::ECMA_ARRAY);
                out.put_u32(members.len() as u32);
                write_members(out, members);
            }
            Self::Array(items) => {
                out.put_u8(marker::STRICT_ARRAY);
                out.put_u32(items.len() as u32);
                items.iter().for_each(|item| item.write(out));
            }
            Self::Bytes(_) | Self::Dictionary(_) => out.put_u8(marker::UNSUPPORTED),
        }
    }
}

fn write_members(out: &mut Vec<u8>, members: &[(String, Value)]) {
    for (name, value) in members {
        short_string(out, name);
        value.write(out);
    }
    out.put_slice(&[0, 0, marker::OBJECT_END]);
}

/// Appends a string with a 16-bit length. Member names have no long form, so a longer one is cut.
fn short_string(out: &mut Vec<u8>, text: &str) {
    let len = text.floor_char_boundary(u16::MAX.into());
    out.put_u16(len as u16);
    out.put_slice(&text.as_bytes()[..len]);
}

fn long_string(out: &mut Vec<u8>, marker: u8, text: &str) {
    out.put_u8(marker);
    out.put_u32(text.len() as u32);
    out.put_slice(text.as_bytes());
}
