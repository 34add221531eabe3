//! One request's changes, checked and gathered before anything is written.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use super::catalog::Catalog;
use super::collection::{Collection, Credit, Pen, Voice};
use super::drafts::Draft;
use super::locals::Known;
use super::rows::Arrival;
use super::snapshot::read_row;
use super::txn::{Context, Txn};
use crate::error::{ErrorKind, Result};
use crate::identity::CollectionId;
use crate::model::{Change, Fields, Origin, Stamp};
use crate::store::{LogRead, Row, ViewRead};
use crate::wire::push_change;

/// From this size, changes fill an event of their own and skip the draft.
const SEAL_AT_ONCE_BYTES: usize = 32 << 10;

/// Reads see the request's own changes. If the request fails, none of them is kept.
pub struct Stage<'a> {
    pub(super) context: &'a Context,
    pub(super) log: &'a dyn LogRead,
    pub(super) view: &'a dyn ViewRead,
    pub(super) catalog: &'a Catalog,
    locals: Known,
    /// Collections that this request creates.
    created: BTreeMap<String, Arc<Collection>>,
    staged: BTreeMap<CollectionId, Staged>,
    /// The record that last took each value of a `unique` rule.
    pub(super) claims: BTreeMap<(CollectionId, Vec<String>, Vec<u8>), String>,
    pub(super) chunks: Vec<(Pen, Draft)>,
    atomic: bool,
}

struct Staged {
    voice: Voice,
    credit: Credit,
    changes: Vec<Change>,
    rows: BTreeMap<String, Row>,
    volatile: BTreeMap<String, Fields>,
    any_volatile: bool,
}

impl Stage<'_> {
    /// Other devices will apply this request's changes to each collection together or not at all.
    pub fn make_atomic(&mut self) {
        self.atomic = true;
    }

    pub(super) fn find(&self, name: &str) -> Option<Arc<Collection>> {
        self.created.get(name).or_else(|| self.catalog.named(name)).cloned()
    }

    pub(super) fn find_or_create(&mut self, name: &str) -> Result<Arc<Collection>> {
        let known = self.catalog.named(name);
        if let Some(collection) = self.created.get(name).or(known.filter(|known| !self.catalog.is_dropped(known))) {
            return Ok(collection.clone());
        }
        let collection = known.cloned().unwrap_or_else(|| Arc::new(Collection::own(&self.context.account, name)));
        self.list_collection(name, false)?;
        self.created.insert(name.to_owned(), collection.clone());
        Ok(collection)
    }

    pub(super) fn staged_rows(&self, collection: &Collection) -> Option<&BTreeMap<String, Row>> {
        Some(&self.staged.get(&collection.id)?.rows)
    }

    pub(super) fn staged_changes(&self, collection: &Collection) -> &[Change] {
        self.staged.get(&collection.id).map_or(&[], |staged| &staged.changes)
    }

    /// The record's fields that stay on this device.
    pub(super) fn volatile(&mut self, collection: &Collection, id: &str) -> Result<Fields> {
        let staged = self.staged(collection)?;
        match staged.volatile.get(id) {
            Some(fields) => Ok(fields.clone()),
            None if staged.any_volatile => self.context.volatile(self.log, collection, id),
            None => Ok(Fields::default()),
        }
    }

    /// Takes effect with the next [`Self::push`] to that record.
    pub(super) fn set_volatile(&mut self, collection: &Collection, id: &str, fields: Fields) -> Result<()> {
        if self.volatile(collection, id)? != fields {
            self.staged(collection)?.volatile.insert(id.to_owned(), fields);
        }
        Ok(())
    }

    fn staged(&mut self, collection: &Collection) -> Result<&mut Staged> {
        Ok(match self.staged.entry(collection.id) {
            Entry::Occupied(staged) => staged.into_mut(),
            Entry::Vacant(slot) => {
                let ((voice, credit), any_volatile) =
                    (collection.voice()?, self.locals.any_volatile(self.log, collection.id)?);
                let (changes, rows, volatile) = Default::default();
                slot.insert(Staged { voice, credit, changes, rows, volatile, any_volatile })
            }
        })
    }

    pub(super) fn row(&self, collection: &Collection, id: &str) -> Result<Row> {
        match self.staged.get(&collection.id).and_then(|staged| staged.rows.get(id)) {
            Some(row) => Ok(row.clone()),
            None => read_row(self.view, collection.id, id),
        }
    }

    /// The origin of a change that beats all that `row` holds.
    pub(super) fn origin(&self, collection: &Collection, row: &Row) -> Result<Origin> {
        let author = collection.voice()?.1.author;
        let now = self.context.env.now().min(Stamp::MEMBER_LIMIT);
        let stamp = Stamp::after(row.latest().stamp, now, self.context.run);
        if stamp.time() > author.stamp_limit() {
            let message = "someone dated this record so far ahead that only the collection's owner can change it";
            return Err(ErrorKind::Forbidden.says(message));
        }
        Ok(Origin { stamp, author })
    }

    /// Stages a change to the record whose row is `row`, and returns how the record then reads.
    pub(super) fn push(&mut self, collection: &Collection, mut row: Row, change: Change) -> Result<Option<&Fields>> {
        self.check_contents(collection, &change)?;
        let volatile = self.volatile(collection, &change.id)?;
        let staged = self.staged(collection)?;
        row.merge(change.clone(), staged.credit.shared);
        if !volatile.is_empty() {
            row.overlay(&volatile);
        }
        let slot = staged.rows.entry(change.id.clone()).insert_entry(row).into_mut();
        if !change.is_empty() {
            staged.changes.push(change);
        }
        Ok(slot.fields())
    }

    pub(super) fn replace(&mut self, collection: &Collection, id: &str, fields: Fields) -> Result<()> {
        let row = self.row(collection, id)?;
        let change = Change::put(id, self.origin(collection, &row)?, fields);
        self.push(collection, row, change).map(drop)
    }

    /// Sets fields of one of Hearth's own records. Its base has the zero stamp, so two devices
    /// that both create it keep each other's fields.
    pub(super) fn amend(&mut self, collection: &Collection, id: &str, set: Fields) -> Result<()> {
        let row = self.row(collection, id)?;
        if row.fields().is_none() {
            let origin = Origin { author: collection.voice()?.1.author, ..Origin::default() };
            self.push(collection, row, Change::put(id, origin, Fields::default()))?;
        }
        let row = self.row(collection, id)?;
        let set = set.keeping(|name| row.fields().and_then(|fields| fields.get(name)) != set.get(name));
        if !set.is_empty() {
            let change = Change { set, ..Change::new(id, self.origin(collection, &row)?) };
            self.push(collection, row, change)?;
        }
        Ok(())
    }
}

impl Txn<'_, '_, '_> {
    /// Runs one request, and writes its changes if it succeeds.
    pub fn stage<T>(&mut self, work: impl FnOnce(&mut Stage) -> Result<T>) -> Result<T> {
        let mut stage = Stage {
            context: self.context,
            log: self.log,
            view: self.view.reader(),
            catalog: &self.state.catalog,
            locals: self.state.locals,
            created: BTreeMap::new(),
            staged: BTreeMap::new(),
            claims: BTreeMap::new(),
            chunks: Vec::new(),
            atomic: false,
        };
        let result = work(&mut stage)?;
        let Stage { mut staged, chunks, atomic, .. } = stage;
        let catalog = staged.remove_entry(&self.state.catalog.itself.id);
        let account_changed = catalog.is_some();
        for (id, staged) in catalog.into_iter().chain(staged) {
            self.write_staged(id, staged, atomic)?;
            self.settle()?;
        }
        chunks.iter().try_for_each(|(pen, draft)| self.seal(pen, draft))?;
        if account_changed {
            self.follow_account()?;
        }
        Ok(result)
    }

    fn write_staged(&mut self, id: CollectionId, staged: Staged, atomic: bool) -> Result<()> {
        let Staged { voice, credit, changes, volatile, .. } = staged;
        volatile.iter().try_for_each(|(record, fields)| self.put_volatile(id, record, fields))?;
        if changes.is_empty() {
            return Ok(());
        }
        let (mut draft, mut counted) = (Draft::new(id, voice), 0);
        for (index, change) in changes.iter().enumerate() {
            push_change(&mut draft.text, change, credit.author);
            counted += u32::from(change.origin.stamp != Stamp::default() && id != self.state.catalog.itself.id);
            if !atomic || index + 1 == changes.len() {
                draft.close_atom(std::mem::take(&mut counted));
            }
        }
        self.state.written.insert(id);
        let catalog = self.state.catalog.clone();
        let pen = catalog.get(id).and_then(|collection| collection.pen(voice));
        if let Some(pen) = pen.filter(|_| draft.text.len() >= SEAL_AT_ONCE_BYTES) {
            return self.seal(&pen, &draft);
        }
        self.add_draft(&draft)?;
        changes.into_iter().try_for_each(|change| {
            self.arrive(id, Arrival { change, seq: None, shared: credit.shared, own_bytes: 0 }, 0)
        })
    }
}
