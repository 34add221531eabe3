//! Who a connection has proved to be (NIP-42), and what that lets it read and store.

use std::collections::BTreeSet;

use data_encoding::HEXLOWER;
use nostr::{Alphabet, Event, Filter, Kind, SingleLetterTag};

use super::limits::{MAX_PROVED_KEYS, MAX_SECONDS_AHEAD};
use super::message::Refusal;
use crate::env::{Env, Millis};
use crate::identity::WriterKey;
use crate::wire::{DATA_KIND, RelayUrl, tag_values};

/// The keys that one connection has proved to hold.
pub type Proved = BTreeSet<WriterKey>;

/// A host's rules. They are asked again for each event, so a change reaches open subscriptions.
pub trait Policy {
    /// Whether a proof of this key is worth anything just now.
    fn knows(&self, _: WriterKey) -> bool {
        true
    }

    /// Whether the connection may ask for events at all.
    fn admits(&self, _: &Proved) -> bool {
        true
    }

    /// Whether [`Self::shows`] may hide some of a readable author's events.
    fn screens(&self, _: &Proved, _: WriterKey) -> bool {
        false
    }

    fn shows(&self, proved: &Proved, event: &Event) -> bool {
        self.may_read(proved, event.pubkey.into())
    }

    /// Whether `author`'s events may be listed and read. A gift wrap follows its receiver instead.
    fn may_read(&self, proved: &Proved, author: WriterKey) -> bool;

    /// Asked only about events that are valid and of a kind that Hearth uses.
    fn may_store(&self, proved: &Proved, event: &Event) -> Result<(), Refusal>;
}

/// The policy of a relay that is open to all.
pub struct Anyone;

impl Policy for Anyone {
    fn may_read(&self, _: &Proved, _: WriterKey) -> bool {
        true
    }

    fn may_store(&self, _: &Proved, _: &Event) -> Result<(), Refusal> {
        Ok(())
    }
}

/// One connection's challenge, and the keys that have signed it.
pub(super) struct Proofs {
    pub challenge: String,
    /// The host that the client asked for, with or without a port.
    authority: String,
    /// If present, a proof must name one of these hosts and ports, whatever the client asked for.
    pub names: Option<BTreeSet<(String, u16)>>,
    pub proved: Proved,
}

impl Proofs {
    pub fn new(env: &Env, authority: String) -> Self {
        Self { challenge: HEXLOWER.encode(&env.random::<16>()), authority, names: None, proved: Proved::new() }
    }

    pub fn prove(&mut self, event: &Event, now: Millis) -> Result<(), Refusal> {
        let host = |url: &str| RelayUrl::parse(url).ok().map(|url| url.host_and_port().0);
        let address = tag_values(event, "relay").next().and_then(|url| RelayUrl::parse(url).ok());
        let address = address.map(|url| url.host_and_port());
        let named = address.clone().map(|(host, _)| host);
        let key = event.pubkey.into();
        if event.kind != Kind::Authentication {
            Err(Refusal::invalid("a proof is an event of kind 22242"))
        } else if tag_values(event, "challenge").next() != Some(&self.challenge) {
            Err(Refusal::invalid("the challenge is not this connection's"))
        } else if self.names.as_ref().is_some_and(|names| address.is_none_or(|address| !names.contains(&address))) {
            Err(Refusal::invalid("this peer does not go by that address; dial its IP address, or give it --advertise"))
        } else if self.names.is_none() && (named.is_none() || named != host(&format!("ws://{}", self.authority))) {
            Err(Refusal::invalid("the proof names another relay; a proxy must pass on the Host header"))
        } else if event.created_at.as_secs().abs_diff(now.seconds()) > MAX_SECONDS_AHEAD {
            Err(Refusal::invalid("created_at is too far from the relay's time; check the clock"))
        } else if self.proved.len() >= MAX_PROVED_KEYS && !self.proved.contains(&key) {
            Err(Refusal::blocked(format!("a connection may prove up to {MAX_PROVED_KEYS} keys")))
        } else {
            self.proved.insert(key);
            Ok(())
        }
    }

    pub fn under<'a>(&'a self, policy: &'a dyn Policy) -> Access<'a> {
        Access { proved: &self.proved, policy }
    }
}

/// What one connection may do just now.
#[derive(Clone, Copy)]
pub(super) struct Access<'a> {
    pub proved: &'a Proved,
    policy: &'a dyn Policy,
}

impl Access<'_> {
    pub fn reads(self, author: WriterKey) -> bool {
        self.policy.may_read(self.proved, author)
    }

    pub fn screens(self, author: WriterKey) -> bool {
        self.policy.screens(self.proved, author)
    }

    pub fn sees(self, event: &Event) -> bool {
        if event.kind == Kind::GiftWrap {
            receiver(event).is_some_and(|key| self.proved.contains(&key))
        } else {
            self.policy.shows(self.proved, event)
        }
    }

    /// Refuses a filter from someone who has yet to prove a key, since a short answer would pass for a whole one.
    pub fn check_filter(self, filter: &Filter) -> Result<(), Refusal> {
        if filter.kinds.as_ref().is_some_and(|kinds| kinds.contains(&Kind::GiftWrap)) {
            let mut receivers = filter.generic_tags.get(&SingleLetterTag::lowercase(Alphabet::P)).into_iter().flatten();
            let proved = |key: &String| WriterKey::parse(key).is_some_and(|key| self.proved.contains(&key));
            if self.proved.is_empty() || !receivers.all(proved) {
                return Err(Refusal::new("auth-required", "a gift wrap is served only to its receiver"));
            }
        }
        if !self.policy.admits(self.proved) {
            return Err(Refusal::new("auth-required", "prove a key that this peer knows"));
        }
        Ok(())
    }

    pub fn check_event(self, event: &Event, now: Millis) -> Result<(), Refusal> {
        if ![DATA_KIND, Kind::EventDeletion, Kind::GiftWrap].contains(&event.kind) {
            return Err(Refusal::blocked("this relay stores only kinds 4078, 5 and 1059"));
        }
        if event.created_at.as_secs() > now.seconds() + MAX_SECONDS_AHEAD {
            return Err(Refusal::invalid("created_at too late"));
        }
        if event.kind == Kind::GiftWrap && (receiver(event).is_none() || tag_values(event, "p").count() > 1) {
            return Err(Refusal::invalid("a gift wrap names one receiver, in a p tag"));
        }
        self.policy.may_store(self.proved, event)
    }
}

/// The key under which the log lists a gift wrap.
fn receiver(event: &Event) -> Option<WriterKey> {
    event.tags.public_keys().next().map(|&key| key.into())
}
