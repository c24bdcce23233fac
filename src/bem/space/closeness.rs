//! How near two geometries come, by stepping to the nearest element of each in turn; and how much of them is that near.

use super::Geometry;
use crate::bem::simplex::Simplex;
use crate::linalg::Point;

/// Each start may take so many steps, times the number of starts.
const STEPS: usize = 4;

/// Elements lie in one plane if rounding may explain their angle.
const FLAT: f64 = 1e-10;

fn from_point(x: Point, to: &Simplex) -> f64 {
    let offset = if to.corners == 1 { Point::ZERO } else { to.offset(to.nearest(x)) };
    (x - to.at[0] - offset).norm()
}

/// The distance, or up to `slack` more. An edge of one simplex has it, and along that edge it is convex.
fn between(a: &Simplex, b: &Simplex, slack: f64) -> f64 {
    let mut least = f64::INFINITY;
    for (own, other, c) in (0..3).flat_map(|c| [(a, b, c), (b, a, c)]) {
        let (mut start, mut way) = (own.at[c], own.at[(c + 1) % 3] - own.at[c]);
        for _ in 0..90 {
            if way.norm() <= slack {
                break;
            }
            let [first, second] = [1.0, 2.0].map(|k| from_point(start + way * (k / 3.0), other));
            if second < first {
                start = start + way * (1.0 / 3.0);
            }
            way = way * (2.0 / 3.0);
        }
        least = least.min(from_point(start, other));
    }
    least
}

/// The measure of a part of `a` that lies flat over `b`, on one side and within `reach`; less if it is narrower than 1/`decay`.
/// Such points form a convex set, so it has a simplex on the ways from the centroid to the corners.
fn over(a: &Simplex, b: &Simplex, reach: f64, decay: f64) -> f64 {
    let (centre, normal) = (a.centroid(), b.area_vector().unit());
    let up = normal * normal.dot(centre - b.at[0]).signum();
    let holds = |x: Point| {
        let height = up.dot(x - b.at[0]);
        (0.0..=reach).contains(&height) && from_point(x - up * height, b) <= FLAT * b.radius()
    };
    if !holds(centre) {
        return 0.0;
    }
    let last = |corner: Point| {
        let ways = (1..=12).map(|k| (corner - centre) * libm::exp2(-f64::from(k)));
        ways.fold(centre, |x, way| if holds(x + way) { x + way } else { x })
    };
    let part = Simplex { at: a.at.map(last), ..*a };
    let measure = part.area_vector().dot(normal).abs();
    if a.corners == 3 && measure > 0.0 {
        measure * (decay * measure / part.radius()).min(1.0)
    } else {
        measure
    }
}

/// What is searched for.
#[derive(Clone, Copy)]
pub(crate) struct Search {
    /// It ends at this distance.
    pub enough: f64,
    pub starts: usize,
    /// Whether elements in one plane are passed over.
    pub askew: bool,
}

impl Geometry<'_> {
    /// Its elements; if they must be `askew`, not those in one plane with `from`.
    fn simplices(&self, from: Simplex, askew: bool) -> impl Iterator<Item = Simplex> {
        let plane = |of: &Simplex| (of.at[0], of.area_vector().unit());
        let own = (askew && from.corners > 1).then(|| plane(&from));
        let raised = |(origin, normal): (Point, Point), simplex: &Simplex| {
            simplex
                .at
                .iter()
                .any(|&x| normal.dot(x - origin).abs() > FLAT * (x - origin).max_norm())
        };
        let simplices =
            (0..self.len).flat_map(|i| self.shapes_of(i)).map(|(element, _)| self.simplex(element));
        simplices.filter(move |simplex| match own {
            Some(own) => raised(own, simplex),
            None => !askew || raised(plane(simplex), &from),
        })
    }

    /// The element that is nearest to `from`, or one that is near enough; and its distance.
    fn nearest(&self, from: &Simplex, Search { enough, askew, .. }: Search) -> (f64, Simplex) {
        let (centre, reach, mut best) =
            (from.centroid(), 1.5 * from.radius(), (f64::INFINITY, *from));
        // The distance from the centroid leaves few elements that could be nearer.
        for exact in [false, true].into_iter().take(from.corners) {
            for simplex in self.simplices(*from, askew) {
                if best.0 <= enough {
                    return best;
                }
                let mut distance = from_point(centre, &simplex);
                if exact && distance - reach < best.0 {
                    distance = between(from, &simplex, 0.5 * enough);
                }
                if distance < best.0 {
                    best = (distance, simplex);
                }
            }
        }
        best
    }

    /// The most of one of its elements that lies over one of `other`, within `reach`, or less. Neither may be of points.
    pub fn facing(&self, other: &Geometry, search: Search, reach: f64, decay: f64) -> f64 {
        let unknowns = (0..self.len).step_by(self.len.div_ceil(search.starts).max(1));
        let elements = unknowns
            .filter_map(|i| self.shapes_of(i).next())
            .map(|(element, _)| self.simplex(element));
        let part = |own: Simplex| {
            let centre = own.centroid();
            let others = other
                .simplices(own, search.askew)
                .filter(|simplex| from_point(centre, simplex) <= reach);
            others.map(|simplex| over(&own, &simplex, reach, decay)).fold(0.0, f64::max)
        };
        elements.map(part).fold(0.0, f64::max)
    }

    /// The factor on the rounding of its closed forms, whose terms cancel on a sliver, and once more for linear shape functions.
    pub fn cancellation(&self) -> f64 {
        let of = |own: Simplex| own.radius() * own.radius() / own.area_vector().norm();
        let triangles = self.simplices(Simplex::default(), false).take_while(|_| self.corners == 3);
        let thinness =
            triangles.map(of).filter(|thinness| thinness.is_finite()).fold(1.0, f64::max);
        if self.linear { thinness * thinness } else { thinness }
    }

    /// The distance to `other` or more.
    pub fn closeness(&self, other: &Geometry, search: Search) -> f64 {
        let (Search { enough, starts, .. }, mut least) = (search, f64::INFINITY);
        for i in (0..other.len).step_by(other.len.div_ceil(starts).max(1)) {
            let Some((element, _)) = other.shapes_of(i).next() else { continue };
            let mut best = (f64::INFINITY, other.simplex(element));
            for geometry in [self, other].into_iter().cycle().take(STEPS * starts) {
                let before = best;
                best = geometry.nearest(&before.1, search);
                least = least.min(best.0);
                if least <= enough {
                    return least;
                }
                if best.0 >= before.0 {
                    break;
                }
            }
        }
        least
    }
}
