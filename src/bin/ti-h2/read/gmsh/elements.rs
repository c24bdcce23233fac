//! Gmsh's types of element, and the surface that a file's elements make.
//!
//! That is the boundary of the volume elements, and each surface element that is no side of one. A curved element's
//! corners are its first nodes.

use crate::read::{Part, Polygons};
use std::collections::{HashMap, HashSet};

/// The nodes of each element type; 0 where the number is unassigned or not fixed.
#[rustfmt::skip]
pub const NODES: [u16; 138] = [
    0, 2, 3, 4, 4, 8, 6, 5, 3, 6, 9, 10, 27, 18, 14, 1, 8, 20, 15, 13,
    9, 10, 12, 15, 15, 21, 4, 5, 6, 20, 35, 56, 22, 28, 0, 0, 16, 25, 36, 12,
    16, 20, 28, 36, 45, 55, 66, 49, 64, 81, 100, 121, 18, 21, 24, 27, 30, 24, 28, 32,
    36, 40, 7, 8, 9, 10, 11, 0, 0, 0, 0, 84, 120, 165, 220, 286, 0, 0, 0, 34,
    40, 46, 52, 58, 1, 1, 1, 1, 1, 1, 40, 75, 64, 125, 216, 343, 512, 729, 1000, 32,
    44, 56, 68, 80, 92, 104, 126, 196, 288, 405, 550, 24, 33, 42, 51, 60, 69, 78, 30, 55,
    91, 140, 204, 285, 385, 21, 29, 37, 45, 53, 61, 69, 1, 0, 0, 0, 0, 16,
];

/// The corners of an element, and for a volume its sides, facing outward.
pub type Shape = (usize, &'static [&'static [usize]]);

/// Points and lines have no corners here.
pub fn shape(kind: usize) -> Shape {
    match kind {
        2 | 9 | 20..=25 | 42..=46 | 52..=56 => (3, &[]),
        3 | 10 | 16 | 36..=41 | 47..=51 | 57..=61 => (4, &[]),
        4 | 11 | 29..=33 | 71..=75 | 79..=83 | 137 => {
            (4, &[&[0, 2, 1], &[0, 1, 3], &[0, 3, 2], &[3, 1, 2]])
        }
        5 | 12 | 17 | 92..=105 => (
            8,
            &[
                &[0, 3, 2, 1],
                &[0, 1, 5, 4],
                &[0, 4, 7, 3],
                &[1, 2, 6, 5],
                &[2, 3, 7, 6],
                &[4, 5, 6, 7],
            ],
        ),
        6 | 13 | 18 | 90 | 91 | 106..=117 => {
            (6, &[&[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[0, 3, 5, 2], &[1, 2, 5, 4]])
        }
        7 | 14 | 19 | 118..=131 => {
            (5, &[&[0, 1, 4], &[3, 0, 4], &[1, 2, 4], &[2, 3, 4], &[0, 3, 2, 1]])
        }
        _ => (0, &[]),
    }
}

/// A physical group's dimension and tag.
pub type Group = (i32, i32);

pub struct Element {
    pub shape: Shape,
    pub vertices: [usize; 8],
    /// The tag 0 stands for none.
    pub group: Group,
}

fn key<const N: usize>(vertices: impl IntoIterator<Item = usize>) -> [usize; N] {
    let mut key = [usize::MAX; N];
    key.iter_mut().zip(vertices).for_each(|(slot, vertex)| *slot = vertex);
    key.sort_unstable();
    key
}

impl Element {
    fn corners(&self) -> impl Iterator<Item = usize> {
        self.vertices[..self.shape.0].iter().copied()
    }

    fn sides(&self) -> impl Iterator<Item = impl Iterator<Item = usize> + Clone> {
        self.shape.1.iter().map(|side| side.iter().map(|&corner| self.vertices[corner]))
    }
}

/// An element comes once for each of its groups. The smallest says the most about it, so that one is kept.
fn without_repeats(elements: &[Element]) -> Vec<&Element> {
    let (mut sizes, mut numbers, mut kept) = (HashMap::new(), HashMap::new(), Vec::new());
    elements.iter().for_each(|element| *sizes.entry(element.group).or_insert(0usize) += 1);
    let rank = |element: &Element| (element.group.1 == 0, sizes[&element.group]);
    for element in elements {
        let k =
            *numbers.entry((element.group.0, key::<8>(element.corners()))).or_insert_with(|| {
                kept.push(element);
                kept.len() - 1
            });
        if rank(element) < rank(kept[k]) {
            kept[k] = element;
        }
    }
    kept
}

pub fn surface(elements: &[Element], names: &HashMap<Group, String>, polygons: &mut Polygons) {
    let (cells, faces): (Vec<&Element>, Vec<&Element>) =
        without_repeats(elements).into_iter().partition(|element| element.group.0 == 3);
    let mut uses: HashMap<[usize; 4], u32> = HashMap::new();
    cells
        .iter()
        .flat_map(|cell| cell.sides())
        .for_each(|side| *uses.entry(key(side)).or_default() += 1);
    let (on_cells, free): (Vec<&Element>, Vec<&Element>) =
        faces.into_iter().partition(|face| uses.contains_key(&key(face.corners())));
    let tags: HashMap<[usize; 4], Group> =
        on_cells.iter().map(|face| (key(face.corners()), face.group)).collect();
    // Several named volumes are the conductors. One may be the air around them, and then the surfaces are.
    let volumes = cells.iter().map(|cell| cell.group).collect::<HashSet<_>>().len();
    let by_volume =
        volumes > 1 || !tags.iter().any(|(side, group)| group.1 != 0 && uses[side] == 1);

    let mut current = None;
    let mut add = |group: Group, corners: &mut dyn Iterator<Item = usize>| {
        if current.replace(group) != Some(group) {
            let number = || {
                if group.1 == 0 {
                    String::new()
                } else {
                    format!("{} {}", if group.0 == 3 { "volume" } else { "surface" }, group.1)
                }
            };
            polygons.enter(Part::named(names.get(&group).cloned().unwrap_or_else(number)));
        }
        polygons.push(corners);
    };
    for cell in &cells {
        for mut side in cell.sides().filter(|side| uses[&key(side.clone())] == 1) {
            let tag = tags.get(&key(side.clone())).copied().unwrap_or((2, 0));
            add(if by_volume && cell.group.1 != 0 { cell.group } else { tag }, &mut side);
        }
    }
    free.iter().for_each(|face| add(face.group, &mut face.corners()));
    if !cells.is_empty() {
        let walls = tags.keys().filter(|side| uses[*side] > 1).count();
        let inside = if walls > 0 {
            format!(", and skipped {walls} faces between them")
        } else {
            String::new()
        };
        polygons
            .notices
            .push(format!("took the boundary of {} volume elements{inside}", cells.len()));
    }
}
