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
