// SPDX-License-Identifier: MPL-2.0

//! Lends blocks of input to a muxer, whose frames are then views into them.
//!
//! A short frame keeps its whole block alive, and a muxer may hold frames for minutes while it waits
//! for another track. So only so much is on loan at a time, and further frames are copied.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;

use super::memory::{Block, FrameData};

/// More than a muxer holds when all of its tracks keep pace.
const MAX_LENT_LEN: usize = 16 << 20;

#[derive(Debug, Default)]
pub(super) struct BlockLender {
    /// The blocks were pulled. Memory that is pushed may be on loan itself, as `shmsrc`'s is, and
    /// its source would stall while a muxer holds it.
    pub may_lend: bool,
    /// The block that the latest frame came from.
    latest: Bytes,
    /// The total length of the blocks that frames still refer to.
    lent_len: Arc<AtomicUsize>,
}

struct LentBlock {
    block: Arc<Block>,
    lent_len: Arc<AtomicUsize>,
}

impl AsRef<[u8]> for LentBlock {
    fn as_ref(&self) -> &[u8] {
        &self.block
    }
}

impl Drop for LentBlock {
    fn drop(&mut self) {
        self.lent_len.fetch_sub(self.block.len(), Ordering::Relaxed);
    }
}

impl BlockLender {
    #[inline(always)]
    pub fn lend(&mut self, data: FrameData) -> Bytes {
        match data {
            FrameData::Shared(slice)
                if std::ptr::eq(&*self.latest, slice.block.as_slice())
                    || self.start_loan(slice.block) =>
            {
                self.latest.slice_ref(slice.bytes)
            }
            FrameData::Owned(bytes) => bytes,
            _ => Bytes::copy_from_slice(data.bytes()),
        }
    }

    /// Lets go of the latest block, so that only frames keep it alive.
    pub fn release(&mut self) {
        self.latest = Bytes::new();
    }

    /// Makes `block` the latest, and returns false if it must not be lent.
    #[cold]
    fn start_loan(&mut self, block: &Arc<Block>) -> bool {
        if !self.may_lend || self.lent_len.load(Ordering::Relaxed) + block.len() > MAX_LENT_LEN {
            return false;
        }
        self.lent_len.fetch_add(block.len(), Ordering::Relaxed);
        self.latest = Bytes::from_owner(LentBlock {
            block: block.clone(),
            lent_len: self.lent_len.clone(),
        });
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_copied_while_too_many_blocks_are_on_loan() {
        gst::init().unwrap();
        let mut lender = BlockLender {
            may_lend: true,
            ..BlockLender::default()
        };
        let mut lend = |fill| {
            let buffer = gst::Buffer::from_slice(vec![fill; MAX_LENT_LEN / 4]);
            let block = Arc::new(buffer.into_mapped_buffer_readable().unwrap());
            let frames = [1..3, 5..7].map(|range| lender.lend(FrameData::of_block(&block, range)));
            assert_eq!(frames, [&[fill; 2][..]; 2]);
            lender.release();
            (Arc::strong_count(&block) > 1, frames)
        };
        let mut held: Vec<_> = (0..5).map(&mut lend).collect();
        let are_views: Vec<_> = held.iter().map(|(is_view, _)| *is_view).collect();
        assert_eq!(are_views, [true, true, true, true, false]);
        held.remove(0);
        assert!(lend(5).0);
    }
}
