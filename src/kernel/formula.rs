//! Turns a formula for one pair of vectors into tables, on every SIMD path.

use super::{Functional, Points};
use crate::linalg::{Complex, Point, Sides};
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector, vectorised};

/// A functional in registers.
#[derive(Clone, Copy)]
pub(super) struct Applied<V> {
    pub value: V,
    pub imaginary: V,
    pub direction: Triple<V>,
}

/// Where the planes of some neighbouring pairs go.
pub(super) struct Planes<'a> {
    values: &'a mut [Lanes],
    stride: usize,
}

impl Planes<'_> {
    #[inline(always)]
    pub fn set_complex<V: Vector, const N: usize>(&mut self, value: Complex<Several<V, N>>) {
        self.set(0, value.re);
        self.set(1, value.im);
    }
    #[inline(always)]
    pub fn set<V: Vector, const N: usize>(&mut self, plane: usize, value: Several<V, N>) {
        let slots = &mut self.values[plane * self.stride..][..N];
        for k in 0..N {
            slots[k] = value.0[k].lanes();
        }
    }
}

pub(super) trait Formula: Copy {
    /// Whether it is short enough for three pairs at a time to fit the registers.
    const SHORT: bool = true;
    /// Whether it knows by itself which functionals it takes. It is then compiled once, for both, and gets the
    /// plain value for one that is missing.
    const ANY_FUNCTIONALS: bool = false;

    /// The kernel at `d` = x - y. `X` and `Y` tell which of the functionals apply; the others
    /// are plain values.
    fn evaluate<W: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<W, N>>,
        functionals: Sides<Applied<Several<W, N>>>,
        out: &mut Planes,
    );
}

/// For a kernel g(r), with g₁ = -g'/r and g₂ = -g₁'/r, the functionals give
/// `a b g + (a v·d - b u·d + u·v) g₁ - (u·d)(v·d) g₂`, where (a, u) acts on x and (b, v) on y.
pub(super) struct Radial<V> {
    /// a b, a v·d, -b u·d, u·v and -(u·d)(v·d)
    pub parts: [V; 5],
}

impl<V: Number> Radial<V> {
    #[inline(always)]
    pub fn new<const X: bool, const Y: bool>(d: Triple<V>, on: Sides<Applied<V>>) -> Self {
        let (x, y) = (on.rows, on.columns);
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
    if F::ANY_FUNCTIONALS {
        let plain = [Functional::splat(1.0, Point::ZERO)];
        let [x, y] = [x, y].map(|points| points.or(&plain));
        return pairs::<F, true, true>(isa, formula, &x, &y, out);
    }
    let run = match (x.functionals.is_empty(), y.functionals.is_empty()) {
        (true, true) => pairs::<F, false, false>,
        (true, false) => pairs::<F, false, true>,
        (false, true) => pairs::<F, true, false>,
        (false, false) => pairs::<F, true, true>,
    };
    run(isa, formula, &x, &y, out)
}

/// The points and functionals of `N` items: from `first` on if `STEP` is 1, or that one alone.
#[inline(always)]
fn load<V: Vector, const N: usize, const STEP: usize, const USED: bool>(
    points: &Points,
    first: usize,
) -> (Triple<Several<V, N>>, Applied<Several<V, N>>) {
    let zero = Triple::<Several<V, N>>::splat([0.0; 3]);
    let (mut at, mut applied) =
        (zero, Applied { value: Several::splat(1.0), imaginary: Several::zero(), direction: zero });
    let items = &points.at[first..][..1 + (N - 1) * STEP];
    for k in 0..N {
        for a in 0..3 {
            at.0[a].0[k] = V::load(&items[k * STEP].0[a]);
        }
        if USED {
            let Functional { value, imaginary, direction } = points.functional(first + k * STEP);
            (applied.value.0[k], applied.imaginary.0[k]) = (V::load(value), V::load(imaginary));
            for a in 0..3 {
                applied.direction.0[a].0[k] = V::load(&direction.0[a]);
            }
        }
    }
    (at, applied)
}

vectorised! {
    fn pairs[F: Formula, const X: bool, const Y: bool][F, X, Y](
        formula: F,
        x: &Points,
        y: &Points,
        out: &mut [Lanes],
    ) {
        let (m, n, mut first) = (x.at.len(), y.at.len(), 0);
        while V::ROOMY && F::SHORT && first + 3 <= n {
            let (other, on_y) = load::<V, 3, 1, Y>(y, first);
            for i in 0..m {
                let (at, on_x) = load::<V, 3, 0, X>(x, i);
                let mut planes = Planes { values: &mut out[i * n + first..], stride: m * n };
                formula.evaluate::<V, 3, X, Y>(at - other, Sides::new(on_x, on_y), &mut planes);
            }
            first += 3;
        }
        // The rest goes row by row, so that each plane is written in order.
        for i in 0..m {
            let (at, on_x) = load::<V, 1, 0, X>(x, i);
            for j in first..n {
                let (other, on_y) = load::<V, 1, 1, Y>(y, j);
                let mut planes = Planes { values: &mut out[i * n + j..], stride: m * n };
                formula.evaluate::<V, 1, X, Y>(at - other, Sides::new(on_x, on_y), &mut planes);
            }
        }
    }
}
