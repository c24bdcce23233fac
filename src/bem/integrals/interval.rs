//! Gauss panels over `0..1`, as long as they can be without a pole in their Bernstein ellipse.

use crate::bem::orders::Panels;
use crate::quadrature::{Rule, gauss};
use crate::simd::{Triple, Vector};

/// The squared height of a pole that is not there.
pub(super) const NOWHERE: f64 = 1e30;

/// A pole and its conjugate: the real part, and the square of the imaginary.
#[derive(Clone, Copy)]
pub(super) struct Pole<V> {
    pub place: V,
    pub square: V,
}

pub(super) type Poles<V> = heapless::Vec<Pole<V>, MOST_POLES>;

const MOST_POLES: usize = 13;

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

    #[inline(always)]
    fn distance(self, t: V) -> V {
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

/// The part of `0..1` that has no panels yet.
pub(super) struct Interval<V> {
    start: V,
    /// What a unit of it measures in space.
    length: V,
    /// The degree of the polynomial that multiplies the integrand.
    degree: usize,
}

pub(super) struct Panel<V> {
    pub start: V,
    pub width: V,
    pub rule: Rule,
}

impl<V: Vector> Interval<V> {
    #[inline(always)]
    pub fn new(lanes: u8, direction: Triple<V>, degree: usize) -> Self {
        let length = direction.dot(direction).sqrt();
        Self { start: V::splat(1.0).keep(!lanes), length, degree }
    }

    /// A pole at distance r from the start, and x ahead, lies outside the ellipse whose axis is κ
    /// times the width w, if w ≤ 2 (κ r - x)/(κ² - 1).
    #[inline(always)]
    pub fn next(&mut self, poles: &Poles<V>, panels: &Panels) -> Option<Panel<V>> {
        let (start, one) = (self.start, V::splat(1.0));
        let open = start.less(one);
        if open == 0 {
            return None;
        }
        let (axes, longest) = (&panels.axes[self.degree], &panels.longest[self.degree]);
        let (axis, mut distances, mut room) =
            (axes[panels.most], [one; MOST_POLES], V::splat(NOWHERE));
        for (pole, distance) in poles.iter().zip(&mut distances) {
            *distance = pole.distance(start);
            room = room.min(distance.mul_add(V::splat(axis), start - pole.place));
        }
        let mut step = room.times(2.0 / (axis * axis - 1.0));
        if longest[panels.most].is_finite() {
            step = step.min(V::splat(longest[panels.most]) / self.length.max(V::splat(1e-200)));
        }
        self.start = (start + step.max(V::splat(1e-14))).min(one);
        let (width, mut least) = (self.start - start, V::splat(NOWHERE));
        for (pole, &distance) in poles.iter().zip(&distances) {
            least = least.min(distance + pole.distance(self.start));
        }
        let mut points = 1;
        while points < panels.most
            && (least.less(width.times(axes[points]))
                | V::splat(longest[points]).less(width * self.length))
                & open
                != 0
        {
            points += 1;
        }
        Some(Panel { start, width, rule: gauss(points) })
    }
}
