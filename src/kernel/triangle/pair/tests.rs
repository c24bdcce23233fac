//! The closed form against Gauss's rule on pieces that are cut until they lie well apart.

use super::*;
use crate::linalg::Point;
use crate::quadrature::gauss;
use crate::simd::Number;
use std::vec::Vec;

/// A bilinear patch; a triangle repeats a corner, and a segment two.
#[derive(Clone, Copy)]
struct Patch {
    corners: [Point; 3],
    segment: bool,
    /// Its part of the unit square.
    spans: [[f64; 2]; 2],
}

impl Patch {
    fn at(&self, u: f64, v: f64) -> Point {
        let ([a, b, c], [s, t]) = (self.corners, self.spans);
        let (u, v) = (s[0] + u * (s[1] - s[0]), t[0] + v * (t[1] - t[0]));
        a + ((b - a) + (c - b) * v) * u
    }

    fn extents(&self) -> [f64; 2] {
        [
            (self.at(1.0, 0.5) - self.at(0.0, 0.5)).norm(),
            (self.at(1.0, 1.0) - self.at(1.0, 0.0)).norm(),
        ]
    }

    /// Each with its weight, and the corners' shape functions.
    fn nodes(&self) -> Vec<(Point, f64, Point)> {
        let ([s, t], across) = (self.spans, gauss(if self.segment { 1 } else { 6 }));
        let node = |u: f64, v: f64, weight: f64| {
            let (along, side) = (s[0] + u * (s[1] - s[0]), t[0] + v * (t[1] - t[0]));
            let jacobian = if self.segment { 1.0 } else { 2.0 * along };
            let shapes = Point([1.0 - along, along * (1.0 - side), along * side]);
            (self.at(u, v), weight * jacobian * (s[1] - s[0]) * (t[1] - t[0]), shapes)
        };
        gauss(6)
            .iter()
            .flat_map(|p| across.iter().map(move |q| node(p.at[1], q.at[1], p.weight * q.weight)))
            .collect()
    }
}

/// For the first's shape functions. With a `normal`, it takes a derivative. Its frame stays out of the deep recursion below.
#[inline(never)]
fn product_rule(pair: &[Patch; 2], normal: Option<&Point>) -> Point {
    let (x, y) = (pair[0].nodes(), pair[1].nodes());
    let kernel = |d: Point| normal.map_or(1.0, |n| -n.dot(d) / d.dot(d)) / d.norm();
    x.iter().fold(Point::ZERO, |sum, x| {
        sum + x.2 * y.iter().map(|y| x.1 * y.1 * kernel(x.0 - y.0)).sum::<f64>()
    })
}

/// None if it takes more pieces than are `left`.
fn reference(pair: [Patch; 2], normal: Option<&Point>, left: &mut usize) -> Option<Point> {
    *left = left.checked_sub(1)?;
    let extents = [pair[0].extents(), pair[1].extents()].concat();
    let longest = (0..4).max_by(|&a, &b| extents[a].total_cmp(&extents[b]))?;
    if (pair[0].at(0.5, 0.5) - pair[1].at(0.5, 0.5)).norm() > 1.1 * extents.iter().sum::<f64>() {
        return Some(product_rule(&pair, normal));
    }
    let half = |end: usize| {
        let mut pair = pair;
        let span = &mut pair[longest / 2].spans[longest % 2];
        span[end] = 0.5 * (span[0] + span[1]);
        pair
    };
    Some(reference(half(0), normal, left)? + reference(half(1), normal, left)?)
}

fn closed(isa: Isa, pair: [Patch; 2], tolerance: f64) -> Option<f64> {
    closed_with(isa, pair, tolerance, None).map(|means| means.0[0])
}

fn closed_with(
    isa: Isa,
    pair: [Patch; 2],
    tolerance: f64,
    derived: Option<Derived>,
) -> Option<Point> {
    let mut at = pair.map(|patch| patch.corners.map(|corner| Triple::splat(corner.0)));
    // Another lane has parallel edges, and must not disturb this one.
    (0..3).for_each(|c| at[1][c].set(0, (pair[0].corners[c] + Point([0.1, 0.2, 0.3])).0));
    let corners = Sides::new(pair[0], pair[1]).map(|patch| 3 - usize::from(patch.segment));
    let (mut means, noise) = ([Lanes::ZERO; 3], Lanes::splat(1e-14));
    let apart = Apart {
        corners,
        at: Sides::new(&at[0], &at[1]),
        noise: &noise,
        tolerance,
        lanes: 5,
        derived,
    };
    (pair_means(isa, &apart, &mut means) & 4 != 0)
        .then_some(Point(Triple(means).get(2)) * (4.0 * PI))
}

fn patch(corners: [[f64; 3]; 3]) -> Patch {
    Patch { corners: corners.map(Point), segment: corners[1] == corners[2], spans: [[0.0, 1.0]; 2] }
}

/// Needles, caps and segments: in one plane, in parallel ones and askew, with edges that are parallel or nearly so.
pub(crate) fn drawn_pairs() -> impl Iterator<Item = [[[f64; 3]; 3]; 2]> {
    let mut state = 1u64;
    let mut draw = move || {
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / (1u64 << 53) as f64
    };
    (0..).map(move |round| {
        let mut shape = || {
            let (width, length, kind) =
                (libm::exp10(-5.0 * draw()), libm::exp10(-1.5 * draw() * draw()), draw());
            let end = [length, 0.0, 0.0];
            [
                [0.0; 3],
                end,
                if kind < 0.2 {
                    end
                } else {
                    [length * (2.0 * draw()).min(1.0), length * width, 0.0]
                },
            ]
        };
        let (x, y) = (shape(), shape());
        let mut angle = || match draw() {
            ..0.4 => 0.0,
            ..0.45 => PI,
            ..0.55 => 0.5 * PI,
            ..0.75 => libm::exp10(-14.0 * draw()),
            _ => 6.0 * draw(),
        };
        let angles = [angle(), angle()];
        let mut offset = || {
            if draw() < 0.4 {
                0.0
            } else {
                libm::exp10(0.3 - 2.5 * draw()) * (draw() - 0.5).signum()
            }
        };
        let shift = Point([offset(), offset(), offset()]);
        let turn = |[x, y, z]: [f64; 3], [a, b]: [f64; 2]| {
            let ((s, c), (t, d)) = (libm::sincos(a), libm::sincos(b));
            let (y, z) = (c * y - s * z, s * y + c * z);
            [d * x - t * y, t * x + d * y, z]
        };
        let whole = if round % 2 == 0 { [0.0; 2] } else { [draw(), draw()] };
        [x, y.map(|corner| (Point(turn(corner, angles)) + shift).0)]
            .map(|corners| corners.map(|corner| turn(corner, whole)))
    })
}

#[test]
fn what_is_not_declined_is_right() {
    let (mut compared, mut accepted, mut worst) = (0, [0; 2], 0.0f64);
    for (round, pair) in drawn_pairs().map(|pair| pair.map(patch)).take(1500).enumerate() {
        let Some(Point(parts)) = reference(pair, None, &mut 3000) else { continue };
        let exact: f64 = parts.iter().sum();
        compared += 1;
        for (k, tolerance) in [1e-4, 1e-8].into_iter().enumerate() {
            accepted[k] +=
                usize::from(closed(Isa::all().next().unwrap(), pair, tolerance).is_some());
            // Any corner may come first, and either simplex.
            let turned = pair.map(|mut own| {
                own.corners.rotate_left(if own.segment { 0 } else { round % 3 });
                own
            });
            for (isa, pair) in
                Isa::all().flat_map(|isa| [(isa, turned), (isa, [turned[1], turned[0]])])
            {
                let error =
                    closed(isa, pair, tolerance).map_or(0.0, |value| (value / exact - 1.0).abs());
                worst = worst.max(error / tolerance);
            }
        }
    }
    assert!(
        worst < 1.0
            && compared > 700
            && accepted[0] > compared * 2 / 3
            && accepted[1] > compared / 3,
        "{worst} {compared} {accepted:?}"
    );
}

#[test]
fn so_is_the_double_layer() {
    let (mut compared, mut accepted, mut worst) = (0, [0; 2], 0.0f64);
    let triangles = drawn_pairs()
        .map(|pair| pair.map(patch))
        .filter(|pair| !pair[0].segment && !pair[1].segment);
    for (round, mut pair) in triangles.take(1000).enumerate() {
        let [a, b, c] = pair[0].corners;
        let normal = (b - a).cross(c - a).unit();
        let Some(Point(mut exact)) = reference(pair, Some(&normal), &mut 3000) else { continue };
        pair[0].corners.swap(0, round % 3);
        pair[1].corners.swap(0, round / 3 % 3);
        exact.swap(0, round % 3);
        pair.rotate_left(round % 2);
        let size = |parts: [f64; 3]| parts.iter().map(|part| part.abs()).sum::<f64>();
        compared += usize::from(size(exact) > 1e-6);
        for (linear, exact) in [(false, [exact.iter().sum(), 0.0, 0.0]), (true, exact)] {
            let derived =
                Derived { side: Side::BOTH[round % 2], normal: &Triple::splat(normal.0), linear };
            for (isa, tolerance) in Isa::all().flat_map(|isa| [(isa, 1e-4), (isa, 1e-7)]) {
                if let Some(means) = closed_with(isa, pair, tolerance, Some(derived)) {
                    worst = worst.max(size((means - Point(exact)).0) / size(exact) / tolerance);
                    accepted[usize::from(linear)] += usize::from(tolerance > 1e-5);
                }
            }
        }
    }
    let accepted = accepted.map(|count| count / Isa::all().count());
    assert!(
        worst < 1.0 && compared > 200 && accepted[0] > compared / 3 && accepted[1] > compared / 4,
        "{worst} {compared} {accepted:?}"
    );
}

#[test]
fn simplices_that_cross_or_touch_are_declined() {
    let floor = patch([[0.0, 0.0, 0.0], [4.0, 0.0, 0.0], [0.0, 4.0, 0.0]]);
    for other in [
        [[1.0, 1.0, -1.0], [1.0, 1.0, 1.0], [1.0, 1.0, 1.0]],
        [[1.0, 1.0, -1.0], [1.0, 1.0, 1.0], [2.0, 1.0, 1.0]],
        [[1.0, -9.0, -1.0], [1.0, 9.0, -1.0], [1.0, 0.0, 9.0]],
        [[1.0, -1.0, 0.0], [1.0, 9.0, 0.0], [1.0, 0.0, 9.0]],
        [[1.0, 0.0, 0.0], [3.0, 0.0, 0.0], [2.0, -1.0, 0.0]],
    ] {
        assert!(
            Isa::all().all(|isa| closed(isa, [floor, patch(other)], 1e-4)
                .or(closed(isa, [patch(other), floor], 1e-4))
                .is_none()),
            "{other:?}"
        );
    }
}
