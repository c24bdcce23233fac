//! Gmsh's MSH 2, 4.0 and 4.1, as text or binary in either byte order.

mod elements;
mod groups;

use super::Polygons;
use super::cursor::{Cursor, Skipped, lower_case, shown};
use anyhow::{Result, bail};
use elements::{Element, Group, NODES};
use std::collections::HashMap;

struct Reader<'a> {
    cursor: Cursor<'a>,
    /// 0 until the format is read.
    version: f64,
    swapped: bool,
    /// Whether counts take eight bytes.
    wide: bool,
    numbers: HashMap<usize, usize>,
    names: HashMap<Group, String>,
    /// The physical tags of each entity, by its dimension and tag.
    groups: HashMap<(i32, i32), Vec<i32>>,
    elements: Vec<Element>,
    polygons: Polygons,
    curved: usize,
}

/// The start of a block in format 4.
struct Block {
    dimension: i32,
    entity: i32,
    /// The elements' type, or whether nodes are parametric.
    kind: i32,
    count: usize,
}

pub fn read(bytes: &[u8]) -> Result<Polygons> {
    let mut reader = Reader {
        cursor: Cursor::new(bytes, None),
        version: 0.0,
        swapped: false,
        wide: false,
        numbers: HashMap::new(),
        names: HashMap::new(),
        groups: HashMap::new(),
        elements: Vec::new(),
        polygons: Polygons::default(),
        curved: 0,
    };
    let mut text = Skipped::default();
    while let Some(word) = reader.cursor.next_word() {
        match lower_case(word).strip_prefix('$') {
            Some(name) if name.starts_with("end") => {
                bail!(
                    reader
                        .cursor
                        .error(format!("{} ends a section that has not begun", shown(word)))
                )
            }
            Some(name) if !name.is_empty() => {
                reader.section(name, &format!("$End{}", String::from_utf8_lossy(&word[1..])))?
            }
            _ => {
                text.add(&reader.cursor, word);
                reader.cursor.skip_line();
            }
        }
    }
    let mut polygons = reader.polygons;
    polygons.notices.extend(text.notice("lines between sections"));
    if reader.curved > 0 {
        polygons
            .notices
            .push(format!("reduced {} curved elements to their corners", reader.curved));
    }
    elements::surface(&reader.elements, &reader.names, &mut polygons);
    Ok(polygons)
}

impl Reader<'_> {
    fn section(&mut self, name: &str, end: &str) -> Result<()> {
        self.cursor.skip_line();
        let (start, legacy) = (self.cursor.clone(), self.version < 4.0);
        let labels = match name {
            "physicalnames" => self.physical_names(),
            "entities" | "partitionedentities" => self.entities(name != "entities"),
            _ => Ok(()),
        };
        if let Err(cause) = labels {
            self.polygons.notices.push(format!("{cause}; some physical groups are not known"));
            self.cursor = start;
        }
        match name {
            "meshformat" => self.format()?,
            "nod" | "nodes" | "elements" if self.version == 0.0 => {
                bail!(
                    self.cursor.error("$MeshFormat is missing; save the mesh in format 2.2 or 4.1")
                )
            }
            "nodes" | "parametricnodes" if legacy => self.legacy_nodes(name != "nodes")?,
            "elements" if legacy => self.legacy_elements()?,
            "nodes" => self.blocks("nodes", Self::node_block)?,
            "elements" => self.blocks("elements", Self::element_block)?,
            _ => return self.cursor.skip_past(end.as_bytes()),
        }
        self.cursor.keyword(end)
    }

    fn format(&mut self) -> Result<()> {
        self.cursor.start_line("the version")?;
        let version = self.cursor.number("the version")?;
        let legacy = (2.0..3.0).contains(&version);
        self.version = version;
        if !legacy && version != 4.0 && version != 4.1 {
            bail!(self.cursor.error(format!(
                "format {version} is not supported; save the mesh in format 2.2 or 4.1"
            )));
        }
        let (binary, size): (u8, u8) =
            (self.cursor.integer("the file type")?, self.cursor.integer("the data size")?);
        if binary > 1 || (binary == 1 && size != 8 && (size != 4 || legacy)) {
            bail!(
                self.cursor
                    .error(format!("file type {binary} with data size {size} is not supported"))
            );
        }
        self.cursor.skip_line();
        (self.cursor.binary, self.wide) = (binary == 1, size == 8 && !legacy);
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

    /// The tag of a node or an element, which only format 4.1 makes as wide as a count.
    fn tag(&mut self, what: &str) -> Result<usize> {
        match self.cursor.binary && self.version < 4.1 {
            true => Ok(u32::from_le_bytes(self.raw(what)?) as usize),
            false => self.size(what),
        }
    }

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

    /// The node tags of one element, which is in those physical `groups`.
    fn element(&mut self, kind: i32, groups: &[i32]) -> Result<()> {
        let nodes = NODES.get(kind as usize).map_or(0, |&nodes| nodes as usize);
        if nodes == 0 {
            bail!(self.cursor.error(format!("element type {kind} is not supported")));
        }
        let (shape, mut vertices) = (elements::shape(kind as usize), [0; 8]);
        for k in 0..nodes {
            let tag = self.tag("a node of an element")?;
            match self.numbers.get(&tag) {
                _ if k >= shape.0 => {}
                Some(&vertex) => vertices[k] = vertex,
                None => bail!(
                    self.cursor.error(format!("an element names node {tag}, which is not defined"))
                ),
            }
        }
        if shape.0 > 0 {
            let dimension = if shape.1.is_empty() { 2 } else { 3 };
            self.elements.extend(groups.iter().map(|&tag| Element {
                shape,
                vertices,
                group: (dimension, tag),
            }));
            self.curved += usize::from(nodes > shape.0);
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
            let tag = self.tag("a node's tag")?;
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
            self.tag("an element's tag")?;
            if !self.cursor.binary {
                (kind, run, tags) =
                    (self.int("an element type")?, 1, self.int("a number of tags")?);
            }
            let group = if tags > 0 { self.int("a tag")? } else { 0 };
            (1..tags).try_for_each(|_| self.int("a tag").map(drop))?;
            self.element(kind, &[group.saturating_abs()])?;
            run -= 1;
        }
        Ok(())
    }

    /// A section of format 4.
    fn blocks(&mut self, what: &str, read: fn(&mut Self, Block) -> Result<()>) -> Result<()> {
        let (blocks, total) = (self.size("the number of blocks")?, self.size("a count")?);
        self.cursor.holds(blocks, 8, "blocks")?;
        self.cursor.holds(total, 4, what)?;
        if self.version > 4.0 {
            self.size("the least tag")?;
            self.size("the greatest tag")?;
        }
        let mut seen = 0;
        for _ in 0..blocks {
            let (first, second) = (self.int("a block's entity")?, self.int("a block's entity")?);
            let (dimension, entity) =
                if self.version > 4.0 { (first, second) } else { (second, first) };
            let (kind, count) = (self.int("a block's type")?, self.size("a count")?);
            seen += self.cursor.holds(count, 4, what)?;
            read(self, Block { dimension, entity, kind, count })?;
        }
        if seen != total {
            bail!(
                self.cursor
                    .error(format!("the header counts {total} {what}, but the blocks hold {seen}"))
            );
        }
        Ok(())
    }

    fn node_block(&mut self, Block { dimension, kind, count, .. }: Block) -> Result<()> {
        // Format 4.1 gives all tags first.
        let ahead = if self.version > 4.0 { count } else { 0 };
        let tags = (0..ahead).map(|_| self.tag("a node's tag")).collect::<Result<Vec<_>>>()?;
        for k in 0..count {
            let tag = tags.get(k).map_or_else(|| self.tag("a node's tag"), |&tag| Ok(tag))?;
            self.node(tag)?;
            (0..if kind != 0 { dimension } else { 0 }).try_for_each(|_| self.real().map(drop))?;
        }
        Ok(())
    }

    fn element_block(&mut self, Block { dimension, entity, kind, count }: Block) -> Result<()> {
        let groups = self.groups.get(&(dimension, entity)).filter(|groups| !groups.is_empty());
        let groups = groups.cloned().unwrap_or(vec![0]);
        (0..count).try_for_each(|_| {
            self.tag("an element's tag").and_then(|_| self.element(kind, &groups))
        })
    }
}
