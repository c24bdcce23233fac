//! Leaf matrices: V_iν = Σ_q (w_q + d_q · ∇) u_ν(x_q), over the nodes q of unknown i.
//!
//! Eight unknowns are handled at once, one per lane. Their moments against products of
//! one-dimensional polynomials come first; a reduced basis then combines the moments.

use super::Basis;
use super::chebyshev::{Tensor, lagrange_coefficient};
use crate::error::Result;
use crate::linalg::Point;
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
pub(super) const GROUP: usize = 4;

/// Eight nodes, in the coordinates of the unit box.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Packed {
    pub point: Triple,
    pub value: Lanes,
    pub direction: Triple,
}

impl crate::memory::Plain for Packed {}

impl Packed {
    #[inline]
    pub fn set(&mut self, lane: usize, node: Node) {
        self.point.set(lane, node.point.0);
        self.value.0[lane] = node.value;
        self.direction.set(lane, node.direction.0);
    }
}

/// The value and the derivative of one polynomial at a group of nodes.
type Sample = [[Lanes; GROUP]; 2];

pub(super) struct MomentSums<'a> {
    pub tensor: &'a Tensor,
    pub lengths: &'a [u8],
    /// Turns Chebyshev into Lagrange polynomials; empty for a reduced basis.
    lagrange: &'a [f64],
    /// Four runs of `longest` samples: one per axis, and a spare.
    pub samples: &'a mut [Sample],
    pub sums: &'a mut [Lanes],
}

impl Basis<'_> {
    /// The memory that [`Self::leaf`] takes.
    pub fn leaf_bytes(&self) -> usize {
        self.moment_bytes() + self.contraction_bytes() + bytes_of::<Packed>(CAPACITY)
    }

    /// The memory that [`Self::expansion`] takes.
    pub fn moment_bytes(&self) -> usize {
        let n = self.degree() + 1;
        let tables = bytes_of::<u8>(n * n) + bytes_of::<f64>(n * n) + bytes_of::<Sample>(4 * n);
        tables + bytes_of::<Lanes>(self.tensor.len())
    }

    pub(super) fn moments<'a, 'w: 'a>(&'a self, arena: &mut Arena<'w>) -> Result<MomentSums<'a>> {
        let (tensor, n) = (&self.tensor, self.degree() + 1);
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
        Ok(MomentSums { tensor, lengths, lagrange, samples, sums })
    }

    /// Fills `out` with a row of [`Self::width`] numbers for each functional.
    pub fn leaf(&self, isa: Isa, nodes: Nodes, out: &mut [f64], arena: &mut Arena) -> Result<()> {
        let mut arena = arena.scope();
        let mut moments = self.moments(&mut arena)?;
        let packed = arena.filled(CAPACITY, Packed::default())?;
        let width = self.width();
        for (batch, out) in out.chunks_mut(LANES * width).enumerate() {
            let count = out.len() / width;
            moments.add(isa, nodes, batch * LANES..batch * LANES + count, packed);
            out.chunks_mut(width).for_each(|row| row[self.rank()..].fill(0.0));
            self.contract(
                isa,
                |term| moments.sums[term],
                &mut arena,
                |i, c| (0..count).for_each(|lane| out[lane * width + i] = c.0[lane]),
            )?;
        }
        Ok(())
    }
}

impl MomentSums<'_> {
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
        let unit = self.tensor.to_unit();
        let (mut first, mut longest) = (0, 1);
        while first < longest {
            let mut derivatives = false;
            for (lane, functional) in functionals.clone().enumerate() {
                let mut seen = 0usize;
                nodes(functional, &mut |node| {
                    if let Some(slot) = packed.get_mut(seen.wrapping_sub(first)) {
                        slot.set(lane, unit(node));
                        derivatives |= node.direction != Point::ZERO;
                    }
                    seen += 1;
                });
                longest = longest.max(seen);
            }
            let used = &mut packed[..(longest - first).min(CAPACITY)];
            for group in used.chunks(GROUP) {
                self.add_group(isa, group, derivatives);
            }
            used.fill(Packed::default());
            first += CAPACITY;
        }
    }

    /// Adds the moments of up to [`GROUP`] nodes per lane.
    pub fn add_group(&mut self, isa: Isa, group: &[Packed], derivatives: bool) {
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
}

/// Samples T_0, T_1, … along `axis`, and their derivatives along each node's direction. The last
/// node stands in for any that are missing.
#[inline(always)]
pub(super) fn chebyshev<V: Vector, const N: usize, const DERIVATIVES: bool>(
    nodes: &[Packed],
    axis: usize,
    out: &mut [Sample],
) {
    for q in 0..N {
        let node = &nodes[q.min(nodes.len() - 1)];
        let (x, slope) = (V::load(&node.point.0[axis]), V::load(&node.direction.0[axis]));
        // T_(-1) = T_1 starts the recurrence.
        let (mut value, mut last) = (V::splat(1.0), x);
        let (mut derivative, mut last_derivative) = (V::zero(), slope);
        for sample in &mut *out {
            sample[0][q] = value.lanes();
            if DERIVATIVES {
                sample[1][q] = derivative.lanes();
                let next = x.mul_add(derivative, slope * value).times(2.0) - last_derivative;
                (last_derivative, derivative) = (derivative, next);
            }
            (last, value) = (value, (x + x).mul_add(value, V::zero() - last));
        }
    }
}

vectorised! {
    /// Adds the moments of `N` nodes.
    fn accumulate[const N: usize, const DERIVATIVES: bool][N, DERIVATIVES](
        moments: &mut MomentSums,
        nodes: &[Packed],
    ) {
        let (counts, n) = (moments.tensor.counts, moments.samples.len() / 4);
        let (samples, spare) = moments.samples.split_at_mut(3 * n);
        for axis in 0..3 {
            let out = &mut samples[axis * n..][..counts[axis]];
            if moments.lagrange.is_empty() || counts[axis] == 1 {
                chebyshev::<V, N, DERIVATIVES>(nodes, axis, out);
                continue;
            }
            chebyshev::<V, N, DERIVATIVES>(nodes, axis, spare);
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
            for (y, &len) in samples[n..].iter().zip(lengths).filter(|line| *line.1 > 0) {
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
