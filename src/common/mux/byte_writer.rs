// SPDX-License-Identifier: MPL-2.0

//! Carries out a muxer's steps as few large writes, and keeps each until downstream has taken it.

use std::collections::VecDeque;
use std::io::{Seek, SeekFrom, Write};

use bytes::{Bytes, BytesMut};
use gst::prelude::*;

use super::context::{MuxContext, WriteError};
use super::spool::Spool;
use crate::common::peers;
use crate::format::media::WriteStep;

/// Anything shorter is copied together with its neighbours, which costs less than a buffer of its
/// own. Anything longer is passed on as it came.
const MAX_COPIED_LEN: usize = 8 << 10;
const STAGING_LEN: usize = 256 << 10;
/// Linux caches a file in large pages, and so faster, if writes end at multiples of this.
const WRITE_ALIGNMENT: u64 = 256 << 10;
/// Longer runs are pushed in parts. A write of 2 MiB takes a huge page, which can be slow to get.
const MAX_RUN_LEN: u64 = 7 * WRITE_ALIGNMENT;

/// Pieces that follow one another in the output.
struct ByteRun {
    offset: u64,
    pieces: Vec<Bytes>,
}

impl ByteRun {
    fn end(&self) -> u64 {
        self.offset
            + self
                .pieces
                .iter()
                .map(|piece| piece.len() as u64)
                .sum::<u64>()
    }

    /// Wraps each piece in a memory, and those in as few buffers as can hold them.
    fn to_buffers(&self) -> gst::BufferList {
        let to_buffer = |pieces: &[Bytes]| {
            let mut buffer = gst::Buffer::new();
            let fields = buffer.make_mut();
            for piece in pieces {
                fields.append_memory(gst::Memory::from_slice(piece.clone()));
            }
            buffer
        };
        let groups = self.pieces.chunks(gst::BufferRef::max_memory());
        groups.map(to_buffer).collect()
    }

    /// Takes the part from an offset in the output on. That may be all of the run, or nothing.
    fn split_off(&mut self, offset: u64) -> Self {
        let mut rest = Self {
            offset: self.end(),
            pieces: Vec::new(),
        };
        while rest.offset > offset
            && let Some(mut piece) = self.pieces.pop()
        {
            let wanted = rest.offset - offset;
            if piece.len() as u64 > wanted {
                self.pieces
                    .push(piece.split_to(piece.len() - wanted as usize));
            }
            rest.offset -= piece.len() as u64;
            rest.pieces.push(piece);
        }
        rest.pieces.reverse();
        rest
    }
}

enum PendingWrite {
    Run(ByteRun),
    /// The rest of the spool, from an offset.
    Spooled(u64),
}

pub(super) struct ByteWriter {
    context: MuxContext,
    spool: Option<Spool>,
    pending: VecDeque<PendingWrite>,
    /// The run at the end of the output, which is still growing, and the short pieces after it.
    run: ByteRun,
    staging: BytesMut,
    /// The length of the output, once all is written.
    end: u64,
    /// The first byte of the output, for [`peers::skip_first_byte`].
    first_byte: Option<u8>,
    /// Where downstream will put the next byte; `None` before the first segment.
    position: Option<u64>,
    /// Downstream has taken a run, which it does once it is playing.
    pub has_begun: bool,
    /// The last run that a buffered sink took, which a stop can make it drop.
    last_taken: Option<ByteRun>,
    /// The length that the output has for certain, and the most that it can have.
    written_len: u64,
    pushed_len: u64,
}

impl ByteWriter {
    pub fn new(context: MuxContext, spool: Option<Spool>) -> Self {
        Self {
            context,
            spool,
            pending: VecDeque::new(),
            run: ByteRun {
                offset: 0,
                pieces: Vec::new(),
            },
            staging: BytesMut::new(),
            end: 0,
            first_byte: None,
            position: None,
            has_begun: false,
            last_taken: None,
            written_len: 0,
            pushed_len: 0,
        }
    }

    /// Queues a step. Fails if the spool does, but still keeps the data.
    #[inline]
    pub fn handle_step(&mut self, step: WriteStep) -> Result<(), WriteError> {
        match (step, &mut self.spool) {
            (WriteStep::Append(data), _) => self.append(data),
            (WriteStep::Overwrite(offset, data), _) => {
                self.close_run();
                let (offset, data) = peers::skip_first_byte(offset, data, self.first_byte);
                let pieces = vec![data];
                self.pending
                    .push_back(PendingWrite::Run(ByteRun { offset, pieces }));
            }
            (WriteStep::Spool(data), Some(spool)) => spool.write(&data)?,
            (WriteStep::Unspool, Some(spool)) => {
                let len = spool.len();
                self.close_run();
                self.pending.push_back(PendingWrite::Spooled(self.end));
                self.end += len;
                self.run.offset = self.end;
            }
            (WriteStep::Spool(_) | WriteStep::Unspool, None) => {
                unreachable!("a muxer says beforehand that it spools")
            }
        }
        Ok(())
    }

    #[inline]
    fn append(&mut self, data: Bytes) {
        if self.end == 0 {
            self.first_byte = data.first().copied();
        }
        self.end += data.len() as u64;
        if data.len() > MAX_COPIED_LEN {
            self.close_staging();
            self.run.pieces.push(data);
            return;
        }
        if self.staging.capacity() - self.staging.len() < data.len() {
            self.close_staging();
            self.staging = BytesMut::with_capacity(STAGING_LEN);
        }
        self.staging.extend_from_slice(&data);
    }

    fn close_staging(&mut self) {
        if !self.staging.is_empty() {
            self.run.pieces.push(self.staging.split().freeze());
        }
    }

    fn close_run(&mut self) {
        self.close_run_at(self.end);
    }

    /// Makes the growing run pending up to `offset`, in parts that are not too long.
    fn close_run_at(&mut self, offset: u64) {
        self.close_staging();
        let rest = self.run.split_off(offset);
        let mut run = std::mem::replace(&mut self.run, rest);
        let mut end = self.run.offset;
        let mut later_parts = Vec::new();
        while end - run.offset > MAX_RUN_LEN {
            end = (end - 1) / MAX_RUN_LEN * MAX_RUN_LEN;
            later_parts.push(run.split_off(end));
        }
        if !run.pieces.is_empty() {
            let parts = std::iter::once(run).chain(later_parts.into_iter().rev());
            self.pending.extend(parts.map(PendingWrite::Run));
        }
    }

    /// Takes the next run to write, reading it from the spool if need be.
    fn next_run(&mut self) -> Result<Option<ByteRun>, gst::ErrorMessage> {
        while let Some(next) = self.pending.pop_front() {
            let offset = match next {
                PendingWrite::Run(run) => return Ok(Some(run)),
                PendingWrite::Spooled(offset) => offset,
            };
            let block = self.spool.as_mut().map(Spool::read).transpose();
            // What follows the spool must not be written without it.
            let block = block
                .inspect_err(|_| self.pending.clear())?
                .unwrap_or_default();
            if !block.is_empty() {
                let run = ByteRun {
                    offset,
                    pieces: vec![block],
                };
                self.pending.push_front(PendingWrite::Spooled(run.end()));
                return Ok(Some(run));
            }
        }
        Ok(None)
    }

    /// Pushes everything that is pending. What downstream refuses stays pending, and with
    /// `may_keep_tail` so do the bytes after the last aligned offset.
    pub fn push(&mut self, may_keep_tail: bool) -> Result<(), WriteError> {
        let alignment = if may_keep_tail { WRITE_ALIGNMENT } else { 1 };
        self.close_run_at(self.end / alignment * alignment);
        while let Some(run) = self.next_run()? {
            let end = run.end();
            gst::log!(
                self.context.category,
                obj = self.context.srcpad,
                "Pushing bytes {} to {end}",
                run.offset
            );
            self.move_to(run.offset);
            self.pushed_len = self.pushed_len.max(end);
            if let Err(flow) = self.context.srcpad.push_list(run.to_buffers()) {
                self.pending.push_front(PendingWrite::Run(run));
                return Err(flow.into());
            }
            self.position = Some(end);
            self.has_begun = true;
            let sink_file = self.context.sink_file.as_ref();
            if sink_file.is_some_and(|file| file.is_always_buffered) {
                // A segment with another offset makes the sink write the run out (see `SinkFile`).
                // Any offset will do but 0 (see `peers::skip_first_byte`).
                self.move_to(end + 1);
                if let Some(earlier) = self.last_taken.replace(run) {
                    self.written_len = self.written_len.max(earlier.end());
                }
            } else {
                self.written_len = self.written_len.max(end);
            }
        }
        if self.position.is_some() {
            self.move_to(self.run.offset);
        }
        Ok(())
    }

    fn move_to(&mut self, offset: u64) {
        if self.position.is_none() {
            self.context
                .push_caps(&self.context.srcpad.pad_template_caps());
        }
        if self.position.replace(offset) != Some(offset) {
            let mut segment = gst::FormattedSegment::<gst::format::Bytes>::new();
            segment.set_start(gst::format::Bytes::from_u64(offset));
            self.context.push_segment(&segment);
        }
    }

    /// Writes everything that is pending straight into the sink's file, once the sink has stopped.
    /// Gives `None` if there is no such file, or no output for it.
    pub fn write_to_sink_file(&mut self) -> Option<Result<(), Box<dyn std::error::Error>>> {
        let sink_file = self.context.sink_file.take()?;
        self.close_run();
        (self.end > 0).then(|| {
            let mut file = sink_file.open(self.written_len..=self.pushed_len)?;
            let mut write = |run: &ByteRun| {
                file.seek(SeekFrom::Start(run.offset))?;
                run.pieces
                    .iter()
                    .try_for_each(|piece| file.write_all(piece))
            };
            self.last_taken.iter().try_for_each(&mut write)?;
            while let Some(run) = self.next_run()? {
                write(&run)?;
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_is_split_at_any_offset_without_losing_a_byte() {
        for offset in 8..20 {
            let mut run = ByteRun {
                offset: 10,
                pieces: ["abc", "d", "efgh"].map(Bytes::from).to_vec(),
            };
            let rest = run.split_off(offset);
            let (before, after) = b"abcdefgh".split_at(offset.clamp(10, 18) as usize - 10);
            assert_eq!(run.pieces.concat(), before);
            assert_eq!(rest.pieces.concat(), after);
            assert_eq!(run.end(), rest.offset);
        }
    }
}
