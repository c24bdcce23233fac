//! Products with a leaf matrix that is never formed, for unknowns of one node each.
//!
//! A reduced leaf matrix is V = M C, where M holds the nodes' values of products of Chebyshev
//! polynomials and C is the same for a whole level. Multiplying by M takes only the nodes, which
//! are seven numbers each in place of a row of V. Bare points are *sites*, and need not even those.

use super::Basis;
use super::chebyshev::Tensor;
use super::leaf::{GROUP, Line, MomentSums, Nodes, Packed, Sample, accumulate, chebyshev};
use crate::error::Result;
use crate::linalg::singles::{magnitude, narrow};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Eight, Isa, LANES, Lanes, Number, Triple, vectorised};
use crate::tree::Frame;
use core::ops::Range;

/// Leaves follow each other in memory, so a site is asked for so many numbers early.
const AHEAD: usize = 128;

/// Multiplies by M and by its transpose.
pub(crate) struct Expansion<'a> {
    isa: Isa,
    derivatives: bool,
    /// Whether sites take single precision.
    single: bool,
    moments: MomentSums<'a>,
    /// The nodes of one pass.
    group: &'a mut [Packed],
}

/// The nodes of a leaf.
#[derive(Clone, Copy)]
pub(crate) enum LeafNodes<'a> {
    /// As [`Basis::pack`] wrote them.
    Packed(&'a [Lanes]),
    /// The values at sites, in a cluster with this frame. More may follow the leaf's.
    Sites(Frame, [&'a [f64]; 3]),
}

impl Basis<'_> {
    /// The doubles that [`Self::pack`] writes for `count` nodes.
    pub fn packed_len(count: usize) -> usize {
        count.div_ceil(LANES) * size_of::<Packed>() / size_of::<f64>()
    }

    /// Writes `count` nodes to `out`. Unused lanes get no weight.
    pub fn pack(&self, nodes: Nodes, count: usize, out: &mut [Lanes]) {
        let (packed, unit) = (Lanes::flat_mut::<Packed>(out), self.tensor.to_unit());
        packed.fill(Packed::default());
        (0..count).for_each(|i| nodes(i, &mut |node| packed[i / LANES].set(i % LANES, unit(node))));
    }

    /// The memory that [`Self::expansion`] takes.
    pub fn expansion_bytes(&self) -> usize {
        self.moment_bytes() + bytes_of::<Packed>(GROUP)
    }

    /// For nodes that take `derivatives` or not, in a product that may be in `single` precision.
    pub fn expansion<'a, 'w: 'a>(
        &'a self,
        isa: Isa,
        derivatives: bool,
        single: bool,
        arena: &mut Arena<'w>,
    ) -> Result<Expansion<'a>> {
        let (moments, group) = (self.moments(arena)?, arena.filled(GROUP, Packed::default())?);
        Ok(Expansion { isa, derivatives, single, moments, group })
    }
}

impl Expansion<'_> {
    /// `out += sign Mᵀ x`, for the first `count` numbers of x. More may follow.
    pub fn add_moments(
        &mut self,
        nodes: LeafNodes,
        sign: f64,
        x: &[f64],
        count: usize,
        out: &mut [f64],
    ) {
        let (isa, moments, group) = (self.isa, &mut self.moments, &mut *self.group);
        if let (LeafNodes::Sites(frame, sites), true) = (nodes, self.single) {
            let (unit, all) = (magnitude(isa, &x[..count]), core::mem::take(&mut moments.sums));
            let len = all.len();
            let sums = &mut Lanes::flat_mut::<Eight>(all)[..len];
            sums.fill([0.0; LANES]);
            for first in (0..count).step_by(GROUP * LANES) {
                let group = &mut group[..if count - first > 2 * LANES { GROUP } else { 2 }];
                place(
                    isa,
                    &frame,
                    moments.tensor,
                    sites,
                    first..count,
                    Some((x, 1.0 / unit)),
                    group,
                );
                let pass = if group.len() > 2 {
                    accumulate::<Eight, GROUP, false>
                } else {
                    accumulate::<Eight, 2, false>
                };
                pass(isa, moments, group, sums);
            }
            add_sums(isa, sign * unit, sums, out);
            return moments.sums = all;
        }
        moments.sums.fill(Lanes::ZERO);
        for first in (0..count).step_by(GROUP * LANES) {
            let used = (count - first).div_ceil(LANES).min(GROUP);
            match nodes {
                LeafNodes::Sites(frame, sites) => {
                    place(
                        isa,
                        &frame,
                        moments.tensor,
                        sites,
                        first..count,
                        Some((x, 1.0)),
                        &mut group[..used],
                    );
                }
                LeafNodes::Packed(lines) => {
                    let nodes = &Lanes::flat::<Packed>(lines)[first / LANES..][..used];
                    weigh(isa, nodes, &x[first..], count - first, self.derivatives, group)
                }
            }
            moments.add_group(isa, &group[..used], self.derivatives);
        }
        add_sums(isa, sign, moments.sums, out);
    }

    /// `y += sign M polynomial` for so many nodes, where both have room for whole registers.
    pub fn add_values(
        &mut self,
        nodes: LeafNodes,
        sign: f64,
        polynomial: &[f64],
        count: usize,
        y: &mut [f64],
    ) {
        let (isa, moments, group) = (self.isa, &mut self.moments, &mut *self.group);
        let (room, single) = (
            core::mem::take(&mut moments.sums),
            self.single && matches!(nodes, LeafNodes::Sites(..)),
        );
        let (rounded, unit) =
            (Lanes::flat_mut::<Eight>(room), if single { magnitude(isa, polynomial) } else { 1.0 });
        if single {
            narrow(isa, 1.0 / unit, Lanes::whole(polynomial), rounded);
        }
        for (first, y) in (0..count).step_by(GROUP * LANES).zip(y.chunks_mut(GROUP * LANES)) {
            let used = (count - first).div_ceil(LANES).min(GROUP);
            let nodes = match nodes {
                LeafNodes::Sites(frame, sites) => {
                    place(
                        isa,
                        &frame,
                        moments.tensor,
                        sites,
                        first..count,
                        None,
                        &mut group[..used],
                    );
                    &group[..used]
                }
                LeafNodes::Packed(lines) => &Lanes::flat::<Packed>(lines)[first / LANES..][..used],
            };
            if single {
                let pass = if used > 2 {
                    evaluate::<Eight, GROUP, false>
                } else {
                    evaluate::<Eight, 2, false>
                };
                pass(isa, moments, nodes, sign * unit, rounded.as_flattened(), y);
                continue;
            }
            let pass = match (used, self.derivatives) {
                (1 | 2, false) => evaluate::<Lanes, 2, false>,
                (_, false) => evaluate::<Lanes, GROUP, false>,
                (_, true) => evaluate::<Lanes, GROUP, true>,
            };
            pass(isa, moments, nodes, sign, polynomial, y);
        }
        moments.sums = room;
    }
}

vectorised! {
    /// Fills `out` with the first `sites` in a `range`. Their weights are 1, or
    /// some numbers times a factor. Unused lanes get none.
    fn place(
        frame: &Frame,
        tensor: &Tensor,
        sites: [&[f64]; 3],
        range: Range<usize>,
        weights: Option<(&[f64], f64)>,
        out: &mut [Packed],
    ) {
        let scale = tensor.scale();
        for (k, out) in out.iter_mut().enumerate() {
            let (first, mut at) = (range.end.min(range.start + k * LANES), Triple::<V>::splat([0.0; 3]));
            for a in 0..3 {
                V::prefetch(sites[a].as_ptr().wrapping_add(first + AHEAD).cast());
                at.0[a] = V::first(&sites[a][first..]);
            }
            let at = frame.locals(at) - Triple::splat(tensor.centre.0);
            for a in 0..3 {
                out.point.0[a] = at.0[a].times(scale[a]).leading(range.end - first).lanes();
            }
            let weight = match weights {
                Some((x, factor)) => {
                    V::prefetch(x.as_ptr().wrapping_add(first + AHEAD).cast());
                    V::first(&x[first..]).times(factor)
                }
                None => V::splat(1.0),
            };
            out.value = weight.leading(range.end - first).lanes();
        }
    }
}

vectorised! {
    fn weigh(nodes: &[Packed], x: &[f64], count: usize, derivatives: bool, out: &mut [Packed]) {
        for (k, (node, out)) in nodes.iter().zip(out).enumerate() {
            let factor = V::first(&x[k * LANES..]).leading(count - k * LANES);
            out.point = node.point;
            out.value = (V::load(&node.value) * factor).lanes();
            if derivatives {
                out.direction = Triple::load(&node.direction).scaled(factor).lanes();
            }
        }
    }
}

vectorised! {
    fn add_sums[L: Line][L](sign: f64, sums: &[L], out: &mut [f64]) {
        for (sums, out) in sums.chunks(4).zip(out.as_chunks_mut::<4>().0) {
            let mut four = [L::In::<V>::zero(); 4];
            for k in 0..4 {
                if let Some(sum) = sums.get(k) {
                    four[k] = sum.get::<V>();
                }
            }
            for (out, total) in out.iter_mut().zip(L::totals::<V>(four)) {
                *out += sign * total;
            }
        }
    }
}

vectorised! {
    /// Adds a polynomial's values at up to `N` groups of eight nodes.
    fn evaluate[L: Line, const N: usize, const DERIVATIVES: bool][L, N, DERIVATIVES](
        moments: &mut MomentSums,
        nodes: &[Packed],
        sign: f64,
        polynomial: &[L::Scalar],
        out: &mut [f64],
    ) {
        let (counts, n, mut rest) = (moments.tensor.counts, moments.samples.len() / 4, polynomial);
        let samples = Lanes::flat_mut::<Sample<L>>(moments.samples.as_flattened_mut().as_flattened_mut());
        for axis in 0..3 {
            chebyshev::<V, L, N, DERIVATIVES>(nodes, axis, &mut samples[axis * n..][..counts[axis]]);
        }
        let (samples, zero) = (&*samples, L::In::<V>::zero());
        // The polynomial, and its derivative along each node's direction.
        let (mut values, mut slopes) = ([zero; N], [zero; N]);
        for (x, lengths) in samples.iter().zip(moments.lengths.chunks(counts[1])) {
            for (y, &len) in samples[n..].iter().zip(lengths).filter(|line| *line.1 > 0) {
                let (mut sums, mut rises, line) = ([zero; N], [zero; N], &rest[..len as usize]);
                rest = &rest[line.len()..];
                for (&c, z) in line.iter().zip(&samples[2 * n..]) {
                    for q in 0..N {
                        sums[q] = z[0][q].get::<V>().mul_add(L::all::<V>(c), sums[q]);
                        if DERIVATIVES {
                            rises[q] = z[1][q].get::<V>().mul_add(L::all::<V>(c), rises[q]);
                        }
                    }
                }
                for q in 0..N {
                    let (fx, fy) = (x[0][q].get::<V>(), y[0][q].get::<V>());
                    values[q] = (fx * fy).mul_add(sums[q], values[q]);
                    if DERIVATIVES {
                        let across = x[1][q].get::<V>().mul_add(fy, y[1][q].get::<V>() * fx);
                        slopes[q] = across.mul_add(sums[q], (fx * fy).mul_add(rises[q], slopes[q]));
                    }
                }
            }
        }
        for (q, (node, out)) in nodes.iter().zip(out.as_chunks_mut().0).enumerate().take(N) {
            let total = L::widened::<V>(values[q]).mul_add(V::load(&node.value), L::widened::<V>(slopes[q]));
            *out = total.mul_add(V::splat(sign), V::load(&Lanes(*out))).lanes().0;
        }
    }
}
