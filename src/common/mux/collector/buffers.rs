// SPDX-License-Identifier: MPL-2.0

//! Takes the data out of what a sink pad is given.
//!
//! A muxer holds frames for seconds, and a source with few buffers, such as a camera, stalls if it
//! does not get them back. Memory can be on loan without any sign of it, so frames are copied.
//!
//! The exception is a long frame in a list, which is how a demuxer sends views of its input. A short
//! one is still copied, which costs less than freeing its buffer in another thread.

use bytes::{Bytes, BytesMut};

const MAX_SHORT_LEN: usize = 8 << 10;
const ARENA_LEN: usize = 64 << 10;

pub(super) enum Buffers {
    One(gst::Buffer),
    List(gst::BufferList),
}

impl Buffers {
    pub fn len(&self) -> usize {
        match self {
            Self::One(_) => 1,
            Self::List(list) => list.len(),
        }
    }

    /// Gives a buffer with its data, unless that cannot be mapped.
    pub fn get(&self, index: usize, arena: &mut BytesMut) -> Option<(&gst::BufferRef, Bytes)> {
        let buffer = match self {
            Self::One(buffer) => buffer,
            Self::List(list) => list.get(index)?,
        };
        let len = buffer.size();
        if len > MAX_SHORT_LEN {
            let data = match self {
                Self::List(list) if !is_pooled(buffer) => {
                    Bytes::from_owner(list.get_owned(index)?.into_mapped_buffer_readable().ok()?)
                }
                _ => Bytes::copy_from_slice(&buffer.map_readable().ok()?),
            };
            return Some((buffer, data));
        }
        if arena.capacity() < len {
            *arena = BytesMut::with_capacity(ARENA_LEN);
        }
        for memory in buffer.iter_memories() {
            arena.extend_from_slice(&memory.map_readable().ok()?);
        }
        Some((buffer, arena.split().freeze()))
    }
}

/// Tells whether the buffer belongs to a pool, or keeps another buffer that may.
fn is_pooled(buffer: &gst::BufferRef) -> bool {
    // SAFETY: the buffer is alive, and its public `pool` field changes only when it is released.
    let has_pool = unsafe { !(*buffer.as_ptr()).pool.is_null() };
    has_pool || buffer.meta::<gst::ParentBufferMeta>().is_some()
}
