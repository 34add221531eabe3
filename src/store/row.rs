//! One record in the view: how it reads, ready to send, and the cells that say why.
//!
//! Most records are one `put`, whose cells follow from its text, so only the others store theirs.

use serde::{Deserialize, Serialize};

use super::fault::damaged;
use super::log::Seq;
use crate::error::Result;
use crate::model::{Cells, Change, Fields, Origin};

const LIVE: u8 = 1;
const ARCHIVED: u8 = 2;

/// The part of a row that queries read. Getting it decodes nothing else.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    /// The text of the record's [`Fields`], if it is live.
    pub fields: Option<&'a str>,
    pub archived: bool,
}

impl<'a> Reading<'a> {
    pub fn of(row: &'a [u8]) -> Result<Self> {
        Ok(Self::split(row)?.0)
    }

    fn split(row: &'a [u8]) -> Result<(Self, &'a [u8])> {
        let ((flags, fields), rest): ((u8, &str), _) =
            postcard::take_from_bytes(row).map_err(|_| damaged("the view"))?;
        Ok((Self { fields: (flags & LIVE != 0).then_some(fields), archived: flags & ARCHIVED != 0 }, rest))
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
enum Merged {
    #[default]
    Nothing,
    /// One `put` that reads as the row's fields, with the first `put` if it was another.
    Plain(Origin, Option<Origin>),
    Cells(Box<Cells>),
}

/// What a collection's members can know of a record, where the owner may know more.
#[derive(Clone, Default, Serialize, Deserialize)]
pub enum Shared {
    #[default]
    Nothing,
    Everything,
    Only(Box<Cells>),
}

#[derive(Clone, Default)]
pub struct Row {
    /// The record, with this device's volatile fields on top.
    fields: Option<Fields>,
    merged: Merged,
    pub shared: Shared,
    /// The latest places in the log that changed this record.
    pub history: Vec<Seq>,
}

impl Row {
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let (reading, rest) = Reading::split(bytes)?;
        let (merged, shared, history) = postcard::from_bytes(rest).map_err(|_| damaged("the view"))?;
        Ok(Self { fields: reading.fields.map(Fields::trusting), merged, shared, history })
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let Reading { fields, archived } = self.reading();
        let flags = if fields.is_some() { LIVE } else { 0 } | if archived { ARCHIVED } else { 0 };
        let row = (flags, fields.unwrap_or_default(), &self.merged, &self.shared, &self.history);
        postcard::to_io(&row, out).expect("writing to memory cannot fail");
    }

    pub fn reading(&self) -> Reading<'_> {
        let archived = matches!(&self.merged, Merged::Cells(cells) if cells.is_archived());
        Reading { fields: self.fields.as_ref().map(Fields::as_str), archived }
    }

    pub fn fields(&self) -> Option<&Fields> {
        self.fields.as_ref()
    }

    pub fn cells(&self) -> Cells {
        match &self.merged {
            Merged::Nothing => Cells::default(),
            Merged::Plain(origin, created) => {
                Cells::plain(*origin, created.unwrap_or(*origin), self.fields.clone().unwrap_or_default())
            }
            Merged::Cells(cells) => (**cells).clone(),
        }
    }

    pub fn latest(&self) -> Origin {
        match &self.merged {
            Merged::Nothing => Origin::default(),
            Merged::Plain(origin, _) => *origin,
            Merged::Cells(cells) => cells.latest(),
        }
    }

    pub fn created(&self) -> Option<Origin> {
        match &self.merged {
            Merged::Nothing => None,
            Merged::Plain(origin, created) => Some(created.unwrap_or(*origin)),
            Merged::Cells(cells) => cells.created(),
        }
    }

    /// Merges a change, which members can read if it is `shared`. Volatile fields are taken off.
    pub fn merge(&mut self, change: Change, shared: bool) {
        let mut known = match (std::mem::take(&mut self.shared), shared) {
            (Shared::Nothing, false) => return self.merge_cells(change),
            (Shared::Nothing, true) if !matches!(self.merged, Merged::Nothing) => Cells::default(),
            (Shared::Nothing | Shared::Everything, true) => {
                self.shared = Shared::Everything;
                return self.merge_cells(change);
            }
            (Shared::Everything, false) => self.cells(),
            (Shared::Only(known), _) => *known,
        };
        if shared {
            known.merge(&change);
        }
        self.merge_cells(change);
        self.shared = if known == self.cells() { Shared::Everything } else { Shared::Only(Box::new(known)) };
    }

    /// Whether merging this change would leave the cells as they are.
    pub fn covers(&self, change: &Change) -> bool {
        if let (Merged::Plain(origin, created), true) = (&self.merged, change.is_plain_put()) {
            let is_between =
                created.is_some_and(|created| created <= change.origin) && change.origin.stamp < origin.stamp;
            if is_between || (change.origin == *origin && self.fields.as_ref() == Some(&change.set)) {
                return true;
            }
        }
        let (before, mut after) = (self.cells(), self.cells());
        after.merge(change);
        before == after
    }

    /// The cells as changes with their original stamps.
    pub fn restate(&self, id: &str) -> Vec<Change> {
        match (&self.merged, &self.fields) {
            (Merged::Plain(origin, None), Some(fields)) => vec![Change::put(id, *origin, fields.clone())],
            _ => self.cells().restate(id),
        }
    }

    /// Puts this device's volatile fields on top of the record, in place of any that were there.
    pub fn overlay(&mut self, volatile: &Fields) {
        let cells = self.cells();
        self.set_cells(cells.clone());
        if let Some(fields) = self.fields.as_ref().filter(|_| !volatile.is_empty()) {
            self.fields = Some(fields.overlaid(volatile));
            self.merged = Merged::Cells(Box::new(cells));
        }
    }

    fn merge_cells(&mut self, change: Change) {
        match self.merged {
            Merged::Nothing if change.is_plain_put() => {
                (self.merged, self.fields) = (Merged::Plain(change.origin, None), Some(change.set));
            }
            Merged::Plain(origin, created) if change.is_plain_put() && change.origin.stamp > origin.stamp => {
                (self.merged, self.fields) = (Merged::Plain(change.origin, created.or(Some(origin))), Some(change.set));
            }
            Merged::Plain(origin, _)
                if change.is_plain_put() && change.origin == origin && self.fields.as_ref() == Some(&change.set) => {}
            _ => {
                let mut cells = match std::mem::take(&mut self.merged) {
                    Merged::Cells(cells) => *cells,
                    other => {
                        self.merged = other;
                        self.cells()
                    }
                };
                cells.merge(&change);
                self.set_cells(cells);
            }
        }
    }

    fn set_cells(&mut self, cells: Cells) {
        self.fields = cells.read();
        self.merged = match cells.as_plain() {
            Some(origin) => Merged::Plain(origin, cells.created().filter(|created| *created != origin)),
            None => Merged::Cells(Box::new(cells)),
        };
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::testing::{any_change, config, merged};

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn a_stored_row_holds_the_same_cells_as_a_plain_merge(changes in prop::collection::vec((any_change(), any::<bool>()), 1..8), other in any_change()) {
            let mut row = Row::default();
            for (change, shared) in &changes {
                row.merge(change.clone(), *shared);
                let mut bytes = Vec::new();
                row.encode(&mut bytes);
                row = Row::decode(&bytes).unwrap();
            }
            let all = merged(changes.iter().map(|(change, _)| change));
            prop_assert_eq!(row.fields().cloned(), all.read());
            prop_assert_eq!(&row.cells(), &all);
            prop_assert!(changes.iter().all(|(change, _)| row.covers(change)));
            prop_assert_eq!(&merged(&row.restate("r")), &all);
            prop_assert_eq!(row.covers(&other), merged(all.restate("r").iter().chain([&other])) == all);
            let known = match row.shared {
                Shared::Nothing => Cells::default(),
                Shared::Everything => all,
                Shared::Only(known) => *known,
            };
            prop_assert_eq!(known, merged(changes.iter().filter(|(_, shared)| *shared).map(|(change, _)| change)));
        }
    }
}
