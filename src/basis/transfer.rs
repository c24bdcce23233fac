//! Transfer matrices to a child with polynomials: the parent's functions on the child's skeleton,
//! fitted. They have a row for each function of the child that the parent's field needs.

use super::{Basis, FarField, Node, Waves};
use crate::error::Result;
use crate::linalg::{Dense, Point, axpy};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Triple, padded};
use crate::tuned::budget::{TRANSFER_PARTNERS, TRANSFER_SHARE};

impl FarField<'_> {
    /// The memory that [`Self::inherited_rank`] takes.
    pub fn inheritance_bytes(&self, child: &Basis) -> usize {
        let planes = self.kernel.pattern().planes();
        Dense::bytes(planes + 4, child.skeleton_len()) + child.fit_bytes(planes + 1)
    }

    /// How many functions of a `child`, from the first, hold this field. Its partners lie twice as far away as the child's
    /// own, and so need fewer. The children lie at these `centres`.
    pub fn inherited_rank(
        &self,
        child: &Basis,
        centres: &[Point],
        arena: &mut Arena,
    ) -> Result<usize> {
        let (planes, skeleton) = (self.kernel.pattern().planes(), &*child.skeleton(arena)?);
        let (values, energies) =
            (arena.unfilled::<Lanes>(planes * skeleton.len())?, arena.filled(child.rank(), 0.0)?);
        for (k, &centre) in centres.iter().cycle().take(TRANSFER_PARTNERS).enumerate() {
            let (partner, weight) = self.partner(k);
            self.evaluate(partner - centre, skeleton, values)?;
            let mut values =
                Dense { data: Lanes::flat_mut(values), count: planes, len: child.skeleton_len() };
            child.fit(self.isa, &mut values, arena, |_, i, c| {
                energies[i] += (weight * c) * (weight * c)
            })?;
        }
        let mut spare = libm::pow(TRANSFER_SHARE * self.tolerance, 2.0) * TRANSFER_PARTNERS as f64;
        let needed = energies.iter().rposition(|energy| {
            spare -= energy;
            spare < 0.0
        });
        Ok(padded(needed.unwrap_or(0) + 1).min(child.rank()))
    }
}

impl Basis<'_> {
    /// Whether its functions are complex, so that its transfers act on both parts of a vector at once.
    pub fn is_complex(&self) -> bool {
        self.bands.is_some_and(|bands| bands.is_damped())
    }

    /// The memory that [`Self::transfer`] takes.
    pub fn transfer_bytes(&self, child: &Basis) -> usize {
        let points = bytes_of::<Triple>(child.skeleton_len() / LANES);
        let (rows, parts) =
            (child.skeleton_len() + child.rank(), 1 + usize::from(self.is_complex()));
        let work = self.bands.map_or(self.leaf_bytes(), |bands| bands.strip_bytes(0));
        Dense::bytes(rows + (parts - 1) * 2 * child.width(), parts * self.width()) + points + work
    }

    /// The matrix for a `child` whose centre lies at `centre`. A basis of waves needs its `waves`.
    pub fn transfer<'w>(
        &self,
        isa: Isa,
        waves: Option<&Waves>,
        child: &Basis,
        centre: Point,
        arena: &mut Arena<'w>,
    ) -> Result<Dense<'w>> {
        let (skeleton, width) =
            (child.skeleton(arena)?, self.width() * (1 + usize::from(self.is_complex())));
        let (run, count) = child.reduced.map_or((child.rank(), child.rank()), |r| {
            (r.points.len(), r.points.len() * r.classes.len())
        });
        let mut values = Dense::unfilled(arena, count, width)?;
        let point = |j: usize| {
            let j = j / run * padded(run) + j % run;
            Point(skeleton[j / LANES].get(j % LANES)) + centre
        };
        match waves {
            Some(waves) => waves.values(isa, point, &mut values, arena)?,
            None => {
                let nodes = |j: usize, emit: &mut dyn FnMut(Node)| {
                    emit(Node { point: point(j), value: 1.0, ..Node::default() })
                };
                self.leaf(isa, &nodes, false, values.data, arena)?
            }
        }
        let Some(reduced) = &child.reduced else { return Ok(values) };
        let mut sorted = Dense::zeros(arena, child.rank(), width)?;
        reduced.fit_columns(isa, 0, values.data, width, &mut sorted);
        let mut out = match self.is_complex() {
            true => Dense::zeros(arena, child.width() + child.rank(), width)?,
            false => Dense {
                data: &mut values.data[..child.rank() * width],
                count: child.rank(),
                len: width,
            },
        };
        for (k, &place) in reduced.places.iter().enumerate() {
            let (place, (re, im)) = (place as usize, sorted.row(k).split_at(self.width()));
            out.row_mut(place)[..re.len()].copy_from_slice(re);
            if self.is_complex() {
                // a + ib acts as [[a, -b], [b, a]].
                axpy(-1.0, im, &mut out.row_mut(place)[re.len()..]);
                let (left, right) = out.row_mut(child.width() + place).split_at_mut(re.len());
                left.copy_from_slice(im);
                right.copy_from_slice(re);
            }
        }
        let count = out.count - (child.rank() - child.inherited_rank());
        Ok(Dense { data: &mut out.data[..count * width], count, len: width })
    }
}
