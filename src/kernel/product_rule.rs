//! Product rules on eight pairs of simplices at once. Every regular integral is one of these, and
//! so is every face of a singular one.

use super::{Functional, KernelFunction, Points, Series};
use crate::error::Result;
use crate::linalg::{Side, Sides};
use crate::memory::{Arena, bytes_of};
use crate::quadrature::{Rule, RuleNode};
use crate::simd::{Isa, Lanes, Triple, Vector, vectorised};

/// Per plane: the means of the kernel times the shape functions of x and of y. A side with a
/// constant shape function uses only index 0.
pub(crate) type Moments<T = Lanes> = [[T; 3]; 3];

/// Nodes per side of one table, which then stays in the first cache.
pub(super) const CHUNK: usize = 16;

/// Eight simplices and their functionals.
#[derive(Clone, Copy)]
pub(crate) struct Factor<'a> {
    pub corners: &'a [Triple; 3],
    /// Empty for plain values. A direction is normal to its simplex.
    pub functional: &'a [Functional],
    /// Whether the functional has no value part in any lane.
    pub normal_only: bool,
    pub rule: Rule,
    pub linear: bool,
}

impl Factor<'_> {
    #[inline(always)]
    pub fn shapes(&self) -> usize {
        if self.linear { 3 } else { 1 }
    }
}

/// Nodes that differ from lane to lane, with a weight per shape function.
#[derive(Default)]
pub(crate) struct Stations {
    pub at: heapless::Vec<Triple, CHUNK>,
    /// For each node in turn.
    pub weights: heapless::Vec<Lanes, { 3 * CHUNK }>,
}

impl Stations {
    /// Each node, with its weights.
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (&Triple, &[Lanes])> {
        self.at.iter().zip(self.weights.chunks(if self.weights.len() > self.at.len() {
            3
        } else {
            1
        }))
    }

    /// Adds a node, with the values of linear `shapes` if there are any. Returns whether they are full now.
    #[inline(always)]
    pub fn add<V: Vector>(&mut self, at: Triple<V>, weight: V, shapes: Option<Triple<V>>) -> bool {
        let _ = self.at.push(at.lanes());
        match shapes {
            Some(shapes) => {
                for shape in shapes.0 {
                    let _ = self.weights.push((shape * weight).lanes());
                }
            }
            None => drop(self.weights.push(weight.lanes())),
        }
        self.at.is_full()
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.at.clear();
        self.weights.clear();
    }
}

pub(crate) struct ProductRule<'a> {
    pub isa: Isa,
    pub kernel: &'a dyn KernelFunction,
    /// If the tolerance allows single precision.
    series: Option<&'a Series>,
    pub(super) points: &'a mut [Triple],
    pub(super) values: &'a mut [Lanes],
}

impl<'a> ProductRule<'a> {
    pub fn bytes(planes: usize) -> usize {
        bytes_of::<Triple>(2 * CHUNK) + bytes_of::<Lanes>(planes * CHUNK * CHUNK)
    }

    pub fn new<'w: 'a>(
        isa: Isa,
        kernel: &'a dyn KernelFunction,
        series: Option<&'a Series>,
        arena: &mut Arena<'w>,
    ) -> Result<Self> {
        let values = arena.unfilled(kernel.pattern().planes() * CHUNK * CHUNK)?;
        Ok(Self { isa, kernel, series, points: arena.unfilled(2 * CHUNK)?, values })
    }

    /// Its buffers, for another `kernel` of as many planes.
    pub fn lent<'b>(&'b mut self, kernel: &'b dyn KernelFunction) -> ProductRule<'b> {
        ProductRule {
            isa: self.isa,
            kernel,
            series: None,
            points: self.points,
            values: self.values,
        }
    }

    /// Sets `moments`.
    #[inline]
    pub fn integrate(&mut self, factors: &Sides<Factor>, moments: &mut [Moments]) {
        let kernel = self.kernel;
        if kernel.product(self, factors, moments)
            || self.series.is_some_and(|series| series.integrate(self.isa, factors, moments))
        {
            return;
        }
        let run = match (factors.rows.linear, factors.columns.linear) {
            (false, false) => integrate::<1, 1>,
            (false, true) => integrate::<1, 3>,
            (true, false) => integrate::<3, 1>,
            (true, true) => integrate::<3, 3>,
        };
        run(self.isa, self, factors, moments)
    }

    /// Adds the weighted kernel between the `stations` of `side` and a `point` of the other, per
    /// plane and shape function.
    pub fn add_stations(
        &mut self,
        factors: &Sides<Factor>,
        side: Side,
        stations: &Stations,
        point: &Triple,
        sums: &mut [[Lanes; 3]],
    ) {
        let at = Sides::seen_from(side, &stations.at[..], core::slice::from_ref(point));
        let points = |side: Side| Points { at: at[side], functionals: factors[side].functional };
        self.kernel.table(self.isa, points(Side::Rows), points(Side::Columns), self.values);
        weigh(self.isa, self.values, stations, sums)
    }
}

vectorised! {
    fn weigh(values: &[Lanes], stations: &Stations, sums: &mut [[Lanes; 3]]) {
        let shapes = stations.weights.len() / stations.at.len();
        for (sums, values) in sums.iter_mut().zip(values.chunks(stations.at.len())) {
            for shape in 0..shapes {
                let mut sum = V::load(&sums[shape]);
                for (value, (_, weights)) in values.iter().zip(stations.iter()) {
                    sum = V::load(value).mul_add(V::load(&weights[shape]), sum);
                }
                sums[shape] = sum.lanes();
            }
        }
    }
}

/// Eight simplices in registers: the first corner and the edges from it.
pub(super) struct Chart<V>(pub [Triple<V>; 3]);

impl<V: Vector> Chart<V> {
    #[inline(always)]
    pub fn new(corners: &[Triple; 3]) -> Self {
        let first = Triple::<V>::load(&corners[0]);
        Self([first, Triple::load(&corners[1]) - first, Triple::load(&corners[2]) - first])
    }

    #[inline(always)]
    pub fn at(&self, node: &RuleNode) -> Triple<V> {
        let [first, along, across] = self.0;
        across.mul_add(V::splat(node.at[2]), along.mul_add(V::splat(node.at[1]), first))
    }
}

#[inline(always)]
fn place<V: Vector>(corners: &[Triple; 3], nodes: &[RuleNode], points: &mut [Triple]) {
    let chart = Chart::<V>::new(corners);
    for (point, node) in points.iter_mut().zip(nodes) {
        *point = chart.at(node).lanes();
    }
}

#[inline(always)]
pub(super) fn weight<V: Vector, const SHAPES: usize>(node: &RuleNode, shape: usize) -> V {
    V::splat(if SHAPES == 1 { node.weight } else { node.weight * node.at[shape] })
}

/// Adds Σ_o Σ_i w_o w_i `values[o strides[0] + i strides[1]]` for each pair of shape functions.
#[inline(always)]
fn reduce<V: Vector, const OUTER: usize, const INNER: usize>(
    [outer, inner]: [&[RuleNode]; 2],
    values: &[Lanes],
    strides: [usize; 2],
) -> [[V; INNER]; OUTER] {
    let mut totals = [[V::zero(); INNER]; OUTER];
    for (o, outer) in outer.iter().enumerate() {
        let mut sums = [V::zero(); INNER];
        for (i, inner) in inner.iter().enumerate() {
            let value = V::load(&values[o * strides[0] + i * strides[1]]);
            for b in 0..INNER {
                sums[b] = value.mul_add(weight::<V, INNER>(inner, b), sums[b]);
            }
        }
        for a in 0..OUTER {
            for b in 0..INNER {
                totals[a][b] = sums[b].mul_add(weight::<V, OUTER>(outer, a), totals[a][b]);
            }
        }
    }
    totals
}

vectorised! {
    fn integrate[const X: usize, const Y: usize][X, Y](
        product: &mut ProductRule,
        factors: &Sides<Factor>,
        moments: &mut [Moments],
    ) {
        let (Sides { rows: x, columns: y }, (xs, ys)) = (factors, product.points.split_at_mut(CHUNK));
        let mut first = true;
        for x_nodes in x.rule.chunks(CHUNK) {
            place::<V>(x.corners, x_nodes, xs);
            for y_nodes in y.rule.chunks(CHUNK) {
                place::<V>(y.corners, y_nodes, ys);
                let (m, n) = (x_nodes.len(), y_nodes.len());
                let x_points = Points { at: &xs[..m], functionals: x.functional };
                let y_points = Points { at: &ys[..n], functionals: y.functional };
                product.kernel.table(product.isa, x_points, y_points, product.values);
                for (plane, moments) in moments.iter_mut().enumerate() {
                    let values = &product.values[plane * m * n..][..m * n];
                    // The side with fewer shape functions is summed first.
                    let mut sums = [[V::zero(); Y]; X];
                    if X < Y {
                        let turned = reduce::<V, Y, X>([y_nodes, x_nodes], values, [1, n]);
                        for b in 0..Y {
                            sums[0][b] = turned[b][0];
                        }
                    } else {
                        sums = reduce::<V, X, Y>([x_nodes, y_nodes], values, [n, 1]);
                    }
                    for a in 0..X {
                        for b in 0..Y {
                            let sum = if first { sums[a][b] } else { sums[a][b] + V::load(&moments[a][b]) };
                            moments[a][b] = sum.lanes();
                        }
                    }
                }
                first = false;
            }
        }
    }
}
