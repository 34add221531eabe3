//! Members, roles, key epochs and invite links. Pure: no I/O and no clock.

mod link;
#[cfg(test)]
mod link_tests;
mod link_text;
mod role;

pub use link::Link;
pub use role::Role;
