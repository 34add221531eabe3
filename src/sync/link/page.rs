//! Listing by `REQ`, from the newest event down, for a relay without NIP-77.
//!
//! A relay may cut any answer short without a sign. So only an empty page ends a listing, and a
//! second counts as read only when something shows that the relay could have given more.

use std::collections::{BTreeMap, BTreeSet};

use nostr::{Event, EventId};

use super::habits::Habits;
use super::list::Difference;
use super::message::{Filter, Outgoing};
use crate::error::Result;
use crate::identity::WriterKey;
use crate::store::{Listed, LogRead, Mark};

/// Fewer events than this, with no others beside them, are not taken for a relay's limit.
const SMALLEST_LIMIT: usize = 10;

#[derive(Clone)]
struct Range {
    authors: Vec<WriterKey>,
    until: Option<u64>,
    /// An event of these authors is known to be dated `until`.
    anchored: bool,
}

pub struct Paging {
    pub name: String,
    since: Option<u64>,
    ours: Vec<Listed>,
    /// The last is the one that is asked for.
    ranges: Vec<Range>,
    /// The size of a page that may be cut, while a wider request shows whether the relay gives more.
    doubted: Option<usize>,
    page: BTreeMap<EventId, u64>,
    strays: bool,
    theirs: BTreeSet<EventId>,
    /// Some events could not be got at.
    is_cut: bool,
}

impl Paging {
    pub fn new(authors: Vec<WriterKey>, since: Option<u64>, log: &dyn LogRead) -> Result<Self> {
        let mut ours = Vec::new();
        for author in &authors {
            ours.extend(log.listed(Mark::Author, *author, since.unwrap_or(0), u64::MAX)?.collect::<Result<Vec<_>>>()?);
        }
        let ranges = vec![Range { authors, until: None, anchored: false }];
        let (name, page, theirs) = Default::default();
        Ok(Self { name, since, ours, ranges, doubted: None, page, strays: false, theirs, is_cut: false })
    }

    pub fn is_asking(&self) -> bool {
        !self.name.is_empty()
    }

    /// How many authors the request names.
    pub fn width(&self) -> usize {
        self.ranges.last().map_or(0, |range| range.authors.len())
    }

    pub fn ask(&mut self, scope: &BTreeSet<WriterKey>, habits: &Habits, out: &mut Outgoing) {
        while self.width() > habits.filter_values {
            self.split(habits.filter_values);
        }
        let Some(range) = self.ranges.last() else { return };
        (self.name, self.strays) = (out.name(), false);
        self.page.clear();
        let limit = Some(habits.page_events());
        if self.doubted.is_some() {
            let others = scope.iter().filter(|author| !range.authors.contains(author));
            let authors: Vec<_> = range.authors.iter().chain(others).take(habits.filter_values).copied().collect();
            return out.send(("REQ", &self.name, Filter { limit, ..Filter::of(&authors) }));
        }
        let until = range.until.map(|until| until + u64::from(habits.until_is_exclusive));
        let since = self.since.map(|since| since.saturating_sub(1));
        out.send(("REQ", &self.name, Filter { since, until, limit, ..Filter::of(&range.authors) }));
    }

    /// Takes a sound event of the open request. Returns whether it was new to this page.
    pub fn arrived(&mut self, event: &Event) -> bool {
        let (Some(range), date) = (self.ranges.last(), event.created_at.as_secs()) else { return false };
        let asked = range.authors.contains(&event.pubkey.into()) && range.until.is_none_or(|until| date <= until);
        self.theirs.insert(event.id);
        self.strays |= !asked;
        (asked || self.doubted.is_some()) && self.page.insert(event.id, date).is_none()
    }

    /// Takes the end of a page. Returns the difference once it is known.
    pub fn ended(&mut self, habits: &mut Habits) -> Option<Difference> {
        self.name.clear();
        let (count, oldest) = (self.page.len(), self.page.values().min().copied());
        habits.largest_page = habits.largest_page.max(count);
        let until = self.ranges.last()?.until;
        let skipped = self.ranges.last()?.anchored && !self.page.values().any(|date| Some(*date) == until);
        match (self.doubted.take(), oldest) {
            (Some(doubted), _) => {
                self.is_cut |= count <= doubted && (doubted >= SMALLEST_LIMIT || self.theirs.len() > doubted);
                self.pass_second();
            }
            _ if skipped && !self.strays && !habits.until_is_exclusive => habits.until_is_exclusive = true,
            (_, None) => {
                self.is_cut |= self.strays;
                self.ranges.pop();
            }
            (_, Some(oldest)) if Some(oldest) != until => {
                let range = self.ranges.last_mut()?;
                (range.until, range.anchored) = (Some(oldest), true);
            }
            _ if count < habits.largest_page && !self.strays => self.pass_second(),
            _ if self.width() > 1 => self.split(self.width().div_ceil(2)),
            _ => self.doubted = Some(count),
        }
        self.ranges.is_empty().then(|| {
            let (common, lacked) = self.ours.iter().partition(|listed| self.theirs.contains(&listed.id));
            Difference { common, lacked, needed: Vec::new(), is_cut: self.is_cut }
        })
    }

    fn pass_second(&mut self) {
        if let Some(range) = self.ranges.pop() {
            // Zero means "no bound" to some relays.
            let until = range.until.and_then(|until| until.checked_sub(1)).filter(|until| *until > 0);
            self.ranges.extend(until.map(|until| Range { until: Some(until), anchored: false, ..range }));
        }
    }

    fn split(&mut self, width: usize) {
        if let Some(Range { authors, until, .. }) = self.ranges.pop() {
            self.ranges.extend(authors.chunks(width).map(|authors| Range {
                authors: authors.to_vec(),
                until,
                anchored: false,
            }));
        }
    }
}
