//! Wavefront OBJ: vertices and polygonal faces. Objects are the parts, or groups where there are no objects.

use super::cursor::{Cursor, Skipped, lower_case, shown};
use super::{Part, Polygons};
use anyhow::{Result, bail};

/// Statements of the standard that do not change the polygonal surface.
const IGNORED: &str = "vt vn vp p l s mg mtllib usemtl maplib usemap lod bevel c_interp d_interp shadow_obj trace_obj \
                       ctech stech cstype deg bmat step curv curv2 parm end con";

pub fn is_keyword(word: &str) -> bool {
    ["v", "f", "o", "g"].contains(&word)
        || IGNORED.split_whitespace().any(|ignored| ignored == word)
}

/// The vertex that a corner names, when so many are `known`.
fn vertex(corner: &[u8], known: usize) -> Option<usize> {
    match str::from_utf8(corner.split(|&byte| byte == b'/').next()?).ok()?.parse().ok()? {
        number @ 1isize.. => Some(number as usize - 1),
        0 => None,
        number => known.checked_add_signed(number),
    }
}

pub fn read(text: &[u8]) -> Result<Polygons> {
    let (mut cursor, mut polygons) = (Cursor::new(text, Some(b'#')), Polygons::default());
    // A face may name vertices that come later, so the highest number is checked at the end.
    let (mut highest, mut corners) = ((0, cursor.clone()), Vec::new());
    let (mut unknown, mut edges) = (Skipped::default(), Skipped::default());
    let (mut lines, mut naming) = (cursor.clone(), "g");
    while let Some(word) = lines.next_word() {
        naming = if word.eq_ignore_ascii_case(b"o") { "o" } else { naming };
        lines.skip_line();
    }
    while let Some(word) = cursor.next_word() {
        match lower_case(word).as_str() {
            // A weight or a colour may follow.
            "v" => polygons.vertices.push(cursor.point()?),
            "f" | "fo" => {
                while let Some(corner) = cursor.word() {
                    let Some(vertex) = vertex(corner, polygons.vertices.len()) else {
                        bail!(
                            cursor.error(format!(
                                "{} names no vertex; they count from 1",
                                shown(corner)
                            ))
                        )
                    };
                    if vertex >= highest.0 {
                        highest = (vertex + 1, cursor.clone());
                    }
                    corners.push(vertex);
                }
                match corners.len() {
                    3.. => polygons.push(corners.iter().copied()),
                    _ if cursor.rest().is_empty() => {
                        bail!(cursor.error("the file is cut short in a face"))
                    }
                    _ => edges.add(&cursor, word),
                }
                corners.clear();
            }
            "surf" => bail!(
                cursor.error("free-form surfaces are not supported; export the model as polygons")
            ),
            "call" => {
                bail!(cursor.error(
                    "'call' takes faces from another file; name that file too, or export one"
                ))
            }
            other if other == naming => polygons.enter(Part::named(cursor.name())),
            other if is_keyword(other) => {}
            // Not the rest of a broken line, nor a vertex or a face that has lost its space.
            other
                if other
                    .trim_start_matches(['v', 'f'])
                    .starts_with(|c: char| c.is_ascii_alphabetic())
                    || other.chars().all(|c| c.is_ascii_alphabetic()) =>
            {
                unknown.add(&cursor, word)
            }
            _ => bail!(
                cursor.error(format!("{} is not an OBJ statement that can be read", shown(word)))
            ),
        }
        while cursor.word().is_some() {}
        cursor.skip_line();
    }
    if highest.0 > polygons.vertices.len() {
        bail!(highest.1.error(format!(
            "a face names vertex {}, but there are {}",
            highest.0,
            polygons.vertices.len()
        )));
    }
    polygons.notices.extend(unknown.notice("unknown statements"));
    polygons.notices.extend(edges.notice("faces of fewer than three corners"));
    Ok(polygons)
}
