//! From events to changes. This device's own events take the same path as everyone's.

use nostr::Event;

use super::collection::{Collection, Standing};
use super::held::Held;
use super::rows::Arrival;
use super::txn::Txn;
use crate::error::Result;
use crate::identity::CollectionId;
use crate::model::{Author, Change, Stamp};
use crate::store::{LogRead, Mark, Seq};
use crate::wire::{DATA_KIND, Line, LineSplitter, Payload};

pub(super) fn open(collection: &Collection, event: &Event) -> Result<Payload, Held> {
    Payload::parse(&collection.open(event).ok_or(Held::Unreadable)?).ok_or(Held::Newer)
}

/// The change in a line, if its signer may make it.
pub(super) fn judge(line: &[u8], standing: Standing) -> Result<Change, Held> {
    let Line::Change(change) = Line::parse(line, standing.author) else { return Err(Held::Newer) };
    let allowed = standing.author == Author::Owner
        || (change.origin.author == standing.author && change.origin.stamp.time() <= Stamp::MEMBER_LIMIT);
    if allowed { Ok(change) } else { Err(Held::Void) }
}

impl Txn<'_, '_, '_> {
    /// Stores and applies events whose ids and signatures were checked. Returns how many were new.
    pub fn ingest(&mut self, events: &[Event]) -> Result<u64> {
        let mut new = 0;
        for event in events {
            let wanted = event.kind == DATA_KIND
                && self.state.catalog.of_author(event.pubkey.into()).next().is_some()
                && self.log.mark(Mark::Dropped, event.id.as_bytes())?.is_none();
            if wanted && let Some(seq) = self.log.add_event(event)? {
                self.apply(seq, event)?;
                new += 1;
            }
        }
        self.settle()?;
        Ok(new)
    }

    /// Applies the next event of the log.
    pub(super) fn apply(&mut self, seq: Seq, event: &Event) -> Result<()> {
        self.state.progress.reach = seq;
        let catalog = self.state.catalog.clone();
        catalog.of_author(event.pubkey.into()).try_for_each(|collection| self.apply_in(collection, seq, event))
    }

    pub(super) fn apply_in(&mut self, collection: &Collection, seq: Seq, event: &Event) -> Result<()> {
        let payload = match open(collection, event) {
            Ok(payload) => payload,
            // It was sound when it was stored, so the disk has changed it. Forgetting its id has it fetched again.
            Err(_) if !event.verify_id() => {
                tracing::error!("an event in the log is damaged; it will be fetched again if a link holds it");
                self.log.unlist(event, seq)?;
                return self.hold(collection.id, seq, Some(Held::Unreadable));
            }
            Err(held) => return self.hold(collection.id, seq, Some(held)),
        };
        let Some(standing) = collection.standing(event.pubkey.into(), payload.term) else {
            return self.hold(collection.id, seq, Some(Held::Void));
        };
        if let Some(part) = payload.part {
            return self.apply_part(collection, seq, event, (part, payload.term), standing);
        }
        let mut held = None;
        LineSplitter::default().feed(&payload.text, true, |line| {
            held = held.or(self.apply_line(collection.id, line, Some(seq), standing)?);
            Ok::<_, crate::error::Error>(())
        })?;
        self.hold(collection.id, seq, held)
    }

    /// Returns why the line does not count, if it does not.
    pub(super) fn apply_line(
        &mut self,
        collection: CollectionId,
        line: &[u8],
        seq: Option<Seq>,
        standing: Standing,
    ) -> Result<Option<Held>> {
        let change = match judge(line, standing) {
            Ok(change) => change,
            Err(held) => return Ok(Some(held)),
        };
        self.arrive(collection, Arrival { change, seq, shared: standing.shared }, line.len())?;
        Ok(None)
    }
}
