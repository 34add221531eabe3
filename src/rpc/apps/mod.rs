//! The sockets that reach only one app's data.

pub mod places;
pub mod sockets;
