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

    pub fn subscribe(&mut self, scope: &BTreeSet<WriterKey>, habits: &Habits, out: &mut Outgoing) {
        // A relay that ignored a request of this width may have ignored these too.
        let is_too_wide = !self.names.is_empty() && self.width > habits.filter_values;
        if !std::mem::take(&mut self.is_due) && !is_too_wide {
            return;
        }
        let authors = Vec::from_iter(scope.iter().copied());
        self.width = authors.len().min(habits.filter_values);
        self.is_broken = authors.len() > MAX_SUBSCRIPTIONS * habits.filter_values;
        // A name that is used again replaces its subscription, so nothing falls between the two.
        let old = std::mem::take(&mut self.names);
        for (index, authors) in authors.chunks(habits.filter_values).take(MAX_SUBSCRIPTIONS).enumerate() {
            let name = format!("live{index}");
            out.send(("REQ", &name, Filter { limit: Some(0), ..Filter::of(authors) }));
            self.names.push(name);
        }
        old.iter().filter(|name| !self.names.contains(name)).for_each(|name| out.send(("CLOSE", name)));
    }

    /// Returns whether `name` was one of them.
    pub fn closed(&mut self, name: &str) -> bool {
        let known = self.names.iter().any(|live| live == name);
        self.is_broken |= known;
        known
    }

    /// Gives up their places, for a relay that allows too few subscriptions to keep them.
    pub fn close(&mut self, out: &mut Outgoing) {
        self.names.drain(..).for_each(|name| out.send(("CLOSE", name)));
        self.is_broken = true;
    }
}
