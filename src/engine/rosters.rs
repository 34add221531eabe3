//! Taking in roster items, and bringing a collection's rows level with the roster as it now stands.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use super::collection::Collection;
use super::held::Held;
use super::layout;
use super::rows::Touched;
use super::sharing::Sharing;
use super::txn::Txn;
use super::units::Unit;
use crate::error::Result;
use crate::identity::{CollectionId, WriterKey};
use crate::roster::{Item, Roster};
use crate::store::{LogRead, Mark, Seq, ViewRead, damaged};

pub(super) fn read_roster(view: &dyn ViewRead, collection: CollectionId) -> Result<Roster> {
    let Some(text) = view.note::<String>(&layout::roster_key(collection))? else { return Ok(Roster::default()) };
    serde_json::from_str(&text).map_err(|_| damaged("the view"))
}

impl Txn<'_, '_, '_> {
    /// Returns whether `signer` may say this.
    pub(super) fn apply_item(&mut self, collection: &Collection, signer: WriterKey, item: Item) -> Result<bool> {
        if !collection.sharing.as_ref().is_some_and(|sharing| item.is_valid(sharing.owner_key(), signer)) {
            return Ok(false);
        }
        let roster = match self.rosters.entry(collection.id) {
            Entry::Occupied(roster) => roster.into_mut(),
            Entry::Vacant(slot) => slot.insert(read_roster(self.view.reader(), collection.id)?),
        };
        roster.apply(signer, item);
        Ok(true)
    }

    pub(super) fn follow_roster(&mut self, id: CollectionId, roster: Roster) -> Result<()> {
        let Some(before) = self.state.catalog.get(id).cloned() else { return Ok(()) };
        let Some(sharing) = before.sharing.as_ref().filter(|sharing| sharing.roster != roster) else { return Ok(()) };
        self.view
            .put_note(&layout::roster_key(id), &serde_json::to_string(&roster).expect("a roster is plain data"))?;
        let mut after = Collection::clone(&before);
        after.sharing = Some(Arc::new(Sharing::new(sharing.seat.clone(), roster)));
        let after = Arc::new(after);
        Arc::make_mut(&mut self.state.catalog).replace(after.clone());
        // Watches that follow relations need the catalog, since a roster decides where those lead.
        self.touched.insert(self.state.catalog.itself.id, Touched::Everything);
        if !self.replaying {
            self.abandon(&before, Some(&after))?;
        }
        self.follow_collection(Some(&before), &after)
    }

    /// Applies what new keys and new members make readable, and takes back what no longer counts.
    pub(super) fn follow_collection(&mut self, before: Option<&Collection>, after: &Collection) -> Result<()> {
        self.rekeyed.extend(after.sharing.as_ref().map(|_| after.id));
        if after.is_own() && after.is_shared() && !before.is_some_and(Collection::is_shared) {
            self.mark_undisclosed(after.id)?;
        }
        for voice in before.and_then(|before| before.sharing.as_ref()).iter().flat_map(|sharing| sharing.writers()) {
            let has_written = self.log.listed(Mark::Author, voice.key, 0, u64::MAX)?.next().is_some();
            if after.credit(voice).is_none() && (has_written || after.signer(voice.key).is_some()) {
                self.spoilt.insert(after.id);
            }
        }
        // Wraps that were another's may be for the new keys.
        let key = |collection: &Collection| collection.sharing.as_ref().map(|sharing| sharing.voice().key);
        if before.and_then(key).is_some_and(|known| Some(known) != key(after)) {
            self.spoilt.insert(after.id);
        }
        if self.spoilt.contains(&after.id) {
            return Ok(());
        }
        let held = self.held_in(after.id)?;
        for (seq, _) in held.iter().filter(|(_, held)| *held == Held::Unreadable) {
            self.retry(after, *seq)?;
        }
        let may_count = |voice| before.is_none_or(|before| before.credit(voice).is_none());
        if after.sharing.iter().flat_map(|sharing| sharing.writers()).any(may_count) {
            let void = held.iter().filter(|(_, held)| *held == Held::Void).map(|(seq, _)| *seq);
            for unit in Unit::all(self.log, self.view.reader(), after, void)? {
                self.retry(after, unit.places[0])?;
            }
        }
        self.apply_stored(after.id, &(&after.authors() - &before.map(Collection::authors).unwrap_or_default()))
    }

    fn retry(&mut self, collection: &Collection, seq: Seq) -> Result<()> {
        match self.log.event(seq)? {
            Some(event) => self.apply_in(collection, seq, &event),
            None => self.hold(collection.id, seq, None),
        }
    }
}
