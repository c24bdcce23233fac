//! The integral over eight pairs of simplices that share no vertex, by the cheapest way that fits.
//!
//! A product rule serves pairs that are well apart. For closer ones a kernel may have an [`Expansion`] or a closed form.
//! Otherwise the larger simplex is integrated as a [`Potential`], and the other by a fixed rule if it is small, or else by a
//! [`March`].

use super::entries::{Integrals, Rules};
use super::expanded::Expansion;
use super::faces::{Faces, Sizes};
use super::march::March;
use super::potential::Potential;
use crate::bem::orders::{Quadrature, Size};
use crate::error::{Result, ensure};
use crate::kernel::{Apart, Factor, Moments, ProductRule, Stations};
use crate::linalg::{Side, Sides};
use crate::quadrature::{POINT, RUNGS};
use crate::simd::{Lanes, Triple, Vector, vectorised};
use crate::tuned::cost::{CLOSE_VALUES, FIXED_POINTS, PLUMP_COST, SHORT_MARCH, SLIVER_COST};

/// With two derivatives, simplices whose poles are nearer than this have no integral.
const CLEARANCES: [f64; 2] = [1e-9; 2];

vectorised! {
    /// Sets `moments`.
    pub(super) fn integrate(integrals: &Integrals, product: &mut ProductRule, faces: &Faces, moments: &mut [Moments]) -> Result<()> {
        let lanes = faces.lanes;
        let corners = Sides::new(faces.simplices.rows.corners, faces.simplices.columns.corners);
        let plain = integrals.derivatives == 0 && integrals.geometries.iter().all(|geometry| !geometry.linear);
        // For Laplace's single layer, a close pair's rules are cheaper than the search for a product rule.
        let expansion = Expansion::new(integrals);
        let first = expansion.as_ref().is_some_and(Expansion::is_plain);
        if expansion.as_ref().is_some_and(|expansion| first && expansion.integrate(faces, None, moments)) {
            return Ok(());
        }
        let (mut means, mut solved) = (Lanes::ZERO, 0);
        if first {
            solved = integrals.kernel.pair(product.isa, &faces.apart(integrals.rules(faces.shared).panels.tolerance), &mut means);
            if solved == lanes {
                moments[0][0][0] = means;
                return Ok(());
            }
        }
        let sizes @ &Sizes { slender, larger: side, .. } = &faces.sizes(product.isa);
        let (gap, radii) = (V::load(&sizes.gap), Sides::new(V::load(&sizes.radii.rows), V::load(&sizes.radii.columns)));
        let (span, outer) = (radii.rows + radii.columns, side.other());
        let rules @ Rules { orders, panels, .. } = integrals.rules_at(faces.shared, gap, span, lanes);
        let mut factors =  Sides::both(integrals.factor(Side::Rows, faces.simplices.rows.at, faces.functionals.rows, POINT));
        // Per side: the points of a fixed rule that will do, if there is one.
        let mut points = Sides::both(usize::MAX);
        for side in Side::BOTH {
            let (orders, count, radius) = (&orders[side], corners[side], radii[side]);
            let rule = orders.common_rule(count, lanes, Size { radius, base: V::load(&sizes.bases[side]) }, gap, faces.shared > 0);
            factors[side] = integrals.factor(side, faces.simplices[side].at, faces.functionals[side], rule);
            if orders.misses(count, RUNGS - 1, radius, gap) & lanes == 0 {
                points[side] = rule.len();
            }
        }
        let quadrature = if slender[side] { SLIVER_COST } else { PLUMP_COST };
        let phase = (span + span + gap).times(panels.wave.rate).keep(lanes).sum() / f64::from(lanes.count_ones());
        let closed = if corners[side] == 3 { integrals.kernel.triangle_cost(phase) } else { usize::MAX };
        let simple = match orders.rows.quadrature {
            // Fixed orders say nothing about a point on an element.
            Quadrature::Fixed { .. } => integrals.geometries.iter().all(|geometry| geometry.corners > 1),
            Quadrature::Tolerance(_) => points[side] <= closed.min(quadrature) && points[outer] < usize::MAX,
        };
        let costly = !first && points.rows.saturating_mul(points.columns) > CLOSE_VALUES;
        if expansion.is_some_and(|expansion| costly && expansion.integrate(faces, None, moments)) {
            return Ok(());
        }
        if simple || corners[side] == 1 {
            product.integrate(&factors, moments);
            return Ok(());
        }

        let few = points[outer] <= FIXED_POINTS[usize::from(!slender[outer])];
        let long = !slender[outer] || corners[side] == 2 || gap.less(radii[outer].times(SHORT_MARCH)) & lanes != 0;
        let derived = integrals.closed_double_layer(corners).map(|side| (side, &faces.functionals[side][0].direction));
        if !few && long && (!first && plain || derived.is_some()) {
            solved = integrals.kernel.pair(product.isa, &Apart { derived, ..faces.apart(panels.tolerance) }, &mut means);
        }
        let lanes = lanes & !solved;
        let undecayed = integrals.undecayed(faces.shared);
        let potential = Potential { factors, side, corners: corners[side], panels, undecayed, noise: faces.noise };
        moments.fill(Moments::default());
        if lanes == 0 {
            moments[0][0][0] = means;
            return Ok(());
        }
        if few {
            fixed::<V>(&potential, product, &factors[outer], lanes, moments)?;
        } else {
            let mut march = March { linear: factors[outer].linear, lanes, ..faces.march(sizes, rules) };
            if integrals.derivatives == 2 {
                (march.clearances, march.blur) = (CLEARANCES, 0.0);
            }
            let declined = potential.add_marched(product, &march, moments)?;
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
