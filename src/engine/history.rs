//! A record's past, read back from the events that its row points at.

use serde_json::{Value, json};

use super::collection::{Collection, Voice};
use super::drafts::read_drafts;
use super::groups;
use super::ingest::{judge, open};
use super::layout::{self, Note};
use super::records::{check_mutable, missing};
use super::snapshot::{Snapshot, each_row, read_row};
use super::stage::Stage;
use super::txn::Context;
use super::update::raised_share;
use crate::error::{Error, ErrorKind, Result};
use crate::model::history::{History, Undo};
use crate::model::{Author, Change, Fields, is_system_id, json};
use crate::store::{LogRead, Reading, Row, Seq, ViewRead};
use crate::wire::{Line, LineSplitter, Part};

struct Reader<'a> {
    context: &'a Context,
    log: &'a dyn LogRead,
    view: &'a dyn ViewRead,
    collection: &'a Collection,
}

impl Reader<'_> {
    fn history(&self, id: &str) -> Result<History> {
        let moved = layout::note_key(self.collection.id, Note::History, &layout::delimited(id));
        let mut places = read_row(self.view, self.collection.id, id)?.history;
        places.extend(self.view.notes::<Vec<Seq>>(&moved)?.into_iter().flat_map(|(_, places)| places));
        places.sort_unstable();
        places.dedup();
        let (quoted, mut history) = (json::quote(id), History::default());
        let mentions = memchr::memmem::Finder::new(&quoted);
        for seq in places {
            self.read_event(seq, &mentions, |change| {
                if change.id == id {
                    history.add(change);
                }
            })?;
        }
        for (_, draft) in
            read_drafts(self.log, self.context)?.iter().filter(|(_, draft)| draft.collection == self.collection.id)
        {
            for line in draft.text.lines().filter(|line| mentions.find(line.as_bytes()).is_some()) {
                if let Ok(Line::Change(change)) = judge(line.as_bytes(), self.collection.credit(draft.voice))
                    && change.id == id
                {
                    history.add(change);
                }
            }
        }
        Ok(history.without_markers())
    }

    /// Visits the changes whose lines end in one event. In a group, the first may start in an earlier part.
    fn read_event(&self, seq: Seq, mentions: &memchr::memmem::Finder, mut visit: impl FnMut(Change)) -> Result<()> {
        let Some(event) = self.log.event(seq)? else { return Ok(()) };
        let Ok(mut payload) = open(self.collection, &event) else { return Ok(()) };
        let voice = Voice { key: event.pubkey.into(), term: payload.term };
        let credit = self.collection.credit(voice);
        if let Some(part @ Part(_, index, _)) = payload.part {
            let group = groups::name(voice, part);
            for earlier in (0..index).rev() {
                let place = groups::part(self.view, self.collection.id, &group, earlier)?;
                let event = place.map(|seq| self.log.event(seq)).transpose()?.flatten();
                let Some(Ok(before)) = event.map(|event| open(self.collection, &event)) else { return Ok(()) };
                let line_end = memchr::memrchr(b'\n', &before.text);
                payload.text.splice(..0, before.text[line_end.map_or(0, |end| end + 1)..].iter().copied());
                if line_end.is_some() {
                    break;
                }
            }
        }
        let last = payload.part.is_none_or(|Part(_, index, count)| index + 1 == count);
        LineSplitter::default().feed(&payload.text, last, |line| {
            if mentions.find(line).is_some()
                && let Ok(Line::Change(change)) = judge(line, credit)
            {
                visit(change);
            }
            Ok(())
        })
    }
}

/// A deleted record that can be restored.
pub struct Trashed<'a> {
    pub id: &'a str,
    pub fields: Fields,
    pub deleted_at: u64,
    pub deleted_by: String,
}

impl Snapshot {
    fn reader<'a>(&'a self, collection: &'a Collection) -> Reader<'a> {
        Reader { context: &self.context, log: self.log(), view: self.view(), collection }
    }

    fn name_of<'a>(&'a self, collection: &'a Collection, author: Author) -> Option<&'a str> {
        match (&collection.sharing, author) {
            (_, Author::Owner) if collection.is_own() => self.catalog().profile.as_ref()?.1.name.as_deref(),
            (sharing, _) => sharing.as_ref()?.name_of(author),
        }
    }

    /// What was done to a record, newest first.
    pub fn history(&self, collection: &str, id: &str) -> Result<Vec<Value>> {
        let Some(collection) = self.catalog().named(collection) else { return Ok(Vec::new()) };
        let entries = self.reader(collection).history(id)?.describe().into_iter().rev();
        Ok(entries
            .map(|(origin, mut entry)| {
                (entry["at"], entry["by"]) = (json!(origin.stamp.time()), collection.who(origin.author).into());
                entry["name"] = json!(self.name_of(collection, origin.author));
                entry
            })
            .collect())
    }

    /// Visits the trash in the order of its ids, starting at `from`, until `visit` returns false.
    pub fn trash(&self, collection: &str, from: &str, mut visit: impl FnMut(Trashed) -> bool) -> Result<()> {
        let Some(collection) = self.catalog().named(collection) else { return Ok(()) };
        each_row(self.view(), collection.id, from, |id, row| {
            if Reading::of(row)?.fields.is_some() || is_system_id(id) {
                return Ok(true);
            }
            let Some(origin) = Row::decode(row)?.cells().tombstone() else { return Ok(true) };
            let Some(fields) = self.reader(collection).history(id)?.undeleted() else { return Ok(true) };
            Ok(visit(Trashed {
                id,
                fields,
                deleted_at: origin.stamp.time().0,
                deleted_by: collection.who(origin.author),
            }))
        })
    }
}

impl Stage<'_> {
    fn history(&self, collection: &Collection, id: &str) -> Result<History> {
        let mut history = Reader { context: self.context, log: self.log, view: self.view, collection }.history(id)?;
        self.staged_changes(collection)
            .iter()
            .filter(|change| change.id == id)
            .for_each(|change| history.add(change.clone()));
        Ok(history)
    }

    pub fn restore(&mut self, collection: &str, id: &str) -> Result<Fields> {
        let gone = || ErrorKind::NotFound.says(format!("the trash holds no record with the id `{id}`")).with("id", id);
        let collection = self.find(collection).ok_or_else(gone)?;
        let row = self.row(&collection, id)?;
        let origin = self.origin(&collection, &row)?;
        if let Some(fields) = row.fields() {
            return Ok(fields.clone());
        }
        let fields = self.history(&collection, id)?.undeleted().ok_or_else(gone)?;
        self.find_or_create(&collection.name)?;
        self.check_unique(&collection, id, None, &fields)?;
        Ok(self.push(&collection, row, Change::put(id, origin, fields))?.cloned().unwrap_or_default())
    }

    /// Takes back the latest change that is not yet taken back. Returns the record as it then reads.
    pub fn undo(&mut self, collection: &str, id: &str) -> Result<Option<Fields>> {
        let collection = self.find(collection).ok_or_else(|| missing(id))?;
        let row = self.row(&collection, id)?;
        let (origin, before) = (self.origin(&collection, &row)?, row.fields().cloned());
        check_mutable(&collection)?;
        let Undo { mut change, increments } =
            self.history(&collection, id)?.undo(id, origin).ok_or_else(|| nothing_to_undo(id))?;
        for (name, amount) in increments {
            change.shares.push(raised_share(&row.cells(), &name, origin, amount)?);
        }
        let after = self.push(&collection, row, change)?.cloned();
        if let Some(after) = &after {
            self.check_unique(&collection, id, before.as_ref(), after)?;
        }
        Ok(after)
    }
}

fn nothing_to_undo(id: &str) -> Error {
    ErrorKind::NotFound.says(format!("the history of record `{id}` holds nothing more to undo")).with("id", id)
}
