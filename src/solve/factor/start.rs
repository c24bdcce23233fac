//! From a matrix to its factorisation: the scaling before the steps, and the check after them.

use super::factorisation::{Factorisation, FactorisationStats};
use super::pairing::Pairing;
use super::passes::Elimination;
use super::schur::Scaled;
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Complex, Side, Sides, axpy, complex, dot, modulus, noise};
use crate::memory::{Arena, Memory, bytes_of};
use crate::operator::{BATCH, Matrix, Product};
use crate::parallel::{Executor, Progress, Team};
use crate::tuned::factor::{LOOSE, SMOOTH_MAGNIFICATION};
use core::f64::consts::TAU;

/// A diagonal entry below this share of its row is taken for zero.
const NEGLIGIBLE: f64 = 1e-8;

/// The errors of all steps add up to about their tolerance, and at times to a little more.
const STEPS_SHARE: f64 = 0.5;

/// The steps that estimate the error, and the most that then look for a null vector.
const POWERS: usize = 3;
const DESCENTS: usize = 12;

/// A matrix counts as singular only with a condition above the inverse of this, however loose its tolerance.
const MOST_SINGULAR: f64 = 1e-3;

impl Matrix<'_, '_> {
    fn parts(&self) -> usize {
        1 + usize::from(self.is_complex())
    }

    /// About how much larger a solve's error is than those of the steps.
    fn magnification(&self) -> f64 {
        if self.is_smooth() { SMOOTH_MAGNIFICATION } else { self.cancellation() }
    }

    /// The steps' tolerance in a preconditioner for so many `vectors`. Magnified errors touch only a few smooth ones,
    /// which the iterations remove.
    pub(crate) fn loose_tolerance(&self, vectors: usize) -> f64 {
        LOOSE[usize::from(vectors >= BATCH)].min(1.0 / self.magnification())
    }

    /// The steps' tolerance, for the caller's.
    fn own_tolerance(&self, tolerance: f64) -> Result<f64> {
        ensure!(
            tolerance == 0.0 || (1e-13..=0.5).contains(&tolerance),
            InvalidArgument,
            "the factorisation's tolerance is {tolerance}, neither 0 nor between 1e-13 and 0.5"
        );
        Ok(if tolerance == 0.0 {
            self.loose_tolerance(1)
        } else {
            (STEPS_SHARE * tolerance / self.magnification()).max(1e-14)
        })
    }

    fn check_factorable(&self) -> Result<()> {
        self.check_whole()?;
        self.check_square()?;
        let places = self.len(Side::Rows) / self.parts();
        ensure!(
            places < (u32::MAX / 2) as usize,
            Overflow,
            "{places} rows are too many to factorise"
        );
        Ok(())
    }

    /// A size of arena to try [`Self::factorise`] with. It suffices for most surfaces that are not many
    /// wavelengths wide.
    pub fn factorisation_bytes(&self, tolerance: f64, workers: usize) -> Result<usize> {
        self.check_factorable()?;
        let (digits, len) =
            (-libm::log10(self.own_tolerance(tolerance)?), self.len(Side::Rows) as f64);
        let (components, sides) = (
            (self.doubles() / self.parts()) as f64,
            if self.has_symmetric_entries() { 1.0 } else { 2.0 },
        );
        let width = (components * sides * (300.0 + 60.0 * digits * digits)).min(len);
        let steps = len * (400.0 + width * if digits > 4.0 { 8.0 } else { 4.0 });
        let worker = self.reading_bytes() as f64
            + 40.0 * (width + 400.0) * (width + 400.0) * self.parts() as f64 / sides;
        let bytes = steps + worker * workers.max(1) as f64 + self.inspection_bytes(workers)? as f64;
        ensure!(bytes < 0.5 * isize::MAX as f64, Overflow, "the size of the arena overflows");
        Ok(bytes_of::<u8>(bytes as usize))
    }

    /// The diagonal D with which D A D has ones on its own. Errors are then fair between large and small elements.
    fn scales<'f>(&self, pairing: Pairing, team: Team, arena: &mut Arena<'f>) -> Result<&'f [f64]> {
        let (len, parts) = (self.len(Side::Rows), self.parts());
        let (scales, work) = (arena.unfilled(len / parts)?, &mut arena.scope());
        let (x, y) = (work.build(len, noise)?, work.unfilled(len)?);
        let scratch = work.uninit(self.inspection_bytes(team.workers)?)?;
        self.product(&Product::default(), x, y, scratch, &team)?;
        self.diagonal(x, scratch, &team)?;
        let mean = y.iter().map(|y| y.abs()).sum::<f64>() / len as f64;
        for (place, (scale, (diagonal, row))) in
            scales.iter_mut().zip(x.chunks(parts).zip(y.chunks(parts))).enumerate()
        {
            let [diagonal, row] = [diagonal, row].map(|number| modulus(complex(number)));
            ensure!(
                (diagonal + row).is_finite(),
                NotFinite,
                "row {place}, counted from 0, is not finite"
            );
            ensure!(
                diagonal + row > 0.0,
                Singular,
                "the matrix is singular: row {place}, counted from 0, is zero"
            );
            *scale = 1.0
                / libm::sqrt(if pairing.is_given() && diagonal > NEGLIGIBLE * row {
                    diagonal
                } else {
                    mean
                });
        }
        Ok(scales)
    }

    /// Estimates the norm of 1 - F⁻¹ A by the power method. If A has a null vector, that is at least 1.
    fn error_of(&self, factors: &Factorisation, team: Team, arena: &mut Arena) -> Result<f64> {
        let (len, parts, plain) = (self.len(Side::Rows), self.parts(), Product::default());
        let bytes =
            self.scratch_bytes(1, team.workers)?.max(factors.scratch_bytes(1, team.workers)?);
        let (scratch, unscaled) = (arena.uninit(bytes)?, arena.unfilled(len)?);
        // D A D, or the inverse of D F D.
        let mut apply = |inverse: bool, from: &[f64], to: &mut [f64]| {
            let scale = |k: usize| {
                if inverse { 1.0 / factors.scales[k / parts] } else { factors.scales[k / parts] }
            };
            (0..len).for_each(|k| unscaled[k] = from[k] * scale(k));
            match inverse {
                true => factors.apply(&plain, unscaled, to, scratch, &team)?,
                false => self.product(&plain, unscaled, to, scratch, &team)?,
            }
            (0..len).for_each(|k| to[k] *= scale(k));
            Ok(libm::sqrt(dot(to, to)))
        };
        let (x, y, z) = (arena.unfilled(len)?, arena.unfilled(len)?, arena.build(len, noise)?);
        let typical = apply(false, z, y)? / libm::sqrt(dot(z, z));
        let mut error = apply(true, z, x)?;
        for _ in 0..POWERS {
            x.iter_mut().for_each(|x| *x /= error.max(f64::MIN_POSITIVE));
            apply(false, x, y)?;
            apply(true, y, z)?;
            axpy(-1.0, z, x);
            error = libm::sqrt(dot(x, x));
        }
        if error < 0.5 {
            return Ok(error);
        }
        // Steps that minimise A x remove all of x but a null vector.
        let (image, mut gain) = (arena.unfilled(len)?, apply(false, x, y)? / error);
        for _ in 0..DESCENTS {
            ensure!(
                gain > self.tolerance().min(MOST_SINGULAR) * typical,
                Singular,
                "the matrix is singular within its tolerance: a vector's product is {:.0e} of the usual",
                gain / typical.max(f64::MIN_POSITIVE)
            );
            apply(true, y, z)?;
            let size = apply(false, z, image)?;
            let step = dot(image, y) / size / size;
            axpy(-step, z, x);
            axpy(-step, image, y);
            gain = libm::sqrt(dot(y, y) / dot(x, x));
            if gain.is_nan() || dot(x, x) < 1e-6 * error * error {
                break;
            }
        }
        Ok(error)
    }

    /// [`Self::factorise`] with the steps' own `tolerance`, which leaves the rest of the `arena` free.
    pub(crate) fn factorise_in<'f>(
        &self,
        tolerance: f64,
        team: Team,
        progress: Option<Progress>,
        arena: &mut Arena<'f>,
    ) -> Result<Factorisation<'f>> {
        let (all, parts, triplets) = (arena.available(), self.parts(), self.triplets());
        let pairing = Pairing::new(self, arena)?;
        let (scales, components) = (self.scales(pairing, team, arena)?, self.doubles() / parts);
        let bytes = Elimination::bytes(self.shape()[0], scales.len())
            + 2 * bytes_of::<(Sides<u32>, Complex)>(triplets.len());
        let (steps, mut logarithm) = arena.lend(bytes, |arena, work| {
            let (len, temporary) = (scales.len(), &mut arena.scope());
            let rows = temporary.filled(len, 0)?;
            (0..len).for_each(|place| rows[pairing.place(Side::Rows, place, len)] = place as u32);
            let key = |&(at, value): &(Sides<u32>, Complex), side: Side| {
                (at[side], at[side.other()], value.re.to_bits(), value.im.to_bits())
            };
            let mut ordered = |side: Side| {
                let own = work.build(triplets.len(), |k| {
                    let at = triplets[k].at.map(|at| at / parts);
                    (Sides::new(rows[at.rows], at.columns as u32), triplets[k].value)
                })?;
                own.sort_unstable_by_key(|triplet| key(triplet, side));
                Ok(&*own)
            };
            let triplets = Sides::new(ordered(Side::Rows)?, ordered(Side::Columns)?);
            let mut pairs = triplets.rows.iter().zip(triplets.columns);
            let symmetric = self.has_symmetric_entries()
                && pairs.all(|(a, b)| key(a, Side::Rows) == key(b, Side::Columns));
            let scaled =
                Scaled { matrix: self, scales, components, parts, symmetric, pairing, triplets };
            let mut elimination =
                Elimination::new(&scaled, tolerance, team, progress, &mut work.scope())?;
            elimination.run(arena)?;
            Ok((&*arena.copy(elimination.steps())?, elimination.logarithm))
        })?;
        logarithm.im += 0.5 * TAU * f64::from(pairing.odd && components % 2 == 1);
        let modulus =
            logarithm.re - 2.0 * scales.iter().map(|&scale| libm::log(scale)).sum::<f64>();
        let argument = match parts {
            1 if libm::cos(logarithm.im) > 0.0 => 0.0,
            1 => 0.5 * TAU,
            _ => libm::remainder(logarithm.im, TAU),
        };
        let stats = FactorisationStats {
            bytes: all - arena.available(),
            error: 0.0,
            log_determinant: [modulus, argument],
        };
        let mut factorisation =
            Factorisation { isa: self.isa(), parts, pairing, scales, steps, stats };
        factorisation.stats.error = self.error_of(&factorisation, team, &mut arena.scope())?;
        Ok(factorisation)
    }

    /// Factorises a square matrix. With a loose `tolerance` the result is a preconditioner, and with a tight one a
    /// direct solver; 0 stands for a good preconditioner.
    ///
    /// It works in all of the `arena`, and keeps [`FactorisationStats::bytes`] at its start. How much it takes shows
    /// only as it goes, so if the arena is short, the error names a size to try.
    pub fn factorise<'f>(
        &self,
        tolerance: f64,
        arena: &'f mut Memory,
        executor: &dyn Executor,
        progress: Option<Progress>,
    ) -> Result<Factorisation<'f>> {
        let (team, given) = (Team::new(executor), arena.len());
        let usual = self.factorisation_bytes(tolerance, team.workers)?;
        self.factorise_in(
            self.own_tolerance(tolerance)?,
            team,
            progress,
            &mut Arena::new(arena, "the arena")?,
        )
        .map_err(|error| match error.status() {
            Status::ShortArena => {
                Error::short("the arena", given, usual.max(given.saturating_mul(2)))
            }
            _ => error,
        })
    }
}
