//! A disk that tells written bytes from synced ones, and remembers every step.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use hearthd::internal::store::{Disk, DiskFile};
use parking_lot::Mutex;
use rand::Rng;
use rand::seq::SliceRandom;

/// What a disk writes whole or not at all.
const SECTOR: usize = 512;

#[derive(Clone, Debug)]
enum Change {
    Write(usize, Arc<[u8]>),
    Resize(usize),
}

impl Change {
    fn apply(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Resize(size) => resize(bytes, *size),
            Self::Write(at, data) => {
                resize(bytes, bytes.len().max(at + data.len()));
                bytes[*at..at + data.len()].copy_from_slice(data);
            }
        }
    }

    fn sectors(&self) -> Vec<Self> {
        let Self::Write(at, data) = self else { return vec![self.clone()] };
        let (head, rest) = data.split_at(data.len().min(SECTOR - at % SECTOR));
        let rest = (at + head.len()..).step_by(SECTOR).zip(rest.chunks(SECTOR));
        [(*at, head)].into_iter().chain(rest).map(|(at, part)| Self::Write(at, part.into())).collect()
    }
}

/// Far quicker than `Vec::resize` in a build without optimisation.
fn resize(bytes: &mut Vec<u8>, size: usize) {
    bytes.truncate(size);
    bytes.extend_from_slice(&vec![0; size - bytes.len()]);
}

#[derive(Clone, Debug, Default)]
struct Stored {
    synced: Arc<Vec<u8>>,
    unsynced: Vec<Change>,
}

/// The disk at one instant.
#[derive(Clone, Debug, Default)]
pub struct Moment(BTreeMap<String, Stored>);

impl Moment {
    /// What is there once the power is back: each unsynced sector by `chance`, in any order.
    pub fn after_power_loss(&self, rng: &mut impl Rng, chance: f64) -> VolatileDisk {
        let disk = VolatileDisk::default();
        for (name, stored) in &self.0 {
            let mut sectors: Vec<_> = stored.unsynced.iter().flat_map(Change::sectors).collect();
            sectors.shuffle(rng);
            let mut bytes = stored.synced.to_vec();
            sectors.iter().filter(|_| rng.gen_bool(chance)).for_each(|sector| sector.apply(&mut bytes));
            let file = disk.open(name).unwrap();
            file.write(0, &bytes).and_then(|()| file.sync()).unwrap();
        }
        disk.take_moments();
        disk
    }
}

#[derive(Debug, Default)]
struct State {
    names: BTreeMap<String, usize>,
    /// With the bytes that a read sees.
    files: Vec<(Stored, Vec<u8>)>,
    moments: Vec<Moment>,
}

impl State {
    fn remember(&mut self) {
        let named = self.names.iter().map(|(name, &file)| (name.clone(), self.files[file].0.clone()));
        self.moments.push(Moment(named.collect()));
    }
}

#[derive(Clone, Debug, Default)]
pub struct VolatileDisk(Arc<Mutex<State>>);

impl VolatileDisk {
    /// One for each write, resize, sync or change of names since the last call.
    pub fn take_moments(&self) -> Vec<Moment> {
        std::mem::take(&mut self.0.lock().moments)
    }
}

impl Disk for VolatileDisk {
    fn open(&self, name: &str) -> io::Result<Arc<dyn DiskFile>> {
        let State { names, files, .. } = &mut *self.0.lock();
        let number = *names.entry(name.to_owned()).or_insert_with(|| {
            files.push(Default::default());
            files.len() - 1
        });
        Ok(Arc::new(File(self.clone(), number)))
    }

    fn exists(&self, name: &str) -> bool {
        self.0.lock().names.contains_key(name)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let mut state = self.0.lock();
        state.names.remove(name);
        state.remember();
        Ok(())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut state = self.0.lock();
        let file = state.names.remove(from).ok_or(io::ErrorKind::NotFound)?;
        state.names.insert(to.to_owned(), file);
        state.remember();
        Ok(())
    }
}

#[derive(Debug)]
struct File(VolatileDisk, usize);

impl File {
    fn change(&self, change: Change) -> io::Result<()> {
        let mut state = self.0.0.lock();
        let (stored, bytes) = &mut state.files[self.1];
        change.apply(bytes);
        stored.unsynced.push(change);
        state.remember();
        Ok(())
    }
}

impl DiskFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.0.lock().files[self.1].1.len() as u64)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.change(Change::Resize(size as usize))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let state = self.0.0.lock();
        let part = state.files[self.1].1.get(offset as usize..offset as usize + out.len());
        out.copy_from_slice(part.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.change(Change::Write(offset as usize, data.into()))
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.0.0.lock();
        let (stored, bytes) = &mut state.files[self.1];
        *stored = Stored { synced: Arc::new(bytes.clone()), unsynced: Vec::new() };
        state.remember();
        Ok(())
    }
}
