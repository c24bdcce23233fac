//! Solutions as VTK unstructured grids, in ASCII with every digit.

use crate::shapes::Triangles;
use anyhow::{Context, Result};
use std::fmt::Debug;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

type Fields<'a> = &'a [(&'a str, &'a [f64])];

/// VTK's number for a triangle.
const TRIANGLE: u8 = 5;

/// A name as the value of an attribute. XML has no form for most control characters.
fn escaped(name: &str) -> String {
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' | '\t' | '\n' | '\r' => format!("&#{};", c as u32),
        '\0'..' ' | '\u{fffe}' | '\u{ffff}' => char::REPLACEMENT_CHARACTER.into(),
        _ => c.into(),
    };
    name.chars().map(escape).collect()
}

fn array(
    out: &mut impl Write,
    attributes: &str,
    values: impl IntoIterator<Item = impl Debug>,
) -> io::Result<()> {
    writeln!(out, "<DataArray {attributes} format=\"ascii\">")?;
    values.into_iter().try_for_each(|value| writeln!(out, "{value:?}"))?;
    writeln!(out, "</DataArray>")
}

fn grid(
    mut out: impl Write,
    mesh: &Triangles,
    on_vertices: Fields,
    on_faces: Fields,
) -> io::Result<()> {
    let (points, cells) = (mesh.vertices.len(), mesh.faces.len());
    writeln!(
        out,
        "<?xml version=\"1.0\"?>\n<VTKFile type=\"UnstructuredGrid\" version=\"0.1\" byte_order=\"LittleEndian\">"
    )?;
    writeln!(
        out,
        "<UnstructuredGrid>\n<Piece NumberOfPoints=\"{points}\" NumberOfCells=\"{cells}\">"
    )?;
    for (tag, fields) in [("PointData", on_vertices), ("CellData", on_faces)] {
        let Some((first, _)) = fields.first() else { continue };
        writeln!(out, "<{tag} Scalars=\"{}\">", escaped(first))?;
        fields.iter().try_for_each(|(name, values)| {
            array(&mut out, &format!("type=\"Float64\" Name=\"{}\"", escaped(name)), *values)
        })?;
        writeln!(out, "</{tag}>")?;
    }
    writeln!(out, "<Points>")?;
    array(&mut out, "type=\"Float64\" NumberOfComponents=\"3\"", mesh.vertices.as_flattened())?;
    writeln!(out, "</Points>\n<Cells>")?;
    array(&mut out, "type=\"Int64\" Name=\"connectivity\"", mesh.faces.as_flattened())?;
    array(&mut out, "type=\"Int64\" Name=\"offsets\"", (1..=cells).map(|cell| 3 * cell))?;
    array(&mut out, "type=\"UInt8\" Name=\"types\"", std::iter::repeat_n(TRIANGLE, cells))?;
    writeln!(out, "</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>")?;
    out.flush()
}

/// Writes the file, if one is asked for.
pub fn write(
    path: Option<&Path>,
    mesh: &Triangles,
    on_vertices: Fields,
    on_faces: Fields,
) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    let written =
        File::create(path).and_then(|file| grid(BufWriter::new(file), mesh, on_vertices, on_faces));
    written.with_context(|| format!("cannot write {}", path.display()))
}
