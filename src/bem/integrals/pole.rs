//! The complex roots of a distance along a line, at which an integrand is singular.

use crate::simd::{Number, Triple, Vector};

/// The squared height of a pole that is not there.
pub(super) const NOWHERE: f64 = 1e30;

/// A pole and its conjugate: the real part, and the square of the imaginary.
#[derive(Clone, Copy)]
pub(super) struct Pole<V> {
    pub place: V,
    pub square: V,
}

pub(super) type Poles<V> = heapless::Vec<Pole<V>, MOST_POLES>;

pub(super) const MOST_POLES: usize = 16;

impl<V: Vector> Pole<V> {
    /// The root of |a + t b|².
    #[inline(always)]
    pub fn of(a: Triple<V>, b: Triple<V>, blur: f64) -> Self {
        let (slope, least) = (b.dot(b), a.dot(a).times(1.0 / NOWHERE));
        let inverse = least.if_less(slope, V::splat(1.0) / slope, V::zero());
        let place = V::zero() - a.dot(b) * inverse;
        let miss = b.mul_add(place, a);
        // The floor makes every march end.
        let square = miss.dot(miss).mul_add(inverse, V::splat(blur * blur + 1e-26));
        Self { place, square: least.if_less(slope, square, V::splat(NOWHERE)) }
    }

    /// A pole of the distance to a line counts only where its `foot` lies in `0..end`.
    #[inline(always)]
    pub fn within(self, foot: V, end: V) -> Self {
        let square = (foot * (end - foot)).if_less(V::zero(), V::splat(NOWHERE), self.square);
        Self { square, ..self }
    }
}

impl<N: Number> Pole<N> {
    #[inline(always)]
    pub fn distance(self, t: N) -> N {
        (self.place - t).mul_add(self.place - t, self.square).sqrt()
    }
}

/// The lanes with a pole nearer to `0..1` than `clearance`.
#[inline(always)]
pub(super) fn crowded<V: Vector>(poles: &Poles<V>, clearance: f64) -> u8 {
    let mut lanes = 0;
    for pole in poles {
        let beyond = pole.place - pole.place.max(V::zero()).min(V::splat(1.0));
        lanes |= beyond.mul_add(beyond, pole.square).less(V::splat(clearance * clearance));
    }
    lanes
}
