//! Wavefront OBJ: vertices and polygonal faces.

use super::Polygons;
use super::cursor::{Cursor, shown};
use anyhow::{Result, bail};

/// Statements that do not change the polygonal surface.
const IGNORED: &str = "vt vn vp p l g o s mg mtllib usemtl maplib usemap lod bevel c_interp d_interp shadow_obj trace_obj \
                       ctech stech cstype deg bmat step curv curv2 parm end con";

pub fn is_keyword(word: &str) -> bool {
    word == "v" || word == "f" || IGNORED.split_whitespace().any(|ignored| ignored == word)
}

pub fn read(text: &[u8]) -> Result<Polygons> {
    let (mut cursor, mut polygons) = (Cursor::new(text, Some(b'#')), Polygons::default());
    // A face may name vertices that come later, so the highest number is checked at the end.
    let mut highest = (0, cursor.clone());
    while let Some(word) = cursor.next_word() {
        match String::from_utf8_lossy(word).to_ascii_lowercase().as_str() {
            // A weight or a colour may follow.
            "v" => polygons.vertices.push(cursor.point()?),
            "f" | "fo" => {
                let first = polygons.corners.len();
                while let Some(corner) = cursor.word() {
                    let number = corner
                        .split(|&byte| byte == b'/')
                        .next()
                        .and_then(|number| str::from_utf8(number).ok()?.parse().ok());
                    let vertex = match number {
                        Some(number @ 1isize..) => Some(number as usize - 1),
                        Some(number @ ..=-1) => polygons.vertices.len().checked_add_signed(number),
                        _ => None,
                    };
                    let Some(vertex) = vertex else {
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
                    polygons.corners.push(vertex);
                }
                if polygons.corners.len() < first + 3 {
                    bail!(cursor.error("a face has fewer than three corners"));
                }
                polygons.close_face();
            }
            "surf" => bail!(
                cursor.error("free-form surfaces are not supported; export the model as polygons")
            ),
            other if is_keyword(other) => while cursor.word().is_some() {},
            _ => bail!(
                cursor.error(format!("{} is not an OBJ statement that can be read", shown(word)))
            ),
        }
        cursor.skip_line();
    }
    if highest.0 > polygons.vertices.len() {
        bail!(highest.1.error(format!(
            "a face names vertex {}, but there are {}",
            highest.0,
            polygons.vertices.len()
        )));
    }
    Ok(polygons)
}
