//! Leaf matrices: V_iν = Σ_q (w_q + d_q · ∇) u_ν(x_q), over the nodes q of unknown i.
//!
//! Eight unknowns are handled at once, one per lane. Their moments against products of
//! one-dimensional polynomials come first; a reduced basis then combines the moments.

use super::Basis;
use super::chebyshev::{Tensor, lagrange_coefficient};
use crate::error::Result;
use crate::linalg::{Point, Rows, Starts, combine};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Triple, Vector, vectorised};

/// One term of a functional: `value f(point) + direction · ∇f(point)`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Node {
    pub point: Point,
    pub value: f64,
    pub direction: Point,
}

/// A source of functionals: calls its second argument with each node of the numbered one.
pub(crate) type Nodes<'a> = &'a dyn Fn(usize, &mut dyn FnMut(Node));

/// Nodes buffered per unknown. An unknown with more is read in several rounds.
const CAPACITY: usize = 128;
/// Nodes per pass over the moments; as many as the registers hold.
const GROUP: usize = 4;

#[derive(Clone, Copy, Default)]
struct Packed {
    point: Triple,
    value: Lanes,
    direction: Triple,
}

/// The value and the derivative of one polynomial at a group of nodes.
type Sample = [[Lanes; GROUP]; 2];

struct Moments<'a> {
    tensor: &'a Tensor,
    lengths: &'a [u8],
    /// Turns Chebyshev into Lagrange polynomials; empty for a reduced basis.
    lagrange: &'a [f64],
    /// Four runs of `longest` samples: one per axis, and a spare.
    samples: &'a mut [Sample],
    sums: &'a mut [Lanes],
}

impl Basis<'_> {
    /// The memory that [`Self::leaf`] takes.
    pub fn leaf_bytes(&self) -> usize {
        let n = self.degree() + 1;
        let tables = bytes_of::<u8>(n * n) + bytes_of::<f64>(n * n) + bytes_of::<Sample>(4 * n);
        tables + bytes_of::<Packed>(CAPACITY) + bytes_of::<Lanes>(self.tensor.len())
    }

    /// Fills `out` with a row of [`Self::width`] numbers for each functional.
    pub fn leaf(&self, isa: Isa, nodes: Nodes, out: &mut [f64], arena: &mut Arena) -> Result<()> {
        let (mut arena, tensor, n) = (arena.scope(), &self.tensor, self.degree() + 1);
        let [nx, ny, nz] = tensor.counts;
        let (lengths, lagrange): (&[u8], &[f64]) = match self.reduced {
            Some(reduced) => (reduced.lengths, &[]),
            None => (
                arena.filled(nx * ny, nz as u8)?,
                arena.build(n * n, |t| lagrange_coefficient(n, t / n, t % n))?,
            ),
        };
        let samples = arena.unfilled(4 * n)?;
        let sums = arena.unfilled(lengths.iter().map(|&len| len as usize).sum())?;
        let mut moments = Moments { tensor, lengths, lagrange, samples, sums };
        let packed = arena.filled(CAPACITY, Packed::default())?;
        let width = self.width();
        for (batch, out) in out.chunks_mut(LANES * width).enumerate() {
            let count = out.len() / width;
            moments.add(isa, nodes, batch * LANES..batch * LANES + count, packed);
            out.fill(0.0);
            let sums = Lanes::flat::<f64>(moments.sums);
            if let Some(reduced) = self.reduced {
                let coefficients = Rows::new(reduced.coefficients, moments.sums.len(), width);
                let (from, to) = (
                    Starts::Strided { count, stride: 1 },
                    Starts::Strided { count, stride: width },
                );
                combine(isa, 1.0, coefficients, (sums, from), LANES, (out, to));
            } else {
                for (lane, row) in out.chunks_mut(width).enumerate() {
                    row.iter_mut().zip(&*moments.sums).for_each(|(v, sum)| *v = sum.0[lane]);
                }
            }
        }
        Ok(())
    }
}

impl Moments<'_> {
    /// Sets the sums to the moments of up to eight `functionals`. `packed` is zero before and
    /// after.
    fn add(
        &mut self,
        isa: Isa,
        nodes: Nodes,
        functionals: core::ops::Range<usize>,
        packed: &mut [Packed],
    ) {
        self.sums.fill(Lanes::ZERO);
        let Tensor { centre, half, .. } = *self.tensor;
        let scale = Point::from_fn(|a| if half[a] > 0.0 { 1.0 / half[a] } else { 0.0 });
        let scaled = |p: Point| Point::from_fn(|a| p[a] * scale[a]).0;
        let (mut first, mut longest) = (0, 1);
        while first < longest {
            let mut derivatives = false;
            for (lane, functional) in functionals.clone().enumerate() {
                let mut seen = 0usize;
                nodes(functional, &mut |node| {
                    if let Some(slot) = packed.get_mut(seen.wrapping_sub(first)) {
                        slot.point.set(lane, scaled(node.point - centre));
                        slot.value.0[lane] = node.value;
                        slot.direction.set(lane, scaled(node.direction));
                        derivatives |= node.direction != Point::ZERO;
                    }
                    seen += 1;
                });
                longest = longest.max(seen);
            }
            let used = &mut packed[..(longest - first).min(CAPACITY)];
            for group in used.chunks(GROUP) {
                let pass = match (group.len(), derivatives) {
                    (1, false) => accumulate::<1, false>,
                    (2, false) => accumulate::<2, false>,
                    (3, false) => accumulate::<3, false>,
                    (_, false) => accumulate::<4, false>,
                    (1, true) => accumulate::<1, true>,
                    (2, true) => accumulate::<2, true>,
                    (3, true) => accumulate::<3, true>,
                    (_, true) => accumulate::<4, true>,
                };
                pass(isa, self, group);
            }
            used.fill(Packed::default());
            first += CAPACITY;
        }
    }
}

/// Samples T_0, T_1, … along `axis`, and their derivatives along each node's direction.
#[inline(always)]
fn chebyshev<V: Vector, const N: usize>(nodes: &[Packed], axis: usize, out: &mut [Sample]) {
    for q in 0..N {
        let (x, slope) = (V::load(&nodes[q].point.0[axis]), V::load(&nodes[q].direction.0[axis]));
        // T_(-1) = T_1 starts the recurrence.
        let (mut value, mut last) = (V::splat(1.0), x);
        let (mut derivative, mut last_derivative) = (V::zero(), slope);
        for sample in &mut *out {
            (sample[0][q], sample[1][q]) = (value.lanes(), derivative.lanes());
            let next = x.mul_add(derivative, slope * value).times(2.0) - last_derivative;
            (last_derivative, derivative) = (derivative, next);
            (last, value) = (value, (x + x) * value - last);
        }
    }
}

vectorised! {
    /// Adds the moments of `N` nodes.
    fn accumulate[const N: usize, const DERIVATIVES: bool][N, DERIVATIVES](
        moments: &mut Moments,
        nodes: &[Packed],
    ) {
        let (counts, n) = (moments.tensor.counts, moments.samples.len() / 4);
        let (samples, spare) = moments.samples.split_at_mut(3 * n);
        for axis in 0..3 {
            let out = &mut samples[axis * n..][..counts[axis]];
            if moments.lagrange.is_empty() || counts[axis] == 1 {
                chebyshev::<V, N>(nodes, axis, out);
                continue;
            }
            chebyshev::<V, N>(nodes, axis, spare);
            for (sample, row) in out.iter_mut().zip(moments.lagrange.chunks(n)) {
                for d in 0..1 + DERIVATIVES as usize {
                    for q in 0..N {
                        let mut sum = V::zero();
                        for j in 0..n {
                            sum = V::load(&spare[j][d][q]).mul_add(V::splat(row[j]), sum);
                        }
                        sample[d][q] = sum.lanes();
                    }
                }
            }
        }
        let mut sums = &mut moments.sums[..];
        for (x, lengths) in samples.iter().zip(moments.lengths.chunks(counts[1])) {
            for (y, &len) in samples[n..].iter().zip(lengths) {
                // What multiplies the polynomial in z, and its derivative.
                let (mut with_value, mut with_slope) = ([V::zero(); N], [V::zero(); N]);
                for q in 0..N {
                    let (fx, fy) = (V::load(&x[0][q]), V::load(&y[0][q]));
                    with_slope[q] = fx * fy;
                    with_value[q] = with_slope[q] * V::load(&nodes[q].value);
                    if DERIVATIVES {
                        let sum = V::load(&x[1][q]).mul_add(fy, with_value[q]);
                        with_value[q] = V::load(&y[1][q]).mul_add(fx, sum);
                    }
                }
                let line;
                (line, sums) = sums.split_at_mut(len as usize);
                for (slot, z) in line.iter_mut().zip(&samples[2 * n..]) {
                    let mut sum = V::load(slot);
                    for q in 0..N {
                        sum = V::load(&z[0][q]).mul_add(with_value[q], sum);
                        if DERIVATIVES {
                            sum = V::load(&z[1][q]).mul_add(with_slope[q], sum);
                        }
                    }
                    *slot = sum.lanes();
                }
            }
        }
    }
}
