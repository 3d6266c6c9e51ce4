// SPDX-License-Identifier: MPL-2.0

//! The steps that every read mode shares: feeding the container, running it, and stopping.

use std::sync::atomic::Ordering;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::container::{Progress, Start};
use super::driver::Driver;
use super::memory::Block;
use crate::common::caps;
use crate::format::media::seek_range::RangeFilter;

const WAY_OUT: &str = "Link a track to an element that takes its codec, or transcode it with decodebin and an encoder";

impl Driver {
    /// Tells the container where the sequential input that follows starts.
    pub(super) fn start_reading(&self, start: Start) -> Result<(), gst::FlowError> {
        gst::debug!(
            self.category,
            imp = self,
            "{:?} input starts: {start:?}",
            self.upstream.supply()
        );
        self.state().is_reading = true;
        self.with_container(|container| {
            let mut output = self.output();
            if let Start::Skip(time) = start {
                output.start_range(time, RangeFilter::everything());
            }
            container.handle_start(start, &self.upstream, &mut output);
        })
    }

    /// Gives the container a block, or with `None` the end of the input.
    pub(super) fn feed(&self, block: Option<Block>) -> Result<(), gst::FlowError> {
        self.with_container(|container| container.handle_block(block))
    }

    /// Reads and pushes the buffered input, until more is needed or the range is complete.
    pub(super) fn demux(&self) -> Result<Progress, gst::FlowError> {
        loop {
            let progress =
                self.with_container(|container| container.poll_output(&mut self.output()))?;
            self.deliver_output()?;
            match progress {
                Ok(Progress::More) => {}
                Ok(progress) => return Ok(progress),
                Err(error) => {
                    self.post_error_message(error);
                    return Err(gst::FlowError::Error);
                }
            }
        }
    }

    pub(super) fn deliver_output(&self) -> Result<(), gst::FlowError> {
        let mut output = self.output();
        let actions = output.poll_actions();
        let has_failed = output.has_failed();
        drop(output);
        self.deliver(actions)?;
        if has_failed {
            return Err(gst::FlowError::Error);
        }
        Ok(())
    }

    /// Sends what is left at the end of the stream or of a segment seek, and posts an error if
    /// nothing could be played.
    pub(super) fn finish_output(&self) {
        self.output().handle_end();
        let _ = self.deliver_output();
        let pads = self.obj().src_pads();
        if pads.is_empty() {
            if !self.has_posted_error.load(Ordering::Relaxed)
                && let Ok(error) = self.with_container(|container| container.nothing_to_play())
            {
                self.post_error_message(error);
            }
        } else if !pads.iter().any(|pad| pad.is_linked()) {
            self.post_flow_error(gst::FlowError::NotLinked);
        }
    }

    /// Stops for a reason other than the end. EOS lets a muxer finish what it has.
    pub(super) fn abort(&self, flow: gst::FlowError) {
        gst::debug!(self.category, imp = self, "Stopping: {flow}");
        if flow != gst::FlowError::Flushing {
            self.post_flow_error(flow);
            let seqnum = self.output().playhead.seqnum;
            self.push_to_all(&gst::event::Eos::builder().seqnum(seqnum).build());
        }
    }

    /// Posts an error that says why a flow stops the stream, unless that needs none.
    pub(super) fn post_flow_error(&self, flow: gst::FlowError) {
        let mut pads = self.obj().src_pads();
        if flow == gst::FlowError::NotNegotiated {
            pads.retain(|pad| pad.last_flow_result() == Err(flow));
        }
        let tracks = pads.iter().map(describe).collect::<Vec<_>>().join(", ");
        let format = self.format_name();
        match flow {
            gst::FlowError::NotLinked => gst::element_imp_error!(
                self,
                gst::StreamError::Failed,
                ("Nothing is linked to any of the {format} stream's tracks: {tracks}. {WAY_OUT}"),
                ["not-linked"]
            ),
            gst::FlowError::NotNegotiated => gst::element_imp_error!(
                self,
                gst::StreamError::Format,
                ("The next element does not take the {format} stream's {tracks}. {WAY_OUT}"),
                ["not-negotiated"]
            ),
            gst::FlowError::Eos | gst::FlowError::Flushing => {}
            gst::FlowError::Error if self.has_posted_error.load(Ordering::Relaxed) => {}
            _ => gst::element_imp_error!(
                self,
                gst::StreamError::Failed,
                ("Reading the {format} stream stopped, as an element next to the demuxer failed"),
                ["{flow}"]
            ),
        }
    }
}

/// Names a pad, its codec and its media type, as in `video (H.264, video/x-h264)`.
fn describe(pad: &gst::Pad) -> String {
    let caps = pad.current_caps();
    let fields = caps.as_ref().and_then(|caps| caps.structure(0));
    match fields.and_then(|fields| Some((caps::codec_of(fields)?, fields.name()))) {
        Some((codec, media_type)) => format!("{} ({codec}, {media_type})", pad.name()),
        None => pad.name().into(),
    }
}
