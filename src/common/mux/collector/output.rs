// SPDX-License-Identifier: MPL-2.0

//! Takes batches from the inbox through the element's writer, and ends the output after an error.

use gst::prelude::*;

use super::inbox::Arrival;
use crate::common::mux::context::{MuxContext, OutputWriter, WriteError};
use crate::common::mux::streams::InputStreams;

/// Starts the element's writer.
pub(super) type Start<'a> = &'a dyn Fn(&InputStreams) -> Result<Box<dyn OutputWriter>, WriteError>;

/// Whether an output goes on after a batch.
pub(super) enum Continuation {
    More,
    /// The batch is the last, because of EOS or of this error.
    End(Option<gst::ErrorMessage>),
}

#[derive(Default)]
pub(super) struct OutputState {
    pub streams: InputStreams,
    /// `None` until the first frame, and again once the output is done with.
    pub writer: Option<Box<dyn OutputWriter>>,
    /// The writer has had `handle_end`, but may not have delivered.
    has_ended: bool,
    pub batch: Vec<(usize, Arrival)>,
}

impl OutputState {
    /// Forgets the output, and keeps what is known of the streams.
    pub fn discard(&mut self) {
        self.writer = None;
        self.has_ended = false;
        self.streams.events.clear();
        for stream in &mut self.streams.list {
            stream.info.ended = false;
        }
    }

    /// Writes and delivers the batch, and then the end of the output if the batch is the last or
    /// has an error. An output that has ended well gives `FlowError::Eos`.
    pub fn write(
        &mut self,
        context: &MuxContext,
        start: Start,
        continuation: Continuation,
    ) -> Result<(), WriteError> {
        let mut result = self.write_batch(context, start);
        match continuation {
            Continuation::More if result.is_ok() => match self.deliver(context) {
                delivered @ (Ok(()) | Err(WriteError::Flow(_))) => return delivered,
                failed => result = failed,
            },
            Continuation::End(Some(error)) => result = result.and(Err(error.into())),
            _ => {}
        }
        gst::debug!(
            context.category,
            obj = context.element,
            "Finishing the output"
        );
        if self.writer.is_none() {
            result = result.and_then(|()| self.start(start));
        }
        self.streams.is_busy = false;
        let ended = self.end();
        let delivered = self.deliver(context);
        result.and(ended).and(delivered)?;
        Err(gst::FlowError::Eos.into())
    }

    /// Ends an output that the element was stopped in the middle of, with the batch as its last.
    pub fn write_after_stop(
        &mut self,
        context: &MuxContext,
        start: Start,
    ) -> Result<(), WriteError> {
        let mut result = Ok(());
        if !self.has_ended {
            result = self.write_batch(context, start).and(self.end());
        }
        if let Err(WriteError::Message(error)) = result {
            let outcome = format!("the last frames could not be written: {error}");
            result = context.post_stopped_early(&outcome);
        }
        match &mut self.writer {
            Some(writer) => result.and(writer.deliver_after_stop(&self.streams)),
            None => result,
        }
    }

    fn start(&mut self, start: Start) -> Result<(), WriteError> {
        let writer = self.writer.insert(start(&self.streams)?);
        writer.handle_streams(&self.streams);
        Ok(())
    }

    /// Takes in every event of the batch, and its frames up to the first error.
    fn write_batch(&mut self, context: &MuxContext, start: Start) -> Result<(), WriteError> {
        let mut batch = std::mem::take(&mut self.batch);
        let mut result = Ok(());
        for (track, arrival) in batch.drain(..) {
            match arrival {
                Arrival::Event(event) => {
                    if self.streams.handle_event(track, *event)
                        && let Some(writer) = &mut self.writer
                    {
                        writer.handle_streams(&self.streams);
                    }
                }
                Arrival::Frame(frame) => {
                    gst::log!(
                        context.category,
                        obj = self.streams.list[track].pad,
                        "Writing {} bytes: PTS {:?}, DTS {:?}, keyframe {}",
                        frame.data.len(),
                        frame.pts,
                        frame.dts,
                        frame.keyframe
                    );
                    if self.writer.is_none() {
                        result = result.and_then(|()| self.start(start));
                    }
                    if let Some(writer) = &mut self.writer {
                        result =
                            result.and_then(|()| writer.handle_frame(&self.streams, track, frame));
                    }
                }
            }
        }
        self.batch = batch;
        result
    }

    fn end(&mut self) -> Result<(), WriteError> {
        match &mut self.writer {
            Some(writer) if !std::mem::replace(&mut self.has_ended, true) => {
                writer.handle_end(&self.streams)
            }
            _ => Ok(()),
        }
    }

    fn deliver(&mut self, context: &MuxContext) -> Result<(), WriteError> {
        if let Some(writer) = &mut self.writer {
            writer.deliver(&self.streams)?;
            for event in self.streams.events.drain(..) {
                context.srcpad.push_event(event);
            }
        }
        Ok(())
    }
}
