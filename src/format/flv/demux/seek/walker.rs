// SPDX-License-Identifier: MPL-2.0

//! Running demuxers over a file that can be read anywhere.

use crate::format::flv::demux::demuxer::{Demuxer, Halt};
use crate::format::flv::demux::event::Event;
use crate::format::flv::demux::probe::Opening;
use crate::format::media::input_window::{Need, Stretch};

/// Reads start small after a jump, and double while they follow on.
const FIRST_READ: usize = 16 << 10;
const LONGEST_READ: usize = 256 << 10;
/// A search goes over the same ground more than once, so this much of it is kept.
const KEPT: u64 = 4 << 20;

/// The caller's access to the file, which is all the I/O that seeking does.
pub(crate) trait Source {
    type Error;

    /// Hands over about `len` bytes from `offset`: none only at the end.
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
    /// How many bytes behind a demuxer are kept.
    kept: u64,
}

impl<S: Source> Walker<S> {
    pub fn new(source: S) -> Self {
        Self {
            source,
            stretch: Stretch::default(),
            ended: false,
            read_len: FIRST_READ,
            kept: KEPT,
        }
    }

    /// Keeps nothing that it has passed. Reading a local file again is cheaper than touching
    /// megabytes of new memory.
    pub fn forgetful(source: S) -> Self {
        Self {
            kept: 0,
            ..Self::new(source)
        }
    }

    /// Runs a look ahead to its end.
    pub fn open(&mut self, opening: &mut Opening) -> Result<(), S::Error> {
        self.go_to(opening.position());
        while let Err(need) = opening.read(&self.stretch.window(self.ended)) {
            self.fetch(opening.position(), need)?;
        }
        Ok(())
    }

    /// Reads one item. `false` at the end, or at an error that playback will meet in its turn.
    #[inline]
    pub(super) fn step(
        &mut self,
        demuxer: &mut Demuxer,
        emit: &mut impl FnMut(Event),
    ) -> Result<bool, S::Error> {
        self.go_to(demuxer.position());
        loop {
            match demuxer.step(&self.stretch.window(self.ended), emit) {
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
            (self.ended, self.read_len) = (false, FIRST_READ);
        }
    }

    fn fetch(&mut self, position: u64, Need(until): Need) -> Result<(), S::Error> {
        self.go_to(position);
        self.stretch.release(position.saturating_sub(self.kept));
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
