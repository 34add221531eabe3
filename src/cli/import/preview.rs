//! What a dry run shows: each field's type, how many records have it, and an example.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::cli::output::{cell, items, plain, titled};
use crate::model::Schema;

const MAX_FIELDS: usize = 1000;

#[derive(Default)]
pub struct Preview(BTreeMap<String, Seen>);

struct Seen {
    types: BTreeSet<&'static str>,
    records: u64,
    example: String,
}

impl Preview {
    pub fn add(&mut self, name: &str, raw: &str) {
        if !self.0.contains_key(name) && self.0.len() < MAX_FIELDS {
            let example = cell(&serde_json::from_str(raw).unwrap_or_default());
            self.0.insert(name.to_owned(), Seen { types: BTreeSet::new(), records: 0, example });
        }
        let Some(seen) = self.0.get_mut(name) else { return };
        seen.records += 1;
        seen.types.insert(match raw.as_bytes().first() {
            Some(b'"') => "string",
            Some(b't' | b'f') => "boolean",
            Some(b'n') => "null",
            Some(b'[') => "array",
            Some(b'{') => "object",
            _ => "number",
        });
    }

    pub fn fields(&self, schema: Option<&Schema>) -> Value {
        let describe = |(name, seen): (&String, &Seen)| {
            let found = || json!(Vec::from_iter(seen.types.iter().copied()).join(" or "));
            let kind = schema.and_then(|schema| schema.kind_of(name)).map_or_else(found, |kind| json!(kind));
            json!({"name": name, "type": kind, "records": seen.records, "example": seen.example})
        };
        self.0.iter().map(describe).collect()
    }
}

pub fn table(result: &Value) -> String {
    let row = |field: &Value| ["name", "type", "records", "example"].map(|key| plain(&field[key])).to_vec();
    titled(&["field", "type", "records", "example"], items(&result["fields"]).iter().map(row))
}
