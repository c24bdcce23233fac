//! Turns a formula for one pair of vectors into tables, on every SIMD path.

use super::{Functional, Points};
use crate::simd::{Isa, Lanes, Triple, Vector, vectorised};

/// A functional in registers.
#[derive(Clone, Copy)]
pub(super) struct Applied<V> {
    pub value: V,
    pub direction: Triple<V>,
}

/// Where the planes of one pair go.
pub(super) struct Planes<'a> {
    first: &'a mut Lanes,
    /// The other planes, from this pair's place in the second on.
    rest: &'a mut [Lanes],
    place: usize,
    stride: usize,
}

impl Planes<'_> {
    #[inline(always)]
    pub fn set<V: Vector>(&mut self, plane: usize, value: V) {
        match plane {
            0 => *self.first = value.lanes(),
            _ => self.rest[self.place + (plane - 1) * self.stride] = value.lanes(),
        }
    }
}

pub(super) trait Formula: Copy {
    /// The kernel at `d` = x - y. `X` and `Y` tell which of the functionals apply; the others
    /// are plain values.
    fn evaluate<V: Vector, const X: bool, const Y: bool>(
        &self,
        d: Triple<V>,
        functionals: [Applied<V>; 2],
        out: &mut Planes,
    );
}

/// For a kernel g(r), with g₁ = -g'/r and g₂ = -g₁'/r, the functionals give
/// `a b g + (a v·d - b u·d + u·v) g₁ - (u·d)(v·d) g₂`, where (a, u) acts on x and (b, v) on y.
pub(super) struct Radial<V> {
    /// a b, a v·d, -b u·d, u·v and -(u·d)(v·d)
    pub parts: [V; 5],
}

impl<V: Vector> Radial<V> {
    #[inline(always)]
    pub fn new<const X: bool, const Y: bool>(d: Triple<V>, [x, y]: [Applied<V>; 2]) -> Self {
        let (zero, along_x, along_y) =
            (V::zero(), V::zero() - x.direction.dot(d), y.direction.dot(d));
        let parts = match (X, Y) {
            (false, false) => [V::splat(1.0), zero, zero, zero, zero],
            (false, true) => [y.value, along_y, zero, zero, zero],
            (true, false) => [x.value, zero, along_x, zero, zero],
            (true, true) => {
                let both = x.direction.dot(y.direction);
                [x.value * y.value, x.value * along_y, y.value * along_x, both, along_x * along_y]
            }
        };
        Self { parts }
    }

    /// Combines g, g₁ and g₂. Whatever the functionals do not need is never computed.
    #[inline(always)]
    pub fn apply<const X: bool, const Y: bool>(&self, [g, g1, g2]: [V; 3]) -> V {
        let [values, of_y, of_x, both, product] = self.parts;
        match (X, Y) {
            (false, false) => g,
            (false, true) => of_y.mul_add(g1, values * g),
            (true, false) => of_x.mul_add(g1, values * g),
            (true, true) => product.mul_add(g2, (of_y + of_x + both).mul_add(g1, values * g)),
        }
    }
}

pub(super) fn table<F: Formula>(formula: F, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
    let run = match (x.functionals.is_empty(), y.functionals.is_empty()) {
        (true, true) => pairs::<F, false, false>,
        (true, false) => pairs::<F, false, true>,
        (false, true) => pairs::<F, true, false>,
        (false, false) => pairs::<F, true, true>,
    };
    run(isa, formula, &x, &y, out)
}

#[inline(always)]
fn load<V: Vector, const USED: bool>(points: &Points, item: usize) -> Applied<V> {
    if !USED {
        return Applied { value: V::splat(1.0), direction: Triple::splat([0.0; 3]) };
    }
    let Functional { value, direction } = points.functional(item);
    Applied { value: V::load(value), direction: Triple::load(direction) }
}

vectorised! {
    fn pairs[F: Formula, const X: bool, const Y: bool][F, X, Y](
        formula: F,
        x: &Points,
        y: &Points,
        out: &mut [Lanes],
    ) {
        let (n, stride) = (y.at.len(), x.at.len() * y.at.len());
        let (first, rest) = out.split_at_mut(stride);
        for (i, at) in x.at.iter().enumerate() {
            let (at, on_x) = (Triple::<V>::load(at), load::<V, X>(x, i));
            for (j, (other, first)) in y.at.iter().zip(&mut first[i * n..]).enumerate() {
                let mut planes = Planes { first, rest, place: i * n + j, stride };
                let functionals = [on_x, load::<V, Y>(y, j)];
                formula.evaluate::<V, X, Y>(at - Triple::load(other), functionals, &mut planes);
            }
        }
    }
}
