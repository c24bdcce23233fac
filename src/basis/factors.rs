//! Couplings as low-rank factors: one factorisation for a class of offsets, and its turns.
//!
//! Products of S with random vectors give its row space, at a cost that follows its rank. Up to
//! the last step, the functions of each component are in sorted order.

use super::symmetry::Turn;
use super::{Coupling, Reduced};
use crate::error::Result;
use crate::linalg::{
    Dense, Inputs, Outputs, Point, Side, Sides, Starts, combine, complex_lq, dot, noise, times_i,
};
use crate::memory::Arena;
use crate::simd::LANES;

/// Random vectors beyond the rank, whose residuals show that the row space is complete.
const SURPLUS: usize = 8;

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

/// The factors of a class's own offset. L lengthens no vector.
pub(crate) struct Factors<'a> {
    pub(super) shift: Point,
    pub(super) sides: Sides<Dense<'a>>,
    /// The squared norm of the rows that were left out.
    pub(super) residual: f64,
    /// The squared norm of each row of R.
    weights: &'a [f64],
    /// The squared error that the end of each factor's rows may add.
    spare: f64,
}

/// The shares of the squared error: for what the row space misses, and for the rows that a real coupling leaves out. The rest
/// is for the ends of the other rows.
const MISSED: f64 = 0.05;
const LEFT_OUT: f64 = 0.6;

impl<'a> Factors<'a> {
    /// Real factors with this `residual`, without those last rows that the `error` allows.
    pub(super) fn shortened(
        mut sides: Sides<Dense<'a>>,
        shift: Point,
        mut residual: f64,
        error: f64,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (right, budget) = (&sides.columns, error * error);
        let mut weights = &*arena.build(right.count, |k| dot(right.row(k), right.row(k)))?;
        while let [rest @ .., last] = weights
            && residual + last <= LEFT_OUT * budget
        {
            (weights, residual) = (rest, residual + last);
        }
        (sides.rows.count, sides.columns.count) = (weights.len(), weights.len());
        let spare = 0.5 * ((1.0 - MISSED) * budget - residual);
        Ok(Self { shift, sides, residual, weights, spare })
    }
}

impl Coupling<'_> {
    /// The length of a complex row's runs on `side`.
    fn run(&self, side: Side) -> Option<usize> {
        self.kernel.pattern().is_complex().then_some(self.bases[side].width())
    }

    /// The products of S, given by its `planes`, with `count` vectors of `side`, whose numbers
    /// are `input(vector, k)`. If S is complex, each odd vector counts as i times the one before.
    fn apply<'w>(
        &self,
        planes: &Dense,
        side: Side,
        count: usize,
        input: impl Fn(usize, usize) -> f64,
        arena: &mut Arena<'w>,
    ) -> Result<Dense<'w>> {
        let (isa, pattern, other) = (self.isa, self.kernel.pattern(), side.other());
        let (step, m) = (pattern.parts(), self.bases.rows.rank());
        let mut out =
            Dense::zeros(arena, count, pattern.components(other) * self.bases[other].width())?;
        // Up to the last step, the vectors of one component lie together.
        let (mut arena, vectors) = (arena.scope(), count / step);
        let given = Dense::unfilled(
            &mut arena,
            pattern.components(side) * vectors,
            self.bases[side].width(),
        )?;
        for (row, numbers) in given.data.chunks_mut(given.len).enumerate() {
            let (vector, first) = (row % vectors * step, row / vectors * given.len);
            numbers.iter_mut().enumerate().for_each(|(k, x)| *x = input(vector, first + k));
        }
        let mut found = Dense::zeros(
            &mut arena,
            pattern.components(other) * vectors,
            self.bases[other].width(),
        )?;
        for term in pattern.terms() {
            let ends = Sides::new(term.row, term.column).map(|component| component * vectors);
            let (given, plane) = (given.part(ends[side], vectors), planes.part(term.plane * m, m));
            let mut found = found.part_mut(ends[other], vectors);
            match side {
                Side::Rows => found.add_product(isa, term.sign, given, plane),
                Side::Columns => found.add_dots(isa, term.sign, given, plane),
            }
        }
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
    fn row_space<'w>(&self, planes: &Dense, tail: f64, arena: &mut Arena<'w>) -> Result<Dense<'w>> {
        let (isa, [count, len]) = (self.isa, self.shape());
        // A batch reads all of S, which for large bases comes from memory.
        let (batch, limit) = (if count > 768 { 48 } else { 24 }, count.min(len));
        let (space, mut rank, mut drawn) = (Dense::unfilled(arena, limit, len)?, 0, 0);
        while rank < limit {
            let mut arena = arena.scope();
            let random = |vector: usize, k: usize| noise((drawn + vector) * count + k);
            let mut samples = self.apply(planes, Side::Rows, batch, random, &mut arena)?;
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

    /// About the most memory that [`Self::factors`] and [`Self::turned`] take.
    pub fn factor_bytes(&self) -> usize {
        let [count, len] = self.shape();
        // Ranks stay below half the shorter side, and four pairs of factors exist at once.
        let factors = Dense::bytes(4 * (count.min(len) / 2 + 48), count + len);
        self.planes_bytes() + self.forming_bytes().max(factors)
    }

    /// Factors S to within `error` in the Frobenius norm. Both bases must be reduced.
    pub fn factors<'w>(
        &self,
        shift: Point,
        error: f64,
        arena: &mut Arena<'w>,
    ) -> Result<Factors<'w>> {
        let (isa, budget) = (self.isa, error * error);
        let (planes, complex) = (self.planes(shift, arena)?, self.kernel.pattern().is_complex());
        let space = self.row_space(&planes, MISSED * budget, arena)?;
        let mut images =
            self.apply(&planes, Side::Columns, space.count, |i, k| space.row(i)[k], arena)?;
        let share = if complex { 1.0 - MISSED } else { LEFT_OUT };
        let second = complex_lq(isa, &mut images, share * budget, self.run(Side::Rows), arena)?;
        let mut right = Dense::zeros(arena, second.rank(), space.len)?;
        right.add_product(isa, 1.0, second.lt.rows(), space.rows());
        let sides = Sides::new(second.q, right);
        let factors = Factors::shortened(
            sides,
            shift,
            second.residual,
            if complex { 0.0 } else { error },
            arena,
        )?;
        // Shortening only the imaginary parts would break complex linearity.
        Ok(Factors { spare: if complex { -1.0 } else { factors.spare }, ..factors })
    }

    /// One of the `factors` after a `swap`, in the order of importance.
    fn swapped<'w>(
        &self,
        side: Side,
        basis: &Reduced,
        factor: &Dense,
        swap: usize,
        arena: &mut Arena<'w>,
    ) -> Result<Dense<'w>> {
        let (turn, width, count) = (Turn::swap(swap), self.bases[side].width(), factor.count);
        let (mut result, arena) = (Dense::zeros(arena, count, factor.len)?, &mut arena.scope());
        let sorted = Dense::unfilled(arena, count, basis.sorted_len())?;
        for component in (0..factor.len / width).filter(|_| count > 0) {
            let source = &factor.data[turn.component(self.kernel, side, component).0 * width..];
            if swap > 0 {
                sorted.data.fill(0.0);
                for class in basis.classes {
                    let target = &basis.classes[basis.folds.class(turn.parity(class.parity))];
                    let from = Inputs::new(
                        &source[class.first..],
                        Starts::Strided { count, stride: factor.len },
                    );
                    let to = Outputs::new(
                        &mut sorted.data[target.first..],
                        Starts::Strided { count, stride: sorted.len },
                    );
                    combine(self.isa, 1.0, target.block(class.swaps[swap]), from, to);
                }
            }
            for k in 0..count {
                let from = if swap > 0 { sorted.row(k) } else { &source[k * factor.len..] };
                let to = &mut result.row_mut(k)[component * width..];
                basis.places.iter().zip(from).for_each(|(&place, &x)| to[place as usize] = x);
            }
        }
        Ok(result)
    }

    /// The coupling of the offset that a `swap` makes of that of the `factors`.
    pub fn turned<'w>(
        &self,
        factors: &Factors,
        swap: usize,
        arena: &mut Arena<'w>,
    ) -> Result<LowRank<'w>> {
        let (rank, mut lens) =
            (factors.weights.len(), factors.sides.each_ref().map(|factor| factor.len));
        let (out, mut filled) = (arena.unfilled::<f64>(rank * (lens.rows + lens.columns))?, 0);
        // Factors of one size share a scale well in single precision.
        let balance = factors.weights.first().map_or(1.0, |&weight| libm::sqrt(libm::sqrt(weight)));
        for (side, scale) in [(Side::Rows, balance), (Side::Columns, 1.0 / balance)] {
            let Some(basis) = &self.bases[side].reduced else { continue };
            let arena = &mut arena.scope();
            let factor = self.swapped(side, basis, &factors.sides[side], swap, arena)?;
            let weight = |k: usize| if side == Side::Rows { factors.weights[k] } else { 1.0 };
            let mut lost = 0.0;
            while lens[side] > LANES {
                let end = |k: usize| &factor.row(k)[lens[side] - LANES..lens[side]];
                lost += (0..rank).map(|k| weight(k) * dot(end(k), end(k))).sum::<f64>();
                if lost > factors.spare {
                    break;
                }
                lens[side] -= LANES;
            }
            for k in 0..rank {
                let row = &mut out[filled..][..lens[side]];
                row.iter_mut().zip(factor.row(k)).for_each(|(to, from)| *to = scale * from);
                filled += lens[side];
            }
        }
        Ok(LowRank { rank, lens, factors: &out[..filled] })
    }

    /// What reversing the axes in `flips` multiplies the rows of the factor of `side` by.
    pub fn signs<'w>(&self, side: Side, flips: u8, arena: &mut Arena<'w>) -> Result<&'w [f64]> {
        let (turn, basis) = (Turn { swap: 0, flips }, self.bases[side]);
        let signs = arena.filled(self.kernel.pattern().components(side) * basis.width(), 1.0)?;
        let places = basis.places();
        for (component, signs) in signs.chunks_mut(basis.width()).enumerate() {
            for class in basis.classes() {
                let sign = turn.component(self.kernel, side, component).1 * turn.sign(class.parity);
                places[class.sorted()].iter().for_each(|&place| signs[place as usize] = sign);
            }
        }
        Ok(signs)
    }
}
