// SPDX-License-Identifier: MPL-2.0

use proptest::prelude::*;

use super::*;
use crate::format::seeded;

fn read(data: &[u8]) -> (Vec<Value>, Option<Error>) {
    Decoder::new(data).all()
}

fn amf3(data: &[u8]) -> Value {
    let (mut values, error) = read(&[b"\x11", data].concat());
    assert_eq!((values.len(), error), (1, None));
    values.remove(0)
}

fn values() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        Just(Value::Undefined),
        any::<bool>().prop_map(Value::Boolean),
        (-1e12..1e12).prop_map(Value::Number),
        (0.0..1e12).prop_map(Value::Date),
        ".{0,9}".prop_map(Value::String),
        ".{0,9}".prop_map(Value::Xml),
    ];
    leaf.prop_recursive(4, 32, 4, |inner| {
        let members = || prop::collection::vec((".{0,5}", inner.clone()), 0..4);
        prop_oneof![
            members().prop_map(Value::Object),
            members().prop_map(Value::EcmaArray),
            members().prop_map(|members| Value::TypedObject("Class".into(), members)),
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::Array),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn what_is_written_reads_back(value in values()) {
        let message = Message::parse(&Message::encode("name", &value));
        prop_assert_eq!(message, Message { name: "name".into(), arguments: vec![value], error: None });
    }
}

#[test]
fn text_past_64_kib_takes_the_long_form() {
    let text = Value::String("é".repeat(40_000));
    assert_eq!(
        Message::parse(&Message::encode("a", &text)).arguments,
        [text]
    );
}

#[test]
fn members_ahead_of_a_fault_are_kept() {
    let (values, error) = read(b"\x08\0\0\0\0\0\x01a\x01\x01\0\x01b\x63");
    assert_eq!(values, [Value::ecma_array([("a", true.into())])]);
    assert_eq!(error, Some(Error::UnknownType(0x63)));
}

#[test]
fn legacy_text_is_converted() {
    for (encoding, text) in [
        (encoding_rs::GBK, "中文的视频标题"),
        (encoding_rs::WINDOWS_1252, "Grüße aus Köln"),
    ] {
        let bytes = encoding.encode(text).0;
        assert_eq!(
            read(&[&[2, 0, bytes.len() as u8], &*bytes].concat()).0,
            [text.into()]
        );
    }
}

#[test]
fn references_are_resolved_and_cycles_cut() {
    let inner = Value::object([("up", Value::Undefined)]);
    let (values, error) = read(b"\x03\0\x02up\x07\0\0\0\0\x09\x07\0\x01");
    assert_eq!((values, error), (vec![inner], Some(Error::BadReference)));
    let (values, _) = read(b"\x0a\0\0\0\x02\x03\0\x01a\x05\0\0\x09\x07\0\x01");
    assert_eq!(
        values,
        [Value::Array(vec![Value::object([("a", Value::Null)]); 2])]
    );
}

#[test]
fn limits_stop_depth_counts_and_expansion() {
    assert_eq!(
        read(&b"\x03\0\x01a".repeat(100_000)).1,
        Some(Error::TooDeep)
    );
    assert_eq!(read(b"\x0a\xff\xff\xff\xff").1, Some(Error::Truncated));
    let mut doubling = b"\x0a\0\0\0\0".to_vec();
    for previous in 0..28 {
        doubling.extend([10, 0, 0, 0, 2, 7, 0, previous, 7, 0, previous]);
    }
    assert_eq!(read(&doubling).1, Some(Error::TooLarge));
}

#[test]
fn every_amf3_type_is_read() {
    let numbers = |list: &[f64]| Value::Array(list.iter().copied().map(Value::Number).collect());
    assert_eq!(amf3(b"\x04\xff\xff\xff\xff"), (-1.0).into());
    assert_eq!(
        amf3(b"\x0a\x0b\x01\x0bwidth\x04\x82\x40\x01"),
        Value::object([("width", 320.0.into())])
    );
    assert_eq!(amf3(b"\x08\x01\x3f\xf0\0\0\0\0\0\0"), Value::Date(1.0));
    assert_eq!(amf3(b"\x0b\x09<a/>"), Value::Xml("<a/>".into()));
    assert_eq!(amf3(b"\x0c\x05ab"), Value::Bytes(b"ab".to_vec()));
    assert_eq!(amf3(b"\x0d\x03\0\xff\xff\xff\xfe"), numbers(&[-2.0]));
    assert_eq!(amf3(b"\x0e\x03\0\0\0\0\x02"), numbers(&[2.0]));
    assert_eq!(amf3(b"\x0f\x03\0\x3f\xf0\0\0\0\0\0\0"), numbers(&[1.0]));
    assert_eq!(amf3(b"\x10\x03\0\x03*\x04\x07"), numbers(&[7.0]));
    assert_eq!(
        amf3(b"\x11\x03\0\x03\x01"),
        Value::Dictionary(vec![(true.into(), Value::Null)])
    );
    assert_eq!(
        amf3(b"\x09\x03\x03k\x02\x01\x00"),
        Value::ecma_array([("k", false.into()), ("0", Value::Undefined)])
    );
}

#[test]
fn amf3_strings_traits_and_objects_are_shared() {
    let point = |x: &str| Value::TypedObject("P".into(), vec![("x".into(), x.into())]);
    let list = amf3(b"\x09\x07\x01\x0a\x13\x03P\x03x\x06\x03a\x0a\x01\x06\x00\x0a\x02");
    assert_eq!(list, Value::Array(vec![point("a"), point("P"), point("a")]));
}

#[test]
fn the_rtmp_wrapper_is_removed() {
    let message = Message::parse(b"\x02\0\x0d@setDataFrame\x02\0\x0aonMetaData\0\0\x09");
    assert_eq!((message.name.as_str(), message.error), ("onMetaData", None));
}

#[test]
fn the_fuzzers_seeds_are_valid() {
    for seed in fuzz::seeds() {
        assert_eq!(Message::parse(&seed).error, None);
        fuzz::exercise(&seed);
    }
}
