//! A collection as this device knows it: who may sign for it, and the keys that open their events.

use std::sync::Arc;

use nostr::Event;
use serde_json::json;

use crate::error::{Error, ErrorKind, Result};
use crate::identity::{Account, CollectionId, Signer, WriterKey};
use crate::model::{Author, Schema};
use crate::store::Row;
use crate::wire::{Envelope, EpochTag};

/// The collection behind the key-value methods.
pub const KV: &str = "$kv";
pub(super) const CATALOG: &str = "$catalog";
const MAX_NAME_BYTES: usize = 200;

/// Checks a name that a user chose.
pub fn check_name(parameter: &str, name: &str) -> Result<()> {
    if name.is_empty() || name.starts_with('$') || name.contains(char::is_control) {
        let message = "a collection's name must not be empty, start with `$`, or hold a control character";
        return Err(Error::invalid(parameter, message));
    }
    if name.len() > MAX_NAME_BYTES {
        let message = format!("a collection's name is limited to {MAX_NAME_BYTES} bytes");
        return Err(ErrorKind::Limit.says(message).with("limit", "name"));
    }
    Ok(())
}

#[derive(Clone)]
pub struct Collection {
    pub id: CollectionId,
    pub name: String,
    pub schema: Option<Arc<Schema>>,
    /// The owner's account key.
    owner: WriterKey,
    private: Pen,
}

/// What it takes to seal an event.
#[derive(Clone)]
pub(super) struct Pen {
    pub signer: Signer,
    pub envelope: Envelope,
    pub term: u32,
}

/// How the changes in one author's events count.
#[derive(Clone, Copy)]
pub(super) struct Standing {
    pub author: Author,
    /// Whether members can read them.
    pub shared: bool,
}

impl Collection {
    pub(super) fn own(account: &Account, name: &str) -> Self {
        let id = account.collection_id(name);
        let signer = account.private_signer(id);
        let envelope = Envelope::new(&account.private_epoch(id), signer.key());
        Self {
            id,
            name: name.to_owned(),
            schema: None,
            owner: account.signer().key(),
            private: Pen { signer, envelope, term: 0 },
        }
    }

    pub(super) fn with_schema(&self, schema: Option<Arc<Schema>>) -> Self {
        Self { schema, ..self.clone() }
    }

    /// The npub of the account behind an author.
    pub fn who(&self, author: Author) -> String {
        match author {
            Author::Owner => self.owner.npub(),
            Author::Member(key) => key.npub(),
        }
    }

    /// The value of `_meta` for a stored row.
    pub fn meta(&self, row: &[u8]) -> Result<String> {
        let row = Row::decode(row)?;
        let (created, updated) = (row.created().unwrap_or_default(), row.latest());
        let meta = json!({
            "createdAt": created.stamp.time(),
            "createdBy": self.who(created.author),
            "updatedAt": updated.stamp.time(),
            "updatedBy": self.who(updated.author),
            "archived": row.reading().archived,
        });
        Ok(meta.to_string())
    }

    /// Every key whose events belong here.
    pub fn authors(&self) -> Vec<WriterKey> {
        vec![self.private.signer.key()]
    }

    /// How this device's own writes count.
    pub(super) fn own_standing(&self) -> Result<Standing> {
        Ok(Standing { author: Author::Owner, shared: false })
    }

    /// `None` if what `key` signs in this term is void.
    pub(super) fn standing(&self, key: WriterKey, term: u32) -> Option<Standing> {
        (key == self.private.signer.key() && term == 0).then_some(Standing { author: Author::Owner, shared: false })
    }

    /// `None` while such changes have to wait.
    pub(super) fn pen(&self, shared: bool) -> Option<&Pen> {
        (!shared).then_some(&self.private)
    }

    pub(super) fn open(&self, event: &Event) -> Option<Vec<u8>> {
        let envelope = &self.private.envelope;
        (EpochTag::of(event)? == envelope.tag).then(|| envelope.open(event))?
    }
}
