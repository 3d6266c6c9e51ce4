// SPDX-License-Identifier: MPL-2.0

//! Takes the data out of what a sink pad is given.
//!
//! A muxer holds frames for seconds, and a source with few buffers, such as a camera, stalls if it
//! does not get them back. Memory can be on loan without any sign of it, so frames are copied.
//!
//! The exception is a long frame in a list, which is how a demuxer sends views of its input. A short
//! one is still copied, which costs less than freeing its buffer in another thread.

use bytes::{Bytes, BytesMut};

use crate::format::media::Frame;

const MAX_SHORT_LEN: usize = 8 << 10;
const ARENA_LEN: usize = 64 << 10;

/// What one push has brought.
pub(super) enum Buffers {
    One(gst::Buffer),
    List(gst::BufferList),
    /// Frames that a demuxer has handed over without buffers.
    Bare(Vec<Frame>),
}

/// Copies a buffer's data, unless that cannot be mapped. Short frames share the `arena`.
pub(super) fn copy(buffer: &gst::BufferRef, arena: &mut BytesMut) -> Option<Bytes> {
    let len = buffer.size();
    if len > MAX_SHORT_LEN {
        return Some(Bytes::copy_from_slice(&buffer.map_readable().ok()?));
    }
    if arena.capacity() < len {
        *arena = BytesMut::with_capacity(ARENA_LEN);
    }
    for memory in buffer.iter_memories() {
        arena.extend_from_slice(&memory.map_readable().ok()?);
    }
    Some(arena.split().freeze())
}

/// Gives the data of a buffer in a list, which is a view if it is long.
pub(super) fn view_or_copy(
    list: &gst::BufferList,
    index: usize,
    arena: &mut BytesMut,
) -> Option<Bytes> {
    let buffer = list.get(index)?;
    if buffer.size() <= MAX_SHORT_LEN || is_pooled(buffer) {
        return copy(buffer, arena);
    }
    let mapped = list.get_owned(index)?.into_mapped_buffer_readable().ok()?;
    Some(Bytes::from_owner(mapped))
}

/// Tells whether the buffer belongs to a pool, or keeps another buffer that may.
fn is_pooled(buffer: &gst::BufferRef) -> bool {
    // SAFETY: the buffer is alive, and its public `pool` field changes only when it is released.
    let has_pool = unsafe { !(*buffer.as_ptr()).pool.is_null() };
    has_pool || buffer.meta::<gst::ParentBufferMeta>().is_some()
}
