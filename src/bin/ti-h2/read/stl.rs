//! STL, as text or binary. Stored normals are ignored: the order of the corners counts.

use super::Polygons;
use super::cursor::{Cursor, shown};
use anyhow::{Result, bail};

const HEADER: usize = 80;
const RECORD: usize = 50;

/// A binary file may begin with "solid" too, so its length tells.
pub fn is_binary(bytes: &[u8]) -> bool {
    let count = bytes
        .get(HEADER..)
        .and_then(|rest| rest.first_chunk())
        .map(|&count| u32::from_le_bytes(count));
    count.is_some_and(|count| {
        count > 0 && (bytes.len() - HEADER - 4) as u64 == RECORD as u64 * count as u64
    })
}

pub fn binary(bytes: &[u8]) -> Result<Polygons> {
    let (mut cursor, mut polygons) = (Cursor::new(bytes, None), Polygons::default());
    cursor.binary = true;
    cursor.raw::<HEADER>("the header")?;
    let count = u32::from_le_bytes(cursor.raw("the number of triangles")?) as usize;
    for _ in 0..cursor.holds(count, RECORD, "triangles")? {
        let record = cursor.raw::<RECORD>("a triangle")?;
        for corner in record[12..48].as_chunks::<4>().0.as_chunks::<3>().0 {
            let point = corner.map(|x| f64::from(f32::from_le_bytes(x)));
            if !point.iter().all(|x| x.is_finite()) {
                bail!(cursor.error(format!(
                    "triangle {} has a coordinate that is not finite",
                    polygons.ends.len() + 1
                )));
            }
            polygons.corners.push(polygons.vertices.len());
            polygons.vertices.push(point);
        }
        polygons.close_face();
    }
    // Some programs pad the file, but room for more triangles means that the count is in doubt.
    if cursor.rest().len() >= RECORD && cursor.rest().iter().any(|&byte| byte != 0) {
        bail!(cursor.error(format!(
            "the header counts {count} triangles, but {} more bytes follow them",
            cursor.rest().len()
        )));
    }
    Ok(polygons)
}

pub fn ascii(text: &[u8]) -> Result<Polygons> {
    let (mut cursor, mut polygons, mut open) =
        (Cursor::new(text, None), Polygons::default(), false);
    while let Some(word) = cursor.next_word() {
        match (word.to_ascii_lowercase().as_slice(), open) {
            ([b's', b'o', b'l', b'i', b'd', ..], false)
            | ([b'e', b'n', b'd', b's', b'o', b'l', b'i', b'd', ..], true) => {
                open = !open;
                cursor.skip_line();
            }
            (b"facet", true) => facet(&mut cursor, &mut polygons)?,
            ([b'#', ..], _) | (b"color", true) => cursor.skip_line(),
            _ => bail!(cursor.error(format!(
                "expected {}, found {}",
                if open { "'facet' or 'endsolid'" } else { "'solid'" },
                shown(word)
            ))),
        }
    }
    if open {
        bail!(cursor.error("the file is cut short: 'endsolid' is missing"));
    }
    Ok(polygons)
}

fn facet(cursor: &mut Cursor, polygons: &mut Polygons) -> Result<()> {
    let next_is = |cursor: &Cursor, keyword: &str| {
        cursor.clone().next_word().is_some_and(|word| word.eq_ignore_ascii_case(keyword.as_bytes()))
    };
    if next_is(cursor, "normal") {
        cursor.next_word();
        for _ in 0..3 {
            cursor.word();
        }
    }
    cursor.keyword("outer")?;
    cursor.keyword("loop")?;
    let first = polygons.vertices.len();
    while polygons.vertices.len() < first + 3 || next_is(cursor, "vertex") {
        cursor.keyword("vertex")?;
        polygons.corners.push(polygons.vertices.len());
        polygons.vertices.push(cursor.point()?);
    }
    polygons.close_face();
    cursor.keyword("endloop")?;
    cursor.keyword("endfacet")
}
