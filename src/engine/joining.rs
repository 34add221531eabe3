//! What a member does: joining someone else's collection, and leaving it.

use std::sync::Arc;

use nostr::Event;

use super::catalog::{Catalog, joined_id};
use super::collection::{Collection, Voice, check_name};
use super::drafts::Draft;
use super::entries::JoinedEntry;
use super::sharing::Membership;
use super::snapshot::Snapshot;
use super::txn::Txn;
use crate::error::{Error, ErrorKind, Result};
use crate::identity::{Account, CollectionId, WriterKey};
use crate::model::{Author, Change, Origin};
use crate::roster::{Item, Role};
use crate::store::ViewRead;
use crate::wire::push_change;

fn check_names(
    catalog: &Catalog,
    view: &dyn ViewRead,
    account: &Account,
    entries: &[(WriterKey, JoinedEntry)],
) -> Result<()> {
    for (at, (owner, JoinedEntry { name, .. })) in entries.iter().enumerate() {
        check_name("as", name)?;
        let taken = match catalog.named(name) {
            Some(other) => other.id != joined_id(account, *owner) && catalog.is_listed(other, view)?,
            None => false,
        };
        if taken || entries[..at].iter().any(|(_, earlier)| earlier.name == *name) {
            let message = format!("you already have a collection named `{name}`; join under another name with `as`");
            return Err(ErrorKind::Conflict.says(message).with("collection", name.as_str()));
        }
    }
    Ok(())
}

impl Snapshot {
    /// The collection whose roster is this owner's, be it this account's own or a joined one.
    pub fn owned_by(&self, owner: WriterKey) -> Option<&Arc<Collection>> {
        self.catalog().shared().find(|(_, sharing)| sharing.owner_key() == owner).map(|(collection, _)| collection)
    }

    /// Fails if joining would give one name to two collections.
    pub fn check_names(&self, entries: &[(WriterKey, JoinedEntry)]) -> Result<()> {
        check_names(self.catalog(), self.view(), self.account(), entries)
    }
}

impl Txn<'_, '_, '_> {
    /// `events` are those that a look at the collections' relays has found.
    pub fn join(&mut self, entries: &[(WriterKey, JoinedEntry)], role: Role, events: &[Event]) -> Result<()> {
        let (env, account) = (&self.context.env, &self.context.account);
        check_names(&self.state.catalog, self.view.reader(), account, entries)?;
        self.seal_drafts()?;
        let mut stranded = Vec::new();
        for (owner, _) in entries {
            stranded.push(self.stranded_changes(joined_id(account, *owner))?);
        }
        if role == Role::Reader && stranded.iter().any(|changes| !changes.is_empty()) {
            let message = "this link is for reading, and your copy holds writes that reached nobody; export it, drop it, then join";
            return Err(ErrorKind::Conflict.says(message));
        }
        self.stage(|stage| entries.iter().try_for_each(|(owner, entry)| stage.list_joined(*owner, entry)))?;
        self.ingest(events)?;
        for ((owner, _), stranded) in entries.iter().zip(stranded) {
            if let Some(collection) = self.state.catalog.get(joined_id(account, *owner)).cloned()
                && let Some(seat) = collection.sharing.as_ref().map(|sharing| &sharing.seat)
                && let Some(invite) = seat.invite.as_ref().map(|invite| invite.key())
            {
                let item = Item::join(env, account.signer(), &seat.signer, *owner, invite);
                self.say(&collection, Voice { key: invite, term: 0 }, item)?;
                let (key, author) = (seat.signer.key(), Author::Member(seat.signer.key()));
                let mut draft = Draft::new(collection.id, Voice { key, term: 0 });
                for change in stranded {
                    push_change(
                        &mut draft.text,
                        &Change { origin: Origin { author, ..change.origin }, ..change },
                        author,
                    );
                }
                if !draft.text.is_empty() {
                    draft.close_atom(1);
                    self.add_draft(&draft)?;
                    self.apply_drafts(Some(collection.id))?;
                }
            }
        }
        self.seal_drafts()?;
        self.follow_account()
    }

    /// What this account wrote under a join that the owner never saw. A new key takes it along.
    fn stranded_changes(&self, id: CollectionId) -> Result<Vec<Change>> {
        let (voided, mut changes) =
            (self.state.catalog.get(id).filter(|known| known.membership() == Membership::Voided).cloned(), Vec::new());
        if let Some(collection) = voided
            && let Some(sharing) = &collection.sharing
        {
            self.adopt(&collection, sharing.voice(), |change| changes.push(change.clone()))?;
        }
        Ok(changes)
    }

    /// The copy stays, to read. An owner's device adopts what was written when it hears of this.
    pub fn leave(&mut self, name: &str) -> Result<()> {
        let collection = self.state.catalog.listed(name, self.view.reader())?.clone();
        let Some(sharing) = collection.sharing.as_ref().filter(|_| !collection.is_own()) else {
            return Err(Error::invalid("collection", format!("you own `{name}`; `hearth unshare` ends its sharing")));
        };
        if sharing.membership.has_ended() {
            return Ok(());
        }
        if !sharing.members.contains_key(&sharing.voice().key) {
            return Err(collection.forbidden());
        }
        self.say(&collection, sharing.voice(), Item::Leave {})
    }
}
