// SPDX-License-Identifier: MPL-2.0

//! Buffers whose read-only memory is a slice of a block of input.
//!
//! Making and freeing a buffer costs more than parsing its frame, so buffers are recycled. The
//! memory has its own allocator because, unlike wrapped or shared memory, it can then be pointed at
//! another slice. A `GstBufferPool` would take a system call for each buffer, and downstream would
//! see it; a recycled buffer is writable, has no pool, and cannot be told from a new one.

use std::mem::MaybeUninit;
use std::ops::{ControlFlow, Range};
use std::ptr;
use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use glib::ffi::{GFALSE, GTRUE, gboolean, gpointer};
use glib::translate::from_glib_full;
use gst::buffer::BufferMetaForeachAction;
use gst::ffi;
use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

/// At most this many unused buffers, of about 400 bytes each, wait to be recycled.
const MAX_SPARES: usize = 4096;
/// A frame keeps its whole block alive, so frames are copied out of a block that is larger.
const MAX_SHARED_BLOCK: usize = 4 << 20;

pub(crate) type Block = gst::MappedBuffer<gst::buffer::Readable>;

/// The buffers that downstream has released, or `None` once their recycler is gone.
type Spares = Mutex<Option<Vec<gst::Buffer>>>;

/// Maps a buffer of input.
pub(super) fn map_block(buffer: &gst::Buffer) -> Option<Block> {
    // Frames keep the block for as long as downstream likes. A shallow copy holds only the memory,
    // so a buffer from a bounded pool returns at once.
    let mut copy = buffer.copy();
    if let Some(fields) = copy.get_mut() {
        // GStreamer 1.26 has the copy of a pool's buffer hold that buffer too.
        fields.foreach_meta_mut(|meta| {
            let parent = meta
                .as_meta_ref()
                .downcast_ref::<gst::ParentBufferMeta>()
                .map(|meta| meta.parent().as_ptr());
            ControlFlow::Continue(if parent == Some(buffer.as_ptr()) {
                BufferMetaForeachAction::Remove
            } else {
                BufferMetaForeachAction::Keep
            })
        });
    }
    copy.into_mapped_buffer_readable().ok()
}

/// The bytes of a frame.
pub(crate) enum FrameData<'a> {
    Shared(BlockSlice<'a>),
    /// Bytes that must be copied.
    Borrowed(&'a [u8]),
    Owned(Bytes),
}

impl<'a> FrameData<'a> {
    /// Shares a part of a block, or copies it if the block is too large to keep alive.
    #[inline]
    pub fn of_block(block: &'a Arc<Block>, range: Range<usize>) -> Self {
        if block.len() <= MAX_SHARED_BLOCK {
            Self::Shared(BlockSlice::new(block, range))
        } else {
            Self::Borrowed(&block[range])
        }
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::Shared(slice) => slice.bytes,
            Self::Borrowed(bytes) => bytes,
            Self::Owned(bytes) => bytes,
        }
    }
}

/// Part of a block.
#[derive(Clone, Copy)]
pub(crate) struct BlockSlice<'a> {
    pub(super) block: &'a Arc<Block>,
    pub(super) bytes: &'a [u8],
}

#[repr(C)]
struct SliceMemory {
    header: ffi::GstMemory,
    /// The start of `header.maxsize` bytes, which `block` keeps mapped.
    data: *const u8,
    /// `None` only while the memory's buffer is a spare.
    block: Option<Arc<Block>>,
    /// Where the memory's buffer goes when it is released.
    spares: Option<Arc<Spares>>,
}

impl<'a> BlockSlice<'a> {
    #[inline]
    fn new(block: &'a Arc<Block>, range: Range<usize>) -> Self {
        Self {
            block,
            bytes: &block[range],
        }
    }

    fn allocate(self, spares: Option<Arc<Spares>>) -> *mut ffi::GstMemory {
        let memory = Box::into_raw(Box::new(SliceMemory {
            // SAFETY: the header holds only numbers, pointers and optional functions.
            header: unsafe { MaybeUninit::zeroed().assume_init() },
            data: self.bytes.as_ptr(),
            block: Some(self.block.clone()),
            spares,
        }))
        .cast();
        let len = self.bytes.len();
        let flags = ffi::GST_MEMORY_FLAG_READONLY;
        // SAFETY: the header comes first in the box, which the allocator frees.
        unsafe {
            ffi::gst_memory_init(memory, flags, allocator(), ptr::null_mut(), len, 0, 0, len)
        };
        memory
    }
}

/// Makes buffers, and takes each back when its last reference is dropped, on whichever thread.
#[derive(Debug)]
pub(super) struct Recycler {
    /// Spares that were taken from `released` together, to save a lock for each.
    ready: Vec<gst::Buffer>,
    released: Arc<Spares>,
}

impl Default for Recycler {
    fn default() -> Self {
        Self {
            ready: Vec::new(),
            released: Arc::new(Mutex::new(Some(Vec::new()))),
        }
    }
}

impl Recycler {
    /// Makes a buffer, whose flags, times and offsets `stamp` must all set.
    ///
    /// With `align`, the bytes are copied to system memory, whose address suits any type of sample.
    #[inline(always)]
    pub fn make_buffer(
        &mut self,
        data: FrameData,
        align: bool,
        stamp: impl FnOnce(&mut gst::BufferRef),
    ) -> gst::Buffer {
        let buffer = match data {
            FrameData::Shared(slice) if !align => self.buffer(slice),
            FrameData::Owned(bytes) if !align => gst::Buffer::from_slice(bytes),
            _ => copy(data.bytes()),
        };
        // SAFETY: nothing else refers to the buffer. Asking whether it is writable takes a lock.
        stamp(unsafe { gst::BufferRef::from_mut_ptr(buffer.as_mut_ptr()) });
        buffer
    }

    #[inline]
    fn buffer(&mut self, slice: BlockSlice) -> gst::Buffer {
        if self.ready.is_empty()
            && let Some(released) = &mut *self.released.lock().unwrap()
        {
            std::mem::swap(&mut self.ready, released);
        }
        let Some(buffer) = self.ready.pop() else {
            return self.new_buffer(slice);
        };
        // SAFETY: `recycle` has checked that a spare has one `SliceMemory`, and that nothing else
        // can reach either of them.
        let memory = unsafe {
            &mut *ffi::gst_buffer_peek_memory(buffer.as_mut_ptr(), 0).cast::<SliceMemory>()
        };
        memory.header.maxsize = slice.bytes.len();
        memory.header.size = slice.bytes.len();
        memory.header.offset = 0;
        memory.data = slice.bytes.as_ptr();
        memory.block = Some(slice.block.clone());
        buffer
    }

    fn new_buffer(&self, slice: BlockSlice) -> gst::Buffer {
        let mut buffer = gst::Buffer::new();
        // SAFETY: the new memory's only reference is handed over, and nothing else has the buffer.
        unsafe {
            let memory = from_glib_full(slice.allocate(Some(self.released.clone())));
            buffer.make_mut().append_memory(memory);
            (*buffer.as_mut_ptr()).mini_object.dispose = Some(dispose);
        }
        buffer
    }
}

fn copy(bytes: &[u8]) -> gst::Buffer {
    let mut buffer = gst::Buffer::with_size(bytes.len()).expect("GLib aborts when out of memory");
    let copied = buffer.make_mut().copy_from_slice(0, bytes);
    copied.expect("the sizes are equal");
    buffer
}

impl Drop for Recycler {
    fn drop(&mut self) {
        // Each spare refers to the list that holds it, and dropping one takes the lock.
        let spares = self.released.lock().unwrap().take();
        drop(spares);
    }
}

/// Runs when a buffer's last reference has gone, and returns whether to free the buffer.
unsafe extern "C" fn dispose(object: *mut ffi::GstMiniObject) -> gboolean {
    // SAFETY: the field of a live buffer is only read.
    static DEFAULT: Lazy<ffi::GstMiniObjectDisposeFunction> =
        Lazy::new(|| unsafe { (*gst::Buffer::new().as_ptr()).mini_object.dispose });
    // SAFETY: GStreamer passes the buffer that this function was set on, with no reference left.
    unsafe {
        if recycle(object.cast()).is_some() {
            return GFALSE;
        }
        DEFAULT.map_or(GTRUE, |default| default(object))
    }
}

/// Makes a spare of a buffer, unless downstream has added to it or still uses its memory.
///
/// # Safety
///
/// `buffer` is being disposed of, so nothing else can reach it.
#[inline]
unsafe fn recycle(buffer: *mut ffi::GstBuffer) -> Option<()> {
    // SAFETY: by the caller's promise. All memory of this allocator is a `SliceMemory`. If only the
    // buffer holds the memory, then nothing else can reach that either: a mapping holds a reference.
    // GStreamer changes reference counts only atomically.
    let memory = unsafe {
        // Weak references and qdata hang from `priv_pointer`.
        let is_plain = (*buffer).pool.is_null()
            && (*buffer).mini_object.priv_pointer.is_null()
            && ffi::gst_buffer_n_memory(buffer) == 1
            && ffi::gst_buffer_iterate_meta(buffer, &mut ptr::null_mut()).is_null();
        let memory = is_plain.then(|| ffi::gst_buffer_peek_memory(buffer, 0))?;
        let holders = AtomicI32::from_ptr(&raw mut (*memory).mini_object.refcount);
        if (*memory).allocator != allocator() || holders.load(Ordering::Acquire) != 1 {
            return None;
        }
        &mut *memory.cast::<SliceMemory>()
    };
    // A spare must not keep its block alive.
    memory.block = None;
    // Once the buffer is in the list, another thread may free its memory, and the list with it.
    let spares = memory.spares.clone()?;
    let mut spares = spares.lock().ok()?;
    let spares = spares.as_mut().filter(|spares| spares.len() < MAX_SPARES)?;
    // SAFETY: a dispose function may revive its object by taking a reference.
    spares.push(unsafe {
        from_glib_full(ffi::gst_mini_object_ref(buffer.cast()).cast::<ffi::GstBuffer>())
    });
    Some(())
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
            fields.mem_type = c"FlashSlice".as_ptr();
            fields.mem_map = Some(map);
            fields.mem_unmap = Some(unmap);
            fields.mem_share = Some(share);
            // With this flag, copies are made in system memory.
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
) -> gpointer {
    // SAFETY: GStreamer passes live memory of this allocator, and has refused to map it for writing.
    unsafe { (*memory.cast::<SliceMemory>()).data.cast_mut().cast() }
}

unsafe extern "C" fn unmap(_memory: *mut ffi::GstMemory) {}

/// Makes memory for a part of `memory`. The part holds the block itself, and not `memory`.
unsafe extern "C" fn share(
    memory: *mut ffi::GstMemory,
    offset: isize,
    size: isize,
) -> *mut ffi::GstMemory {
    // SAFETY: GStreamer passes live memory of this allocator. Other threads may change its counts,
    // so only the other fields are read.
    let (block, whole, visible) = unsafe {
        let memory = memory.cast::<SliceMemory>();
        let start = (*memory).header.offset;
        let whole = std::slice::from_raw_parts((*memory).data, (*memory).header.maxsize);
        (
            &(*memory).block,
            whole,
            start..start + (*memory).header.size,
        )
    };
    let part = || {
        let start = visible.start.checked_add_signed(offset)?;
        // A size of -1 stands for the rest.
        let end =
            usize::try_from(size).map_or(Some(visible.end), |size| start.checked_add(size))?;
        Some(BlockSlice {
            block: block.as_ref()?,
            bytes: whole.get(start..end)?,
        })
    };
    part().map_or(ptr::null_mut(), |part| part.allocate(None))
}

glib::wrapper! {
    struct SliceAllocator(ObjectSubclass<SliceAllocatorImp>) @extends gst::Allocator, gst::Object;
}

#[derive(Default)]
struct SliceAllocatorImp;

#[glib::object_subclass]
impl ObjectSubclass for SliceAllocatorImp {
    const NAME: &'static str = "GstFlashSliceAllocator";
    type Type = SliceAllocator;
    type ParentType = gst::Allocator;
}

impl ObjectImpl for SliceAllocatorImp {}

impl GstObjectImpl for SliceAllocatorImp {}

// SAFETY: `free` undoes `BlockSlice::allocate`, which is the only source of this allocator's memory.
unsafe impl AllocatorImpl for SliceAllocatorImp {
    /// Gives system memory to an element that asks for more memory like the memory it got.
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
mod tests {
    use super::*;

    fn digits() -> Arc<Block> {
        gst::init().unwrap();
        let buffer = gst::Buffer::from_slice(b"0123456789");
        Arc::new(buffer.into_mapped_buffer_readable().unwrap())
    }

    fn memory(block: &Arc<Block>, range: Range<usize>) -> gst::Memory {
        let buffer = Recycler::default().buffer(BlockSlice::new(block, range));
        buffer.memory(0).unwrap()
    }

    fn bytes(memory: &gst::Memory) -> Vec<u8> {
        memory.map_readable().unwrap().to_vec()
    }

    fn spare_count(recycler: &Recycler) -> usize {
        recycler.ready.len() + recycler.released.lock().unwrap().as_ref().unwrap().len()
    }

    #[test]
    fn a_released_buffer_is_used_again_and_frees_its_block_meanwhile() {
        let block = digits();
        let mut recycler = Recycler::default();
        let mut first = recycler.buffer(BlockSlice::new(&block, 0..5));
        first.get_mut().unwrap().set_size(2);
        std::thread::spawn(move || drop(first)).join().unwrap();
        assert_eq!(spare_count(&recycler), 1);
        assert_eq!(Arc::strong_count(&block), 1);

        let second = recycler.buffer(BlockSlice::new(&block, 3..10));
        assert_eq!(spare_count(&recycler), 0);
        assert!(second.is_writable());
        assert_eq!(*second.map_readable().unwrap(), *b"3456789");
    }

    #[test]
    fn a_buffer_that_downstream_has_added_to_or_still_reads_is_not_used_again() {
        let block = digits();
        let mut recycler = Recycler::default();
        let [copied, mut with_meta, mut extended, mut written] =
            [(); 4].map(|()| recycler.buffer(BlockSlice::new(&block, 2..5)));
        let copy = copied.copy();
        gst::ParentBufferMeta::add(with_meta.make_mut(), &gst::Buffer::new());
        extended.append(gst::Buffer::from_slice(b"x"));
        written.make_mut().map_writable().unwrap()[0] = b'x';
        assert_eq!(*written.map_readable().unwrap(), *b"x34");
        drop((copied, with_meta, extended, written));
        assert_eq!(spare_count(&recycler), 0);
        assert_eq!(*copy.map_readable().unwrap(), *b"234");
    }

    #[test]
    fn spares_are_limited_and_freed_with_the_recycler() {
        let block = digits();
        let mut recycler = Recycler::default();
        let mut buffers: Vec<_> = (0..MAX_SPARES + 9)
            .map(|_| recycler.buffer(BlockSlice::new(&block, 0..1)))
            .collect();
        buffers.truncate(1);
        assert_eq!(spare_count(&recycler), MAX_SPARES);
        let spares = Arc::downgrade(&recycler.released);
        drop(recycler);
        assert_eq!(*buffers[0].map_readable().unwrap(), *b"0");
        drop(buffers);
        assert!(spares.upgrade().is_none());
    }

    #[test]
    fn a_part_outlives_the_whole_and_the_block_is_freed_after_both() {
        let block = digits();
        let part = memory(&block, 2..9).share(1..6).share(2..);
        assert_eq!(bytes(&part), b"567");
        drop(part);
        assert_eq!(Arc::strong_count(&block), 1);
    }

    #[test]
    fn a_part_is_counted_from_where_trimmed_memory_starts() {
        let mut memory = memory(&digits(), 2..9);
        memory.get_mut().unwrap().resize(2..6);
        assert_eq!(bytes(&memory), b"4567");
        assert_eq!(bytes(&memory.share(1..3)), b"56");
    }

    #[test]
    fn its_allocator_gives_ordinary_memory() {
        let memory = memory(&digits(), 0..2);
        let more = memory.allocator().unwrap().alloc(5, None).unwrap();
        assert_eq!(more.into_mapped_memory_writable().unwrap().len(), 5);
    }
}
