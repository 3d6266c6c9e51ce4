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

pub(crate) use fragment_boundaries::{Cut, Cutter, Role};
use fragmented::Fragmented;
pub(crate) use metadata::Metadata;
pub(crate) use problem::{Error, Problem, Warning};
use progressive::Progressive;
pub(crate) use sample_entry::codecs;
pub(crate) use tracks::{Sample, Track, Tracks};

use crate::format::crypto::Encryption;
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, WriteStep};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Progressive,
    Recording,
    Fragmented,
    Hds,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Options {
    pub mode: Mode,
    pub fragment_duration: Nanos,
    /// Whether what has been written can be overwritten.
    pub seekable: bool,
    pub live: bool,
    /// How long the input says that it is.
    pub duration: Option<Nanos>,
}

impl Options {
    /// The duration to reserve room for, if the payload can go straight to the output.
    fn reserve_for(&self) -> Option<Nanos> {
        let believable =
            |duration: &Nanos| (Nanos(1)..=progressive::MAX_RESERVED_DURATION).contains(duration);
        self.duration.filter(believable).filter(|_| self.seekable)
    }

    /// Whether there can be a [`WriteStep::Spool`].
    pub fn spools(&self) -> bool {
        self.mode == Mode::Progressive && self.reserve_for().is_none()
    }
}

#[derive(Debug, Default)]
struct Output {
    steps: Vec<WriteStep>,
    /// The bytes appended so far.
    position: u64,
}

impl Output {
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
enum Layout {
    Progressive(Progressive),
    Fragmented(Box<Fragmented>),
}

/// After an error, [`Muxer::handle_end`] still makes a valid file of what came before it.
#[derive(Debug)]
pub(crate) struct Muxer {
    pub tracks: Tracks,
    mode: Mode,
    layout: Layout,
    /// Samples on their way from `tracks` to `layout`.
    admitted: Vec<Sample>,
    out: Output,
}

impl Muxer {
    pub fn new(mut options: Options, encryption: Option<Encryption>) -> Self {
        let mut tracks = Tracks::new(encryption, options.mode == Mode::Hds);
        if options.mode == Mode::Recording && !options.seekable {
            tracks.warn(Problem::RecordingStaysFragmented.into());
            options.mode = Mode::Fragmented;
        }
        let mut out = Output::default();
        out.append(moov::file_type());
        let layout = match options.mode {
            Mode::Progressive => Layout::Progressive(Progressive::new(options.reserve_for())),
            _ => Layout::Fragmented(Box::new(Fragmented::new(options, &mut out))),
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
        if self.mode == Mode::Hds {
            hds::check(&self.tracks, track, frame.data.len())?;
        }
        let admitted = self.tracks.admit(track, frame, &mut self.admitted);
        admitted.and(self.lay_out())
    }

    pub fn handle_end(&mut self) -> Result<(), Error> {
        let result = self.tracks.finish(&mut self.admitted).and(self.lay_out());
        let finished = match &mut self.layout {
            Layout::Progressive(layout) => {
                layout.finish(&mut self.tracks, &mut self.out);
                Ok(())
            }
            Layout::Fragmented(layout) => layout.finish(&mut self.tracks, &mut self.out),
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
                Layout::Progressive(layout) => layout.push(sample, &self.tracks, &mut self.out),
                Layout::Fragmented(layout) => {
                    result = result.and(layout.push(sample, &mut self.tracks, &mut self.out));
                }
            }
        }
        result
    }
}
