//! Nostr events: signing them, and their compact form on a disk.

use base64_simd::STANDARD as BASE64;
use nostr::secp256k1::schnorr::Signature;
use nostr::{Event, EventId, Kind, Tag, Tags, Timestamp};
use serde::{Deserialize, Serialize};

use crate::env::Env;
use crate::identity::{Signer, WriterKey};

/// The kind of every event that carries data.
pub const DATA_KIND: Kind = Kind::Custom(4078);
/// The most JSON that one event may take: what common relays accept.
pub const MAX_EVENT_BYTES: usize = 65_536;

pub fn sign(env: &Env, signer: &Signer, kind: Kind, created_at: u64, tags: Vec<Tag>, content: String) -> Event {
    let (author, created_at) = (signer.key().into(), Timestamp::from(created_at));
    let tags = Tags::from_list(tags);
    let id = EventId::new(&author, &created_at, &kind, &tags, &content);
    Event::new(id, author, created_at, kind, tags, content, signer.sign(env, id.to_bytes()))
}

pub fn tag(name: &str, value: &str) -> Tag {
    Tag::parse([name, value]).expect("a tag fails to parse only when it is empty")
}

/// The values of all the tags with this name.
pub fn tag_values<'a>(event: &'a Event, name: &'a str) -> impl Iterator<Item = &'a str> {
    event.tags.iter().filter_map(move |tag| match tag.as_slice() {
        [first, value, ..] if first == name => Some(value.as_str()),
        _ => None,
    })
}

/// The size of an event's JSON, exact unless a string in it needs escapes.
pub fn event_bytes(event: &Event) -> usize {
    let tags = event.tags.iter().map(|tag| tag.as_slice().iter().map(|s| s.len() + 3).sum::<usize>() + 2);
    344 + event.content.len() + tags.sum::<usize>()
}

/// All but the content, which follows it as bytes.
#[derive(Serialize, Deserialize)]
pub(super) struct Head {
    pub id: [u8; 32],
    pub author: WriterKey,
    pub created_at: u64,
    pub kind: u16,
    signature: ([u8; 32], [u8; 32]),
    tags: Vec<Vec<String>>,
    pub base64: bool,
}

/// Appends an event as it is stored: a quarter smaller than its JSON.
pub fn encode_event(event: &Event, out: &mut Vec<u8>) {
    // The decoder refuses spare bits and odd padding, so encoding again gives the same text.
    let decoded = BASE64.decode_to_vec(&event.content).ok();
    let signature = event.sig.serialize();
    let head = Head {
        id: event.id.to_bytes(),
        author: event.pubkey.into(),
        created_at: event.created_at.as_secs(),
        kind: event.kind.as_u16(),
        signature: (std::array::from_fn(|i| signature[i]), std::array::from_fn(|i| signature[32 + i])),
        tags: event.tags.iter().map(|tag| tag.as_slice().to_vec()).collect(),
        base64: decoded.is_some(),
    };
    postcard::to_io(&head, &mut *out).expect("writing to memory cannot fail");
    out.extend_from_slice(decoded.as_deref().unwrap_or(event.content.as_bytes()));
}

/// The date of a stored event, with nothing else decoded.
pub fn decode_date(bytes: &[u8]) -> Option<u64> {
    postcard::take_from_bytes::<Head>(bytes).ok().map(|(head, _)| head.created_at)
}

pub fn decode_event(bytes: &[u8]) -> Option<Event> {
    let (head, content): (Head, _) = postcard::take_from_bytes(bytes).ok()?;
    let content =
        if head.base64 { BASE64.encode_to_string(content) } else { String::from_utf8(content.to_vec()).ok()? };
    Some(Event::new(
        EventId::from_byte_array(head.id),
        head.author.into(),
        head.created_at.into(),
        head.kind.into(),
        head.tags.into_iter().map(|tag| Tag::parse(tag).ok()).collect::<Option<Vec<_>>>()?,
        content,
        Signature::from_slice(&[head.signature.0, head.signature.1].concat()).ok()?,
    ))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::identity::Secret;

    proptest! {
        #[test]
        fn a_stored_event_comes_back_signed(content in "[A-Za-z0-9+/]{0,7}={0,2}|\\PC{0,9}", value: String) {
            let signer = Signer::new(Secret::new([1; 32]));
            let event = sign(&Env::system(), &signer, DATA_KIND, 7, vec![tag("t", &value)], content);
            let mut bytes = Vec::new();
            encode_event(&event, &mut bytes);
            let back = decode_event(&bytes).unwrap();
            prop_assert!(back.verify().is_ok());
            prop_assert_eq!(back.content, event.content);
        }
    }
}
