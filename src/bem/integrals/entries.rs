//! What all integrals of a matrix share, and how their moments add up to entries.

use super::contraction::{Contraction, Paired, contract};
use super::pieces::{Piece, PieceGroup};
use crate::bem::orders::{Orders, Quadrature, Wave};
use crate::bem::panels::Panels;
use crate::bem::space::Geometry;
use crate::kernel::{Factor, Functional, KernelFunction, Moments, Pattern, Series, Singularity};
use crate::linalg::{Side, Sides};
use crate::quadrature::Rule;
use crate::simd::{Isa, LANES, Lanes, Triple, Vector};
use crate::tuned::budget::{
    CONE_ROUGHNESS, DECAY_CREDIT, DECAY_MARGIN, EDGE_ON_ROUGHNESS, PAIR_MARGINS, POINT_MARGINS,
    POTENTIAL_CREDITS, POTENTIAL_SMOOTHING, SINGLE_TOLERANCE,
};

/// The rules for one tolerance.
pub(super) struct Rules {
    pub orders: Sides<Orders>,
    pub panels: Panels,
    /// For the integral of a potential, which is smoother than the kernel.
    pub outer_panels: Panels,
    /// By so many powers of the distance, at most, the integrand is more singular than 1/r.
    pub derivatives: usize,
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
    /// The kernel's, if it has one and the tolerance allows single precision.
    pub(super) series: Option<Series>,
    /// For the potential of a wave less Laplace's, over pairs that are too small for a decay to help.
    pub(super) reduced_panels: Option<Panels>,
    /// For a [`crate::kernel::Cone`] on the faces of touching pairs, if the kernel has one and decays.
    pub(super) cone_rules: Option<Rules>,
    /// If there is one, the kernel takes no functionals.
    pub(super) contraction: Option<Contraction>,
    /// That of the entries.
    pub(super) pattern: Pattern,
    /// Whether a pair of elements gives just one number.
    single_moment: bool,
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
        contraction: Option<Contraction>,
    ) -> Self {
        let (derivatives, pattern) = match contraction {
            None => {
                (geometries.iter().filter(|geometry| geometry.takes[1]).count(), kernel.pattern())
            }
            Some(Contraction::ByParts(_)) => (0, kernel.pattern()),
            Some(Contraction::Field(_)) => {
                (usize::from(kernel.pattern().planes() > 2), Pattern::SCALAR.complex())
            }
        };
        let collocation = geometries.iter().any(|geometry| geometry.corners == 1);
        let roughness = derivatives as f64 + kernel.roughness();
        // A double layer has no diagonal, so a layer of one decay length may be all there is.
        let credit = POTENTIAL_CREDITS[derivatives]
            / if wave.decays() && derivatives == 1 { DECAY_MARGIN } else { 1.0 };
        // Points and linear shape functions have margins of their own.
        let constant = !collocation && geometries.iter().all(|geometry| !geometry.linear);
        let edge_on =
            constant && derivatives == 1 && pattern.components(Side::Rows) == pattern.parts();
        let beside = if edge_on { EDGE_ON_ROUGHNESS } else { 0.0 };
        let rules_for = |quadrature: Quadrature, roughness: f64, wave: Wave| Rules {
            // The linear part of an edge's current goes with its charge, whose own potential is larger.
            orders: geometries.map(|geometry| {
                Orders::new(
                    quadrature,
                    geometry.linear && !geometry.edges,
                    roughness + beside,
                    wave,
                )
            }),
            panels: Panels::new(quadrature.tolerance(), roughness, wave),
            outer_panels: Panels::new(
                credit * quadrature.tolerance(),
                roughness - POTENTIAL_SMOOTHING,
                wave,
            ),
            derivatives: if kernel.singularity() == Singularity::Other { 2 } else { derivatives },
        };
        let rules = |quadrature: Quadrature| rules_for(quadrature, roughness, wave);
        let mut integrals = Self {
            isa,
            kernel,
            geometries,
            derivatives,
            rules: heapless::Vec::new(),
            series: None,
            reduced_panels: None,
            cone_rules: None,
            contraction,
            pattern,
            single_moment: pattern.planes() == 1
                && !geometries.iter().any(|geometry| geometry.linear),
        };
        if integrals.plain_points() {
            return integrals;
        }
        if let Quadrature::Tolerance(tolerance @ SINGLE_TOLERANCE..) = quadrature {
            integrals.series = Series::new(kernel, tolerance);
        }
        let margin = |shared: usize| {
            if collocation { POINT_MARGINS[derivatives] } else { PAIR_MARGINS[shared] }
        };
        integrals.rules.extend(
            [3, 2, 1, 0].map(|shared| quadrature.tightened(margin(shared))).into_iter().map(rules),
        );
        if kernel.exponent().is_some() && !kernel.is_laplace() && !collocation {
            let (tolerance, wave) = (
                POTENTIAL_CREDITS[0] * quadrature.tolerance(),
                Wave { oscillation: wave.rate, ..wave },
            );
            integrals.reduced_panels = Some(Panels::new(tolerance, -POTENTIAL_SMOOTHING, wave));
        }
        if let (Quadrature::Tolerance(tolerance), true) =
            (quadrature.tightened(margin(0)), wave.decays())
        {
            let looser = |thirds: f64| {
                Quadrature::Tolerance(tolerance * libm::pow(0.1 / tolerance, thirds / 3.0))
            };
            integrals.rules.extend([1.0, 2.0, 3.0].map(looser).into_iter().map(rules));
            if kernel.exponent().is_some() && !collocation {
                // The decay has become a power of r.
                let wave = Wave { rate: wave.oscillation, ..wave };
                let rules = rules_for(quadrature, roughness + CONE_ROUGHNESS, wave);
                integrals.cone_rules = Some(Rules { derivatives: 2, ..rules });
            }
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

    /// [`crate::kernel::Seen::undecayed`], for elements that share so many vertices. A double layer is zero on its own element, so from a
    /// point its largest entries may have decayed on the way to the next.
    #[inline]
    pub(super) fn undecayed(&self, shared: usize) -> Option<f64> {
        let panels = &self.rules(shared).panels;
        let collocation = self.geometries.iter().any(|geometry| geometry.corners == 1);
        (panels.wave.decays() && (self.derivatives == 0 || !collocation))
            .then_some(panels.tolerance)
    }

    /// If the entries are a double layer of a function of r, or its adjoint: the side that takes the derivative.
    pub(super) fn double_layer_side(&self) -> Option<Side> {
        let takes = |side: Side| self.geometries[side].takes;
        Side::BOTH
            .into_iter()
            .find(|&side| takes(side) == [false, true] && takes(side.other()) == [true, false])
            .filter(|_| self.kernel.exponent().is_some() && self.contraction.is_none())
    }

    /// That side, if Laplace's has a closed form over two simplices with so many `corners`.
    #[inline]
    pub(super) fn closed_double_layer(&self, corners: Sides<usize>) -> Option<Side> {
        let side = (self.derivatives == 1 && corners == Sides::both(3))
            .then(|| self.double_layer_side())??;
        (!self.geometries[side.other()].linear).then_some(side)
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
        let functional = if takes[1] && self.contraction.is_none() { &functional[..] } else { &[] };
        Factor { corners, functional, normal_only: !takes[0], rule, linear }
    }

    #[inline(always)]
    pub(super) fn corners(&self) -> Sides<usize> {
        Sides::new(self.geometries.rows.corners, self.geometries.columns.corners)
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
        pieces: Sides<Piece>,
        turns: Sides<[u8; 3]>,
        moments: &[Moments],
        lane: usize,
    ) {
        let (x, y) = (pieces.rows, pieces.columns);
        let shapes = Sides::new(self.shapes(Side::Rows), self.shapes(Side::Columns));
        if self.single_moment {
            let ((row, row_scale), (column, scale)) = (x.target(0), y.target(0));
            target.values[row * target.strides.rows + column * target.strides.columns] +=
                row_scale * scale * moments[0][0][0].0[lane];
            return;
        }
        for a in 0..shapes.rows {
            let (row, row_scale) =
                x.target(if shapes.rows == 1 { 0 } else { turns.rows[a].into() });
            for b in 0..shapes.columns {
                let (column, scale) =
                    y.target(if shapes.columns == 1 { 0 } else { turns.columns[b].into() });
                let first = row * target.strides.rows + column * target.strides.columns;
                for plane in 0..self.pattern.planes() {
                    target.values[first + plane * target.plane_stride] +=
                        row_scale * scale * moments[plane][a][b].0[lane];
                }
            }
        }
    }

    /// [`Self::add`] for some `lanes` of a group.
    #[inline(always)]
    pub(super) fn add_group<V: Vector>(
        &self,
        target: &mut Target,
        x: Piece,
        group: &PieceGroup,
        lanes: u8,
        moments: &mut [Moments],
    ) {
        if let Some(contraction) = &self.contraction {
            let at = [0, 1, 2].map(|c| Triple::splat(x.corner(c).0));
            let own = Functional::splat(0.0, x.normal());
            let functionals = Sides::new(&own, &group.functional[0]);
            let pairs = Paired {
                corners: self.corners(),
                at: Sides::new(&at, &group.corners),
                functionals,
            };
            contract(self.isa, contraction, &pairs, moments);
        }
        for (plane, moments) in moments[..self.pattern.planes()].iter().enumerate() {
            let rows = (0..self.shapes(Side::Rows)).map(|a| x.target(a)).zip(moments);
            for (row, moments) in rows.filter(|(row, _)| row.1 != 0.0) {
                target.add_row::<V>(
                    row,
                    plane,
                    group,
                    lanes,
                    &moments[..self.shapes(Side::Columns)],
                );
            }
        }
    }
}

impl Target<'_> {
    /// Adds the `moments` of a group's shape functions, in some `lanes`, to a row with this scale.
    #[inline(always)]
    pub fn add_row<V: Vector>(
        &mut self,
        (row, scale): (usize, f64),
        plane: usize,
        group: &PieceGroup,
        lanes: u8,
        moments: &[Lanes],
    ) {
        let (entries, stride) = (
            &mut self.values[row * self.strides.rows + plane * self.plane_stride..],
            self.strides.columns,
        );
        for (b, moment) in moments.iter().enumerate() {
            let values = (V::load(moment) * V::load(&group.scales[b]).times(scale)).keep(lanes);
            if group.scattered == 0
                && stride == 1
                && b == 0
                && let Some(entries) = entries[group.places[0][0]..].first_chunk_mut()
            {
                *entries = (V::load(&Lanes(*entries)) + values).lanes().0;
                continue;
            }
            for (place, value) in group.places[b].iter().zip(values.lanes().0) {
                entries[place * stride] += value;
            }
        }
    }
}
