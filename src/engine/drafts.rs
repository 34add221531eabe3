//! Drafts: changes that are durable, but not yet sealed into an event.

use serde::{Deserialize, Serialize};

use super::collection::WriterTerm;
use super::txn::{Context, Txn};
use crate::error::Result;
use crate::identity::CollectionId;
use crate::store::{LogRead, Seq, damaged};
use crate::wire::{LineSplitter, Topic};

pub(super) const PLACE: &[u8] = b"draft";

#[derive(Serialize, Deserialize)]
pub(super) struct Draft {
    pub collection: CollectionId,
    /// Fixed when it is written, so that what was written in private is never sealed for members.
    pub writer_term: WriterTerm,
    /// Lines, as a payload holds them.
    pub text: String,
    pub spans: Vec<AtomicSpan>,
}

/// Lines that must be applied together.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct AtomicSpan {
    pub end: usize,
    /// What it adds to `pending`.
    pub changes: u32,
}

impl Draft {
    pub fn new(collection: CollectionId, writer_term: WriterTerm) -> Self {
        Self { collection, writer_term, text: String::new(), spans: Vec::new() }
    }

    /// Makes an atomic span of the text since the last one.
    pub fn close_span(&mut self, changes: u32) {
        self.spans.push(AtomicSpan { end: self.text.len(), changes });
    }

    pub fn topic(&self) -> Topic {
        Topic::of(self.text.as_bytes())
    }

    pub fn changes(&self) -> u32 {
        self.spans.iter().map(|span| span.changes).sum()
    }

    /// Cuts it between atomic spans, into pieces of about so many bytes.
    pub fn into_pieces(mut self, bytes: usize) -> Vec<Self> {
        let mut pieces = Vec::new();
        // From the end, so that no more than one piece is ever held twice.
        while let Some(start) = self.text.len().checked_sub(bytes)
            && let kept @ 1.. = self.spans.partition_point(|span| span.end <= start)
        {
            let start = self.spans[kept - 1].end;
            let spans = self.spans.drain(kept..).map(|span| AtomicSpan { end: span.end - start, ..span }).collect();
            pieces.push(Self { text: self.text.split_off(start), spans, ..self });
            self.text.shrink_to_fit();
        }
        pieces.push(self);
        pieces.reverse();
        pieces
    }

    pub fn append(&mut self, other: Self) {
        let start = self.text.len();
        self.text += &other.text;
        self.spans.extend(other.spans.into_iter().map(|span| AtomicSpan { end: start + span.end, ..span }));
    }
}

/// A stored draft and an unsent mark both open with their count of changes, which needs no key.
pub(super) fn split_count(bytes: &[u8]) -> Result<(u32, &[u8])> {
    let (count, rest) = bytes.split_first_chunk().ok_or_else(|| damaged("the log"))?;
    Ok((u32::from_be_bytes(*count), rest))
}

pub(super) fn read_drafts(log: &dyn LogRead, context: &Context) -> Result<Vec<(Seq, Draft)>> {
    let drafts = log.drafts()?.map(|entry| {
        let (key, stored) = entry?;
        let plain = context.cipher.open(PLACE, split_count(stored.value())?.1);
        let draft = plain.and_then(|plain| postcard::from_bytes(&plain).ok()).ok_or_else(|| damaged("the log"))?;
        Ok((Seq::read(key.value())?, draft))
    });
    drafts.collect()
}

impl Txn<'_, '_, '_> {
    pub(super) fn add_draft(&mut self, draft: &Draft) -> Result<()> {
        let mut stored = draft.changes().to_be_bytes().to_vec();
        self.context.cipher.seal_into(&mut stored, PLACE, &postcard::to_stdvec(draft).expect("a draft is plain data"));
        self.state.progress.reach = self.log.add_draft(&stored)?;
        self.state.pending.drafts += 1;
        self.state.pending.changes += u64::from(draft.changes());
        Ok(())
    }

    pub(super) fn remove_draft(&mut self, seq: Seq, draft: &Draft) -> Result<()> {
        self.state.pending.drafts -= 1;
        self.state.pending.changes -= u64::from(draft.changes());
        self.log.remove_draft(seq)
    }

    /// Merges the drafts of one collection, or of all. Merging twice is harmless.
    pub(super) fn apply_drafts(&mut self, only: Option<CollectionId>) -> Result<()> {
        for (_, draft) in read_drafts(self.log, self.context)? {
            if only.is_none()
                && self
                    .state
                    .catalog
                    .get(draft.collection)
                    .is_none_or(|known| known.attribution(draft.writer_term).is_none())
            {
                // An earlier draft may be what lists this collection, or admits this writer term.
                self.settle()?;
            }
            if only.is_none_or(|id| id == draft.collection) {
                self.apply_draft(&draft)?;
            }
        }
        Ok(())
    }

    pub(super) fn apply_draft(&mut self, draft: &Draft) -> Result<()> {
        let Some(collection) = self.state.catalog.get(draft.collection).cloned() else { return Ok(()) };
        self.apply_text(&collection, draft.writer_term, None, &mut LineSplitter::default(), draft.text.as_bytes(), true)
            .map(drop)
    }
}
