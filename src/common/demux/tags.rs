// SPDX-License-Identifier: MPL-2.0

//! The tag lists of a stream and its tracks, and making them from AMF metadata and XMP.

use std::collections::BTreeMap;

use gst::tags::{self, Tag};
use gst::{TagList, TagListRef, TagMergeMode};

use super::src_pad::SrcPad;
use super::src_pads::SrcPads;
use crate::format::amf::Value;
use crate::format::media::xmp::{self, Property};
use crate::format::media::{TrackId, TrackKind};

/// Keys of `onMetaData`, in any case, and their tags. Of two keys for one tag, the later wins.
const TEXT_KEYS: [(&str, &str); 13] = [
    ("title", "title"),
    ("creator", "artist"),
    ("artist", "artist"),
    ("author", "artist"),
    ("album", "album"),
    ("genre", "genre"),
    ("comment", "comment"),
    ("description", "description"),
    ("keywords", "keywords"),
    ("copyright", "copyright"),
    ("encoder", "encoder"),
    ("metadatacreator", "encoder"),
    ("encoded_by", "encoded-by"),
];

/// Where two global lists have the same tag, the first list here wins.
#[derive(Debug, Default)]
pub(crate) struct StreamTags {
    pub container: TagList,
    pub xmp: TagList,
    pub(super) upstream: TagList,
    pub tracks: BTreeMap<TrackId, TagList>,
    pub(super) sent_global: Option<TagList>,
}

impl StreamTags {
    /// Adds up the declared bit rates.
    pub(super) fn bitrate(&self) -> Option<u32> {
        self.tracks
            .values()
            .filter_map(|tags| Some(tags.get::<tags::NominalBitrate>()?.get()))
            .reduce(u32::saturating_add)
    }

    /// Sends each list that differs from the one sent before.
    pub(super) fn send(&mut self, pads: &mut SrcPads) {
        let mut global = self
            .container
            .merge(&self.xmp, TagMergeMode::Keep)
            .merge(&self.upstream, TagMergeMode::Keep);
        global.make_mut().set_scope(gst::TagScope::Global);
        for pad in pads.list.iter().filter(|pad| pad.track.number == 0) {
            add_codec(global.make_mut(), pad);
        }
        if self.sent_global.as_ref() != Some(&global) {
            self.sent_global = Some(global.clone());
            pads.broadcast(&gst::event::Tag::new(global));
        }
        for pad in &mut pads.list {
            let mut tags = self.tracks.get(&pad.track).cloned().unwrap_or_default();
            add_codec(tags.make_mut(), pad);
            if tags.n_tags() > 0 && pad.sent_tags.as_ref() != Some(&tags) {
                pad.sent_tags = Some(tags.clone());
                pad.send_event(gst::event::Tag::new(tags), &mut pads.actions);
            }
        }
    }
}

fn add_codec(list: &mut TagListRef, pad: &SrcPad) {
    let tag = match pad.track.media {
        TrackKind::Video => tags::VideoCodec::TAG_NAME,
        TrackKind::Audio => tags::AudioCodec::TAG_NAME,
        TrackKind::Text | TrackKind::Data => return,
    };
    let name = gst_pbutils::pb_utils_get_codec_description(&pad.caps);
    add_text(list, tag, Some(&name), TagMergeMode::Replace);
}

/// Makes tags of the descriptive members of an `onMetaData` object.
pub(crate) fn from_amf(object: &Value) -> TagList {
    let mut tags = TagList::new();
    let list = tags.make_mut();
    for (key, value) in object.members() {
        if let Some((_, tag)) = TEXT_KEYS
            .iter()
            .find(|(known, _)| key.eq_ignore_ascii_case(known))
        {
            add_text(list, tag, value.as_str(), TagMergeMode::Replace);
        } else if key.eq_ignore_ascii_case("creationdate") {
            add_date(list, value);
        }
    }
    tags
}

/// Makes tags of an XMP packet.
pub(crate) fn from_xmp(packet: &str) -> TagList {
    let mut tags = TagList::new();
    let list = tags.make_mut();
    for (property, text) in xmp::properties(packet) {
        // Titles and the like come in several languages, the default first.
        let (tag, mode) = match property {
            Property::Title => ("title", TagMergeMode::Keep),
            Property::Description => ("description", TagMergeMode::Keep),
            Property::Rights => ("copyright", TagMergeMode::Keep),
            Property::CreatorTool => ("application-name", TagMergeMode::Keep),
            Property::Album => ("album", TagMergeMode::Keep),
            Property::Creator => ("artist", TagMergeMode::Append),
            Property::Subject => ("keywords", TagMergeMode::Append),
            Property::Genre => ("genre", TagMergeMode::Append),
            Property::Composer => ("composer", TagMergeMode::Append),
            Property::CreateDate => {
                add_date(list, &Value::String(text));
                continue;
            }
        };
        add_text(list, tag, Some(&text), mode);
    }
    tags
}

/// Adds the language that an AMF object names.
pub(crate) fn add_language(list: &mut TagListRef, object: &Value) {
    let language = ["language", "lang"]
        .iter()
        .find_map(|key| object.get(key)?.as_str());
    add_text(
        list,
        tags::LanguageCode::TAG_NAME,
        language,
        TagMergeMode::Replace,
    );
}

/// Cuts text at a NUL, since some writers store the terminator of a C string too.
pub(super) fn until_nul(text: &str) -> &str {
    text.split('\0').next().unwrap_or_default()
}

/// Adds text to a tag that holds strings, unless it is blank.
pub(crate) fn add_text(list: &mut TagListRef, tag: &str, text: Option<&str>, mode: TagMergeMode) {
    if let Some(text) = text
        .map(|text| until_nul(text).trim())
        .filter(|text| !text.is_empty())
    {
        list.add_generic(tag, text, mode)
            .expect("the tag holds strings");
    }
}

/// Sets the date to an AMF date, or to text in one of the usual forms.
pub(crate) fn add_date(list: &mut TagListRef, value: &Value) {
    let date = match value {
        Value::Date(millis) => {
            gst::DateTime::from_unix_epoch_utc((millis / 1000.0).clamp(-1e10, 1e11) as i64).ok()
        }
        _ => value
            .as_str()
            .map(|text| until_nul(text).trim())
            .and_then(|text| asctime(text).or_else(|| iso_8601(text))),
    };
    if let Some(date) = date {
        list.add::<tags::DateTime>(&date, TagMergeMode::Replace);
    }
}

/// Reads `Mon Sep 15 12:30:00 2008` as UTC.
fn asctime(text: &str) -> Option<gst::DateTime> {
    const MONTHS: [&str; 12] = [
        "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
    ];
    let [_weekday, month, day, time, year] =
        text.split_whitespace().take(6).collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let month = MONTHS.iter().position(|&name| name == month)? + 1;
    iso_8601(&format!("{year}-{month:02}-{day:0>2}T{time}Z"))
}

/// Parses with GLib, which checks the ranges of the fields, where GStreamer would only assert.
fn iso_8601(text: &str) -> Option<gst::DateTime> {
    let parse = |text: &str| glib::DateTime::from_iso8601(text, Some(&glib::TimeZone::utc())).ok();
    if let Some(date) = parse(text) {
        return Some(gst::DateTime::from_g_date_time(date));
    }
    let day = parse(&format!("{}T00:00:00", text.get(..10)?))?;
    gst::DateTime::from_ymd(day.year(), day.month(), day.day_of_month()).ok()
}
