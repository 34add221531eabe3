//! A file's content as a chain of chunks, and the token by which a record names it.
//!
//! Each hash covers all the chunks up to it. So a token fixes every byte, whoever signed them.

use std::fmt;
use std::sync::LazyLock;

use memchr::memmem::Finder;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::Change;
use crate::error::{ErrorKind, Result};
use crate::identity::hex_id;

pub const MAX_FILE_BYTES: u64 = 100 << 20;
/// The most that fits in one event of the usual size.
pub const CHUNK_BYTES: usize = 29 << 10;
const MAX_NAME_BYTES: usize = 1024;
const SCHEME: &str = "hearth-file:";
/// In canonical JSON a quote inside a string is escaped, so a user's text cannot hold this.
const MEMBER: &str = r#""content":"hearth-file:"#;

static MEMBERS: LazyLock<Finder> = LazyLock::new(|| Finder::new(MEMBER));

hex_id!(
    /// Random, and the same for all the chunks of one file.
    ContentId,
    16
);
hex_id!(Sha256Hash, 32);

/// The first `size` bytes of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Content {
    pub id: ContentId,
    pub size: u64,
    pub hash: Sha256Hash,
}

/// The bytes that follow some content.
pub struct Chunk {
    pub after: Content,
    pub data: Vec<u8>,
}

impl Content {
    pub fn empty(id: ContentId) -> Self {
        Self { id, size: 0, hash: Sha256Hash::default() }
    }

    pub fn extended(self, data: &[u8]) -> Self {
        let hash = Sha256::new_with_prefix(self.id.0).chain_update(self.size.to_be_bytes()).chain_update(self.hash.0);
        let hash = Sha256Hash(hash.chain_update(data).finalize().into());
        Self { id: self.id, size: self.size + data.len() as u64, hash }
    }

    pub fn parse(token: &str) -> Option<Self> {
        let (id, rest) = token.strip_prefix(SCHEME)?.split_once(':')?;
        let (size, hash) = rest.split_once(':')?;
        let content = Self { id: ContentId::parse(id)?, size: size.parse().ok()?, hash: Sha256Hash::parse(hash)? };
        (content.size <= MAX_FILE_BYTES && content.size.to_string() == size).then_some(content)
    }

    /// The contents that canonical JSON names, at any depth. No schema has a say in this.
    pub fn named_in(text: &str) -> impl Iterator<Item = Self> {
        let tokens = MEMBERS.find_iter(text.as_bytes()).map(|at| &text[at + MEMBER.len() - SCHEME.len()..]);
        tokens.filter_map(|token| Self::parse(token.split_once('"')?.0))
    }

    pub fn named_by(change: &Change) -> impl Iterator<Item = Self> {
        let added = change.elements.iter().filter(|element| element.present).map(|element| &*element.value);
        std::iter::once(change.set.as_str()).chain(added).flat_map(Self::named_in)
    }
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{SCHEME}{}:{}:{}", self.id, self.size, self.hash)
    }
}

/// The value of a `file` field.
#[derive(Serialize, Deserialize)]
pub struct File {
    pub name: String,
    #[serde(rename = "type")]
    pub media_type: String,
    pub size: u64,
    /// SHA-256 of the bytes, as other tools compute it.
    pub hash: Sha256Hash,
    pub content: String,
}

impl File {
    pub fn check_name_and_type(name: &str, media_type: &str) -> Result<()> {
        if name.len().max(media_type.len()) > MAX_NAME_BYTES {
            let message = format!("a file's name and its type are limited to {MAX_NAME_BYTES} bytes each");
            return Err(ErrorKind::Limit.says(message).with("limit", "name"));
        }
        Ok(())
    }

    pub fn is_spelt_by(raw: &str) -> bool {
        let agrees = |file: Self| {
            Self::check_name_and_type(&file.name, &file.media_type).is_ok()
                && Content::parse(&file.content).is_some_and(|content| content.size == file.size)
        };
        raw.starts_with('{') && serde_json::from_str(raw).is_ok_and(agrees)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_a_member_names_content() {
        let content = Content::empty(ContentId([7; 16])).extended(b"abc");
        let file = json!({"content": content.to_string()});
        let record = json!({"a": [file], "note": file.to_string(), "other": content.to_string()});
        assert_eq!(Vec::from_iter(Content::named_in(&record.to_string())), [content]);
    }
}
