//! Exact rows of a matrix, and the error of its product from them.

use super::model::Model;
use super::product::Op;
use super::summand::Summand;
use super::{Exchange, Matrix, Others, Product};
use crate::bem::{Quadrature, check_numbers};
use crate::error::{Result, ensure};
use crate::linalg::{Complex, Dense, Point, Side, Sides, axpy, dot, noise};
use crate::matrix::{Entries, PANEL, Tile};
use crate::memory::{ALIGNMENT, Arena, Memory, bytes_of};
use crate::parallel::{Disjoint, Executor, Pieces, Team};
use crate::simd::{LANES, Lanes, padded};

/// Exact rows computed at once.
const SAMPLES: usize = 32;
/// The columns are summed in this many parts, whatever the number of threads.
const STRIPES: usize = 64;

/// Over some rows: the length of the error and of the exact product; and what the product's length
/// would be over as many typical rows.
pub(super) struct Errors {
    pub miss: f64,
    pub exact: f64,
    pub all: f64,
}

impl Errors {
    fn relative(&self) -> f64 {
        if self.miss == 0.0 { 0.0 } else { self.miss / self.exact }
    }
}

/// Adds the product of the `entries` between the listed unknowns with x to `sums`, row by row.
fn add_exact(
    entries: &dyn Entries,
    indices: Sides<&[usize]>,
    x: &[f64],
    sums: &mut [f64],
    arena: &mut Arena,
) -> Result<()> {
    let (arena, pattern, m) = (&mut arena.scope(), entries.pattern(), indices.rows.len());
    let (len, doubles) =
        (padded(indices.columns.len()), Sides::from_fn(|side| pattern.components(side)));
    let values = arena.unfilled::<Lanes>(pattern.planes() * m * len / LANES)?;
    entries.fill(
        Tile { indices, transposed: false, diagonal: false, terms: u16::MAX, values },
        &mut arena.scope(),
    )?;
    for term in pattern.terms() {
        // The engine's entries act on conjugates, which negates every other column.
        let sign =
            if pattern.is_complex() && term.column % 2 == 1 { -term.sign } else { term.sign };
        for (r, row) in
            Lanes::flat::<f64>(values).chunks(len).skip(term.plane * m).take(m).enumerate()
        {
            let products = row
                .iter()
                .zip(indices.columns)
                .map(|(a, j)| a * x[j * doubles.columns + term.column]);
            sums[r * doubles.rows + term.row] += sign * products.sum::<f64>();
        }
    }
    Ok(())
}

impl<'k> Matrix<'_, 'k> {
    /// The memory per worker for reading entries.
    pub(crate) fn reading_bytes(&self) -> usize {
        let work = |summand: &Summand| summand.with_sources(|sources| sources.entries.work_bytes());
        // The check of a finished matrix takes the library's entries in place of the host's.
        let own = self.model.summands.iter().filter(|summand| summand.callbacks.near.is_some());
        let own = own.map(|&(mut summand)| {
            summand.callbacks.near = None;
            work(&summand)
        });
        let exact = self.model.with_sources(self.model.all(), |sources| {
            sources.entries.work_bytes()
                + Dense::bytes(sources.entries.pattern().planes() * (SAMPLES + 3), PANEL[1])
        });
        let exact = exact + own.max().unwrap_or(0);
        self.addends.iter().map(|addend| addend.worker_bytes(1)).fold(exact, usize::max)
    }

    /// The doubles of a vector of the whole matrix.
    fn whole_len(&self, side: Side) -> usize {
        self.model.len(side) * self.model.doubles(side)
    }

    /// The scratch for [`Self::estimate_error`] and [`Self::diagonal`].
    pub fn inspection_bytes(&self, workers: usize) -> Result<usize> {
        Arena::measure(|arena| {
            arena.unfilled::<f64>(self.whole_len(Side::Rows))?;
            arena.unfilled::<f64>(self.whole_len(Side::Columns).max(self.shape()[0]))?;
            arena.unfilled::<f64>((STRIPES + 2) * SAMPLES * self.doubles())?;
            arena.uninit::<u8>(ALIGNMENT)?;
            arena.copy(self.model.summands)?;
            arena.uninit::<u8>(
                self.scratch_bytes(1, workers)?
                    .max(self.reading_bytes().saturating_mul(workers.max(1))),
            )
        })
    }

    pub(super) fn inspection<'s>(&self, scratch: &'s mut Memory, team: Team) -> Result<Arena<'s>> {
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
        self.check_whole()?;
        let team = Team::new(executor);
        let mut arena = self.inspection(scratch, team)?;
        let model = self.exact_model(1e-3, true, &mut arena)?;
        let y = arena.unfilled(self.len(Side::Rows))?;
        let mut errors = |x: &[f64], arena: &mut Arena| {
            self.multiply_in(x, y, arena, executor)?;
            self.compare(&model, Sides::new(y, x), samples, None, arena, team)
        };
        match x {
            Some(x) => Ok(errors(x, &mut arena)?.relative()),
            None => self.worse_of_two(&mut errors, &mut arena, team),
        }
    }

    /// The larger of the `errors` for a random and for a smooth vector of the whole matrix.
    fn worse_of_two(
        &self,
        errors: &mut dyn FnMut(&[f64], &mut Arena) -> Result<Errors>,
        arena: &mut Arena,
        team: Team,
    ) -> Result<f64> {
        let x = team.build(Pieces::of(self.whole_len(Side::Columns)), arena, noise)?;
        let random = errors(x, arena)?.relative();
        self.smooth_vector(x, team)?;
        Ok(errors(x, arena)?.relative().max(random))
    }

    /// The scratch for [`Self::estimate_error_across`].
    pub(crate) fn shared_inspection_bytes(&self, workers: usize) -> Result<usize> {
        let each = |side: Side| {
            2 * bytes_of::<f64>(self.whole_len(side)) + bytes_of::<f64>(self.len(side))
        };
        Ok(self.inspection_bytes(workers)?.saturating_add(each(Side::Rows) + each(Side::Columns)))
    }

    /// [`Self::estimate_error`] for a part, together with the others. x holds the host's own unknowns. If the scratch
    /// is short, the error tells its size, and nothing has been exchanged.
    pub fn estimate_error_across(
        &self,
        exchange: &dyn Exchange,
        x: Option<&[f64]>,
        samples: usize,
        scratch: &mut Memory,
        executor: &dyn Executor,
    ) -> Result<f64> {
        let (team, others, [rows, columns]) =
            (Team::new(executor), Others(exchange), exchange.unknowns());
        let mut arena =
            Arena::sized(scratch, "the scratch", self.shared_inspection_bytes(team.workers)?)?;
        ensure!(
            rows <= self.shape()[0] && columns <= self.shape()[1],
            InvalidArgument,
            "the host owns more unknowns than there are"
        );
        let (model, n) = (
            self.exact_model(1e-3, true, &mut arena)?,
            Sides::from_fn(|side| self.model.doubles(side)),
        );
        let mut pair = |len: Sides<usize>| {
            Ok(Sides::new(arena.filled(len.rows, 0.0)?, arena.filled(len.columns, 0.0)?))
        };
        let own: Sides<&mut [f64]> = pair(Sides::new(rows * n.rows, columns * n.columns))?;
        let part = pair(Sides::from_fn(|side| self.len(side)))?;
        let whole = pair(Sides::from_fn(|side| self.whole_len(side)))?;
        let copy = |side: Side, from: &[f64], to: &mut [f64], [i, j]: [usize; 2]| {
            to[j * n[side]..][..n[side]].copy_from_slice(&from[i * n[side]..][..n[side]])
        };
        if let Some(x) = x {
            check_numbers(x, own.columns.len(), format_args!("x"))?;
            own.columns.copy_from_slice(x);
        }
        // Each part adds up its own columns of the exact rows, and knows its own rows of the product.
        let mut errors = |x: &[f64], arena: &mut Arena| {
            if !x.is_empty() {
                part.columns.fill(0.0);
                self.cells(0, Side::Columns)
                    .each()
                    .for_each(|(j, spot)| copy(Side::Columns, x, part.columns, [j, spot]));
                others.scatter(Side::Columns, 1, part.columns, own.columns)?;
            }
            others.multiply(1, own.columns, own.rows)?;
            others.gather(Side::Rows, 1, own.rows, part.rows)?;
            others.gather(Side::Columns, 1, own.columns, part.columns)?;
            self.cells(0, Side::Rows)
                .each()
                .for_each(|(i, spot)| copy(Side::Rows, part.rows, whole.rows, [spot, i]));
            for spot in 0..part.columns.len() / n.columns {
                let j = self.part.map_or(spot, |part| part.unknowns.columns[spot]);
                copy(Side::Columns, part.columns, whole.columns, [spot, j]);
            }
            self.compare(
                &model,
                Sides::new(whole.rows, whole.columns),
                samples,
                Some(others),
                arena,
                team,
            )
        };
        match x {
            Some(_) => Ok(errors(&[], &mut arena)?.relative()),
            None => self.worse_of_two(&mut errors, &mut arena, team),
        }
    }

    /// The model with quadrature whose errors are this `share` of the matrix's, and with or without what the
    /// caller has `hosted`.
    pub(super) fn exact_model<'s, 'w: 's>(
        &'s self,
        share: f64,
        hosted: bool,
        arena: &mut Arena<'w>,
    ) -> Result<Model<'s, 'k>> {
        let finer = |own: Quadrature| match own {
            Quadrature::Tolerance(tolerance) => share * tolerance,
            Quadrature::Fixed { .. } => 1e-11,
        };
        self.integrated_to(finer, hosted, arena)
    }

    /// Likewise, with the `tolerance` that is given for each summand's own quadrature.
    pub(super) fn integrated_to<'s, 'w: 's>(
        &'s self,
        tolerance: impl Fn(Quadrature) -> f64,
        hosted: bool,
        arena: &mut Arena<'w>,
    ) -> Result<Model<'s, 'k>> {
        let mut arena: Arena<'s> = Arena::new(
            arena.uninit(bytes_of::<Summand>(self.model.summands.len()))?,
            "the scratch",
        )?;
        let summands = arena.copy(self.model.summands)?;
        for Summand { callbacks, facts, .. } in &mut *summands {
            callbacks.near = callbacks.near.filter(|_| hosted);
            facts.tuning.quadrature =
                Quadrature::Tolerance(tolerance(facts.tuning.quadrature).max(1e-13));
        }
        Ok(Model { summands, ..self.model })
    }

    /// Sets x to a wave about as long as the columns are wide, over a constant.
    pub(super) fn smooth_vector(&self, x: &mut [f64], team: Team) -> Result<()> {
        let (bounds, n) = (self.model.first().geometries.columns.bounds(), self.column_doubles());
        let slope = Point([2.0, 1.3, -1.7]) * (2.0 / bounds.diameter().max(f64::MIN_POSITIVE));
        self.model.first().with_sources(|sources| {
            team.share(Pieces::of(x.len()), x, |first, x| {
                for (k, x) in (first..).zip(x) {
                    let phase = (sources.spaces.columns.locate(k / n).0 - bounds.low).dot(slope);
                    let wave = |c: usize| {
                        0.5 + if phase.is_finite() { libm::cos(phase + c as f64) } else { 0.0 }
                    };
                    // A current is smooth as a vector.
                    *x = match self.model.first().field() {
                        Some(_) => Point::from_fn(|a| wave(2 * a + k % n))
                            .dot(self.model.first().geometries.columns.heading(k / n)),
                        None => wave(k % n),
                    };
                }
            })
        })
    }

    /// So many rows, spread over the tree; or for a part, which has only some of that, over the caller's numbers.
    pub(super) fn sampled_rows(&self, samples: usize) -> impl Iterator<Item = usize> {
        let order = self.addends[0].order(Side::Rows);
        let (len, samples, whole) =
            (self.shape()[0] as f64, samples.min(self.shape()[0]), self.part.is_none());
        let places = (0..samples).map(move |k| ((k as f64 + 0.5) / samples as f64 * len) as usize);
        places.map(move |place| if whole { order[place] } else { place })
    }

    /// y = A x, with the rest of the `arena` as scratch.
    pub(super) fn multiply_in(
        &self,
        x: &[f64],
        y: &mut [f64],
        arena: &mut Arena,
        executor: &dyn Executor,
    ) -> Result<()> {
        let (free, mut scope) = (arena.available(), arena.scope());
        self.product(&Product::default(), x, y, scope.uninit(free)?, executor)
    }

    /// Compares the `vectors` y = A x with some rows of the `model`. With `others`, those add up over the parts.
    pub(super) fn compare(
        &self,
        model: &Model,
        vectors: Sides<&[f64]>,
        samples: usize,
        others: Option<Others>,
        arena: &mut Arena,
        team: Team,
    ) -> Result<Errors> {
        ensure!(samples > 0, InvalidArgument, "an estimate needs at least one sample");
        let (Sides { rows: y, columns: x }, n, arena) =
            (vectors, self.doubles(), &mut arena.scope());
        let (both, work) =
            (arena.unfilled::<f64>(2 * SAMPLES * n)?, arena.uninit(arena.available())?);
        let (len, mut miss, mut size) = (self.shape()[0], 0.0, 0.0);
        let mut sampled = self.sampled_rows(samples).peekable();
        while sampled.peek().is_some() {
            let rows: heapless::Vec<usize, SAMPLES> = sampled.by_ref().take(SAMPLES).collect();
            let both = &mut both[..2 * rows.len() * n];
            let (exact, got) = both.split_at_mut(rows.len() * n);
            self.exact_rows(model, &rows, x, exact, team, work)?;
            got.chunks_mut(n)
                .zip(&rows)
                .for_each(|(got, &i)| got.copy_from_slice(&y[i * n..][..n]));
            Others::sum(others, both)?;
            let (exact, got) = both.split_at_mut(rows.len() * n);
            axpy(-1.0, exact, got);
            (size, miss) = (size + dot(exact, exact), miss + dot(got, got));
        }
        let all = dot(y, y) * samples.min(len) as f64 / len.max(1) as f64;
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
        let (order, stripes, each) =
            (self.addends[0].owned(Side::Columns), Disjoint::new(partial), self.column_doubles());
        model.with_sources(model.all(), |sources| {
            team.when(sources.entries.thread_safe()).run(0..STRIPES, work, &|stripe, arena| {
                // SAFETY: each task has its own stripe.
                let sums = unsafe { stripes.part(stripe * len..(stripe + 1) * len) };
                let triplets = self
                    .triplets
                    .chunks(self.triplets.len() / STRIPES + 1)
                    .nth(stripe)
                    .unwrap_or(&[]);
                for triplet in triplets.iter().map(|triplet| self.unlocalised(triplet)) {
                    if let Some(r) = rows.iter().position(|&i| i == triplet.at.rows / n) {
                        let moved = super::sparse::Triplet {
                            at: Sides::new(r * n + triplet.at.rows % n, triplet.at.columns),
                            ..triplet
                        };
                        moved.apply(Complex::ONE, Op::Plain, parts, x, sums);
                    }
                }
                order.chunks(PANEL[1]).skip(stripe).step_by(STRIPES).try_for_each(|columns| {
                    let used = columns
                        .iter()
                        .copied()
                        .filter(|j| x[j * each..][..each].iter().any(|&x| x != 0.0));
                    let columns: heapless::Vec<usize, { PANEL[1] }> = used.collect();
                    if columns.is_empty() {
                        return Ok(());
                    }
                    add_exact(sources.entries, Sides::new(rows, &columns), x, sums, arena)
                })
            })
        })?;
        out.fill(0.0);
        partial.chunks(len).take(STRIPES).for_each(|stripe| axpy(1.0, stripe, out));
        Ok(())
    }
}
