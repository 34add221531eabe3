//! The log and the view as one commit left them. Reading one never waits for the writer.

use std::ops::Bound;
use std::sync::Arc;

use super::catalog::Catalog;
use super::collection::Collection;
use super::held::HeldCounts;
use super::layout::{self, Note, PREFIX_BYTES};
use super::seal::{Pending, has_unsent};
use super::txn::{Context, State};
use crate::error::Result;
use crate::identity::{Account, CollectionId};
use crate::model::{Fields, is_system_id};
use crate::store::{
    Log, LogRead, LogSnapshot, Reading, Row, Seq, Space, View, ViewRead, ViewSnapshot, damaged, successor,
};

pub struct Snapshot {
    view: ViewSnapshot,
    log: LogSnapshot,
    pub(super) state: State,
    pub(super) context: Arc<Context>,
    /// A snapshot reads only while its databases are open, even if the engine has replaced them.
    open: (Arc<Log>, Arc<View>),
}

impl Snapshot {
    pub(super) fn take(log: &Arc<Log>, view: &Arc<View>, state: State, context: Arc<Context>) -> Result<Self> {
        Ok(Self { view: view.read()?, log: log.read()?, state, context, open: (log.clone(), view.clone()) })
    }

    pub fn account(&self) -> &Account {
        &self.context.account
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.state.catalog
    }

    pub fn view(&self) -> &dyn ViewRead {
        &self.view
    }

    /// Whether a read has met damage in the view, which [`super::Engine::recover`] cures.
    pub fn view_is_damaged(&self) -> bool {
        self.open.1.is_damaged()
    }

    pub fn log(&self) -> &dyn LogRead {
        &self.log
    }

    /// The user's collections, by name.
    pub fn collections(&self) -> Result<Vec<&Arc<Collection>>> {
        let mut listed = Vec::new();
        for collection in self.catalog().collections().filter(|collection| !collection.name.starts_with('$')) {
            if self.catalog().is_listed(collection, &self.view)? {
                listed.push(collection);
            }
        }
        listed.sort_by_key(|collection| &collection.name);
        Ok(listed)
    }

    /// For methods that have no sensible answer about a collection that does not exist.
    pub fn collection(&self, name: &str) -> Result<&Arc<Collection>> {
        self.catalog().listed(name, &self.view)
    }

    /// Every event that holds no file's bytes, in the order of the log. For an engine that holds few.
    pub fn events(&self) -> Result<Vec<nostr::Event>> {
        let mut events = Vec::new();
        for entry in self.log.entries_after(Seq(0))? {
            if let (seq, crate::store::Entry::Event(event)) = entry?
                && !self.is_content(seq)?
            {
                events.push(event);
            }
        }
        Ok(events)
    }

    /// A collection whose changes cannot be sealed, since it has no epoch that is safe to use.
    pub fn waits_for_epoch(&self) -> Result<Option<&str>> {
        let keyless = self.catalog().shared().filter(|(_, sharing)| sharing.sealer(sharing.writer_term()).is_none());
        for (collection, _) in keyless {
            if has_unsent(&self.log, &self.context, collection)? {
                return Ok(Some(&collection.name));
            }
        }
        Ok(None)
    }

    pub fn last_seq(&self) -> Seq {
        self.state.progress.reach
    }

    pub fn pending(&self) -> Pending {
        self.state.pending
    }

    pub fn held(&self) -> HeldCounts {
        self.state.progress.held
    }

    pub fn get(&self, collection: &str, id: &str) -> Result<Option<Fields>> {
        let Some(collection) = self.catalog().named(collection) else { return Ok(None) };
        let Some(row) = self.view.table(Space::Rows).find(&layout::row_key(collection.id, id))? else {
            return Ok(None);
        };
        Ok(Reading::of(row.value())?.fields.map(Fields::trusting))
    }

    /// The record's cells, whether or not it shows.
    pub fn row(&self, collection: &str, id: &str) -> Result<Row> {
        self.catalog().named(collection).map_or(Ok(Row::default()), |found| read_row(&self.view, found.id, id))
    }

    /// The record with its `_meta`.
    pub fn get_with_meta(&self, collection: &str, id: &str, anonymous: bool) -> Result<Option<Fields>> {
        let (Some(fields), Some(collection)) = (self.get(collection, id)?, self.catalog().named(collection)) else {
            return Ok(None);
        };
        let row = self.view.table(Space::Rows).find(&layout::row_key(collection.id, id))?;
        let meta = row.map(|row| collection.meta(row.value(), anonymous)).transpose()?;
        Ok(meta.map(|meta| fields.overlaid(&Fields::from_sorted([("_meta", meta)]))))
    }

    pub fn count(&self, collection: &str) -> Result<u64> {
        self.catalog().named(collection).map_or(Ok(0), |collection| count(&self.view, collection.id))
    }

    /// Visits records in the order of their ids, starting at `from`, until `visit` returns false.
    pub fn scan(&self, collection: &str, from: &str, visit: impl FnMut(&str, &str) -> Result<bool>) -> Result<()> {
        self.catalog()
            .named(collection)
            .map_or(Ok(()), |collection| each_record(&self.view, collection.id, from, visit))
    }
}

pub(super) fn count(view: &dyn ViewRead, collection: CollectionId) -> Result<u64> {
    Ok(view.note(&layout::note_key(collection, Note::Count, &[]))?.unwrap_or(0))
}

pub(super) fn read_row(view: &dyn ViewRead, collection: CollectionId, id: &str) -> Result<Row> {
    let stored = view.table(Space::Rows).find(&layout::row_key(collection, id))?;
    stored.map_or(Ok(Row::default()), |stored| Row::decode(stored.value()))
}

/// Visits each row's id and bytes, deleted records and Hearth's own included.
pub(super) fn each_row(
    view: &dyn ViewRead,
    collection: CollectionId,
    from: &str,
    mut visit: impl FnMut(&str, &[u8]) -> Result<bool>,
) -> Result<()> {
    let (start, end) = (layout::row_key(collection, from), successor(&layout::prefix(collection)));
    let end = end.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
    for entry in view.table(Space::Rows).between(Bound::Included(&start), end)? {
        let (key, row) = entry?;
        let id = std::str::from_utf8(&key.value()[PREFIX_BYTES..]).map_err(|_| damaged("the view"))?;
        if !visit(id, row.value())? {
            break;
        }
    }
    Ok(())
}

/// Visits each live record's id and the text of its fields.
pub(super) fn each_record(
    view: &dyn ViewRead,
    collection: CollectionId,
    from: &str,
    mut visit: impl FnMut(&str, &str) -> Result<bool>,
) -> Result<()> {
    each_row(view, collection, from, |id, row| match Reading::of(row)?.fields {
        Some(fields) if !is_system_id(id) => visit(id, fields),
        _ => Ok(true),
    })
}
