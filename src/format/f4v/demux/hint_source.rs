// SPDX-License-Identifier: MPL-2.0

//! Fetches the FLV tags that a hint track stands for, a fragment or a sample at a time.

use std::collections::VecDeque;
use std::ops::Range;

use super::event::{DemuxStop, EventQueue};
use super::fragments::{FragmentReader, ListedFragment};
use super::hint_layout::{FragmentBytes, HintLayout, are_whole_tags, starts_like_tag};
use super::input::BlockCache;
use super::problem::{F4vFailure, F4vProblem};
use super::track::TrackSamples;
use crate::format::f4v::{Error, Sample};

/// The largest HDS fragment, which is read as a whole.
const MAX_FRAGMENT_LEN: u64 = 128 << 20;

/// FLV tags, each with its PreviousTagSize.
#[derive(Debug)]
pub(super) struct HintedTags {
    /// Where in the file they come from. It is exact only in the FLV-compatible mode.
    pub offset: u64,
    pub tags: Vec<u8>,
}

#[derive(Debug)]
pub(super) struct HintSource {
    /// As `moov` declares it, or as the last fragment without one was read.
    layout: Option<HintLayout>,
    lacks_movie: bool,
    has_found_tags: bool,
    /// The samples in the tables of `moov`.
    pub table: Option<TrackSamples>,
    pub fragments: Option<FragmentReader>,
    /// Fragments whose bytes are yet to be read.
    pub listed: VecDeque<ListedFragment>,
}

impl HintSource {
    pub fn new(
        declared: Option<(HintLayout, TrackSamples)>,
        fragments: Option<FragmentReader>,
        listed: Vec<ListedFragment>,
    ) -> Self {
        let (layout, table) = declared.unzip();
        Self {
            lacks_movie: layout.is_none(),
            has_found_tags: false,
            layout,
            table,
            fragments,
            listed: listed.into(),
        }
    }

    pub fn cursors(&self, cursors: &mut Vec<u64>) {
        let next = self.table.as_ref().and_then(|table| table.next.as_ref());
        cursors.extend(next.map(|sample| sample.range.start));
        cursors.extend(
            self.listed
                .iter()
                .filter_map(|fragment| Some(self.bytes_of(fragment)?.start)),
        );
        if let Some(fragments) = &self.fragments {
            fragments.cursors(cursors);
        }
    }

    /// Gives the part of the file that holds a fragment's samples. The offsets in a fragment on its
    /// own count from the start of a segment that is not there, so its `mdat` decides.
    fn bytes_of(&self, fragment: &ListedFragment) -> Option<Range<u64>> {
        if self.lacks_movie {
            fragment.mdat.clone()
        } else {
            fragment.span()
        }
    }

    /// Gives the next tags, or `None` at the end of the file.
    pub fn next(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<Option<HintedTags>, DemuxStop> {
        if self.listed.is_empty() {
            let next = match (self.next_of_table(), &mut self.fragments) {
                (None, Some(fragments)) => fragments.next(input, events)?,
                (sample, _) => sample,
            };
            self.listed.extend(next);
        }
        let Some(fragment) = self.listed.front() else {
            return Ok(None);
        };
        let mut range = self.bytes_of(fragment).unwrap_or_default();
        let runs_to_end = range.end == u64::MAX;
        let is_cut = !runs_to_end && input.size.is_some_and(|size| range.end > size);
        range.end = range
            .end
            .min(input.size.unwrap_or(u64::MAX))
            .max(range.start);
        let mut found = HintedTags {
            offset: range.start,
            tags: Vec::new(),
        };
        let data = if input.has_passed(range.start) && !range.is_empty() {
            let id = self.layout.as_ref().map_or(0, |layout| layout.track_id);
            events.report(F4vProblem::OutOfReach(id), range);
            None
        } else if range.end - range.start <= MAX_FRAGMENT_LEN {
            Some(input.read(range)?)
        } else {
            if range.end == u64::MAX {
                // The end of the input may yet show it to be small enough.
                input.read(range.start..range.start.saturating_add(MAX_FRAGMENT_LEN + 1))?;
            }
            events.report(
                F4vProblem::TooLarge("an HDS fragment", MAX_FRAGMENT_LEN >> 20),
                range,
            );
            None
        };
        if let (Some(fragment), Some(data)) = (self.listed.pop_front(), data) {
            if is_cut {
                let size = input.size.unwrap_or_default();
                events.report(F4vProblem::CutShort, size..size);
            }
            found.tags = self.tags_of(&fragment, found.offset, &data, is_cut, events)?;
        }
        Ok(Some(found))
    }

    /// Takes a sample of the tables, as a fragment of its own.
    fn next_of_table(&mut self) -> Option<ListedFragment> {
        let table = self.table.as_mut()?;
        let range = table.take()?.range;
        let sample = Sample {
            offset: range.start,
            size: (range.end - range.start) as u32,
            dts: 0,
            pts: 0,
            duration: 0,
            sync: true,
            description: 1,
        };
        Some(ListedFragment {
            tracks: vec![(table.id, vec![sample])],
            ..ListedFragment::default()
        })
    }

    fn tags_of(
        &mut self,
        fragment: &ListedFragment,
        offset: u64,
        data: &[u8],
        is_cut: bool,
        events: &mut EventQueue,
    ) -> Result<Vec<u8>, F4vFailure> {
        let place = offset..offset + data.len() as u64;
        let bytes = FragmentBytes {
            offset: fragment.span().map_or(offset, |span| span.start),
            data,
        };
        if self.lacks_movie {
            let is_flv = are_whole_tags(data);
            if !is_flv && self.layout.is_none() {
                self.layout = HintLayout::guess(fragment, bytes);
            }
            // The FLV demuxer reads past whatever damage there is among plain tags.
            if is_flv || self.layout.is_none() && (self.has_found_tags || starts_like_tag(data)) {
                self.has_found_tags = true;
                return Ok(data.to_vec());
            }
        }
        let layout = self.layout.as_ref().ok_or(F4vFailure::NoHints(offset))?;
        if fragment.of_track(layout.track_id).is_empty() && !data.is_empty() {
            events.report(
                F4vProblem::MalformedFragment(Error::Invalid("hint track")),
                place.clone(),
            );
        }
        // Few bytes can refer to many, but a real fragment holds all that its tags do.
        let limit = 4 * data.len() + (1 << 16);
        let mut all = Vec::new();
        for tags in layout.tags(fragment, bytes) {
            match tags {
                Ok(tags) if all.len() + tags.len() <= limit => all.extend(tags),
                Ok(_) => {
                    events.report(
                        F4vProblem::MalformedFragment(Error::Invalid("size of hint samples")),
                        place,
                    );
                    break;
                }
                Err(Error::Truncated) if is_cut => {}
                Err(error) => events.report(F4vProblem::MalformedHint(error), place.clone()),
            }
        }
        Ok(all)
    }
}
