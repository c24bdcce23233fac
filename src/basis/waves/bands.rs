//! The degrees that a level of waves needs.
//!
//! The series of the kernel has the terms m_l j_l(k|d|) h_l(k|X|) P_l for d = x - y. Averaged over
//! the angle they are orthogonal, so the error's mean square is a sum over the terms that are left
//! out. Once l exceeds k|X| the h_l grow, and magnify every other error. So on small cells a tight
//! tolerance cannot be met unless they lie further apart.

use super::directions::Counts;
use crate::basis::Probe;
use crate::error::Result;
use crate::kernel::{Functional, KernelFunction, Points};
use crate::linalg::{Complex, Point, Sides, modulus};
use crate::memory::Arena;
use crate::simd::{Isa, LANES, Lanes, Triple};
use crate::tree::Bounds;
use crate::tuned::budget::{PROBE_WEIGHT, SERIES_SHARE, SIGNATURE_SHARE};
use crate::tuned::cost::{WINDOW_FROM, WINDOW_ROOM};

/// Far blocks are counted by their squared offset, and from the last on as one.
pub(crate) const SHELLS: usize = 40;
/// The classes of squared distances, and the points along a box, in the model of a level's points.
const BINS: usize = 96;
const STATIONS: usize = 24;

/// Helmholtz's equation.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Equation {
    pub wavenumber: Complex,
    pub dimension: usize,
}

impl Equation {
    /// m_l
    pub(super) fn multiplicity(self, l: usize) -> f64 {
        if self.dimension == 2 { (1 + l.min(1)) as f64 } else { (2 * l + 1) as f64 }
    }

    /// Both j and h obey f_(l - 1) + f_(l + 1) = f_l times this, over their argument.
    fn recurrence(self, l: usize) -> f64 {
        (2 * l + self.dimension - 2) as f64
    }

    /// Sets the h_l, from the kernel's value and slope at this `distance`.
    pub(super) fn outgoing(
        self,
        isa: Isa,
        kernel: &dyn KernelFunction,
        distance: f64,
        out: &mut [Complex],
    ) {
        let (mut functional, mut values) = (Functional::default(), [Lanes::ZERO; 2]);
        functional.value.0[0] = 1.0;
        functional.direction.set(1, [-1.0, 0.0, 0.0]);
        let x = Points { at: &[Triple::splat([distance, 0.0, 0.0])], functionals: &[functional] };
        kernel.table(isa, x, Points::plain(&[Triple::ZERO]), &mut values);
        let [mut last, slope] =
            [0, 1].map(|lane| Complex::new(values[0].0[lane], values[1].0[lane]));
        let (mut next, inverse) = (slope / self.wavenumber, (self.wavenumber * distance).inv());
        for (l, out) in out.iter_mut().enumerate() {
            (*out, last, next) = (last, next, next * inverse * self.recurrence(l + 1) - last);
        }
    }

    /// Adds `weight` m_l |j_l|² at this `distance`. The ratios of the j_l come from above, and their
    /// scale from Σ m_l (-i)^l j_l(z) = e^(-iz).
    fn add_regular(self, distance: f64, weight: f64, work: &mut [Complex], sums: &mut [f64]) {
        let (z, mut ratio) = (self.wavenumber * distance, Complex::ZERO);
        for l in (1..work.len()).rev() {
            ratio = z / (self.recurrence(l) - z * ratio);
            work[l] = Complex::new(ratio.im, -ratio.re);
        }
        work[0] = Complex::ONE;
        (1..work.len()).for_each(|l| work[l] *= work[l - 1]);
        let total: Complex = work.iter().enumerate().map(|(l, j)| j * self.multiplicity(l)).sum();
        let scale = weight * libm::exp(2.0 * z.im) / total.norm_sqr();
        for (l, sum) in sums.iter_mut().enumerate() {
            *sum += scale * self.multiplicity(l) * work[l].norm_sqr();
        }
    }
}

/// All that defines a level of waves.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bands {
    pub(super) equation: Equation,
    pub(super) width: f64,
    /// L
    pub degree: usize,
    /// The degree of the coefficients, as functions of the direction.
    pub(super) signature: usize,
    /// The degree that the coarse grid has to spare for a window; 0 if it is too small for one to pay.
    pub(super) room: usize,
    /// Their relative error is e to the minus this.
    pub(super) decay: f64,
    /// The relative error that other steps may make, before the couplings magnify it.
    pub tolerance: f64,
}

impl Bands {
    pub fn images(&self) -> usize {
        1 << self.equation.dimension
    }

    pub fn is_damped(&self) -> bool {
        self.equation.wavenumber.im != 0.0
    }

    /// How far the window reaches, as an angle.
    pub(super) fn window(&self) -> f64 {
        self.decay / self.room as f64
    }

    pub fn coarse(&self) -> Counts {
        Counts::resolving((self.signature + self.room).max(2), self.equation.dimension)
    }

    pub fn fine(&self) -> Counts {
        Counts::resolving(self.degree.max(2), self.equation.dimension)
    }

    /// The number of basis functions.
    pub fn rank(&self) -> usize {
        self.images() * self.coarse().len()
    }

    /// About the multiplications that take one part of a cluster to the fine grid.
    pub fn resampling_products(&self) -> usize {
        let (from, to) = (self.coarse(), self.fine());
        let taps = (from.meridians as f64 * (1.3 * self.window()).min(1.0)) as usize;
        self.images() * to.rings * (from.rings.min(taps) * from.meridians + taps * to.meridians)
    }

    /// The doubles of a coupling.
    pub fn translator_len(&self) -> usize {
        self.fine().chunks() * self.images() * 2 * LANES
    }
}

/// What a level of waves must reach.
pub(crate) struct WaveField<'a> {
    pub isa: Isa,
    pub kernel: &'a dyn KernelFunction,
    pub wavenumber: Complex,
    pub width: f64,
    pub supports: Sides<Bounds>,
    pub shells: [usize; SHELLS],
    pub probes: &'a [Probe],
    /// The root mean square error that its entries may have.
    pub allowed: f64,
    /// The [`Bands::tolerance`] of the level above, whose coefficients pass through this one.
    pub inherited: f64,
}

/// The shares of pairs of points, by their squared distance.
struct Distances {
    step: f64,
    shares: [f64; BINS + 3],
}

impl WaveField<'_> {
    /// For points spread over two boxes, evenly within the cell and falling off outside.
    fn distances(&self, boxes: [Bounds; 2]) -> Distances {
        let [x, y] = boxes;
        let farthest = Point::from_fn(|a| (x.high[a] - y.low[a]).max(y.high[a] - x.low[a]));
        let step = farthest.dot(farthest).max(1e-6 * self.width * self.width) / BINS as f64;
        let station = |b: Bounds, a: usize, k: usize| {
            let at = b.low[a] + b.extent()[a] * k as f64 / STATIONS as f64;
            let outside = at.abs() / self.width - 0.5;
            let density = if outside > 0.0 { 0.4 * libm::exp(-12.0 * outside) } else { 1.0 };
            (at, if k.is_multiple_of(STATIONS) { 0.5 * density } else { density })
        };
        let mut shares = [0.0; BINS + 3];
        shares[0] = 1.0;
        for a in 0..3 {
            let [xs, ys] =
                boxes.map(|b| core::array::from_fn::<_, { STATIONS + 1 }, _>(|k| station(b, a, k)));
            let (mut along, before) =
                ([0.0; BINS + 1], core::mem::replace(&mut shares, [0.0; BINS + 3]));
            for (x, y) in xs.iter().flat_map(|x| ys.iter().map(move |y| (x, y))) {
                along[(((x.0 - y.0) * (x.0 - y.0) / step + 0.5) as usize).min(BINS)] += x.1 * y.1;
            }
            let total: f64 = along.iter().sum();
            for (bin, share) in along.iter().enumerate() {
                shares[bin..]
                    .iter_mut()
                    .zip(before)
                    .for_each(|(to, from)| *to += from * share / total);
            }
        }
        Distances { step, shares }
    }

    /// The mean of m_l |j_l|² over the model's `distances`, and those of the problem's `own` points.
    fn spectrum<'w>(
        &self,
        equation: Equation,
        mut distances: Distances,
        own: impl Iterator<Item = Point> + Clone,
        arena: &mut Arena<'w>,
    ) -> Result<&'w [f64]> {
        let Distances { step, shares } = &mut distances;
        let weight = PROBE_WEIGHT / own.clone().count().max(1) as f64;
        own.for_each(|d| shares[((d.dot(d) / *step + 0.5) as usize).min(BINS)] += weight);
        let phase = modulus(self.wavenumber) * libm::sqrt(*step * shares.len() as f64);
        let sums = arena.filled((1.15 * phase + 12.0 * libm::cbrt(phase)) as usize + 32, 0.0)?;
        let work = arena.filled(sums.len() + 8, Complex::ZERO)?;
        for (bin, &share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
            equation.add_regular(libm::sqrt((bin as f64).max(0.3) * *step), share, work, sums);
        }
        Ok(sums)
    }

    /// None if no degree reaches the tolerance.
    pub fn bands(&self, arena: &mut Arena) -> Result<Option<Bands>> {
        let (arena, width) = (&mut arena.scope(), self.width);
        let equation = Equation { wavenumber: self.wavenumber, dimension: self.kernel.dimension() };
        let within = |p: Point| Point(p.0.map(|x| x - width * libm::round(x / width)));
        let pairs = self.probes.iter().flat_map(|probe| {
            probe.partners.into_iter().flatten().map(|partner| probe.points[0] - within(partner))
        });
        let regular = self.spectrum(
            equation,
            self.distances([self.supports.rows, self.supports.columns]),
            pairs,
            arena,
        )?;
        let (outgoing, terms) =
            (arena.filled(regular.len(), 0.0)?, arena.filled(regular.len(), Complex::ZERO)?);
        let blocks: usize = self.shells.iter().sum();
        for (square, &count) in self.shells.iter().enumerate().filter(|(_, count)| **count > 0) {
            equation.outgoing(self.isa, self.kernel, width * libm::sqrt(square as f64), terms);
            let share = count as f64 / blocks as f64;
            outgoing
                .iter_mut()
                .zip(&*terms)
                .for_each(|(sum, h)| *sum += share * (h / self.allowed).norm_sqr());
        }
        // The series need not converge for the few farthest points, whose first terms then tell the error.
        let enough = |&degree: &usize| {
            let terms = degree + 1..degree + 9 + degree / 8;
            terms.end <= regular.len()
                && terms.map(|l| regular[l] * outgoing[l]).sum::<f64>()
                    <= SERIES_SHARE * SERIES_SHARE
        };
        let Some(degree) = (0..regular.len()).find(enough) else { return Ok(None) };
        let magnified = libm::sqrt(outgoing[..=degree].iter().fold(0.0, |most, h| h.max(most)));
        let tolerance = (1.0 / magnified).min(self.inherited);
        let (mut signature, support) = (0, self.supports.rows.union(self.supports.columns));
        let points = self.probes.iter().map(|probe| probe.points[0]);
        let regular =
            self.spectrum(equation, self.distances([support, Bounds::default()]), points, arena)?;
        let (allowed, mut tail) = (SIGNATURE_SHARE * tolerance, 0.0);
        for (l, term) in regular.iter().enumerate().rev() {
            tail += term;
            if tail > allowed * allowed || tail.is_nan() {
                signature = l;
                break;
            }
        }
        let reached = tolerance > 2.0 * f64::EPSILON && signature + 1 < regular.len();
        let decay = 2.0 - libm::log(allowed);
        let windowed = signature as f64 > WINDOW_FROM * decay;
        let room = if windowed { (WINDOW_ROOM * signature as f64) as usize } else { 0 };
        Ok(reached.then_some(Bands { equation, width, degree, signature, room, decay, tolerance }))
    }
}
