// SPDX-License-Identifier: MPL-2.0

//! Runs demuxers over a file that can be read at any offset.

use crate::format::flv::demux::demuxer::{Demuxer, Halt};
use crate::format::flv::demux::event::Event;
use crate::format::flv::demux::probe::Probe;
use crate::format::media::input_window::{Need, Stretch};

/// Reads start small after a jump, and double while they follow on.
const FIRST_READ: usize = 16 << 10;
const LONGEST_READ: usize = 256 << 10;
/// A search reads the same bytes more than once, so this many are kept behind its demuxer.
const HISTORY_LEN: u64 = 4 << 20;

/// The caller's access to the file, which is all the I/O that seeking does.
pub(crate) trait RandomAccess {
    type Error;

    /// Passes up to `len` bytes from `offset` to `into`. Only at the end of the file are there none.
    fn read(
        &mut self,
        offset: u64,
        len: usize,
        into: impl FnOnce(&[u8]),
    ) -> Result<(), Self::Error>;
}

pub(crate) struct Walker<S> {
    source: S,
    stretch: Stretch,
    ended: bool,
    read_len: usize,
    history_len: u64,
}

impl<S: RandomAccess> Walker<S> {
    pub fn new(source: S) -> Self {
        Self {
            source,
            stretch: Stretch::default(),
            ended: false,
            read_len: FIRST_READ,
            history_len: HISTORY_LEN,
        }
    }

    /// Makes a walker that keeps no bytes behind its demuxer. Reading a local file again is cheaper
    /// than touching megabytes of new memory.
    pub fn without_history(source: S) -> Self {
        Self {
            history_len: 0,
            ..Self::new(source)
        }
    }

    pub fn run_probe(&mut self, probe: &mut Probe) -> Result<(), S::Error> {
        self.go_to(probe.position());
        while let Err(need) = probe.handle_input(&self.stretch.window(self.ended)) {
            self.fetch(probe.position(), need)?;
        }
        Ok(())
    }

    /// Reads one tag. Returns `false` at the end, or at a fatal fault, which playback will report.
    #[inline]
    pub(super) fn step(
        &mut self,
        demuxer: &mut Demuxer,
        emit: &mut impl FnMut(Event),
    ) -> Result<bool, S::Error> {
        self.go_to(demuxer.position());
        loop {
            match demuxer.poll_events(&self.stretch.window(self.ended), emit) {
                Ok(()) => return Ok(true),
                Err(Halt::Need(need)) => self.fetch(demuxer.position(), need)?,
                Err(Halt::End | Halt::Failed(_)) => return Ok(false),
            }
        }
    }

    pub(super) fn is_at_end(&self, demuxer: &Demuxer) -> bool {
        self.ended && demuxer.position() >= self.stretch.end()
    }

    fn go_to(&mut self, position: u64) {
        if !self.stretch.contains(position) {
            self.stretch.reset(position);
            self.ended = false;
            self.read_len = FIRST_READ;
        }
    }

    fn fetch(&mut self, position: u64, Need(until): Need) -> Result<(), S::Error> {
        self.go_to(position);
        self.stretch
            .release(position.saturating_sub(self.history_len));
        while !self.ended && self.stretch.end() < until {
            let end = self.stretch.end();
            self.source
                .read(end, self.read_len, |bytes| self.stretch.append(bytes))?;
            self.ended = self.stretch.end() == end;
            self.read_len = LONGEST_READ.min(2 * self.read_len);
        }
        Ok(())
    }
}
