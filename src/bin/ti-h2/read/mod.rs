//! Mesh files. A file's contents decide its format, and its extension only where they cannot.
//!
//! All readers share one cursor, so that they treat encodings, line ends and numbers alike, and
//! every message names its line. No reader allocates by a count that it has not checked.

mod cursor;
mod gmsh;
mod obj;
mod off;
mod stl;
#[cfg(test)]
mod tests;

use crate::shapes::Point;
use anyhow::{Context, Result, bail, ensure};
use cursor::Cursor;
use std::borrow::Cow;
use std::path::Path;

/// Faces of three or more corners, as a file holds them.
#[derive(Debug, Default, PartialEq)]
pub struct Polygons {
    pub vertices: Vec<Point>,
    corners: Vec<usize>,
    ends: Vec<usize>,
    pub notices: Vec<String>,
}

impl Polygons {
    /// Makes a face of the corners pushed since the last.
    fn close_face(&mut self) {
        self.ends.push(self.corners.len());
    }

    pub fn faces(&self) -> impl Iterator<Item = &[usize]> {
        [0].iter().chain(&self.ends).zip(&self.ends).map(|(&start, &end)| &self.corners[start..end])
    }
}

/// The bytes without a byte-order mark, and UTF-16 turned into UTF-8.
fn decode(bytes: &[u8]) -> Result<Cow<'_, [u8]>> {
    let printable = |&byte: &u8| byte >= b' ' || byte.is_ascii_whitespace();
    let unmarked = |high: usize| {
        bytes.len() >= 16
            && bytes[..16].chunks(2).all(|unit| unit[high] == 0 && printable(&unit[1 - high]))
    };
    let (units, little) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("the file is in UTF-32; save it as UTF-8")
        }
        [0xef, 0xbb, 0xbf, rest @ ..] => return Ok(rest.into()),
        [0xff, 0xfe, rest @ ..] => (rest, true),
        [0xfe, 0xff, rest @ ..] => (rest, false),
        _ if unmarked(0) || unmarked(1) => (bytes, unmarked(1)),
        _ => return Ok(bytes.into()),
    };
    let (units, odd) = units.as_chunks::<2>();
    ensure!(odd.is_empty(), "the file is cut short in the middle of a UTF-16 character");
    let units: Vec<u16> = units
        .iter()
        .map(|&unit| if little { u16::from_le_bytes(unit) } else { u16::from_be_bytes(unit) })
        .collect();
    Ok(String::from_utf16_lossy(&units).into_bytes().into())
}

fn parse(bytes: &[u8], extension: &str) -> Result<Polygons> {
    if stl::is_binary(bytes) {
        return stl::binary(bytes);
    }
    let text = decode(bytes)?;
    let Some(first) = Cursor::new(&text, Some(b'#')).next_word() else {
        bail!("the file is empty")
    };
    let first = String::from_utf8_lossy(first).to_ascii_lowercase();
    let has_nul = text.iter().take(1024).any(|&byte| byte == 0);
    let polygons = match (first.as_str(), extension) {
        (word, _) if word.starts_with('$') => gmsh::read(&text),
        (word, _) if off::is_keyword(word) => off::read(&text),
        (word, _) if has_nul && (extension == "stl" || word.starts_with("solid")) => {
            stl::binary(bytes)
        }
        (word, _) if word.starts_with("solid") => stl::ascii(&text),
        (word, _) if obj::is_keyword(word) => obj::read(&text),
        (_, "msh") => gmsh::read(&text),
        (_, "stl") => stl::ascii(&text),
        (_, "obj") => obj::read(&text),
        (_, "off") => off::read(&text),
        _ => bail!("this is not a Gmsh, STL, OBJ or OFF file"),
    }?;
    ensure!(!polygons.ends.is_empty(), "the file has no triangles or other faces");
    Ok(polygons)
}

pub fn file(path: &Path) -> Result<Polygons> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let polygons =
        std::fs::read(path).map_err(Into::into).and_then(|bytes| parse(&bytes, &extension));
    polygons.with_context(|| path.display().to_string())
}
