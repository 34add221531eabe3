//! The catalog: the built-in collection that lists an account's collections and relays.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::collection::{CATALOG, Collection, KV};
use super::entries::{self, AccountEntry, JoinedEntry, OwnEntry, RelayEntry};
use super::rosters::read_roster;
use super::schemas::read_schema;
use super::sharing::{Seat, Sharing};
use super::snapshot::{count, each_row};
use crate::env::Millis;
use crate::error::{ErrorKind, Result};
use crate::identity::{Account, CollectionId, Signer, WriterKey};
use crate::model::{Fields, RelayUrl};
use crate::roster::Profile;
use crate::store::{Row, ViewRead};
use crate::wire::MAX_EVENT_BYTES;

/// The catalog's records, read into the keys that follow from them.
#[derive(Clone)]
pub struct Catalog {
    /// Absent until the account's first event is here.
    pub account_name: Option<String>,
    pub created: Millis,
    /// With the time of its last change.
    pub profile: Option<(Millis, Profile)>,
    pub relays: BTreeMap<RelayUrl, RelayEntry>,
    former_relays: BTreeSet<RelayUrl>,
    /// The copy of some joined collection was dropped.
    pub(super) has_forgotten: bool,
    /// The catalog's own collection.
    pub itself: Arc<Collection>,
    collections: BTreeMap<CollectionId, Arc<Collection>>,
    names: BTreeMap<String, CollectionId>,
    authors: BTreeMap<WriterKey, BTreeSet<CollectionId>>,
    /// They still sync, for their trash and for what an offline device wrote meanwhile.
    dropped: BTreeSet<CollectionId>,
}

/// The id under which this account keeps someone else's collection.
pub(super) fn joined_id(account: &Account, owner: WriterKey) -> CollectionId {
    account.collection_id(&format!("$joined/{owner}"))
}

impl Catalog {
    /// What follows from the password alone.
    pub(super) fn new(account: &Account) -> Self {
        Self::with(Arc::new(Collection::own(account, CATALOG)))
    }

    fn with(itself: Arc<Collection>) -> Self {
        let mut catalog = Self {
            account_name: None,
            created: Millis(0),
            profile: None,
            relays: BTreeMap::new(),
            former_relays: BTreeSet::new(),
            has_forgotten: false,
            itself: itself.clone(),
            collections: BTreeMap::new(),
            names: BTreeMap::new(),
            authors: BTreeMap::new(),
            dropped: BTreeSet::new(),
        };
        catalog.insert(itself);
        catalog
    }

    /// Reads the records again. Keys that were derived before are kept.
    pub(super) fn reread(&self, account: &Account, view: &dyn ViewRead) -> Result<Self> {
        let (mut catalog, mut joined) = (Self::with(self.itself.clone()), Vec::new());
        catalog.insert(self.own(account, view, KV, false)?);
        each_row(view, self.itself.id, "", |id, row| {
            let row = Row::decode(row)?;
            let relay = id.strip_prefix(entries::RELAY).and_then(|url| RelayUrl::parse(url).ok());
            let Some(fields) = row.fields() else {
                catalog.former_relays.extend(relay);
                catalog.has_forgotten |= id.starts_with(entries::JOINED);
                return Ok(true);
            };
            if id == entries::ACCOUNT {
                catalog.account_name = fields.read().map(|entry: AccountEntry| entry.name);
                catalog.created = row.latest().stamp.time();
            } else if id == entries::PROFILE {
                catalog.profile = fields.read().map(|profile| (row.latest().stamp.time(), profile));
            } else if let Some(name) = id.strip_prefix(entries::OWN).filter(|name| !name.starts_with('$')) {
                let entry: OwnEntry = fields.read().unwrap_or_default();
                let collection = self.own(account, view, name, entry.shared)?;
                catalog.dropped.extend(entry.dropped.then_some(collection.id));
                catalog.insert(collection);
            } else if let Some(owner) = id.strip_prefix(entries::JOINED).and_then(WriterKey::parse) {
                joined.extend(Fields::read::<JoinedEntry>(fields).map(|entry| (owner, entry)));
            } else if let Some(url) = relay {
                catalog.relays.insert(url, fields.read().unwrap_or_default());
            }
            Ok(true)
        })?;
        for (owner, mut entry) in joined {
            entry.owners_name.get_or_insert_with(|| entry.name.clone());
            // Two offline devices can give one name to two collections. Nothing is merged over that.
            if catalog.named(&entry.name).is_some_and(|other| !catalog.is_dropped(other)) {
                entry.name = format!("{}~{:.8}", entry.name, owner.to_string());
            }
            catalog.insert(self.joined(account, view, owner, entry)?);
        }
        Ok(catalog)
    }

    fn own(&self, account: &Account, view: &dyn ViewRead, name: &str, shared: bool) -> Result<Arc<Collection>> {
        let id = account.collection_id(name);
        if let Some(known) = self.get(id).filter(|known| known.sharing.is_some() || !shared) {
            return Ok(known.clone());
        }
        self.load(view, Collection::own(account, name), shared.then(|| Seat::of_owner(account, id)))
    }

    fn joined(
        &self,
        account: &Account,
        view: &dyn ViewRead,
        owner: WriterKey,
        entry: JoinedEntry,
    ) -> Result<Arc<Collection>> {
        let (id, invite) = (joined_id(account, owner), Signer::new(entry.invite));
        if let Some(known) =
            self.get(id).filter(|known| known.name == entry.name && known.signer(invite.key()).is_some())
        {
            return Ok(known.clone());
        }
        let mut collection = Collection::bare(account, id, &entry.name);
        collection.owners_name = entry.owners_name.unwrap_or(entry.name);
        self.load(view, collection, Some(Seat::of_member(account, owner, invite, entry.route)))
    }

    /// A known collection keeps the schema that its indexes were made for, until the two change together.
    fn load(&self, view: &dyn ViewRead, collection: Collection, seat: Option<Seat>) -> Result<Arc<Collection>> {
        let schema = match self.get(collection.id) {
            Some(known) => (known.schema.clone(), known.definer),
            None => read_schema(view, collection.id)?,
        };
        let mut collection = collection.with_schema(schema);
        if let Some(seat) = seat {
            collection.sharing = Some(Arc::new(Sharing::new(seat, read_roster(view, collection.id)?)));
        }
        Ok(Arc::new(collection))
    }

    fn insert(&mut self, collection: Arc<Collection>) {
        self.names.insert(collection.name.clone(), collection.id);
        self.replace(collection);
    }

    /// For a collection that keeps its name. Its authors can only have grown.
    pub(super) fn replace(&mut self, collection: Arc<Collection>) {
        for author in collection.authors() {
            self.authors.entry(author).or_default().insert(collection.id);
        }
        self.collections.insert(collection.id, collection);
    }

    pub fn get(&self, id: CollectionId) -> Option<&Arc<Collection>> {
        self.collections.get(&id)
    }

    pub fn named(&self, name: &str) -> Option<&Arc<Collection>> {
        self.get(*self.names.get(name)?)
    }

    /// Whether a name that meant one collection in `before` now means another, or none.
    pub(super) fn has_renamed(&self, before: &Self) -> bool {
        before.names.iter().any(|(name, id)| self.names.get(name) != Some(id))
    }

    pub(super) fn is_dropped(&self, collection: &Collection) -> bool {
        self.dropped.contains(&collection.id)
    }

    /// A dropped collection shows again if records arrive for it.
    pub(super) fn is_listed(&self, collection: &Collection, view: &dyn ViewRead) -> Result<bool> {
        let has_name = self.names.get(&collection.name) == Some(&collection.id);
        Ok(has_name && (!self.is_dropped(collection) || count(view, collection.id)? > 0))
    }

    pub(super) fn listed(&self, name: &str, view: &dyn ViewRead) -> Result<&Arc<Collection>> {
        match self.named(name) {
            Some(collection) if self.is_listed(collection, view)? => Ok(collection),
            _ => Err(ErrorKind::NotFound.says(format!("there is no collection named `{name}`"))),
        }
    }

    /// All collections, the built-in ones too.
    pub fn collections(&self) -> impl Iterator<Item = &Arc<Collection>> {
        self.collections.values()
    }

    /// The collections that have a roster.
    pub fn shared(&self) -> impl Iterator<Item = (&Arc<Collection>, &Arc<Sharing>)> {
        self.collections().filter_map(|collection| Some((collection, collection.sharing.as_ref()?)))
    }

    /// The collections in which `author` signs.
    pub fn of_author(&self, author: WriterKey) -> impl Iterator<Item = &Arc<Collection>> {
        self.authors.get(&author).into_iter().flatten().filter_map(|id| self.get(*id))
    }

    /// This account's signer for a key of any collection.
    pub fn signer(&self, key: WriterKey) -> Option<&Signer> {
        self.of_author(key).find_map(|collection| collection.signer(key))
    }

    /// The relays of the account, and of each collection that it holds a copy of.
    pub fn urls(&self) -> BTreeSet<RelayUrl> {
        self.shared().flat_map(|(_, sharing)| &sharing.route().relays).chain(self.relays.keys()).cloned().collect()
    }

    /// The authors whose events travel through a relay. One that is no longer used still gets those
    /// that say where things have gone.
    pub fn authors_at(&self, url: &RelayUrl) -> BTreeSet<WriterKey> {
        let (mut authors, of_account) = (BTreeSet::new(), self.relays.contains_key(url));
        if of_account {
            authors.extend(self.collections().filter_map(|collection| collection.private_key()));
        } else if self.former_relays.contains(url) {
            authors.extend(self.itself.private_key());
        }
        for (collection, sharing) in self.shared() {
            let relays = &sharing.route().relays;
            if relays.contains(url) || (of_account && (collection.is_own() || relays.is_empty())) {
                authors.extend(sharing.scope());
            } else if collection.is_own() && sharing.has_used(url) {
                authors.insert(sharing.owner_key());
            }
        }
        authors
    }

    /// The size of event that every one of the account's relays takes, if one of them is small.
    pub(super) fn event_limit(&self) -> Option<usize> {
        self.relays.values().filter_map(|relay| relay.max_event_bytes).min()
    }

    pub(super) fn max_event_bytes(&self, author: WriterKey) -> usize {
        let of_routes =
            self.of_author(author).filter_map(|collection| collection.sharing.as_ref()?.route().max_event_bytes);
        of_routes.chain(self.event_limit()).fold(MAX_EVENT_BYTES, usize::min)
    }
}
