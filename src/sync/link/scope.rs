//! Whose events travel on a link, and which of them it has yet to read.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

use crate::identity::{Signer, WriterKey};

/// Authors whose events may travel on a link. A peer must first accept a proof of the `signer`.
#[derive(Clone)]
pub struct Claim {
    pub signer: Option<Signer>,
    pub authors: BTreeSet<WriterKey>,
}

#[derive(Default)]
pub struct Scope {
    claims: Vec<Claim>,
    /// The claims, or which of them count, changed since the authors were worked out.
    pub is_stale: bool,
    pub authors: Arc<BTreeSet<WriterKey>>,
    /// Authors whose events have not been fetched on this connection. Nothing is uploaded before
    /// they have, since they may change what should be.
    pub unread: BTreeSet<WriterKey>,
}

impl Scope {
    pub fn set_claims(&mut self, claims: Vec<Claim>) {
        (self.claims, self.is_stale) = (claims, true);
    }

    /// Follows the claims that count. Returns whether the authors changed.
    pub fn refresh(&mut self, counts: impl Fn(&Claim) -> bool) -> bool {
        if !mem::take(&mut self.is_stale) {
            return false;
        }
        let counting = self.claims.iter().filter(|claim| counts(claim));
        let authors = BTreeSet::from_iter(counting.flat_map(|claim| &claim.authors).copied());
        if authors == *self.authors {
            return false;
        }
        self.unread.extend(authors.difference(&self.authors));
        self.unread.retain(|author| authors.contains(author));
        self.authors = Arc::new(authors);
        true
    }
}
