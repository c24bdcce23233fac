//! Reading a matrix: its diagonal, blocks along it, and what a solver may assume of it.

use super::sparse::Triplet;
use super::{Kernel, Matrix};
use crate::bem::Geometry;
use crate::error::{Result, ensure};
use crate::linalg::{Complex, Side, Sides, axpy};
use crate::matrix::Tile;
use crate::memory::{Arena, Memory};
use crate::parallel::{Disjoint, Executor, Team};
use crate::simd::Lanes;
use crate::tuned::budget::{SINGLE_PRODUCTS, SITE_TOLERANCES};

/// Hears of a part of an entry of the real form: its row and column in doubles, and its value.
pub(crate) type Reader<'a> = &'a (dyn Fn(Sides<usize>, f64) + Sync);

/// Unknowns in the order of a tree.
#[derive(Clone, Copy)]
pub(crate) struct Cells<'a> {
    pub order: &'a [usize],
    /// The positions of those that are this part's.
    pub owned: [usize; 2],
    /// For a part, where they begin in its vectors.
    first: Option<usize>,
}

impl Cells<'_> {
    /// Where the unknown at a `position` lies in a vector.
    pub fn spot(&self, position: usize) -> usize {
        self.first.map_or_else(|| self.order[position], |first| first + position)
    }

    /// Each that is this part's, and its spot.
    pub fn each(self) -> impl Iterator<Item = (usize, usize)> {
        (self.owned[0]..self.owned[1])
            .map(move |position| (self.order[position], self.spot(position)))
    }
}

impl Matrix<'_, '_> {
    /// Calls `read` for the near entries of a square matrix whose row and column have the same `group`.
    fn read_near(
        &self,
        group: &[usize],
        team: Team,
        work: &mut Memory,
        read: Reader,
    ) -> Result<()> {
        let (n, parts) = (self.doubles(), self.model.parts);
        for (addend, &role) in
            self.addends.iter().zip(self.roles).filter(|(_, role)| role.has_entries())
        {
            let copies = super::running::copies(addend, parts);
            let hear = |unknowns: Sides<usize>, components: Sides<usize>, value: f64| {
                let at = Sides::from_fn(|side| unknowns[side] * n + components[side] * copies);
                let conjugating = parts > copies && components.columns % 2 == 1;
                (0..copies).for_each(|part| {
                    read(at.map(|k| k + part), if conjugating { -value } else { value })
                });
            };
            self.model.with_sources(role, |sources| {
                addend.read_near(sources.entries, group, team, work, &hear)
            })?;
        }
        Ok(())
    }

    /// Calls `read` for the near and sparse entries whose row and column have the same `group`. The parts of
    /// one entry add up, and never come from two threads at once.
    pub(crate) fn read_groups(
        &self,
        group: &[usize],
        team: Team,
        work: &mut Memory,
        read: Reader,
    ) -> Result<()> {
        let (n, complex) = (self.doubles(), self.is_complex());
        self.read_near(group, team, work, read)?;
        for triplet in self
            .triplets
            .iter()
            .map(|triplet| self.unlocalised(triplet))
            .filter(|triplet| group[triplet.at.rows / n] == group[triplet.at.columns / n])
        {
            let (Sides { rows: i, columns: j }, Complex { re: a, im: b }) =
                (triplet.at, triplet.value);
            let parts = [([i, j], a), ([i + 1, j + 1], a), ([i + 1, j], b), ([i, j + 1], -b)];
            parts[..if complex { 4 } else { 1 }]
                .iter()
                .for_each(|&([i, j], value)| read(Sides::new(i, j), value));
        }
        Ok(())
    }

    /// Writes the diagonal of a square matrix, laid out like a vector. That of a part is like its y: the whole
    /// is the sum of all parts'.
    pub fn diagonal(
        &self,
        diagonal: &mut [f64],
        scratch: &mut Memory,
        executor: &dyn Executor,
    ) -> Result<()> {
        let (team, n, parts) =
            (Team::new(executor), self.doubles(), 1 + usize::from(self.is_complex()));
        let (mut arena, rows) = (self.inspection(scratch, team)?, self.shape()[0]);
        self.check_square()?;
        ensure!(
            diagonal.len() >= self.len(Side::Rows),
            InvalidArgument,
            "diagonal has {} doubles, but needs {}",
            diagonal.len(),
            self.len(Side::Rows)
        );
        // NaN marks what no near field holds in full.
        let (sums, group) = (arena.filled(rows * n, f64::NAN)?, arena.unfilled(rows)?);
        let work = arena.uninit(arena.available())?;
        if self.model.only().is_some() && self.part.is_none() {
            let (order, slots) = (self.addends[0].order(Side::Rows), Disjoint::new(sums));
            order.iter().enumerate().for_each(|(position, &i)| group[i] = position);
            self.read_near(group, team, work, &|at, value| {
                if at.columns == at.rows / parts * parts {
                    // SAFETY: the parts of one entry come from one thread.
                    let sum = unsafe { slots.item(at.rows) };
                    *sum = value + if sum.is_nan() { 0.0 } else { *sum };
                }
            })?;
        }
        let own = self.cells(0, Side::Rows);
        group.fill(0);
        own.each().for_each(|(i, _)| group[i] = sums[i * n].is_nan().into());
        sums.iter_mut().filter(|sum| sum.is_nan()).for_each(|sum| *sum = 0.0);
        self.add_diagonal(group, sums, &mut Arena::new(work, "the scratch")?)?;
        let triplets = self.triplets.iter().map(|triplet| self.unlocalised(triplet));
        for triplet in triplets.filter(|triplet| triplet.at.rows == triplet.at.columns) {
            axpy(1.0, &[triplet.value.re, triplet.value.im][..parts], &mut sums[triplet.at.rows..]);
        }
        diagonal[..self.len(Side::Rows)].fill(0.0);
        own.each()
            .for_each(|(i, spot)| diagonal[spot * n..][..n].copy_from_slice(&sums[i * n..][..n]));
        Ok(())
    }

    /// Adds the diagonal of each unknown that is `missing`.
    fn add_diagonal(&self, missing: &[usize], sums: &mut [f64], arena: &mut Arena) -> Result<()> {
        let pattern =
            self.model.with_sources(self.model.all(), |sources| sources.entries.pattern());
        let (values, parts) = (arena.unfilled::<Lanes>(pattern.planes())?, self.model.parts);
        self.model.summands.iter().try_for_each(|summand| {
            summand.with_sources(|sources| {
                for (i, sum) in
                    sums.chunks_mut(self.doubles()).enumerate().filter(|&(i, _)| missing[i] != 0)
                {
                    values.fill(Lanes::ZERO);
                    let own = [i];
                    let tile = Tile {
                        indices: Sides::both(&own),
                        transposed: false,
                        diagonal: false,
                        terms: 0,
                        values,
                    };
                    summand.add_entries(sources.entries, pattern, tile, arena)?;
                    for (k, sum) in sum.iter_mut().enumerate() {
                        *sum += values[pattern.plane(Sides::both(k / parts)) + k % parts].0[0];
                    }
                }
                Ok(())
            })
        })
    }

    /// The unknowns of a side in the tree of addend `k`.
    pub(super) fn cells(&self, k: usize, side: Side) -> Cells<'_> {
        let before = self.addends[..k].iter().map(|addend| addend.order(side).len()).sum();
        let lists = &self.addends[k].sides[side];
        Cells { order: lists.order, owned: lists.owned, first: self.part.map(|_| before) }
    }

    /// The rows in the order of their tree, and the positions between which they share a cell.
    pub(crate) fn row_cells(&self) -> (Cells<'_>, impl Iterator<Item = usize>) {
        let near = self.roles.iter().position(|role| role.has_entries()).unwrap_or(0);
        (self.cells(near, Side::Rows), self.addends[near].row_breaks())
    }

    pub(crate) fn row_geometry(&self) -> &Geometry<'_> {
        &self.model.first().geometries.rows
    }

    /// Its number, and that of the parts.
    pub(crate) fn part_number(&self) -> [usize; 2] {
        self.part.map_or([0, 1], |part| part.number)
    }

    /// A triplet, in the caller's numbering.
    pub(super) fn unlocalised(&self, triplet: &Triplet) -> Triplet {
        let Some(part) = self.part else { return *triplet };
        let at = |side: Side| {
            let (at, n) = (triplet.at[side], self.model.doubles(side));
            part.unknowns[side][at / n] * n + at % n
        };
        Triplet { at: Sides::from_fn(at), ..*triplet }
    }

    /// Whether its tolerance leaves room for the rounding of a product in single precision.
    pub(super) fn allows_singles(&self) -> bool {
        self.model.summands.iter().all(|summand| summand.facts.tuning.allows(SINGLE_PRODUCTS))
    }

    /// Whether a solve gains from products in single precision. A custom kernel's matrix may be too badly conditioned,
    /// and entries with three digits would make another matrix.
    pub(crate) fn solves_in_singles(&self) -> bool {
        let built_in = |kernel: &Kernel| !matches!(kernel, Kernel::Custom(_));
        let rough = self.addends.iter().any(|addend| !addend.sides.rows.sites.is_empty())
            && self.model.first().facts.tuning.allows(SITE_TOLERANCES[0]);
        self.allows_singles()
            && !rough
            && self.model.summands.iter().all(|summand| built_in(&summand.callbacks.kernel))
    }

    /// Whether it is known to be real, symmetric and positive definite.
    pub(crate) fn is_definite(&self) -> bool {
        self.model.only().is_some_and(|only| {
            let rows = &only.geometries.rows;
            let kernel = matches!(
                only.callbacks.kernel,
                Kernel::Laplace | Kernel::Yukawa(_) | Kernel::Kelvin { .. }
            );
            let plain = self.part.map_or(self.triplets.is_empty(), |part| !part.added)
                && only.callbacks.near.is_none();
            kernel
                && plain
                && only.facts.tuning.settings.symmetric
                && rows.corners == 3
                && !rows.takes[1]
        })
    }

    /// Whether it is a sum over points of callers' kernels that have no singularity.
    pub(crate) fn is_smooth(&self) -> bool {
        self.model.summands.iter().all(|summand| {
            summand.facts.plateau > 0.0
                && summand.geometries.rows.corners == 1
                && summand.callbacks.near.is_none()
        })
    }

    /// The triangles, if it is Laplace's single layer on piecewise constants.
    pub(crate) fn single_layer(&self) -> Option<&Geometry<'_>> {
        let (first, rows) = (self.model.first(), &self.model.first().geometries.rows);
        let laplace = matches!(first.callbacks.kernel, Kernel::Laplace);
        (self.is_definite() && laplace && !rows.linear && rows.scale.is_empty()).then_some(rows)
    }
}
