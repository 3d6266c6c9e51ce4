// SPDX-License-Identifier: MPL-2.0

//! The fuzz target for AMF.

use super::{Message, Value};

pub(crate) fn exercise(data: &[u8]) {
    let message = Message::parse(data);
    for argument in &message.arguments {
        let written = Message::encode(&message.name, argument);
        assert_eq!(Message::parse(&written).arguments.len(), 1);
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let value = Value::ecma_array([
        ("duration", 1.5.into()),
        ("when", Value::Date(0.0)),
        (
            "list",
            Value::Array(vec![true.into(), Value::Null, Value::Xml("<a/>".into())]),
        ),
        (
            "typed",
            Value::TypedObject("Class".into(), vec![("a".into(), "b".into())]),
        ),
    ]);
    let amf3 = b"\x11\x09\x09\x01\x0a\x1b\x01\x03a\x04\x05\x01\x0a\x02\x0d\x03\0\0\0\0\x07\x11\x03\0\x06\0\x0c\x03x";
    vec![Message::encode("onMetaData", &value), amf3.to_vec()]
}
