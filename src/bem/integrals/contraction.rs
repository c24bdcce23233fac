//! Entries that are combinations of a simpler kernel's moments against hat functions.

use crate::bem::space::{Field, Magnetic};
use crate::kernel::{Functional, Moments};
use crate::linalg::{Complex, Side, Sides};
use crate::simd::math::{scaled, times};
use crate::simd::{Triple, Vector, vectorised};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Contraction {
    /// For the hypersingular operator, k². Both normal derivatives are integrated by parts: ∂n ∂n' g becomes
    /// (k² n·n' φ ψ - curl φ · curl ψ) g.
    ByParts(Complex),
    /// What the rows take of the columns' currents, from the moments of g and, if there are more, of its
    /// gradient. On a triangle a current is y - q for a corner q, and so a sum of hats; at a point it is the
    /// functional's direction.
    Field(Field),
}

/// Eight pairs of simplices.
pub(super) struct Paired<'a> {
    pub corners: Sides<usize>,
    pub at: Sides<&'a [Triple; 3]>,
    pub functionals: Sides<&'a Functional>,
}

vectorised! {
    /// Turns the kernel's `moments` into those of the entries, which take the first planes.
    pub(super) fn contract(contraction: &Contraction, pairs: &Paired, moments: &mut [Moments]) {
        match *contraction {
            Contraction::ByParts(square) => {
                let normals = Sides::new(&pairs.functionals.rows.direction, &pairs.functionals.columns.direction);
                by_parts::<V>(square, pairs.corners.rows, pairs.at, normals, moments)
            }
            Contraction::Field(field) => match (pairs.corners.rows, pairs.corners.columns) {
                (1, _) => fields::<V, 1, 3>(&field, pairs, moments),
                (_, 1) => fields::<V, 3, 1>(&field, pairs, moments),
                _ => fields::<V, 3, 3>(&field, pairs, moments),
            },
        }
    }
}

/// The current of unknown k under shape function a is `nodes[a] - nodes[k]` on a triangle, whose first node
/// is 0. On a point it is the first node.
#[inline(always)]
fn nodes<V: Vector, const CORNERS: usize>(pairs: &Paired, side: Side) -> [Triple<V>; CORNERS] {
    let (at, mut nodes) = (pairs.at[side], [Triple::splat([0.0; 3]); CORNERS]);
    if CORNERS == 1 {
        nodes[0] = Triple::load(&pairs.functionals[side].direction);
    }
    for c in 1..CORNERS {
        nodes[c] = Triple::<V>::load(&at[c]) - Triple::load(&at[0]);
    }
    nodes
}

/// The first of so many nodes that is not 0.
const fn first(corners: usize) -> usize {
    (corners > 1) as usize
}

/// Adds Σ_ab m_ab F(x_a - x_k, y_b - y_l) to `sums[k][l]`, for the bilinear `form` F at the nodes.
#[inline(always)]
fn add_form<V: Vector, const X: usize, const Y: usize>(
    form: &[[V; Y]; X],
    moments: &Moments,
    sums: &mut [[V; Y]; X],
) {
    let (mut rows, mut columns, mut whole, mut all) =
        ([V::zero(); X], [V::zero(); Y], V::zero(), V::zero());
    for a in 0..X {
        for b in 0..Y {
            let m = V::load(&moments[a][b]);
            (rows[a], columns[b]) = (rows[a] + m, columns[b] + m);
            if a >= first(X) && b >= first(Y) {
                all = m.mul_add(form[a][b], all);
            }
        }
        whole = whole + rows[a];
    }
    let mut less_y = [all; Y];
    for l in 1..Y {
        for a in first(X)..X {
            less_y[l] = rows[a].neg_mul_add(form[a][l], less_y[l]);
        }
    }
    for k in 0..X {
        let mut of_x = V::zero();
        for b in first(Y)..if k > 0 { Y } else { 0 } {
            of_x = columns[b].mul_add(form[k][b], of_x);
        }
        for l in 0..Y {
            let sum = sums[k][l] + (less_y[l] - of_x);
            sums[k][l] = if k > 0 && l > 0 { whole.mul_add(form[k][l], sum) } else { sum };
        }
    }
}

#[inline(always)]
fn total<V: Vector, const X: usize, const Y: usize>(moments: &Moments) -> V {
    let mut sum = V::zero();
    for a in 0..X {
        for b in 0..Y {
            sum = sum + V::load(&moments[a][b]);
        }
    }
    sum
}

#[inline(always)]
fn fields<V: Vector, const X: usize, const Y: usize>(
    field: &Field,
    pairs: &Paired,
    moments: &mut [Moments],
) {
    let (mut x, y) = (nodes::<V, X>(pairs, Side::Rows), nodes::<V, Y>(pairs, Side::Columns));
    let (zero, mut form) = (V::zero(), [[V::zero(); Y]; X]);
    for a in first(X)..X {
        for b in first(Y)..Y {
            form[a][b] = x[a].dot(y[b]);
        }
    }
    // For the real and the imaginary part: f·A, and div f φ.
    let (mut potentials, mut charges) = ([[[zero; Y]; X]; 2], [zero; 2]);
    for part in 0..2 {
        add_form(&form, &moments[part], &mut potentials[part]);
        // A triangle's current has a divergence of 2, and that of a point is minus a derivative.
        if X > 1 && Y > 1 {
            charges[part] = total::<V, X, Y>(&moments[part]).times(4.0);
            continue;
        }
        let direction = if X == 1 { x[0].scaled(V::splat(-2.0)) } else { y[0] + y[0] };
        for axis in 0..3 {
            let slope = total::<V, X, Y>(&moments[2 * axis + 2 + part]);
            charges[part] = direction.0[axis].mul_add(slope, charges[part]);
        }
    }
    let (factor, one) = (field.electric * Complex::I, V::splat(1.0));
    let charge =
        times(scaled(factor / field.wavenumber, one), Complex::new(charges[0], charges[1]));
    let (factor, mut sums) = (scaled(factor * field.wavenumber, one), potentials);
    for k in 0..X {
        for l in 0..Y {
            let electric = times(factor, Complex::new(potentials[0][k][l], potentials[1][k][l]));
            (sums[0][k][l], sums[1][k][l]) = (electric.re - charge.re, electric.im - charge.im);
        }
    }
    for a in first(X)..if field.magnetic == Magnetic::Across { X } else { 0 } {
        x[a] = x[a].cross(Triple::load(&pairs.functionals.rows.direction));
    }
    // t·(∇g × J) is ∇g·(J × t).
    for axis in 0..if field.magnetic == Magnetic::None { 0 } else { 3 } {
        let (next, last) = ((axis + 1) % 3, (axis + 2) % 3);
        for a in first(X)..X {
            for b in first(Y)..Y {
                form[a][b] = y[b].0[last].neg_mul_add(x[a].0[next], y[b].0[next] * x[a].0[last]);
            }
        }
        for part in 0..2 {
            add_form(&form, &moments[2 * axis + 2 + part], &mut sums[part]);
        }
    }
    for part in 0..2 {
        for k in 0..X {
            for l in 0..Y {
                moments[part][k][l] = sums[part][k][l].lanes();
            }
        }
    }
}

/// The curl n × ∇φ of each hat function, on simplices with so many `corners`.
#[inline(always)]
fn curls<V: Vector>(corners: usize, at: &[Triple; 3], normal: Triple<V>) -> [Triple<V>; 3] {
    let (a, b, c) = (Triple::<V>::load(&at[0]), Triple::load(&at[1]), Triple::load(&at[2]));
    if corners == 2 {
        let curl = normal.cross(b - a).scaled(V::splat(1.0) / (b - a).dot(b - a));
        return [curl.scaled(V::splat(-1.0)), curl, Triple::splat([0.0; 3])];
    }
    let factor = V::splat(1.0) / (b - a).cross(c - a).dot(normal);
    [(b - c).scaled(factor), (c - a).scaled(factor), (a - b).scaled(factor)]
}

/// Turns the moments of g into those of ∂n ∂n' g, for a wavenumber of this `square`.
#[inline(always)]
fn by_parts<V: Vector>(
    square: Complex,
    corners: usize,
    at: Sides<&[Triple; 3]>,
    normals: Sides<&Triple>,
    moments: &mut [Moments],
) {
    let (n, m) = (Triple::<V>::load(normals.rows), Triple::load(normals.columns));
    let (x, y, facing) = (curls(corners, at.rows, n), curls(corners, at.columns, m), n.dot(m));
    let (factor, mut wholes) =
        (Complex::new(facing.times(square.re), facing.times(square.im)), [V::zero(); 2]);
    for (whole, moments) in wholes.iter_mut().zip(&*moments) {
        for row in &moments[..corners] {
            for moment in &row[..corners] {
                *whole = *whole + V::load(moment);
            }
        }
    }
    for a in 0..corners {
        for b in 0..corners {
            let imaginary = if moments.len() > 1 { V::load(&moments[1][a][b]) } else { V::zero() };
            let (wave, curls) = (
                times(factor, Complex::new(V::load(&moments[0][a][b]), imaginary)),
                x[a].dot(y[b]),
            );
            moments[0][a][b] = wholes[0].neg_mul_add(curls, wave.re).lanes();
            if let Some(moments) = moments.get_mut(1) {
                moments[a][b] = wholes[1].neg_mul_add(curls, wave.im).lanes();
            }
        }
    }
}
