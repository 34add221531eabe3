//! An account's two secrets, and the keys that follow from them. These rules can never change.

use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

use super::{CollectionId, Password, Secret, Signer, WriterKey, hex_id, stretch};
use crate::error::{Error, Result};

hex_id!(
    /// A hash of the account's name: all of the name that a locked home keeps.
    Salt,
    32
);

/// NFKC-normalised, trimmed and lower-cased.
#[derive(Clone, PartialEq, Eq)]
pub struct AccountName(String);

impl AccountName {
    pub fn new(typed: &str) -> Result<Self> {
        let name = typed.nfkc().collect::<String>().trim().to_lowercase();
        if name.is_empty() || name.len() > 256 {
            return Err(Error::invalid("account", "an account's name takes 1 to 256 bytes"));
        }
        Ok(Self(name))
    }

    /// For a new account. Apps show its name, and a terminal would obey these characters.
    pub fn check_printable(&self) -> Result<()> {
        if self.0.contains(|c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')) {
            return Err(Error::invalid("account", "an account's name cannot hold a control character; choose another"));
        }
        Ok(())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn salt(&self) -> Salt {
        Salt(Sha256::new().chain_update(b"hearth/v1/salt\0").chain_update(&self.0).finalize().into())
    }
}

#[derive(Clone, Debug)]
pub struct Account {
    salt: Salt,
    root: Secret,
    signer: Signer,
}

impl Account {
    /// Takes about a second and 256 MiB, unless the password is a Nostr key.
    pub fn derive(salt: Salt, password: &Password, passphrase: Option<&Password>) -> Result<Self> {
        if let Some(key) = password.nostr_key(passphrase)? {
            return Ok(Self::from_key(salt, key));
        }
        let (root, key) = stretch(password, &salt.0)?;
        Ok(Self { salt, root, signer: Signer::new(key) })
    }

    pub fn from_key(salt: Salt, key: Secret) -> Self {
        Self { salt, root: key.derive("root", &salt.0), signer: Signer::new(key) }
    }

    pub fn salt(&self) -> Salt {
        self.salt
    }

    /// The account's own Nostr key, by which other people know it.
    pub fn signer(&self) -> &Signer {
        &self.signer
    }

    /// A secret for use on this account's disks, one for each `purpose`.
    pub fn storage_secret(&self, purpose: &str) -> Secret {
        self.root.derive("storage", purpose.as_bytes())
    }

    pub fn collection_id(&self, name: &str) -> CollectionId {
        CollectionId::truncating(self.root.derive("collection", name.as_bytes()).expose())
    }

    pub fn private_epoch(&self, collection: CollectionId) -> Secret {
        self.root.derive("epoch/private", &collection.0)
    }

    pub fn private_signer(&self, collection: CollectionId) -> Signer {
        Signer::new(self.root.derive("writer/private", &collection.0))
    }

    pub fn sharing_signer(&self, collection: CollectionId) -> Signer {
        Signer::new(self.root.derive("writer/sharing", &collection.0))
    }

    /// The writer key in someone else's collection: a new one for each invite that admits it.
    pub fn member_signer(&self, owner: WriterKey, invite: WriterKey) -> Signer {
        Signer::new(self.root.derive("writer/member", &[owner.0, invite.0].concat()))
    }
}
