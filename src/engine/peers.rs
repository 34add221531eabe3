//! Peers: which keys this device proves to one, and what the keys that one proves entitle it to.

use std::collections::BTreeSet;

use nostr::Event;

use super::catalog::Catalog;
use super::holders::only_copies;
use super::sharing::Sharing;
use super::snapshot::Snapshot;
use super::tending::Seen;
use super::txn::Txn;
use crate::error::Result;
use crate::identity::{Signer, WriterKey};
use crate::model::RelayUrl;
use crate::roster::EpochTag;
use crate::store::{LogRead, Mark, Seq};
use crate::wire::tag_of;

/// What a set of proved keys is entitled to.
#[derive(Default)]
pub struct Rights {
    /// Whose events it may read and store.
    pub authors: BTreeSet<WriterKey>,
    /// Those of them that it keeps a copy of. Whoever has only an invite may just be looking.
    pub kept: BTreeSet<WriterKey>,
    /// The owners' wraps that tell a barred key of its end.
    notices: BTreeSet<(WriterKey, EpochTag)>,
}

impl Rights {
    pub fn is_empty(&self) -> bool {
        self.authors.is_empty() && self.notices.is_empty()
    }

    pub fn has_notice_from(&self, owner: WriterKey) -> bool {
        self.notices.iter().any(|(from, _)| *from == owner)
    }

    pub fn covers(&self, event: &Event) -> bool {
        let author = event.pubkey.into();
        self.authors.contains(&author) || tag_of(event).is_some_and(|tag| self.notices.contains(&(author, tag)))
    }

    fn add(&mut self, sharing: &Sharing, key: WriterKey) {
        let (roster, owner) = (&sharing.roster, sharing.owner_key());
        if roster.barred().contains(&key) {
            self.notices.extend(roster.wraps_for(key).map(|tag| (owner, tag)));
        } else if key == owner || sharing.members.contains_key(&key) {
            self.authors.extend(sharing.scope());
            self.kept.extend(sharing.scope());
        } else if roster.invite(key).is_some() {
            self.authors.extend(sharing.scope());
        }
    }
}

impl Catalog {
    /// The key by which the account's devices know each other.
    pub fn device_signer(&self) -> Option<&Signer> {
        self.itself.signer(self.itself.private_key()?)
    }

    /// The authors whose events travel between the account's devices.
    pub fn all_authors(&self) -> BTreeSet<WriterKey> {
        let private = self.collections().filter_map(|collection| collection.private_key());
        private.chain(self.shared().flat_map(|(_, sharing)| sharing.scope())).collect()
    }

    pub fn rights(&self, proved: &BTreeSet<WriterKey>) -> Rights {
        let mut rights = Rights::default();
        if self.itself.private_key().is_some_and(|key| proved.contains(&key)) {
            rights.authors = self.all_authors();
            rights.kept.clone_from(&rights.authors);
            return rights;
        }
        for &key in proved {
            let sharings = self.of_author(key).filter_map(|collection| collection.sharing.as_ref());
            sharings.for_each(|sharing| rights.add(sharing, key));
        }
        rights
    }

    /// The peers that the owners of joined collections have named.
    pub fn named_peers(&self) -> impl Iterator<Item = &RelayUrl> {
        self.shared().filter(|(collection, _)| !collection.is_own()).flat_map(|(_, sharing)| &sharing.route().peers)
    }
}

impl Snapshot {
    /// Whether [`Self::withholds`] can be true of one of this author's events.
    pub fn may_withhold(&self, author: WriterKey) -> bool {
        let mut sharings = self.catalog().of_author(author).filter_map(|collection| collection.sharing.as_ref());
        self.pending().events > 0 && sharings.any(|sharing| sharing.signer(author).is_some() && !sharing.has_epoch())
    }

    /// The unconfirmed events of these authors that may leave, after a place in the log.
    pub fn unsent_by(&self, authors: &BTreeSet<WriterKey>, after: Seq) -> Result<Vec<(Seq, WriterKey)>> {
        let mut unsent = only_copies(self.log())?;
        unsent.retain(|(seq, author)| *seq > after && authors.contains(author));
        for mark in self.log().marks(Mark::Unsent, &[])? {
            let seq = Seq::read(&mark?.0)?;
            if seq > after
                && let Some(event) = self.log().event(seq)?
                && authors.contains(&event.pubkey.into())
                && !self.withholds(seq, &event)?
            {
                unsent.push((seq, event.pubkey.into()));
            }
        }
        Ok(unsent)
    }
}

impl Txn<'_, '_, '_> {
    /// Stores the checked events that these keys may store. Says for each whether it was new, or
    /// `None` if they may not.
    pub fn ingest_from(&mut self, proved: &BTreeSet<WriterKey>, events: &[Event]) -> Result<Vec<Option<bool>>> {
        let mut outcomes = vec![None; events.len()];
        // One event may be what admits the author of the next.
        loop {
            let (authors, mut allowed) = (self.state.catalog.rights(proved).authors, Vec::new());
            for (event, outcome) in events.iter().zip(&mut outcomes) {
                if outcome.is_none() && authors.contains(&event.pubkey.into()) {
                    *outcome = Some(self.log.find(&event.id)?.is_none());
                    allowed.push(event.clone());
                }
            }
            if allowed.is_empty() {
                self.maintain(&authors, Seen::Latest)?;
                return Ok(outcomes);
            }
            self.ingest(&allowed)?;
        }
    }

    /// Maintains the collections that have no relay, for which no round may ever do it.
    pub fn maintain_unrelayed(&mut self) -> Result<()> {
        let catalog = self.state.catalog.clone();
        let unrelayed = catalog.shared().filter(|(_, sharing)| sharing.route().relays.is_empty());
        self.maintain(&unrelayed.map(|(_, sharing)| sharing.owner_key()).collect(), Seen::Everything)
    }
}
