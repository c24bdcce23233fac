//! Refinement to an accuracy.
//!
//! Each round solves on the cells and on their quarters, and answers with the latter. If quartering leaves a share q of
//! the error, that is q/(1 - q) times the change between the two. The last round's refinement measures q: it is what the
//! fine result gained over what the coarse one did.
//!
//! The change is the sum over the quarters of
//! δσ r, where δσ is the density less its cell's mean, and r is the potential that the coarse solution misses. On an
//! interface, the free charge that it leaves meets the potential itself. The cells and directions with most of the sum are halved.

use super::cells::{self, Cell, Grid};
use super::conductors::Role;
use super::system::{Charges, System, times};
use super::{Answer, Task};
use crate::shapes::{Point, Triangles, bounds, mean, minus, norm};
use anyhow::{Result, bail};
use ti_h2::{Coordinates, Space};

const ROUNDS: usize = 60;
/// The least and the largest share of the error that quartering is taken to leave. The least is the limit at a sheet's rim.
/// Long cells on a thin wire gain far less at first.
const LEFT: [f64; 2] = [0.52, 0.8];
/// The least and the largest share of the change to halve cells for. More takes fewer rounds, on more cells.
const SHARES: [f64; 2] = [0.3, 0.9];
/// What halving a cell takes from its part in the change: 1/2 at a sheet's rim, and 7/8 where the charge is smooth.
const GAIN: f64 = 0.6;

/// The largest change of an entry over the root of its two diagonal ones, or of their sum over that.
fn change(coarse: &Charges, fine: &Charges) -> f64 {
    let (m, c) = (fine.matrix.len(), &fine.matrix);
    let entry = |k: usize| {
        (c[k / m][k % m] - coarse.matrix[k / m][k % m]).abs()
            / (c[k / m][k / m] * c[k % m][k % m]).abs().sqrt()
    };
    (0..m * m).map(entry).fold((1.0 - coarse.joined() / fine.joined()).abs(), f64::max)
}

/// Halves cells that are far larger than a conductor beside them. Their quarters would not notice it either.
fn approach(cells: &mut Vec<Cell>, roles: &[Role], conductors: usize) {
    let mut boxes = vec![bounds([]); conductors];
    for cell in cells.iter() {
        if let Some(own) = roles[cell.face].conductor.map(|conductor| &mut boxes[conductor]) {
            *own = bounds(
                cell.corners
                    .into_iter()
                    .chain(own.iter().copied().filter(|corner| corner[0].is_finite())),
            );
        }
    }
    let mut open = std::mem::take(cells);
    while let Some(cell) = open.pop() {
        let [low, high] = bounds(cell.corners);
        let reach = |[a, b]: &[Point; 2]| {
            norm(minus(*b, *a))
                + norm([0, 1, 2].map(|k| (a[k] - high[k]).max(low[k] - b[k]).max(0.0)))
        };
        let allowed = 4.0 * boxes.iter().map(reach).fold(f64::MAX, f64::min);
        match [0, 1].map(|direction| cell.extent(direction) > allowed) {
            [false, false] => cells.push(cell),
            marked => open.extend(cell.split(marked)),
        }
    }
}

/// Shares out one vector's relative `change` among the cells and directions. Only the shares come from the quarters, since
/// between very different permittivities their terms cancel.
fn add_parts(all: &mut [[f64; 2]], fine: &System, densities: &[f64], misses: &[f64], change: f64) {
    let mut parts = vec![[0.0; 2]; all.len()];
    for (c, part) in parts.iter_mut().enumerate() {
        let [areas, densities, misses] =
            [fine.areas, densities, misses].map(|all| &all[4 * c..][..4]);
        let mean = |among: &[usize]| {
            among.iter().map(|&k| areas[k] * densities[k]).sum::<f64>()
                / among.iter().map(|&k| areas[k]).sum::<f64>()
        };
        let sum = |density: &dyn Fn(usize) -> f64| {
            (0..4).map(|k| (density(k) - mean(&[0, 1, 2, 3])) * misses[k]).sum::<f64>()
        };
        let along = [1, 2].map(|bit| sum(&|k| mean(&[k, k ^ (3 - bit)])));
        let twist = sum(&|k| densities[k]) - along[0] - along[1];
        for direction in 0..2 {
            part[direction] = (along[direction].abs() + 0.5 * twist.abs())
                * fine.roles[4 * c].mean_permittivity();
        }
    }
    let scale = change.abs() / parts.as_flattened().iter().sum::<f64>().max(f64::MIN_POSITIVE);
    for (sum, part) in all.as_flattened_mut().iter_mut().zip(parts.as_flattened()) {
        *sum += scale * part;
    }
}

/// `misses` are the coarse solutions' on the conductors' `quarters`.
fn parts(
    fine: &System,
    quarters: &[Cell],
    [coarse, charges]: [&Charges; 2],
    mut misses: Vec<f64>,
) -> Result<Vec<[f64; 2]>> {
    let n = quarters.len();
    let interfaces: Vec<usize> = (0..n).filter(|&k| fine.roles[k].conductor.is_none()).collect();
    if !interfaces.is_empty() {
        let centres: Vec<Point> = interfaces.iter().map(|&k| mean(&quarters[k].corners)).collect();
        let potentials =
            fine.seen_by(Space::points(Coordinates::new(&centres)), &charges.densities)?;
        for (misses, potentials) in misses.chunks_mut(n).zip(potentials.chunks(centres.len())) {
            interfaces
                .iter()
                .zip(potentials)
                .for_each(|(&k, potential)| misses[k] = potential * fine.areas[k]);
        }
    }
    let mut parts = vec![[0.0; 2]; n / 4];
    for (j, (densities, misses)) in charges.densities.chunks(n).zip(misses.chunks(n)).enumerate() {
        add_parts(
            &mut parts,
            fine,
            densities,
            misses,
            1.0 - coarse.matrix[j][j] / charges.matrix[j][j],
        );
    }
    let [densities, misses] = [&charges.densities, &misses].map(|vectors| super::sum(vectors, n));
    add_parts(&mut parts, fine, &densities, &misses, 1.0 - coarse.joined() / charges.joined());
    Ok(parts)
}

/// The least part among the largest ones that make up a `share` of all.
fn threshold(parts: &[[f64; 2]], share: f64) -> f64 {
    let mut sorted = parts.as_flattened().to_vec();
    sorted.sort_by(|a, b| b.total_cmp(a));
    let mut left = share * sorted.iter().sum::<f64>();
    let last = sorted.into_iter().find(|part| {
        left -= part;
        left <= 0.0
    });
    last.unwrap_or(0.0)
}

impl Task<'_> {
    fn on_cells<T>(&self, cells: &[Cell], work: impl FnOnce(&System) -> Result<T>) -> Result<T> {
        let grid = Grid::new(cells);
        let roles: Vec<Role> = cells.iter().map(|cell| self.roles[cell.face]).collect();
        work(&self.system(grid.mesh(), &grid.areas(), &roles))
    }

    fn report(&self, estimate: f64, rounds: usize, cells: usize) {
        self.job.set("estimated_accuracy", estimate);
        self.job.set("refinement", serde_json::json!({ "rounds": rounds, "cells": cells }));
    }

    pub fn refine(&self, accuracy: f64) -> Result<Answer> {
        let mut cells = cells::first(&self.mesh);
        approach(&mut cells, &self.roles, self.conductors);
        let (mut estimate, mut last) = (f64::NAN, None);
        for round in 1..=ROUNDS {
            let (coarse, _) = self.on_cells(&cells, |system| system.solve())?;
            let quarters: Vec<Cell> = cells.iter().flat_map(Cell::quarters).collect();
            let (charges, parts) = self.on_cells(&quarters, |fine| {
                let (charges, matrix) = fine.solve()?;
                let measured = |[before, finer]: &[Charges; 2]| {
                    change(finer, &charges) / change(before, &coarse)
                };
                let left = last
                    .as_ref()
                    .map(measured)
                    .filter(|&left| left < LEFT[1])
                    .map_or(LEFT[1], |left| left.max(LEFT[0]));
                estimate = left / (1.0 - left) * change(&coarse, &charges);
                if estimate <= accuracy {
                    return Ok((charges, Vec::new()));
                }
                let spread: Vec<f64> =
                    coarse.densities.iter().flat_map(|&density| [density; 4]).collect();
                let mut misses = times(&matrix, &spread, self.conductors, quarters.len())?;
                misses
                    .iter_mut()
                    .zip(fine.potentials())
                    .for_each(|(miss, wanted)| *miss = wanted - *miss);
                drop(matrix);
                parts(fine, &quarters, [&coarse, &charges], misses).map(|parts| (charges, parts))
            })?;
            if parts.is_empty() {
                self.report(estimate, round, quarters.len());
                let (mesh, unknowns) = Grid::new(&quarters).triangles();
                let roles = quarters.iter().map(|cell| self.roles[cell.face]).collect();
                return Ok(Answer { charges, roles, mesh, unknowns });
            }
            last = Some([coarse, charges]);
            let least = threshold(
                &parts,
                ((1.0 - 0.85 * accuracy / estimate) / GAIN).clamp(SHARES[0], SHARES[1]),
            );
            cells = cells
                .iter()
                .zip(parts)
                .flat_map(|(cell, parts)| cell.split(parts.map(|part| part >= least)))
                .collect();
        }
        bail!(
            "after {ROUNDS} rounds the result still changes by {estimate:.1e}; conductors may all but touch"
        )
    }

    /// The generated sphere stands for the round one, whose charge is smooth. The error goes like 1/N.
    pub fn refine_sphere(mut self, accuracy: f64) -> Result<Answer> {
        let (mut last, mut rounds) = (self.solve(&[])?, 0);
        loop {
            self.mesh = Triangles::sphere(2 * (self.mesh.faces.len() / 8).isqrt());
            self.roles = vec![self.roles[0]; self.mesh.faces.len()];
            let answer = self.solve(&[])?;
            let estimate = 0.5 * change(&last.charges, &answer.charges);
            (last, rounds) = (answer, rounds + 1);
            if estimate <= accuracy {
                self.report(estimate, rounds, self.roles.len());
                return Ok(last);
            }
        }
    }
}
