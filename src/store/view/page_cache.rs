//! The view's pages as they read once opened. Unlike redb's own cache, this one can be emptied.

use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::store::layers::Loans;

/// Each page has one place, by its number, so a file that fits is held whole.
pub(super) struct PageCache<const PAGE: usize> {
    places: Box<[Mutex<Option<Box<Kept<PAGE>>>>]>,
    used: AtomicBool,
    pub loans: Loans,
}

struct Kept<const PAGE: usize> {
    number: u64,
    page: [u8; PAGE],
}

impl<const PAGE: usize> PageCache<PAGE> {
    pub fn new(bytes: usize) -> Self {
        let places = (0..bytes / PAGE).map(|_| Mutex::new(None)).collect();
        Self { places, used: AtomicBool::new(false), loans: Loans::default() }
    }

    fn place(&self, number: u64) -> Option<&Mutex<Option<Box<Kept<PAGE>>>>> {
        self.places.get((number as usize).checked_rem(self.places.len())?)
    }

    /// Returns whether the page was there.
    pub fn read(&self, number: u64, out: &mut [u8]) -> bool {
        self.used.store(true, Ordering::Relaxed);
        let Some(place) = self.place(number).map(Mutex::lock) else { return false };
        place.as_ref().filter(|kept| kept.number == number).map(|kept| out.copy_from_slice(&kept.page)).is_some()
    }

    pub fn keep(&self, number: u64, page: &[u8]) {
        let Some(mut place) = self.place(number).map(Mutex::lock) else { return };
        if self.loans.any() {
            // It may hold what this page was before.
            return *place = None;
        }
        let kept = place.get_or_insert_with(|| Box::new(Kept { number, page: [0; PAGE] }));
        kept.number = number;
        kept.page.copy_from_slice(page);
    }

    pub fn clear(&self) {
        self.places.iter().for_each(|place| *place.lock() = None);
    }

    /// Whether it was read since the last call.
    pub fn take_used(&self) -> bool {
        self.used.swap(false, Ordering::Relaxed)
    }
}
