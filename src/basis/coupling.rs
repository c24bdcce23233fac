//! Coupling matrices, one per level and offset, in full or as low-rank factors.
//!
//! A coefficient vector holds one run of [`Basis::width`] numbers per component of the kernel.
//! Between reduced bases S is never formed: its products with random vectors give its row space,
//! at a cost that follows its rank.

use super::Basis;
use crate::error::Result;
use crate::kernel::{KernelFunction, Points};
use crate::linalg::{Dense, Point, Side, Sides, axpy, complex_lq, dot, noise, times_i};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Triple, padded};

/// Random vectors beyond the rank, whose residuals show that the row space is complete.
const SURPLUS: usize = 8;

/// What the couplings of one level are made from.
#[derive(Clone, Copy)]
pub(crate) struct Coupling<'a> {
    pub isa: Isa,
    pub kernel: &'a dyn KernelFunction,
    pub bases: Sides<&'a Basis<'a>>,
}

/// S ≈ Lᵀ R. The bases are ordered by importance, so distant blocks need only their leading
/// functions, and the factors' rows end early.
#[derive(Clone, Copy, Default)]
pub(crate) struct LowRank<'a> {
    pub rank: usize,
    /// The row lengths of L and R.
    pub lens: Sides<usize>,
    /// L, then R.
    pub factors: &'a [f64],
}

impl Coupling<'_> {
    /// The rows of S and their length. Only the last component's padding has no rows.
    pub fn shape(&self) -> [usize; 2] {
        let (pattern, Sides { rows, columns }) = (self.kernel.pattern(), self.bases);
        let count = (pattern.components(Side::Rows) - 1) * rows.width() + rows.rank();
        [count, pattern.components(Side::Columns) * columns.width()]
    }

    /// The memory that [`Self::full`] takes.
    pub fn full_bytes(&self) -> usize {
        let ([count, len], Sides { rows, columns }) = (self.shape(), self.bases);
        let (m, n) = (rows.skeleton_len(), columns.skeleton_len());
        let points = bytes_of::<Triple>(m + n / LANES + 1) + 64;
        Dense::bytes(count, len) + Dense::bytes(self.kernel.pattern().planes() * m, n) + points
    }

    /// The kernel between the skeletons of boxes whose centres differ by `shift`, row minus
    /// column, plane by plane.
    fn kernel<'w>(&self, shift: Point, arena: &mut Arena<'w>) -> Result<Dense<'w>> {
        let (Sides { rows, columns }, planes) = (self.bases, self.kernel.pattern().planes());
        let (count, len) = (planes * rows.skeleton_len(), padded(columns.skeleton_len()));
        let values = arena.unfilled::<Lanes>(count * len / LANES)?;
        let mut arena = arena.scope();
        let x = arena
            .build(rows.skeleton_len(), |i| Triple::splat((rows.skeleton_point(i) + shift).0))?;
        let y = columns.skeleton(&mut arena)?;
        self.kernel.table(self.isa, Points::plain(x), Points::plain(y), values);
        self.kernel.check().map(|()| Dense { data: Lanes::flat_mut(values), count, len })
    }

    /// S for the paper's bases.
    pub fn full<'w>(&self, shift: Point, arena: &mut Arena<'w>) -> Result<Dense<'w>> {
        let ([count, len], Sides { rows, columns }) = (self.shape(), self.bases);
        let (mut coupling, mut arena) = (Dense::zeros(arena, count, len)?, arena.scope());
        let values = self.kernel(shift, &mut arena)?;
        for (term, i) in
            self.kernel.pattern().terms().flat_map(|t| (0..rows.rank()).map(move |i| (t, i)))
        {
            let row =
                &mut coupling.row_mut(term.row * rows.width() + i)[term.column * columns.width()..];
            axpy(term.sign, values.row(term.plane * rows.rank() + i), &mut row[..columns.rank()]);
        }
        Ok(coupling)
    }

    /// The length of a complex row's runs on `side`.
    fn run(&self, side: Side) -> Option<usize> {
        self.kernel.pattern().is_complex().then_some(self.bases[side].width())
    }

    /// The products of S, given by its `kernel`, with `count` vectors of `side`, whose numbers
    /// are `input(vector, k)`. If S is complex, each odd vector counts as i times the one before.
    fn apply<'w>(
        &self,
        kernel: &Dense,
        side: Side,
        count: usize,
        input: impl Fn(usize, usize) -> f64,
        arena: &mut Arena<'w>,
    ) -> Result<Dense<'w>> {
        let (isa, pattern, other) = (self.isa, self.kernel.pattern(), side.other());
        let (own, theirs, step) =
            (self.bases[side], self.bases[other], 1 + usize::from(pattern.is_complex()));
        let mut out = Dense::zeros(arena, count, pattern.components(other) * theirs.width())?;
        let (Some(from), Some(to)) = (own.weights(), theirs.weights()) else { return Ok(out) };
        // Up to the last step, the vectors of one component lie together.
        let (mut arena, vectors, m) = (arena.scope(), count / step, self.bases.rows.skeleton_len());
        let given = Dense::unfilled(&mut arena, pattern.components(side) * vectors, own.width())?;
        for (row, numbers) in given.data.chunks_mut(given.len).enumerate() {
            let (vector, first) = (row % vectors * step, row / vectors * given.len);
            numbers.iter_mut().enumerate().for_each(|(k, x)| *x = input(vector, first + k));
        }
        let mut charges = Dense::zeros(&mut arena, given.count, own.skeleton_len())?;
        charges.add_product(isa, 1.0, given.rows(), from);
        let mut fields =
            Dense::zeros(&mut arena, pattern.components(other) * vectors, theirs.skeleton_len())?;
        for term in pattern.terms() {
            let ends = Sides::new(term.row, term.column).map(|component| component * vectors);
            let (charges, plane) =
                (charges.part(ends[side], vectors), kernel.part(term.plane * m, m));
            let mut fields = fields.part_mut(ends[other], vectors);
            match side {
                Side::Rows => fields.add_product(isa, term.sign, charges, plane),
                Side::Columns => fields.add_dots(isa, term.sign, charges, plane),
            }
        }
        let mut found = Dense::zeros(&mut arena, fields.count, theirs.width())?;
        found.add_dots(isa, 1.0, fields.rows(), to);
        for row in 0..found.count {
            out.row_mut(row % vectors * step)[row / vectors * found.len..][..found.len]
                .copy_from_slice(found.row(row));
        }
        if let Some(run) = self.run(other) {
            // S acts on the conjugate.
            for (even, odd) in
                out.data.chunks_mut(2 * out.len).map(|pair| pair.split_at_mut(out.len))
            {
                times_i(-1.0, even, run, odd);
            }
        }
        Ok(out)
    }

    /// Orthonormal rows whose span holds those of S, but for a squared norm of about `tail`.
    fn row_space<'w>(&self, kernel: &Dense, tail: f64, arena: &mut Arena<'w>) -> Result<Dense<'w>> {
        let (isa, [count, len]) = (self.isa, self.shape());
        // A batch reads all of the kernel, which for large bases comes from memory.
        let (batch, limit) = (if count > 768 { 48 } else { 24 }, count.min(len));
        let (space, mut rank, mut drawn) = (Dense::unfilled(arena, limit, len)?, 0, 0);
        while rank < limit {
            let mut arena = arena.scope();
            let random = |vector: usize, k: usize| noise((drawn + vector) * count + k);
            let mut samples = self.apply(kernel, Side::Rows, batch, random, &mut arena)?;
            samples.remove(isa, space.top(rank), &mut arena)?;
            // The random numbers' variance is a third, and pivoting leaves the smallest residuals.
            let allowed = tail * SURPLUS as f64 / 6.0;
            let mut new =
                complex_lq(isa, &mut samples, allowed, self.run(Side::Columns), &mut arena)?.q;
            // The new directions were small differences, so they need orthogonalising again.
            new.remove(isa, space.top(rank), &mut arena)?;
            let taken = new.count.min(limit - rank);
            space.data[rank * len..][..taken * len].copy_from_slice(&new.data[..taken * len]);
            (rank, drawn) = (rank + taken, drawn + batch);
            if new.count + SURPLUS <= batch {
                break;
            }
        }
        Ok(Dense { count: rank, ..space })
    }

    /// Factors S to within `error` in the Frobenius norm, into the start of `out`, which holds
    /// twice as many numbers as S. Returns the rank and the row lengths.
    pub fn low_rank(
        &self,
        shift: Point,
        error: f64,
        out: &mut [f64],
        arena: &mut Arena,
    ) -> Result<(usize, Sides<usize>)> {
        let (isa, budget) = (self.isa, error * error);
        let (kernel, complex) = (self.kernel(shift, arena)?, self.kernel.pattern().is_complex());
        let space = self.row_space(&kernel, 0.05 * budget, arena)?;
        let mut images =
            self.apply(&kernel, Side::Columns, space.count, |i, k| space.row(i)[k], arena)?;
        let share = if complex { 0.95 } else { 0.6 };
        let second = complex_lq(isa, &mut images, share * budget, self.run(Side::Rows), arena)?;
        let rank = second.rank();
        let mut right = Dense::zeros(arena, rank, space.len)?;
        right.add_product(isa, 1.0, second.lt.rows(), space.rows());
        let spare = 0.5 * (0.95 * budget - second.residual);
        let mut lens = Sides::new(second.q.len, right.len);
        // The rows of L are orthonormal, and those of R carry the weights.
        let weight = |side: Side, k: usize| match side {
            Side::Rows => dot(second.lt.row(k), second.lt.row(k)),
            Side::Columns => 1.0,
        };
        // Factors of one size share a scale well in single precision.
        let balance = if rank > 0 { libm::sqrt(libm::sqrt(weight(Side::Rows, 0))) } else { 1.0 };
        let mut rest = out;
        for (side, factor) in [(Side::Rows, &second.q), (Side::Columns, &right)] {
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
                let scale = Sides::new(balance, 1.0 / balance)[side];
                row.iter_mut().zip(factor.row(k)).for_each(|(to, from)| *to = scale * from);
            }
        }
        Ok((rank, lens))
    }
}
