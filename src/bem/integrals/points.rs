//! Near entries between plain points, which are a kernel's table as it stands.

use super::entries::Integrals;
use crate::bem::space::Geometry;
use crate::error::Result;
use crate::kernel::{Functional, Points};
use crate::linalg::{Point, Side};
use crate::matrix::{PANEL, Tile};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Number, Triple, vectorised};

vectorised! {
    fn place(vertices: &[Point], unknowns: &[usize], packed: bool, at: &mut [Triple]) {
        if !packed {
            for (points, &i) in at.iter_mut().zip(unknowns) {
                *points = Triple::<V>::splat(vertices[i].0).lanes();
            }
            return;
        }
        for (points, unknowns) in at.iter_mut().zip(unknowns.chunks(LANES)) {
            if unknowns.len() < LANES {
                *points = Triple::<V>::splat(vertices[unknowns[0]].0).lanes();
            }
            for (lane, &i) in unknowns.iter().enumerate() {
                points.set(lane, vertices[i].0);
            }
        }
    }
}

/// The points of `unknowns`: eight per item if `packed`, otherwise each in all lanes.
fn gather<'w>(
    isa: Isa,
    geometry: &Geometry,
    unknowns: &[usize],
    packed: bool,
    arena: &mut Arena<'w>,
) -> Result<Points<'w>> {
    let items = if packed { unknowns.len().div_ceil(LANES) } else { unknowns.len() };
    let unknown = |item: usize, lane: usize| {
        unknowns[if packed { (item * LANES + lane).min(unknowns.len() - 1) } else { item }]
    };
    let at = arena.unfilled::<Triple>(items)?;
    place(isa, geometry.vertices, unknowns, packed, at);
    let functionals = arena.unfilled::<Functional>(if geometry.takes[1] { items } else { 0 })?;
    for (item, functional) in functionals.iter_mut().enumerate() {
        for (lane, i) in (0..LANES).map(|lane| (lane, unknown(item, lane))) {
            let takes = geometry.split_trace(i).1;
            functional.set(lane, takes.value, geometry.normals[i] * f64::from(takes.derivative));
        }
    }
    Ok(Points { at, functionals })
}

impl Integrals<'_> {
    /// The memory that [`Self::fill_points`] takes.
    pub(super) fn point_bytes(&self) -> usize {
        let (items, planes) = (PANEL[0].max(PANEL[1] / LANES), self.kernel.pattern().planes());
        let derivatives = self.geometries.iter().filter(|geometry| geometry.takes[1]).count();
        2 * bytes_of::<Triple>(items)
            + derivatives * bytes_of::<Functional>(items)
            + bytes_of::<Lanes>((planes + 1) * PANEL[1] / LANES)
    }

    pub(super) fn fill_points(&self, tile: Tile, arena: &mut Arena) -> Result<()> {
        let (down, along) =
            (Side::Rows.flipped(tile.transposed), Side::Columns.flipped(tile.transposed));
        let rows = gather(self.isa, &self.geometries[down], tile.indices[down], false, arena)?;
        let columns = gather(self.isa, &self.geometries[along], tile.indices[along], true, arena)?;
        let (m, n) = (rows.at.len(), columns.at.len());
        if tile.transposed {
            let line = arena.unfilled(tile.values.len() / m)?;
            for i in 0..m {
                let row = Points {
                    at: &rows.at[i..=i],
                    functionals: rows.functionals.get(i..=i).unwrap_or(&[]),
                };
                self.kernel.table(self.isa, columns, row, line);
                line.chunks(n)
                    .zip(tile.values.chunks_mut(m * n))
                    .for_each(|(from, to)| to[i * n..][..n].copy_from_slice(from));
            }
        } else {
            self.kernel.table(self.isa, rows, columns, tile.values);
        }
        if self.geometries.iter().any(|geometry| !geometry.scale.is_empty()) {
            let unknowns = tile.indices[along];
            let scale =
                |k: usize| self.geometries[along].scale_of(unknowns[k.min(unknowns.len() - 1)]);
            let scales = arena
                .build(n, |item| Lanes(core::array::from_fn(|lane| scale(item * LANES + lane))))?;
            for (row, &i) in tile.values.chunks_mut(n).zip(tile.indices[down].iter().cycle()) {
                let scale = self.geometries[down].scale_of(i);
                row.iter_mut()
                    .zip(&*scales)
                    .for_each(|(value, &other)| *value = *value * other.times(scale));
            }
        }
        Ok(())
    }
}
