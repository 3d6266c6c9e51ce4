// SPDX-License-Identifier: MPL-2.0

//! The script tags among the frames: cue points, captions and other messages.
//!
//! A demuxer offers a caption both as text and as a message, and a navigation cue point both as a
//! chapter and as a message. Each is written once, and the message wins, because it holds more.

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;

use super::metadata::{MAX_CHAPTERS, MAX_TITLE_LEN, cut};
use super::problem::FlvWarning;
use crate::format::amf::{CuePoint, Message, Value};
use crate::format::crypto::ADDITIONAL_HEADER;
use crate::format::flv::Script;
use crate::format::media::Language;
use crate::format::media::time::Nanos;

/// Writers put a cue point's tag near the time that it names, but not exactly there.
const CUE_TOLERANCE: Nanos = Nanos::from_seconds(1);
/// How many captions with one timestamp are compared with each other.
const MAX_SIMULTANEOUS: usize = 64;

/// A navigation cue point's time in the output, and its name.
pub(super) type ChapterMark = (Nanos, String);

/// Makes the argument of `onCuePoint` for a chapter.
pub(super) fn cue_point((time, name): &ChapterMark) -> Value {
    Value::object([
        ("name", name.as_str().into()),
        ("time", time.seconds().into()),
        ("type", "navigation".into()),
    ])
}

/// Call [`Self::poll_tag`] until it gives `None` before each frame, caption or message, and with
/// `i64::MAX` after [`Self::handle_end`]. Timestamps are in milliseconds.
#[derive(Debug, Default)]
pub(super) struct ScriptQueue {
    /// In order of time.
    chapters: Vec<ChapterMark>,
    /// The chapters that are yet to get a tag, and those that have one.
    due: VecDeque<ChapterMark>,
    written: BTreeSet<ChapterMark>,
    /// The navigation cue points that came as messages.
    passed: BTreeSet<ChapterMark>,
    /// Captions that wait to see whether the same comes as a message.
    held: VecDeque<(i64, String, Option<Language>)>,
    /// The latest captions that came as messages.
    passed_captions: VecDeque<(i64, String)>,
    /// When the caption on show is to be cleared.
    caption_end: Option<i64>,
}

impl ScriptQueue {
    /// Replaces the chapters, which get tags if `need_tags` is set. Those that are long past at
    /// `now` get none.
    pub fn handle_chapters(
        &mut self,
        mut chapters: Vec<ChapterMark>,
        need_tags: bool,
        now: Option<i64>,
    ) {
        // A chapter before the start belongs to a part of the input that is not in this output.
        chapters.retain(|(time, _)| *time + CUE_TOLERANCE > Nanos::ZERO);
        for (time, _) in &mut chapters {
            *time = Nanos::ZERO.max(*time);
        }
        chapters.sort();
        chapters.dedup();
        let earliest = now.map_or(Nanos::ZERO, Nanos::from_millis) - CUE_TOLERANCE;
        let is_due =
            |chapter: &&ChapterMark| need_tags && chapter.0 >= earliest && !self.has_tag(chapter);
        self.due = chapters.iter().filter(is_due).cloned().collect();
        self.chapters = chapters;
    }

    /// Takes a caption. An empty one will follow at `end`, unless another comes by then.
    pub fn handle_caption(
        &mut self,
        time: i64,
        end: i64,
        text: String,
        language: Option<Language>,
    ) {
        self.caption_end = (end > time && !text.is_empty()).then_some(end);
        self.held.push_back((time, text, language));
    }

    /// Takes a message, and gives back what to write for it, if anything.
    pub fn handle_message(
        &mut self,
        time: i64,
        data: Bytes,
        is_stream: bool,
    ) -> (Option<Bytes>, Option<FlvWarning>) {
        let message = Message::parse(&data);
        match message.name.as_str() {
            // In a stream, a later `onMetaData` is an update. In a file it would hide the true one.
            Script::METADATA if !is_stream => return (None, Some(FlvWarning::MessageReplaced)),
            ADDITIONAL_HEADER => return (None, Some(FlvWarning::MessageReplaced)),
            Script::CUE_POINT => {
                if let Some(moved) = self.handle_cue_point(time, CuePoint(message.object()), &data)
                {
                    return (Some(moved), Some(FlvWarning::CuePointMoved));
                }
            }
            Script::TEXT => {
                let text = message.object().get("text").and_then(Value::as_str);
                self.passed_captions.retain(|&(other, _)| other == time);
                self.passed_captions.truncate(MAX_SIMULTANEOUS);
                self.passed_captions
                    .push_front((time, text.unwrap_or_default().replace('\0', "")));
            }
            _ => {}
        }
        (Some(data), None)
    }

    /// Notes a cue point. Gives a corrected message if its time is on another clock than its tag.
    fn handle_cue_point(&mut self, millis: i64, cue: CuePoint, data: &[u8]) -> Option<Bytes> {
        let tag_time = Nanos::from_millis(millis);
        let mut time = cue.time().unwrap_or(tag_time);
        let mut moved = None;
        // Some writers put all cue points at the start, and there the time in each is the true one.
        if time.distance(tag_time) > CUE_TOLERANCE && tag_time > CUE_TOLERANCE {
            moved = with_time(data, cue, tag_time);
            if moved.is_some() {
                time = tag_time;
            }
        }
        if cue.is_navigation() && self.passed.len() < MAX_CHAPTERS {
            self.passed
                .insert((time, cut(cue.name(), MAX_TITLE_LEN).into()));
        }
        moved
    }

    /// Gives no tag to the chapters after the last frame.
    pub fn handle_end(&mut self) {
        self.due.clear();
    }

    /// Takes the next message that belongs before a frame at `now`, with its timestamp.
    #[inline]
    pub fn poll_tag(&mut self, now: i64) -> Option<(i64, Vec<u8>)> {
        if self.due.is_empty() && self.held.is_empty() && self.caption_end.is_none() {
            return None;
        }
        self.poll_held_caption(now)
            .or_else(|| self.poll_scheduled(now))
    }

    /// Takes a caption once no message with its timestamp can still come.
    pub fn poll_held_caption(&mut self, now: i64) -> Option<(i64, Vec<u8>)> {
        while self.held.front()?.0 != now || self.held.len() > MAX_SIMULTANEOUS {
            let (time, text, language) = self.held.pop_front()?;
            let caption = (time, text);
            if !self.passed_captions.contains(&caption) {
                return Some((time, text_message(&caption.1, language)));
            }
        }
        None
    }

    fn poll_scheduled(&mut self, now: i64) -> Option<(i64, Vec<u8>)> {
        let chapter_time = self.due.front().map_or(i64::MAX, |(time, _)| time.millis());
        if let Some(end) = self
            .caption_end
            .take_if(|end| *end < now && *end <= chapter_time)
        {
            return Some((end, text_message("", None)));
        }
        if chapter_time > now {
            return None;
        }
        let chapter = self.due.pop_front()?;
        let message = Message::encode(Script::CUE_POINT, &cue_point(&chapter));
        if self.written.len() == MAX_CHAPTERS {
            self.written.pop_first();
        }
        self.written.insert(chapter);
        Some((chapter_time, message))
    }

    fn came_as_message(&self, (time, name): &ChapterMark) -> bool {
        let near = (*time - CUE_TOLERANCE, String::new())..(*time + CUE_TOLERANCE, String::new());
        self.passed.range(near).any(|(_, other)| other == name)
    }

    fn has_tag(&self, chapter: &ChapterMark) -> bool {
        self.written.contains(chapter) || self.came_as_message(chapter)
    }

    /// Tells whether a reader finds all of these chapters among the frames.
    pub fn all_have_tags(&self, chapters: &[ChapterMark]) -> bool {
        chapters.iter().all(|chapter| self.has_tag(chapter))
    }

    /// Lists the navigation cue points up to `end`, for `onMetaData`.
    pub fn list_chapters(&self, end: Nanos) -> Vec<ChapterMark> {
        let others = self
            .chapters
            .iter()
            .filter(|chapter| !self.came_as_message(chapter));
        let all: BTreeSet<_> = self.passed.iter().chain(others).collect();
        all.into_iter()
            .filter(|(time, _)| *time <= end)
            .take(MAX_CHAPTERS)
            .cloned()
            .collect()
    }
}

fn text_message(text: &str, language: Option<Language>) -> Vec<u8> {
    let language = language.map(|language| ("language", Value::String(language.code())));
    let members = [("text", text.into()), ("trackid", 0.0.into())];
    Message::encode(
        Script::TEXT,
        &Value::ecma_array(members.into_iter().chain(language)),
    )
}

/// Replaces the number in a cue point's `time`, and keeps all other bytes as they are.
fn with_time(data: &[u8], cue: CuePoint, time: Nanos) -> Option<Bytes> {
    let mut member = b"\0\x04time".to_vec();
    Value::Number(cue.0.get("time")?.as_number()?).write(&mut member);
    let end = memchr::memmem::find(data, &member)? + member.len();
    let number = time.seconds().to_be_bytes();
    Some(
        [&data[..end - number.len()], &number, &data[end..]]
            .concat()
            .into(),
    )
}
