//! What a build makes and a load makes again, since it follows from the rest.

use crate::basis::{Bands, Waves};
use crate::error::Result;
use crate::linalg::Point;
use crate::matrix::layout::CHUNK;
use crate::memory::Arena;
use crate::parallel::{Disjoint, Team};
use crate::simd::Isa;

/// The grids of so many `levels` of waves, from the `bands` of each.
pub(crate) fn waves<'a>(
    isa: Isa,
    levels: usize,
    bands: impl Fn(usize) -> Option<Bands>,
    arena: &mut Arena<'a>,
) -> Result<&'a [Waves<'a>]> {
    let waves = arena.filled(levels, Waves::default())?;
    for (l, own) in (0..levels).filter_map(|l| Some((l, bands(l)?))) {
        let made = Waves::new(isa, own, bands(l + 1), arena)?;
        // A counting arena has no slots.
        waves.get_mut(l).into_iter().for_each(|slot| *slot = made);
    }
    Ok(waves)
}

/// Fills `sites`, unless there is no room for any, with the `points` in this `order`.
pub(crate) fn gather_sites(
    points: &[Point],
    order: &[usize],
    sites: &mut [f64],
    team: Team,
) -> Result<()> {
    let (len, sites) = (sites.len() / 3, Disjoint::new(sites));
    team.each(len.div_ceil(CHUNK), &|task| {
        let own = task * CHUNK..len.min((task + 1) * CHUNK);
        // SAFETY: each task has its own chunk of each coordinate.
        let [x, y, z] =
            [0, len, 2 * len].map(|at| unsafe { sites.part(at + own.start..at + own.end) });
        for (k, &i) in order[own].iter().enumerate() {
            [x[k], y[k], z[k]] = points[i].0;
        }
    })
}
