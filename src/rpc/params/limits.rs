//! How large each parameter may be. It is measured as text, before anything is built from it.

use crate::error::{Error, ErrorKind, Result};
use crate::model::{MAX_RECORD_BYTES, json};

/// The ids that one write returns fit in a reply.
pub const MAX_ITEMS: usize = 200_000;
const MIB: usize = 1 << 20;
/// The limit on a request is the only one.
const ANY: usize = usize::MAX;

/// A parameter's name for `data.limit`, its bytes, and its JSON values at any depth.
fn limits(parameter: &str) -> (&'static str, usize, usize) {
    match parameter {
        // This leaves room for escapes and indentation. A value takes two bytes at least, so more cannot be stored.
        "record" | "value" | "set" | "inc" | "fields" => ("record", 16 * MIB, MAX_RECORD_BYTES / 2),
        "records" => ("batch", ANY, 4_000_000),
        "steps" => ("batch", ANY, 1_000_000),
        "ids" => ("batch", ANY, MAX_ITEMS + 1),
        "add" | "remove" | "unset" => ("update", 8 * MIB, 200_000),
        "where" | "if" => ("where", 4 * MIB, 120_000),
        "include" => ("include", 4 * MIB, 120_000),
        "schema" => ("schema", MIB, 65_536),
        "after" | "data" | "password" | "passphrase" => ("parameter", ANY, 10_000),
        _ => ("parameter", MIB, 10_000),
    }
}

pub fn check(parameter: &str, raw: &str) -> Result<()> {
    let (limit, bytes, values) = limits(parameter);
    if raw.len() > bytes {
        let stated = if limit == "record" { MAX_RECORD_BYTES } else { bytes };
        return Err(too_large(parameter, limit, format!("{} MiB", stated / MIB)));
    }
    if raw.len() < 2 * values {
        return Ok(());
    }
    match (json::measure(raw.as_bytes()), parameter, limit) {
        (measure, ..) if measure.values <= values => Ok(()),
        (measure, ..) if measure.depth > json::MAX_DEPTH + 4 => Err(json::too_deep()),
        (_, "ids", _) => Err(too_many_items(parameter)),
        (.., "record") => Err(too_large(parameter, limit, "1 MiB".to_owned())),
        _ => Err(too_large(parameter, limit, format!("{values} JSON values"))),
    }
}

pub fn too_many_items(parameter: &str) -> Error {
    too_large(parameter, "batch", format!("{MAX_ITEMS} items"))
}

fn too_large(parameter: &str, limit: &str, size: String) -> Error {
    let remedy = match limit {
        "record" => "keep it in several records, or as a file",
        "batch" | "update" | "where" | "include" => "use several requests",
        _ => "make it smaller",
    };
    let message = format!("`{parameter}` is limited to {size}; {remedy}");
    ErrorKind::Limit.says(message).with("limit", limit).with("field", parameter)
}
