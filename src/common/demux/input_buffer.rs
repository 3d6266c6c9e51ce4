// SPDX-License-Identifier: MPL-2.0

//! The buffered input: the newest block, and a copy of what is still needed of earlier ones.

use std::ops::Range;
use std::sync::Arc;

use super::memory::{Block, FrameData};
use crate::format::media::input_window::{Need, Stretch, Window};

#[derive(Debug, Default)]
pub(crate) struct InputBuffer {
    /// The copy of earlier input. It ends within the block, or where the block starts.
    carry: Stretch,
    block: Option<Arc<Block>>,
    block_offset: u64,
    ended: bool,
}

/// A window on the input, from which frames are made.
pub(crate) struct InputView<'a> {
    pub window: Window<'a>,
    /// The block that the window shows, unless it shows the copy.
    block: Option<&'a Arc<Block>>,
}

impl InputBuffer {
    /// Makes an empty buffer, whose first block will start at `offset` in the input.
    pub fn at(offset: u64) -> Self {
        let mut input = Self {
            block_offset: offset,
            ..Self::default()
        };
        input.carry.reset(offset);
        input
    }

    /// Gives the offset of the next byte to come.
    pub fn end(&self) -> u64 {
        self.block_offset + self.block_len() as u64
    }

    pub fn block_len(&self) -> usize {
        self.block.as_ref().map_or(0, |block| block.len())
    }

    /// Adds the next block, or with `None` ends the input. Input before `keep` may be dropped.
    pub fn push(&mut self, block: Option<Block>, keep: u64) {
        let Some(block) = block else {
            self.ended = true;
            return;
        };
        let end = self.end();
        if keep >= self.block_offset {
            self.carry.reset(keep.min(end));
        } else {
            self.carry.release(keep);
        }
        if let Some(old) = self.block.replace(Arc::new(block)) {
            let copied = self.carry.end() - self.block_offset;
            self.carry.append(&old[copied as usize..]);
        }
        self.block_offset = end;
    }

    /// Gives a view from `position` up to at least `need`, if that much has arrived or the input
    /// has ended.
    ///
    /// Only as much of the block as is needed is copied behind earlier input, so a reader is back
    /// in the block after the one frame that straddles two blocks.
    pub fn view(&mut self, position: u64, Need(need): Need) -> Option<InputView<'_>> {
        let end = self.end();
        if need > end && !self.ended {
            return None;
        }
        let window = Window {
            offset: self.block_offset,
            data: self.block.as_ref().map_or(&[], |block| block.as_slice()),
            last: self.ended,
        };
        if position >= window.offset {
            let block = self.block.as_ref();
            return Some(InputView { window, block });
        }
        self.carry.append(window.until(need).from(self.carry.end()));
        Some(InputView {
            window: self.carry.window(self.ended && self.carry.end() == end),
            block: None,
        })
    }
}

impl InputView<'_> {
    /// Gives the bytes at these offsets of the input, which must lie in the window.
    #[inline]
    pub fn data(&self, range: Range<u64>) -> FrameData<'_> {
        let start = (range.start - self.window.offset) as usize;
        let end = (range.end - self.window.offset) as usize;
        match self.block {
            Some(block) => FrameData::of_block(block, start..end),
            None => FrameData::Borrowed(&self.window.data[start..end]),
        }
    }
}
