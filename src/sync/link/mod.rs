//! One connection to a relay, as a state machine with no I/O and no clock.
//!
//! It subscribes live, then works in rounds: list, fetch, store, send. Between rounds it uploads
//! whatever the log gains.

mod fetch;
mod list;
mod message;
mod upload;

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use nostr::{Event, EventId};
use serde::Serialize;

use self::fetch::Fetches;
use self::list::{Difference, Listing, MAX_NEEDED};
use self::message::{Message, Outgoing};
use self::upload::Uploads;
use crate::engine::{Seen, Snapshot, Txn};
use crate::error::{Error, ErrorKind, Result};
use crate::identity::{WriterKey, verify};
use crate::store::{Entry, Mark, Seq};
use crate::wire::{DATA_KIND, RelayUrl, event_bytes};

const AUTHORS_PER_FILTER: usize = 200;
/// How much may gather for the engine while it stores the batch before.
const INBOX_BYTES: usize = 4 << 20;
/// A link that owes an answer and makes no progress for this long has failed.
const PATIENCE: Duration = Duration::from_secs(15);
/// Reconciling again refills a relay that lost data.
const REFRESH: Duration = Duration::from_secs(15 * 60);
/// How often `sync` sends events again that a relay took and still does not list.
const MAX_PASSES: u32 = 3;

/// Time on a clock that never goes back, from any start.
pub type Tick = Duration;

#[derive(Serialize)]
struct Filter<'a> {
    kinds: [u16; 1],
    authors: &'a [WriterKey],
    #[serde(skip_serializing_if = "Option::is_none")]
    limit: Option<usize>,
}

impl<'a> Filter<'a> {
    fn of(authors: &'a [WriterKey]) -> Self {
        Self { kinds: [DATA_KIND.as_u16()], authors, limit: None }
    }
}

fn failed(cause: impl Into<String>) -> Error {
    ErrorKind::Relay.says(cause)
}

/// What the engine is to commit. Answer with [`Link::stored`].
#[derive(Default)]
pub struct Batch {
    /// Checked, and new as far as the link can tell.
    pub events: Vec<Event>,
    /// Unsent events that the other side now holds.
    pub confirmed: Vec<Seq>,
    /// The link's scope, if nothing of it is known to be missing once the events are stored.
    pub seen: Option<(Arc<BTreeSet<WriterKey>>, Seen)>,
}

impl Batch {
    /// Returns how many events were new.
    pub fn commit(&self, txn: &mut Txn, url: &RelayUrl) -> Result<u64> {
        txn.confirm(&self.confirmed)?;
        let new = txn.ingest(&self.events)?;
        if matches!(self.seen, Some((_, Seen::Everything))) {
            txn.note_read(url);
        }
        self.seen.as_ref().map_or(Ok(()), |(scope, seen)| txn.tend(scope, *seen))?;
        Ok(new)
    }
}

enum Phase {
    Rest,
    /// The listing under way, and the authors that wait for theirs.
    List(Option<Box<Listing>>, Vec<WriterKey>),
    Fetch,
    /// Until so many batches are stored.
    Store(u64),
    /// Like `Store`, for what the engine does once it has read everything.
    Tend(u64),
    /// Until all is answered up to this place.
    Send(Seq),
    /// Like `Store`, for the confirmations.
    Confirm(u64),
}

#[derive(Default)]
struct Round {
    /// The request that it answers, if any.
    ticket: Option<u64>,
    authors: BTreeSet<WriterKey>,
    passes: u32,
    /// The log's end when the pass before had sent everything.
    sent_up_to: Option<Seq>,
    again: bool,
    trouble: Option<Error>,
}

/// An `Err` from any method ends the connection.
pub struct Link {
    out: Outgoing,
    scope: Arc<BTreeSet<WriterKey>>,
    live: Vec<String>,
    /// Authors whose events have not been fetched on this connection. Nothing is uploaded before
    /// they have, since they may change what should be.
    unread: BTreeSet<WriterKey>,
    phase: Phase,
    round: Round,
    fetches: Fetches,
    uploads: Uploads,
    /// How far the log has been looked through for events to upload.
    tail: Seq,
    /// Events past the tail that came from this link.
    theirs: BTreeSet<EventId>,
    inbox: Batch,
    inbox_bytes: usize,
    batches_taken: u64,
    batches_stored: u64,
    tickets: u64,
    answered: u64,
    outcome: Option<(u64, Result<()>)>,
    progress_at: Tick,
    refresh_at: Tick,
    /// Events that the link took, and that it gave, since the driver last cleared these.
    pub sent: u64,
    pub received: u64,
    /// Why the last round did not end level.
    pub trouble: Option<Error>,
}

impl Link {
    pub fn new(snapshot: &Snapshot, now: Tick) -> Self {
        Self {
            out: Outgoing::default(),
            scope: Arc::default(),
            live: Vec::new(),
            unread: BTreeSet::new(),
            phase: Phase::Rest,
            round: Round::default(),
            fetches: Fetches::default(),
            uploads: Uploads::default(),
            tail: snapshot.last_seq(),
            theirs: BTreeSet::new(),
            inbox: Batch::default(),
            inbox_bytes: 0,
            batches_taken: 0,
            batches_stored: 0,
            tickets: 0,
            answered: 0,
            outcome: None,
            progress_at: now,
            refresh_at: now + REFRESH,
            sent: 0,
            received: 0,
            trouble: None,
        }
    }

    /// Sets whose events travel on this link.
    pub fn set_scope(&mut self, scope: BTreeSet<WriterKey>) {
        if scope == *self.scope {
            return;
        }
        self.unread.extend(scope.difference(&self.scope));
        self.unread.retain(|author| scope.contains(author));
        self.round.authors.retain(|author| scope.contains(author));
        // The new subscriptions open before the old ones close, so that nothing falls between.
        let old = mem::take(&mut self.live);
        for authors in Vec::from_iter(scope.iter().copied()).chunks(AUTHORS_PER_FILTER) {
            let name = self.out.name();
            self.out.send(("REQ", &name, Filter { limit: Some(0), ..Filter::of(authors) }));
            self.live.push(name);
        }
        old.iter().for_each(|name| self.out.send(("CLOSE", name)));
        self.scope = Arc::new(scope);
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

    pub fn next_batch(&mut self) -> Option<Batch> {
        if self.batches_taken > self.batches_stored || self.batches_due() == self.batches_taken {
            return None;
        }
        (self.batches_taken, self.inbox_bytes) = (self.batches_taken + 1, 0);
        if !self.inbox.events.is_empty() && self.unread.is_empty() && self.fetches.is_done() {
            self.inbox.seen.get_or_insert_with(|| (self.scope.clone(), Seen::Latest));
        }
        Some(mem::take(&mut self.inbox))
    }

    /// Takes how many of the batch's events were new.
    pub fn stored(&mut self, new: u64, now: Tick) {
        self.batches_stored += 1;
        self.received += new;
        if new > 0 {
            self.progress_at = now;
        }
    }

    /// Events that wait to go in either direction.
    pub fn backlog(&self) -> usize {
        self.uploads.backlog() + self.fetches.backlog()
    }

    pub fn is_level(&self) -> bool {
        matches!(self.phase, Phase::Rest) && self.can_send_at_once()
    }

    pub fn can_send_at_once(&self) -> bool {
        self.unread.is_empty() && self.uploads.backlog() == 0
    }

    /// When to call [`Self::advance`] even if nothing happens.
    pub fn deadline(&self) -> Tick {
        if self.awaits_answer() {
            self.progress_at + PATIENCE
        } else if matches!(self.phase, Phase::Rest) {
            self.refresh_at
        } else {
            self.progress_at + REFRESH
        }
    }

    pub fn receive(&mut self, text: &str, snapshot: &Snapshot, now: Tick) -> Result<()> {
        match Message::parse(text) {
            Some(Message::Event(event)) => self.take_event(*event, snapshot, now)?,
            Some(Message::Ok(Some(id), stored, reason)) => {
                let Some(seq) = self.uploads.answered(id) else { return Ok(()) };
                self.progress_at = now;
                if stored || reason.starts_with("duplicate") {
                    self.sent += u64::from(!reason.starts_with("duplicate"));
                    self.confirm(seq, snapshot)?;
                } else if reason.starts_with("rate-limited") || reason.starts_with("error") {
                    return Err(failed(format!("it cannot take events just now: {reason}")));
                } else {
                    self.round.trouble = Some(failed(format!("it refused an event: {reason}")));
                    self.trouble.clone_from(&self.round.trouble);
                }
            }
            Some(Message::Eose(name)) if self.fetches.ended(&name) => {
                self.out.send(("CLOSE", name));
                self.progress_at = now;
            }
            Some(Message::Closed(name, reason)) if self.fetches.ended(&name) || self.live.contains(&name) => {
                return Err(failed(format!("it closed a subscription: {reason}")));
            }
            Some(Message::NegMsg(name, message)) => {
                if let Phase::List(slot, _) = &mut self.phase
                    && let Some(listing) = slot.as_mut().filter(|listing| listing.name == name)
                {
                    self.progress_at = now;
                    if let Some(difference) = listing.answer(&message, &mut self.out)? {
                        *slot = None;
                        self.take_difference(difference, snapshot)?;
                    }
                }
            }
            Some(Message::NegErr(name, reason)) => {
                if matches!(&self.phase, Phase::List(Some(listing), _) if listing.name == name) {
                    return Err(failed(format!("it will not reconcile: {reason}")));
                }
            }
            Some(Message::Ok(None, _, reason) | Message::Notice(reason)) => {
                self.trouble = Some(failed(format!("it says: {reason}")));
            }
            _ => {}
        }
        Ok(())
    }

    /// Does all that can be done now.
    pub fn advance(&mut self, snapshot: &Snapshot, now: Tick) -> Result<()> {
        if !self.awaits_answer() || !self.wants_input() {
            self.progress_at = now;
        } else if now >= self.progress_at + PATIENCE {
            return Err(failed(format!("it gave no answer within {} seconds", PATIENCE.as_secs())));
        }
        self.follow_log(snapshot)?;
        loop {
            if self.unread.is_empty() {
                self.uploads.send(snapshot, &mut self.out)?;
            }
            if !self.step(snapshot, now)? {
                return Ok(());
            }
        }
    }

    /// Returns whether the round moved on.
    fn step(&mut self, snapshot: &Snapshot, now: Tick) -> Result<bool> {
        self.phase = match &mut self.phase {
            Phase::Rest if self.tickets > self.answered || now >= self.refresh_at => {
                let ticket = Some(self.tickets).filter(|ticket| *ticket > self.answered);
                (self.round, self.refresh_at) = (Round { ticket, ..Round::default() }, now + REFRESH);
                self.list(BTreeSet::clone(&self.scope))
            }
            Phase::Rest if !self.unread.is_empty() => {
                self.round = Round::default();
                self.list(self.unread.clone())
            }
            Phase::Send(_) if !self.unread.is_empty() => self.list(self.unread.clone()),
            Phase::List(None, waiting) if waiting.is_empty() => Phase::Fetch,
            Phase::List(slot @ None, waiting) => {
                let authors = waiting.split_off(waiting.len().saturating_sub(AUTHORS_PER_FILTER));
                *slot = Some(Box::new(Listing::open(&authors, snapshot.log(), &mut self.out)?));
                return Ok(false);
            }
            Phase::Fetch if self.fetches.is_done() => Phase::Store(self.batches_due()),
            Phase::Fetch => {
                self.fetches.ask(&mut self.out);
                return Ok(false);
            }
            Phase::Store(due) if self.batches_stored >= *due && !self.unread.is_subset(&self.round.authors) => {
                let (mut read, more) = (self.round.authors.clone(), &self.unread - &self.round.authors);
                let listing = self.list(more);
                self.round.authors.append(&mut read);
                listing
            }
            Phase::Store(due) if self.batches_stored >= *due => {
                if snapshot.catalog().shared().next().is_some() && self.fetches.withheld == 0 {
                    self.inbox.seen = Some((self.scope.clone(), Seen::Everything));
                }
                Phase::Tend(self.batches_due())
            }
            Phase::Tend(due) if self.batches_stored >= *due => {
                self.unread.retain(|author| !self.round.authors.contains(author));
                Phase::Send(snapshot.last_seq())
            }
            Phase::Send(last) if self.uploads.is_past(*last) => {
                self.round.sent_up_to = Some(*last);
                Phase::Confirm(self.batches_due())
            }
            Phase::Confirm(due) if self.batches_stored >= *due => self.end_pass(),
            _ => return Ok(false),
        };
        Ok(true)
    }

    fn list(&mut self, authors: BTreeSet<WriterKey>) -> Phase {
        let waiting = authors.iter().copied().collect();
        self.round.authors = authors;
        Phase::List(None, waiting)
    }

    fn end_pass(&mut self) -> Phase {
        let withheld = mem::take(&mut self.fetches.withheld);
        let round = &mut self.round;
        round.passes += 1;
        if (mem::take(&mut round.again) || withheld > 0) && round.trouble.is_none() {
            if round.passes < MAX_PASSES {
                return self.list(BTreeSet::clone(&self.scope));
            }
            round.trouble = Some(match withheld {
                0 => failed("it takes events and then does not hold them"),
                _ => failed(format!("it lists {withheld} events that it does not hand over intact")),
            });
        }
        self.trouble = round.trouble.take();
        if let Some(ticket) = round.ticket {
            self.answered = ticket;
            self.outcome = Some((ticket, self.trouble.clone().map_or(Ok(()), Err)));
        }
        Phase::Rest
    }

    fn take_difference(&mut self, difference: Difference, snapshot: &Snapshot) -> Result<()> {
        let Difference { common, mut lacked, needed } = difference;
        if snapshot.waits_for_epoch()?.is_some() {
            lacked.retain(|listed| !matches!(snapshot.log().event(listed.seq), Ok(Some(event)) if snapshot.withholds(listed.seq, &event) == Ok(true)));
        }
        for listed in common {
            self.uploads.withdraw(listed.seq);
            self.confirm(listed.seq, snapshot)?;
        }
        // What `sync` has sent is listed again, since an `OK` is only the relay's word.
        let unchecked = lacked.iter().any(|listed| self.round.sent_up_to.is_none_or(|last| listed.seq <= last));
        self.round.again |= (unchecked && self.round.ticket.is_some()) || needed.len() >= MAX_NEEDED;
        lacked.iter().for_each(|listed| self.uploads.offer(listed.seq));
        for id in needed {
            if snapshot.log().find(&id)?.is_none() && snapshot.log().mark(Mark::Dropped, id.as_bytes())?.is_none() {
                self.fetches.want(id);
            }
        }
        Ok(())
    }

    fn take_event(&mut self, event: Event, snapshot: &Snapshot, now: Tick) -> Result<()> {
        let author = event.pubkey.into();
        let new = snapshot.log().find(&event.id)?.is_none();
        if new {
            let sound = event.kind == DATA_KIND
                && self.scope.contains(&author)
                && event.verify_id()
                && verify(author, event.id.to_bytes(), &event.sig);
            if !sound {
                return Ok(());
            }
        }
        if self.fetches.arrived(&event.id) {
            self.progress_at = now;
        }
        if new && self.theirs.insert(event.id) {
            self.inbox_bytes += event_bytes(&event);
            self.inbox.events.push(event);
        }
        Ok(())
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
                self.uploads.offer(seq);
            }
        }
        self.tail = snapshot.last_seq();
        Ok(())
    }

    fn confirm(&mut self, seq: Seq, snapshot: &Snapshot) -> Result<()> {
        if snapshot.pending().events > 0 && snapshot.log().mark(Mark::Unsent, &seq.key())?.is_some() {
            self.inbox.confirmed.push(seq);
        }
        Ok(())
    }

    /// How many batches there will have been once the inbox is taken.
    fn batches_due(&self) -> u64 {
        self.batches_taken
            + u64::from(!self.inbox.events.is_empty() || !self.inbox.confirmed.is_empty() || self.inbox.seen.is_some())
    }

    fn awaits_answer(&self) -> bool {
        self.uploads.awaits_answer() || matches!(self.phase, Phase::List(..) | Phase::Fetch)
    }
}
