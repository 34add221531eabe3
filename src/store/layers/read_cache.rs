//! Values that were read by key from one state of a stored table. A hash finds them several times faster than a tree.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hashbrown::HashTable;
use parking_lot::Mutex;

use super::batch::HASHER;
use super::table::Guard;

/// What an entry costs beside its bytes.
const ENTRY_OVERHEAD: usize = 80;
const MAX_VALUE_BYTES: usize = 4096;

pub(super) struct ReadCache {
    max_bytes: usize,
    kept: Mutex<Kept>,
    used: AtomicBool,
}

#[derive(Default)]
struct Kept {
    entries: HashTable<Entry>,
    bytes: usize,
}

/// A key and then its value, and where the value starts.
struct Entry(Arc<[u8]>, usize);

impl Entry {
    fn key(&self) -> &[u8] {
        &self.0[..self.1]
    }
}

impl ReadCache {
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, kept: Mutex::default(), used: AtomicBool::new(false) }
    }

    pub fn find(&self, key: &[u8]) -> Option<Guard<'static>> {
        let kept = self.kept.lock();
        let Entry(bytes, start) = kept.entries.find(HASHER.hash_one(key), |entry| entry.key() == key)?;
        self.used.store(true, Ordering::Relaxed);
        Some(Guard::Cached(bytes.clone(), *start))
    }

    /// A full cache starts afresh, and so comes to hold what is read now.
    pub fn keep(&self, key: &[u8], value: &[u8]) {
        let bytes = key.len() + value.len() + ENTRY_OVERHEAD;
        if value.len() > MAX_VALUE_BYTES || bytes > self.max_bytes {
            return;
        }
        let (entry, mut kept) = (Entry([key, value].concat().into(), key.len()), self.kept.lock());
        if kept.bytes + bytes > self.max_bytes {
            *kept = Kept::default();
        }
        kept.bytes += bytes;
        let hash = |entry: &Entry| HASHER.hash_one(entry.key());
        kept.entries.entry(hash(&entry), |known| known.key() == key, hash).insert(entry);
    }

    pub fn forget<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) {
        let mut kept = self.kept.lock();
        if kept.entries.is_empty() {
            return;
        }
        for key in keys {
            if let Ok(found) = kept.entries.find_entry(HASHER.hash_one(key), |entry| entry.key() == key) {
                let (Entry(bytes, _), _) = found.remove();
                kept.bytes -= bytes.len() + ENTRY_OVERHEAD;
            }
        }
    }

    /// Moves all that is kept to a new cache.
    pub fn take(&self) -> Self {
        Self { kept: Mutex::new(std::mem::take(&mut *self.kept.lock())), ..Self::new(self.max_bytes) }
    }

    /// Whether anything was found since the last call.
    pub fn take_used(&self) -> bool {
        self.used.swap(false, Ordering::Relaxed)
    }
}
