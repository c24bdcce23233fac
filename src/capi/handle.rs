//! A handle lies at the start of the memory that holds its plan or matrix: the caller's, or the
//! library's own.

use super::boundary::{array_mut, check_pointer};
use super::callbacks::{Host, Workers};
use super::inputs::ti_h2_options;
use crate::error::{Error, Result, ensure};
use crate::memory::{ALIGNMENT, Arena, Memory, bytes_of};
use core::ffi::c_void;

/// The caller's memory; null if the library is to allocate.
#[derive(Clone, Copy)]
pub(super) struct Given {
    pub start: *mut c_void,
    pub bytes: usize,
}

/// The memory that a handle's value needs.
#[derive(Clone, Copy)]
pub(super) struct Need {
    /// What messages call it.
    pub name: &'static str,
    /// What the library allocates, if it does.
    pub bytes: usize,
    /// Whether all of it will be used, so that less cannot do.
    pub dense: bool,
}

/// The library's own memory that a handle holds, which the next may take over.
#[derive(Default)]
pub(super) struct Holdings {
    #[cfg(feature = "std")]
    spare: crate::owned::Spare,
    #[cfg(feature = "std")]
    pub buffer: Option<crate::Buffer>,
}

#[repr(C)]
pub(super) struct Handle<T> {
    /// Tells the kinds of handle apart, and from stray pointers.
    mark: u64,
    /// They follow the handle, and the plan or matrix refers to them.
    pub hosts: &'static [Host],
    pub options: ti_h2_options,
    pub workers: Workers,
    pub value: T,
    pub holdings: Holdings,
}

/// Runs `work` in the caller's memory, or in `bytes` of the library's.
pub(super) unsafe fn with_memory<T>(
    given: Given,
    bytes: usize,
    work: impl FnOnce(&mut Memory) -> Result<T>,
) -> Result<T> {
    match given.start.is_null() {
        #[cfg(feature = "std")]
        true => work(crate::Buffer::dense(bytes)?.memory()),
        #[cfg(not(feature = "std"))]
        true if bytes > 0 => Err(Error::short(
            "the memory that was given, with no allocator in this build,",
            0,
            bytes,
        )),
        // SAFETY: the module's contract.
        null => work(unsafe {
            array_mut(given.start.cast(), if null { 0 } else { given.bytes }, "the scratch")?
        }),
    }
}

impl<T> Handle<T> {
    const BYTES: usize = size_of::<Self>().next_multiple_of(ALIGNMENT);
    const MARK: u64 = 0x7469_5f68_325f_0000 ^ size_of::<T>() as u64;

    /// What it adds to its value, with the callbacks of these `hosts`.
    pub fn bytes(hosts: &[Host]) -> usize {
        Self::BYTES + bytes_of::<Host>(hosts.len())
    }

    /// Makes a handle, with the value that `fill` places in the rest of the memory.
    pub unsafe fn new(
        given: Given,
        Need { name, bytes, dense }: Need,
        hosts: &[Host],
        options: &ti_h2_options,
        workers: Option<Workers>,
        #[cfg_attr(not(feature = "std"), expect(unused_mut))] mut holdings: Holdings,
        fill: impl FnOnce(&'static mut Memory, &'static [Host], &Workers) -> Result<T>,
    ) -> Result<*mut Self> {
        let (own, total) = (Self::bytes(hosts), bytes.saturating_add(Self::bytes(hosts)));
        #[cfg(feature = "std")]
        let given = if given.start.is_null() {
            let old = holdings.buffer.take();
            let buffer = if dense {
                crate::Buffer::renewed(old, total)
            } else {
                crate::Buffer::roomy(total)
            };
            Given {
                start: holdings.buffer.insert(buffer?).memory().as_mut_ptr().cast(),
                bytes: total,
            }
        } else {
            holdings.buffer = None;
            given
        };
        let len = if given.start.is_null() { 0 } else { given.bytes };
        ensure!(
            given.start.addr().is_multiple_of(ALIGNMENT),
            Misaligned,
            "{name} is not aligned to {ALIGNMENT} bytes"
        );
        if len < if dense { total } else { own } {
            return Err(Error::short(name, len, total));
        }
        let (handle, workers) =
            (given.start.cast::<Self>(), workers.map_or_else(|| Workers::new(options), Ok)?);
        // SAFETY: the memory is ours until the handle is freed, aligned, and holds a handle.
        unsafe {
            let rest =
                array_mut(given.start.byte_add(Self::BYTES).cast(), len - Self::BYTES, name)?;
            let (first, rest) = rest.split_at_mut(own - Self::BYTES);
            let hosts = &*Arena::new(first, name)?.copy(hosts)?;
            let value =
                fill(rest, hosts, &workers).map_err(|error| match error.bytes_needed() {
                    0 => error,
                    needed => Error::short(name, len, needed.saturating_add(own)),
                })?;
            (&raw mut (*handle).mark).write(Self::MARK);
            (&raw mut (*handle).hosts).write(hosts);
            (&raw mut (*handle).options).write(*options);
            (&raw mut (*handle).workers).write(workers);
            (&raw mut (*handle).value).write(value);
            (&raw mut (*handle).holdings).write(holdings);
        }
        Ok(handle)
    }

    pub unsafe fn get<'a, Opaque>(pointer: *const Opaque, name: &str) -> Result<&'a Self> {
        let handle = pointer.cast::<Self>();
        check_pointer(handle, name)?;
        // SAFETY: the module's contract.
        let mark = unsafe { (*handle).mark };
        ensure!(mark == Self::MARK, InvalidArgument, "{name} is not a live handle of its kind");
        // SAFETY: as above.
        Ok(unsafe { &*handle })
    }

    /// Runs `work` in the caller's scratch, or in `bytes` that this handle keeps.
    pub unsafe fn with_scratch<R>(
        &self,
        given: Given,
        bytes: usize,
        work: impl FnOnce(&mut Memory) -> Result<R>,
    ) -> Result<R> {
        #[cfg(feature = "std")]
        if given.start.is_null() {
            return self.holdings.spare.with(bytes, work);
        }
        // SAFETY: the module's contract.
        unsafe { with_memory(given, bytes, work) }
    }

    /// Ends a handle, if it is one. Its memory lives as long as the result.
    pub unsafe fn free<Opaque>(pointer: *mut Opaque) -> Holdings {
        // SAFETY: the module's contract. The handle is moved out before its memory goes.
        unsafe {
            if Self::get(pointer, "").is_err() {
                return Holdings::default();
            }
            let handle = pointer.cast::<Self>().read();
            pointer.cast::<u64>().write_volatile(0);
            handle.holdings
        }
    }
}
