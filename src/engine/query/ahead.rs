//! Reading an index a little ahead, so that its rows are on their way from memory before their turn.

use std::collections::VecDeque;

use crate::engine::apply::indexes::split;
use crate::engine::layout::PREFIX_BYTES;
use crate::error::Result;
use crate::store::{Entries, Pair, Space, ViewRead};

const MAX_ENTRIES: usize = 64;

/// It starts small, so that a query with a low limit reads little in vain.
pub struct Ahead<'a> {
    view: &'a dyn ViewRead,
    entries: Entries<'a>,
    read: VecDeque<Result<Pair<'a>>>,
    count: usize,
}

impl<'a> Ahead<'a> {
    pub fn new(view: &'a dyn ViewRead, entries: Entries<'a>) -> Self {
        Self { view, entries, read: VecDeque::new(), count: 0 }
    }

    fn expect_rows(&self) {
        let (mut keys, mut edges) = (Vec::with_capacity(64 * self.read.len()), vec![0]);
        for (key, value) in self.read.iter().flatten() {
            if let Ok((_, id)) = split(key.value(), value.value()) {
                // An entry and its row open with the same collection.
                keys.extend_from_slice(&key.value()[..PREFIX_BYTES]);
                keys.extend_from_slice(id.as_bytes());
                edges.push(keys.len());
            }
        }
        self.view.table(Space::Rows).expect(&mut edges.windows(2).map(|span| &keys[span[0]..span[1]]));
    }
}

impl<'a> Iterator for Ahead<'a> {
    type Item = Result<Pair<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.read.is_empty() {
            self.count = (2 * self.count).clamp(1, MAX_ENTRIES);
            self.read.extend(self.entries.by_ref().take(self.count));
            if self.read.len() > 2 {
                self.expect_rows();
            }
        }
        self.read.pop_front()
    }
}
