// SPDX-License-Identifier: MPL-2.0

//! One track's samples in order of decoding, from its tables and then from its fragments, with
//! their times on the movie's timeline.

use std::collections::VecDeque;
use std::ops::Range;

use super::edits::PlacedEdit;
use super::table::{CompactTable, TableCursor};
use crate::format::f4v::Sample;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// Audio decoders need the frames just before the first that is heard.
pub(super) const AUDIO_PREROLL: Nanos = Nanos::from_millis(100);
/// Audio this far ahead of a track's first edit is its encoder's priming, and all comes out.
const MAX_PRIMING: Nanos = Nanos::from_seconds(1);
/// A picture that claims to be shown longer than this before it is decoded moves no other's DTS.
const MAX_LEAD: Nanos = Nanos::from_seconds(10);

#[derive(Debug, Clone)]
pub(super) struct TimedSample {
    pub range: Range<u64>,
    pub dts: Nanos,
    pub pts: Nanos,
    pub duration: Nanos,
    pub keyframe: bool,
    /// The number of its sample description, from 1.
    pub description: u32,
    /// The index of its edit.
    pub edit: usize,
}

#[derive(Debug)]
pub(super) struct TrackSamples {
    pub id: u32,
    pub kind: TrackKind,
    pub timescale: u32,
    /// Never empty.
    pub edits: Vec<PlacedEdit>,
    edit: usize,
    table: CompactTable,
    cursor: TableCursor,
    /// Samples of fragments.
    queue: VecDeque<Sample>,
    /// The ticks by which decoding is moved forward, so that no PTS lies before its DTS.
    lead: i64,
    last_dts: Nanos,
    /// When the sample after the latest one would be decoded. [`Nanos::MIN`] until there is one.
    pub reached: Nanos,
    pub next: Option<TimedSample>,
}

impl TrackSamples {
    pub fn new(
        id: u32,
        kind: TrackKind,
        timescale: u32,
        edits: Vec<PlacedEdit>,
        mut table: CompactTable,
    ) -> Self {
        table.lead = table.lead.min(MAX_LEAD.ticks(timescale));
        let mut track = Self {
            id,
            kind,
            timescale,
            edits,
            edit: 0,
            lead: table.lead,
            table,
            cursor: TableCursor::default(),
            queue: VecDeque::new(),
            last_dts: Nanos::MIN,
            reached: Nanos::MIN,
            next: None,
        };
        track.restart(Some(Nanos::MIN));
        track
    }

    /// Gives how many samples of fragments wait, and how long they take.
    pub fn queued(&self) -> (usize, Nanos) {
        let ends = self.queue.front().zip(self.queue.back());
        let ticks = ends.map_or(0, |(first, last)| last.dts.saturating_sub(first.dts));
        (self.queue.len(), Nanos::from_ticks(ticks, self.timescale))
    }

    /// Gives a time on the movie's timeline for ticks of a fragment.
    pub fn movie_time(&self, ticks: i64) -> Nanos {
        self.edits[0].movie_time(ticks, self.timescale)
    }

    /// Gives a time that no sample's DTS lies before.
    pub fn earliest_dts(&self) -> Nanos {
        let starts = self
            .edits
            .iter()
            .map(|edit| edit.movie_time(-self.lead, self.timescale));
        starts.min().unwrap_or_default()
    }

    /// Gives the time at which the samples of the tables end.
    pub fn table_end(&self) -> Option<Nanos> {
        let delay = self.table.first()?.pts.max(0);
        let last = self.edits.last()?;
        let end = last.movie_time(self.table.duration.saturating_add(delay), self.timescale);
        Some(if last.dwells {
            last.window.end
        } else {
            end.min(last.window.end)
        })
    }

    pub fn append(&mut self, samples: &[Sample]) {
        let leads = samples
            .iter()
            .map(|sample| sample.dts.saturating_sub(sample.pts));
        self.lead = leads
            .fold(self.lead, i64::max)
            .min(MAX_LEAD.ticks(self.timescale));
        self.queue.extend(samples);
        if self.next.is_none() {
            self.advance();
        }
    }

    /// Forgets all fragments. Goes on in the tables with what it takes to show `time`, or with
    /// `None`, after them.
    pub fn restart(&mut self, time: Option<Nanos>) {
        self.queue.clear();
        self.reached = Nanos::MIN;
        match time {
            Some(time) => {
                let passed = self.edits.partition_point(|edit| edit.window.end <= time);
                self.enter_edit(passed.min(self.edits.len() - 1), time);
            }
            None => {
                self.enter_edit(self.edits.len() - 1, Nanos::MIN);
                self.cursor = TableCursor::end();
            }
        }
        self.advance();
    }

    fn enter_edit(&mut self, index: usize, time: Nanos) {
        let edit = self.edits[index];
        let preroll = match self.kind {
            TrackKind::Audio if index == 0 && time <= edit.start => MAX_PRIMING,
            TrackKind::Audio => AUDIO_PREROLL,
            // Several messages may share one time.
            TrackKind::Data => Nanos(1),
            _ => Nanos::ZERO,
        };
        let time = if edit.dwells {
            edit.start
        } else {
            time.max(edit.start)
        };
        self.edit = index;
        self.last_dts = Nanos::MIN;
        self.cursor = self
            .table
            .sync_sample_at(edit.media_time(time - preroll, self.timescale));
        // An edit from the first sample on also has those that share its time, or are shown before it.
        if time == edit.start
            && self
                .table
                .first()
                .is_some_and(|first| first.pts >= edit.media_start)
        {
            self.cursor = TableCursor::default();
        }
    }

    /// Takes the next sample.
    #[inline]
    pub fn take(&mut self) -> Option<TimedSample> {
        let sample = self.next.take();
        self.advance();
        sample
    }

    #[inline]
    fn advance(&mut self) {
        self.next = loop {
            let edit = &self.edits[self.edit];
            let sample = self
                .table
                .next(&mut self.cursor)
                .or_else(|| self.queue.pop_front());
            match sample {
                Some(sample) if sample.dts.saturating_sub(self.lead) < edit.media_end => {
                    let sample = self.place(sample);
                    if !self.is_hidden(&sample) {
                        break Some(sample);
                    }
                }
                _ if edit.window.has_successor => self.enter_edit(self.edit + 1, Nanos::MIN),
                _ => break None,
            }
        };
    }

    /// Tells whether a sample is outside its edit, and no other depends on it.
    #[inline]
    fn is_hidden(&self, sample: &TimedSample) -> bool {
        let start = self.edits[self.edit].window.start;
        match self.kind {
            TrackKind::Video | TrackKind::Audio => false,
            TrackKind::Text => sample.pts < start && sample.pts + sample.duration <= start,
            TrackKind::Data => sample.pts < start,
        }
    }

    #[inline]
    fn place(&mut self, sample: Sample) -> TimedSample {
        let edit = &self.edits[self.edit];
        let time = |ticks| edit.movie_time(ticks, self.timescale);
        let decoded = sample.dts.saturating_sub(self.lead);
        let mut dts = time(decoded);
        let pts = if sample.pts == decoded {
            dts
        } else {
            time(sample.pts)
        };
        self.reached = time(decoded.saturating_add(sample.duration.into()));
        let mut duration = self.reached - dts;
        if edit.dwells && pts <= edit.start && pts + duration > edit.start {
            duration = edit.window.end - pts;
        }
        // A later fragment may raise the lead, which must not make the DTS go back.
        if self.lead > 0 && dts < self.last_dts {
            dts = self.last_dts.min(pts).max(dts);
        }
        self.last_dts = dts;
        TimedSample {
            range: sample.offset..sample.offset.saturating_add(sample.size.into()),
            dts,
            pts,
            duration,
            // Flash Media Server flags its audio as depending on other frames.
            keyframe: sample.sync || self.kind != TrackKind::Video,
            description: sample.description,
            edit: self.edit,
        }
    }
}
