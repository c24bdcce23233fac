//! Points and directions of space. In two dimensions the third coordinate is zero.

use core::ops::{Add, Index, IndexMut, Mul, Sub};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(transparent)]
pub(crate) struct Point(pub [f64; 3]);

impl crate::memory::Plain for Point {}

impl Point {
    pub const ZERO: Self = Self([0.0; 3]);

    #[inline(always)]
    pub fn from_fn(mut coordinate: impl FnMut(usize) -> f64) -> Self {
        Self([coordinate(0), coordinate(1), coordinate(2)])
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> f64 {
        self[0] * other[0] + self[1] * other[1] + self[2] * other[2]
    }

    #[inline(always)]
    pub fn cross(self, Self([x, y, z]): Self) -> Self {
        let [a, b, c] = self.0;
        Self([b * z - c * y, c * x - a * z, a * y - b * x])
    }

    #[inline(always)]
    pub fn norm(self) -> f64 {
        crate::simd::math::sqrt(self.dot(self))
    }

    /// The largest magnitude of a coordinate.
    #[inline(always)]
    pub fn max_norm(self) -> f64 {
        self[0].abs().max(self[1].abs()).max(self[2].abs())
    }

    /// This direction at length 1; zero stays zero.
    #[inline(always)]
    pub fn unit(self) -> Self {
        let norm = self.norm();
        if norm > 0.0 { self * (1.0 / norm) } else { self }
    }
}

impl Index<usize> for Point {
    type Output = f64;
    #[inline(always)]
    fn index(&self, axis: usize) -> &f64 {
        &self.0[axis]
    }
}

impl IndexMut<usize> for Point {
    #[inline(always)]
    fn index_mut(&mut self, axis: usize) -> &mut f64 {
        &mut self.0[axis]
    }
}

impl Add for Point {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::from_fn(|a| self[a] + other[a])
    }
}

impl Sub for Point {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::from_fn(|a| self[a] - other[a])
    }
}

impl Mul<f64> for Point {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self::from_fn(|a| self[a] * factor)
    }
}
