//! Taking the answers to requests: events, ends, refusals and silence.

use std::time::Duration;

use nostr::Event;

use super::cause::Cause;
use super::round::{Lister, POLL, Phase};
use super::upload::STALL;
use super::{Link, Tick, failed};
use crate::engine::Snapshot;
use crate::error::Result;
use crate::identity::verify;
use crate::wire::{DATA_KIND, event_bytes};

/// How often requests may fail in a row before the connection is given up.
const MAX_FAILURES: u32 = 10;
/// The same for silence, which costs time.
const MAX_SILENCES: u32 = 2;
/// A request this small is not what makes a relay go silent.
const SMALL_REQUEST: usize = 10;

impl Link {
    pub(super) fn take_event(&mut self, name: &str, event: Event, snapshot: &Snapshot, now: Tick) -> Result<()> {
        let author = event.pubkey.into();
        let is_asked = event.kind == DATA_KIND && self.scope.contains(&author);
        let paging = match &mut self.phase {
            Phase::List(Some(Lister::Paging(paging)), _) if paging.name == name => Some(paging),
            _ => None,
        };
        let is_new = snapshot.log().find(&event.id)?.is_none();
        // A copy of a stored event changes nothing, but paging goes by its date.
        let is_sound = is_asked
            && ((!is_new && paging.is_none()) || event.verify_id())
            && (!is_new || verify(author, event.id.to_bytes(), &event.sig));
        if !is_sound {
            self.fetches.withheld += usize::from(is_asked && is_new && paging.is_some());
            return Ok(());
        }
        if paging.is_some_and(|paging| paging.arrived(&event)) | self.fetches.arrived(&event.id) {
            self.progressed(now);
        }
        let is_paged = matches!(self.phase, Phase::List(Some(Lister::Paging(_)), _));
        let is_dropped = is_new
            && if is_paged {
                self.note_if_dropped(event.id, snapshot)?
            } else {
                snapshot.dropped(&event.id)?.is_some()
            };
        if is_new && !is_dropped && self.theirs.insert(event.id) {
            self.inbox_bytes += event_bytes(&event);
            self.inbox.events.push(event);
        }
        Ok(())
    }

    pub(super) fn take_end(&mut self, name: &str, snapshot: &Snapshot, now: Tick) -> Result<()> {
        let difference = match &mut self.phase {
            Phase::List(Some(Lister::Paging(paging)), _) if paging.name == name => paging.ended(&mut self.habits),
            _ if self.fetches.ended(name) => None,
            _ => return Ok(()),
        };
        self.out.send(("CLOSE", name));
        self.progressed(now);
        difference.map_or(Ok(()), |difference| self.take_difference(difference, snapshot, now))
    }

    pub(super) fn take_reconciliation(
        &mut self,
        name: &str,
        message: &[u8],
        snapshot: &Snapshot,
        now: Tick,
    ) -> Result<()> {
        let Phase::List(Some(Lister::Reconciling(listing)), _) = &mut self.phase else { return Ok(()) };
        if listing.name != name {
            return Ok(());
        }
        let Ok(difference) = listing.answer(message, &mut self.out) else {
            self.stop_reconciling();
            return Ok(());
        };
        self.habits.reconciles = Some(true);
        self.progressed(now);
        difference.map_or(Ok(()), |difference| self.take_difference(difference, snapshot, now))
    }

    /// Takes a `CLOSED` or a `NEG-ERR`.
    pub(super) fn take_closed(&mut self, name: &str, reason: &str, snapshot: &Snapshot, now: Tick) -> Result<()> {
        let cause = Cause::of(reason);
        if self.live.closed(name) {
            self.refresh_at = self.refresh_at.min(now + POLL);
            match cause {
                Cause::Auth if self.failures < MAX_SILENCES => {
                    self.prove_all();
                    self.live.renew();
                    self.failures += 1;
                }
                Cause::Size | Cause::Count => _ = self.habits.ask_less(self.habits.filter_values.min(self.scope.len())),
                _ => {}
            }
            return Ok(());
        }
        let is_reconciling =
            matches!(&self.phase, Phase::List(Some(Lister::Reconciling(listing)), _) if listing.name == name);
        let is_paging = matches!(&self.phase, Phase::List(Some(Lister::Paging(paging)), _) if paging.name == name);
        if !is_reconciling && !is_paging && !self.fetches.is_open(name) {
            return Ok(());
        }
        if reason.is_empty() && !is_reconciling {
            return self.take_end(name, snapshot, now);
        }
        if is_reconciling
            && !self.is_peer
            && !(matches!(cause, Cause::Auth | Cause::Rate) && self.failures < MAX_SILENCES)
        {
            self.stop_reconciling();
            return Ok(());
        }
        self.habits.last_refusal = Some(reason.to_owned());
        self.retry_requests(cause, reason, now)
    }

    pub(super) fn take_notice(&mut self, reason: &str, snapshot: &Snapshot, now: Tick) -> Result<()> {
        let cause = Cause::of(reason);
        if matches!(self.phase, Phase::List(Some(Lister::Reconciling(_)), _))
            && self.habits.reconciles.is_none()
            && cause != Cause::Rate
        {
            // It may be a greeting, with the answer right behind it.
            self.progress_at = self.progress_at.min((now + Duration::from_millis(200)).saturating_sub(self.patience()));
            return Ok(());
        }
        if matches!(cause, Cause::Barred | Cause::Duplicate)
            && !["blocked", "restricted", "invalid"].iter().any(|prefix| reason.starts_with(prefix))
        {
            return Ok(());
        }
        self.habits.last_refusal = Some(reason.to_owned());
        match cause {
            Cause::Rate if self.awaits_request() && !self.uploads.awaits_answer() => {
                self.retry_requests(cause, reason, now)
            }
            Cause::Rate => self.take_rate_notice(reason, now),
            _ if self.uploads.awaits_answer() => self.take_ok(None, false, reason, snapshot, now),
            Cause::Auth | Cause::Size | Cause::Count if self.awaits_request() => {
                self.retry_requests(cause, reason, now)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn take_silence(&mut self, now: Tick) -> Result<()> {
        self.progress_at = now;
        if self.proofs.are_open() {
            if self.is_peer {
                return Err(failed(
                    "it did not answer as a Hearth daemon does; a relay is added with `hearth relay add`",
                ));
            }
            self.proofs.give_up();
        } else if self.deletions.awaits_answer() {
            self.give_up_deleting();
        } else if self.uploads.awaits_answer() {
            self.give_up_on_answers();
        } else if matches!(self.phase, Phase::List(Some(Lister::Reconciling(_)), _))
            && self.habits.reconciles.is_none()
            && !self.is_peer
        {
            self.stop_reconciling();
        } else {
            let values = self.take_back_requests();
            self.silences += u32::from(values <= SMALL_REQUEST);
            if values > SMALL_REQUEST {
                self.habits.ask_less(values.div_ceil(2));
            }
            if self.silences >= MAX_SILENCES {
                return Err(failed("it gives no answer"));
            }
        }
        Ok(())
    }

    /// A relay may drop the socket over a frame that is too large, or that it does not know.
    pub(super) fn blame_requests(&mut self) {
        if matches!(self.phase, Phase::List(Some(Lister::Reconciling(_)), _)) && self.habits.reconciles.is_none() {
            self.habits.dropped_probes += 1;
            // Once may be the network.
            if self.habits.dropped_probes >= 2 {
                self.habits.reconciles = Some(false);
            }
        }
        let values = self.take_back_requests();
        if values > SMALL_REQUEST {
            self.habits.ask_less(values);
        }
    }

    pub(super) fn awaits_request(&self) -> bool {
        match &self.phase {
            Phase::List(Some(Lister::Paging(paging)), _) => paging.is_asking(),
            Phase::List(Some(Lister::Reconciling(_)), _) => true,
            _ => self.fetches.awaits_answer(),
        }
    }

    fn retry_requests(&mut self, cause: Cause, reason: &str, now: Tick) -> Result<()> {
        let values = self.take_back_requests();
        self.failures += u32::from(cause != Cause::Rate);
        let hopeful = match cause {
            Cause::Auth => self.failures <= MAX_SILENCES + 1,
            Cause::Rate => self.habits.stalled_since.take_if(|since| now >= *since + STALL).is_none(),
            Cause::Size | Cause::Count if self.habits.ask_less(values) => true,
            Cause::Count => {
                self.live.close(&mut self.out);
                true
            }
            Cause::Fault => self.failures <= MAX_SILENCES,
            _ => false,
        };
        if !hopeful || self.failures > MAX_FAILURES {
            let error = failed(format!("it will not hand out events: {reason}"));
            return Err(match cause {
                Cause::Auth | Cause::Barred => error.with("firm", true),
                Cause::Rate => error.with("stalled", true),
                _ => error,
            });
        }
        match cause {
            Cause::Auth => self.prove_all(),
            Cause::Rate | Cause::Fault => self.habits.slow_down(now),
            _ => {}
        }
        Ok(())
    }

    /// Has the open requests made again. Returns how many values the largest held.
    fn take_back_requests(&mut self) -> usize {
        match &mut self.phase {
            Phase::List(Some(Lister::Paging(paging)), _) if paging.is_asking() => {
                self.out.send(("CLOSE", std::mem::take(&mut paging.name)));
                paging.width()
            }
            Phase::List(slot, waiting) => match slot.take_if(|lister| matches!(lister, Lister::Reconciling(_))) {
                Some(Lister::Reconciling(listing)) => {
                    if self.habits.reconciles.is_some() {
                        self.out.send(("NEG-CLOSE", &listing.name));
                    }
                    waiting.extend(&listing.authors);
                    listing.authors.len()
                }
                _ => 0,
            },
            _ => self.fetches.take_back(&mut self.out),
        }
    }

    fn stop_reconciling(&mut self) {
        self.take_back_requests();
        self.habits.reconciles = Some(false);
    }

    fn progressed(&mut self, now: Tick) {
        (self.progress_at, self.failures, self.silences) = (now, 0, 0);
        if self.uploads.backlog() == 0 && self.habits.is_throttled() {
            self.habits.speed_up(now);
        }
    }
}
