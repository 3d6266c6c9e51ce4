// SPDX-License-Identifier: MPL-2.0

//! Makes FLV tags of an HDS fragment whose `mdat` holds none, with the `moov` that its manifest
//! gives (Annex C.5).

use std::cell::RefCell;
use std::collections::HashMap;

use super::boxes::{EntryBody, HintMode, Movie, MovieFragment, SampleEntry, TrackBox};
use super::layout::Atom;
use super::samples::{SampleBudget, SampleList};
use super::{Error, Sample, hint};
use crate::format::boxes::{ChildBox, children};
use crate::format::flv::packet::write::Packetizer;
use crate::format::flv::{Tag, TagHeader};
use crate::format::media::{Codec, TrackFormat};

/// A movie whose hint samples are not plain FLV tags.
#[derive(Debug)]
pub(crate) struct HintedMovie {
    movie: Movie,
    hint_id: u32,
    modes: Vec<HintMode>,
    /// The ids of the tracks that hint samples refer to.
    hinted: Vec<u32>,
}

/// The samples of one `moof`, by track id.
type SamplesByTrack = HashMap<u32, SampleList>;

fn entries(track: &TrackBox) -> &[SampleEntry] {
    &track.media.information.table.descriptions.entries
}

impl HintedMovie {
    /// Reads a `moov` box, with or without its header. Returns `None` if it cannot be read, or if its
    /// fragments hold FLV tags anyway.
    pub fn parse(data: &[u8]) -> Option<Self> {
        let moov = children(data)
            .flatten()
            .find(|child| child.kind == Movie::KIND);
        let movie = Movie::parse(moov.map_or(data, |moov| moov.body)).ok()?;
        let (hint, modes) =
            movie
                .tracks
                .iter()
                .find_map(|track| match &entries(track).first()?.body {
                    EntryBody::Hint(entry) => Some((track, entry.process.modes.clone())),
                    _ => None,
                })?;
        let hint_id = hint.header.track_id;
        let hinted = match hint
            .references
            .as_ref()
            .and_then(|references| references.hinted.as_ref())
        {
            Some(hinted) => hinted.track_ids.clone(),
            None => movie
                .tracks
                .iter()
                .map(|track| track.header.track_id)
                .filter(|&id| id != hint_id)
                .collect(),
        };
        (modes != [HintMode::FLV_COMPATIBLE]).then_some(Self {
            movie,
            hint_id,
            modes,
            hinted,
        })
    }

    /// Returns the tags that a fragment stands for, each with its PreviousTagSize.
    pub fn flv_tags(&self, fragment: &[u8]) -> Result<Vec<u8>, Error> {
        let mut tags = Vec::new();
        let mut moof = None;
        let budget = &mut SampleBudget(fragment.len());
        for child in children(fragment) {
            let child = child?;
            if child.kind == MovieFragment::KIND {
                moof = Some(child);
            } else if &child.kind.0 == b"mdat"
                && let Some(moof) = moof.take()
            {
                let samples = self.samples(&moof, &child, budget)?;
                self.write_tags(fragment, &samples, &mut tags)?;
            }
        }
        if tags.is_empty() || moof.is_some() {
            return Err(Error::Invalid("hint track"));
        }
        Ok(tags)
    }

    /// Lists the samples of a `moof`, with offsets that count from the start of the fragment.
    fn samples(
        &self,
        moof: &ChildBox,
        mdat: &ChildBox,
        budget: &mut SampleBudget,
    ) -> Result<SamplesByTrack, Error> {
        let mut lists = SamplesByTrack::new();
        let mut end = moof.offset as u64;
        let mut counts_from_segment = false;
        for track in MovieFragment::parse(moof.body)?.tracks {
            let header = &track.header;
            let defaults = self
                .movie
                .extends
                .iter()
                .flat_map(|extends| &extends.tracks)
                .find(|defaults| defaults.track_id == header.track_id);
            let defaults = defaults.ok_or(Error::Invalid("track id in a fragment"))?;
            let implied = if header.base_is_moof {
                moof.offset as u64
            } else {
                end
            };
            counts_from_segment |= header.base_data_offset.is_some();
            let base = header.base_data_offset.unwrap_or(implied);
            end = lists
                .entry(header.track_id)
                .or_default()
                .extend(&track, defaults, base, budget)?;
        }
        // Absolute offsets count from the start of the segment that the fragment was cut from. Its
        // place there is not known, so the first sample is taken to open the `mdat`.
        let first = lists
            .values()
            .flat_map(|list| &list.samples)
            .map(|sample| sample.offset)
            .min();
        if counts_from_segment && let Some(first) = first {
            for sample in lists.values_mut().flat_map(|list| &mut list.samples) {
                sample.offset =
                    (sample.offset - first).saturating_add((mdat.offset + mdat.header_len) as u64);
            }
        }
        Ok(lists)
    }

    fn write_tags(
        &self,
        fragment: &[u8],
        lists: &SamplesByTrack,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let of_track = |id| lists.get(&id).map_or(&[][..], |list| &list.samples);
        let stored = |sample: &Sample| {
            let rest = usize::try_from(sample.offset)
                .ok()
                .and_then(|offset| fragment.get(offset..));
            rest.and_then(|rest| rest.get(..sample.size as usize))
                .ok_or(Error::Truncated)
        };
        // Hints number a track's samples from the start of the segment too. The first number that
        // occurs for a track is taken to mean its first sample in this fragment.
        let first_numbers = RefCell::new(HashMap::new());
        let referenced = |reference: i8, number: u32| {
            let id = match usize::try_from(reference) {
                Ok(index) => *self
                    .hinted
                    .get(index.saturating_sub(1))
                    .ok_or(Error::Invalid("track reference"))?,
                Err(_) => self.hint_id,
            };
            let first = *first_numbers.borrow_mut().entry(id).or_insert(number);
            let sample = of_track(id).get(number.wrapping_sub(first) as usize);
            stored(sample.ok_or(Error::Invalid("sample number in a hint"))?)
        };
        // A few bytes of hints can refer to many, but a real fragment holds all that its tags do.
        let limit = 2 * fragment.len() + (1 << 20);
        let mut has_configs = false;
        for sample in of_track(self.hint_id) {
            let tags = hint::flv_tags(stored(sample)?, &self.modes, referenced)?;
            if !has_configs && let Some(first) = TagHeader::parse(&tags) {
                self.write_configs(lists, first.timestamp, out);
                has_configs = true;
            }
            out.extend(tags);
            if out.len() > limit {
                return Err(Error::Invalid("size of hint samples"));
            }
        }
        Ok(())
    }

    /// Writes the sequence headers, which hints cannot refer to because they are not samples.
    fn write_configs(&self, lists: &SamplesByTrack, timestamp: u32, out: &mut Vec<u8>) {
        let config = |track: &TrackBox| {
            let sample = lists.get(&track.header.track_id)?.samples.first()?;
            let (codec, config) = match &entries(track)
                .get((sample.description as usize).wrapping_sub(1))?
                .body
            {
                EntryBody::Visual(entry) => (Codec::H264, &entry.avc.as_ref()?.record),
                EntryBody::Audio(entry) => (Codec::Aac, &entry.stream.as_ref()?.config),
                _ => return None,
            };
            let envelope = Packetizer::new(&TrackFormat::new(codec), 0)
                .ok()?
                .config()?;
            (!config.is_empty()).then(|| (envelope.tag_type, [envelope.header(), config].concat()))
        };
        for (tag_type, body) in self.movie.tracks.iter().filter_map(config) {
            if let Some(tag) = Tag::new(tag_type, timestamp, &body) {
                tag.write(out);
            }
        }
    }
}
