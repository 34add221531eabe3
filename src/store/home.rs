//! A device's home folder: where its files are, who holds it, and whose it is.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::disk::{Disk, Folder};
use crate::error::{Error, ErrorKind, Result};
use crate::identity::{Account, Salt, hex_id};

/// The version of everything in a home that is not a cache.
const FORMAT: u32 = 1;
const ACCOUNT: &str = "account.json";
const PID: &str = "hearth.pid";
pub const LOG: &str = "log.redb";
/// The log while it is being written anew.
pub const NEW_LOG: &str = "log.redb.new";
pub const VIEW: &str = "view.redb";

hex_id!(
    /// Tells the right password from a wrong one, at the full cost of the key derivation.
    Check,
    16
);

/// What a locked daemon knows of its account. Nothing in it is secret.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct AccountFile {
    format: u32,
    pub salt: Salt,
    check: Check,
}

impl AccountFile {
    pub fn of(account: &Account) -> Self {
        let check = Check::truncating(account.storage_secret("check").expose());
        Self { format: FORMAT, salt: account.salt(), check }
    }

    pub fn opens_with(&self, account: &Account) -> bool {
        Self::of(account).check == self.check
    }
}

/// A home that this process holds, until the value is dropped.
pub struct Home {
    path: PathBuf,
    /// The folders that taking the home created, innermost first.
    created: Vec<PathBuf>,
    _lock: File,
}

impl Home {
    pub fn take(path: &Path) -> Result<Self> {
        let failed = |cause: io::Error| ErrorKind::Storage.says(format!("cannot use {}: {cause}", path.display()));
        let missing = path.ancestors().take_while(|folder| !folder.as_os_str().is_empty() && !folder.exists());
        let created = missing.map(Path::to_owned).collect();
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed)?;
        let lock = File::open(path).map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::Error(cause)) => return Err(failed(cause)),
            Err(TryLockError::WouldBlock) => return Err(held(path)),
        }
        read_account(path)?;
        // The id only improves a message, so a full disk must not stop a start over it.
        let _ = fs::write(path.join(PID), format!("{}\n", std::process::id()));
        Ok(Self { path: path.to_owned(), created, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn disk(&self) -> Folder {
        Folder(self.path.clone())
    }

    pub fn account(&self) -> Result<Option<AccountFile>> {
        read_account(&self.path)
    }

    /// An account's log is never made anew: that would show an empty account, and wipe the view.
    pub fn check_log(&self) -> Result<()> {
        let path = self.path.join(LOG);
        if fs::metadata(&path).is_ok_and(|file| file.len() > 0) {
            return Ok(());
        }
        let remedy = "put it back, or log in with `hearth login` in another home";
        Err(ErrorKind::Storage.says(format!("{} is missing or empty; {remedy}", path.display())))
    }

    pub fn set_account(&self, account: &Account) -> Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(&self.path)?;
        serde_json::to_writer(&mut file, &AccountFile::of(account)).map_err(io::Error::from)?;
        file.write_all(b"\n")?;
        file.as_file().sync_all()?;
        file.persist(self.path.join(ACCOUNT)).map_err(|failure| failure.error)?;
        Ok(File::open(&self.path)?.sync_all()?)
    }

    /// Keeps a damaged log under another name, and leaves the home free for the account to come back.
    pub fn set_log_aside(&self) -> Result<()> {
        let disk = self.disk();
        // The account goes first: a home without one can be entered, whatever else is left.
        disk.remove(ACCOUNT)?;
        let number = logs_aside(&self.path) + 1;
        disk.rename(LOG, &aside_name(number))?;
        // It may be the last whole copy of changes that were never sent.
        if disk.exists(VIEW) {
            disk.rename(VIEW, &format!("view.damaged-{number}.redb"))?;
        }
        Ok(())
    }

    /// Removes the account and its data, and no file that Hearth did not make.
    pub fn wipe(&self) -> Result<()> {
        Ok([VIEW, NEW_LOG, LOG, ACCOUNT].into_iter().try_for_each(|name| self.disk().remove(name))?)
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        let _ = fs::remove_file(self.path.join(PID));
        // Only an empty folder can be removed this way.
        for folder in &self.created {
            let _ = fs::remove_dir(folder);
        }
    }
}

fn aside_name(number: usize) -> String {
    format!("log.damaged-{number}.redb")
}

fn logs_aside(home: &Path) -> usize {
    (1..).take_while(|number| home.join(aside_name(*number)).exists()).count()
}

/// What to tell the user of a home that has no account, if a damaged log was set aside there.
pub fn aside_notice(home: &Path) -> Option<String> {
    let path = home.join(aside_name(Some(logs_aside(home)).filter(|count| *count > 0)?));
    Some(format!(
        "this device's log was damaged, and is set aside untouched as {}; get the data back from a relay or a peer \
         with `hearth login`, or from a backup with `hearth restore`",
        path.display()
    ))
}

fn held(path: &Path) -> Error {
    let pid = fs::read_to_string(path.join(PID)).ok().and_then(|text| text.trim().parse::<u32>().ok());
    let holder = pid.map_or("another process".to_owned(), |pid| format!("process {pid}"));
    let message = format!("{holder} already holds {}; stop it, or choose another home", path.display());
    ErrorKind::Conflict.says(message).with("pid", pid)
}

fn read_account(home: &Path) -> Result<Option<AccountFile>> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let path = home.join(ACCOUNT);
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        read => read?,
    };
    if serde_json::from_slice::<Versioned>(&bytes).is_ok_and(|file| file.format > FORMAT) {
        let message = format!("{} was written by a newer Hearth, and is left as it is; upgrade Hearth", home.display());
        return Err(ErrorKind::Storage.says(message));
    }
    serde_json::from_slice(&bytes).map(Some).map_err(|_| {
        let remedy = "remove that one file, then run `hearth init` with the same name and password to keep the data";
        ErrorKind::Storage.says(format!("{} is damaged; {remedy}", path.display()))
    })
}
