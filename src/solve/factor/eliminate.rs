//! The step of one region: strong skeletonisation, after Minden, Ho, Damle and Ying.
//!
//! Real unknowns stand in for their proxy surface. So it asks only for entries, and serves every kernel, space
//! and sum alike.

use super::regions::{Reach, Regions};
use super::schur::{Scaled, Schur};
use super::step::Step;
use crate::error::{Result, ensure};
use crate::linalg::{Complex, Dense, Interpolation, Side, Split};
use crate::matrix::{Entries, Pool, Precision};
use crate::memory::{Arena, Shelf, bytes_of};
use crate::parallel::{Disjoint, Team};
use crate::simd::Lanes;
use crate::tuned::factor::ROUNDING_SHARE;

/// The fewest places that a step eliminates, before the last pass.
pub(super) const LEAST_REDUNDANT: usize = 8;

/// The places of a halo per task.
pub(super) const CHUNK: usize = 384;

/// What the regions of a pass share.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub scaled: &'a Scaled<'a>,
    pub entries: &'a dyn Entries,
    pub regions: &'a Regions<'a>,
    pub reach: Reach,
    pub alive: &'a [bool],
    pub tolerance: f64,
    /// For the work within one region.
    pub team: Team<'a>,
}

/// Sets `out` to the redundant columns of a `block`, less their combinations of the skeleton's.
fn reduce(
    pass: &Pass,
    split: &Interpolation,
    block: &Split,
    out: &mut Split,
    arena: &mut Arena,
) -> Result<()> {
    let arena = &mut arena.scope();
    out.dense.data.copy_from_slice(block.columns(split.redundant, arena)?.dense.data);
    let skeleton = block.columns(split.skeleton, arena)?;
    out.add_product(pass.scaled.matrix.isa(), -1.0, skeleton.rows(), split.weights.rows(), arena)
}

impl Pass<'_> {
    /// Emits the places of an unknown that are left.
    fn places(&self, unknown: usize, emit: &mut dyn FnMut(u32)) {
        let all = unknown * self.scaled.components..(unknown + 1) * self.scaled.components;
        all.filter(|&place| self.alive[place]).for_each(|place| emit(place as u32));
    }

    /// What a region's `own` places have with all beyond the halo, a row for each: the fill, and the `samples`.
    fn far_field<'w>(
        &self,
        schur: &Schur,
        own: &[u32],
        samples: &[(u32, f64)],
        arena: &mut Arena<'w>,
    ) -> Result<Split<'w>> {
        let Scaled { components, parts, .. } = *self.scaled;
        let (sampled, filled) = (samples.len() * components, schur.fill.len());
        let mut far =
            Split::zeros(arena, own.len(), self.scaled.sides().len() * (sampled + filled), parts)?;
        for (k, side) in self.scaled.sides().enumerate() {
            let arena = &mut arena.scope();
            let places = arena.build(sampled, |k| {
                samples[k / components].0 * components as u32 + (k % components) as u32
            })?;
            let mut block = Split::zeros(arena, sampled + filled, own.len(), parts)?;
            self.scaled.entries(self.entries, side, [own, places], &mut block, arena)?;
            schur.update(side, schur.fill.clone(), &mut block.part_mut(sampled, filled), arena)?;
            let weight = |j: usize| samples.get(j / components).map_or(1.0, |sample| sample.1);
            far.set_transposed(k * block.count(), block.rows(), weight);
        }
        Ok(far)
    }

    /// A small singular value of a region's `own` block. Errors count beside that, and not beside the entries, which
    /// for a smooth kernel or a derivative are far larger.
    fn floor(&self, own: &Split, arena: &mut Arena) -> Result<f64> {
        let arena = &mut arena.scope();
        let sizes = own.transposed(arena)?.invert(self.scaled.matrix.isa(), arena)?.sizes;
        sizes.sort_unstable_by(f64::total_cmp);
        let sound = &sizes[sizes.partition_point(|&size| size == 0.0)..];
        Ok(sound.get(sound.len() / 8).copied().unwrap_or(0.0))
    }

    /// The step of a `region` that these earlier `steps` have met, and the logarithm of its determinant; or
    /// nothing, if it would gain too little.
    pub fn eliminate<'s, 'f>(
        &'s self,
        region: usize,
        steps: impl Iterator<Item = &'s Step<'s>> + Clone,
        shelf: &Shelf<'f>,
        arena: &'s mut Arena,
    ) -> Result<Option<(Step<'f>, Complex)>> {
        let (scaled, isa, arena) = (self.scaled, self.scaled.matrix.isa(), &mut arena.scope());
        let (Scaled { parts, symmetric, .. }, mut n) = (*scaled, 0);
        let around = self.regions.around(scaled.matrix, region, self.reach, true, arena)?;
        self.regions.unknowns(region).for_each(|i| self.places(i, &mut |_| n += 1));
        let places = &*arena.collect(|emit| {
            let halo = around.halo.iter().map(|&i| i as usize);
            self.regions.unknowns(region).chain(halo).for_each(|i| self.places(i, emit))
        })?;
        let ((own, halo), schur) =
            (places.split_at(n), Schur::new(scaled, self.alive, places, n, steps, arena)?);
        // The region's own block, transposed.
        let mut block = Split::zeros(arena, n, n, parts)?;
        scaled.entries(self.entries, Side::Columns, [own, own], &mut block, arena)?;
        schur.update(Side::Columns, 0..n, &mut block, arena)?;
        if symmetric {
            block.symmetrise();
        }
        let mut far = self.far_field(&schur, own, around.samples, arena)?;
        let size = libm::hypot(far.norm(), block.norm());
        ensure!(
            size.is_finite(),
            NotFinite,
            "an entry near unknown {} is not finite",
            own[0] as usize / scaled.components
        );
        let floor = if far.width > 0 { self.floor(&block, arena)? } else { 0.0 };
        let error = (self.tolerance * floor).max(4.0 * f64::EPSILON * size);
        let split = far.interpolate(isa, error * error, arena)?;
        let (r, k) = (split.redundant.len(), split.skeleton.len());
        if far.width > 0 && r < LEAST_REDUNDANT.max(n / 8) {
            return Ok(None);
        }

        let ordered = split
            .redundant
            .iter()
            .chain(split.skeleton)
            .map(|&b| own[b])
            .chain(halo.iter().copied());
        let places = &*arena.collect(|emit| ordered.clone().for_each(emit))?;
        let step = Step { places, redundant: r, skeleton: k, symmetric, ..Step::default() };
        let mut all =
            Split::zeros(arena, k + r + scaled.sides().len() * (k + halo.len()), r, parts)?;
        all.part_mut(0, k).dense.data.copy_from_slice(split.weights.dense.data);
        for side in scaled.sides() {
            let (arena, start) = (&mut arena.scope(), step.panel_start(side));
            let mut reduced = Split::zeros(arena, n, r, parts)?;
            if side == Side::Columns {
                reduce(self, &split, &block, &mut reduced, arena)?;
                reduce(self, &split, &reduced.transposed(arena)?, &mut all.part_mut(k, r), arena)?;
            } else {
                reduce(self, &split, &block.transposed(arena)?, &mut reduced, arena)?;
            }
            for (s, &b) in split.skeleton.iter().enumerate() {
                all.dense.row_mut(start + s).copy_from_slice(reduced.dense.row(b));
            }
            let (len, work) = (all.dense.len, arena.uninit(arena.available())?);
            let panel = Disjoint::new(&mut all.dense.data[(start + k) * len..]);
            self.team.run(0..halo.len().div_ceil(CHUNK), work, &|task, arena| {
                let (first, count) = (task * CHUNK, CHUNK.min(halo.len() - task * CHUNK));
                let mut block = Split::zeros(arena, count, n, parts)?;
                scaled.entries(
                    self.entries,
                    side,
                    [own, &halo[first..][..count]],
                    &mut block,
                    arena,
                )?;
                schur.update(side, n + first..n + first + count, &mut block, arena)?;
                // SAFETY: each task has its own rows.
                let data = unsafe { panel.part(first * len..(first + count) * len) };
                let dense = Dense { data, count, len };
                reduce(self, &split, &block, &mut Split { dense, width: r, parts }, arena)
            })?;
        }
        let mut inverse = all.part_mut(k, r);
        let logarithm = inverse.invert(isa, arena)?.logarithm;
        if symmetric {
            inverse.symmetrise();
        }
        let magnified = size * inverse.norm() / libm::sqrt(r as f64);
        let precision = Precision::within(ROUNDING_SHARE * self.tolerance / magnified);
        let mut stored = Pool::default().reserve(all.dense.data.len(), precision);
        let mut kept = shelf.take(stored.bytes() + bytes_of::<u32>(places.len()))?;
        let lines = kept.unfilled::<Lanes>(stored.lines().len())?;
        let finite = stored.write(isa, all.dense.data, lines);
        ensure!(
            finite,
            NotFinite,
            "an entry near unknown {} is not finite",
            own[0] as usize / scaled.components
        );
        let places = kept.copy(places)?;
        Ok(Some((
            Step { places, redundant: r, skeleton: k, symmetric, wave: 0, stored, lines },
            logarithm,
        )))
    }
}
