// SPDX-License-Identifier: MPL-2.0

//! One file of an output that is split or joined. It has a pipeline of its own, so that it can
//! start and end while the input plays on.

use std::sync::Arc;

use gst::prelude::*;

use super::output::FileOutput;
use super::settings::Settings;
use super::{CAT, Messenger, internal};

pub(super) struct OutputPart {
    pipeline: gst::Pipeline,
    pub output: Arc<FileOutput>,
    pub location: String,
}

impl OutputPart {
    pub fn start(
        messenger: &Messenger,
        settings: &Arc<Settings>,
        location: String,
    ) -> Result<Self, gst::ErrorMessage> {
        let pipeline = gst::Pipeline::new();
        gst::debug!(CAT, obj = pipeline, "Starting the part {location}");
        let forwarder = messenger.clone();
        // The bus keeps only the message that ends the part.
        pipeline
            .bus()
            .expect("a pipeline has a bus")
            .set_sync_handler(move |_, message| {
                use gst::MessageType::{Element, Eos, Error, Info, Warning};
                if matches!(message.type_(), Error | Warning | Info | Element) {
                    forwarder.post(message.clone());
                }
                match message.type_() {
                    Eos | Error | gst::MessageType::Application => gst::BusSyncReply::Pass,
                    _ => gst::BusSyncReply::Drop,
                }
            });
        let output = FileOutput::new(pipeline.upcast_ref(), messenger, settings, Some(&location))?;
        let part = Self {
            pipeline,
            output,
            location,
        };
        part.pipeline
            .set_state(gst::State::Playing)
            .map_err(|_| internal("a part did not start"))?;
        Ok(part)
    }

    /// Waits until the file is complete, after EOS has been sent on every track.
    pub fn wait(&self) -> Result<(), gst::FlowError> {
        let message = self
            .pipeline
            .bus()
            .and_then(|bus| bus.timed_pop(gst::ClockTime::NONE));
        self.stop();
        match message.map(|message| message.type_()) {
            Some(gst::MessageType::Eos) => Ok(()),
            Some(gst::MessageType::Error) => Err(gst::FlowError::Error),
            _ => Err(gst::FlowError::Flushing),
        }
    }

    /// Wakes a thread that is in [`Self::wait`], or is blocked in the muxer.
    pub fn interrupt(&self) {
        self.pipeline.set_auto_flush_bus(false);
        self.stop();
        let _ =
            self.pipeline
                .post_message(gst::message::Application::new(gst::Structure::new_empty(
                    "stopped",
                )));
    }

    /// Closes the file. If it is not complete, the muxer finishes it with what has arrived.
    fn stop(&self) {
        // Going down to NULL does not fail.
        let _ = self.pipeline.set_state(gst::State::Null);
    }
}

impl Drop for OutputPart {
    fn drop(&mut self) {
        self.stop();
    }
}
