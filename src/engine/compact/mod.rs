//! Checkpoints and erasure: keeping the log near the size of the live data.

pub mod checkpoint;
pub mod leftovers;
pub mod removals;
pub mod slices;
pub mod sweep;
