//! The steps of a product that apply the shared tables: transfers and couplings.

use super::stage::{Lines, Rounded};
use super::steps::Multiplication;
use crate::error::Result;
use crate::linalg::{Complex, singles};
use crate::matrix::layout::Span;
use crate::parallel::{Disjoint, Pieces};
use crate::simd::{Eight, LANES, Lanes};

/// In single precision, no line of coefficients may be smaller than this share of the largest.
const ROUNDED_RANGE: f64 = 1e-24;

impl Multiplication<'_> {
    /// x̂_s += F_s'ᵀ x̂_s', for the children s' of each cluster s, from the bottom.
    pub(super) fn transfers_up(&mut self) -> Result<()> {
        let (schedule, channels) =
            (self.matrix.sides[self.input].schedule, self.matrix.channels(self.input));
        let (unit, x_hat) =
            (LANES * channels * self.vectors.all(), core::mem::take(&mut self.x_hat));
        let done = schedule.stages()[0].iter().try_for_each(|stage| {
            let (parents, children) = x_hat.split_at_mut(stage.divide * unit);
            self.stage(
                &schedule,
                stage,
                channels * self.vectors.count,
                Lines { data: children, first: stage.divide, unit },
                Lines { data: parents, first: 0, unit },
                None,
            )
        });
        self.x_hat = x_hat;
        done
    }

    /// Multiplies the coefficients of each copy of the kernel by its weight. They are held as conjugates.
    fn weigh(&mut self) -> Result<()> {
        let (weights, vectors) = (self.matrix.weights, self.far_vectors());
        let (spans, x_hat) = (self.matrix.sides[self.input].spans, Disjoint::new(self.x_hat));
        self.team.each(spans.len(), &|task| {
            let Span { lines: [first, end], each } = spans[task];
            let unit = 2 * LANES * vectors.all();
            // SAFETY: spans do not overlap.
            let arrays = unsafe { x_hat.part(first * unit..end * unit) }
                .chunks_mut(2 * each * LANES * vectors.width);
            for (array, weight) in arrays.zip(weights.iter().cycle()) {
                let (re, im) = array.split_at_mut(array.len() / 2);
                for (re, im) in re.iter_mut().zip(im) {
                    Complex { re: *re, im: *im } = weight.conj() * Complex::new(*re, *im);
                }
            }
        })
    }

    /// Rounds `x_hat` into `room`, if that is wanted and single precision spans it.
    fn rounded<'r>(&self, x_hat: &[f64], room: &'r mut [f64]) -> Result<Option<Rounded<'r>>> {
        if !self.vectors.single {
            return Ok(None);
        }
        let (isa, x_hat) = (self.matrix.settings.isa, Lanes::whole(x_hat));
        let (pieces, both) =
            (Pieces::of(x_hat.len()), |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])]);
        let [least, unit] = self.team.fold(
            pieces,
            [f64::INFINITY, 1e-300],
            |own| singles::sizes(isa, &x_hat[own]),
            both,
        )?;
        if least < ROUNDED_RANGE * unit {
            return Ok(None);
        }
        let lines = &mut Lanes::flat_mut::<Eight>(Lanes::whole_mut(room))[..x_hat.len()];
        self.team.share(pieces, lines, |first, lines| {
            singles::narrow(isa, 1.0 / unit, &x_hat[first..], lines)
        })?;
        Ok(Some(Rounded { lines, unit }))
    }

    /// ŷ_t += S_(t,s) x̂_s, on all levels.
    pub(super) fn couplings(&mut self) -> Result<()> {
        self.weigh()?;
        let schedule = self.matrix.sides[self.output].schedule;
        let [from, to] = [self.input, self.output]
            .map(|side| LANES * self.matrix.channels(side) * self.vectors.all());
        let (x_hat, y_hat) = (core::mem::take(&mut self.x_hat), core::mem::take(&mut self.y_hat));
        let x = core::mem::take(&mut self.x);
        let done = self.rounded(x_hat, x).and_then(|rounded| {
            self.stage(
                &schedule,
                &schedule.stages()[1][0],
                self.far_vectors().count,
                Lines { data: x_hat, first: 0, unit: from },
                Lines { data: y_hat, first: 0, unit: to },
                rounded,
            )
        });
        (self.x, self.x_hat, self.y_hat) = (x, x_hat, y_hat);
        done?;
        let all = self.far_vectors().all();
        schedule
            .translations
            .iter()
            .try_for_each(|level| (0..all).try_for_each(|v| self.translate(level, v)))
    }

    /// ŷ_t' += E_t' ŷ_t, for the children t' of each cluster t, from the top.
    pub(super) fn transfers_down(&mut self) -> Result<()> {
        let (schedule, channels) =
            (self.matrix.sides[self.output].schedule, self.matrix.channels(self.output));
        let (unit, y_hat) =
            (LANES * channels * self.vectors.all(), core::mem::take(&mut self.y_hat));
        let done = schedule.stages()[2].iter().try_for_each(|stage| {
            let (parents, children) = y_hat.split_at_mut(stage.divide * unit);
            self.stage(
                &schedule,
                stage,
                channels * self.vectors.count,
                Lines { data: parents, first: 0, unit },
                Lines { data: children, first: stage.divide, unit },
                None,
            )
        });
        self.y_hat = y_hat;
        done
    }
}
