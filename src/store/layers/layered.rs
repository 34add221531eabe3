//! One table: what redb stores, under the writes that wait in memory.

use std::ops::Bound;
use std::sync::Arc;

use redb::{ReadOnlyTable, ReadableTableMetadata, Table};

use super::batch::{Batches, Write};
use super::read_cache::ReadCache;
use super::table::{Bytes, Entries, Guard, Lookup};
use crate::error::Result;

/// So many writes that fall between two stored keys are worth a cursor, which fills whole pages.
const GAP_WRITES: usize = 64;

pub(super) enum Stored<'txn> {
    Committed(Arc<ReadOnlyTable<Bytes, Bytes>>),
    Open(Box<Table<'txn, Bytes, Bytes>>),
}

pub struct Layered<'txn> {
    pub(super) stored: Stored<'txn>,
    pub(super) waiting: Batches,
    /// Shared only by those that read the same `stored`.
    pub(super) cache: Arc<ReadCache>,
}

impl<'txn> Layered<'txn> {
    /// Snapshots are left an empty cache of their own, so nothing that they read later can go stale here.
    pub(super) fn open(&mut self, table: Table<'txn, Bytes, Bytes>) {
        (self.stored, self.cache) = (Stored::Open(Box::new(table)), Arc::new(self.cache.take()));
    }

    pub(in crate::store) fn forget_values(&self) {
        self.cache.forget_values();
    }

    fn stored(&self) -> &dyn Lookup {
        match &self.stored {
            Stored::Committed(table) => &**table,
            Stored::Open(table) => &**table,
        }
    }

    /// A load asks for each new key whether it is there, and would pay a page for every "no".
    pub(super) fn expect_load(&self) -> Result<()> {
        let Stored::Open(table) = &self.stored else { return Ok(()) };
        self.cache.filter(table.len()?, table.prefixed(&[])?.map(|entry| Ok(entry?.0)))
    }

    /// Hands what waits to redb, if its table is open.
    pub(super) fn store(&mut self) -> Result<()> {
        let Stored::Open(table) = &mut self.stored else { return Ok(()) };
        let waiting = std::mem::take(&mut self.waiting);
        self.cache.note_written(waiting.between(Bound::Unbounded, Bound::Unbounded).map(|(key, _)| key));
        let (mut writes, mut some) = (waiting.between(Bound::Unbounded, Bound::Unbounded), Vec::new());
        loop {
            some.extend(writes.by_ref().take(GAP_WRITES - some.len()));
            if some.is_empty() {
                return Ok(());
            }
            if some.len() == GAP_WRITES {
                fill_gap(table, &mut some, &mut writes)?;
            }
            for (key, value) in some.drain(..) {
                match value {
                    Some(value) => table.insert(key, value)?,
                    None => table.remove(key)?,
                };
            }
        }
    }
}

/// If no stored key lies among `some`, stores them and those of `rest` that fall in the same gap.
/// What it takes and does not store is left in `some`.
fn fill_gap<'a>(
    table: &mut Table<Bytes, Bytes>,
    some: &mut Vec<Write<'a>>,
    rest: impl Iterator<Item = Write<'a>>,
) -> Result<()> {
    let mut cursor = table.lower_bound_mut(Bound::Included(some[0].0))?;
    let end = cursor.peek_next()?.map(|(key, _)| key.value().to_vec());
    let fits = |key: &[u8]| end.as_deref().is_none_or(|end| key < end);
    if some.last().is_some_and(|(key, _)| fits(key)) {
        for (key, value) in std::mem::take(some).into_iter().chain(rest) {
            if !fits(key) {
                some.push((key, value));
                break;
            }
            value.map_or(Ok(()), |value| cursor.insert_before(key, value))?;
        }
    }
    Ok(cursor.close()?)
}

impl Lookup for Layered<'_> {
    fn find(&self, key: &[u8]) -> Result<Option<Guard<'_>>> {
        if let Some((_, value)) = self.waiting.find(key) {
            return Ok(value.map(Guard::Waiting));
        }
        if let Some(known) = self.cache.find(key) {
            return Ok(known);
        }
        Ok(self.stored().find(key)?.inspect(|value| self.cache.keep(key, value.value())))
    }

    fn expect(&self, keys: &mut dyn Iterator<Item = &[u8]>) {
        self.cache.warm(keys);
    }

    fn between(&self, low: Bound<&[u8]>, high: Bound<&[u8]>) -> Result<Entries<'_>> {
        Ok(self.stored().between(low, high)?.under(self.waiting.between(low, high)))
    }
}
