//! Hearth gives every app on a machine an offline-first, end-to-end encrypted database.
//!
//! [`client`] is this crate's only promised API. The other modules are the daemon, in the order
//! of their imports: each uses only those before it.

#[doc(hidden)]
pub mod env;
#[doc(hidden)]
pub mod error;
mod timing;

#[doc(hidden)]
pub mod identity;

#[doc(hidden)]
pub mod model;

#[doc(hidden)]
pub mod roster;

#[doc(hidden)]
pub mod wire;

#[doc(hidden)]
pub mod store;

#[doc(hidden)]
pub mod engine;

#[doc(hidden)]
pub mod sync;

#[doc(hidden)]
pub mod api;

pub mod client;

#[doc(hidden)]
pub mod cli;
