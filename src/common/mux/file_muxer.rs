// SPDX-License-Identifier: MPL-2.0

//! What a container's muxer, which does no I/O, must offer to become an element.

use bytes::Bytes;

use super::file_tags::FileTags;
use super::streams::InputStream;
use crate::format::media::{Frame, Notice, WriteStep};

/// Why a muxer cannot go on. With a track, the text follows "On pad NAME, ".
#[derive(Debug)]
pub(crate) struct MuxError {
    pub track: Option<usize>,
    pub text: String,
}

/// Turns frames into the bytes of one file or stream.
///
/// `handle_track`, for every track, and `handle_tags` come before the first frame, and again when
/// anything changes. Frames come in order of running time. `handle_end` comes last, also after an
/// error and on a stop without EOS. Packets are polled after each frame, steps after each
/// batch, and both after the end.
///
/// A muxer gives either steps or, for a stream that clients can join, a header and packets.
pub(crate) trait FileMuxer: Send + 'static {
    /// Tells whether there can be a [`WriteStep::Spool`].
    fn spools(&self) -> bool;

    /// Adds or updates a track. Tracks are numbered from zero in the order of their first call.
    fn handle_track(&mut self, track: usize, stream: &InputStream);

    fn handle_tags(&mut self, tags: FileTags);

    fn handle_frame(&mut self, track: usize, frame: Frame) -> Result<(), MuxError>;

    /// Hands out, as steps, whatever the muxer has gathered. Comes before each push downstream,
    /// even the one after `handle_end`.
    fn handle_batch_end(&mut self) {}

    fn handle_end(&mut self) -> Result<(), MuxError>;

    fn poll_steps(&mut self) -> impl Iterator<Item = WriteStep>;

    /// Takes the new notices, each with the track that it is about.
    fn poll_notices(&mut self) -> Vec<(Option<usize>, Notice)>;

    /// Takes the new lines for the debug log.
    fn poll_decisions(&mut self) -> Vec<String> {
        Vec::new()
    }

    /// Takes the `streamheader` for the caps, if it has changed. The first also opens the stream.
    /// A later one only changes the caps, so its new parts must come as packets too.
    fn poll_stream_header(&mut self) -> Option<Vec<Bytes>> {
        None
    }

    /// Takes the next piece of the stream, which becomes one buffer with the frame's times.
    fn poll_packet(&mut self) -> Option<Frame> {
        None
    }
}
