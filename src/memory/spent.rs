//! Gives the pages of a plan's long lists back to the system, as the matrix gets its copies.

/// What becomes of a list that has been copied.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spent {
    released: bool,
}

impl Spent {
    /// # Safety
    /// The plan must lie in the library's own memory, and be built only once.
    #[cfg(feature = "std")]
    pub unsafe fn released() -> Self {
        Self { released: true }
    }

    /// # Safety
    /// The `list` must be the plan's, and this build must not read it again.
    pub unsafe fn list<T>(self, list: &[T]) {
        /// A multiple of every size of page.
        const STEP: usize = 1 << 16;
        let start = list.as_ptr().cast::<u8>();
        let skip = start.align_offset(STEP);
        let len = size_of_val(list).saturating_sub(skip) / STEP * STEP;
        if self.released && len > 0 {
            #[cfg(all(feature = "std", unix))]
            // SAFETY: the range lies in the list, whose contents nobody needs by the promises above.
            unsafe {
                libc::madvise(start.add(skip).cast_mut().cast(), len, libc::MADV_DONTNEED)
            };
        }
    }
}
