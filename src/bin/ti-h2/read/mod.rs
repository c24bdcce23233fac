//! Mesh files. A file's contents decide its format, and its extension only where they cannot.
//!
//! All readers share one cursor, so that they treat encodings, line ends and numbers alike, and
//! every message names its line. No reader allocates by a count that it has not checked.

mod cursor;
mod fastcap;
mod gmsh;
mod obj;
mod off;
mod ply;
mod polygons;
mod stl;
#[cfg(test)]
mod tests;

pub use polygons::{Part, Polygons};

use anyhow::{Context, Result, bail, ensure};
use cursor::{Cursor, lower_case};
use std::borrow::Cow;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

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

fn contains(text: &[u8], word: &str) -> bool {
    text.windows(word.len()).any(|window| window.eq_ignore_ascii_case(word.as_bytes()))
}

/// Reads a format that starts as text. `listed` says that a list file names this one.
fn parse_text(bytes: &[u8], path: &Path, listed: bool) -> Result<Polygons> {
    let text = decode(bytes)?;
    let first = Cursor::new(&text, Some(b'#')).next_word().context("the file is empty")?;
    let polygons = match (lower_case(first).as_str(), extension(path).as_str()) {
        (word, _) if word.starts_with('$') => gmsh::read(&text),
        ("ply", _) => ply::read(&text),
        (word, _) if word.starts_with("solid") && contains(&text, "facet") => stl::ascii(&text),
        _ if fastcap::is_one(&text) => fastcap::read(&text, path, listed),
        (word, _) if off::is_keyword(word) => off::read(&text),
        (word, _) if word.starts_with("solid") => stl::ascii(&text),
        (word, _) if obj::is_keyword(word) => obj::read(&text),
        (_, "msh") => gmsh::read(&text),
        (_, "stl") => stl::ascii(&text),
        (_, "obj") => obj::read(&text),
        (_, "off") => off::read(&text),
        (_, "ply") => ply::read(&text),
        (_, "qui" | "lst") => fastcap::read(&text, path, listed),
        _ if contains(&text, "$MeshFormat") => gmsh::read(&text),
        _ => bail!("this is not a Gmsh, STL, OBJ, OFF, PLY or FastCap file"),
    }?;
    ensure!(!polygons.is_empty(), "the file has no triangles or other faces");
    Ok(polygons)
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// The header of a binary STL file may look like any format, so that is what is left when they fail.
fn parse(bytes: &[u8], path: &Path, listed: bool) -> Result<Polygons> {
    if stl::has_exact_length(bytes) {
        return stl::binary(bytes);
    }
    parse_text(bytes, path, listed).or_else(|error| {
        let body = bytes.get(stl::HEADER..).unwrap_or_default();
        let is_text = |word| contains(bytes, word);
        if !bytes.contains(&0)
            || contains(body, "vertex")
            || ["$EndMeshFormat", "end_header"].into_iter().any(is_text)
        {
            return Err(error);
        }
        let claimed = extension(path) == "stl" || contains(&bytes[..bytes.len().min(5)], "solid");
        let wide = decode(bytes).is_ok_and(|text| contains(&text, "vertex"));
        stl::binary(bytes).map_err(|own| if claimed && !wide { own } else { error })
    })
}

fn file(path: &Path, listed: bool) -> Result<Polygons> {
    let polygons =
        std::fs::read(path).map_err(Into::into).and_then(|bytes| parse(&bytes, path, listed));
    let mut polygons = polygons.with_context(|| path.display().to_string())?;
    polygons.sources.insert(0, path.into());
    Ok(polygons)
}

/// Reads one file, or several into one. There, a file without several names is one conductor under its own name,
/// and no two files share a name.
pub fn files(paths: &[PathBuf]) -> Result<Polygons> {
    if let [path] = paths {
        return file(path, false);
    }
    let (mut all, mut taken) = (Polygons::default(), HashSet::new());
    all.panels = true;
    for (k, path) in paths.iter().enumerate() {
        let (polygons, stem) =
            (file(path, false)?, path.file_stem().unwrap_or_default().to_string_lossy());
        let (several, mut own) = (polygons.names().len() > 1, HashSet::new());
        all.panels &= polygons.panels;
        all.append(&polygons, |_, part| -> Result<Part> {
            let name = if several && !part.name.is_empty() { &part.name[..] } else { &stem };
            let choices =
                [name.to_owned(), format!("{stem}/{name}"), format!("{name} (file {})", k + 1)];
            let free =
                |choice: &String| !taken.contains(choice) && (several || !choice.contains('/'));
            let name =
                choices.into_iter().find(free).context("two files have the same conductor")?;
            own.insert(name.clone());
            Ok(Part { name, ..*part })
        })?;
        taken.extend(own);
    }
    Ok(all)
}
