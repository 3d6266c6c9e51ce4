// SPDX-License-Identifier: MPL-2.0

//! The publishing of one presentation: connects a packager to the streams and to the folder.

use gst::prelude::*;

use super::HdsSink;
use super::folder::Folder;
use super::settings::Settings;
use crate::common::mux::collector::{self, Failure, Session, Streams};
use crate::format::hds::packager::Packager;
use crate::format::media::{Frame, TrackKind};

pub(super) struct Presentation {
    element: HdsSink,
    /// Leads to the sink that holds the thread while the pipeline is paused.
    gate: gst::Pad,
    packager: Packager,
    folder: Folder,
    /// The pipeline has played.
    begun: bool,
    /// A file could not be written, so nothing that might list it may be published.
    broken: bool,
}

impl Presentation {
    pub fn new(
        element: &HdsSink,
        gate: &gst::Pad,
        settings: &Settings,
        streams: &Streams,
    ) -> Result<Self, gst::ErrorMessage> {
        let (path, options) = settings.options(streams.live)?;
        Ok(Self {
            element: element.clone(),
            gate: gate.clone(),
            folder: Folder::new(path, &options.manifest)?,
            packager: Packager::new(options),
            begun: false,
            broken: false,
        })
    }

    fn publish(&mut self, streams: &Streams) -> Result<(), gst::ErrorMessage> {
        for warning in self.packager.poll_warnings() {
            streams.warn(&self.element, warning);
        }
        if let Some((toc, zero)) = self.element.toc().zip(self.packager.start_time()) {
            for chapter in collector::chapters(&toc) {
                self.packager
                    .handle_cue(zero + chapter.start, chapter.title);
            }
        }
        if self.broken {
            return Ok(());
        }
        let actions = self.packager.poll_actions();
        let result = actions
            .iter()
            .try_for_each(|action| self.folder.carry_out(action));
        self.broken = result.is_err();
        result
    }
}

impl Session for Presentation {
    fn update(&mut self, streams: &Streams) {
        for (track, stream) in streams.list.iter().enumerate() {
            self.packager
                .handle_track(track, stream.number(), &stream.info);
        }
        self.packager.handle_title(streams.title());
        // A demuxer's chapters are its cue points over again.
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

    fn write(
        &mut self,
        streams: &Streams,
        track: usize,
        frame: Frame,
    ) -> Result<(), gst::ErrorMessage> {
        self.packager
            .handle_frame(track, frame)
            .map_err(|error| streams.error(&error, error.track().map(|_| track)))
    }

    fn finish(&mut self, streams: &Streams) -> Result<(), gst::ErrorMessage> {
        self.packager
            .handle_end()
            .map_err(|error| streams.error(&error, None))
    }

    fn deliver(&mut self, streams: &Streams) -> Result<(), Failure> {
        self.gate.push(gst::Buffer::new())?;
        self.begun = true;
        Ok(self.publish(streams)?)
    }

    fn salvage(&mut self, streams: &Streams) {
        if !self.begun {
            return;
        }
        match self.publish(streams) {
            Ok(()) => {
                let text = "Stopped before the end of the input; the presentation ends with what had arrived";
                collector::warn(&self.element, text, true);
            }
            Err(error) => self.element.post_error_message(error),
        }
    }
}
