//! Finding stored events among bytes that say neither where one starts nor where it ends.
//!
//! An event's signature covers its id alone, so it proves a start. The end is where the id's hash comes out.

use base64_simd::STANDARD as BASE64;
use nostr::{Event, EventId};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::event::{DATA_KIND, Head, MAX_EVENT_BYTES, decode_event};
use crate::identity::WriterKey;

/// The id and the author come before the date, whose length varies, and the kind follows it.
const BEFORE_DATE: usize = 64;
/// A NIP-44 payload is 67 bytes and a multiple of 32.
const PADDED: (usize, usize) = (3, 32);

/// What reads as the head of a data event. Nothing in it is checked yet.
pub struct Candidate<'a> {
    pub at: usize,
    pub id: EventId,
    pub author: WriterKey,
    pub created_at: u64,
    is_base64: bool,
    head_bytes: usize,
    /// From its start to past any end that it can have.
    bytes: &'a [u8],
}

pub fn carve(bytes: &[u8]) -> impl Iterator<Item = Candidate<'_>> {
    let kind = postcard::to_stdvec(&DATA_KIND.as_u16()).expect("a number is plain data");
    let kinds = memchr::memmem::Finder::new(&kind).find_iter(bytes).into_owned();
    let starts = kinds.flat_map(|kind| (1..=10).filter_map(move |date| kind.checked_sub(BEFORE_DATE + date)));
    starts.filter_map(|at| {
        let bytes = &bytes[at..bytes.len().min(at + MAX_EVENT_BYTES)];
        let (head, rest) = postcard::take_from_bytes::<Head>(bytes).ok()?;
        (head.kind == DATA_KIND.as_u16()).then(|| Candidate {
            at,
            id: EventId::from_byte_array(head.id),
            author: head.author,
            created_at: head.created_at,
            is_base64: head.base64,
            head_bytes: bytes.len() - rest.len(),
            bytes,
        })
    })
}

impl Candidate<'_> {
    /// Whether its author once signed an event with this id.
    pub fn is_signed(&self) -> bool {
        self.head().is_some_and(|head| head.verify_signature())
    }

    /// The event, if its id and its signature hold.
    pub fn event(&self) -> Option<Event> {
        let head = self.head().filter(Event::verify_signature)?;
        let length = self.content_bytes(&head, PADDED).or_else(|| self.content_bytes(&head, (0, 1)))?;
        decode_event(&self.bytes[..self.head_bytes + length]).filter(Event::verify_id)
    }

    fn head(&self) -> Option<Event> {
        decode_event(&self.bytes[..self.head_bytes])
    }

    /// Tries lengths in turn, and hashes only once what they have in common.
    fn content_bytes(&self, head: &Event, (first, step): (usize, usize)) -> Option<usize> {
        let empty = json!([0, head.pubkey, head.created_at, head.kind, head.tags, ""]).to_string();
        let (opening, closing) = empty.split_at(empty.len() - 2);
        let (content, mut hash, mut hashed) = (&self.bytes[self.head_bytes..], Sha256::new_with_prefix(opening), 0);
        (first..=content.len()).step_by(step).find(|&length| {
            let settled = if self.is_base64 { length / 3 * 3 } else { length };
            self.spell(&content[hashed..settled], &mut hash);
            hashed = settled;
            let mut whole = hash.clone();
            self.spell(&content[settled..length], &mut whole);
            whole.chain_update(closing).finalize()[..] == self.id.as_bytes()[..]
        })
    }

    /// Hashes stored content as the event's JSON has it.
    fn spell(&self, stored: &[u8], hash: &mut Sha256) {
        if self.is_base64 {
            return hash.update(BASE64.encode_to_string(stored));
        }
        for &byte in stored {
            if matches!(byte, ..b' ' | b'"' | b'\\') {
                let quoted = json!(char::from(byte)).to_string();
                hash.update(&quoted[1..quoted.len() - 1]);
            } else {
                hash.update([byte]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::env::Env;
    use crate::identity::{Secret, Signer};
    use crate::model::testing::config;
    use crate::wire::{encode_event, sign, tag};

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..config() })]

        #[test]
        fn an_event_is_found_among_any_bytes_unless_one_of_its_own_has_changed(
            (before, after) in any::<(Vec<u8>, Vec<u8>)>(),
            content in prop_oneof![any::<Vec<u8>>().prop_map(|bytes| BASE64.encode_to_string(bytes)), "(?s).{0,40}"],
            date in prop_oneof![0..1u64 << 32, any::<u64>()],
            changed: prop::sample::Index,
        ) {
            let signer = Signer::new(Secret::new([1; 32]));
            let event = sign(&Env::system(), &signer, DATA_KIND, date, vec![tag("epoch", "\"é")], content);
            let mut bytes = before.clone();
            encode_event(&event, &mut bytes);
            let changed = before.len() + changed.index(bytes.len() - before.len());
            bytes.extend(after);
            let found = |bytes: &[u8]| Vec::from_iter(carve(bytes).filter_map(|candidate| candidate.event()));
            prop_assert_eq!(found(&bytes), [event]);
            bytes[changed] ^= 0x10;
            prop_assert!(found(&bytes).is_empty());
        }
    }
}
