//! The block structure as SVG: a path per coupling matrix, each in its own colour, on a dark
//! ground that shows through as the near field.

use anyhow::{Context, Result};
use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;
use ti_h2::Plan;

const PIXELS: usize = 800;

pub fn write(path: &Path, plan: &mut Plan, n: usize) -> Result<()> {
    let mut outlines = BTreeMap::<u128, String>::new();
    plan.blocks(&mut |block| {
        let (x, y, width, height) =
            (block.columns.start, block.rows.start, block.columns.len(), block.rows.len());
        // Far below a pixel, blocks would only bloat the file.
        if let Some(coupling) = block.coupling.filter(|_| width.max(height) * 4 * PIXELS >= n) {
            let _ = write!(
                outlines.entry(coupling).or_default(),
                "M{x} {y}h{width}v{height}h-{width}z"
            );
        }
    })?;
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{PIXELS}\" height=\"{PIXELS}\" viewBox=\"0 0 {n} {n}\" shape-rendering=\"crispEdges\">\n\
         <title>Blocks that share a coupling matrix have one colour; the near field is dark.</title>\n\
         <rect width=\"{n}\" height=\"{n}\" fill=\"#1b1f2a\"/>\n"
    );
    for (k, outline) in outlines.values().enumerate() {
        // Steps of the golden angle keep neighbouring offsets apart in hue.
        writeln!(
            svg,
            "<path fill=\"hsl({:.1},70%,{}%)\" d=\"{outline}\"/>",
            k as f64 * 137.508 % 360.0,
            56 + 9 * (k % 3)
        )?;
    }
    std::fs::write(path, svg + "</svg>\n")
        .with_context(|| format!("cannot write {}", path.display()))
}
