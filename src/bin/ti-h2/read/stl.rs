//! STL, as text or binary. Stored normals are ignored: the order of the corners counts.

use super::cursor::{Cursor, lower_case, name, shown};
use super::{Part, Polygons};
use anyhow::{Result, bail};

pub const HEADER: usize = 80;
const RECORD: usize = 50;

/// A binary file may begin with "solid" too, so its length tells.
pub fn has_exact_length(bytes: &[u8]) -> bool {
    let count = bytes
        .get(HEADER..)
        .and_then(|rest| rest.first_chunk())
        .map(|&count| u32::from_le_bytes(count));
    count.is_some_and(|count| {
        count > 0 && (bytes.len() - HEADER - 4) as u64 == RECORD as u64 * count as u64
    })
}

/// One or more solids, each with its header.
pub fn binary(bytes: &[u8]) -> Result<Polygons> {
    let (mut cursor, mut polygons) = (Cursor::new(bytes, None), Polygons::default());
    cursor.binary = true;
    let is_padding = |rest: &[u8]| rest.iter().all(|&byte| byte == 0);
    loop {
        let (header, first) = (cursor.raw::<HEADER>("the header")?, polygons.is_empty());
        let title = name(header.split(|&byte| byte == 0).next().unwrap_or_default());
        polygons.enter(Part::named(title.strip_prefix("solid").unwrap_or(&title).trim()));
        let mut count = u32::from_le_bytes(cursor.raw("the number of triangles")?) as usize;
        let (records, beyond) = cursor.rest().as_chunks::<RECORD>();
        // A program that writes to a pipe cannot go back to the count.
        if count == 0 && first && is_padding(beyond) {
            count = records.len()
                - records.iter().rev().take_while(|record| is_padding(*record)).count();
            polygons
                .notices
                .push(format!("the header counts no triangles; read the {count} that follow"));
        }
        if count == 0 {
            bail!(cursor.error("a header counts no triangles, and no whole triangles follow it"));
        }
        for k in 1..=cursor.holds(count, RECORD, "triangles")? {
            let record = cursor.raw::<RECORD>("a triangle")?;
            let corners = record[12..48].as_chunks::<4>().0.as_chunks::<3>().0;
            let points =
                corners.iter().map(|corner| corner.map(|x| f64::from(f32::from_le_bytes(x))));
            if !points.clone().flatten().all(f64::is_finite) {
                bail!(cursor.error(format!("triangle {k} has a coordinate that is not finite")));
            }
            polygons.push_points(points);
        }
        // Some programs pad the file. Room for more triangles means another solid, or a count that is in doubt.
        let rest = cursor.rest();
        if is_padding(rest) || (first && rest.len() < RECORD) {
            return Ok(polygons);
        }
        let next = rest
            .get(HEADER..)
            .and_then(|rest| rest.first_chunk())
            .map(|&count| u32::from_le_bytes(count));
        if next.is_none_or(|next| next as usize > rest.len() / RECORD) {
            bail!(cursor.error(format!(
                "the header counts {count} triangles, but {} more bytes follow them",
                rest.len()
            )));
        }
    }
}

pub fn ascii(text: &[u8]) -> Result<Polygons> {
    let (mut cursor, mut polygons, mut open) =
        (Cursor::new(text, None), Polygons::default(), false);
    while let Some(word) = cursor.next_word() {
        match lower_case(word).as_str() {
            "facet" if open => facet(&mut cursor, &mut polygons)?,
            keyword if keyword.starts_with("solid") => {
                polygons
                    .enter(Part::named(format!("{} {}", name(&word[5..]), cursor.name()).trim()));
                open = true;
            }
            keyword
                if open
                    && (keyword.starts_with("endsolid")
                        || keyword == "end" && cursor.next_is("solid")) =>
            {
                cursor.skip_line();
                open = false;
            }
            keyword if keyword.starts_with('#') || keyword == "color" => cursor.skip_line(),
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
    if cursor.next_is("normal") {
        cursor.next_word();
        for _ in 0..3 {
            cursor.word();
        }
    }
    cursor.keyword("outerloop")?;
    let first = polygons.vertices.len();
    while polygons.vertices.len() < first + 3 || cursor.next_is("vertex") {
        cursor.keyword("vertex")?;
        polygons.vertices.push(cursor.point()?);
    }
    polygons.push(first..polygons.vertices.len());
    cursor.keyword("endloop")?;
    cursor.keyword("endfacet")
}
