//! Failures of the disk and of redb, as errors that say what to do.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind, Result};

const DAMAGED: &str = "damaged";
/// Set beside [`DAMAGED`] where the damage is known to be the log's.
const IN_LOG: &str = "inLog";
pub(super) const THE_LOG: &str = "the log";
pub(super) const THE_VIEW: &str = "the view";

static SUSPICIOUS: AtomicBool = AtomicBool::new(false);

/// From now on this process vouches for no log, so the next to open one checks every page.
pub fn suspect_damage() {
    SUSPICIOUS.store(true, Ordering::Relaxed);
}

pub(super) fn is_suspicious() -> bool {
    SUSPICIOUS.load(Ordering::Relaxed)
}

/// A file holds something that Hearth did not write there.
///
/// `what` ends with "the log" or "the view" where the caller knows which. Only the first can set a log
/// aside, and the second casts no doubt on it.
pub fn damaged(what: &str) -> Error {
    if !what.ends_with(THE_VIEW) {
        suspect_damage();
    }
    let error = ErrorKind::Storage.says(format!("{what} is damaged")).with(DAMAGED, true);
    if what.ends_with(THE_LOG) { error.with(IN_LOG, true) } else { error }
}

/// Damage to either file.
pub fn is_damage(error: &Error) -> bool {
    error.details().contains_key(DAMAGED)
}

pub fn is_log_damage(error: &Error) -> bool {
    error.details().contains_key(IN_LOG)
}

/// Carries the view's name through redb, whose own errors do not say which file they are about.
#[derive(Debug, thiserror::Error)]
#[error("a page of the view does not open")]
pub(super) struct BadViewPage;

/// A version that one flipped bit makes of ours is damage, so no release may take such a number.
pub(super) fn is_one_bit_from(found: &[u8], ours: &[u8]) -> bool {
    found.len() == ours.len() && found.iter().zip(ours).map(|(a, b)| (a ^ b).count_ones()).sum::<u32>() == 1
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
            io::ErrorKind::ResourceBusy if error.get_ref().is_some() => ErrorKind::Conflict.says(error.to_string()),
            _ => ErrorKind::Storage.says(format!("the disk failed: {error}")),
        }
    }
}

#[doc(hidden)]
impl From<redb::Error> for Error {
    fn from(error: redb::Error) -> Self {
        failure_in("a database file", error)
    }
}

pub(super) fn failure_in(file: &str, error: redb::Error) -> Error {
    match error {
        redb::Error::Io(error) if error.get_ref().is_some_and(|cause| cause.is::<BadViewPage>()) => damaged(THE_VIEW),
        redb::Error::Io(error)
            if !matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof) =>
        {
            error.into()
        }
        redb::Error::PreviousIo | redb::Error::DatabaseClosed => {
            ErrorKind::Storage.says("the disk failed a moment ago; try again")
        }
        // redb's own words may quote a key, so they are left out.
        _ => damaged(file),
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
