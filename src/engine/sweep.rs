//! Dropping the events that add nothing to a checkpoint. Any other event stays, so no write is lost.

use std::collections::BTreeSet;
use std::time::Duration;

use nostr::EventId;
use serde::{Deserialize, Serialize};

use super::bundles::Bundle;
use super::chunks::is_content;
use super::collection::{Collection, WriterTerm};
use super::held::Held;
use super::layout::{self, Note};
use super::slices::Slice;
use super::snapshot::Snapshot;
use super::txn::Txn;
use super::{holders, idle, leftovers, pointers, removals};
use crate::env::Millis;
use crate::error::Result;
use crate::identity::{CollectionId, WriterKey};
use crate::model::erasure::Digest;
use crate::store::{LogRead, Mark, Seq, Space, damaged};
use crate::wire::{Line, event_bytes};

/// A relay that lists an event this long after it was dropped is taken to keep it.
const KEPT_AFTER: Duration = Duration::from_secs(10 * 60);
/// Once every relay was read this long after a drop, and none kept the event, it is forgotten.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(15 * 60);

/// What is remembered of a dropped event, so that it is not fetched again.
#[derive(Serialize, Deserialize)]
pub struct Dropped {
    pub author: WriterKey,
    at: Millis,
    kept: bool,
    /// It may yet matter, so it is fetched again from a relay that goes on listing it. A byte after the rest says so.
    #[serde(skip)]
    is_provisional: bool,
}

impl Dropped {
    fn read(bytes: &[u8]) -> Result<Self> {
        let (dropped, rest) = postcard::take_from_bytes(bytes).map_err(|_| damaged("the log"))?;
        Ok(Self { is_provisional: !rest.is_empty(), ..dropped })
    }

    /// Whether a relay that lists it now shows something new.
    pub fn is_overdue(&self, now: Millis) -> bool {
        !self.kept && self.at.plus(KEPT_AFTER) <= now
    }
}

pub(super) struct Measured {
    pub bundle: Bundle,
    pub bytes: u64,
    pub text_bytes: u64,
    /// Some line adds to a set, or removes from one.
    pub edits_sets: bool,
}

/// An erasing checkpoint's horizon lies just ahead, so an event that is made right after it may be dated before it.
const RESTATED_SECONDS: u64 = 2;

fn checkpoints_key(collection: CollectionId, key: WriterKey) -> Vec<u8> {
    layout::note_key(collection, Note::Checkpoint, &key.0)
}

fn holds(line: &[u8], text: &str) -> bool {
    memchr::memmem::find(line, text.as_bytes()).is_some()
}

impl Snapshot {
    pub fn dropped(&self, id: &EventId) -> Result<Option<Dropped>> {
        self.log().mark(Mark::Dropped, id.as_bytes())?.map(|bytes| Dropped::read(&bytes)).transpose()
    }

    /// Rises whenever an event is dropped, or a dropped one is wanted again.
    pub fn drops(&self) -> u64 {
        self.state.drops
    }
}

impl Txn<'_, '_, '_> {
    pub(super) fn note_checkpoint(
        &mut self,
        collection: CollectionId,
        key: WriterKey,
        seq: Seq,
        horizon: u64,
    ) -> Result<()> {
        self.view.put_note(&[checkpoints_key(collection, key), seq.key().to_vec()].concat(), &horizon)?;
        self.view.remove(Space::Notes, &layout::note_key(collection, Note::Usage, &[]))?;
        self.view.put_note(&layout::sweep_key(collection, key), &(collection, key, true))
    }

    /// An event from before a horizon may be one that a checkpoint covers. Testing it can wait.
    pub(super) fn note_straggler(&mut self, collection: CollectionId, key: WriterKey, date: u64) -> Result<()> {
        let (view, due) = (self.view.reader(), layout::sweep_key(collection, key));
        let is_late = view.notes::<u64>(&checkpoints_key(collection, key))?.iter().any(|(_, horizon)| date < *horizon);
        if is_late && view.note::<(CollectionId, WriterKey, bool)>(&due)?.is_none() {
            self.view.put_note(&due, &(collection, key, false))?;
        }
        Ok(())
    }

    pub(super) fn end_sweep(&mut self, collection: CollectionId, key: WriterKey) -> Result<()> {
        self.view.remove(Space::Notes, &layout::sweep_key(collection, key))
    }

    /// Sweeps for the checkpoints that have arrived, and if `thorough` also for stragglers.
    pub(super) fn sweep_due(&mut self, thorough: bool) -> Result<()> {
        for (_, (id, key, urgent)) in self.view.reader().notes::<(CollectionId, WriterKey, bool)>(layout::SWEEPS)? {
            if urgent || thorough {
                self.state.catalog.get(id).cloned().map_or(Ok(()), |collection| self.sweep(&collection, key))?;
                self.end_sweep(id, key)?;
            }
        }
        if thorough {
            leftovers::tidy(self)?;
            removals::spell_out(self)?;
            self.forget_dropped()?;
        }
        Ok(())
    }

    /// A key's whole checkpoints with their horizons, the latest last.
    pub(super) fn checkpoints(&self, collection: &Collection, key: WriterKey) -> Result<Vec<(u64, Bundle)>> {
        let mut checkpoints = Vec::new();
        for (place, horizon) in self.view.reader().notes::<u64>(&checkpoints_key(collection.id, key))? {
            let Some(bundle) = Bundle::at(self.log, self.view.reader(), collection, Seq::read(&place)?)? else {
                continue;
            };
            let mut sound = collection.attribution(bundle.writer_term).is_some();
            for seq in &bundle.places {
                // A horizon past its own date would let two checkpoints drop each other.
                sound &= self.log.event(*seq)?.is_some_and(|event| horizon <= event.created_at.as_secs());
            }
            checkpoints.extend(sound.then_some((horizon, bundle)));
        }
        checkpoints.sort_by_key(|(horizon, _)| *horizon);
        Ok(checkpoints)
    }

    fn sweep(&mut self, collection: &Collection, key: WriterKey) -> Result<()> {
        let (mut gone, checkpoints) = (BTreeSet::new(), self.checkpoints(collection, key)?);
        let latest = checkpoints.last().map_or(0, |(horizon, _)| *horizon);
        for (horizon, checkpoint) in checkpoints.into_iter().rev() {
            let candidates = self.droppable(collection, checkpoint.writer_term, horizon)?;
            // One that was dated too far ahead travels no more, and would drop its own restatement.
            let is_replaced = self.log.is_replaced(checkpoint.places[0])?;
            if candidates.is_empty() || is_replaced || gone.contains(&checkpoint.places[0]) {
                continue;
            }
            let (mut adds, mut text_bytes, mut has_digests) = (vec![false; candidates.len()], 0, false);
            checkpoint.each_line(self.log, collection, |line| {
                text_bytes += line.len() as u64;
                has_digests |= holds(line, Digest::OPENING);
                Ok(())
            })?;
            for slice in Slice::all(text_bytes) {
                let rows = slice.merge(self.log, collection, [&checkpoint])?;
                slice.each_change(
                    self.log,
                    collection,
                    candidates.iter().map(|measured| &measured.bundle),
                    |index, change| {
                        adds[index] = adds[index] || !rows.get(&change.id).is_some_and(|row| row.covers(&change));
                    },
                )?;
            }
            for (Measured { bundle, edits_sets, .. }, _) in candidates.iter().zip(adds).filter(|(_, adds)| !adds) {
                // One that came after the checkpoint has been looked at for erased elements.
                let is_provisional = has_digests && *edits_sets && bundle.places[0] < checkpoint.places[0];
                // It may be the copy that a reader who cannot match digests made just now, and will not make twice.
                let date = self.log.event(bundle.places[0])?.map_or(0, |event| event.created_at.as_secs());
                if has_digests && *edits_sets && !is_provisional && date + RESTATED_SECONDS >= horizon {
                    continue;
                }
                self.drop_bundle_as(collection.id, bundle, is_provisional)?;
                gone.insert(bundle.places[0]);
            }
        }
        leftovers::set_aside(self, collection, key, latest)?;
        if gone.is_empty() { Ok(()) } else { self.prune_history(collection.id) }
    }

    /// The bundles of a writer term from before `horizon` that hold changes alone, all of them understood.
    pub(super) fn droppable(
        &self,
        collection: &Collection,
        writer_term: WriterTerm,
        horizon: u64,
    ) -> Result<Vec<Measured>> {
        let Some(until) = horizon.checked_sub(1) else { return Ok(Vec::new()) };
        let mut early = BTreeSet::new();
        for listed in self.log.listed(Mark::Author, writer_term.key, 0, until)? {
            let seq = listed?.seq;
            early.extend((!is_content(self.view.reader(), seq)?).then_some(seq));
        }
        let mut droppable = Vec::new();
        for bundle in Bundle::all(self.log, self.view.reader(), collection, early.iter().copied())? {
            let (mut plain, mut bytes, mut text_bytes, mut edits_sets) =
                (bundle.writer_term == writer_term, 0, 0, false);
            for seq in &bundle.places {
                let held = self.view.reader().note::<Held>(&layout::note_key(collection.id, Note::Held, &seq.key()))?;
                plain &= early.contains(seq) && held.is_none();
                bytes += self.log.event(*seq)?.map_or(0, |event| event_bytes(&event) as u64);
            }
            let whole = bundle.each_line(self.log, collection, |line| {
                text_bytes += line.len() as u64;
                edits_sets = edits_sets || holds(line, r#""add":{"#) || holds(line, r#""remove":{"#);
                plain &= line.starts_with(br#"{"id""#)
                    || matches!(Line::parse(line, Default::default()), Line::Change(_) | Line::Checkpoint(_));
                Ok(())
            })?;
            droppable.extend((plain && whole).then_some(Measured { bundle, bytes, text_bytes, edits_sets }));
        }
        Ok(droppable)
    }

    /// Returns how many unsent changes the bundle held.
    pub(super) fn drop_bundle(&mut self, collection: CollectionId, bundle: &Bundle) -> Result<u32> {
        self.drop_bundle_as(collection, bundle, false)
    }

    pub(super) fn drop_bundle_as(
        &mut self,
        collection: CollectionId,
        bundle: &Bundle,
        is_provisional: bool,
    ) -> Result<u32> {
        let mut changes = 0;
        for seq in &bundle.places {
            let Some(event) = self.log.event(*seq)? else { continue };
            changes += holders::pending_changes(self.log, *seq)?;
            // An unsent event may have reached a relay all the same, with only its `OK` lost.
            let at = self.context.env.now();
            self.mark_dropped(&event.id, &Dropped { author: bundle.writer_term.key, at, kept: false, is_provisional })?;
            self.remove_event(collection, *seq)?;
            self.view.remove(
                Space::Notes,
                &[checkpoints_key(collection, bundle.writer_term.key), seq.key().to_vec()].concat(),
            )?;
        }
        if let Some(group) = &bundle.group {
            self.view.remove_prefixed(Space::Notes, &layout::note_key(collection, Note::Group, group))?;
        }
        self.state.drops += 1;
        Ok(changes)
    }

    fn mark_dropped(&mut self, id: &EventId, dropped: &Dropped) -> Result<()> {
        let mut bytes = postcard::to_stdvec(dropped).expect("it is plain data");
        bytes.extend(dropped.is_provisional.then_some(1));
        self.log.put_mark(Mark::Dropped, id.as_bytes(), &bytes)
    }

    /// Notes that a relay does not delete these dropped events, so they are remembered for good, or
    /// fetched again if they were dropped provisionally.
    pub fn note_kept(&mut self, ids: &[EventId]) -> Result<()> {
        for id in ids {
            let Some(bytes) = self.log.mark(Mark::Dropped, id.as_bytes())? else { continue };
            let dropped = Dropped::read(&bytes)?;
            if dropped.is_provisional {
                self.log.remove_mark(Mark::Dropped, id.as_bytes())?;
                self.state.drops += 1;
            } else {
                self.mark_dropped(id, &Dropped { kept: true, ..dropped })?;
            }
        }
        Ok(())
    }

    fn forget_dropped(&mut self) -> Result<()> {
        let read = self.state.catalog.urls().iter().map(|url| self.state.read.get(url).map(|span| *span.end())).min();
        let (Some(read), mut forgotten) = (read.unwrap_or(Some(self.context.env.now())), Vec::new()) else {
            return Ok(());
        };
        for mark in self.log.marks(Mark::Dropped, &[])? {
            let (id, bytes) = mark?;
            let dropped = Dropped::read(&bytes)?;
            forgotten.extend((!dropped.kept && dropped.at.plus(FORGOTTEN_AFTER) <= read).then_some(id));
        }
        forgotten.iter().try_for_each(|id| self.log.remove_mark(Mark::Dropped, id).map(drop))
    }

    /// Removes the notes that only dropped events had a use for.
    pub(super) fn prune_history(&mut self, collection: CollectionId) -> Result<()> {
        pointers::prune(self.view, self.log, collection)?;
        idle::prune(self.view, collection)?;
        self.prune_references(collection)
    }
}
