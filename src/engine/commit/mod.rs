//! The transaction across the log and the view, what it keeps in the log, and the snapshot that it leaves.

pub mod drafts;
pub mod held;
pub mod locals;
pub mod pending;
pub mod snapshot;
pub mod touched;
pub mod txn;
