//! Finding the stored events that match a filter, from the log's indexes where they are enough.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use nostr::{Event, EventId, Filter, Kind};

use super::access::Access;
use super::keep::{kind_at, signed_only_data};
use crate::error::Result;
use crate::identity::WriterKey;
use crate::store::{Listed, LogRead, Mark, Seq, successor};
use crate::wire::DATA_KIND;

/// The most matches that a filter holds in memory. No list of ids needs a second page.
const PAGE: usize = super::limits::MAX_FILTER_VALUES + 1;

/// NIP-01's order: the newest first, and the lowest id first within a second.
pub(super) type Rank = (Reverse<u64>, EventId);

/// An empty list matches nothing, where `Filter::match_event` would match everything.
pub(super) fn matches(filter: &Filter, event: &Event) -> bool {
    let tagged = |letter: char, values: &BTreeSet<String>| {
        crate::wire::tag_values(event, letter.encode_utf8(&mut [0; 4])).any(|value| values.contains(value))
    };
    allows(&filter.authors, &event.pubkey)
        && allows(&filter.ids, &event.id)
        && allows(&filter.kinds, &event.kind)
        && filter.since.is_none_or(|since| event.created_at >= since)
        && filter.until.is_none_or(|until| event.created_at <= until)
        && filter.generic_tags.iter().all(|(name, values)| tagged(name.as_char(), values))
}

fn allows<T: Ord>(list: &Option<BTreeSet<T>>, value: &T) -> bool {
    list.as_ref().is_none_or(|list| list.contains(value))
}

/// One filter, as one connection may see it in one snapshot.
pub(super) struct Search<'a> {
    pub log: &'a dyn LogRead,
    pub access: Access<'a>,
    pub filter: &'a Filter,
}

impl Search<'_> {
    /// Visits the matches dated up to `until`, in runs that each go from new to old.
    /// `visit` returns whether it wants more of the current run. `limit` is left to the caller.
    pub fn run(&self, until: u64, visit: &mut dyn FnMut(Listed) -> bool) -> Result<()> {
        let since = self.filter.since.map_or(0, |since| since.as_secs());
        let until = self.filter.until.map_or(until, |given| given.as_secs().min(until));
        if since > until {
            return Ok(());
        }
        if let Some(ids) = &self.filter.ids {
            for &id in ids {
                if let Some(seq) = self.log.find(&id)?
                    && let Some(event) = self.matching(seq)?
                    && event.created_at.as_secs() <= until
                {
                    visit(Listed { created_at: event.created_at.as_secs(), id, seq });
                }
            }
            return Ok(());
        }
        if allows(&self.filter.kinds, &Kind::GiftWrap) {
            for &receiver in self.access.proved {
                for listed in self.log.listed(Mark::Receiver, receiver, since, until)?.rev() {
                    let listed = listed?;
                    if self.matching(listed.seq)?.is_some() && !visit(listed) {
                        break;
                    }
                }
            }
        }
        if !allows(&self.filter.kinds, &DATA_KIND) && !allows(&self.filter.kinds, &Kind::EventDeletion) {
            return Ok(());
        }
        if let Some(authors) = &self.filter.authors {
            return authors.iter().try_for_each(|&author| self.by_author(author.into(), since, until, visit));
        }
        let mut last = None;
        while let Some(author) = author_after(self.log, last)? {
            self.by_author(author, since, until, visit)?;
            last = Some(author);
        }
        Ok(())
    }

    /// Leaves out gift wraps, which are found by their receiver. Reads events only where it must.
    fn by_author(
        &self,
        author: WriterKey,
        since: u64,
        until: u64,
        visit: &mut dyn FnMut(Listed) -> bool,
    ) -> Result<()> {
        if !self.access.reads(author) {
            return Ok(());
        }
        let by_index = self.filter.generic_tags.is_empty() && !self.access.screens(author);
        let only_data = signed_only_data(self.log, author)?;
        for listed in self.log.listed(Mark::Author, author, since, until)?.rev() {
            let listed = listed?;
            let kind = if only_data { DATA_KIND } else { kind_at(self.log, author, listed.seq)? };
            let wanted = kind != Kind::GiftWrap
                && allows(&self.filter.kinds, &kind)
                && (by_index || self.matching(listed.seq)?.is_some());
            if wanted && !visit(listed) {
                break;
            }
        }
        Ok(())
    }

    fn matching(&self, seq: Seq) -> Result<Option<Event>> {
        Ok(self.log.event(seq)?.filter(|event| matches(self.filter, event) && self.access.sees(event)))
    }
}

/// The next author in the log's index, whose keys start with the mark and then the author.
fn author_after(log: &dyn LogRead, last: Option<WriterKey>) -> Result<Option<WriterKey>> {
    let index = [Mark::Author as u8];
    let low = last.map_or(Some(index.to_vec()), |last| successor(&[&index[..], &last.0].concat()));
    let Some(low) = low else { return Ok(None) };
    let next = log.tables()[2].between(Bound::Included(&low), Bound::Unbounded)?.next().transpose()?;
    Ok(next.and_then(|(key, _)| key.value().strip_prefix(&index)?.first_chunk().copied().map(WriterKey)))
}

/// A place in a filter's matches that outlives a snapshot.
pub(super) struct Cursor {
    /// Later entries are left to live delivery.
    horizon: Seq,
    page: BTreeMap<Rank, Seq>,
    /// The end of the last page.
    after: Option<Rank>,
    /// How many more matches may be listed.
    remaining: usize,
}

impl Cursor {
    pub fn new(filter: &Filter, horizon: Seq) -> Self {
        Self { horizon, page: BTreeMap::new(), after: None, remaining: filter.limit.unwrap_or(usize::MAX) }
    }

    pub fn peek(&mut self, search: &Search) -> Result<Option<(Rank, Seq)>> {
        if self.page.is_empty() && self.remaining > 0 {
            self.turn_page(search)?;
        }
        Ok(self.page.first_key_value().map(|(&rank, &seq)| (rank, seq)))
    }

    pub fn pass(&mut self, rank: Rank) {
        self.page.remove(&rank);
    }

    fn turn_page(&mut self, search: &Search) -> Result<()> {
        let size = self.remaining.min(PAGE);
        let mut page = BTreeMap::new();
        search.run(self.after.map_or(u64::MAX, |(Reverse(date), _)| date), &mut |listed| {
            let rank = (Reverse(listed.created_at), listed.id);
            if listed.seq <= self.horizon && self.after.is_none_or(|after| rank > after) {
                page.insert(rank, listed.seq);
            }
            if page.len() > size {
                page.pop_last();
            }
            page.len() < size || page.last_key_value().is_some_and(|(last, _)| rank.0 <= last.0)
        })?;
        self.remaining = if page.len() < size { 0 } else { self.remaining - size };
        self.after = page.last_key_value().map(|(&rank, _)| rank);
        self.page = page;
        Ok(())
    }
}
