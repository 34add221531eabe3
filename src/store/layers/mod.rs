//! Three redb tables under the commits that wait in memory. The log and the view are each one of these.
//!
//! redb is given whole transactions only, so whatever a crash leaves of its file is as some commit left it.

mod batch;
mod layered;
mod loans;
mod read_cache;
mod table;

use std::cell::OnceCell;
use std::sync::Arc;

use parking_lot::Mutex;
use redb::{Database, Durability, ReadOnlyTable, ReadableDatabase, TableDefinition, WriteTransaction};

use self::batch::Batches;
pub(super) use self::batch::Write;
pub(super) use self::layered::Layered;
use self::layered::Stored;
pub use self::loans::Loan;
pub(super) use self::loans::Loans;
use self::read_cache::ReadCache;
use self::table::Bytes;
pub use self::table::{Entries, Lookup, Pair, successor};
use crate::error::Result;

/// From this much, the tables are stored side by side.
const PARALLEL_BYTES: usize = 1 << 20;
/// Only this part of the usual amount may wait while memory is on loan.
const WAITING_SHARE_ON_LOAN: usize = 3;

pub(super) struct Shape {
    pub tables: [&'static str; 3],
    /// For each table, how much of what was read by key is kept.
    pub cache_bytes: [usize; 3],
    pub max_waiting_bytes: usize,
}

pub(super) struct Layers {
    /// Dropped before the database, which cannot close while it is read.
    latest: Mutex<Latest>,
    db: Database,
    tables: [TableDefinition<'static, Bytes, Bytes>; 3],
    max_waiting_bytes: usize,
    loans: Loans,
}

/// Each table as the last commit left it.
struct Latest {
    /// Opened by the first read after redb has committed.
    stored: Option<[Arc<ReadOnlyTable<Bytes, Bytes>>; 3]>,
    above: [(Batches, Arc<ReadCache>); 3],
}

impl Layers {
    pub fn new(db: Database, shape: &Shape, loans: Loans) -> Result<Self> {
        let tables = shape.tables.map(TableDefinition::new);
        if db.begin_read()?.list_tables()?.next().is_none() {
            let mut txn = db.begin_write()?;
            txn.set_durability(Durability::None)?;
            tables.into_iter().try_for_each(|table| txn.open_table(table).map(drop))?;
            txn.commit()?;
        }
        let above = shape.cache_bytes.map(|bytes| (Batches::default(), Arc::new(ReadCache::new(bytes, loans.clone()))));
        let latest = Mutex::new(Latest { stored: None, above });
        Ok(Self { latest, db, tables, max_waiting_bytes: shape.max_waiting_bytes, loans })
    }

    pub fn read<'txn>(&self) -> Result<[Layered<'txn>; 3]> {
        let Latest { stored, above } = &mut *self.latest.lock();
        let stored = match stored {
            Some(stored) => stored,
            None => {
                let txn = self.db.begin_read()?;
                let [first, second, third] = self.tables.map(|table| txn.open_table(table));
                stored.insert([first?, second?, third?].map(Arc::new))
            }
        };
        Ok(std::array::from_fn(|at| {
            let (waiting, cache) = above[at].clone();
            Layered { stored: Stored::Committed(stored[at].clone()), waiting, cache }
        }))
    }

    /// Runs `work` in one transaction, and commits the writer that it gives back. `durability`
    /// counts only if anything is stored. One thread writes at a time.
    pub fn write<T>(
        &self,
        durability: Durability,
        work: impl for<'txn> FnOnce(LayersWriter<'txn>) -> Result<(T, LayersWriter<'txn>)>,
    ) -> Result<T> {
        let txn = OnceCell::new();
        let (result, mut writer) = work(LayersWriter { layers: self, txn: &txn, tables: self.read()? })?;
        if writer.is_storing() {
            writer.store()?;
        }
        let above = writer.tables.each_mut().map(|table| {
            table.waiting.close();
            (std::mem::take(&mut table.waiting), table.cache.clone())
        });
        drop(writer);
        match txn.into_inner() {
            Some(mut txn) => {
                txn.set_durability(durability)?;
                txn.commit()?;
                *self.latest.lock() = Latest { stored: None, above };
            }
            None => self.latest.lock().above = above,
        }
        Ok(result)
    }

    /// Whether a cache was read since the last call.
    pub fn take_used(&self) -> bool {
        self.latest.lock().above.iter().filter(|(_, cache)| cache.take_used()).count() > 0
    }

    pub fn forget_reads(&self) {
        self.latest.lock().above.iter().for_each(|(_, cache)| drop(cache.take()));
    }

    /// Gives free space back to the file system. No snapshot may be open.
    pub fn shrink(&mut self) -> Result<()> {
        self.latest.get_mut().stored = None;
        self.db.compact(redb::CompactionMode::Maximum)?;
        Ok(())
    }
}

pub(super) struct LayersWriter<'txn> {
    layers: &'txn Layers,
    /// Begun only once there is something to store.
    txn: &'txn OnceCell<WriteTransaction>,
    pub tables: [Layered<'txn>; 3],
}

impl LayersWriter<'_> {
    pub fn push(&mut self, table: usize, write: Write) -> Result<()> {
        self.tables[table].waiting.push(write);
        let share = if self.layers.loans.any() { WAITING_SHARE_ON_LOAN } else { 1 };
        if self.waiting_bytes() <= self.layers.max_waiting_bytes / share {
            return Ok(());
        }
        self.begin()?;
        self.tables.iter().try_for_each(Layered::expect_load)?;
        self.store()
    }

    pub fn waiting_bytes(&self) -> usize {
        self.tables.iter().map(|table| table.waiting.size()).sum()
    }

    /// Whether this transaction will end with a commit of redb's, and leave nothing waiting.
    pub fn is_storing(&self) -> bool {
        self.txn.get().is_some()
    }

    fn begin(&mut self) -> Result<()> {
        if !self.is_storing() {
            let begun = self.layers.db.begin_write()?;
            let txn = self.txn.get_or_init(|| begun);
            for (table, name) in self.tables.iter_mut().zip(self.layers.tables) {
                table.open(txn.open_table(name)?);
            }
        }
        Ok(())
    }

    /// Hands all that waits to redb's transaction.
    pub fn store(&mut self) -> Result<()> {
        self.begin()?;
        if self.waiting_bytes() < PARALLEL_BYTES {
            return self.tables.iter_mut().try_for_each(Layered::store);
        }
        let [first, others @ ..] = &mut self.tables;
        let (first, others) = rayon::join(|| first.store(), || others.iter_mut().try_for_each(Layered::store));
        first.and(others)
    }
}
