//! Entries to twelve digits: from the processor's estimate of a root in doubles, where that is good; or else a root in single
//! precision, and a step of Newton's method in doubles.

use super::{Gathered, SiteTable, above};
use crate::linalg::Flow;
use crate::simd::{Eight, LANES, Lanes, Number, Single, Triple, Vector, vectorised};
use core::f64::consts::PI;

/// The rows that a product takes at once. They stay in the first cache.
pub(super) const BLOCK: usize = 4;

/// Single precision holds no square below about this.
const LEAST_SQUARE: f32 = 1e-36;

/// The bits of an estimate that is both good and cheap.
pub(super) const GOOD: u32 = 14;

/// The entries are this over r.
const fn factor<V: Vector>() -> f64 {
    if V::ESTIMATE_BITS == GOOD { 8.0 / 3.0 } else { 16.0 }
}

vectorised! {
    pub(super) fn table(tile: Gathered, roots: &mut [Eight], out: &mut [Lanes]) -> Option<SiteTable> {
        let scale = 1.0 / tile.sites.reach::<V>(&[])?.0;
        for (i, row) in out.chunks_mut(roots.len()).take(tile.sites.count).enumerate() {
            fill::<V>(&tile, i, scale, roots, row);
        }
        Some(SiteTable { single: false, scale: scale / (4.0 * PI * factor::<V>()) })
    }
}

vectorised! {
    /// The `room` holds a block of rows, or all of them. With a good estimate, entries stay in registers, and need no unit.
    pub(super) fn product(tile: Gathered, roots: &mut [Eight], room: &mut [Lanes], forward: Flow, backward: Flow) -> Option<()> {
        let (unit, len) = (if V::ESTIMATE_BITS == GOOD { 1.0 } else { 1.0 / tile.sites.reach::<V>(&[])?.0 }, roots.len());
        let (scale, tile) = (unit / (4.0 * PI * factor::<V>()), tile.part(0, len));
        let (from, to) = (forward.from.as_chunks().0, backward.to.as_chunks_mut().0);
        for first in (0..tile.sites.count).step_by(BLOCK) {
            let present = BLOCK.min(tile.sites.count - first);
            for i in 0..if V::ESTIMATE_BITS == GOOD { 0 } else { present } {
                fill::<V>(&tile, first + i, unit, roots, &mut room[i * len..][..len]);
            }
            // The last row stands in for any that are missing.
            let (mut rows, [mut factors, mut sums]) = ([&room[..0]; BLOCK], [[V::zero(); BLOCK]; 2]);
            let mut points = [Triple::<V>::splat([0.0; 3]); BLOCK];
            for i in 0..BLOCK {
                (rows[i], points[i]) = (&room[i.min(present - 1) * len..][..len], Triple::splat(tile.sites.row(first + i.min(present - 1)).0));
                factors[i] = V::splat(backward.from.get(first + i).filter(|_| i < present).map_or(0.0, |x| x * scale));
            }
            let front = if tile.sites.diagonal { first / LANES } else { 0 };
            for k in front..len {
                let (group, mut entries) = (tile.group::<V>(k), factors);
                for i in 0..BLOCK {
                    let d = group - points[i];
                    entries[i] = if V::ESTIMATE_BITS == GOOD { entry(d.dot(d)) } else { V::load(&rows[i][k]) };
                }
                for i in 0..if V::ESTIMATE_BITS == GOOD && tile.sites.diagonal && k == front { BLOCK } else { 0 } {
                    entries[i] = entries[i] * V::widen(above::<V::Single>(first + i));
                }
                let (x, mut back) = (V::load(&Lanes(*from.get(k).unwrap_or(&[0.0; LANES]))), V::load(&Lanes(*to.get(k).unwrap_or(&[0.0; LANES]))));
                for i in 0..BLOCK {
                    (sums[i], back) = (entries[i].mul_add(x, sums[i]), entries[i].mul_add(factors[i], back));
                }
                if let Some(to) = to.get_mut(k) {
                    *to = back.lanes().0;
                }
            }
            for (to, sum) in forward.to.iter_mut().skip(first).take(present).zip(V::sums(sums)) {
                *to += sum * scale;
            }
        }
        Some(())
    }
}

/// The entries for these squared distances.
#[inline(always)]
fn entry<V: Vector>(square: V) -> V {
    if V::ESTIMATE_BITS != GOOD {
        return square.rsqrt_times::<false>(factor::<V>());
    }
    // With h = r² y², three terms of the series give 8/(3r) = y ((h - 5/3)² + 20/9).
    let y = square.rsqrt_estimate();
    let h = (square * y).mul_add(y, V::splat(-5.0 / 3.0));
    h.mul_add(h, V::splat(20.0 / 9.0)) * y
}

/// Sets a `row` to the entries of number `i`, with lengths times `scale`.
#[inline(always)]
fn fill<V: Vector>(tile: &Gathered, i: usize, scale: f64, roots: &mut [Eight], row: &mut [Lanes]) {
    let front = if tile.sites.diagonal { i / LANES } else { 0 };
    row[..front].fill(Lanes::ZERO);
    let (row, roots) = (&mut row[front..], &mut roots[front..]);
    let (tile, own) = (tile.part(front, row.len()), Triple::<V>::splat(tile.sites.row(i).0));
    let kept = if tile.sites.diagonal { above(i) } else { V::Single::all(1.0) };
    if V::ESTIMATE_BITS == GOOD || !from_singles(&tile, own, kept, scale, roots, row) {
        for (k, line) in row.iter_mut().enumerate() {
            *line = entry(square(tile.group(k) - own, scale)).lanes();
        }
        row[0] = (V::load(&row[0]) * V::widen(kept)).lanes();
    }
}

#[inline(always)]
fn square<V: Vector>(d: Triple<V>, scale: f64) -> V {
    d.dot(d).times(scale * scale)
}

/// Sets a `row` to 16/r from its `own` point, with the first line times `kept`; or says that points are too close for that.
///
/// The processor cannot look ahead across one long chain, so it takes short passes.
#[inline(always)]
fn from_singles<V: Vector>(
    tile: &Gathered,
    own: Triple<V>,
    kept: V::Single,
    scale: f64,
    roots: &mut [Eight],
    row: &mut [Lanes],
) -> bool {
    for (k, (root, line)) in roots.iter_mut().zip(&mut *row).enumerate() {
        let square = square(tile.group(k) - own, scale);
        (*line, *root) = (square.lanes(), square.narrow().array());
    }
    for root in &mut *roots {
        *root = V::Single::load(root).max(V::Single::all(LEAST_SQUARE)).twice_rsqrt().array();
    }
    roots[0] = (V::Single::load(&roots[0]) * kept).array();
    // With y = 2/r, Newton's step gives 16/r.
    let mut most = V::Single::zero();
    for (line, root) in row.iter_mut().zip(&*roots) {
        // SAFETY: it holds eight numbers.
        let y = unsafe { V::read_any(root.as_ptr()) };
        *line = ((V::load(line) * y).neg_mul_add(y, V::splat(12.0)) * y).lanes();
        most = most.max(V::Single::load(root));
    }
    V::Single::all(1.0 / LEAST_SQUARE).less(most * most) == 0
}
