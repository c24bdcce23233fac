//! Products with a leaf matrix that is never formed, for unknowns of one node each.
//!
//! A reduced leaf matrix is V = M C, where M holds the nodes' values of products of Chebyshev
//! polynomials and C is the same for a whole level. Multiplying by M takes only the nodes, which
//! are seven numbers each in place of a row of V.

use super::Basis;
use super::chebyshev::Tensor;
use super::leaf::{GROUP, MomentSums, Nodes, Packed, chebyshev};
use crate::error::Result;
use crate::memory::Arena;
use crate::simd::{Isa, LANES, Lanes, Triple, vectorised};
use crate::tree::Frame;

/// Multiplies by M and by its transpose.
pub(crate) struct Expansion<'a> {
    isa: Isa,
    derivatives: bool,
    moments: MomentSums<'a>,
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

    /// [`Self::pack`] for the values at the first `count` `sites`, of a cluster with this `frame`. It sets no directions.
    pub fn pack_sites(
        &self,
        isa: Isa,
        frame: &Frame,
        sites: [&[f64]; 3],
        count: usize,
        out: &mut [Lanes],
    ) {
        place(isa, frame, &self.tensor, sites, count, Lanes::flat_mut(out))
    }

    /// For nodes that take `derivatives` or not.
    pub fn expansion<'a, 'w: 'a>(
        &'a self,
        isa: Isa,
        derivatives: bool,
        arena: &mut Arena<'w>,
    ) -> Result<Expansion<'a>> {
        Ok(Expansion { isa, derivatives, moments: self.moments(arena)? })
    }
}

impl Expansion<'_> {
    /// `out += sign Mᵀ x`, for the first `count` numbers of x.
    pub fn add_moments(
        &mut self,
        nodes: &[Lanes],
        sign: f64,
        x: &[f64],
        count: usize,
        out: &mut [f64],
    ) {
        self.moments.sums.fill(Lanes::ZERO);
        let mut weighted = [Packed::default(); GROUP];
        for (nodes, first) in
            Lanes::flat::<Packed>(nodes).chunks(GROUP).zip((0..count).step_by(GROUP * LANES))
        {
            weigh(self.isa, nodes, &x[first..], count - first, self.derivatives, &mut weighted);
            self.moments.add_group(self.isa, &weighted[..nodes.len()], self.derivatives);
        }
        add_sums(self.isa, sign, self.moments.sums, out);
    }

    /// `y += sign M polynomial`, where y has room for whole registers.
    pub fn add_values(&mut self, nodes: &[Lanes], sign: f64, polynomial: &[f64], y: &mut [f64]) {
        let groups = Lanes::flat::<Packed>(nodes).chunks(GROUP);
        for (nodes, y) in groups.zip(y.chunks_mut(GROUP * LANES)) {
            let pass = match (nodes.len(), self.derivatives) {
                (1 | 2, false) => evaluate::<2, false>,
                (_, false) => evaluate::<GROUP, false>,
                (_, true) => evaluate::<GROUP, true>,
            };
            pass(self.isa, &mut self.moments, nodes, sign, polynomial, y);
        }
    }
}

vectorised! {
    fn place(frame: &Frame, tensor: &Tensor, sites: [&[f64]; 3], count: usize, out: &mut [Packed]) {
        let scale = tensor.scale();
        for (first, out) in (0..count).step_by(LANES).zip(out) {
            let mut at = Triple::<V>::splat([0.0; 3]);
            for a in 0..3 {
                at.0[a] = V::first(&sites[a][first..]);
            }
            let at = frame.locals(at) - Triple::splat(tensor.centre.0);
            for a in 0..3 {
                out.point.0[a] = at.0[a].times(scale[a]).leading(count - first).lanes();
            }
            out.value = V::splat(1.0).leading(count - first).lanes();
        }
    }
}

vectorised! {
    fn weigh(nodes: &[Packed], x: &[f64], count: usize, derivatives: bool, out: &mut [Packed; GROUP]) {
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
    fn add_sums(sign: f64, sums: &[Lanes], out: &mut [f64]) {
        for (sums, out) in sums.chunks(4).zip(out.as_chunks_mut::<4>().0) {
            let mut four = [V::zero(); 4];
            for k in 0..4 {
                if let Some(sum) = sums.get(k) {
                    four[k] = V::load(sum);
                }
            }
            for (out, total) in out.iter_mut().zip(V::sums(four)) {
                *out += sign * total;
            }
        }
    }
}

vectorised! {
    /// Adds a polynomial's values at up to `N` groups of eight nodes.
    fn evaluate[const N: usize, const DERIVATIVES: bool][N, DERIVATIVES](
        moments: &mut MomentSums,
        nodes: &[Packed],
        sign: f64,
        polynomial: &[f64],
        out: &mut [f64],
    ) {
        let (counts, n, mut rest) = (moments.tensor.counts, moments.samples.len() / 4, polynomial);
        for axis in 0..3 {
            chebyshev::<V, Lanes, N, DERIVATIVES>(nodes, axis, &mut moments.samples[axis * n..][..counts[axis]]);
        }
        let samples = &*moments.samples;
        // The polynomial, and its derivative along each node's direction.
        let (mut values, mut slopes) = ([V::zero(); N], [V::zero(); N]);
        for (x, lengths) in samples.iter().zip(moments.lengths.chunks(counts[1])) {
            for (y, &len) in samples[n..].iter().zip(lengths).filter(|line| *line.1 > 0) {
                let (mut sums, mut rises, line) = ([V::zero(); N], [V::zero(); N], &rest[..len as usize]);
                rest = &rest[line.len()..];
                for (&c, z) in line.iter().zip(&samples[2 * n..]) {
                    for q in 0..N {
                        sums[q] = V::load(&z[0][q]).mul_add(V::splat(c), sums[q]);
                        if DERIVATIVES {
                            rises[q] = V::load(&z[1][q]).mul_add(V::splat(c), rises[q]);
                        }
                    }
                }
                for q in 0..N {
                    let (fx, fy) = (V::load(&x[0][q]), V::load(&y[0][q]));
                    values[q] = (fx * fy).mul_add(sums[q], values[q]);
                    if DERIVATIVES {
                        let across = V::load(&x[1][q]).mul_add(fy, V::load(&y[1][q]) * fx);
                        slopes[q] = across.mul_add(sums[q], (fx * fy).mul_add(rises[q], slopes[q]));
                    }
                }
            }
        }
        for (q, (node, out)) in nodes.iter().zip(out.as_chunks_mut().0).enumerate().take(N) {
            let total = values[q].mul_add(V::load(&node.value), slopes[q]);
            *out = total.mul_add(V::splat(sign), V::load(&Lanes(*out))).lanes().0;
        }
    }
}
