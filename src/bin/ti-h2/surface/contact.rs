//! How two flat convex faces meet, and the pieces that one cuts the other into. Points that lie within a `slack` of
//! a plane count as on it.

use crate::shapes::{Point, area_vector, between, cross, dot, minus, norm};

#[derive(Clone, Copy)]
pub struct Plane {
    pub normal: Point,
    point: Point,
}

impl Plane {
    fn new(across: Point, point: Point) -> Self {
        let length = norm(across);
        Self { normal: across.map(|x| x / length), point }
    }

    pub fn of(corners: &[Point]) -> Self {
        Self::new(area_vector(corners), corners[0])
    }

    pub fn height(&self, point: Point) -> f64 {
        dot(minus(point, self.point), self.normal)
    }

    fn snapped(&self, point: Point, slack: f64) -> f64 {
        Some(self.height(point)).filter(|height| height.abs() > slack).unwrap_or(0.0)
    }

    pub fn holds(&self, corners: &[Point], slack: f64) -> bool {
        corners.iter().all(|&corner| self.height(corner).abs() <= slack)
    }

    /// The planes that stand on the sides of a face in this one, facing outward.
    fn walls(self, corners: &[Point]) -> impl Iterator<Item = Self> {
        sides(corners).map(move |[a, b]| Self::new(cross(minus(b, a), self.normal), a))
    }

    /// Calls `visit` with the corners of a face, in order, and the points where its sides cross, each with its height.
    fn trace(&self, corners: &[Point], slack: f64, mut visit: impl FnMut(Point, f64)) {
        for [a, b] in sides(corners) {
            let (from, to) = (self.snapped(a, slack), self.snapped(b, slack));
            visit(a, from);
            if from * to < 0.0 {
                visit(between(a, b, from / (from - to)), 0.0);
            }
        }
    }

    /// The segment in which a triangle that is not in the plane meets it.
    pub fn section(&self, triangle: &[Point; 3], slack: f64) -> Option<[Point; 2]> {
        let mut ends: Option<[Point; 2]> = None;
        self.trace(triangle, slack, |point, height| {
            if height == 0.0 {
                ends = Some([ends.map_or(point, |ends| ends[0]), point]);
            }
        });
        ends
    }

    /// The length of a segment in this plane that lies at least `depth` inside a face in it, if any point does.
    pub fn within(self, corners: &[Point], [a, b]: [Point; 2], depth: f64) -> Option<f64> {
        let (mut first, mut last) = (0.0f64, 1.0f64);
        for wall in self.walls(corners) {
            let (from, to) = (wall.height(a) + depth, wall.height(b) + depth);
            match (from > 0.0, to > 0.0) {
                (true, true) => return None,
                (true, false) => first = first.max(from / (from - to)),
                (false, true) => last = last.min(from / (from - to)),
                (false, false) => {}
            }
        }
        (first <= last).then(|| (last - first) * norm(minus(b, a)))
    }

    /// Whether a segment in this plane runs through a face in it, and not just along its rim.
    pub fn runs_through(self, corners: &[Point], segment: [Point; 2], slack: f64) -> bool {
        self.within(corners, segment, slack).is_some_and(|length| length > slack)
    }

    /// Splits each of the `pieces` of a face in this plane that a segment runs through, along the segment's line.
    pub fn cut(self, pieces: &mut Vec<Vec<Point>>, segment: [Point; 2], slack: f64) {
        let knife = Self::new(cross(minus(segment[1], segment[0]), self.normal), segment[0]);
        for k in 0..pieces.len() {
            let beyond =
                |sign: f64| pieces[k].iter().any(|&corner| sign * knife.height(corner) > slack);
            if beyond(1.0) && beyond(-1.0) && self.runs_through(&pieces[k], segment, slack) {
                let (mut left, mut right) = (Vec::new(), Vec::new());
                knife.trace(&pieces[k], slack, |point, height| {
                    left.extend((height <= 0.0).then_some(point));
                    right.extend((height >= 0.0).then_some(point));
                });
                pieces[k] = left;
                pieces.push(right);
            }
        }
    }
}

pub fn sides(corners: &[Point]) -> impl Iterator<Item = [Point; 2]> {
    (0..corners.len()).map(|k| [corners[k], corners[(k + 1) % corners.len()]])
}

/// How far two triangles in one plane reach into each other; negative if they lie apart.
pub fn overlap([a, b]: [(&[Point; 3], Plane); 2]) -> f64 {
    let reach = |(own, plane): (&[Point; 3], Plane), other: &[Point; 3]| {
        let depth =
            |wall: Plane| other.iter().map(|&corner| -wall.height(corner)).fold(f64::MIN, f64::max);
        plane.walls(own).map(depth).fold(f64::MAX, f64::min)
    };
    reach(a, b.0).min(reach(b, a.0))
}
