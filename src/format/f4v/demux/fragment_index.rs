// SPDX-License-Identifier: MPL-2.0

//! Where to start reading a fragmented file for a time: by `mfra` (section 2.16), by `afra`
//! (section 2.11.1), or else by walking from fragment to fragment.
//!
//! Its times only guide a seek, which goes by the frames themselves. A false index costs time.

use super::event::{DemuxStop, EventQueue};
use super::fragments::{FragmentReader, MAX_MOOF_LEN};
use super::hint_layout::starts_like_tag;
use super::input::BlockCache;
use super::top_level::{BoxPlace, Found, TopLevelWalker, box_at};
use super::track::TrackSamples;
use crate::format::f4v::afra::FragmentRandomAccess;
use crate::format::f4v::boxes::MovieRandomAccess;
use crate::format::f4v::layout::Atom;
use crate::format::flv::{TAG_HEADER_LEN, TagHeader};
use crate::format::media::time::Nanos;

/// Walking keeps no entries that are closer together than this.
const MIN_SPACING: Nanos = Nanos::from_seconds(1);
const MFRO_LEN: u64 = 16;

#[derive(Debug, Clone)]
struct FragmentEntry {
    time: Nanos,
    offset: u64,
    /// When each track's next sample is decoded, for fragments that do not say.
    next_dts: Box<[i64]>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IndexSource {
    /// The file's own index has not been looked for yet.
    Unknown,
    Mfra,
    Afra,
    Walk,
}

#[derive(Debug)]
pub(super) struct FragmentIndex {
    /// Stays where the fragments start.
    first: FragmentReader,
    first_afra: Option<BoxPlace>,
    pub source: IndexSource,
    /// In ascending order of time and of offset.
    entries: Vec<FragmentEntry>,
    /// How far walking has got through media tracks, and the times at which its next `moof` starts.
    walk: FragmentReader,
    walk_dts: Vec<i64>,
    /// How far it has got through HDS fragments.
    hds_walk: TopLevelWalker,
    /// The first HDS fragment's time, and whether that is from an `afra` and not from a tag. A
    /// server's `afra` boxes may count from another zero than its tags.
    hds_origin: Option<(Nanos, bool)>,
}

impl FragmentIndex {
    /// Unless reading `can_start_anywhere`, times add up from the first fragment, so it must walk.
    pub fn new(
        first: FragmentReader,
        first_afra: Option<BoxPlace>,
        can_start_anywhere: bool,
    ) -> Self {
        Self {
            first_afra,
            source: if can_start_anywhere {
                IndexSource::Unknown
            } else {
                IndexSource::Walk
            },
            entries: Vec::new(),
            walk: first.restarted(first.position(), &[]),
            walk_dts: first.next_dts(),
            hds_walk: TopLevelWalker::at(first.position()),
            hds_origin: None,
            first,
        }
    }

    /// Gives a reader that starts by `time`, and whether that is at the first fragment.
    pub fn reader_at(&self, time: Nanos) -> (FragmentReader, bool) {
        match self.entry_at(time) {
            Some(entry) => (self.first.restarted(entry.offset, &entry.next_dts), false),
            None => (self.first.restarted(self.first.position(), &[]), true),
        }
    }

    pub fn last_time(&self) -> Option<Nanos> {
        self.entries.last().map(|entry| entry.time)
    }

    fn entry_at(&self, time: Nanos) -> Option<&FragmentEntry> {
        self.entries[..self.entries.partition_point(|entry| entry.time <= time)].last()
    }

    fn add(&mut self, time: Nanos, offset: u64, next_dts: &[i64]) {
        let is_later =
            |last: &FragmentEntry| offset > last.offset && time - last.time >= MIN_SPACING;
        if offset > self.first.position() && self.entries.last().is_none_or(is_later) {
            self.entries.push(FragmentEntry {
                time,
                offset,
                next_dts: next_dts.into(),
            });
        }
    }

    /// Makes the index cover `time`. `tracks` is empty for HDS, whose first frame is at `start`.
    pub fn extend_to(
        &mut self,
        time: Nanos,
        tracks: &[TrackSamples],
        start: Nanos,
        input: &BlockCache<impl AsRef<[u8]>>,
    ) -> Result<(), DemuxStop> {
        if self.source == IndexSource::Unknown {
            if let Some(afra) = self.first_afra.clone() {
                self.load_afra(&afra, start, input)?;
                self.first_afra = None;
            }
            if self.entries.is_empty() {
                self.load_mfra(tracks, input)?;
            }
        }
        if self.source != IndexSource::Walk
            && let Some(entry) = self.entry_at(time)
            && !matches!(box_at(input, entry.offset)?, Found::Box(place) if matches!(&place.kind.0, b"moof" | b"afra"))
        {
            self.entries.clear();
        }
        if self.entries.is_empty() {
            self.source = IndexSource::Walk;
        }
        // Damage is reported when it is played.
        let ignored = &mut EventQueue::default();
        let mut has_more = self.source == IndexSource::Walk;
        while has_more && self.entries.last().is_none_or(|last| last.time <= time) {
            has_more = match tracks {
                [] => self.walk_hds_box(start, input, ignored)?,
                _ => self.walk_fragment(tracks, input, ignored)?,
            };
        }
        Ok(())
    }

    fn load_afra(
        &mut self,
        place: &BoxPlace,
        start: Nanos,
        input: &BlockCache<impl AsRef<[u8]>>,
    ) -> Result<(), DemuxStop> {
        if place.body_len() > MAX_MOOF_LEN {
            return Ok(());
        }
        let Ok(afra) = FragmentRandomAccess::parse_body(&input.read(place.body.clone())?) else {
            return Ok(());
        };
        let Some(first) = afra.global.first() else {
            return Ok(());
        };
        for entry in afra
            .global
            .iter()
            .filter(|entry| entry.segment == first.segment)
        {
            let ticks = entry
                .time
                .saturating_sub(first.time)
                .try_into()
                .unwrap_or(i64::MAX);
            self.add(
                start + Nanos::from_ticks(ticks, afra.timescale),
                entry.afra_offset,
                &[],
            );
        }
        self.source = IndexSource::Afra;
        Ok(())
    }

    fn load_mfra(
        &mut self,
        tracks: &[TrackSamples],
        input: &BlockCache<impl AsRef<[u8]>>,
    ) -> Result<(), DemuxStop> {
        let Some(size) = input
            .size
            .filter(|&size| size > MFRO_LEN && !tracks.is_empty())
        else {
            return Ok(());
        };
        let len = match *input.read(size - MFRO_LEN..size)? {
            [_, _, _, _, b'm', b'f', b'r', b'o', _, _, _, _, a, b, c, d] => {
                u64::from(u32::from_be_bytes([a, b, c, d]))
            }
            _ => return Ok(()),
        };
        if !(MFRO_LEN..=size.min(MAX_MOOF_LEN)).contains(&len) {
            return Ok(());
        }
        let mfra = input.read(size - len..size)?;
        let Some(Ok(mfra)) = mfra.get(8..).map(MovieRandomAccess::parse) else {
            return Ok(());
        };
        let lists = mfra.tracks.iter().filter(|list| !list.points.is_empty());
        let lists = lists.filter_map(|list| {
            Some((tracks.iter().find(|track| track.id == list.track_id)?, list))
        });
        if let Some((track, list)) = lists.min_by_key(|(track, _)| track.kind) {
            for point in &list.points {
                let time = track.movie_time(point.time.try_into().unwrap_or(i64::MAX));
                self.add(time, point.moof_offset, &[]);
            }
            self.source = IndexSource::Mfra;
        }
        Ok(())
    }

    /// Enters the next fragment under a time from which all audio and video lie in or after it.
    fn walk_fragment(
        &mut self,
        tracks: &[TrackSamples],
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<bool, DemuxStop> {
        let Some(fragment) = self.walk.next(input, events)? else {
            return Ok(false);
        };
        let before = std::mem::replace(&mut self.walk_dts, self.walk.next_dts());
        let starts = self
            .walk
            .tracks
            .iter()
            .zip(&before)
            .filter_map(|(listed, &next_dts)| {
                let id = listed.defaults.track_id;
                let track = tracks
                    .iter()
                    .find(|track| track.id == id && !track.kind.is_sparse())?;
                match fragment.of_track(id).first() {
                    Some(first) => Some(track.movie_time(first.dts)),
                    None => (next_dts > 0).then(|| track.movie_time(next_dts)),
                }
            });
        if let Some(time) = starts.max() {
            self.add(time, fragment.offset, &before);
        }
        Ok(true)
    }

    /// Enters an HDS fragment under the time in its `afra`, or else that of its first tag.
    fn walk_hds_box(
        &mut self,
        start: Nanos,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<bool, DemuxStop> {
        let Some(place) = self.hds_walk.peek(input, events)? else {
            return Ok(false);
        };
        let is_afra = place.kind == FragmentRandomAccess::KIND;
        let is_used = self
            .hds_origin
            .is_none_or(|(_, by_afra)| by_afra == is_afra);
        let time = match &place.kind.0 {
            b"afra" if is_used && place.body_len() <= MAX_MOOF_LEN => {
                let afra = FragmentRandomAccess::parse_body(&input.read(place.body.clone())?)
                    .unwrap_or_default();
                let ticks = afra
                    .local
                    .first()
                    .and_then(|entry| entry.time.try_into().ok());
                ticks.map(|ticks| Nanos::from_ticks(ticks, afra.timescale))
            }
            b"moof" if is_used => first_tag_time(place.body.end, input)?,
            _ => None,
        };
        if let Some(time) = time {
            let (origin, _) = *self.hds_origin.get_or_insert((time, is_afra));
            self.add(start + (time - origin), place.start, &[]);
        }
        self.hds_walk.pass(&place, input.size);
        Ok(true)
    }

    pub fn cursors(&self, cursors: &mut Vec<u64>) {
        cursors.extend([self.walk.position(), self.hds_walk.position]);
    }
}

/// Reads the time of the tag that begins the `mdat` at `offset`, if there is one.
fn first_tag_time(
    offset: u64,
    input: &BlockCache<impl AsRef<[u8]>>,
) -> Result<Option<Nanos>, DemuxStop> {
    let data = input.read(offset..offset.saturating_add(8 + TAG_HEADER_LEN as u64))?;
    let tag = data
        .get(4..)
        .and_then(|rest| rest.strip_prefix(b"mdat"))
        .filter(|tag| starts_like_tag(tag));
    Ok(tag
        .and_then(TagHeader::parse)
        .map(|header| Nanos::from_millis(header.timestamp.into())))
}
