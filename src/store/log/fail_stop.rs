//! A file that refuses all work after its first failure.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::store::DiskFile;
use crate::store::fault::is_suspicious;

#[derive(Debug)]
pub(super) struct FailStopFile {
    file: Arc<dyn DiskFile>,
    blown: AtomicBool,
    retired: AtomicBool,
}

impl FailStopFile {
    pub fn new(file: Arc<dyn DiskFile>) -> Self {
        Self { file, blown: AtomicBool::new(false), retired: AtomicBool::new(false) }
    }

    /// From now on, what is written goes nowhere.
    pub fn retire(&self) {
        self.retired.store(true, Ordering::SeqCst);
    }

    pub fn is_retired(&self) -> bool {
        self.retired.load(Ordering::SeqCst)
    }

    pub fn is_blown(&self) -> bool {
        self.blown.load(Ordering::SeqCst)
    }

    pub fn blow(&self) {
        self.blown.store(true, Ordering::SeqCst);
    }

    fn guard<T>(&self, work: impl FnOnce(&dyn DiskFile) -> io::Result<T>) -> io::Result<T> {
        if self.is_blown() {
            return Err(io::Error::other("it failed a moment ago; try again"));
        }
        work(&*self.file).inspect_err(|_| self.blow())
    }
}

impl DiskFile for FailStopFile {
    fn size(&self) -> io::Result<u64> {
        self.guard(|file| file.size())
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.guard(|file| if self.is_retired() { Ok(()) } else { file.resize(size) })
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        self.guard(|file| file.read(offset, out))
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.guard(|file| if self.is_retired() { Ok(()) } else { file.write(offset, data) })
    }

    fn sync(&self) -> io::Result<()> {
        self.guard(|file| file.sync())
    }
}

/// redb lets go of its file only once it has closed the database.
impl Drop for FailStopFile {
    fn drop(&mut self) {
        if !self.is_blown() && !self.is_retired() && !is_suspicious() {
            self.file.mark_closed();
        }
    }
}
