//! What a file holds: polygons, each in a part.

use crate::shapes::Point;
use std::collections::HashMap;
use std::path::PathBuf;

/// What faces are made of and lie in, and the name that the file gives them.
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    /// Empty if there is none.
    pub name: String,
    /// Otherwise it is an interface between two dielectrics.
    pub conducts: bool,
    /// The relative permittivity on the side that the normals point to, and on the other.
    pub permittivities: [f64; 2],
}

impl Part {
    /// A conductor in vacuum.
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), conducts: true, permittivities: [1.0; 2] }
    }

    pub fn is_sided(&self) -> bool {
        self.permittivities[0] != self.permittivities[1]
    }
}

/// Faces of three or more corners.
#[derive(Debug, Default)]
pub struct Polygons {
    pub vertices: Vec<Point>,
    corners: Vec<usize>,
    /// For each face, the end of its corners, and its part.
    ends: Vec<(usize, usize)>,
    pub parts: Vec<Part>,
    numbers: HashMap<(String, bool, [u64; 2]), usize>,
    current: usize,
    /// Whether these are FastCap's panels, whose names are conductors' and whose corners run either way round.
    pub panels: bool,
    pub notices: Vec<String>,
    /// The files that were read.
    pub sources: Vec<PathBuf>,
}

impl Polygons {
    /// Sets the part of the faces that follow.
    pub fn enter(&mut self, part: Part) {
        let key = (part.name.clone(), part.conducts, part.permittivities.map(f64::to_bits));
        self.current = *self.numbers.entry(key).or_insert_with(|| {
            self.parts.push(part);
            self.parts.len() - 1
        });
    }

    /// Gives the faces so far that are called `old` a `new` name, and returns whether there are any.
    pub fn rename(&mut self, old: &str, new: &str) -> bool {
        self.numbers.retain(|key, _| key.0 != old);
        self.parts
            .iter_mut()
            .filter(|part| part.name == old)
            .map(|part| part.name = new.into())
            .count()
            > 0
    }

    pub fn push(&mut self, corners: impl IntoIterator<Item = usize>) {
        if self.parts.is_empty() {
            self.enter(Part::named(""));
        }
        self.corners.extend(corners);
        self.ends.push((self.corners.len(), self.current));
    }

    /// Adds a face with vertices of its own.
    pub fn push_points(&mut self, points: impl IntoIterator<Item = Point>) {
        let first = self.vertices.len();
        self.vertices.extend(points);
        self.push(first..self.vertices.len());
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Each face's corners, and its part.
    pub fn faces(&self) -> impl Iterator<Item = (&[usize], usize)> {
        let starts = [0].into_iter().chain(self.ends.iter().map(|end| end.0));
        starts.zip(&self.ends).map(|(start, &(end, part))| (&self.corners[start..end], part))
    }

    /// The names of the conducting parts that have faces, each once.
    pub fn names(&self) -> Vec<&str> {
        let mut used = vec![false; self.parts.len()];
        self.faces().for_each(|(_, part)| used[part] = self.parts[part].conducts);
        let mut names: Vec<&str> = self
            .parts
            .iter()
            .zip(used)
            .filter(|pair| pair.1)
            .map(|(part, _)| &part.name[..])
            .collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Adds the faces of `other`. `change` may move or reverse a face's corners, and returns its part.
    pub fn append<E>(
        &mut self,
        other: &Self,
        mut change: impl FnMut(&mut [Point], &Part) -> Result<Part, E>,
    ) -> Result<(), E> {
        for (corners, part) in other.faces() {
            let mut points: Vec<Point> = corners.iter().map(|&v| other.vertices[v]).collect();
            let part = change(&mut points, &other.parts[part])?;
            if self.parts.get(self.current) != Some(&part) {
                self.enter(part);
            }
            self.push_points(points);
        }
        let of_file = |notice: &String| match other.sources.first() {
            Some(path) => format!("{}: {notice}", path.display()),
            None => notice.clone(),
        };
        self.notices.extend(other.notices.iter().map(of_file));
        self.sources.extend_from_slice(&other.sources);
        Ok(())
    }
}
