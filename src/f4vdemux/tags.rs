// SPDX-License-Identifier: MPL-2.0

//! A file's metadata as tag lists.

use gst::TagMergeMode::{Append, Keep};
use gst::{TagList, TagListRef, tags};

use crate::common::demux::tags::{StreamTags, add_date, add_text, from_xmp};
use crate::common::ilst::TEXT_ITEMS;
use crate::format::amf::Value;
use crate::format::f4v::boxes::{ItemData, ListItem};
use crate::format::f4v::demux::{DeclaredMetadata, MovieContents, MovieTrack};

/// The most pictures that are taken as cover art.
const MAX_IMAGES: usize = 16;
/// The most values that are read of `ilst`.
const MAX_VALUES: usize = 1024;

pub(super) fn set_metadata(stream: &mut StreamTags, contents: &MovieContents) {
    let metadata = &contents.metadata;
    stream.xmp = from_xmp(metadata.xmp.as_deref().unwrap_or_default());
    stream.container = movie_tags(metadata, &stream.xmp);
    let tracks = contents.tracks.iter();
    stream.tracks = tracks
        .map(|track| (track.id(), track_tags(track)))
        .collect();
}

fn movie_tags(metadata: &DeclaredMetadata, xmp: &TagList) -> TagList {
    let mut all = TagList::new();
    let list = all.make_mut();
    list.add::<tags::ContainerFormat>(&"ISO MP4/F4V", Keep);
    let values = metadata
        .items
        .iter()
        .flat_map(|item| item.values.iter().map(move |value| (item, value)));
    for (item, value) in values.take(MAX_VALUES) {
        add_item(list, item, value);
    }
    for (tag, text) in [
        ("title", &metadata.title),
        ("artist", &metadata.author),
        ("description", &metadata.description),
        ("copyright", &metadata.copyright),
    ] {
        add_text(list, tag, text.as_deref(), Keep);
    }
    // When the file was written says less than any date that its author has given.
    if let Some(seconds) = metadata.creation_time
        && list.get::<tags::DateTime>().is_none()
        && xmp.get::<tags::DateTime>().is_none()
    {
        add_date(list, &Value::Date(seconds as f64 * 1000.0));
    }
    all
}

fn add_item(list: &mut TagListRef, item: &ListItem, value: &ItemData) {
    let payload = &value.payload[..];
    let text = (value.data_type == ItemData::TEXT).then(|| String::from_utf8_lossy(payload));
    let number = |nth: usize| {
        let number = u16::from_be_bytes(*payload.as_chunks().0.get(nth)?);
        (number > 0).then_some(u32::from(number))
    };
    let mut add_position = |names: [&str; 2]| {
        for (name, nth) in names.into_iter().zip(1..) {
            if let Some(number) = number(nth) {
                list.add_generic(name, number, Keep)
                    .expect("the tag holds numbers");
            }
        }
    };
    match (&item.name.0, text) {
        (b"trkn", _) => add_position(["track-number", "track-count"]),
        (b"disk", _) => add_position(["album-disc-number", "album-disc-count"]),
        (b"tmpo", _) => {
            if let Some(tempo) = number(0) {
                list.add::<tags::BeatsPerMinute>(&tempo.into(), Keep);
            }
        }
        (b"covr", _) => add_cover(list, payload),
        (b"\xa9day", Some(text)) => match text.parse() {
            Ok(year @ 1..=9999) => {
                let date = gst::DateTime::from_y(year).expect("the year is in range");
                list.add::<tags::DateTime>(&date, Keep);
            }
            _ => add_date(list, &Value::String(text.into())),
        },
        (name, text) => {
            if let Some((_, tag)) = TEXT_ITEMS.iter().find(|(known, _)| *known == name) {
                add_text(list, tag, text.as_deref(), Append);
            }
        }
    }
}

/// Goes by the picture's signature, since writers are careless of an item's type.
fn add_cover(list: &mut TagListRef, picture: &[u8]) {
    let media_type = match picture {
        _ if list.size::<tags::Image>() >= MAX_IMAGES => return,
        [0xff, 0xd8, ..] => "image/jpeg",
        [0x89, b'P', b'N', b'G', ..] => "image/png",
        [b'G', b'I', b'F', ..] => "image/gif",
        [b'B', b'M', ..] => "image/bmp",
        _ => return,
    };
    let buffer = gst::Buffer::from_slice(picture.to_vec());
    let caps = gst::Caps::new_empty_simple(media_type);
    list.add::<tags::Image>(
        &gst::Sample::builder().buffer(&buffer).caps(&caps).build(),
        Append,
    );
}

fn track_tags(track: &MovieTrack) -> TagList {
    let mut all = TagList::new();
    let list = all.make_mut();
    if let Some(code) = track.language.map(|language| language.code()) {
        // GStreamer prefers the codes of two letters.
        let short = gst_tag::language_codes::language_code_iso_639_1(&code);
        add_text(
            list,
            "language-code",
            Some(short.map_or(&code, |short| short.as_str())),
            Keep,
        );
    }
    add_text(list, "title", track.title.as_deref(), Keep);
    // GStreamer has this tag from 1.24 on.
    const TRACK_ID: &str = "container-specific-track-id";
    if gst::tags::tag_exists(TRACK_ID) {
        let id = track.file_id.map(|id| id.to_string());
        add_text(list, TRACK_ID, id.as_deref(), Keep);
    }
    if track.rotation != 0 {
        add_text(
            list,
            "image-orientation",
            Some(&format!("rotate-{}", track.rotation)),
            Keep,
        );
    }
    if track.bitrates.average > 0 {
        list.add::<tags::Bitrate>(&track.bitrates.average, Keep);
    }
    if track.bitrates.max > 0 {
        list.add::<tags::MaximumBitrate>(&track.bitrates.max, Keep);
    }
    all
}
