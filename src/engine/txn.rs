//! One commit in the making, across the log and the view.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::catalog::Catalog;
use super::held::HeldCounts;
use super::layout;
use super::locals::Known;
use super::rows::{Arrivals, Touched};
use super::seal::{Dates, Pending};
use crate::env::{Env, Millis};
use crate::error::Result;
use crate::identity::{Account, CollectionId, WriterKey};
use crate::model::{RelayUrl, Run};
use crate::roster::Roster;
use crate::store::{Cipher, LogRead, LogWriter, Seq, Space, ViewWriter};

/// What stays the same while an engine is open.
pub(super) struct Context {
    pub env: Env,
    pub account: Account,
    pub run: Run,
    /// For what the log keeps beside events.
    pub cipher: Cipher,
    /// The engine is only to look at rosters, and keeps no shared records.
    pub rosters_only: bool,
}

/// Which log a view follows, and how far.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Progress {
    pub version: u32,
    pub log: [u8; 16],
    pub reach: Seq,
    pub held: HeldCounts,
}

/// What an engine keeps in memory. A transaction works on a copy, so a failed one leaves no trace.
#[derive(Clone)]
pub(super) struct State {
    pub catalog: Arc<Catalog>,
    pub progress: Progress,
    pub pending: Pending,
    pub dated: Dates,
    pub locals: Known,
    /// It may be this device's turn to restate some content.
    pub owes_content: bool,
    pub drops: u64,
    /// The links of which only a part has been read, and when the last of that came.
    pub partly_read: BTreeMap<RelayUrl, Millis>,
    /// The collections that this device has written to since it last looked for waste.
    pub written: BTreeSet<CollectionId>,
    /// When each link was first and last read in full.
    pub read: Arc<BTreeMap<RelayUrl, RangeInclusive<Millis>>>,
}

/// An error of kind `storage` from any method aborts the whole transaction. After any other
/// error, nothing was changed.
pub struct Txn<'a, 'log, 'view> {
    pub(super) context: &'a Context,
    pub(super) log: &'a mut LogWriter<'log>,
    pub(super) view: &'a mut ViewWriter<'view>,
    pub(super) state: State,
    pub(super) arrivals: Arrivals,
    pub(super) touched: BTreeMap<CollectionId, Touched>,
    /// The ids of the catalog's records that have changed.
    pub(super) changed_entries: BTreeSet<String>,
    /// The view is catching up with the log.
    pub(super) replaying: bool,
    /// Rosters with items that the catalog does not reflect yet.
    pub(super) rosters: BTreeMap<CollectionId, Roster>,
    /// Collections whose unsent events may be under an epoch that is no longer safe.
    pub(super) rekeyed: BTreeSet<CollectionId>,
    /// Collections whose schema's record has changed.
    pub(super) redefined: BTreeSet<CollectionId>,
    /// Collections whose rows hold changes that no longer count.
    pub(super) to_rebuild: BTreeSet<CollectionId>,
}

impl<'a, 'log, 'view> Txn<'a, 'log, 'view> {
    pub(super) fn new(
        context: &'a Context,
        log: &'a mut LogWriter<'log>,
        view: &'a mut ViewWriter<'view>,
        state: State,
    ) -> Self {
        let (arrivals, touched, rosters, rekeyed, redefined, to_rebuild) = Default::default();
        Self {
            context,
            log,
            view,
            state,
            arrivals,
            touched,
            changed_entries: BTreeSet::new(),
            replaying: false,
            rosters,
            rekeyed,
            redefined,
            to_rebuild,
        }
    }

    /// Brings the view level with all that has been applied, and with whatever follows from that.
    pub(super) fn settle(&mut self) -> Result<()> {
        loop {
            self.merge_arrivals()?;
            if !self.changed_entries.is_empty() {
                self.follow_catalog()?;
            } else if let Some((id, roster)) = self.rosters.pop_first() {
                self.follow_roster(id, roster)?;
            } else if let Some(id) = self.redefined.pop_first() {
                self.follow_schema(id)?;
            } else if let Some(id) = self.to_rebuild.pop_first() {
                self.rebuild_collection(id)?;
            } else {
                return Ok(());
            }
        }
    }

    fn follow_catalog(&mut self) -> Result<()> {
        let changed = std::mem::take(&mut self.changed_entries);
        if let Some(added) = self.state.catalog.additions(&self.context.account, self.view.reader(), &changed)? {
            let catalog = Arc::make_mut(&mut self.state.catalog);
            added.iter().for_each(|collection| catalog.insert(collection.clone()));
            return added.iter().try_for_each(|collection| self.follow_collection(None, collection));
        }
        let catalog = Arc::new(self.state.catalog.reread(&self.context.account, self.view.reader())?);
        let before = std::mem::replace(&mut self.state.catalog, catalog.clone());
        for collection in catalog.collections() {
            let known = before.get(collection.id);
            if !known.is_some_and(|known| Arc::ptr_eq(known, collection)) {
                self.follow_collection(known.map(|known| &**known), collection)?;
            }
        }
        for known in before.collections().filter(|_| !self.replaying).collect::<Vec<_>>() {
            self.abandon(known, catalog.get(known.id).map(|after| &**after))?;
        }
        for gone in before.collections().filter(|known| catalog.get(known.id).is_none()) {
            self.view.remove(Space::Notes, &layout::roster_key(gone.id))?;
            self.to_rebuild.insert(gone.id);
        }
        Ok(())
    }

    fn rebuild_collection(&mut self, id: CollectionId) -> Result<()> {
        for (seq, _) in self.held_in(id)? {
            self.hold(id, seq, None)?;
        }
        self.view.remove_prefixed(Space::Rows, &layout::prefix(id))?;
        self.view.remove_prefixed(Space::Indexes, &layout::prefix(id))?;
        self.view.remove_prefixed(Space::Notes, &layout::notes_of(id))?;
        self.restart_feed(id)?;
        self.touched.insert(id, Touched::Everything);
        self.redefined.insert(id);
        let Some(collection) = self.state.catalog.get(id).cloned() else { return Ok(()) };
        self.apply_stored(id, &collection.authors())?;
        self.apply_drafts(Some(id))
    }

    /// Applies events that the view has passed. Later ones will come in their turn.
    pub(super) fn apply_stored(&mut self, id: CollectionId, authors: &BTreeSet<WriterKey>) -> Result<()> {
        let mut places = Vec::new();
        for author in authors {
            places.extend(self.log.signed_by(*author)?.into_iter().map(|listed| listed.seq));
        }
        places.retain(|seq| *seq <= self.state.progress.reach);
        places.sort_unstable();
        for seq in places {
            if let (Some(event), Some(collection)) = (self.log.event(seq)?, self.state.catalog.get(id).cloned()) {
                self.apply_in(&collection, seq, &event)?;
            }
        }
        Ok(())
    }
}
