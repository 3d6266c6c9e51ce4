// SPDX-License-Identifier: MPL-2.0

//! Recognises frames that a server sends again, by their content.
//!
//! One equal frame proves nothing: silence, a tone and a still picture repeat by nature. So the
//! frames after a suspect must match as well, in all tracks. The evidence is frames that are
//! *distinctive*, which means that they have occurred exactly once and are not nearly empty.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;

use super::timeline::{FrameStamp, Timeline};
use crate::format::flv::packet::TrackId;
use crate::format::media::TrackKind;
use crate::format::media::input_window::Need;
use crate::format::media::time::Nanos;

/// The history holds `PAGES` full pages of tags and the current one: a minute of 25 pictures and 43
/// audio frames a second. Servers send a few groups of pictures again, not more.
const PAGES: usize = 16;
const PAGE_LEN: usize = 256;
/// The most frames that are read after a suspect.
const MAX_WITNESSES: usize = 64;
/// How many distinctive frames prove a repeat.
const PROOF: usize = 8;
/// A picture with fewer bytes than this may only say that nothing has changed.
const MIN_PICTURE_LEN: usize = 100;

/// A frame as the filter sees it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fingerprint {
    stamp: FrameStamp,
    hash: u64,
    is_nearly_empty: bool,
}

impl Fingerprint {
    pub fn new(stamp: FrameStamp, body: &[u8]) -> Self {
        let is_nearly_empty = stamp.track.media == TrackKind::Video && body.len() < MIN_PICTURE_LEN;
        Self {
            stamp,
            hash: hash(body),
            is_nearly_empty,
        }
    }
}

fn hash(body: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(body);
    hasher.finish()
}

/// A run of tags, as two columns so that searching the hashes is fast.
#[derive(Debug, Clone, Default)]
struct HistoryPage {
    hashes: Vec<u64>,
    times: Vec<Nanos>,
}

/// A run of repeated frames, as far as it has been matched with the history.
#[derive(Debug, Clone)]
pub(super) struct RepeatRun {
    /// The offset that gives a repeated frame the time of its original, once it is known.
    offset: Option<Nanos>,
    /// The time and hash of each track's last distinctive original.
    latest: BTreeMap<TrackId, (Nanos, u64)>,
    /// The tracks that have got past the run.
    resumed: Vec<TrackId>,
}

impl RepeatRun {
    fn new(offset: Option<Nanos>) -> Self {
        Self {
            offset,
            latest: BTreeMap::new(),
            resumed: Vec::new(),
        }
    }
}

/// How a frame belongs to a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Likeness {
    /// It is distinctive, and its original follows those of its track so far.
    Distinctive,
    /// An equal frame went out at the time that the run gives it.
    InPlace,
}

/// The filter's decision about a frame.
#[derive(Debug)]
pub(super) enum Novelty {
    New,
    StartsRun(RepeatRun),
    ContinuesRun(RepeatRun),
}

/// For each frame, call [`classify`](Self::classify), again after each `Err(Need)`. Then call
/// `handle_repeat` or `handle_new_frame`.
#[derive(Debug, Clone, Default)]
pub(super) struct RepeatFilter {
    /// Shared, because each checkpoint for seeking has a copy of the filter.
    pages: VecDeque<Arc<HistoryPage>>,
    active: Option<RepeatRun>,
}

impl RepeatFilter {
    /// Returns the offset of the run that is being dropped, until a new frame has followed it.
    pub fn run_offset(&self) -> Option<Nanos> {
        self.active
            .as_ref()
            .filter(|run| run.resumed.is_empty())?
            .offset
    }

    /// Decides whether a frame was sent before. `ahead` lists the frames after it.
    pub fn classify(
        &self,
        frame: Fingerprint,
        timeline: &Timeline,
        ahead: impl Iterator<Item = Result<Fingerprint, Need>>,
    ) -> Result<Novelty, Need> {
        if self.originals(frame.hash).next().is_none() {
            return Ok(Novelty::New);
        }
        if let Some(mut run) = self.active.clone()
            && !run.resumed.contains(&frame.stamp.track)
            && self.extend(&mut run, frame, timeline).is_some()
        {
            return Ok(Novelty::ContinuesRun(run));
        }
        Ok(self
            .find_run(frame, timeline, ahead)?
            .map_or(Novelty::New, Novelty::StartsRun))
    }

    pub fn handle_repeat(&mut self, run: RepeatRun) {
        self.active = Some(run);
    }

    pub fn handle_new_frame(&mut self, frame: Fingerprint, time: Nanos) {
        if let Some(active) = &mut self.active
            && !active.resumed.contains(&frame.stamp.track)
        {
            active.resumed.push(frame.stamp.track);
        }
        self.remember(frame.hash, time);
    }

    /// Takes a script message such as a cue point. Returns true if it is part of a run of repeats.
    pub fn handle_script(&mut self, data: &[u8], time: Nanos) -> bool {
        let hash = hash(data);
        let is_repeat = self.run_offset().is_some() && self.originals(hash).next().is_some();
        if !is_repeat {
            self.remember(hash, time);
        }
        is_repeat
    }

    fn remember(&mut self, hash: u64, time: Nanos) {
        if self
            .pages
            .back()
            .is_none_or(|page| page.hashes.len() == PAGE_LEN)
        {
            if self.pages.len() > PAGES {
                self.pages.pop_front();
            }
            self.pages.push_back(Arc::default());
        }
        if let Some(page) = self.pages.back_mut().map(Arc::make_mut) {
            page.hashes.push(hash);
            page.times.push(time);
        }
    }

    /// Lists the times of the earlier tags with this hash, the latest first.
    fn originals(&self, hash: u64) -> impl Iterator<Item = Nanos> {
        let pages = self
            .pages
            .iter()
            .rev()
            .filter(move |page| page.hashes.contains(&hash));
        pages
            .flat_map(|page| page.hashes.iter().zip(&page.times).rev())
            .filter(move |(other, _)| **other == hash)
            .map(|(_, &time)| time)
    }

    /// Returns the time of a distinctive frame's original.
    fn only_original(&self, frame: Fingerprint) -> Option<Nanos> {
        if frame.is_nearly_empty {
            return None;
        }
        let mut originals = self.originals(frame.hash);
        match (originals.next(), originals.next()) {
            (Some(time), None) => Some(time),
            _ => None,
        }
    }

    /// Adds a frame to a run, if it belongs there.
    fn extend(
        &self,
        run: &mut RepeatRun,
        frame: Fingerprint,
        timeline: &Timeline,
    ) -> Option<Likeness> {
        let track = frame.stamp.track;
        let offset = run.offset.unwrap_or(timeline.offset());
        let time = timeline.unwrap(frame.stamp.timestamp, offset);
        if let Some(original) = self.only_original(frame)
            && run
                .latest
                .get(&track)
                .is_none_or(|&(time, hash)| time <= original && hash != frame.hash)
        {
            run.offset = Some(offset + (original - time));
            run.latest.insert(track, (original, frame.hash));
            return Some(Likeness::Distinctive);
        }
        let (_, frame_len) = timeline.last_frame(track)?;
        let is_near =
            |original: Nanos| original.distance(time).times(2) <= frame_len + Nanos::from_millis(1);
        (run.offset.is_some() && self.originals(frame.hash).any(is_near))
            .then_some(Likeness::InPlace)
    }

    /// Returns the run that starts with `first`, if the frames after it prove that there is one.
    fn find_run(
        &self,
        first: Fingerprint,
        timeline: &Timeline,
        ahead: impl Iterator<Item = Result<Fingerprint, Need>>,
    ) -> Result<Option<RepeatRun>, Need> {
        let is_interrupted = timeline.is_interrupted(first.stamp);
        if !is_interrupted && self.only_original(first).is_none() {
            return Ok(None);
        }
        // The first guess is that the frames have their original timestamps.
        let unchanged = Some(timeline.follow(first.stamp).1);
        let is_in_place = self
            .extend(&mut RepeatRun::new(unchanged), first, timeline)
            .is_some();
        let mut run = RepeatRun::new(if is_in_place { unchanged } else { None });
        let mut matches = Vec::new();
        let mut distinctive = 0;
        for frame in [Ok(first)].into_iter().chain(ahead.take(MAX_WITNESSES)) {
            let frame = frame?;
            let track = frame.stamp.track;
            let is_past_history = |offset| {
                let time = timeline.unwrap(frame.stamp.timestamp, offset);
                timeline
                    .last_frame(track)
                    .is_none_or(|(last, _)| time >= last)
            };
            if run.resumed.contains(&track) {
                continue;
            } else if let Some(likeness) = self.extend(&mut run, frame, timeline) {
                matches.push((track, likeness));
                distinctive += usize::from(likeness == Likeness::Distinctive);
            } else if run.offset.is_some_and(is_past_history) {
                run.resumed.push(track);
            } else if run.offset.is_some() || self.originals(frame.hash).next().is_none() {
                // Another frame went out at this time, so this is new content.
                return Ok(None);
            }
            if is_interrupted && distinctive >= PROOF
                || timeline.tracks().all(|track| run.resumed.contains(&track))
            {
                break;
            }
        }

        let is_proven = if is_interrupted {
            // Two pictures never have the same time, but bursts of silence can.
            let is_unmistakable =
                first.stamp.track.media == TrackKind::Video || matches.len() >= PROOF;
            distinctive > 0 || run.offset == unchanged && is_unmistakable
        } else {
            // The timestamps carry on, as they do in a still picture. Most of a track must move.
            timeline.tracks().any(|track| {
                let count = |likeness| {
                    matches
                        .iter()
                        .filter(|&&frame| frame == (track, likeness))
                        .count()
                };
                count(Likeness::Distinctive) >= PROOF.max(count(Likeness::InPlace))
            })
        };
        let mut run = RepeatRun::new(run.offset);
        Ok((is_proven && self.extend(&mut run, first, timeline).is_some()).then_some(run))
    }
}
