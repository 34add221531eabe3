//! What links and peers ask of the engine.

pub mod maintenance;
pub mod peers;
pub mod uploads;
