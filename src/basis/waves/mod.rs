//! Plane waves: the basis of a level whose cells are a wavelength wide or more.
//!
//! For cells whose centres differ by X, and points x and y relative to those centres, Helmholtz's
//! kernel is a mean over directions s:
//!
//! g(X + x - y) ≈ mean of e^(ik s·x) T(s) e^(-ik s·y), T(s) = Σ_(l ≤ L) m_l i^l h_l(k|X|) P_l(s·X/|X|).
//!
//! In space m_l = 2l + 1 and P_l is Legendre's; in the plane m_l = 1, 2, 2, … and P_l is Chebyshev's.
//! h_l is the Hankel function, scaled so that h_0 = g. So a coupling is diagonal.
//!
//! Only directions of the first octant are listed, as *rings* of equal z and *meridians* around z.
//! Each has eight *images*. Their waves span the same space as the products of a cosine or a sine
//! of k s_a x_a along each axis, which are the basis functions; a bit per axis, set for the sine,
//! numbers their *class*. Coefficients are ordered by class, ring and meridian.
//!
//! As functions of s, coefficients have about half the degree of T. They are kept on a *coarse*
//! grid, and resampled to the *fine* one only while couplings are applied.

mod bands;
mod directions;
mod nodes;
mod resample;
mod saved;
mod sheet;

pub(crate) use bands::{Bands, SHELLS, WaveField};
pub(crate) use nodes::{Records, Strip};
pub(crate) use sheet::{Seat, Signature};

use crate::error::Result;
use crate::kernel::KernelFunction;
use crate::linalg::{Complex, Point};
use crate::memory::{Arena, bytes_of};
use crate::simd::math::scaled;
use crate::simd::{Isa, LANES, Lanes, Number, Several, Triple, vectorised};
use directions::Directions;
use resample::Resampling;

/// What a product needs of a level of waves, its couplings aside.
#[derive(Clone, Copy, Default)]
pub(crate) struct Waves<'a> {
    pub bands: Bands,
    coarse: Directions<'a>,
    fine: Directions<'a>,
    to_fine: Resampling<'a>,
    /// From the next level's coarse grid to this one's, if that level has waves.
    from_child: Resampling<'a>,
    /// A sheet of e^(ik s·δ) over the number of images, for the centre δ of the last child.
    shift: &'a [Lanes],
}

impl<'a> Waves<'a> {
    /// It answers questions of size, and nothing else.
    pub fn bare(bands: Bands) -> Self {
        Self { bands, ..Self::default() }
    }

    pub fn new(
        isa: Isa,
        bands: Bands,
        child: Option<Bands>,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let coarse = Directions::even(bands.coarse(), arena)?;
        let fine = Directions::gaussian(bands.fine(), arena)?;
        let mut waves = Self { bands, coarse, fine, ..Self::default() };
        waves.to_fine = Resampling::new(bands, bands.fine(), &fine, arena)?;
        if let Some(child) = child {
            waves.from_child = Resampling::new(child, bands.coarse(), &coarse, arena)?;
            let shift = arena.unfilled(bands.images() * bands.coarse().chunks() * 2)?;
            waves.fill_shift(isa, shift);
            waves.shift = shift;
        }
        Ok(waves)
    }

    /// The memory that [`Self::translator`] takes.
    pub fn translator_bytes(bands: Bands) -> usize {
        bytes_of::<f64>(bands.translator_len()) + bytes_of::<Complex>(bands.degree + 1)
    }

    /// T times the weight of each direction of the fine grid, by chunk of eight meridians, image
    /// and part.
    pub fn translator<'w>(
        &self,
        isa: Isa,
        kernel: &dyn KernelFunction,
        shift: Point,
        arena: &mut Arena<'w>,
    ) -> Result<&'w [f64]> {
        let out = arena.unfilled(self.bands.translator_len() / LANES)?;
        let terms = arena.filled(self.bands.degree + 1, Complex::ZERO)?;
        self.bands.equation.outgoing(isa, kernel, shift.norm(), terms);
        for (l, term) in terms.iter_mut().enumerate() {
            *term *= Complex::I.powu(l as u32 % 4) * self.bands.equation.multiplicity(l);
        }
        sum_series(isa, self, terms, shift.unit(), out);
        Ok(Lanes::flat(out))
    }
}

/// The factor on each axis of a direction, for one of its images.
#[inline(always)]
fn reflected(image: usize, point: Point) -> [f64; 3] {
    core::array::from_fn(|a| if image >> a & 1 == 1 { -point[a] } else { point[a] })
}

vectorised! {
    /// Opposite images differ in the sign of the odd terms, so two images give four.
    fn sum_series(waves: &Waves, terms: &[Complex], axis: Point, out: &mut [Lanes]) {
        let (images, planar) = (waves.bands.images(), waves.bands.equation.dimension == 2);
        for (chunk, out) in out.chunks_mut(2 * images).enumerate() {
            let (directions, weights) = waves.fine.chunk(chunk);
            let weights = V::load(&weights).times(1.0 / images as f64);
            for first in (0..images / 2).step_by(2) {
                let s = Triple::<V>::load(&directions);
                let cosine = Several([
                    s.dot(Triple::splat(reflected(first, axis))),
                    s.dot(Triple::splat(reflected(first + 1, axis))),
                ]);
                let (mut last, mut next) = (Several::<V, 2>::splat(1.0), cosine);
                let (mut even, mut odd) = (scaled(terms[0], last), scaled(Complex::ZERO, last));
                for (l, term) in terms.iter().enumerate().skip(1) {
                    // The sums take turns, so that the one that grows keeps its registers.
                    let sum = Complex::new(next.mul_add(Several::splat(term.re), odd.re), next.mul_add(Several::splat(term.im), odd.im));
                    (odd, even) = (even, sum);
                    let share = if planar { 1.0 } else { l as f64 / (l + 1) as f64 };
                    (last, next) = (next, (cosine * next - last).mul_add(Several::splat(share), cosine * next));
                }
                if terms.len() % 2 == 0 {
                    (even, odd) = (odd, even);
                }
                for k in 0..2 {
                    for (image, sign) in [(first + k, 1.0), (images - 1 - first - k, -1.0)] {
                        out[2 * image] = (odd.re.0[k].mul_add(V::splat(sign), even.re.0[k]) * weights).lanes();
                        out[2 * image + 1] = (odd.im.0[k].mul_add(V::splat(sign), even.im.0[k]) * weights).lanes();
                    }
                }
            }
        }
    }
}
