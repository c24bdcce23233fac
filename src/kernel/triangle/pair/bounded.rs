//! Numbers that carry a bound on their rounding error.
//!
//! Each bound starts at a rounding of its number or more, so those of sums and products need none of their own.

use super::ROUNDING;
use crate::simd::{Triple, Vector};
use core::ops::{Add, Mul, Sub};

#[derive(Clone, Copy)]
pub(super) struct Bounded<V> {
    pub value: V,
    pub error: V,
}

impl<V: Vector> Bounded<V> {
    #[inline(always)]
    pub fn zero() -> Self {
        Self { value: V::zero(), error: V::zero() }
    }

    /// A short sum of terms of this `size`.
    #[inline(always)]
    pub fn rounded(value: V, size: V) -> Self {
        Self { value, error: size.times(ROUNDING) }
    }

    /// The part along a `unit` vector of one of this `length`.
    #[inline(always)]
    pub fn part(unit: Triple<V>, vector: Triple<V>, length: V) -> Self {
        Self::rounded(unit.dot(vector), length)
    }

    /// For a `factor` that is not negative, and has all its digits.
    #[inline(always)]
    pub fn scaled(self, factor: V) -> Self {
        Self { value: self.value * factor, error: self.error * factor }
    }

    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        self.scaled(V::splat(factor))
    }

    #[inline(always)]
    pub fn keep(self, lanes: u8) -> Self {
        Self { value: self.value.keep(lanes), error: self.error.keep(lanes) }
    }

    /// Of two ways to one number, the better in each lane.
    #[inline(always)]
    pub fn or(self, other: Self) -> Self {
        Self {
            value: other.error.if_less(self.error, other.value, self.value),
            error: other.error.min(self.error),
        }
    }

    #[inline(always)]
    pub fn widened(self, error: V) -> Self {
        Self { error: self.error + error, ..self }
    }
}

impl<V: Vector> Add for Bounded<V> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { value: self.value + other.value, error: self.error + other.error }
    }
}

impl<V: Vector> Sub for Bounded<V> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { value: self.value - other.value, error: self.error + other.error }
    }
}

impl<V: Vector> Mul for Bounded<V> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let error =
            (self.value.abs() + self.error).mul_add(other.error, self.error * other.value.abs());
        Self { value: self.value * other.value, error }
    }
}
