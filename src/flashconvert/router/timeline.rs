// SPDX-License-Identifier: MPL-2.0

//! Lays inputs end to end on one timeline, with their chapters.

use crate::common::time::running_time;
use crate::format::media::time::Nanos;

pub(super) type TimeSegment = gst::FormattedSegment<gst::ClockTime>;

/// Where the parts' segment starts. Timestamps cannot be negative, but running times are, for a
/// DTS ahead of the first picture and for an encoder's priming.
const SEGMENT_START: Nanos = Nanos::from_seconds(3600);

#[derive(Debug, Default)]
pub(super) struct JoinedTimeline {
    /// Where the present input starts.
    offset: Nanos,
    /// Where the latest frame of audio or video ends.
    end: Nanos,
    /// Starts and titles, of which those from `own_chapters` on are the present input's.
    chapters: Vec<(Nanos, Option<gst::TagList>)>,
    own_chapters: usize,
}

impl JoinedTimeline {
    /// Makes the segment for timestamps from [`timestamp`].
    pub fn segment() -> TimeSegment {
        let mut segment = TimeSegment::new();
        segment.set_start(gst::ClockTime::from(SEGMENT_START));
        segment
    }

    /// Places a timestamp of the present input.
    pub fn place(&self, segment: &TimeSegment, position: Option<gst::ClockTime>) -> Option<Nanos> {
        Some(self.offset + running_time(segment, position?)?)
    }

    pub fn extend_to(&mut self, end: Nanos) {
        self.end = self.end.max(end);
    }

    /// Tells whether a frame that ends at `end` lies wholly within the input before this one.
    pub fn overlaps_earlier_input(&self, end: Nanos) -> bool {
        self.offset > Nanos::ZERO && end <= self.offset
    }

    pub fn start_next_input(&mut self) {
        self.offset = self.end;
        self.own_chapters = self.chapters.len();
    }

    /// Takes the present input's table of contents, in place of any that it gave before.
    pub fn set_toc(&mut self, segment: &TimeSegment, toc: &gst::TocRef) {
        self.chapters.truncate(self.own_chapters);
        self.add_chapters(segment, toc.entries());
    }

    fn add_chapters(&mut self, segment: &TimeSegment, entries: Vec<gst::TocEntry>) {
        for entry in entries {
            let start = entry
                .start_stop_times()
                .and_then(|(start, _)| u64::try_from(start).ok());
            let position = start.and_then(|start| {
                segment.position_from_stream_time_full(gst::ClockTime::from_nseconds(start))
            });
            let start = self.place(segment, position.and_then(|position| position.positive()));
            if let Some(start) = start.filter(|_| entry.is_sequence()) {
                self.chapters.push((start.max(self.offset), entry.tags()));
            }
            self.add_chapters(segment, entry.sub_entries());
        }
    }

    /// Makes a table of the chapters that start in a range, if there are any.
    pub fn toc(&self, range: std::ops::Range<Nanos>) -> Option<gst::Toc> {
        let mut toc = gst::Toc::new(gst::TocScope::Global);
        for (index, (start, tags)) in self.chapters.iter().enumerate() {
            if range.contains(start) {
                let mut entry =
                    gst::TocEntry::new(gst::TocEntryType::Chapter, &format!("chapter-{index}"));
                entry.make_mut().set_start_stop_times(start.0, -1);
                entry.make_mut().set_tags(tags.clone());
                toc.make_mut().append_entry(entry);
            }
        }
        (!toc.entries().is_empty()).then_some(toc)
    }
}

/// Converts a time on the timeline to a timestamp in [`JoinedTimeline::segment`].
pub(super) fn timestamp(time: Nanos) -> gst::ClockTime {
    (time + SEGMENT_START).into()
}
