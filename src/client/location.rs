//! Where a device's data and socket are.

use std::env;
use std::path::{Path, PathBuf};

use directories::ProjectDirs;

use crate::error::{Error, Result};

const SOCKET: &str = "hearth.sock";

/// A device's home folder and its daemon's socket.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    home: PathBuf,
    socket: PathBuf,
}

impl Location {
    /// Fills in what is not given from `HEARTH_HOME` and `HEARTH_SOCKET`.
    ///
    /// A home that was named holds the socket, as `hearth.sock`. Otherwise the platform's data and
    /// runtime folders serve.
    pub fn resolve(home: Option<PathBuf>, socket: Option<PathBuf>) -> Result<Self> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let (home, socket_folder) = match home.or_else(|| variable("HEARTH_HOME")) {
            Some(home) => (home.clone(), home),
            None => {
                let folders = ProjectDirs::from("", "", "hearth")
                    .ok_or_else(|| Error::invalid("home", "this user has no home folder; set HEARTH_HOME"))?;
                let data = folders.data_local_dir();
                (data.to_owned(), folders.runtime_dir().unwrap_or(data).to_owned())
            }
        };
        let socket = socket.or_else(|| variable("HEARTH_SOCKET")).unwrap_or_else(|| socket_folder.join(SOCKET));
        Ok(Self { home, socket })
    }

    /// The folder with the device's data.
    pub fn home(&self) -> &Path {
        &self.home
    }

    /// Where the daemon listens.
    pub fn socket(&self) -> &Path {
        &self.socket
    }
}
