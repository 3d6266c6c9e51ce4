// SPDX-License-Identifier: MPL-2.0

//! What the collector and the writer of one output see of each other.

use std::sync::Arc;

use gst::prelude::*;

use super::streams::InputStreams;
use crate::common::{messages, peers};
use crate::format::media::{Frame, Notice, Severity};

/// Why writing cannot go on.
#[derive(Debug)]
pub(crate) enum WriteError {
    /// Downstream took no more.
    Flow(gst::FlowError),
    /// An error to post once the output is finished.
    Message(Box<gst::ErrorMessage>),
    /// A loss to post as an error once the output is finished, because `fail-on-loss` is set.
    Loss(Box<Notice>),
}

impl From<gst::FlowError> for WriteError {
    fn from(flow: gst::FlowError) -> Self {
        Self::Flow(flow)
    }
}

impl From<gst::ErrorMessage> for WriteError {
    fn from(error: gst::ErrorMessage) -> Self {
        Self::Message(Box::new(error))
    }
}

/// Writes one output, from its first frame to its end.
///
/// `handle_streams` comes first. It, `handle_frame` and `deliver` then come in any order. The last
/// calls, even after an error, are `handle_end` and then `deliver` or `deliver_after_stop`.
pub(crate) trait OutputWriter: Send {
    /// Takes note of a new pad, or of new caps, tags or an EOS on one.
    fn handle_streams(&mut self, streams: &InputStreams);

    fn handle_frame(
        &mut self,
        streams: &InputStreams,
        track: usize,
        frame: Frame,
    ) -> Result<(), WriteError>;

    fn handle_end(&mut self, streams: &InputStreams) -> Result<(), WriteError>;

    /// Sends on what the calls so far have produced. Only this method may block.
    fn deliver(&mut self, streams: &InputStreams) -> Result<(), WriteError>;

    /// Saves what it can when the element has stopped without EOS, and its source pad is inactive.
    fn deliver_after_stop(&mut self, streams: &InputStreams) -> Result<(), WriteError>;
}

/// A writer's means of reaching its element, the bus and downstream.
#[derive(Debug, Clone)]
pub(crate) struct MuxContext {
    pub element: gst::Element,
    pub category: gst::DebugCategory,
    pub srcpad: gst::Pad,
    pub(super) fail_on_loss: bool,
    /// Where the output can be finished if the pipeline stops first.
    pub(super) sink_file: Option<Arc<peers::SinkFile>>,
    /// The number of the latest input segment, and so of the seek that the output answers.
    pub(super) seqnum: Option<gst::Seqnum>,
}

impl MuxContext {
    /// Tells whether bytes that have been written can be overwritten.
    pub fn can_seek(&self) -> bool {
        let can_seek = peers::can_overwrite(&self.srcpad);
        gst::debug!(
            self.category,
            obj = self.element,
            "The output can seek: {can_seek}"
        );
        can_seek
    }

    pub fn push_caps(&self, caps: &gst::Caps) {
        if self.srcpad.current_caps().as_ref() != Some(caps) {
            gst::debug!(self.category, obj = self.srcpad, "Sending {caps}");
            self.srcpad.push_event(gst::event::Caps::new(caps));
        }
    }

    pub fn push_segment<T: gst::format::FormattedValueIntrinsic>(
        &self,
        segment: &gst::FormattedSegment<T>,
    ) {
        let event = gst::event::Segment::builder(segment).seqnum_if_some(self.seqnum);
        self.srcpad.push_event(event.build());
    }

    /// Posts a notice, or returns it if it is a loss and `fail-on-loss` is set.
    pub fn post(&self, notice: Notice) -> Result<(), WriteError> {
        if self.fail_on_loss && notice.is_loss() {
            return Err(WriteError::Loss(Box::new(notice)));
        }
        self.post_now(&notice);
        Ok(())
    }

    /// Posts a muxer's notices, each with the name of its track's pad. Returns the first that
    /// `post` does.
    pub fn post_all(
        &self,
        streams: &InputStreams,
        notices: impl IntoIterator<Item = (Option<usize>, Notice)>,
    ) -> Result<(), WriteError> {
        let mut result = Ok(());
        for (track, mut notice) in notices {
            notice.text = streams.with_pad_name(track, &notice.text);
            result = result.and(self.post(notice));
        }
        result
    }

    /// Reports a stop without EOS, and what became of the output.
    pub fn post_stopped_early(&self, outcome: &str) -> Result<(), WriteError> {
        let text = format!("Stopped before the end of the input; {outcome}");
        self.post(Notice::new("stopped-early", Severity::Loss, text))
    }

    pub(super) fn post_now(&self, notice: &Notice) {
        // The result only repeats whether the notice was fatal.
        let _ = messages::post(
            &self.element,
            self.category,
            messages::MUX_DETAILS,
            gst::StreamError::Mux,
            notice,
            self.fail_on_loss,
        );
    }
}
