//! The report, which is JSON, and its readable form.

use serde_json::{Value, json};
use std::fmt::Write;
use ti_h2::Stats;

pub fn stats(stats: &Stats) -> Value {
    let bytes = stats.bytes;
    json!({
        "max_level": stats.max_level,
        "degree": stats.degree,
        "rank": stats.rank,
        "near_entries": stats.near_entries,
        "far_blocks": stats.far_blocks,
        "distinct_couplings": stats.distinct_couplings,
        "flops": stats.flops,
        "bytes": {
            "leaf": bytes.leaf,
            "transfer": bytes.transfer,
            "near": bytes.near,
            "coupling": bytes.coupling,
            "total": bytes.total,
        },
    })
}

pub fn size(bytes: u64) -> String {
    format!("{:.1}", indicatif::HumanBytes(bytes))
}

/// A line per value, under the names of the JSON keys.
pub fn readable(report: &Value) -> String {
    let mut text = String::new();
    write_object(&mut text, report, "", 0);
    for key in ["matrix", "matrix_farads"] {
        if let (Some(names), Some(rows)) = (report["conductors"].as_array(), report[key].as_array())
        {
            write_matrix(&mut text, key, names, rows);
        }
    }
    text
}

/// A name from a file must not steer the terminal.
fn printable(name: &Value) -> String {
    name.as_str().unwrap_or_default().replace(char::is_control, "\u{fffd}")
}

fn write_matrix(text: &mut String, key: &str, names: &[Value], rows: &[Value]) {
    let width =
        names.iter().map(|name| printable(name).chars().count()).fold(20, usize::max).min(80);
    let _ = writeln!(text, "{}", key.replace('_', " "));
    for (name, row) in names.iter().zip(rows) {
        let entries = row.as_array().into_iter().flatten().filter_map(Value::as_f64);
        let _ = writeln!(
            text,
            "  {:width$}{}",
            printable(name),
            entries.map(|entry| format!(" {entry:12.5e}")).collect::<String>()
        );
    }
}

fn write_object(text: &mut String, object: &Value, parent: &str, indent: usize) {
    for (key, value) in
        object.as_object().into_iter().flatten().filter(|(_, value)| !value.is_array())
    {
        let shown = match (value, value.as_u64(), value.as_f64()) {
            (Value::String(string), ..) => string.clone(),
            (_, Some(bytes), _) if parent.ends_with("bytes") || key.ends_with("bytes") => {
                size(bytes)
            }
            (_, Some(count), _) => indicatif::HumanCount(count).to_string(),
            (_, _, Some(seconds)) if parent == "seconds" => format!("{seconds:.4}"),
            (_, _, Some(number)) if (0.1..1e7).contains(&number.abs()) => {
                format!("{number:.*}", 6 - number.abs().log10().max(0.0) as usize)
            }
            (_, _, Some(number)) if key == "tolerance" || key == "residual" => {
                format!("{number:.1e}")
            }
            (_, _, Some(number)) => format!("{number:.5e}"),
            _ => String::new(),
        };
        let line = format!("{:22} {shown}", " ".repeat(indent) + &key.replace('_', " "));
        let _ = writeln!(text, "{}", line.trim_end());
        write_object(text, value, key, indent + 2);
    }
}
