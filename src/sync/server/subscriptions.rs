//! One connection's subscriptions: stored events first, then the log as it grows.
//!
//! A subscription holds places in the log and never events, so a slow client costs no memory.

use std::collections::BTreeSet;

use nostr::Filter;

use super::access::Access;
use super::limits::{MAX_OPEN_VALUES, MAX_SUBSCRIPTIONS};
use super::message::{Refusal, frame, list_sizes};
use super::search::{Cursor, Search, matches};
use crate::error::Result;
use crate::identity::WriterKey;
use crate::store::{Entry, LogRead, Seq};

/// What one pull gives to live events, and again to stored ones, so that neither starves the other.
const PULL_BYTES: usize = 64 << 10;
/// The most entries that one pull looks through for live events.
const PULL_ENTRIES: usize = 512;

struct Subscription {
    name: String,
    filters: Vec<Filter>,
    /// One for each filter, until `EOSE`.
    cursors: Option<Vec<Cursor>>,
    /// The cursors cover the log up to here and live delivery all after it, so nothing falls between.
    seen: Seq,
}

/// Oldest first. Only the oldest that has not reached `EOSE` reads stored events.
#[derive(Default)]
pub(super) struct Subscriptions(Vec<Subscription>);

impl Subscriptions {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn authors(&self) -> BTreeSet<WriterKey> {
        let filters = self.0.iter().flat_map(|open| &open.filters);
        filters.flat_map(|filter| filter.authors.iter().flatten()).map(|&author| author.into()).collect()
    }

    /// Returns `EOSE` at once if no stored event is wanted.
    pub fn open(&mut self, name: &str, filters: Vec<Filter>, last: Seq) -> Result<Option<String>, Refusal> {
        if self.0.len() >= MAX_SUBSCRIPTIONS {
            return Err(Refusal::blocked(format!("too many subscriptions: the limit is {MAX_SUBSCRIPTIONS}")));
        }
        let all = self.0.iter().flat_map(|open| &open.filters).chain(&filters);
        if all.flat_map(list_sizes).sum::<usize>() > MAX_OPEN_VALUES {
            return Err(Refusal::blocked(format!("open filters may hold {MAX_OPEN_VALUES} values in all")));
        }
        let live_only = filters.iter().all(|filter| filter.limit == Some(0));
        let cursors = (!live_only).then(|| filters.iter().map(|filter| Cursor::new(filter, last)).collect());
        self.0.push(Subscription { name: name.to_owned(), filters, cursors, seen: last });
        Ok(live_only.then(|| frame(("EOSE", name))))
    }

    pub fn close(&mut self, name: &str) {
        self.0.retain(|open| open.name != name);
    }

    /// Appends a bounded share of what is due, and returns whether more may be.
    pub fn pull(&mut self, log: &dyn LogRead, access: Access, out: &mut Vec<String>) -> Result<bool> {
        let mut room = PULL_BYTES;
        for subscription in &mut self.0 {
            subscription.pull_stored(log, access, &mut room, out)?;
        }
        Ok(self.pull_live(log, access, out)? || room == 0)
    }

    fn pull_live(&mut self, log: &dyn LogRead, access: Access, out: &mut Vec<String>) -> Result<bool> {
        let mut live: Vec<_> = self.0.iter_mut().filter(|open| open.cursors.is_none()).collect();
        let Some(from) = live.iter().map(|open| open.seen).min() else { return Ok(false) };
        let mut room = PULL_BYTES;
        for (count, entry) in log.entries_after(from)?.enumerate() {
            let (seq, entry) = entry?;
            for open in live.iter_mut().filter(|open| open.seen < seq) {
                if room == 0 || count == PULL_ENTRIES {
                    return Ok(true);
                }
                open.seen = seq;
                if let Entry::Event(event) = &entry
                    && open.filters.iter().any(|filter| matches(filter, event))
                    && access.sees(event)
                {
                    spend(&mut room, frame(("EVENT", &open.name, event)), out);
                }
            }
        }
        Ok(false)
    }
}

impl Subscription {
    fn pull_stored(
        &mut self,
        log: &dyn LogRead,
        access: Access,
        room: &mut usize,
        out: &mut Vec<String>,
    ) -> Result<()> {
        while *room > 0
            && let Some(cursors) = &mut self.cursors
        {
            let mut heads = Vec::new();
            for (cursor, filter) in cursors.iter_mut().zip(&self.filters) {
                heads.extend(cursor.peek(&Search { log, access, filter })?);
            }
            let Some((rank, seq)) = heads.into_iter().min() else {
                self.cursors = None;
                spend(room, frame(("EOSE", &self.name)), out);
                break;
            };
            // Since it was listed, it may have been deleted, or the policy may have changed.
            if let Some(event) = log.event(seq)?.filter(|event| access.sees(event)) {
                spend(room, frame(("EVENT", &self.name, event)), out);
            }
            cursors.iter_mut().for_each(|cursor| cursor.pass(rank));
        }
        Ok(())
    }
}

fn spend(room: &mut usize, frame: String, out: &mut Vec<String>) {
    *room = room.saturating_sub(frame.len());
    out.push(frame);
}
