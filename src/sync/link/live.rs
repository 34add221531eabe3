//! The subscriptions that bring new events as they reach the other side.

use std::collections::BTreeSet;

use super::habits::Habits;
use super::message::{Filter, Outgoing};
use crate::identity::WriterKey;

/// With more than this, a relay is polled instead.
const MAX_SUBSCRIPTIONS: usize = 32;

#[derive(Default)]
pub struct Live {
    names: Vec<String>,
    /// The most authors that one of them names.
    width: usize,
    /// They are to be opened afresh.
    is_due: bool,
    /// One was closed, so events may have been missed.
    is_broken: bool,
}

impl Live {
    pub fn renew(&mut self) {
        self.is_due = true;
    }

    pub fn retry(&mut self) {
        self.is_due |= self.is_broken;
    }

    pub fn is_whole(&self) -> bool {
        !self.is_broken
    }

    /// Returns whether events may have fallen between the old subscriptions and the new.
    pub fn subscribe(&mut self, scope: &BTreeSet<WriterKey>, habits: &Habits, out: &mut Outgoing) -> bool {
        // A relay that ignored a request of this width may have ignored these too.
        let is_too_wide = !self.names.is_empty() && self.width > habits.filter_values;
        if !std::mem::take(&mut self.is_due) && !is_too_wide {
            return false;
        }
        let authors = Vec::from_iter(scope.iter().copied());
        self.width = authors.len().min(habits.filter_values);
        let was_whole = self.is_whole() && !self.names.is_empty();
        self.is_broken = authors.len() > MAX_SUBSCRIPTIONS * habits.filter_values;
        // Some relays keep both subscriptions when a name is used again. So each new one has a name of its
        // own, and opens before the old ones close if there is room.
        let parts = authors.chunks(habits.filter_values).take(MAX_SUBSCRIPTIONS);
        let overlaps = habits.has_room_for(self.names.len() + parts.len());
        let mut old = std::mem::take(&mut self.names);
        if !overlaps {
            old.drain(..).for_each(|name| out.send(("CLOSE", name)));
        }
        for authors in parts {
            let name = format!("live{}", out.name());
            out.send(("REQ", &name, Filter { limit: Some(0), ..Filter::of(authors) }));
            self.names.push(name);
        }
        old.into_iter().for_each(|name| out.send(("CLOSE", name)));
        was_whole && !overlaps
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.names.iter().any(|live| live == name)
    }

    /// Returns whether `name` was one of them.
    pub fn closed(&mut self, name: &str) -> bool {
        let known = self.is_named(name);
        self.is_broken |= known;
        known
    }

    /// Gives up their places, for a relay that allows too few subscriptions to keep them.
    pub fn close(&mut self, out: &mut Outgoing) {
        self.names.drain(..).for_each(|name| out.send(("CLOSE", name)));
        self.is_broken = true;
    }
}
