//! What joins one connection to a host that watches over it, as a peer does and a relay does not.

use std::collections::BTreeSet;

use tokio::sync::{mpsc, watch};

use super::access::Proved;
use crate::identity::WriterKey;

/// The connection's end.
pub struct Line {
    /// The hosts and ports that a proof may name.
    pub names: BTreeSet<(String, u16)>,
    /// Each is sent as a `POKE`. Dropping the sender ends the connection.
    pub pokes: mpsc::Receiver<u64>,
    pub report: watch::Sender<Report>,
}

/// What a client has done so far.
#[derive(Clone, Default)]
pub struct Report {
    pub proved: Proved,
    /// Its last `LEVEL`, and the authors that it was then subscribed to.
    pub level: Option<(u64, BTreeSet<WriterKey>)>,
    /// Events given to it, and new ones taken from it.
    pub sent: u64,
    pub received: u64,
}
