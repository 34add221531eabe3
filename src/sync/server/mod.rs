//! The relay's side of NIP-01, 09, 11, 42 and 77, over any log.
//!
//! A [`Session`] is one connection's protocol, with no I/O and no clock. [`serve`] puts sockets
//! around it, for any [`Host`].

mod access;
mod connection;
mod http;
mod keep;
pub mod limits;
mod line;
mod listener;
mod message;
mod rate;
mod reconcile;
mod search;
mod session;
mod subscriptions;

pub use access::{Anyone, Policy, Proved};
pub use keep::{Verdict, keep, keep_within};
pub use line::{Line, Report};
pub use listener::{Host, serve};
pub use message::Refusal;
pub use reconcile::Budget;
pub use session::Session;
