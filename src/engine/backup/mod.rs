//! Backups, restoring, verifying and salvage.

pub mod restore;
pub mod salvage;
pub mod save;
pub mod verify;
