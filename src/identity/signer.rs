//! Schnorr keys: the public half that relays see, and the half that signs.

use nostr::nips::nip44::v2::ConversationKey;
use nostr::secp256k1::schnorr::Signature;
use nostr::secp256k1::{Keypair, Message, XOnlyPublicKey};
use nostr::{Keys, PublicKey, SECP256K1, SecretKey, ToBech32};

use super::{Secret, hex_id};
use crate::env::Env;

hex_id!(
    /// The public half of any key that signs events: a writer's, an invite's or an account's.
    WriterKey,
    32
);

impl WriterKey {
    pub fn npub(self) -> String {
        let Ok(npub) = PublicKey::from(self).to_bech32();
        npub
    }
}

impl From<PublicKey> for WriterKey {
    fn from(key: PublicKey) -> Self {
        Self(key.to_bytes())
    }
}

impl From<WriterKey> for PublicKey {
    fn from(key: WriterKey) -> Self {
        Self::from_byte_array(key.0)
    }
}

/// A key pair. Only the [`Secret`] lasts, since the curve library's own pairs are not zeroized.
#[derive(Clone, Debug)]
pub struct Signer {
    secret: Secret,
    key: WriterKey,
}

impl Signer {
    /// A hash is outside the curve's range once in 2^128 times; deriving again covers that.
    pub fn new(mut secret: Secret) -> Self {
        loop {
            match Keypair::from_seckey_slice(SECP256K1, secret.expose()) {
                Ok(mut pair) => {
                    let key = WriterKey(pair.x_only_public_key().0.serialize());
                    pair.non_secure_erase();
                    return Self { secret, key };
                }
                Err(_) => secret = secret.derive("retry", &[]),
            }
        }
    }

    pub fn key(&self) -> WriterKey {
        self.key
    }

    pub fn sign(&self, env: &Env, digest: [u8; 32]) -> Signature {
        let mut pair = Keypair::from_secret_key(SECP256K1, &self.secret_key());
        let message = Message::from_digest(digest);
        let signature = SECP256K1.sign_schnorr_with_aux_rand(&message, &pair, &env.random());
        pair.non_secure_erase();
        signature
    }

    /// The NIP-44 conversation key with `other`, which is `None` if that is no point on the curve.
    pub fn shared_secret(&self, other: WriterKey) -> Option<Secret> {
        let key = ConversationKey::derive(&self.secret_key(), &other.into()).ok()?;
        key.as_bytes().try_into().ok().map(Secret::new)
    }

    /// For the NIPs that the `nostr` crate implements whole.
    pub fn keys(&self) -> Keys {
        Keys::new(self.secret_key())
    }

    fn secret_key(&self) -> SecretKey {
        SecretKey::from_slice(self.secret.expose()).expect("`new` checked the range")
    }
}

pub fn verify(key: WriterKey, digest: [u8; 32], signature: &Signature) -> bool {
    XOnlyPublicKey::from_slice(&key.0)
        .is_ok_and(|key| SECP256K1.verify_schnorr(signature, &Message::from_digest(digest), &key).is_ok())
}
