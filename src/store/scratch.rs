//! A disk whose files have no names, so that not even a crash leaves them behind.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::{Disk, DiskFile};

pub struct ScratchDisk {
    folder: PathBuf,
    files: Mutex<BTreeMap<String, Arc<File>>>,
}

impl ScratchDisk {
    /// The files take their room where `folder` does.
    pub fn beside(folder: PathBuf) -> Self {
        Self { folder, files: Mutex::default() }
    }
}

impl Disk for ScratchDisk {
    fn open(&self, name: &str) -> io::Result<Arc<dyn DiskFile>> {
        let mut files = self.files.lock();
        if !files.contains_key(name) {
            files.insert(name.to_owned(), Arc::new(tempfile::tempfile_in(&self.folder)?));
        }
        Ok(files[name].clone())
    }

    fn exists(&self, name: &str) -> bool {
        self.files.lock().contains_key(name)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.files.lock().remove(name);
        Ok(())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut files = self.files.lock();
        let file = files.remove(from).ok_or(io::ErrorKind::NotFound)?;
        files.insert(to.to_owned(), file);
        Ok(())
    }
}
