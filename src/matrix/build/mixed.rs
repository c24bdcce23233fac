//! Blocks between a cluster's basis and single unknowns of a coarser level.
//!
//! Such an unknown's functional λ_j turns the kernel into a far-field function of the cluster,
//! whose coefficients T λ_j(g(skeleton, ·)) are the block's column.

use crate::error::Result;
use crate::kernel::{Charges, Functional, Points};
use crate::linalg::{Complex, Dense, Point, Side, axpy};
use crate::matrix::layout::Home;
use crate::matrix::plan::Outline;
use crate::matrix::pool::Precision;
use crate::matrix::sources::{Singular, Sources};
use crate::memory::{Arena, bytes_of};
use crate::simd::{LANES, Lanes, Triple, padded};

impl Outline<'_> {
    /// The memory that [`Self::mixed`] takes.
    pub(super) fn mixed_bytes(&self, sources: Sources, side: Side, level: usize) -> usize {
        let len = self.bases[level][side].skeleton_len();
        let planes = [self.panel_pattern(side, true).planes(), sources.kernel.pattern().planes()];
        let tables = Dense::bytes(LANES * planes[0], len) + 2 * Dense::bytes(planes[1], len);
        tables + bytes_of::<Triple>(len) + self.bases[level][side].fit_bytes(LANES * planes[0])
    }

    /// Fills `out` with the panel of `home` and the unknowns `columns` of the other side.
    pub(super) fn mixed(
        &self,
        sources: Sources,
        side: Side,
        home: &Home,
        columns: &[usize],
        out: &mut [f64],
        arena: &mut Arena,
    ) -> Result<()> {
        let (isa, kernel, space) =
            (self.settings.isa, sources.kernel, sources.spaces[side.other()]);
        let (level, basis) = (&self.tree.levels[home.level], &self.bases[home.level][side]);
        let frame = level.grid.frame(level.sides[side].clusters[home.cluster].position);
        let singular = Singular::Within(level.sides[side].support);
        let pattern =
            if side == Side::Rows { kernel.pattern() } else { kernel.pattern().flipped() };
        let (leaf, rank) = (space.pattern(), home.count);
        let skeleton = &*basis.skeleton(arena)?;
        let len = skeleton.len() * LANES;
        let values = arena.unfilled::<Lanes>(pattern.planes() * skeleton.len())?;
        let sums = arena.unfilled::<Lanes>(values.len())?;
        // Fitting magnifies rounding errors, so seven digits serve only numbers that are stored with five.
        let mut charges = (kernel.is_laplace() && self.settings.precision <= Precision::Short)
            .then(|| Charges::new(isa, skeleton, level.grid.width[0]));
        let planes = self.panel_pattern(side, true).planes();
        let mut batch = Dense::unfilled(arena, LANES * planes, len)?;
        out.fill(0.0);
        for (j, &unknown) in columns.iter().enumerate() {
            let mut column = batch.part_mut(j % LANES * planes, planes);
            column.data.fill(0.0);
            for plane in 0..leaf.planes() {
                sums.fill(Lanes::ZERO);
                space.nodes(unknown, plane, &frame, singular, &mut |node| {
                    let plain = node.direction == Point::ZERO;
                    if plain
                        && charges
                            .as_mut()
                            .is_some_and(|charges| charges.add(node.point, node.value, sums))
                    {
                        return;
                    }
                    let at = [Triple::splat(node.point.0)];
                    let functional = [Functional::splat(node.value, node.direction)];
                    let node_side =
                        Points { at: &at, functionals: if plain { &[] } else { &functional } };
                    let own = Points::plain(skeleton);
                    let (x, y) =
                        if side == Side::Rows { (own, node_side) } else { (node_side, own) };
                    kernel.table(isa, x, y, values);
                    axpy(
                        if plain { node.value } else { 1.0 },
                        Lanes::flat(values),
                        Lanes::flat_mut(sums),
                    );
                });
                charges.iter_mut().for_each(|charges| charges.flush(sums));
                let sums = Lanes::flat_mut::<f64>(sums);
                let copy = leaf.feeds().nth(plane).map_or(0, |(copy, _)| copy);
                if let Some(weight) = sources.weights.get(copy) {
                    let (re, im) = sums.split_at_mut(len);
                    for (re, im) in re.iter_mut().zip(im) {
                        Complex { re: *re, im: *im } = weight * Complex::new(*re, *im);
                    }
                }
                // Each copy has the two components of a complex number.
                for inner in leaf.terms().filter(|term| term.plane == plane) {
                    for outer in
                        pattern.terms().filter(|term| 2 * copy + term.column == inner.column)
                    {
                        let target = column.row_mut(
                            (2 * copy + outer.row) * leaf.components(Side::Rows) + inner.row,
                        );
                        axpy(inner.sign * outer.sign, &sums[outer.plane * len..][..len], target);
                    }
                }
            }
            if j % LANES == LANES - 1 || j + 1 == columns.len() {
                let (first, stride) = (j - j % LANES, padded(columns.len()));
                basis.fit(
                    isa,
                    &mut batch.part_mut(0, (j + 1 - first) * planes),
                    arena,
                    |k, i, c| {
                        if i < rank {
                            out[(k % planes * rank + i) * stride + first + k / planes] = c;
                        }
                    },
                )?;
            }
        }
        kernel.check()
    }
}
