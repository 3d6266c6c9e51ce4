// SPDX-License-Identifier: MPL-2.0

//! Everything ahead of the first frame: reads the header, looks at the first fragments, and
//! chooses between the media tracks and the hint track.

use super::contents::{DeclaredMetadata, MovieContents};
use super::declared::DeclaredTrack;
use super::decrypt::SampleDecryptor;
use super::event::{DemuxStop, EventQueue};
use super::fragment_index::FragmentIndex;
use super::fragments::{FragmentReader, ListedFragment};
use super::header::HeaderReader;
use super::hint_source::HintSource;
use super::hints::HintReader;
use super::input::{BlockCache, InputAccess};
use super::playback::{FrameSource, MoviePlayback};
use super::samples::SampleReader;
use super::schedule::SampleSchedule;
use super::top_level::{Found, box_at};
use crate::format::crypto::Key;
use crate::format::f4v::boxes::Movie;
use crate::format::media::time::Nanos;

/// How many fragments are searched for the first samples of each track.
const MAX_PROBED_FRAGMENTS: usize = 3;

#[derive(Debug, Default)]
pub(super) struct MovieOpening {
    header: HeaderReader,
    /// Set once the header has been read.
    tracks: Option<Vec<DeclaredTrack>>,
    fragments: Option<FragmentReader>,
    /// A reader that stays where the fragments start.
    first_fragment: Option<FragmentReader>,
    probed: Vec<ListedFragment>,
}

impl MovieOpening {
    pub fn cursors(&self, cursors: &mut Vec<u64>) {
        self.header.cursors(cursors);
        if let Some(fragments) = &self.fragments {
            fragments.cursors(cursors);
        }
    }

    /// Reads until the tracks and their formats are known.
    pub fn read(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        key: Option<&Key>,
        events: &mut EventQueue,
    ) -> Result<MoviePlayback, DemuxStop> {
        if self.tracks.is_none() {
            self.header.read(input, events)?;
            self.declare_tracks(input, events)?;
        }
        while self.wants_fragment(input.access)
            && let Some(fragments) = &mut self.fragments
            && let Some(fragment) = fragments.next(input, events)?
        {
            self.probed.push(fragment);
        }
        std::mem::take(self).into_playback(key.cloned(), events)
    }

    fn declare_tracks(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<(), DemuxStop> {
        let mut position = self.header.position;
        let first_box = box_at(input, position)?;
        let parts = self.header.tracks.drain(..);
        let tracks: Vec<_> = parts
            .filter_map(|parts| DeclaredTrack::parse(parts, input.size, events))
            .collect();
        if self.header.is_fragmented() {
            // The tables of `moov` may have the first samples, in an `mdat` of their own.
            if let Found::Box(place) = first_box
                && place.kind.0 == *b"mdat"
                && tracks.iter().any(DeclaredTrack::has_table_samples)
            {
                position = place.body.end;
            }
            let movie = self.header.movie.as_ref();
            let defaults = movie.map(|movie| {
                tracks
                    .iter()
                    .map(|track| track.fragment_track(movie))
                    .collect()
            });
            let fragments = FragmentReader::new(position, defaults);
            self.first_fragment = Some(fragments.restarted(position, &[]));
            self.fragments = Some(fragments);
        }
        self.tracks = Some(tracks);
        Ok(())
    }

    fn wants_fragment(&self, access: InputAccess) -> bool {
        let tracks = self.tracks.as_deref().unwrap_or_default();
        if tracks.iter().any(DeclaredTrack::has_table_samples) {
            return false;
        }
        let limit = if access == InputAccess::Sequential {
            1
        } else {
            MAX_PROBED_FRAGMENTS
        };
        let is_unseen =
            |track: &DeclaredTrack| track.is_audio_or_video() && !self.has_samples(track);
        self.probed.is_empty() || self.probed.len() < limit && tracks.iter().any(is_unseen)
    }

    fn has_samples(&self, track: &DeclaredTrack) -> bool {
        track.has_table_samples()
            || self
                .probed
                .iter()
                .any(|fragment| !fragment.of_track(track.id()).is_empty())
    }

    /// Finds the hint track, if the frames are to come from it: in a fragmented file always, and
    /// otherwise only for want of media tracks.
    fn chosen_hint_track(&self, tracks: &[DeclaredTrack]) -> Option<usize> {
        let is_played = |track: &DeclaredTrack| {
            track.is_audio_or_video() && track.has_table_samples() && track.has_known_format()
        };
        if tracks.iter().any(is_played) {
            return None;
        }
        tracks
            .iter()
            .position(|track| track.hint_layout().is_some() && self.has_samples(track))
    }

    fn into_playback(
        mut self,
        key: Option<Key>,
        events: &mut EventQueue,
    ) -> Result<MoviePlayback, DemuxStop> {
        let mut tracks = self.tracks.take().unwrap_or_default();
        let hint_track = self
            .chosen_hint_track(&tracks)
            .map(|index| tracks.remove(index));
        let mut contents = MovieContents {
            is_hinted: hint_track.is_some() || self.header.movie.is_none(),
            is_fragmented: self.fragments.is_some(),
            ..MovieContents::default()
        };
        let mut reader = SampleReader {
            schedule: SampleSchedule {
                tracks: Vec::new(),
                fragments: None,
            },
            outputs: Vec::new(),
            decryptor: SampleDecryptor::new(key.clone()),
        };
        let mut stated = StatedLength::default();
        if let Some(movie) = self.header.movie.take() {
            let (meta, xmp) = (self.header.meta.take(), self.header.xmp.take());
            contents.metadata = DeclaredMetadata::new(movie.clone(), meta, xmp);
            // What is wrong with the media tracks loses nothing while the hint track is played.
            let ignored = &mut EventQueue::default();
            let events = if contents.is_hinted {
                ignored
            } else {
                &mut *events
            };
            self.add_tracks(tracks, &movie, &mut contents, &mut reader, events)?;
            stated = StatedLength::of(&movie, self.header.has_mdat_placeholder);
        }
        let can_start_anywhere = contents.is_hinted
            || self
                .probed
                .first()
                .is_some_and(|first| first.has_decode_times);
        let index = self
            .first_fragment
            .map(|first| FragmentIndex::new(first, self.header.first_afra, can_start_anywhere));
        let source = if contents.is_hinted {
            let declared = hint_track.and_then(|track| track.into_hint_track(events));
            let source = HintSource::new(declared, self.fragments, self.probed);
            FrameSource::Hints(Box::new(HintReader::new(source, key, &contents)))
        } else {
            self.probed
                .iter()
                .for_each(|fragment| reader.schedule.append(fragment));
            reader.schedule.fragments = self.fragments;
            place_in_time(&reader.schedule, &self.probed, &mut contents);
            FrameSource::Samples(Box::new(reader))
        };
        Ok(MoviePlayback::new(contents, source, index, stated))
    }

    fn add_tracks(
        &self,
        mut tracks: Vec<DeclaredTrack>,
        movie: &Movie,
        contents: &mut MovieContents,
        reader: &mut SampleReader,
        events: &mut EventQueue,
    ) -> Result<(), DemuxStop> {
        // FFmpeg writes chapters a second time as a text track, which holds no subtitles.
        if !contents.metadata.chapters.is_empty() {
            let titles: Vec<_> = tracks
                .iter()
                .flat_map(|track| track.chapter_tracks.clone())
                .collect();
            tracks.retain(|track| track.is_audio_or_video() || !titles.contains(&track.id()));
        }
        for track in tracks {
            if let Some(mut track) = track.into_playable(movie, &self.probed, events)? {
                let siblings = contents
                    .tracks
                    .iter()
                    .filter(|other| other.kind() == track.summary.kind());
                track.summary.number = siblings.count() as u8;
                contents.tracks.push(track.summary);
                reader.schedule.tracks.push(track.reader);
                reader.outputs.push(track.output);
            }
        }
        Ok(())
    }
}

/// Works out where the media tracks start and end, as far as the tables and `probed` tell.
fn place_in_time(
    schedule: &SampleSchedule,
    probed: &[ListedFragment],
    contents: &mut MovieContents,
) {
    let tracks = || schedule.tracks.iter();
    let earliest = tracks().map(|track| track.earliest_dts()).min();
    contents.shift = Nanos::ZERO - earliest.unwrap_or_default().min(Nanos::ZERO);
    if schedule.fragments.is_none() {
        contents.end = tracks().filter_map(|track| track.table_end()).max();
    }
    // A track whose first sample is not at its own zero is a later part of a presentation.
    let starts = tracks()
        .filter(|track| !track.kind.is_sparse())
        .filter_map(|track| {
            let first = probed
                .iter()
                .find_map(|fragment| fragment.of_track(track.id).first())?;
            Some(if first.dts == 0 {
                Nanos::ZERO
            } else {
                track.movie_time(first.pts)
            })
        });
    contents.start = starts.min().unwrap_or_default().max(Nanos::ZERO);
}

/// What `moov` says of the length of a fragmented file.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct StatedLength {
    /// From `mehd`, which covers all fragments.
    pub of_fragments: Option<Nanos>,
    /// From `mvhd`, which only some writers bring up to date.
    pub of_movie: Option<Nanos>,
    /// The file is a recording whose writer has not finished it.
    pub is_unfinished: bool,
}

impl StatedLength {
    fn of(movie: &Movie, has_mdat_placeholder: bool) -> Self {
        // All ones, in 32 or 64 bits, stands for an unknown duration.
        let length = |ticks: u64| {
            let is_known = ticks != 0 && ticks != u64::from(u32::MAX);
            is_known.then_some(Nanos::from_ticks(
                ticks.try_into().ok()?,
                movie.header.timescale,
            ))
        };
        let Some(extends) = &movie.extends else {
            return Self {
                of_movie: length(movie.header.duration),
                ..Self::default()
            };
        };
        Self {
            of_fragments: extends
                .header
                .as_ref()
                .and_then(|header| length(header.fragment_duration)),
            of_movie: length(movie.header.duration),
            is_unfinished: has_mdat_placeholder && extends.header.is_none(),
        }
    }
}
