//! The protocol as state machines, and the WebSocket client and server around them.

pub mod dial;
pub mod relay;
pub mod server;
pub mod url;
