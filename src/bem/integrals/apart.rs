//! The integral over eight pairs of simplices that share no vertex, by the cheapest way that fits.
//!
//! A product rule serves pairs that are well apart. For closer ones a kernel may have an [`Expansion`] or a closed form.
//! Otherwise the larger simplex is integrated as a [`Potential`], and the other by a fixed rule if it is small, or else by a
//! [`March`]. If a wave's pair has Laplace's closed form, the march covers only the difference, which is smoother.

use super::entries::{Integrals, Rules};
use super::expanded::Expansion;
use super::faces::{Faces, Sizes};
use super::march::March;
use super::potential::Potential;
use crate::bem::orders::{Quadrature, Size};
use crate::bem::panels::Panels;
use crate::error::{Result, ensure};
use crate::kernel::{
    Apart, Derived, Factor, KernelFunction, Moments, ProductRule, Stations, pair_means,
};
use crate::linalg::{Side, Sides};
use crate::quadrature::{POINT, RUNGS};
use crate::simd::{Lanes, Triple, Vector, vectorised};
use crate::tuned::budget::REDUCED_SCALE;
use crate::tuned::cost::{CLOSE_VALUES, FIXED_POINTS, PLUMP_COST, SHORT_MARCH, SLIVER_COST};

/// With two derivatives, simplices whose poles are nearer than this have no integral.
const CLEARANCES: [f64; 2] = [1e-9; 2];

/// The most radians, there and back across a pair, for which a wave is mostly Laplace's kernel.
const REDUCED_PHASE: f64 = 4.0;

/// What fixed rules can do for eight pairs.
struct Choice<'a> {
    integrals: &'a Integrals<'a>,
    rules: &'a Rules,
    faces: &'a Faces<'a>,
    sizes: &'a Sizes,
    factors: Sides<Factor<'a>>,
    /// Per side: the points of a fixed rule that will do, if there is one.
    points: Sides<usize>,
    /// Whether the product rule serves best.
    simple: bool,
    /// If not: whether the smaller simplex takes its fixed rule.
    few: bool,
}

impl<'a> Choice<'a> {
    #[inline(always)]
    fn new<V: Vector>(
        integrals: &'a Integrals,
        kernel: &dyn KernelFunction,
        rules: &'a Rules,
        faces: &'a Faces,
        sizes: &'a Sizes,
    ) -> Self {
        let (lanes, corners) = (faces.lanes, faces.corners());
        let (gap, radii) = (
            V::load(&sizes.gap),
            Sides::new(V::load(&sizes.radii.rows), V::load(&sizes.radii.columns)),
        );
        let mut factors = Sides::both(integrals.factor(
            Side::Rows,
            faces.simplices.rows.at,
            faces.functionals.rows,
            POINT,
        ));
        let mut points = Sides::both(usize::MAX);
        for side in Side::BOTH {
            let (orders, count, radius) = (&rules.orders[side], corners[side], radii[side]);
            let rule = orders.common_rule(
                count,
                lanes,
                Size { radius, base: V::load(&sizes.bases[side]) },
                gap,
                faces.shared > 0,
            );
            factors[side] =
                integrals.factor(side, faces.simplices[side].at, faces.functionals[side], rule);
            if orders.misses(count, RUNGS - 1, radius, gap) & lanes == 0 {
                points[side] = rule.len();
            }
        }
        let (side, outer, span) = (sizes.larger, sizes.larger.other(), radii.rows + radii.columns);
        let quadrature = if sizes.slender[side] { SLIVER_COST } else { PLUMP_COST };
        let phase = (span + span + gap).times(rules.panels.wave.rate).keep(lanes).sum()
            / f64::from(lanes.count_ones());
        let closed = if corners[side] == 3 { kernel.triangle_cost(phase) } else { usize::MAX };
        let simple = corners[side] == 1
            || match rules.orders.rows.quadrature {
                // Fixed orders say nothing about a point on an element.
                Quadrature::Fixed { .. } => {
                    integrals.geometries.iter().all(|geometry| geometry.corners > 1)
                }
                Quadrature::Tolerance(_) => {
                    points[side] <= closed.min(quadrature) && points[outer] < usize::MAX
                }
            };
        let few = points[outer] <= FIXED_POINTS[usize::from(!sizes.slender[outer])];
        Self { integrals, rules, faces, sizes, factors, points, simple, few }
    }

    /// Sets `moments` by the larger simplex's potential. In the `solved` lanes it leaves out Laplace's kernel, and marches on
    /// the `reduced` panels if there is a rest.
    #[inline(always)]
    fn by_potential<V: Vector>(
        &self,
        product: &mut ProductRule,
        solved: u8,
        reduced: Option<&Panels>,
        moments: &mut [Moments],
    ) -> Result<()> {
        let Self { integrals, rules, faces, sizes, factors, few, .. } = *self;
        let (side, outer) = (sizes.larger, &factors[sizes.larger.other()]);
        let (open, undecayed) = (faces.lanes & !solved, integrals.undecayed(faces.shared));
        let (corners, panels) = (faces.simplices[side].corners, &rules.panels);
        let potential = Potential {
            factors,
            side,
            corners,
            panels,
            undecayed,
            reduced: false,
            noise: faces.noise,
        };
        let mut march = March { linear: outer.linear, lanes: open, ..faces.march(sizes, rules) };
        if integrals.derivatives == 2 {
            (march.clearances, march.blur) = (CLEARANCES, 0.0);
        }
        moments.fill(Moments::default());
        let mut declined = 0;
        if open != 0 && few {
            fixed::<V>(&potential, product, outer, open, moments)?;
        } else if open != 0 {
            declined = potential.add_marched(product, &march, moments)?;
        }
        if let Some(panels) = reduced.filter(|_| solved != 0) {
            let march = March {
                panels,
                order: 2,
                scale: Some(REDUCED_SCALE / panels.wave.rate),
                lanes: solved,
                ..march
            };
            declined |=
                Potential { reduced: true, ..potential }.add_marched(product, &march, moments)?;
        }
        let Sides { rows, columns } = (faces.elements)(
            if declined == 0 { faces.lanes } else { declined }.trailing_zeros() as usize,
        );
        ensure!(
            declined == 0,
            Tolerance,
            "the tolerance cannot be reached: the integral over elements {rows} and {columns}, counted from 0, does not converge"
        );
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

vectorised! {
    /// Sets `moments`.
    pub(super) fn integrate(integrals: &Integrals, product: &mut ProductRule, faces: &Faces, moments: &mut [Moments]) -> Result<()> {
        let (lanes, corners) = (faces.lanes, faces.corners());
        let plain = integrals.derivatives == 0 && integrals.geometries.iter().all(|geometry| !geometry.linear);
        // For Laplace's single layer, a close pair's rules are cheaper than the search for a product rule.
        let expansion = Expansion::new(integrals);
        let first = expansion.as_ref().is_some_and(Expansion::is_plain);
        if expansion.as_ref().is_some_and(|expansion| first && expansion.integrate(faces, None, moments)) {
            return Ok(());
        }
        let (mut means, mut solved) = ([Lanes::ZERO; 3], 0);
        if first {
            solved = pair_means(product.isa, &faces.apart(integrals.rules(faces.shared).panels.tolerance), &mut means);
            if solved == lanes {
                moments[0][0][0] = means[0];
                return Ok(());
            }
        }
        let sizes @ &Sizes { slender, larger: side, .. } = &faces.sizes(product.isa);
        let (gap, span) = (V::load(&sizes.gap), V::load(&sizes.radii.rows) + V::load(&sizes.radii.columns));
        let rules @ Rules { panels, .. } = integrals.rules_at(faces.shared, gap, span, lanes);
        let choice @ &Choice { ref factors, points, simple, few, .. } = &Choice::new::<V>(integrals, integrals.kernel, rules, faces, sizes);
        let costly = !first && points.rows.saturating_mul(points.columns) > CLOSE_VALUES;
        if expansion.is_some_and(|expansion| costly && expansion.integrate(faces, None, moments)) {
            return Ok(());
        }
        if simple {
            product.integrate(factors, moments);
            return Ok(());
        }

        let short = V::load(&sizes.radii[side.other()]).times(SHORT_MARCH);
        let long = !slender[side.other()] || corners[side] == 2 || gap.less(short) & lanes != 0;
        let derived = integrals.closed_double_layer(corners).map(|side| Derived {
            side,
            normal: &faces.functionals[side][0].direction,
            linear: factors[side].linear,
        });
        // For a wave, Laplace's closed form takes off the part that is not smooth.
        let reducible = corners == Sides::both(3) && V::splat(REDUCED_PHASE).less((span + span + gap.max(V::zero())).times(panels.wave.rate)) & lanes == 0;
        let reduced = integrals.reduced_panels.as_ref().filter(|_| reducible && !few);
        if !few && long && (integrals.kernel.is_laplace() || reduced.is_some()) && (!first && plain || derived.is_some()) {
            solved = pair_means(product.isa, &Apart { derived, ..faces.apart(panels.tolerance) }, &mut means);
        }
        choice.by_potential::<V>(product, solved, reduced, moments)?;
        for (k, mean) in means.iter().enumerate().filter(|_| solved != 0) {
            let Sides { rows, columns } = Sides::seen_from(derived.map_or(side, |derived| derived.side), k, 0);
            let moment = &mut moments[0][rows][columns];
            *moment = (V::load(moment).keep(if few { lanes & !solved } else { lanes }) + V::load(mean)).lanes();
        }
        Ok(())
    }
}

vectorised! {
    /// Likewise for another kernel than that of the `integrals`, by quadrature alone.
    pub(super) fn by_rules(integrals: &Integrals, rules: &Rules, product: &mut ProductRule, faces: &Faces, moments: &mut [Moments]) -> Result<()> {
        let sizes = faces.sizes(product.isa);
        let choice = Choice::new::<V>(integrals, product.kernel, rules, faces, &sizes);
        if !choice.simple {
            return choice.by_potential::<V>(product, 0, None, moments);
        }
        product.integrate(&choice.factors, moments);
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
