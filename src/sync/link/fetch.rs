//! Downloading events by id, a few requests at a time.

use std::collections::{BTreeMap, BTreeSet};

use nostr::EventId;
use serde_json::json;

use super::message::Outgoing;

const IDS_PER_REQUEST: usize = 100;
const OPEN_REQUESTS: usize = 2;

#[derive(Default)]
pub struct Fetches {
    wanted: BTreeSet<EventId>,
    open: BTreeMap<String, Request>,
    /// Events that the link listed, and did not hand over when asked.
    pub withheld: usize,
}

struct Request {
    missing: BTreeSet<EventId>,
    answered: bool,
}

impl Fetches {
    pub fn want(&mut self, id: EventId) {
        self.wanted.insert(id);
    }

    pub fn backlog(&self) -> usize {
        self.wanted.len() + self.open.values().map(|request| request.missing.len()).sum::<usize>()
    }

    pub fn is_done(&self) -> bool {
        self.wanted.is_empty() && self.open.is_empty()
    }

    pub fn ask(&mut self, out: &mut Outgoing) {
        while self.open.len() < OPEN_REQUESTS && !self.wanted.is_empty() {
            let ids: BTreeSet<_> = std::iter::from_fn(|| self.wanted.pop_first()).take(IDS_PER_REQUEST).collect();
            let name = out.name();
            out.send(("REQ", &name, json!({"ids": ids, "limit": ids.len()})));
            self.open.insert(name, Request { missing: ids, answered: false });
        }
    }

    /// Returns whether this event had been asked for.
    pub fn arrived(&mut self, id: &EventId) -> bool {
        self.wanted.remove(id);
        self.open.values_mut().any(|request| {
            let asked = request.missing.remove(id);
            request.answered |= asked;
            asked
        })
    }

    /// A relay may cut any answer short, so the rest is asked for again until nothing more comes.
    /// Returns whether `name` was a request for ids.
    pub fn ended(&mut self, name: &str) -> bool {
        let Some(request) = self.open.remove(name) else { return false };
        if request.answered {
            self.wanted.extend(request.missing);
        } else {
            self.withheld += request.missing.len();
        }
        true
    }
}
