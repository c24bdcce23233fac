//! The integral over eight pairs of simplices that share no vertex, by the cheapest way that fits.
//!
//! A product rule serves pairs that are well apart. For closer ones the larger simplex is
//! integrated as a [`Potential`], and the other by a fixed rule if it is small, or else by a
//! [`March`]. What that declines is [`Close`].

use super::close::Close;
use super::entries::{Integrals, Rules};
use super::march::{March, Simplices, cover};
use super::potential::Potential;
use crate::bem::orders::{Quadrature, best_gap, radius};
use crate::error::Result;
use crate::kernel::{Factor, Functional, Moments, ProductRule, Stations};
use crate::linalg::{Side, Sides};
use crate::quadrature::{POINT, RUNGS};
use crate::simd::{LANES, Lanes, Number, Triple, Vector, vectorised};
use crate::tuned::cost::{FIXED_POINTS, PLUMP_COST, SLIVER_COST};

/// Poles nearer than this, along the lines of the outer simplex and across them, are those of
/// simplices that all but touch.
const CLEARANCES: [f64; 2] = [1e-9, 0.01];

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

/// The rounding error of a pair's coordinates, from their size and the sum of its radii.
#[inline(always)]
pub(super) fn noise<V: Number>(coordinates: V, radii: V) -> V {
    (coordinates + radii).times(8.0 * f64::EPSILON)
}

/// The lanes in which `x` has corners beyond `margin` on both sides of the plane of `y`.
#[inline(always)]
fn straddles<V: Vector>(x: &[Triple<V>; 3], y: &[Triple<V>; 3], margin: V) -> u8 {
    let across = (y[1] - y[0]).cross(y[2] - y[0]);
    let (normal, mut above, mut below) =
        (across.scaled(across.dot(across).rsqrt_times::<true>(1.0)), 0, 0);
    for &corner in x {
        let height = (corner - y[0]).dot(normal);
        (above, below) = (above | margin.less(height), below | margin.less(V::zero() - height));
    }
    above & below
}

vectorised! {
    /// Sets `moments`.
    pub(super) fn integrate(integrals: &Integrals, product: &mut ProductRule, faces: &Faces, moments: &mut [Moments]) -> Result<()> {
        let (lanes, zero) = (faces.lanes, V::zero());
        let corners = Sides::new(faces.simplices.rows.corners, faces.simplices.columns.corners);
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
        let sizes = Sides::new(radius(corners.rows, &at.rows), radius(corners.columns, &at.columns));
        let span = sizes.rows.0 + sizes.columns.0;
        let Rules { orders, panels, outer_panels } = integrals.rules_at(faces.shared, gap, span, lanes);
        let mut factors =  Sides::both(integrals.factor(Side::Rows, faces.simplices.rows.at, faces.functionals.rows, POINT));
        // Per side: the points of a fixed rule that will do, if there is one.
        let (mut points, mut areas, mut slender) = (Sides::both(usize::MAX), Sides::both(0.0), Sides::both(true));
        for side in Side::BOTH {
            let (orders, count) = (&orders[side], corners[side]);
            let (radius, width) = sizes[side];
            let rule = orders.rule(count, orders.common_rung(count, lanes, radius, gap), faces.shared > 0);
            factors[side] = integrals.factor(side, faces.simplices[side].at, faces.functionals[side], rule);
            if orders.misses(count, RUNGS - 1, radius, gap) & lanes == 0 {
                points[side] = rule.len();
            }
            slender[side] = gap.min(radius.times(0.5)).less(width) & lanes == 0;
            areas[side] = (radius * (width + gap.max(zero))).keep(lanes).sum();
        }
        let side = Side::Rows.flipped((corners.columns, areas.columns) >= (corners.rows, areas.rows));
        let outer = side.other();
        let quadrature = if slender[side] { SLIVER_COST } else { PLUMP_COST };
        let phase = (span + span + gap).times(panels.wave.rate).keep(lanes).sum() / f64::from(lanes.count_ones());
        let closed = if corners[side] == 3 { integrals.kernel.triangle_cost(phase) } else { usize::MAX };
        let simple = match orders.rows.quadrature {
            // Fixed orders say nothing about a point on an element.
            Quadrature::Fixed { .. } => integrals.geometries.iter().all(|geometry| geometry.corners > 1),
            Quadrature::Tolerance(_) => points[side] <= closed.min(quadrature) && points[outer] < usize::MAX,
        };
        if simple || corners[side] == 1 {
            product.integrate(&factors, moments);
            return Ok(());
        }

        let potential = Potential { factors, side, corners: corners[side], panels,  noise: faces.noise };
        moments.fill(Moments::default());
        let mut declined = 0;
        if points[outer] <= FIXED_POINTS[usize::from(!slender[outer])] {
            fixed::<V>(&potential, product, &factors[outer], lanes, moments)?;
        } else {
            // Where simplices cut each other, the potential has a kink but no pole.
            let touching = lanes & !zero.less(gap);
            if touching != 0 && corners[side] == 3 {
                let noise = V::load(&faces.noise);
                let back = if corners[outer] == 3 { straddles(&at[side], &at[outer], zero - noise) } else { u8::MAX };
                declined = touching & back & straddles(&at[outer], &at[side], noise);
            }
            let march = March {
                own: faces.simplices[outer],
                partner: faces.simplices[side],
                linear: factors[outer].linear,
                panels: outer_panels,
                lanes: lanes & !declined,
                clearances: CLEARANCES,
            };
            declined |= cover(product.isa, &march, &mut |stations| potential.add(product, stations, lanes, moments))?;
        }
        for lane in (0..LANES).filter(|lane| declined >> lane & 1 != 0) {
            Close::integrate(&potential, corners[outer], lane, (faces.elements)(lane), product, moments)?;
        }
        if side == Side::Rows {
            for moments in moments {
                for (a, b) in [(1, 0), (2, 0), (2, 1)] {
                    (moments[a][b], moments[b][a]) = (moments[b][a], moments[a][b]);
                }
            }
        }
        Ok(())
    }
}

/// Adds the potential under the rule of `outer`.
#[inline(always)]
fn fixed<V: Vector>(
    potential: &Potential,
    product: &mut ProductRule,
    outer: &Factor,
    lanes: u8,
    sums: &mut [Moments],
) -> Result<()> {
    let (first, mut stations) = (Triple::<V>::load(&outer.corners[0]), Stations::default());
    let (second, third) =
        (Triple::load(&outer.corners[1]) - first, Triple::load(&outer.corners[2]) - first);
    for (k, node) in outer.rule.iter().enumerate() {
        let at = third.mul_add(V::splat(node.at[2]), second.mul_add(V::splat(node.at[1]), first));
        if stations.add(at, V::splat(node.weight), outer.linear.then_some(Triple::splat(node.at)))
            || k + 1 == outer.rule.len()
        {
            potential.add(product, &stations, lanes, sums)?;
            stations.clear();
        }
    }
    Ok(())
}
