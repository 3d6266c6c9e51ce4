// SPDX-License-Identifier: MPL-2.0

//! The input at hand: the newest block, and a copy of what is still needed of earlier ones.

use std::sync::Arc;

use super::batch::Content;
use super::memory::{Block, Slice};
use crate::format::flv::{Need, Payload, Stretch, Window};

/// A frame is a view into its block and keeps that alive, unless the block is larger than this.
const MAX_PINNED: usize = 4 << 20;

#[derive(Debug, Default)]
pub(super) struct Feed {
    /// It ends within the block, or where that starts.
    carry: Stretch,
    block: Option<Arc<Block>>,
    block_offset: u64,
    ended: bool,
}

/// A window, with the block that it shows if it is not a copy.
pub(super) struct View<'a> {
    pub window: Window<'a>,
    block: Option<&'a Arc<Block>>,
}

impl Feed {
    pub fn at(offset: u64) -> Self {
        let mut feed = Self {
            block_offset: offset,
            ..Self::default()
        };
        feed.carry.reset(offset);
        feed
    }

    /// The offset of the next byte to come.
    pub fn end(&self) -> u64 {
        self.block_offset + self.block_len() as u64
    }

    pub fn block_len(&self) -> usize {
        self.block.as_ref().map_or(0, |block| block.len())
    }

    pub fn finish(&mut self) {
        self.ended = true;
    }

    /// Takes the next block. Nothing before `keep` is needed any more.
    pub fn push(&mut self, block: Block, keep: u64) {
        let (offset, end) = (self.block_offset, self.end());
        if keep >= offset {
            self.carry.reset(keep.min(end));
        } else {
            self.carry.release(keep);
        }
        if let Some(old) = self.block.replace(Arc::new(block)) {
            self.carry
                .append(&old[(self.carry.end() - offset) as usize..]);
        }
        self.block_offset = end;
    }

    /// A view from `position` that meets the need, if that much has come. Only what a reader needs
    /// of the block is copied, so it is back in the block after the tag that straddles the two.
    pub fn view(&mut self, position: u64, Need(need): Need) -> Option<View<'_>> {
        let end = self.end();
        if need > end && !self.ended {
            return None;
        }
        let block = Window {
            offset: self.block_offset,
            data: self.block.as_ref().map_or(&[], |block| block.as_slice()),
            last: self.ended,
        };
        if position >= block.offset {
            return Some(View {
                window: block,
                block: self.block.as_ref(),
            });
        }
        self.carry.append(block.until(need).from(self.carry.end()));
        Some(View {
            window: self.carry.window(self.ended && self.carry.end() == end),
            block: None,
        })
    }
}

impl View<'_> {
    /// Takes the bytes out of a rewritten payload.
    #[inline(always)]
    pub fn content(&self, payload: &mut Payload) -> Content<'_> {
        let range = match payload {
            Payload::Rewritten(bytes) => return Content::Owned(std::mem::take(bytes)),
            Payload::Input(range) => {
                (range.start - self.window.offset) as usize
                    ..(range.end - self.window.offset) as usize
            }
        };
        match self.block.filter(|_| self.window.data.len() <= MAX_PINNED) {
            Some(block) => Content::Shared(Slice::new(block, range)),
            None => Content::Owned(self.window.data[range].to_vec().into()),
        }
    }
}
