//! Reading a matrix: exact rows for an error estimate, the diagonal, and blocks along it.

use super::model::Model;
use super::product::Op;
use super::{Kernel, Matrix, Product};
use crate::bem::{Geometry, Quadrature};
use crate::error::{Result, ensure};
use crate::kernel::MAX_COMPONENTS;
use crate::linalg::{Complex, Dense, Point, Side, Sides, axpy, dot, noise};
use crate::matrix::{Entries, PANEL, Tile};
use crate::memory::{Arena, Memory};
use crate::parallel::{Disjoint, Executor, Team};
use crate::simd::{LANES, Lanes, padded};

/// Exact rows computed at once.
const SAMPLES: usize = 32;
/// The columns are summed in this many parts, whatever the number of threads.
const STRIPES: usize = 64;

/// An entry as a real matrix, by rows.
type Entry = [[f64; MAX_COMPONENTS]; MAX_COMPONENTS];

/// Over some rows: the length of the error and of the exact product; and what the product's length
/// would be over as many typical rows.
pub(super) struct Errors {
    pub miss: f64,
    pub exact: f64,
    pub all: f64,
}

/// Hears of a part of an entry of the real form: its row and column in doubles, and its value.
pub(crate) type Reader<'a> = &'a (dyn Fn(Sides<usize>, f64) + Sync);

impl Matrix<'_, '_> {
    /// The engine's entries act on conjugates, which negates every other column.
    fn column_sign(&self, component: usize) -> f64 {
        if component % 2 == 1 && self.is_complex() { -1.0 } else { 1.0 }
    }

    /// Calls `entry(r, c, value)` for the entries of one term between the listed unknowns.
    fn exact(
        &self,
        term: usize,
        entries: &dyn Entries,
        indices: Sides<&[usize]>,
        arena: &mut Arena,
        mut entry: impl FnMut(usize, usize, &Entry),
    ) -> Result<()> {
        let (mut arena, pattern, image) =
            (arena.scope(), entries.pattern(), &self.model.images[term]);
        let (m, len, n, parts) = (
            indices.rows.len(),
            padded(indices.columns.len()),
            self.doubles(),
            1 + usize::from(self.is_complex()),
        );
        let values = arena.unfilled::<Lanes>(pattern.planes() * m * len / LANES)?;
        entries.fill(Tile { indices, transposed: false, terms: 0, values }, &mut arena)?;
        // What each plane adds to an entry, with the image's coefficient and turn.
        let shapes = arena.filled(pattern.planes(), Entry::default())?;
        for (t, to) in pattern.terms().flat_map(|t| (0..n / parts).map(move |to| (t, to))) {
            let turn = if n > parts { image.turn[t.column / parts][to] } else { 1.0 };
            let value = image.coefficient * [Complex::ONE, Complex::I][t.row % parts];
            for part in 0..parts {
                let cell = &mut shapes[t.plane][t.row / parts * parts + part]
                    [to * parts + t.column % parts];
                *cell += t.sign * self.column_sign(t.column) * turn * [value.re, value.im][part];
            }
        }
        let values = Lanes::flat::<f64>(values);
        for (r, c) in (0..m).flat_map(|r| (0..indices.columns.len()).map(move |c| (r, c))) {
            let mut sum = Entry::default();
            for (plane, shape) in shapes.iter().enumerate() {
                (0..n).for_each(|a| {
                    axpy(values[(plane * m + r) * len + c], &shape[a][..n], &mut sum[a])
                });
            }
            entry(r, c, &sum);
        }
        Ok(())
    }

    /// The memory per worker for reading entries.
    pub(crate) fn reading_bytes(&self) -> usize {
        let bytes = |term: usize| {
            let exact = |entries: &dyn Entries| {
                entries.work_bytes()
                    + Dense::bytes(entries.pattern().planes() * (SAMPLES + 1), PANEL[1])
            };
            // The check of a finished matrix takes the library's entries in place of the host's.
            let mut own = self.model;
            own.callbacks.near = None;
            [self.model, own]
                .iter()
                .fold(0, |most, model| {
                    model.with_sources(term, |sources| exact(sources.entries)).max(most)
                })
                .max(self.terms[term].worker_bytes(1))
        };
        (0..self.terms.len()).map(bytes).max().unwrap_or(0)
    }

    /// The scratch for [`Self::estimate_error`] and [`Self::diagonal`].
    pub fn inspection_bytes(&self, workers: usize) -> Result<usize> {
        Arena::measure(|arena| {
            arena.unfilled::<f64>(self.len(Side::Rows))?;
            arena.unfilled::<f64>(self.len(Side::Columns).max(self.shape()[0]))?;
            arena.unfilled::<f64>((STRIPES + 1) * SAMPLES * MAX_COMPONENTS)?;
            arena.uninit::<u8>(
                self.scratch_bytes(1, workers)?
                    .max(self.reading_bytes().saturating_mul(workers.max(1))),
            )
        })
    }

    fn inspection<'s>(&self, scratch: &'s mut Memory, team: Team) -> Result<Arena<'s>> {
        ensure!(self.part.is_none(), InvalidArgument, "this is only one part of a matrix");
        Arena::sized(scratch, "the scratch", self.inspection_bytes(team.workers)?)
    }

    /// Estimates |Ãx - Ax| / |Ax| from `samples` exact rows, spread over the geometry; from all
    /// if there are no more. Without `x`, it gives the worse of a fixed random vector, which
    /// shows the near field, and a smooth one, which shows the far field. Each row costs as many entries as there are columns, by the caller's routine if
    /// there is one, and otherwise with quadrature a thousand times finer than the matrix's.
    pub fn estimate_error(
        &self,
        x: Option<&[f64]>,
        samples: usize,
        scratch: &mut Memory,
        executor: &dyn Executor,
    ) -> Result<f64> {
        let mut arena = self.inspection(scratch, Team::new(executor))?;
        ensure!(samples > 0, InvalidArgument, "an estimate needs at least one sample");
        let model = self.exact_model(1e-3);
        let error = |x: &[f64], arena: &mut Arena| {
            let Errors { miss, exact, .. } =
                self.errors(&model, x, samples, &mut arena.scope(), executor)?;
            Ok(if miss == 0.0 { 0.0 } else { miss / exact })
        };
        if let Some(x) = x {
            return error(x, &mut arena);
        }
        let x = arena.build(self.len(Side::Columns), noise)?;
        let random = error(x, &mut arena)?;
        self.smooth_vector(x);
        Ok(error(x, &mut arena)?.max(random))
    }

    /// The model with quadrature whose errors are this `share` of the matrix's.
    pub(super) fn exact_model(&self, share: f64) -> Model<'_, '_> {
        let mut model = self.model;
        model.tuning.quadrature = Quadrature::Tolerance(match model.tuning.quadrature {
            Quadrature::Tolerance(tolerance) => (share * tolerance).max(1e-13),
            Quadrature::Fixed { .. } => 1e-11,
        });
        model
    }

    /// Sets x to a wave about as long as the columns are wide, over a constant.
    pub(super) fn smooth_vector(&self, x: &mut [f64]) {
        let (bounds, n) = (self.model.images[0].columns.bounds(), self.doubles());
        let slope = Point([2.0, 1.3, -1.7]) * (2.0 / bounds.diameter().max(f64::MIN_POSITIVE));
        self.model.with_sources(0, |sources| {
            for (k, x) in x.iter_mut().enumerate() {
                let phase = (sources.spaces.columns.locate(k / n).0 - bounds.low).dot(slope);
                *x = 0.5 + if phase.is_finite() { libm::cos(phase + (k % n) as f64) } else { 0.0 };
            }
        });
    }

    /// The positions of so many rows, spread over the tree.
    pub(super) fn sampled_positions(&self, samples: usize) -> impl Iterator<Item = usize> + use<> {
        let (len, samples) = (self.shape()[0] as f64, samples.min(self.shape()[0]));
        (0..samples).map(move |k| ((k as f64 + 0.5) / samples as f64 * len) as usize)
    }

    /// Compares the product with x with some rows of the `model`.
    pub(super) fn errors(
        &self,
        model: &Model,
        x: &[f64],
        samples: usize,
        arena: &mut Arena,
        executor: &dyn Executor,
    ) -> Result<Errors> {
        let (team, n) = (Team::new(executor), self.doubles());
        let y = arena.unfilled(self.len(Side::Rows))?;
        let (exact, work) = (arena.unfilled::<f64>(SAMPLES * n)?, arena.uninit(arena.available())?);
        self.product(&Product::default(), x, y, work, executor)?;
        let (order, mut miss, mut size) = (self.terms[0].order(Side::Rows), 0.0, 0.0);
        let mut sampled =
            self.sampled_positions(samples).map(|position| order[position]).peekable();
        while sampled.peek().is_some() {
            let rows: heapless::Vec<usize, SAMPLES> = sampled.by_ref().take(SAMPLES).collect();
            let exact = &mut exact[..rows.len() * n];
            self.exact_rows(model, &rows, x, exact, team, work)?;
            size += dot(exact, exact);
            exact.chunks_mut(n).zip(&rows).for_each(|(exact, &i)| axpy(-1.0, &y[i * n..], exact));
            miss += dot(exact, exact);
        }
        let all = dot(y, y) * samples.min(order.len()) as f64 / order.len().max(1) as f64;
        let [miss, exact, all] = [miss, size, all].map(libm::sqrt);
        Ok(Errors { miss, exact, all })
    }

    /// Sets `out` to some `rows` of the `model`'s product with x.
    fn exact_rows(
        &self,
        model: &Model,
        rows: &[usize],
        x: &[f64],
        out: &mut [f64],
        team: Team,
        work: &mut Memory,
    ) -> Result<()> {
        let (n, len, parts) = (self.doubles(), out.len(), 1 + usize::from(self.is_complex()));
        let mut arena = Arena::new(work, "the scratch")?;
        let (partial, work) = (arena.filled(STRIPES * len, 0.0)?, arena.uninit(arena.available())?);
        for term in 0..self.terms.len() {
            let (order, stripes) = (self.terms[term].order(Side::Columns), Disjoint::new(partial));
            model.with_sources(term, |sources| {
                team.when(sources.entries.thread_safe()).run(0..STRIPES, work, &|stripe, arena| {
                    // SAFETY: each task has its own stripe.
                    let sums = unsafe { stripes.part(stripe * len..(stripe + 1) * len) };
                    order.chunks(PANEL[1]).skip(stripe).step_by(STRIPES).try_for_each(|columns| {
                        let used = columns
                            .iter()
                            .copied()
                            .filter(|j| x[j * n..][..n].iter().any(|&x| x != 0.0));
                        let columns: heapless::Vec<usize, { PANEL[1] }> = used.collect();
                        if columns.is_empty() {
                            return Ok(());
                        }
                        self.exact(
                            term,
                            sources.entries,
                            Sides::new(rows, &columns),
                            arena,
                            |r, c, entry| {
                                (0..n).for_each(|a| {
                                    sums[r * n + a] += (0..n)
                                        .map(|b| entry[a][b] * x[columns[c] * n + b])
                                        .sum::<f64>()
                                });
                            },
                        )
                    })
                })
            })?;
        }
        out.fill(0.0);
        partial.chunks(len).take(STRIPES).for_each(|stripe| axpy(1.0, stripe, out));
        for triplet in self.triplets {
            if let Some(r) = rows.iter().position(|&i| i == triplet.at.rows / n) {
                let moved = super::sparse::Triplet {
                    at: Sides::new(r * n + triplet.at.rows % n, triplet.at.columns),
                    ..*triplet
                };
                moved.apply(Complex::ONE, Op::Plain, parts, x, out);
            }
        }
        Ok(())
    }

    /// Calls `read` for the near and sparse entries, images aside, whose row and column have the
    /// same `group`. The parts of one entry add up, and never come from two threads at once.
    pub(crate) fn read_groups(
        &self,
        group: &[usize],
        team: Team,
        work: &mut Memory,
        read: Reader,
    ) -> Result<()> {
        let (n, complex) = (self.doubles(), self.is_complex());
        self.model.with_sources(0, |sources| {
            self.terms[0].read_near(
                sources.entries,
                group,
                team,
                work,
                &|unknowns, components, value| {
                    let at = Sides::from_fn(|side| unknowns[side] * n + components[side]);
                    read(at, if complex && components.columns % 2 == 1 { -value } else { value })
                },
            )
        })?;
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
        let (mut arena, [rows, columns]) = (self.inspection(scratch, team)?, self.shape());
        ensure!(rows == columns, InvalidArgument, "the matrix is {rows} by {columns}, not square");
        ensure!(
            diagonal.len() >= rows * n,
            InvalidArgument,
            "diagonal has {} doubles, but needs {}",
            diagonal.len(),
            rows * n
        );
        // NaN marks what the near field does not hold.
        let (sums, group) = (arena.filled(rows * n, f64::NAN)?, arena.unfilled(rows)?);
        self.terms[0]
            .order(Side::Rows)
            .iter()
            .enumerate()
            .for_each(|(position, &i)| group[i] = position);
        let (work, slots) = (arena.uninit(arena.available())?, Disjoint::new(sums));
        self.model.with_sources(0, |sources| {
            self.terms[0].read_near(
                sources.entries,
                group,
                team,
                work,
                &|Sides { rows: i, .. }, Sides { rows: a, columns: b }, value| {
                    if b == a / parts * parts {
                        // SAFETY: the parts of one entry come from one thread.
                        let sum = unsafe { slots.item(i * n + a) };
                        *sum = value + if sum.is_nan() { 0.0 } else { *sum };
                    }
                },
            )
        })?;
        let mut arena = Arena::new(work, "the scratch")?;
        for term in 0..self.terms.len() {
            self.model.with_sources(term, |sources| {
                sums.chunks_mut(n)
                    .enumerate()
                    .filter(|(_, sum)| term > 0 || sum[0].is_nan())
                    .try_for_each(|(i, sum)| {
                        self.exact(
                            term,
                            sources.entries,
                            Sides::both(&[i]),
                            &mut arena,
                            |_, _, entry| {
                                (0..n).for_each(|a| {
                                    sum[a] = entry[a][a / parts * parts]
                                        + if term > 0 { sum[a] } else { 0.0 }
                                });
                            },
                        )
                    })
            })?;
        }
        for triplet in self.triplets.iter().filter(|triplet| triplet.at.rows == triplet.at.columns)
        {
            axpy(1.0, &[triplet.value.re, triplet.value.im][..parts], &mut sums[triplet.at.rows..]);
        }
        diagonal[..sums.len()].copy_from_slice(sums);
        Ok(())
    }

    /// The rows in the order of their tree, and the positions between which they share a cell.
    pub(crate) fn row_cells(&self) -> (&[usize], impl Iterator<Item = usize>) {
        (self.terms[0].order(Side::Rows), self.terms[0].row_breaks())
    }

    /// Whether it is known to be real, symmetric and positive definite.
    pub(crate) fn is_definite(&self) -> bool {
        let (model, rows) = (&self.model, &self.model.rows);
        let kernel = matches!(
            model.callbacks.kernel,
            Kernel::Laplace | Kernel::Yukawa(_) | Kernel::Kelvin { .. }
        );
        let plain =
            self.terms.len() == 1 && self.triplets.is_empty() && model.callbacks.near.is_none();
        kernel && plain && model.tuning.settings.symmetric && rows.corners == 3 && !rows.takes[1]
    }

    /// Whether it is a sum over points of a caller's kernel that has no singularity.
    pub(crate) fn is_smooth(&self) -> bool {
        self.model.plateau > 0.0
            && self.model.rows.corners == 1
            && self.model.callbacks.near.is_none()
    }

    /// The triangles, if it is Laplace's single layer on piecewise constants.
    pub(crate) fn single_layer(&self) -> Option<&Geometry<'_>> {
        let rows = &self.model.rows;
        let laplace = matches!(self.model.callbacks.kernel, Kernel::Laplace);
        (self.is_definite() && laplace && !rows.linear && rows.scale.is_empty()).then_some(rows)
    }
}
