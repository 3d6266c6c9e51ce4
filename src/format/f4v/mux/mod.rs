// SPDX-License-Identifier: MPL-2.0

//! Writes F4V: takes the frames of all tracks in order of time, and says which bytes go where.

mod clock;
#[cfg(any(test, fuzzing))]
pub(crate) mod fixtures;
mod fragment_boundaries;
mod fragmented;
pub(crate) mod hds;
mod markup;
mod metadata;
mod moof;
mod moov;
mod problem;
mod progressive;
mod sample_entry;
mod table;
#[cfg(test)]
mod tests;
mod tracks;

use bytes::Bytes;

pub(crate) use fragment_boundaries::{CutRole, FragmentSamples, Fragmenter};
use fragmented::FragmentedLayout;
pub(crate) use metadata::MovieMetadata;
pub(crate) use problem::{Error, MovieProblem, MovieWarning};
use progressive::ProgressiveLayout;
pub(crate) use sample_entry::codecs;
pub(crate) use tracks::{MuxSample, MuxTrack, MuxTracks};

use crate::format::crypto::Encryption;
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, WriteStep};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MovieMode {
    Progressive,
    Recording,
    Fragmented,
    Hds,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct MovieOptions {
    pub mode: MovieMode,
    pub fragment_duration: Nanos,
    /// Whether what has been written can be overwritten.
    pub seekable: bool,
    pub live: bool,
    /// How long the input says that it is.
    pub duration: Option<Nanos>,
}

impl MovieOptions {
    /// The duration to reserve room for, if the payload can go straight to the output.
    fn reserve_for(&self) -> Option<Nanos> {
        let believable =
            |duration: &Nanos| (Nanos(1)..=progressive::MAX_RESERVED_DURATION).contains(duration);
        self.duration.filter(believable).filter(|_| self.seekable)
    }

    /// Whether there can be a [`WriteStep::Spool`].
    pub fn spools(&self) -> bool {
        self.mode == MovieMode::Progressive && self.reserve_for().is_none()
    }
}

#[derive(Debug, Default)]
struct MovieOutput {
    steps: Vec<WriteStep>,
    /// The bytes appended so far.
    position: u64,
}

impl MovieOutput {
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

    fn overwrite(&mut self, offset: u64, data: Vec<u8>) {
        self.steps.push(WriteStep::Overwrite(offset, data.into()));
    }
}

#[derive(Debug)]
enum MovieLayout {
    Progressive(ProgressiveLayout),
    Fragmented(Box<FragmentedLayout>),
}

/// After an error, [`MovieMuxer::handle_end`] still makes a valid file of what came before it.
#[derive(Debug)]
pub(crate) struct MovieMuxer {
    pub tracks: MuxTracks,
    mode: MovieMode,
    layout: MovieLayout,
    /// Samples on their way from `tracks` to `layout`.
    admitted: Vec<MuxSample>,
    out: MovieOutput,
}

impl MovieMuxer {
    pub fn new(mut options: MovieOptions, encryption: Option<Encryption>) -> Self {
        let mut tracks = MuxTracks::new(encryption, options.mode == MovieMode::Hds);
        if options.mode == MovieMode::Recording && !options.seekable {
            tracks.warn(MovieProblem::RecordingStaysFragmented.into());
            options.mode = MovieMode::Fragmented;
        }
        let mut out = MovieOutput::default();
        out.append(moov::file_type());
        let layout = match options.mode {
            MovieMode::Progressive => {
                MovieLayout::Progressive(ProgressiveLayout::new(options.reserve_for()))
            }
            _ => MovieLayout::Fragmented(Box::new(FragmentedLayout::new(options, &mut out))),
        };
        Self {
            tracks,
            mode: options.mode,
            layout,
            admitted: Vec::new(),
            out,
        }
    }

    pub fn handle_frame(&mut self, track: usize, frame: Frame) -> Result<(), Error> {
        if self.mode == MovieMode::Hds {
            hds::check(&self.tracks, track, frame.data.len())?;
        }
        let admitted = self.tracks.admit(track, frame, &mut self.admitted);
        admitted.and(self.lay_out())
    }

    pub fn handle_end(&mut self) -> Result<(), Error> {
        let result = self.tracks.finish(&mut self.admitted).and(self.lay_out());
        let finished = match &mut self.layout {
            MovieLayout::Progressive(layout) => {
                layout.finish(&mut self.tracks, &mut self.out);
                Ok(())
            }
            MovieLayout::Fragmented(layout) => layout.finish(&mut self.tracks, &mut self.out),
        };
        result.and(finished)
    }

    /// What is to be done since the last call.
    pub fn poll_steps(&mut self) -> impl Iterator<Item = WriteStep> {
        self.out.steps.drain(..)
    }

    fn lay_out(&mut self) -> Result<(), Error> {
        let mut result = Ok(());
        for sample in self.admitted.drain(..) {
            match &mut self.layout {
                MovieLayout::Progressive(layout) => {
                    layout.push(sample, &self.tracks, &mut self.out)
                }
                MovieLayout::Fragmented(layout) => {
                    result = result.and(layout.push(sample, &mut self.tracks, &mut self.out));
                }
            }
        }
        result
    }
}

#[allow(unused_imports)] // ALIAS
pub(crate) use self::{
    CutRole as Role, FragmentSamples as Cut, Fragmenter as Cutter, MovieMetadata as Metadata,
    MovieMode as Mode, MovieMuxer as Muxer, MovieOptions as Options, MovieProblem as Problem,
    MovieWarning as Warning, MuxSample as Sample, MuxTrack as Track, MuxTracks as Tracks,
};
