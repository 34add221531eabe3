//! One connection's NIP-77 reconciliations, within memory that all connections share.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use data_encoding::HEXLOWER;
use negentropy::{Id, Negentropy, NegentropyStorageVector};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::limits::{MAX_RECONCILE_BYTES, MAX_RECONCILED_EVENTS, MAX_RECONCILIATIONS};
use super::message::{Refusal, frame};
use super::search::Search;
use crate::env::Millis;
use crate::error::Result;

/// A reconciliation that is left this long gives its memory back.
const IDLE: Duration = Duration::from_secs(120);

/// How many more events the reconciliations of one server may list. Clones share it.
#[derive(Clone)]
pub struct Budget(Arc<Semaphore>);

impl Budget {
    pub fn new(events: usize) -> Self {
        Self(Arc::new(Semaphore::new(events)))
    }

    fn take(&self, events: u32) -> Option<OwnedSemaphorePermit> {
        self.0.clone().try_acquire_many_owned(events).ok()
    }
}

impl Default for Budget {
    fn default() -> Self {
        Self::new(MAX_RECONCILED_EVENTS)
    }
}

struct Reconciliation {
    events: NegentropyStorageVector,
    expires: Millis,
    _share: OwnedSemaphorePermit,
}

pub(super) struct Reconciliations {
    budget: Budget,
    open: BTreeMap<String, Reconciliation>,
}

impl Reconciliations {
    pub fn new(budget: Budget) -> Self {
        Self { budget, open: BTreeMap::new() }
    }

    /// Lists the events to reconcile. The outer error is the log's.
    pub fn open(&mut self, name: &str, search: &Search, now: Millis) -> Result<Result<(), Refusal>> {
        if self.open.len() >= MAX_RECONCILIATIONS {
            return Ok(Err(Refusal::blocked(format!("too many reconciliations: the limit is {MAX_RECONCILIATIONS}"))));
        }
        let (mut listed, mut share) = (Vec::new(), self.budget.take(0));
        search.run(u64::MAX, &mut |event| {
            share = share.take().zip(self.budget.take(1)).map(|(mut share, more)| {
                share.merge(more);
                listed.push((Reverse(event.created_at), event.id));
                share
            });
            share.is_some()
        })?;
        let Some(share) = share else {
            return Ok(Err(Refusal::blocked("too many events to reconcile now; narrow the filter, or try later")));
        };
        if let Some(limit) = search.filter.limit {
            listed.sort_unstable();
            listed.truncate(limit);
        }
        let mut events = NegentropyStorageVector::with_capacity(listed.len());
        listed
            .into_iter()
            .try_for_each(|(Reverse(date), id)| events.insert(date, Id::from_byte_array(id.to_bytes())))
            .and_then(|()| events.seal())
            .expect("only a sealed vector refuses");
        self.open.insert(name.to_owned(), Reconciliation { events, expires: now.plus(IDLE), _share: share });
        Ok(Ok(()))
    }

    pub fn answer(&mut self, name: &str, message: &[u8], now: Millis) -> Result<String, Refusal> {
        let open = self.open.get_mut(name).ok_or_else(|| Refusal::new("closed", "no such reconciliation is open"))?;
        open.expires = now.plus(IDLE);
        let answer = Negentropy::borrowed(&open.events, MAX_RECONCILE_BYTES)
            .and_then(|mut negentropy| negentropy.reconcile(message))
            .map_err(|_| Refusal::invalid("the negentropy message is malformed"))?;
        Ok(frame(("NEG-MSG", name, HEXLOWER.encode(&answer))))
    }

    pub fn close(&mut self, name: &str) {
        self.open.remove(name);
    }

    /// Closes the idle ones, and returns their names.
    pub fn expire(&mut self, now: Millis) -> Vec<String> {
        self.open.extract_if(.., |_, open| open.expires <= now).map(|(name, _)| name).collect()
    }
}
