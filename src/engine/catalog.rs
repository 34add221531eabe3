//! The catalog: the built-in collection that lists an account's collections and relays.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::collection::{CATALOG, Collection, KV};
use super::schemas::read_schema;
use super::snapshot::{count, each_record};
use super::stage::Stage;
use crate::error::{ErrorKind, Result};
use crate::identity::{Account, AccountName, CollectionId, WriterKey};
use crate::model::Fields;
use crate::store::ViewRead;
use crate::wire::{MAX_EVENT_BYTES, RelayUrl};

const ACCOUNT: &str = "account";
const OWN: &str = "own/";
const RELAY: &str = "relay/";
const MAX_RELAYS: usize = 32;

#[derive(Serialize, Deserialize)]
struct AccountEntry {
    name: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OwnEntry {
    dropped: bool,
}

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RelayEntry {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_event_bytes: Option<usize>,
}

/// The catalog's records, read into the keys that follow from them.
#[derive(Clone)]
pub struct Catalog {
    /// Absent until the account's first event is here.
    pub account_name: Option<String>,
    pub relays: BTreeMap<RelayUrl, RelayEntry>,
    /// The catalog's own collection.
    pub itself: Arc<Collection>,
    collections: BTreeMap<CollectionId, Arc<Collection>>,
    names: BTreeMap<String, CollectionId>,
    authors: BTreeMap<WriterKey, Vec<CollectionId>>,
    /// They still sync, for their trash and for what an offline device wrote meanwhile.
    dropped: BTreeSet<CollectionId>,
}

impl Catalog {
    /// What follows from the password alone.
    pub(super) fn new(account: &Account) -> Self {
        let mut catalog = Self::with(Arc::new(Collection::own(account, CATALOG)));
        catalog.insert(Arc::new(Collection::own(account, KV)));
        catalog
    }

    fn with(itself: Arc<Collection>) -> Self {
        let mut catalog = Self {
            account_name: None,
            relays: BTreeMap::new(),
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
        let mut catalog = Self::with(self.itself.clone());
        let load = |collection: Collection| -> Result<_> {
            Ok(Arc::new(collection.with_schema(read_schema(view, collection.id)?)))
        };
        let own = |name: &str| {
            let known = self.collections.get(&account.collection_id(name)).cloned();
            known.map_or_else(|| load(Collection::own(account, name)), Ok)
        };
        catalog.insert(own(KV)?);
        each_record(view, self.itself.id, "", |id, fields| {
            if id == ACCOUNT {
                catalog.account_name = serde_json::from_str(fields).ok().map(|entry: AccountEntry| entry.name);
            } else if let Some(name) = id.strip_prefix(OWN).filter(|name| !name.starts_with('$')) {
                let (collection, entry) = (own(name)?, serde_json::from_str::<OwnEntry>(fields).unwrap_or_default());
                catalog.dropped.extend(entry.dropped.then_some(collection.id));
                catalog.insert(collection);
            } else if let Some(Ok(url)) = id.strip_prefix(RELAY).map(RelayUrl::parse) {
                catalog.relays.insert(url, serde_json::from_str(fields).unwrap_or_default());
            }
            Ok(true)
        })?;
        Ok(catalog)
    }

    fn insert(&mut self, collection: Arc<Collection>) {
        self.names.insert(collection.name.clone(), collection.id);
        for author in collection.authors() {
            self.authors.entry(author).or_default().push(collection.id);
        }
        self.collections.insert(collection.id, collection);
    }

    /// For a collection whose name and authors are as they were.
    pub(super) fn replace(&mut self, collection: Arc<Collection>) {
        self.collections.insert(collection.id, collection);
    }

    pub fn get(&self, id: CollectionId) -> Option<&Arc<Collection>> {
        self.collections.get(&id)
    }

    pub fn named(&self, name: &str) -> Option<&Arc<Collection>> {
        self.get(*self.names.get(name)?)
    }

    pub(super) fn is_dropped(&self, collection: &Collection) -> bool {
        self.dropped.contains(&collection.id)
    }

    /// A dropped collection shows again if records arrive for it.
    pub(super) fn is_listed(&self, collection: &Collection, view: &dyn ViewRead) -> Result<bool> {
        Ok(!self.is_dropped(collection) || count(view, collection.id)? > 0)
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

    /// The collections in which `author` signs.
    pub fn of_author(&self, author: WriterKey) -> impl Iterator<Item = &Arc<Collection>> {
        self.authors.get(&author).into_iter().flatten().filter_map(|id| self.get(*id))
    }

    /// The authors whose events travel through this relay. One that is not listed gets the catalog
    /// alone, which is how other devices learn where the account has gone.
    pub fn authors_at(&self, url: &RelayUrl) -> BTreeSet<WriterKey> {
        if !self.relays.contains_key(url) {
            return self.itself.authors().into_iter().collect();
        }
        self.authors.keys().copied().collect()
    }

    /// The size of event that every relay takes.
    pub(super) fn max_event_bytes(&self) -> usize {
        self.relays.values().filter_map(|relay| relay.max_event_bytes).fold(MAX_EVENT_BYTES, usize::min)
    }
}

impl Stage<'_> {
    /// The record by which `login` knows that the account exists.
    pub fn name_account(&mut self, name: &AccountName) -> Result<()> {
        let catalog = self.catalog.itself.clone();
        self.amend(&catalog, ACCOUNT, Fields::of(&AccountEntry { name: name.as_str().to_owned() }))
    }

    /// Without an `entry`, a relay that is already listed stays as it is.
    pub fn add_relay(&mut self, url: &RelayUrl, entry: Option<RelayEntry>) -> Result<()> {
        let known = self.catalog.relays.get(url);
        if known.is_some() && (entry.is_none() || known == entry.as_ref()) {
            return Ok(());
        }
        if known.is_none() && self.catalog.relays.len() >= MAX_RELAYS {
            let message = format!("an account is limited to {MAX_RELAYS} relays; remove one first");
            return Err(ErrorKind::Limit.says(message).with("limit", "relays"));
        }
        let catalog = self.catalog.itself.clone();
        self.replace(&catalog, &format!("{RELAY}{url}"), Fields::of(&entry.unwrap_or_default()))
    }

    pub fn remove_relay(&mut self, url: &RelayUrl) -> Result<()> {
        if !self.delete(CATALOG, &format!("{RELAY}{url}"))? {
            return Err(ErrorKind::NotFound.says(format!("{url} is not one of this account's relays")));
        }
        Ok(())
    }

    pub(super) fn list_collection(&mut self, name: &str, dropped: bool) -> Result<()> {
        let catalog = self.catalog.itself.clone();
        let flag = (dropped || self.catalog.named(name).is_some()).then(|| ("dropped", dropped.to_string()));
        self.amend(&catalog, &format!("{OWN}{name}"), Fields::from_sorted(flag))
    }
}
