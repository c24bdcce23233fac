//! Leaf matrices: V_iν = Σ_q (w_q + d_q · ∇) u_ν(x_q), over the nodes q of unknown i.
//!
//! Eight unknowns are handled at once, one per lane. Their moments against products of
//! one-dimensional polynomials come first; a reduced basis then combines the moments.

use super::Basis;
use super::chebyshev::{Tensor, lagrange_coefficient};
use crate::error::Result;
use crate::linalg::Point;
use crate::memory::{Arena, Plain, bytes_of};
use crate::simd::{Eight, Isa, LANES, Lanes, Number, Single, Triple, Vector, vectorised};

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

impl Plain for Packed {}

impl Packed {
    #[inline]
    pub fn set(&mut self, lane: usize, node: Node) {
        self.point.set(lane, node.point.0);
        self.value.0[lane] = node.value;
        self.direction.set(lane, node.direction.0);
    }
}

/// The value and the derivative of one polynomial at a group of nodes.
pub(super) type Sample<T = Lanes> = [[T; GROUP]; 2];

/// Eight numbers in memory, in either precision.
pub(super) trait Line: Plain {
    type In<V: Vector>: Number;
    type Scalar: Copy;

    fn all<V: Vector>(number: Self::Scalar) -> Self::In<V>;
    fn widened<V: Vector>(numbers: Self::In<V>) -> V;
    /// The sum of each one's lanes.
    fn totals<V: Vector>(four: [Self::In<V>; 4]) -> [f64; 4];

    fn rounded<V: Vector>(from: &Lanes) -> Self::In<V>;
    fn get<V: Vector>(&self) -> Self::In<V>;
    fn of<V: Vector>(numbers: Self::In<V>) -> Self;
}

impl Line for Lanes {
    type In<V: Vector> = V;
    type Scalar = f64;

    #[inline(always)]
    fn all<V: Vector>(number: f64) -> V {
        V::splat(number)
    }
    #[inline(always)]
    fn widened<V: Vector>(numbers: V) -> V {
        numbers
    }
    #[inline(always)]
    fn totals<V: Vector>(four: [V; 4]) -> [f64; 4] {
        V::sums(four)
    }

    #[inline(always)]
    fn rounded<V: Vector>(from: &Lanes) -> V {
        V::load(from)
    }
    #[inline(always)]
    fn get<V: Vector>(&self) -> V {
        V::load(self)
    }
    #[inline(always)]
    fn of<V: Vector>(numbers: V) -> Self {
        numbers.lanes()
    }
}

impl Line for Eight {
    type In<V: Vector> = V::Single;
    type Scalar = f32;

    #[inline(always)]
    fn all<V: Vector>(number: f32) -> V::Single {
        V::Single::all(number)
    }
    #[inline(always)]
    fn widened<V: Vector>(numbers: V::Single) -> V {
        V::widen(numbers)
    }
    #[inline(always)]
    fn totals<V: Vector>(four: [V::Single; 4]) -> [f64; 4] {
        let [a, b, c, d] = V::Single::totals(four);
        [a.into(), b.into(), c.into(), d.into()]
    }

    #[inline(always)]
    fn rounded<V: Vector>(from: &Lanes) -> V::Single {
        V::load(from).narrow()
    }
    #[inline(always)]
    fn get<V: Vector>(&self) -> V::Single {
        V::Single::load(self)
    }
    #[inline(always)]
    fn of<V: Vector>(numbers: V::Single) -> Self {
        numbers.array()
    }
}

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
        self.moment_bytes()
            + self.contraction_bytes()
            + bytes_of::<Packed>(CAPACITY)
            + bytes_of::<Eight>(self.tensor.len())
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

    /// Fills `out` with a row of [`Self::width`] numbers for each functional. They may be `rough`, and
    /// have only six digits.
    pub fn leaf(
        &self,
        isa: Isa,
        nodes: Nodes,
        rough: bool,
        out: &mut [f64],
        arena: &mut Arena,
    ) -> Result<()> {
        let mut arena = arena.scope();
        let mut moments = self.moments(&mut arena)?;
        let packed = arena.unfilled(CAPACITY)?;
        let (width, singles) =
            (self.width(), arena.unfilled(if rough { moments.sums.len() } else { 0 })?);
        for (batch, out) in out.chunks_mut(LANES * width).enumerate() {
            let count = out.len() / width;
            moments.add(isa, nodes, batch * LANES..batch * LANES + count, packed, singles);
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
    /// Sets the sums to the moments of up to eight `functionals`. If there is room in `singles`, it sums in single precision.
    fn add(
        &mut self,
        isa: Isa,
        nodes: Nodes,
        functionals: core::ops::Range<usize>,
        packed: &mut [Packed],
        singles: &mut [Eight],
    ) {
        self.sums.fill(Lanes::ZERO);
        let unit = self.tensor.to_unit();
        let (mut first, mut longest) = (0, 1);
        while first < longest {
            let (mut derivatives, mut cleared) = (false, 0);
            for (lane, functional) in functionals.clone().enumerate() {
                let mut seen = 0usize;
                nodes(functional, &mut |node| {
                    let place = seen.wrapping_sub(first);
                    if place < CAPACITY {
                        // Few of the places are used.
                        if place == cleared {
                            packed[place..place + GROUP].fill(Packed::default());
                            cleared += GROUP;
                        }
                        packed[place].set(lane, unit(node));
                        derivatives |= node.direction != Point::ZERO;
                    }
                    seen += 1;
                });
                longest = longest.max(seen);
            }
            let used = (longest - first).min(cleared);
            if singles.is_empty() {
                packed[..used]
                    .chunks(GROUP)
                    .for_each(|group| self.add_group(isa, group, derivatives));
            } else {
                let units = normalise(isa, &mut packed[..used]);
                let pass = if derivatives {
                    accumulate::<Eight, GROUP, true>
                } else {
                    accumulate::<Eight, GROUP, false>
                };
                singles.fill([0.0; LANES]);
                for group in packed[..used.next_multiple_of(GROUP)].chunks(GROUP) {
                    pass(isa, self, group, singles);
                }
                add_scaled(isa, &units, singles, self.sums);
            }
            first += CAPACITY;
        }
    }

    /// Adds the moments of up to [`GROUP`] nodes per lane.
    pub fn add_group(&mut self, isa: Isa, group: &[Packed], derivatives: bool) {
        let pass = match (group.len(), derivatives) {
            (1, false) => accumulate::<Lanes, 1, false>,
            (2, false) => accumulate::<Lanes, 2, false>,
            (3, false) => accumulate::<Lanes, 3, false>,
            (_, false) => accumulate::<Lanes, 4, false>,
            (1, true) => accumulate::<Lanes, 1, true>,
            (2, true) => accumulate::<Lanes, 2, true>,
            (3, true) => accumulate::<Lanes, 3, true>,
            (_, true) => accumulate::<Lanes, 4, true>,
        };
        let sums = core::mem::take(&mut self.sums);
        pass(isa, self, group, sums);
        self.sums = sums;
    }
}

vectorised! {
    /// Divides the weights of each lane by the largest, which it returns, so that single precision holds them.
    fn normalise(nodes: &mut [Packed]) -> Lanes {
        let mut units = V::splat(1e-300);
        for node in &*nodes {
            let Triple([x, y, z]) = Triple::<V>::load(&node.direction);
            units = units.max(V::load(&node.value).abs().max(x.abs()).max(y.abs().max(z.abs())));
        }
        let factor = V::splat(1.0) / units;
        for node in nodes {
            (node.value, node.direction) = ((V::load(&node.value) * factor).lanes(), Triple::load(&node.direction).scaled(factor).lanes());
        }
        units.lanes()
    }
}

vectorised! {
    fn add_scaled(units: &Lanes, from: &[Eight], to: &mut [Lanes]) {
        for (to, from) in to.iter_mut().zip(from) {
            *to = V::widen(V::Single::load(from)).mul_add(V::load(units), V::load(to)).lanes();
        }
    }
}

/// Samples T_0, T_1, … along `axis`, and their derivatives along each node's direction. The last
/// node stands in for any that are missing.
#[inline(always)]
pub(super) fn chebyshev<V: Vector, L: Line, const N: usize, const DERIVATIVES: bool>(
    nodes: &[Packed],
    axis: usize,
    out: &mut [Sample<L>],
) {
    for q in 0..N {
        let node = &nodes[q.min(nodes.len() - 1)];
        let (x, slope) =
            (L::rounded::<V>(&node.point.0[axis]), L::rounded::<V>(&node.direction.0[axis]));
        // T_(-1) = T_1 starts the recurrence.
        let (mut value, mut last) = (L::In::<V>::splat(1.0), x);
        let (mut derivative, mut last_derivative) = (L::In::<V>::zero(), slope);
        for sample in &mut *out {
            sample[0][q] = L::of::<V>(value);
            if DERIVATIVES {
                sample[1][q] = L::of::<V>(derivative);
                let next = x.mul_add(derivative, slope * value).times(2.0) - last_derivative;
                (last_derivative, derivative) = (derivative, next);
            }
            (last, value) = (value, (x + x).mul_add(value, L::In::<V>::zero() - last));
        }
    }
}

vectorised! {
    /// Adds the moments of `N` nodes to the `sums`.
        pub(super) fn accumulate[L: Line, const N: usize, const DERIVATIVES: bool][L, N, DERIVATIVES](
        moments: &mut MomentSums,
        nodes: &[Packed],
        sums: &mut [L],
    ) {
        let (counts, n) = (moments.tensor.counts, moments.samples.len() / 4);
        let (samples, spare) = Lanes::flat_mut::<Sample<L>>(moments.samples.as_flattened_mut().as_flattened_mut())[..4 * n].split_at_mut(3 * n);
        for axis in 0..3 {
            let out = &mut samples[axis * n..][..counts[axis]];
            if moments.lagrange.is_empty() || counts[axis] == 1 {
                chebyshev::<V, L, N, DERIVATIVES>(nodes, axis, out);
                continue;
            }
            chebyshev::<V, L, N, DERIVATIVES>(nodes, axis, spare);
            for (sample, row) in out.iter_mut().zip(moments.lagrange.chunks(n)) {
                for d in 0..1 + DERIVATIVES as usize {
                    for q in 0..N {
                        let mut sum = L::In::<V>::zero();
                        for j in 0..n {
                            sum = spare[j][d][q].get::<V>().mul_add(L::In::<V>::splat(row[j]), sum);
                        }
                        sample[d][q] = L::of::<V>(sum);
                    }
                }
            }
        }
        let mut sums = sums;
        for (x, lengths) in samples.iter().zip(moments.lengths.chunks(counts[1])) {
            for (y, &len) in samples[n..].iter().zip(lengths).filter(|line| *line.1 > 0) {
                // What multiplies the polynomial in z, and its derivative.
                let (mut with_value, mut with_slope) = ([L::In::<V>::zero(); N], [L::In::<V>::zero(); N]);
                for q in 0..N {
                    let (fx, fy) = (x[0][q].get::<V>(), y[0][q].get::<V>());
                    with_slope[q] = fx * fy;
                    with_value[q] = with_slope[q] * L::rounded::<V>(&nodes[q].value);
                    if DERIVATIVES {
                        let sum = x[1][q].get::<V>().mul_add(fy, with_value[q]);
                        with_value[q] = y[1][q].get::<V>().mul_add(fx, sum);
                    }
                }
                let line;
                (line, sums) = sums.split_at_mut(len as usize);
                for (slot, z) in line.iter_mut().zip(&samples[2 * n..]) {
                    let mut sum = slot.get::<V>();
                    for q in 0..N {
                        sum = z[0][q].get::<V>().mul_add(with_value[q], sum);
                        if DERIVATIVES {
                            sum = z[1][q].get::<V>().mul_add(with_slope[q], sum);
                        }
                    }
                    *slot = L::of::<V>(sum);
                }
            }
        }
    }
}
