//! The reflections and swaps of axes that leave a level as it is.
//!
//! For such a map g the kernel obeys K(g d) = R K(d) Rᵀ, where R turns its components. If g also
//! keeps both support boxes, the coupling of the offset g d follows from that of d. A cube has 48
//! such maps, which sort a level's 316 offsets into 16 classes.

use super::scatter;
use crate::kernel::{KernelFunction, MAX_PLANES, PAIRS, Pattern, Points};
use crate::linalg::{Point, Side, Sides};
use crate::simd::{Isa, LANES, Lanes, Triple};
use crate::tree::Bounds;
use crate::tuned::cost::WIDENING;

/// The orders of the axes: a swap takes x to the point whose coordinate a is `x[SWAPS[swap][a]]`.
pub(super) const SWAPS: [[usize; 3]; 6] =
    [[0, 1, 2], [1, 0, 2], [2, 1, 0], [0, 2, 1], [1, 2, 0], [2, 0, 1]];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Symmetry {
    /// Bit `a` is set if axis `a` may be reversed.
    pub(super) mirrors: u8,
    /// Axes with the same label may be swapped.
    labels: [usize; 3],
}

/// A swap, followed by the reversal of the axes whose bits are set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Turn {
    pub swap: usize,
    pub flips: u8,
}

impl Turn {
    pub(super) fn swap(swap: usize) -> Self {
        Self { swap, flips: 0 }
    }

    /// The factor on a function that is odd along the axes whose bits are set in `parity`.
    pub(super) fn sign(self, parity: u8) -> f64 {
        if (parity & self.flips).count_ones() % 2 == 1 { -1.0 } else { 1.0 }
    }

    fn point(self, x: Point) -> Point {
        Point::from_fn(|a| self.sign(1 << a) * x[SWAPS[self.swap][a]])
    }

    /// The parity of a function after the turn.
    pub(super) fn parity(self, parity: u8) -> u8 {
        (0..3).map(|a| (parity >> SWAPS[self.swap][a] & 1) << a).sum()
    }

    /// Row `component` of R on `side`: the component that it takes, and its sign. Values turn as
    /// scalars, vectors or symmetric tensors, whichever has their size.
    pub(super) fn component(
        self,
        kernel: &dyn KernelFunction,
        side: Side,
        component: usize,
    ) -> (usize, f64) {
        let (pattern, axes) = (kernel.pattern(), SWAPS[self.swap]);
        let (parts, c) = (pattern.parts(), component / pattern.parts());
        let (from, parity) = match pattern.components(side) / parts {
            size if size == kernel.dimension() => (axes[c], 1 << c),
            6 => {
                let (j, k) = PAIRS[c];
                let (high, low) = (axes[j].max(axes[k]), axes[j].min(axes[k]));
                (high * (high + 1) / 2 + low, 1 << j ^ 1 << k)
            }
            _ => (c, 0),
        };
        (from * parts + component % parts, self.sign(parity))
    }

    /// Whether the kernel obeys this turn, at distances from a half to `reach` times `width`.
    fn keeps(self, isa: Isa, kernel: &dyn KernelFunction, width: f64, reach: f64) -> bool {
        const SHELLS: usize = 8;
        let pattern: Pattern = kernel.pattern();
        self.point(kernel.facing()) == kernel.facing()
            && (0..SHELLS).all(|shell| {
                let mut points = [Triple::ZERO; 2];
                for lane in 0..LANES {
                    let u = scatter(shell * LANES + lane);
                    let radius =
                        0.5 * libm::pow(2.0 * reach, (shell as f64 + u[3]) / SHELLS as f64);
                    let d =
                        Point::from_fn(|a| if a < kernel.dimension() { u[a] - 0.5 } else { 0.0 });
                    let d = kernel.admitted(d.unit() * (radius * width));
                    points[0].set(lane, d.0);
                    points[1].set(lane, self.point(d).0);
                }
                let mut values = [Lanes::ZERO; 2 * MAX_PLANES];
                kernel.table(
                    isa,
                    Points::plain(&points),
                    Points::plain(&[Triple::ZERO]),
                    &mut values,
                );
                let size =
                    |lane: usize| values.iter().fold(0.0, |size, v| v.0[lane].abs().max(size));
                pattern.terms().all(|term| {
                    let (row, row_sign) = self.component(kernel, Side::Rows, term.row);
                    let (column, sign) = self.component(kernel, Side::Columns, term.column);
                    let mut sources =
                        pattern.terms().filter(|t| (t.row, t.column) == (row, column));
                    sources.all(|source| {
                        (0..LANES).all(|lane| {
                            let turned = term.sign * values[2 * term.plane + 1].0[lane];
                            let own =
                                row_sign * sign * source.sign * values[2 * source.plane].0[lane];
                            (turned - own).abs() <= 1e-12 * size(lane) + 1e-290
                        })
                    })
                })
            })
    }
}

impl Symmetry {
    /// The number of its turns.
    pub fn order(self) -> usize {
        self.swaps().count() << self.mirrors.count_ones()
    }

    /// What holds for the kernel on a level of cells `width` wide, in a root `reach` cells wide.
    /// Widens the `supports` where a little of that gains a symmetry.
    pub fn find(
        isa: Isa,
        kernel: &dyn KernelFunction,
        width: f64,
        reach: f64,
        supports: &mut Sides<Bounds>,
    ) -> Self {
        let mut symmetry = Self { mirrors: 0, labels: [0, 1, 2] };
        let holds = |turn: Turn| kernel.is_isotropic() || turn.keeps(isa, kernel, width, reach);
        let given = *supports;
        // Sets the halves along an axis, unless that costs a side too much.
        let around = |supports: &mut Sides<Bounds>, a: usize, centre: f64, halves: Sides<f64>| {
            let cheap = |side: Side| {
                2.0 * halves[side] <= given[side].extent()[a] * WIDENING.0 + WIDENING.1 * width
            };
            let cheap = Side::BOTH.into_iter().all(cheap);
            for side in Side::BOTH.into_iter().filter(|_| cheap) {
                (supports[side].low[a], supports[side].high[a]) =
                    (centre - halves[side], centre + halves[side]);
            }
            cheap
        };
        let halves =
            |a: usize, centre: f64| given.map(|b| (b.high[a] - centre).max(centre - b.low[a]));
        let mut centred = [false; 3];
        for a in (0..kernel.dimension()).filter(|a| holds(Turn { swap: 0, flips: 1 << a })) {
            // A flat box stays flat, wherever it lies.
            let middle = given.rows.union(given.columns).centre()[a];
            let thick = given.iter().all(|b| b.extent()[a] > 0.5 * width);
            centred[a] = thick && around(supports, a, 0.0, halves(a, 0.0));
            symmetry.mirrors |=
                u8::from(centred[a] || around(supports, a, middle, halves(a, middle))) << a;
        }
        // All three axes if possible, and else two.
        for (axes, swaps) in
            [(&[0, 1, 2][..], &[1, 2][..]), (&[0, 1], &[1]), (&[0, 2], &[2]), (&[1, 2], &[3])]
        {
            let widest = Sides::from_fn(|side| {
                axes.iter().fold(0.0, |most, &a| halves(a, 0.0)[side].max(most))
            });
            let mut equal = *supports;
            if axes.iter().all(|&a| centred[a] && around(&mut equal, a, 0.0, widest))
                && swaps.iter().all(|&swap| holds(Turn::swap(swap)))
            {
                axes.iter().for_each(|&a| symmetry.labels[a] = axes[0]);
                *supports = equal;
                break;
            }
        }
        symmetry
    }

    /// The swaps that hold, the identity first.
    pub(super) fn swaps(self) -> impl Iterator<Item = usize> + Clone {
        let none = self.mirrors == 0;
        (0..if none { 1 } else { SWAPS.len() })
            .filter(move |&swap| (0..3).all(|a| self.labels[SWAPS[swap][a]] == self.labels[a]))
    }

    /// The offset that stands for the class of `offset`, and the turn from there to it.
    pub fn class_of(self, offset: [i64; 3]) -> ([i64; 3], Turn) {
        let flips = (0..3).map(|a| u8::from(offset[a] < 0) << a).sum::<u8>() & self.mirrors;
        let plain: [i64; 3] =
            core::array::from_fn(|a| if flips >> a & 1 == 1 { -offset[a] } else { offset[a] });
        let source = |swap: usize| {
            let mut source = [0; 3];
            (0..3).for_each(|a| source[SWAPS[swap][a]] = plain[a]);
            (source, Turn { swap, flips })
        };
        self.swaps().map(source).min().unwrap_or((plain, Turn::default()))
    }
}
