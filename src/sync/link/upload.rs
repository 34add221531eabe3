//! Uploading events in the order of the log. One counts as sent only on a positive `OK`.

use std::collections::{BTreeMap, BTreeSet};

use nostr::EventId;

use super::message::Outgoing;
use crate::engine::Snapshot;
use crate::error::Result;
use crate::store::Seq;
use crate::wire::event_bytes;

const WINDOW_EVENTS: usize = 64;
const WINDOW_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Uploads {
    queue: BTreeSet<Seq>,
    flying: BTreeMap<Seq, Flying>,
}

struct Flying {
    id: EventId,
    bytes: usize,
}

impl Uploads {
    pub fn offer(&mut self, seq: Seq) {
        if !self.flying.contains_key(&seq) {
            self.queue.insert(seq);
        }
    }

    pub fn withdraw(&mut self, seq: Seq) {
        self.queue.remove(&seq);
    }

    pub fn backlog(&self) -> usize {
        self.queue.len() + self.flying.len()
    }

    pub fn awaits_answer(&self) -> bool {
        !self.flying.is_empty()
    }

    /// Whether all that was offered up to `seq` has been answered.
    pub fn is_past(&self, seq: Seq) -> bool {
        self.queue.first().into_iter().chain(self.flying.keys().next()).all(|waiting| *waiting > seq)
    }

    pub fn send(&mut self, snapshot: &Snapshot, out: &mut Outgoing) -> Result<()> {
        let mut bytes: usize = self.flying.values().map(|flying| flying.bytes).sum();
        while self.flying.len() < WINDOW_EVENTS
            && bytes < WINDOW_BYTES
            && let Some(seq) = self.queue.pop_first()
        {
            let Some(event) = snapshot.log().event(seq)? else { continue };
            if snapshot.withholds(seq, &event)? {
                continue;
            }
            bytes += event_bytes(&event);
            self.flying.insert(seq, Flying { id: event.id, bytes: event_bytes(&event) });
            out.send(("EVENT", &event));
        }
        Ok(())
    }

    /// The event that an `OK` is about.
    pub fn answered(&mut self, id: EventId) -> Option<Seq> {
        let seq = *self.flying.iter().find(|(_, flying)| flying.id == id)?.0;
        self.flying.remove(&seq);
        Some(seq)
    }
}
