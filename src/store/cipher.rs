//! XChaCha20-Poly1305 with a random nonce, for everything that is secret and stays on a disk.

use chacha20poly1305::aead::AeadInOut;
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};

use crate::env::Env;
use crate::identity::Secret;

const NONCE: usize = 24;
const TAG: usize = 16;

#[derive(Clone)]
pub struct Cipher {
    aead: XChaCha20Poly1305,
    env: Env,
}

impl Cipher {
    pub const OVERHEAD: usize = NONCE + TAG;

    pub fn new(secret: &Secret, env: &Env) -> Self {
        Self { aead: XChaCha20Poly1305::new(secret.expose().into()), env: env.clone() }
    }

    /// Appends the nonce, the ciphertext and the tag. `place` must be given again to open them.
    pub fn seal_into(&self, out: &mut Vec<u8>, place: &[u8], plaintext: &[u8]) {
        let nonce: [u8; NONCE] = self.env.random();
        out.extend_from_slice(&nonce);
        let start = out.len();
        out.extend_from_slice(plaintext);
        let tag = self.aead.encrypt_inout_detached(&nonce.into(), place, (&mut out[start..]).into());
        out.extend_from_slice(&tag.expect("nothing in memory is too long for ChaCha20"));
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
            self.aead.decrypt_inout_detached(nonce.into(), place, out.into(), tag.into()).is_ok()
        }
    }

    pub fn open(&self, place: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let mut plaintext = vec![0; sealed.len().checked_sub(Self::OVERHEAD)?];
        self.open_into(&mut plaintext, place, sealed).then_some(plaintext)
    }
}
