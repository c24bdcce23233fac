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
            Contraction::Field(field) => fields::<V>(&field, pairs, moments),
        }
    }
}

/// The currents of one side: that of unknown k is `nodes[a] - sinks[k]` under shape function a.
struct Currents<V> {
    count: usize,
    nodes: [Triple<V>; 3],
    sinks: [Triple<V>; 3],
}

impl<V: Vector> Currents<V> {
    #[inline(always)]
    fn new(pairs: &Paired, side: Side) -> Self {
        let (at, zero) = (pairs.at[side], Triple::splat([0.0; 3]));
        if pairs.corners[side] == 1 {
            return Self {
                count: 1,
                nodes: [Triple::load(&pairs.functionals[side].direction); 3],
                sinks: [zero; 3],
            };
        }
        let first = Triple::<V>::load(&at[0]);
        let nodes = [zero, Triple::load(&at[1]) - first, Triple::load(&at[2]) - first];
        Self { count: 3, nodes, sinks: nodes }
    }

    /// Each of them, crossed with `normal`.
    #[inline(always)]
    fn crossed(&self, normal: Triple<V>) -> Self {
        let mut crossed = Self { ..*self };
        for k in 0..3 {
            (crossed.nodes[k], crossed.sinks[k]) =
                (self.nodes[k].cross(normal), self.sinks[k].cross(normal));
        }
        crossed
    }

    /// Each of them against the vectors that are `under` each shape function.
    #[inline(always)]
    fn test(&self, under: &[Triple<V>; 3]) -> [V; 3] {
        let (mut dotted, mut whole) = (V::zero(), Triple::splat([0.0; 3]));
        for a in 0..self.count {
            (dotted, whole) = (dotted + self.nodes[a].dot(under[a]), whole + under[a]);
        }
        [
            dotted - self.sinks[0].dot(whole),
            dotted - self.sinks[1].dot(whole),
            dotted - self.sinks[2].dot(whole),
        ]
    }
}

#[inline(always)]
fn fields<V: Vector>(field: &Field, pairs: &Paired, moments: &mut [Moments]) {
    let (x, y) = (Currents::<V>::new(pairs, Side::Rows), Currents::<V>::new(pairs, Side::Columns));
    let (zero, none) = (V::zero(), Triple::<V>::splat([0.0; 3]));
    let tested = match field.magnetic {
        Magnetic::Across => x.crossed(Triple::load(&pairs.functionals.rows.direction)),
        _ => Currents { ..x },
    };
    // For the real and the imaginary part: f·A and t·H by column and row, and div f φ.
    let (mut potentials, mut curls, mut charges) =
        ([[[zero; 3]; 3]; 2], [[[zero; 3]; 3]; 2], [zero; 2]);
    for part in 0..2 {
        let (mut values, mut currents, mut slopes, mut twists) =
            ([zero; 3], [none; 3], [none; 3], [none; 3]);
        for a in 0..x.count {
            for b in 0..y.count {
                let value = V::load(&moments[part][a][b]);
                (values[a], currents[a]) =
                    (values[a] + value, y.nodes[b].mul_add(value, currents[a]));
                if moments.len() > 2 {
                    let slope = Triple([
                        V::load(&moments[2 + part][a][b]),
                        V::load(&moments[4 + part][a][b]),
                        V::load(&moments[6 + part][a][b]),
                    ]);
                    (slopes[a], twists[a]) =
                        (slopes[a] + slope, twists[a] + slope.cross(y.nodes[b]));
                }
            }
        }
        // A triangle's current has a divergence of 2, and that of a point is minus a derivative.
        let slope = slopes[0] + slopes[1] + slopes[2];
        charges[part] = match (x.count, y.count) {
            (1, _) => x.nodes[0].dot(slope).times(-2.0),
            (_, 1) => y.nodes[0].dot(slope).times(2.0),
            _ => (values[0] + values[1] + values[2]).times(4.0),
        };
        for l in 0..y.count {
            let (mut potential, mut curl) = (currents, twists);
            for a in 0..x.count {
                potential[a] = potential[a] - y.sinks[l].scaled(values[a]);
            }
            potentials[part][l] = x.test(&potential);
            if field.magnetic != Magnetic::None {
                for a in 0..x.count {
                    curl[a] = curl[a] - slopes[a].cross(y.sinks[l]);
                }
                curls[part][l] = tested.test(&curl);
            }
        }
    }
    let (factor, one) = (field.electric * Complex::I, V::splat(1.0));
    let charge =
        times(scaled(factor / field.wavenumber, one), Complex::new(charges[0], charges[1]));
    for k in 0..x.count {
        for l in 0..y.count {
            let electric = times(
                scaled(factor * field.wavenumber, one),
                Complex::new(potentials[0][l][k], potentials[1][l][k]),
            );
            moments[0][k][l] = (electric.re - charge.re + curls[0][l][k]).lanes();
            moments[1][k][l] = (electric.im - charge.im + curls[1][l][k]).lanes();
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
