//! The choice of a quadrature rule, from the gap between an element and its partner.

use super::simplex::Simplex;
use crate::kernel::KernelFunction;
use crate::quadrature::{POINT, RUNGS, Rule, Rung, SEGMENTS, TRIANGLES, tensor};
use crate::simd::{Triple, Vector};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Quadrature {
    /// The paper's: so many Gauss points per direction, for pairs apart and pairs that touch.
    Fixed { regular: usize, singular: usize },
    /// The typical relative error of an integral.
    Tolerance(f64),
}

impl Quadrature {
    pub fn tightened(self, factor: f64) -> Self {
        match self {
            Self::Tolerance(tolerance) => Self::Tolerance((tolerance / factor).max(1e-14)),
            fixed => fixed,
        }
    }
}

/// The rules for one side's elements and their faces.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Orders {
    pub quadrature: Quadrature,
    /// For segments and for triangles, per rung: the least gap, in radii, at which it will do.
    gaps: [[f64; RUNGS]; 2],
    /// Likewise, the largest radius that resolves the kernel's oscillation or decay.
    radii: [[f64; RUNGS]; 2],
}

/// Below this gap, in radii, the rungs' error model is not trusted.
const LEAST_GAP: f64 = 0.45;

/// The rungs were fitted to pairs whose bulk lies well behind their gap. An effective gap credits
/// that depth, and the typical credit, this many radii, is asked back. So slivers side by side
/// and faces that lie on top of each other, which have none, get higher rules.
const DEPTH: f64 = 0.45;

fn ladder(corners: usize) -> &'static [Rung; RUNGS] {
    if corners == 2 { &SEGMENTS } else { &TRIANGLES }
}

impl Orders {
    /// For a `kernel` with so many `derivatives` in all, against constant or
    /// `linear` shape functions.
    pub fn new(
        quadrature: Quadrature,
        linear: bool,
        derivatives: usize,
        kernel: &dyn KernelFunction,
    ) -> Self {
        let mut orders =
            Self { quadrature, gaps: [[0.0; RUNGS]; 2], radii: [[f64::INFINITY; RUNGS]; 2] };
        let Quadrature::Tolerance(tolerance) = quadrature else { return orders };
        let (roughness, wavenumber) =
            (derivatives as f64 + kernel.roughness(), kernel.wavenumber());
        for (kind, k) in (0..2).flat_map(|kind| (0..RUNGS).map(move |k| (kind, k))) {
            let Rung { degree, slope, offset, .. } = ladder(kind + 2)[k];
            let loss = libm::pow(1.5 + (degree * degree) as f64 / 8.0, roughness);
            let power = (degree + 1 - usize::from(linear)) as f64;
            let root = libm::pow(loss / tolerance, 1.0 / power);
            orders.gaps[kind][k] = ((root - offset) / slope).max(LEAST_GAP) + DEPTH;
            // The first Taylor term that the rule misses, on the scale that its fit found.
            let reach = libm::pow(libm::tgamma(power + 1.0) * tolerance / 4.0, 1.0 / power);
            orders.radii[kind][k] = reach * slope.min(2.0) / wavenumber;
        }
        orders
    }

    /// The rule of a rung; beyond the last, the last. `touching` picks among fixed orders.
    #[inline]
    pub fn rule(&self, corners: usize, rung: usize, touching: bool) -> Rule {
        match self.quadrature {
            _ if corners == 1 => POINT,
            Quadrature::Fixed { regular, singular } => {
                tensor(corners, if touching { singular } else { regular })
            }
            Quadrature::Tolerance(_) => ladder(corners)[rung.min(RUNGS - 1)].rule,
        }
    }

    /// The lowest rung that will do for one element, or [`RUNGS`].
    pub fn rung(&self, corners: usize, radius: f64, gap: f64) -> usize {
        let kind = usize::from(corners == 3);
        (0..RUNGS)
            .find(|&k| gap >= self.gaps[kind][k] * radius && radius <= self.radii[kind][k])
            .unwrap_or(RUNGS)
    }

    /// The lanes for which `rung` will not do.
    #[inline(always)]
    pub fn misses<V: Vector>(&self, corners: usize, rung: usize, radius: V, gap: V) -> u8 {
        let kind = usize::from(corners == 3);
        let missed = gap.less(radius.times(self.gaps[kind][rung]))
            | V::splat(self.radii[kind][rung]).less(radius);
        if corners == 1 { 0 } else { missed }
    }

    /// The lowest rung that will do for all `lanes`, none of which the last rung may miss.
    #[inline(always)]
    pub fn common_rung<V: Vector>(&self, corners: usize, lanes: u8, radius: V, gap: V) -> usize {
        let mut rung = 0;
        while rung < RUNGS - 1 && self.misses(corners, rung, radius, gap) & lanes != 0 {
            rung += 1;
        }
        rung
    }
}

/// The effective gap between two simplices along the unit vector `axis`, which points from the
/// second to the first; negative if they overlap. It is their gap plus 0.6 of the way to their
/// centroids, as only a part of each is that close, but at most three times their gap.
#[inline(always)]
pub(super) fn gap_along<V: Vector>(axis: Triple<V>, x: &[Triple<V>; 3], y: &[Triple<V>; 3]) -> V {
    let (a, b) = (
        [axis.dot(x[0]), axis.dot(x[1]), axis.dot(x[2])],
        [axis.dot(y[0]), axis.dot(y[1]), axis.dot(y[2])],
    );
    let gap = a[0].min(a[1]).min(a[2]) - b[0].max(b[1]).max(b[2]);
    let centres = (a[0] + a[1] + a[2]) - (b[0] + b[1] + b[2]);
    centres.mul_add(V::splat(0.6 / 3.0), gap.times(0.4)).min(gap.times(3.0))
}

/// [`gap_along`] the line between the centroids.
#[inline(always)]
pub(super) fn quick_gap<V: Vector>(x: &[Triple<V>; 3], y: &[Triple<V>; 3]) -> V {
    let between = (x[0] + x[1] + x[2]) - (y[0] + y[1] + y[2]);
    gap_along(between.scaled(between.dot(between).rsqrt_times::<true>(1.0)), x, y)
}

/// The best [`gap_along`] several lines: between the centroids, across either simplex, and from
/// each edge toward the other simplex.
#[inline(always)]
pub(super) fn best_gap<V: Vector>(x: &[Triple<V>; 3], y: &[Triple<V>; 3]) -> V {
    let mut best = quick_gap(x, y);
    for (own, other) in [(x, y), (y, x)] {
        let centroid = (other[0] + other[1] + other[2]).scaled(V::splat(1.0 / 3.0));
        let normal = (own[1] - own[0]).cross(own[2] - own[0]);
        for c in 0..4 {
            let (edge, away) = (own[(c + 1) % 3] - own[c % 3], own[c % 3] - centroid);
            let axis =
                if c < 3 { edge.cross(away.cross(edge)) } else { normal.scaled(normal.dot(away)) };
            best = best.max(gap_along(
                axis.scaled(axis.dot(axis).rsqrt_times::<true>(1.0)),
                own,
                other,
            ));
        }
    }
    best
}

/// The size that a rule's error depends on: half the longest edge, and more for a thin triangle,
/// on which symmetric rules lose the cancellation that they have on a plump one.
#[inline(always)]
pub(super) fn radius<V: Vector>(corners: usize, x: &[Triple<V>; 3]) -> V {
    let (a, b, c) = (x[1] - x[0], x[2] - x[1], x[0] - x[2]);
    let square = a.dot(a).max(b.dot(b)).max(c.dot(c));
    if corners < 3 {
        return square.sqrt().times(0.5);
    }
    let (inverse, across) = (square.rsqrt_times::<true>(1.0), a.cross(b));
    let height = across.dot(across).sqrt() * inverse;
    height.neg_mul_add(V::splat(THINNESS[1]), (square * inverse).times(THINNESS[0]))
}

/// [`radius`] is the first times the longest edge, less the second times the height over it.
const THINNESS: [f64; 2] = [0.68, 0.27];

/// [`radius`] for one simplex of this `measure`.
#[inline]
pub(super) fn radius_of(simplex: &Simplex, measure: f64) -> f64 {
    let longest = 2.0 * simplex.radius();
    match simplex.corners {
        3 if longest > 0.0 => THINNESS[0] * longest - THINNESS[1] * 2.0 * measure / longest,
        _ => 0.5 * longest,
    }
}
