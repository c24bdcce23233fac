//! The records of the numerical types that all folders share.

use super::{Reader, Record, Writer, raw};
use crate::linalg::{Complex, Point, Sides};
use crate::simd::Lanes;

/// Saves a type that lies in memory as so many doubles.
macro_rules! doubles {
    ($($type:ty: $count:literal),*) => {$(
        impl<'a> Record<'a> for $type {
            fn write(&self, to: &mut Writer) {
                // SAFETY: it is those doubles, in order.
                to.put(&unsafe { core::mem::transmute::<Self, [f64; $count]>(*self) })
            }

            fn read(from: &mut Reader<'_, 'a>) -> Self {
                // SAFETY: as above.
                unsafe { core::mem::transmute::<[f64; $count], Self>(from.get()) }
            }

            raw!();
        }
    )*};
}
doubles!(Complex: 2, Point: 3, Lanes: 8);

impl crate::memory::Plain for Complex {}

impl<'a, T: Record<'a>> Record<'a> for Sides<T> {
    fn write(&self, to: &mut Writer) {
        to.put(&[self.rows, self.columns])
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        Self::new(from.get(), from.get())
    }
}
