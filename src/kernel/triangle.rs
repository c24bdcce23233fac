//! Integrals of e^(zr)/(4πr) over a flat triangle, from any point, as sums over its edges.
//!
//! Let h be the point's height over the plane, and G' = r g. An edge has the outward normal ν and
//! the distance t from the point's foot, and s runs along it. By the divergence theorem
//!
//! - Φ = ∫ g = Σ ∫ t (G(r) - G(|h|)) / (t² + s²) ds, and ∇Φ = n ∂Φ/∂h - Σ ν ∫ g ds;
//! - a linear shape function adds its gradient times ∫ (y - foot) g = Σ ν ∫ G ds.
//!
//! For z = 0 all of these have closed forms. What another z adds to them is bounded, and a Gauss
//! rule on either side of the foot integrates it. The dyad e eᵀ/r of elasticity is (x - y) times a
//! gradient of 1/r, and so reduces to the same sums.

use crate::linalg::{Complex, Point, modulus};
use crate::quadrature::{MAX_ORDER, gauss};
use crate::simd::math::{TAYLOR, atan2, exp, ln_1p, real, scaled, sin_cos, times};
use crate::simd::{Isa, Lanes, Triple, Vector, vectorised};
use core::f64::consts::PI;

/// A triangle, seen from eight points.
#[derive(Clone, Copy)]
pub(crate) struct Seen<'a> {
    pub corners: [Point; 3],
    pub from: &'a Triple,
    /// The functional on the kernel, as a function of the point.
    pub value: f64,
    pub direction: Point,
    /// Points nearer than this to the triangle's plane lie in it.
    pub noise: f64,
    /// The digits that are wanted.
    pub digits: f64,
    /// Whether the three linear shape functions are wanted, or only the constant.
    pub linear: bool,
}

/// The lower triangle of a symmetric tensor, row by row.
pub(crate) const PAIRS: [(usize, usize); 6] = [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2)];

/// A triangle in the coordinates of eight points.
struct View<V> {
    twice_area: f64,
    normal: Point,
    height: V,
    /// The solid angle, with the sign of the height.
    angle: V,
    edges: [Edge<V>; 3],
}

/// The edge opposite a corner.
#[derive(Clone, Copy)]
struct Edge<V> {
    length: f64,
    tangent: Point,
    outward: Point,
    t: V,
    /// s and r at its two ends.
    s: [V; 2],
    r: [V; 2],
}

/// 4π times the integrals, or their real or imaginary parts.
#[derive(Clone, Copy)]
struct Sums<V> {
    phi: V,
    /// ∂Φ/∂h
    rise: V,
    /// Per edge: ∫ g ds, ∫ G ds, and ∫ g s ds.
    edges: [[V; 3]; 3],
}

/// Sets the means of the kernel times the shape functions: the real part, then the imaginary if
/// there is room. Returns false, and sets nothing, if the triangle is too large beside 1/|z|.
pub(super) fn means(isa: Isa, seen: &Seen, z: Complex, out: &mut [[Lanes; 3]]) -> bool {
    let edge = |k: usize| (seen.corners[k] - seen.corners[(k + 1) % 3]).norm();
    let phase =
        if z == Complex::ZERO { 0.0 } else { modulus(z) * edge(0).max(edge(1)).max(edge(2)) };
    let order = if phase > 0.0 { (2.0 + seen.digits + phase) as usize } else { 0 };
    if order <= MAX_ORDER {
        integrate(isa, seen, z, order, out);
    }
    order <= MAX_ORDER
}

#[inline(always)]
fn closed_forms<V: Vector>(seen: &Seen, edges: &[Edge<V>; 3], height: V, angle: V) -> Sums<V> {
    let (zero, tiny) = (V::zero(), V::splat(1e-200));
    let mut sums = Sums { phi: zero - height * angle, rise: zero - angle, edges: [[zero; 3]; 3] };
    for (&Edge { length, t, s, r, .. }, out) in edges.iter().zip(&mut sums.edges) {
        let square = t.mul_add(t, height * height);
        // The two r less the length, as two terms that each avoid cancellation.
        let (first, last) = (r[0] + s[0].abs(), r[1] + s[1].abs());
        let excess = s[0].if_less(zero, square / first.max(tiny), first)
            + zero.if_less(s[1], square / last.max(tiny), last);
        // On the edge itself ∫ g diverges, and is left out.
        let on_edge = V::splat(seen.noise * seen.noise / length).max(tiny);
        let line =
            on_edge.if_less(excess, ln_1p(V::splat(2.0 * length) / excess.max(on_edge)), zero);
        sums.phi = t.mul_add(line, sums.phi);
        *out = [line, (square * line + s[1] * r[1] - s[0] * r[0]).times(0.5), r[1] - r[0]];
    }
    sums
}

/// What z adds to 4π g and to 4π G: z (1 + wφ) and z r² φ, with φ = (e^w - 1 - w)/w² at w = zr.
#[inline(always)]
fn excess<V: Vector>(z: Complex, r: V) -> [Complex<V>; 2] {
    let (one, w) = (V::splat(1.0), scaled(z, r));
    let square = w.re.mul_add(w.re, w.im * w.im);
    let mut phi = real(V::zero());
    for &term in TAYLOR[2..14].iter().rev() {
        phi = times(phi, w);
        phi.re = phi.re + V::splat(term);
    }
    let limit = V::splat(0.25);
    if limit.less(square) != 0 {
        let (size, (sin, cos), scale) =
            (exp(w.re), sin_cos::<V, false>(w.im), one / square.max(limit));
        let inverse = Complex::new(w.re * scale, V::zero() - w.im * scale);
        let rest = Complex::new(size * cos - one - w.re, size * sin - w.im);
        let direct = times(rest, times(inverse, inverse));
        phi = Complex::new(
            limit.if_less(square, direct.re, phi.re),
            limit.if_less(square, direct.im, phi.im),
        );
    }
    let slope = times(w, phi);
    [
        times(scaled(z, one), Complex::new(slope.re + one, slope.im)),
        Complex::new(slope.re * r, slope.im * r),
    ]
}

#[inline(always)]
fn add_excess<V: Vector>(
    z: Complex,
    order: usize,
    edges: &[Edge<V>; 3],
    height: V,
    sums: &mut [Sums<V>; 2],
) {
    let [g, whole] = excess(z, height.abs());
    let below = [[g.re, g.im], [whole.re, whole.im]];
    for (k, &Edge { t, s, .. }) in edges.iter().enumerate() {
        let foot = V::zero().max(s[0]).min(s[1]);
        for end in s {
            // Squaring the nodes crowds them toward the foot, where r has its kink.
            for node in gauss(order) {
                let s = (end - foot).mul_add(V::splat(node.at[1] * node.at[1]), foot);
                let (weight, flat) =
                    ((end - foot).abs().times(2.0 * node.at[1] * node.weight), s.mul_add(s, t * t));
                let [g, whole] = excess(z, height.mul_add(height, flat).sqrt());
                let (g, whole) = ([g.re, g.im], [whole.re, whole.im]);
                let turn = weight * t / flat.max(V::splat(1e-200));
                for (part, sums) in sums.iter_mut().enumerate() {
                    sums.phi = turn.mul_add(whole[part] - below[1][part], sums.phi);
                    sums.rise = (turn * height).mul_add(g[part] - below[0][part], sums.rise);
                    let [line, area, moment] = sums.edges[k];
                    sums.edges[k] = [
                        weight.mul_add(g[part], line),
                        weight.mul_add(whole[part], area),
                        (weight * s).mul_add(g[part], moment),
                    ];
                }
            }
        }
    }
}

#[inline(always)]
fn view<V: Vector>(seen: &Seen) -> View<V> {
    let (corners, zero) = (seen.corners, V::zero());
    let across = (corners[1] - corners[0]).cross(corners[2] - corners[0]);
    let (twice_area, normal, x) = (across.norm(), across.unit(), Triple::<V>::load(seen.from));
    let (mut to, mut r) = ([x; 3], [zero; 3]);
    for k in 0..3 {
        to[k] = Triple::splat(corners[k].0) - x;
        r[k] = to[k].dot(to[k]).sqrt();
    }
    let height = zero - to[0].dot(Triple::splat(normal.0));
    let height = V::splat(seen.noise).if_less(height.abs(), height, zero);
    let mut edges = [Edge {
        length: 0.0,
        tangent: normal,
        outward: normal,
        t: zero,
        s: [zero; 2],
        r: [zero; 2],
    }; 3];
    let mut spread = r[0] * r[1] * r[2];
    for k in 0..3 {
        let (a, b) = ((k + 1) % 3, (k + 2) % 3);
        let length = (corners[b] - corners[a]).norm();
        let tangent = (corners[b] - corners[a]) * (1.0 / length);
        let (outward, along) = (tangent.cross(normal), Triple::splat(tangent.0));
        let (t, s) = (to[a].dot(Triple::splat(outward.0)), [to[a].dot(along), to[b].dot(along)]);
        edges[k] = Edge { length, tangent, outward, t, s, r: [r[a], r[b]] };
        spread = to[a].dot(to[b]).mul_add(r[k], spread);
    }
    let angle =
        zero.if_less(height.abs(), atan2(height.times(twice_area), spread).times(2.0), zero);
    View { twice_area, normal, height, angle, edges }
}

vectorised! {
    fn integrate(seen: &Seen, z: Complex, order: usize, out: &mut [[Lanes; 3]]) {
        let (View { twice_area, normal, height, angle, edges }, u, zero) = (view::<V>(seen), seen.direction, V::zero());
        let mut parts = [closed_forms(seen, &edges, height, angle), Sums { phi: zero, rise: zero, edges: [[zero; 3]; 3] }];
        if order > 0 {
            add_excess(z, order, &edges, height, &mut parts);
        }
        let (value, scale) = (V::splat(seen.value), 0.5 / (PI * twice_area));
        for (sums, means) in parts.iter().zip(out) {
            let (mut whole, mut sweeps) = (sums.phi.mul_add(value, sums.rise.times(normal.dot(u))), [zero; 3]);
            for (k, edge) in edges.iter().enumerate() {
                let [line, area, moment] = sums.edges[k];
                whole = line.neg_mul_add(V::splat(edge.outward.dot(u)), whole);
                let sideways = height.times(normal.dot(u)) - edge.t.times(edge.outward.dot(u));
                sweeps[k] = area.mul_add(value, sideways * line - moment.times(edge.tangent.dot(u)));
            }
            means[0] = whole.times(scale).lanes();
            for k in 0..if seen.linear { 3 } else { 0 } {
                let steepness = edges[k].length / twice_area;
                let gradient = edges[k].outward * -steepness;
                let mut sum = edges[k].t.times(steepness) * whole + sums.phi.times(gradient.dot(u));
                for e in 0..3 {
                    sum = sweeps[e].mul_add(V::splat(gradient.dot(edges[e].outward)), sum);
                }
                means[k] = sum.times(scale).lanes();
            }
        }
    }
}

vectorised! {
    /// Sets the means of e eᵀ/(4πr), a plane for each of [`PAIRS`], for the constant shape function.
    pub(super) fn dyads(seen: &Seen, out: &mut [[Lanes; 3]]) {
        let View { twice_area, normal: n, height, angle, edges } = view::<V>(seen);
        let sums = closed_forms(seen, &edges, height, angle);
        for (means, (i, j)) in out.iter_mut().zip(PAIRS) {
            let both = |a: Point, b: Point| a[i] * b[j] + a[j] * b[i];
            let flat = f64::from(i == j) - n[i] * n[j];
            let mut sum = (height * angle).times(n[i] * n[j]) + sums.phi.times(flat);
            for (&Edge { tangent, outward, t, .. }, [line, _, moment]) in edges.iter().zip(sums.edges) {
                let sideways = height.times(both(n, outward)) - t.times(outward[i] * outward[j]);
                sum = sideways.mul_add(line, sum) - moment.times(0.5 * both(tangent, outward));
            }
            means[0] = sum.times(0.5 * seen.value / (PI * twice_area)).lanes();
        }
    }
}
