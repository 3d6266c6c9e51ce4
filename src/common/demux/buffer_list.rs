// SPDX-License-Identifier: MPL-2.0

//! A pad's buffers, gathered into lists.
//!
//! Making and freeing a buffer costs more than reading its tag. So a list that downstream has let
//! go of is filled again, with those of its buffers that nobody has kept.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicI32, Ordering};

use bytes::Bytes;
use gst::ffi;

use super::memory::Slice;

/// How many lists are waited for, beyond those of the last push, while a `queue` still has them.
const MAX_AWAITED: usize = 4;

/// The bytes of a buffer.
pub(super) enum Content<'a> {
    Shared(Slice<'a>),
    Owned(Bytes),
}

impl Content<'_> {
    #[inline]
    pub fn into_buffer(self, stamp: impl FnOnce(&mut gst::BufferRef)) -> gst::Buffer {
        let mut buffer = gst::Buffer::new();
        let fields = buffer.make_mut();
        fields.append_memory(match self {
            Self::Shared(slice) => slice.to_memory(),
            Self::Owned(bytes) => gst::Memory::from_slice(bytes),
        });
        fields.unset_flags(gst::BufferFlags::TAG_MEMORY);
        stamp(fields);
        buffer
    }
}

#[derive(Debug, Default)]
pub(super) struct Batch {
    /// Nothing else holds this list. Past `len`, its buffers are left over from its last use.
    open: Option<gst::BufferList>,
    len: usize,
    /// The lists that are yet to be pushed.
    closed: VecDeque<gst::BufferList>,
    /// The lists that may come back, oldest first.
    pushed: VecDeque<gst::BufferList>,
}

impl Batch {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// `stamp` must set all the times and offsets. It finds no flag set.
    #[inline]
    pub fn add(&mut self, content: Content, stamp: impl FnOnce(&mut gst::BufferRef)) {
        if let Content::Shared(slice) = content
            && let Some(buffer) = self.refill(slice)
        {
            stamp(buffer);
            self.len += 1;
        } else {
            self.add_buffer(content.into_buffer(stamp));
        }
    }

    pub fn add_buffer(&mut self, buffer: gst::Buffer) {
        let index = self.len;
        let list = self.list().make_mut();
        if index < list.len() {
            list.remove(index..=index);
        }
        list.insert(index, buffer);
        self.len += 1;
    }

    #[inline]
    fn list(&mut self) -> &mut gst::BufferList {
        self.open.get_or_insert_with(|| {
            let mut oldest = self.pushed.iter().take(MAX_AWAITED + 1);
            let back = oldest.position(|list| list.is_writable());
            back.and_then(|index| self.pushed.remove(index))
                .unwrap_or_default()
        })
    }

    /// The next leftover buffer, made as new and showing `slice`, unless it is still in use.
    ///
    /// It has gained no metadata or memory downstream, where it was never writable: this batch
    /// held its list all along.
    #[inline]
    fn refill(&mut self, slice: Slice) -> Option<&mut gst::BufferRef> {
        let index = self.len;
        let list = Some(self.list()).filter(|list| index < list.len())?;
        // SAFETY: only this batch holds the list. If only the list holds the buffer, and only the
        // buffer its one memory, then nothing else can reach either. A mapping holds a reference.
        let buffer = unsafe {
            let buffer = ffi::gst_buffer_list_get(list.as_mut_ptr(), index as u32);
            if !has_one_holder(buffer.cast()) {
                return None;
            }
            let memory = ffi::gst_buffer_peek_memory(buffer, 0);
            if !(has_one_holder(memory.cast()) && slice.move_into(memory)) {
                return None;
            }
            gst::BufferRef::from_mut_ptr(buffer)
        };
        buffer.unset_flags(gst::BufferFlags::all());
        Some(buffer)
    }

    /// The list of the buffers so far, if there are any.
    pub fn close(&mut self) -> Option<gst::BufferList> {
        let (mut list, len) = (self.open.take()?, std::mem::take(&mut self.len));
        if len < list.len() {
            list.make_mut().remove(len..);
        }
        self.closed.push_back(list.clone());
        Some(list)
    }

    /// The closed lists are about to be pushed. Earlier ones that came back in vain are dropped,
    /// and with them the input that they show.
    pub fn turn_over(&mut self) {
        self.pushed.retain(|list| !list.is_writable());
        self.pushed
            .drain(..self.pushed.len().saturating_sub(MAX_AWAITED));
        self.pushed.append(&mut self.closed);
    }

    /// Leaves the closed lists to downstream for good.
    pub fn forget(&mut self) {
        self.closed.clear();
    }
}

/// `gst_mini_object_is_writable` says the same, but takes a lock on the object and each parent.
///
/// # Safety
///
/// `object` is alive.
#[inline]
unsafe fn has_one_holder(object: *mut ffi::GstMiniObject) -> bool {
    // SAFETY: GStreamer changes the count only atomically.
    unsafe { AtomicI32::from_ptr(&raw mut (*object).refcount) }.load(Ordering::Acquire) == 1
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::super::memory::Block;
    use super::super::memory::tests::block;
    use super::*;

    /// A list with a buffer for each byte of the block, as downstream gets it.
    fn push(batch: &mut Batch, block: &Arc<Block>) -> gst::BufferList {
        for at in 0..block.len() {
            batch.add(Content::Shared(Slice::new(block, at..at + 1)), |buffer| {
                assert_eq!(buffer.flags(), gst::BufferFlags::empty());
                buffer.set_flags(gst::BufferFlags::DISCONT);
            });
        }
        let list = batch.close().unwrap();
        batch.turn_over();
        list
    }

    fn bytes(list: &gst::BufferList) -> Vec<u8> {
        list.iter()
            .map(|buffer| buffer.map_readable().unwrap()[0])
            .collect()
    }

    fn addresses(list: &gst::BufferList) -> Vec<*const ffi::GstBuffer> {
        list.iter().map(|buffer| buffer.as_ptr()).collect()
    }

    #[test]
    fn a_list_that_has_come_back_is_filled_again_to_any_length() {
        let mut batch = Batch::default();
        let first = addresses(&push(&mut batch, &block(b"abc")));
        for text in [&b"defgh"[..], b"ij"] {
            let list = push(&mut batch, &block(text));
            assert_eq!(bytes(&list), text);
            assert_eq!(addresses(&list)[..2], first[..2]);
        }
    }

    #[test]
    fn lists_that_downstream_keeps_stay_as_they_are_and_are_given_up() {
        let mut batch = Batch::default();
        let kept: Vec<_> = b"abcdefghij"
            .chunks(1)
            .map(|text| push(&mut batch, &block(text)))
            .collect();
        assert_eq!(
            kept.iter().flat_map(bytes).collect::<Vec<_>>(),
            b"abcdefghij"
        );
        assert_eq!(batch.pushed.len(), MAX_AWAITED + 1);
    }

    #[test]
    fn a_pad_that_falls_silent_lets_go_of_its_input() {
        let (mut batch, block) = (Batch::default(), block(b"abc"));
        push(&mut batch, &block);
        batch.turn_over();
        assert_eq!(Arc::strong_count(&block), 1);
    }
}
