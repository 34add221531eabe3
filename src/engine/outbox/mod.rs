//! From drafts to sealed events, and what becomes of them until a link holds them.

pub mod deletions;
pub mod holders;
pub mod ingest;
pub mod positions;
pub mod restate;
pub mod seal;
