//! Hearth gives every app on a machine an offline-first, end-to-end encrypted database.
//!
//! [`client`] is this crate's only promised API. The rest of the crate is the daemon.

// In the order of their imports: each uses only those before it.
mod env;
mod error;
mod memory;
mod timing;

mod identity;

mod model;

mod roster;

mod wire;

mod store;

mod engine;

mod sync;

mod device;

mod rpc;

mod daemon;

#[warn(missing_docs)]
pub mod client;

mod cli;

#[doc(hidden)]
pub mod internal;
