//! From events to changes. This device's own events take the same path as everyone's.

use nostr::Event;

use super::collection::{Attribution, Collection, WriterTerm};
use super::held::Held;
use super::rows::Arrival;
use super::txn::Txn;
use super::usage::{EVENT_OVERHEAD, Usage};
use crate::error::Result;
use crate::model::{Author, Change, Stamp};
use crate::store::{LogRead, Mark, Seq, suspect_damage};
use crate::wire::{DATA_KIND, Line, LineSplitter, Payload, Topic};

pub(super) fn open(collection: &Collection, event: &Event) -> Result<Payload, Held> {
    Payload::parse(&collection.open(event).ok_or(Held::Unreadable)?).ok_or(Held::Newer)
}

/// Reads a line. A change comes out only if its writer term, whose `attribution` this is, may make it.
pub(super) fn judge(line: &[u8], attribution: Option<Attribution>) -> Result<Line, Held> {
    let allowed = |change: &Change, Attribution { author, .. }| {
        author == Author::Owner || (change.origin.author == author && change.origin.stamp.time() <= Stamp::MEMBER_LIMIT)
    };
    match Line::parse(line, attribution.map(|attribution| attribution.author).unwrap_or_default()) {
        Line::Unknown => Err(Held::Newer),
        Line::Change(change) if !attribution.is_some_and(|attribution| allowed(&change, attribution)) => {
            Err(Held::Void)
        }
        line => Ok(line),
    }
}

impl Txn<'_, '_, '_> {
    /// Stores and applies events whose ids and signatures were checked. Returns how many were new.
    pub fn ingest(&mut self, events: &[Event]) -> Result<u64> {
        let mut new = 0;
        for event in events {
            if self.state.catalog.of_author(event.pubkey.into()).next().is_none() {
                // An earlier event may be what names this author.
                self.settle()?;
            }
            let wanted = event.kind == DATA_KIND
                && self.state.catalog.of_author(event.pubkey.into()).next().is_some()
                && self.log.mark(Mark::Dropped, event.id.as_bytes())?.is_none();
            if wanted && let Some(seq) = self.log.add_event(event)? {
                self.apply(seq, event)?;
                new += 1;
            }
        }
        self.settle()?;
        self.refresh_unsent()?;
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
            Err(_) if collection.sharing.as_ref().is_some_and(|sharing| sharing.is_anothers_wrap(event)) => {
                return self.hold(collection.id, seq, None);
            }
            // It was sound when it was stored, so the disk has changed it. Forgetting its id has it fetched again.
            Err(_) if !event.verify_id() => {
                tracing::error!("an event in the log is damaged; it will be fetched again if a link holds it");
                suspect_damage();
                self.log.unlist(event, seq)?;
                return self.hold(collection.id, seq, Some(Held::Unreadable));
            }
            Err(held) => return self.hold(collection.id, seq, Some(held)),
        };
        let writer_term = WriterTerm { key: event.pubkey.into(), term: payload.term };
        if Topic::of(&payload.text) == Topic::Changes {
            self.note_straggler(collection.id, writer_term.key, event.created_at.as_secs())?;
            if collection.signer(writer_term.key).is_some() {
                self.add_usage(collection.id, Usage { live: 0, waste: EVENT_OVERHEAD })?;
            }
        }
        if let Some(part) = payload.part {
            return self.apply_part(collection, seq, writer_term, part);
        }
        let held =
            self.apply_text(collection, writer_term, Some(seq), &mut LineSplitter::default(), &payload.text, true)?;
        self.hold(collection.id, seq, held)
    }

    /// Applies the lines that `text` completes. Returns why one does not count, if one does not.
    pub(super) fn apply_text(
        &mut self,
        collection: &Collection,
        writer_term: WriterTerm,
        seq: Option<Seq>,
        splitter: &mut LineSplitter,
        text: &[u8],
        last: bool,
    ) -> Result<Option<Held>> {
        let (attribution, mut held) = (collection.attribution(writer_term), None);
        let wanted = !self.context.rosters_only || collection.sharing.is_none();
        let is_own = seq.is_some() && collection.signer(writer_term.key).is_some();
        splitter.feed(text, last, |line| {
            match judge(line, attribution) {
                Ok(Line::Change(change)) if wanted => {
                    let shared = attribution.is_some_and(|attribution| attribution.shared);
                    let own_bytes = if is_own { line.len() as u64 } else { 0 };
                    seq.map_or(Ok(()), |seq| self.note_references(collection.id, seq, shared, &change))?;
                    self.arrive(collection.id, Arrival { change, seq, shared, own_bytes }, line.len())?;
                }
                Ok(Line::Roster(item)) => {
                    held = held.max((!self.apply_item(collection, writer_term.key, item)?).then_some(Held::Void))
                }
                Ok(Line::Checkpoint(horizon)) if let Some(seq) = seq => {
                    self.note_checkpoint(collection.id, writer_term.key, seq, horizon)?
                }
                Ok(Line::Chunk(chunk)) if let Some(seq) = seq => {
                    held = held.max(attribution.is_none().then_some(Held::Void));
                    self.note_chunk(collection.id, writer_term, seq, &chunk)?
                }
                Ok(Line::Release(content, before)) => {
                    held = held.max(attribution.is_none().then_some(Held::Void));
                    self.note_release(collection.id, writer_term, content, before)?
                }
                Ok(_) => {}
                Err(cause) => held = held.max(Some(cause)),
            }
            Ok::<_, crate::error::Error>(())
        })?;
        Ok(held)
    }
}
