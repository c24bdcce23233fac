//! Triangle meshes, and the paper's two shapes.

use std::collections::HashMap;

pub type Point = [f64; 3];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Triangles {
    pub vertices: Vec<Point>,
    pub faces: Vec<[usize; 3]>,
}

pub fn minus(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub fn plus(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

/// The point that lies a fraction `t` of the way from `a` to `b`.
pub fn between(a: Point, b: Point, t: f64) -> Point {
    [0, 1, 2].map(|k| a[k] + t * (b[k] - a[k]))
}

pub fn mean(points: &[Point]) -> Point {
    points.iter().copied().fold([0.0; 3], plus).map(|sum| sum / points.len() as f64)
}

/// A polygon's normal, as long as its area.
pub fn area_vector(corners: &[Point]) -> Point {
    let fan = corners
        .windows(2)
        .map(|side| cross(minus(side[0], corners[0]), minus(side[1], corners[0])));
    fan.fold([0.0; 3], plus).map(|twice| 0.5 * twice)
}

/// The lowest and the highest corner of the box around some points.
pub fn bounds(points: impl IntoIterator<Item = Point>) -> [Point; 2] {
    points.into_iter().fold([[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]], |[low, high], point| {
        [[0, 1, 2].map(|a| low[a].min(point[a])), [0, 1, 2].map(|a| high[a].max(point[a]))]
    })
}

pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

pub fn norm(a: Point) -> f64 {
    dot(a, a).sqrt()
}

impl Triangles {
    pub fn mesh(&self) -> ti_h2::Mesh<'_> {
        ti_h2::Mesh::new(&self.vertices, &self.faces)
    }

    /// The edges between two faces, as [`ti_h2::Space::edges`] takes them.
    pub fn edges(&self) -> ti_h2::Result<Vec<usize>> {
        let (mesh, mut edges) = (self.mesh(), Vec::new());
        let mut workspace = ti_h2::Buffer::new(ti_h2::number_edges_bytes(&mesh))?;
        ti_h2::number_edges(&mesh, workspace.memory(), &mut |edge| edges.extend(edge))?;
        Ok(edges)
    }

    /// The function of an `edge` on the face that it leaves, and on the one that it enters: the face, and a
    /// factor on the way from a point.
    pub fn currents(&self, &[a, b, from, to]: &[usize; 4]) -> [(usize, f64, Point); 2] {
        let [a, b] = [a, b].map(|v| self.vertices[v]);
        [(from, 0.5), (to, -0.5)].map(|(f, half)| {
            let opposite = self.corners(f).into_iter().find(|&corner| corner != a && corner != b);
            (f, half * norm(minus(a, b)) / self.measure(f).0, opposite.unwrap_or(a))
        })
    }

    pub fn corners(&self, f: usize) -> [Point; 3] {
        let [a, b, c] = self.faces[f];
        [self.vertices[a], self.vertices[b], self.vertices[c]]
    }

    /// A face's area and unit normal.
    #[inline]
    pub fn measure(&self, f: usize) -> (f64, Point) {
        let [a, b, c] = self.corners(f);
        let across = cross(minus(b, a), minus(c, a));
        (0.5 * norm(across), across.map(|x| x / norm(across)))
    }

    /// A rule of degree 5 on a face: barycentric coordinates, point, and a weight that includes
    /// the area.
    #[inline]
    pub fn nodes(&self, f: usize) -> impl Iterator<Item = (Point, Point, f64)> {
        let ([p, q, r], area, root) = (self.corners(f), self.measure(f).0, 15f64.sqrt());
        let orbit = |sign: f64| {
            let (a, weight) = ((6.0 + sign * root) / 21.0, (155.0 + sign * root) / 1200.0);
            [[a, a, 1.0 - 2.0 * a], [a, 1.0 - 2.0 * a, a], [1.0 - 2.0 * a, a, a]]
                .map(|at| (at, weight))
        };
        let ([a, b, c], [d, e, f]) = (orbit(1.0), orbit(-1.0));
        [a, b, c, d, e, f, ([1.0 / 3.0; 3], 0.225)].into_iter().map(move |(at, weight)| {
            let along = |k: usize| at[0] * p[k] + at[1] * q[k] + at[2] * r[k];
            (at, [along(0), along(1), along(2)], weight * area)
        })
    }

    /// The mesh of patches of a lattice. A patch is a function from (i, j) to lattice points, its
    /// extents, and whether it is a triangle (i + j at most the extent) or a rectangle.
    fn from_patches(
        patches: impl Iterator<Item = (impl Fn(i64, i64) -> [i64; 3], [i64; 2], bool)>,
        place: impl Fn([i64; 3]) -> Point,
    ) -> Self {
        let (mut mesh, mut rims) = (Self::default(), HashMap::new());
        for (lattice, [m, n], triangular) in patches {
            let mut above: Vec<usize> = Vec::new();
            for i in 0..=m {
                let last = if triangular { n - i } else { n };
                let vertex = |j: i64| {
                    let mut add = || {
                        mesh.vertices.push(place(lattice(i, j)));
                        mesh.vertices.len() - 1
                    };
                    if i == 0 || i == m || j == 0 || j == last {
                        *rims.entry(lattice(i, j)).or_insert_with(add)
                    } else {
                        add()
                    }
                };
                let row: Vec<usize> = (0..=last).map(vertex).collect();
                for j in 1..above.len() {
                    mesh.faces.push([above[j - 1], row[j - 1], above[j]]);
                    mesh.faces.extend(row.get(j).map(|&corner| [row[j - 1], corner, above[j]]));
                }
                above = row;
            }
        }
        mesh
    }

    /// The unit sphere: an octahedron with m² triangles per face, projected.
    pub fn sphere(m: usize) -> Self {
        let m = m as i64;
        let patches = (0..8).map(|octant: i64| {
            let [x, y, z] = [0, 1, 2].map(|a| 1 - 2 * (octant >> a & 1));
            let lattice = move |i, j| {
                if x * y * z > 0 {
                    [x * i, y * j, z * (m - i - j)]
                } else {
                    [x * j, y * i, z * (m - i - j)]
                }
            };
            (lattice, [m, m], true)
        });
        Self::from_patches(patches, |point| point.map(|x| x as f64 / norm(point.map(|x| x as f64))))
    }

    /// The surface of a box of `cells`, each cut in two. `place(axis, t)` gives the coordinate of
    /// the grid line that lies a fraction t along an axis.
    pub fn grid_box(cells: [usize; 3], place: impl Fn(usize, f64) -> f64) -> Self {
        let cells = cells.map(|count| count as i64);
        let patches = (0..6).map(|face: usize| {
            let (axis, upper) = (face / 2, face % 2);
            let (u, v) = ((axis + 2 - upper) % 3, (axis + 1 + upper) % 3);
            let lattice = move |i, j| {
                std::array::from_fn(|a| {
                    if a == u {
                        i
                    } else if a == v {
                        j
                    } else {
                        upper as i64 * cells[a]
                    }
                })
            };
            (lattice, [cells[u], cells[v]], false)
        });
        Self::from_patches(patches, |point| {
            [0, 1, 2].map(|a| place(a, point[a] as f64 / cells[a] as f64))
        })
    }

    /// The paper's cuboid, 2 × 1.5 × 1, with m × m cells on each face.
    pub fn cuboid(m: usize) -> Self {
        Self::grid_box([m; 3], |axis, t| [1.0, 0.75, 0.5][axis] * (2.0 * t - 1.0))
    }
}
