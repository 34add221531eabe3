//! What the client may assume of each method: whether it can be sent twice, and whether it is quick.

use super::method_lists::{BULKY, KEYED, REPEATABLE, SLOW};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeat {
    /// A second call does no more than the first.
    Freely,
    /// Under the same `idempotencyKey`.
    WithKey,
    Never,
}

pub(super) struct Conduct {
    pub repeat: Repeat,
    /// It neither waits for the network nor moves a file, so it may share a connection.
    pub quick: bool,
}

/// A method that is not listed gets the most cautious treatment.
pub(super) fn conduct(method: &str) -> Conduct {
    let repeat = if KEYED.contains(&method) {
        Repeat::WithKey
    } else if REPEATABLE.contains(&method) {
        Repeat::Freely
    } else {
        Repeat::Never
    };
    Conduct { repeat, quick: repeat != Repeat::Never && !SLOW.contains(&method) && !BULKY.contains(&method) }
}
