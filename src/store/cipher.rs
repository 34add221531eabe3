//! XChaCha20-Poly1305 with a random nonce, for everything that is secret and stays on a disk.

use chacha20::{R20, hchacha};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, Tag, UnboundKey};
use zeroize::Zeroizing;

use crate::env::Env;
use crate::identity::Secret;

const NONCE: usize = 24;
const TAG: usize = 16;

#[derive(Clone)]
pub struct Cipher {
    key: Secret,
    env: Env,
}

impl Cipher {
    pub const OVERHEAD: usize = NONCE + TAG;

    pub fn new(secret: &Secret, env: &Env) -> Self {
        Self { key: secret.clone(), env: env.clone() }
    }

    /// XChaCha20 is ChaCha20 under a key derived from the nonce's start. ring lacks that step, and is faster at the rest.
    fn for_nonce(&self, nonce: &[u8; NONCE]) -> (LessSafeKey, Nonce) {
        let (start, end) = nonce.split_first_chunk::<16>().expect("a nonce is longer");
        let key = Zeroizing::new(<[u8; 32]>::from(hchacha::<R20>(self.key.expose().into(), start.into())));
        let mut short = [0; 12];
        short[4..].copy_from_slice(end);
        let key = UnboundKey::new(&CHACHA20_POLY1305, &*key).expect("the key has the cipher's length");
        (LessSafeKey::new(key), Nonce::assume_unique_for_key(short))
    }

    /// Appends the nonce, the ciphertext and the tag. `place` must be given again to open them.
    pub fn seal_into(&self, out: &mut Vec<u8>, place: &[u8], plaintext: &[u8]) {
        let nonce: [u8; NONCE] = self.env.random();
        out.extend_from_slice(&nonce);
        let start = out.len();
        out.extend_from_slice(plaintext);
        let (key, nonce) = self.for_nonce(&nonce);
        let tag = key.seal_in_place_separate_tag(nonce, Aad::from(place), &mut out[start..]);
        out.extend_from_slice(tag.expect("nothing in memory is too long for ChaCha20").as_ref());
    }

    pub fn seal(&self, place: &[u8], plaintext: &[u8]) -> Vec<u8> {
        let mut sealed = Vec::with_capacity(plaintext.len() + Self::OVERHEAD);
        self.seal_into(&mut sealed, place, plaintext);
        sealed
    }

    /// Opens into `out`, which must be as long as the plaintext. Returns whether it was authentic.
    pub fn open_into(&self, out: &mut [u8], place: &[u8], sealed: &[u8]) -> bool {
        let Some((nonce, rest)) = sealed.split_first_chunk::<NONCE>() else { return false };
        let Some((ciphertext, tag)) = rest.split_last_chunk::<TAG>() else { return false };
        ciphertext.len() == out.len() && {
            out.copy_from_slice(ciphertext);
            let (key, nonce) = self.for_nonce(nonce);
            key.open_in_place_separate_tag(nonce, Aad::from(place), Tag::from(*tag), out, 0..).is_ok()
        }
    }

    /// Decrypts what follows a nonce, and vouches for none of it. For finding where a sealed value ends.
    pub fn peek(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, ciphertext) = sealed.split_first_chunk::<NONCE>()?;
        let ((key, nonce), mut text) = (self.for_nonce(nonce), ciphertext.to_vec());
        // A stream cipher is its own inverse. The tag is thrown away, so the nonce's reuse shows nothing.
        key.seal_in_place_separate_tag(nonce, Aad::empty(), &mut text).ok().map(|_| text)
    }

    pub fn open(&self, place: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let mut plaintext = vec![0; sealed.len().checked_sub(Self::OVERHEAD)?];
        self.open_into(&mut plaintext, place, sealed).then_some(plaintext)
    }
}

#[cfg(test)]
mod tests {
    use chacha20poly1305::aead::{Aead, Payload};
    use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
    use proptest::prelude::*;

    use super::*;
    use crate::env::Millis;
    use crate::model::testing::config;

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn it_seals_as_another_library_does(key: [u8; 32], seed: u64, place: Vec<u8>, text: Vec<u8>) {
            let cipher = Cipher::new(&Secret::new(key), &Env::seeded(seed, Millis::default));
            let sealed = cipher.seal(&place, &text);
            let (nonce, rest) = sealed.split_first_chunk::<NONCE>().unwrap();
            let theirs = XChaCha20Poly1305::new(&key.into()).encrypt(nonce.into(), Payload { msg: &text, aad: &place });
            prop_assert_eq!(rest, theirs.unwrap());
            prop_assert_eq!(cipher.open(&place, &sealed), Some(text));
            prop_assert_eq!(cipher.open(&[&place[..], b"!"].concat(), &sealed), None);
        }
    }
}
