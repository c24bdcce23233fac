//! The coarse part of the single layer's preconditioner.
//!
//! Blocks are halved recursively by position. Each split has a Haar function: a unit of charge
//! spread evenly over one half, less one over the other. Such functions of different size are
//! nearly orthogonal in the operator's energy, so dividing by each one's energy nearly inverts
//! it. Energies above the blocks come from a model with two moments per cluster.
//!
//! Each part of a matrix holds the hierarchy of all parts' blocks, which is small.

use crate::bem::Geometry;
use crate::error::Result;
use crate::linalg::Point;
use crate::memory::{Arena, bytes_of};
use crate::operator::Others;
use crate::tree::Bounds;
use core::f64::consts::PI;

/// A cluster that carries a unit of charge at even density.
#[derive(Clone, Copy, Default)]
pub(super) struct Charge {
    area: f64,
    centre: Point,
    /// The mean square distance from the centre.
    spread: f64,
    energy: f64,
    block: usize,
}

impl Charge {
    /// The charge on a block with these `entries`. Also sets its unknowns' `areas`.
    pub fn new(
        geometry: &Geometry,
        unknowns: &[usize],
        entries: &[f64],
        areas: &mut [f64],
    ) -> Self {
        let mut whole = Self::default();
        for (&i, area) in unknowns.iter().zip(areas) {
            for simplex in geometry.shapes_of(i).map(|(element, _)| geometry.simplex(element)) {
                let (centre, spread) =
                    (simplex.centroid(), simplex.radius() * simplex.radius() / 4.0);
                let part =
                    Self { area: simplex.area_vector().norm(), centre, spread, ..Self::default() };
                (whole, *area) = (whole.joined(&part).0, *area + part.area);
            }
        }
        Self {
            energy: if whole.area > 0.0 {
                entries.iter().sum::<f64>() / (whole.area * whole.area)
            } else {
                0.0
            },
            ..whole
        }
    }

    /// The union, and the inverse energy of the difference.
    fn joined(&self, other: &Self) -> (Self, f64) {
        if self.area == 0.0 || other.area == 0.0 {
            return (if other.area == 0.0 { *self } else { *other }, 0.0);
        }
        let (area, between) = (self.area + other.area, other.centre - self.centre);
        let (a, b, square) = (self.area / area, other.area / area, between.dot(between));
        // The constant makes this right for a disc with itself.
        let mutual = 0.25 / PI / libm::sqrt(square + 0.35 * (self.spread + other.spread));
        let own = self.energy + other.energy;
        let joined = Self {
            area,
            centre: self.centre + between * b,
            spread: a * self.spread + b * other.spread + a * b * square,
            energy: a * a * self.energy + b * b * other.energy + 2.0 * a * b * mutual,
            block: 0,
        };
        (joined, 1.0 / (own - 2.0 * mutual).max(0.1 * own))
    }
}

/// A split of the blocks `..middle` from `middle..`, stored at `middle`.
#[derive(Clone, Copy, Default)]
struct Split {
    inverse_areas: [f64; 2],
    inverse_energy: f64,
    /// The charge that the current residual moves across it.
    moved: f64,
}

pub(super) struct Hierarchy<'a> {
    charges: &'a [Charge],
    splits: &'a mut [Split],
    /// 1 / (energy × area²) of the whole.
    whole: f64,
    /// Per block, the sum of a residual, and then the result. This part's blocks are its `own`.
    densities: &'a mut [f64],
    own: [usize; 2],
}

fn divide(charges: &mut [Charge], splits: &mut [Split]) -> Charge {
    if charges.len() <= 1 {
        return charges.first().copied().unwrap_or_default();
    }
    let bounds = charges.iter().fold(Bounds::EMPTY, |all, c| all.union(Bounds::point(c.centre)));
    let (axis, middle) = (bounds.longest_axis(), charges.len() / 2);
    charges.select_nth_unstable_by(middle, |a, b| a.centre[axis].total_cmp(&b.centre[axis]));
    let halves = [
        divide(&mut charges[..middle], &mut splits[..middle]),
        divide(&mut charges[middle..], &mut splits[middle..]),
    ];
    let (joined, inverse_energy) = halves[0].joined(&halves[1]);
    let inverse_areas = halves.map(|half| if half.area > 0.0 { 1.0 / half.area } else { 0.0 });
    splits[middle] = Split { inverse_areas, inverse_energy, moved: 0.0 };
    joined
}

impl<'a> Hierarchy<'a> {
    /// The memory for so many of its `own` blocks, their charges included, and of `all` parts'.
    pub fn bytes(own: usize, all: usize) -> usize {
        bytes_of::<Charge>(own)
            + bytes_of::<Charge>(all)
            + bytes_of::<[f64; 6]>(all)
            + bytes_of::<Split>(all)
            + bytes_of::<f64>(all)
    }

    /// For the `own` charges of this `part`, out of so many `parts`.
    pub fn new(
        own: &[Charge],
        [part, parts]: [usize; 2],
        others: Option<Others>,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (mut first, mut count) = (0, 0);
        for start in (0..parts).step_by(64) {
            let mut counts: [f64; 64] =
                core::array::from_fn(|k| if start + k == part { own.len() as f64 } else { 0.0 });
            Others::sum(others, &mut counts)?;
            first += counts.iter().take(part.saturating_sub(start)).sum::<f64>() as usize;
            count += counts.iter().sum::<f64>() as usize;
        }
        let numbers = arena.filled(count, [0.0; 6])?;
        for (numbers, &Charge { area, centre: Point([x, y, z]), spread, energy, .. }) in
            numbers.iter_mut().skip(first).zip(own)
        {
            *numbers = [area, x, y, z, spread, energy];
        }
        Others::sum(others, numbers.as_flattened_mut())?;
        let charges = arena.build(count, |block| {
            let [area, x, y, z, spread, energy] = numbers[block];
            Charge { area, centre: Point([x, y, z]), spread, energy, block }
        })?;
        let splits = arena.filled(charges.len(), Split::default())?;
        let all = divide(charges, splits);
        let whole = if all.energy > 0.0 { 1.0 / (all.energy * all.area * all.area) } else { 0.0 };
        Ok(Self {
            densities: arena.filled(charges.len(), 0.0)?,
            own: [first, first + own.len()],
            charges,
            splits,
            whole,
        })
    }

    /// Sets the densities, from the sum of a residual over each block.
    pub fn apply(&mut self, sum: impl Fn(usize) -> f64, others: Option<Others>) -> Result<()> {
        let own = self.own[0]..self.own[1];
        for (block, density) in self.densities.iter_mut().enumerate() {
            *density = if own.contains(&block) { sum(block - own.start) } else { 0.0 };
        }
        Others::sum(others, self.densities)?;
        let total = self.gather(0, self.charges.len());
        self.spread(0, self.charges.len(), self.whole * total);
        Ok(())
    }

    /// That of one of its own blocks.
    pub fn density(&self, block: usize) -> f64 {
        self.densities[self.own[0] + block]
    }

    fn gather(&mut self, start: usize, end: usize) -> f64 {
        if end - start <= 1 {
            return self.charges.get(start).map_or(0.0, |charge| self.densities[charge.block]);
        }
        let middle = start + (end - start) / 2;
        let (low, high) = (self.gather(start, middle), self.gather(middle, end));
        let split = &mut self.splits[middle];
        split.moved =
            split.inverse_energy * (low * split.inverse_areas[0] - high * split.inverse_areas[1]);
        low + high
    }

    fn spread(&mut self, start: usize, end: usize, density: f64) {
        if end - start <= 1 {
            return self.charges[start..end]
                .iter()
                .for_each(|charge| self.densities[charge.block] = density);
        }
        let middle = start + (end - start) / 2;
        let Split { inverse_areas, moved, .. } = self.splits[middle];
        self.spread(start, middle, density + moved * inverse_areas[0]);
        self.spread(middle, end, density - moved * inverse_areas[1]);
    }
}
