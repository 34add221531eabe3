//! From a caller's request to checked changes.

pub mod clearing;
pub mod listing;
pub mod receipts;
pub mod records;
pub mod relate;
pub mod schemas;
pub mod stage;
pub mod staged;
pub mod undo;
pub mod unique;
pub mod update;
