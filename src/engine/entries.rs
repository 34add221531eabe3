//! The catalog's records, and writing them.

use serde::{Deserialize, Serialize};

use super::collection::CATALOG;
use super::stage::Stage;
use crate::error::{Error, ErrorKind, Result};
use crate::identity::{AccountName, Secret, WriterKey};
use crate::model::{Fields, MAX_ID_BYTES, RelayUrl};
use crate::roster::{Profile, Route};

pub(super) const ACCOUNT: &str = "account";
pub(super) const PROFILE: &str = "profile";
pub(super) const OWN: &str = "own/";
pub(super) const JOINED: &str = "joined/";
pub(super) const RELAY: &str = "relay/";
const MAX_RELAYS: usize = 32;
/// A relay's address is part of its record's id.
const MAX_RELAY_URL_BYTES: usize = MAX_ID_BYTES - RELAY.len();

#[derive(Serialize, Deserialize)]
pub(super) struct AccountEntry {
    pub name: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct OwnEntry {
    pub dropped: bool,
    /// It has a roster. This is never taken back.
    pub shared: bool,
}

/// Someone else's collection, under its owner's sharing key.
#[derive(Clone, Serialize, Deserialize)]
pub struct JoinedEntry {
    pub name: String,
    /// The name that the link gave it.
    #[serde(rename = "ownersName", default, skip_serializing_if = "Option::is_none")]
    pub owners_name: Option<String>,
    /// The secret of the invite's key.
    pub invite: Secret,
    pub route: Route,
}

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RelayEntry {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_event_bytes: Option<usize>,
}

impl Stage<'_> {
    /// The record by which `login` knows that the account exists.
    pub fn name_account(&mut self, name: &AccountName) -> Result<()> {
        self.amend_entry(ACCOUNT, Fields::of(&AccountEntry { name: name.as_str().to_owned() }))
    }

    /// Sets the given fields of the profile, each to a string or to null.
    pub fn set_profile(&mut self, fields: Fields) -> Result<()> {
        if let Some((name, limit)) = fields.read::<Profile>().unwrap_or_default().oversized() {
            return Err(Error::invalid(name, format!("a profile's `{name}` is limited to {limit} bytes")));
        }
        self.amend_entry(PROFILE, fields)
    }

    /// Without an `entry`, a relay that is already listed stays as it is.
    pub fn add_relay(&mut self, url: &RelayUrl, entry: Option<RelayEntry>) -> Result<()> {
        if url.as_str().len() > MAX_RELAY_URL_BYTES {
            return Err(Error::invalid(
                "url",
                format!("the relay's address is longer than {MAX_RELAY_URL_BYTES} bytes"),
            ));
        }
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
        let flag = (dropped || self.catalog.named(name).is_some()).then(|| ("dropped", dropped.to_string()));
        self.amend_entry(&format!("{OWN}{name}"), Fields::from_sorted(flag))
    }

    pub(super) fn list_as_shared(&mut self, name: &str) -> Result<()> {
        self.amend_entry(&format!("{OWN}{name}"), Fields::from_sorted([("shared", "true")]))
    }

    pub fn list_joined(&mut self, owner: WriterKey, entry: &JoinedEntry) -> Result<()> {
        let catalog = self.catalog.itself.clone();
        self.replace(&catalog, &format!("{JOINED}{owner}"), Fields::of(entry))
    }

    /// Leaves the other fields alone, since another device may have joined anew meanwhile.
    pub(super) fn list_route(&mut self, owner: WriterKey, route: &Route) -> Result<()> {
        self.amend_entry(&format!("{JOINED}{owner}"), Fields::of(&serde_json::json!({"route": route})))
    }

    pub(super) fn forget_joined(&mut self, owner: WriterKey) -> Result<()> {
        self.delete(CATALOG, &format!("{JOINED}{owner}")).map(drop)
    }

    pub(super) fn amend_entry(&mut self, id: &str, set: Fields) -> Result<()> {
        let catalog = self.catalog.itself.clone();
        self.amend(&catalog, id, set)
    }
}
