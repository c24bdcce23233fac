//! Flat quadrilaterals that can be halved in either direction, so that they grow thin along edges.
//!
//! Direction 0 runs from corner 0 to corner 1, and direction 1 from corner 0 to corner 3. In a triangle those two corners
//! are one. Constant densities need no conforming mesh, so neighbours are halved independently.

use crate::shapes::{Point, Triangles, area_vector, between, cross, dot, mean, minus, norm, plus};
use std::collections::HashMap;

/// The cosine of the widest angle that a triangle may keep. Halving would not mend a wider one.
const WIDEST: f64 = -0.5;
/// The cosine of the largest bend that is not a sharp edge.
const SMOOTH: f64 = 0.85;

#[derive(Clone, Copy)]
pub struct Cell {
    pub corners: [Point; 4],
    /// The face that it is a part of.
    pub face: usize,
    /// Whether it is as wide as that.
    whole: bool,
}

impl Cell {
    /// The two corners that are one lie opposite the shortest side, so a needle can be cut across.
    fn triangle(corners: [Point; 3], face: usize) -> Self {
        let opposite = |c: usize| norm(minus(corners[(c + 1) % 3], corners[(c + 2) % 3]));
        let apex = (0..3).min_by(|&a, &b| opposite(a).total_cmp(&opposite(b))).unwrap_or(0);
        Self { corners: [0, 1, 2, 0].map(|c| corners[(apex + c) % 3]), face, whole: true }
    }

    /// A face as one cell, or as two that meet in its altitude.
    fn of(mesh: &Triangles, face: usize) -> Vec<Self> {
        let corners = mesh.corners(face);
        for [a, b, c] in [0, 1, 2].map(|k| [0, 1, 2].map(|c| corners[(k + c) % 3])) {
            let (left, right, base) = (minus(b, a), minus(c, a), minus(c, b));
            if dot(left, right) < WIDEST * norm(left) * norm(right) {
                let foot = between(b, c, -dot(left, base) / dot(base, base));
                return vec![
                    Self::triangle([a, b, foot], face),
                    Self::triangle([a, foot, c], face),
                ];
            }
        }
        vec![Self::triangle(corners, face)]
    }

    /// The longer of its two sides that run in a direction.
    pub fn extent(&self, direction: usize) -> f64 {
        let [a, b, c, d] = self.corners;
        let sides =
            if direction == 0 { [minus(b, a), minus(c, d)] } else { [minus(d, a), minus(c, b)] };
        norm(sides[0]).max(norm(sides[1]))
    }

    fn halves(&self, direction: usize) -> [Self; 2] {
        // Neighbours get the same bits.
        let ([a, b, c, d], middle) =
            (self.corners, |p: Point, q: Point| plus(p, q).map(|x| 0.5 * x));
        let halves = match direction {
            0 => [[a, middle(a, b), middle(d, c), d], [middle(a, b), b, c, middle(d, c)]],
            _ => [[a, b, middle(b, c), middle(a, d)], [middle(a, d), middle(b, c), c, d]],
        };
        halves.map(|corners| Self { corners, face: self.face, whole: false })
    }

    /// Bit d of a quarter's number tells its half in direction d.
    pub fn quarters(&self) -> [Self; 4] {
        let [[a, b], [c, d]] = self.halves(1).map(|half| half.halves(0));
        [a, b, c, d]
    }

    /// What it becomes when halved in the `marked` directions. A whole face is halved in both, so
    /// that no cell stays as wide as a strip whose charge is symmetric.
    pub fn split(&self, marked: [bool; 2]) -> Vec<Self> {
        match marked {
            [false, false] => vec![*self],
            [true, false] if !self.whole => self.halves(0).into(),
            [false, true] if !self.whole => self.halves(1).into(),
            _ => self.quarters().into(),
        }
    }
}

/// The cells to start from. On a face between two sharp edges the charge is singular on either side, so its quarters
/// would differ little, however wrong they were. Such a face starts as quarters.
pub fn first(mesh: &Triangles) -> Vec<Cell> {
    let edges = |face: [usize; 3]| {
        [0, 1, 2].map(|c| (face[c].min(face[(c + 1) % 3]), face[c].max(face[(c + 1) % 3])))
    };
    let mut beside: HashMap<(usize, usize), Vec<usize>> = HashMap::new();
    for (f, &face) in mesh.faces.iter().enumerate() {
        edges(face).into_iter().for_each(|edge| beside.entry(edge).or_default().push(f));
    }
    let is_sharp = |edge: &(usize, usize)| match beside[edge][..] {
        [f, g] => {
            // Each face's way into itself, whatever its orientation.
            let [start, end] = [edge.0, edge.1].map(|v| mesh.vertices[v]);
            let [a, b] =
                [f, g].map(|f| cross(minus(end, start), minus(mean(&mesh.corners(f)), start)));
            -dot(a, b) < SMOOTH * norm(a) * norm(b)
        }
        _ => true,
    };
    let cells = |f: usize| {
        let exposed = edges(mesh.faces[f]).into_iter().filter(is_sharp).count() > 1;
        Cell::of(mesh, f).into_iter().flat_map(move |cell| cell.split([exposed; 2]))
    };
    (0..mesh.faces.len()).flat_map(cells).collect()
}

/// Cells as the library takes them: a triangle repeats its last vertex.
pub struct Grid {
    pub vertices: Vec<Point>,
    pub faces: Vec<[usize; 4]>,
}

impl Grid {
    pub fn new(cells: &[Cell]) -> Self {
        let (mut numbers, mut vertices) = (HashMap::new(), Vec::new());
        let mut number = |point: Point| {
            *numbers.entry(point.map(|x| (x + 0.0).to_bits())).or_insert_with(|| {
                vertices.push(point);
                vertices.len() - 1
            })
        };
        let faces = cells.iter().map(|cell| cell.corners.map(&mut number));
        let faces = faces.map(|[a, b, c, d]| [a, b, c, if d == a { c } else { d }]).collect();
        Self { vertices, faces }
    }

    /// A `mesh`'s faces, with each joined to the next where the two are `halves` of a polygon. Also gives the first
    /// face of each cell.
    pub fn paired(mesh: &Triangles, halves: impl Fn(usize) -> bool) -> (Self, Vec<usize>) {
        let (mut faces, mut firsts, mut f) = (Vec::new(), Vec::new(), 0);
        while let Some(&[a, b, c]) = mesh.faces.get(f) {
            let quad = match mesh.faces.get(f + 1).filter(|_| halves(f)) {
                Some(&[p, q, d]) if [p, q] == [a, c] => Some([a, b, c, d]),
                Some(&[p, d, q]) if [p, q] == [a, b] => Some([a, d, b, c]),
                _ => None,
            };
            faces.push(quad.unwrap_or([a, b, c, c]));
            firsts.push(f);
            f += 1 + usize::from(quad.is_some());
        }
        (Self { vertices: mesh.vertices.clone(), faces }, firsts)
    }

    pub fn areas(&self) -> Vec<f64> {
        let half = |corners: [usize; 3]| norm(area_vector(&corners.map(|v| self.vertices[v])));
        self.faces.iter().map(|&[a, b, c, d]| half([a, b, c]) + half([a, c, d])).collect()
    }

    pub fn mesh(&self) -> ti_h2::Mesh<'_> {
        ti_h2::Mesh::new(&self.vertices, &self.faces)
    }

    /// Its triangles, and the cell of each.
    pub fn triangles(self) -> (Triangles, Vec<usize>) {
        let halves = self
            .faces
            .iter()
            .enumerate()
            .flat_map(|(k, &[a, b, c, d])| [([a, b, c], k), ([a, c, d], k)]);
        let (faces, cells) = halves.filter(|(face, _)| face[1] != face[2]).unzip();
        (Triangles { vertices: self.vertices, faces }, cells)
    }
}
