//! A link's body as text, and finding it again in what someone pasted.

use data_encoding::BASE32_NOPAD;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::error::{Error, ErrorKind, Result};

pub const MAX_BODY_BYTES: usize = 16 << 10;

const ADDRESS: &str = "hearth://join";
/// What a browser or a mail program may have made of the address's punctuation.
const RESPELLINGS: [(&str, &str); 3] = [("%3a", ":"), ("%2f", "/"), ("%23", "#")];
const VERSION: u8 = 1;
/// The version, the body's length and a checksum of those two, so that a slip there is not taken
/// for a newer link or a longer one. Five bytes are exactly eight characters.
const HEADER_BYTES: usize = 5;
const CHECKSUM_BYTES: usize = 4;

type Bytes = Zeroizing<Vec<u8>>;

/// Of several failures in one paste, the greatest says most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flaw {
    Absent,
    CutShort,
    Mistyped,
    Newer,
    Several,
}

impl From<Flaw> for Error {
    fn from(flaw: Flaw) -> Self {
        let (reason, message) = match flaw {
            Flaw::Absent => ("malformed", "this is not an invite link; paste one that starts with hearth://join#"),
            Flaw::CutShort => ("cut_short", "this link is cut short; copy all of it, or ask for it again"),
            Flaw::Mistyped => ("malformed", "this link is mistyped or damaged; copy it again, or ask for it again"),
            Flaw::Newer => ("newer", "this link is from a newer version of Hearth; upgrade, then use it again"),
            Flaw::Several => ("malformed", "this text holds more than one link; paste one at a time"),
        };
        ErrorKind::Invite.says(message).with("reason", reason)
    }
}

pub fn encode(body: &[u8]) -> String {
    let length = u16::try_from(body.len()).unwrap_or(u16::MAX);
    let mut bytes = Zeroizing::new([&header(VERSION, length.to_be_bytes()), body, &[0; CHECKSUM_BYTES]].concat());
    let (covered, checksum) = bytes.split_at_mut(HEADER_BYTES + body.len());
    checksum.copy_from_slice(&Sha256::digest(covered)[..CHECKSUM_BYTES]);
    let mut text = format!("{ADDRESS}#");
    BASE32_NOPAD.encode_append(&bytes, &mut text);
    text.make_ascii_lowercase();
    text
}

/// The body of the one link in `pasted`. Markdown may hold it twice, once of them shortened.
pub fn decode(pasted: &str) -> Result<Bytes> {
    let mut text = Zeroizing::new(String::with_capacity(pasted.len()));
    let mut gaps = Vec::new();
    for c in pasted.chars() {
        if !is_filler(c) {
            text.push(c.to_ascii_lowercase());
            if let Some((odd, plain)) = RESPELLINGS.iter().find(|(odd, _)| text.ends_with(odd)) {
                let at = text.len() - odd.len();
                text.replace_range(at.., plain);
                gaps.truncate(gaps.partition_point(|&gap| gap <= at));
            }
        } else if gaps.last() != Some(&text.len()) {
            gaps.push(text.len());
        }
    }
    let (mut found, mut worst) = (None, Flaw::Absent);
    for (at, _) in text.match_indices(ADDRESS) {
        let rest = &text[at + ADDRESS.len()..];
        let code = rest.trim_start_matches(['/', '#']);
        let start = text.len() - code.len();
        let code = code.split(|c: char| !c.is_ascii_alphanumeric()).next().unwrap_or_default();
        match read(code, |offset| gaps.binary_search(&(start + offset)).is_ok()) {
            Ok(body) if found.as_ref().is_some_and(|first| *first != body) => return Err(Flaw::Several.into()),
            Ok(body) => found = Some(body),
            Err(flaw) => worst = worst.max(flaw),
        }
    }
    found.ok_or_else(|| worst.into())
}

/// `code` is ASCII, and may run on into the words after the link.
fn read(code: &str, gap_at: impl Fn(usize) -> bool) -> Result<Bytes, Flaw> {
    let take = |count: usize, holds: &dyn Fn(&[u8]) -> bool| {
        let end = BASE32_NOPAD.encode_len(count);
        let upper = Zeroizing::new(code.get(..end).ok_or(Flaw::CutShort)?.to_ascii_uppercase());
        let bytes = BASE32_NOPAD.decode(upper.as_bytes()).ok().map(Zeroizing::new);
        bytes.filter(|bytes| holds(bytes)).ok_or_else(|| {
            // A link ends where a word does, unless the words after it were taken for its missing end.
            let ends_within_a_later_word = end < code.len() && !gap_at(end) && (1..end).any(&gap_at);
            if ends_within_a_later_word && count > HEADER_BYTES { Flaw::CutShort } else { Flaw::Mistyped }
        })
    };
    let head = take(HEADER_BYTES, &|head| head == header(head[0], [head[1], head[2]]))?;
    let end = HEADER_BYTES + usize::from(u16::from_be_bytes([head[1], head[2]]));
    if head[0] > VERSION {
        return Err(Flaw::Newer);
    }
    if head[0] < VERSION || end > HEADER_BYTES + MAX_BODY_BYTES {
        return Err(Flaw::Mistyped);
    }
    let bytes = take(end + CHECKSUM_BYTES, &|bytes| bytes[end..] == Sha256::digest(&bytes[..end])[..CHECKSUM_BYTES])?;
    Ok(Zeroizing::new(bytes[HEADER_BYTES..end].to_vec()))
}

fn header(version: u8, [high, low]: [u8; 2]) -> [u8; HEADER_BYTES] {
    let hash = Sha256::digest([version, high, low]);
    [version, high, low, hash[0], hash[1]]
}

/// What wrapping, quoting, hyphenation and escaping put into a long word.
fn is_filler(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, '>' | '|' | '│' | '\\' | '=' | '-' | '\u{ad}' | '\u{2010}' | '\u{feff}')
        || matches!(c, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}')
}
