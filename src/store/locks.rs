//! A folder whose files are each locked, since a link can put one file into two folders.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata, TryLockError};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::{Disk, DiskFile, Folder};

/// A lock belongs to one open file, so each name is opened once and shared. The lock follows a rename,
/// and lasts until the file has lost its name here and its last user.
#[derive(Clone)]
pub struct LockedFolder {
    path: PathBuf,
    files: Arc<Mutex<BTreeMap<String, Arc<File>>>>,
}

impl LockedFolder {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, files: Arc::default() }
    }

    fn folder(&self) -> Folder {
        Folder(self.path.clone())
    }
}

impl Disk for LockedFolder {
    fn open(&self, name: &str) -> io::Result<Arc<dyn DiskFile>> {
        let (mut files, path) = (self.files.lock(), self.path.join(name));
        // The user may have put another file in its place.
        let identity = |facts: io::Result<Metadata>| facts.ok().map(|facts| (facts.dev(), facts.ino()));
        if let Some(file) = files.get(name).filter(|file| identity(file.metadata()) == identity(fs::metadata(&path))) {
            return Ok(file.clone());
        }
        let file = Arc::new(self.folder().open_file(name)?);
        file.try_lock().map_err(|error| match error {
            TryLockError::Error(cause) => cause,
            TryLockError::WouldBlock => {
                let cause = "is in use by another process, perhaps through a hard or symbolic link";
                let message = format!("{} {cause}; stop that process, or make this a real copy", path.display());
                io::Error::new(io::ErrorKind::ResourceBusy, message)
            }
        })?;
        files.insert(name.to_owned(), file.clone());
        Ok(file)
    }

    fn exists(&self, name: &str) -> bool {
        self.folder().exists(name)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.folder().remove(name).map(|()| drop(self.files.lock().remove(name)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut files = self.files.lock();
        let renamed = self.folder().rename(from, to);
        // The name may have moved even if syncing the folder failed.
        if !self.exists(from) {
            files.remove(to);
            let moved = files.remove(from);
            files.extend(moved.map(|file| (to.to_owned(), file)));
        }
        renamed
    }
}
