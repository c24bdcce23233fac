//! A built matrix and its product.

use super::Running;
use super::addends::Role;
use super::model::Model;
use super::product::{BATCH, Op, Product};
use super::running::Part;
use super::sparse::Triplet;
use crate::error::{Result, ensure};
use crate::linalg::{Side, Sides};
use crate::matrix::{H2Matrix, Stats};
use crate::memory::{Arena, Memory};
use crate::parallel::{Executor, Team};
use crate::simd::LANES;

/// A matrix in the caller's arena. Products leave it unchanged, so threads may share it, each
/// with its own scratch.
#[derive(Clone, Copy)]
pub struct Matrix<'m, 'k> {
    pub(super) model: Model<'m, 'k>,
    pub(super) roles: &'m [Role],
    pub(super) addends: &'m [H2Matrix<'m>],
    pub(super) triplets: &'m [Triplet],
    /// Whether their rows never fall.
    pub(super) ascending: bool,
    pub(super) part: Option<Part<'m>>,
    pub(super) stats: Stats,
}

impl<'m, 'k> Matrix<'m, 'k> {
    /// The numbers of rows and of columns, in unknowns.
    pub fn shape(&self) -> [usize; 2] {
        Side::BOTH.map(|side| self.model.len(side))
    }

    /// The doubles per unknown in a vector of the rows.
    pub fn doubles(&self) -> usize {
        self.model.doubles(Side::Rows)
    }

    /// Likewise for the columns. They differ only if entries are matrices that are not square.
    pub fn column_doubles(&self) -> usize {
        self.model.doubles(Side::Columns)
    }

    /// Whether its numbers are complex.
    pub fn is_complex(&self) -> bool {
        self.model.parts == 2
    }

    /// Counts and sizes.
    pub fn stats(&self) -> Stats {
        self.stats
    }

    pub(crate) fn check_whole(&self) -> Result<()> {
        ensure!(self.part.is_none(), InvalidArgument, "this is only one part of a matrix");
        Ok(())
    }

    /// Fails unless unknowns and their components are as many on both sides.
    pub(crate) fn check_square(&self) -> Result<()> {
        let ([rows, columns], [m, n]) =
            (self.shape(), Side::BOTH.map(|side| self.model.doubles(side) / self.model.parts));
        ensure!(rows == columns, InvalidArgument, "the matrix is {rows} by {columns}, not square");
        ensure!(m == n, InvalidArgument, "the matrix's entries are {m} by {n}, not square");
        Ok(())
    }

    /// The doubles of one vector on `side`; for a part, in its own numbering.
    pub(crate) fn len(&self, side: Side) -> usize {
        self.model.doubles(side)
            * self.part.map_or(self.shape()[side as usize], |part| part.unknowns[side].len())
    }

    /// The product with its strides filled in, and the doubles that x and y span.
    pub(crate) fn spans(&self, product: &Product) -> Result<(Product, [usize; 2])> {
        product.spans(Sides::from_fn(|side| self.len(side)), self.is_complex())
    }

    /// The scratch for products of `vectors` vectors on `workers` workers.
    pub fn scratch_bytes(&self, vectors: usize, workers: usize) -> Result<usize> {
        let vectors = if self.part.is_some() { vectors } else { vectors.min(BATCH) }.max(1);
        let bytes = |op| {
            let product = Product { op, vectors, ..Product::default() };
            Arena::measure(|arena| {
                Running::lay_out(self, product, Team::of(workers), arena).map(drop)
            })
        };
        Ok(bytes(Op::Plain)?.max(bytes(Op::Transposed)?))
    }

    /// Computes a product. With less scratch than [`Self::scratch_bytes`] asks for several
    /// vectors, it takes fewer at a time, which is slower.
    pub fn product(
        &self,
        product: &Product,
        x: &[f64],
        y: &mut [f64],
        scratch: &mut Memory,
        executor: &dyn Executor,
    ) -> Result<()> {
        ensure!(
            self.part.is_none(),
            InvalidArgument,
            "this is one part of a matrix, so its products need an exchange"
        );
        let ((product, spans), team) = (self.spans(product)?, Team::new(executor));
        let bytes = |vectors: usize| self.scratch_bytes(vectors, team.workers);
        let batch = product.batch(spans, [x.len(), y.len()], scratch.len(), bytes)?;
        let mut first = 0;
        while first < product.vectors {
            // Vectors that fill whole registers are the fastest.
            let vectors = batch.min(product.vectors - first);
            let whole = self.addends.iter().all(|addend| addend.settings.store_near)
                && vectors > LANES
                && !(product.single && self.allows_singles());
            let vectors = if whole { vectors / LANES * LANES } else { vectors };
            let (x, y) = (&x[first * product.strides[0]..], &mut y[first * product.strides[1]..]);
            let product = Product { vectors, ..product };
            let mut running =
                Running::lay_out(self, product, team, &mut Arena::new(scratch, "the scratch")?)?;
            running.begin(x)?;
            running.near()?;
            running.finish(x, y)?;
            first += vectors;
        }
        Ok(())
    }
}
