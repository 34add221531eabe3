//! Failures of the disk and of redb, as errors that say what to do.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind, Result};

const DAMAGED: &str = "damaged";

static SUSPICIOUS: AtomicBool = AtomicBool::new(false);

/// From now on this process vouches for no log, so the next to open one checks every page.
pub fn suspect_damage() {
    SUSPICIOUS.store(true, Ordering::Relaxed);
}

pub(super) fn is_suspicious() -> bool {
    SUSPICIOUS.load(Ordering::Relaxed)
}

/// A file holds something that Hearth did not write there.
pub fn damaged(what: &str) -> Error {
    suspect_damage();
    ErrorKind::Storage.says(format!("{what} is damaged")).with(DAMAGED, true)
}

pub fn is_damage(error: &Error) -> bool {
    error.details().contains_key(DAMAGED)
}

/// redb trusts the pages that it reads, and may panic on one that the disk has changed.
pub(super) fn surviving<T>(work: impl FnOnce() -> Result<T>, on_panic: impl FnOnce() -> Error) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(on_panic()))
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
                ErrorKind::Storage.says("the disk is full; make room, then try again")
            }
            _ => ErrorKind::Storage.says(format!("the disk failed: {error}")),
        }
    }
}

#[doc(hidden)]
impl From<redb::Error> for Error {
    fn from(error: redb::Error) -> Self {
        match error {
            redb::Error::Io(error)
                if !matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof) =>
            {
                error.into()
            }
            redb::Error::PreviousIo | redb::Error::DatabaseClosed => {
                ErrorKind::Storage.says("the disk failed a moment ago; try again")
            }
            // redb's own words may quote a key, so they are left out.
            _ => damaged("a database file"),
        }
    }
}

macro_rules! through_redb_error {
    ($($narrow:ident),*) => {$(
        #[doc(hidden)]
        impl From<redb::$narrow> for Error {
            fn from(error: redb::$narrow) -> Self {
                redb::Error::from(error).into()
            }
        }
    )*};
}

through_redb_error!(
    StorageError,
    TableError,
    DatabaseError,
    TransactionError,
    CommitError,
    CompactionError,
    CursorError,
    SetDurabilityError
);
