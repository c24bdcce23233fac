//! The precisions in which a matrix is stored.

use super::{LANES, Register, Stack};
use crate::memory::Plain;

pub(crate) trait Real: Plain {
    /// # Safety
    /// A register's numbers must be readable at `from`.
    unsafe fn widen<R: Register>(from: *const Self) -> R;
}

macro_rules! real {
    ($($type:ty => $read:ident),*) => {$(
        impl Real for $type {
            #[inline(always)]
            unsafe fn widen<R: Register>(from: *const Self) -> R {
                // SAFETY: the caller's promise.
                unsafe { R::$read(from) }
            }
        }
    )*};
}
real!(f64 => doubles, f32 => singles, [u8; 3] => shorts, i16 => wholes);

/// One of those that single precision holds.
pub(crate) trait Brief: Real {
    /// # Safety
    /// A stack's lines must be readable at `from`.
    unsafe fn stack<S: Stack>(from: *const [Self; LANES]) -> S;
}

macro_rules! brief {
    ($($type:ty => $read:ident),*) => {$(
        impl Brief for $type {
            #[inline(always)]
            unsafe fn stack<S: Stack>(from: *const [Self; LANES]) -> S {
                // SAFETY: the caller's promise.
                unsafe { S::$read(from) }
            }
        }
    )*};
}
brief!(f32 => read, [u8; 3] => read_shorts, i16 => read_wholes);
