//! Writing a file that the user names, so that a failure leaves no part of it.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::process::Signals;
use crate::error::{ErrorKind, Result};

/// An earlier file stays whole until the new one is, and only its owner can read the new one.
/// A device or a pipe is written in place. `write` is also given a folder for temporary files.
pub async fn replace<T>(path: &Path, write: impl AsyncFnOnce(File, PathBuf) -> Result<T>) -> Result<T> {
    let failed = |cause: io::Error| {
        let cause = match cause.kind() {
            io::ErrorKind::NotFound => "its folder does not exist".to_owned(),
            io::ErrorKind::IsADirectory => "it is a directory; name a file in it".to_owned(),
            kind => kind.to_string(),
        };
        ErrorKind::Storage.says(format!("cannot write {}: {cause}", path.display()))
    };
    if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        return write(File::create(path).map_err(failed)?, std::env::temp_dir()).await;
    }
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).map_err(failed)?;
    let folder = target.parent().unwrap_or(&target);
    let mut signals = Signals::catch()?;
    let draft = NamedTempFile::with_prefix_in(".hearth-partial", folder).map_err(failed)?;
    let result = tokio::select! {
        result = write(draft.as_file().try_clone().map_err(failed)?, folder.to_owned()) => result?,
        () = signals.stop() => return Err(super::prompt::cancelled()),
    };
    draft.as_file().sync_all().map_err(failed)?;
    draft.persist(target).map_err(|failure| failed(failure.error))?;
    Ok(result)
}
