//! The rule `unique`. It refuses local writes; what other devices wrote stays, and is listed.

use serde::Serialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::collection::Collection;
use super::select::select;
use super::snapshot::Snapshot;
use super::stage::{ENTRY_OVERHEAD, Stage};
use crate::error::{ErrorKind, Result};
use crate::model::Fields;
use crate::model::query::{Archived, Filter, Query, Sort, order_key, value_at};

const MAX_CLASHES: usize = 10_000;

#[derive(Serialize)]
pub struct Clash {
    fields: Vec<String>,
    values: Vec<Box<RawValue>>,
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

/// Stands for a value that may take a megabyte.
pub(super) fn fingerprint(value: &impl Serialize) -> [u8; 16] {
    let hash = Sha256::digest(postcard::to_stdvec(value).expect("it is plain data"));
    std::array::from_fn(|at| hash[at])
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
            self.spend(id.len() + ENTRY_OVERHEAD)?;
            let claim = fingerprint(&(collection.id, &paths, &new));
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
    pub fn clashes(&self, collection: &str, max_bytes: usize) -> Result<Vec<Clash>> {
        let (Some(collection), mut clashes) = (self.catalog().named(collection), Vec::<Clash>::new()) else {
            return Ok(Vec::new());
        };
        let mut bytes = 0;
        for paths in collection.schema.iter().flat_map(|schema| schema.uniques()) {
            // In the order of their values, records that clash follow each other.
            let sort = paths.iter().map(|path| Sort { path: path.clone(), descending: false }).collect();
            let query = Query { sort, archived: Archived::Include, ..Query::default() };
            let (mut previous, mut first, most) = (None, None, clashes.len() + MAX_CLASHES);
            select(self.view(), collection, &query, |id, reading, _| {
                let fields = reading.fields.unwrap_or_default();
                let key = key(id, fields, &paths);
                if key.is_none() || key != previous {
                    (previous, first) = (key, Some(id.to_owned()));
                    return Ok(clashes.len() < most);
                }
                if let Some(first) = first.take() {
                    let value = |path: &String| RawValue::from_string(value_at(id, fields, path)?.into_owned()).ok();
                    let values: Vec<_> = paths.iter().filter_map(value).collect();
                    bytes += first.len() + values.iter().map(|value| value.get().len()).sum::<usize>();
                    clashes.push(Clash { fields: paths.clone(), values, ids: vec![first] });
                }
                clashes.last_mut().into_iter().for_each(|clash| clash.ids.push(id.to_owned()));
                bytes += id.len() + r#""","#.len();
                if bytes > max_bytes {
                    let message = "the clashes do not fit in one reply; find them with an `aggregate` that counts";
                    return Err(ErrorKind::Limit.says(message).with("limit", "reply"));
                }
                Ok(true)
            })?;
        }
        Ok(clashes)
    }
}
