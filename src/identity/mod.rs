//! From a name and a password to every key that an account has.

mod account;
mod ids;
mod password;
mod secret;
mod signer;

pub use account::{Account, AccountName, Salt};
pub use ids::CollectionId;
pub(crate) use ids::hex_id;
pub use password::{Password, stretch};
pub use secret::Secret;
pub use signer::{Signer, WriterKey, verify};
