//! A service's file. Its last line is a checksum of the rest, which tells Hearth's text from a user's.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

use crate::cli::output::note;
use crate::error::{Error, ErrorKind, Result};

pub struct Unit {
    pub path: PathBuf,
    /// What opens and closes a comment in the file's format.
    pub comment: (&'static str, &'static str),
}

impl Unit {
    pub fn exists(&self) -> bool {
        self.path.symlink_metadata().is_ok()
    }

    /// Empty if there is none to read.
    pub fn text(&self) -> String {
        fs::read_to_string(&self.path).unwrap_or_default()
    }

    pub fn is_edited(&self) -> bool {
        let text = self.text();
        let body = text.trim_end().rfind('\n').map_or("", |end| &text[..=end]);
        self.exists() && (self.path.is_symlink() || text != self.with_checksum(body))
    }

    fn with_checksum(&self, body: &str) -> String {
        let ((open, close), sum) = (self.comment, HEXLOWER.encode(&Sha256::digest(body)[..8]));
        format!("{body}{open} Written by `hearth service install`, with checksum {sum}.{close}\n")
    }

    pub fn write(&self, body: &str) -> Result<()> {
        let write = || {
            let folder = self.path.with_file_name("");
            fs::create_dir_all(&folder)?;
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(self.with_checksum(body).as_bytes())?;
            file.as_file().sync_all()?;
            file.persist(&self.path).map(drop).map_err(|failure| failure.error)
        };
        write().map_err(|cause| self.failed(&cause))
    }

    /// Moves the file to a name that no service manager reads and no earlier copy has.
    pub fn set_aside(&self) -> Result<String> {
        let name = |number: usize| self.path.with_added_extension(format!("edited-{number}"));
        let copy = name((1..).take_while(|&number| name(number).symlink_metadata().is_ok()).count() + 1);
        fs::rename(&self.path, &copy).map_err(|cause| self.failed(&cause))?;
        note(format_args!("Kept the edited file as {}.", copy.display()));
        Ok(copy.to_string_lossy().into_owned())
    }

    pub fn remove(&self) -> Result<()> {
        if self.exists() { fs::remove_file(&self.path).map_err(|cause| self.failed(&cause)) } else { Ok(()) }
    }

    fn failed(&self, cause: &io::Error) -> Error {
        ErrorKind::Storage.says(format!("cannot change {}: {cause}", self.path.display()))
    }
}
