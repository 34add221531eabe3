//! Thirty-two secret bytes, and the one way to derive more from them.

use std::fmt;

use data_encoding::HEXLOWER;
use hkdf::Hkdf;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::Sha256;
use zeroize::{ZeroizeOnDrop, Zeroizing};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, ZeroizeOnDrop)]
pub struct Secret([u8; 32]);

impl Secret {
    pub fn new(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    pub fn expose(&self) -> &[u8; 32] {
        &self.0
    }

    /// HKDF-SHA256. Labels hold no zero byte, so no label and context can pass for another pair.
    pub fn derive(&self, label: &str, context: &[u8]) -> Self {
        let mut derived = Self([0; 32]);
        Hkdf::<Sha256>::new(None, &self.0)
            .expand_multi_info(&[b"hearth/v1/", label.as_bytes(), &[0], context], &mut derived.0)
            .expect("32 bytes are within what HKDF can give");
        derived
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&Zeroizing::new(HEXLOWER.encode(&self.0)))
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let hex = Zeroizing::new(String::deserialize(input)?);
        let mut secret = Self([0; 32]);
        if hex.len() != 64 || HEXLOWER.decode_mut(hex.as_bytes(), &mut secret.0).is_err() {
            return Err(de::Error::custom("not 32 bytes of hex"));
        }
        Ok(secret)
    }
}
