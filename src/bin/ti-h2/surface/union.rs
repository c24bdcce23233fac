//! The surface of the union of bodies that touch or overlap.
//!
//! A face is cut where another meets it, so that each piece is wholly hidden or not at all. Of faces that coincide,
//! one is kept. A piece goes if there is solid on both of its sides. Cuts leave hanging nodes.
//!
//! Nothing here needs an orientation: a point lies in a closed body if a ray from it crosses that an odd number of times.

use super::contact::{Plane, overlap, sides};
use crate::sets::Sets;
use crate::shapes::{Point, Triangles, area_vector, bounds, mean, minus, norm, plus};
use anyhow::{Result, bail};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};
use std::collections::{BTreeMap, HashMap};

/// The share of a coordinate that a file's rounding may have changed: text often has six or seven digits.
const ROUNDING: f64 = 2e-6;
/// A gap of this share of a face's length is always real.
const REAL_GAP: f64 = 1e-4;

type Boxes = RTree<GeomWithData<Rectangle<Point>, usize>>;

fn boxes(items: impl Iterator<Item = (usize, [Point; 2])>) -> Boxes {
    RTree::bulk_load(
        items
            .map(|(k, [low, high])| GeomWithData::new(Rectangle::from_corners(low, high), k))
            .collect(),
    )
}

/// The body of each face, and at its first face, whether that is closed. A file lists bodies in turn, so where more
/// than two faces meet in an edge, they pair in that order.
fn bodies(mesh: &Triangles, conducts: &[bool]) -> (Vec<usize>, Vec<bool>) {
    let edges_of =
        |f: usize| (0..3).map(move |c| (mesh.faces[f][c], mesh.faces[f][(c + 1) % 3], f));
    let edges = (0..mesh.faces.len())
        .filter(|&f| conducts[f])
        .flat_map(edges_of)
        .filter(|(a, b, _)| a != b);
    let mut edges: Vec<[usize; 3]> = edges.map(|(a, b, f)| [a.min(b), a.max(b), f]).collect();
    edges.sort_unstable();
    let (mut sets, mut rims) = (Sets::new(mesh.faces.len()), Vec::new());
    for pair in edges.chunk_by(|a, b| a[..2] == b[..2]).flat_map(|edge| edge.chunks(2)) {
        match pair {
            [a, b] => sets.join(a[2], b[2]),
            _ => rims.push(pair[0][2]),
        }
    }
    let (body, mut closed) = (sets.all(), conducts.to_vec());
    rims.into_iter().for_each(|f| closed[body[f]] = false);
    (body, closed)
}

/// What other faces do to one.
#[derive(Default)]
struct Cuts {
    segments: Vec<[Point; 2]>,
    /// Those that lie on it, and are kept in its place.
    covers: Vec<usize>,
    /// The interfaces that it lies on, if it conducts.
    beds: Vec<usize>,
}

struct Assembly<'a> {
    mesh: &'a Triangles,
    /// Each face's plane and slack. Those without area are not in the `tree`.
    faces: Vec<(Plane, f64)>,
    conducts: &'a [bool],
    tree: &'a Boxes,
    body: Vec<usize>,
    cuts: BTreeMap<usize, Cuts>,
}

impl Assembly<'_> {
    /// Notes the cuts between two faces, of which `f` is kept where they coincide. Returns whether they touch.
    fn meet(&mut self, f: usize, g: usize) -> bool {
        let [a, b] = [f, g].map(|f| self.mesh.corners(f));
        let ((p, own), (q, other)) = (self.faces[f], self.faces[g]);
        let slack = own.min(other);
        if p.holds(&b, slack) || q.holds(&a, slack) {
            let depth = overlap([(&a, p), (&b, q)]);
            if depth > slack {
                self.cuts.entry(g).or_default().covers.push(f);
                if !self.conducts[g] {
                    self.cuts.entry(f).or_default().beds.push(g);
                }
            }
            return depth >= -slack;
        }
        let (Some(of_b), Some(of_a)) = (p.section(&b, slack), q.section(&a, slack)) else {
            return false;
        };
        let mut touch = true;
        for (face, plane, corners, segment) in [(f, p, &a, of_b), (g, q, &b, of_a)] {
            if segment[0] != segment[1] && plane.runs_through(corners, segment, slack) {
                self.cuts.entry(face).or_default().segments.push(segment);
            }
            touch = touch
                && self.body[f] != self.body[g]
                && plane.within(corners, segment, -slack).is_some();
        }
        touch
    }

    /// The bodies that a ray upward from a point crosses an odd number of times.
    fn around(&self, point: Point) -> Vec<usize> {
        let crosses = |&f: &usize| {
            // Both faces of an edge see the same sums, so the ray crosses just one of them.
            let passes = |&[a, b]: &[Point; 2]| {
                let [a, b] = if a[1] < b[1] { [a, b] } else { [b, a] };
                (a[1]..b[1]).contains(&point[1])
                    && (point[0] - a[0]) * (b[1] - a[1]) < (point[1] - a[1]) * (b[0] - a[0])
            };
            let plane = self.faces[f].0;
            sides(&self.mesh.corners(f)).filter(passes).count() == 1
                && plane.height(point) * plane.normal[2] < 0.0
        };
        let ray = AABB::from_corners(point, [point[0], point[1], f64::MAX]);
        let crossed =
            self.tree.locate_in_envelope_intersecting(ray).map(|item| item.data).filter(crosses);
        let mut bodies: Vec<usize> = crossed.map(|f| self.body[f]).collect();
        bodies.sort_unstable();
        bodies.chunk_by(|a, b| a == b).filter(|run| run.len() % 2 == 1).map(|run| run[0]).collect()
    }

    /// The pieces of a face that no other covers.
    fn pieces(&self, f: usize) -> Vec<Vec<Point>> {
        let ((plane, slack), mut pieces) = (self.faces[f], vec![self.mesh.corners(f).to_vec()]);
        let Some(cuts) = self.cuts.get(&f) else { return pieces };
        // Long cuts first leave fewer slivers.
        let (mut segments, length) =
            (cuts.segments.clone(), |ends: &[Point; 2]| norm(minus(ends[0], ends[1])));
        segments.sort_by(|a, b| {
            length(b)
                .total_cmp(&length(a))
                .then(a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal))
        });
        segments.into_iter().for_each(|segment| plane.cut(&mut pieces, segment, slack));
        for &other in cuts.covers.iter().chain(&cuts.beds) {
            let slack = self.faces[other].1.min(slack);
            sides(&self.mesh.corners(other)).for_each(|side| plane.cut(&mut pieces, side, slack));
            pieces.retain(|piece| !self.conducts[other] || !self.holds(other, piece));
        }
        pieces
    }

    /// Whether a piece in a face's plane lies in that face.
    fn holds(&self, f: usize, piece: &[Point]) -> bool {
        self.faces[f].0.within(&self.mesh.corners(f), [mean(piece); 2], 0.0).is_some()
    }
}

/// What is left of a mesh.
#[derive(Default)]
pub struct Union {
    pub mesh: Triangles,
    /// The face that each was cut from, and the interface that it lies on.
    pub origins: Vec<(usize, Option<usize>)>,
    /// For each face as it was, the first of the conducting faces that it is in contact with.
    pub clusters: Vec<usize>,
    /// The faces that others cut, and those that they hide wholly.
    pub cut: usize,
    pub hidden: usize,
}

/// Faces that do not conduct are interfaces. They bound no solid, and give way to conductors.
pub fn unite(mesh: &Triangles, conducts: &[bool]) -> Result<Union> {
    let measure = |f: usize| {
        let corners = mesh.corners(f);
        let [low, high] = bounds(corners);
        (
            Plane::of(&corners),
            (ROUNDING * norm(low).max(norm(high))).min(REAL_GAP * norm(minus(high, low))),
        )
    };
    let faces: Vec<(Plane, f64)> = (0..mesh.faces.len()).map(measure).collect();
    let has_area = |&f: &usize| {
        mesh.measure(f).0 > 1e-6 * faces[f].1.powi(2) && faces[f].0.normal[0].is_finite()
    };
    let flat: Vec<bool> = (0..faces.len()).map(|f| !has_area(&f)).collect();
    let widened = |f: usize| {
        let ([low, high], slack) = (bounds(mesh.corners(f)), [faces[f].1; 3]);
        (f, [minus(low, slack), plus(high, slack)])
    };
    let tree = boxes((0..faces.len()).filter(|&f| !flat[f]).map(widened));
    let pairs = tree.intersection_candidates_with_other_tree(&tree).map(|(a, b)| (a.data, b.data));
    let (body, mut solid) = bodies(mesh, conducts);
    let (mut sets, mut joined) = (Sets::new(faces.len()), vec![false; faces.len()]);
    let mut assembly = Assembly { mesh, faces, conducts, tree: &tree, body, cuts: BTreeMap::new() };
    for (f, g) in pairs.filter(|&(f, g)| (!conducts[f], f) < (!conducts[g], g)) {
        let (touch, a, b) = (assembly.meet(f, g), assembly.body[f], assembly.body[g]);
        if touch && a != b && conducts[g] {
            sets.join(a, b);
            (joined[a], joined[b]) = (true, true);
        }
    }
    // Which permittivities the two leave on either side is for the user to say.
    if let Some((&f, _)) =
        assembly.cuts.iter().find(|(f, cuts)| !conducts[**f] && !cuts.beds.is_empty())
    {
        bail!("two interfaces coincide near {:?}; list that wall once", mean(&mesh.corners(f)));
    }
    let clusters: Vec<usize> = assembly.body.iter().map(|&body| sets.find(body)).collect();

    // A body with another conductor inside is a shell, and hides nothing.
    if joined.contains(&true) {
        let samples: HashMap<usize, usize> = (0..flat.len())
            .filter(|&f| conducts[f] && !flat[f])
            .map(|f| (clusters[f], f))
            .collect();
        for (cluster, f) in samples {
            let around = assembly.around(mean(&mesh.corners(f)));
            around
                .into_iter()
                .filter(|&body| clusters[body] != cluster)
                .for_each(|body| solid[body] = false);
        }
    }
    let mut union = Union::default();
    for f in 0..flat.len() {
        let (exposed, (plane, slack)) = (flat[f] || !joined[assembly.body[f]], assembly.faces[f]);
        let is_buried = |piece: &Vec<Point>| {
            let beside = |step: f64| {
                assembly.around(plus(mean(piece), plane.normal.map(|x| step * slack * x)))
            };
            [2.0, -2.0].into_iter().all(|step| {
                beside(step).into_iter().any(|body| solid[body] && clusters[body] == clusters[f])
            })
        };
        let mut pieces = assembly.pieces(f);
        pieces.retain(|piece| exposed || !is_buried(piece));
        let whole = pieces == [mesh.corners(f)];
        union.hidden += usize::from(pieces.is_empty());
        union.cut += usize::from(!whole && !pieces.is_empty());
        for piece in pieces {
            let mut beds = assembly.cuts.get(&f).into_iter().flat_map(|cuts| &cuts.beds);
            let (bed, first) =
                (beds.find(|&&bed| assembly.holds(bed, &piece)), union.mesh.vertices.len());
            let has_area = |&k: &usize| {
                whole || norm(area_vector(&[piece[0], piece[k - 1], piece[k]])) > slack * slack
            };
            union.mesh.faces.extend(
                (2..piece.len()).filter(has_area).map(|k| [first, first + k - 1, first + k]),
            );
            union.mesh.vertices.extend(&piece);
            union.origins.resize(union.mesh.faces.len(), (f, bed.copied()));
        }
    }
    Ok(Union { clusters, ..union })
}
