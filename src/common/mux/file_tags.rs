// SPDX-License-Identifier: MPL-2.0

//! Gathers what describes a whole file, from upstream and from the application.

use gst::prelude::*;

use super::file_settings::FileSettings;
use super::streams::{InputStreams, TocChapter};
use super::xmp;

#[derive(Debug)]
pub(crate) struct FileTags {
    pub tags: gst::TagList,
    /// In seconds since 1970.
    pub creation_time: i64,
    pub xmp: Option<String>,
    pub chapters: Vec<TocChapter>,
    /// The chapters' times count from the start of the file, and are not running times.
    pub chapters_count_from_start: bool,
}

impl FileTags {
    /// Merges upstream's tags and chapters with those set on the element. `now` is in seconds since
    /// 1970.
    pub(super) fn gather(
        element: &gst::Element,
        settings: &FileSettings,
        streams: &InputStreams,
        now: i64,
    ) -> Self {
        let mut tags = streams.tags();
        if let Some(setter) = element.dynamic_cast_ref::<gst::TagSetter>()
            && let Some(own) = setter.tag_list()
        {
            tags = own.merge(&tags, setter.tag_merge_mode());
        }
        let date = settings
            .creation_time
            .clone()
            .or_else(|| Some(tags.get::<gst::tags::DateTime>()?.get()));
        let own_chapters = TocChapter::set_on(element);
        Self {
            creation_time: date.as_ref().and_then(unix_time).unwrap_or(now),
            xmp: settings.xmp.clone().or_else(|| xmp::packet(element, &tags)),
            chapters_count_from_start: own_chapters.is_some(),
            chapters: own_chapters.unwrap_or_else(|| streams.chapters()),
            tags,
        }
    }
}

/// Converts a date to seconds since 1970. A field that the date lacks gets its lowest value.
fn unix_time(date: &gst::DateTime) -> Option<i64> {
    let [month, day] = [date.month(), date.day()].map(|part| part.unwrap_or(1));
    let [hour, minute, second] =
        [date.hour(), date.minute(), date.second()].map(|part| part.unwrap_or(0));
    let local =
        glib::DateTime::from_utc(date.year(), month, day, hour, minute, second.into()).ok()?;
    Some(local.to_unix() - (date.time_zone_offset().unwrap_or(0.0) * 3600.0) as i64)
}
