// SPDX-License-Identifier: MPL-2.0

//! Chooses whose sample comes next, and reads fragments as the tracks run out.

use super::DemuxStop;
use super::event::EventQueue;
use super::fragments::{FragmentReader, ListedFragment};
use super::input::{BlockCache, InputAccess, MAX_INTERLEAVE};
use super::track::TrackSamples;
use crate::format::media::time::Nanos;

/// A track that has run out is waited for while it is this far behind, since some writers give
/// each track fragments of its own. One that is further behind has ended, or has a hole.
const AWAITED_LAG: std::ops::Range<Nanos> = Nanos::from_millis(200)..Nanos::from_seconds(10);
/// No fragment is read early while this many samples of a track wait.
const MAX_QUEUED: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct SampleSchedule {
    pub tracks: Vec<TrackSamples>,
    pub fragments: Option<FragmentReader>,
}

impl SampleSchedule {
    pub fn cursors(&self, access: InputAccess, cursors: &mut Vec<u64>) {
        for track in &self.tracks {
            // The next edit may start from a keyframe that has gone by.
            let goes_back = access == InputAccess::Sequential && track.edits.len() > 1;
            let kept = if goes_back { 2 * MAX_INTERLEAVE } else { 0 };
            cursors.extend(
                track
                    .next
                    .iter()
                    .map(|next| next.range.start.saturating_sub(kept)),
            );
        }
        if let Some(fragments) = &self.fragments {
            fragments.cursors(cursors);
        }
    }

    pub fn append(&mut self, fragment: &ListedFragment) {
        for track in &mut self.tracks {
            track.append(fragment.of_track(track.id));
        }
    }

    /// Gives the index of the track whose sample is due, or `None` at the end.
    #[inline]
    pub fn next_track(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<Option<usize>, DemuxStop> {
        loop {
            let earliest = self.least_by(|track| Some(track.next.as_ref()?.dts));
            if self.wants_fragment(earliest.map(|(_, dts)| dts), input.access)
                && let Some(fragments) = &mut self.fragments
            {
                if let Some(fragment) = fragments.next(input, events)? {
                    self.append(&fragment);
                }
                continue;
            }
            let earliest = earliest.map(|(index, _)| index);
            return Ok(match input.access {
                InputAccess::Sequential => earliest.map(|index| self.within_reach(index)),
                _ => earliest,
            });
        }
    }

    #[inline]
    fn least_by<T: Ord + Copy>(
        &self,
        key: impl Fn(&TrackSamples) -> Option<T>,
    ) -> Option<(usize, T)> {
        let tracks = self.tracks.iter().enumerate();
        let keys = tracks.filter_map(|(index, track)| Some((index, key(track)?)));
        keys.min_by_key(|&(_, key)| key)
    }

    #[inline]
    fn wants_fragment(&self, due: Option<Nanos>, access: InputAccess) -> bool {
        let Some(
            fragments @ FragmentReader {
                has_ended: false, ..
            },
        ) = &self.fragments
        else {
            return false;
        };
        let Some(due) = due else {
            return true;
        };
        // In a live stream, waiting for a fragment would delay the frames at hand.
        if access == InputAccess::Sequential {
            return false;
        }
        let is_awaited = |track: &TrackSamples| {
            let is_behind =
                track.reached == Nanos::MIN || AWAITED_LAG.contains(&(due - track.reached));
            track.next.is_none() && !track.kind.is_sparse() && is_behind
        };
        let has_room = |track: &TrackSamples| {
            let (count, duration) = track.queued();
            let offset = track
                .next
                .as_ref()
                .map_or(u64::MAX, |next| next.range.start);
            count < MAX_QUEUED
                && duration < AWAITED_LAG.end
                && fragments.position().saturating_sub(offset) < MAX_INTERLEAVE
        };
        self.tracks.iter().any(is_awaited) && self.tracks.iter().all(has_room)
    }

    /// Gives the track `due`, unless too much input would be held to reach its sample. Then the
    /// order of the file decides.
    fn within_reach(&self, due: usize) -> usize {
        let offset = |track: &TrackSamples| Some(track.next.as_ref()?.range.start);
        match (self.least_by(offset), offset(&self.tracks[due])) {
            (Some((first, lowest)), Some(wanted)) if wanted - lowest > MAX_INTERLEAVE => first,
            _ => due,
        }
    }
}
