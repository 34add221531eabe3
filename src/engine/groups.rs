//! Groups: text that spans several events, and is applied only whole.

use super::collection::{Collection, WriterTerm};
use super::held::Held;
use super::ingest::open;
use super::layout::{self, Note};
use super::leftovers;
use super::txn::Txn;
use crate::error::Result;
use crate::identity::CollectionId;
use crate::store::{LogRead, Seq, ViewRead};
use crate::wire::{LineSplitter, Part};

/// Parts that disagree on their count or their term belong to different groups.
pub(super) fn name(WriterTerm { key, term }: WriterTerm, Part(id, _, count): Part) -> Vec<u8> {
    [&key.0[..], &id.0, &count.to_be_bytes(), &term.to_be_bytes()].concat()
}

/// The places of the parts that are here, in order.
pub(super) fn parts(view: &dyn ViewRead, collection: CollectionId, group: &[u8]) -> Result<Vec<Seq>> {
    let prefix = layout::note_key(collection, Note::Group, &[group, &[1]].concat());
    Ok(view.notes(&prefix)?.into_iter().map(|(_, seq)| seq).collect())
}

pub(super) fn part(view: &dyn ViewRead, collection: CollectionId, group: &[u8], index: u32) -> Result<Option<Seq>> {
    view.note(&part_key(collection, group, index))
}

pub(super) fn all_stored(log: &dyn LogRead, places: &[Seq]) -> Result<bool> {
    places.iter().try_fold(true, |all, seq| Ok(all && log.date(*seq)?.is_some()))
}

fn part_key(collection: CollectionId, group: &[u8], index: u32) -> Vec<u8> {
    layout::note_key(collection, Note::Group, &[group, &[1], &index.to_be_bytes()].concat())
}

impl Txn<'_, '_, '_> {
    pub(super) fn apply_part(
        &mut self,
        collection: &Collection,
        seq: Seq,
        writer_term: WriterTerm,
        part: Part,
    ) -> Result<()> {
        let (id, group, Part(_, index, count)) = (collection.id, name(writer_term, part), part);
        if self.view.reader().note::<()>(&layout::forked_key(id, &group))?.is_some() {
            return self.hold(id, seq, Some(Held::Void));
        }
        let place = part_key(id, &group, index);
        let counter = layout::note_key(id, Note::Group, &[&group[..], &[0]].concat());
        let mut here = self.view.reader().note::<u32>(&counter)?.unwrap_or(0);
        match self.view.reader().note::<Seq>(&place)? {
            Some(known) if known == seq => {}
            Some(known) if let Some(twin) = self.log.event(known)? => {
                // A part that was only dated anew says the same.
                if self.log.event(seq)?.is_some_and(|event| event.content == twin.content) {
                    return self.hold(id, seq, None);
                }
                // Which of the two came first differs between devices, so neither may count.
                self.to_rebuild.insert(id);
                return self.view.put_note(&layout::forked_key(id, &group), &());
            }
            known => {
                here += u32::from(known.is_none());
                self.view.put_note(&place, &seq)?;
                self.view.put_note(&counter, &here)?;
            }
        }
        let places = if here < count { Vec::new() } else { parts(self.view.reader(), id, &group)? };
        // A crash can leave the view with notes of parts that the log has dropped.
        if places.is_empty() || !all_stored(self.log, &places)? {
            return self.hold(id, seq, (!leftovers::is_set_aside(self.log, seq)?).then_some(Held::Incomplete));
        }
        places.iter().try_for_each(|seq| leftovers::take_back(self.log, *seq))?;
        let (mut splitter, mut held) = (LineSplitter::default(), None);
        for (index, &seq) in places.iter().enumerate() {
            let Some(Ok(payload)) = self.log.event(seq)?.map(|event| open(collection, &event)) else { return Ok(()) };
            let last = index + 1 == places.len();
            held = held.max(self.apply_text(collection, writer_term, Some(seq), &mut splitter, &payload.text, last)?);
        }
        self.note_content_parts(&places)?;
        places.into_iter().try_for_each(|seq| self.hold(id, seq, held))
    }
}
