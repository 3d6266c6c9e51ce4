// SPDX-License-Identifier: MPL-2.0

//! Writes F4V and MP4: takes the frames of all tracks in order of time, and says which bytes go where.

mod bitrate;
mod brand;
mod clock;
mod decision;
mod first_keyframe;
#[cfg(any(test, fuzzing))]
pub(crate) mod fixtures;
mod fragment_boundaries;
mod fragmented;
mod frames;
pub(crate) mod hds;
mod markup;
mod metadata;
mod moof;
mod moov;
mod presentation;
mod problem;
mod progressive;
mod sample_entry;
mod table;
#[cfg(test)]
mod tests;
mod tracks;

use bytes::Bytes;

pub(crate) use brand::Brand;
pub(crate) use decision::MovieDecision;
use first_keyframe::FirstKeyframeFilter;
pub(crate) use fragment_boundaries::{CutRole, FragmentSamples, Fragmenter};
use fragmented::FragmentedLayout;
pub(crate) use markup::plain_text;
pub(crate) use metadata::MovieMetadata;
pub(crate) use presentation::Orientation;
pub(crate) use problem::{Error, MovieProblem, MovieWarning};
use progressive::ProgressiveLayout;
pub(crate) use tracks::{MuxSample, MuxTrack, MuxTracks};

use crate::format::crypto::Encryption;
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, WriteStep};

/// How the file is laid out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MovieMode {
    Progressive,
    Recording,
    Fragmented,
    Hds,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct MovieOptions {
    pub brand: Brand,
    pub mode: MovieMode,
    pub fragment_duration: Nanos,
    /// Whether what has been written can be overwritten.
    pub seekable: bool,
    pub live: bool,
    /// The duration that upstream reports.
    pub duration: Option<Nanos>,
}

impl MovieOptions {
    /// Gives the duration to reserve room for, if the payload can go straight to the output.
    fn duration_to_reserve(&self) -> Option<Nanos> {
        let duration = self.duration?;
        let plausible = (Nanos(1)..=progressive::MAX_RESERVED_DURATION).contains(&duration);
        (self.seekable && plausible).then_some(duration)
    }
}

/// What a layout has produced and the caller has not yet polled.
#[derive(Debug, Default)]
struct MovieOutput {
    steps: Vec<WriteStep>,
    decisions: Vec<MovieDecision>,
    /// The bytes appended so far.
    position: u64,
    /// Where `ftyp` ends.
    start: u64,
}

impl MovieOutput {
    #[inline]
    fn append(&mut self, data: impl Into<Bytes>) {
        let data = data.into();
        self.position += data.len() as u64;
        self.steps.push(WriteStep::Append(data));
    }

    fn extend(&mut self, pieces: Vec<Bytes>) {
        for piece in pieces {
            self.append(piece);
        }
    }

    /// Records that `moov`, with the metadata around it, goes at `offset`.
    fn note_moov(&mut self, offset: u64, data: &[u8]) {
        let len = data.len();
        self.decisions.push(MovieDecision::Moov { offset, len });
    }

    fn overwrite(&mut self, offset: u64, data: Vec<u8>) {
        self.steps.push(WriteStep::Overwrite(offset, data.into()));
    }
}

#[derive(Debug)]
enum MovieLayout {
    Progressive(ProgressiveLayout),
    Fragmented(Box<FragmentedLayout>),
}

/// Writes one file. The order of calls:
///
/// 1. Add the tracks to [`tracks`](Self::tracks). Tracks, formats and metadata can also be added or
///    changed between any two frames.
/// 2. Call [`handle_frame`](Self::handle_frame) for each frame, in order of time.
/// 3. Call [`handle_end`](Self::handle_end) once. After an error it still makes a valid file of
///    the earlier frames.
///
/// After each call of 2 and 3, drain [`poll_steps`](Self::poll_steps),
/// [`poll_decisions`](Self::poll_decisions) and [`MuxTracks::poll_warnings`].
#[derive(Debug)]
pub(crate) struct MovieMuxer {
    pub tracks: MuxTracks,
    options: MovieOptions,
    first_keyframes: FirstKeyframeFilter,
    layout: MovieLayout,
    /// The sample description that each track last used, or 0.
    descriptions: Vec<u32>,
    out: MovieOutput,
}

impl MovieMuxer {
    pub fn new(mut options: MovieOptions, encryption: Option<Encryption>) -> Self {
        let mut tracks = MuxTracks::new(encryption, options.mode == MovieMode::Hds);
        tracks.brand = options.brand;
        if options.mode == MovieMode::Recording && !options.seekable {
            tracks.warn(MovieProblem::RecordingStaysFragmented.into());
            options.mode = MovieMode::Fragmented;
        }

        let layout = match options.mode {
            MovieMode::Progressive => {
                MovieLayout::Progressive(ProgressiveLayout::new(options.duration_to_reserve()))
            }
            _ => MovieLayout::Fragmented(Box::new(FragmentedLayout::new(options))),
        };
        Self {
            tracks,
            options,
            first_keyframes: FirstKeyframeFilter::new(options.live),
            layout,
            descriptions: Vec::new(),
            out: MovieOutput::default(),
        }
    }

    /// Tells whether there can be a [`WriteStep::Spool`].
    pub fn spools(&self) -> bool {
        self.options.mode == MovieMode::Progressive && self.options.duration_to_reserve().is_none()
    }

    #[inline]
    pub fn handle_frame(&mut self, track: usize, frame: Frame) -> Result<(), Error> {
        if self.options.mode == MovieMode::Hds {
            hds::check(&self.tracks, track, frame.data.len())?;
        }
        let result = if self.tracks.list()[track].has_samples() {
            self.tracks.handle_frame(track, frame)
        } else {
            self.first_keyframes
                .handle_frame(track, frame, &mut self.tracks)
        };
        result.and(self.lay_out())
    }

    pub fn handle_end(&mut self) -> Result<(), Error> {
        let result = self.first_keyframes.handle_end(&mut self.tracks);
        let result = result.and(self.tracks.handle_end()).and(self.lay_out());
        let finished = match &mut self.layout {
            MovieLayout::Progressive(layout) => {
                layout.handle_end(&mut self.tracks, &mut self.out);
                Ok(())
            }
            MovieLayout::Fragmented(layout) => layout.handle_end(&mut self.tracks, &mut self.out),
        };
        result.and(finished)
    }

    pub fn poll_steps(&mut self) -> impl Iterator<Item = WriteStep> {
        self.out.steps.drain(..)
    }

    pub fn poll_decisions(&mut self) -> impl Iterator<Item = MovieDecision> {
        self.out.decisions.drain(..)
    }

    /// Passes the samples that are ready to the layout.
    #[inline]
    fn lay_out(&mut self) -> Result<(), Error> {
        if self.out.position == 0 {
            let MovieOptions { brand, mode, .. } = self.options;
            self.out.append(brand.file_type(mode, self.tracks.list()));
            self.out.start = self.out.position;
        }
        let mut result = Ok(());
        self.descriptions.resize(self.tracks.list().len(), 0);
        while let Some(sample) = self.tracks.poll_sample() {
            if self.descriptions[sample.track] != sample.description {
                self.descriptions[sample.track] = sample.description;
                self.out.decisions.push(MovieDecision::Description {
                    track: sample.track,
                    number: sample.description,
                    time: sample.timing.time,
                });
            }
            match &mut self.layout {
                MovieLayout::Progressive(layout) => {
                    layout.handle_sample(sample, &self.tracks, &mut self.out)
                }
                MovieLayout::Fragmented(layout) => {
                    result =
                        result.and(layout.handle_sample(sample, &mut self.tracks, &mut self.out));
                }
            }
        }
        result
    }
}
