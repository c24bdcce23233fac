//! The cheap preconditioner: inverses of blocks along the diagonal, read from the near field.
//!
//! A block is up to [`SIZE`] unknowns of one cell. For Laplace's single layer, each inverse is
//! restricted to charges that sum to zero, and `coarse` handles the blocks' total charges.
//! A smooth kernel gets only its diagonal: its matrix is a diagonal plus one of low rank, and larger
//! blocks would scatter the eigenvalues that the diagonal gathers.

use super::coarse::{Charge, Coarse};
use crate::bem::Geometry;
use crate::error::Result;
use crate::kernel::MAX_COMPONENTS;
use crate::linalg::{Point, Sides, axpy, dot};
use crate::matrix::PANEL;
use crate::memory::{Arena, Memory, bytes_of};
use crate::operator::{Cells, Matrix, Others};
use crate::parallel::{Disjoint, Team};
use crate::tree::Bounds;

/// The most unknowns per block. Larger blocks save few iterations, and cost memory in proportion.
const SIZE: usize = 24;
/// The most that are dealt out among blocks at once.
const CELL: usize = PANEL[0];
const WIDTH: usize = SIZE * MAX_COMPONENTS;
/// Blocks per task.
const TASK: usize = 32;

#[derive(Clone, Copy, Default)]
struct DiagonalBlock {
    /// Its range of positions, and where its numbers begin.
    positions: [usize; 2],
    first: usize,
    /// If it is the first block of its cell, the number of those; otherwise, or if they are single unknowns, 0.
    leads: usize,
}

pub(super) struct Blocks<'a> {
    cells: Cells<'a>,
    doubles: usize,
    blocks: &'a [DiagonalBlock],
    /// Those of the tree, from the first that is owned on, but so that each block is compact.
    positions: &'a [usize],
    inverses: &'a [f64],
    coarse: Option<Coarse<'a>>,
}

/// Emits the blocks, and returns how many numbers they hold.
fn blocks(matrix: &Matrix, emit: &mut dyn FnMut(DiagonalBlock)) -> usize {
    let ((cells, breaks), mut first) = (matrix.row_cells(), 0);
    let [mut start, last] = cells.owned;
    let size = if matrix.is_smooth() { 1 } else { SIZE };
    for end in breaks.map(|end| end.min(last)).chain([last]) {
        while start < end {
            let end = end.min(start + CELL);
            let count = (end - start).div_ceil(size);
            for left in (1..=count).rev() {
                let (len, leads) = (
                    (end - start).div_ceil(left),
                    if left == count && size > 1 { count } else { 0 },
                );
                emit(DiagonalBlock { positions: [start, start + len], first, leads });
                (start, first) = (start + len, first + (len * matrix.doubles()).pow(2));
            }
        }
    }
    first
}

/// Deals out the `points` of some `blocks`, by halving along the longest side. A run of the tree's order may be in two pieces.
fn compact(points: &mut [(Point, usize)], blocks: &[DiagonalBlock]) {
    if blocks.len() > 1 {
        let (low, high) = blocks.split_at(blocks.len() / 2);
        let bounds = points.iter().fold(Bounds::EMPTY, |all, own| all.union(Bounds::point(own.0)));
        let (axis, middle) = (bounds.longest_axis(), high[0].positions[0] - low[0].positions[0]);
        points.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        compact(&mut points[..middle], low);
        compact(&mut points[middle..], high);
    }
}

/// Inverts a matrix in place, by Gauss–Jordan with row pivoting. A singular one is replaced by the
/// inverse of its diagonal, as far as that exists.
fn invert(a: &mut [f64], n: usize) {
    let (mut pivots, mut diagonal, mut sizes, mut row) =
        ([0; WIDTH], [0.0; WIDTH], [0.0f64; WIDTH], [0.0; WIDTH]);
    for (i, line) in a.chunks(n).enumerate() {
        diagonal[i] = line[i];
        sizes.iter_mut().zip(line).for_each(|(size, value)| *size = size.max(value.abs()));
    }
    for k in 0..n {
        pivots[k] = (k..n)
            .fold(k, |best, i| if a[i * n + k].abs() > a[best * n + k].abs() { i } else { best });
        (0..n).for_each(|j| a.swap(k * n + j, pivots[k] * n + j));
        let pivot = core::mem::replace(&mut a[k * n + k], 1.0);
        if pivot.abs() <= 1e-13 * sizes[k] {
            a.fill(0.0);
            return (0..n).for_each(|i| {
                a[i * n + i] = if diagonal[i] != 0.0 { 1.0 / diagonal[i] } else { 1.0 }
            });
        }
        (0..n).for_each(|j| row[j] = a[k * n + j] / pivot);
        for line in a.chunks_mut(n) {
            axpy(-core::mem::take(&mut line[k]), &row[..n], line);
        }
        a[k * n..][..n].copy_from_slice(&row[..n]);
    }
    for k in (0..n).rev() {
        a.chunks_mut(n).for_each(|line| line.swap(k, pivots[k]));
    }
}

/// Turns a block A into A⁻¹ - w wᵀ / (m · w) with w = A⁻¹ m, which maps to densities whose sum
/// under the areas m is zero.
fn neutralise(inverse: &mut [f64], areas: &[f64]) {
    let mut w = [0.0; SIZE];
    inverse.chunks(areas.len()).zip(&mut w).for_each(|(row, w)| *w = dot(row, areas));
    let total = dot(&w[..areas.len()], areas);
    if total > 0.0 {
        inverse.chunks_mut(areas.len()).zip(w).for_each(|(row, own)| axpy(-own / total, &w, row));
    }
}

impl<'a> Blocks<'a> {
    /// Takes from a counting `arena` what [`Self::new`] takes from a real one.
    pub fn count(matrix: &Matrix, arena: &mut Arena) -> Result<()> {
        let (mut count, unknowns) = (0, matrix.shape()[0]);
        let numbers = blocks(matrix, &mut |_| count += 1);
        // A part does not know how many blocks the others have.
        let all = if matrix.check_whole().is_ok() { count } else { unknowns };
        let coarse = if matrix.single_layer().is_some() { Coarse::bytes(count, all) } else { 0 };
        let sizes = [
            bytes_of::<DiagonalBlock>(count),
            bytes_of::<f64>(numbers),
            3 * bytes_of::<usize>(unknowns),
            coarse,
        ];
        sizes.into_iter().try_for_each(|bytes| arena.uninit::<u8>(bytes).map(drop))
    }

    pub fn new(
        matrix: &'a Matrix,
        team: Team,
        others: Option<Others>,
        work: &mut Memory,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (cells, doubles, mut numbers) = (matrix.row_cells().0, matrix.doubles(), 0);
        let blocks = &*arena.collect(|emit| numbers = blocks(matrix, emit))?;
        let inverses = arena.unfilled::<f64>(numbers)?;
        // What is not this part's is in a group of its own.
        let group = arena.build(matrix.shape()[0], |i| blocks.len() + i)?;
        let place = arena.unfilled(group.len())?;
        let mut preconditioner =
            Self { cells, doubles, blocks, positions: &[], inverses: &[], coarse: None };
        preconditioner.positions = preconditioner.compacted(matrix.row_geometry(), team, arena)?;
        for (b, block) in blocks.iter().enumerate() {
            preconditioner
                .unknowns(block)
                .enumerate()
                .for_each(|(k, i)| (group[i], place[i]) = (b, k));
        }
        let slots = Disjoint::new(inverses);
        let width = |block: &DiagonalBlock| preconditioner.positions(block).len() * doubles;
        // SAFETY: each block is visited by one task.
        let own = |block: &DiagonalBlock| unsafe {
            slots.part(block.first..block.first + width(block).pow(2))
        };
        preconditioner.each(team, &|_, block| own(block).fill(0.0))?;
        // Dividing would be most of the work for a scalar kernel.
        let split = |k: usize| if doubles == 1 { (k, 0) } else { (k / doubles, k % doubles) };
        matrix.read_groups(group, team, work, &|at, value| {
            let Some(block) = blocks.get(group[split(at.rows).0]) else { return };
            let Sides { rows: row, columns: column } =
                at.map(split).map(|(i, double)| place[i] * doubles + double);
            // SAFETY: the parts of one entry never come from two threads at once.
            *unsafe { slots.item(block.first + row * width(block) + column) } += value;
        })?;
        let geometry = matrix.single_layer();
        let charges = arena.filled(geometry.map_or(0, |_| blocks.len()), Charge::default())?;
        let charge_slots = Disjoint::new(charges);
        preconditioner.each(team, &|b, block| {
            let (a, mut areas) = (own(block), [0.0; SIZE]);
            if let Some(geometry) = geometry {
                // SAFETY: each block is visited by one task.
                *unsafe { charge_slots.item(b) } =
                    Charge::new(geometry, preconditioner.unknowns(block), a, &mut areas);
            }
            invert(a, width(block));
            if geometry.is_some() {
                neutralise(a, &areas[..width(block)]);
            }
        })?;
        if geometry.is_some() {
            preconditioner.coarse =
                Some(Coarse::new(charges, matrix.part_number(), team, others, arena)?);
        }
        Ok(Self { inverses, ..preconditioner })
    }

    fn compacted(
        &self,
        geometry: &Geometry,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<&'a [usize]> {
        let [first, end] = self.cells.owned;
        let positions = arena.build(end - first, |k| first + k)?;
        let slots = Disjoint::new(positions);
        self.each(team, &|b, block| {
            let blocks = &self.blocks[b..][..block.leads];
            let [_, .., last] = blocks else { return };
            // SAFETY: one block leads each cell.
            let own = unsafe { slots.part(block.positions[0] - first..last.positions[1] - first) };
            let mut points: heapless::Vec<_, CELL> = own
                .iter()
                .map(|&position| (geometry.centre(self.cells.order[position]), position))
                .collect();
            compact(&mut points, blocks);
            own.iter_mut().zip(points).for_each(|(own, point)| *own = point.1);
        })?;
        Ok(positions)
    }

    fn positions(&self, block: &DiagonalBlock) -> &'a [usize] {
        let [start, end] = block.positions.map(|position| position - self.cells.owned[0]);
        &self.positions[start..end]
    }

    fn unknowns(&self, block: &DiagonalBlock) -> impl Iterator<Item = usize> {
        self.positions(block).iter().map(|&position| self.cells.order[position])
    }

    /// Where those lie in a vector.
    fn spots(&self, block: &DiagonalBlock) -> impl Iterator<Item = usize> {
        self.positions(block).iter().map(|&position| self.cells.spot(position))
    }

    fn each(&self, team: Team, visit: &(dyn Fn(usize, &DiagonalBlock) + Sync)) -> Result<()> {
        team.when(self.blocks.len() > 4 * TASK).each(self.blocks.len().div_ceil(TASK), &|task| {
            self.blocks
                .iter()
                .enumerate()
                .skip(task * TASK)
                .take(TASK)
                .for_each(|(b, block)| visit(b, block));
        })
    }

    /// Sets `z` to about A⁻¹ `r`; for a part, on the rows that it owns.
    pub fn apply(
        &mut self,
        r: &[f64],
        z: &mut [f64],
        team: Team,
        others: Option<Others>,
    ) -> Result<()> {
        let (mut coarse, n) = (self.coarse.take(), self.doubles);
        if let Some(coarse) = &mut coarse {
            coarse.apply(|b| self.spots(&self.blocks[b]).map(|i| r[i]).sum(), others)?;
        }
        let out = Disjoint::new(z);
        let done = self.each(team, &|b, block| {
            let mut local = heapless::Vec::<f64, WIDTH>::new();
            let places = || self.spots(block).flat_map(|i| i * n..(i + 1) * n);
            local.extend(places().map(|k| r[k]));
            let even = coarse.as_ref().map_or(0.0, |coarse| coarse.density(b));
            for (row, k) in self.inverses[block.first..].chunks(local.len()).zip(places()) {
                // SAFETY: blocks do not overlap.
                *unsafe { out.item(k) } = dot(row, &local) + even;
            }
        });
        self.coarse = coarse;
        done
    }
}
