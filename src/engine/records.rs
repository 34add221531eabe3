//! What an app can do to a record.

use super::stage::Stage;
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Change, Fields};

#[derive(Clone, Default)]
pub struct Update {
    pub set: Fields,
    pub unset: Vec<String>,
}

fn missing(id: &str) -> Error {
    ErrorKind::NotFound.says(format!("there is no record with the id `{id}`; create it with `record.put`"))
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

    pub fn add(&mut self, collection: &str, id: &str, fields: Fields) -> Result<()> {
        if self.get(collection, id)?.is_some() {
            let message = format!("a record with the id `{id}` exists; replace it with `record.put`");
            return Err(ErrorKind::Conflict.says(message).with("id", id));
        }
        self.put(collection, id, fields)
    }

    pub fn put(&mut self, collection: &str, id: &str, fields: Fields) -> Result<()> {
        fields.check_size(id)?;
        let collection = self.find_or_create(collection)?;
        self.replace(&collection, id, fields)
    }

    /// Returns the record as it then reads.
    pub fn update(&mut self, collection: &str, id: &str, update: Update) -> Result<Fields> {
        let collection = self.find(collection).ok_or_else(|| missing(id))?;
        let row = self.row(&collection, id)?;
        let before = row.fields().ok_or_else(|| missing(id))?;
        let change =
            Change { set: update.set, unset: update.unset, ..Change::new(id, self.origin(&collection, &row)?) };
        if change.is_empty() {
            return Ok(before.clone());
        }
        let after = self.push(&collection, row, change)?.cloned().unwrap_or_default();
        after.check_size(id)?;
        Ok(after)
    }

    /// Returns whether there was such a record.
    pub fn delete(&mut self, collection: &str, id: &str) -> Result<bool> {
        let Some(collection) = self.find(collection) else { return Ok(false) };
        let row = self.row(&collection, id)?;
        let change = Change::delete(id, self.origin(&collection, &row)?);
        if row.fields().is_none() {
            return Ok(false);
        }
        self.push(&collection, row, change)?;
        Ok(true)
    }
}
