//! The view: an encrypted cache of what the log means, as three ordered tables.

use std::sync::{Arc, OnceLock};

use redb::{Database, Durability, ReadOnlyTable, ReadableDatabase, Table, TableDefinition};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::cipher::Cipher;
use super::disk::{Backend, DiskFile};
use super::fault::damaged;
use super::pages::Pages;
use super::table::{Bytes, Lookup, successor};
use crate::error::Result;

const DEFAULT_CACHE_MIB: u16 = 96;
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
    db: Database,
    pages: Arc<Pages>,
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
        let pages = Arc::new(Pages::open(file, cipher).map_err(|_| damaged("the view"))?);
        let repaired = pages.clone();
        let db = Database::builder()
            .set_cache_size(cache_bytes())
            .set_repair_callback(move |_| repaired.set_repairing(true))
            .create_with_backend(Backend(pages.clone()))?;
        pages.set_repairing(false);
        let view = Self { db, pages };
        if view.db.begin_read()?.list_tables()?.next().is_none() {
            view.write(|_| Ok(()))?;
        }
        Ok(view)
    }

    pub fn read(&self) -> Result<ViewSnapshot> {
        let txn = self.db.begin_read()?;
        let [rows, indexes, notes] = TABLES.map(|table| txn.open_table(table));
        Ok(ViewSnapshot([rows?, indexes?, notes?]))
    }

    /// Runs `work` in one transaction, which a crash may undo until the next [`Self::flush`].
    pub fn write<T>(&self, work: impl FnOnce(&mut ViewWriter) -> Result<T>) -> Result<T> {
        let mut txn = self.db.begin_write()?;
        txn.set_durability(Durability::None)?;
        let result = {
            let [rows, indexes, notes] = TABLES.map(|table| txn.open_table(table));
            work(&mut ViewWriter([rows?, indexes?, notes?]))?
        };
        txn.commit()?;
        Ok(result)
    }

    pub fn flush(&self) -> Result<()> {
        Ok(self.db.begin_write()?.commit()?)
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
        self.db.compact(redb::CompactionMode::Balanced)?;
        Ok(())
    }
}

pub struct ViewSnapshot([ReadOnlyTable<Bytes, Bytes>; 3]);

pub struct ViewWriter<'txn>([Table<'txn, Bytes, Bytes>; 3]);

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
        &self.0[space as usize]
    }
}

impl ViewWriter<'_> {
    pub fn reader(&self) -> &dyn ViewRead {
        self
    }

    pub fn put(&mut self, space: Space, key: &[u8], value: &[u8]) -> Result<()> {
        self.0[space as usize].insert(key, value)?;
        Ok(())
    }

    pub fn put_note(&mut self, key: &[u8], value: &impl Serialize) -> Result<()> {
        self.put(Space::Notes, key, &postcard::to_stdvec(value).expect("notes are plain data"))
    }

    /// Returns whether the key was there.
    pub fn remove(&mut self, space: Space, key: &[u8]) -> Result<bool> {
        Ok(self.0[space as usize].remove(key)?.is_some())
    }

    /// Removes the keys in `start..end`.
    pub fn remove_between(&mut self, space: Space, start: &[u8], end: &[u8]) -> Result<()> {
        Ok(self.0[space as usize].retain_in(start..end, |_, _| false)?)
    }

    pub fn remove_prefixed(&mut self, space: Space, prefix: &[u8]) -> Result<()> {
        match successor(prefix) {
            Some(end) => self.remove_between(space, prefix, &end),
            None => Ok(self.0[space as usize].retain_in(prefix.., |_, _| false)?),
        }
    }
}
