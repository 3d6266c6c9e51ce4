// SPDX-License-Identifier: MPL-2.0

//! Writes one file: feeds a muxer from the input streams, and pushes its output downstream.

use super::byte_writer::ByteWriter;
use super::context::{MuxContext, OutputWriter, WriteError};
use super::file_muxer::{FileMuxer, MuxError};
use super::file_settings::FileSettings;
use super::file_tags::FileTags;
use super::packet_writer::PacketWriter;
use super::spool::Spool;
use super::streams::InputStreams;
use crate::common::peers::WriteThrough;
use crate::format::media::Frame;

pub(crate) struct FileWriter<M> {
    context: MuxContext,
    settings: FileSettings,
    /// When writing began, in seconds since 1970.
    began: i64,
    muxer: M,
    bytes: ByteWriter,
    packets: PacketWriter,
    /// Keeps a `filesink` unbuffered for as long as this output is written.
    _write_through: Option<WriteThrough>,
}

impl<M: FileMuxer> FileWriter<M> {
    pub fn start(
        context: MuxContext,
        settings: FileSettings,
        muxer: M,
    ) -> Result<Box<dyn OutputWriter>, gst::ErrorMessage> {
        let spool = if muxer.spools() {
            let directory = settings.spool_directory();
            gst::debug!(
                context.category,
                obj = context.element,
                "Opening a spool in {directory:?}"
            );
            Some(Spool::new(directory)?)
        } else {
            None
        };
        let sink_file = context.sink_file.as_ref();
        Ok(Box::new(Self {
            _write_through: sink_file.and_then(|file| file.write_through()),
            bytes: ByteWriter::new(context.clone(), spool),
            packets: PacketWriter::new(context.clone()),
            began: glib::real_time() / 1_000_000,
            context,
            settings,
            muxer,
        }))
    }

    /// Takes all of the muxer's steps, and returns the first error that they cause.
    fn take_steps(&mut self) -> Result<(), WriteError> {
        let mut result = Ok(());
        for step in self.muxer.poll_steps() {
            if let Err(error) = self.bytes.handle_step(step) {
                result = result.and(Err(error));
            }
        }
        result
    }

    /// Takes the muxer's packets, even if the call that produced them had an error as its `result`.
    #[inline]
    fn take_packets(
        &mut self,
        streams: &InputStreams,
        result: Result<(), MuxError>,
    ) -> Result<(), WriteError> {
        if let Some(header) = self.muxer.poll_stream_header() {
            self.packets.handle_header(header);
        }
        while let Some(packet) = self.muxer.poll_packet() {
            self.packets.handle_packet(packet);
        }
        result.map_err(|error| streams.error(error.track, error.text).into())
    }

    /// Logs the muxer's decisions and posts its notices.
    fn report(&mut self, streams: &InputStreams) -> Result<(), WriteError> {
        for decision in self.muxer.poll_decisions() {
            gst::debug!(
                self.context.category,
                obj = self.context.element,
                "{decision}"
            );
        }
        self.context.post_all(streams, self.muxer.poll_notices())
    }
}

impl<M: FileMuxer> OutputWriter for FileWriter<M> {
    fn handle_streams(&mut self, streams: &InputStreams) {
        for (track, stream) in streams.list.iter().enumerate() {
            self.muxer.handle_track(track, stream);
        }
        let tags = FileTags::gather(&self.context.element, &self.settings, streams, self.began);
        self.muxer.handle_tags(tags);
    }

    fn handle_frame(
        &mut self,
        streams: &InputStreams,
        track: usize,
        frame: Frame,
    ) -> Result<(), WriteError> {
        let result = self.muxer.handle_frame(track, frame);
        self.take_packets(streams, result)
    }

    fn handle_end(&mut self, streams: &InputStreams) -> Result<(), WriteError> {
        // The application may have set tags since the last event.
        self.handle_streams(streams);
        let result = self.muxer.handle_end();
        let result = self.take_packets(streams, result);
        result.and(self.take_steps())
    }

    fn deliver(&mut self, streams: &InputStreams) -> Result<(), WriteError> {
        self.muxer.handle_batch_end();
        let taken = self.take_steps();
        let reported = self.report(streams);
        // An event must not overtake the bytes before it.
        let may_keep_tail = streams.is_busy && streams.events.is_empty();
        let pushed = self
            .bytes
            .push(may_keep_tail)
            .and_then(|()| Ok(self.packets.push()?));
        taken.and(reported).and(pushed)
    }

    fn deliver_after_stop(&mut self, streams: &InputStreams) -> Result<(), WriteError> {
        let outcome = match self.bytes.write_to_sink_file() {
            Some(Ok(())) => "the file was finished with what had arrived".into(),
            Some(Err(error)) => format!("the file could not be finished: {error}"),
            None => "the output is unfinished".into(),
        };
        // A pipeline that was only prerolled has not been cut short.
        if !self.bytes.has_begun && !self.packets.has_begun {
            return Ok(());
        }
        let reported = self.report(streams);
        reported.and(self.context.post_stopped_early(&outcome))
    }
}
