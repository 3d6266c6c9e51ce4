// SPDX-License-Identifier: MPL-2.0

//! Reads one movie fragment after another, and lists the samples of each (section 2.12).

use std::ops::Range;

use super::DemuxStop;
use super::event::EventQueue;
use super::input::BlockCache;
use super::moov::MAX_TRACKS;
use super::problem::F4vProblem;
use super::top_level::{BoxPlace, TopLevelWalker};
use crate::format::f4v::boxes::{MovieFragment, TrackExtends};
use crate::format::f4v::layout::Atom;
use crate::format::f4v::samples::{SampleBudget, SampleList};
use crate::format::f4v::{Error, Sample};

/// The largest `moof`, and the largest index of fragments.
pub(super) const MAX_MOOF_LEN: u64 = 32 << 20;
/// How many samples a fragment may have beyond one for every four bytes of its `moof`.
const MAX_ROWLESS_SAMPLES: usize = 1 << 16;

/// The samples of one `moof`.
#[derive(Debug, Default)]
pub(super) struct ListedFragment {
    /// Where the `moof` is.
    pub offset: u64,
    /// By the id of their track.
    pub tracks: Vec<(u32, Vec<Sample>)>,
    /// Every track states when it starts, so that reading can begin here.
    pub has_decode_times: bool,
    /// The body of the `mdat` that follows.
    pub mdat: Option<Range<u64>>,
}

impl ListedFragment {
    pub fn of_track(&self, id: u32) -> &[Sample] {
        let track = self.tracks.iter().find(|(known, _)| *known == id);
        track.map_or(&[], |(_, samples)| samples)
    }

    /// Gives the part of the file that the samples lie in.
    pub fn span(&self) -> Option<Range<u64>> {
        let samples = self.tracks.iter().flat_map(|(_, samples)| samples);
        let ranges =
            samples.map(|sample| sample.offset..sample.offset.saturating_add(sample.size.into()));
        ranges.reduce(|all, one| all.start.min(one.start)..all.end.max(one.end))
    }
}

#[derive(Debug, Clone)]
pub(super) struct FragmentTrack {
    pub defaults: TrackExtends,
    pub next_dts: i64,
}

#[derive(Debug)]
pub(super) struct FragmentReader {
    walker: TopLevelWalker,
    pub tracks: Vec<FragmentTrack>,
    /// There is no `moov`: any track may turn up, and an `mdat` is a fragment even without a `moof`.
    lacks_movie: bool,
    /// A fragment whose samples lie after its `moof`, until the header of their `mdat` has come.
    awaits_mdat: Option<ListedFragment>,
    /// An `mdat` that comes before its `moof`, as in Flash Media Server's recordings.
    early_mdat: Option<u64>,
    /// The file has an `mfra`, which only a writer that finishes adds.
    pub has_trailer: bool,
    /// The offset up to which bytes have backed samples that have no rows. Each takes at least one
    /// byte of a real file, so the work stays in proportion to the file whatever the counts claim.
    backed_until: u64,
    pub has_ended: bool,
}

impl FragmentReader {
    /// Starts at `offset`. `tracks` is `None` for fragments without a `moov`.
    pub fn new(offset: u64, tracks: Option<Vec<FragmentTrack>>) -> Self {
        Self {
            walker: TopLevelWalker::at(offset),
            lacks_movie: tracks.is_none(),
            tracks: tracks.unwrap_or_default(),
            awaits_mdat: None,
            early_mdat: None,
            has_trailer: false,
            backed_until: offset,
            has_ended: false,
        }
    }

    /// Makes a reader of the same tracks that starts at `offset`, where the tracks' next samples
    /// have the times `next_dts`, as far as those are given.
    pub fn restarted(&self, offset: u64, next_dts: &[i64]) -> Self {
        let mut tracks = self.tracks.clone();
        for (track, &dts) in tracks.iter_mut().zip(next_dts) {
            track.next_dts = dts;
        }
        Self::new(offset, (!self.lacks_movie).then_some(tracks))
    }

    pub fn position(&self) -> u64 {
        self.walker.position
    }

    pub fn next_dts(&self) -> Vec<i64> {
        self.tracks.iter().map(|track| track.next_dts).collect()
    }

    pub fn cursors(&self, cursors: &mut Vec<u64>) {
        cursors.push(self.walker.position);
        cursors.extend(self.early_mdat);
    }

    /// Gives the next fragment, or `None` at the end of the file.
    pub fn next(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<Option<ListedFragment>, DemuxStop> {
        while !self.has_ended {
            let place = self.walker.peek(input, events)?;
            let mdat = place.as_ref().filter(|place| place.kind.0 == *b"mdat");
            if self.awaits_mdat.is_some() || self.lacks_movie && mdat.is_some() {
                let mut fragment = self.awaits_mdat.take().unwrap_or_default();
                if let Some(mdat) = mdat {
                    fragment.mdat = Some(mdat.body.clone());
                    self.walker.pass(mdat, input.size);
                }
                return Ok(Some(fragment));
            }
            let Some(place) = place else {
                self.has_ended = true;
                break;
            };
            let mut fragment = None;
            match &place.kind.0 {
                b"moof" => fragment = self.read_moof(&place, input, events)?,
                b"mdat" => _ = self.early_mdat.get_or_insert(place.start),
                b"mfra" => self.has_trailer = true,
                _ => {}
            }
            self.walker.pass(&place, input.size);
            if let Some(fragment) = fragment {
                let lies_ahead = fragment
                    .span()
                    .is_some_and(|span| span.end > place.body.end);
                if !lies_ahead && !self.lacks_movie {
                    return Ok(Some(fragment));
                }
                self.awaits_mdat = Some(fragment);
            }
        }
        Ok(None)
    }

    fn read_moof(
        &mut self,
        place: &BoxPlace,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<Option<ListedFragment>, DemuxStop> {
        let whole = place.start..place.body.end;
        if input.size.is_some_and(|size| whole.end > size) {
            return Ok(None);
        }
        if place.body_len() > MAX_MOOF_LEN {
            events.report(
                F4vProblem::TooLarge("a 'moof' box", MAX_MOOF_LEN >> 20),
                whole,
            );
            return Ok(None);
        }
        let body = input.read(place.body.clone())?;
        self.early_mdat = None;
        if place.hidden {
            events.report(F4vProblem::Unfinished, whole.start..whole.start);
        }
        let debt = self.backed_until.saturating_sub(place.start);
        let credit = MAX_ROWLESS_SAMPLES.saturating_sub(debt as usize);
        let mut budget = SampleBudget(body.len() / 4 + credit);
        let listed = self.list_samples(place.start, &body, &mut budget, events);
        self.backed_until = place
            .start
            .saturating_add(debt + credit.saturating_sub(budget.0) as u64);
        match listed {
            Ok(fragment) => return Ok(Some(fragment)),
            // The FLV tags of a fragment on its own need no `moof`.
            Err(_) if self.lacks_movie => {}
            Err(error) => events.report(F4vProblem::MalformedFragment(error), whole),
        }
        Ok(None)
    }

    fn list_samples(
        &mut self,
        offset: u64,
        body: &[u8],
        budget: &mut SampleBudget,
        events: &mut EventQueue,
    ) -> Result<ListedFragment, Error> {
        let moof = MovieFragment::parse(body)?;

        let mut fragment = ListedFragment {
            offset,
            has_decode_times: true,
            ..ListedFragment::default()
        };
        let mut data_end = offset;
        for traf in &moof.tracks {
            let id = traf.header.track_id;
            let is_known = |track: &FragmentTrack| track.defaults.track_id == id;
            let mut stranger = FragmentTrack {
                defaults: TrackExtends {
                    track_id: id,
                    ..TrackExtends::default()
                },
                next_dts: 0,
            };
            let track = self.tracks.iter_mut().find(|track| is_known(track));
            if track.is_none() && !self.lacks_movie {
                events.report(F4vProblem::UndeclaredTrack(id), offset..offset);
            }
            let track = track.unwrap_or(&mut stranger);
            let implied = if traf.header.base_is_moof {
                offset
            } else {
                data_end
            };
            let base = traf.header.base_data_offset.unwrap_or(implied);
            let mut timeline = SampleList {
                samples: Vec::new(),
                next_dts: track.next_dts,
            };
            data_end = timeline.extend(traf, &track.defaults, base, budget)?;
            track.next_dts = timeline.next_dts;
            fragment.has_decode_times &= traf.decode_time.is_some();
            let has_room = fragment.tracks.len() < 2 * MAX_TRACKS;
            match fragment.tracks.iter_mut().find(|(known, _)| *known == id) {
                Some((_, samples)) => samples.append(&mut timeline.samples),
                None if has_room => fragment.tracks.push((id, timeline.samples)),
                None => return Err(Error::Invalid("number of tracks")),
            }
        }
        Ok(fragment)
    }
}
