//! The size of the operator that is asked for, after derivatives, images and decay.
//!
//! It is the root mean square length of a row, which is that of a random vector's product. Some
//! rows are summed in full, with each unknown as one point of unit weight.

use super::MAX_TERMS;
use super::summand::Summand;
use crate::bem::{Geometry, Quadrature};
use crate::error::Result;
use crate::kernel::{Functional, MAX_PLANES, Points};
use crate::linalg::{Complex, Point, modulus};
use crate::memory::Arena;
use crate::simd::{LANES, Lanes, Number, Triple};
use crate::tuned::budget::NOISE;

/// Vectors of rows, and columns at a time.
const ITEMS: usize = 2;
const CHUNK: usize = 32;

#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    /// Of the largest summand, and of the sum of all.
    pub largest: f64,
    pub whole: f64,
}

/// Unknown `i` as a point, with the share of its value and the direction of its derivative.
fn stand_in(geometry: &Geometry, i: usize) -> Option<(Point, f64, Point)> {
    let ((element, corner), takes) = (geometry.shapes_of(i).next()?, geometry.takes_of(i));
    let simplex = geometry.simplex(element);
    let at = if geometry.linear || geometry.corners == 1 {
        simplex.at[corner]
    } else {
        simplex.centroid()
    };
    let direction =
        if takes[1] { geometry.measure(element, &simplex).1.unit() } else { Point::ZERO };
    Some((at, f64::from(takes[0]), direction))
}

/// The kernel takes functionals only on a side that has derivatives.
fn points<'a>(geometry: &Geometry, at: &'a [Triple], functionals: &'a [Functional]) -> Points<'a> {
    Points { at, functionals: if geometry.takes[1] { functionals } else { &[] } }
}

impl Size {
    /// For summands without factors. Tensors are not summed, and then `whole` is `largest`.
    pub fn of(summands: &[Summand], arena: &mut Arena) -> Result<Self> {
        let (rows, columns) = (&summands[0].geometries.rows, summands[0].geometries.columns.len);
        let summed = summands.len() > 1 && summands[0].links.iter().all(|link| link.inner == 1);
        let (mut x, mut on_x) = ([Triple::ZERO; ITEMS], [Functional::default(); ITEMS]);
        for k in 0..ITEMS * LANES {
            let i = ((k as f64 + 0.5) * 0.618_034 % 1.0 * rows.len as f64) as usize;
            let Some((at, value, direction)) =
                (i..rows.len).chain(0..i).find_map(|i| stand_in(rows, i))
            else {
                return Ok(Self::default());
            };
            x[k / LANES].set(k % LANES, at.0);
            on_x[k / LANES].set(k % LANES, value.into(), direction);
        }
        let mut arena = arena.scope();
        let most = summands.iter().map(|summand| summand.facts.traits.pattern().planes()).max();
        let values = arena.unfilled::<Lanes>(most.unwrap_or(MAX_PLANES) * ITEMS * CHUNK)?;
        let (y, on_y) = (arena.unfilled::<Triple>(CHUNK)?, arena.unfilled::<Functional>(CHUNK)?);
        let (mut each, mut whole) = ([[Lanes::ZERO; ITEMS]; MAX_TERMS], [Lanes::ZERO; ITEMS]);
        for first in (0..columns).step_by(CHUNK) {
            let mut sums = [[Lanes::ZERO; 2]; ITEMS * CHUNK];
            for (&(mut summand), squares) in summands.iter().zip(&mut each) {
                let (image, mut n) = (&summand.geometries.columns, 0);
                for (at, value, direction) in
                    (first..columns.min(first + CHUNK)).filter_map(|j| stand_in(image, j))
                {
                    (y[n], on_y[n]) = (Triple::splat(at.0), Functional::splat(value, direction));
                    n += 1;
                }
                let (x, y) = (points(rows, &x, &on_x), points(image, &y[..n], &on_y[..n]));
                summand.facts.tuning.quadrature = Quadrature::Tolerance(NOISE);
                let planes = summand.with_kernels(|_, kernel| {
                    kernel.table(summand.facts.tuning.settings.isa, x, y, values);
                    kernel.check().map(|()| kernel.pattern().planes())
                })?;
                for (k, &value) in values[..planes * ITEMS * n].iter().enumerate() {
                    let (plane, item, j) = (k / (ITEMS * n), k / n % ITEMS, k % n);
                    squares[item] = value.mul_add(value, squares[item]);
                    if summed {
                        let factor = summand.facts.coefficient * [Complex::ONE, Complex::I][plane];
                        let [re, im] = &mut sums[item * CHUNK + j];
                        (*re, *im) = (*re + value.times(factor.re), *im + value.times(factor.im));
                    }
                }
            }
            for (k, [re, im]) in sums.into_iter().enumerate().filter(|_| summed) {
                whole[k / CHUNK] = re.mul_add(re, im.mul_add(im, whole[k / CHUNK]));
            }
        }
        // One row with a very close partner must not stand for many.
        let length = |mut squares: [Lanes; ITEMS]| {
            let squares = Lanes::flat_mut::<f64>(&mut squares);
            squares.sort_unstable_by(f64::total_cmp);
            libm::sqrt(squares[..squares.len() - 1].iter().sum::<f64>() / squares.len() as f64)
        };
        let sizes = summands
            .iter()
            .zip(each)
            .map(|(s, squares)| modulus(s.facts.coefficient) * length(squares));
        let largest = sizes.fold(0.0, f64::max);
        Ok(Self { largest, whole: if summed { length(whole) } else { largest } })
    }
}
