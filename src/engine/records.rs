//! What an app can do to a record, under its collection's schema.

use std::sync::Arc;

use super::clearing::Clearing;
use super::collection::Collection;
use super::idle;
use super::seal::has_unsent;
use super::select::select;
use super::sharing::Membership;
use super::snapshot::count;
use super::stage::{ENTRY_OVERHEAD, Stage};
use super::update::Update;
use crate::error::{Error, ErrorKind, Result};
use crate::model::query::{Archived, Filter, Query};
use crate::model::schema::violation;
use crate::model::{Change, Fields};
use crate::store::{Reading, Row};

/// From this many, deleting them takes the memory of the caches.
const MANY_RECORDS: u64 = 30_000;

pub(super) fn missing(id: &str) -> Error {
    ErrorKind::NotFound.says(format!("there is no record with the id `{id}`")).with("id", id)
}

pub(super) fn check_mutable(collection: &Collection) -> Result<()> {
    if collection.schema.as_ref().is_some_and(|schema| schema.append_only) {
        let message = format!("`{}` takes new records only (rule `appendOnly`)", collection.name);
        return Err(Error::invalid("collection", message).with("rule", "appendOnly"));
    }
    Ok(())
}

impl Stage<'_> {
    /// A UUIDv7.
    pub fn new_id(&self) -> String {
        let env = &self.context.env;
        uuid::Builder::from_unix_timestamp_millis(env.now().0, &env.random()).into_uuid().to_string()
    }

    pub fn get(&self, collection: &str, id: &str) -> Result<Option<Fields>> {
        let Some(collection) = self.find(collection) else { return Ok(None) };
        Ok(self.row(&collection, id)?.fields().cloned())
    }

    /// Fails unless the record exists and matches.
    pub fn guard(&self, collection: &str, id: &str, guard: Filter) -> Result<()> {
        let (collection, row) = self.live_row(collection, id)?;
        guard.check_paths(collection.schema.as_deref())?;
        let guard = guard.bound(collection.schema.as_deref())?;
        if !row.fields().is_some_and(|fields| guard.matches(id, fields.as_str())) {
            let message = format!("record `{id}` does not match `if`; read it again, then retry");
            return Err(ErrorKind::Conflict.says(message).with("rule", "if").with("id", id));
        }
        Ok(())
    }

    fn query(&self, collection: &Collection, filter: Filter, archived: Archived) -> Result<Query> {
        collection.writer_term()?;
        filter.check_paths(collection.schema.as_deref())?;
        Ok(Query { filter: filter.bound(collection.schema.as_deref())?, archived, ..Query::default() })
    }

    /// The ids of the records that match, as this request has left them.
    pub fn matching(&self, collection: &str, filter: Filter, archived: Archived) -> Result<Vec<String>> {
        let Some(collection) = self.find(collection) else { return Ok(Vec::new()) };
        let query = self.query(&collection, filter, archived)?;
        let (staged, mut ids, mut bytes) = (self.written(&collection), Vec::new(), 0);
        let mut keep = |id: &str| {
            ids.push(id.to_owned());
            bytes += id.len() + ENTRY_OVERHEAD;
            self.check_room(bytes)
        };
        select(self.view, &collection, &query, |id, _, _| {
            if staged.is_some_and(|staged| staged.has(id)) { Ok(true) } else { keep(id).map(|()| true) }
        })?;
        self.each_written(&collection, |id, Reading { fields, archived }| {
            if fields.is_some_and(|fields| query.matches(id, fields, archived)) { keep(id) } else { Ok(()) }
        })?;
        Ok(ids)
    }

    /// Returns how many records matched. Outside a transaction there may be any number, and the
    /// request must not read them again.
    pub fn delete_matching(&mut self, name: &str, filter: Filter, archived: Archived) -> Result<u64> {
        let Some(collection) = self.find(name) else { return Ok(0) };
        if self.is_atomic() || self.written(&collection).is_some() {
            let ids = self.matching(name, filter, archived)?;
            return ids.iter().map(|id| self.delete(name, id).map(u64::from)).sum();
        }
        let matches = self.clear(&collection, filter, archived)?;
        if matches > 0 {
            check_mutable(&collection)?;
        }
        Ok(matches)
    }

    fn clear(&mut self, collection: &Arc<Collection>, filter: Filter, archived: Archived) -> Result<u64> {
        let (clearing, matches) = Clearing::check(self, collection.clone(), self.query(collection, filter, archived)?)?;
        if matches > MANY_RECORDS {
            self.borrow_memory();
        }
        self.clearing = Some(clearing);
        Ok(matches)
    }

    pub fn add(&mut self, collection: &str, id: &str, fields: Fields) -> Result<()> {
        let collection = self.find_or_create(collection)?;
        let row = self.row(&collection, id)?;
        if row.fields().is_some() {
            collection.writer_term()?;
            let message = format!("a record with the id `{id}` exists; replace it with `record.put`");
            return Err(ErrorKind::Conflict.says(message).with("id", id));
        }
        self.put_over(&collection, id, row, fields)
    }

    pub fn put(&mut self, collection: &str, id: &str, fields: Fields) -> Result<()> {
        let collection = self.find_or_create(collection)?;
        self.put_over(&collection, id, self.row(&collection, id)?, fields)
    }

    fn put_over(&mut self, collection: &Collection, id: &str, row: Row, mut fields: Fields) -> Result<()> {
        let origin = self.origin(collection, &row)?;
        let mut volatile = Fields::default();
        if let Some(schema) = &collection.schema {
            let readonly = |name: &str| schema.fields.get(name).is_some_and(|field| field.readonly);
            let fixed = row.fields().map(|before| before.keeping(readonly)).filter(|fixed| !fixed.is_empty());
            fields = schema.admit(id, fixed.map(|fixed| fixed.overlaid(&fields)).unwrap_or(fields))?;
            if let Some(before) = row.fields() {
                if schema.append_only && *before == fields {
                    return Ok(());
                }
                check_mutable(collection)?;
                check_readonly(collection, before, &fields)?;
            }
            self.check_unique(collection, id, row.fields(), &fields)?;
        }
        fields.check_size(id)?;
        if let Some(schema) = collection.schema.as_ref().filter(|schema| schema.has_volatile()) {
            volatile = fields.keeping(|name| schema.is_volatile(name));
            fields = fields.keeping(|name| !schema.is_volatile(name));
        }
        self.set_volatile(collection, id, volatile)?;
        self.push(collection, row, Change::put(id, origin, fields)).map(drop)
    }

    /// Returns the record as it then reads.
    pub fn update(&mut self, collection: &str, id: &str, update: &Update) -> Result<Fields> {
        let (collection, mut row) = self.live_row(collection, id)?;
        idle::recall_fields(self.view, collection.id, id, &mut row, update.names())?;
        let origin = self.origin(&collection, &row)?;
        check_mutable(&collection)?;
        let (schema, before) = (collection.schema.as_deref(), row.fields().cloned().unwrap_or_default());
        let mut change = update.change(schema, &row, Change::new(id, origin))?;
        let is_volatile = |name: &str| schema.is_some_and(|schema| schema.is_volatile(name));
        let kept = self.volatile(&collection, id)?.keeping(|name| !update.names().any(|touched| touched == name));
        self.set_volatile(&collection, id, kept.overlaid(&change.set.keeping(is_volatile)))?;
        change.set = change.set.keeping(|name| !is_volatile(name));
        // A value from before the field was volatile has synced, and must go everywhere.
        change.unset.retain(|name| !is_volatile(name) || row.borrow_cells().assigner(name).is_some());
        let after = self.push(&collection, row, change)?.cloned().unwrap_or_default();
        after.check_size(id)?;
        update.check_outcome(schema, &after)?;
        check_readonly(&collection, &before, &after)?;
        self.check_unique(&collection, id, Some(&before), &after)?;
        Ok(after)
    }

    pub fn set_archived(&mut self, collection: &str, id: &str, archived: bool) -> Result<Fields> {
        let (collection, row) = self.live_row(collection, id)?;
        let change = Change { archived: Some(archived), ..Change::new(id, self.origin(&collection, &row)?) };
        check_mutable(&collection)?;
        Ok(self.push(&collection, row, change)?.cloned().unwrap_or_default())
    }

    /// Returns whether there was such a record.
    pub fn delete(&mut self, collection: &str, id: &str) -> Result<bool> {
        let Some(collection) = self.find(collection) else { return Ok(false) };
        check_mutable(&collection)?;
        self.bury(&collection, id)
    }

    /// Deletes every record and the schema. The records stay in the trash.
    pub fn drop_collection(&mut self, name: &str) -> Result<usize> {
        let collection = self.catalog.listed(name, self.view)?.clone();
        if let Some(sharing) = collection.sharing.as_ref().filter(|_| !collection.is_own()) {
            if sharing.membership != Membership::Joining
                && !sharing.scope().iter().all(|key| *key == sharing.owner_key())
                && !self.has_left(&collection)?
            {
                return Err(ErrorKind::Forbidden
                    .says(format!("`{name}` is someone else's; leave it and sync, then drop your copy")));
            }
            self.forget_joined(sharing.owner_key())?;
            return Ok(count(self.view, collection.id)? as usize);
        }
        if collection.is_shared() {
            return Err(ErrorKind::Conflict.says(format!("`{name}` is shared; end that first with `hearth unshare`")));
        }
        let deleted = self.clear(&collection, Filter::default(), Archived::Include)?;
        self.remove_schema(&collection)?;
        self.list_collection(name, true)?;
        Ok(deleted as usize)
    }

    /// Whether this account has left, and nothing of that waits to be sent.
    fn has_left(&self, collection: &Collection) -> Result<bool> {
        Ok(collection.membership() == Membership::Left && !has_unsent(self.log, self.context, collection)?)
    }

    pub(super) fn bury(&mut self, collection: &Collection, id: &str) -> Result<bool> {
        let row = self.row(collection, id)?;
        let change = Change::delete(id, self.origin(collection, &row)?);
        if row.fields().is_none() {
            return Ok(false);
        }
        self.push(collection, row, change)?;
        Ok(true)
    }

    fn live_row(&self, collection: &str, id: &str) -> Result<(Arc<Collection>, Row)> {
        let collection = self.find(collection).ok_or_else(|| missing(id))?;
        let row = self.row(&collection, id)?;
        if row.fields().is_some() { Ok((collection, row)) } else { Err(missing(id)) }
    }
}

fn check_readonly(collection: &Collection, before: &Fields, after: &Fields) -> Result<()> {
    let mut fixed = collection.schema.iter().flat_map(|schema| &schema.fields).filter(|(_, field)| field.readonly);
    // A default that a later schema brought may still be filled in.
    let filled = |name: &str, default: &Option<serde_json::Value>| {
        before.get(name).is_none() && default.as_ref().map(ToString::to_string).as_deref() == after.get(name)
    };
    match fixed.find(|(name, field)| before.get(name) != after.get(name) && !filled(name, &field.default)) {
        Some((name, _)) => Err(violation(name, "readonly", "cannot be changed")),
        None => Ok(()),
    }
}
