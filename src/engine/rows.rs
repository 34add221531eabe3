//! Merging changes into rows. They gather first, since the view takes sorted keys much faster.

use std::collections::BTreeMap;

use super::collection::Collection;
use super::indexes::{Index, Upkeep};
use super::layout::{self, Note};
use super::schemas::SCHEMA;
use super::snapshot::{count, read_row};
use super::txn::Txn;
use super::usage::Usage;
use super::{idle, pointers, removals, search};
use crate::error::Result;
use crate::identity::CollectionId;
use crate::model::{Base, Change, Fields, is_system_id};
use crate::store::{Row, Seq, Shared, Space};

const MAX_ARRIVAL_BYTES: usize = 8 << 20;
/// What a gathered change costs beside its text.
const ARRIVAL_OVERHEAD: usize = 256;
/// Past this, watchers do better to run their queries again.
const MAX_EDIT_BYTES: usize = 1 << 20;

pub(super) struct Arrival {
    pub change: Change,
    /// The event that holds it. A draft has none.
    pub seq: Option<Seq>,
    pub shared: bool,
    /// The length of its line, if an event of this account holds it.
    pub own_bytes: u64,
}

#[derive(Default)]
pub(super) struct Arrivals {
    by_collection: BTreeMap<CollectionId, Vec<Arrival>>,
    bytes: usize,
}

/// A record that was written to. It may read as it did, with only its `_meta` changed.
pub struct Edit {
    pub id: String,
    pub before: Option<Shown>,
    pub after: Option<Shown>,
}

/// How a live record reads.
#[derive(Clone, PartialEq, Eq)]
pub struct Shown {
    pub fields: Fields,
    pub archived: bool,
}

impl Shown {
    fn of(row: &Row) -> Option<Self> {
        Some(Self { fields: row.fields()?.clone(), archived: row.reading().archived })
    }
}

/// What a commit did to one collection.
pub enum Touched {
    /// In order, with their size. An id may come more than once.
    Records(Vec<Edit>, usize),
    Everything,
}

impl Touched {
    fn add(&mut self, id: &str, before: Option<Shown>, row: &Row) {
        let Self::Records(edits, bytes) = self else { return };
        *bytes += ARRIVAL_OVERHEAD
            + before
                .iter()
                .map(|shown| &shown.fields)
                .chain(row.fields())
                .map(|fields| fields.as_str().len())
                .sum::<usize>();
        if *bytes > MAX_EDIT_BYTES && !edits.is_empty() {
            *self = Self::Everything;
        } else {
            edits.push(Edit { id: id.to_owned(), before, after: Shown::of(row) });
        }
    }
}

impl Txn<'_, '_, '_> {
    pub(super) fn arrive(&mut self, collection: CollectionId, arrival: Arrival, bytes: usize) -> Result<()> {
        self.arrivals.bytes += bytes + arrival.change.overhead() + ARRIVAL_OVERHEAD;
        self.arrivals.by_collection.entry(collection).or_default().push(arrival);
        if self.arrivals.bytes > MAX_ARRIVAL_BYTES { self.merge_arrivals() } else { Ok(()) }
    }

    pub(super) fn merge_arrivals(&mut self) -> Result<()> {
        for (id, arrivals) in std::mem::take(&mut self.arrivals).by_collection {
            if let Some(collection) = self.state.catalog.get(id).cloned() {
                self.merge_into(&collection, arrivals)?;
            }
        }
        Ok(())
    }

    fn merge_into(&mut self, collection: &Collection, mut arrivals: Vec<Arrival>) -> Result<()> {
        arrivals.sort_by(|a, b| a.change.id.cmp(&b.change.id));
        let (mut arrivals, mut growth, mut bytes) = (arrivals.into_iter().peekable(), 0, Vec::new());
        let mut has_private = false;
        let volatile = self.state.locals.any_volatile(self.log, collection.id)?;
        let mut upkeep = Upkeep::new(Index::all(collection));
        let mut terms = search::Upkeep::of(collection);
        let (mut written, mut usage, mut freed) = (Vec::new(), Usage::default(), 0);
        while let Some(first) = arrivals.peek() {
            let id = first.change.id.clone();
            let mut row = read_row(self.view.reader(), collection.id, &id)?;
            let (before, latest) = (Shown::of(&row), row.latest());
            while let Some(Arrival { change, seq, shared, own_bytes }) = arrivals.next_if(|next| next.change.id == id) {
                if own_bytes > 0 && (change.merged || row.history.is_empty()) {
                    usage.live += own_bytes;
                } else if own_bytes > 0 {
                    usage.waste += own_bytes;
                }
                if change.base == Some(Base::Tombstone)
                    && own_bytes + u64::from(seq.is_none()) > 0
                    && !row.covers(&change)
                {
                    row.settle();
                    freed += row.fields().map_or(0, |fields| fields.as_str().len() as u64);
                }
                if let Some(seq) = seq {
                    pointers::add(self.view, collection.id, &mut row, &change, seq)?;
                }
                idle::recall(self.view.reader(), collection.id, &mut row, &change)?;
                removals::note(self.view, collection.id, &row, &change, shared)?;
                row.absorb(change, shared);
            }
            idle::set_aside(self.view, collection.id, &id, &mut row)?;
            row.settle();
            // A member's change can also meet private cells, such as a tombstone that it never saw.
            has_private |= !matches!(row.shared, Shared::Everything);
            if volatile {
                row.overlay(&self.context.volatile(self.log, collection, &id)?);
            }
            bytes.clear();
            row.encode(&mut bytes);
            self.view.put(Space::Rows, &layout::row_key(collection.id, &id), &bytes)?;
            let (was, is) = (
                before.as_ref().map(|shown| (&shown.fields, shown.archived)),
                row.fields().map(|fields| (fields, row.reading().archived)),
            );
            if id == SCHEMA && was != is {
                self.redefined.insert(collection.id);
            } else if !is_system_id(&id) && (was != is || (is.is_some() && latest != row.latest())) {
                let counts = |reading: Option<(_, bool)>| i64::from(reading.is_some_and(|(_, archived)| !archived));
                growth += counts(is) - counts(was);
                upkeep.note(self.view, &id, was.map(|was| was.0.as_str()), is.map(|is| is.0.as_str()))?;
                if let Some(terms) = &mut terms {
                    terms.note(&id, was.map(|was| was.0.as_str()), is.map(|is| is.0.as_str()));
                    if terms.is_full() {
                        terms.write(self.view)?;
                    }
                }
                if collection.id == self.state.catalog.itself.id {
                    self.changed_entries.insert(id.clone());
                }
                let touched = self.touched.entry(collection.id).or_insert(Touched::Records(Vec::new(), 0));
                touched.add(&id, before, &row);
                written.push(id);
            } else if self.replaying && !is_system_id(&id) {
                // Changes that cancel out in this batch may lie on both sides of a feed's cursor.
                written.push(id);
            }
        }
        if has_private && collection.is_own() && collection.is_shared() {
            self.mark_undisclosed(collection.id)?;
        }
        upkeep.write(self.view)?;
        terms.map_or(Ok(()), |mut terms| terms.write(self.view))?;
        self.feed(collection.id, &written)?;
        // A deleted record counts twice, once to take back what it added as live.
        self.add_usage(collection.id, Usage { waste: usage.waste + 2 * freed, ..usage })?;
        if growth != 0 {
            let records = count(self.view.reader(), collection.id)?.saturating_add_signed(growth);
            self.view.put_note(&layout::note_key(collection.id, Note::Count, &[]), &records)?;
        }
        Ok(())
    }
}
