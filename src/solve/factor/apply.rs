//! Solving with the steps: through them in order, and back.
//!
//! Vectors are interleaved by place. On the way there, steps of one wave may share their halos, so each
//! writes to its own slots, which are then added in order.

use super::step::Step;
use crate::error::Result;
use crate::linalg::{Dense, Real, Side, Split, SplitRows};
use crate::matrix::with_numbers;
use crate::memory::{Arena, Memory};
use crate::parallel::{Disjoint, Team};
use crate::simd::{Isa, padded};

/// A wave with fewer numbers than this is not worth the threads.
const LEAST_SHARED: usize = 1 << 15;

pub(super) struct Sweep<'a> {
    pub isa: Isa,
    pub parts: usize,
    pub vectors: usize,
    pub transposed: bool,
    /// For each place: the parts of each vector.
    pub x: Disjoint<'a, f64>,
}

pub(super) fn waves<'s, 'f>(
    steps: &'s [Step<'f>],
) -> impl DoubleEndedIterator<Item = &'s [Step<'f>]> {
    steps.chunk_by(|a, b| a.wave == b.wave)
}

impl Step<'_> {
    /// The memory that a sweep takes for it, with so many `lines` of real or imaginary parts.
    pub fn sweep_bytes(&self, lines: usize) -> usize {
        3 * Dense::bytes(lines, self.coupled().len().max(self.redundant))
            + 3 * Dense::bytes(lines, self.places.len())
    }
}

impl Sweep<'_> {
    fn lines(&self) -> usize {
        self.parts * self.vectors
    }

    fn gather<'w>(&self, places: &[u32], arena: &mut Arena<'w>) -> Result<Split<'w>> {
        let (gathered, lines) =
            (Split::zeros(arena, self.vectors, places.len(), self.parts)?, self.lines());
        for (j, &place) in places.iter().enumerate() {
            // SAFETY: a wave writes only its steps' own regions, which lie in no other step's halo.
            let from = unsafe { self.x.read(place as usize * lines..(place as usize + 1) * lines) };
            let to = gathered.dense.data[j..].iter_mut().step_by(padded(places.len()));
            to.zip(from).for_each(|(to, from)| *to = *from);
        }
        Ok(gathered)
    }

    /// Calls `put` with each number at the `places`, and the one that belongs to it in `data`.
    fn scatter(&self, places: &[u32], data: &[f64], put: impl Fn(&mut f64, f64)) {
        for (j, &place) in places.iter().enumerate() {
            // SAFETY: these are a step's own places, or else no step is running.
            let to = unsafe {
                self.x.part(place as usize * self.lines()..(place as usize + 1) * self.lines())
            };
            let from = data[j..].iter().step_by(padded(places.len()));
            to.iter_mut().zip(from).for_each(|(to, &from)| put(to, from));
        }
    }

    fn under<'w, T: Real>(
        &self,
        inverse: SplitRows<T>,
        x: &Split,
        arena: &mut Arena<'w>,
    ) -> Result<Split<'w>> {
        let mut y = Split::zeros(arena, self.vectors, x.width, self.parts)?;
        match self.transposed {
            true => y.add_product(self.isa, 1.0, x.rows(), inverse, arena)?,
            false => y.add_dots(self.isa, 1.0, x.rows(), inverse, arena)?,
        }
        Ok(y)
    }

    /// x_R -= Tᵀ x_S, and `slots` = P X⁻¹ x_R.
    fn there(&self, step: &Step, slots: &mut [f64], arena: &mut Arena) -> Result<()> {
        let (own, skeleton) = (&step.places[..step.redundant], &step.coupled()[..step.skeleton]);
        let (mut x, kept) = (self.gather(own, arena)?, self.gather(skeleton, arena)?);
        slots.fill(0.0);
        let dense = Dense { len: slots.len() / self.vectors, data: slots, count: self.vectors };
        let mut out = Split { dense, width: step.coupled().len(), parts: self.parts };
        with_numbers!(step.numbers(), |data| {
            let matrices = step.matrices(data, self.parts);
            x.add_product(self.isa, -1.0, kept.rows(), matrices.weights, arena)?;
            let (y, panel) = (
                self.under(matrices.inverse, &x, arena)?,
                matrices.panel(Side::Rows.flipped(self.transposed)),
            );
            out.add_dots(self.isa, 1.0, y.rows(), panel, arena)?;
        });
        self.scatter(own, x.dense.data, |to, from| *to = from);
        Ok(())
    }

    /// x_R = X⁻¹ (x_R - Qᵀ x_I), and x_S -= T x_R.
    fn back(&self, step: &Step, arena: &mut Arena) -> Result<()> {
        let (own, skeleton) = (&step.places[..step.redundant], &step.coupled()[..step.skeleton]);
        let (mut x, coupled) = (self.gather(own, arena)?, self.gather(step.coupled(), arena)?);
        let mut moved = Split::zeros(arena, self.vectors, step.skeleton, self.parts)?;
        with_numbers!(step.numbers(), |data| {
            let matrices = step.matrices(data, self.parts);
            x.add_product(
                self.isa,
                -1.0,
                coupled.rows(),
                matrices.panel(Side::Columns.flipped(self.transposed)),
                arena,
            )?;
            x = self.under(matrices.inverse, &x, arena)?;
            moved.add_dots(self.isa, 1.0, x.rows(), matrices.weights, arena)?;
        });
        self.scatter(own, x.dense.data, |to, from| *to = from);
        self.scatter(skeleton, moved.dense.data, |to, from| *to -= from);
        Ok(())
    }

    /// `starts` has room for a number more than any wave has steps.
    pub fn run(
        &self,
        steps: &[Step],
        starts: &mut [usize],
        slots: &mut [f64],
        work: &mut Memory,
        team: Team,
    ) -> Result<()> {
        let team = |wave: &[Step]| {
            let numbers: usize = wave.iter().map(|step| step.redundant * step.places.len()).sum();
            team.when(numbers * self.lines() >= LEAST_SHARED)
        };
        for wave in waves(steps) {
            starts[0] = 0;
            for (k, step) in wave.iter().enumerate() {
                starts[k + 1] = starts[k] + self.lines() * padded(step.coupled().len());
            }
            let shared = Disjoint::new(slots);
            team(wave).run(0..wave.len(), work, &|k, arena| {
                // SAFETY: each step has its own slots.
                self.there(&wave[k], unsafe { shared.part(starts[k]..starts[k + 1]) }, arena)
            })?;
            for (step, &start) in wave.iter().zip(&*starts) {
                self.scatter(step.coupled(), &slots[start..], |to, from| *to -= from);
            }
        }
        waves(steps).rev().try_for_each(|wave| {
            team(wave).run(0..wave.len(), work, &|k, arena| self.back(&wave[k], arena))
        })
    }
}
