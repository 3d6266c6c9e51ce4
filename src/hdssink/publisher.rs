// SPDX-License-Identifier: MPL-2.0

//! Publishes one presentation: feeds a packager from the input streams, and writes its files.

use std::path::PathBuf;

use gst::prelude::*;

use super::folder::Folder;
use crate::common::mux::{InputStreams, MuxContext, OutputWriter, TocChapter, WriteError};
use crate::format::f4v::mux::MovieWarning;
use crate::format::hds::packager::{Packager, PackagerOptions};
use crate::format::media::{Frame, TrackKind};

pub(super) struct Publisher {
    /// Its source pad leads to the sink that holds the thread while the pipeline is paused.
    context: MuxContext,
    packager: Packager,
    folder: Folder,
    /// The pipeline has played.
    begun: bool,
    /// A file could not be written, so nothing that might list it may be published.
    broken: bool,
}

impl Publisher {
    pub fn new(
        context: MuxContext,
        folder: PathBuf,
        options: PackagerOptions,
    ) -> Result<Self, gst::ErrorMessage> {
        gst::debug!(
            context.category,
            obj = context.element,
            "Publishing {} in {folder:?}; live: {}",
            options.manifest,
            options.live
        );
        context.push_caps(&context.srcpad.pad_template_caps());
        context.push_segment(&gst::FormattedSegment::<gst::format::Bytes>::new());
        Ok(Self {
            context,
            folder: Folder::new(folder, &options.manifest)?,
            packager: Packager::new(options),
            begun: false,
            broken: false,
        })
    }

    fn publish(&mut self, streams: &InputStreams) -> Result<(), WriteError> {
        let warnings = self.packager.poll_warnings();
        let posted = self
            .context
            .post_all(streams, warnings.iter().map(MovieWarning::notice));
        if let Some(start) = self.packager.start_time() {
            for chapter in TocChapter::set_on(&self.context.element).unwrap_or_default() {
                self.packager
                    .handle_cue(start + chapter.start, chapter.title);
            }
        }
        if !self.broken {
            for action in self.packager.poll_actions() {
                self.folder
                    .apply(&action, &self.context)
                    .inspect_err(|_| self.broken = true)?;
            }
        }
        posted
    }
}

impl OutputWriter for Publisher {
    fn handle_streams(&mut self, streams: &InputStreams) {
        for (track, stream) in streams.list.iter().enumerate() {
            self.packager
                .handle_track(track, stream.number, &stream.info);
        }
        self.packager.handle_title(streams.title());
        // A demuxer's chapters repeat the cue points that a data pad would bring.
        if streams
            .list
            .iter()
            .all(|stream| stream.info.kind != TrackKind::Data)
        {
            for chapter in streams.chapters() {
                self.packager.handle_cue(chapter.start, chapter.title);
            }
        }
    }

    fn handle_frame(
        &mut self,
        streams: &InputStreams,
        track: usize,
        frame: Frame,
    ) -> Result<(), WriteError> {
        self.packager
            .handle_frame(track, frame)
            .map_err(|error| streams.error(error.track().and(Some(track)), error).into())
    }

    fn handle_end(&mut self, streams: &InputStreams) -> Result<(), WriteError> {
        self.packager
            .handle_end()
            .map_err(|error| streams.error(None, error).into())
    }

    fn deliver(&mut self, streams: &InputStreams) -> Result<(), WriteError> {
        self.context.srcpad.push(gst::Buffer::new())?;
        self.begun = true;
        self.publish(streams)
    }

    fn deliver_after_stop(&mut self, streams: &InputStreams) -> Result<(), WriteError> {
        if !self.begun {
            return Ok(());
        }
        self.publish(streams)?;
        self.context
            .post_stopped_early("the presentation ends with what had arrived")
    }
}
