// SPDX-License-Identifier: MPL-2.0

//! Connects the FLV muxer to the code that all muxing elements share.

use bytes::Bytes;

use super::settings::Settings;
use super::tags;
use crate::common::mux::{FileMuxer, FileTags, InputStream, MuxError};
use crate::format::flv::mux::{ChapterSource, Error, FlvMuxer};
use crate::format::media::{Frame, Notice, WriteStep};

/// The muxer, with the properties that go into its tags.
pub(super) struct TaggedFlvMuxer {
    pub inner: FlvMuxer,
    pub settings: Settings,
}

fn mux_error(track: Option<usize>, error: Error) -> MuxError {
    MuxError {
        track,
        text: error.to_string(),
    }
}

impl FileMuxer for TaggedFlvMuxer {
    fn spools(&self) -> bool {
        false
    }

    fn handle_track(&mut self, track: usize, stream: &InputStream) {
        self.inner
            .handle_track(track, &stream.info, tags::track_labels(stream));
    }

    fn handle_tags(&mut self, file: FileTags) {
        self.inner
            .handle_tags(tags::flv_tags(&file, &self.settings));
        let chapters = file.chapters.into_iter();
        self.inner.handle_chapters(ChapterSource {
            list: chapters
                .map(|chapter| (chapter.start, chapter.title))
                .collect(),
            is_own: file.chapters_count_from_start,
        });
    }

    #[inline]
    fn handle_frame(&mut self, track: usize, frame: Frame) -> Result<(), MuxError> {
        self.inner
            .handle_frame(track, frame)
            .map_err(|error| mux_error(Some(track), error))
    }

    fn handle_batch_end(&mut self) {
        self.inner.handle_batch_end();
    }

    fn handle_end(&mut self) -> Result<(), MuxError> {
        self.inner
            .handle_end()
            .map_err(|error| mux_error(None, error))
    }

    fn poll_steps(&mut self) -> impl Iterator<Item = WriteStep> {
        self.inner.poll_steps()
    }

    fn poll_notices(&mut self) -> Vec<(Option<usize>, Notice)> {
        self.inner.poll_notices()
    }

    fn poll_decisions(&mut self) -> Vec<String> {
        self.inner.poll_decisions()
    }

    fn poll_stream_header(&mut self) -> Option<Vec<Bytes>> {
        self.inner.poll_stream_header()
    }

    fn poll_packet(&mut self) -> Option<Frame> {
        self.inner.poll_packet()
    }
}
