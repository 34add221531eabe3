//! Ordered tables of bytes, read the same way from a snapshot and from inside a write.

use std::ops::Bound;

use redb::{AccessGuard, ReadableTable};

use crate::error::Result;

pub type Bytes = &'static [u8];
pub type Guard<'a> = AccessGuard<'a, Bytes>;
pub type Entries<'a> = redb::Range<'a, Bytes, Bytes>;

pub trait Lookup {
    fn find(&self, key: &[u8]) -> Result<Option<Guard<'_>>>;

    fn between(&self, low: Bound<&[u8]>, high: Bound<&[u8]>) -> Result<Entries<'_>>;

    fn prefixed(&self, prefix: &[u8]) -> Result<Entries<'_>> {
        let end = successor(prefix);
        self.between(Bound::Included(prefix), end.as_deref().map_or(Bound::Unbounded, Bound::Excluded))
    }
}

impl<T: ReadableTable<Bytes, Bytes>> Lookup for T {
    fn find(&self, key: &[u8]) -> Result<Option<Guard<'_>>> {
        Ok(self.get(key)?)
    }

    fn between(&self, low: Bound<&[u8]>, high: Bound<&[u8]>) -> Result<Entries<'_>> {
        Ok(self.range((low, high))?)
    }
}

/// The first key past all that start with `prefix`, if there is one.
pub fn successor(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != 0xff)?;
    let mut key = prefix[..=last].to_vec();
    key[last] += 1;
    Some(key)
}
