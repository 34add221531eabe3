//! A client's frames, parsed and bounded, and the refusals that answer them.

use std::collections::BTreeSet;
use std::fmt::Display;

use data_encoding::HEXLOWER_PERMISSIVE as HEX;
use nostr::{Event, EventId, Filter};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::limits::{MAX_FILTER_VALUES, MAX_FILTERS, MAX_FRAME_BYTES, MAX_NAME_CHARS};
use crate::identity;
use crate::wire::MAX_EVENT_BYTES;

/// Why a request was not granted, after one of NIP-01's prefixes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Refusal(String);

impl Refusal {
    pub fn new(prefix: &'static str, reason: impl Display) -> Self {
        Self(format!("{prefix}: {reason}"))
    }

    pub(super) fn invalid(reason: impl Display) -> Self {
        Self::new("invalid", reason)
    }

    pub(super) fn blocked(reason: impl Display) -> Self {
        Self::new("blocked", reason)
    }
}

/// A request that is known well enough to be answered by name, even if its body is refused.
pub(super) enum Request {
    Event(EventId, Result<Event, Refusal>),
    Auth(EventId, Result<Event, Refusal>),
    Subscribe(String, Result<Vec<Filter>, Refusal>),
    Close(String),
    Count(String),
    Reconcile(String, Result<(Filter, Vec<u8>), Refusal>),
    Continue(String, Result<Vec<u8>, Refusal>),
    Finish(String),
    Level(u64),
}

/// Every event that comes out has had its id and its signature checked.
pub(super) fn parse(text: &str) -> Result<Request, Refusal> {
    if text.len() > MAX_FRAME_BYTES {
        return Err(frame_too_large());
    }
    let parts: Vec<&RawValue> = serde_json::from_str(text).map_err(|_| Refusal::invalid("send a JSON array"))?;
    let verb = parts.first().and_then(|verb| read::<String>(verb)).unwrap_or_default();
    Ok(match (verb.as_str(), parts.get(1..).unwrap_or_default()) {
        ("EVENT", [body]) => event(body).map(|(id, event)| Request::Event(id, event))?,
        ("AUTH", [body]) => event(body).map(|(id, event)| Request::Auth(id, event))?,
        ("REQ", [id, bodies @ ..]) => Request::Subscribe(name(id)?, filters(bodies)),
        ("CLOSE", [id]) => Request::Close(name(id)?),
        ("COUNT", [id, ..]) => Request::Count(name(id)?),
        ("NEG-OPEN", [id, body, message]) => {
            Request::Reconcile(name(id)?, filter(body).and_then(|filter| Ok((filter, hex(message)?))))
        }
        ("NEG-MSG", [id, message]) => Request::Continue(name(id)?, hex(message)),
        ("NEG-CLOSE", [id]) => Request::Finish(name(id)?),
        ("LEVEL", [number]) => Request::Level(read(number).ok_or_else(|| Refusal::invalid("give the poke's number"))?),
        _ => return Err(Refusal::invalid("not a message of NIP-01, NIP-42 or NIP-77")),
    })
}

pub(super) fn frame(parts: impl Serialize) -> String {
    serde_json::to_string(&parts).expect("a frame holds no map whose keys are not text")
}

pub(super) fn frame_too_large() -> Refusal {
    Refusal::invalid(format!("message too large: the limit is {MAX_FRAME_BYTES} bytes"))
}

/// The length of each list in a filter.
pub(super) fn list_sizes(filter: &Filter) -> impl Iterator<Item = usize> {
    let lists = [
        filter.ids.as_ref().map(BTreeSet::len),
        filter.authors.as_ref().map(BTreeSet::len),
        filter.kinds.as_ref().map(BTreeSet::len),
    ];
    // A long tag value weighs as much as the ids that would fit in it.
    let weigh = |values: &BTreeSet<String>| values.iter().map(|value| value.len().div_ceil(64).max(1)).sum();
    lists.into_iter().flatten().chain(filter.generic_tags.values().map(weigh))
}

fn read<'a, T: Deserialize<'a>>(part: &'a RawValue) -> Option<T> {
    serde_json::from_str(part.get()).ok()
}

fn name(part: &RawValue) -> Result<String, Refusal> {
    read::<String>(part)
        .filter(|name| (1..=MAX_NAME_CHARS).contains(&name.chars().count()))
        .ok_or_else(|| Refusal::invalid(format!("a subscription's id is 1 to {MAX_NAME_CHARS} characters")))
}

fn hex(part: &RawValue) -> Result<Vec<u8>, Refusal> {
    let bytes = read::<String>(part).and_then(|text| HEX.decode(text.as_bytes()).ok());
    bytes.ok_or_else(|| Refusal::invalid("a negentropy message is hex"))
}

fn event(part: &RawValue) -> Result<(EventId, Result<Event, Refusal>), Refusal> {
    #[derive(Deserialize)]
    struct Named {
        id: EventId,
    }
    let size = part.get().len();
    let refusal = if size > MAX_EVENT_BYTES {
        Refusal::invalid(format!("event too large: {size}; the limit is {MAX_EVENT_BYTES} bytes"))
    } else if let Some(event) = read::<Event>(part) {
        return Ok((event.id, verified(event)));
    } else {
        Refusal::invalid("a field of the event is missing or malformed")
    };
    match read::<Named>(part) {
        Some(Named { id }) => Ok((id, Err(refusal))),
        None => Err(refusal),
    }
}

fn verified(event: Event) -> Result<Event, Refusal> {
    if !event.verify_id() {
        return Err(Refusal::invalid("the id is not the event's hash"));
    }
    if !identity::verify(event.pubkey.into(), event.id.to_bytes(), &event.sig) {
        return Err(Refusal::invalid("the signature is wrong"));
    }
    Ok(event)
}

fn filters(parts: &[&RawValue]) -> Result<Vec<Filter>, Refusal> {
    if !(1..=MAX_FILTERS).contains(&parts.len()) {
        return Err(Refusal::invalid(format!("a subscription takes 1 to {MAX_FILTERS} filters")));
    }
    parts.iter().map(|part| filter(part)).collect()
}

fn filter(part: &RawValue) -> Result<Filter, Refusal> {
    let filter: Filter = read(part).ok_or_else(|| Refusal::invalid("a filter is malformed"))?;
    if filter.search.is_some() {
        return Err(Refusal::new("unsupported", "encrypted events cannot be searched"));
    }
    if list_sizes(&filter).any(|size| size > MAX_FILTER_VALUES) {
        return Err(Refusal::invalid(format!("filter too large: a list takes up to {MAX_FILTER_VALUES} values")));
    }
    Ok(filter)
}
