//! Ordered tables of bytes, read the same way from a snapshot and from inside a write.

use std::cmp::Ordering;
use std::ops::Bound;
use std::sync::Arc;

use redb::{AccessGuard, ReadableTable};

use super::batch::{Write, Writes};
use crate::error::Result;

pub type Bytes = &'static [u8];

/// A key or a value, for as long as it is read.
pub enum Guard<'a> {
    Stored(AccessGuard<'a, Bytes>),
    Waiting(&'a [u8]),
    /// The bytes from this index on.
    Cached(Arc<[u8]>, usize),
}

impl Guard<'_> {
    pub fn value(&self) -> &[u8] {
        match self {
            Self::Stored(guard) => guard.value(),
            Self::Waiting(bytes) => bytes,
            Self::Cached(bytes, start) => &bytes[*start..],
        }
    }
}

pub type Pair<'a> = (Guard<'a>, Guard<'a>);

/// A range of a table, with the writes on top that wait in memory.
pub struct Entries<'a> {
    stored: redb::Range<'a, Bytes, Bytes>,
    waiting: Writes<'a>,
    /// What was taken from each end of the two, the low end first, and is not given yet.
    next_stored: [Option<Pair<'a>>; 2],
    next_waiting: [Option<Write<'a>>; 2],
}

impl<'a> Entries<'a> {
    pub(super) fn under(self, waiting: Writes<'a>) -> Self {
        Self { waiting, ..self }
    }

    fn take_stored(&mut self, end: Ordering) -> Result<Option<Pair<'a>>> {
        let near = usize::from(end.is_gt());
        if let Some(pair) = self.next_stored[near].take() {
            return Ok(Some(pair));
        }
        Ok(match if end.is_lt() { self.stored.next() } else { self.stored.next_back() }.transpose()? {
            Some((key, value)) => Some((Guard::Stored(key), Guard::Stored(value))),
            None => self.next_stored[1 - near].take(),
        })
    }

    fn take_end(&mut self, end: Ordering) -> Result<Option<Pair<'a>>> {
        let near = usize::from(end.is_gt());
        loop {
            let waiting = self.next_waiting[near].take().or_else(|| self.waiting.take_end(end));
            let Some((key, value)) = waiting.or_else(|| self.next_waiting[1 - near].take()) else {
                return self.take_stored(end);
            };
            let stored = self.take_stored(end)?;
            match stored.as_ref().map(|(stored, _)| stored.value().cmp(key)) {
                Some(order) if order == end => {
                    self.next_waiting[near] = Some((key, value));
                    return Ok(stored);
                }
                Some(Ordering::Equal) => {}
                _ => self.next_stored[near] = stored,
            }
            if let Some(value) = value {
                return Ok(Some((Guard::Waiting(key), Guard::Waiting(value))));
            }
        }
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = Result<Pair<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.take_end(Ordering::Less).transpose()
    }
}

impl DoubleEndedIterator for Entries<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.take_end(Ordering::Greater).transpose()
    }
}

pub trait Lookup {
    fn find(&self, key: &[u8]) -> Result<Option<Guard<'_>>>;

    fn between(&self, low: Bound<&[u8]>, high: Bound<&[u8]>) -> Result<Entries<'_>>;

    /// Says that these keys are about to be found, one by one.
    fn expect(&self, _keys: &mut dyn Iterator<Item = &[u8]>) {}

    fn prefixed(&self, prefix: &[u8]) -> Result<Entries<'_>> {
        let end = successor(prefix);
        self.between(Bound::Included(prefix), end.as_deref().map_or(Bound::Unbounded, Bound::Excluded))
    }
}

impl<T: ReadableTable<Bytes, Bytes>> Lookup for T {
    fn find(&self, key: &[u8]) -> Result<Option<Guard<'_>>> {
        Ok(self.get(key)?.map(Guard::Stored))
    }

    fn between(&self, low: Bound<&[u8]>, high: Bound<&[u8]>) -> Result<Entries<'_>> {
        let (waiting, next_stored, next_waiting) = Default::default();
        Ok(Entries { stored: self.range((low, high))?, waiting, next_stored, next_waiting })
    }
}

/// The first key past all that start with `prefix`, if there is one.
pub fn successor(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != 0xff)?;
    let mut key = prefix[..=last].to_vec();
    key[last] += 1;
    Some(key)
}
