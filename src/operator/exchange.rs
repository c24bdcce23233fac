//! What the parts of a matrix need of their host, to solve and to estimate together.

use crate::error::{Result, ensure};
use crate::linalg::Side;

/// Links a part to the others. Each part's host has *its own* unknowns, in any distribution and order; a *part's*
/// vector holds those that [`crate::Matrix::unknowns`] lists. All calls but the first are made by every part, in
/// the same order. They return 0, or a code that ends the call into the library.
pub trait Exchange {
    /// How many rows and columns are its own.
    fn unknowns(&self) -> [usize; 2];

    /// Sets y = A x, for so many of its own `vectors`, packed.
    fn multiply(&self, vectors: usize, x: &[f64], y: &mut [f64]) -> i32;

    /// Fills the `part`'s vectors of rows, or of `columns`, from the hosts' `own`.
    fn gather(&self, columns: bool, vectors: usize, own: &[f64], part: &mut [f64]) -> i32;

    /// The reverse, which sets each of its `own` unknowns to the sum of all that the parts list for it.
    fn scatter(&self, columns: bool, vectors: usize, part: &[f64], own: &mut [f64]) -> i32;

    /// Replaces each of the `values` by its sum over the parts, with the same bits on all.
    fn sum(&self, values: &mut [f64]) -> i32;
}

/// An [`Exchange`] whose codes are errors.
#[derive(Clone, Copy)]
pub(crate) struct Others<'a>(pub &'a dyn Exchange);

fn checked(code: i32) -> Result<()> {
    ensure!(code == 0, Callback, "the exchange between the parts failed with code {code}");
    Ok(())
}

impl Others<'_> {
    pub fn multiply(self, vectors: usize, x: &[f64], y: &mut [f64]) -> Result<()> {
        checked(self.0.multiply(vectors, x, y))
    }

    pub fn gather(self, side: Side, vectors: usize, own: &[f64], part: &mut [f64]) -> Result<()> {
        checked(self.0.gather(side == Side::Columns, vectors, own, part))
    }

    pub fn scatter(self, side: Side, vectors: usize, part: &[f64], own: &mut [f64]) -> Result<()> {
        checked(self.0.scatter(side == Side::Columns, vectors, part, own))
    }

    /// Without others, the values are their own sums.
    pub fn sum(others: Option<Self>, values: &mut [f64]) -> Result<()> {
        checked(others.map_or(0, |others| others.0.sum(values)))
    }
}
