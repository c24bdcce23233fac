//! Sites whose columns are copied together, for kernels in doubles.

use super::{SiteFlows, Sites};
use crate::error::Result;
use crate::linalg::{Dense, Flow, Wide, add_to_slots, gather};
use crate::memory::Arena;
use crate::simd::{Isa, LANES, Lanes, Triple, Vector};

type Lines = [[f64; LANES]];

/// Vector `k` of three arrays.
#[inline(always)]
pub(super) fn line<V: Vector>([x, y, z]: [&Lines; 3], k: usize) -> Triple<V> {
    Triple([V::load(&Lanes(x[k])), V::load(&Lanes(y[k])), V::load(&Lanes(z[k]))])
}

#[derive(Clone, Copy)]
pub(super) struct Gathered<'a> {
    pub sites: Sites<'a>,
    /// Each coordinate. The first column fills the last vector.
    pub columns: [&'a Lines; 3],
}

impl<'a> Gathered<'a> {
    pub fn new<'w: 'a>(isa: Isa, sites: Sites<'a>, arena: &mut Arena<'w>) -> Result<Self> {
        let Dense { data, len, .. } = Dense::unfilled(arena, 3, sites.len)?;
        let (x, rest) = data.split_at_mut(len);
        let (y, z) = rest.split_at_mut(len);
        gather(isa, sites.runs, sites.columns, 1, [x, y, z]);
        let whole = |numbers: &'w mut [f64]| {
            let first = numbers[0];
            numbers[sites.len..].fill(first);
            numbers.as_chunks().0
        };
        Ok(Self { sites, columns: [whole(x), whole(y), whole(z)] })
    }

    /// Calls `product` with flows in which the columns' numbers lie together too, and returns whether that did its work.
    pub fn apply<const N: usize>(
        isa: Isa,
        sites: Sites,
        SiteFlows { forward, backward, first_slot }: SiteFlows<N>,
        arena: &mut Arena,
        product: impl FnOnce(Gathered, [Flow; N], [Flow; N]) -> bool,
    ) -> Result<bool> {
        let arrays = |flows: &[Flow; N]| if flows[0].from.is_empty() { 0 } else { N };
        let (mut given, returned) = (
            Dense::unfilled(arena, arrays(&forward), sites.len)?,
            Dense::zeros(arena, arrays(&backward), sites.len)?,
        );
        for (c, flow) in forward.iter().enumerate().take(given.count) {
            gather(isa, sites.runs, [flow.from], 1, [given.row_mut(c)]);
            given.row_mut(c)[sites.len..].fill(0.0);
        }
        let (mut inputs, mut outputs) =
            (given.data.chunks(given.len), returned.data.chunks_mut(returned.len));
        let done = product(
            Gathered::new(isa, sites, arena)?,
            forward.map(|flow| Flow { from: inputs.next().unwrap_or_default(), to: flow.to }),
            backward
                .each_ref()
                .map(|flow| Flow { from: flow.from, to: outputs.next().unwrap_or_default() }),
        );
        for (c, flow) in backward.into_iter().enumerate().take(returned.count).filter(|_| done) {
            add_to_slots(
                isa,
                sites.runs,
                returned.row(c),
                Wide { width: 1, paired: false },
                first_slot,
                flow.to,
            );
        }
        Ok(done)
    }

    /// Vector `k` of the columns.
    #[inline(always)]
    pub fn group<V: Vector>(&self, k: usize) -> Triple<V> {
        line(self.columns, k)
    }

    /// With only these vectors of the columns. A loop over them then checks no bounds.
    #[inline(always)]
    pub fn part(&self, first: usize, len: usize) -> Self {
        let [x, y, z] = self.columns;
        Self { columns: [&x[first..][..len], &y[first..][..len], &z[first..][..len]], ..*self }
    }
}
