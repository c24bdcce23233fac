//! Geomview's OFF, as text. Normals, colours and texture coordinates are skipped.

use super::Polygons;
use super::cursor::{Cursor, lower_case, shown};
use anyhow::{Result, bail};

/// What is left of a word in lower case without the prefixes that only add to a vertex's line.
fn stem(word: &str) -> &str {
    ["st", "c"].iter().fold(word, |word, prefix| word.strip_prefix(prefix).unwrap_or(word))
}

pub fn is_keyword(word: &str) -> bool {
    stem(word).trim_start_matches(['n', '4']).starts_with("off")
}

pub fn read(text: &[u8]) -> Result<Polygons> {
    let mut cursor = Cursor::new(text, Some(b'#'));
    let word = cursor.clone().next_word().unwrap_or_default();
    let keyword = lower_case(word);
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
    // Only lines can tell a face's colour from the next face, so free wrapping is the second choice.
    body(cursor.clone(), None).or_else(|error| {
        let prefix = keyword.split_once("off").map_or("", |halves| halves.0);
        let extras = 2 * usize::from(prefix.contains("st")) + 3 * usize::from(prefix.contains('n'));
        let colours: &[usize] = if prefix.contains('c') { &[4, 3] } else { &[0] };
        colours
            .iter()
            .find_map(|colour| body(cursor.clone(), Some(extras + colour)).ok())
            .ok_or(error)
    })
}

/// The counts, vertices and faces: a line for each, or if `wrapped`, with that many more numbers per vertex and
/// line ends anywhere.
fn body(mut cursor: Cursor, wrapped: Option<usize>) -> Result<Polygons> {
    let start = |cursor: &mut Cursor, what: &str| {
        if wrapped.is_none() {
            cursor.skip_line();
        }
        cursor.start_line(what)
    };
    let advance =
        |cursor: &mut Cursor, what: &str| wrapped.map_or(Ok(()), |_| cursor.start_line(what));
    let integer = |cursor: &mut Cursor, what: &str| {
        advance(cursor, what).and_then(|()| cursor.integer::<usize>(what))
    };
    let number =
        |cursor: &mut Cursor, what: &str| advance(cursor, what).and_then(|()| cursor.number(what));
    cursor.start_line("the number of vertices")?;
    let (vertices, faces) = (
        integer(&mut cursor, "the number of vertices")?,
        integer(&mut cursor, "the number of faces")?,
    );
    if wrapped.is_some() {
        integer(&mut cursor, "the number of edges")?;
    }
    cursor.holds(vertices, 6, "vertices")?;
    cursor.holds(faces, 4, "faces")?;
    let mut polygons = Polygons::default();
    for _ in 0..vertices {
        start(&mut cursor, "a vertex")?;
        let [x, y, z] = ["the x coordinate", "the y coordinate", "the z coordinate"];
        polygons.vertices.push([
            number(&mut cursor, x)?,
            number(&mut cursor, y)?,
            number(&mut cursor, z)?,
        ]);
        (0..wrapped.unwrap_or(0))
            .try_for_each(|_| number(&mut cursor, "a vertex's colour or normal").map(drop))?;
    }
    for _ in 0..faces {
        start(&mut cursor, "a face")?;
        let mut corners = Vec::new();
        for _ in 0..integer(&mut cursor, "the number of corners")? {
            let vertex = integer(&mut cursor, "a corner")?;
            if vertex >= vertices {
                bail!(cursor.error(format!(
                    "a face names vertex {vertex}, but there are {vertices}, counted from 0"
                )));
            }
            corners.push(vertex);
        }
        // Points and lines are no part of the surface.
        if corners.len() >= 3 {
            polygons.push(corners);
        }
    }
    if wrapped.is_none() {
        cursor.skip_line();
    }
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
