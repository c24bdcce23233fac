//! Stanford's PLY, as text or binary in either byte order: vertices, and faces or strips of triangles.
//!
//! The crate `ply-rs-bw` reads the header and binary records. Text goes through the cursor, for its spellings.

use super::Polygons;
use super::cursor::{Cursor, lower_case};
use anyhow::{Result, anyhow, bail};
use ply_rs_bw::parser::Parser;
use ply_rs_bw::ply::{DefaultElement, ElementDef, Encoding, Header, Property, PropertyType};

/// Leaves the cursor at the first record.
fn header(cursor: &mut Cursor) -> Result<Header> {
    let (parser, mut text) = (Parser::<DefaultElement>::new(), String::new());
    while !text.ends_with("end_header\n") {
        cursor.start_line("'end_header'")?;
        let words: Vec<String> = cursor.words().map(lower_case).collect();
        // Names that are not ours may hold any character.
        let plain = |word: &String| {
            word.replace(|c: char| !c.is_ascii_alphanumeric() && words[0] != "format", "_")
        };
        let line = words.iter().map(plain).collect::<Vec<_>>().join(" ");
        if !["comment", "obj_info"].contains(&words[0].as_str()) {
            if parser.read_header_line(&line).is_err() {
                bail!(cursor.error(format!("'{line}' is no line of a PLY header")));
            }
            text += &(line + "\n");
        }
        cursor.skip_line();
    }
    parser
        .read_ply_header(&mut text.as_bytes())
        .map_err(|cause| cursor.error(format!("the header is not valid: {cause}")))
}

fn numbers(property: &Property) -> Vec<f64> {
    fn all<T: Copy + Into<f64>>(list: &[T]) -> Vec<f64> {
        list.iter().map(|&x| x.into()).collect()
    }
    use Property::*;
    match property {
        Char(x) => all(&[*x]),
        UChar(x) => all(&[*x]),
        Short(x) => all(&[*x]),
        UShort(x) => all(&[*x]),
        Int(x) => all(&[*x]),
        UInt(x) => all(&[*x]),
        Float(x) => all(&[*x]),
        Double(x) => all(&[*x]),
        ListChar(list) => all(list),
        ListUChar(list) => all(list),
        ListShort(list) => all(list),
        ListUShort(list) => all(list),
        ListInt(list) => all(list),
        ListUInt(list) => all(list),
        ListFloat(list) => all(list),
        ListDouble(list) => all(list),
    }
}

/// The numbers of each of the properties that are `wanted`, in one record.
fn record(
    cursor: &mut Cursor,
    encoding: Encoding,
    element: &ElementDef,
    wanted: &[&str],
) -> Result<Vec<Vec<f64>>> {
    if encoding != Encoding::Ascii {
        let (parser, mut rest) = (Parser::<DefaultElement>::new(), cursor.rest());
        let read = match encoding {
            Encoding::BinaryBigEndian => parser.read_big_endian_element(&mut rest, element),
            _ => parser.read_little_endian_element(&mut rest, element),
        };
        let record = read.map_err(|_| {
            cursor.error(format!("the file is cut short or damaged in a {}", element.name))
        })?;
        cursor.advance(cursor.rest().len() - rest.len());
        return Ok(wanted
            .iter()
            .map(|&name| record.get(name).map_or(Vec::new(), numbers))
            .collect());
    }
    let mut values = vec![Vec::new(); wanted.len()];
    for (name, property) in &element.properties {
        let mut count = 1usize;
        if let PropertyType::List(..) = property.data_type {
            cursor.start_line(name)?;
            count = cursor.integer(&format!("the length of {name}"))?;
        }
        for _ in 0..count {
            cursor.start_line(name)?;
            match wanted.iter().position(|own| own == name) {
                Some(k) => values[k].push(cursor.number(name)?),
                None => drop(cursor.word()),
            }
        }
    }
    Ok(values)
}

pub fn read(text: &[u8]) -> Result<Polygons> {
    let (mut cursor, mut polygons) = (Cursor::new(text, None), Polygons::default());
    let Header { encoding, elements, .. } = header(&mut cursor)?;
    cursor.binary = encoding != Encoding::Ascii;
    let vertices = elements.get("vertex").map_or(0, |element| element.count);
    for (kind, element) in &elements {
        let wanted: &[&str] = match kind.as_str() {
            "vertex" => &["x", "y", "z"],
            "face" | "tristrips" => &["vertex_indices", "vertex_index"],
            _ => &[],
        };
        for _ in 0..cursor.holds(element.count, 1, &format!("of '{kind}'"))? {
            let values = record(&mut cursor, encoding, element, wanted)?.concat();
            if kind == "vertex" {
                let point = values
                    .try_into()
                    .ok()
                    .filter(|point: &[f64; 3]| point.iter().all(|x| x.is_finite()));
                polygons
                    .vertices
                    .push(point.ok_or_else(|| cursor.error("a vertex lacks a finite x, y and z"))?);
                continue;
            }
            for run in values.split(|&v| kind == "tristrips" && v == -1.0) {
                if let Some(v) =
                    run.iter().find(|v| !(0.0..vertices as f64).contains(v) || v.fract() != 0.0)
                {
                    bail!(cursor.error(format!(
                        "a face names vertex {v}, but there are {vertices}, counted from 0"
                    )));
                }
                if kind == "tristrips" {
                    for (k, three) in run.windows(3).enumerate() {
                        polygons.push([k % 2, 1 - k % 2, 2].map(|c| three[c] as usize));
                    }
                } else if run.len() >= 3 {
                    polygons.push(run.iter().map(|&v| v as usize));
                }
            }
        }
    }
    match cursor.next_word() {
        Some(_) => Err(anyhow!("{}: more follows than the header counts", cursor.place())),
        None => Ok(polygons),
    }
}
