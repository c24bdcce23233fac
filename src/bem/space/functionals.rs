//! A geometry as the engine sees it: characteristic points, supports, and nodes for the far field.

use super::field::{Current, Field, Magnetic};
use super::geometry::Geometry;
use crate::basis::Node;
use crate::bem::orders::{Orders, radius_of};
use crate::bem::simplex::{Cell, Simplex};
use crate::kernel::Coupled;
use crate::linalg::Point;
use crate::matrix::{Singular, Unknowns};
use crate::quadrature::{POINT, RUNGS, RuleNode};
use crate::tree::{Bounds, Frame, Located};

/// How the unknowns' traces enter a leaf matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LeafTrace {
    /// As values and derivatives, alike for this many components.
    Plain(usize),
    /// As those, with complex factors.
    Complex,
    /// As the normal's three components, for a kernel that is a stress.
    Traction,
    /// As values, for a kernel that is a stress or a pressure.
    Stress,
    Pressure,
    Field(Field),
}

#[derive(Clone, Copy)]
pub(crate) struct Functionals<'a> {
    pub geometry: Geometry<'a>,
    pub leaf: LeafTrace,
    pub orders: Orders,
    /// Whether characteristic points are the paper's: centroids and vertices. Otherwise they are
    /// the centres of the supports' boxes, which overhang least.
    pub classic: bool,
}

#[inline(always)]
fn bounds(points: impl IntoIterator<Item = Point>) -> Bounds {
    points.into_iter().fold(Bounds::EMPTY, |all, point| all.union(Bounds::point(point)))
}

impl Geometry<'_> {
    /// The centroid or the vertex of unknown `i`, if it has one, and otherwise the centre of its support.
    pub fn centre(&self, i: usize) -> Point {
        match self.linear {
            true if !self.edges && self.shapes_of(i).next().is_some() => self.vertices[i],
            false if self.starts.is_empty() => self.simplex(i).centroid(),
            _ => self.support(i).centre(),
        }
    }

    /// The box around unknown `i`. One without elements has no entries, and so must not widen a tree.
    pub fn support(&self, i: usize) -> Bounds {
        if self.starts.is_empty() && self.shapes.is_empty() {
            return bounds(self.simplex(i).at);
        }
        let support = self
            .shapes_of(i)
            .fold(Bounds::EMPTY, |all, (element, _)| all.union(bounds(self.simplex(element).at)));
        if support != Bounds::EMPTY {
            return support;
        }
        let used = self.elements.first().map_or(0, |element| element[0]);
        Bounds::point(self.vertices.get(used).copied().unwrap_or_default())
    }
}

impl Located for Functionals<'_> {
    fn len(&self) -> usize {
        self.geometry.len
    }

    fn pointwise(&self) -> bool {
        self.geometry.corners == 1 && self.geometry.starts.is_empty()
    }

    fn locate(&self, i: usize) -> (Point, Bounds) {
        if self.pointwise() {
            return (self.geometry.vertices[i], Bounds::point(self.geometry.vertices[i]));
        }
        let support = self.geometry.support(i);
        (if self.classic { self.geometry.centre(i) } else { support.centre() }, support)
    }
}

impl Functionals<'_> {
    /// Emits a rule for part of a `simplex`, halving the part until it is small beside its
    /// distance from what is `singular`, and beside a wavelength.
    fn refine(
        &self,
        simplex: &Simplex,
        cell: Cell,
        depth: usize,
        singular: Singular,
        emit: &mut dyn FnMut(RuleNode),
    ) {
        let end = |t: f64| RuleNode { at: [0.0, t, 0.0], weight: 0.0 };
        let corner = |(u, v): (f64, f64)| {
            simplex.at[0] + simplex.offset(cell.node(simplex.corners, &end(u), &end(v)).at)
        };
        let [a, b, c, d] = [(0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (1.0, 1.0)].map(corner);
        let radii = [0.5 * (b - a).norm().max((d - c).norm()), 0.5 * (d - b).norm()];
        let gap = singular.gap(|| bounds([a, b, c, d]));
        let rungs = radii.map(|radius| self.orders.rung(2, radius, gap));
        let longer = usize::from(radii[1] > radii[0]);
        if (rungs[longer] == RUNGS || gap < radii[longer]) && depth < 120 {
            return cell
                .halves(longer)
                .iter()
                .for_each(|&half| self.refine(simplex, half, depth + 1, singular, emit));
        }
        // The collapsed direction's weight takes up a degree.
        let across =
            if simplex.corners == 3 { self.orders.rule(2, rungs[1], false) } else { POINT };
        for along in self.orders.rule(2, rungs[0] + 1, false) {
            across.iter().for_each(|across| emit(cell.node(simplex.corners, along, across)));
        }
    }
}

impl Unknowns for Functionals<'_> {
    fn pattern(&self) -> Coupled {
        match self.leaf {
            LeafTrace::Plain(components) => Coupled::Alike(components),
            LeafTrace::Complex => Coupled::COMPLEX,
            LeafTrace::Traction => Coupled::Dyad,
            LeafTrace::Field(field) => field.pattern(),
            LeafTrace::Stress => Coupled::Voigt,
            LeafTrace::Pressure => Coupled::Alike(1),
        }
    }

    fn derivatives(&self) -> bool {
        match self.leaf {
            LeafTrace::Plain(_) | LeafTrace::Complex => self.geometry.takes[1],
            LeafTrace::Field(field) => {
                field.magnetic != Magnetic::None || (field.charged && !self.geometry.edges)
            }
            _ => false,
        }
    }

    /// Edges have a margin of their own, for their charges.
    fn is_sensitive(&self) -> bool {
        self.derivatives() && !self.geometry.edges
    }

    fn sites(&self) -> &[Point] {
        let plain = matches!(self.leaf, LeafTrace::Plain(_));
        if plain && self.geometry.is_bare() { self.geometry.vertices } else { &[] }
    }

    fn exposure(&self, i: usize, direction: Point) -> f64 {
        let geometry = &self.geometry;
        let normal =
            !matches!(self.leaf, LeafTrace::Stress | LeafTrace::Pressure | LeafTrace::Field(_));
        let first = geometry
            .shapes_of(i)
            .next()
            .filter(|_| normal && geometry.takes_of(i) == [false, true]);
        first.map_or(1.0, |(element, _)| {
            geometry.measure(element, &geometry.simplex(element)).1.unit().dot(direction).abs()
        })
    }

    fn nodes(
        &self,
        i: usize,
        plane: usize,
        frame: &Frame,
        singular: Singular,
        emit: &mut dyn FnMut(Node),
    ) {
        let (geometry, factors) = (&self.geometry, self.geometry.factors_of(i));
        for (element, corner) in geometry.shapes_of(i) {
            let simplex = geometry.simplex(element);
            let (measure, normal) = geometry.measure(element, &simplex);
            let (value, direction) = match self.leaf {
                LeafTrace::Traction => (normal[plane], Point::ZERO),
                LeafTrace::Stress | LeafTrace::Pressure => (1.0, Point::ZERO),
                _ if plane == 0 => (factors[0].re, normal * factors[1].re),
                _ => (factors[0].im, normal * factors[1].im),
            };
            let (size, radius) = (measure * geometry.scale_of(i), radius_of(&simplex, measure));
            let flux =
                geometry.edges.then(|| geometry.flux(i, (element, corner), &simplex) / measure);
            let mut emit = |simplex: &Simplex, corner: usize, node: RuleNode| {
                let (mut weight, mut value, mut direction) = (size * node.weight, value, direction);
                if let LeafTrace::Field(field) = self.leaf {
                    let way = simplex.offset(node.at) - (simplex.at[corner] - simplex.at[0]);
                    let vector = flux.map_or(normal, |flux| way * flux);
                    (value, direction) = field.node(
                        plane,
                        Current { vector, divergence: flux.map(|flux| 2.0 * flux), normal },
                    );
                } else if geometry.linear {
                    weight *= node.at[corner];
                }
                emit(Node {
                    point: simplex.at[0] + simplex.offset(node.at),
                    value: value * weight,
                    direction: direction * weight,
                })
            };
            let local = Simplex { at: simplex.at.map(|corner| frame.local(corner)), ..simplex };
            let gap = singular.gap(|| bounds(local.at));
            let rung = self.orders.rung(simplex.corners, radius, gap);
            let close = matches!(singular, Singular::Within(_)) && (rung == RUNGS || gap < radius);
            if close || self.orders.outruns(simplex.corners, radius) {
                let order = local.tip_first();
                let turned = Simplex { at: order.map(|c| local.at[c]), ..local };
                let corner = (corner + 3 - order[0]) % 3;
                self.refine(&turned, Cell::WHOLE, 0, singular, &mut |node| {
                    emit(&turned, corner, node)
                });
            } else {
                self.orders
                    .rule(simplex.corners, rung, false)
                    .iter()
                    .for_each(|&node| emit(&local, corner, node));
            }
        }
    }

    fn clears(&self, i: usize, frame: &Frame, zone: Bounds) -> bool {
        let geometry = &self.geometry;
        if geometry.weighted {
            // The caller's points cannot be refined.
            let support = self.locate(i).1;
            let local = Bounds { low: frame.local(support.low), high: frame.local(support.high) };
            return local.distance(zone) > 2.0 * support.diameter();
        }
        geometry.shapes_of(i).all(|(element, _)| {
            misses(geometry.simplex(element).at.map(|corner| frame.local(corner)), zone.high)
        })
    }
}

/// Whether a convex element misses the box from `-half` to `half`. It does exactly if one of thirteen axes parts them.
fn misses(at: [Point; 3], half: Point) -> bool {
    let outside = |corner: Point| (0..3).fold(false, |out, a| out | (corner[a].abs() > half[a]));
    if !(outside(at[0]) & outside(at[1]) & outside(at[2])) {
        return false;
    }
    let (Bounds { low, high }, normal) = (bounds(at), (at[1] - at[0]).cross(at[2] - at[0]));
    if (0..3).fold(false, |parted, a| parted | (low[a] > half[a]) | (high[a] < -half[a])) {
        return true;
    }
    let mut parted = normal.dot(at[0]).abs() > half.dot(Point(normal.0.map(f64::abs)));
    for c in 0..3 {
        let edge = at[(c + 1) % 3] - at[c];
        let [own, other] = [at[c].cross(edge), at[(c + 2) % 3].cross(edge)];
        for (a, b, k) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)] {
            let reach = half[b] * edge[k].abs() + half[k] * edge[b].abs();
            parted |=
                ((own[a] > reach) & (other[a] > reach)) | ((own[a] < -reach) & (other[a] < -reach));
        }
    }
    parted
}
