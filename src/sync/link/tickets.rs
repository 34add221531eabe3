//! Who waits for a round. A round answers every ticket that was issued before it began.

use crate::error::{Error, Result};

#[derive(Default)]
pub struct Tickets {
    issued: u64,
    answered: u64,
    outcome: Option<(u64, Result<()>)>,
    /// A peer's request for a round: its ticket, and the number to answer with.
    poked: Option<(u64, u64)>,
}

impl Tickets {
    pub fn issue(&mut self) -> u64 {
        self.issued += 1;
        self.issued
    }

    pub fn poke(&mut self, number: u64) {
        self.poked = Some((self.issue(), number));
    }

    /// The newest ticket, unless it has its answer.
    pub fn waiting(&self) -> Option<u64> {
        Some(self.issued).filter(|ticket| *ticket > self.answered)
    }

    /// Returns the number of a peer's request, if this tells it that the two are level.
    pub fn answer(&mut self, ticket: u64, outcome: Result<()>) -> Option<u64> {
        if ticket <= self.answered {
            return None;
        }
        let poked = self.poked.take_if(|(poked, _)| *poked <= ticket).filter(|_| outcome.is_ok());
        (self.answered, self.outcome) = (ticket, Some((ticket, outcome)));
        poked.map(|(_, number)| number)
    }

    /// Tells whoever waits that it is taking long. A peer's request still waits for a round.
    pub fn stall(&mut self, error: Error) {
        if let Some(ticket) = self.waiting() {
            (self.answered, self.outcome) = (ticket, Some((ticket, Err(error))));
        }
    }

    pub fn take_outcome(&mut self) -> Option<(u64, Result<()>)> {
        self.outcome.take()
    }
}
