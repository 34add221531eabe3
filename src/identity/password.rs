//! What a user types to prove who they are: a password, or a Nostr key in its place.

use std::fmt;

use argon2::{Algorithm, Argon2, Block, Params, Version};
use nostr::nips::nip49::EncryptedSecretKey;
use nostr::{FromBech32, SecretKey};
use rand::seq::SliceRandom;
use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::{AccountName, Secret};
use crate::env::Env;
use crate::error::{Error, ErrorKind, Result};

const MEMORY_KIB: u32 = 256 * 1024;
const PASSES: u32 = 3;
/// The length from which text that opens like a Nostr key is a key, and never a password.
const KEY_LENGTH: usize = 40;
/// Seven words of 2,048 give 77 bits.
const PASSPHRASE_WORDS: usize = 7;

/// NFKC-normalised, and otherwise as typed.
#[derive(Clone, Deserialize)]
#[serde(from = "String")]
pub struct Password(Zeroizing<String>);

impl From<String> for Password {
    fn from(typed: String) -> Self {
        let typed = Zeroizing::new(typed);
        // Room enough that growing leaves no copy behind.
        let mut text = Zeroizing::new(String::with_capacity(typed.len() * 4));
        text.extend(typed.nfkc());
        Self(text)
    }
}

impl Password {
    /// A password file loses a byte-order mark and one trailing LF or CRLF.
    pub fn from_file(bytes: &[u8]) -> Result<Self> {
        let (encoding, mark) = encoding_rs::Encoding::for_bom(bytes).unwrap_or((encoding_rs::UTF_8, 0));
        let text = encoding
            .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
            .filter(|text| !text.contains('\0'))
            .map(|text| Zeroizing::new(text.into_owned()))
            .ok_or_else(|| Error::invalid("password", "the password file is not UTF-8 text; save it as UTF-8"))?;
        let line = text.strip_suffix("\r\n").or_else(|| text.strip_suffix('\n')).unwrap_or(&text);
        Ok(line.to_owned().into())
    }

    pub fn generate(env: &Env) -> Self {
        let words = bip39::Language::English.word_list();
        let chosen = (0..PASSPHRASE_WORDS).filter_map(|_| words.choose(&mut env.rng()).copied());
        chosen.collect::<Vec<_>>().join("-").into()
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Whether this is a NIP-49 key, which needs a passphrase of its own.
    pub fn is_encrypted_key(&self) -> bool {
        self.key_text("ncryptsec1").is_some()
    }

    /// Anyone who can read a relay can guess offline, so only zxcvbn's top score will do.
    pub fn check_strength(&self, account: &AccountName) -> Result<()> {
        if self.key_text("nsec1").is_some() || self.is_encrypted_key() {
            return Ok(());
        }
        let estimate = zxcvbn::zxcvbn(&self.0, &[account.as_str(), "hearth"]);
        if estimate.score() == zxcvbn::Score::Four {
            return Ok(());
        }
        let message = "this password is too easy to guess, and anyone who can read a relay can \
                       guess offline; use a longer one, such as several unrelated words";
        Err(Error::invalid("password", message).with("rule", "strength"))
    }

    /// The Nostr key that stands in for a password, if this is one.
    pub(super) fn nostr_key(&self, passphrase: Option<&Self>) -> Result<Option<Secret>> {
        let mistyped = || Error::invalid("password", "this Nostr key is mistyped or cut short");
        let key = if let Some(text) = self.key_text("nsec1") {
            SecretKey::from_bech32(text).map_err(|_| mistyped())?
        } else if let Some(text) = self.key_text("ncryptsec1") {
            let encrypted = EncryptedSecretKey::from_bech32(text).map_err(|_| mistyped())?;
            let passphrase = passphrase.ok_or_else(|| {
                Error::invalid("passphrase", "an ncryptsec key needs the passphrase that protects it")
            })?;
            encrypted
                .decrypt(passphrase.expose())
                .map_err(|_| ErrorKind::Crypto.says("the passphrase does not open this ncryptsec key"))?
        } else {
            return Ok(None);
        };
        Ok(Some(Secret::new(key.to_secret_bytes())))
    }

    fn key_text(&self, prefix: &str) -> Option<&str> {
        let text = self.0.trim();
        let opens = text.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
        (opens && text.len() >= KEY_LENGTH).then_some(text)
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password")
    }
}

/// Argon2id at the one cost that Hearth has. Returns the two halves of 64 bytes.
pub fn stretch(password: &Password, salt: &[u8; 32]) -> Result<(Secret, Secret)> {
    if password.0.is_empty() {
        return Err(Error::invalid("password", "the password is empty"));
    }
    let failed = |cause: argon2::Error| ErrorKind::Crypto.says(format!("cannot derive keys: {cause}"));
    let params = Params::new(MEMORY_KIB, PASSES, 1, Some(64)).map_err(failed)?;
    let mut memory = Zeroizing::new(vec![Block::default(); params.block_count()]);
    let mut bytes = Zeroizing::new([0; 64]);
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into_with_memory(password.0.as_bytes(), salt, &mut *bytes, &mut memory[..])
        .map_err(failed)?;
    let half = |start: usize| Secret::new(std::array::from_fn(|i| bytes[start + i]));
    Ok((half(0), half(32)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_loses_its_mark_and_one_line_end() {
        for (file, password) in [
            (&b"\xef\xbb\xbfa b \r\n"[..], "a b "),
            (b" a\n\n", " a\n"),
            (b"\xff\xfea\0\r\0\n\0", "a"),
            ("e\u{301}\u{ff21}".as_bytes(), "\u{e9}A"),
        ] {
            assert_eq!(Password::from_file(file).unwrap().expose(), password);
        }
        assert!(Password::from_file(b"caf\xe9").is_err());
    }

    #[test]
    fn a_generated_passphrase_is_strong_and_a_common_one_is_not() {
        let account = AccountName::new("home").unwrap();
        assert!(Password::generate(&Env::system()).check_strength(&account).is_ok());
        assert!(Password::from("password123".to_owned()).check_strength(&account).is_err());
    }
}
