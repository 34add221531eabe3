//! A relay's frames, parsed without trusting them.

use data_encoding::HEXLOWER_PERMISSIVE as HEX;
use nostr::{Event, EventId};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::identity::WriterKey;
use crate::wire::{DATA_KIND, MAX_EVENT_BYTES};

/// How much of a relay's words is kept for `status`.
const REASON_CHARS: usize = 200;

pub enum Message {
    /// Its id and its signature are not checked yet.
    Event(String, Box<Event>),
    /// Some relays leave the id out of a refusal.
    Ok(Option<EventId>, bool, String),
    Eose(String),
    /// A `CLOSED` or a `NEG-ERR`.
    Closed(String, String),
    Notice(String),
    NegMsg(String, Vec<u8>),
    Auth(String),
    /// A peer asks for a round.
    Poke(u64),
}

impl Message {
    /// `None` for anything that Hearth has no use for.
    pub fn parse(text: &str) -> Option<Self> {
        let parts: Vec<&RawValue> = serde_json::from_str(text).ok()?;
        let text = |index: usize| read::<String>(parts.get(index)?);
        let reason = |index: usize| printable(&text(index).unwrap_or_default());
        Some(match text(0)?.as_str() {
            "EVENT" => {
                Self::Event(text(1)?, read(parts.get(2).filter(|event| event.get().len() <= 2 * MAX_EVENT_BYTES)?)?)
            }
            "OK" => Self::Ok(read(parts.get(1)?), read(parts.get(2)?)?, reason(3)),
            "EOSE" => Self::Eose(text(1)?),
            "CLOSED" | "NEG-ERR" | "NEG-ERROR" => Self::Closed(text(1)?, reason(2)),
            "NOTICE" => Self::Notice(reason(1)),
            "NEG-MSG" => Self::NegMsg(text(1)?, HEX.decode(text(2)?.as_bytes()).ok()?),
            "AUTH" => Self::Auth(text(1)?),
            "POKE" => Self::Poke(read(parts.get(1)?)?),
            _ => return None,
        })
    }
}

fn read<'a, T: Deserialize<'a>>(part: &'a RawValue) -> Option<T> {
    serde_json::from_str(part.get()).ok()
}

fn printable(reason: &str) -> String {
    reason.chars().take(REASON_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

#[derive(Serialize)]
pub struct Filter<'a> {
    pub kinds: [u16; 1],
    pub authors: &'a [WriterKey],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
}

impl<'a> Filter<'a> {
    pub fn of(authors: &'a [WriterKey]) -> Self {
        Self { kinds: [DATA_KIND.as_u16()], authors, since: None, until: None, limit: None }
    }
}

/// The frames that wait to be sent, and the names that subscriptions have had.
#[derive(Default)]
pub struct Outgoing {
    pub frames: Vec<String>,
    names: u64,
}

impl Outgoing {
    pub fn send(&mut self, parts: impl Serialize) {
        self.frames.push(serde_json::to_string(&parts).expect("a frame holds no map whose keys are not text"));
    }

    /// No name is used twice, so a late answer never passes for a newer request's.
    pub fn name(&mut self) -> String {
        self.names += 1;
        self.names.to_string()
    }
}
