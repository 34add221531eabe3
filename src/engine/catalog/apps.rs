//! The apps that have a socket of their own on this device, and what each may reach.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::identity::hex_id;

hex_id!(
    /// Random, so it tells nothing, and an app that is added again inherits nothing.
    AppId,
    6
);

/// Each includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    Read,
    Write,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct App {
    pub id: AppId,
    pub name: String,
    pub prefix: String,
    pub access: Access,
    /// Absent for the default, which moves with the home.
    pub socket: Option<PathBuf>,
}

impl App {
    /// A prefix ends at a slash or at the end of the name, so `budget` never covers `budget2`.
    pub fn covers(&self, name: &str) -> bool {
        let rest = name.strip_prefix(&self.prefix);
        rest.is_some_and(|rest| self.prefix.ends_with('/') || rest.is_empty() || rest.starts_with('/'))
    }
}
