//! Memory that the caller owns, and the arena that divides it.

mod arena;
#[cfg(feature = "std")]
mod buffer;
mod spent;
#[cfg(feature = "std")]
pub(crate) mod system;

pub use arena::ALIGNMENT;
pub(crate) use arena::{Arena, Plain, Shelf, bytes_of};
#[cfg(feature = "std")]
pub use buffer::Buffer;
pub(crate) use spent::Spent;

use core::mem::MaybeUninit;

/// Raw memory for the library to work in. It must start at a multiple of [`ALIGNMENT`].
pub type Memory = [MaybeUninit<u8>];

/// `N` aligned bytes, for a static or the stack.
#[repr(C, align(64))]
pub struct Aligned<const N: usize>([MaybeUninit<u8>; N]);

impl<const N: usize> Aligned<N> {
    /// Uninitialised memory.
    pub const fn new() -> Self {
        Self([MaybeUninit::uninit(); N])
    }

    /// The memory.
    pub fn memory(&mut self) -> &mut Memory {
        &mut self.0
    }
}

impl<const N: usize> Default for Aligned<N> {
    fn default() -> Self {
        Self::new()
    }
}

/// A workspace of up to this size comes faster from the allocator, which keeps its pages between calls.
#[cfg(any(feature = "std", feature = "capi"))]
pub(crate) const MOST_ALLOCATED: usize = 24 << 20;
