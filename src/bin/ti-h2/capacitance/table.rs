//! The capacitance matrix as CSV, with the conductors' names along its top and its side.

use anyhow::{Context, Result};
use std::path::Path;

/// A spreadsheet takes a cell that starts so for a formula, unless an apostrophe comes first.
fn as_text(name: &str) -> String {
    let risky =
        name.starts_with(['\t', '\r']) || name.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{name}", if risky { "'" } else { "" })
}

/// The `corner` says what the numbers are.
pub fn write(path: &Path, corner: &str, names: &[String], matrix: &[Vec<f64>]) -> Result<()> {
    let rows = || -> csv::Result<()> {
        let mut out = csv::Writer::from_path(path)?;
        out.write_record(
            [corner.to_owned()].into_iter().chain(names.iter().map(|name| as_text(name))),
        )?;
        for (name, row) in names.iter().zip(matrix) {
            out.write_record(
                [as_text(name)].into_iter().chain(row.iter().map(|entry| format!("{entry:?}"))),
            )?;
        }
        Ok(out.flush()?)
    };
    rows().with_context(|| format!("cannot write {}", path.display()))
}
