//! The protocol as state machines, and the WebSocket client and server around them.
