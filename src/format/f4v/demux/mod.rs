// SPDX-License-Identifier: MPL-2.0

//! Reads F4V files, HDS segments and lone fragments as they arrive, in memory that hardly grows
//! with their length.

// `opening` reads the `header` and its `moov`, and starts `playback`. That takes frames from the
// media tracks (`schedule`, `track`, `samples`) or from the hint track (`hint_source`, `hints`).
mod contents;
mod declared;
mod decrypt;
mod edits;
mod event;
#[cfg(any(test, fuzzing))]
mod fixtures;
mod formats;
mod fragment_index;
mod fragments;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod header;
mod hint_layout;
mod hint_source;
mod hints;
mod input;
mod moov;
mod opening;
mod packed;
mod playback;
mod problem;
mod samples;
mod schedule;
mod seek;
mod sniff;
mod start_filter;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod top_level;
mod track;

use std::ops::Range;

use bytes::Bytes;

pub(crate) use contents::{DeclaredMetadata, MovieContents, MovieTrack};

use event::EventQueue;
pub(crate) use event::{DataSample, DemuxEvent, DemuxStop};
pub(crate) use input::InputAccess;
use input::{BlockCache, MAX_HELD_LEN};
use opening::MovieOpening;
use playback::MoviePlayback;
pub(crate) use problem::F4vFailure;
pub(crate) use sniff::needs_f4v_demuxer;

use crate::format::crypto::Key;

/// How many bytes are asked for at a time.
const BLOCK_LEN: std::ops::RangeInclusive<u64> = 256 << 10..=1 << 20;
/// How many frames a block should hold. With fewer, the threads downstream are woken too often;
/// with more, the frames leave the processor's cache before they are used.
const BLOCK_FRAMES: std::ops::RangeInclusive<u32> = 128..=512;

#[derive(Debug)]
enum DemuxPhase {
    Opening(Box<MovieOpening>),
    /// The contents are yet to be completed from the first frames.
    Probing(Box<MoviePlayback>),
    Playing(Box<MoviePlayback>),
    Failed(F4vFailure),
}

/// Where a frame's bytes are.
#[derive(Debug)]
pub(crate) enum FrameLocation<'a, B> {
    Within(&'a B, Range<usize>),
    /// A copy, as they span several blocks.
    Joined(Bytes),
}

/// The demuxer. `B` is a block of the file, which it keeps for as long as it needs it.
///
/// Call [`poll_event`](Self::poll_event) until it stops. If it needs bytes, read what
/// [`poll_read`](Self::poll_read) names and pass that to [`handle_block`](Self::handle_block).
/// Fetch a frame's [`bytes`](Self::bytes) before the next block is handed in. Once the file is
/// open, [`seek`](Self::seek) may come between any two calls, unless the input is sequential.
#[derive(Debug)]
pub(crate) struct F4vDemuxer<B> {
    input: BlockCache<B>,
    key: Option<Key>,
    phase: DemuxPhase,
    events: EventQueue,
    /// The bytes that reading waits for.
    wanted: Range<u64>,
    cursors: Vec<u64>,
    block_len: u64,
    /// How many frames have gone out since a block was last asked for.
    block_frames: u32,
}

impl<B: AsRef<[u8]>> F4vDemuxer<B> {
    pub fn new(key: Option<Key>, access: InputAccess, size: Option<u64>) -> Self {
        Self {
            input: BlockCache::new(access, size),
            key,
            phase: DemuxPhase::Opening(Box::default()),
            events: EventQueue::default(),
            wanted: 0..0,
            cursors: Vec::new(),
            block_len: *BLOCK_LEN.start(),
            block_frames: 0,
        }
    }

    /// Gives what the file holds, once it is open.
    pub fn contents(&self) -> Option<&MovieContents> {
        match &self.phase {
            DemuxPhase::Playing(playback) => Some(&playback.contents),
            _ => None,
        }
    }

    /// Takes the block at `offset`. `None` means that the file ends there.
    pub fn handle_block(&mut self, offset: u64, block: Option<B>) {
        self.collect_cursors();
        self.input.release(&self.wanted, &self.cursors);
        self.input.handle_block(offset, block);
    }

    /// Gives the offset and the length of the block to read next.
    pub fn poll_read(&mut self) -> (u64, usize) {
        match std::mem::take(&mut self.block_frames) {
            0 => {}
            frames if frames < *BLOCK_FRAMES.start() => self.block_len *= 2,
            frames if frames > *BLOCK_FRAMES.end() => self.block_len /= 2,
            _ => {}
        }
        self.block_len = self.block_len.clamp(*BLOCK_LEN.start(), *BLOCK_LEN.end());
        self.collect_cursors();
        let next = self
            .input
            .next_read(&self.wanted, &self.cursors, self.block_len);
        (next.start, (next.end - next.start) as usize)
    }

    fn collect_cursors(&mut self) {
        self.cursors.clear();
        match &self.phase {
            DemuxPhase::Opening(opening) => opening.cursors(&mut self.cursors),
            DemuxPhase::Probing(playback) | DemuxPhase::Playing(playback) => {
                playback.cursors(self.input.access, &mut self.cursors);
            }
            DemuxPhase::Failed(_) => {}
        }
    }

    /// Gives the bytes of a frame whose payload is in the input.
    #[inline]
    pub fn bytes(&self, range: Range<u64>) -> FrameLocation<'_, B> {
        match self.input.locate(&range) {
            Some((block, within)) => FrameLocation::Within(block, within),
            None => FrameLocation::Joined(
                self.input
                    .read(range)
                    .unwrap_or_default()
                    .into_owned()
                    .into(),
            ),
        }
    }

    #[inline]
    pub fn poll_event(&mut self) -> Result<DemuxEvent, DemuxStop> {
        loop {
            let DemuxPhase::Playing(playback) = &mut self.phase else {
                match self.advance_opening() {
                    Ok(()) => continue,
                    Err(stop) => return self.stop_opening(stop),
                }
            };
            let event = match self.events.waiting.pop_front() {
                Some(event) => event,
                None => match playback.read(&self.input, &mut self.events) {
                    Ok(Some(event)) if self.events.waiting.is_empty() => event,
                    Ok(event) => {
                        self.events.waiting.extend(event);
                        continue;
                    }
                    Err(stop) => {
                        if stop == DemuxStop::End {
                            self.wanted = u64::MAX..u64::MAX;
                            playback.report_early_end(
                                self.input.size.unwrap_or_default(),
                                &mut self.events,
                            );
                        }
                        return self
                            .events
                            .waiting
                            .pop_front()
                            .ok_or_else(|| self.stop(stop));
                    }
                },
            };
            if let DemuxEvent::Frame(_, frame) = &event {
                playback.note_end(frame.end());
                self.block_frames = self.block_frames.saturating_add(1);
            }
            return Ok(event);
        }
    }

    fn advance_opening(&mut self) -> Result<(), DemuxStop> {
        let result = self.try_opening();
        if let Err(DemuxStop::Failed(failure)) = &result {
            self.phase = DemuxPhase::Failed(failure.clone());
        }
        result
    }

    fn try_opening(&mut self) -> Result<(), DemuxStop> {
        if let DemuxPhase::Opening(opening) = &mut self.phase {
            let playback = opening.read(&self.input, self.key.as_ref(), &mut self.events)?;
            self.phase = DemuxPhase::Probing(Box::new(playback));
        }
        match &mut self.phase {
            DemuxPhase::Probing(playback) => playback.probe(&self.input, &mut self.events)?,
            DemuxPhase::Failed(failure) => return Err(failure.clone().into()),
            _ => return Ok(()),
        }
        if let DemuxPhase::Probing(playback) =
            std::mem::replace(&mut self.phase, DemuxPhase::Opening(Box::default()))
        {
            self.phase = DemuxPhase::Playing(playback);
            self.events.waiting.push_front(DemuxEvent::Opened);
        }
        Ok(())
    }

    /// Lets the notices out ahead of a failure, which they may explain.
    fn stop_opening(&mut self, stop: DemuxStop) -> Result<DemuxEvent, DemuxStop> {
        if let DemuxStop::Failed(_) = stop {
            while let Some(event) = self.events.waiting.pop_front() {
                if let DemuxEvent::Notice(_) = event {
                    return Ok(event);
                }
            }
        }
        Err(self.stop(stop))
    }

    fn stop(&mut self, stop: DemuxStop) -> DemuxStop {
        if let DemuxStop::NeedsBytes(wanted) = &stop {
            self.wanted = wanted.clone();
            let is_full = self.input.access == InputAccess::Sequential
                && self.input.held_len() > MAX_HELD_LEN;
            if is_full || self.input.has_passed(wanted.start) {
                return F4vFailure::NeedsSeeking.into();
            }
        }
        stop
    }
}
