// SPDX-License-Identifier: MPL-2.0

//! Runs the F4V parser over the input, for the frames and for seeks.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::CAT;
use super::events::{EventForwarder, SharedBlock};
use crate::common::demux::{Block, Container, DemuxSettings, Output, Progress, Start, Upstream};
use crate::format::crypto::Key;
use crate::format::f4v::demux::{DemuxStop, F4vDemuxer, F4vFailure, InputAccess};
use crate::format::media::input_window::Supply;
use crate::format::media::seek_range::{SeekPoint, Snap};
use crate::format::media::time::Nanos;
use crate::format::media::{TrackId, TrackKind};

/// How much is read before its frames are pushed, however large the blocks are.
const MAX_EVENTS_AT_ONCE: usize = 1024;
const MAX_BYTES_AT_ONCE: usize = 1 << 20;

pub(super) struct F4vContainer {
    key: Option<Key>,
    demuxer: F4vDemuxer<SharedBlock>,
    has_started: bool,
    /// Where in the file the next block starts.
    next_offset: u64,
    /// The read that the demuxer has chosen, and that is yet to be made.
    planned_read: Option<(u64, usize)>,
    events: EventForwarder,
}

impl F4vContainer {
    pub fn new(settings: &DemuxSettings) -> Result<Self, gst::ErrorMessage> {
        Ok(Self {
            key: settings.key()?,
            demuxer: F4vDemuxer::new(None, InputAccess::Sequential, None),
            has_started: false,
            next_offset: 0,
            planned_read: None,
            events: EventForwarder::new(settings.expose_data),
        })
    }

    /// Expects a file from its first byte on.
    fn start_file(&mut self, start: Start, upstream: &Upstream) {
        let is_pulled = upstream.sinkpad.mode() == gst::PadMode::Pull;
        let access = match upstream.supply() {
            Supply::Local => InputAccess::Local,
            // Offsets count from the first byte that comes, which is not upstream's first here.
            _ if !matches!(start, Start::Bytes(0)) => InputAccess::Sequential,
            Supply::Download if is_pulled || upstream.seeks_in_bytes() => InputAccess::Remote,
            Supply::Download | Supply::Live => InputAccess::Sequential,
        };
        // The size of what cannot seek may be made up, or be that of only its first part.
        let size = if access == InputAccess::Sequential {
            None
        } else {
            upstream.size()
        };
        gst::debug!(
            CAT,
            obj = upstream.sinkpad,
            "Reading {access:?} input of {size:?} bytes"
        );
        self.demuxer = F4vDemuxer::new(self.key.clone(), access, size);
        self.has_started = true;
        self.next_offset = 0;
        self.planned_read = None;
        self.events
            .handle_start(start, access != InputAccess::Sequential);
    }
}

fn reader(
    upstream: &Upstream,
) -> impl FnMut(u64, usize) -> Result<Option<SharedBlock>, gst::FlowError> {
    |offset, len| {
        Ok(upstream
            .read(offset, len)?
            .map(|block| SharedBlock(Arc::new(block))))
    }
}

fn error_message(failure: &F4vFailure) -> gst::ErrorMessage {
    let code = match failure {
        F4vFailure::NotF4v(_) => gst::StreamError::WrongType,
        F4vFailure::NoKey(_) => gst::StreamError::DecryptNokey,
        F4vFailure::WrongKey(_) | F4vFailure::UnsupportedEncryption(_) => gst::StreamError::Decrypt,
        _ => gst::StreamError::Demux,
    };
    gst::error_msg!(code, ("{failure}"))
}

impl Container for F4vContainer {
    fn handle_start(&mut self, start: Start, upstream: &Upstream, _: &mut Output) {
        self.start_file(start, upstream);
    }

    fn handle_block(&mut self, block: Option<Block>) {
        let offset = self.next_offset;
        self.next_offset += block.as_ref().map_or(0, |block| block.len() as u64);
        self.planned_read = None;
        // An empty buffer does not end the input.
        if block.as_ref().is_none_or(|block| !block.is_empty()) {
            self.demuxer
                .handle_block(offset, block.map(|block| SharedBlock(Arc::new(block))));
        }
    }

    fn poll_output(&mut self, output: &mut Output) -> Result<Progress, gst::ErrorMessage> {
        self.events.update_duration(&self.demuxer, output);
        let mut bytes = 0;
        for _ in 0..MAX_EVENTS_AT_ONCE {
            if output.is_range_complete() {
                return Ok(Progress::Finished);
            } else if output.has_failed() || bytes >= MAX_BYTES_AT_ONCE {
                break;
            }
            match self.demuxer.poll_event() {
                Ok(event) => bytes += self.events.handle(event, &self.demuxer, output),
                Err(DemuxStop::NeedsBytes(_)) => {
                    let (offset, _) = *self.planned_read.insert(self.demuxer.poll_read());
                    let follows_on = offset == self.next_offset;
                    return Ok(if follows_on {
                        Progress::NeedsInput
                    } else {
                        Progress::NeedsJump
                    });
                }
                Err(DemuxStop::End) => {
                    self.events.handle_end(&self.demuxer, output)?;
                    return Ok(Progress::Finished);
                }
                Err(DemuxStop::Failed(failure)) => return Err(error_message(&failure)),
            }
        }
        Ok(Progress::More)
    }

    fn poll_read(&mut self) -> (u64, usize) {
        let planned = self.planned_read.take();
        let (offset, len) = planned.unwrap_or_else(|| self.demuxer.poll_read());
        self.next_offset = offset;
        (offset, len)
    }

    fn open(&mut self, upstream: &Upstream, output: &Mutex<Output>) -> Result<(), gst::FlowError> {
        if !self.has_started {
            self.start_file(Start::Bytes(0), upstream);
        }
        self.demuxer.open(reader(upstream))?;
        self.events
            .announce(&self.demuxer, &mut output.lock().unwrap());
        Ok(())
    }

    fn seek(
        &mut self,
        upstream: &Upstream,
        target: Nanos,
        snap: Option<Snap>,
    ) -> Result<SeekPoint, gst::FlowError> {
        let outcome = self.demuxer.seek(target, snap, reader(upstream))?;
        gst::debug!(
            CAT,
            obj = upstream.sinkpad,
            "For {target:?} and {snap:?}: {outcome:?}"
        );
        let tracks = self
            .demuxer
            .contents()
            .into_iter()
            .flat_map(|contents| &contents.tracks);
        let tracks: Vec<TrackId> = tracks
            .map(|track| track.id())
            .filter(|id| !id.media.is_sparse())
            .collect();
        // The demuxer itself starts each video track at its keyframe.
        let videos = tracks.iter().filter(|id| id.media == TrackKind::Video);
        let entries = videos.map(|&id| (id, 0)).collect();
        Ok(SeekPoint {
            time: outcome.time,
            on_keyframe: outcome.on_keyframe,
            tracks,
            entries,
        })
    }

    fn find_end(&mut self, upstream: &Upstream) -> Result<Nanos, gst::FlowError> {
        self.demuxer.find_end(reader(upstream))
    }

    fn nothing_to_play(&self) -> gst::ErrorMessage {
        self.events.nothing_to_play()
    }
}
