// SPDX-License-Identifier: MPL-2.0

//! The fuzz target for FLV, which also reaches the codecs' parsers.

use super::fixtures::{self, CountingFile, tag};
use super::seek::{SeekPolicy, Walker};
use super::{Clip, Demuxer, Metadata, OptionalRepairs, TagType};
use crate::format::amf::{Message, Value};
use crate::format::crypto::{self, Key};
use crate::format::media::seek_range::Snap;
use crate::format::media::time::Nanos;
use crate::format::media::xmp;

fn key() -> Key {
    "0".repeat(32).parse().expect("it is a key")
}

/// Reads `data` as a file, and also as the bodies of valid tags, because mutation soon breaks a
/// file's framing.
pub(crate) fn exercise(data: &[u8]) {
    exercise_file(data);
    let bodies = data.split(|&byte| byte == 0xee).filter_map(|part| {
        let (&[kind, time], body) = part.split_first_chunk()?;
        Some(tag(
            TagType::from_id([8, 9, 18, 15][usize::from(kind & 3)]),
            u32::from(time) << (kind >> 3),
            body,
        ))
    });
    exercise_file(&fixtures::file(&bodies.collect::<Vec<_>>()));
    Metadata(Message::parse(data).object()).index();
    xmp::properties(&String::from_utf8_lossy(data));
}

fn exercise_file(data: &[u8]) {
    let whole = fixtures::read(data, Some(key()), || data.len() + 1);
    assert_eq!(
        whole,
        fixtures::read(data, Some(key()), || 1),
        "the split changes the result"
    );

    let repairs = OptionalRepairs {
        drop_repeats: true,
        max_gap: Some(Nanos::from_millis(100)),
    };
    let repaired = |block_len| {
        fixtures::read_with(Demuxer::with_repairs(Some(key()), repairs), data, || {
            block_len
        })
    };
    assert_eq!(
        repaired(data.len() + 1),
        repaired(1),
        "the split changes the repairs"
    );
    let _ = Clip::parse(data);

    let file = &mut CountingFile { data, read: 0 };
    let mut navigator = file.open(SeekPolicy {
        always_scan: false,
        remote: false,
    });
    let middle = whole
        .frames
        .get(whole.frames.len() / 2)
        .map_or(Nanos::MAX, |frame| frame.pts);
    let Ok(_) = navigator.locate(
        &mut Walker::new(file),
        data.len() as u64,
        middle,
        Some(Snap::Nearest),
    );
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut encrypted = vec![0xaf, 1];
    crypto::write_filter_header(&mut encrypted, true);
    crypto::write_sample(&mut encrypted, &key(), Some(&[1; 16]), b"frame");
    let mut encrypted = tag(TagType::Audio, 90, &encrypted);
    encrypted[0] |= 0x20;
    let metadata = Value::object([
        ("duration", 1.0.into()),
        ("framerate", 29.97.into()),
        ("width", 16.0.into()),
    ]);
    let tags = [
        vec![tag(
            TagType::Script,
            0,
            &Message::encode("onMetaData", &metadata),
        )],
        fixtures::configs(0, 30),
        fixtures::frames(0..3, 0),
        vec![encrypted, fixtures::header()],
        fixtures::frames(0..3, 0),
    ];
    let color = Message::encode(
        "colorInfo",
        &Value::object([("hdrCll", Value::object([("maxCLL", 1.0.into())]))]),
    );
    let bodies: [&[u8]; 9] = [
        // Parameter sets and slices in tags of their own.
        b"\x01\0\x93avc1\0\0\0\x04\x67\x42\0\x1e\xee\x01\0\x93avc1\0\0\0\x02\x68\xce\xee\x01\0\x93avc1\0\0\0\x02\x65\x88\xee\x01\0\x93avc1\0\0\0\x02\x65\x48",
        // G.711 with a hole, a restart and a repeat.
        b"\x20\x01\x72a\xee\x20\x02\x72b\xee\x20\xf0\x72c\xee\x20\xf1\x72d\xee\x20\x01\x72a\xee\x20\x02\x72b",
        b"\x01\0\x17\0\0\0\0\x01\x42\0\x1e\xff\xe1\0\x08\x67\x42\0\x1e\0\0\0\x01\x01\0\x02\x68\xce",
        b"\0\0\x97\x02\0\0\x01\x05\x21Opus\0\0\0\x01\xfcec-3\x01\0\0\x06\x0b\x77\0\x02\x3f\x80",
        b"\0\0\xaf\x01\xff\xf1\x50\x80\x01\x1f\xfc\x21",
        b"\0\0\x94fLaC\x01\x02\0\0\0\x03",
        b"\x01\0\x12\0\0\x84\0\x32\x1e\x11",
        b"\x01\0\x91vp09\x82\x49\x83\x42\0\x13\xf0\x0e\xf6",
        &[b"\x01\0\xd4av01", &color[..]].concat(),
    ];
    let padded = tags[1..3].concat().join(&[0x55; 16][..]);
    [fixtures::file(&tags.concat()), fixtures::file(&[padded])]
        .into_iter()
        .chain(bodies.map(<[u8]>::to_vec))
        .collect()
}
