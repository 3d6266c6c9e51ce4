// SPDX-License-Identifier: MPL-2.0

//! Takes the data out of what a sink pad is given.
//!
//! A long frame stays where it is, and keeps its buffer. A short one is copied, which costs less
//! than keeping the buffer and freeing it in another thread, and lets go of the pool or the large
//! block that it came from.

use bytes::{Bytes, BytesMut};

const MAX_COPIED_LEN: usize = 8 << 10;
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

    /// A buffer with its data, unless that cannot be mapped.
    pub fn get(&self, index: usize, arena: &mut BytesMut) -> Option<(&gst::BufferRef, Bytes)> {
        let buffer = match self {
            Self::One(buffer) => buffer,
            Self::List(list) => list.get(index)?,
        };
        let len = buffer.size();
        if len > MAX_COPIED_LEN {
            let owned = match self {
                Self::One(buffer) => buffer.clone(),
                Self::List(list) => list.get_owned(index)?,
            };
            return Some((
                buffer,
                Bytes::from_owner(owned.into_mapped_buffer_readable().ok()?),
            ));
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
