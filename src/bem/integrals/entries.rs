//! What all integrals of a matrix share, and how their moments add up to entries.

use super::pieces::{Piece, PieceGroup};
use crate::bem::orders::{Orders, Panels, Quadrature, Wave};
use crate::bem::space::Geometry;
use crate::kernel::{Factor, Functional, KernelFunction, Moments};
use crate::linalg::{Complex, Side, Sides};
use crate::quadrature::Rule;
use crate::simd::math::times;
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
        x: &Piece,
        group: &PieceGroup,
        lanes: u8,
        moments: &mut [Moments],
    ) {
        if let Some(square) = self.by_parts {
            let (at, normal) =
                (x.simplex.at.map(|corner| Triple::splat(corner.0)), Triple::splat(x.normal.0));
            let normals = Sides::new(&normal, &group.functional[0].direction);
            by_parts::<V>(
                square,
                self.geometries.rows.corners,
                Sides::new(&at, &group.corners),
                normals,
                moments,
            );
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
}

/// The curl n × ∇φ of each hat function, on simplices with so many `corners`.
#[inline(always)]
fn curls<V: Vector>(corners: usize, at: &[Triple; 3], normal: Triple<V>) -> [Triple<V>; 3] {
    let (a, b, c) = (Triple::<V>::load(&at[0]), Triple::load(&at[1]), Triple::load(&at[2]));
    if corners == 2 {
        let curl = normal.cross(b - a).scaled(V::splat(1.0) / (b - a).dot(b - a));
        return [curl.scaled(V::splat(-1.0)), curl, Triple::splat([0.0; 3])];
    }
    let factor = V::splat(1.0) / (b - a).cross(c - a).dot(normal);
    [(b - c).scaled(factor), (c - a).scaled(factor), (a - b).scaled(factor)]
}

/// Turns the moments of g into those of ∂n ∂n' g, for a wavenumber of this `square`.
#[inline(always)]
pub(super) fn by_parts<V: Vector>(
    square: Complex,
    corners: usize,
    at: Sides<&[Triple; 3]>,
    normals: Sides<&Triple>,
    moments: &mut [Moments],
) {
    let (n, m) = (Triple::<V>::load(normals.rows), Triple::load(normals.columns));
    let (x, y, facing) = (curls(corners, at.rows, n), curls(corners, at.columns, m), n.dot(m));
    let (factor, mut wholes) =
        (Complex::new(facing.times(square.re), facing.times(square.im)), [V::zero(); 2]);
    for (whole, moments) in wholes.iter_mut().zip(&*moments) {
        for row in &moments[..corners] {
            for moment in &row[..corners] {
                *whole = *whole + V::load(moment);
            }
        }
    }
    for a in 0..corners {
        for b in 0..corners {
            let imaginary = if moments.len() > 1 { V::load(&moments[1][a][b]) } else { V::zero() };
            let (wave, curls) = (
                times(factor, Complex::new(V::load(&moments[0][a][b]), imaginary)),
                x[a].dot(y[b]),
            );
            moments[0][a][b] = wholes[0].neg_mul_add(curls, wave.re).lanes();
            if let Some(moments) = moments.get_mut(1) {
                moments[a][b] = wholes[1].neg_mul_add(curls, wave.im).lanes();
            }
        }
    }
}
