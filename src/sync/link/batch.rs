//! What a link has the engine commit.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use nostr::{Event, EventId};

use crate::engine::positions::{self, Position};
use crate::engine::{Seen, Txn, deletions, holders, ingest, maintenance, seal, upkeep, uploads};
use crate::error::Result;
use crate::identity::WriterKey;
use crate::store::Seq;
use crate::wire::RelayUrl;

#[derive(Default)]
pub struct Batch {
    /// Checked, and new as far as the link can tell.
    pub(super) events: Vec<Event>,
    /// Events that the other side was not known to hold, and those that it turns out not to.
    pub(super) confirmed: Vec<Seq>,
    pub(super) lost: Vec<Seq>,
    pub(super) position: Option<Position>,
    pub(super) is_peer: bool,
    /// The link's scope, if nothing of it is known to be missing once the events are stored.
    pub(super) seen: Option<(Arc<BTreeSet<WriterKey>>, Seen)>,
    /// Events that the other side will not take as they are.
    pub(super) restate: Vec<Seq>,
    /// Events that wait for a slow relay.
    pub(super) repack: Vec<Seq>,
    /// Dropped events that the other side keeps.
    pub(super) kept: Vec<EventId>,
    /// The engine is to commit even if there is nothing else.
    pub(super) commits: bool,
    pub(super) event_bytes: usize,
    pub(super) url: Option<RelayUrl>,
}

pub struct Stored {
    pub(super) new: u64,
    /// The places of the events that restate refused ones.
    pub(super) restated: Option<RangeInclusive<Seq>>,
    pub(super) repacked: bool,
}

impl Batch {
    pub(super) fn is_empty(&self) -> bool {
        self.events.is_empty()
            && !self.commits
            && self.seen.is_none()
            && self.position.is_none()
            && self.kept.is_empty()
            && [&self.confirmed, &self.lost, &self.restate, &self.repack].iter().all(|places| places.is_empty())
    }

    pub(super) fn restates(&self) -> bool {
        !self.restate.is_empty() || !self.repack.is_empty()
    }

    fn note_held(&self, txn: &mut Txn, places: &[Seq]) -> Result<()> {
        match self.url.as_ref().filter(|_| !self.is_peer) {
            Some(url) => holders::note_held_by_relay(txn, url, places),
            None => seal::confirm(txn, places),
        }
    }

    pub fn commit(&self, txn: &mut Txn) -> Result<Stored> {
        if let Some(url) = &self.url {
            holders::note_lost(txn, url, &self.lost)?;
            self.position.iter().try_for_each(|position| positions::write(txn, url, position))?;
        }
        self.note_held(txn, &self.confirmed)?;
        deletions::note_kept(txn, &self.kept)?;
        let new = ingest::ingest(txn, &self.events)?;
        self.note_held(txn, &holders::places_of(txn, &self.events)?)?;
        if let (None, Some(url), 1..) = (&self.seen, &self.url, new) {
            upkeep::note_partly_read(txn, url);
        }
        if let (Some((scope, seen)), Some(url)) = (&self.seen, &self.url) {
            if *seen == Seen::Everything {
                upkeep::note_read(txn, url);
            }
            maintenance::maintain(txn, scope, *seen)?;
        }
        let restated = uploads::restate(txn, &self.restate, self.event_bytes)?;
        Ok(Stored { new, restated, repacked: uploads::repack(txn, &self.repack, self.event_bytes)?.is_some() })
    }
}
