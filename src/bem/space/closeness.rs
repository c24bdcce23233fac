//! How near two geometries come, by stepping to the nearest element of each in turn.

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
    /// The element that is nearest to `from`, or one that is near enough; and its distance.
    fn nearest(&self, from: &Simplex, Search { enough, askew, .. }: Search) -> (f64, Simplex) {
        let normal = from.area_vector().unit();
        let raised =
            |&x: &Point| normal.dot(x - from.at[0]).abs() > FLAT * (x - from.at[0]).max_norm();
        let simplices =
            (0..self.len).flat_map(|i| self.shapes_of(i)).map(|(element, _)| self.simplex(element));
        let simplices = simplices.filter(|simplex| !askew || simplex.at.iter().any(raised));
        let (centre, reach, mut best) =
            (from.centroid(), 1.5 * from.radius(), (f64::INFINITY, *from));
        // The distance from the centroid leaves few elements that could be nearer.
        for exact in [false, true].into_iter().take(from.corners) {
            for simplex in simplices.clone() {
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
