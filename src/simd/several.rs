//! Several vectors that take each step together.
//!
//! A kernel's formula is one long chain of dependent instructions, longer than the processor
//! looks ahead. Interleaving a few such chains keeps its arithmetic units busy.

use super::{Number, Vector};
use core::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub(crate) struct Several<V, const N: usize>(pub [V; N]);

/// Defines a method that applies its namesake to each vector.
macro_rules! each {
    ($method:ident($($arg:ident),*)) => {
        #[inline(always)]
        fn $method(mut self $(, $arg: Self)*) -> Self {
            for k in 0..N {
                self.0[k] = self.0[k].$method($($arg.0[k]),*);
            }
            self
        }
    };
}

macro_rules! operator {
    ($($trait:ident $method:ident),*) => {$(
        impl<V: Vector, const N: usize> $trait for Several<V, N> {
            type Output = Self;
            each!($method(other));
        }
    )*};
}
operator!(Add add, Sub sub, Mul mul, Div div);

impl<V: Vector, const N: usize> Number for Several<V, N> {
    const ESTIMATE_BITS: u32 = V::ESTIMATE_BITS;
    const PORTABLE: bool = V::PORTABLE;

    each!(mul_add(b, c));
    each!(neg_mul_add(b, c));
    each!(min(other));
    each!(max(other));
    each!(abs());
    each!(sqrt());
    each!(rsqrt_guess());
    each!(rsqrt_estimate());
    each!(if_less(other, yes, no));
    each!(power_of_two());

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([V::splat(value); N])
    }

    #[inline(always)]
    fn split(mut self) -> (Self, Self) {
        let mut exponents = self;
        for k in 0..N {
            (self.0[k], exponents.0[k]) = self.0[k].split();
        }
        (self, exponents)
    }
}
