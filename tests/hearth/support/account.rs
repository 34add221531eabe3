//! What a user knows: an account's name and its password.

use nostr::{Keys, ToBech32};

#[derive(Clone)]
pub struct Account {
    pub name: String,
    /// The text of the password file.
    pub password: String,
}

impl Account {
    /// A new account with a Nostr key for its password, which spares a test the key derivation.
    pub fn fresh() -> Self {
        Self::new("household-under-test", &Keys::generate().secret_key().to_bech32().unwrap())
    }

    pub fn new(name: &str, password: &str) -> Self {
        Self { name: name.to_owned(), password: password.to_owned() }
    }
}
