//! Coupling matrices, one per level and offset, in full or as low-rank factors.
//!
//! A coefficient vector holds one run of [`Basis::width`] numbers per component of the kernel.

use super::Basis;
use crate::error::Result;
use crate::kernel::{Kernel, Points};
use crate::linalg::{Dense, Point, Rows, axpy, complex_lq, dot};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Triple};

/// What the couplings of one level are made from.
#[derive(Clone, Copy)]
pub(crate) struct Coupling<'a> {
    pub isa: Isa,
    pub kernel: &'a dyn Kernel,
    pub bases: [&'a Basis<'a>; 2],
}

/// S ≈ Lᵀ R. The bases are ordered by importance, so distant blocks need only their leading
/// functions, and the factors' rows end early.
#[derive(Clone, Copy, Default)]
pub(crate) struct LowRank<'a> {
    pub rank: usize,
    /// The row lengths of L and R.
    pub lens: [usize; 2],
    /// L, then R.
    pub factors: &'a [f64],
}

impl Coupling<'_> {
    /// The rows of S and their length. Only the last component's padding has no rows.
    pub fn shape(&self) -> [usize; 2] {
        let (pattern, [rows, columns]) = (self.kernel.pattern(), self.bases);
        let count = (pattern.components(0) - 1) * rows.width() + rows.rank();
        [count, pattern.components(1) * columns.width()]
    }

    /// The memory that [`Self::full`] takes.
    pub fn full_bytes(&self) -> usize {
        let ([count, len], [rows, columns]) = (self.shape(), self.bases);
        let (m, n) = (rows.skeleton_len(), columns.skeleton_len());
        let reduction =
            Dense::bytes(m, columns.width()) + Dense::bytes(rows.rank(), columns.width());
        let points = bytes_of::<Triple>(m + n / LANES + 1) + 64;
        Dense::bytes(count, len)
            + Dense::bytes(self.kernel.pattern().planes() * m, n)
            + reduction
            + points
    }

    /// S for boxes whose centres differ by `shift`, row minus column.
    pub fn full<'w>(&self, shift: Point, arena: &mut Arena<'w>) -> Result<Dense<'w>> {
        let (isa, pattern, [rows, columns]) = (self.isa, self.kernel.pattern(), self.bases);
        let ([count, len], m) = (self.shape(), rows.skeleton_len());
        let mut coupling = Dense::zeros(arena, count, len)?;
        let mut arena = arena.scope();
        let x = arena.build(m, |i| Triple::splat((rows.skeleton_point(i) + shift).0))?;
        let y = columns.skeleton(&mut arena)?;
        let values = arena.unfilled::<Lanes>(pattern.planes() * m * y.len())?;
        self.kernel.table(isa, Points::plain(x), Points::plain(y), values);
        self.kernel.check()?;
        for (plane, values) in values.chunks(m * y.len()).enumerate() {
            let mut arena = arena.scope();
            let mut block = Rows::new(Lanes::flat(values), m, y.len() * LANES);
            let mut reduced;
            if let (Some(left), Some(right)) = (rows.weights(), columns.weights()) {
                let mut half = Dense::zeros(&mut arena, m, columns.width())?;
                half.add_dots(isa, 1.0, block, right);
                reduced = Dense::zeros(&mut arena, rows.rank(), columns.width())?;
                reduced.add_product(isa, 1.0, left, half.rows());
                block = reduced.rows();
            }
            for term in pattern.terms().filter(|term| term.plane == plane) {
                for i in 0..rows.rank() {
                    let row = coupling.row_mut(term.row * rows.width() + i);
                    let part = &mut row[term.column * columns.width()..][..columns.rank()];
                    axpy(term.sign, block.row(i), part);
                }
            }
        }
        Ok(coupling)
    }

    /// Factors S to within `error` in the Frobenius norm, into the start of `out`, which holds
    /// twice as many numbers as S. Returns the rank and the row lengths.
    pub fn low_rank(
        &self,
        shift: Point,
        error: f64,
        out: &mut [f64],
        arena: &mut Arena,
    ) -> Result<(usize, [usize; 2])> {
        let (isa, budget) = (self.isa, error * error);
        let mut full = self.full(shift, arena)?;
        let complex = self.kernel.pattern().is_complex();
        let runs = self.bases.map(|basis| complex.then_some(basis.width()));
        let mut first = complex_lq(isa, &mut full, 0.05 * budget, runs[1], arena)?;
        let second = complex_lq(
            isa,
            &mut first.lt,
            if complex { 0.95 } else { 0.6 } * budget,
            runs[0],
            arena,
        )?;
        let rank = second.rank();
        let mut right = Dense::zeros(arena, rank, full.len)?;
        right.add_product(isa, 1.0, second.lt.rows(), first.q.rows());
        let spare = 0.5 * (budget - first.residual - second.residual);
        let mut lens = [second.q.len, right.len];
        // The rows of L are orthonormal, and those of R carry the weights.
        let weight = |side: usize, k: usize| match side {
            0 => dot(second.lt.row(k), second.lt.row(k)),
            _ => 1.0,
        };
        // Factors of one size share a scale well in single precision.
        let balance = if rank > 0 { libm::sqrt(libm::sqrt(weight(0, 0))) } else { 1.0 };
        let mut rest = out;
        for (side, factor) in [&second.q, &right].into_iter().enumerate() {
            let mut lost = 0.0;
            // Shortening only the imaginary parts would break complex linearity.
            while lens[side] > LANES && !complex {
                let end = |k: usize| &factor.row(k)[lens[side] - LANES..lens[side]];
                lost += (0..rank).map(|k| weight(side, k) * dot(end(k), end(k))).sum::<f64>();
                if lost > spare {
                    break;
                }
                lens[side] -= LANES;
            }
            for k in 0..rank {
                let row;
                (row, rest) = rest.split_at_mut(lens[side]);
                let scale = [balance, 1.0 / balance][side];
                row.iter_mut().zip(factor.row(k)).for_each(|(to, from)| *to = scale * from);
            }
        }
        Ok((rank, lens))
    }
}
