// SPDX-License-Identifier: MPL-2.0

//! Makes FLV tags of the hint samples of one fragment (Annex C.5), and works out how they are laid
//! out where there is no `moov` to say so.

use std::cell::RefCell;

use super::fragments::ListedFragment;
use crate::format::f4v::boxes::HintMode;
use crate::format::f4v::{Error, Sample, hint};
use crate::format::flv::{TAG_HEADER_LEN, TRAILER_LEN, TagHeader, TagType};

/// How many of a track's samples must fit a layout for it to be believed.
const TRIED_SAMPLES: usize = 16;

/// How to read a hint track.
#[derive(Debug, Clone)]
pub(super) struct HintLayout {
    pub track_id: u32,
    pub modes: Vec<HintMode>,
    /// The ids of the tracks that samples refer to. If empty, they are a fragment's other tracks.
    pub hinted: Vec<u32>,
    /// The bytes to pass over at the start of each sample. A guessed layout skips a count of
    /// packets, so that a sample fits only if its packets fill it.
    pub skipped_len: usize,
}

/// The bytes of a fragment, and the offset that its `moof` gives to the first of them.
#[derive(Debug, Clone, Copy)]
pub(super) struct FragmentBytes<'a> {
    pub offset: u64,
    pub data: &'a [u8],
}

impl<'a> FragmentBytes<'a> {
    pub fn of(&self, sample: &Sample) -> Result<&'a [u8], Error> {
        let start = sample.offset.checked_sub(self.offset);
        let rest = start.and_then(|start| self.data.get(start.try_into().ok()?..));
        rest.and_then(|rest| rest.get(..sample.size as usize))
            .ok_or(Error::Truncated)
    }
}

impl HintLayout {
    /// Gives the tags of each of the fragment's hint samples.
    ///
    /// References number a track's samples from the start of the segment, which a reader that has
    /// seeked, or has only this fragment, cannot count. The first that is met is taken to mean the
    /// track's first sample in the fragment.
    pub fn tags<'a>(
        &'a self,
        fragment: &'a ListedFragment,
        bytes: FragmentBytes<'a>,
    ) -> impl Iterator<Item = Result<Vec<u8>, Error>> + 'a {
        let first_numbers = RefCell::new(Vec::<(u32, u32)>::new());
        let referenced = move |reference: i8, number: u32| {
            let id = self
                .referenced_track(fragment, reference)
                .ok_or(Error::Invalid("track reference"))?;
            let mut first_numbers = first_numbers.borrow_mut();
            let first = first_numbers
                .iter()
                .find(|(known, _)| *known == id)
                .map(|&(_, first)| first);
            if first.is_none() {
                first_numbers.push((id, number));
            }
            let sample = fragment
                .of_track(id)
                .get(number.wrapping_sub(first.unwrap_or(number)) as usize);
            bytes.of(sample.ok_or(Error::Invalid("sample number in a hint"))?)
        };
        let samples = fragment.of_track(self.track_id).iter();
        samples.map(move |sample| match &self.modes[..] {
            [HintMode::FLV_COMPATIBLE] => Ok(self.packets(sample, bytes)?.to_vec()),
            modes => hint::flv_tags(self.packets(sample, bytes)?, modes, &referenced),
        })
    }

    fn packets<'a>(&self, sample: &Sample, bytes: FragmentBytes<'a>) -> Result<&'a [u8], Error> {
        bytes
            .of(sample)?
            .get(self.skipped_len..)
            .ok_or(Error::Truncated)
    }

    fn referenced_track(&self, fragment: &ListedFragment, reference: i8) -> Option<u32> {
        let Ok(number) = usize::try_from(reference) else {
            return Some(self.track_id);
        };
        let index = number.saturating_sub(1);
        if !self.hinted.is_empty() {
            return self.hinted.get(index).copied();
        }
        let mut others: Vec<_> = fragment.tracks.iter().map(|&(id, _)| id).collect();
        others.retain(|&id| id != self.track_id);
        others.sort_unstable();
        others.get(index).copied()
    }

    /// Finds a track and a layout that make whole tags of the first samples.
    pub fn guess(fragment: &ListedFragment, bytes: FragmentBytes) -> Option<Self> {
        let mut tracks = fragment
            .tracks
            .iter()
            .flat_map(|track| [(track, 0), (track, 1)]);
        tracks.find_map(|((track_id, samples), skipped_len)| {
            if !starts_like_tag(bytes.of(samples.first()?).ok()?.get(skipped_len..)?) {
                return None;
            }
            let mut layouts = candidates().map(|modes| Self {
                track_id: *track_id,
                modes,
                hinted: Vec::new(),
                skipped_len,
            });
            layouts.find(|layout| layout.fits(fragment, bytes))
        })
    }

    fn fits(&self, fragment: &ListedFragment, bytes: FragmentBytes) -> bool {
        let samples = fragment.of_track(self.track_id).iter().take(TRIED_SAMPLES);
        samples
            .zip(self.tags(fragment, bytes))
            .all(|(sample, tags)| {
                let stated = self.packets(sample, bytes).ok().and_then(TagHeader::parse);
                tags.is_ok_and(|tags| are_whole_tags(&tags) && TagHeader::parse(&tags) == stated)
            })
    }
}

/// Lists every set of optional fields, with each mode and the two usual lengths of trailer. Those
/// with more fields come first, as counts and lengths that add up are no coincidence.
fn candidates() -> impl Iterator<Item = Vec<HintMode>> {
    const MODES: [u8; 3] = [
        HintMode::IMMEDIATE,
        HintMode::NO_DUPLICATION,
        HintMode::SAMPLE,
    ];
    let field_sets = (0..16).rev().map(|fields: u8| fields << 4);
    let shapes = field_sets.flat_map(|fields| [(fields, TRAILER_LEN as u8), (fields, 0)]);
    shapes.flat_map(|(fields, trailer_default_size)| {
        let modes = MODES.map(|mode| HintMode {
            mode,
            fields,
            trailer_default_size,
        });
        match fields & HintMode::MODE_FIELD {
            0 => vec![vec![modes[0]], vec![modes[2]]],
            _ => vec![modes.to_vec()],
        }
    })
}

pub(super) fn starts_like_tag(data: &[u8]) -> bool {
    TagHeader::parse(data).is_some_and(|header| !matches!(header.kind, TagType::Other(_)))
        && data[TAG_HEADER_LEN - 3..TAG_HEADER_LEN] == [0; 3]
}

/// Tells whether `data` is nothing but FLV tags, each followed by its PreviousTagSize.
pub(super) fn are_whole_tags(mut data: &[u8]) -> bool {
    while let Some(header) = TagHeader::parse(data) {
        let after = data.get(header.tag_len() as usize..).unwrap_or_default();
        match after.strip_prefix(&header.tag_len().to_be_bytes()) {
            Some(rest) => data = rest,
            None => return false,
        }
    }
    data.is_empty()
}
