//! Lending the caches' memory to a large request, so that the two do not add up.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// How many requests have one store's memory on loan. While any does, its caches keep nothing.
#[derive(Clone, Default)]
pub(in crate::store) struct Loans(Arc<AtomicUsize>);

/// Ends when it is dropped.
pub struct Loan(Loans);

impl Loans {
    pub fn any(&self) -> bool {
        self.0.load(Ordering::Relaxed) > 0
    }

    /// `empty` frees what the caches hold.
    pub fn lend(&self, empty: impl FnOnce()) -> Loan {
        self.0.fetch_add(1, Ordering::Relaxed);
        empty();
        crate::memory::give_back();
        Loan(self.clone())
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Ordering::Relaxed);
        crate::memory::give_back();
    }
}
