//! Σ q/(4π |x - y|) over many charges q, to seven digits, at targets x that lie well away from them.

use crate::linalg::Point;
use crate::simd::{Isa, Lanes, Number, Single, Stack, Triple, vectorised};
use core::f64::consts::PI;

/// Charges that wait to be summed.
pub(crate) struct Charges<'a> {
    isa: Isa,
    targets: &'a [Triple],
    /// The inverse of the unit of length, and the unit of charge.
    scale: f64,
    unit: f64,
    /// Coordinates and charge.
    waiting: heapless::Vec<[f32; 4], 64>,
}

impl<'a> Charges<'a> {
    /// Targets lie about `width` from the origin, and charges no nearer than that to them.
    pub fn new(isa: Isa, targets: &'a [Triple], width: f64) -> Self {
        Self { isa, targets, scale: 1.0 / width, unit: 1.0, waiting: heapless::Vec::new() }
    }

    /// Adds to the `sums` at the targets, at the latest in [`Self::flush`]. Returns false for a charge that single precision
    /// cannot hold.
    pub fn add(&mut self, at: Point, charge: f64, sums: &mut [Lanes]) -> bool {
        if self.waiting.is_empty() {
            self.unit = charge;
        }
        let (Point([x, y, z]), share) = (at * self.scale, charge / self.unit);
        let held = share.abs() + x.abs() + y.abs() + z.abs() < 1e15;
        if held
            && self.waiting.push([x as f32, y as f32, z as f32, share as f32]).is_ok()
            && self.waiting.is_full()
        {
            self.flush(sums);
        }
        held
    }

    pub fn flush(&mut self, sums: &mut [Lanes]) {
        if !self.waiting.is_empty() {
            add_potentials(self.isa, self, sums);
            self.waiting.clear();
        }
    }
}

vectorised! {
    fn add_potentials(charges: &Charges, sums: &mut [Lanes]) {
        let factor = V::splat(0.25 / PI * charges.scale * charges.unit);
        for (target, sum) in charges.targets.iter().zip(sums) {
            let (at, mut part) = (Triple::<V>::load(target).scaled(V::splat(charges.scale)).narrow(), V::Single::zero());
            for &[x, y, z, charge] in &charges.waiting {
                let d = at - Triple([V::Single::all(x), V::Single::all(y), V::Single::all(z)]);
                part = d.dot(d).add_inverse_root::<false>(V::Single::all(charge), part);
            }
            *sum = V::widen(part).mul_add(factor, V::load(sum)).lanes();
        }
    }
}
