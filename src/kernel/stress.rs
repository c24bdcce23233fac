//! The stress at x of Kelvin's solution, for a force at y or for a jump of the displacement there.
//!
//! With e = (x - y)/r, a force f gives σ = -((1 - 2ν)(f eᵀ + e fᵀ - (f·e) I) + 3 (f·e) e eᵀ)/(8π(1 - ν) r²).
//! A double layer's density q on the normal n acts through the symmetric part M of q nᵀ. With m = M e,
//!
//! σ = μ (2(1 - 2ν) M + 6ν (e mᵀ + m eᵀ) + (3(1 - 2ν) tr M - 15 e·m) e eᵀ + (3(1 - 2ν) e·m - (1 - 4ν) tr M) I)
//! / (4π(1 - ν) r³).

use super::elastic::Response;
use super::formula::{Applied, Formula, Planes, table};
use super::triangle::{PAIRS, Tensors, add_dislocations, add_tractions};
use super::{Functional, KernelFunction, Moments, Pattern, Points, Seen, Singularity};
use crate::linalg::{Point, Side, Sides};
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector};
use crate::tuned::cost::TRIANGLE_COST;
use core::f64::consts::PI;

/// The place among [`PAIRS`] of xx, yy, zz, yz, xz and xy.
pub(super) const VOIGT: [usize; 6] = [0, 2, 5, 4, 3, 1];

/// What the rows take of the stress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// A row for each of [`PAIRS`].
    Pairs,
    /// The same, in the order of [`VOIGT`].
    Voigt,
    /// σ n, with a functional's direction as the normal.
    Traction,
    /// -tr σ/3
    Pressure,
}

impl Reading {
    fn rows(self) -> usize {
        match self {
            Self::Pairs | Self::Voigt => 6,
            Self::Traction => 3,
            Self::Pressure => 1,
        }
    }

    /// One `row` of a stress that is given by [`PAIRS`].
    #[inline(always)]
    pub(super) fn of<V: Number>(self, stress: &[V; 6], normal: Triple<V>, row: usize) -> V {
        match self {
            Self::Pairs => stress[row],
            Self::Voigt => stress[VOIGT[row]],
            Self::Traction => {
                let [a, b, c] = [[0, 1, 3], [1, 2, 4], [3, 4, 5]][row];
                normal.dot(Triple([stress[a], stress[b], stress[c]]))
            }
            Self::Pressure => (stress[0] + stress[2] + stress[5]).times(-1.0 / 3.0),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Stresses {
    pub shear_modulus: f64,
    pub poisson_ratio: f64,
    pub rows: Reading,
    pub columns: Response,
}

impl Formula for Stresses {
    const SHORT: bool = false;
    const ANY_FUNCTIONALS: bool = true;

    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let (nu, pattern, zero) = (self.poisson_ratio, self.pattern(), Several::<V, N>::zero());
        let (s, soft) = (d.dot(d).rsqrt_times::<false>(1.0), 1.0 - 2.0 * nu);
        let (e, unit) = (d.scaled(s), |axis: usize| [0, 1, 2].map(|a| f64::from(a == axis)));
        for column in 0..pattern.components(Side::Columns) {
            // σ = size (a bᵀ + b aᵀ + e mᵀ + m eᵀ + diagonal I)
            let (size, [a, b], m, diagonal);
            if self.columns == Response::Displacement {
                let (force, along) = (Triple::splat(unit(column)), e.0[column]);
                size = (s * s).times(-0.125 / (PI * (1.0 - nu)));
                (a, b, diagonal) = (force, e.scaled(Several::splat(soft)), along.times(-soft));
                m = e.scaled(along.times(1.5));
            } else {
                let (q, n) = match self.columns {
                    Response::Traction => (Triple::splat(unit(column)), on.columns.direction),
                    _ => {
                        (Triple::splat(unit(PAIRS[column].0)), Triple::splat(unit(PAIRS[column].1)))
                    }
                };
                let (trace, square) = (q.dot(n), q.dot(e) * n.dot(e));
                size = (s * s * s).times(0.25 * self.shear_modulus / (PI * (1.0 - nu)));
                (a, b) = (q, n.scaled(Several::splat(soft)));
                diagonal = square.times(3.0 * soft) - trace.times(1.0 - 4.0 * nu);
                let sides =
                    q.mul_add(n.dot(e), n.scaled(q.dot(e))).scaled(Several::splat(3.0 * nu));
                m = e.mul_add(trace.times(1.5 * soft) - square.times(7.5), sides);
            }
            let mut stress = [zero; 6];
            for (pair, (i, j)) in PAIRS.into_iter().enumerate() {
                let sum = a.0[i] * b.0[j] + b.0[i] * a.0[j] + e.0[i] * m.0[j] + m.0[i] * e.0[j];
                stress[pair] = size * if i == j { sum + diagonal } else { sum };
            }
            for row in 0..self.rows.rows() {
                let at = Sides::new(row, column);
                out.set(pattern.plane(at), self.rows.of(&stress, on.rows.direction, row));
            }
        }
    }
}

impl Stresses {
    /// The closed form for forces: the traction on each axis is a column of the stress.
    fn add_forces(&self, isa: Isa, seen: &Seen, sums: &mut [Moments]) -> bool {
        let higher = 0.5 / (1.0 - self.poisson_ratio);
        let tensors = Tensors { lower: (1.0 - 2.0 * self.poisson_ratio) * higher, higher };
        for axis in 0..3 {
            let (normal, mut tractions) =
                (Point::from_fn(|a| f64::from(a == axis)), [Moments::default(); 9]);
            let functional = Some(&Functional::splat(0.0, normal));
            if !add_tractions(isa, &Seen { functional, ..*seen }, tensors, &mut tractions) {
                return false;
            }
            for (pair, (j, _)) in PAIRS.into_iter().enumerate().filter(|(_, (_, k))| *k == axis) {
                let unit = core::array::from_fn(|other| Lanes::splat(f64::from(other == pair)));
                for (plane, sums) in sums.iter_mut().enumerate() {
                    let share = self.rows.of(&unit, Triple::ZERO, plane / 3);
                    for (sum, part) in sums
                        .as_flattened_mut()
                        .iter_mut()
                        .zip(tractions[3 * (plane % 3) + j].as_flattened())
                    {
                        *sum = part.mul_add(share, *sum);
                    }
                }
            }
        }
        true
    }
}

impl KernelFunction for Stresses {
    fn pattern(&self) -> Pattern {
        match (self.rows, self.columns) {
            (Reading::Pairs, Response::Stress) => Pattern::symmetric(6),
            (rows, columns) => {
                Pattern::dense(rows.rows(), if columns == Response::Stress { 6 } else { 3 })
            }
        }
    }

    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        table(*self, isa, x, y, out)
    }

    fn singularity(&self) -> Singularity {
        Singularity::Homogeneous
    }

    /// As for the displacement.
    fn roughness(&self) -> f64 {
        0.7
    }

    fn triangle(&self, isa: Isa, seen: &Seen, sums: &mut [Moments]) -> bool {
        match self.columns {
            _ if seen.side == Side::Rows => false,
            Response::Displacement => {
                self.rows != Reading::Traction && self.add_forces(isa, seen, sums)
            }
            _ => seen.shapes == 1 && add_dislocations(isa, seen, self, sums),
        }
    }

    fn triangle_cost(&self, _: f64) -> usize {
        TRIANGLE_COST.elastic
    }
}
