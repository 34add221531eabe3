//! One connection's protocol, as a state machine with no I/O and no clock.

use std::collections::BTreeSet;
use std::mem;
use std::num::NonZeroU32;

use nostr::{Event, EventId};

use super::access::{Policy, Proofs, Proved};
use super::keep::Verdict;
use super::limits::EVENTS_A_MINUTE;
use super::line::Report;
use super::message::{self, Refusal, Request, frame};
use super::rate::Rate;
use super::reconcile::{Budget, Reconciliations};
use super::search::Search;
use super::subscriptions::Subscriptions;
use crate::env::{Env, Millis};
use crate::error::Result;
use crate::store::LogRead;

/// How much may gather for the next commit while one is under way.
const BATCH_EVENTS: usize = 512;
const BATCH_BYTES: usize = 1 << 20;
/// How much a client may leave unread before it is no longer listened to.
const REPLY_BYTES: usize = 256 << 10;

/// A driver gives it frames while it [wants input](Self::wants_input), stores each
/// [batch](Self::next_batch), and [pulls](Self::pull) when the client can take more.
///
/// An `Err` from any method is the log's. The driver then ends the connection, so that the client
/// cannot take a part of an answer for the whole.
pub struct Session {
    proofs: Proofs,
    subscriptions: Subscriptions,
    reconciliations: Reconciliations,
    rate: Rate,
    replies: Vec<String>,
    reply_bytes: usize,
    waiting: Vec<Event>,
    waiting_bytes: usize,
    /// The batch that the driver is storing.
    storing: Vec<EventId>,
    /// Whether a pull may find something for a subscription.
    behind: bool,
    /// What has happened since the last [`Self::report`].
    news: Report,
}

impl Session {
    /// `authority` is the host that the client asked for, which its proofs must name.
    pub fn new(env: &Env, authority: &str, budget: Budget) -> Self {
        let mut session = Self {
            proofs: Proofs::new(env, authority.to_owned()),
            subscriptions: Subscriptions::default(),
            reconciliations: Reconciliations::new(budget),
            rate: Rate::new(EVENTS_A_MINUTE),
            replies: Vec::new(),
            reply_bytes: 0,
            waiting: Vec::new(),
            waiting_bytes: 0,
            storing: Vec::new(),
            behind: false,
            news: Report::default(),
        };
        session.reply(frame(("AUTH", &session.proofs.challenge)));
        session
    }

    pub fn at_rate(self, events_a_minute: NonZeroU32) -> Self {
        Self { rate: Rate::new(events_a_minute), ..self }
    }

    /// Takes only proofs that name one of these hosts and ports, so that none can be passed on from elsewhere.
    pub fn answer_to(&mut self, names: BTreeSet<(String, u16)>) {
        self.proofs.names = Some(names);
    }

    pub fn proved(&self) -> &Proved {
        &self.proofs.proved
    }

    /// Asks a peer for a round.
    pub fn poke(&mut self, number: u64) {
        self.reply(frame(("POKE", number)));
    }

    /// Brings a report up to date.
    pub fn report(&mut self, report: &mut Report) {
        let news = mem::take(&mut self.news);
        if report.proved.len() != self.proved().len() {
            report.proved.clone_from(self.proved());
        }
        report.level = news.level.or(report.level.take());
        (report.sent, report.received) = (report.sent + news.sent, report.received + news.received);
    }

    /// Memory stays bounded as long as frames are received only while this holds.
    pub fn wants_input(&self) -> bool {
        self.waiting.len() < BATCH_EVENTS && self.waiting_bytes < BATCH_BYTES && self.reply_bytes < REPLY_BYTES
    }

    /// Whether to pull. A pull may find no frame, and leave this true.
    pub fn has_output(&self) -> bool {
        self.behind || !self.replies.is_empty()
    }

    pub fn log_grew(&mut self) {
        self.behind = !self.subscriptions.is_empty();
    }

    /// To be called about twice a minute.
    pub fn tick(&mut self, now: Millis) {
        for name in self.reconciliations.expire(now) {
            self.reply(frame(("NEG-ERR", name, Refusal::new("closed", "the reconciliation was idle for too long"))));
        }
    }

    pub fn receive(&mut self, text: &str, log: &dyn LogRead, policy: &dyn Policy, now: Millis) -> Result<()> {
        let access = self.proofs.under(policy);
        match message::parse(text).map(|request| self.rate.admit(request, now)) {
            Err(refusal) => self.reply(frame(("NOTICE", refusal))),
            Ok(Request::Event(id, event)) => match event.and_then(|e| access.check_event(&e, now).map(|()| e)) {
                Ok(event) => {
                    self.waiting_bytes += text.len();
                    self.waiting.push(event);
                }
                Err(refusal) => self.confirm(id, Err(refusal)),
            },
            Ok(Request::Auth(id, event)) => {
                // The proof of an unknown key is kept, since an event may yet make it known.
                let proved = event.and_then(|event| {
                    self.proofs.prove(&event, now)?;
                    let unknown = || Refusal::new("restricted", "this peer does not know that key");
                    policy.knows(event.pubkey.into()).then_some(()).ok_or_else(unknown)
                });
                self.confirm(id, proved.map(|()| ""));
            }
            Ok(Request::Subscribe(name, filters)) => {
                self.subscriptions.close(&name);
                let last = log.last_seq()?;
                let opened = filters.and_then(|filters| {
                    filters.iter().try_for_each(|filter| access.check_filter(filter))?;
                    self.subscriptions.open(&name, filters, last)
                });
                match opened {
                    Ok(None) => self.behind = true,
                    Ok(Some(end)) => self.reply(end),
                    Err(refusal) => self.reply(frame(("CLOSED", name, refusal))),
                }
            }
            Ok(Request::Close(name)) => self.subscriptions.close(&name),
            Ok(Request::Count(name)) => {
                self.reply(frame(("CLOSED", name, Refusal::new("unsupported", "this relay does not count"))));
            }
            Ok(Request::Reconcile(name, body)) => {
                self.reconciliations.close(&name);
                let message = match body.and_then(|body| access.check_filter(&body.0).map(|()| body)) {
                    Ok((filter, message)) => self
                        .reconciliations
                        .open(&name, &Search { log, access, filter: &filter }, now)?
                        .map(|()| message),
                    Err(refusal) => Err(refusal),
                };
                self.reconcile(&name, message, now);
            }
            Ok(Request::Continue(name, message)) => self.reconcile(&name, message, now),
            Ok(Request::Level(number)) => self.news.level = Some((number, self.subscriptions.authors())),
            Ok(Request::Finish(name)) => self.reconciliations.close(&name),
        }
        Ok(())
    }

    /// The checked events that wait, unless a batch is still out. Answer with [`Self::stored`].
    pub fn next_batch(&mut self) -> Option<Vec<Event>> {
        if self.waiting.is_empty() || !self.storing.is_empty() {
            return None;
        }
        self.storing = self.waiting.iter().map(|event| event.id).collect();
        self.waiting_bytes = 0;
        Some(mem::take(&mut self.waiting))
    }

    /// Takes a verdict for each event of the batch, in order, once the commit is durable.
    pub fn stored(&mut self, verdicts: Result<Vec<Verdict>>) {
        let mut verdicts = verdicts.unwrap_or_default().into_iter();
        for id in mem::take(&mut self.storing) {
            let outcome = match verdicts.next() {
                Some(Verdict::Stored) => {
                    self.news.received += 1;
                    Ok("")
                }
                Some(Verdict::Duplicate) => Ok("duplicate: have this event"),
                Some(Verdict::Refused(refusal)) => Err(refusal),
                None => Err(Refusal::new("error", "the relay's disk is full or failing; try again later")),
            };
            self.confirm(id, outcome);
        }
    }

    /// The next frames to send: a few hundred kilobytes at most, however much is due.
    pub fn pull(&mut self, log: &dyn LogRead, policy: &dyn Policy) -> Result<Vec<String>> {
        let mut frames = mem::take(&mut self.replies);
        self.reply_bytes = 0;
        self.behind = self.subscriptions.pull(log, self.proofs.under(policy), &mut frames)?;
        self.news.sent += frames.iter().filter(|frame| frame.starts_with(r#"["EVENT""#)).count() as u64;
        Ok(frames)
    }

    fn reconcile(&mut self, name: &str, message: Result<Vec<u8>, Refusal>, now: Millis) {
        let answer = message.and_then(|message| self.reconciliations.answer(name, &message, now));
        let answer = answer.unwrap_or_else(|refusal| {
            self.reconciliations.close(name);
            frame(("NEG-ERR", name, refusal))
        });
        self.reply(answer);
    }

    fn confirm(&mut self, id: EventId, outcome: Result<&str, Refusal>) {
        self.reply(match outcome {
            Ok(remark) => frame(("OK", id, true, remark)),
            Err(refusal) => frame(("OK", id, false, refusal)),
        });
    }

    fn reply(&mut self, frame: String) {
        self.reply_bytes += frame.len();
        self.replies.push(frame);
    }
}
