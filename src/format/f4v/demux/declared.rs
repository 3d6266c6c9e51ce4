// SPDX-License-Identifier: MPL-2.0

//! The tracks that `moov` declares: which can be played, in what format, and with what edits.

use std::ops::Range;

use super::contents::MovieTrack;
use super::edits::{self, EditContext, PlacedEdit};
use super::event::EventQueue;
use super::formats::{self, Described};
use super::fragments::{FragmentTrack, ListedFragment};
use super::hint_layout::HintLayout;
use super::moov::TrackParts;
use super::problem::{F4vFailure, F4vProblem};
use super::samples::SampleOutput;
use super::table::{CompactTable, Contradiction};
use super::track::TrackSamples;
use crate::format::FourCc;
use crate::format::boxes::children;
use crate::format::f4v::Error;
use crate::format::f4v::boxes::{
    DisplayMatrix, EntryBody, Movie, SampleEntry, TrackBox, TrackExtends,
};
use crate::format::f4v::layout::Atom;
use crate::format::media::time::Nanos;
use crate::format::media::{Language, TrackKind};

/// How many samples of one constant size are believed in a file whose length is unknown.
const MAX_UNLISTED_SAMPLES: u64 = 1 << 26;

#[derive(Debug)]
pub(super) struct DeclaredTrack {
    header: TrackBox,
    place: Range<u64>,
    table: CompactTable,
    contradiction: Option<Contradiction>,

    /// The ids of the tracks that hold the titles of this one's chapters, as in QuickTime.
    pub chapter_tracks: Vec<u32>,
}

/// A track that is played.
#[derive(Debug)]
pub(super) struct PlayableTrack {
    pub summary: MovieTrack,
    pub reader: TrackSamples,
    pub output: SampleOutput,
}

impl DeclaredTrack {
    pub fn parse(
        parts: TrackParts,
        file_size: Option<u64>,
        events: &mut EventQueue,
    ) -> Option<Self> {
        let TrackParts {
            place,
            skeleton,
            mut table,
        } = parts;
        let header =
            TrackBox::parse(&skeleton).and_then(|header| match header.media.header.timescale {
                0 => Err(Error::Invalid("timescale")),
                _ => Ok(header),
            });
        let header = match header {
            Ok(header) => header,
            Err(error) => {
                events.report(F4vProblem::MalformedTrack(error), place);
                return None;
            }
        };
        let chapters = child(&skeleton, b"tref").and_then(|references| child(references, b"chap"));
        let chapters = chapters.unwrap_or_default().as_chunks().0;
        Some(Self {
            header,
            place,
            contradiction: table.finish(file_size.unwrap_or(MAX_UNLISTED_SAMPLES)),
            table,

            chapter_tracks: chapters
                .iter()
                .take(16)
                .map(|&id| u32::from_be_bytes(id))
                .collect(),
        })
    }

    pub fn id(&self) -> u32 {
        self.header.header.track_id
    }

    fn timescale(&self) -> u32 {
        self.header.media.header.timescale
    }

    fn entries(&self) -> &[SampleEntry] {
        &self.header.media.information.table.descriptions.entries
    }

    pub fn has_table_samples(&self) -> bool {
        self.table.len() > 0
    }

    pub fn is_audio_or_video(&self) -> bool {
        matches!(&self.header.media.handler.handler_type.0, b"vide" | b"soun")
    }

    pub fn has_known_format(&self) -> bool {
        self.entries()
            .iter()
            .any(|entry| formats::describe(entry).format.is_some())
    }

    pub fn fragment_track(&self, movie: &Movie) -> FragmentTrack {
        let mut defaults = movie.extends.iter().flat_map(|extends| &extends.tracks);
        let defaults = defaults
            .find(|defaults| defaults.track_id == self.id())
            .cloned();
        FragmentTrack {
            defaults: defaults.unwrap_or(TrackExtends {
                track_id: self.id(),
                description: 1,
                ..TrackExtends::default()
            }),
            next_dts: self.table.duration,
        }
    }

    /// Gives the layout of an Adobe multiplexed hint track, and the time of its first sample.
    pub fn hint_layout(&self) -> Option<(HintLayout, Nanos)> {
        let EntryBody::Hint(entry) = &self.entries().first()?.body else {
            return None;
        };
        let references = self.header.references.as_ref();
        let hinted = references.and_then(|references| references.hinted.clone());
        let layout = HintLayout {
            track_id: self.id(),
            modes: entry.process.modes.clone(),
            skipped_len: 0,
            hinted: hinted.map(|hinted| hinted.track_ids).unwrap_or_default(),
        };
        let start = entry
            .time_offset
            .as_ref()
            .map_or(0, |offset| offset.milliseconds);
        Some((layout, Nanos::from_millis(start.into())))
    }

    pub fn into_hint_track(self, events: &mut EventQueue) -> Option<(HintLayout, TrackSamples)> {
        let (layout, start) = self.hint_layout()?;
        self.report_contradiction(events);
        let edits = vec![PlacedEdit::open(start, 0)];
        let reader = TrackSamples::new(
            self.id(),
            TrackKind::Video,
            self.timescale(),
            edits,
            self.table,
        );
        Some((layout, reader))
    }

    fn report_contradiction(&self, events: &mut EventQueue) {
        let problem = match self.contradiction {
            Some(Contradiction::SampleCounts) => F4vProblem::SampleCounts(self.id()),
            Some(Contradiction::DurationCounts) => F4vProblem::DurationCounts(self.id()),
            None => return,
        };
        events.report(problem, self.place.clone());
    }

    /// Says why a track that has no usable description is left out, if that loses anything.
    fn report_unplayable(&self, events: &mut EventQueue) {
        let handler = self.header.media.handler.handler_type;
        let problem = match (&handler.0, self.entries().first()) {
            // These hold nothing but aids to streaming and editing.
            (b"hint" | b"tmcd" | b"odsm" | b"sdsm", _) => return,
            (_, None) => F4vProblem::MissingDescription(self.id()),
            (b"vide" | b"soun" | b"text" | b"sbtl" | b"subt" | b"data", Some(entry)) => {
                F4vProblem::UnsupportedCodec(self.id(), entry.format())
            }
            _ => F4vProblem::UnknownTrack(self.id(), handler),
        };
        events.report(problem, self.place.clone());
    }

    /// Prepares the track for playing, if it can be. `first_fragments` tell what its tables do not.
    pub fn into_playable(
        self,
        movie: &Movie,
        first_fragments: &[ListedFragment],
        events: &mut EventQueue,
    ) -> Result<Option<PlayableTrack>, F4vFailure> {
        let is_fragmented = movie.extends.is_some();
        self.report_contradiction(events);
        if !is_fragmented && !self.has_table_samples() {
            return Ok(None);
        }
        let mut schemes = self.entries().iter().filter_map(SampleEntry::protection);
        if let Some(foreign) = schemes.find(|protection| !protection.is_standard()) {
            let scheme = foreign
                .scheme
                .as_ref()
                .map_or(FourCc(*b"????"), |scheme| scheme.scheme_type);
            return Err(F4vFailure::UnsupportedEncryption(format!(
                "not with AES-128-CBC in Adobe's scheme: its scheme is '{scheme}'"
            )));
        }
        let mut early = first_fragments
            .iter()
            .map(|fragment| fragment.of_track(self.id()));
        let early = early
            .find(|samples| !samples.is_empty())
            .unwrap_or_default();
        let first = self.table.first().or(early.first().copied());
        let (frames, ticks) = match early {
            [_, second, .., last] if self.table.len() < 2 => {
                (early.len() as u64 - 2, last.dts.saturating_sub(second.dts))
            }
            _ => self.table.pace(),
        };
        let frame_rate = formats::nominal_rate(frames, ticks, self.timescale());
        let mut descriptions: Vec<Described> =
            self.entries().iter().map(formats::describe).collect();
        let used =
            first.and_then(|first| descriptions.get((first.description as usize).wrapping_sub(1)));
        let mut known = used
            .into_iter()
            .chain(&descriptions)
            .filter_map(|used| used.format.clone());
        let Some(mut format) = known.next() else {
            self.report_unplayable(events);
            return Ok(None);
        };
        let kind = format.codec.kind();
        for description in &mut descriptions {
            description
                .format
                .take_if(|format| format.codec.kind() != kind);
        }
        let all_formats = descriptions
            .iter_mut()
            .filter_map(|description| description.format.as_mut());
        for picture in all_formats
            .chain([&mut format])
            .filter_map(|format| format.picture.as_mut())
        {
            picture.frame_rate = frame_rate.or(picture.frame_rate);
        }
        let first_pts = first.map(|first| first.pts);
        let context = EditContext {
            movie_timescale: movie.header.timescale,
            timescale: self.timescale(),
            kind,
            first_pts,
            media_end: (!is_fragmented).then(|| {
                self.table
                    .duration
                    .saturating_add(first_pts.unwrap_or(0).max(0))
            }),
        };
        let list = self
            .header
            .edits
            .as_ref()
            .and_then(|edits| edits.list.as_ref());
        let (edits, ignored) = edits::place(list.map_or(&[], |list| &list.entries), context);
        if let Some(why) = ignored {
            events.report(
                F4vProblem::UnsupportedEdit(self.id(), why),
                self.place.clone(),
            );
        }
        let mut bitrates = descriptions
            .first()
            .map(|first| first.bitrates)
            .unwrap_or_default();
        if bitrates.average == 0 && !kind.is_sparse() {
            bitrates.average = self.table.bitrate(self.timescale()).unwrap_or(0);
        }
        Ok(Some(PlayableTrack {
            summary: MovieTrack {
                file_id: Some(self.id()),
                first_edit: edits[0].window,
                language: self.language(),
                title: self
                    .header
                    .user_data
                    .as_ref()
                    .and_then(|data| Some(data.name.as_ref()?.text.clone())),
                bitrates,
                rotation: rotation(&self.header.header.matrix),
                ..MovieTrack::new(0, format)
            },
            output: SampleOutput::new(descriptions),
            reader: TrackSamples::new(self.id(), kind, self.timescale(), edits, self.table),
        }))
    }

    fn language(&self) -> Option<Language> {
        // QuickTime's numbers for languages are no letters, and so are left out.
        Language::new(&self.header.media.header.language.code())
            .filter(|&known| known != Language::default())
    }
}

fn child<'a>(body: &'a [u8], kind: &[u8; 4]) -> Option<&'a [u8]> {
    let mut boxes = children(body).map_while(Result::ok);
    boxes
        .find(|child| child.kind.0 == *kind)
        .map(|child| child.body)
}

/// Gives the degrees by which a matrix turns pictures. F4V allows none, but phones write MP4 so.
fn rotation(matrix: &DisplayMatrix) -> u16 {
    match [matrix.a, matrix.b, matrix.c, matrix.d].map(i32::signum) {
        [0, 1, -1, 0] => 90,
        [-1, 0, 0, -1] => 180,
        [0, -1, 1, 0] => 270,
        _ => 0,
    }
}
