//! The view: an encrypted cache of what the log means, as three ordered tables.
//!
//! Commits wait in memory until a flush, or until there are too many. redb is given whole
//! transactions only, so whatever a crash leaves of its file is the view as some commit left it.

mod layered;
mod page_cache;
mod pages;
#[cfg(test)]
mod tests;

use std::cell::OnceCell;
use std::ops::Bound;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use redb::{Database, Durability, ReadOnlyTable, ReadableDatabase, TableDefinition, WriteTransaction};
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::layered::{Layered, Stored};
use self::pages::Pages;
use super::batch::{Batches, Write};
use super::cipher::Cipher;
use super::disk::{Backend, DiskFile};
use super::fault::damaged;
use super::table::{Bytes, Lookup, successor};
use crate::error::Result;

const DEFAULT_CACHE_MIB: u16 = 128;
/// redb never gives its own cache back, so that gets little more than the trees' branches need.
const MAX_TREE_CACHE_BYTES: usize = 6 << 20;
/// From this much, the tables are stored side by side.
const PARALLEL_BYTES: usize = 1 << 20;
/// How many keys of a range are removed at a time.
const REMOVED_AT_ONCE: usize = 4096;
const TABLES: [TableDefinition<Bytes, Bytes>; 3] =
    [TableDefinition::new("rows"), TableDefinition::new("indexes"), TableDefinition::new("notes")];

#[derive(Clone, Copy, Debug)]
pub enum Space {
    Rows,
    Indexes,
    /// Everything else that follows from the log.
    Notes,
}

pub struct View {
    /// Dropped before the database, which cannot close while it is read.
    latest: Mutex<Option<Latest>>,
    db: Database,
    pages: Arc<Pages>,
    max_waiting_bytes: usize,
}

/// Each table as the last commit left it.
#[derive(Clone)]
struct Latest([(Arc<ReadOnlyTable<Bytes, Bytes>>, Batches); 3]);

impl Latest {
    fn tables<'txn>(self) -> [Layered<'txn>; 3] {
        self.0.map(|(stored, waiting)| Layered { stored: Stored::Committed(stored), waiting })
    }
}

static CONFIGURED_CACHE_MIB: OnceLock<u16> = OnceLock::new();

/// Sets the size of this process's caches, for when `HEARTH_CACHE_MIB` does not.
pub fn configure_cache(mib: u16) {
    CONFIGURED_CACHE_MIB.get_or_init(|| mib);
}

fn cache_bytes() -> usize {
    let chosen = std::env::var("HEARTH_CACHE_MIB").ok().and_then(|text| text.parse().ok());
    usize::from(chosen.or(CONFIGURED_CACHE_MIB.get().copied()).unwrap_or(DEFAULT_CACHE_MIB)).saturating_mul(1 << 20)
}

impl View {
    pub fn open(file: Arc<dyn DiskFile>, cipher: Cipher) -> Result<Self> {
        Self::open_within(file, cipher, cache_bytes())
    }

    fn open_within(file: Arc<dyn DiskFile>, cipher: Cipher, cache_bytes: usize) -> Result<Self> {
        let tree_bytes = MAX_TREE_CACHE_BYTES.min(cache_bytes / 4);
        let half = (cache_bytes - tree_bytes) / 2;
        let pages = Arc::new(Pages::open(file, cipher, half).map_err(|_| damaged("the view"))?);
        let repaired = pages.clone();
        let db = Database::builder()
            .set_cache_size(tree_bytes)
            .set_repair_callback(move |_| repaired.set_repairing(true))
            .create_with_backend(Backend(pages.clone()))?;
        pages.set_repairing(false);
        if db.begin_read()?.list_tables()?.next().is_none() {
            let mut txn = db.begin_write()?;
            txn.set_durability(Durability::None)?;
            TABLES.into_iter().try_for_each(|table| txn.open_table(table).map(drop))?;
            txn.commit()?;
        }
        Ok(Self { latest: Mutex::new(None), db, pages, max_waiting_bytes: half })
    }

    fn latest(&self) -> Result<Latest> {
        let mut latest = self.latest.lock();
        if let Some(latest) = &*latest {
            return Ok(latest.clone());
        }
        let txn = self.db.begin_read()?;
        let [rows, indexes, notes] = TABLES.map(|table| txn.open_table(table));
        Ok(latest.insert(Latest([rows?, indexes?, notes?].map(|table| (Arc::new(table), Batches::default())))).clone())
    }

    pub fn read(&self) -> Result<ViewSnapshot> {
        Ok(ViewSnapshot(self.latest()?.tables()))
    }

    /// Runs `work` in one transaction, which a crash may undo until the next [`Self::flush`].
    /// Only one thread may write.
    pub fn write<T>(&self, work: impl FnOnce(&mut ViewWriter) -> Result<T>) -> Result<T> {
        self.transact(Durability::None, work)
    }

    pub fn flush(&self) -> Result<()> {
        self.transact(Durability::Immediate, |writer| writer.store())
    }

    fn transact<T>(&self, durability: Durability, work: impl FnOnce(&mut ViewWriter) -> Result<T>) -> Result<T> {
        let (txn, mut latest) = (OnceCell::new(), self.latest()?);
        let mut writer = ViewWriter { view: self, txn: &txn, tables: latest.clone().tables() };
        let result = work(&mut writer)?;
        if txn.get().is_some() {
            writer.store()?;
        }
        for (table, (_, waiting)) in writer.tables.iter_mut().zip(&mut latest.0) {
            table.waiting.close();
            *waiting = std::mem::take(&mut table.waiting);
        }
        drop(writer);
        *self.latest.lock() = match txn.into_inner() {
            Some(mut txn) => {
                txn.set_durability(durability)?;
                txn.commit()?;
                None
            }
            None => Some(latest),
        };
        Ok(result)
    }

    /// Whether pages were read since the last call.
    pub fn take_used(&self) -> bool {
        self.pages.cache.take_used()
    }

    /// Frees the pages that are kept only to be read faster.
    pub fn forget_pages(&self) {
        self.pages.cache.clear();
    }

    /// Whether a read has met a page that Hearth did not write. Only a rebuild cures that.
    pub fn is_damaged(&self) -> bool {
        self.pages.is_damaged()
    }

    /// Fails while the disk has no room for what the view holds in memory.
    pub fn check_room(&self) -> Result<()> {
        Ok(self.pages.check_room()?)
    }

    /// Gives free space back to the file system. No snapshot may be open.
    pub fn shrink(&mut self) -> Result<()> {
        self.flush()?;
        self.db.compact(redb::CompactionMode::Maximum)?;
        Ok(())
    }
}

pub struct ViewSnapshot([Layered<'static>; 3]);

pub struct ViewWriter<'txn> {
    view: &'txn View,
    /// Begun only once there is something to store.
    txn: &'txn OnceCell<WriteTransaction>,
    tables: [Layered<'txn>; 3],
}

/// Reading the view, from a snapshot or from inside a write.
pub trait ViewRead {
    fn table(&self, space: Space) -> &dyn Lookup;
}

impl dyn ViewRead + '_ {
    pub fn note<T: DeserializeOwned>(&self, key: &[u8]) -> Result<Option<T>> {
        self.table(Space::Notes).find(key)?.map(|value| decode_note(value.value())).transpose()
    }

    /// The notes under a prefix, each with the rest of its key.
    pub fn notes<T: DeserializeOwned>(&self, prefix: &[u8]) -> Result<Vec<(Vec<u8>, T)>> {
        let notes = self.table(Space::Notes).prefixed(prefix)?.map(|entry| {
            let (key, value) = entry?;
            Ok((key.value()[prefix.len()..].to_vec(), decode_note(value.value())?))
        });
        notes.collect()
    }
}

pub fn decode_note<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|_| damaged("the view"))
}

impl ViewRead for ViewSnapshot {
    fn table(&self, space: Space) -> &dyn Lookup {
        &self.0[space as usize]
    }
}

impl ViewRead for ViewWriter<'_> {
    fn table(&self, space: Space) -> &dyn Lookup {
        &self.tables[space as usize]
    }
}

impl ViewWriter<'_> {
    pub fn reader(&self) -> &dyn ViewRead {
        self
    }

    pub fn put(&mut self, space: Space, key: &[u8], value: &[u8]) -> Result<()> {
        self.push(space, (key, Some(value)))
    }

    pub fn put_note(&mut self, key: &[u8], value: &impl Serialize) -> Result<()> {
        self.put(Space::Notes, key, &postcard::to_stdvec(value).expect("notes are plain data"))
    }

    pub fn remove(&mut self, space: Space, key: &[u8]) -> Result<()> {
        self.push(space, (key, None))
    }

    /// Removes the keys in `start..end`.
    pub fn remove_between(&mut self, space: Space, start: &[u8], end: &[u8]) -> Result<()> {
        self.remove_from(space, start.to_vec(), Bound::Excluded(end))
    }

    pub fn remove_prefixed(&mut self, space: Space, prefix: &[u8]) -> Result<()> {
        let end = successor(prefix);
        self.remove_from(space, prefix.to_vec(), end.as_deref().map_or(Bound::Unbounded, Bound::Excluded))
    }

    fn remove_from(&mut self, space: Space, mut start: Vec<u8>, end: Bound<&[u8]>) -> Result<()> {
        loop {
            let entries = self.table(space).between(Bound::Included(&start), end)?.take(REMOVED_AT_ONCE);
            let mut keys = entries.map(|entry| Ok(entry?.0.value().to_vec())).collect::<Result<Vec<_>>>()?;
            keys.iter().try_for_each(|key| self.remove(space, key))?;
            let Some(last) = keys.pop() else { return Ok(()) };
            start = last;
        }
    }

    fn push(&mut self, space: Space, write: Write) -> Result<()> {
        self.tables[space as usize].waiting.push(write);
        if self.waiting_bytes() > self.view.max_waiting_bytes { self.store() } else { Ok(()) }
    }

    fn waiting_bytes(&self) -> usize {
        self.tables.iter().map(|table| table.waiting.size()).sum()
    }

    /// Hands all that waits to redb's transaction.
    fn store(&mut self) -> Result<()> {
        if self.txn.get().is_none() {
            let begun = self.view.db.begin_write()?;
            let txn = self.txn.get_or_init(|| begun);
            for (table, name) in self.tables.iter_mut().zip(TABLES) {
                table.stored = Stored::Open(Box::new(txn.open_table(name)?));
            }
        }
        if self.waiting_bytes() < PARALLEL_BYTES {
            return self.tables.iter_mut().try_for_each(Layered::store);
        }
        let [rows, others @ ..] = &mut self.tables;
        let (rows, others) = rayon::join(|| rows.store(), || others.iter_mut().try_for_each(Layered::store));
        rows.and(others)
    }
}
