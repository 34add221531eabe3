//! One connection to a relay or a peer, as a state machine with no I/O.
//!
//! It subscribes live, then works in rounds. Between rounds it uploads whatever the log gains.

mod batch;
mod cause;
mod delete;
mod fetch;
mod late;
mod list;
mod live;
mod message;
mod proofs;
mod quirks;
mod read;
mod reconcile;
mod resume;
mod round;
mod upload;

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use nostr::EventId;

pub use self::batch::{Batch, Stored};
use self::delete::Deletions;
use self::fetch::Fetches;
use self::live::Live;
use self::message::{Message, Outgoing};
use self::proofs::Proofs;
pub use self::quirks::Quirks;
use self::resume::Clock;
use self::round::{POLL, Phase, REFRESH, Round};
use self::upload::Uploads;
use crate::engine::holders::Holder;
use crate::engine::{Seen, Snapshot};
use crate::env::Env;
use crate::error::{Error, ErrorKind, Result};
use crate::identity::{Signer, WriterKey};
use crate::store::{Entry, Seq};
use crate::wire::RelayUrl;

/// How much may gather for the engine while it stores the batch before.
const INBOX_BYTES: usize = 4 << 20;
/// How long an answer may take while nothing else of use arrives.
const PATIENCE: Duration = Duration::from_secs(7);
/// The same for a request that a relay has no cause to ignore. Some hold requests back to limit their rate.
const LONG_PATIENCE: Duration = Duration::from_secs(40);
/// The same where silence is a known quirk, with a way round it.
const SHORT_PATIENCE: Duration = Duration::from_secs(2);
/// How long `sync` waits for a relay that says only to wait. Most limits go by the minute.
const STALL: Duration = Duration::from_secs(75);

/// Time on a clock that never goes back, from any start.
pub type Tick = Duration;

fn failed(cause: impl Into<String>) -> Error {
    ErrorKind::Relay.says(cause)
}

/// Authors whose events may travel on a link. A peer must first accept a proof of the `signer`.
#[derive(Clone)]
pub struct Claim {
    pub signer: Option<Signer>,
    pub authors: BTreeSet<WriterKey>,
}

/// An `Err` from any method ends the connection.
pub struct Link {
    env: Env,
    url: RelayUrl,
    is_peer: bool,
    holder: Holder,
    clock: Option<Clock>,
    /// A whole round has ended on this connection, and its subscriptions bring whatever has come since.
    has_paged_members: bool,
    pub quirks: Quirks,
    out: Outgoing,
    claims: Vec<Claim>,
    /// This account's keys that the other side may be shown.
    signers: Vec<Signer>,
    proofs: Proofs,
    scope: Arc<BTreeSet<WriterKey>>,
    /// The claims, or which of them count, changed since the scope was worked out.
    scope_is_stale: bool,
    live: Live,
    /// Authors whose events have not been fetched on this connection. Nothing is uploaded before
    /// they have, since they may change what should be.
    unread: BTreeSet<WriterKey>,
    phase: Phase,
    round: Round,
    fetches: Fetches,
    uploads: Uploads,
    deletions: Deletions,
    /// The count of drops that the last round has looked into.
    drops: u64,
    /// How far the log has been looked through for events to upload.
    tail: Seq,
    /// Events past the tail that came from this link.
    theirs: BTreeSet<EventId>,
    inbox: Batch,
    inbox_bytes: usize,
    batches_taken: u64,
    batches_stored: u64,
    /// The last batch that had something to restate.
    restating_batch: u64,
    tickets: u64,
    answered: u64,
    outcome: Option<(u64, Result<()>)>,
    /// A peer's request for a round: its ticket, and the number to answer with.
    poked: Option<(u64, u64)>,
    /// Events went out whose fate only a listing can tell.
    recheck: bool,
    failures: u32,
    silences: u32,
    progress_at: Tick,
    refresh_at: Tick,
    relax_at: Tick,
    /// Until then, a round that nobody asked for only looks for what a live subscription would have brought.
    polls_until: Tick,
    /// Events that it took and then did not list. Only a listing confirms them.
    unkept: BTreeSet<Seq>,
    /// Events that the link took, and that it gave, since the driver last cleared these.
    pub sent: u64,
    pub received: u64,
    /// Why the last round did not end level.
    pub trouble: Option<Error>,
}

impl Link {
    pub fn new(env: Env, url: RelayUrl, is_peer: bool, quirks: Quirks, snapshot: &Snapshot, now: Tick) -> Self {
        Self {
            env,
            holder: if is_peer { Holder::PEER } else { Holder::relay(snapshot.account(), &url) },
            clock: None,
            has_paged_members: false,
            url,
            is_peer,
            quirks,
            out: Outgoing::default(),
            claims: Vec::new(),
            signers: Vec::new(),
            proofs: Proofs::default(),
            scope: Arc::default(),
            scope_is_stale: false,
            live: Live::default(),
            unread: BTreeSet::new(),
            phase: Phase::Rest,
            round: Round::default(),
            fetches: Fetches::default(),
            uploads: Uploads::default(),
            deletions: Deletions::default(),
            drops: snapshot.drops(),
            tail: snapshot.last_seq(),
            theirs: BTreeSet::new(),
            inbox: Batch::default(),
            inbox_bytes: 0,
            batches_taken: 0,
            batches_stored: 0,
            restating_batch: 0,
            tickets: 0,
            answered: 0,
            outcome: None,
            poked: None,
            recheck: false,
            failures: 0,
            silences: 0,
            progress_at: now,
            refresh_at: now,
            relax_at: now + REFRESH,
            polls_until: now,
            unkept: BTreeSet::new(),
            sent: 0,
            received: 0,
            trouble: None,
        }
    }

    /// Sets whose events travel on this link.
    pub fn set_claims(&mut self, claims: Vec<Claim>, snapshot: &Snapshot) {
        let claimed = claims.iter().filter_map(|claim| claim.signer.as_ref());
        let own =
            claims.iter().flat_map(|claim| &claim.authors).filter_map(|author| snapshot.catalog().signer(*author));
        self.signers = if self.is_peer { claimed.cloned().collect() } else { own.cloned().collect() };
        (self.claims, self.scope_is_stale) = (claims, true);
        if self.is_peer {
            self.prove_all();
        }
    }

    /// Asks for a round that starts after now. [`Self::take_outcome`] gives its ticket back.
    pub fn request_round(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }

    /// How a round ended. It answers every ticket up to its own.
    pub fn take_outcome(&mut self) -> Option<(u64, Result<()>)> {
        self.outcome.take()
    }

    pub fn take_frames(&mut self) -> Vec<String> {
        mem::take(&mut self.out.frames)
    }

    /// Memory stays bounded as long as frames are received only while this holds.
    pub fn wants_input(&self) -> bool {
        self.inbox_bytes < INBOX_BYTES
    }

    /// What the engine is to commit. Answer with [`Self::stored`].
    pub fn next_batch(&mut self) -> Option<Batch> {
        if self.batches_taken > self.batches_stored || self.inbox.is_empty() {
            return None;
        }
        (self.batches_taken, self.inbox_bytes) = (self.batches_taken + 1, 0);
        if self.inbox.restates() {
            self.restating_batch = self.batches_taken;
        }
        if !self.inbox.events.is_empty()
            && self.unread.is_empty()
            && self.fetches.is_done()
            && !matches!(self.phase, Phase::List(..))
        {
            self.inbox.seen.get_or_insert_with(|| (self.scope.clone(), Seen::Latest));
        }
        let (url, is_peer, event_bytes) = (Some(self.url.clone()), self.is_peer, self.quirks.event_bytes);
        Some(Batch { url, is_peer, event_bytes, ..mem::take(&mut self.inbox) })
    }

    /// What is left to commit once the connection has ended.
    pub fn last_batch(&mut self) -> Batch {
        let Batch { events, confirmed, lost, .. } = mem::take(&mut self.inbox);
        Batch { events, confirmed, lost, url: Some(self.url.clone()), is_peer: self.is_peer, ..Batch::default() }
    }

    pub fn stored(&mut self, stored: Stored) {
        self.batches_stored += 1;
        self.received += stored.new;
        if let Some(restated) = stored.restated {
            self.round.restated = true;
            self.quirks.restated.push(restated);
            self.quirks.restated.drain(..self.quirks.restated.len().saturating_sub(256));
        }
        self.round.restated |= stored.repacked;
    }

    /// Takes the end of the connection. Returns what is now known of the other side.
    pub fn end(mut self, was_dropped: bool, now: Tick) -> Quirks {
        self.quirks.markers.take_back();
        if was_dropped && !self.is_peer {
            self.blame_uploads(now);
            self.blame_requests();
        }
        self.quirks
    }

    /// Events that wait to go in either direction.
    pub fn backlog(&self) -> usize {
        self.round.lacked.len() + self.uploads.backlog() + self.fetches.backlog() + self.quirks.refused.len()
    }

    pub fn is_level(&self) -> bool {
        matches!(self.phase, Phase::Rest) && self.unread.is_empty() && self.uploads.backlog() == 0
    }

    pub fn can_send_at_once(&self) -> bool {
        self.unread.is_empty()
            && self.uploads.has_only_contents()
            && !self.quirks.is_throttled()
            && self.trouble.is_none()
    }

    /// When to call [`Self::advance`] even if nothing happens.
    pub fn deadline(&self, now: Tick) -> Option<Tick> {
        let answer = self.awaits_answer().then(|| self.progress_at + self.patience());
        let pause = Some(self.quirks.paused_until).filter(|until| *until > now);
        [answer, pause, matches!(self.phase, Phase::Rest).then_some(self.refresh_at)].into_iter().flatten().min()
    }

    pub fn receive(&mut self, text: &str, snapshot: &Snapshot, now: Tick) -> Result<()> {
        match Message::parse(text) {
            Some(Message::Event(name, event)) => self.take_event(&name, *event, snapshot, now)?,
            Some(Message::Ok(Some(id), accepted, reason)) if self.proofs.answered(&id, accepted) => {
                if self.is_peer {
                    self.quirks.last_refusal = Some(reason).filter(|reason| reason.starts_with("invalid"));
                }
                (self.scope_is_stale, self.progress_at) = (true, now);
            }
            Some(Message::Ok(Some(id), accepted, reason)) if self.take_deletion_answer(id, accepted, &reason, now) => {}
            Some(Message::Ok(Some(id), accepted, reason)) if self.take_marker_answer(id, accepted, &reason, now) => {}
            Some(Message::Ok(id, stored, reason)) => self.take_ok(id, stored, &reason, snapshot, now)?,
            Some(Message::Eose(name)) => self.take_end(&name, snapshot, now)?,
            Some(Message::Closed(name, reason)) => self.take_closed(&name, &reason, snapshot, now)?,
            Some(Message::NegMsg(name, message)) => self.take_reconciliation(&name, &message, snapshot, now)?,
            Some(Message::Notice(reason)) => self.take_notice(&reason, snapshot, now)?,
            Some(Message::Auth(challenge)) => {
                // One key is enough for a relay that only wants to know someone, and no more is shown unasked.
                if !self.proofs.has_challenge() {
                    self.signers.iter().take(1).for_each(|signer| self.proofs.want(signer));
                }
                self.proofs.challenged(challenge);
            }
            Some(Message::Poke(number)) if self.is_peer => self.poked = Some((self.request_round(), number)),
            Some(Message::Poke(_)) | None => {}
        }
        Ok(())
    }

    /// Does all that can be done now.
    pub fn advance(&mut self, snapshot: &Snapshot, now: Tick) -> Result<()> {
        if !self.awaits_answer() || !self.wants_input() {
            self.progress_at = now;
        } else if now >= self.progress_at + self.patience() {
            self.take_silence(now)?;
        }
        self.follow_claims();
        self.follow_log(snapshot)?;
        loop {
            self.proofs.send(&self.env, &self.url, &mut self.out);
            if !self.proofs.are_open() {
                if self.live.subscribe(&self.scope, &self.quirks, &mut self.out) {
                    self.refresh_at = self.refresh_at.min(now + POLL);
                }
                // Until the engine has answered, a restated event cannot be told from a new one.
                let is_restating = self.inbox.restates() || self.batches_stored < self.restating_batch;
                if self.unread.is_empty() && now >= self.quirks.paused_until && !is_restating && !self.wants_clock(now)
                {
                    self.upload(snapshot, now)?;
                    self.send_deletion(snapshot);
                }
            }
            if !self.step(snapshot, now)? {
                return Ok(());
            }
        }
    }

    fn follow_claims(&mut self) {
        if !mem::take(&mut self.scope_is_stale) {
            return;
        }
        let counts = |claim: &&Claim| {
            !self.is_peer || claim.signer.as_ref().is_some_and(|signer| self.proofs.accepted.contains(&signer.key()))
        };
        let scope: BTreeSet<_> = self.claims.iter().filter(counts).flat_map(|claim| &claim.authors).copied().collect();
        if scope != *self.scope {
            self.unread.extend(scope.difference(&self.scope));
            self.unread.retain(|author| scope.contains(author));
            self.round.authors.retain(|author| scope.contains(author));
            self.scope = Arc::new(scope);
            self.live.renew();
        }
    }

    fn follow_log(&mut self, snapshot: &Snapshot) -> Result<()> {
        if self.tail >= snapshot.last_seq() {
            return Ok(());
        }
        for entry in snapshot.log().entries_after(self.tail)? {
            if let (seq, Entry::Event(event)) = entry?
                && !self.theirs.remove(&event.id)
                && self.scope.contains(&event.pubkey.into())
            {
                self.uploads.offer(seq, false);
            }
        }
        self.tail = snapshot.last_seq();
        Ok(())
    }

    /// Once a relay has said only to wait for too long, tells whoever waits for a round. The link goes on
    /// trying, since a relay that limits events limits connections too.
    fn note_stall(&mut self, reason: &str, now: Tick) {
        if self.quirks.stalled_since.take_if(|since| now >= *since + STALL).is_some() && self.tickets > self.answered {
            let error =
                failed(format!("it has said only to wait for over a minute, and Hearth keeps trying: {reason}"));
            (self.answered, self.outcome) = (self.tickets, Some((self.tickets, Err(error.with("stalled", true)))));
        }
    }

    fn prove_all(&mut self) {
        self.signers.iter().for_each(|signer| self.proofs.want(signer));
    }

    fn confirm(&mut self, seq: Seq) {
        self.quirks.refused.remove(&seq);
        self.inbox.confirmed.extend((!self.unkept.contains(&seq)).then_some(seq));
    }

    /// How many batches there will have been once the inbox is taken.
    fn batches_due(&self) -> u64 {
        self.batches_taken + u64::from(!self.inbox.is_empty())
    }

    fn awaits_answer(&self) -> bool {
        self.proofs.are_open()
            || self.uploads.awaits_answer()
            || self.deletions.awaits_answer()
            || self.awaits_request()
    }

    fn patience(&self) -> Duration {
        let may_be_silent = self.proofs.are_open() || self.is_probing();
        match self.unanswered_values() {
            _ if self.is_peer => PATIENCE,
            _ if may_be_silent => SHORT_PATIENCE,
            Some(values) if self.quirks.answers(values) => LONG_PATIENCE,
            _ if self.uploads.awaits_answer() && self.quirks.is_mute => SHORT_PATIENCE,
            _ => PATIENCE,
        }
    }
}
