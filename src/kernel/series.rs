//! Product rules for g = e^(zr)/(4πr) in single precision, by the exponential's series.
//!
//! If the centroids of two simplices lie r₀ apart, then e^(zr) = e^(zr₀) e^(z (r - r₀)). The first factor is taken once, and the
//! second is a short polynomial in t = |z| (r - r₀). Where z² is real, its even and odd terms are its two parts.
//!
//! On close pairs 1/r and z² r/2 have closed forms. The *rest* of g is the same series about r₀ = 0, without those two terms.

use super::product_rule::{Factor, Moments};
use super::{Functional, KernelFunction};
use crate::linalg::{Complex, Side, Sides, modulus};
use crate::quadrature::RuleNode;
use crate::simd::math::{TAYLOR, exp, sin_cos, times};
use crate::simd::{Isa, Number, Single, Stack, Triple, Vector, vectorised};
use core::f64::consts::PI;

const TERMS: usize = 22;

/// Points that take each step together, and so many groups of them that are placed at once.
const TOGETHER: usize = 3;
const GROUPS: usize = 7;

/// The rounding error of a distance; it counts with the phase.
const ROUNDING: f64 = 3e-7;

/// The share of the tolerance for ending the series.
const TAIL_SHARE: f64 = 0.3;

/// What a rule is applied to.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Whole,
    /// What a functional's value takes of the rest, and what its direction does.
    Rest,
    RestSlope,
}

pub(crate) struct Series {
    pub exponent: Complex,
    pub rate: f64,
    planes: usize,
    /// Whether the polynomials are P(t²) and t Q(t²), and not P(t) and Q(t).
    paired: bool,
    /// By part: their coefficients. They are the real and imaginary parts, or add up to a real kernel.
    terms: [[[f32; 2]; TERMS]; 3],
    /// By the number of coefficients, less one: the greatest t that they serve.
    reach: heapless::Vec<f32, TERMS>,
    /// The greatest |z| r₀.
    farthest: f64,
}

impl Series {
    pub fn new(kernel: &dyn KernelFunction, tolerance: f64) -> Option<Self> {
        let (exponent, planes) = (kernel.exponent()?, kernel.pattern().planes());
        let (rate, paired) = (modulus(exponent), exponent.re == 0.0 || planes == 1);
        let turn = if rate > 0.0 { exponent / rate } else { Complex::ZERO };
        let (mut terms, mut reach) = ([[[0.0; 2]; TERMS]; 3], heapless::Vec::new());
        // The terms cancel, from a size of e^t.
        let (mut power, most) = (Complex::ONE, libm::log(tolerance / ROUNDING).min(4.0));
        for n in 0..TERMS - 1 {
            let rest = f64::from(n != 0 && n != 2);
            for (terms, factor) in terms.iter_mut().zip([1.0, rest, rest * (1.0 - n as f64)]) {
                let term = power * (factor * TAYLOR[n]);
                match paired {
                    true => terms[n / 2][n % 2] = (term.re + term.im) as f32,
                    false => terms[n] = [term.re as f32, term.im as f32],
                }
            }
            power *= turn;
            if !paired || n % 2 == 1 {
                let t = libm::pow(TAIL_SHARE * tolerance / TAYLOR[n], 1.0 / (n + 1) as f64);
                let _ = reach.push(t.min(most) as f32);
                if t >= most {
                    break;
                }
            }
        }
        Some(Self { exponent, rate, planes, paired, terms, reach, farthest: tolerance / ROUNDING })
    }

    /// Does [`super::ProductRule::integrate`] and returns true; or returns false.
    pub fn integrate(&self, isa: Isa, factors: &Sides<Factor>, moments: &mut [Moments]) -> bool {
        // Without an exponential, a table is faster. Two single points may coincide, which only a table allows for.
        self.rate > 0.0
            && factors.rows.rule.len() * factors.columns.rule.len() > 1
            && factors.iter().any(|factor| factor.functional.is_empty())
            && integrate(isa, self, Part::Whole, factors, moments)
    }

    /// Likewise for the rest. At most one side may take a functional.
    pub fn integrate_rest(
        &self,
        isa: Isa,
        factors: &Sides<Factor>,
        moments: &mut [Moments],
    ) -> bool {
        let derived = factors.iter().find(|factor| !factor.functional.is_empty());
        let first = if derived.is_some() { Part::RestSlope } else { Part::Rest };
        let mut values = [Moments::default(); 2];
        let done = integrate(isa, self, first, factors, moments);
        if done && derived.is_some_and(|factor| !factor.normal_only) {
            integrate(isa, self, Part::Rest, factors, &mut values);
            for (moments, values) in moments.iter_mut().zip(values) {
                moments[0][0] = moments[0][0] + values[0][0];
            }
        }
        done
    }
}

/// A point, and its part along the functional's direction.
#[derive(Clone, Copy)]
struct Place<K> {
    at: Triple<K>,
    height: K,
}

/// Eight simplices in each line of a stack: the first corner, and the edges from it.
struct Chart<K>([Place<K>; 3]);

/// The same eight numbers in each line.
#[inline(always)]
fn stacked<V: Vector>(numbers: V) -> V::Stack {
    V::Stack::repeat(&numbers.narrow().array())
}

impl<K: Stack> Chart<K> {
    #[inline(always)]
    fn new<V: Vector<Stack = K>>(parts: [Triple<V>; 3], unit: V, direction: Triple<V>) -> Self {
        let mut chart = [Place { at: Triple::splat([0.0; 3]), height: K::zero() }; 3];
        for c in 0..3 {
            let part = parts[c].scaled(unit);
            chart[c] = Place {
                at: Triple::from_arrays(&part.narrow().arrays()),
                height: stacked(part.dot(direction)),
            };
        }
        Self(chart)
    }

    #[inline(always)]
    fn at(&self, s: K, t: K) -> Place<K> {
        let [a, b, c] = &self.0;
        Place {
            at: c.at.mul_add(t, b.at.mul_add(s, a.at)),
            height: c.height.mul_add(t, b.height.mul_add(s, a.height)),
        }
    }
}

/// A node's weight for each shape function.
#[inline(always)]
fn weights(node: &RuleNode, linear: bool) -> [f32; 3] {
    let [a, b, c] = if linear { node.at } else { [1.0; 3] };
    [(a * node.weight) as f32, (b * node.weight) as f32, (c * node.weight) as f32]
}

/// With ρ = 2r, the integrand is the polynomials times `2 value/r + 8 height (1 + ρ slope)/r³`.
struct Integrand<'a, K> {
    terms: &'a [[f32; 2]],
    /// t = ρ `rate` + `start`
    rate: K,
    start: K,
    paired: bool,
    derived: bool,
    value: Complex<K>,
    slope: Complex<K>,
}

impl<K: Stack> Integrand<'_, K> {
    #[inline(always)]
    fn at(&self, points: &[Place<K>; TOGETHER], from: Place<K>) -> [Complex<K>; TOGETHER] {
        let (zero, last) = (K::every(0.0), self.terms[self.terms.len() - 1]);
        let [mut inverse, mut rho, mut x, mut odd] = [[zero; TOGETHER]; 4];
        for k in 0..TOGETHER {
            let Triple([a, b, c]) = points[k].at - from.at;
            // The rest is bounded, and points of its rules may all but meet.
            let square = a.mul_add(a, b.mul_add(b, c.mul_add(c, K::every(1e-14))));
            inverse[k] = square.inverse_root::<false>();
            rho[k] = square * inverse[k];
            let t = rho[k].mul_add(self.rate, self.start);
            odd[k] = if self.paired { t } else { K::every(1.0) };
            x[k] = t * odd[k];
        }
        let mut sums = [Complex::new(K::every(last[0]), K::every(last[1])); TOGETHER];
        for &[p, q] in self.terms.iter().rev().skip(1) {
            for k in 0..TOGETHER {
                let Complex { re, im } = sums[k];
                sums[k] =
                    Complex::new(re.mul_add(x[k], K::every(p)), im.mul_add(x[k], K::every(q)));
            }
        }
        for k in 0..TOGETHER {
            let (s, sum) = (inverse[k], Complex::new(sums[k].re, sums[k].im * odd[k]));
            sums[k] = if self.derived {
                let lean = (points[k].height - from.height) * s * (s * s);
                let (Self { value, slope, .. }, turn) = (self, lean * rho[k]);
                let re = turn.mul_add(slope.re, value.re.mul_add(s, lean));
                times(Complex::new(re, turn.mul_add(slope.im, value.im * s)), sum)
            } else {
                Complex::new(sum.re * s, sum.im * s)
            };
        }
        sums
    }
}

/// The sums of a product rule, by the shape functions of the outer and of the inner simplex. Each line of a stack takes
/// its own nodes of the outer.
#[inline(always)]
fn sums<K: Stack>(
    integrand: &Integrand<K>,
    [outer, inner]: [&Factor; 2],
    charts: &[Chart<K>; 2],
) -> Moments<Complex<K>> {
    let zero = Complex::new(K::every(0.0), K::every(0.0));
    let mut totals = [[zero; 3]; 3];
    for nodes in inner.rule.chunks(GROUPS * TOGETHER) {
        let mut groups = heapless::Vec::<_, GROUPS>::new();
        for nodes in nodes.chunks(TOGETHER) {
            let (mut points, mut shares) = ([charts[1].0[0]; TOGETHER], [[0.0; 3]; TOGETHER]);
            for k in 0..TOGETHER {
                let node = &nodes[k.min(nodes.len() - 1)];
                points[k] = charts[1].at(K::every(node.at[1] as f32), K::every(node.at[2] as f32));
                shares[k] = if k < nodes.len() { weights(node, inner.linear) } else { [0.0; 3] };
            }
            let _ = groups.push((points, shares));
        }
        for nodes in outer.rule.chunks(K::LINES) {
            let (first, last, mut lines) = (&nodes[0], &nodes[nodes.len() - 1], [zero; 3]);
            let from = charts[0].at(
                K::by_line([first.at[1] as f32, last.at[1] as f32]),
                K::by_line([first.at[2] as f32, last.at[2] as f32]),
            );
            for (points, shares) in &groups {
                let values = integrand.at(points, from);
                for (b, line) in lines.iter_mut().enumerate().take(inner.shapes()) {
                    for k in 0..TOGETHER {
                        add(line, values[k], K::every(shares[k][b]));
                    }
                }
            }
            let more = if nodes.len() > 1 { weights(last, outer.linear) } else { [0.0; 3] };
            let shares = weights(first, outer.linear);
            for a in 0..outer.shapes() {
                for b in 0..inner.shapes() {
                    add(&mut totals[a][b], lines[b], K::by_line([shares[a], more[a]]));
                }
            }
        }
    }
    totals
}

#[inline(always)]
fn add<K: Stack>(sum: &mut Complex<K>, value: Complex<K>, weight: K) {
    *sum = Complex::new(value.re.mul_add(weight, sum.re), value.im.mul_add(weight, sum.im));
}

vectorised! {
    /// Sets `moments` and returns true, or returns false if the phase is too large. Lengths are taken from the outer
    /// simplex's first corner, in units of about the pair's extent.
    fn integrate(series: &Series, part: Part, factors: &Sides<Factor>, moments: &mut [Moments]) -> bool {
        let (zero, one, fitness) = (V::zero(), V::splat(1.0), factors.each_ref().map(|factor| (factor.rule.len() > 1, !factor.linear, factor.rule.len())));
        let side = Side::Rows.flipped(fitness.rows < fitness.columns);
        let (inner, outer) = (&factors[side], &factors[side.other()]);
        let (mut parts, mut middles, mut radii) = ([[Triple::<V>::splat([0.0; 3]); 3]; 2], [Triple::splat([0.0; 3]); 2], [zero; 2]);
        for (k, factor) in [outer, inner].into_iter().enumerate() {
            let [first, a, b] = super::product_rule::Chart::<V>::new(factor.corners).0;
            (parts[k], middles[k]) = ([first - Triple::load(&outer.corners[0]), a, b], (a + b).scaled(V::splat(1.0 / 3.0)));
            // No corner lies farther from the centroid than 2/3 of the longest edge.
            radii[k] = a.dot(a).max(b.dot(b)).max((a - b).dot(a - b)).times(4.0 / 9.0);
        }
        let way = parts[1][0] + middles[1] - middles[0];
        let unit = (way.dot(way) + radii[0] + radii[1]).rsqrt_estimate();
        let (square, rate) = (unit * unit, V::splat(series.rate) / unit);
        let distance = (way.dot(way) * square).narrow().sqrt();
        let spread = (radii[0] * square).narrow().sqrt() + (radii[1] * square).narrow().sqrt();
        let (start, spread) = if part == Part::Whole { (distance, spread) } else { (V::Single::zero(), distance + spread) };
        let (short_rate, phase) = (rate.narrow(), V::widen(start) * rate);
        let Some(last) = series.reach.iter().position(|&t| V::Single::all(t).less(spread * short_rate) == 0) else { return false };
        if V::splat(series.farthest).less(phase) != 0 {
            return false;
        }

        // The functional is scaled to a size of 1.
        let (mut value, mut direction, mut size) = (Complex::new(one, zero), Triple::splat([0.0; 3]), one);
        let functional = inner.functional.first().or(outer.functional.first());
        if let Some(Functional { value: re, imaginary: im, direction: along }) = functional {
            let lanes = if part == Part::RestSlope { 0 } else { u8::MAX };
            let (re, im, along) = (V::load(re).keep(lanes), V::load(im).keep(lanes), Triple::<V>::load(along));
            let sign = if part == Part::Rest { 0.0 } else if inner.functional.is_empty() { 0.25 } else { -0.25 };
            size = along.max_norm().mul_add(unit.times(sign).abs(), re.abs() + im.abs()).max(V::splat(1e-300));
            let inverse = one / size;
            (value, direction) = (Complex::new(re * inverse, im * inverse), along.scaled(unit.times(sign) * inverse));
        }
        let turn = if series.rate > 0.0 && part == Part::Whole { series.exponent / series.rate } else { Complex::ZERO };
        let integrand = Integrand {
            terms: &series.terms[part as usize][..=last],
            rate: stacked(rate.times(0.5)),
            start: stacked(zero - phase),
            paired: series.paired,
            derived: functional.is_some(),
            value: Complex::new(stacked(value.re), stacked(value.im)),
            slope: Complex::new(stacked(rate.times(-0.5 * turn.re)), stacked(rate.times(-0.5 * turn.im))),
        };
        let totals = sums(&integrand, [outer, inner], &[Chart::new(parts[0], unit, direction), Chart::new(parts[1], unit, direction)]);

        let mut factor = Complex::new(size * unit.times(0.125 / PI), zero);
        if turn.re != 0.0 {
            factor.re = factor.re * exp(phase.times(turn.re));
        }
        if turn.im != 0.0 {
            let (sin, cos) = sin_cos::<V, true>(phase.times(turn.im));
            factor = Complex::new(cos * factor.re, sin * factor.re);
        }
        for a in 0..outer.shapes() {
            for b in 0..inner.shapes() {
                let sum = times(factor, Complex::new(V::widen(V::fold(totals[a][b].re)), V::widen(V::fold(totals[a][b].im))));
                let Sides { rows: i, columns: j } = Sides::seen_from(side, b, a);
                match series.planes {
                    1 => moments[0][i][j] = (sum.re + sum.im).lanes(),
                    _ => (moments[0][i][j], moments[1][i][j]) = (sum.re.lanes(), sum.im.lanes()),
                }
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{Helmholtz, Yukawa, drawn_pairs};
    use crate::linalg::Point;
    use crate::quadrature::collapsed;
    use crate::simd::Lanes;

    /// A product rule term by term, and the size of its terms. The functional is (2 + i) g + ∂g/∂x, on the rows.
    fn direct(z: Complex, pair: [[[f64; 3]; 3]; 2], derived: bool) -> (Complex, f64) {
        let place = |at: [[f64; 3]; 3], node: &RuleNode| {
            Point(at[0]) * node.at[0] + Point(at[1]) * node.at[1] + Point(at[2]) * node.at[2]
        };
        let (mut sum, mut size) = (Complex::ZERO, 0.0);
        for (p, q) in collapsed(2).iter().flat_map(|p| collapsed(5).iter().map(move |q| (p, q))) {
            let between = place(pair[0], p) - place(pair[1], q);
            let (r, weight) = (between.norm(), p.weight * p.at[1] * q.weight);
            let (sin, cos) = (z.im * r).sin_cos();
            let g = Complex::new(cos, sin) * (weight * (z.re * r).exp() / (4.0 * PI * r));
            let [value, slope] = match derived {
                true => [Complex::new(2.0, f64::from(z.im != 0.0)), z - 1.0 / r],
                false => [Complex::ONE, Complex::ZERO],
            };
            sum += g * (value + slope * (between.0[0] / r));
            size += modulus(g) * (modulus(value) + modulus(slope));
        }
        (sum, size)
    }

    #[test]
    fn a_rule_is_its_sum() {
        let wave = |re, im| Helmholtz { wavenumber: Complex::new(re, im), coarse: false };
        let kernels: [&dyn KernelFunction; 4] =
            [&wave(1.5, 0.0), &wave(-2.0, 1.0), &wave(0.0, 0.7), &Yukawa { decay: 1.2 }];
        for (isa, kernel) in Isa::all().flat_map(|isa| kernels.map(|kernel| (isa, kernel))) {
            let mut count = 0;
            for (round, mut pair) in drawn_pairs().take(600).enumerate() {
                let (tolerance, derived) = ([1e-3, 1e-4, 4e-6][round % 3], round % 2 == 1);
                let series = Series::new(kernel, tolerance).unwrap();
                pair[1].iter_mut().for_each(|corner| corner[2] += 2.0);
                let at = pair.map(|corners| corners.map(Triple::splat));
                let mut functional = [Functional::splat(2.0, Point([1.0, 0.0, 0.0]))];
                functional[0].imaginary = Lanes::splat(f64::from(series.exponent.im != 0.0));
                let factor = |k: usize, order| Factor {
                    corners: &at[k],
                    functional: &functional[..usize::from(derived && k == 0)],
                    normal_only: false,
                    rule: collapsed(order),
                    linear: k == 0,
                };
                let (factors, mut got) =
                    (Sides::new(factor(0, 2), factor(1, 5)), [Moments::default(); 2]);
                if series.integrate(isa, &factors, &mut got) {
                    let (sum, size) = direct(series.exponent, pair, derived);
                    let error = Complex::new(got[0][1][0].0[3], got[1][1][0].0[3]) - sum;
                    assert!(modulus(error) < tolerance * size, "{round}: {error:?} {sum:?}");
                    count += 1;
                }
            }
            assert!(count > 300, "{count}");
        }
    }
}
