// SPDX-License-Identifier: MPL-2.0

//! Makes a file's metadata from tags and tables of contents.

use gst::tags;

use crate::common::ilst::TEXT_ITEMS;
use crate::common::mux::FileTags;
use crate::format::FourCc;
use crate::format::f4v::boxes::{ItemData, ListItem};
use crate::format::f4v::mux::{MovieMetadata, Orientation};

pub(crate) fn metadata(file: FileTags) -> MovieMetadata {
    let tags = &file.tags;
    let chapters = file.chapters.into_iter();
    MovieMetadata {
        creation_time: file.creation_time,
        title: text(tags, "title"),
        author: text(tags, "artist"),
        description: text(tags, "description").or_else(|| text(tags, "comment")),
        copyright: text(tags, "copyright"),
        items: items(tags),
        orientation: orientation(tags),
        xmp: file.xmp,
        chapters_count_from_start: file.chapters_count_from_start,
        chapters: chapters
            .map(|chapter| (chapter.start, chapter.title))
            .collect(),
    }
}

/// Reads the tag `image-orientation`, such as `rotate-90` or `flip-rotate-0`.
pub(super) fn orientation(tags: &gst::TagList) -> Option<Orientation> {
    let value = tags.index::<gst::tags::ImageOrientation>(0)?.get();
    let (prefix, degrees) = value.split_once("rotate-")?;
    let quarter_turns = ["0", "90", "180", "270"]
        .iter()
        .position(|&known| known == degrees)?;
    Some(Orientation {
        mirrored: prefix == "flip-",
        quarter_turns: quarter_turns as u8,
    })
}

/// Joins all values of the tag.
fn text(tags: &gst::TagList, name: &str) -> Option<String> {
    tags.generic(name)?.get().ok()
}

fn items(tags: &gst::TagList) -> Vec<ListItem> {
    let single = |data_type, payload: Option<Vec<u8>>| {
        payload.map(|payload| ItemData { data_type, payload })
    };
    let string = |text: Option<String>| single(ItemData::TEXT, text.map(String::into_bytes));
    let number = |name| u16::try_from(tags.generic(name)?.get::<u32>().ok()?).ok();
    let position = |index, count| {
        let parts = number(index).map(|index| [0, index, number(count).unwrap_or(0), 0]);
        single(
            ItemData::CUSTOM,
            parts.map(|parts| parts.map(u16::to_be_bytes).concat()),
        )
    };
    let tempo = tags
        .get::<tags::BeatsPerMinute>()
        .map(|tempo| (tempo.get().round() as u16).to_be_bytes());

    let texts = TEXT_ITEMS.map(|(name, tag)| (name, string(text(tags, tag))));
    let others = [
        (b"\xa9day", string(date(tags))),
        (b"trkn", position("track-number", "track-count")),
        (b"disk", position("album-disc-number", "album-disc-count")),
        (b"tmpo", single(ItemData::INTEGER, tempo.map(Vec::from))),
    ];
    let items = texts
        .into_iter()
        .chain(others)
        .map(|(name, value)| (name, Vec::from_iter(value)));
    let items = items
        .chain([(b"covr", cover_art(tags))])
        .filter(|(_, values)| !values.is_empty());
    items
        .map(|(name, values)| ListItem {
            name: FourCc(*name),
            values,
        })
        .collect()
}

fn date(tags: &gst::TagList) -> Option<String> {
    let exact = tags
        .get::<tags::DateTime>()
        .and_then(|date| date.get().to_iso8601_string().ok());
    exact.map(String::from).or_else(|| {
        let date = tags.get::<tags::Date>()?.get();
        Some(format!(
            "{:04}-{:02}-{:02}",
            date.year(),
            glib::translate::IntoGlib::into_glib(date.month()),
            date.day()
        ))
    })
}

fn cover_art(tags: &gst::TagList) -> Vec<ItemData> {
    let pictures = tags
        .iter_tag::<tags::Image>()
        .chain(tags.iter_tag::<tags::PreviewImage>());
    let picture = |sample: gst::Sample| {
        let data_type = match sample.caps()?.structure(0)?.name().as_str() {
            "image/jpeg" => ItemData::JPEG,
            "image/png" => ItemData::PNG,
            _ => return None,
        };
        Some(ItemData {
            data_type,
            payload: sample.buffer()?.map_readable().ok()?.to_vec(),
        })
    };
    pictures.filter_map(|value| picture(value.get())).collect()
}
