//! g = 1/(4πr).

use super::formula::{Applied, Formula, Planes, Radial, table};
use super::product_rule::{CHUNK, Chart, weight};
use super::triangle::Exponential;
use super::{
    Digits, Factor, KernelFunction, Moments, Points, ProductRule, Seen, Singularity, SiteKernel,
};
use crate::linalg::{Complex, Side, Sides};
use crate::quadrature::RuleNode;
use crate::simd::{Isa, Lanes, Number, Several, Single, Stack, Triple, Vector, vectorised};
use crate::tuned::cost::TRIANGLE_COST;
use core::f64::consts::PI;

#[derive(Clone, Copy, Default)]
pub(crate) struct Laplace {
    /// Whether eight digits are enough.
    pub coarse: bool,
    /// Whether product rules need only six.
    pub single: bool,
    pub digits: Option<Digits>,
}

#[derive(Clone, Copy)]
struct Inverse<const COARSE: bool>;

impl<const COARSE: bool> Formula for Inverse<COARSE> {
    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let s = d.dot(d).rsqrt_times::<COARSE>(1.0);
        let (g, s2) = (s.times(0.25 / PI), s * s);
        let value = match X || Y {
            true => {
                Radial::new::<X, Y>(d, on).apply::<X, Y>([
                    Several::splat(1.0),
                    s2,
                    s2 * s2.times(3.0),
                ]) * g
            }
            false => d.dot(d).rsqrt_times::<COARSE>(0.25 / PI),
        };
        out.set(0, value);
    }
}

impl KernelFunction for Laplace {
    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        match self.coarse {
            true => table(Inverse::<true>, isa, x, y, out),
            false => table(Inverse::<false>, isa, x, y, out),
        }
    }

    fn product(
        &self,
        product: &mut ProductRule,
        factors: &Sides<Factor>,
        moments: &mut [Moments],
    ) -> bool {
        // The inner side has constant shape functions and no derivative.
        let plain = |side: &Side| !factors[*side].linear && factors[*side].functional.is_empty();
        let Some(side) = Side::BOTH.into_iter().find(plain) else { return false };
        let (inner, outer) = (&factors[side], &factors[side.other()]);
        // Two single points may coincide, which only a table allows for.
        if inner.rule.len() * outer.rule.len() == 1
            || !(outer.functional.is_empty() || outer.normal_only)
        {
            return false;
        }
        if self.single {
            let run = match (outer.functional.is_empty(), outer.linear) {
                (true, false) => fused_single::<false, 1>,
                (true, true) => fused_single::<false, 3>,
                (false, false) => fused_single::<true, 1>,
                (false, true) => fused_single::<true, 3>,
            };
            run(product.isa, [inner, outer], side, &mut moments[0]);
            return true;
        }
        let run = match (self.coarse, outer.functional.is_empty(), outer.linear) {
            (false, true, false) => fused::<false, false, 1>,
            (false, true, true) => fused::<false, false, 3>,
            (false, false, false) => fused::<false, true, 1>,
            (false, false, true) => fused::<false, true, 3>,
            (true, true, false) => fused::<true, false, 1>,
            (true, true, true) => fused::<true, false, 3>,
            (true, false, false) => fused::<true, true, 1>,
            (true, false, true) => fused::<true, true, 3>,
        };
        run(product.isa, product, [inner, outer], side, &mut moments[0]);
        true
    }

    fn exponent(&self) -> Option<Complex> {
        Some(Complex::ZERO)
    }

    fn is_single_laplace(&self) -> bool {
        self.single
    }

    fn site_kernel(&self) -> Option<SiteKernel> {
        self.digits.map(SiteKernel::Laplace)
    }

    fn singularity(&self) -> Singularity {
        Singularity::Homogeneous
    }

    fn triangle(&self, isa: Isa, seen: &Seen, sums: &mut [Moments]) -> bool {
        Exponential(Complex::ZERO).add_means(isa, seen, sums)
    }

    fn triangle_cost(&self, _: f64) -> usize {
        TRIANGLE_COST.laplace
    }
}

/// r², and 1/r to 14 bits or more.
#[inline(always)]
fn distance<V: Vector>(point: &Triple, at: Triple<V>) -> [V; 2] {
    let d = Triple::load(point) - at;
    let square = d.dot(d);
    [square, square.rsqrt_from(square.rsqrt_guess())]
}

/// `sum + weight / r` for a [`distance`], or if `CUBE` over r³; the new term still lacks its
/// [`factor`]. With y ≈ 1/r and e = 1 - r² y², these are y (1 - e)^(-1/2) and y³ (1 - e)^(-3/2).
#[inline(always)]
fn add_term<V: Number, const COARSE: bool, const CUBE: bool>(
    [square, y]: [V; 2],
    weight: V,
    sum: V,
) -> V {
    let (one, y2, weighted) = (V::splat(1.0), y * y, y * weight);
    if V::ESTIMATE_BITS >= 52 {
        return if CUBE { weighted.mul_add(y2, sum) } else { weighted + sum };
    }
    let series = if COARSE {
        square.neg_mul_add(y2, V::splat(if CUBE { 5.0 / 3.0 } else { 3.0 }))
    } else {
        let [a, b, c] = if CUBE { [1.5, 1.875, 2.1875] } else { [0.5, 0.375, 0.3125] };
        let e = square.neg_mul_add(y2, one);
        e.mul_add(V::splat(c), V::splat(b)).mul_add(e, V::splat(a)).mul_add(e, one)
    };
    series.mul_add(if CUBE { weighted * y2 } else { weighted }, sum)
}

const fn factor<V: Number, const COARSE: bool, const CUBE: bool>() -> f64 {
    match (COARSE && V::ESTIMATE_BITS < 52, CUBE) {
        (false, _) => 0.25 / PI,
        (true, false) => 0.125 / PI,
        (true, true) => 0.375 / PI,
    }
}

vectorised! {
    /// A product rule that sums in registers. A `NORMAL` derivative on the flat outer simplex
    /// gives h/r³, where the inner point's height h over it joins that point's weight.
    fn fused[const COARSE: bool, const NORMAL: bool, const SHAPES: usize][COARSE, NORMAL, SHAPES](
        room: &mut ProductRule,
        factors: [&Factor; 2],
        inner_side: Side,
        moments: &mut Moments,
    ) {
        let [inner, outer] = factors;
        let mut totals = [V::zero(); SHAPES];
        for nodes in inner.rule.chunks(2 * CHUNK) {
            let (points, (weights, rest)) = (&mut room.points[..nodes.len()], room.values.split_at_mut(nodes.len()));
            let begun = &mut rest.as_chunks_mut::<2>().0[..nodes.len()];
            let (own, other) = (Chart::<V>::new(inner.corners), Chart::<V>::new(outer.corners));
            for k in 0..nodes.len() {
                let (point, mut weight) = (own.at(&nodes[k]), V::splat(nodes[k].weight));
                if NORMAL {
                    weight = weight * (point - other.0[0]).dot(Triple::load(&outer.functional[0].direction));
                }
                (points[k], weights[k]) = (point.lanes(), weight.lanes());
            }
            for node in outer.rule {
                let (at, mut sum) = (other.at(node), V::zero());
                // With few registers, two short chains of operations overlap better than one long one.
                for k in 0..if V::ROOMY { 0 } else { nodes.len() } {
                    let [square, root] = distance(&points[k], at);
                    begun[k] = [square.lanes(), root.lanes()];
                }
                for k in 0..nodes.len() {
                    let ready = if V::ROOMY { distance(&points[k], at) } else { [V::load(&begun[k][0]), V::load(&begun[k][1])] };
                    sum = add_term::<V, COARSE, NORMAL>(ready, V::load(&weights[k]), sum);
                }
                for shape in 0..SHAPES {
                    totals[shape] = sum.mul_add(weight::<V, SHAPES>(node, shape), totals[shape]);
                }
            }
        }
        for shape in 0..SHAPES {
            let moment = if inner_side == Side::Rows { &mut moments[0][shape] } else { &mut moments[shape][0] };
            *moment = totals[shape].times(factor::<V, COARSE, NORMAL>()).lanes();
        }
    }
}

/// `first + s second + t third`, for the coordinates s and t of a node.
#[inline(always)]
fn place<S: Single>([first, second, third]: &[[S; 3]; 3], node: &RuleNode) -> [S; 3] {
    let (s, t, mut at) = (S::all(node.at[1] as f32), S::all(node.at[2] as f32), *first);
    for a in 0..3 {
        at[a] = third[a].mul_add(t, second[a].mul_add(s, first[a]));
    }
    at
}

vectorised! {
    /// [`fused`] in single precision. Lengths are taken from the outer simplex's first corner, in
    /// units of about the pair's distance.
    fn fused_single[const NORMAL: bool, const SHAPES: usize][NORMAL, SHAPES](factors: [&Factor; 2], inner_side: Side, moments: &mut Moments) {
        let ([inner, outer], zero) = (factors, V::Single::all(0.0));
        let (Chart(mut own), Chart(mut other)) = (Chart::<V>::new(inner.corners), Chart::<V>::new(outer.corners));
        (own[0], other[0]) = (own[0] - other[0], Triple::splat([0.0; 3]));
        let unit = own[0].dot(own[0]).rsqrt_estimate();
        let (mut charts, mut heights) = ([[[zero; 3]; 3]; 2], [zero; 3]);
        for c in 0..3 {
            let (own, other) = (own[c].scaled(unit), other[c].scaled(unit));
            for a in 0..3 {
                (charts[0][c][a], charts[1][c][a]) = (own.0[a].narrow(), other.0[a].narrow());
            }
            if NORMAL {
                heights[c] = own.dot(Triple::load(&outer.functional[0].direction)).narrow();
            }
        }
        let mut totals = [zero; SHAPES];
        for nodes in inner.rule.chunks(CHUNK) {
            let mut points = heapless::Vec::<_, CHUNK>::new();
            for node in nodes {
                let (mut weight, [h0, h1, h2]) = (V::Single::all(node.weight as f32), heights);
                if NORMAL {
                    weight = weight * place(&[[h0; 3], [h1; 3], [h2; 3]], node)[0];
                }
                let _ = points.push((Triple(place(&charts[0], node)), weight));
            }
            for node in outer.rule {
                let (at, mut sum) = (Triple(place(&charts[1], node)), zero);
                for &(point, weight) in &points {
                    sum = (point - at).dot(point - at).add_inverse_root::<NORMAL>(weight, sum);
                }
                for shape in 0..SHAPES {
                    let weight = if SHAPES == 1 { node.weight } else { node.weight * node.at[shape] };
                    totals[shape] = sum.mul_add(V::Single::all(weight as f32), totals[shape]);
                }
            }
        }
        let scale = if NORMAL { unit * unit } else { unit }.times(0.25 / PI);
        for shape in 0..SHAPES {
            let moment = if inner_side == Side::Rows { &mut moments[0][shape] } else { &mut moments[shape][0] };
            *moment = (V::widen(totals[shape]) * scale).lanes();
        }
    }
}
