//! Reading a matrix: its diagonal, blocks along it, and what a solver may assume of it.

use super::{Kernel, Matrix};
use crate::bem::Geometry;
use crate::error::{Result, ensure};
use crate::linalg::{Complex, Side, Sides, axpy};
use crate::matrix::Tile;
use crate::memory::{Arena, Memory};
use crate::parallel::{Disjoint, Executor, Team};
use crate::simd::Lanes;

/// Hears of a part of an entry of the real form: its row and column in doubles, and its value.
pub(crate) type Reader<'a> = &'a (dyn Fn(Sides<usize>, f64) + Sync);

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

    /// Writes the diagonal of a square matrix, laid out like a vector.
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
            diagonal.len() >= rows * n,
            InvalidArgument,
            "diagonal has {} doubles, but needs {}",
            diagonal.len(),
            rows * n
        );
        // NaN marks what no near field holds in full.
        let (sums, group) = (arena.filled(rows * n, f64::NAN)?, arena.unfilled(rows)?);
        let work = arena.uninit(arena.available())?;
        if self.model.only().is_some() {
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
        group
            .iter_mut()
            .zip(sums.chunks(n))
            .for_each(|(missing, sum)| *missing = sum[0].is_nan().into());
        sums.iter_mut().filter(|sum| sum.is_nan()).for_each(|sum| *sum = 0.0);
        self.add_diagonal(group, sums, &mut Arena::new(work, "the scratch")?)?;
        for triplet in self.triplets.iter().filter(|triplet| triplet.at.rows == triplet.at.columns)
        {
            axpy(1.0, &[triplet.value.re, triplet.value.im][..parts], &mut sums[triplet.at.rows..]);
        }
        diagonal[..sums.len()].copy_from_slice(sums);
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
                    let tile =
                        Tile { indices: Sides::both(&own), transposed: false, terms: 0, values };
                    summand.add_entries(sources.entries, pattern, tile, arena)?;
                    for (k, sum) in sum.iter_mut().enumerate() {
                        *sum += values[pattern.plane(Sides::both(k / parts)) + k % parts].0[0];
                    }
                }
                Ok(())
            })
        })
    }

    /// The rows in the order of their tree, and the positions between which they share a cell.
    pub(crate) fn row_cells(&self) -> (&[usize], impl Iterator<Item = usize>) {
        let near =
            &self.addends[self.roles.iter().position(|role| role.has_entries()).unwrap_or(0)];
        (near.order(Side::Rows), near.row_breaks())
    }

    /// Whether it is known to be real, symmetric and positive definite.
    pub(crate) fn is_definite(&self) -> bool {
        self.model.only().is_some_and(|only| {
            let rows = &only.geometries.rows;
            let kernel = matches!(
                only.callbacks.kernel,
                Kernel::Laplace | Kernel::Yukawa(_) | Kernel::Kelvin { .. }
            );
            let plain = self.triplets.is_empty() && only.callbacks.near.is_none();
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
