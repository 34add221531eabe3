//! Sealing changes into events, and keeping count of what no link has confirmed.

use std::collections::BTreeMap;

use nostr::Event;

use super::collection::{Collection, Sealer};
use super::drafts::{Draft, read_drafts, split_count};
use super::holders::{self, Holder};
use super::leaving;
use super::snapshot::Snapshot;
use super::txn::{Context, Txn};
use crate::error::Result;
use crate::store::{LogRead, Mark, Seq};
use crate::wire::{Body, GroupId, MAX_EVENT_BYTES, Packer, Part, Topic};

/// A relay without NIP-77 cannot be paged within a second, and hands out as few as 100 events at once.
const EVENTS_PER_SECOND: u32 = 40;
/// How far ahead a burst may be dated. Past half of this, changes wait to share events.
pub(super) const MAX_SECONDS_AHEAD: u64 = 120;

/// The date of the last event that was made here, and how many have that date. A file's chunks are
/// counted apart, so that other changes need not wait for them.
#[derive(Clone, Copy, Default)]
pub(super) struct Dates {
    pub changes: (u64, u32),
    chunks: (u64, u32),
}

/// What this device alone holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pending {
    pub drafts: u64,
    /// Events that no link has confirmed.
    pub events: u64,
    /// Events whose links have all lost them, or were removed.
    pub(super) only_copies: u64,
    pub(super) changes: u64,
}

impl Pending {
    /// Needs no key, so a locked daemon can tell.
    pub fn of(log: &dyn LogRead) -> Result<Self> {
        let mut pending = Self::default();
        for draft in log.drafts()? {
            pending.drafts += 1;
            pending.changes += u64::from(split_count(draft?.1.value())?.0);
        }
        for mark in log.marks(Mark::Unsent, &[])? {
            pending.events += 1;
            pending.changes += u64::from(split_count(&mark?.1)?.0);
        }
        for mark in log.marks(Mark::OnlyCopy, &[])? {
            pending.only_copies += 1;
            pending.changes += u64::from(split_count(&mark?.1)?.0);
        }
        Ok(pending)
    }

    /// The user's changes. Hearth's own are not counted, but zero always means that all has left.
    pub fn changes(self) -> u64 {
        self.changes.max((self.drafts + self.events + self.only_copies).min(1))
    }
}

/// Whether anything that this account wrote in a shared collection is on this device alone.
pub(super) fn has_unsent(log: &dyn LogRead, context: &Context, collection: &Collection) -> Result<bool> {
    for signer in collection.sharing.iter().flat_map(|sharing| sharing.signers()) {
        for listed in log.signed_by(signer.key())? {
            if log.mark(Mark::Unsent, &listed.seq.key())?.is_some() {
                return Ok(true);
            }
        }
    }
    Ok(read_drafts(log, context)?.iter().any(|(_, draft)| draft.collection == collection.id))
}

impl Snapshot {
    /// What `status` calls `pending`. An account with no relay has nowhere to send its catalog.
    pub fn unsent_changes(&self) -> u64 {
        let pending = self.pending();
        if self.catalog().relays.is_empty() {
            pending.changes.max(pending.only_copies.min(1))
        } else {
            pending.changes()
        }
    }
}

impl Txn<'_, '_, '_> {
    pub fn has_drafts(&self) -> bool {
        self.state.pending.drafts > 0
    }

    /// Seals every draft that can be, with the others of its collection.
    pub fn seal_drafts(&mut self) -> Result<()> {
        if !self.has_drafts() {
            return Ok(());
        }
        let (catalog, mut joined) = (self.state.catalog.clone(), BTreeMap::new());
        let (leaves, drafts): (Vec<_>, Vec<_>) =
            read_drafts(self.log, self.context)?.into_iter().partition(|(_, draft)| leaving::is_leave(draft));
        for (seq, draft) in drafts {
            let Some(sealer) = catalog.get(draft.collection).and_then(|found| found.sealer(draft.writer_term)) else {
                continue;
            };
            self.remove_draft(seq, &draft)?;
            // The catalog goes first, since it tells other devices what to ask for.
            let key = (draft.collection != catalog.itself.id, draft.collection, draft.writer_term, draft.topic());
            joined
                .entry(key)
                .or_insert_with(|| (sealer, Draft::new(draft.collection, draft.writer_term)))
                .1
                .append(draft);
        }
        joined.values().try_for_each(|(sealer, draft)| self.seal(sealer, draft))?;
        self.settle()?;
        for (seq, draft) in leaves {
            if let Some(collection) = self.state.catalog.get(draft.collection).cloned()
                && let Some(sealer) = collection.sealer(draft.writer_term)
                && leaving::hand_over_files(self, &collection)?
            {
                self.remove_draft(seq, &draft)?;
                self.seal(&sealer, &draft)?;
                self.settle()?;
                self.rekeyed.insert(collection.id);
            }
        }
        let ended = catalog.shared().filter(|(_, sharing)| sharing.membership.has_ended());
        self.rekeyed
            .extend(ended.map(|(collection, _)| collection.id).filter(|id| joined.keys().any(|key| key.1 == *id)));
        self.refresh_unsent()
    }

    pub(super) fn seal(&mut self, sealer: &Sealer, draft: &Draft) -> Result<()> {
        self.seal_within(sealer, draft, MAX_EVENT_BYTES)
    }

    pub(super) fn seal_within(&mut self, sealer: &Sealer, draft: &Draft, event_bytes: usize) -> Result<()> {
        let ends: Vec<_> = draft.spans.iter().map(|span| span.end).collect();
        let mut spans = draft.spans.iter().peekable();
        for (bodies, end) in Packer::new(self.state.catalog.max_event_bytes(sealer.signer.key()).min(event_bytes))
            .pack(&draft.text, &ends)
        {
            let changes = std::iter::from_fn(|| spans.next_if(|span| span.end <= end)).map(|span| span.changes).sum();
            self.publish(sealer, draft.topic(), &bodies, changes)?;
        }
        Ok(())
    }

    /// Adds one event, or one group, to the log.
    pub(super) fn publish(&mut self, sealer: &Sealer, topic: Topic, bodies: &[Body], changes: u32) -> Result<()> {
        let (env, count) = (&self.context.env, bodies.len() as u32);
        let group = (count > 1).then(|| GroupId(env.random()));
        for (index, body) in (0..).zip(bodies) {
            let plaintext = body.plaintext(group.map(|id| Part(id, index, count)), sealer.term);
            let event = sealer.envelope.seal(env, &sealer.signer, self.next_date(topic), &plaintext);
            self.add_own(&event, if index + 1 == count { changes } else { 0 })?;
        }
        Ok(())
    }

    pub(super) fn add_own(&mut self, event: &Event, changes: u32) -> Result<()> {
        let Some(seq) = self.log.add_event(event)? else { return Ok(()) };
        self.log.put_mark(Mark::Unsent, &seq.key(), &changes.to_be_bytes())?;
        self.state.pending.events += 1;
        self.state.pending.changes += u64::from(changes);
        self.apply(seq, event)
    }

    /// Now, unless that second has had its share of events.
    pub(super) fn next_date(&mut self, topic: Topic) -> u64 {
        let Dates { changes, chunks } = &mut self.state.dated;
        let dated = if topic == Topic::Chunks { chunks } else { changes };
        let (now, (second, count)) = (self.context.env.now().seconds(), *dated);
        *dated = match second.checked_sub(now) {
            Some(ahead) if ahead < MAX_SECONDS_AHEAD && count >= EVENTS_PER_SECOND => (second + 1, 1),
            Some(ahead) if ahead <= MAX_SECONDS_AHEAD => (second, count + 1),
            _ => (now, 1),
        };
        dated.0
    }

    /// Has the next chunks dated no earlier than this. Returns false if that lies too far ahead.
    pub(super) fn date_content_from(&mut self, second: u64) -> bool {
        let may = second <= self.context.env.now().seconds() + MAX_SECONDS_AHEAD;
        if may && self.next_date(Topic::Chunks) < second {
            self.state.dated.chunks = (second, 0);
        }
        may
    }

    /// Whether events have come so fast that changes should wait to share one.
    pub fn is_crowded(&self) -> bool {
        let ahead = self.state.dated.changes.0.saturating_sub(self.context.env.now().seconds());
        (MAX_SECONDS_AHEAD / 2..=MAX_SECONDS_AHEAD).contains(&ahead)
    }

    /// Notes that a peer holds these events, or that they need not travel.
    pub fn confirm(&mut self, places: &[Seq]) -> Result<()> {
        holders::note_held(self, Holder::PEER, places)
    }
}
