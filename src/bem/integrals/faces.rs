//! Eight pairs of simplices, and their sizes.

use super::entries::Rules;
use super::march::{March, Sharing, Simplices};
use crate::bem::orders::{Size, best_gap, radius};
use crate::kernel::{Apart, Functional};
use crate::linalg::{Side, Sides};
use crate::simd::{Isa, LANES, Lanes, Number, Triple, vectorised};

/// Elements that touch without sharing a vertex have poles on the real axis. Panels stop shrinking
/// at this share of the tolerance, since the potential is at worst logarithmic.
const BLUR: f64 = 0.3;

/// From this gap, over the sum of the radii, no blur matters.
const UNBLURRED: f64 = 0.05;

pub(super) struct Faces<'a> {
    pub simplices: Sides<Simplices<'a>>,
    pub functionals: Sides<&'a [Functional; 1]>,
    /// The effective gap, if a better one would not help.
    pub gap: Option<&'a Lanes>,
    /// The vertices shared by the elements that they are faces of.
    pub shared: usize,
    pub lanes: u8,
    /// The rounding error of each pair's coordinates.
    pub noise: Lanes,
    /// The elements of a lane, to name them in an error.
    pub elements: &'a dyn Fn(usize) -> Sides<usize>,
}

impl Faces<'_> {
    #[inline(always)]
    pub fn corners(&self) -> Sides<usize> {
        Sides::new(self.simplices.rows.corners, self.simplices.columns.corners)
    }

    #[inline(always)]
    pub fn apart(&self, tolerance: f64) -> Apart<'_> {
        let (corners, at) = (self.corners(), self.simplices.map(|s| s.at));
        Apart { corners, at, noise: &self.noise, tolerance, lanes: self.lanes, derived: None }
    }

    pub fn sizes(&self, isa: Isa) -> Sizes {
        sizes(isa, self)
    }

    /// One for a constant shape function, over the smaller simplex, of a potential that has at most one derivative.
    #[inline(always)]
    pub fn march<'m>(&'m self, sizes: &Sizes, rules: &'m Rules) -> March<'m> {
        March {
            own: self.simplices[sizes.larger.other()],
            partner: self.simplices[sizes.larger],
            linear: false,
            panels: &rules.outer_panels,
            order: (self.simplices[sizes.larger].corners - 1).saturating_sub(rules.derivatives),
            scale: None,
            lanes: self.lanes,
            clearances: [0.0; 2],
            blur: if self.shared > 0 { 0.0 } else { BLUR * rules.panels.tolerance * sizes.slope },
            cutting: self.lanes & !sizes.apart != 0,
            sharing: Sharing::All,
        }
    }
}

pub(super) struct Sizes {
    /// The effective gap, and the lanes in which it is positive.
    pub gap: Lanes,
    apart: u8,
    pub radii: Sides<Lanes>,
    /// Half the edge opposite the first corner.
    pub bases: Sides<Lanes>,
    pub slender: Sides<bool>,
    pub larger: Side,
    /// The least height along a derivative's direction, over the pair's size. A double layer may be as small. It is 1 without
    /// a derivative, and in one plane.
    slope: f64,
}

vectorised! {
    fn sizes(faces: &Faces) -> Sizes {
        let (corners, lanes, zero) = (faces.corners(), faces.lanes, V::zero());
        let mut at = Sides::both([Triple::<V>::splat([0.0; 3]); 3]);
        for side in Side::BOTH {
            for c in 0..3 {
                at[side][c] = Triple::load(&faces.simplices[side].at[c]);
            }
        }
        let gap = match faces.gap {
            Some(gap) => V::load(gap),
            None => best_gap(corners, &at),
        };
        let (mut radii, mut areas, mut slender) = (Sides::both(Lanes::ZERO), Sides::both(0.0), Sides::both(true));
        let mut bases = radii;
        for side in Side::BOTH {
            let (radius, width) = radius(corners[side], &at[side]);
            bases[side] = Size::new(radius, &at[side]).base.lanes();
            (radii[side], slender[side]) = (radius.lanes(), gap.min(radius.times(0.5)).less(width) & lanes == 0);
            areas[side] = (radius * (width + gap.max(zero))).keep(lanes).sum();
        }
        let larger = Side::Rows.flipped((corners.columns, areas.columns) >= (corners.rows, areas.rows));
        let (span, mut slope) = (V::load(&radii.rows) + V::load(&radii.columns), 1.0f64);
        for [functional] in faces.functionals.iter().filter(|_| faces.shared == 0) {
            let (direction, mut height) = (Triple::<V>::load(&functional.direction), zero);
            let size = direction.max_norm();
            if zero.less(size) & gap.less(span.times(UNBLURRED)) & lanes == 0 {
                continue;
            }
            for k in 0..9 {
                height = height.max(direction.dot(at.rows[k / 3] - at.columns[k % 3]).abs());
            }
            let (flat, slopes) = (!(V::load(&faces.noise) * size).less(height), (height / (span * size)).lanes().0);
            slope = (0..LANES).filter(|lane| (lanes & !flat) >> lane & 1 != 0).fold(slope, |least, lane| least.min(slopes[lane]));
        }
        Sizes { gap: gap.lanes(), apart: zero.less(gap), radii, bases, slender, larger, slope }
    }
}

/// The rounding error of a pair's coordinates, from their size and the sum of its radii.
#[inline(always)]
pub(super) fn noise<V: Number>(coordinates: V, radii: V) -> V {
    (coordinates + radii).times(8.0 * f64::EPSILON)
}
