//! Gmsh's MSH 2 and 4.1, as text or binary in either byte order. Only nodes, triangles and
//! quadrilaterals count; a curved element's corners are its first nodes.

use super::Polygons;
use super::cursor::{Cursor, shown};
use anyhow::{Result, bail};
use std::collections::HashMap;

/// The nodes of each element type; 0 where the number is unassigned or not fixed.
#[rustfmt::skip]
const NODES: [u16; 138] = [
    0, 2, 3, 4, 4, 8, 6, 5, 3, 6, 9, 10, 27, 18, 14, 1, 8, 20, 15, 13,
    9, 10, 12, 15, 15, 21, 4, 5, 6, 20, 35, 56, 22, 28, 0, 0, 16, 25, 36, 12,
    16, 20, 28, 36, 45, 55, 66, 49, 64, 81, 100, 121, 18, 21, 24, 27, 30, 24, 28, 32,
    36, 40, 7, 8, 9, 10, 11, 0, 0, 0, 0, 84, 120, 165, 220, 286, 0, 0, 0, 34,
    40, 46, 52, 58, 1, 1, 1, 1, 1, 1, 40, 75, 64, 125, 216, 343, 512, 729, 1000, 32,
    44, 56, 68, 80, 92, 104, 126, 196, 288, 405, 550, 24, 33, 42, 51, 60, 69, 78, 30, 55,
    91, 140, 204, 285, 385, 21, 29, 37, 45, 53, 61, 69, 1, 0, 0, 0, 0, 16,
];

/// The corners of a surface element's type, and 0 for all others.
fn corners(kind: usize) -> usize {
    match kind {
        2 | 9 | 20..=25 | 42..=46 | 52..=56 => 3,
        3 | 10 | 16 | 36..=41 | 47..=51 | 57..=61 => 4,
        _ => 0,
    }
}

struct Reader<'a> {
    cursor: Cursor<'a>,
    legacy: bool,
    swapped: bool,
    /// Whether counts and tags take eight bytes.
    wide: bool,
    numbers: HashMap<usize, usize>,
    polygons: Polygons,
    curved: usize,
}

pub fn read(bytes: &[u8]) -> Result<Polygons> {
    let mut reader = Reader {
        cursor: Cursor::new(bytes, None),
        legacy: false,
        swapped: false,
        wide: false,
        numbers: HashMap::new(),
        polygons: Polygons::default(),
        curved: 0,
    };
    let mut has_format = false;
    while let Some(word) = reader.cursor.next_word() {
        let section = String::from_utf8_lossy(word).to_ascii_lowercase();
        let Some(name) = section.strip_prefix('$') else {
            bail!(
                reader
                    .cursor
                    .error(format!("expected a section such as $Nodes, found {}", shown(word)))
            );
        };
        reader.cursor.skip_line();
        match (name, has_format) {
            ("meshformat", _) => {
                reader.format()?;
                has_format = true;
            }
            ("nod" | "nodes" | "elements", false) => bail!(
                reader.cursor.error("$MeshFormat is missing; save the mesh in format 2.2 or 4.1")
            ),
            ("nodes" | "parametricnodes", true) if reader.legacy => {
                reader.legacy_nodes(name != "nodes")?
            }
            ("elements", true) if reader.legacy => reader.legacy_elements()?,
            ("nodes", true) => reader.blocks("nodes", Reader::node_block)?,
            ("elements", true) => reader.blocks("elements", Reader::element_block)?,
            _ => {
                reader.cursor.skip_past(&[b"$End", &word[1..]].concat())?;
                continue;
            }
        }
        reader.cursor.keyword(&format!("$End{}", String::from_utf8_lossy(&word[1..])))?;
    }
    if reader.curved > 0 {
        reader
            .polygons
            .notices
            .push(format!("reduced {} curved elements to their corners", reader.curved));
    }
    Ok(reader.polygons)
}

impl Reader<'_> {
    fn format(&mut self) -> Result<()> {
        self.cursor.start_line("the version")?;
        let version = self.cursor.number("the version")?;
        self.legacy = (2.0..3.0).contains(&version);
        if !self.legacy && version != 4.1 {
            bail!(self.cursor.error(format!(
                "format {version} is not supported; save the mesh in format 2.2 or 4.1"
            )));
        }
        let (binary, size): (u8, u8) =
            (self.cursor.integer("the file type")?, self.cursor.integer("the data size")?);
        if binary > 1 || (binary == 1 && size != 8 && (size != 4 || self.legacy)) {
            bail!(
                self.cursor
                    .error(format!("file type {binary} with data size {size} is not supported"))
            );
        }
        self.cursor.skip_line();
        (self.cursor.binary, self.wide) = (binary == 1, size == 8 && !self.legacy);
        if self.cursor.binary {
            self.swapped = match self.cursor.raw("the byte-order mark")? {
                [1, 0, 0, 0] => false,
                [0, 0, 0, 1] => true,
                _ => bail!(
                    self.cursor
                        .error("the byte-order mark is damaged; was the file converted as text?")
                ),
            };
        }
        Ok(())
    }

    /// The next bytes, least significant first.
    fn raw<const N: usize>(&mut self, what: &str) -> Result<[u8; N]> {
        let mut bytes = self.cursor.raw(what)?;
        if self.swapped {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn int(&mut self, what: &str) -> Result<i32> {
        if self.cursor.binary {
            return Ok(i32::from_le_bytes(self.raw(what)?));
        }
        self.cursor.start_line(what)?;
        self.cursor.integer(what)
    }

    /// A count or a tag.
    fn size(&mut self, what: &str) -> Result<usize> {
        match (self.cursor.binary, self.wide) {
            (true, true) => {
                Ok(u64::from_le_bytes(self.raw(what)?).try_into().unwrap_or(usize::MAX))
            }
            (true, false) => Ok(u32::from_le_bytes(self.raw(what)?) as usize),
            (false, _) => self.cursor.start_line(what).and_then(|()| self.cursor.integer(what)),
        }
    }

    fn real(&mut self) -> Result<f64> {
        if self.cursor.binary {
            return Ok(f64::from_le_bytes(self.raw("a coordinate")?));
        }
        self.cursor.start_line("a coordinate")?;
        self.cursor.number("a coordinate")
    }

    fn node(&mut self, tag: usize) -> Result<()> {
        let point = [self.real()?, self.real()?, self.real()?];
        if !point.iter().all(|x| x.is_finite()) {
            bail!(self.cursor.error(format!("node {tag} has a coordinate that is not finite")));
        }
        let known = self.numbers.insert(tag, self.polygons.vertices.len());
        if known.is_some_and(|known| self.polygons.vertices[known] != point) {
            bail!(self.cursor.error(format!("node {tag} is defined twice, at different places")));
        }
        self.polygons.vertices.push(point);
        Ok(())
    }

    /// The node tags of one element.
    fn element(&mut self, kind: i32) -> Result<()> {
        let nodes = NODES.get(kind as usize).map_or(0, |&nodes| nodes as usize);
        if nodes == 0 {
            bail!(self.cursor.error(format!("element type {kind} is not supported")));
        }
        let corners = corners(kind as usize);
        for k in 0..nodes {
            let tag = self.size("a node of an element")?;
            match self.numbers.get(&tag) {
                _ if k >= corners => {}
                Some(&vertex) => self.polygons.corners.push(vertex),
                None => bail!(
                    self.cursor.error(format!("an element names node {tag}, which is not defined"))
                ),
            }
        }
        if corners > 0 {
            self.polygons.close_face();
            self.curved += usize::from(nodes > corners);
        }
        if self.cursor.binary { Ok(()) } else { self.cursor.end_line() }
    }

    /// The count that starts a section of format 2, which is text even in a binary file.
    fn legacy_count(&mut self, what: &str) -> Result<usize> {
        self.cursor.start_line("a count")?;
        let count = self.cursor.integer(&format!("the number of {what}"))?;
        self.cursor.holds(count, 8, what)?;
        self.cursor.skip_line();
        Ok(count)
    }

    fn legacy_nodes(&mut self, parametric: bool) -> Result<()> {
        for _ in 0..self.legacy_count("nodes")? {
            let tag = self.size("a node's tag")?;
            self.node(tag)?;
            if parametric {
                let (dimension, _) = (self.int("a dimension")?, self.int("an entity")?);
                (0..dimension % 3).try_for_each(|_| self.real().map(drop))?;
            }
        }
        Ok(())
    }

    fn legacy_elements(&mut self) -> Result<()> {
        // A binary file gives the type and the number of tags once for a run of elements.
        let (mut kind, mut run, mut tags) = (0, 0, 0);
        for _ in 0..self.legacy_count("elements")? {
            while self.cursor.binary && run == 0 {
                (kind, run, tags) = (
                    self.int("an element type")?,
                    self.size("a count")?,
                    self.int("a number of tags")?,
                );
            }
            self.size("an element's tag")?;
            if !self.cursor.binary {
                (kind, run, tags) =
                    (self.int("an element type")?, 1, self.int("a number of tags")?);
            }
            (0..tags).try_for_each(|_| self.int("a tag").map(drop))?;
            self.element(kind)?;
            run -= 1;
        }
        Ok(())
    }

    /// A section of format 4.1. `block` gets a block's dimension, its third number and its size.
    fn blocks(
        &mut self,
        what: &str,
        block: fn(&mut Self, i32, i32, usize) -> Result<()>,
    ) -> Result<()> {
        let (blocks, total) = (self.size("the number of blocks")?, self.size("a count")?);
        self.cursor.holds(blocks, 8, "blocks")?;
        self.cursor.holds(total, 4, what)?;
        self.size("the least tag")?;
        self.size("the greatest tag")?;
        let mut seen = 0;
        for _ in 0..blocks {
            let (dimension, _, third, count) = (
                self.int("a dimension")?,
                self.int("an entity")?,
                self.int("a block's type")?,
                self.size("a count")?,
            );
            seen += self.cursor.holds(count, 4, what)?;
            block(self, dimension, third, count)?;
        }
        if seen != total {
            bail!(
                self.cursor
                    .error(format!("the header counts {total} {what}, but the blocks hold {seen}"))
            );
        }
        Ok(())
    }

    fn node_block(&mut self, dimension: i32, parametric: i32, count: usize) -> Result<()> {
        let tags = (0..count).map(|_| self.size("a node's tag")).collect::<Result<Vec<_>>>()?;
        for tag in tags {
            self.node(tag)?;
            (0..if parametric != 0 { dimension } else { 0 })
                .try_for_each(|_| self.real().map(drop))?;
        }
        Ok(())
    }

    fn element_block(&mut self, _: i32, kind: i32, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.size("an element's tag").and_then(|_| self.element(kind)))
    }
}
