//! The joins of a roster. Whoever holds a link can sign any number, so only each invite's earliest count.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::env::Millis;
use crate::identity::WriterKey;

/// How many joins by one invite count. The owner closes an invite that has as many.
pub const MAX_JOINS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Join {
    pub at: Millis,
    pub member: WriterKey,
    pub invite: WriterKey,
    pub account: WriterKey,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Joins(BTreeMap<WriterKey, BTreeSet<Join>>);

impl Joins {
    pub fn insert(&mut self, join: Join) {
        self.0.entry(join.invite).or_default().insert(join);
    }

    /// A join that is past the limit stays past it whatever else arrives, so forgetting it keeps order from mattering.
    pub fn trim(&mut self, invite: WriterKey, spared: WriterKey) {
        let Some(joins) = self.0.get_mut(&invite) else { return };
        let late = joins.iter().rev().take(joins.len().saturating_sub(MAX_JOINS));
        for join in Vec::from_iter(late.filter(|join| join.account != spared).copied()) {
            joins.remove(&join);
        }
    }

    pub fn is_full(&self, invite: WriterKey) -> bool {
        self.0.get(&invite).is_some_and(|joins| joins.len() >= MAX_JOINS)
    }

    /// Those that count, earliest first.
    pub fn counted(&self) -> BTreeSet<&Join> {
        self.0.values().flat_map(|joins| joins.iter().take(MAX_JOINS)).collect()
    }

    pub fn all(&self) -> impl Iterator<Item = &Join> {
        self.0.values().flatten()
    }
}
