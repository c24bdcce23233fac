//! Geomview's OFF, as text. Normals, colours and texture coordinates are skipped.

use super::Polygons;
use super::cursor::{Cursor, shown};
use anyhow::{Result, bail};

/// What is left of a word in lower case without the prefixes that only add to a vertex's line.
fn stem(word: &str) -> &str {
    ["st", "c"].iter().fold(word, |word, prefix| word.strip_prefix(prefix).unwrap_or(word))
}

pub fn is_keyword(word: &str) -> bool {
    stem(word).trim_start_matches(['n', '4']).starts_with("off")
}

pub fn read(text: &[u8]) -> Result<Polygons> {
    let (mut cursor, mut polygons) = (Cursor::new(text, Some(b'#')), Polygons::default());
    let word = cursor.clone().next_word().unwrap_or_default();
    let keyword = String::from_utf8_lossy(word).to_ascii_lowercase();
    // The keyword is optional, and the counts may follow it without a space.
    if is_keyword(&keyword) {
        cursor.start_line("the keyword")?;
        cursor.skip_past(b"off")?;
        if stem(&keyword).trim_start_matches('n').starts_with('4') {
            bail!(cursor.error(format!(
                "{} has homogeneous coordinates, which are not supported",
                shown(word)
            )));
        }
        if cursor.clone().word().is_some_and(|word| word.eq_ignore_ascii_case(b"binary")) {
            bail!(cursor.error("binary OFF is not supported; save it as text"));
        }
        cursor.start_line("the number of vertices")?;
        if word.windows(4).any(|window| window == b"nOFF")
            && cursor.integer::<usize>("the dimension")? != 3
        {
            bail!(cursor.error("the dimension is not 3"));
        }
    }
    cursor.start_line("the number of vertices")?;
    let (vertices, faces) =
        (cursor.integer("the number of vertices")?, cursor.integer("the number of faces")?);
    cursor.holds(vertices, 6, "vertices")?;
    cursor.holds(faces, 4, "faces")?;
    for _ in 0..vertices {
        cursor.skip_line();
        cursor.start_line("a vertex")?;
        polygons.vertices.push(cursor.point()?);
    }
    for _ in 0..faces {
        cursor.skip_line();
        cursor.start_line("a face")?;
        let count: usize = cursor.integer("the number of corners")?;
        for _ in 0..count {
            let vertex: usize = cursor.integer("a corner")?;
            if vertex >= vertices {
                bail!(cursor.error(format!(
                    "a face names vertex {vertex}, but there are {vertices}, counted from 0"
                )));
            }
            // Points and lines are no part of the surface.
            polygons.corners.extend((count >= 3).then_some(vertex));
        }
        if count >= 3 {
            polygons.close_face();
        }
    }
    cursor.skip_line();
    if let Some(word) = cursor.next_word() {
        bail!(
            cursor.error(format!(
                "the header counts {faces} faces, but {} follows them",
                shown(word)
            ))
        );
    }
    Ok(polygons)
}
