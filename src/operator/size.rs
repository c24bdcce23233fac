//! The size of the operator that is asked for, after derivatives, images and decay.
//!
//! It is the root mean square length of a row, which is that of a random vector's product. Some
//! rows are summed in full, with each unknown as one point of unit weight.

use crate::bem::Geometry;
use crate::error::Result;
use crate::kernel::{Functional, KernelFunction, MAX_PLANES, Points};
use crate::linalg::{Complex, Point};
use crate::simd::{Isa, LANES, Lanes, Number, Triple};

/// Vectors of rows, and columns at a time.
const ITEMS: usize = 2;
const CHUNK: usize = 8;

#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    /// Of the direct term, and of the sum of all terms.
    pub direct: f64,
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
    /// `images` are the columns of each term, with its coefficient. For a tensor kernel they are not summed, and `whole` is `direct`.
    pub fn of(
        isa: Isa,
        kernel: &dyn KernelFunction,
        rows: &Geometry,
        images: &[(Geometry, Complex)],
    ) -> Result<Self> {
        let (pattern, columns) = (kernel.pattern(), images[0].0.len);
        let (planes, scalar) = (pattern.planes(), pattern.planes() == pattern.parts());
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
        let (mut squares, mut values) =
            ([[Lanes::ZERO; ITEMS]; 2], [Lanes::ZERO; MAX_PLANES * ITEMS * CHUNK]);
        let (mut y, mut on_y) = ([Triple::ZERO; CHUNK], [Functional::default(); CHUNK]);
        for first in (0..columns).step_by(CHUNK) {
            let mut sums = [[Lanes::ZERO; 2]; ITEMS * CHUNK];
            for (term, (image, coefficient)) in
                images.iter().enumerate().take(if scalar { images.len() } else { 1 })
            {
                let mut n = 0;
                for (at, value, direction) in
                    (first..columns.min(first + CHUNK)).filter_map(|j| stand_in(image, j))
                {
                    (y[n], on_y[n]) = (Triple::splat(at.0), Functional::splat(value, direction));
                    n += 1;
                }
                kernel.table(
                    isa,
                    points(rows, &x, &on_x),
                    points(image, &y[..n], &on_y[..n]),
                    &mut values,
                );
                for (k, &value) in values[..planes * ITEMS * n].iter().enumerate() {
                    let (plane, item, j) = (k / (ITEMS * n), k / n % ITEMS, k % n);
                    if term == 0 {
                        squares[0][item] = value.mul_add(value, squares[0][item]);
                    }
                    if images.len() > 1 {
                        let (factor, [re, im]) = (
                            coefficient * [Complex::ONE, Complex::I][plane % 2],
                            &mut sums[item * CHUNK + j],
                        );
                        (*re, *im) = (*re + value.times(factor.re), *im + value.times(factor.im));
                    }
                }
            }
            for (k, [re, im]) in sums.into_iter().enumerate().filter(|_| images.len() > 1) {
                squares[1][k / CHUNK] = re.mul_add(re, im.mul_add(im, squares[1][k / CHUNK]));
            }
        }
        kernel.check()?;
        // One row with a very close partner must not stand for many.
        let [direct, whole] = squares.map(|mut squares| {
            let squares = Lanes::flat_mut::<f64>(&mut squares);
            squares.sort_unstable_by(f64::total_cmp);
            libm::sqrt(squares[..squares.len() - 1].iter().sum::<f64>() / squares.len() as f64)
        });
        Ok(Self { direct, whole: if scalar && images.len() > 1 { whole } else { direct } })
    }
}
