//! Putting a client's event in a log, and honouring deletions (NIP-09).

use std::collections::BTreeSet;

use nostr::{Event, EventId, Kind, PublicKey};
use sha2::{Digest, Sha256};

use super::message::Refusal;
use crate::error::Result;
use crate::identity::WriterKey;
use crate::store::{LogRead, LogWriter, Mark, Seq, damaged};
use crate::wire::{DATA_KIND, event_bytes, tag_values};

/// Under [`Mark::Meta`]: the author and place of each event that is not data, to its kind.
const KIND: &[u8] = b"kind/";
/// What a quota counts for an event's entries in the indexes.
const INDEX_BYTES: u64 = 256;

/// What became of an event that was handed over to be stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Stored,
    Duplicate,
    Refused(Refusal),
}

/// Stores an event whose id and signature were checked.
pub fn keep(log: &mut LogWriter, event: &Event) -> Result<Verdict> {
    // NIP-09 gives a request to delete a deletion no effect.
    if event.kind != Kind::EventDeletion && log.mark(Mark::Dropped, &deletion_key(event.pubkey, event.id))?.is_some() {
        return Ok(Verdict::Refused(Refusal::new("deleted", "its author asked for this event to be deleted")));
    }
    // A deletion that asks to be forgotten is only carried out.
    if event.kind != Kind::EventDeletion || tag_values(event, "expiration").next().is_none() {
        let Some(seq) = log.add_event(event)? else { return Ok(Verdict::Duplicate) };
        if event.kind != DATA_KIND {
            log.put_mark(Mark::Meta, &kind_key(event.pubkey.into(), seq), &event.kind.as_u16().to_be_bytes())?;
        }
    }
    if event.kind == Kind::EventDeletion {
        for id in tag_values(event, "e").filter_map(|id| EventId::from_hex(id).ok()) {
            delete(log, event.pubkey, id)?;
        }
    }
    Ok(Verdict::Stored)
}

/// Like [`keep`], while the log stays within `quota` bytes. Nothing is ever evicted to make room.
pub fn keep_within(log: &mut LogWriter, event: &Event, quota: u64) -> Result<Verdict> {
    let held = log.running_tally()?;
    let needed = held.bytes + (held.events + 1) * INDEX_BYTES + event_bytes(event) as u64;
    if needed <= quota || log.find(&event.id)?.is_some() || makes_room(log, event)? {
        return keep(log, event);
    }
    Ok(Verdict::Refused(Refusal::new("error", "the relay's storage quota is full; its operator can raise --quota")))
}

/// Whether this is a deletion that removes more than it adds.
fn makes_room(log: &LogWriter, event: &Event) -> Result<bool> {
    if event.kind != Kind::EventDeletion {
        return Ok(false);
    }
    let ids: BTreeSet<_> = tag_values(event, "e").filter_map(|id| EventId::from_hex(id).ok()).collect();
    let mut freed = 0;
    for id in ids {
        let Some(seq) = log.find(&id)? else { continue };
        let target = log.event(seq)?.filter(|target| may_delete(event.pubkey, target));
        freed += target.as_ref().map_or(0, event_bytes);
    }
    Ok(freed >= event_bytes(event))
}

fn may_delete(author: PublicKey, target: &Event) -> bool {
    target.pubkey == author && target.kind != Kind::EventDeletion
}

fn delete(log: &mut LogWriter, author: PublicKey, id: EventId) -> Result<()> {
    if let Some(seq) = log.find(&id)? {
        if !log.event(seq)?.is_some_and(|event| may_delete(author, &event)) {
            return Ok(());
        }
        log.remove(seq)?;
        log.remove_mark(Mark::Meta, &kind_key(author.into(), seq))?;
    }
    log.put_mark(Mark::Dropped, &deletion_key(author, id), &[])
}

/// Bound to who asked, so a request that comes before its event can only ever hit that author's.
fn deletion_key(author: PublicKey, id: EventId) -> [u8; 16] {
    let hash = Sha256::new().chain_update(author.as_bytes()).chain_update(id.as_bytes()).finalize();
    std::array::from_fn(|i| hash[i])
}

fn kind_key(author: WriterKey, seq: Seq) -> Vec<u8> {
    [KIND, &author.0, &seq.key()].concat()
}

pub(super) fn signed_only_data(log: &dyn LogRead, author: WriterKey) -> Result<bool> {
    Ok(log.marks(Mark::Meta, &[KIND, &author.0].concat())?.next().transpose()?.is_none())
}

/// An event's kind, without reading the event.
pub(super) fn kind_at(log: &dyn LogRead, author: WriterKey, seq: Seq) -> Result<Kind> {
    let Some(bytes) = log.mark(Mark::Meta, &kind_key(author, seq))? else { return Ok(DATA_KIND) };
    Ok(u16::from_be_bytes(bytes.try_into().map_err(|_| damaged("an event's kind"))?).into())
}
