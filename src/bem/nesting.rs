//! Finds the bodies whose boxes hold a point, without looking at all of them.
//!
//! The list is a tree: its middle item parts the rest along an axis, and knows the box around all.

use crate::linalg::Point;
use crate::tree::Bounds;

#[derive(Clone, Copy, Default)]
pub(super) struct Body {
    /// Its faces, in a list of the caller's.
    pub faces: [usize; 2],
    pub bounds: Bounds,
    around: Bounds,
}

impl Body {
    pub fn new(faces: [usize; 2], bounds: Bounds) -> Self {
        Self { faces, bounds, around: bounds }
    }
}

pub(super) fn arrange(bodies: &mut [Body]) {
    if bodies.len() < 2 {
        return;
    }
    let around = bodies.iter().fold(Bounds::EMPTY, |all, body| all.union(body.bounds));
    let axis =
        (0..3).fold(0, |axis, a| if around.extent()[a] > around.extent()[axis] { a } else { axis });
    let place = |body: &Body| body.bounds.centre()[axis];
    let (before, middle, after) =
        bodies.select_nth_unstable_by(bodies.len() / 2, |a, b| place(a).total_cmp(&place(b)));
    middle.around = around;
    arrange(before);
    arrange(after);
}

/// Calls `visit` for those of the arranged `bodies` whose boxes hold `point`.
pub(super) fn around(bodies: &[Body], point: Point, visit: &mut dyn FnMut(&Body)) {
    let holds = |bounds: Bounds| bounds.distance(Bounds::point(point)) == 0.0;
    let Some(middle) = bodies.get(bodies.len() / 2).filter(|middle| holds(middle.around)) else {
        return;
    };
    if holds(middle.bounds) {
        visit(middle);
    }
    around(&bodies[..bodies.len() / 2], point, visit);
    around(&bodies[bodies.len() / 2 + 1..], point, visit);
}
