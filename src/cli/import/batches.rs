//! Checking records by the daemon's own rules, and gathering them into requests.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use super::spool::Spool;
use crate::cli::input::check_integers;
use crate::error::{Error, Result};
use crate::model::{Fields, check_id, json, push_record};

const BATCH_BYTES: usize = 2 << 20;
const BATCH_RECORDS: u64 = 10_000;
/// As long as the id that the daemon gives.
const NEW_ID: &str = "00000000-0000-0000-0000-000000000000";

#[derive(Default)]
pub struct Tally {
    pub records: u64,
    /// Records with no id.
    pub unnamed: u64,
    /// Records whose `id` was a number.
    pub numbered: u64,
    /// Records with the id of an earlier one.
    pub repeated: u64,
}

pub struct Checked {
    pub spool: Spool,
    pub tally: Tally,
}

pub struct Batches<'a> {
    id_field: Option<&'a str>,
    keep_last: bool,
    /// Hashes of the ids so far, under a key that differs from run to run. Nothing else grows with the file.
    seen: HashSet<u64>,
    hasher: RandomState,
    batch: String,
    in_batch: u64,
    spool: Spool,
    tally: Tally,
}

impl<'a> Batches<'a> {
    pub fn new(id_field: Option<&'a str>, keep_last: bool) -> Self {
        let (seen, hasher, batch, tally) = Default::default();
        Self { id_field, keep_last, seen, hasher, batch, in_batch: 0, spool: Spool::new(), tally }
    }

    pub fn push(&mut self, record: &str) -> Result<()> {
        let (own_id, fields) = Fields::parse(record)?;
        check_integers("record", record)?;
        let id = self.id(own_id.as_deref().filter(|id| *id != "null"), &fields)?;
        fields.check_size(id.as_deref().unwrap_or(NEW_ID))?;
        self.batch.push(if self.in_batch == 0 { '[' } else { ',' });
        match id {
            Some(id) => {
                self.note_id(&id)?;
                push_record(&mut self.batch, &id, fields.as_str());
            }
            None => {
                self.tally.unnamed += 1;
                self.batch.push_str(fields.as_str());
            }
        }
        self.tally.records += 1;
        self.in_batch += 1;
        if self.in_batch >= BATCH_RECORDS || self.batch.len() >= BATCH_BYTES { self.close_batch() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<Checked> {
        self.close_batch()?;
        self.spool.rewind()?;
        Ok(Checked { spool: self.spool, tally: self.tally })
    }

    fn id(&mut self, own: Option<&str>, fields: &Fields) -> Result<Option<String>> {
        self.tally.numbered += u64::from(own.is_some_and(|id| !id.starts_with('"')));
        let own = own.map(|id| id_text("id", id)).transpose()?;
        let Some(name) = self.id_field else { return Ok(own) };
        let chosen =
            if name == "id" { own.clone() } else { fields.get(name).map(|id| id_text(name, id)).transpose()? };
        if chosen.is_none() {
            return Err(Error::invalid(name, format!("it has no field `{name}` to take its id from")));
        }
        if own.is_some() && own != chosen {
            let message = format!("it has an `id` already, which `{name}` would replace; leave out --id");
            return Err(Error::invalid("id", message));
        }
        Ok(chosen)
    }

    fn note_id(&mut self, id: &str) -> Result<()> {
        if self.seen.insert(self.hasher.hash_one(id)) {
            return Ok(());
        }
        self.tally.repeated += 1;
        if self.keep_last {
            return Ok(());
        }
        Err(Error::invalid(
            "id",
            format!("an earlier record has the id `{id}` too; --keep-last lets the later one win"),
        ))
    }

    fn close_batch(&mut self) -> Result<()> {
        if self.in_batch > 0 {
            self.batch.push(']');
            self.spool.put(std::mem::take(&mut self.in_batch), &self.batch)?;
            self.batch.clear();
        }
        Ok(())
    }
}

fn id_text(field: &str, value: &str) -> Result<String> {
    let id = match json::unquote(value) {
        Some(text) => text.into_owned(),
        None if value.parse::<i128>().is_ok() => value.to_owned(),
        None => return Err(Error::invalid(field, format!("`{field}` must be text or a whole number to be an id"))),
    };
    check_id(field, &id).map(|()| id)
}
