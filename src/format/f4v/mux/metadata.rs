// SPDX-License-Identifier: MPL-2.0

//! A file's tags, XMP and chapters, and the limits that chapter 3 puts on them.

use super::{Brand, MovieProblem, MovieWarning, Orientation};
use crate::format::boxes::FourCc;
use crate::format::f4v::boxes::*;
use crate::format::f4v::layout::Atom;
use crate::format::media::Language;
use crate::format::media::time::Nanos;

const MAX_TEXT_LEN: usize = 65_535;
const MAX_XMP_LEN: usize = 64_000_000 - 24;
const MAX_CHAPTERS: usize = 255;
const MAX_CHAPTER_TITLE_LEN: usize = 255;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct MovieMetadata {
    /// Seconds since 1970.
    pub creation_time: i64,
    pub title: Option<String>,
    pub author: Option<String>,
    pub description: Option<String>,
    pub copyright: Option<String>,
    pub items: Vec<ListItem>,
    pub xmp: Option<String>,
    /// Starts and titles.
    pub chapters: Vec<(Nanos, String)>,
    /// The chapters' times count from the start of the movie, and not on the common timeline.
    pub chapters_count_from_start: bool,
    /// For video, if no track has its own.
    pub orientation: Option<Orientation>,
}

impl MovieMetadata {
    /// Truncates everything to what a file can hold, and gives a warning for each loss.
    pub(super) fn limit(&mut self) -> Vec<MovieWarning> {
        let mut lost = Vec::new();
        let mut cut = |text: &mut String, len, what| {
            if text.len() > len {
                text.truncate(text.floor_char_boundary(len));
                lost.push(what);
            }
        };
        for text in [
            &mut self.title,
            &mut self.author,
            &mut self.description,
            &mut self.copyright,
        ] {
            text.iter_mut()
                .for_each(|text| cut(text, MAX_TEXT_LEN, "the end of a very long tag"));
        }
        for (_, title) in &mut self.chapters {
            cut(title, MAX_CHAPTER_TITLE_LEN, "the end of a chapter's title");
        }
        self.chapters.sort_by_key(|&(start, _)| start);
        if self.chapters.len() > MAX_CHAPTERS {
            self.chapters.truncate(MAX_CHAPTERS);
            lost.push("chapters past the 255th");
        }
        if self.xmp.take_if(|xmp| xmp.len() > MAX_XMP_LEN).is_some() {
            lost.push("XMP of more than 64 MB");
        }
        lost.into_iter()
            .map(|what| MovieProblem::MetadataTooLarge(what).into())
            .collect()
    }

    /// Gives the creation time in seconds since 1904.
    pub(super) fn date(&self) -> u64 {
        const FROM_1904_TO_1970: i64 = 2_082_844_800;
        self.creation_time
            .saturating_add(FROM_1904_TO_1970)
            .try_into()
            .unwrap_or(0)
    }

    /// Builds `moov` with this metadata. The movie starts at `origin` on the common timeline.
    pub(super) fn movie(
        &self,
        brand: Brand,
        header: MovieHeader,
        tracks: Vec<TrackBox>,
        origin: Nanos,
    ) -> Movie {
        let language = Language::default();
        let origin = if self.chapters_count_from_start {
            Nanos::ZERO
        } else {
            origin
        };
        // Of the chapters that start before the movie, the last is still running.
        let passed = self.chapters.partition_point(|&(start, _)| start <= origin);
        let chapters = self.chapters[passed.saturating_sub(1)..]
            .iter()
            .map(|(start, title)| ChapterEntry {
                timestamp: (*start - origin).ticks(10_000_000).max(0) as u64,
                title: title.clone(),
            });
        // Other programs look for `ilst` only in `udta`.
        let meta = (!self.items.is_empty()).then(|| Meta {
            handler: Some(Handler {
                handler_type: FourCc(*b"mdir"),
                name: String::new(),
            }),
            items: Some(ItemList {
                items: self.items.clone(),
            }),
        });
        let chapters = (!self.chapters.is_empty()).then(|| Chapters {
            nero: brand == Brand::Mp4,
            chapters: chapters.collect(),
        });
        let mut user_data = UserData {
            meta,
            ..UserData::default()
        };
        let mut movie = Movie {
            header,
            tracks,
            extends: None,
            author: None,
            title: None,
            description: None,
            copyright: None,
            chapters: None,
            meta: None,
            user_data: None,
        };
        match brand {
            Brand::F4v => {
                movie.author = self.author.clone().map(|text| Author { language, text });
                movie.title = self.title.clone().map(|text| Title { language, text });
                movie.description = self
                    .description
                    .clone()
                    .map(|text| Description { language, text });
                movie.copyright = self
                    .copyright
                    .clone()
                    .map(|text| Copyright { language, text });
                movie.chapters = chapters;
            }
            Brand::Mp4 => user_data.chapters = chapters,
        }
        movie.user_data = (user_data != UserData::default()).then_some(user_data);
        movie
    }

    /// Writes `moov`, and straight after it the XMP box.
    pub(super) fn write_after(&self, movie: &Movie, out: &mut Vec<u8>) {
        movie.write_box(out);
        if let Some(packet) = self.xmp.clone() {
            Xmp { packet }.write_box(out);
        }
    }
}
