//! A collection's schema, kept in a record of Hearth's own so that it syncs like any other.
//!
//! Each definition is a field named by its generation and its version, and the highest name is the
//! current one. So two devices that define at once agree, whatever their clocks say.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::collection::Collection;
use super::snapshot::{each_record, read_row};
use super::stage::Stage;
use super::txn::Txn;
use crate::error::{ErrorKind, Result};
use crate::identity::CollectionId;
use crate::model::schema::{Step, Version, steps};
use crate::model::{Author, Change, Fields, Schema};
use crate::store::ViewRead;

pub(super) const SCHEMA: &str = "\0schema";

#[derive(Serialize, Deserialize)]
struct Definition {
    /// The name that it is kept under.
    #[serde(skip)]
    field: String,
    schema: Value,
    /// The versions that it supersedes.
    after: BTreeSet<Version>,
}

#[derive(Serialize)]
pub struct Migration {
    version: Version,
    applied: bool,
    /// The version in force afterwards.
    current: Option<Version>,
    steps: Vec<Step>,
    warnings: Vec<String>,
    /// How many stored records break the new rules.
    misfits: u64,
}

/// Each definition with its generation and version, the current one last.
fn definitions(record: Option<&Fields>) -> Vec<(u32, Version, Definition)> {
    let read = |(name, raw): (std::borrow::Cow<str>, &str)| {
        let (generation, version) = name.split_once('-')?;
        Some((
            generation.parse().ok().filter(|_| !generation.starts_with(['0', '+']))?,
            Version::parse(version)?,
            Definition { field: name.to_string(), ..serde_json::from_str(raw).ok()? },
        ))
    };
    let mut all: Vec<_> = record.into_iter().flat_map(Fields::iter).filter_map(read).collect();
    all.sort_by_key(|(generation, version, _)| (*generation, *version));
    all
}

/// The schema and its author. One from a newer version reads as none: nothing is refused for a rule that is
/// not understood.
pub(super) fn read_schema(view: &dyn ViewRead, collection: CollectionId) -> Result<(Option<Arc<Schema>>, Author)> {
    let row = read_row(view, collection, SCHEMA)?;
    let current = definitions(row.fields()).pop().and_then(|(.., definition)| {
        let author = row.cells().assigner(&definition.field)?.author;
        Some((Some(Arc::new(Schema::parse(definition.schema).ok()?)), author))
    });
    Ok(current.unwrap_or((None, Author::Owner)))
}

impl Stage<'_> {
    /// Whether this is the collection's schema, or one that it supersedes.
    pub fn has_had_schema(&self, name: &str, schema: &Schema) -> Result<bool> {
        let row = self.find(name).map(|collection| self.row(&collection, SCHEMA)).transpose()?.unwrap_or_default();
        let (current, version) = (definitions(row.fields()).pop(), schema.version());
        Ok(current.is_some_and(|(_, current, definition)| current == version || definition.after.contains(&version)))
    }

    pub fn define(&mut self, name: &str, schema: &Schema, dry_run: bool, force: bool) -> Result<Migration> {
        let found = self.find(name);
        let row = found.as_ref().map(|collection| self.row(collection, SCHEMA)).transpose()?.unwrap_or_default();
        let (known, version) = (definitions(row.fields()), schema.version());
        let current = known.last().map(|(_, version, _)| *version);
        let mut migration =
            Migration { version, applied: false, current, steps: Vec::new(), warnings: Vec::new(), misfits: 0 };
        // An owner who repeats a member's relations makes them their own, which may reach further.
        let is_members = found.as_ref().is_some_and(|found| found.is_own() && found.definer != Author::Owner);
        if current == Some(version) && (schema.relations.is_empty() || !is_members) {
            return Ok(migration);
        }
        if !force && known.last().is_some_and(|(.., definition)| definition.after.contains(&version)) {
            migration.warnings.push("a later schema supersedes this one, and stays; use `force` to go back".to_owned());
            return Ok(migration);
        }
        let before = found.as_ref().and_then(|collection| collection.schema.as_deref());
        let exposed =
            |name: &&String| before.is_some_and(|before| before.is_volatile(name)) && !schema.is_volatile(name);
        if let Some(name) = before.iter().flat_map(|before| before.fields.keys()).find(exposed).filter(|_| !force) {
            migration
                .warnings
                .push(format!("the volatile field `{name}` would start to sync; use `force` to allow that"));
            return Ok(migration);
        }
        migration.steps = steps(before.unwrap_or(&Schema::default()), schema);
        if let Some(collection) = &found {
            self.survey(collection, schema, &mut migration)?;
            // An app defines its schema at every start, also where its user may only read.
            if let Err(error) = collection.writer_term() {
                migration.warnings.push(error.to_string());
                return Ok(migration);
            }
            for name in self.stray_relations(collection, schema) {
                // A member's own name for a collection would break the relation for everyone.
                let is_new = before.and_then(|before| before.relations.get(name)) != schema.relations.get(name);
                let refused = is_new && !collection.is_own() && !force;
                migration.warnings.push(match refused {
                    true => format!("`{name}` leads outside the share, so the schema stays; use `force` to allow that"),
                    false => format!("members will read `{name}` as absent, until one link shares all that it names"),
                });
                if refused {
                    return Ok(migration);
                }
            }
        }
        if dry_run {
            return Ok(migration);
        }
        let generation = known.last().map_or(0, |(generation, ..)| *generation).checked_add(1);
        let generation = generation.ok_or_else(|| ErrorKind::Limit.says("this schema was changed too often"))?;
        let earlier =
            known.into_iter().flat_map(|(_, version, definition)| definition.after.into_iter().chain([version]));
        let definition = Definition {
            field: format!("{generation}-{version}"),
            schema: serde_json::json!(schema),
            after: earlier.filter(|other| *other != version).collect(),
        };
        let collection = self.find_or_create(name)?;
        self.make_atomic();
        self.remove_schema(&collection)?;
        self.amend(&collection, SCHEMA, Fields::from_sorted([(&definition.field, Fields::of(&definition).as_str())]))?;
        Ok(Migration { applied: true, current: Some(version), ..migration })
    }

    pub(super) fn remove_schema(&mut self, collection: &Collection) -> Result<()> {
        let row = self.row(collection, SCHEMA)?;
        let unset: Vec<_> =
            row.fields().into_iter().flat_map(Fields::iter).map(|(name, _)| name.into_owned()).collect();
        if !unset.is_empty() {
            let change = Change { unset, ..Change::new(SCHEMA, self.origin(collection, &row)?) };
            self.push(collection, row, change)?;
        }
        Ok(())
    }

    fn survey(&self, collection: &Collection, schema: &Schema, migration: &mut Migration) -> Result<()> {
        let (mut first, mut respelt, uniques) = (None, 0, Vec::from_iter(schema.uniques()));
        let mut taken = BTreeSet::new();
        each_record(self.view, collection.id, "", |id, fields| {
            let stored = Fields::trusting(fields);
            let cause = match schema.admit(id, stored.clone()) {
                Err(error) => Some(error.to_string()),
                Ok(admitted)
                    if stored.iter().any(|(name, raw)| raw.starts_with('"') && admitted.get(&name) != Some(raw)) =>
                {
                    Some("it holds a date as text, which queries miss until the record is put again".to_owned())
                }
                Ok(admitted) => {
                    respelt += u64::from(admitted != stored);
                    let keys = uniques
                        .iter()
                        .enumerate()
                        .filter_map(|(at, paths)| Some((at, super::unique::key(id, fields, paths)?)));
                    let clashes = keys.filter(|key| !taken.insert(super::unique::fingerprint(key))).count();
                    (clashes > 0).then(|| "it shares a unique value with another".to_owned())
                }
            };
            migration.misfits += u64::from(cause.is_some());
            first = first.take().or(cause.map(|cause| format!("`{id}`: {cause}")));
            Ok(true)
        })?;
        if let Some(first) = first {
            migration
                .warnings
                .push(format!("{} records do not fit and stay as they are, such as {first}", migration.misfits));
        }
        if respelt > 0 {
            let what = "lack a default, and stay so until they are put again";
            migration.warnings.push(format!("{respelt} records {what}"));
        }
        Ok(())
    }
}

impl Txn<'_, '_, '_> {
    /// Takes up the schema that the collection's record now names.
    pub(super) fn follow_schema(&mut self, id: CollectionId) -> Result<()> {
        let Some(before) = self.state.catalog.get(id).cloned() else { return Ok(()) };
        let schema = read_schema(self.view.reader(), id)?;
        if (&schema.0, schema.1) != (&before.schema, before.definer) {
            self.touched.insert(id, super::Touched::Everything);
            let collection = Arc::new(before.with_schema(schema));
            super::indexes::migrate(self.view, &before, &collection)?;
            super::search::migrate(self.view, &before, &collection)?;
            Arc::make_mut(&mut self.state.catalog).replace(collection);
            self.revisit_volatile(id)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_generation_has_one_spelling() {
        let names = ["+3", "0", "02", "1", "4294967296"].map(|generation| format!("{generation}-2624301fe91867e2"));
        let record = Fields::from_sorted(names.iter().map(|name| (name, r#"{"after":[],"schema":{"fields":{}}}"#)));
        assert_eq!(Vec::from_iter(definitions(Some(&record)).iter().map(|(generation, ..)| *generation)), [1]);
    }
}
