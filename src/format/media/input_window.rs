// SPDX-License-Identifier: MPL-2.0

//! The part of the input that is at hand.
//!
//! Readers decide nothing until they have the bytes that the decision rests on, and say how far
//! the input must reach. That is why the way the input is split never changes the result.

/// Bytes of the input, from a reader's position or before it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Window<'a> {
    pub offset: u64,
    pub data: &'a [u8],
    /// The input ends with them.
    pub last: bool,
}

/// How the input arrives, which decides how long a demuxer may wait for a missing track.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) enum Supply {
    /// As it is made, so waiting is latency.
    #[default]
    Live,
    /// From a file, at the speed of a network.
    Download,
    /// From a local file.
    Local,
}

/// The offset that the input must reach before there is more to say.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) struct Need(pub u64);

impl<'a> Window<'a> {
    pub fn whole(data: &'a [u8]) -> Self {
        Self {
            offset: 0,
            data,
            last: true,
        }
    }

    pub fn end(&self) -> u64 {
        self.offset + self.data.len() as u64
    }

    /// All that is at hand from `offset` on.
    #[inline]
    pub fn from(&self, offset: u64) -> &'a [u8] {
        let start = offset
            .checked_sub(self.offset)
            .and_then(|start| usize::try_from(start).ok());
        start
            .and_then(|start| self.data.get(start..))
            .unwrap_or_default()
    }

    /// `len` bytes at `offset`, or fewer at the end of the input.
    #[inline]
    pub fn get(&self, offset: u64, len: usize) -> Result<&'a [u8], Need> {
        let rest = self.from(offset);
        rest.get(..len)
            .or(self.last.then_some(rest))
            .ok_or(Need(offset + len as u64))
    }

    /// The same window, reaching no further than `end`.
    pub fn until(&self, end: u64) -> Self {
        if end > self.end() {
            return *self;
        }
        Self {
            offset: self.offset,
            data: &self.data[..end.saturating_sub(self.offset) as usize],
            last: false,
        }
    }
}

/// A stretch of input copied together, for what spans the blocks in which it arrived.
#[derive(Debug, Default)]
pub(crate) struct Stretch {
    offset: u64,
    data: Vec<u8>,
}

impl Stretch {
    pub fn window(&self, last: bool) -> Window<'_> {
        Window {
            offset: self.offset,
            data: &self.data,
            last,
        }
    }

    pub fn end(&self) -> u64 {
        self.window(false).end()
    }

    pub fn contains(&self, offset: u64) -> bool {
        (self.offset..=self.end()).contains(&offset)
    }

    /// Empties it, to go on at `offset`.
    pub fn reset(&mut self, offset: u64) {
        self.offset = offset;
        self.data.clear();
    }

    pub fn append(&mut self, bytes: &[u8]) {
        self.data.extend_from_slice(bytes);
    }

    /// Lets go of what precedes `offset`, once that is half of it: amortised constant time a byte.
    pub fn release(&mut self, offset: u64) {
        let spent = offset
            .saturating_sub(self.offset)
            .min(self.data.len() as u64);
        if spent >= self.data.len() as u64 / 2 {
            self.data.drain(..spent as usize);
            self.offset += spent;
        }
    }
}
