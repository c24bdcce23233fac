//! Aligned memory from the system allocator, which fails with a status instead of aborting.

use super::{ALIGNMENT, Memory};
use crate::error::{Result, error};
use core::ptr::NonNull;
use std::alloc::{Layout, alloc, dealloc};

/// Owned, aligned, uninitialised memory.
pub struct Buffer {
    start: NonNull<u8>,
    /// What the allocator gave. None if it was mapped, so that its end can be given back.
    allocation: Option<(NonNull<u8>, Layout)>,
    len: usize,
}

// SAFETY: a buffer owns its bytes, like a `Vec<u8>`.
unsafe impl Send for Buffer {}
// SAFETY: a shared buffer gives no access to its bytes.
unsafe impl Sync for Buffer {}

/// From this size on, the huge pages that a workspace begins and does not fill are too few to count.
#[cfg(unix)]
const LEAST_HUGE: usize = 512 << 20;

fn refused(bytes: usize) -> crate::Error {
    error!(OutOfMemory, "the system refused {bytes} bytes")
}

impl Buffer {
    /// Allocates `bytes` bytes.
    pub fn new(bytes: usize) -> Result<Self> {
        // Asked to align a block, glibc cannot give the same one again, and grows with each build.
        let layout = Layout::array::<u8>(bytes.saturating_add(ALIGNMENT))
            .map_err(|_| error!(Overflow, "a size of {bytes} bytes overflows"))?;
        // SAFETY: the layout's size is not zero.
        let block = NonNull::new(unsafe { alloc(layout) }).ok_or_else(|| refused(bytes))?;
        // SAFETY: the block has that much to spare.
        let start = unsafe { block.add(block.addr().get().wrapping_neg() % ALIGNMENT) };
        Ok(Self { start, allocation: Some((block, layout)), len: bytes })
    }

    /// For memory of which only the start may be needed in the end; see [`Self::truncate`].
    pub(crate) fn roomy(bytes: usize) -> Result<Self> {
        #[cfg(unix)]
        if bytes > super::MOST_ALLOCATED {
            let (access, kind) =
                (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
            // SAFETY: a new anonymous mapping touches no other memory.
            let start = unsafe { libc::mmap(core::ptr::null_mut(), bytes, access, kind, -1, 0) };
            let start = NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED);
            let buffer =
                Self { start: start.ok_or_else(|| refused(bytes))?, allocation: None, len: bytes };
            return Ok(if bytes >= LEAST_HUGE { buffer.in_huge_pages() } else { buffer });
        }
        Self::new(bytes)
    }

    /// Gives back what it can of the memory from the address `end` on.
    ///
    /// # Safety
    /// That memory must not be used again.
    pub(crate) unsafe fn truncate(&mut self, end: usize) {
        // A multiple of every size of page.
        let len = (end - self.start.addr().get()).max(1).next_multiple_of(1 << 16);
        if self.allocation.is_none() && len < self.len {
            #[cfg(unix)]
            // SAFETY: the range is the end of our mapping.
            unsafe {
                libc::munmap(self.start.add(len).as_ptr().cast(), self.len - len)
            };
            self.len = len;
        }
    }

    /// For memory that will be used in full.
    pub(crate) fn dense(bytes: usize) -> Result<Self> {
        Self::new(bytes).map(Self::in_huge_pages)
    }

    /// Asks for those, which spare most page faults of a build and most TLB misses of a product.
    fn in_huge_pages(self) -> Self {
        #[cfg(target_os = "linux")]
        {
            const HUGE_PAGE: usize = 2 << 20;
            let skip = self.start.align_offset(HUGE_PAGE);
            let len = self.len.saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
            if len > 0 {
                // SAFETY: the range lies in our allocation, and the advice changes no contents.
                unsafe {
                    libc::madvise(self.start.add(skip).as_ptr().cast(), len, libc::MADV_HUGEPAGE)
                };
            }
        }
        self
    }

    /// Like [`Self::dense`], but `old` itself if that is of about this size. A size that has changed
    /// will do so again, so a new buffer has room to spare, which costs nothing untouched.
    pub(crate) fn renewed(old: Option<Self>, bytes: usize) -> Result<Self> {
        match old
            .map(|old| Some(old).filter(|old| (bytes..bytes.saturating_mul(2)).contains(&old.len)))
        {
            None => Self::dense(bytes),
            Some(Some(old)) => Ok(old),
            Some(None) => {
                Self::dense(bytes.saturating_add(bytes / 2)).or_else(|_| Self::dense(bytes))
            }
        }
    }

    /// The memory.
    pub fn memory(&mut self) -> &mut Memory {
        // SAFETY: `self` stays borrowed exclusively for as long as the result.
        unsafe { self.detached() }
    }

    /// The memory, for an owner that keeps this buffer beside what it places there.
    ///
    /// # Safety
    /// The result must not be used after the buffer is dropped, or its memory asked for again.
    pub(crate) unsafe fn detached<'a>(&mut self) -> &'a mut Memory {
        // SAFETY: we own `len` bytes from `start`.
        unsafe { core::slice::from_raw_parts_mut(self.start.as_ptr().cast(), self.len) }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        match self.allocation {
            // SAFETY: the block came from `alloc` with this layout.
            Some((block, layout)) => unsafe { dealloc(block.as_ptr(), layout) },
            // SAFETY: these bytes are what is left of our mapping.
            #[cfg(unix)]
            None => unsafe {
                libc::munmap(self.start.as_ptr().cast(), self.len);
            },
            #[cfg(not(unix))]
            None => {}
        }
    }
}
