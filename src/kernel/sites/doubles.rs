//! Entries to twelve digits: a root in single precision, and a step of Newton's method in doubles.
//!
//! The processor cannot look ahead across one long chain, so a row takes short passes.

use super::{SiteTable, Sites, above};
use crate::simd::{Eight, LANES, Lanes, Number, Single, vectorised};
use core::f64::consts::PI;

/// Single precision holds no square below about this.
const LEAST_SQUARE: f32 = 1e-36;

vectorised! {
    pub(super) fn table(sites: Sites, roots: &mut [Eight], out: &mut [Lanes]) -> Option<SiteTable> {
        let (scale, len) = (1.0 / sites.reach::<V>()?, roots.len());
        for (i, row) in out.chunks_mut(len).take(sites.count).enumerate() {
            let (front, mut most) = (if sites.diagonal { i / LANES } else { 0 }, V::Single::zero());
            row[..front].fill(Lanes::ZERO);
            let (row, roots) = (&mut row[front..], &mut roots[front..]);
            for (k, (root, line)) in roots.iter_mut().zip(&mut *row).enumerate() {
                let square = sites.squares::<V>(i, front + k, scale);
                (*line, *root) = (square.lanes(), square.narrow().array());
            }
            for root in &mut *roots {
                *root = V::Single::load(root).max(V::Single::all(LEAST_SQUARE)).twice_rsqrt().array();
            }
            if sites.diagonal {
                roots[0] = (V::Single::load(&roots[0]) * above::<V::Single>(i)).array();
            }
            // With y = 2/r, Newton's step gives 16/r.
            for (line, root) in row.iter_mut().zip(&*roots) {
                // SAFETY: it holds eight numbers.
                let y = unsafe { V::read_any(root.as_ptr()) };
                (*line, most) = (((V::load(line) * y).neg_mul_add(y, V::splat(12.0)) * y).lanes(), most.max(V::Single::load(root)));
            }
            if V::Single::all(1.0 / LEAST_SQUARE).less(most * most) == 0 {
                continue;
            }
            for (k, line) in row.iter_mut().enumerate() {
                *line = sites.squares::<V>(i, front + k, scale).rsqrt_times::<false>(16.0).lanes();
            }
            if sites.diagonal {
                row[0] = (V::load(&row[0]) * V::widen(above::<V::Single>(i))).lanes();
            }
        }
        Some(SiteTable { single: false, scale: scale / (64.0 * PI) })
    }
}
