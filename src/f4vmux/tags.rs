// SPDX-License-Identifier: MPL-2.0

//! Makes a file's metadata from tags and tables of contents.

use gst::prelude::*;
use gst::{glib, tags};

use super::settings::Settings;
use super::{F4vMux, xmp};
use crate::common::mux::collector::{self, Streams};
use crate::format::FourCc;
use crate::format::f4v::boxes::{Item, ItemData};
use crate::format::f4v::mux::Metadata;

/// The items of `ilst` that are text, with the tag that each comes from.
const TEXT_ITEMS: [(&[u8; 4], &str); 15] = [
    (b"\xa9nam", "title"),
    (b"\xa9ART", "artist"),
    (b"aART", "album-artist"),
    (b"\xa9alb", "album"),
    (b"\xa9wrt", "composer"),
    (b"\xa9gen", "genre"),
    (b"\xa9cmt", "comment"),
    (b"\xa9grp", "grouping"),
    (b"\xa9lyr", "lyrics"),
    (b"\xa9too", "encoder"),
    (b"desc", "description"),
    (b"cprt", "copyright"),
    (b"keyw", "keywords"),
    (b"tvsh", "show-name"),
    (b"sonm", "title-sortname"),
];

/// `now` is in seconds since 1970.
pub(super) fn metadata(
    element: &F4vMux,
    settings: &Settings,
    streams: &Streams,
    now: i64,
) -> Metadata {
    let tags = match element.tag_list() {
        Some(own) => own.merge(&streams.tags(), element.tag_merge_mode()),
        None => streams.tags(),
    };
    let date = settings
        .creation_time
        .clone()
        .or_else(|| Some(tags.get::<tags::DateTime>()?.get()));
    let own_chapters = element.toc().map(|toc| collector::chapters(&toc));
    let chapters_count_from_start = own_chapters.is_some();
    let chapters = own_chapters.unwrap_or_else(|| streams.chapters());
    Metadata {
        creation_time: date.as_ref().and_then(unix_time).unwrap_or(now),
        title: text(&tags, "title"),
        author: text(&tags, "artist"),
        description: text(&tags, "description").or_else(|| text(&tags, "comment")),
        copyright: text(&tags, "copyright"),
        items: items(&tags),
        xmp: settings
            .xmp
            .clone()
            .or_else(|| (tags.n_tags() > 0).then(|| xmp::packet(element, &tags))?),
        chapters_count_from_start,
        chapters: chapters
            .into_iter()
            .map(|chapter| (chapter.start, chapter.title))
            .collect(),
    }
}

/// What the date leaves out is taken to be the earliest.
fn unix_time(date: &gst::DateTime) -> Option<i64> {
    let [month, day] = [date.month(), date.day()].map(|part| part.unwrap_or(1));
    let [hour, minute, second] =
        [date.hour(), date.minute(), date.second()].map(|part| part.unwrap_or(0));
    let local =
        glib::DateTime::from_utc(date.year(), month, day, hour, minute, second.into()).ok()?;
    Some(local.to_unix() - (date.time_zone_offset().unwrap_or(0.0) * 3600.0) as i64)
}

/// All values of the tag, joined.
fn text(tags: &gst::TagList, name: &str) -> Option<String> {
    tags.generic(name)?.get().ok()
}

fn items(tags: &gst::TagList) -> Vec<Item> {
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
        .map(|(name, values)| Item {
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
