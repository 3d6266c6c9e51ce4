// SPDX-License-Identifier: MPL-2.0

//! Chooses the members of `onMetaData`, and the XMP, from tag lists.

use gst::tags;

use super::settings::Settings;
use crate::common::mux::{FileTags, InputStream};
use crate::format::flv::mux::{FlvTags, TrackLabels};

/// Keys of `onMetaData`, with the tag that each comes from. `flvdemux` reads the artist from
/// `creator`, and FFmpeg from `artist`.
const TEXT_KEYS: [(&str, &str); 10] = [
    ("title", "title"),
    ("creator", "artist"),
    ("artist", "artist"),
    ("album", "album"),
    ("genre", "genre"),
    ("comment", "comment"),
    ("description", "description"),
    ("keywords", "keywords"),
    ("copyright", "copyright"),
    ("encoded_by", "encoded-by"),
];

/// How the names begin of the tags that XMP has a place for, and `onMetaData` has not.
const XMP_ONLY_TAGS: [&str; 7] = [
    "application-name",
    "capturing-",
    "composer",
    "device-",
    "geo-location-",
    "image-",
    "user-rating",
];

pub(super) fn flv_tags(file: &FileTags, settings: &Settings) -> FlvTags {
    // A tag with several values gives them all, joined.
    let text = |tag: &str| file.tags.generic(tag)?.get::<String>().ok();
    // Without a date of its own, the same input gives the same bytes at any time.
    let has_date =
        settings.file.creation_time.is_some() || file.tags.get::<tags::DateTime>().is_some();
    let others = [
        (
            "creationdate",
            has_date.then(|| asctime(file.creation_time)).flatten(),
        ),
        // Readers make one tag of these two, and the later wins.
        ("metadatacreator", settings.metadata_creator.clone()),
        (
            "encoder",
            settings.encoder.clone().or_else(|| text("encoder")),
        ),
    ];
    let texts = TEXT_KEYS
        .map(|(key, tag)| (key, text(tag)))
        .into_iter()
        .chain(others);
    // FFmpeg shows XMP as a data stream, which trips some commands, so it must add something.
    let is_xmp_only = |name: &str| XMP_ONLY_TAGS.iter().any(|start| name.starts_with(start));
    let needs_xmp =
        settings.file.xmp.is_some() || file.tags.iter().any(|(name, _)| is_xmp_only(name));
    FlvTags {
        texts: texts.filter_map(|(key, text)| Some((key, text?))).collect(),
        xmp: if needs_xmp { file.xmp.clone() } else { None },
    }
}

pub(super) fn track_labels(stream: &InputStream) -> TrackLabels {
    let nominal = stream
        .tags
        .get::<tags::NominalBitrate>()
        .map(|rate| rate.get());
    let average = stream.tags.get::<tags::Bitrate>().map(|rate| rate.get());
    TrackLabels {
        number: stream.number,
        title: stream
            .tags
            .get::<tags::Title>()
            .map(|title| title.get().into()),
        nominal_bitrate: nominal.or(average).filter(|&rate| rate > 0),
    }
}

/// Writes seconds since 1970 as `Mon Sep 15 12:30:00 2008` in UTC, whatever the locale. The day has
/// a leading zero, because `flvdemux` 1.22 reads no date with two spaces in a row.
fn asctime(seconds: i64) -> Option<String> {
    const DAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
    const MONTHS: [&str; 12] = [
        "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
    ];
    let date = glib::DateTime::from_unix_utc(seconds).ok()?;
    Some(format!(
        "{} {} {:02} {:02}:{:02}:{:02} {}",
        DAYS[date.day_of_week() as usize - 1],
        MONTHS[date.month() as usize - 1],
        date.day_of_month(),
        date.hour(),
        date.minute(),
        date.second(),
        date.year()
    ))
}
