// SPDX-License-Identifier: MPL-2.0

//! The fuzzer's way into the demuxer, and the driver that the tests share with it.

use std::convert::Infallible;

use super::{
    DemuxEvent, DemuxStop, F4vDemuxer, F4vFailure, FrameLocation, InputAccess, needs_f4v_demuxer,
};
use crate::format::boxes::children;
use crate::format::f4v::mux::fixtures::KEY;
use crate::format::flv::Payload;
use crate::format::media::seek_range::Snap;
use crate::format::media::time::Nanos;

/// An edit list may repeat the media thousands of times, which is playing and not hanging.
const MAX_EVENTS: usize = 20_000;

type BlockRead<'a> = Result<Option<&'a [u8]>, Infallible>;

/// A demuxer, and a file in memory for it to read.
pub(super) struct MemoryDriver<'a> {
    pub demuxer: F4vDemuxer<&'a [u8]>,
    file: &'a [u8],
    max_block_len: usize,
    /// The offset and the length of each block that was read.
    pub reads: Vec<(u64, usize)>,
}

impl<'a> MemoryDriver<'a> {
    pub fn new(
        file: &'a [u8],
        key: Option<&str>,
        access: InputAccess,
        max_block_len: usize,
    ) -> Self {
        let key = key.and_then(|key| key.parse().ok());
        let size = (access != InputAccess::Sequential).then_some(file.len() as u64);
        Self {
            demuxer: F4vDemuxer::new(key, access, size),
            file,
            max_block_len,
            reads: Vec::new(),
        }
    }

    /// Gives the demuxer, and a function that reads the file.
    pub fn parts(
        &mut self,
    ) -> (
        &mut F4vDemuxer<&'a [u8]>,
        impl FnMut(u64, usize) -> BlockRead<'a>,
    ) {
        let Self {
            demuxer,
            file,
            max_block_len,
            reads,
        } = self;
        let read = |offset: u64, len: usize| {
            let rest = file
                .get(offset.try_into().unwrap_or(usize::MAX)..)
                .unwrap_or_default();
            let block = &rest[..len.min(*max_block_len).min(rest.len())];
            reads.push((offset, block.len()));
            Ok(Some(block))
        };
        (demuxer, read)
    }

    /// Plays on, and gives the events, with all payloads copied out, and any failure.
    pub fn play(&mut self, max_events: usize) -> (Vec<DemuxEvent>, Option<F4vFailure>) {
        let (demuxer, mut read) = self.parts();
        let mut events = Vec::new();
        while events.len() < max_events {
            match demuxer.poll_event() {
                Ok(mut event) => {
                    if let DemuxEvent::Frame(_, frame) = &mut event
                        && let Payload::Input(range) = frame.data.clone()
                    {
                        let bytes = match demuxer.bytes(range.clone()) {
                            FrameLocation::Within(block, within) => block[within].to_vec().into(),
                            FrameLocation::Joined(bytes) => bytes,
                        };
                        assert_eq!(bytes.len() as u64, range.end - range.start);
                        frame.data = Payload::Rewritten(bytes);
                    }
                    events.push(event);
                }
                Err(DemuxStop::NeedsBytes(_)) => {
                    let (offset, len) = demuxer.poll_read();
                    let Ok(block) = read(offset, len);
                    demuxer.handle_block(offset, block);
                }
                Err(DemuxStop::End) => break,
                Err(DemuxStop::Failed(failure)) => return (events, Some(failure)),
            }
        }
        (events, None)
    }
}

pub(crate) fn exercise(data: &[u8]) {
    needs_f4v_demuxer(&mut |offset, len| {
        Some(data.get(offset.try_into().ok()?..)?.get(..len)?.to_vec())
    });
    MemoryDriver::new(data, Some(KEY), InputAccess::Sequential, 331).play(MAX_EVENTS);
    let access = if data.len().is_multiple_of(2) {
        InputAccess::Local
    } else {
        InputAccess::Remote
    };
    let mut driver = MemoryDriver::new(data, Some(KEY), access, 1500);
    let (demuxer, read) = driver.parts();
    let Ok(()) = demuxer.open(read);
    driver.play(MAX_EVENTS);
    let (demuxer, read) = driver.parts();
    let Ok(end) = demuxer.find_end(read);
    for (target, snap) in [
        (Nanos(end.0 / 2), Some(Snap::Nearest)),
        (end - Nanos(1), None),
        (Nanos::MAX, Some(Snap::Before)),
    ] {
        let (demuxer, read) = driver.parts();
        let Ok(_) = demuxer.seek(target, snap, read);
        driver.play(20);
    }
}

/// Gives the muxer's files in each mode, the HDS ones also without their `moov`, and files with
/// what the muxer does not write: several edits, the other hint modes, and an index.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = crate::format::f4v::fuzz::seeds();
    let fragments = seeds.iter().filter_map(|file| {
        let afra = children(file)
            .flatten()
            .find(|child| child.kind.0 == *b"afra")?;
        Some(file[afra.offset..].to_vec())
    });
    let fragments: Vec<_> = fragments.collect();
    seeds.extend(fragments);
    seeds.extend(super::fixtures::seeds());
    seeds
}
