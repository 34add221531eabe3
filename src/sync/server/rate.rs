//! How fast one connection may store events and start queries.

use std::num::NonZeroU32;

use super::limits::MIN_QUERIES_A_MINUTE;
use super::message::{Refusal, Request};
use crate::env::Millis;

const MINUTE: u64 = 60_000;

pub(super) struct Rate {
    events: Bucket,
    queries: Bucket,
}

impl Rate {
    pub fn new(events_a_minute: NonZeroU32) -> Self {
        let events = events_a_minute.get();
        Self {
            events: Bucket::new(events, "events"),
            queries: Bucket::new(events.max(MIN_QUERIES_A_MINUTE), "queries"),
        }
    }

    /// Puts a refusal in place of the body of a request that comes too soon.
    pub fn admit(&mut self, request: Request, now: Millis) -> Request {
        match request {
            Request::Event(id, body) => Request::Event(id, self.events.take(now).and(body)),
            Request::Subscribe(name, body) => Request::Subscribe(name, self.queries.take(now).and(body)),
            Request::Reconcile(name, body) => Request::Reconcile(name, self.queries.take(now).and(body)),
            other => other,
        }
    }
}

/// Holds a minute's allowance, and refills evenly.
struct Bucket {
    a_minute: u64,
    noun: &'static str,
    /// Each request adds [`MINUTE`], and each millisecond takes `a_minute` off.
    spent: u64,
    at: Millis,
}

impl Bucket {
    fn new(a_minute: u32, noun: &'static str) -> Self {
        Self { a_minute: a_minute.into(), noun, spent: 0, at: Millis(0) }
    }

    fn take(&mut self, now: Millis) -> Result<(), Refusal> {
        self.spent = self.spent.saturating_sub(now.0.saturating_sub(self.at.0).saturating_mul(self.a_minute));
        self.at = now;
        if self.spent + MINUTE > self.a_minute * MINUTE {
            let Self { a_minute, noun, .. } = self;
            return Err(Refusal::new("rate-limited", format!("a connection may send {a_minute} {noun} a minute")));
        }
        self.spent += MINUTE;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_allowance_refills_evenly_up_to_a_minutes_worth() {
        let mut bucket = Bucket::new(60, "events");
        let mut taken = |at| (0..100).filter(|_| bucket.take(Millis(at)).is_ok()).count();
        assert_eq!([5000, 5999, 6000, 16_000, 900_000, 0, 1000].map(&mut taken), [60, 0, 1, 10, 60, 0, 1]);
    }
}
