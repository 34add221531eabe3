//! A damaged log as plain bytes, with no trust in its structure or in the disk.
//!
//! redb keeps each value in one piece. The journal does not, so its commits come first with their
//! blocks joined, and then the whole file.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::disk::DiskFile;
use super::log::{Log, Mark};
use crate::error::Result;
use crate::identity::WriterKey;

const SECTOR: u64 = 4096;
const WINDOW: usize = 4 << 20;
/// More than any event takes.
const OVERLAP: usize = 128 << 10;

pub struct RawLog {
    file: Arc<dyn DiskFile>,
    file_bytes: u64,
    journal: Vec<u8>,
    /// They read as zeros, and are not asked for again, since a failing disk takes seconds over each.
    bad_sectors: RefCell<BTreeSet<u64>>,
}

/// A part of a [`RawLog`]. What starts before `own` is this window's, and may run on past it.
pub struct Window {
    pub offset: u64,
    pub bytes: Vec<u8>,
    pub own: usize,
}

impl RawLog {
    pub fn new(file: Arc<dyn DiskFile>) -> Result<Self> {
        let mut log = Self { file_bytes: file.size()?, file, journal: Vec::new(), bad_sectors: RefCell::default() };
        log.journal = Log::unframed_journal(|bytes| log.read(0, bytes));
        Ok(log)
    }

    /// Of those that were read so far.
    pub fn unreadable_bytes(&self) -> u64 {
        self.bad_sectors.borrow().len() as u64 * SECTOR
    }

    pub fn windows(&self) -> impl Iterator<Item = Window> {
        (0..self.journal.len() as u64 + self.file_bytes).step_by(WINDOW).map(|offset| {
            let bytes = self.read(offset, WINDOW + OVERLAP);
            Window { offset, own: bytes.len().min(WINDOW), bytes }
        })
    }

    /// Gives fewer bytes only at the end.
    pub fn read(&self, offset: u64, most: usize) -> Vec<u8> {
        let joined = self.journal.get(offset as usize..).unwrap_or_default();
        let mut bytes = joined[..joined.len().min(most)].to_vec();
        let (start, filled) = (offset.saturating_sub(self.journal.len() as u64), bytes.len());
        let end = self.file_bytes.min(start + (most - filled) as u64).max(start);
        bytes.resize(filled + (end - start) as usize, 0);
        let (out, mut bad) = (&mut bytes[filled..], self.bad_sectors.borrow_mut());
        let sectors = start / SECTOR..end.div_ceil(SECTOR);
        if bad.range(sectors.clone()).next().is_some() || self.file.read(start, out).is_err() {
            for sector in sectors {
                let (from, to) = (start.max(sector * SECTOR), end.min((sector + 1) * SECTOR));
                let part = &mut out[(from - start) as usize..(to - start) as usize];
                if bad.contains(&sector) || self.file.read(from, part).is_err() {
                    part.fill(0);
                    bad.insert(sector);
                }
            }
        }
        bytes
    }
}

impl Window {
    /// Whatever reads as a key of the index by author: an event's author, date and id.
    pub fn listings(&self) -> impl Iterator<Item = (WriterKey, u64, [u8; 32])> {
        self.after(Mark::Author).filter_map(|key| {
            let (author, rest) = key.split_first_chunk()?;
            let (date, id) = rest.split_first_chunk()?;
            let date = Some(u64::from_be_bytes(*date)).filter(|date| (1..1 << 32).contains(date))?;
            // A branch page cuts its keys short, and then the next key or padding stands where the id would.
            let is_cut = |id: &[u8; 32]| id.windows(4).any(|part| part == [0; 4] || part == &author[..4]);
            Some((WriterKey(*author), date, *id.first_chunk().filter(|id| !is_cut(id))?))
        })
    }

    /// Whatever reads as a key of the index by id.
    pub fn ids(&self) -> impl Iterator<Item = &[u8; 32]> {
        self.after(Mark::Id).filter_map(<[u8]>::first_chunk)
    }

    fn after(&self, mark: Mark) -> impl Iterator<Item = &[u8]> {
        memchr::memchr_iter(mark as u8, &self.bytes[..self.own]).map(|at| &self.bytes[at + 1..])
    }
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;

    /// A file of ones, whose sector 200 cannot be read.
    #[derive(Debug)]
    struct Scratched;

    impl DiskFile for Scratched {
        fn size(&self) -> io::Result<u64> {
            Ok(WINDOW as u64 + 5)
        }

        fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
            out.fill(1);
            let is_hit = offset < 201 * SECTOR && offset + out.len() as u64 > 200 * SECTOR;
            if is_hit { Err(io::ErrorKind::Other.into()) } else { Ok(()) }
        }

        fn resize(&self, _: u64) -> io::Result<()> {
            panic!("a damaged log is only read")
        }

        fn write(&self, _: u64, _: &[u8]) -> io::Result<()> {
            panic!("a damaged log is only read")
        }

        fn sync(&self) -> io::Result<()> {
            panic!("a damaged log is only read")
        }
    }

    #[test]
    fn a_key_that_was_cut_short_names_no_event() {
        let key = |id: &[u8]| [&[Mark::Author as u8][..], &[7; 32], &9_u64.to_be_bytes(), id].concat();
        let bytes = [key(&[1]), key(&[2; 32]), key(&[3]), vec![0; 40]].concat();
        let window = Window { offset: 0, own: bytes.len(), bytes };
        assert_eq!(Vec::from_iter(window.listings()), [(WriterKey([7; 32]), 9, [2; 32])]);
    }

    #[test]
    fn a_sector_that_cannot_be_read_costs_only_itself() {
        let log = RawLog::new(Arc::new(Scratched)).unwrap();
        let all = Vec::from_iter(log.windows().map(|window| window.bytes[..window.own].to_vec())).concat();
        let mut expected = vec![1; WINDOW + 5];
        expected[200 * SECTOR as usize..][..SECTOR as usize].fill(0);
        assert!(all[log.journal.len()..] == expected);
        assert_eq!(log.unreadable_bytes(), SECTOR);
    }
}
