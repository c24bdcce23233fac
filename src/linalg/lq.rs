//! Pivoted, truncated LQ factorisation: A ≈ L Q, where Q has orthonormal rows.
//!
//! This is pivoted QR of Aᵀ by Gram–Schmidt with reorthogonalisation. Factoring Lᵀ once more
//! (Stewart's QLP) reveals ranks almost as well as an SVD, at a small part of its cost.

use super::vectors::{Inputs, Outputs};
use super::{Dense, Rows, Starts, combine, dot, dots};
use crate::error::Result;
use crate::memory::Arena;
use crate::simd::math::sqrt;
use crate::simd::{Isa, Lanes, vectorised};

/// Squared norms are updated by subtraction until they have shrunk by this factor, which
/// leaves them five digits. Then the residual is formed.
const CANCELLATION: f64 = 1e-10;

pub(crate) struct Lq<'a> {
    /// The rows of Q.
    pub q: Dense<'a>,
    /// The columns of L, as rows.
    pub lt: Dense<'a>,
    /// The row of A that gave each row of Q.
    pub pivots: &'a [usize],
    /// The squared Frobenius norm of A - L Q.
    pub residual: f64,
}

impl Lq<'_> {
    pub fn rank(&self) -> usize {
        self.q.count
    }
}

/// Factors `a`, which is overwritten, until the squared norm of the residual is at most `tail`.
pub(crate) fn lq<'a>(isa: Isa, a: &mut Dense, tail: f64, arena: &mut Arena<'a>) -> Result<Lq<'a>> {
    complex_lq(isa, a, tail, None, arena)
}

/// Sets `to` to `sign` i times the complex row `from`, which is laid out as for [`complex_lq`].
pub(crate) fn times_i(sign: f64, from: &[f64], run: usize, to: &mut [f64]) {
    for (from, to) in from.chunks(2 * run).zip(to.chunks_mut(2 * run)) {
        (0..run).for_each(|k| (to[k], to[run + k]) = (-sign * from[run + k], sign * from[k]));
    }
}

/// As [`lq`]. With a `run`, rows are complex: that many real parts, as many imaginary parts, and
/// so on. Each row of Q is then followed by i times itself, so that L Q stays complex-linear.
pub(crate) fn complex_lq<'a>(
    isa: Isa,
    a: &mut Dense,
    tail: f64,
    run: Option<usize>,
    arena: &mut Arena<'a>,
) -> Result<Lq<'a>> {
    let limit = a.count.min(a.len);
    lq_within(isa, a, tail, run, limit, arena)
}

/// [`complex_lq`], with at most `limit` rows in Q.
pub(super) fn lq_within<'a>(
    isa: Isa,
    a: &mut Dense,
    tail: f64,
    run: Option<usize>,
    limit: usize,
    arena: &mut Arena<'a>,
) -> Result<Lq<'a>> {
    let (count, len) = (a.count, a.len);
    let mut q = Dense::unfilled(arena, limit, len)?;
    let mut lt = Dense::unfilled(arena, limit, count)?;
    let pivots = arena.filled(limit, 0)?;
    let overlaps = arena.filled(limit, 0.0)?;
    let norms = arena.build(count, |i| dot(a.row(i), a.row(i)))?;
    let mut residual: f64 = norms.iter().sum();
    // `a` holds the residual after the first `applied` steps, whose squared norm was `fresh`.
    let (mut rank, mut applied, mut fresh) = (0, 0, residual);
    while rank < limit && (residual > tail || run.is_some() && rank % 2 == 1) {
        let partner = run.filter(|_| rank % 2 == 1);
        let largest =
            || (0..count).fold(0, |best, i| if norms[i] > norms[best] { i } else { best });
        let pivot = if partner.is_some() { pivots[rank - 1] } else { largest() };
        let (done, rest) = q.data.split_at_mut(rank * len);
        let (done, row) = (Rows::new(done, rank, len), &mut rest[..len]);
        row.copy_from_slice(a.row(pivot));
        if let Some(run) = partner {
            times_i(1.0, done.row(rank - 1), run, row);
        }
        for _ in (0..2).filter(|_| partner.is_none()) {
            overlaps[..rank].fill(0.0);
            dots(isa, 1.0, done, Inputs::one(row), Outputs::one(overlaps));
            combine(isa, -1.0, done, Inputs::one(overlaps), Outputs::one(row));
        }
        let norm = libm::sqrt(dot(row, row));
        if norm == 0.0 {
            break;
        }
        row.iter_mut().for_each(|x| *x /= norm);
        let column = lt.row_mut(rank);
        column.fill(0.0);
        dots(isa, 1.0, a.rows(), Inputs::one(row), Outputs::one(column));
        norms.iter_mut().zip(&*column).for_each(|(norm, l)| *norm = (*norm - l * l).max(0.0));
        (norms[pivot], pivots[rank]) = (0.0, pivot);
        rank += 1;
        residual = norms.iter().sum();
        if residual < CANCELLATION * fresh && tail < CANCELLATION * fresh && rank < limit {
            let steps = Rows::new(&q.data[applied * len..], rank - applied, len);
            let factors = Inputs::columns(&lt.data[applied * lt.len..], count, lt.len);
            let starts = Starts::Strided { count, stride: len };
            combine(isa, -1.0, steps, factors, Outputs::new(a.data, starts));
            (0..count).for_each(|i| norms[i] = dot(a.row(i), a.row(i)));
            pivots[..rank].iter().for_each(|&pivot| norms[pivot] = 0.0);
            residual = norms.iter().sum();
            (applied, fresh) = (rank, residual);
        }
    }
    (q.count, lt.count) = (rank, rank);
    Ok(Lq { q, lt, pivots: &pivots[..rank], residual })
}

vectorised! {
    /// Turns pairs of `rows` of like size to right angles, by Jacobi's rotations. Pivoting orders
    /// rows of unlike size by itself, so an LQ factorisation after this gives the singular
    /// vectors to a few per cent. `squares` has room for a number per row.
    pub(crate) fn polish(rows: &mut Dense, squares: &mut [f64]) {
        const SWEEPS: usize = 6;
        (0..rows.count).for_each(|i| squares[i] = dot(rows.row(i), rows.row(i)));
        for _ in 0..SWEEPS {
            let mut turned = false;
            for j in 1..rows.count {
                for i in 0..j {
                    let (a, b) = (squares[i], squares[j]);
                    if a.min(b) < 1e-2 * a.max(b) {
                        continue;
                    }
                    let (x, y) = rows.data[i * rows.len..].split_at_mut((j - i) * rows.len);
                    let (x, y) = (x[..rows.len].as_chunks_mut().0, y[..rows.len].as_chunks_mut().0);
                    let mut sum = V::zero();
                    for (x, y) in x.iter().zip(&*y) {
                        sum = V::load(&Lanes(*x)).mul_add(V::load(&Lanes(*y)), sum);
                    }
                    let overlap = sum.sum();
                    if overlap * overlap <= 1e-6 * a * b {
                        continue;
                    }
                    let zeta = 0.5 * (b - a) / overlap;
                    let tan = (1.0 / (zeta.abs() + sqrt(1.0 + zeta * zeta))).copysign(zeta);
                    let cos = 1.0 / sqrt(1.0 + tan * tan);
                    for (x, y) in x.iter_mut().zip(y) {
                        let (p, q) = (V::load(&Lanes(*x)).times(cos), V::load(&Lanes(*y)).times(cos));
                        (*x, *y) = ((p - q.times(tan)).lanes().0, (q + p.times(tan)).lanes().0);
                    }
                    (squares[i], squares[j], turned) = (a - tan * overlap, b + tan * overlap, true);
                }
            }
            if !turned {
                break;
            }
        }
    }
}

#[cfg(all(test, feature = "std"))]
mod tests {
    use super::*;
    use crate::Buffer;
    use core::f64::consts::PI;

    /// A = Σ σ_k u_k v_kᵀ with orthonormal sines and σ_k = 2^-k, whose optimal ranks are known.
    #[test]
    fn rank_is_near_optimal_and_residual_is_as_asked() {
        let (m, n) = (61, 50);
        let sine = |k: usize, i: usize, n: usize| {
            (PI * ((k + 1) * (i + 1)) as f64 / (n + 1) as f64).sin() * (2.0 / (n + 1) as f64).sqrt()
        };
        let entry =
            |i, j| (0..n).map(|k| 0.5f64.powi(k as i32) * sine(k, i, m) * sine(k, j, n)).sum();
        let mut buffer = Buffer::new(1 << 20).unwrap();
        for (isa, optimal) in Isa::all().flat_map(|isa| [0, 5, 20, 44].map(|rank| (isa, rank))) {
            let mut arena = Arena::new(buffer.memory(), "test").unwrap();
            let mut a = Dense::zeros(&mut arena, m, n).unwrap();
            (0..m * n).for_each(|t| a.row_mut(t / n)[t % n] = entry(t / n, t % n));
            let tail = 0.25f64.powi(optimal) * 1.34;
            let f = lq(isa, &mut a, tail, &mut arena).unwrap();
            assert!((optimal..=optimal + 3).contains(&(f.rank() as i32)), "{}", f.rank());
            let product = |i, j| (0..f.rank()).map(|k| f.lt.row(k)[i] * f.q.row(k)[j]).sum::<f64>();
            let miss = |t: usize| -> f64 { entry(t / n, t % n) - product(t / n, t % n) };
            assert!((0..m * n).map(|t| miss(t).powi(2)).sum::<f64>() <= tail);
            for (i, j) in (0..f.rank()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                assert!((dot(f.q.row(i), f.q.row(j)) - f64::from(i == j)).abs() < 1e-14);
            }
        }
    }
}
