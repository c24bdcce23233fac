//! What every call goes through: pointers, sizes, errors, panics and the floating-point mode.

use super::mode::DefaultMode;
use crate::error::{Result, Status, ensure, error};
use core::ffi::c_char;
use core::fmt::Display;

/// The outcome of a call.
#[repr(C)]
pub struct ti_h2_error {
    /// With TI_H2_SHORT_ARENA, the size to call again with.
    pub bytes_needed: usize,
    pub status: Status,
    /// The cause, ended by a zero.
    pub message: [c_char; 240],
}

/// A struct that starts with its size.
///
/// # Safety
/// All zero bits, and indeed any bits, must be a value of it.
pub(super) unsafe trait Input: Copy {
    const NAME: &str;
    /// Changes zeros to the defaults.
    fn set_defaults(&mut self);

    fn defaults() -> Self {
        // SAFETY: the trait's promise.
        let mut value: Self = unsafe { core::mem::zeroed() };
        value.set_defaults();
        value
    }
}

/// Runs `work` out of line, so that no arithmetic moves across a change of mode.
#[inline(never)]
pub(super) fn catching(work: impl FnOnce() -> Result<()>) -> Result<()> {
    #[cfg(feature = "std")]
    return std::panic::catch_unwind(core::panic::AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(error!(Internal, "the library has a fault; please report it")));
    #[cfg(not(feature = "std"))]
    work()
}

/// Runs the body of a C function, and reports its outcome to `error`.
pub(super) unsafe fn guard(error: *mut ti_h2_error, work: impl FnOnce() -> Result<()>) -> Status {
    let _mode = DefaultMode::enter();
    let outcome = catching(work);
    let (status, bytes_needed, text) = match &outcome {
        Ok(()) => (Status::Ok, 0, ""),
        Err(error) => (error.status(), error.bytes_needed(), error.message()),
    };
    if !error.is_null() {
        let mut message = [0; 240];
        message[..239].iter_mut().zip(text.bytes()).for_each(|(to, byte)| *to = byte as _);
        // SAFETY: the module's contract.
        unsafe { error.write_unaligned(ti_h2_error { bytes_needed, status, message }) };
    }
    status
}

pub(super) fn check_pointer<T>(pointer: *const T, name: impl Display) -> Result<()> {
    ensure!(!pointer.is_null(), NullPointer, "{name} is NULL");
    ensure!(pointer.is_aligned(), Misaligned, "{name} is not aligned to {} bytes", align_of::<T>());
    Ok(())
}

/// The caller's array. An empty one may be null.
pub(super) unsafe fn array<'a, T>(
    pointer: *const T,
    len: usize,
    name: impl Display,
) -> Result<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    let bytes = len.saturating_mul(size_of::<T>());
    // No machine addresses more than 57 bits.
    let fits = bytes as u64 >> 57 == 0
        && bytes <= isize::MAX as usize
        && pointer.addr().checked_add(bytes).is_some();
    ensure!(fits, Overflow, "the size of {name} overflows");
    check_pointer(pointer, name)?;
    // SAFETY: the module's contract.
    Ok(unsafe { core::slice::from_raw_parts(pointer, len) })
}

pub(super) unsafe fn array_mut<'a, T>(
    pointer: *mut T,
    len: usize,
    name: impl Display,
) -> Result<&'a mut [T]> {
    // SAFETY: the module's contract.
    unsafe {
        array(pointer, len, name)?;
        Ok(if len == 0 { &mut [] } else { core::slice::from_raw_parts_mut(pointer, len) })
    }
}

/// A vector of the caller's, and what messages call it.
pub(super) struct Argument<P> {
    pub start: P,
    pub len: usize,
    pub name: &'static str,
}

/// An input and an output vector, which must not overlap.
pub(super) unsafe fn vectors<'a>(
    input: Argument<*const f64>,
    output: Argument<*mut f64>,
) -> Result<(&'a [f64], &'a mut [f64])> {
    let end = |start: *const f64, len: usize| start.addr().saturating_add(len.saturating_mul(8));
    let apart = end(input.start, input.len) <= output.start.addr()
        || end(output.start, output.len) <= input.start.addr();
    // SAFETY: the module's contract, and the check that they are apart.
    unsafe {
        let from = array(input.start, input.len, input.name)?;
        array(output.start, output.len, output.name)?;
        ensure!(
            apart || input.len.min(output.len) == 0,
            InvalidArgument,
            "{} and {} overlap",
            input.name,
            output.name
        );
        Ok((from, array_mut(output.start, output.len, output.name)?))
    }
}

pub(super) unsafe fn output<'a, T>(
    pointer: *mut T,
    name: &str,
) -> Result<&'a mut core::mem::MaybeUninit<T>> {
    check_pointer(pointer, name)?;
    // SAFETY: the module's contract.
    Ok(unsafe { &mut *pointer.cast() })
}

pub(super) fn check_size<T>(size: usize, name: &str) -> Result<()> {
    let ours = size_of::<T>();
    let known =
        (2 * size_of::<usize>()..=ours).contains(&size) && size.is_multiple_of(size_of::<usize>());
    ensure!(
        known,
        StructSize,
        "the size of {name} is given as {size}, but it is {ours} in this library; was it set up by its init function?"
    );
    Ok(())
}

/// Reads a struct that may be an older, shorter one; the fields it lacks take their defaults.
pub(super) unsafe fn read<T: Input>(pointer: *const T, name: &str) -> Result<T> {
    check_pointer(pointer, name)?;
    let mut value = T::defaults();
    // SAFETY: the module's contract; the size is the first field, and is checked before use.
    unsafe {
        let size = pointer.cast::<usize>().read();
        check_size::<T>(size, name)?;
        core::ptr::copy_nonoverlapping(pointer.cast::<u8>(), (&raw mut value).cast(), size);
    }
    Ok(value)
}

/// As [`read`], with the defaults for null.
pub(super) unsafe fn read_optional<T: Input>(pointer: *const T, name: &str) -> Result<T> {
    // SAFETY: the module's contract.
    if pointer.is_null() { Ok(T::defaults()) } else { unsafe { read(pointer, name) } }
}

/// Writes as much of a struct as the caller's version of it holds.
pub(super) unsafe fn write_sized<T>(
    value: T,
    target: *mut T,
    size: usize,
    name: &str,
) -> Result<()> {
    check_pointer(target, name)?;
    check_size::<T>(size, name)?;
    // SAFETY: the module's contract.
    unsafe { core::ptr::copy_nonoverlapping((&raw const value).cast::<u8>(), target.cast(), size) };
    Ok(())
}

/// The choice that the constant `number` names.
pub(super) fn choose<T: Copy>(
    choices: &[(i32, T)],
    number: impl Into<i64>,
    name: impl Display,
) -> Result<T> {
    let number = number.into();
    let found = choices.iter().find(|choice| i64::from(choice.0) == number);
    found
        .map(|choice| choice.1)
        .ok_or_else(|| error!(InvalidArgument, "{name} is {number}, which is none of its values"))
}
