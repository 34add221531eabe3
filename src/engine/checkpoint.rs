//! Making checkpoints: one writer's own cells, merged and restated, so that their old events can go.

use std::collections::BTreeMap;

use serde::Serialize;

use super::chunks::is_content;
use super::collection::{Attribution, Collection, Sealer, WriterTerm};
use super::keeping::UNNAMED_SECONDS;
use super::slices::Slice;
use super::snapshot::read_row;
use super::txn::Txn;
use super::{leftovers, removals};
use crate::error::{ErrorKind, Result};
use crate::identity::WriterKey;
use crate::model::{Author, Change, Origin, Stamp};
use crate::store::{Entry, LogRead, Row, Seq};
use crate::wire::{Body, Packer, Topic, push_change, push_checkpoint};

/// How much of each writer's newest events a checkpoint leaves alone, as history.
pub const HISTORY_BYTES: u64 = 1 << 20;
/// An erasing checkpoint is dated past every event, but no further ahead than relays allow.
const MAX_SECONDS_AHEAD: u64 = 100;

#[derive(Default, Serialize)]
pub struct Compacted {
    pub dropped: u64,
    /// After erasing: the events that may still hold old values.
    pub remaining: Vec<Remains>,
}

#[derive(Serialize)]
pub struct Remains {
    collection: String,
    key: String,
    name: Option<String>,
    events: u64,
    bytes: u64,
}

/// The shared writer term and the private one.
fn own_writer_terms(collection: &Collection) -> [Option<WriterTerm>; 2] {
    let shared = collection.sharing.as_ref().filter(|sharing| sharing.membership.may_write());
    [shared.map(|sharing| sharing.writer_term()), collection.private_key().map(|key| WriterTerm { key, term: 0 })]
}

impl Txn<'_, '_, '_> {
    /// Checkpoints one collection or all, keeping so many bytes of history. `None` erases it all.
    pub fn checkpoint(&mut self, name: Option<&str>, keep_bytes: Option<u64>) -> Result<Compacted> {
        let unknown = |name| ErrorKind::NotFound.says(format!("there is no collection named `{name}`"));
        let ids = match name {
            Some(name) => vec![self.state.catalog.named(name).ok_or_else(|| unknown(name))?.id],
            None => self.state.catalog.collections().map(|collection| collection.id).collect(),
        };
        self.seal_drafts()?;
        self.sweep_due(true)?;
        let mut compacted = Compacted::default();
        for collection in Vec::from_iter(ids.into_iter().filter_map(|id| self.state.catalog.get(id).cloned())) {
            compacted.dropped += self.checkpoint_collection(&collection, keep_bytes)?;
            self.overtake_incomplete(&collection)?;
            if keep_bytes.is_none() {
                self.erase_locals(collection.id)?;
                compacted.remaining.extend(self.remains(&collection)?);
            }
        }
        if keep_bytes.is_none() && name.is_none() {
            compacted.dropped += self.remove_orphans()?;
        }
        Ok(compacted)
    }

    /// Returns how many events were dropped.
    pub(super) fn checkpoint_collection(&mut self, collection: &Collection, keep_bytes: Option<u64>) -> Result<u64> {
        let [shared, private] = own_writer_terms(collection);
        let mut dropped = 0;
        for writer_term in shared.into_iter().chain(private) {
            // What the owner overwrote after sharing would otherwise stay in the private events for good.
            let later = shared.filter(|shared| keep_bytes.is_none() && *shared != writer_term);
            dropped += self.checkpoint_writer_term(collection, writer_term, later, keep_bytes)?;
        }
        self.clear_waste(collection.id)?;
        let (events, seq) = (self.log.running_tally()?.events, self.log.last());
        self.maintain_contents(Some(collection.id), keep_bytes.map(|_| UNNAMED_SECONDS))?;
        Ok(dropped + (events + self.log.last().0 - seq.0).saturating_sub(self.log.running_tally()?.events))
    }

    fn checkpoint_writer_term(
        &mut self,
        collection: &Collection,
        writer_term: WriterTerm,
        later: Option<WriterTerm>,
        keep_bytes: Option<u64>,
    ) -> Result<u64> {
        let (Some(sealer), Some(attribution)) = (collection.sealer(writer_term), collection.attribution(writer_term))
        else {
            return Ok(0);
        };
        let horizon = self.horizon(collection, writer_term.key, keep_bytes)?;
        let covered = self.droppable(collection, writer_term, horizon)?;
        if covered.is_empty() {
            return Ok(0);
        }
        let later =
            later.map(|writer_term| self.droppable(collection, writer_term, u64::MAX)).transpose()?.unwrap_or_default();
        let mut bundle = Packer::new(self.state.catalog.max_event_bytes(writer_term.key)).stream();
        push_checkpoint(bundle.text(), horizon);
        let (old, mut has_digests) = (covered.iter().map(|bundle| bundle.bytes).sum::<u64>(), false);
        let going = Vec::from_iter(covered.iter().chain(&later).map(|measured| &measured.bundle));
        for slice in Slice::all(covered.iter().map(|bundle| bundle.text_bytes).sum()) {
            let mut rows = slice.merge(self.log, collection, covered.iter().map(|measured| &measured.bundle))?;
            slice.each_change(self.log, collection, later.iter().map(|measured| &measured.bundle), |_, change| {
                rows.get_mut(&change.id).into_iter().for_each(|row| row.absorb(change.clone(), false));
            })?;
            let spelt = match keep_bytes {
                None => removals::erase(self, collection, writer_term, &going, slice, &mut rows)?,
                Some(_) => BTreeMap::new(),
            };
            for (id, mut row) in rows {
                if keep_bytes.is_none() {
                    self.repeat_delete(collection, attribution, &id, &mut row)?;
                }
                for mut change in row.restate(&id) {
                    has_digests |= spelt.get(&id).is_some_and(|spelt| spelt.respell(&mut change));
                    push_change(bundle.text(), &Change { merged: true, ..change }, attribution.author);
                }
            }
            // Slices are a fair sample of the records, so the first few show whether the rest can pay.
            if keep_bytes.is_some() && slice.scale_up(bundle.event_bytes() as u64) > old / 10 * 9 {
                return Ok(0);
            }
        }
        let bodies = bundle.finish();
        let new = bodies.iter().map(Body::event_bytes).sum::<usize>();
        if keep_bytes.is_some() && new as u64 > old / 10 * 8 {
            return Ok(0);
        }
        let (mut dropped, mut changes) = (0, 0);
        for measured in &covered {
            changes += self.drop_bundle_as(collection.id, &measured.bundle, has_digests && measured.edits_sets)?;
            dropped += measured.bundle.places.len() as u64;
        }
        self.publish_checkpoint(collection, &sealer, horizon, &bodies, changes)?;
        self.prune_history(collection.id)?;
        Ok(dropped)
    }

    fn publish_checkpoint(
        &mut self,
        collection: &Collection,
        sealer: &Sealer,
        horizon: u64,
        bodies: &[Body],
        changes: u32,
    ) -> Result<()> {
        if self.next_date(Topic::Changes) < horizon {
            self.state.dated.changes = (horizon, 0);
        }
        self.publish(sealer, Topic::Changes, bodies, changes)?;
        self.settle()?;
        // It covers what it was made from, so there is nothing left to test against it.
        self.end_sweep(collection.id, sealer.signer.key())?;
        leftovers::set_aside(self, collection, sealer.signer.key(), horizon)
    }

    /// Overtakes this account's incomplete groups with a checkpoint that holds no change, and so drops nothing.
    fn overtake_incomplete(&mut self, collection: &Collection) -> Result<()> {
        for writer_term in own_writer_terms(collection).into_iter().flatten() {
            let (Some(sealer), Some(date)) =
                (collection.sealer(writer_term), leftovers::latest(self, collection, writer_term.key)?)
            else {
                continue;
            };
            let (horizon, mut text) = (date.saturating_add(1), String::new());
            if horizon <= self.context.env.now().seconds() + MAX_SECONDS_AHEAD {
                push_checkpoint(&mut text, horizon);
                self.publish_checkpoint(collection, &sealer, horizon, &[Body::Lines(text)], 0)?;
            }
        }
        Ok(())
    }

    /// The date before which a key's events are to be covered.
    fn horizon(&self, collection: &Collection, key: WriterKey, keep_bytes: Option<u64>) -> Result<u64> {
        let (mut listed, now) = (Vec::new(), self.context.env.now().seconds());
        for event in self.log.signed_by(key)? {
            listed.extend((!is_content(self.view.reader(), event.seq)?).then_some(event));
        }
        let Some(mut room) = keep_bytes else {
            return Ok(listed.last().map_or(0, |last| last.created_at.saturating_add(1)).min(now + MAX_SECONDS_AHEAD));
        };
        let checkpoints: Vec<_> =
            self.checkpoints(collection, key)?.into_iter().flat_map(|(_, bundle)| bundle.places).collect();
        for listed in listed.iter().rev().filter(|listed| !checkpoints.contains(&listed.seq)) {
            let bytes = self.log.event(listed.seq)?.map_or(0, |event| crate::wire::event_bytes(&event) as u64);
            let Some(left) = room.checked_sub(bytes) else {
                return Ok(listed.created_at.saturating_add(1).min(now + MAX_SECONDS_AHEAD));
            };
            room = left;
        }
        Ok(0)
    }

    /// Buries this writer's own cells of a deleted record. The tombstone is dated just past them, but
    /// never past the delete itself, or it could beat a `put` that has yet to arrive.
    fn repeat_delete(&self, collection: &Collection, attribution: Attribution, id: &str, own: &mut Row) -> Result<()> {
        let Some(delete) = read_row(self.view.reader(), collection.id, id)?.cells().tombstone() else { return Ok(()) };
        let stamp = Stamp::after(own.latest().stamp, Default::default(), self.context.run).min(delete.stamp);
        if own.borrow_cells().holds_values() && stamp.time() <= attribution.author.stamp_limit() {
            own.merge(Change::delete(id, Origin { stamp, author: attribution.author }), false);
        }
        Ok(())
    }

    /// Every event with changes, or that cannot be read, but this account's own checkpoints and named content.
    fn remains(&self, collection: &Collection) -> Result<Vec<Remains>> {
        let mut by_author = BTreeMap::<Author, (u64, u64)>::new();
        for key in collection.authors() {
            let is_owner = collection.private_key() == Some(key)
                || collection.sharing.as_ref().is_some_and(|sharing| sharing.owner_key() == key);
            let own = if collection.signer(key).is_some() { self.checkpoints(collection, key)?.pop() } else { None };
            let is_tended = collection.signer(key).is_some() && !self.may_hide_names(collection.id)?;
            for seq in self.log.signed_by(key)?.iter().map(|listed| listed.seq) {
                if is_tended && is_content(self.view.reader(), seq)? {
                    continue;
                }
                let Some(event) = self
                    .log
                    .event(seq)?
                    .filter(|_| own.as_ref().is_none_or(|(_, bundle)| !bundle.places.contains(&seq)))
                else {
                    continue;
                };
                let has_no_values = |text: &[u8]| {
                    let mut lines = text.split(|byte| *byte == b'\n').filter(|line| !line.is_empty());
                    lines.all(|line| matches!(Topic::of(line), Topic::Roster | Topic::Releases))
                };
                let is_wrap = collection.sharing.as_ref().is_some_and(|sharing| sharing.is_anothers_wrap(&event));
                if !is_wrap
                    && !super::ingest::open(collection, &event).is_ok_and(|payload| has_no_values(&payload.text))
                {
                    let (events, bytes) =
                        by_author.entry(if is_owner { Author::Owner } else { Author::Member(key) }).or_default();
                    (*events, *bytes) = (*events + 1, *bytes + crate::wire::event_bytes(&event) as u64);
                }
            }
        }
        let name = |author| collection.sharing.as_ref().and_then(|sharing| sharing.name_of(author)).map(str::to_owned);
        let remains = by_author.into_iter().map(|(author, (events, bytes))| Remains {
            collection: collection.name.clone(),
            key: collection.who(author),
            name: name(author),
            events,
            bytes,
        });
        Ok(remains.collect())
    }

    /// Removes the events of collections whose copy was dropped. Returns how many.
    fn remove_orphans(&mut self) -> Result<u64> {
        let mut orphans = Vec::new();
        // A catalog that is not understood in full may list collections that this version cannot see.
        if self.held_in(self.state.catalog.itself.id)?.is_empty() && self.state.catalog.has_forgotten {
            for entry in self.log.entries_after(Seq(0))? {
                if let (seq, Entry::Event(event)) = entry?
                    && self.state.catalog.of_author(event.pubkey.into()).next().is_none()
                {
                    orphans.push(seq);
                }
            }
        }
        self.confirm(&orphans)?;
        orphans.iter().try_for_each(|seq| self.log.remove(*seq).map(drop))?;
        Ok(orphans.len() as u64)
    }
}
