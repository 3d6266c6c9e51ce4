// SPDX-License-Identifier: MPL-2.0

//! `onMetaData` and `onXMPData` as tag lists.

use gst::tags::{self, Tag};
use gst::{TagList, TagListRef, TagMergeMode};

use super::outlet::Outlet;
use super::pads::PadKind;
use crate::format::amf::Value;
use crate::format::flv::xmp::{self, Property};
use crate::format::flv::{Metadata, TrackId};
use crate::format::media::TrackKind;

/// Keys of `onMetaData`, in any case. Of two for one tag, the later in the file wins.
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

#[derive(Debug, Default)]
pub(super) struct Tags {
    upstream: TagList,
    metadata: TagList,
    xmp: TagList,
    /// Each medium's track 0 first.
    tracks: Vec<(TrackId, TagList)>,
    captions: TagList,
    sent: Option<TagList>,
    due: bool,
}

impl Tags {
    /// Whether anything may have changed since the global list was last taken.
    #[inline]
    pub fn are_due(&self) -> bool {
        self.due
    }

    pub fn review(&mut self) {
        self.due = true;
    }

    /// Has the global list sent again, changed or not.
    pub fn repeat(&mut self) {
        (self.sent, self.due) = (None, true);
    }

    pub fn add_upstream(&mut self, tags: &TagListRef) {
        self.upstream.make_mut().insert(tags, TagMergeMode::Replace);
        self.review();
    }

    pub fn set_metadata(&mut self, metadata: Metadata) {
        self.metadata = TagList::new();
        let list = self.metadata.make_mut();
        for (key, value) in metadata.0.members() {
            if let Some((_, tag)) = TEXT_KEYS
                .iter()
                .find(|(known, _)| key.eq_ignore_ascii_case(known))
            {
                add_text(list, tag, value.as_str(), TagMergeMode::Replace);
            } else if key.eq_ignore_ascii_case("creationdate") {
                add_date(list, value);
            }
        }
        if let Some(duration) = metadata.duration() {
            list.add::<tags::Duration>(&duration.into(), TagMergeMode::Replace);
        }
        self.tracks = metadata
            .tracks()
            .map(|track| (track, track_tags(metadata, track)))
            .collect();
        self.review();
    }

    pub fn set_xmp(&mut self, object: &Value) {
        self.xmp = TagList::new();
        let list = self.xmp.make_mut();
        for (property, text) in xmp::properties(
            object
                .get("liveXML")
                .and_then(Value::as_str)
                .unwrap_or_default(),
        ) {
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
        self.review();
    }

    pub fn set_caption_language(&mut self, caption: &Value) {
        add_language(self.captions.make_mut(), caption);
        self.review();
    }

    /// The sum of the declared bit rates.
    pub fn bitrate(&self) -> Option<u32> {
        self.tracks
            .iter()
            .filter_map(|(_, tags)| Some(tags.get::<tags::NominalBitrate>()?.get()))
            .reduce(u32::saturating_add)
    }

    /// The global list, if it differs from the last that was taken.
    pub fn take_global(&mut self, outlets: &[Outlet]) -> Option<TagList> {
        self.due = false;
        let mut tags = self
            .metadata
            .merge(&self.xmp, TagMergeMode::Keep)
            .merge(&self.upstream, TagMergeMode::Keep);
        let list = tags.make_mut();
        list.set_scope(gst::TagScope::Global);
        list.add::<tags::ContainerFormat>(&"Flash", TagMergeMode::Replace);
        for media in [TrackKind::Video, TrackKind::Audio] {
            let first = PadKind::Track(TrackId { media, number: 0 });
            outlets
                .iter()
                .filter(|outlet| outlet.kind == first)
                .for_each(|outlet| add_codec(list, media, outlet));
        }
        (self.sent.as_ref() != Some(&tags)).then(|| self.sent.insert(tags).clone())
    }

    pub fn of_stream(&self, outlet: &Outlet) -> TagList {
        match outlet.kind {
            PadKind::Track(track) => {
                let declared = self.tracks.iter().find(|(known, _)| *known == track);
                let mut tags = declared.map(|(_, tags)| tags.clone()).unwrap_or_default();
                add_codec(tags.make_mut(), track.media, outlet);
                tags
            }
            PadKind::Text => self.captions.clone(),
            PadKind::Data => TagList::new(),
        }
    }
}

fn add_codec(list: &mut TagListRef, media: TrackKind, outlet: &Outlet) {
    let tag = if media == TrackKind::Video {
        tags::VideoCodec::TAG_NAME
    } else {
        tags::AudioCodec::TAG_NAME
    };
    add_text(
        list,
        tag,
        outlet.codec_name.as_deref(),
        TagMergeMode::Replace,
    );
}

fn track_tags(metadata: Metadata, track: TrackId) -> TagList {
    let mut tags = TagList::new();
    let list = tags.make_mut();
    if let Some(bitrate) = metadata.bitrate(track) {
        list.add::<tags::NominalBitrate>(&bitrate, TagMergeMode::Replace);
    }
    if let Some(entry) = metadata.own_entry(track) {
        add_language(list, entry);
        add_text(
            list,
            "title",
            entry.get("title").and_then(Value::as_str),
            TagMergeMode::Replace,
        );
    }
    tags
}

fn add_language(list: &mut TagListRef, object: &Value) {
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

/// Some writers store the terminator of a C string too.
pub(super) fn clean(text: &str) -> &str {
    text.split('\0').next().unwrap_or_default()
}

fn add_text(list: &mut TagListRef, tag: &str, text: Option<&str>, mode: TagMergeMode) {
    if let Some(text) = text
        .map(|text| clean(text).trim())
        .filter(|text| !text.is_empty())
    {
        list.add_generic(tag, text, mode)
            .expect("the tag holds strings");
    }
}

fn add_date(list: &mut TagListRef, value: &Value) {
    let date = match value {
        Value::Date(millis) => {
            gst::DateTime::from_unix_epoch_utc((millis / 1000.0).clamp(-1e10, 1e11) as i64).ok()
        }
        _ => value
            .as_str()
            .map(|text| clean(text).trim())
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

/// GLib's parser checks the ranges of the fields, which GStreamer's own would only assert.
fn iso_8601(text: &str) -> Option<gst::DateTime> {
    let parse = |text: &str| glib::DateTime::from_iso8601(text, Some(&glib::TimeZone::utc())).ok();
    if let Some(date) = parse(text) {
        return Some(gst::DateTime::from_g_date_time(date));
    }
    let day = parse(&format!("{}T00:00:00", text.get(..10)?))?;
    gst::DateTime::from_ymd(day.year(), day.month(), day.day_of_month()).ok()
}
