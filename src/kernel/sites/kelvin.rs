//! Kelvin's solution (κ I + e eᵀ) c/r on a vector q, as (κ q + e (e·q)) c/r. That takes under half the work of its six entries.

use super::{Gathered, SiteFlows, Sites, above};
use crate::error::Result;
use crate::linalg::Flow;
use crate::memory::Arena;
use crate::simd::{Isa, LANES, Lanes, Triple, Vector, vectorised};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Kelvin {
    /// κ and c.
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

/// Vector `k` of each component; 0 if there is none.
#[inline(always)]
fn line<V: Vector>(components: [&[f64]; 3], k: usize) -> Triple<V> {
    let mut line = Triple::splat([0.0; 3]);
    for (line, numbers) in line.0.iter_mut().zip(components) {
        *line = V::load(&Lanes(*numbers.as_chunks().0.get(k).unwrap_or(&[0.0; LANES])));
    }
    line
}

vectorised! {
    fn product(kelvin: Kelvin, tile: Gathered, forward: [Flow; 3], backward: [Flow; 3]) {
        let (sites, mut forward, mut backward) = (tile.sites, forward, backward);
        for i in 0..sites.count {
            let (own, front) = (Triple::<V>::splat(sites.row(i).0), if sites.diagonal { i / LANES } else { 0 });
            let force = Triple::<V>::splat(backward.each_ref().map(|flow| kelvin.factor * flow.from.get(i).unwrap_or(&0.0)));
            let mut sum = Triple::splat([0.0; 3]);
            for k in front..tile.columns[0].len() {
                let d = tile.group::<V>(k) - own;
                let mut inverse = d.dot(d).rsqrt_times::<false>(1.0);
                if sites.diagonal && k == front {
                    inverse = inverse * V::widen(above::<V::Single>(i));
                }
                let (e, diagonal) = (d.scaled(inverse), inverse.times(kelvin.diagonal));
                let other = line::<V>([forward[0].from, forward[1].from, forward[2].from], k);
                sum = e.mul_add(e.dot(other) * inverse, other.mul_add(diagonal, sum));
                let back = line::<V>([backward[0].to, backward[1].to, backward[2].to], k);
                let back = e.mul_add(e.dot(force) * inverse, force.mul_add(diagonal, back));
                for (flow, back) in backward.iter_mut().zip(back.0) {
                    if let Some(to) = flow.to.as_chunks_mut().0.get_mut(k) {
                        *to = back.lanes().0;
                    }
                }
            }
            for (flow, total) in forward.iter_mut().zip(V::sums([sum.0[0], sum.0[1], sum.0[2], V::zero()])) {
                if let Some(to) = flow.to.get_mut(i) {
                    *to += kelvin.factor * total;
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
        const N: usize = 45;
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
            let sites = Sites { rows: at, count: 11, columns: at, runs: &runs, len: 39, diagonal };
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
