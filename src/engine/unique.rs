//! The rule `unique`. It refuses local writes; what other devices wrote stays, and is listed.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

use super::collection::Collection;
use super::select::select;
use super::snapshot::{Snapshot, each_record};
use super::stage::Stage;
use crate::error::{ErrorKind, Result};
use crate::model::Fields;
use crate::model::query::{Archived, Filter, Query, order_key, value_at};

const MAX_CLASHES: usize = 10_000;

#[derive(Serialize)]
pub struct Clash {
    fields: Vec<String>,
    values: Vec<Value>,
    ids: Vec<String>,
}

/// `None` if a value is absent or null, which clashes with nothing.
pub(super) fn key(id: &str, fields: &str, paths: &[String]) -> Option<Vec<u8>> {
    let mut key = Vec::new();
    for path in paths {
        order_key(&value_at(id, fields, path).filter(|raw| raw != "null")?, &mut key);
    }
    Some(key)
}

impl Stage<'_> {
    /// Checks only the values that a write changes, so an older clash never blocks other edits.
    pub(super) fn check_unique(
        &mut self,
        collection: &Collection,
        id: &str,
        before: Option<&Fields>,
        after: &Fields,
    ) -> Result<()> {
        for paths in collection.schema.iter().flat_map(|schema| schema.uniques()) {
            let Some(new) = key(id, after.as_str(), &paths) else { continue };
            let claim = (collection.id, paths.clone(), new.clone());
            let earlier = self.claims.insert(claim, id.to_owned());
            if before.and_then(|before| key(id, before.as_str(), &paths)).as_ref() == Some(&new) {
                continue;
            }
            let values: Vec<_> = paths.iter().filter_map(|path| value_at(id, after.as_str(), path)).collect();
            let pairs: Vec<_> = paths.iter().zip(&values).map(|(path, raw)| (path.as_str(), &**raw)).collect();
            let query = Query { filter: Filter::equal(&pairs), archived: Archived::Include, ..Query::default() };
            let mut rivals = Vec::from_iter(earlier);
            select(self.view, collection, &query, |rival, _, _| {
                rivals.push(rival.to_owned());
                Ok(true)
            })?;
            for rival in rivals.into_iter().filter(|rival| rival != id) {
                let row = self.row(collection, &rival)?;
                if row.fields().and_then(|fields| key(&rival, fields.as_str(), &paths)).as_ref() == Some(&new) {
                    let message =
                        format!("record `{rival}` already has this `{}` (rule `unique`)", paths.join("` and `"));
                    return Err(ErrorKind::Conflict
                        .says(message)
                        .with("field", paths.join(","))
                        .with("rule", "unique")
                        .with("id", rival));
                }
            }
        }
        Ok(())
    }
}

impl Snapshot {
    /// The groups of records that share a value which should be unique.
    pub fn clashes(&self, collection: &str) -> Result<Vec<Clash>> {
        let (Some(collection), mut clashes) = (self.catalog().named(collection), Vec::new()) else {
            return Ok(Vec::new());
        };
        for paths in collection.schema.iter().flat_map(|schema| schema.uniques()) {
            let (mut first, mut found) = (BTreeMap::<_, String>::new(), BTreeMap::new());
            each_record(self.view(), collection.id, "", |id, fields| {
                let Some(key) = key(id, fields, &paths) else { return Ok(true) };
                let earliest = first.entry(key.clone()).or_insert_with(|| id.to_owned());
                if earliest != id {
                    let values =
                        paths.iter().filter_map(|path| serde_json::from_str(&value_at(id, fields, path)?).ok());
                    let clash =
                        || Clash { fields: paths.clone(), values: values.collect(), ids: vec![earliest.clone()] };
                    found.entry(key).or_insert_with(clash).ids.push(id.to_owned());
                }
                Ok(found.len() < MAX_CLASHES)
            })?;
            clashes.extend(found.into_values());
        }
        Ok(clashes)
    }
}
