//! Kelvin's solution (κ I + e eᵀ) c/r on a vector q, as c κ^(3/2) (q + w (w·q)) u, with w = e/√κ and u = 1/(r √κ). That
//! takes under half the work of its six entries.

use super::doubles::GOOD;
use super::gathered::line;
use super::{Gathered, SiteFlows, Sites, above};
use crate::error::Result;
use crate::linalg::Flow;
use crate::memory::Arena;
use crate::simd::math::sqrt;
use crate::simd::{Isa, LANES, Lanes, Triple, Vector, vectorised};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Kelvin {
    /// κ, which is positive, and c.
    pub diagonal: f64,
    pub factor: f64,
}

impl Kelvin {
    /// Applies the entries.
    pub fn product(
        self,
        isa: Isa,
        sites: Sites,
        flows: SiteFlows<3>,
        arena: &mut Arena,
    ) -> Result<bool> {
        Gathered::apply(isa, sites, flows, arena, |tile, forward, backward| {
            product(isa, self, tile, forward, backward);
            true
        })
    }
}

/// The vectors of columns that all rows take in turn. They stay in the first cache.
const CHUNK: usize = 24;

/// Eight entries (I + w wᵀ) u.
#[derive(Clone, Copy, Default)]
struct Entries<V> {
    w: Triple<V>,
    u: V,
}

impl<V: Vector> Entries<V> {
    /// Without a good estimate, the divider finds a root and then its inverse, beside the multiplications of two passes.
    const DIVIDED: bool = V::ESTIMATE_BITS != GOOD;

    /// Half of the work for points that lie `d` apart.
    #[inline(always)]
    fn begun(kappa: f64, d: Triple<V>) -> Self {
        let square = d.dot(d).times(kappa);
        Self {
            w: d,
            u: if Self::DIVIDED { square.sqrt() } else { square.rsqrt_times::<false>(1.0) },
        }
    }

    #[inline(always)]
    fn finished(self) -> Self {
        let (Self { w, u }, zero) = (self, V::zero());
        let u = if Self::DIVIDED { zero.if_less(u, V::splat(1.0) / u, zero) } else { u };
        Self { w: w.scaled(u), u }
    }

    #[inline(always)]
    fn lanes(self) -> Entries<Lanes> {
        Entries { w: self.w.lanes(), u: self.u.lanes() }
    }

    #[inline(always)]
    fn load(Entries { w, u }: &Entries<Lanes>) -> Self {
        Self { w: Triple::load(w), u: V::load(u) }
    }

    /// Their product with `q`, plus `sum`.
    #[inline(always)]
    fn apply(self, q: Triple<V>, sum: Triple<V>) -> Triple<V> {
        self.w.mul_add(self.w.dot(q), q).mul_add(self.u, sum)
    }
}

vectorised! {
    /// A row's entries are begun, applied and transposed in three short passes. One would need more registers than there are.
    fn product(kelvin: Kelvin, tile: Gathered, forward: [Flow; 3], backward: [Flow; 3]) {
        let (sites, mut forward, mut backward) = (tile.sites, forward, backward);
        let factor = kelvin.factor * kelvin.diagonal * sqrt(kelvin.diagonal);
        let mut room = [Entries::<Lanes>::default(); CHUNK];
        // Sums that nobody wants may be of any numbers.
        let from = if forward[0].from.is_empty() { tile.columns } else { forward.each_ref().map(|flow| flow.from.as_chunks().0) };
        for first in (0..tile.columns[0].len()).step_by(CHUNK) {
            let end = tile.columns[0].len().min(first + CHUNK);
            for i in 0..sites.count {
                let own = Triple::<V>::splat(sites.row(i).0);
                let front = if sites.diagonal { first.max(i / LANES) } else { first };
                if front >= end {
                    break;
                }
                let (room, columns) = (&mut room[..end - front], tile.part(front, end - front));
                for (k, room) in room.iter_mut().enumerate() {
                    *room = Entries::begun(kelvin.diagonal, columns.group::<V>(k) - own).lanes();
                }
                if sites.diagonal && front == i / LANES {
                    room[0].u = (V::load(&room[0].u) * V::widen(above::<V::Single>(i))).lanes();
                }
                let (from, mut sum) = (from.map(|lines| &lines[front..end]), Triple::<V>::splat([0.0; 3]));
                for (k, room) in room.iter_mut().enumerate() {
                    let entries = Entries::load(room).finished();
                    (*room, sum) = (entries.lanes(), entries.apply(line(from, k), sum));
                }
                for (flow, total) in forward.iter_mut().zip(V::sums([sum.0[0], sum.0[1], sum.0[2], V::zero()])) {
                    if let Some(to) = flow.to.get_mut(i) {
                        *to += factor * total;
                    }
                }
                if !backward[0].from.is_empty() {
                    let force = Triple::<V>::splat(backward.each_ref().map(|flow| factor * flow.from[i]));
                    let [x, y, z] = backward.each_mut().map(|flow| &mut flow.to.as_chunks_mut().0[front..end]);
                    for (k, entries) in room.iter().enumerate() {
                        let Triple([a, b, c]) = Entries::load(entries).apply(force, line([x, y, z], k)).lanes();
                        (x[k], y[k], z[k]) = (a.0, b.0, c.0);
                    }
                }
            }
        }
    }
}

#[cfg(all(test, feature = "std"))]
mod tests {
    use super::*;
    use crate::linalg::{Point, Run, noise};
    use crate::memory::Buffer;
    use std::{vec, vec::Vec};

    #[test]
    fn both_ways_match_the_tensor_and_skip_equal_points() {
        const N: usize = 45 + 8 * CHUNK;
        let (kelvin, mut buffer) =
            (Kelvin { diagonal: 1.8, factor: 0.3 }, Buffer::new(1 << 16).unwrap());
        let runs =
            [0..11, 14..17, 20..N].map(|range| Run { slot: 2 + range.start, ..Run::new(range) });
        let point = |j: usize| Point::from_fn(|a| noise(3 * (j % 37) + a));
        let at = [0, 1, 2].map(|a| Vec::from_iter((0..N).map(|j| point(j)[a])));
        let (at, x) =
            (at.each_ref().map(|at| &at[..]), Vec::from_iter((0..3 * N).map(|k| noise(500 + k))));
        for (isa, diagonal) in Isa::all().flat_map(|isa| [(isa, false), (isa, true)]) {
            let mut exact = vec![0.0; 3 * N];
            for (i, j) in
                (0..11).flat_map(|i| runs.iter().flat_map(Run::range).map(move |j| (i, j)))
            {
                let d = point(i) - point(j);
                for (a, b) in (0..9)
                    .map(|k| (k / 3, k % 3))
                    .filter(|_| d != Point::ZERO && (j > i || !diagonal))
                {
                    let entry = 0.3 * (1.8 * f64::from(a == b) + d[a] * d[b] / d.dot(d)) / d.norm();
                    exact[a * N + i] += entry * x[b * N + j];
                    exact[a * N + j] += entry * x[b * N + i];
                }
            }
            let [mut rows, mut slots] = [[[0.0; N]; 3]; 2];
            let [forward, backward] = [&mut rows, &mut slots].map(|all| {
                let mut from = x.chunks(N);
                all.each_mut().map(|to| Flow { from: from.next().unwrap(), to })
            });
            let sites =
                Sites { rows: at, count: 11, columns: at, runs: &runs, len: N - 6, diagonal };
            let mut arena = Arena::new(buffer.memory(), "").unwrap();
            assert!(
                kelvin
                    .product(isa, sites, SiteFlows { forward, backward, first_slot: 2 }, &mut arena)
                    .unwrap()
            );
            for (k, exact) in exact.iter().enumerate() {
                assert!(
                    (rows[k / N][k % N] + slots[k / N][k % N] - exact).abs() < 1e-13,
                    "{isa:?} {k}"
                );
            }
        }
    }
}
