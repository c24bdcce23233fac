//! The choice of a quadrature rule, from the gap between an element and its partner.

use super::simplex::Simplex;
use crate::kernel::KernelFunction;
use crate::linalg::{Side, Sides};
use crate::quadrature::{POINT, RUNGS, Rule, Rung, SEGMENTS, TRIANGLES, needle, tensor};
use crate::simd::{Number, Single, Triple, Vector};
use crate::tuned::budget::DECAY_MARGIN;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Quadrature {
    /// The paper's: so many Gauss points per direction, for pairs apart and pairs that touch.
    Fixed { regular: usize, singular: usize },
    /// The typical relative error of an integral.
    Tolerance(f64),
}

impl Quadrature {
    /// Rounding leaves no less.
    pub const TIGHTEST: f64 = 1e-14;

    /// Fixed orders reach about a digit per point.
    pub fn tolerance(self) -> f64 {
        match self {
            Self::Tolerance(tolerance) => tolerance,
            Self::Fixed { singular, .. } => libm::exp10(-(singular.min(12) as f64)),
        }
    }

    pub fn tightened(self, factor: f64) -> Self {
        match self {
            Self::Tolerance(tolerance) => Self::Tolerance((tolerance / factor).max(Self::TIGHTEST)),
            fixed => fixed,
        }
    }
}

/// How fast a kernel varies far from its singularity, per unit of length.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wave {
    pub rate: f64,
    /// The part that a rule must resolve everywhere. The rest is decay, which only makes the
    /// integrand smaller than that of 1/r.
    pub oscillation: f64,
}

impl Wave {
    /// Decay helps only if rows and columns `meet`, so that errors may be a share of what has not decayed.
    pub fn new(kernel: &dyn KernelFunction, meet: bool) -> Self {
        let (rate, decay) = (kernel.wavenumber(), if meet { kernel.decay() } else { 0.0 });
        Self { rate, oscillation: libm::sqrt(((rate - decay) * (rate + decay)).max(0.0)) }
    }

    pub fn decays(self) -> bool {
        self.oscillation < self.rate
    }
}

/// The factor on the error of a rule of this `degree`, for a kernel that is rougher than 1/r.
pub(super) fn loss(degree: usize, roughness: f64) -> f64 {
    libm::pow(1.5 + (degree * degree) as f64 / 8.0, roughness)
}

/// The phase at which a wave's Taylor term of this `power` meets the tolerance.
pub(super) fn reach(power: f64, tolerance: f64) -> f64 {
    libm::pow(libm::tgamma(power + 1.0) * tolerance / 4.0, 1.0 / power)
}

/// The rules for one side's elements and their faces.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Orders {
    pub quadrature: Quadrature,
    /// For segments and for triangles, per rung: the least gap, in radii, at which it will do.
    gaps: [[f64; RUNGS]; 2],
    /// Likewise, the largest radius that resolves the kernel's oscillation or decay.
    radii: [[f64; RUNGS]; 2],
    /// For a kernel that decays: the gap, in radii, from which only its oscillation need be resolved.
    decayed: [[f64; RUNGS]; 2],
    /// How much larger the radius may then be; 1 for other kernels.
    relief: f64,
    /// The largest radius, per degree of a rule, on which it resolves the kink of r³ in a wave's series.
    kink: f64,
}

/// Below this gap, in radii, the rungs' error model is not trusted.
const LEAST_GAP: f64 = 0.45;

/// The rungs were fitted to pairs whose bulk lies well behind their gap. An effective gap credits
/// that depth, and the typical credit, this many radii, is asked back. So slivers side by side
/// and faces that lie on top of each other, which have none, get higher rules.
const DEPTH: f64 = 0.45;

/// A rule of degree p errs on z⁴ r³/24 by about so many times (|z| radius/(p + 1))⁴ of a close pair's integral.
const KINK: f64 = 0.3;

fn ladder(corners: usize) -> &'static [Rung; RUNGS] {
    if corners == 2 { &SEGMENTS } else { &TRIANGLES }
}

/// Of eight simplices: the [`radius`], and half the edge opposite the first corner.
#[derive(Clone, Copy)]
pub(crate) struct Size<V> {
    pub radius: V,
    pub base: V,
}

impl<V: Vector> Size<V> {
    #[inline(always)]
    pub fn new(radius: V, [_, b, c]: &[Triple<V>; 3]) -> Self {
        Self { radius, base: (*c - *b).dot(*c - *b).sqrt().times(0.5) }
    }

    /// The radii that count along the lines from the first corner and across them, if all `lanes` hold needles and such a
    /// rule may beat this one.
    #[inline(always)]
    fn of_needles(self, rule: Rule, corners: usize, lanes: u8) -> Option<[V; 2]> {
        if corners < 3 || rule.len() <= 3 {
            return None;
        }
        let length = self
            .base
            .mul_add(V::splat(THINNESS[1] / THINNESS[0]), self.radius.times(0.5 / THINNESS[0]));
        (self.base.less(length.times(NEEDLE)) & lanes == lanes).then_some([length, self.base])
    }
}

/// A triangle is a needle if its shortest edge is less than this share of its longest.
pub(super) const NEEDLE: f64 = 0.5;

/// A needle's rule, from the rungs that segments would take `along` it and `across`, if it has fewer points than `rule`.
#[inline(always)]
fn fewer(rule: Rule, along: usize, across: usize) -> Rule {
    let other = needle(SEGMENTS[along].rule.len(), SEGMENTS[across].rule.len());
    other.filter(|other| other.len() < rule.len()).unwrap_or(rule)
}

impl Orders {
    /// For a kernel that is so many derivatives rougher than 1/r, against constant or `linear` shape
    /// functions.
    pub fn new(quadrature: Quadrature, linear: bool, roughness: f64, wave: Wave) -> Self {
        let (gaps, relief) =
            ([[0.0; RUNGS]; 2], if wave.decays() { wave.rate / wave.oscillation } else { 1.0 });
        let mut orders = Self {
            quadrature,
            gaps,
            radii: [[f64::INFINITY; RUNGS]; 2],
            decayed: gaps,
            relief,
            kink: 0.0,
        };
        let Quadrature::Tolerance(tolerance) = quadrature else { return orders };
        orders.kink = libm::sqrt(libm::sqrt(tolerance / KINK)) / wave.rate;
        for (kind, k) in (0..2).flat_map(|kind| (0..RUNGS).map(move |k| (kind, k))) {
            let Rung { degree, slope, offset, .. } = ladder(kind + 2)[k];
            let power = (degree + 1 - usize::from(linear)) as f64;
            let gap = |margin: f64| {
                let root = libm::pow(margin * loss(degree, roughness) / tolerance, 1.0 / power);
                ((root - offset) / slope).max(LEAST_GAP) + DEPTH
            };
            orders.gaps[kind][k] = gap(1.0);
            if wave.decays() {
                orders.decayed[kind][k] = gap(DECAY_MARGIN);
            }
            if wave.rate > 0.0 {
                // The first Taylor term that the rule misses, on the scale that its fit found.
                orders.radii[kind][k] = reach(power, tolerance) * slope.min(2.0) / wave.rate;
            }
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

    /// The least gap at which a rung will do for a triangle, in radii, if the kernel has no wave.
    pub fn least_gap(&self, rung: usize) -> f64 {
        self.gaps[1][rung]
    }

    /// Whether the kernel oscillates too fast for any rung on an element.
    pub fn outruns(&self, corners: usize, radius: f64) -> bool {
        radius > self.relief * self.radii[usize::from(corners == 3)][RUNGS - 1]
    }

    /// The rule for what a wave's series has beside 1/r and r, at any gap.
    #[inline(always)]
    pub fn rest_rule<V: Vector>(&self, corners: usize, lanes: u8, size: Size<V>) -> Option<Rule> {
        if corners == 1 {
            return Some(POINT);
        }
        let rule = ladder(corners)[self.rest_rung(corners, lanes, size.radius)?].rule;
        let Some([length, base]) = size.of_needles(rule, corners, lanes) else { return Some(rule) };
        match (self.rest_rung(2, lanes, length), self.rest_rung(2, lanes, base)) {
            (Some(along), Some(across)) => Some(fewer(rule, along, across)),
            _ => Some(rule),
        }
    }

    #[inline(always)]
    fn rest_rung<V: Vector>(&self, corners: usize, lanes: u8, radius: V) -> Option<usize> {
        for (k, rung) in ladder(corners).iter().enumerate() {
            let largest = self.radii[corners - 2][k].min(self.kink * (rung.degree + 1) as f64);
            if V::splat(largest).less(radius) & lanes == 0 {
                return Some(k);
            }
        }
        None
    }

    /// The lanes for which `rung` will not do.
    #[inline(always)]
    pub fn misses<V: Vector>(&self, corners: usize, rung: usize, radius: V, gap: V) -> u8 {
        let kind = usize::from(corners == 3);
        let mut unresolved = V::splat(self.radii[kind][rung]).less(radius);
        if self.relief > 1.0 {
            unresolved &= gap.less(radius.times(self.decayed[kind][rung]))
                | V::splat(self.relief * self.radii[kind][rung]).less(radius);
        }
        let missed = gap.less(radius.times(self.gaps[kind][rung])) | unresolved;
        if corners == 1 { 0 } else { missed }
    }

    /// The rule with the fewest points that will do for all `lanes`, none of which the last rung may miss.
    #[inline(always)]
    pub fn common_rule<V: Vector>(
        &self,
        corners: usize,
        lanes: u8,
        size: Size<V>,
        gap: V,
        touching: bool,
    ) -> Rule {
        let rule = self.rule(corners, self.common_rung(corners, lanes, size.radius, gap), touching);
        match (self.quadrature, size.of_needles(rule, corners, lanes)) {
            (Quadrature::Tolerance(_), Some([length, base])) => fewer(
                rule,
                self.common_rung(2, lanes, length, gap),
                self.common_rung(2, lanes, base, gap),
            ),
            _ => rule,
        }
    }

    #[inline(always)]
    fn common_rung<V: Vector>(&self, corners: usize, lanes: u8, radius: V, gap: V) -> usize {
        let mut rung = 0;
        while rung < RUNGS - 1 && self.misses(corners, rung, radius, gap) & lanes != 0 {
            rung += 1;
        }
        rung
    }
}

/// The gap between two simplices plus 0.6 of the way to their centroids, as only a part of each is that close, but at
/// most three times their gap.
#[inline(always)]
pub(super) fn effective_gap<V: Number>(gap: V, centroids: V) -> V {
    centroids.mul_add(V::splat(0.6), gap.times(0.4)).min(gap.times(3.0))
}

/// The [`effective_gap`] along `axis`, which points from the second simplex to the first, and counts as no shorter than
/// `shortest`; negative if they overlap.
#[inline(always)]
fn gap_along<V: Number>(
    axis: Triple<V>,
    x: &[Triple<V>; 3],
    y: &[Triple<V>; 3],
    shortest: f64,
) -> V {
    let (a, b) = (
        [axis.dot(x[0]), axis.dot(x[1]), axis.dot(x[2])],
        [axis.dot(y[0]), axis.dot(y[1]), axis.dot(y[2])],
    );
    let gap = a[0].min(a[1]).min(a[2]) - b[0].max(b[1]).max(b[2]);
    let centres = (a[0] + a[1] + a[2]) - (b[0] + b[1] + b[2]);
    effective_gap(gap, centres.times(1.0 / 3.0)) / axis.dot(axis).sqrt().max(V::splat(shortest))
}

/// [`gap_along`] the line between the centroids.
#[inline(always)]
pub(super) fn quick_gap<V: Number>(x: &[Triple<V>; 3], y: &[Triple<V>; 3]) -> V {
    gap_along((x[0] + x[1] + x[2]) - (y[0] + y[1] + y[2]), x, y, 1e-200)
}

/// From this share of the distance between the centroids, no other line gives an effective gap that saves many points.
const CLEAR: f64 = 0.7;

/// The best [`gap_along`] several lines: between the centroids, across either simplex, and from
/// each edge toward the other simplex. It is found in single precision, and lowered by that rounding.
#[inline(always)]
pub(super) fn best_gap<V: Vector>(corners: Sides<usize>, given: &Sides<[Triple<V>; 3]>) -> V {
    const SHORTEST: f64 = 1e-18;
    let (origin, mut size) = (given.rows[0], V::splat(1e-200));
    for to in [given.rows[1], given.rows[2], given.columns[0], given.columns[1], given.columns[2]] {
        size = size.max((to - origin).dot(to - origin));
    }
    let (unit, mut at) =
        (size.rsqrt_guess(), Sides::both([Triple::<V::Single>::splat([0.0; 3]); 3]));
    for (side, c) in [
        (Side::Rows, 1),
        (Side::Rows, 2),
        (Side::Columns, 0),
        (Side::Columns, 1),
        (Side::Columns, 2),
    ] {
        at[side][c] = (given[side][c] - origin).scaled(unit).narrow();
    }
    let sums = Sides::new(at.rows[1] + at.rows[2], at.columns[0] + at.columns[1] + at.columns[2]);
    let between = sums.rows - sums.columns;
    let mut best = gap_along(between, &at.rows, &at.columns, SHORTEST);
    let clear = between.dot(between).times(CLEAR * CLEAR / 9.0).less(best * best.abs());
    for side in Side::BOTH.into_iter().filter(|_| clear != u8::MAX) {
        let (own, other) = (&at[side], &at[side.other()]);
        let centroid = sums[side.other()].scaled(V::Single::splat(1.0 / 3.0));
        for c in 0..[0, 1, 3][corners[side] - 1] {
            let (edge, away) = (own[(c + 1) % 3] - own[c], own[c] - centroid);
            let axis = away.scaled(edge.dot(edge)) - edge.scaled(edge.dot(away));
            best = best.max(gap_along(axis, own, other, SHORTEST));
        }
        if corners[side] == 3 {
            let normal = (own[1] - own[0]).cross(own[2] - own[0]);
            let axis = normal.scaled(normal.dot(own[0] - centroid));
            best = best.max(gap_along(axis, own, other, SHORTEST));
        }
    }
    (V::widen(best) - V::splat(1e-6)) / unit
}

/// The size that a rule's error depends on: half the longest edge, and more for a thin triangle,
/// on which symmetric rules lose the cancellation that they have on a plump one. Also the height over that edge.
#[inline(always)]
pub(super) fn radius<V: Vector>(corners: usize, x: &[Triple<V>; 3]) -> (V, V) {
    let (a, b, c) = (x[1] - x[0], x[2] - x[1], x[0] - x[2]);
    if corners < 3 {
        return (a.dot(a).sqrt().times(0.5), V::zero());
    }
    let (longest, across) = (a.dot(a).max(b.dot(b)).max(c.dot(c)).sqrt(), a.cross(b));
    let height = across.dot(across).sqrt() / longest.max(V::splat(1e-200));
    (height.neg_mul_add(V::splat(THINNESS[1]), longest.times(THINNESS[0])), height)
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
