//! An event's plaintext: a piece of text, perhaps compressed, perhaps one part of a group.

use std::cell::RefCell;
use std::fmt::Write;

use base64_simd::STANDARD as BASE64;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::identity::hex_id;

const VERSION: u32 = 1;
/// Keeps an event under the 64 KiB that relays accept.
pub const MAX_PLAINTEXT_BYTES: usize = 40_960;
/// The most text that one event may decompress to.
pub const MAX_TEXT_BYTES: usize = 1 << 20;
/// The most that a payload adds around its body.
pub(super) const FRAME_BYTES: usize = 112;

hex_id!(
    /// Random, and scoped to the group's signer.
    GroupId,
    16
);

/// A group's id, this part's index, and the count of parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part(pub GroupId, pub u32, pub u32);

pub struct Payload {
    pub part: Option<Part>,
    /// The signer's term as a writer, which rises with each change of role.
    pub term: u32,
    /// JSON Lines. In a group, a line may run from one part into the next.
    pub text: Vec<u8>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Plaintext<'a> {
    v: u32,
    group: Option<Part>,
    #[serde(default)]
    term: u32,
    #[serde(borrow)]
    lines: Option<Vec<&'a RawValue>>,
    zstd: Option<String>,
}

thread_local! {
    static DECOMPRESSOR: RefCell<Option<zstd::bulk::Decompressor<'static>>> = const { RefCell::new(None) };
}

impl Payload {
    /// `None` means that this version does not understand it.
    pub fn parse(plaintext: &[u8]) -> Option<Self> {
        let Plaintext { v, group, term, lines, zstd } = serde_json::from_slice(plaintext).ok()?;
        let is_object = plaintext.trim_ascii_start().starts_with(b"{");
        if !is_object || v != VERSION || group.is_some_and(|Part(_, index, count)| index >= count) {
            return None;
        }
        let text = match (lines, zstd) {
            (Some(lines), None) => {
                let bytes =
                    lines.iter().flat_map(|line| line.get().bytes().filter(|&byte| byte != b'\n').chain([b'\n']));
                bytes.collect()
            }
            (None, Some(packed)) => decompress(&BASE64.decode_to_vec(packed).ok()?)?,
            _ => return None,
        };
        Some(Self { part: group, term, text })
    }
}

fn decompress(packed: &[u8]) -> Option<Vec<u8>> {
    let stated = zstd::zstd_safe::get_frame_content_size(packed).ok()?;
    let capacity = stated.map_or(MAX_TEXT_BYTES, |bytes| bytes.min(MAX_TEXT_BYTES as u64) as usize);
    DECOMPRESSOR.with_borrow_mut(|slot| slot.get_or_insert_with(Default::default).decompress(packed, capacity).ok())
}

/// Text that is known to fit in one event.
pub enum Body {
    /// Whole lines, left readable.
    Lines(String),
    Zstd(Vec<u8>),
}

impl Body {
    /// About what its event will take.
    pub fn event_bytes(&self) -> usize {
        let plaintext = match self {
            Self::Lines(text) => text.len(),
            Self::Zstd(packed) => packed.len() / 3 * 4,
        };
        plaintext / 3 * 4 + 500
    }

    pub fn plaintext(&self, part: Option<Part>, term: u32) -> String {
        let mut out = format!(r#"{{"v":{VERSION}"#);
        if let Some(Part(id, index, count)) = part {
            let _ = write!(out, r#","group":["{id}",{index},{count}]"#);
        }
        if term > 0 {
            let _ = write!(out, r#","term":{term}"#);
        }
        let _ = match self {
            Self::Lines(text) => write!(out, r#","lines":[{}]}}"#, text.trim_end().replace('\n', ",")),
            Self::Zstd(packed) => write!(out, r#","zstd":"{}"}}"#, BASE64.encode_to_string(packed)),
        };
        out
    }
}
