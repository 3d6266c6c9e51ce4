// SPDX-License-Identifier: MPL-2.0

//! Building FLV files tag by tag, and reading them back.

use std::sync::LazyLock;

use super::ffmpeg;

pub const AUDIO: u8 = 8;
pub const VIDEO: u8 = 9;
pub const SCRIPT: u8 = 18;

/// The length of [`small`] and [`large`] in milliseconds.
pub const CLIP_LEN: i64 = 12_000;

/// An FLV tag. The methods that look into its body assume H.264 and AAC.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tag {
    pub kind: u8,
    /// In milliseconds; written modulo 2^32.
    pub time: i64,
    pub body: Vec<u8>,
}

impl Tag {
    pub fn new(kind: u8, time: i64, body: impl Into<Vec<u8>>) -> Self {
        Self {
            kind,
            time,
            body: body.into(),
        }
    }

    pub fn is_config(&self) -> bool {
        self.kind != SCRIPT && self.body.get(1) == Some(&0)
    }

    pub fn is_frame(&self) -> bool {
        self.kind != SCRIPT && self.body.get(1) == Some(&1)
    }

    pub fn is_keyframe(&self) -> bool {
        self.kind == VIDEO && self.is_frame() && self.body[0] >> 4 == 1
    }

    pub fn payload(&self) -> &[u8] {
        &self.body[if self.kind == VIDEO { 5 } else { 2 }..]
    }

    pub fn pts(&self) -> i64 {
        match self.body[..] {
            [_, _, a, b, c, ..] if self.kind == VIDEO => {
                self.time + i64::from(i32::from_be_bytes([a, b, c, 0]) >> 8)
            }
            _ => self.time,
        }
    }

    /// Serialises the tag, followed by its PreviousTagSize.
    pub fn bytes(&self) -> Vec<u8> {
        let len = self.body.len() as u32;
        let [_, l2, l1, l0] = len.to_be_bytes();
        let [t3, t2, t1, t0] = (self.time as u32).to_be_bytes();
        [
            &[self.kind, l2, l1, l0, t2, t1, t0, t3, 0, 0, 0],
            &self.body[..],
            &(len + 11).to_be_bytes(),
        ]
        .concat()
    }
}

/// A file header that announces audio and video.
pub const HEADER: &[u8] = b"FLV\x01\x05\0\0\0\x09\0\0\0\0";

/// Serialises tags with no file header.
pub fn body(tags: &[Tag]) -> Vec<u8> {
    tags.iter().map(Tag::bytes).collect::<Vec<_>>().concat()
}

/// Serialises tags as a whole file.
pub fn file(tags: &[Tag]) -> Vec<u8> {
    [HEADER, &body(tags)].concat()
}

/// Parses an undamaged file, or a run of tags with no file header.
pub fn read(data: &[u8]) -> Vec<Tag> {
    let mut data = if data.starts_with(b"FLV") {
        &data[HEADER.len()..]
    } else {
        data
    };
    let mut tags = Vec::new();
    while !data.is_empty() {
        let len = u32::from_be_bytes([0, data[1], data[2], data[3]]) as usize;
        let time = u32::from_be_bytes([data[7], data[4], data[5], data[6]]);
        assert_eq!(
            data[11 + len..15 + len],
            (len as u32 + 11).to_be_bytes(),
            "wrong PreviousTagSize"
        );
        tags.push(Tag::new(data[0], time.into(), &data[11..11 + len]));
        data = &data[15 + len..];
    }
    tags
}

fn clip(size: &str, rate: u32) -> Vec<Tag> {
    let options = format!(
        "-c:v libx264 -preset veryfast -threads 1 -b:v 60k -bf 2 -g 50 -sc_threshold 0 -c:a aac -b:a 24k -ar {rate}"
    );
    let mut tags = read(&ffmpeg::encode(12, size, &options));
    tags.retain(|tag| tag.is_config() || tag.is_frame() && tag.time < CLIP_LEN);
    tags
}

/// Returns a clip of 160x120 H.264 with B-frames and a keyframe every 2 s, and 44.1 kHz mono AAC.
/// The two sequence headers come first, then the frames.
pub fn small() -> Vec<Tag> {
    static TAGS: LazyLock<Vec<Tag>> = LazyLock::new(|| clip("160x120", 44_100));
    TAGS.clone()
}

/// Returns a clip like [`small`], at 320x240 and 48 kHz.
pub fn large() -> Vec<Tag> {
    static TAGS: LazyLock<Vec<Tag>> = LazyLock::new(|| clip("320x240", 48_000));
    TAGS.clone()
}

pub fn filter(tags: &[Tag], keep: impl Fn(&Tag) -> bool) -> Vec<Tag> {
    tags.iter().filter(|tag| keep(tag)).cloned().collect()
}

pub fn frames(tags: &[Tag]) -> Vec<Tag> {
    filter(tags, Tag::is_frame)
}

pub fn configs(tags: &[Tag]) -> Vec<Tag> {
    filter(tags, Tag::is_config)
}

pub fn only(kind: u8, tags: &[Tag]) -> Vec<Tag> {
    filter(tags, |tag| tag.kind == kind)
}

pub fn shift(tags: &[Tag], millis: i64) -> Vec<Tag> {
    tags.iter()
        .map(|tag| Tag {
            time: tag.time + millis,
            ..tag.clone()
        })
        .collect()
}

/// Repeats a clip `count` times, with timestamps that keep rising.
pub fn looped(tags: &[Tag], count: i64) -> Vec<Tag> {
    let once = frames(tags);
    configs(tags)
        .into_iter()
        .chain((0..count).flat_map(|n| shift(&once, n * CLIP_LEN)))
        .collect()
}

/// Merges two lists in order of time.
pub fn merged(first: &[Tag], second: &[Tag]) -> Vec<Tag> {
    let mut tags = [first, second].concat();
    tags.sort_by_key(|tag| tag.time);
    tags
}

/// AMF0 values.
pub mod amf {
    pub fn number(value: f64) -> Vec<u8> {
        [&[0], &value.to_be_bytes()[..]].concat()
    }

    pub fn string(text: impl AsRef<[u8]>) -> Vec<u8> {
        let text = text.as_ref();
        [&[2], &(text.len() as u16).to_be_bytes()[..], text].concat()
    }

    pub fn array(items: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
        let items: Vec<_> = items.into_iter().collect();
        [
            &[10],
            &(items.len() as u32).to_be_bytes()[..],
            &items.concat(),
        ]
        .concat()
    }

    pub fn object(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
        let members: Vec<_> = members
            .iter()
            .map(|(name, value)| [&string(name)[1..], value].concat())
            .collect();
        [&[3], &members.concat()[..], &[0, 0, 9]].concat()
    }
}

/// Builds a script tag whose one argument is an object.
pub fn script(name: &str, time: i64, members: &[(&str, Vec<u8>)]) -> Tag {
    Tag::new(
        SCRIPT,
        time,
        [amf::string(name), amf::object(members)].concat(),
    )
}

/// Builds a navigation cue point with the parameter `k=v`.
pub fn cue_point(name: &str, time: i64) -> Tag {
    let members = [
        ("name", amf::string(name)),
        ("time", amf::number(time as f64 / 1000.0)),
        ("type", amf::string("navigation")),
        ("parameters", amf::object(&[("k", amf::string("v"))])),
    ];
    script("onCuePoint", time, &members)
}
