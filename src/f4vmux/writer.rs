// SPDX-License-Identifier: MPL-2.0

//! The writing of one file: connects a muxer to the streams and to the outlet.

use std::path::PathBuf;

use super::imp::CAT;
use super::settings::Settings;
use super::{F4vMux, tags};
use crate::common::mux::byte_writer::{self, Outlet};
use crate::common::mux::collector::{self, Failure, Session, Streams};
use crate::common::mux::spool::Spool;
use crate::format::f4v::mux::{self, Muxer, Options};
use crate::format::media::Frame;

pub(super) struct FileSession {
    element: F4vMux,
    settings: Settings,
    /// When writing began, in seconds since 1970.
    began: i64,
    muxer: Muxer,
    outlet: Outlet,
    /// Where the output can be finished if the pipeline stops first.
    file: Option<PathBuf>,
}

impl FileSession {
    pub fn new(
        element: &F4vMux,
        pad: &gst::Pad,
        settings: Settings,
        streams: &Streams,
    ) -> Result<Self, gst::ErrorMessage> {
        let options = Options {
            mode: settings.mode.into(),
            fragment_duration: settings.fragment_duration(),
            seekable: byte_writer::can_seek(pad),
            live: streams.live,
            duration: streams.duration(),
        };
        gst::debug!(CAT, obj = element, "Starting with {options:?}");
        let spool = options
            .spools()
            .then(|| Spool::new(settings.spool_directory()))
            .transpose()?;
        let outlet = Outlet::new(pad.clone(), spool);
        Ok(Self {
            element: element.clone(),
            began: glib::real_time() / 1_000_000,
            muxer: Muxer::new(options, settings.encryption.encryption()?),
            file: outlet.file().filter(|_| options.seekable),
            outlet,
            settings,
        })
    }

    /// Hands the muxer's steps to the outlet, whatever the `result` of what produced them.
    fn pass_on(
        &mut self,
        streams: &Streams,
        result: Result<(), mux::Error>,
    ) -> Result<(), gst::ErrorMessage> {
        let result = result.map_err(|error| streams.error(&error, error.track()));
        self.muxer
            .poll_steps()
            .fold(result, |result, step| result.and(self.outlet.take(step)))
    }

    fn post_warnings(&mut self, streams: &Streams) {
        for warning in self.muxer.tracks.poll_warnings() {
            streams.warn(&self.element, *warning);
        }
    }
}

impl Session for FileSession {
    fn update(&mut self, streams: &Streams) {
        let tracks = &mut self.muxer.tracks;
        for (track, stream) in streams.list.iter().enumerate() {
            if track == tracks.list().len() {
                tracks.add(stream.info.kind);
            }
            tracks.handle_track(track, &stream.info);
        }
        tracks.set_metadata(tags::metadata(
            &self.element,
            &self.settings,
            streams,
            self.began,
        ));
    }

    fn write(
        &mut self,
        streams: &Streams,
        track: usize,
        frame: Frame,
    ) -> Result<(), gst::ErrorMessage> {
        let result = self.muxer.handle_frame(track, frame);
        self.pass_on(streams, result)
    }

    fn finish(&mut self, streams: &Streams) -> Result<(), gst::ErrorMessage> {
        // The application may have set tags since the last event.
        self.update(streams);
        let result = self.muxer.handle_end();
        self.pass_on(streams, result)
    }

    fn deliver(&mut self, streams: &Streams) -> Result<(), Failure> {
        self.post_warnings(streams);
        self.outlet.push()
    }

    fn salvage(&mut self, streams: &Streams) {
        let outcome = match self.file.as_ref().map(|path| self.outlet.complete(path)) {
            Some(Ok(())) => "the file was finished with what had arrived".into(),
            Some(Err(Failure::Error(error))) => format!("the file could not be finished: {error}"),
            _ => "the output is unfinished".into(),
        };
        // A pipeline that was only prerolled has not been cut short.
        if self.outlet.has_begun() {
            self.post_warnings(streams);
            let text = format!("Stopped before the end of the input; {outcome}");
            collector::warn(&self.element, &text, true);
        }
    }
}
