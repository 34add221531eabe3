//! From events to cells, rows and indexes. This device's own events take the same path as everyone's.

pub mod adoption;
pub mod bundles;
pub mod chunks;
pub mod erased;
pub mod events;
pub mod feed;
pub mod groups;
pub mod horizons;
pub mod idle;
pub mod indexes;
pub mod pointers;
pub mod postings;
pub mod rosters;
pub mod rows;
pub mod settle;
pub mod usage;
pub mod volatile;
