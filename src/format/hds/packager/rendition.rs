// SPDX-License-Identifier: MPL-2.0

//! One rendition's files, its sliding window and its bootstrap.

use std::collections::VecDeque;
use std::ops::Range;

use super::{Action, Options};
use crate::format::f4v::afra::{GlobalEntry, RandomAccess};
use crate::format::f4v::bootstrap::{Bootstrap, FragmentRun, SegmentRun};
use crate::format::f4v::mux::hds::{self, Fragment, Place};
use crate::format::f4v::mux::{Cut, Cutter, Error, Role, Sample, Tracks};
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// How long a fragment waits for a track with a hole. Only `moof` gains by that, not the tags.
const GRACE: Nanos = Nanos::from_millis(200);
/// A segment, which is put together in memory, ends early at this many bytes.
const MAX_SEGMENT_LEN: usize = 256 << 20;

/// What is published at once: a fragment, or in the origin layout a segment.
#[derive(Debug)]
struct Unit {
    segment: u32,
    /// One for each fragment.
    runs: Vec<FragmentRun>,
    files: Vec<String>,
}

#[derive(Debug)]
pub(super) struct Rendition {
    pub number: u32,
    /// How the names of its files begin.
    pub name: String,
    pub label: Option<String>,
    pub tracks: Tracks,
    pub cutter: Cutter,
    /// Complete fragments that are not written yet.
    cuts: Vec<Cut>,
    first_fragment: u32,
    /// How many fragments have been begun, and written.
    begun: u32,
    pub written: u32,
    segments: u32,
    /// The bytes and the milliseconds of all that has been written.
    totals: (u64, u64),
    listed: VecDeque<Unit>,
    /// No longer listed, but a client may still be about to fetch them.
    retired: VecDeque<Unit>,
    /// How many fragments had been written when the bootstrap was last published.
    announced: u32,
}

fn fragment_count(units: &VecDeque<Unit>) -> usize {
    units.iter().map(|unit| unit.runs.len()).sum()
}

impl Rendition {
    pub fn new(number: u32, options: &Options) -> Self {
        Self {
            number,
            name: format!("{}-{number}", options.stem()),
            label: None,
            tracks: Tracks::new(options.encryption.clone(), true),
            cutter: Cutter::new(options.fragment_duration, GRACE),
            cuts: Vec::new(),
            first_fragment: 1,
            begun: 0,
            written: 0,
            segments: 0,
            totals: (0, 0),
            listed: VecDeque::new(),
            retired: VecDeque::new(),
            announced: 0,
        }
    }

    /// Whether more video is to come.
    pub fn has_video(&self) -> bool {
        self.tracks
            .list()
            .iter()
            .any(|track| track.kind == TrackKind::Video && !track.closed)
    }

    /// The number of the fragment being gathered, or zero before the first.
    pub fn open_fragment(&self) -> u32 {
        (self.first_fragment - 1).saturating_add(self.begun)
    }

    /// True if the sample begins a fragment. A rendition that starts late takes up the numbering
    /// of the others, which have reached `furthest`.
    pub fn push(&mut self, sample: Sample, role: Role, furthest: u32) -> bool {
        if self.begun == 0 {
            self.first_fragment = furthest.max(1);
        }
        let begins = self.cutter.push(sample, role, &mut self.cuts);
        self.begun = self.begun.saturating_add(begins.into());
        begins
    }

    pub fn finish(
        &mut self,
        options: &Options,
        zero: Nanos,
        actions: &mut Vec<Action>,
    ) -> Result<(), Error> {
        let mut samples = Vec::new();
        let result = self.tracks.finish(&mut samples);
        for sample in samples {
            self.cutter.push(sample, Role::Follows, &mut self.cuts);
        }
        self.cutter.finish(&mut self.cuts);
        result.and(self.write(options, zero, true, actions))
    }

    /// Publishes the fragments that are complete, or at the `end` all.
    pub fn write(
        &mut self,
        options: &Options,
        zero: Nanos,
        end: bool,
        actions: &mut Vec<Action>,
    ) -> Result<(), Error> {
        let wanted = options.fragments_per_segment.unwrap_or(1).max(1) as usize;
        let is_full =
            |cuts: &[Cut]| cuts.iter().map(|cut| cut.len).sum::<usize>() > MAX_SEGMENT_LEN;
        while !self.cuts.is_empty() && (end || self.cuts.len() >= wanted || is_full(&self.cuts)) {
            let cuts = self.cuts.drain(..wanted.min(self.cuts.len())).collect();
            let unit = self.write_unit(cuts, options, zero, actions)?;
            self.listed.push_back(unit);
            let is_spare = |listed: &VecDeque<Unit>| {
                options.window.is_some_and(|window| {
                    fragment_count(listed) - listed[0].runs.len() >= window as usize
                })
            };
            while is_spare(&self.listed) {
                self.retired.extend(self.listed.pop_front());
            }
        }
        Ok(())
    }

    fn write_unit(
        &mut self,
        cuts: Vec<Cut>,
        options: &Options,
        zero: Nanos,
        actions: &mut Vec<Action>,
    ) -> Result<Unit, Error> {
        let is_origin = options.fragments_per_segment.is_some();
        self.segments = if is_origin { self.segments + 1 } else { 1 };
        let head = if is_origin {
            let first = cuts.iter().flat_map(|cut| &cut.samples).next();
            hds::segment_head(
                &self.tracks,
                first.map_or(zero, |first| first.timing.time) - zero,
            )
        } else {
            Vec::new()
        };
        let mut place = Place {
            segment: self.segments,
            fragment: 0,
            position: head.len() as u64,
            zero,
            live: options.live,
        };
        let (mut pieces, mut runs, mut index) = (vec![head.into()], Vec::new(), Vec::new());
        for cut in cuts {
            place.fragment = self.first_fragment.saturating_add(self.written);
            let fragment = hds::whole_fragment(&mut self.tracks, cut, place)?;
            index.extend(index_entries(&fragment, place));
            runs.push(FragmentRun::new(
                place.fragment,
                fragment.start,
                fragment.duration,
            ));
            self.written = self.written.saturating_add(1);
            self.totals = (
                self.totals.0 + fragment.len,
                self.totals.1 + u64::from(fragment.duration),
            );
            place.position += fragment.len;
            pieces.extend(fragment.pieces);
        }

        let name = format!("{}-Seg{}", self.name, place.segment);
        let files = if is_origin {
            let mut data = Vec::new();
            RandomAccess {
                timescale: hds::TIMESCALE,
                local: Vec::new(),
                global: index,
            }
            .write(&mut data);
            vec![
                (format!("{name}.f4f"), pieces),
                (format!("{name}.f4x"), vec![data.into()]),
            ]
        } else {
            vec![(format!("{name}-Frag{}", place.fragment), pieces)]
        };
        let names = files.iter().map(|(name, _)| name.clone()).collect();
        actions.extend(
            files
                .into_iter()
                .map(|(name, pieces)| Action::Publish(name, pieces)),
        );
        Ok(Unit {
            segment: place.segment,
            runs,
            files: names,
        })
    }

    /// The files that left the window more than a window ago. A client that saw one listed has
    /// had the time to play all that was listed with it.
    pub fn expired(&mut self, options: &Options) -> Vec<String> {
        let mut files = Vec::new();
        let kept = options
            .window
            .map_or(usize::MAX, |window| window as usize + 1);
        while self
            .retired
            .front()
            .is_some_and(|unit| fragment_count(&self.retired) - unit.runs.len() >= kept)
        {
            files.extend(
                self.retired
                    .pop_front()
                    .into_iter()
                    .flat_map(|unit| unit.files),
            );
        }
        files
    }

    /// The milliseconds that the listed fragments cover.
    pub fn span(&self) -> Option<Range<u64>> {
        let (first, last) = (
            self.listed.front()?.runs.first()?,
            self.listed.back()?.runs.last()?,
        );
        Some(first.timestamp..last.timestamp + u64::from(last.duration))
    }

    /// The average so far, in kbit/s.
    pub fn bitrate(&self) -> u32 {
        let (bytes, millis) = self.totals;
        (bytes * 8)
            .div_ceil(millis.max(1))
            .try_into()
            .unwrap_or(u32::MAX)
    }

    pub fn bootstrap(&self, live: bool, ended: bool) -> Vec<u8> {
        let mut segments: Vec<SegmentRun> = Vec::new();
        for unit in &self.listed {
            let count = unit.runs.len() as u32;
            // Each segment has an entry of its own, since some clients take an entry for one.
            match segments.last_mut() {
                Some(last) if last.first_segment == unit.segment => {
                    last.fragments_per_segment += count
                }
                _ => segments.push(SegmentRun {
                    first_segment: unit.segment,
                    fragments_per_segment: count,
                }),
            }
        }
        let mut runs: Vec<_> = self
            .listed
            .iter()
            .flat_map(|unit| &unit.runs)
            .copied()
            .collect();
        runs.dedup_by(|next, run| {
            let elapsed =
                u64::from(next.first_fragment - run.first_fragment) * u64::from(run.duration);
            next.duration == run.duration && next.timestamp == run.timestamp + elapsed
        });
        runs.extend(ended.then_some(FragmentRun::END));
        let bootstrap =
            Bootstrap::with_runs(segments, runs, self.span().map_or(0, |span| span.end));
        Bootstrap {
            version: self.written,
            live,
            ..bootstrap
        }
        .to_bytes()
    }

    pub fn bootstrap_name(&self) -> String {
        format!("{}.bootstrap", self.name)
    }

    /// The bootstrap that live clients poll, if it has changed. It stays live to the end, since
    /// some refuse one that does not.
    pub fn publish_bootstrap(&mut self, ended: bool) -> Option<Action> {
        let changed = std::mem::replace(&mut self.announced, self.written) != self.written;
        (changed || (ended && self.written > 0)).then(|| {
            Action::Publish(
                self.bootstrap_name(),
                vec![self.bootstrap(true, ended).into()],
            )
        })
    }
}

/// An entry for each keyframe. A fragment with none still has one, or it could not be found.
fn index_entries(fragment: &Fragment, place: Place) -> impl Iterator<Item = GlobalEntry> {
    let keyframes = fragment
        .keyframes
        .iter()
        .map(|entry| (entry.time, entry.offset));
    let fallback = fragment.keyframes.is_empty().then_some((fragment.start, 0));
    keyframes
        .chain(fallback)
        .map(move |(time, offset_from_afra)| GlobalEntry {
            time,
            segment: place.segment,
            fragment: place.fragment,
            afra_offset: place.position,
            offset_from_afra,
        })
}
