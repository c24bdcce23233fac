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
    text
}

fn write_object(text: &mut String, object: &Value, parent: &str, indent: usize) {
    for (key, value) in
        object.as_object().into_iter().flatten().filter(|(key, _)| *key != "notices")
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
