//! Eight points or directions of space, one per lane.

use super::{LANES, Lanes, Number, Single, Stack, Vector};
use core::ops::{Add, Sub};

#[derive(Clone, Copy, Debug, Default)]
#[repr(transparent)]
pub(crate) struct Triple<V = Lanes>(pub [V; 3]);

impl crate::memory::Plain for Triple {}

impl Triple {
    pub const ZERO: Self = Self([Lanes::ZERO; 3]);

    #[inline(always)]
    pub fn get(&self, lane: usize) -> [f64; 3] {
        [self.0[0].0[lane], self.0[1].0[lane], self.0[2].0[lane]]
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, point: [f64; 3]) {
        [self.0[0].0[lane], self.0[1].0[lane], self.0[2].0[lane]] = point;
    }
}

impl<V: Vector> Triple<V> {
    #[inline(always)]
    pub fn load(Triple([x, y, z]): &Triple) -> Self {
        Self([V::load(x), V::load(y), V::load(z)])
    }

    #[inline(always)]
    pub fn lanes(self) -> Triple {
        Triple([self.0[0].lanes(), self.0[1].lanes(), self.0[2].lanes()])
    }

    #[inline(always)]
    pub fn narrow(self) -> Triple<V::Single> {
        Triple([self.0[0].narrow(), self.0[1].narrow(), self.0[2].narrow()])
    }
}

impl<S: Stack> Triple<S> {
    /// The same in each line.
    #[inline(always)]
    pub fn from_arrays([x, y, z]: &[[f32; LANES]; 3]) -> Self {
        Self([S::repeat(x), S::repeat(y), S::repeat(z)])
    }
}

impl<S: Single> Triple<S> {
    #[inline(always)]
    pub fn arrays(self) -> [[f32; LANES]; 3] {
        [self.0[0].array(), self.0[1].array(), self.0[2].array()]
    }
}

impl<V: Number> Triple<V> {
    #[inline(always)]
    pub fn splat([x, y, z]: [f64; 3]) -> Self {
        Self([V::splat(x), V::splat(y), V::splat(z)])
    }

    #[inline(always)]
    pub fn dot(self, Self([x, y, z]): Self) -> V {
        self.0[2].mul_add(z, self.0[1].mul_add(y, self.0[0] * x))
    }

    #[inline(always)]
    pub fn max_norm(self) -> V {
        self.0[0].abs().max(self.0[1].abs()).max(self.0[2].abs())
    }

    #[inline(always)]
    pub fn cross(self, Self([x, y, z]): Self) -> Self {
        let [a, b, c] = self.0;
        Self([c.neg_mul_add(y, b * z), a.neg_mul_add(z, c * x), b.neg_mul_add(x, a * y)])
    }

    #[inline(always)]
    pub fn scaled(self, factor: V) -> Self {
        Self([self.0[0] * factor, self.0[1] * factor, self.0[2] * factor])
    }

    /// The first of two where `a < b`, else the second.
    #[inline(always)]
    pub fn if_less(a: V, b: V, Self([x, y, z]): Self, Self([p, q, r]): Self) -> Self {
        Self([a.if_less(b, x, p), a.if_less(b, y, q), a.if_less(b, z, r)])
    }

    /// `self * factor + other`
    #[inline(always)]
    pub fn mul_add(self, factor: V, Self([x, y, z]): Self) -> Self {
        let [a, b, c] = self.0;
        Self([a.mul_add(factor, x), b.mul_add(factor, y), c.mul_add(factor, z)])
    }
}

impl<V: Number> Add for Triple<V> {
    type Output = Self;
    #[inline(always)]
    fn add(self, Self([x, y, z]): Self) -> Self {
        Self([self.0[0] + x, self.0[1] + y, self.0[2] + z])
    }
}

impl<V: Number> Sub for Triple<V> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, Self([x, y, z]): Self) -> Self {
        Self([self.0[0] - x, self.0[1] - y, self.0[2] - z])
    }
}
