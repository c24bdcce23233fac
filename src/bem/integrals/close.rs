//! The means of 1/r and r, and their gradients, between a triangle and a simplex that is close to it, to five digits.
//!
//! The wider of the two is integrated in closed form, in its [`Frame`]. The other is a fan of lines as for a march, but with
//! one Gauss rule across them and one along, whose orders are found from the poles in single precision. That is several
//! times as fast as a march. Pairs that cross, or that would need more points than a closed form over both costs, are declined.

use super::march::BLUNT;
use crate::bem::panels::Panels;
use crate::kernel::{
    Apart, Frame, KeptFrame, Means, Potentials, Shape, Stations, Terms, segment_means, tip_first,
};
use crate::linalg::Side;
use crate::quadrature::{MAX_ORDER, POINT, Rule, gauss, ray};
use crate::simd::math::ln_1p;
use crate::simd::{Lanes, Number, Single, Triple, Vector, vectorised};
use crate::tuned::cost::{CLOSE_POINTS, LENGTH_AS_WIDTH};
use core::f64::consts::PI;

/// The potential's rounding error, per length of the triangle that a point lies away.
const ROUNDING: f64 = 5e-7;

/// From so many lengths of the triangle, a line is long.
const LONG: f64 = 1.5;

/// How much nearer a pole beside the middle of a line counts; below 4.
const MIDWAY: f64 = 2.8;

/// Turns a gradient in the point of `side` into one in the row's.
#[inline(always)]
fn sign<V: Vector>(side: Side) -> V {
    V::splat(if side == Side::Rows { 1.0 } else { -1.0 })
}

#[inline(always)]
fn load<V: Vector>([a, b, c]: &[Triple; 3]) -> [Triple<V>; 3] {
    [Triple::load(a), Triple::load(b), Triple::load(c)]
}

/// What a rule on a triangle would cost, as an area.
#[inline(always)]
fn bulk<V: Vector>([a, b, c]: [Triple<V>; 3]) -> V {
    let (first, second) = (b - a, c - a);
    let across = first.cross(second);
    let longest = first.dot(first).max(second.dot(second)).max((c - b).dot(c - b));
    longest.mul_add(V::splat(LENGTH_AS_WIDTH), across.dot(across).sqrt())
}

/// The square of the greatest distance from a triangle, in its lengths, that single precision can bear.
#[inline(always)]
fn farthest(pair: &Apart) -> f64 {
    let distance = (pair.tolerance / ROUNDING).min(1e3);
    distance * distance
}

/// What the caller knows of some pairs: the `side` that takes the rule, the other's `frame`, and perhaps a `rule` that will do.
#[derive(Clone, Copy)]
pub(super) struct Known<'a> {
    pub side: Side,
    pub frame: &'a KeptFrame,
    pub rule: Option<Rule>,
}

/// A simplex in the frame of a triangle.
struct Placed<V: Vector> {
    corners: [Triple<V::Single>; 3],
    noise: V::Single,
    /// Whether it lies off the plane.
    spatial: bool,
}

impl<V: Vector> Placed<V> {
    /// None if it lies too far for single precision.
    #[inline(always)]
    fn new(frame: &Frame<V>, simplex: [Triple<V>; 3], pair: &Apart) -> Option<Self> {
        let corners @ [a, b, c] = [
            frame.place(simplex[0]).narrow(),
            frame.place(simplex[1]).narrow(),
            frame.place(simplex[2]).narrow(),
        ];
        let noise = (V::load(pair.noise) * frame.unit).narrow();
        let spatial =
            noise.less(a.0[2].abs().max(b.0[2].abs()).max(c.0[2].abs())) & pair.lanes != 0;
        let near = a.dot(a).max(b.dot(b)).max(c.dot(c)).less(V::Single::splat(farthest(pair)));
        (near & pair.lanes == pair.lanes).then_some(Self { corners, noise, spatial })
    }
}

/// The lines `tip + u (first + v base)`, for u and v from 0 to 1.
#[derive(Clone, Copy)]
struct Fan<N> {
    tip: Triple<N>,
    first: Triple<N>,
    base: Triple<N>,
}

/// The root t of |a + t b|², given b·b and a·b: its real part, and the square of its imaginary part.
#[inline(always)]
fn pole<S: Single>(a: Triple<S>, b: Triple<S>, inverse: S) -> [S; 2] {
    let place = (S::zero() - a.dot(b)) * inverse;
    let miss = b.mul_add(place, a);
    [place, miss.dot(miss) * inverse]
}

/// 1/|b|². A floor only brings poles nearer.
#[inline(always)]
fn inverse_square<S: Single>(b: Triple<S>) -> S {
    S::splat(1.0) / b.dot(b).max(S::splat(1e-24))
}

/// The squared major axis of the ellipse around `0..1` through a pole. The error of many points is known for poles by the ends.
/// One beside the middle does more harm, and so counts as nearer.
#[inline(always)]
fn axis<S: Single>([place, square]: [S; 2]) -> S {
    let rest = S::splat(1.0) - place;
    let square = (place * rest - square).max(S::zero()).neg_mul_add(square.times(MIDWAY), square);
    let [first, second] = [place.mul_add(place, square), rest.mul_add(rest, square)];
    (first * second).sqrt().mul_add(S::splat(2.0), first + second)
}

/// The triangle in its frame.
struct Outline<S> {
    corners: [Triple<S>; 3],
    /// Each edge's direction in the plane, and its length.
    edges: [[S; 3]; 3],
}

impl<S: Single> Outline<S> {
    #[inline(always)]
    fn new(&Shape { apex: [p, w], lengths, sines, versines, .. }: &Shape<S>) -> Self {
        let (zero, one) = (S::zero(), S::splat(1.0));
        let corners = [Triple([zero; 3]), Triple([one, zero, zero]), Triple([p, w, zero])];
        let edges = [
            [one, zero, one],
            [versines[0] - one, sines[0], lengths[0]],
            [versines[1] - one, zero - sines[1], lengths[1]],
        ];
        Self { corners, edges }
    }

    /// A vector's parts along edge `k`, toward the inside, and off the plane.
    #[inline(always)]
    fn beside(&self, k: usize, Triple([x, y, h]): Triple<S>) -> [S; 3] {
        let [c, s, _] = self.edges[k];
        if k == 0 { [x, y, h] } else { [x.mul_add(c, y * s), x.neg_mul_add(s, y * c), h] }
    }

    /// The least [`axis`] of the poles on a line.
    #[inline(always)]
    fn least_axis(&self, start: Triple<S>, direction: Triple<S>) -> S {
        let (inverse, zero, mut least) = (inverse_square(direction), S::zero(), S::splat(1e30));
        for k in 0..3 {
            let from = start - self.corners[k];
            let ([s, t, h], [ds, dt, dh]) = (self.beside(k, from), self.beside(k, direction));
            let slope = S::splat(1.0) / dt.mul_add(dt, dh * dh).max(S::splat(1e-24));
            let place = t.neg_mul_add(dt, zero - h * dh) * slope;
            let (foot, t, h) = (ds.mul_add(place, s), dt.mul_add(place, t), dh.mul_add(place, h));
            // A pole of the distance to an edge's line counts only where its foot lies on the edge.
            let edge = axis([place, t.mul_add(t, h * h) * slope]).min(least);
            least = (foot * (self.edges[k][2] - foot)).if_less(zero, least, edge);
            least = axis(pole(from, direction, inverse)).min(least);
        }
        least
    }

    /// Likewise across a fan's lines: on its base, and where they sweep past a corner.
    #[inline(always)]
    fn least_axis_across(&self, Fan { tip, first, base }: Fan<S>) -> S {
        let mut least = self.least_axis(tip + first, base);
        for corner in self.corners {
            let to = corner - tip;
            let turn = to.cross(base);
            let pole = pole(to.cross(first), turn, inverse_square(turn));
            let line = base.mul_add(pole[0], first);
            let foot = to.dot(line);
            least =
                (foot * (line.dot(line) - foot)).if_less(S::zero(), least, axis(pole).min(least));
        }
        least
    }

    /// The lanes in which a simplex lies on one side of the plane, or beyond an edge.
    #[inline(always)]
    fn clear_of(&self, corners: [Triple<S>; 3], noise: S) -> u8 {
        let ([a, b, c], zero) = ([corners[0].0[2], corners[1].0[2], corners[2].0[2]], S::zero());
        let mut clear = a.max(b).max(c).less(noise) | (zero - noise).less(a.min(b).min(c));
        for k in 0..if clear == u8::MAX { 0 } else { 3 } {
            let mut inmost = S::splat(-1e30);
            for corner in corners {
                inmost = inmost.max(self.beside(k, corner - self.corners[k])[1]);
            }
            clear |= inmost.less(zero);
        }
        clear
    }
}

/// The fewest points that will do on a line with this squared `axis` in all `lanes`, or [`MAX_ORDER`]. Along a line that is much
/// longer than the triangle, the potential is no smoother than the kernel.
#[inline(always)]
fn points<S: Single>([smooth, rough]: [&Panels; 2], line: Triple<S>, axis: S, lanes: u8) -> usize {
    let (mut points, long) = (1, S::splat(LONG * LONG).less(line.dot(line)));
    for (panels, lanes) in [(smooth, lanes), (rough, lanes & long)] {
        while points < MAX_ORDER && S::all(panels.squared_axes[points]).less(axis) & lanes != lanes
        {
            points += 1;
        }
    }
    points
}

/// A fan's rules across and along, unless it needs too many points.
#[inline(always)]
fn rules<S: Single>(
    outline: &Outline<S>,
    fan: Fan<S>,
    segment: bool,
    panels: [&Panels; 2],
    lanes: u8,
) -> Option<[Rule; 2]> {
    let lines =
        if segment { 1 } else { points(panels, fan.base, outline.least_axis_across(fan), lanes) };
    if lines == MAX_ORDER {
        return None;
    }
    let mut least = S::splat(1e30);
    for line in gauss(lines) {
        least = outline
            .least_axis(fan.tip, fan.base.mul_add(S::splat(line.at[1]), fan.first))
            .min(least);
    }
    let along = points(panels, fan.first, least, lanes);
    (along < MAX_ORDER && lines * along <= CLOSE_POINTS)
        .then(|| [gauss(lines), if segment { gauss(along) } else { ray(along) }])
}

vectorised! {
    /// Sets the `means`, with gradients in the row's point, and returns true; or returns false. One side must be a triangle. The
    /// `panels` are those for a potential, and for the kernel. Any rule that is `known` is not used.
    pub(super) fn integrate(pair: &Apart, known: Option<Known>, panels: [&Panels; 2], terms: Terms, means: &mut Means) -> bool {
        let (lanes, zero, one) = (pair.lanes, V::Single::zero(), V::Single::splat(1.0));
        let side = known.map_or(Side::Rows.flipped(pair.corners.columns < 3), |known| known.side);
        let (count, mut outer, mut inner) = (pair.corners[side], load::<V>(pair.at[side]), load::<V>(pair.at[side.other()]));
        let mut sign = sign::<V>(side);
        let (frame, shape) = &if let Some(known) = known {
            known.frame.load(inner[0])
        } else {
            if count == 3 {
                let (own, other) = (bulk(inner), bulk(outer));
                sign = own.if_less(other, V::zero() - sign, sign);
                for c in 0..3 {
                    (outer[c], inner[c]) = (Triple::if_less(own, other, inner[c], outer[c]), Triple::if_less(own, other, outer[c], inner[c]));
                }
            }
            let frame = Frame::new(inner);
            (frame, frame.shape())
        };
        let Some(Placed { corners, noise, spatial }) = &Placed::new(frame, outer, pair) else { return false };
        let outline = Outline::new(shape);
        if outline.clear_of(*corners, *noise) & lanes != lanes {
            return false;
        }

        // A blunt triangle is cut at the foot of its height.
        let ([tip, end, apex], mut share) = (if count == 3 { tip_first(*corners) } else { *corners }, one);
        if count == 3 {
            let (edge, rise) = (end - tip, apex - end);
            let (square, back) = (edge.dot(edge), edge.dot(rise));
            let blunt = (square * rise.dot(rise)).times(1.0 - 1.0 / (BLUNT * BLUNT));
            share = blunt.if_less(back * back, (one + back / square).max(zero).min(one), one);
        }
        let foot = (tip - end).mul_add(one - share, end);
        let mut potentials = Potentials::new(frame, shape, terms, spatial.then_some(*noise));
        for (tip, share) in [(tip, share), (end, one - share)] {
            let (fan, open) = (Fan { tip, first: apex - tip, base: foot - apex }, lanes & zero.less(share));
            if open == 0 {
                continue;
            }
            let rules = if count == 1 { Some([POINT; 2]) } else { rules(&outline, fan, count == 2, panels, open) };
            let Some([across, along]) = rules else { return false };
            for line in across {
                let (direction, weight) = (fan.base.mul_add(V::Single::splat(line.at[1]), fan.first), share.times(line.weight));
                for node in along {
                    potentials.add_rounded(direction.mul_add(V::Single::splat(node.at[1]), tip), weight.times(node.weight));
                }
            }
        }
        potentials.finish(pair.tolerance, sign, means) & lanes == lanes
    }
}

vectorised! {
    /// Likewise with a `rule` that is known to do on one `side`, in the other's `frame`.
    pub(super) fn under_rule(pair: &Apart, side: Side, frame: &KeptFrame, rule: Rule, terms: Terms, means: &mut Means) -> bool {
        let (frame, shape) = &frame.load::<V>(Triple::load(&pair.at[side.other()][0]));
        let placed = Placed::new(frame, load(pair.at[side]), pair);
        let Some(Placed { corners: [a, b, c], noise, spatial }) = &placed else { return false };
        let (mut potentials, first, second) = (Potentials::new(frame, shape, terms, spatial.then_some(*noise)), *b - *a, *c - *a);
        for node in rule {
            let at = second.mul_add(V::Single::splat(node.at[2]), first.mul_add(V::Single::splat(node.at[1]), *a));
            potentials.add_rounded(at, V::Single::splat(node.weight));
        }
        potentials.finish(pair.tolerance, sign(side), means) & pair.lanes == pair.lanes
    }
}

vectorised! {
    /// Likewise with the `stations` of a march over one `side`. The other may be a segment.
    pub(super) fn at_stations(pair: &Apart, side: Side, stations: &Stations, terms: Terms, means: &mut Means) -> bool {
        let (inner, lanes) = (load::<V>(pair.at[side.other()]), pair.lanes);
        if pair.corners[side.other()] == 2 {
            return segment_means([inner[0], inner[1]], stations, terms, sign(side), means) & lanes == lanes;
        }
        let frame = Frame::new(inner);
        let shape = &frame.shape();
        let mut potentials = Potentials::new(&frame, shape, terms, Some((V::load(pair.noise) * frame.unit).narrow()));
        let mut square = V::zero();
        for (at, weight) in stations.at.iter().zip(&stations.weights) {
            // A lane that is done may rest on the outline.
            let at = Triple::if_less(V::zero(), V::load(weight), frame.place(Triple::load(at)), Triple::splat([0.5; 3]));
            square = square.max(at.dot(at));
            potentials.add_exact(at, V::load(weight));
        }
        potentials.finish(pair.tolerance, sign(side), means) & square.less(V::splat(farthest(pair))) & lanes == lanes
    }
}

vectorised! {
    /// The mean of 1/(4πr) over a triangle and itself: Σ ln(s/(s - l))/(3π l) over its edges, which add up to 2s.
    pub(super) fn own_mean(corners: &[Triple; 3]) -> Lanes {
        let Frame { unit, apex: [p, w], .. } = Frame::<V>::new(load(corners));
        let (one, floor) = (V::splat(1.0), V::splat(1e-150));
        let [first, second] = [(one - p).mul_add(one - p, w * w).sqrt(), p.mul_add(p, w * w).sqrt()];
        // What each shorter edge exceeds its shadow on the longest by. Then twice each s - l is a sum.
        let [a, b] = [w * w / (first + one - p).max(floor), w * w / (second + p).max(floor)];
        let rests = [a + b, (p + p) + (b - a), (one - p).times(2.0) + (a - b)];
        let mut sum = V::zero();
        for (length, rest) in [one, first, second].into_iter().zip(rests) {
            sum = sum + ln_1p((length + length) / rest.max(floor)) / length.max(floor);
        }
        (sum * unit.times(1.0 / (3.0 * PI))).lanes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bem::orders::Wave;
    use crate::kernel::{drawn_pairs, pair_means};
    use crate::linalg::Sides;
    use crate::simd::Isa;
    use crate::tuned::budget::{POTENTIAL_CREDITS, POTENTIAL_SMOOTHING};

    /// The closed form over both simplices shares no formula with this.
    #[test]
    fn what_is_not_declined_is_right() {
        for (isa, tolerance) in Isa::all().flat_map(|isa| [2e-3, 5e-5, 4e-6].map(|t| (isa, t))) {
            let wave = Wave { rate: 0.0, oscillation: 0.0 };
            let smooth = Panels::new(POTENTIAL_CREDITS[0] * tolerance, -POTENTIAL_SMOOTHING, wave);
            let panels = [&smooth, &Panels::new(tolerance, 0.0, wave)];
            let (mut count, mut squares, mut worst) = (0.0, 0.0, 0.0f64);
            for (round, mut pair) in drawn_pairs().take(20_000).enumerate() {
                let corners =
                    Sides::new(pair[0], pair[1]).map(|at| 3 - usize::from(at[1] == at[2]));
                pair[0].rotate_left(if corners.rows == 3 { round % 3 } else { 0 });
                let size = [1.0, 1e-30, 1e30][round % 7 % 3];
                let at = pair.map(|at| at.map(|corner| Triple::splat(corner.map(|x| size * x))));
                let noise = Lanes::splat(1e-14 * size);
                let apart = Apart {
                    corners,
                    at: Sides::new(&at[0], &at[1]),
                    noise: &noise,
                    tolerance,
                    lanes: 4,
                    derived: None,
                };
                let (mut exact, mut got) = ([Lanes::ZERO; 3], Means::default());
                if corners.rows.max(corners.columns) == 3
                    && pair_means(isa, &Apart { tolerance: 1e-7, ..apart }, &mut exact) != 0
                    && integrate(isa, &apart, None, panels, Terms::default(), &mut got)
                {
                    let share = (got.values[0].0[2] / exact[0].0[2] - 1.0) / tolerance;
                    (count, squares, worst) =
                        (count + 1.0, squares + share * share, worst.max(share.abs()));
                }
            }
            // As for the rungs, the tolerance is that of a typical pair.
            assert!(
                count > 5000.0 && squares < 0.4 * count && worst < 12.0,
                "{count} {squares} {worst}"
            );
        }
    }

    #[test]
    fn triangles_have_their_own_means() {
        let exact = [4.0 * 3f64.ln(), 4.0 / 3.0 * (2.0 + 2f64.sqrt()) * (1.0 + 2f64.sqrt()).ln()];
        let apexes = [[0.5, 0.75f64.sqrt(), 0.0], [0.0, 0.0, 1.0]];
        // To first order in its width w, a cap with its apex in the middle has (4/3) (ln(1/w²) + 4 ln 2).
        let cap = ([0.5, 1e-9, 0.0], 4.0 / 3.0 * (1e18f64.ln() + 4.0 * 2f64.ln()));
        for (isa, (apex, exact)) in Isa::all().flat_map(|isa| {
            [(apexes[0], exact[0]), (apexes[1], exact[1]), cap].map(|case| (isa, case))
        }) {
            let got = own_mean(isa, &[apex, [0.0; 3], [1.0, 0.0, 0.0]].map(Triple::splat)).0[5];
            assert!((4.0 * PI * got / exact - 1.0).abs() < 1e-12, "{apex:?}: {got}");
        }
    }
}
