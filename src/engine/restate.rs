//! Restating: publishing lines again in fresh events, with their original stamps.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use nostr::Event;

use super::bundles::Bundle;
use super::chunks::is_content;
use super::collection::{Collection, Sealer};
use super::drafts::{Draft, read_drafts};
use super::holders::pending_changes;
use super::ingest::open;
use super::layout::{self, Note};
use super::sharing::Membership;
use super::snapshot::{Snapshot, each_row};
use super::txn::Txn;
use crate::error::Result;
use crate::identity::CollectionId;
use crate::model::Author;
use crate::store::{LogRead, Mark, Row, Seq, Shared, Space};
use crate::wire::{MAX_EVENT_BYTES, Topic, push_change, sign, tag_of};

/// How much text is restated at a time.
const BATCH_BYTES: usize = 4 << 20;

fn undisclosed_key(collection: CollectionId) -> Vec<u8> {
    layout::note_key(collection, Note::Undisclosed, &[])
}

impl Snapshot {
    /// The event at `seq`, unless it is not to be uploaded.
    pub fn offered(&self, seq: Seq) -> Result<Option<Event>> {
        let Some(event) = self.log().event(seq)? else { return Ok(None) };
        Ok((!self.log().is_replaced(seq)? && !self.withholds(seq, &event)?).then_some(event))
    }

    /// Whether this device can put what an event holds into smaller ones.
    pub fn can_restate(&self, seq: Seq, event: &Event) -> Result<bool> {
        let key = event.pubkey.into();
        let Some(collection) = self.catalog().of_author(key).find(|found| found.signer(key).is_some()) else {
            return Ok(false);
        };
        Ok(Bundle::at(self.log(), self.view(), collection, seq)?.is_some())
    }

    /// Whether an event must not leave: nobody has it yet, and a removed key could open it.
    pub fn withholds(&self, seq: Seq, event: &Event) -> Result<bool> {
        let mut sharings =
            self.catalog().of_author(event.pubkey.into()).filter_map(|collection| collection.sharing.as_ref());
        Ok(sharings.any(|sharing| sharing.is_exposed(event)) && self.log().mark(Mark::Unsent, &seq.key())?.is_some())
    }
}

impl Txn<'_, '_, '_> {
    pub(super) fn unsent(&self) -> Result<Vec<Seq>> {
        self.log.marks(Mark::Unsent, &[])?.map(|mark| Seq::read(&mark?.0)).collect()
    }

    /// Seals unsent events again if a removed key holds their epoch, as soon as there is another.
    pub(super) fn refresh_unsent(&mut self) -> Result<()> {
        while let Some(id) = self.rekeyed.pop_first() {
            self.state.catalog.get(id).cloned().map_or(Ok(()), |collection| self.reseal_exposed(&collection))?;
        }
        Ok(())
    }

    fn reseal_exposed(&mut self, collection: &Collection) -> Result<()> {
        let Some(sharing) = collection.sharing.as_ref().filter(|_| self.state.pending.events > 0) else {
            return Ok(());
        };
        // No link takes a closed invite's events, and a join that was granted has done its work.
        if let Some(invite) = sharing.roster_keys.invite.as_ref().map(|invite| invite.key())
            && sharing.roster.is_closed(invite)
            && sharing.roster.is_granted(sharing.writer_term().key)
        {
            self.confirm(&Vec::from_iter(self.log.signed_by(invite)?.iter().map(|listed| listed.seq)))?;
        }
        let (unsent, scope, mut own) = (BTreeSet::from_iter(self.unsent()?), sharing.scope(), Vec::new());
        let is_out = collection.membership().has_ended() && !scope.contains(&sharing.writer_term().key);
        for key in sharing.signers().map(|signer| signer.key()) {
            let mut places = Vec::from_iter(self.log.signed_by(key)?.iter().map(|listed| listed.seq));
            places.retain(|seq| unsent.contains(seq));
            if !is_out || scope.contains(&key) {
                own.extend(places);
            } else if collection.membership() != Membership::Voided {
                // They stay as this account's own copy. A voided join may yet be granted, and then they leave.
                self.confirm(&places)?;
            }
        }
        let mut exposed = Vec::new();
        for seq in own {
            exposed.extend(self.log.event(seq)?.filter(|event| sharing.is_exposed(event)).map(|_| seq));
        }
        self.reseal(collection, exposed, MAX_EVENT_BYTES)
    }

    /// Restates this account's events that a relay will not take. Returns the places of the new ones.
    pub fn restate(&mut self, places: &[Seq], event_bytes: usize) -> Result<Option<RangeInclusive<Seq>>> {
        if !places.is_empty() {
            // What a checkpoint covers may have been erased, and must not come back in a fresh event.
            self.sweep_due(true)?;
        }
        let (first, mut own) = (Seq(self.log.last().0 + 1), BTreeMap::<_, Vec<_>>::new());
        let catalog = self.state.catalog.clone();
        for &seq in places {
            let Some(event) = self.log.event(seq)?.filter(|_| self.log.is_replaced(seq) == Ok(false)) else {
                continue;
            };
            let key = event.pubkey.into();
            let Some((collection, signer)) = catalog.of_author(key).find_map(|found| Some((found, found.signer(key)?)))
            else {
                continue;
            };
            if Bundle::at(self.log, self.view.reader(), collection, seq)?.is_some() {
                own.entry(collection.id).or_default().push(seq);
            } else {
                // Another's wrap, or part of a group that is not all here: it can only be dated anew.
                let has_left = self.log.mark(Mark::Unsent, &seq.key())?.is_none();
                let (changes, date) = (self.retire(collection.id, seq)?, self.next_date(Topic::Changes));
                self.add_own(
                    &sign(&self.context.env, signer, event.kind, date, event.tags.to_vec(), event.content),
                    changes,
                )?;
                // It says nothing that a link has not had, so no change of epoch may hold it back.
                if has_left {
                    self.confirm(&[self.log.last()])?;
                }
            }
        }
        for (id, places) in own {
            catalog.get(id).map_or(Ok(()), |collection| self.reseal(collection, places, event_bytes))?;
        }
        self.settle()?;
        Ok(Some(first..=self.log.last()).filter(|range| !range.is_empty()))
    }

    /// Restates those of these events that are small, where that makes them much fewer.
    pub fn repack(&mut self, places: &[Seq], event_bytes: usize) -> Result<Option<RangeInclusive<Seq>>> {
        let mut small = BTreeMap::<_, Vec<_>>::new();
        for &seq in places {
            if let Some(event) = self.log.event(seq)?.filter(|event| event.content.len() < event_bytes / 4)
                && !self.log.is_replaced(seq)?
                && !is_content(self.view.reader(), seq)?
                && self
                    .state
                    .catalog
                    .of_author(event.pubkey.into())
                    .any(|found| open(found, &event).is_ok_and(|payload| payload.part.is_none()))
            {
                small.entry((event.pubkey, tag_of(&event))).or_default().push(seq);
            }
        }
        self.restate(&Vec::from_iter(small.into_values().filter(|places| places.len() >= 4).flatten()), event_bytes)
    }

    /// Packs the bundles of these events into fresh ones, under the same secret unless that is exposed.
    fn reseal(&mut self, collection: &Collection, places: Vec<Seq>, event_bytes: usize) -> Result<()> {
        let mut drafts = BTreeMap::new();
        for bundle in Bundle::all(self.log, self.view.reader(), collection, places)? {
            let Some(first) = self.log.event(bundle.places[0])? else { continue };
            let same = || {
                Some(Sealer {
                    signer: collection.signer(bundle.writer_term.key)?.clone(),
                    envelope: collection.envelope(&first)?,
                    term: bundle.writer_term.term,
                })
            };
            let is_exposed = collection.sharing.as_ref().is_some_and(|sharing| sharing.is_exposed(&first));
            let Some(sealer) = (if is_exposed { collection.sealer(bundle.writer_term) } else { same() }) else {
                continue;
            };
            let (mut draft, mut changes) = (Draft::new(collection.id, bundle.writer_term), 0);
            let whole = bundle.each_line(self.log, collection, |line| {
                draft.text.extend([&*String::from_utf8_lossy(line), "\n"]);
                Ok(())
            })?;
            if !whole {
                continue;
            }
            for seq in bundle.places {
                changes += self.retire(collection.id, seq)?;
            }
            draft.close_span(changes);
            if draft.topic() == Topic::Chunks {
                self.seal_within(&sealer, &draft, event_bytes)?;
                continue;
            }
            let empty = || Draft::new(collection.id, bundle.writer_term);
            let joined = &mut drafts
                .entry((bundle.writer_term, sealer.envelope.tag, draft.topic()))
                .or_insert_with(|| (sealer.clone(), empty()))
                .1;
            joined.append(draft);
            if joined.text.len() >= BATCH_BYTES {
                self.seal_within(&sealer, &std::mem::replace(joined, empty()), event_bytes)?;
            }
        }
        drafts.values().try_for_each(|(sealer, draft)| self.seal_within(sealer, draft, event_bytes))?;
        self.settle()
    }

    /// Ends the travels of an event that is being restated. Returns how many unsent changes it held.
    /// One that a link has confirmed stays in the log, or it would be fetched again.
    fn retire(&mut self, collection: CollectionId, seq: Seq) -> Result<u32> {
        let changes = pending_changes(self.log, seq)?;
        if self.log.mark(Mark::Unsent, &seq.key())?.is_some() {
            self.remove_event(collection, seq)?;
        } else {
            self.confirm(&[seq])?;
            self.log.put_mark(Mark::Replaced, &seq.key(), &[])?;
        }
        Ok(changes)
    }

    /// Settles what was written with keys that this account has given up. While the collection stays,
    /// it is sealed and left for links to find; either way it no longer counts as unsent.
    pub(super) fn abandon(&mut self, before: &Collection, after: Option<&Collection>) -> Result<()> {
        let keys = before.sharing.iter().flat_map(|sharing| sharing.signers()).map(|signer| signer.key());
        for key in keys.filter(|key| after.is_none_or(|after| after.signer(*key).is_none())) {
            for (seq, draft) in
                read_drafts(self.log, self.context)?.iter().filter(|(_, draft)| draft.writer_term.key == key)
            {
                self.remove_draft(*seq, draft)?;
                if let Some(sealer) =
                    after.and(before.sharing.as_ref()).and_then(|sharing| sharing.last_sealer(draft.writer_term))
                {
                    self.seal(&sealer, draft)?;
                }
            }
            self.confirm(&Vec::from_iter(self.log.signed_by(key)?.iter().map(|listed| listed.seq)))?;
        }
        Ok(())
    }

    pub(super) fn remove_event(&mut self, collection: CollectionId, seq: Seq) -> Result<()> {
        self.confirm(&[seq])?;
        self.hold(collection, seq, None)?;
        self.forget_chunks(seq)?;
        self.log.remove(seq).map(drop)
    }

    /// Notes that some record may read differently for members than for the owner.
    pub(super) fn mark_undisclosed(&mut self, collection: CollectionId) -> Result<()> {
        self.view.put_note(&undisclosed_key(collection), &())
    }

    /// Restates under the sharing key each record that reads differently without the private events.
    pub(super) fn disclose(&mut self, collection: &Collection) -> Result<()> {
        if !collection.is_shared() || self.view.reader().note::<()>(&undisclosed_key(collection.id))?.is_none() {
            return Ok(());
        }
        let writer_term = collection.writer_term()?.0;
        let (Some(sealer), mut next) = (collection.sealer(writer_term), Some(String::new())) else { return Ok(()) };
        while let Some(from) = next.take() {
            let mut draft = Draft::new(collection.id, writer_term);
            each_row(self.view.reader(), collection.id, &from, |id, row| {
                let row = Row::decode(row)?;
                if matches!(row.shared, Shared::Everything) {
                    return Ok(true);
                }
                let changes = super::idle::disclose(self.view.reader(), collection.id, id, row)?;
                if !changes.is_empty() {
                    changes.iter().for_each(|change| push_change(&mut draft.text, change, Author::Owner));
                    draft.close_span(1);
                }
                next = (draft.text.len() >= BATCH_BYTES).then(|| format!("{id}\0"));
                Ok(next.is_none())
            })?;
            self.seal(&sealer, &draft)?;
            self.settle()?;
        }
        self.view.remove(Space::Notes, &undisclosed_key(collection.id))
    }
}
