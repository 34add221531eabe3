//! A disk in memory that tells written bytes from synced ones, and can lose its power.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use hearthd::internal::store::{Disk, DiskFile};
use parking_lot::Mutex;

use crate::dice::Dice;

const BLOCK: usize = 4096;
const SECTOR: usize = 512;

/// Shared until it is written to. A missing one holds zeros.
type Block = Arc<[u8; BLOCK]>;

/// How many more changes go through, if the power is about to fail.
#[derive(Debug, Default)]
struct Power(Mutex<Option<usize>>);

impl Power {
    fn draw(&self) -> io::Result<()> {
        if let Some(left) = &mut *self.0.lock() {
            *left = left.checked_sub(1).ok_or_else(|| io::Error::other("the power is off"))?;
        }
        Ok(())
    }
}

#[derive(Debug, Default)]
struct Contents {
    size: u64,
    blocks: BTreeMap<u64, Block>,
    synced_size: u64,
    /// What each block that has changed since the last sync held then.
    synced: BTreeMap<u64, Option<Block>>,
}

impl Contents {
    fn block_mut(&mut self, number: u64) -> &mut [u8; BLOCK] {
        self.synced.entry(number).or_insert_with(|| self.blocks.get(&number).cloned());
        Arc::make_mut(self.blocks.entry(number).or_insert_with(|| Arc::new([0; BLOCK])))
    }

    /// Each unsynced sector is kept or lost by itself, which tears and reorders writes.
    fn survivor(&self, dice: &mut Dice) -> Self {
        let (mut blocks, odds) = (self.blocks.clone(), dice.pick(&[1, 2, 10, usize::MAX]));
        for (number, before) in &self.synced {
            let block = Arc::make_mut(blocks.entry(*number).or_insert_with(|| Arc::new([0; BLOCK])));
            let before = before.as_deref().unwrap_or(&[0; BLOCK]);
            for (sector, before) in block.chunks_mut(SECTOR).zip(before.chunks(SECTOR)) {
                if dice.one_in(odds) {
                    sector.copy_from_slice(before);
                }
            }
        }
        let size = self.size.max(self.synced_size);
        Self { size, blocks, synced_size: size, synced: BTreeMap::new() }
    }
}

/// For each block of a span: its number, the part of it, and the same part of the span.
fn pieces(offset: u64, length: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let (start, end) = (offset as usize, offset as usize + length);
    (start / BLOCK..end.div_ceil(BLOCK)).map(move |number| {
        let (base, from, to) = (number * BLOCK, start.max(number * BLOCK), end.min((number + 1) * BLOCK));
        (number as u64, from - base..to - base, from - start..to - start)
    })
}

#[derive(Debug)]
struct File(Mutex<Contents>, Arc<Power>);

impl DiskFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.lock().size)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.1.draw()?;
        let (mut contents, last) = (self.0.lock(), size / BLOCK as u64);
        if size < contents.size {
            contents.block_mut(last)[size as usize % BLOCK..].fill(0);
            for (number, block) in contents.blocks.split_off(&(last + 1)) {
                contents.synced.entry(number).or_insert(Some(block));
            }
        }
        contents.size = size;
        Ok(())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let contents = self.0.lock();
        if offset + out.len() as u64 > contents.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        for (number, inner, outer) in pieces(offset, out.len()) {
            out[outer].copy_from_slice(&contents.blocks.get(&number).map_or(&[0; BLOCK], |block| block)[inner]);
        }
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.1.draw()?;
        let mut contents = self.0.lock();
        contents.size = contents.size.max(offset + data.len() as u64);
        for (number, inner, outer) in pieces(offset, data.len()) {
            contents.block_mut(number)[inner].copy_from_slice(&data[outer]);
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.1.draw()?;
        let mut contents = self.0.lock();
        (contents.synced_size, contents.synced) = (contents.size, BTreeMap::new());
        Ok(())
    }
}

#[derive(Default)]
pub struct FrailDisk {
    files: Mutex<BTreeMap<String, Arc<File>>>,
    power: Arc<Power>,
}

impl FrailDisk {
    pub fn fail_after(&self, changes: usize) {
        *self.power.0.lock() = Some(changes);
    }

    pub fn has_failed(&self) -> bool {
        *self.power.0.lock() == Some(0)
    }

    /// Cuts the power, and returns what the next start finds.
    pub fn survivor(&self, dice: &mut Dice) -> Self {
        self.fail_after(0);
        let disk = Self::default();
        for (name, file) in &*self.files.lock() {
            let file = File(Mutex::new(file.0.lock().survivor(dice)), disk.power.clone());
            disk.files.lock().insert(name.clone(), Arc::new(file));
        }
        disk
    }

    pub fn holds(&self, text: &str) -> bool {
        let (finder, files) = (memchr::memmem::Finder::new(text), self.files.lock());
        files.values().any(|file| file.0.lock().blocks.values().any(|block| finder.find(&block[..]).is_some()))
    }
}

impl Disk for FrailDisk {
    fn open(&self, name: &str) -> io::Result<Arc<dyn DiskFile>> {
        let empty = || Arc::new(File(Mutex::default(), self.power.clone()));
        Ok(self.files.lock().entry(name.to_owned()).or_insert_with(empty).clone())
    }

    fn exists(&self, name: &str) -> bool {
        self.files.lock().contains_key(name)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.power.draw()?;
        self.files.lock().remove(name);
        Ok(())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.power.draw()?;
        let mut files = self.files.lock();
        let file = files.remove(from).ok_or(io::ErrorKind::NotFound)?;
        files.insert(to.to_owned(), file);
        Ok(())
    }
}
