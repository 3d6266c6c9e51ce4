// SPDX-License-Identifier: MPL-2.0

//! Chapters, such as navigation cue points, as a table of contents.

use std::collections::BTreeSet;

use super::action::PadAction;
use super::src_pads::SrcPads;
use super::tags::until_nul;
use crate::format::media::time::Nanos;

const MAX_CHAPTERS: usize = 10_000;
const MAX_TITLE_LEN: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct TocBuilder {
    starts: BTreeSet<(Nanos, String)>,
    /// How many chapters the last TOC event had, and the last TOC message.
    sent: usize,
    posted: usize,
}

impl TocBuilder {
    pub fn add(&mut self, time: Nanos, title: &str) {
        let title = until_nul(title);
        let title = &title[..title.floor_char_boundary(MAX_TITLE_LEN)];
        if self.starts.len() < MAX_CHAPTERS {
            self.starts.insert((time, title.to_owned()));
        }
    }

    /// Makes the next [`send`](Self::send) repeat the event.
    pub fn resend(&mut self) {
        self.sent = 0;
    }

    /// Sends the table downstream and to the application, to each only if it has changed.
    pub fn send(&mut self, duration: Option<gst::ClockTime>, pads: &mut SrcPads) {
        let count = self.starts.len();
        if self.sent == count {
            return;
        }
        let toc = self.toc(duration);
        let is_update = (1..count).contains(&self.posted);
        pads.broadcast(&gst::event::Toc::new(&toc, is_update));
        if self.posted < count {
            pads.actions.push(PadAction::TocMessage { toc, is_update });
        }
        self.sent = count;
        self.posted = count;
    }

    fn toc(&self, duration: Option<gst::ClockTime>) -> gst::Toc {
        let starts = || self.starts.iter().map(|(time, _)| time.0.max(0));
        let last_stop = duration
            .map(|duration| Nanos::from(duration).0)
            .filter(|&end| Some(end) >= starts().next_back());
        let stops = starts().skip(1).chain([last_stop.unwrap_or(-1)]);
        let mut edition = gst::TocEntry::new(gst::TocEntryType::Edition, "cue-points");
        for (number, ((start, title), stop)) in self.starts.iter().zip(stops).enumerate() {
            let mut chapter =
                gst::TocEntry::new(gst::TocEntryType::Chapter, &format!("cue-point-{number}"));
            chapter
                .make_mut()
                .set_start_stop_times(start.0.max(0), stop);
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
        toc
    }
}
