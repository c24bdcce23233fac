//! A bump allocator over borrowed memory.
//!
//! Every array starts on a cache line. Lasting arrays are taken from the low end; temporary
//! ones from a part of the high end that is lent out and comes back. A counting arena has no
//! memory: running a layout routine on it gives the exact size that the same routine needs.

use super::Memory;
use crate::error::{Error, Result, ensure};
use core::marker::PhantomData;
use core::mem::{MaybeUninit, take};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// The alignment, in bytes, of all memory handed to the library.
pub const ALIGNMENT: usize = 64;

/// A type for which every bit pattern is a value. Those that are saved have no padding either.
pub(crate) trait Plain: Copy {}
impl Plain for f32 {}
impl Plain for f64 {}
impl Plain for u8 {}
impl Plain for i16 {}
impl Plain for u16 {}
impl Plain for u32 {}
impl Plain for u64 {}
impl Plain for usize {}
impl<T: Plain, const N: usize> Plain for [T; N] {}

/// The bytes that an arena spends on `len` items; `usize::MAX` if that overflows.
pub(crate) fn bytes_of<T>(len: usize) -> usize {
    len.saturating_mul(size_of::<T>()).checked_next_multiple_of(ALIGNMENT).unwrap_or(usize::MAX)
}

/// Gives each byte a value: the one that it happens to hold, or else zero.
#[inline(always)]
fn freeze<T>(room: &mut [MaybeUninit<T>]) {
    #[cfg(all(not(miri), any(target_arch = "x86_64", target_arch = "aarch64")))]
    // SAFETY: it does nothing, but the compiler must take it to write through the pointer.
    unsafe {
        core::arch::asm!("/* {0} */", in(reg) room.as_mut_ptr(), options(nostack, preserves_flags))
    };
    #[cfg(not(all(not(miri), any(target_arch = "x86_64", target_arch = "aarch64"))))]
    room.iter_mut().for_each(|item| *item = MaybeUninit::zeroed());
}

pub(crate) struct Arena<'a> {
    free: &'a mut Memory,
    used: usize,
    counting: bool,
    name: &'static str,
}

impl<'a> Arena<'a> {
    /// `name` is what error messages call this memory.
    pub fn new(memory: &'a mut Memory, name: &'static str) -> Result<Self> {
        let aligned = memory.is_empty() || memory.as_ptr().addr().is_multiple_of(ALIGNMENT);
        ensure!(aligned, Misaligned, "{name} is not aligned to {ALIGNMENT} bytes");
        let whole = memory.len() / ALIGNMENT * ALIGNMENT;
        Ok(Self { free: &mut memory[..whole], used: 0, counting: false, name })
    }

    /// Like [`Self::new`], for memory whose need is known beforehand.
    pub fn sized(memory: &'a mut Memory, name: &'static str, needed: usize) -> Result<Self> {
        if memory.len() < needed {
            return Err(Error::short(name, memory.len(), needed));
        }
        Self::new(memory, name)
    }

    /// The bytes that `layout` takes. All arrays that it is given are empty.
    pub fn measure<T>(layout: impl FnOnce(&mut Self) -> Result<T>) -> Result<usize> {
        let mut arena = Self { free: &mut [], used: 0, counting: true, name: "the problem" };
        layout(&mut arena)?;
        Ok(arena.used)
    }

    pub fn is_counting(&self) -> bool {
        self.counting
    }

    pub fn available(&self) -> usize {
        self.free.len()
    }

    /// Books `bytes`, or says why not.
    fn book(&mut self, bytes: usize) -> Result<()> {
        let total = self.used.saturating_add(bytes);
        ensure!(total <= isize::MAX as usize, Overflow, "the size of {} overflows", self.name);
        if !self.counting && bytes > self.free.len() {
            return Err(Error::short(self.name, self.used + self.free.len(), total));
        }
        self.used = total;
        Ok(())
    }

    /// Room for `len` items.
    pub fn uninit<T>(&mut self, len: usize) -> Result<&'a mut [MaybeUninit<T>]> {
        const { assert!(align_of::<T>() <= ALIGNMENT && size_of::<T>() > 0) };
        let bytes = bytes_of::<T>(len);
        self.book(bytes)?;
        if self.counting || len == 0 {
            return Ok(&mut []);
        }
        let (head, rest) = take(&mut self.free).split_at_mut(bytes);
        self.free = rest;
        // SAFETY: `head` is ours alone for 'a, aligned, and long enough for `len` items.
        Ok(unsafe { core::slice::from_raw_parts_mut(head.as_mut_ptr().cast(), len) })
    }

    /// `len` numbers of any value. Their pages stay untouched, so the thread that fills them is also
    /// the one that maps them.
    pub fn unfilled<T: Plain>(&mut self, len: usize) -> Result<&'a mut [T]> {
        let room = self.uninit::<T>(len)?;
        freeze(room);
        // SAFETY: every byte now has a value, and every bit pattern is a `T`.
        Ok(unsafe { &mut *(room as *mut [MaybeUninit<T>] as *mut [T]) })
    }

    /// The array of `item(0)`, …, `item(len - 1)`.
    #[inline]
    pub fn build<T: Copy>(
        &mut self,
        len: usize,
        mut item: impl FnMut(usize) -> T,
    ) -> Result<&'a mut [T]> {
        let room = self.uninit::<T>(len)?;
        for (i, slot) in room.iter_mut().enumerate() {
            slot.write(item(i));
        }
        // SAFETY: every item was just written.
        Ok(unsafe { &mut *(room as *mut [MaybeUninit<T>] as *mut [T]) })
    }

    #[inline]
    pub fn filled<T: Copy>(&mut self, len: usize, value: T) -> Result<&'a mut [T]> {
        self.build(len, |_| value)
    }

    pub fn copy<T: Copy>(&mut self, items: &[T]) -> Result<&'a mut [T]> {
        self.build(items.len(), |i| items[i])
    }

    /// The items that `produce` emits.
    pub fn collect<T: Copy>(
        &mut self,
        produce: impl FnOnce(&mut dyn FnMut(T)),
    ) -> Result<&'a mut [T]> {
        let (most, mut len) = (self.free.len() / size_of::<T>(), 0);
        let slots = self.scope().uninit::<T>(most)?;
        // Those that do not fit are still counted, for the error.
        produce(&mut |item| {
            if let Some(slot) = slots.get_mut(len) {
                slot.write(item);
            }
            len += 1;
        });
        let room = self.uninit::<T>(len)?;
        // SAFETY: that is the start of the slots, which were just written.
        Ok(unsafe { &mut *(room as *mut [MaybeUninit<T>] as *mut [T]) })
    }

    /// Runs `work` with what is free, for several threads to take lasting arrays from.
    pub fn share<T>(&mut self, work: impl FnOnce(&Shelf<'a>) -> Result<T>) -> Result<T> {
        let all = take(&mut self.free);
        let (start, len, used) = (all.as_mut_ptr(), all.len(), AtomicUsize::new(0));
        let shelf = Shelf {
            start,
            len,
            used,
            short: AtomicBool::new(false),
            name: self.name,
            borrow: PhantomData,
        };
        let result = work(&shelf);
        let used = shelf.used.into_inner();
        // SAFETY: the shelf has ended, and all that it handed out lies below `used`.
        self.free = unsafe { core::slice::from_raw_parts_mut(start.add(used), len - used) };
        self.used += used;
        result
    }

    /// An arena over what is free. All that it hands out comes back when it ends.
    pub fn scope(&mut self) -> Arena<'_> {
        Arena { free: self.free, used: self.used, counting: self.counting, name: self.name }
    }

    /// Runs `work` with this arena and a temporary one of `bytes` bytes.
    pub fn lend<T>(
        &mut self,
        bytes: usize,
        work: impl FnOnce(&mut Self, &mut Arena<'_>) -> Result<T>,
    ) -> Result<T> {
        let bytes = bytes_of::<u8>(bytes);
        self.book(bytes)?;
        let all = take(&mut self.free);
        let (base, len) = (all.as_mut_ptr(), all.len());
        // SAFETY: the two parts of `all` are disjoint; `book` checked that `bytes` fit.
        let (low, high) = unsafe {
            let part = core::slice::from_raw_parts_mut;
            (part(base, len - bytes), part(base.add(len - bytes), bytes))
        };
        self.free = low;
        let mut temporary = Arena { free: high, used: 0, counting: false, name: self.name };
        let result = work(self, &mut temporary);
        let left = self.free.len() + bytes;
        // SAFETY: nothing from the temporary arena outlives `work`, and what this arena handed
        // out meanwhile lies below the last `left` bytes.
        self.free = unsafe { core::slice::from_raw_parts_mut(base.add(len - left), left) };
        self.used -= bytes;
        result
    }
}

/// The free part of an arena, while threads share it. Where an array lands depends on their race,
/// but the total does not.
pub(crate) struct Shelf<'a> {
    start: *mut MaybeUninit<u8>,
    len: usize,
    used: AtomicUsize,
    short: AtomicBool,
    name: &'static str,
    borrow: PhantomData<&'a mut Memory>,
}

// SAFETY: threads only get parts, which the counter keeps apart.
unsafe impl Sync for Shelf<'_> {}

impl<'a> Shelf<'a> {
    /// Whether it has had to refuse anything.
    pub fn was_short(&self) -> bool {
        self.short.load(Relaxed)
    }

    /// An arena of `bytes` bytes.
    pub fn take(&self, bytes: usize) -> Result<Arena<'a>> {
        self.take_within(bytes, 1.0).ok_or_else(|| {
            self.short.store(true, Relaxed);
            let needed = self.used.load(Relaxed).saturating_add(bytes_of::<u8>(bytes));
            Error::short(self.name, self.len, needed)
        })
    }

    /// Likewise, unless more than this `share` of it would then be in use.
    pub fn take_within(&self, bytes: usize, share: f64) -> Option<Arena<'a>> {
        let (bytes, most) =
            (bytes_of::<u8>(bytes), self.len.min((share * self.len as f64) as usize));
        let grow = |used: usize| used.checked_add(bytes).filter(|&end| end <= most);
        let first = self.used.fetch_update(Relaxed, Relaxed, grow).ok()?;
        // SAFETY: the range is in bounds, and the counter gives it to this call alone.
        Arena::new(
            unsafe { core::slice::from_raw_parts_mut(self.start.add(first), bytes) },
            self.name,
        )
        .ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Aligned, Status};

    #[test]
    fn lent_memory_comes_back_and_spares_lasting_arrays() {
        let mut memory = Aligned::<256>::new();
        let mut arena = Arena::new(memory.memory(), "test").unwrap();
        let kept = arena.lend(128, |arena, temporary| {
            let kept = arena.filled(16, 1.0f64)?;
            temporary.filled(16, 2.0f64)?;
            assert_eq!(arena.filled(1, 0u8).unwrap_err().bytes_needed(), 320);
            Ok(kept)
        });
        arena.filled(16, 3.0f64).unwrap();
        assert_eq!(kept.unwrap(), [1.0; 16]);
        assert_eq!(arena.available(), 0);
    }

    #[test]
    fn collected_items_fill_the_arena_or_name_their_need() {
        let mut memory = Aligned::<128>::new();
        let mut arena = Arena::new(memory.memory(), "test").unwrap();
        let triples =
            |len: u32| move |emit: &mut dyn FnMut([u32; 3])| (0..len).for_each(|i| emit([i; 3]));
        assert_eq!(arena.collect(triples(11)).unwrap_err().bytes_needed(), 192);
        assert_eq!(
            arena.collect(triples(10)).unwrap(),
            core::array::from_fn::<_, 10, _>(|i| [i as u32; 3])
        );
        assert_eq!(Arena::measure(|arena| arena.collect(triples(11))).unwrap(), 192);
    }

    #[test]
    fn sizes_are_counted_in_lines_and_overflow_is_an_error() {
        assert_eq!(Arena::measure(|a| a.filled(9, 0.0f64).map(drop)).unwrap(), 128);
        let huge = Arena::measure(|a| a.unfilled::<f64>(usize::MAX / 4).map(drop));
        assert_eq!(huge.unwrap_err().status(), Status::Overflow);
    }
}
