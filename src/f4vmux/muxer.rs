// SPDX-License-Identifier: MPL-2.0

//! Connects the F4V muxer to the shared element.

use super::tags;
use crate::common::mux::{FileMuxer, FileTags, InputStream, MuxError};
use crate::format::f4v::mux::{Error, MovieMuxer, MovieWarning};
use crate::format::media::{Frame, Notice, WriteStep};

impl From<Error> for MuxError {
    fn from(error: Error) -> Self {
        Self {
            track: error.track(),
            text: error.to_string(),
        }
    }
}

impl FileMuxer for MovieMuxer {
    fn spools(&self) -> bool {
        MovieMuxer::spools(self)
    }

    fn handle_track(&mut self, track: usize, stream: &InputStream) {
        let tracks = &mut self.tracks;
        if track == tracks.list().len() {
            tracks.add(stream.info.kind);
        }
        tracks.handle_track(track, &stream.info);
        tracks.set_orientation(track, tags::orientation(&stream.tags));
    }

    fn handle_tags(&mut self, tags: FileTags) {
        self.tracks.set_metadata(tags::metadata(tags));
    }

    #[inline]
    fn handle_frame(&mut self, track: usize, frame: Frame) -> Result<(), MuxError> {
        Ok(MovieMuxer::handle_frame(self, track, frame)?)
    }

    fn handle_end(&mut self) -> Result<(), MuxError> {
        Ok(MovieMuxer::handle_end(self)?)
    }

    fn poll_steps(&mut self) -> impl Iterator<Item = WriteStep> {
        MovieMuxer::poll_steps(self)
    }

    fn poll_decisions(&mut self) -> Vec<String> {
        MovieMuxer::poll_decisions(self)
            .map(|decision| decision.to_string())
            .collect()
    }

    fn poll_notices(&mut self) -> Vec<(Option<usize>, Notice)> {
        self.tracks
            .poll_warnings()
            .iter()
            .map(MovieWarning::notice)
            .collect()
    }
}
