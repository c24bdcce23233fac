//! What all integrals of a matrix share, and how their moments add up to entries.

use super::pieces::{Piece, PieceGroup};
use crate::bem::orders::{Orders, Panels, Quadrature, Wave};
use crate::bem::space::Geometry;
use crate::kernel::{Factor, Functional, KernelFunction, Moments};
use crate::linalg::{Complex, Point, Side, Sides};
use crate::quadrature::Rule;
use crate::simd::{Isa, LANES, Lanes, Triple, Vector};
use crate::tuned::budget::{
    DECAY_CREDIT, PAIR_MARGINS, POINT_MARGINS, POTENTIAL_CREDITS, POTENTIAL_SMOOTHING,
};

/// The rules for one tolerance.
pub(super) struct Rules {
    pub orders: Sides<Orders>,
    pub panels: Panels,
    /// For the integral of a potential, which is smoother than the kernel.
    pub outer_panels: Panels,
}

pub(crate) struct Integrals<'a> {
    pub(super) isa: Isa,
    pub(super) kernel: &'a dyn KernelFunction,
    pub(super) geometries: Sides<Geometry<'a>>,
    /// The sides on which the kernel takes a derivative.
    pub(super) derivatives: usize,
    /// Ever looser: for pairs that share three vertices down to none, and then for pairs over whose gap
    /// the kernel has decayed. Plain points need none.
    rules: heapless::Vec<Rules, 7>,
    /// For the hypersingular operator, k². Both normal derivatives are then integrated by parts:
    /// ∂n ∂n' g becomes (k² n·n' φ ψ - curl φ · curl ψ) g.
    pub(super) by_parts: Option<Complex>,
}

/// A tile's numbers, as entries are added to them.
pub(super) struct Target<'a> {
    pub values: &'a mut [f64],
    /// The strides of the matrix's rows and columns, and of planes.
    pub strides: Sides<usize>,
    pub plane_stride: usize,
}

impl<'a> Integrals<'a> {
    pub fn new(
        isa: Isa,
        kernel: &'a dyn KernelFunction,
        geometries: Sides<Geometry<'a>>,
        quadrature: Quadrature,
        wave: Wave,
        by_parts: Option<Complex>,
    ) -> Self {
        let derivatives =
            geometries.iter().filter(|geometry| geometry.takes[1] && by_parts.is_none()).count();
        let collocation = geometries.iter().any(|geometry| geometry.corners == 1);
        let roughness = derivatives as f64 + kernel.roughness();
        let rules = |quadrature: Quadrature| Rules {
            orders: geometries
                .map(|geometry| Orders::new(quadrature, geometry.linear, roughness, wave)),
            panels: Panels::new(quadrature.tolerance(), roughness, wave),
            outer_panels: Panels::new(
                POTENTIAL_CREDITS[derivatives] * quadrature.tolerance(),
                roughness - POTENTIAL_SMOOTHING,
                wave,
            ),
        };
        let mut integrals =
            Self { isa, kernel, geometries, derivatives, rules: heapless::Vec::new(), by_parts };
        if integrals.plain_points() {
            return integrals;
        }
        let margin = |shared: usize| {
            if collocation { POINT_MARGINS[derivatives] } else { PAIR_MARGINS[shared] }
        };
        integrals.rules.extend(
            [3, 2, 1, 0].map(|shared| quadrature.tightened(margin(shared))).into_iter().map(rules),
        );
        if let (Quadrature::Tolerance(tolerance), true) =
            (quadrature.tightened(margin(0)), wave.decays())
        {
            let looser = |thirds: f64| {
                Quadrature::Tolerance(tolerance * libm::pow(0.1 / tolerance, thirds / 3.0))
            };
            integrals.rules.extend([1.0, 2.0, 3.0].map(looser).into_iter().map(rules));
        }
        integrals
    }

    /// The rules for elements that share so many vertices.
    #[inline(always)]
    pub(super) fn rules(&self, shared: usize) -> &Rules {
        &self.rules[3 - shared]
    }

    /// [`Self::rules`], or looser ones if the kernel decays across the effective `gap` of all `lanes`,
    /// whose simplices have radii with this `sum`.
    #[inline(always)]
    pub(super) fn rules_at<V: Vector>(&self, shared: usize, gap: V, sum: V, lanes: u8) -> &Rules {
        let first = self.rules(shared);
        if self.rules.len() == 4 {
            return first;
        }
        let gaps = sum.neg_mul_add(V::splat(0.6), gap).max(gap.times(0.4)).lanes().0;
        let least = (0..LANES)
            .filter(|lane| lanes >> lane & 1 != 0)
            .fold(f64::MAX, |least, lane| gaps[lane].min(least));
        let spare = first.panels.digits
            - least * DECAY_CREDIT * self.kernel.decay() * core::f64::consts::LOG10_E;
        self.rules[3 - shared..].iter().rfind(|rules| rules.panels.digits >= spare).unwrap_or(first)
    }

    pub(super) fn plain_points(&self) -> bool {
        self.geometries.iter().all(|geometry| geometry.corners == 1 && !geometry.weighted)
    }

    /// Eight simplices of `side`, with their `functional` if the kernel takes one there.
    #[inline(always)]
    pub(super) fn factor<'f>(
        &self,
        side: Side,
        corners: &'f [Triple; 3],
        functional: &'f [Functional; 1],
        rule: Rule,
    ) -> Factor<'f> {
        let Geometry { takes, linear, .. } = self.geometries[side];
        let functional = if takes[1] && self.by_parts.is_none() { &functional[..] } else { &[] };
        Factor { corners, functional, normal_only: !takes[0], rule, linear }
    }

    /// The number of shape functions per element of `side`.
    #[inline(always)]
    pub(super) fn shapes(&self, side: Side) -> usize {
        if self.geometries[side].linear { self.geometries[side].corners } else { 1 }
    }

    /// Adds one lane of `moments` to the entries of two pieces. Shape function `a` of the moments
    /// is number `turns[side][a]` of its piece.
    #[inline(always)]
    pub(super) fn add(
        &self,
        target: &mut Target,
        pieces: Sides<&Piece>,
        turns: Sides<[usize; 3]>,
        moments: &[Moments],
        lane: usize,
    ) {
        let (x, y) = (pieces.rows, pieces.columns);
        for a in 0..self.shapes(Side::Rows) {
            let (row, row_scale) = x.targets[turns.rows[a]];
            for b in 0..self.shapes(Side::Columns) {
                let (column, scale) = y.targets[turns.columns[b]];
                let first = row * target.strides.rows + column * target.strides.columns;
                for plane in 0..moments.len() {
                    let value = match self.by_parts {
                        None => moments[plane][a][b].0[lane],
                        Some(square) => self.hypersingular(
                            pieces,
                            Sides::new(turns.rows[a], turns.columns[b]),
                            square,
                            moments,
                            lane,
                            [plane, a, b],
                        ),
                    };
                    target.values[first + plane * target.plane_stride] += row_scale * scale * value;
                }
            }
        }
    }

    /// [`Self::add`] for some `lanes` of a group, whose pieces come first in `ys`.
    #[inline(always)]
    pub(super) fn add_group<V: Vector>(
        &self,
        target: &mut Target,
        x: &Piece,
        ys: &[Piece],
        group: &PieceGroup,
        lanes: u8,
        moments: &[Moments],
    ) {
        if self.by_parts.is_some() {
            for lane in (0..LANES).filter(|lane| lanes >> lane & 1 != 0) {
                self.add(target, Sides::new(x, &ys[lane]), Sides::both([0, 1, 2]), moments, lane);
            }
            return;
        }
        let whole = group.consecutive && target.strides.columns == 1;
        for (plane, moments) in moments.iter().enumerate() {
            for (&(row, scale), moments) in x.targets[..self.shapes(Side::Rows)].iter().zip(moments)
            {
                let entries =
                    &mut target.values[row * target.strides.rows + plane * target.plane_stride..];
                for b in 0..self.shapes(Side::Columns) {
                    let values =
                        (V::load(&moments[b]) * V::load(&group.scales[b]).times(scale)).keep(lanes);
                    if let Some(entries) =
                        entries[group.places[0][0]..].first_chunk_mut().filter(|_| whole && b == 0)
                    {
                        *entries = (V::load(&Lanes(*entries)) + values).lanes().0;
                        continue;
                    }
                    for (place, value) in group.places[b].iter().zip(values.lanes().0) {
                        entries[place * target.strides.columns] += value;
                    }
                }
            }
        }
    }

    fn hypersingular(
        &self,
        pieces: Sides<&Piece>,
        corners: Sides<usize>,
        square: Complex,
        moments: &[Moments],
        lane: usize,
        [plane, a, b]: [usize; 3],
    ) -> f64 {
        let curls =
            Sides::from_fn(|side| (&pieces[side].simplex, corners[side])).map(|(simplex, c)| {
                match simplex.corners {
                    3 => {
                        (simplex.at[(c + 1) % 3] - simplex.at[(c + 2) % 3])
                            * (0.5 / simplex.area_vector().norm())
                    }
                    _ => Point([0.0, 0.0, (2.0 * c as f64 - 1.0) / simplex.area_vector().norm()]),
                }
            });
        let whole: f64 = moments[plane].iter().flatten().map(|moment| moment.0[lane]).sum();
        let part = |plane: usize| moments.get(plane).map_or(0.0, |moments| moments[a][b].0[lane]);
        let wave =
            square.re * part(plane) + square.im * if plane == 0 { -part(1) } else { part(0) };
        wave * pieces.rows.normal.dot(pieces.columns.normal) - whole * curls.rows.dot(curls.columns)
    }
}
