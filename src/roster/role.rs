//! What a member may do.

use serde::{Deserialize, Serialize};

/// The lesser right sorts last, so the `max` of two roles is the safe one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Writer,
    Reader,
}
