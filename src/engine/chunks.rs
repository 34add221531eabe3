//! Where the chunks of files lie in the log, who names them, and who has let them go.
//!
//! The view holds only these pointers. A chunk proves itself by its hash, so it serves whoever signed it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::bundles::Bundle;
use super::collection::{Collection, WriterTerm};
use super::layout::{self, Note};
use super::txn::Txn;
use crate::error::Result;
use crate::identity::CollectionId;
use crate::model::{Change, Chunk, Content, ContentId};
use crate::store::{LogRead, Mark, Seq, Space, ViewRead};
use crate::wire::Line;

/// One event's copy of a chunk.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Replica {
    pub after: Content,
    pub end: Content,
    pub seq: Seq,
    pub writer_term: WriterTerm,
    pub date: u64,
}

/// A change that names some content.
#[derive(Serialize, Deserialize)]
pub(super) struct Reference {
    pub content: Content,
    pub record: String,
    pub seq: Seq,
    /// Whether members can read the change.
    pub shared: bool,
}

/// One collection's contents.
#[derive(Clone, Copy)]
pub(super) struct Contents<'a> {
    pub log: &'a dyn LogRead,
    pub view: &'a dyn ViewRead,
    pub collection: &'a Collection,
}

fn chunk_key(collection: CollectionId, end: Content) -> Vec<u8> {
    layout::note_key(collection, Note::Chunk, &[&end.id.0[..], &end.size.to_be_bytes(), &end.hash.0].concat())
}

/// Whether the event at `seq` holds a file's bytes.
pub(super) fn is_content(view: &dyn ViewRead, seq: Seq) -> Result<bool> {
    Ok(view.table(Space::Notes).find(&layout::content_key(seq))?.is_some())
}

impl Contents<'_> {
    fn notes<T: serde::de::DeserializeOwned>(&self, note: Note, id: ContentId) -> Result<Vec<T>> {
        let notes = self.view.notes(&layout::note_key(self.collection.id, note, &id.0))?;
        Ok(notes.into_iter().map(|(_, value)| value).collect())
    }

    /// Those of every chunk with this id, in the order of their ends.
    pub fn replicas(&self, id: ContentId) -> Result<Vec<Replica>> {
        self.notes(Note::Chunk, id)
    }

    pub fn last_chunk(&self, content: Content) -> Result<Vec<Replica>> {
        Ok(self.view.notes(&chunk_key(self.collection.id, content))?.into_iter().map(|(_, replica)| replica).collect())
    }

    /// The replicas of each chunk in order, or `None` if one is missing.
    pub fn chain(&self, mut content: Content) -> Result<Option<Vec<Vec<Replica>>>> {
        let mut chain = Vec::new();
        while content.size > 0 {
            let replicas = self.last_chunk(content)?;
            let Some(first) = replicas.first() else { return Ok(None) };
            content = first.after;
            chain.push(replicas);
        }
        chain.reverse();
        Ok(Some(chain))
    }

    /// A chunk's bytes from the first replica that still gives its hash.
    pub fn data(&self, replicas: &[Replica]) -> Result<Option<Vec<u8>>> {
        for replica in replicas {
            let (Some(bundle), mut found) = (Bundle::at(self.log, self.view, self.collection, replica.seq)?, None)
            else {
                continue;
            };
            bundle.each_line(self.log, self.collection, |line| {
                if let Line::Chunk(Chunk { after, data }) = Line::parse(line, Default::default())
                    && after.extended(&data) == replica.end
                {
                    found = Some(data);
                }
                Ok(())
            })?;
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Those in events that the log still holds: a record, its trash entry or its history.
    pub fn references(&self, id: ContentId) -> Result<Vec<Reference>> {
        let mut held = Vec::new();
        for reference in self.notes::<Reference>(Note::Reference, id)? {
            held.extend(self.log.tables()[0].find(&reference.seq.key())?.map(|_| reference));
        }
        Ok(held)
    }

    /// For each writer term that counts, the date before which it has let this content go.
    pub fn releases(&self, id: ContentId) -> Result<BTreeMap<WriterTerm, u64>> {
        let releases = self.notes::<(WriterTerm, u64)>(Note::Release, id)?.into_iter();
        Ok(releases.filter(|(writer_term, _)| self.collection.attribution(*writer_term).is_some()).collect())
    }
}

impl Txn<'_, '_, '_> {
    pub(super) fn contents<'a>(&'a self, collection: &'a Collection) -> Contents<'a> {
        Contents { log: self.log, view: self.view.reader(), collection }
    }

    pub(super) fn note_chunk(
        &mut self,
        collection: CollectionId,
        writer_term: WriterTerm,
        seq: Seq,
        chunk: &Chunk,
    ) -> Result<()> {
        let (end, date) = (chunk.after.extended(&chunk.data), self.log.date(seq)?.unwrap_or_default());
        let key = [chunk_key(collection, end), seq.key().to_vec()].concat();
        self.view.put_note(&key, &Replica { after: chunk.after, end, seq, writer_term, date })?;
        self.view.put_note(&layout::content_key(seq), &())?;
        self.view.put_note(&[layout::content_key(seq), key].concat(), &())?;
        self.mark_unchecked(collection, end.id, false)
    }

    /// A group's chunk is noted at the part where it ends. This marks the other parts.
    pub(super) fn note_content_parts(&mut self, places: &[Seq]) -> Result<()> {
        if places.last().map_or(Ok(false), |last| is_content(self.view.reader(), *last))? {
            places.iter().try_for_each(|seq| self.view.put_note(&layout::content_key(*seq), &()))?;
        }
        Ok(())
    }

    /// Forgets the chunks of an event that leaves the log.
    pub(super) fn forget_chunks(&mut self, seq: Seq) -> Result<()> {
        for (key, ()) in self.view.reader().notes(&layout::content_key(seq))? {
            self.view.remove(Space::Notes, &[layout::content_key(seq), key.clone()].concat())?;
            self.view.remove(Space::Notes, &key)?;
        }
        Ok(())
    }

    pub(super) fn note_references(
        &mut self,
        collection: CollectionId,
        seq: Seq,
        shared: bool,
        change: &Change,
    ) -> Result<()> {
        for content in Content::named_by(change) {
            let rest = [&content.id.0[..], &seq.key(), &content.hash.0, change.id.as_bytes()].concat();
            let reference = Reference { content, record: change.id.clone(), seq, shared };
            self.view.put_note(&layout::note_key(collection, Note::Reference, &rest), &reference)?;
            let is_made_here = self.log.mark(Mark::Unsent, &seq.key())?.is_some();
            self.mark_unchecked(collection, content.id, is_made_here)?;
        }
        Ok(())
    }

    /// After events were dropped: forgets what they named, and has that looked at.
    pub(super) fn prune_references(&mut self, collection: CollectionId) -> Result<()> {
        let prefix = layout::note_key(collection, Note::Reference, &[]);
        for (key, reference) in self.view.reader().notes::<Reference>(&prefix)? {
            if self.log.tables()[0].find(&reference.seq.key())?.is_none() {
                self.view.remove(Space::Notes, &[&prefix[..], &key].concat())?;
                self.mark_unchecked(collection, reference.content.id, false)?;
            }
        }
        Ok(())
    }

    pub(super) fn note_release(
        &mut self,
        collection: CollectionId,
        writer_term: WriterTerm,
        id: ContentId,
        before: u64,
    ) -> Result<()> {
        let rest = [&id.0[..], &writer_term.key.0, &writer_term.term.to_be_bytes()].concat();
        let key = layout::note_key(collection, Note::Release, &rest);
        let earlier = self.view.reader().note::<(WriterTerm, u64)>(&key)?.map_or(0, |(_, before)| before);
        self.view.put_note(&key, &(writer_term, before.max(earlier)))?;
        self.mark_unchecked(collection, id, false)
    }
}
