//! Decides when a factorisation will pay. It counts work and never reads a clock, so a solve gives the same
//! bits each time.

use super::Solver;
use crate::linalg::Side;
use crate::operator::Matrix;
use crate::tuned::factor::{
    ALGEBRA_TIME, BATCH_GAIN, ENTRIES, FACTORED_PRODUCTS, FIRST_LOOK, FORESIGHT, PRODUCT_TIME,
};

#[derive(Clone, Copy)]
pub(super) struct Watch {
    /// The cost of factorising, in products with one vector.
    price: f64,
    /// The steps of this batch, and their residuals at the last two powers of two.
    steps: usize,
    marks: [(usize, f64); 2],
    pub pays: bool,
}

impl Watch {
    pub fn new(matrix: &Matrix) -> Self {
        let (stats, [entry, again]) = (matrix.stats(), matrix.entry_times());
        let (unknowns, doubles) = (matrix.shape()[0] as f64, matrix.doubles() as f64);
        let sides = if matrix.has_symmetric_entries() { 1.0 } else { 2.0 };
        let product = PRODUCT_TIME[0] * stats.bytes.total as f64
            + PRODUCT_TIME[1] * stats.flops as f64
            + again * stats.near_entries as f64
            + PRODUCT_TIME[2] * matrix.len(Side::Rows) as f64;
        let each =
            sides * ENTRIES.min(unknowns) * (entry + ALGEBRA_TIME * doubles * doubles * doubles);
        Self { price: unknowns * each / product, steps: 0, marks: [(0, 1.0); 2], pays: false }
    }

    pub fn restart(&mut self) {
        self.steps = 0;
    }

    /// Notes the `residual` after so many `iterations`, with so many `vectors` in this batch and after it.
    pub fn note(&mut self, solver: &Solver, iterations: usize, residual: f64, vectors: [usize; 2]) {
        self.steps += 1;
        if self.steps.is_power_of_two() {
            self.marks = [self.marks[1], (self.steps, residual)];
        }
        let ((then, before), [now, later]) = (self.marks[0], vectors.map(|count| count as f64));
        if self.steps < FIRST_LOOK || residual <= solver.tolerance {
            return;
        }
        let rate = libm::log(before / residual).max(1e-9) / (self.steps - then) as f64;
        // A plateau may end soon.
        let most = (FORESIGHT * self.steps).min(solver.max_iterations - iterations);
        let left = (libm::log(residual / solver.tolerance) / rate).min(most as f64);
        let saved =
            left * now + (iterations as f64 + left) * later - FACTORED_PRODUCTS * (now + later);
        let gain = if now > 1.0 { BATCH_GAIN } else { 1.0 };
        self.pays = most > 0 && saved / gain > self.price;
    }
}
