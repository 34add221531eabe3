//! The view's file: redb's pages, each encrypted under its number.
//!
//! The first block holds redb's header as it is, since it has no user data and redb needs parts of
//! it written atomically. Written pages wait in memory until a sync, so a page that changes often
//! is encrypted once.
//!
//! The view is a cache, so a disk that refuses a write never fails redb: the pages stay in memory,
//! reads go on, and the file is marked unsound until they are all written.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::RwLock;

use super::page_cache::PageCache;
use crate::store::fault::BadViewPage;
use crate::store::{Cipher, DiskFile};

const PAGE: usize = 4096;
const BLOCK: usize = PAGE + Cipher::OVERHEAD;
/// In the room that the header's block has to spare.
const UNSOUND_AT: u64 = PAGE as u64;
const MAX_WAITING_PAGES: usize = 1024;
const PAGES_PER_WRITE: usize = 64;

pub(super) struct Pages {
    file: Arc<dyn DiskFile>,
    cipher: Cipher,
    state: RwLock<State>,
    /// Holds only pages as the file has them, since it is filled under the state's lock.
    pub cache: PageCache<PAGE>,
    /// While redb repairs a file it reads torn pages on purpose, and must get zeros for them.
    repairing: AtomicBool,
    /// A page failed to open outside a repair.
    damaged: AtomicBool,
}

struct State {
    pages: u64,
    /// Pages from here on are not in the file.
    stored: u64,
    waiting: BTreeMap<u64, Box<[u8; PAGE]>>,
    /// The disk refused a write, and pages are still waiting because of it.
    refused: bool,
}

impl Pages {
    pub fn open(file: Arc<dyn DiskFile>, cipher: Cipher, cache_bytes: usize) -> io::Result<Self> {
        let pages = file.size()? / BLOCK as u64;
        let mut unsound = [0];
        if pages > 0 {
            file.read(UNSOUND_AT, &mut unsound)?;
        }
        if unsound != [0] {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let state = RwLock::new(State { pages, stored: pages, waiting: BTreeMap::new(), refused: false });
        let (repairing, damaged) = Default::default();
        Ok(Self { file, cipher, state, cache: PageCache::new(cache_bytes), repairing, damaged })
    }

    /// Only a repair checks what it reads. At any other time, zeros would make redb panic.
    pub fn set_repairing(&self, repairing: bool) {
        self.repairing.store(repairing, Ordering::Relaxed);
    }

    pub fn is_damaged(&self) -> bool {
        self.damaged.load(Ordering::Relaxed)
    }

    /// Fails as long as the disk will not take the pages that it refused.
    pub fn check_room(&self) -> io::Result<()> {
        if !self.state.read().refused {
            return Ok(());
        }
        let mut state = self.state.write();
        self.store(&mut state)?;
        self.file.sync()?;
        self.file.write(UNSOUND_AT, &[0])?;
        state.refused = false;
        Ok(())
    }

    fn store_or_keep(&self, state: &mut State) {
        if !state.refused && self.store(state).is_err() {
            self.mark_unsound(state);
        }
    }

    fn mark_unsound(&self, state: &mut State) {
        state.refused = true;
        let _ = self.file.write(UNSOUND_AT, &[1]).and_then(|()| self.file.sync());
    }

    fn store(&self, state: &mut State) -> io::Result<()> {
        if state.stored != state.pages || self.file.size()? != state.pages * BLOCK as u64 {
            // Cutting first makes pages that were given up and taken again read as zeros.
            self.file.resize(state.stored * BLOCK as u64)?;
            self.file.resize(state.pages * BLOCK as u64)?;
            state.stored = state.pages;
        }
        let (mut run, mut first) = (Vec::with_capacity(PAGES_PER_WRITE * BLOCK), 0);
        for (&number, page) in &state.waiting {
            let follows = number == first + (run.len() / BLOCK) as u64 && run.len() < PAGES_PER_WRITE * BLOCK;
            if !follows && !run.is_empty() {
                self.file.write(first * BLOCK as u64, &run)?;
                run.clear();
            }
            if number == 0 {
                self.file.write(0, &page[..])?;
                continue;
            }
            if run.is_empty() {
                first = number;
            }
            self.cipher.seal_into(&mut run, &number.to_le_bytes(), &page[..]);
            self.cache.keep(number, &page[..]);
        }
        if !run.is_empty() {
            self.file.write(first * BLOCK as u64, &run)?;
        }
        state.waiting.clear();
        Ok(())
    }

    fn read_page(&self, state: &State, number: u64, out: &mut [u8]) -> io::Result<()> {
        if let Some(page) = state.waiting.get(&number) {
            out.copy_from_slice(&page[..]);
        } else if number >= state.stored {
            out.fill(0);
        } else if number == 0 {
            self.file.read(0, out)?;
        } else if !self.cache.read(number, out) {
            let mut block = [0; BLOCK];
            self.file.read(number * BLOCK as u64, &mut block)?;
            if self.cipher.open_into(out, &number.to_le_bytes(), &block) {
                self.cache.keep(number, out);
            } else if self.repairing.load(Ordering::Relaxed) {
                out.fill(0);
            } else {
                self.damaged.store(true, Ordering::Relaxed);
                return Err(io::Error::new(io::ErrorKind::InvalidData, BadViewPage));
            }
        }
        Ok(())
    }
}

/// Splits a span of bytes at page borders: the page, the start within it, and the part of the span.
fn spans(offset: u64, len: usize) -> impl Iterator<Item = (u64, usize, std::ops::Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset + done as u64;
        let within = (at % PAGE as u64) as usize;
        let part = done..len.min(done + PAGE - within);
        done = part.end;
        (!part.is_empty()).then_some((at / PAGE as u64, within, part))
    })
}

impl DiskFile for Pages {
    fn size(&self) -> io::Result<u64> {
        Ok(self.state.read().pages * PAGE as u64)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        let (mut state, pages) = (self.state.write(), size.div_ceil(PAGE as u64));
        state.waiting.split_off(&pages);
        if pages < state.pages {
            self.cache.clear();
        }
        (state.pages, state.stored) = (pages, state.stored.min(pages));
        Ok(())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let state = self.state.read();
        if offset + out.len() as u64 > state.pages * PAGE as u64 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        for (number, within, part) in spans(offset, out.len()) {
            if part.len() == PAGE {
                self.read_page(&state, number, &mut out[part])?;
            } else {
                let mut page = [0; PAGE];
                self.read_page(&state, number, &mut page)?;
                out[part.clone()].copy_from_slice(&page[within..within + part.len()]);
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        let mut state = self.state.write();
        for (number, within, part) in spans(offset, data.len()) {
            let mut page = Box::new([0; PAGE]);
            if part.len() < PAGE {
                self.read_page(&state, number, &mut page[..])?;
            }
            page[within..within + part.len()].copy_from_slice(&data[part]);
            state.waiting.insert(number, page);
        }
        if state.waiting.len() >= MAX_WAITING_PAGES {
            self.store_or_keep(&mut state);
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.store_or_keep(&mut self.state.write());
        // Readers go on while the disk works.
        if self.file.sync().is_err() {
            self.mark_unsound(&mut self.state.write());
        }
        Ok(())
    }
}

impl std::fmt::Debug for Pages {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Pages")
    }
}
