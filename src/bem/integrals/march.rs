//! Rules for eight simplices at once, fitted to where the integrand is singular.
//!
//! A triangle is a fan of lines, from its tip to its base: x = tip + u (first + v base). Along a
//! line, the potential of a partner is analytic but for *poles*: the complex u at which the
//! distance to one of the partner's corners or edges vanishes, and for a kernel that decays, that to its face. The integral
//! over a line has like poles in v. Each [`Interval`] is covered by panels that keep clear of them. So a sliver takes a few
//! lines, and a near pole a few points more.

use super::interval::{Integrand, Interval, Nodes};
use super::pole::{NOWHERE, Pole, Poles, crowded};
use crate::bem::orders::radius;
use crate::bem::panels::Panels;
use crate::error::Result;
use crate::kernel::Stations;
use crate::simd::{LANES, Lanes, Triple, Vector, vectorised};

/// Eight points, segments or triangles. Unused corners repeat the last.
#[derive(Clone, Copy)]
pub(super) struct Simplices<'a> {
    pub corners: usize,
    pub at: &'a [Triple; 3],
}

impl Simplices<'_> {
    /// A triangle's least height, or a segment's length.
    #[inline(always)]
    fn width<V: Vector>(self) -> V {
        let [a, b, c] = self.at;
        let (radius, height) =
            radius(self.corners, &[Triple::load(a), Triple::load(b), Triple::load(c)]);
        if self.corners == 3 { height } else { radius + radius }
    }
}

pub(super) struct March<'a> {
    pub own: Simplices<'a>,
    pub partner: Simplices<'a>,
    pub linear: bool,
    pub panels: &'a Panels,
    /// See [`Integrand::order`] and [`Integrand::scale`].
    pub order: usize,
    pub scale: Option<f64>,
    pub lanes: u8,
    /// A lane is declined if a pole is nearer than this, along the lines and across them.
    pub clearances: [f64; 2],
    /// Poles count as no nearer than this.
    pub blur: f64,
    /// Whether the partner may cut through. The potential then has kinks, which count as poles.
    pub cutting: bool,
    pub sharing: Sharing,
}

/// Lanes wait for each other's panels. That wastes most of their points if each has poles amid its triangle, in other places.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sharing {
    /// Each lane has its own pair.
    All,
    /// Likewise, but all are declined if there is such a lane.
    Alike,
    /// All lanes have the same pair, and each takes some of its lines.
    One,
}

/// A triangle whose shortest edge is so many times its height is cut in two.
pub(super) const BLUNT: f64 = 2.5;

/// Corners all but meet if they are nearer than this share of their triangles' size.
pub(super) const MEETING: f64 = 0.1;

/// A step passes near a fan's tip if it comes within this share of the base.
const PASSING: f64 = 0.06;

/// Where a line meets the plane of a triangle. A line in the plane meets it nowhere.
struct Piercing<V> {
    place: V,
    /// Positive if that point lies in the triangle.
    inside: V,
    /// The square of the step along the line per unit of height.
    run: V,
}

/// For the line `start + t direction`.
#[inline(always)]
fn piercing<V: Vector>(
    start: Triple<V>,
    direction: Triple<V>,
    triangle: &[Triple; 3],
) -> Piercing<V> {
    let [a, b, c] = triangle;
    let to = [Triple::<V>::load(a) - start, Triple::load(b) - start, Triple::load(c) - start];
    let normal = (to[1] - to[0]).cross(to[2] - to[0]);
    let (slope, zero) = (normal.dot(direction), V::zero());
    let least = (normal.dot(normal) * direction.dot(direction)).sqrt().times(1e-11);
    let inverse = least.if_less(slope.abs(), V::splat(1.0) / slope, zero);
    let mut inside = V::splat(1.0);
    for k in 0..3 {
        inside = inside.min(to[k].cross(to[(k + 1) % 3]).dot(direction) * inverse);
    }
    let run = normal.scaled(inverse).dot(normal.scaled(inverse));
    Piercing { place: normal.dot(to[0]) * inverse, inside, run }
}

/// Sets `poles` to those on the line `start + t direction`. It may be the `base` of a fan. Under a decay, the tip of that sees
/// the partner as a whole plane, and a line that runs along the plane takes the most, wherever it ends.
#[inline(always)]
fn find<V: Vector>(
    poles: &mut Poles<V>,
    [start, direction]: [Triple<V>; 2],
    base: bool,
    march: &March,
) {
    let March { partner, blur, .. } = *march;
    poles.clear();
    let (wave, nowhere) = (march.panels.wave, V::splat(NOWHERE));
    if (march.cutting || wave.decays()) && partner.corners == 3 {
        let Piercing { place, inside, run } = piercing(start, direction, partner.at);
        // From the end of a line or beyond, a kink does no harm, unless the potential decays away from it.
        let layer = if wave.decays() {
            run.times(1.0 / (wave.rate * wave.rate)).min(nowhere)
        } else {
            nowhere
        };
        let amid = place.min(V::splat(1.0) - place);
        let square =
            V::splat(blur + 1e-12).if_less(amid, V::zero(), layer) + V::splat(blur * blur + 1e-26);
        let beyond = if base { V::zero().if_less(run, layer, nowhere) } else { nowhere };
        let _ = poles.push(Pole { place, square: V::zero().if_less(inside, square, beyond) });
    }
    for c in 0..partner.corners {
        let corner = Triple::<V>::load(&partner.at[c]);
        let from = start - corner;
        let _ = poles.push(Pole::of(from, direction, blur));
        if partner.corners == 3 || c + 1 < partner.corners {
            let edge = Triple::load(&partner.at[(c + 1) % 3]) - corner;
            let pole = Pole::of(from.cross(edge), direction.cross(edge), blur);
            let foot = direction.mul_add(pole.place, from).dot(edge);
            let _ = poles.push(pole.within(foot, edge.dot(edge)));
        }
    }
}

/// A simplex, or a part of a triangle, as a tip and the two ends of its base.
#[derive(Clone, Copy)]
struct Fan<V> {
    /// In barycentric coordinates.
    corners: [Triple<V>; 3],
    share: V,
}

/// The point, relative to the first corner of `own`, with these barycentric coordinates.
#[inline(always)]
fn offset<V: Vector>(own: Simplices, at: Triple<V>) -> Triple<V> {
    let first = Triple::<V>::load(&own.at[0]);
    let (second, third) = (Triple::load(&own.at[1]) - first, Triple::load(&own.at[2]) - first);
    third.mul_add(at.0[2], second.scaled(at.0[1]))
}

/// The tip lies opposite the shortest edge. A blunt triangle is cut at the foot of its height. On a plump one, a corner that
/// all but meets one of the `partner`'s is the tip, since the lines then have that pole in common.
#[inline(always)]
fn fans<V: Vector>(own: Simplices, partner: Simplices) -> [Fan<V>; 2] {
    let (zero, one) = (V::zero(), V::splat(1.0));
    let units = [Triple([one, zero, zero]), Triple([zero, one, zero]), Triple([zero, zero, one])];
    if own.corners < 3 {
        let corners = [units[0], units[1], units[1]];
        return [Fan { corners, share: one }, Fan { corners, share: zero }];
    }
    // The corners, by the squares of the edges opposite.
    let mut sorted = [(zero, units[0]); 3];
    for c in 0..3 {
        let edge = Triple::<V>::load(&own.at[(c + 1) % 3]) - Triple::load(&own.at[(c + 2) % 3]);
        sorted[c] = (edge.dot(edge), units[c]);
    }
    for c in [0, 1, 0] {
        let ((a, first), (b, second)) = (sorted[c], sorted[c + 1]);
        sorted[c] = (a.min(b), Triple::if_less(b, a, second, first));
        sorted[c + 1] = (a.max(b), Triple::if_less(b, a, first, second));
    }
    let [(short, tip), (middle, end), (long, apex)] = sorted;
    let along = (long + middle - short) / long.times(2.0).max(V::splat(1e-200));
    let height = (along * along).neg_mul_add(long, middle);
    let share = height.times(BLUNT * BLUNT).if_less(short, along.min(one), one);
    let foot = (end - tip).mul_add(share, tip);
    let mut corners = [tip, apex, foot];
    let mut least = long.if_less(height.times(9.0), long.times(MEETING * MEETING), zero);
    for k in 0..3 * partner.corners {
        let between = Triple::<V>::load(&own.at[k % 3]) - Triple::load(&partner.at[k / 3]);
        for c in 0..3 {
            corners[c] =
                Triple::if_less(between.dot(between), least, units[(k + c) % 3], corners[c]);
        }
        least = least.min(between.dot(between));
    }
    [Fan { corners, share }, Fan { corners: [end, apex, foot], share: one - share }]
}

/// A fan in space, with the poles across its lines.
struct Placed<V> {
    tip: Triple<V>,
    first: Triple<V>,
    base: Triple<V>,
    poles: Poles<V>,
}

impl<V: Vector> Placed<V> {
    #[inline(always)]
    fn new(march: &March, fan: &Fan<V>) -> Self {
        let ([tip, from, to], own) = (fan.corners, march.own);
        let (first, base) = (offset(own, from - tip), offset(own, to - from));
        let tip = Triple::load(&own.at[0]) + offset(own, tip);
        let mut poles = Poles::new();
        if own.corners == 3 {
            find(&mut poles, [tip + first, base], true, march);
            // The lines sweep past the partner's corners, and the points where its edges cut through.
            let Simplices { corners, at } = march.partner;
            for c in 0..if march.cutting { 2 * corners } else { corners } {
                let mut point = Triple::<V>::load(&at[c % corners]);
                if c >= corners {
                    let edge = Triple::load(&at[(c + 1) % corners]) - point;
                    point = edge.mul_add(
                        piercing(point, edge, own.at).place.max(V::zero()).min(V::splat(1.0)),
                        point,
                    );
                }
                let to = point - tip;
                let pole = Pole::of(to.cross(first), to.cross(base), march.blur);
                let line = base.mul_add(pole.place, first);
                let _ = poles.push(pole.within(to.dot(line), line.dot(line)));
            }
            // A step that passes near the tip runs out along the lines as they turn parallel to it.
            for c in 0..if march.order == 1 && corners == 3 { 3 } else { 0 } {
                let corner = Triple::<V>::load(&at[c]);
                let (edge, from) = (Triple::load(&at[(c + 1) % 3]) - corner, tip - corner);
                let (turn, miss) = (base.cross(edge), from.cross(edge));
                let Pole { place, square } = Pole::of(first.cross(edge), turn, march.blur);
                let ends = [from.dot(edge), (from + base.mul_add(place, first)).dot(edge)];
                let beside = ends[0].max(ends[1]).min(edge.dot(edge) - ends[0].min(ends[1]));
                let passing = miss.dot(miss) / turn.dot(turn).max(V::splat(1e-300));
                let near =
                    (beside - edge.dot(edge).times(END)).min(V::splat(PASSING * PASSING) - passing);
                let square = V::zero().if_less(near, square + passing, V::splat(NOWHERE));
                let _ = poles.push(Pole { place, square });
            }
        }
        Self { tip, first, base, poles }
    }
}

/// Nodes that wait for the other lanes to get one.
#[derive(Default)]
struct Dealer {
    waiting: [Lanes; 2],
    count: usize,
}

impl Dealer {
    /// Turns `nodes` that are the same in all lanes into an eighth as many. If there are none, it gives those that are left.
    /// Returns the lanes that have any.
    #[inline(always)]
    fn deal<V: Vector>(&mut self, nodes: &mut Nodes<V>) -> u8 {
        let ([places, weights], mut full) = (&mut self.waiting, 0);
        if nodes.is_empty() {
            let lanes = (1u8 << core::mem::take(&mut self.count)) - 1;
            let _ = nodes.push([V::load(places), V::load(weights).keep(lanes)]);
            return lanes;
        }
        for k in 0..nodes.len() {
            (places.0[self.count], weights.0[self.count]) =
                (nodes[k][0].lanes().0[0], nodes[k][1].lanes().0[0]);
            self.count = (self.count + 1) % LANES;
            if self.count == 0 {
                (nodes[full], full) = ([V::load(places), V::load(weights)], full + 1);
            }
        }
        nodes.truncate(full);
        u8::MAX
    }
}

/// A pole this near to an end of `0..1` is served by the stretch that other lanes take there.
const END: f64 = 0.01;

/// The lanes with a pole that is near to `0..1`, and to neither end.
#[inline(always)]
fn amid<V: Vector>(poles: &Poles<V>) -> u8 {
    let mut lanes = 0;
    for pole in poles {
        let room = pole.place.min(V::splat(1.0) - pole.place).max(V::zero());
        lanes |= pole.square.less(room * room) & V::splat(END).less(room);
    }
    lanes
}

vectorised! {
    /// Calls `take` with the stations of a rule for the mean over each simplex, some at a time.
    /// Returns the lanes that it declines; their sums mean nothing.
    pub(super) fn cover(march: &March, take: &mut dyn FnMut(&Stations) -> Result<()>) -> Result<u8> {
        let (triangle, linear) = (march.own.corners == 3, usize::from(march.linear));
        let (mut stations, mut poles, mut declined) = (Stations::default(), Poles::<V>::new(), 0);
        let mut nodes = Nodes::new();
        let integrand = Integrand { panels: march.panels, order: march.order, scale: march.scale, width: march.partner.width::<V>() };
        for fan in &fans::<V>(march.own, march.partner) {
            let lanes = march.lanes & !declined & V::zero().less(fan.share);
            if lanes == 0 {
                continue;
            }
            let Placed { tip, first, base, poles: sideways } = &Placed::new(march, fan);
            declined |= lanes & crowded(sideways, march.clearances[1]);
            if march.sharing == Sharing::Alike && lanes & amid(sideways) != 0 {
                return Ok(march.lanes);
            }
            let mut across = Interval::new(integrand, lanes & !declined, *base, linear);
            // A segment is one line.
            let (mut strip, mut only, mut dealer) = (Nodes::new(), lanes, Dealer::default());
            let _ = strip.push([V::zero(), V::splat(1.0).keep(lanes)]);
            loop {
                let mut open = if triangle { across.next(sideways, &mut strip) } else { core::mem::take(&mut only) };
                if march.sharing == Sharing::One {
                    open = dealer.deal(&mut strip);
                }
                if open == 0 {
                    break;
                }
                for &[v, weight] in &strip {
                    let (direction, [corner, from, to]) = (base.mul_add(v, *first), fan.corners);
                    let (shapes, weight) = ((to - from).mul_add(v, from - corner), fan.share * weight);
                    find(&mut poles, [*tip, direction], false, march);
                    declined |= open & crowded(&poles, march.clearances[0]);
                    let mut along = Interval::new(integrand, open & !declined, direction, linear + usize::from(triangle));
                    while along.next(&poles, &mut nodes) != 0 {
                        for &[u, own] in &nodes {
                            let weight = weight * if triangle { own * (u + u) } else { own };
                            let shapes = march.linear.then_some(shapes.mul_add(u, corner));
                            if stations.add(direction.mul_add(u, *tip), weight, shapes) {
                                take(&stations)?;
                                stations.clear();
                            }
                        }
                    }
                }
            }
        }
        if !stations.at.is_empty() {
            take(&stations)?;
        }
        Ok(declined)
    }
}
