// SPDX-License-Identifier: MPL-2.0

//! What a file holds: its tracks, its extent in time, and what it says about itself (chapter 3).

use std::fmt;

use crate::format::f4v::boxes::{Bitrates, ListItem, Meta, Movie};
use crate::format::media::time::Nanos;
use crate::format::media::{EditWindow, Language, TrackFormat, TrackId, TrackKind};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct MovieTrack {
    /// Counts the tracks of its kind, from 0.
    pub number: u8,
    /// Its ID in `tkhd`, if it has one.
    pub file_id: Option<u32>,
    /// Its first format.
    pub format: TrackFormat,
    pub first_edit: EditWindow,
    pub language: Option<Language>,
    pub title: Option<String>,
    /// Each is zero if it is unknown.
    pub bitrates: Bitrates,
    /// By how many degrees its pictures are turned clockwise when they are shown.
    pub rotation: u16,
}

impl MovieTrack {
    pub(super) fn new(number: u8, format: TrackFormat) -> Self {
        Self {
            number,
            file_id: None,
            format,
            first_edit: EditWindow::ALL,
            language: None,
            title: None,
            bitrates: Bitrates::default(),
            rotation: 0,
        }
    }

    pub fn id(&self) -> TrackId {
        TrackId {
            media: self.kind(),
            number: self.number,
        }
    }

    pub fn kind(&self) -> TrackKind {
        self.format.codec.kind()
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct MovieContents {
    pub tracks: Vec<MovieTrack>,
    /// The frames come from FLV tags, among which a track may turn up at any time.
    pub is_hinted: bool,
    pub is_fragmented: bool,
    /// When the movie starts. That is zero, but for a part of a longer presentation.
    pub start: Nanos,
    pub end: Option<Nanos>,
    /// What to add to all times so that no DTS is negative.
    pub shift: Nanos,
    pub metadata: DeclaredMetadata,
}

impl MovieContents {
    pub(super) fn find(&self, kind: TrackKind, number: u8) -> Option<usize> {
        self.tracks
            .iter()
            .position(|track| track.kind() == kind && track.number == number)
    }

    pub(super) fn find_or_add(&mut self, number: u8, format: &TrackFormat) -> usize {
        self.find(format.codec.kind(), number).unwrap_or_else(|| {
            self.tracks.push(MovieTrack::new(number, format.clone()));
            self.tracks.len() - 1
        })
    }
}

impl fmt::Display for MovieContents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let codecs: Vec<_> = self.tracks.iter().map(|track| track.format.codec).collect();
        let layout = if self.is_fragmented {
            "fragments"
        } else {
            "tables"
        };
        let source = if self.is_hinted {
            "the hint track"
        } else {
            "the media tracks"
        };
        let Self {
            start, end, shift, ..
        } = self;
        write!(
            f,
            "{codecs:?} in {layout} of {source}, from {start:?} to {end:?}, shifted by {shift:?}"
        )
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct DeclaredMetadata {
    /// In seconds since 1970.
    pub creation_time: Option<i64>,
    pub title: Option<String>,
    pub author: Option<String>,
    pub description: Option<String>,
    pub copyright: Option<String>,
    /// The tags of every `ilst`.
    pub items: Vec<ListItem>,
    pub xmp: Option<String>,
    /// Their starts and titles.
    pub chapters: Vec<(Nanos, String)>,
}

impl DeclaredMetadata {
    /// Gathers what is in `moov`, and the `meta` and XMP boxes that stand beside it.
    pub(super) fn new(movie: Movie, file_meta: Option<Meta>, xmp: Option<String>) -> Self {
        const FROM_1904_TO_1970: u64 = 2_082_844_800;
        const CHAPTER_TIMESCALE: u32 = 10_000_000;
        let (user_chapters, user_meta) = movie
            .user_data
            .map_or((None, None), |data| (data.chapters, data.meta));
        let lists = [user_meta, movie.meta, file_meta]
            .into_iter()
            .filter_map(|meta| meta?.items);
        let chapters = movie
            .chapters
            .or(user_chapters)
            .into_iter()
            .flat_map(|list| list.chapters);
        let chapters = chapters.map(|chapter| {
            let ticks = chapter.timestamp.try_into().unwrap_or(i64::MAX);
            (Nanos::from_ticks(ticks, CHAPTER_TIMESCALE), chapter.title)
        });
        // Writers that know no date give the start of one epoch or the other.
        let since_1970 = movie.header.creation_time.saturating_sub(FROM_1904_TO_1970);
        Self {
            creation_time: i64::try_from(since_1970)
                .ok()
                .filter(|&seconds| seconds > 0),
            title: movie.title.map(|title| title.text),
            author: movie.author.map(|author| author.text),
            description: movie.description.map(|description| description.text),
            copyright: movie.copyright.map(|copyright| copyright.text),
            items: lists.flat_map(|list| list.items).collect(),
            xmp,
            chapters: chapters.collect(),
        }
    }
}
