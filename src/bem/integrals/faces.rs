//! The integral over eight pairs of simplices that share no vertex, by the cheapest way that fits.
//!
//! A product rule serves pairs that are well apart. For closer ones a kernel may have a closed form. Otherwise the larger simplex is
//! integrated as a [`Potential`], and the other by a fixed rule if it is small, or else by a
//! [`March`].

use super::close;
use super::entries::{Integrals, Rules};
use super::march::{March, Simplices, cover};
use super::potential::Potential;
use crate::bem::orders::{Quadrature, best_gap, radius};
use crate::error::{Result, ensure};
use crate::kernel::{Apart, Factor, Functional, Moments, ProductRule, Stations};
use crate::linalg::{Side, Sides};
use crate::quadrature::{POINT, RUNGS};
use crate::simd::{Lanes, Number, Triple, Vector, vectorised};
use crate::tuned::cost::{FIXED_POINTS, PLUMP_COST, SHORT_MARCH, SLIVER_COST};

/// With two derivatives, simplices whose poles are nearer than this have no integral.
const CLEARANCES: [f64; 2] = [1e-9; 2];

/// Elements that touch without sharing a vertex have poles on the real axis. Panels stop shrinking
/// at this share of the tolerance, since the potential is at worst logarithmic.
const BLUR: f64 = 0.3;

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

vectorised! {
    /// Sets `moments`.
    pub(super) fn integrate(integrals: &Integrals, product: &mut ProductRule, faces: &Faces, moments: &mut [Moments]) -> Result<()> {
        let (lanes, zero) = (faces.lanes, V::zero());
        let corners = Sides::new(faces.simplices.rows.corners, faces.simplices.columns.corners);
        let mut tried = None;
        if integrals.has_close_pairs() {
            let (at, rules) = (faces.simplices.map(|simplices| simplices.at), integrals.rules(faces.shared));
            let (pair, means) = (Apart { corners, at, noise: &faces.noise, tolerance: rules.panels.tolerance, lanes }, &mut moments[0][0][0]);
            if corners.rows.max(corners.columns) == 3 && close::integrate(product.isa, &pair, [&rules.outer_panels, &rules.panels], means) {
                return Ok(());
            }
            let solved = integrals.kernel.pair(product.isa, &pair, means);
            if solved == lanes {
                return Ok(());
            }
            tried = Some((*means, solved)).filter(|_| solved != 0);
        }
        let (mut means, mut solved) = tried.unwrap_or_default();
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

        let few = points[outer] <= FIXED_POINTS[usize::from(!slender[outer])];
        let long = !slender[outer] || corners[side] == 2 || gap.less(sizes[outer].0.times(SHORT_MARCH)) & lanes != 0;
        if !few && long && !integrals.has_close_pairs() && factors.iter().all(|factor| !factor.linear && factor.functional.is_empty()) {
            let (at, tolerance) = (faces.simplices.map(|simplices| simplices.at), panels.tolerance);
            solved = integrals.kernel.pair(product.isa, &Apart { corners, at, noise: &faces.noise, tolerance, lanes }, &mut means);
        }
        let lanes = lanes & !solved;
        let potential = Potential { factors, side, corners: corners[side], panels,  noise: faces.noise };
        moments.fill(Moments::default());
        if lanes == 0 {
            moments[0][0][0] = means;
            return Ok(());
        }
        if few {
            fixed::<V>(&potential, product, &factors[outer], lanes, moments)?;
        } else {
            let rough = integrals.derivatives == 2;
            let march = March {
                own: faces.simplices[outer],
                partner: faces.simplices[side],
                linear: factors[outer].linear,
                panels: outer_panels,
                lanes,
                clearances: if rough { CLEARANCES } else { [0.0; 2] },
                blur: if rough || faces.shared > 0 { 0.0 } else { BLUR * panels.tolerance },
                cutting: lanes & !zero.less(gap) != 0,
            };
            let declined = cover(product.isa, &march, &mut |stations| potential.add(product, stations, lanes, moments))?;
            let Sides { rows, columns } = (faces.elements)(if declined == 0 { lanes } else { declined }.trailing_zeros() as usize);
            ensure!(declined == 0, Tolerance, "the tolerance cannot be reached: the integral over elements {rows} and {columns}, counted from 0, does not converge");
        }
        if solved != 0 {
            moments[0][0][0] = (V::load(&moments[0][0][0]).keep(lanes) + V::load(&means)).lanes();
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
