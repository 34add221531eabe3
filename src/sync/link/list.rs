//! Finding out, by NIP-77, which events of some authors each side lacks.

use std::collections::BTreeSet;

use data_encoding::HEXLOWER;
use negentropy::{Id, Negentropy, NegentropyStorageVector};
use nostr::EventId;

use super::failed;
use super::habits::Habits;
use super::message::{Filter, Outgoing};
use crate::error::Result;
use crate::identity::WriterKey;
use crate::store::{Listed, LogRead};

/// A reconciliation halves its ranges many times over in each message, so an honest one ends long before.
const MAX_MESSAGES: u32 = 10_000;
/// The most ids that one listing takes in. A round that reaches it is followed by another.
pub const MAX_NEEDED: usize = 250_000;

/// Each message narrows a range sixteenfold, so an honest side finds something long before this many.
const MAX_BARREN: u32 = 256;

pub struct Listing {
    pub name: String,
    pub authors: Vec<WriterKey>,
    messages: u32,
    negentropy: Negentropy<'static, NegentropyStorageVector>,
    ours: Vec<Listed>,
    lacked: BTreeSet<EventId>,
    needed: Vec<EventId>,
    /// Messages since one showed a difference.
    barren: u32,
}

/// How two sides differ.
#[derive(Default)]
pub struct Difference {
    /// Our events that the link holds too.
    pub common: Vec<Listed>,
    /// Our events that it lacks.
    pub lacked: Vec<Listed>,
    pub needed: Vec<EventId>,
    /// The link may hold more than it could be made to list.
    pub is_cut: bool,
}

impl Listing {
    pub fn open(authors: Vec<WriterKey>, habits: &Habits, log: &dyn LogRead, out: &mut Outgoing) -> Result<Self> {
        let mut ours = Vec::new();
        for author in &authors {
            ours.extend(log.signed_by(*author)?);
        }
        let mut items = NegentropyStorageVector::with_capacity(ours.len());
        let started = ours
            .iter()
            .try_for_each(|listed| items.insert(listed.created_at, Id::from_byte_array(listed.id.to_bytes())))
            .and_then(|()| items.seal())
            .and_then(|()| Negentropy::owned(items, habits.reconcile_bytes()))
            .and_then(|mut negentropy| Ok((negentropy.initiate()?, negentropy)));
        let (first, negentropy) = started.map_err(|_| failed("cannot start to reconcile"))?;
        let name = out.name();
        out.send(("NEG-OPEN", &name, Filter::of(&authors), HEXLOWER.encode(&first)));
        Ok(Self {
            name,
            authors,
            messages: 0,
            negentropy,
            ours,
            lacked: BTreeSet::new(),
            needed: Vec::new(),
            barren: 0,
        })
    }

    /// Takes the link's next message. Returns the difference once it is known.
    pub fn answer(&mut self, message: &[u8], out: &mut Outgoing) -> Result<Option<Difference>> {
        let (mut lacked, mut needed) = (Vec::new(), Vec::new());
        let next = self.negentropy.reconcile_with_ids(message, &mut lacked, &mut needed);
        self.messages += 1;
        let next = next.ok().filter(|_| self.messages < MAX_MESSAGES).ok_or_else(|| failed("it reconciles wrongly"))?;
        let known = self.lacked.len() + self.needed.len();
        self.lacked.extend(lacked.into_iter().map(|id| EventId::from_byte_array(id.to_bytes())));
        self.needed.extend(needed.into_iter().map(|id| EventId::from_byte_array(id.to_bytes())));
        self.barren = if self.lacked.len() + self.needed.len() > known { 0 } else { self.barren + 1 };
        if self.barren > MAX_BARREN {
            return Err(failed("its reconciliation never ends"));
        }
        let cut_short = self.needed.len() >= MAX_NEEDED;
        if let Some(next) = next.filter(|_| !cut_short) {
            out.send(("NEG-MSG", &self.name, HEXLOWER.encode(&next)));
            return Ok(None);
        }
        out.send(("NEG-CLOSE", &self.name));
        let needed = std::mem::take(&mut self.needed);
        if cut_short {
            return Ok(Some(Difference { needed, ..Difference::default() }));
        }
        let (lacked, common) = self.ours.iter().partition(|listed| self.lacked.contains(&listed.id));
        Ok(Some(Difference { common, lacked, needed, is_cut: false }))
    }
}
