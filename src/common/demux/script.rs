// SPDX-License-Identifier: MPL-2.0

//! Script tags as bus messages, and navigation cue points as a table of contents.

use std::collections::{BTreeSet, HashSet};

use glib::SendValue;
use gst::prelude::*;

use super::tags::clean;
use crate::format::amf::Value;
use crate::format::flv::{CuePoint, Script};
use crate::format::media::time::Nanos;

const MAX_CHAPTERS: usize = 10_000;
const MAX_TITLE_LEN: usize = 1024;
/// GLib keeps every field name for the life of the process, so a stream gets only so many.
const MAX_FIELD_NAMES: usize = 4096;
const MAX_FIELD_NAME_LEN: usize = 256;

#[derive(Debug, Default)]
pub(super) struct Scripts {
    chapters: BTreeSet<(Nanos, String)>,
    /// How many chapters the application has been told of.
    posted: usize,
    toc_due: bool,
    field_names: HashSet<String>,
}

impl Scripts {
    /// Notes a script tag, and returns the message for it.
    pub fn read(&mut self, script: &Script) -> Option<gst::Structure> {
        let name = clean(&script.message.name);
        if name != Script::CUE_POINT {
            let arguments = gst::Array::from_values(
                script
                    .message
                    .arguments
                    .iter()
                    .map(|value| self.value(value)),
            );
            let message = gst::Structure::builder("flash-script")
                .field("name", name)
                .field("time", gst::ClockTime::from(script.time));
            return (!name.is_empty()).then(|| message.field("arguments", arguments).build());
        }
        let cue = CuePoint(script.message.object());
        self.add_chapters([cue], script);
        let message = gst::Structure::builder("flash-cue-point")
            .field("name", clean(cue.name()))
            .field("type", clean(cue.kind()))
            .field("time", gst::ClockTime::from(cue_time(cue, script)))
            .field("parameters", self.structure("parameters", cue.parameters()));
        Some(message.build())
    }

    pub fn add_chapters<'a>(
        &mut self,
        cues: impl IntoIterator<Item = CuePoint<'a>>,
        script: &Script,
    ) {
        for cue in cues.into_iter().filter(|cue| cue.is_navigation()) {
            let title = clean(cue.name());
            if self.chapters.len() < MAX_CHAPTERS {
                self.toc_due |= self.chapters.insert((
                    cue_time(cue, script),
                    title[..title.floor_char_boundary(MAX_TITLE_LEN)].to_owned(),
                ));
            }
        }
    }

    /// Has the table sent downstream again, changed or not.
    pub fn repeat_toc(&mut self) {
        self.toc_due = !self.chapters.is_empty();
    }

    /// The table if it is due, and, if it is news to the application, whether it is an update.
    pub fn take_toc(
        &mut self,
        duration: Option<gst::ClockTime>,
    ) -> Option<(gst::Toc, Option<bool>)> {
        if !std::mem::take(&mut self.toc_due) {
            return None;
        }
        let starts = || self.chapters.iter().map(|(time, _)| time.0.max(0));
        let last_stop = duration
            .map(|duration| Nanos::from(duration).0)
            .filter(|&end| Some(end) >= starts().next_back());
        let stops = starts().skip(1).chain([last_stop.unwrap_or(-1)]);
        let mut edition = gst::TocEntry::new(gst::TocEntryType::Edition, "cue-points");
        for (number, ((_, title), (start, stop))) in
            self.chapters.iter().zip(starts().zip(stops)).enumerate()
        {
            let mut chapter =
                gst::TocEntry::new(gst::TocEntryType::Chapter, &format!("cue-point-{number}"));
            chapter.make_mut().set_start_stop_times(start, stop);
            if !title.is_empty() {
                let mut tags = gst::TagList::new();
                tags.make_mut()
                    .add::<gst::tags::Title>(&title.as_str(), gst::TagMergeMode::Replace);
                chapter.make_mut().set_tags(tags);
            }
            edition.make_mut().append_sub_entry(chapter);
        }
        let mut toc = gst::Toc::new(gst::TocScope::Global);
        toc.make_mut().append_entry(edition);
        let before = std::mem::replace(&mut self.posted, self.chapters.len());
        Some((toc, (before < self.posted).then_some(before > 0)))
    }

    fn structure(&mut self, name: &str, object: &Value) -> gst::Structure {
        let mut fields = gst::Structure::new_empty(name);
        for (key, value) in object.members() {
            let key = clean(key);
            let fits = (1..=MAX_FIELD_NAME_LEN).contains(&key.len())
                && self.field_names.len() < MAX_FIELD_NAMES;
            if self.field_names.contains(key) || fits && self.field_names.insert(key.to_owned()) {
                fields.set_value(key, self.value(value));
            }
        }
        fields
    }

    fn value(&mut self, value: &Value) -> SendValue {
        match value {
            Value::Boolean(flag) => flag.to_send_value(),
            Value::Number(number) | Value::Date(number) => number.to_send_value(),
            Value::String(text) | Value::Xml(text) => clean(text).to_send_value(),
            Value::Object(_) | Value::TypedObject(..) | Value::EcmaArray(_) => {
                self.structure("object", value).to_send_value()
            }
            Value::Array(items) => self.array(items),
            Value::Bytes(bytes) => gst::Buffer::from_slice(bytes.clone()).to_send_value(),
            Value::Dictionary(pairs) => {
                gst::Array::from_values(pairs.iter().map(|(key, value)| self.array([key, value])))
                    .to_send_value()
            }
            Value::Undefined | Value::Null => None::<&str>.to_send_value(),
        }
    }

    fn array<'a>(&mut self, items: impl IntoIterator<Item = &'a Value>) -> SendValue {
        gst::Array::from_values(items.into_iter().map(|item| self.value(item))).to_send_value()
    }
}

fn cue_time(cue: CuePoint, script: &Script) -> Nanos {
    cue.time()
        .map_or(script.time, |time| time + script.clock_offset)
}
