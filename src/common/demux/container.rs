// SPDX-License-Identifier: MPL-2.0

//! What a demuxer element must know of its container format.

use std::sync::Mutex;

use super::memory::Block;
use super::output::Output;
use super::playhead::{TimeSegment, start_of};
use super::upstream::Upstream;
use crate::format::media::seek_range::{SeekPoint, Snap};
use crate::format::media::time::Nanos;

/// Where a run of sequential input starts.
#[derive(Debug, Clone)]
pub(crate) enum Start {
    /// At this offset of a file. The container starts a segment at the first frame.
    Bytes(u64),
    /// Wherever a source that seeks in time has put it. The container starts this segment.
    Time(TimeSegment),
    /// At about this time within the current segment, as in reverse or key-unit trick mode.
    Skip(Nanos),
}

impl Start {
    /// Gives the time near which the input starts, if upstream has said.
    pub fn time(&self) -> Option<Nanos> {
        match self {
            Self::Bytes(_) => None,
            Self::Time(segment) => Some(start_of(segment)),
            Self::Skip(time) => Some(*time),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// More of the buffered input is to be read, once the output so far has been pushed.
    More,
    NeedsInput,
    /// The next input that is needed does not follow on. In push mode, the element switches to
    /// range requests if upstream can seek, and else treats this as `NeedsInput`.
    NeedsJump,
    /// The input has ended, or the range that a seek asked for is complete.
    Finished,
}

/// Reads a container format. Only a streaming thread calls it.
///
/// Reading starts with `open` for a local file in pull mode, and else with `handle_start`. Then
/// `poll_output` is called until it needs input, which `handle_block` brings, and so on. When the
/// element's own task reads, `poll_read` comes before each block. After an upstream flush or EOS,
/// `handle_start` comes again.
///
/// `open`, `seek` and `find_end` run in the element's task and block on reads. They must not hold
/// the output's lock during a read.
pub(crate) trait Container: Send {
    /// Drops any buffered input, and expects sequential input from `start`. It may query
    /// `upstream`, but not read from it.
    fn handle_start(&mut self, start: Start, upstream: &Upstream, output: &mut Output);

    /// Buffers the next block, or with `None` ends the input.
    fn handle_block(&mut self, block: Option<Block>);

    /// Reads some of the buffered input, about a megabyte at most, into the output.
    fn poll_output(&mut self, output: &mut Output) -> Result<Progress, gst::ErrorMessage>;

    /// Gives the offset and length of the block that the element's task is to read next.
    fn poll_read(&mut self) -> (u64, usize);

    /// Reads what must be known before the first frame, announces it, and goes to the start. It is
    /// also called before a seek, if the output is not yet marked as seekable.
    fn open(&mut self, upstream: &Upstream, output: &Mutex<Output>) -> Result<(), gst::FlowError>;

    /// Goes to a place from which `target`, or the keyframe that it snaps to, can be shown.
    /// The output drops the frames from there on that the seek does not need.
    fn seek(
        &mut self,
        upstream: &Upstream,
        target: Nanos,
        snap: Option<Snap>,
    ) -> Result<SeekPoint, gst::FlowError>;

    /// Finds the time at which the stream ends, whatever that takes.
    fn find_end(&mut self, upstream: &Upstream) -> Result<Nanos, gst::FlowError>;

    /// Gives the error for a stream that has ended without a pad.
    fn nothing_to_play(&self) -> gst::ErrorMessage;
}
