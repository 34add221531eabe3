//! The merged cells of one record, and how they read.
//!
//! Merging keeps the highest cell at each address. A cell that can never show again is dropped:
//! bases and assignments only rise, so dropping gives the same cells in any order of arrival.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Author, Base, Change, Element, Fields, Origin, Run, Share, Stamp, json};

/// Orders by origin. The value settles what only a faulty writer can leave open.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Cell<T> {
    pub origin: Origin,
    pub value: T,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct ShareAddress {
    assignment: Stamp,
    run: Run,
    author: Author,
}

/// The cells under one top-level name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Field {
    /// `None` inside the cell is an `unset`.
    pub assigned: Option<Cell<Option<String>>>,
    pub elements: BTreeMap<String, Cell<bool>>,
    pub shares: BTreeMap<ShareAddress, Cell<i64>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cells {
    pub(super) base: Option<Cell<Base>>,
    /// The earliest live base.
    pub(super) created: Option<Origin>,
    pub(super) archived: Option<Cell<bool>>,
    pub(super) fields: BTreeMap<String, Field>,
}

impl Cells {
    /// The cells of a record that is one `put` and nothing else.
    pub fn plain(origin: Origin, created: Origin, fields: Fields) -> Self {
        let mut cells = Self { created: Some(created), ..Self::default() };
        cells.merge(&Change::put("", origin, fields));
        cells
    }

    pub fn merge(&mut self, change: &Change) {
        let origin = change.origin;
        if let Some(value) = change.base {
            raise(&mut self.base, Cell { origin, value });
            if value == Base::Live {
                self.created = Some(self.created.map_or(origin, |created| created.min(origin)));
            }
        }
        if let Some(value) = change.archived {
            raise(&mut self.archived, Cell { origin, value });
        }
        let set = change.set.iter().map(|(name, value)| (name, Some(value.to_owned())));
        for (name, value) in set.chain(change.unset.iter().map(|name| (Cow::from(name), None))) {
            raise(&mut self.field(&name).assigned, Cell { origin, value });
        }
        for Element { field, value, present } in &change.elements {
            raise_at(&mut self.field(field).elements, value.clone(), Cell { origin, value: *present });
        }
        for Share { field, assignment, total } in &change.shares {
            let address = ShareAddress { assignment: *assignment, run: origin.stamp.1, author: origin.author };
            raise_at(&mut self.field(field).shares, address, Cell { origin, value: *total });
        }
        self.drop_dead();
    }

    pub fn is_live(&self) -> bool {
        self.base.as_ref().is_some_and(|base| base.value == Base::Live)
    }

    pub fn is_archived(&self) -> bool {
        self.archived.as_ref().is_some_and(|cell| cell.value)
    }

    /// Whether any cell holds a user's value, shown or not.
    pub fn holds_values(&self) -> bool {
        !self.fields.is_empty()
    }

    pub fn tombstone(&self) -> Option<Origin> {
        self.base.as_ref().filter(|base| base.value == Base::Tombstone).map(|base| base.origin)
    }

    /// Who gave a field the value that it has.
    pub fn assigner(&self, name: &str) -> Option<Origin> {
        Some(self.fields.get(name)?.assigned.as_ref()?.origin)
    }

    pub fn created(&self) -> Option<Origin> {
        self.created
    }

    /// The highest origin of any cell, shown or not.
    pub fn latest(&self) -> Origin {
        let of_fields = self.fields.values().flat_map(|field| {
            let assigned = field.assigned.iter().map(|cell| cell.origin);
            assigned
                .chain(field.elements.values().map(|cell| cell.origin))
                .chain(field.shares.values().map(|cell| cell.origin))
        });
        let of_record = self.base.iter().map(|cell| cell.origin).chain(self.archived.iter().map(|cell| cell.origin));
        of_fields.chain(of_record).max().unwrap_or_default()
    }

    /// The record, or `None` if it is deleted or its base has not arrived.
    pub fn read(&self) -> Option<Fields> {
        let values = self.fields.iter().filter_map(|(name, field)| Some((name, field.read(self.base_stamp())?)));
        self.is_live().then(|| Fields::from_sorted(values))
    }

    /// The base's origin, if [`Self::plain`] would give these same cells.
    pub fn as_plain(&self) -> Option<Origin> {
        let origin = self.base.as_ref().filter(|_| self.is_live() && self.archived.is_none())?.origin;
        let plain = |field: &Field| {
            field.assigned.as_ref().is_some_and(|cell| cell.origin == origin && cell.value.is_some())
                && field.elements.is_empty()
                && field.shares.is_empty()
        };
        self.fields.values().all(plain).then_some(origin)
    }

    /// The share that `origin`'s run holds in a counter as it is now assigned.
    pub fn share(&self, field: &str, origin: Origin) -> Share {
        let cells = self.fields.get(field);
        let assignment = cells.map_or(self.base_stamp(), |cells| cells.assignment(self.base_stamp()));
        let address = ShareAddress { assignment, run: origin.stamp.1, author: origin.author };
        let total = cells.and_then(|cells| cells.shares.get(&address)).map_or(0, |cell| cell.value);
        Share { field: field.to_owned(), assignment, total }
    }

    /// These cells as changes with their original stamps, oldest first.
    pub fn restate(&self, id: &str) -> Vec<Change> {
        let mut changes = BTreeMap::<Origin, Change>::new();
        let mut assigned = BTreeMap::<Origin, Vec<_>>::new();
        fn at<'a>(changes: &'a mut BTreeMap<Origin, Change>, id: &str, origin: Origin) -> &'a mut Change {
            changes.entry(origin).or_insert_with(|| Change::new(id, origin))
        }
        if let Some(base) = &self.base {
            at(&mut changes, id, base.origin).base = Some(base.value);
        }
        if let Some(cell) = &self.archived {
            at(&mut changes, id, cell.origin).archived = Some(cell.value);
        }
        for (name, field) in &self.fields {
            match &field.assigned {
                Some(Cell { origin, value: Some(value) }) => assigned.entry(*origin).or_default().push((name, value)),
                Some(Cell { origin, value: None }) => at(&mut changes, id, *origin).unset.push(name.clone()),
                None => {}
            }
            for (value, cell) in &field.elements {
                let element = Element { field: name.clone(), value: value.clone(), present: cell.value };
                at(&mut changes, id, cell.origin).elements.push(element);
            }
            for (address, cell) in &field.shares {
                let share = Share { field: name.clone(), assignment: address.assignment, total: cell.value };
                at(&mut changes, id, cell.origin).shares.push(share);
            }
        }
        for (origin, members) in assigned {
            at(&mut changes, id, origin).set = Fields::from_sorted(members);
        }
        let implied = self.base.as_ref().filter(|_| self.is_live()).map(|base| base.origin);
        let created = self.created.filter(|created| Some(*created) != implied);
        created
            .map(|origin| Change::put(id, origin, Fields::default()))
            .into_iter()
            .chain(changes.into_values())
            .collect()
    }

    pub(super) fn base_stamp(&self) -> Stamp {
        self.base.as_ref().map(|base| base.origin.stamp).unwrap_or_default()
    }

    fn field(&mut self, name: &str) -> &mut Field {
        self.fields.entry(name.to_owned()).or_default()
    }

    fn drop_dead(&mut self) {
        let base = self.base_stamp();
        self.archived.take_if(|cell| cell.origin.stamp < base);
        self.fields.retain(|_, field| {
            field.assigned.take_if(|cell| cell.origin.stamp < base);
            let assignment = field.assignment(base);
            field.elements.retain(|_, cell| cell.origin.stamp >= assignment);
            field.shares.retain(|address, cell| address.assignment >= assignment && cell.origin.stamp >= base);
            *field != Field::default()
        });
    }
}

impl Field {
    fn assignment(&self, base: Stamp) -> Stamp {
        self.assigned.as_ref().map_or(base, |cell| cell.origin.stamp)
    }

    /// Elements apply to an array and shares to an integer; on nothing or null, elements go first.
    pub(super) fn read(&self, base: Stamp) -> Option<Cow<'_, str>> {
        let assigned = self.assigned.as_ref().and_then(|cell| cell.value.as_deref());
        let start = assigned.filter(|value| *value != "null");
        if !self.elements.is_empty() && start.is_none_or(|value| value.starts_with('[')) {
            let mut added: Vec<_> = self.elements.iter().filter(|(_, cell)| cell.value).collect();
            added.sort_by_key(|(_, cell)| cell.origin);
            let kept = json::items(start.unwrap_or("[]")).filter(|item| !self.elements.contains_key(*item));
            return Some(json::array(kept.chain(added.iter().map(|(value, _)| value.as_str()))).into());
        }
        let assignment = self.assignment(base);
        let mut shares = self.shares.iter().filter(|(address, _)| address.assignment == assignment).peekable();
        if let (Some(_), Ok(start)) = (shares.peek(), start.map_or(Ok(0), str::parse::<i64>)) {
            let sum = shares.fold(i128::from(start), |sum, (_, cell)| sum + i128::from(cell.value));
            return Some(sum.clamp(i64::MIN.into(), i64::MAX.into()).to_string().into());
        }
        assigned.map(Cow::Borrowed)
    }
}

fn raise<T: Ord>(slot: &mut Option<Cell<T>>, cell: Cell<T>) {
    if slot.as_ref().is_none_or(|held| *held < cell) {
        *slot = Some(cell);
    }
}

fn raise_at<K: Ord, T: Ord>(cells: &mut BTreeMap<K, Cell<T>>, address: K, cell: Cell<T>) {
    if cells.get(&address).is_none_or(|held| *held < cell) {
        cells.insert(address, cell);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::testing::{any_change, config, merged};

    fn changes() -> impl Strategy<Value = Vec<Change>> {
        prop::collection::vec(any_change(), 0..10)
    }

    fn join(a: &Cells, b: &Cells) -> Cells {
        merged(a.restate("").iter().chain(&b.restate("")))
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn merging_is_commutative((ordered, shuffled) in changes().prop_flat_map(|c| (Just(c.clone()), Just(c).prop_shuffle()))) {
            prop_assert_eq!(merged(&ordered), merged(&shuffled));
        }

        #[test]
        fn merging_is_idempotent(changes in changes()) {
            prop_assert_eq!(merged(&changes), merged(changes.iter().chain(&changes)));
        }

        #[test]
        fn merging_is_associative(a in changes(), b in changes(), c in changes()) {
            let all = merged(a.iter().chain(&b).chain(&c));
            let [a, b, c] = [a, b, c].map(|changes| merged(&changes));
            prop_assert_eq!(&join(&join(&a, &b), &c), &all);
            prop_assert_eq!(&join(&a, &join(&b, &c)), &all);
        }

        #[test]
        fn plain_cells_come_back_from_their_reading(changes in changes()) {
            let cells = merged(&changes);
            if let Some(origin) = cells.as_plain() {
                prop_assert_eq!(&Cells::plain(origin, cells.created().unwrap(), cells.read().unwrap()), &cells);
            }
        }
    }
}
