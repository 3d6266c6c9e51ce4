// SPDX-License-Identifier: MPL-2.0

//! Read-only `GstMemory` that shows a slice of a block of input.
//!
//! It has an allocator of its own so that, unlike wrapped or shared memory, it can be pointed at
//! another slice once nobody else holds it.

use once_cell::sync::Lazy;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr;
use std::sync::Arc;

use glib::translate::from_glib_full;
use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ffi, glib};

pub(super) type Block = gst::MappedBuffer<gst::buffer::Readable>;

/// Part of a block.
#[derive(Clone, Copy)]
pub(super) struct Slice<'a> {
    block: &'a Arc<Block>,
    bytes: &'a [u8],
}

#[repr(C)]
struct SliceMemory {
    header: ffi::GstMemory,
    /// The start of `header.maxsize` bytes, which `block` keeps mapped.
    data: *const u8,
    block: Arc<Block>,
}

impl<'a> Slice<'a> {
    #[inline]
    pub fn new(block: &'a Arc<Block>, range: Range<usize>) -> Self {
        Self {
            block,
            bytes: &block[range],
        }
    }

    #[inline]
    pub fn to_memory(self) -> gst::Memory {
        // SAFETY: the reference that a new memory starts with is handed over.
        unsafe { from_glib_full(self.allocate()) }
    }

    #[inline]
    fn allocate(self) -> *mut ffi::GstMemory {
        let memory = Box::into_raw(Box::new(SliceMemory {
            // SAFETY: it holds only numbers, pointers and optional functions.
            header: unsafe { MaybeUninit::zeroed().assume_init() },
            data: self.bytes.as_ptr(),
            block: self.block.clone(),
        }))
        .cast();
        let (allocator, len) = (allocator(), self.bytes.len());
        let flags = ffi::GST_MEMORY_FLAG_READONLY;
        // SAFETY: the header comes first in the box, which the allocator frees.
        unsafe { ffi::gst_memory_init(memory, flags, allocator, ptr::null_mut(), len, 0, 0, len) };
        memory
    }

    /// Has `memory` show this slice instead. `false` if it is another allocator's.
    ///
    /// # Safety
    ///
    /// `memory` is alive and not mapped, and nothing else can reach it.
    #[inline]
    pub unsafe fn move_into(self, memory: *mut ffi::GstMemory) -> bool {
        // SAFETY: by the caller's promise; and all of this allocator's memory is a `SliceMemory`.
        let memory = unsafe {
            if (*memory).allocator != allocator() {
                return false;
            }
            &mut *memory.cast::<SliceMemory>()
        };
        let (header, len) = (&mut memory.header, self.bytes.len());
        (header.maxsize, header.offset, header.size) = (len, 0, len);
        memory.data = self.bytes.as_ptr();
        memory.block = self.block.clone();
        true
    }
}

#[inline]
fn allocator() -> *mut ffi::GstAllocator {
    static ALLOCATOR: Lazy<SliceAllocator> = Lazy::new(|| {
        let allocator = glib::Object::new::<SliceAllocator>();
        allocator.set_object_flags(gst::ObjectFlags::MAY_BE_LEAKED);
        let fields = allocator.as_ptr();
        // SAFETY: nothing else has the allocator yet.
        unsafe {
            let fields = &mut *fields.cast::<ffi::GstAllocator>();
            fields.mem_type = c"FlvSlice".as_ptr();
            fields.mem_map = Some(map);
            fields.mem_unmap = Some(unmap);
            fields.mem_share = Some(share);
            // Copies are then made in system memory.
            fields.object.flags |= ffi::GST_ALLOCATOR_FLAG_CUSTOM_ALLOC;
        }
        allocator
    });
    ALLOCATOR.as_ptr().cast()
}

unsafe extern "C" fn map(
    memory: *mut ffi::GstMemory,
    _maxsize: usize,
    _flags: ffi::GstMapFlags,
) -> glib::ffi::gpointer {
    // SAFETY: GStreamer passes live memory of this allocator, and has refused to map it for writing.
    unsafe { (*memory.cast::<SliceMemory>()).data.cast_mut().cast() }
}

unsafe extern "C" fn unmap(_memory: *mut ffi::GstMemory) {}

/// The part holds the block itself, and so owes nothing to the memory that it was cut from.
unsafe extern "C" fn share(
    memory: *mut ffi::GstMemory,
    offset: isize,
    size: isize,
) -> *mut ffi::GstMemory {
    // SAFETY: GStreamer passes live memory of this allocator. Other threads may change its counts,
    // so only the other fields are read.
    let (block, whole, shown) = unsafe {
        let memory = memory.cast::<SliceMemory>();
        let (start, len) = ((*memory).header.offset, (*memory).header.size);
        let whole = std::slice::from_raw_parts((*memory).data, (*memory).header.maxsize);
        (&(*memory).block, whole, start..start + len)
    };
    let part = || {
        let start = shown.start.checked_add_signed(offset)?;
        // A size of -1 stands for the rest.
        let end = usize::try_from(size).map_or(Some(shown.end), |size| start.checked_add(size))?;
        whole.get(start..end)
    };
    part().map_or(ptr::null_mut(), |bytes| Slice { block, bytes }.allocate())
}

glib::wrapper! {
    struct SliceAllocator(ObjectSubclass<Imp>) @extends gst::Allocator, gst::Object;
}

#[derive(Default)]
struct Imp;

#[glib::object_subclass]
impl ObjectSubclass for Imp {
    const NAME: &'static str = "GstFlvDemux2SliceAllocator";
    type Type = SliceAllocator;
    type ParentType = gst::Allocator;
}

impl ObjectImpl for Imp {}

impl GstObjectImpl for Imp {}

// SAFETY: `free` undoes `Slice::allocate`, which is the only source of this allocator's memory.
unsafe impl AllocatorImpl for Imp {
    /// For an element that asks for more memory like the memory it got.
    unsafe fn alloc(&self, size: usize, params: &gst::AllocationParams) -> *mut ffi::GstMemory {
        // SAFETY: a null allocator stands for the default one, and the parameters are only read.
        unsafe { ffi::gst_allocator_alloc(ptr::null_mut(), size, params.as_ptr().cast_mut()) }
    }

    unsafe fn free(&self, memory: *mut ffi::GstMemory) {
        // SAFETY: its last reference has gone.
        drop(unsafe { Box::from_raw(memory.cast::<SliceMemory>()) });
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    pub fn block(bytes: &'static [u8]) -> Arc<Block> {
        gst::init().unwrap();
        Arc::new(
            gst::Buffer::from_slice(bytes)
                .into_mapped_buffer_readable()
                .unwrap(),
        )
    }

    fn bytes(memory: &gst::Memory) -> Vec<u8> {
        memory.map_readable().unwrap().to_vec()
    }

    #[test]
    fn a_part_outlives_the_whole_and_the_block_is_freed_after_both() {
        let block = block(b"0123456789");
        let whole = Slice::new(&block, 2..9).to_memory();
        let part = whole.share(1..6).share(2..);
        drop(whole);
        assert_eq!(bytes(&part), b"567");
        drop(part);
        assert_eq!(Arc::strong_count(&block), 1);
    }

    #[test]
    fn a_part_is_counted_from_where_trimmed_memory_starts() {
        let mut memory = Slice::new(&block(b"0123456789"), 2..9).to_memory();
        memory.get_mut().unwrap().resize(2..6);
        assert_eq!(bytes(&memory), b"4567");
        assert_eq!(bytes(&memory.share(1..3)), b"56");
    }

    #[test]
    fn writing_goes_to_a_copy() {
        let block = block(b"0123456789");
        let mut buffer = gst::Buffer::new();
        buffer
            .make_mut()
            .append_memory(Slice::new(&block, 2..5).to_memory());
        buffer.make_mut().map_writable().unwrap()[0] = b'x';
        assert_eq!(*buffer.map_readable().unwrap(), *b"x34");
        assert_eq!(block.as_slice(), b"0123456789");
    }

    #[test]
    fn its_allocator_gives_ordinary_memory() {
        let memory = Slice::new(&block(b"01"), 0..2).to_memory();
        let more = memory.allocator().unwrap().alloc(5, None).unwrap();
        assert_eq!(more.into_mapped_memory_writable().unwrap().len(), 5);
    }
}
