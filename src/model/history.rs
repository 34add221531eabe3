//! The changes that a record has had: telling them, and taking them back.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value, json};

use super::{Base, Cells, Change, Element, Fields, Origin, json};

#[derive(Default)]
pub struct History(BTreeMap<Origin, Change>);

/// What takes a change back. Counters are lowered, not assigned, so that others' increments stand.
pub struct Undo {
    pub change: Change,
    pub increments: Vec<(String, i64)>,
}

fn merged<'a>(changes: impl Iterator<Item = &'a Change>) -> Cells {
    let mut cells = Cells::default();
    changes.for_each(|change| cells.merge(change));
    cells
}

fn value(raw: &str) -> Value {
    serde_json::from_str(raw).unwrap_or_default()
}

/// What each share of a change added, given the cells from before it.
fn increments(change: &Change, before: &Cells) -> Vec<(String, i64)> {
    let shares = change.shares.iter().map(|share| {
        let earlier =
            Some(before.share(&share.field, change.origin)).filter(|earlier| earlier.assignment == share.assignment);
        (share.field.clone(), share.total.saturating_sub(earlier.map_or(0, |earlier| earlier.total)))
    });
    shares.collect()
}

impl History {
    /// A change may come more than once, and a restated one only in part.
    pub fn add(&mut self, change: Change) {
        let Some(known) = self.0.get_mut(&change.origin) else { return drop(self.0.insert(change.origin, change)) };
        fn unite<T: PartialEq>(known: &mut Vec<T>, more: Vec<T>) {
            let new: Vec<_> = more.into_iter().filter(|item| !known.contains(item)).collect();
            known.extend(new);
        }
        known.set = known.set.overlaid(&change.set);
        (known.base, known.archived) = (known.base.max(change.base), known.archived.max(change.archived));
        known.merged &= change.merged;
        known.undoes = known.undoes.max(change.undoes);
        unite(&mut known.unset, change.unset);
        unite(&mut known.elements, change.elements);
        unite(&mut known.shares, change.shares);
    }

    /// Takes out the empty `put` by which restated cells say when their record was first made.
    pub fn without_markers(mut self) -> Self {
        let last_base = self.0.values().rfind(|change| change.base.is_some()).map(|change| change.origin);
        self.0.retain(|origin, change| {
            !(change.merged && change.is_plain_put() && change.set.is_empty()) || Some(*origin) == last_base
        });
        self
    }

    /// The record as it would read had it never been deleted.
    pub fn undeleted(&self) -> Option<Fields> {
        merged(self.0.values().filter(|change| change.base != Some(Base::Tombstone))).read()
    }

    /// Each change as the socket shows it, oldest first.
    pub fn describe(&self) -> Vec<(Origin, Value)> {
        let (now, mut before, mut entries) = (merged(self.0.values()), Cells::default(), Vec::new());
        for (origin, change) in &self.0 {
            let op = change.base.map_or("update", |base| if base == Base::Live { "put" } else { "delete" });
            let stands = |name: &str| now.is_live() && now.assigner(name) == Some(*origin);
            let overwritten: Vec<_> = change.set.iter().map(|(name, _)| name).filter(|name| !stands(name)).collect();
            let mut entry = json!({"op": op, "overwritten": overwritten});
            if change.base == Some(Base::Live) || !change.set.is_empty() {
                entry["set"] = value(change.set.as_str());
            }
            if !change.unset.is_empty() {
                entry["unset"] = json!(change.unset);
            }
            if !change.shares.is_empty() {
                entry["inc"] =
                    Map::from_iter(increments(change, &before).into_iter().map(|(name, by)| (name, by.into()))).into();
            }
            for Element { field, value: raw, present } in &change.elements {
                let list = &mut entry[if *present { "add" } else { "remove" }][field];
                match list.as_array_mut() {
                    Some(list) => list.push(value(raw)),
                    None => *list = json!([value(raw)]),
                }
            }
            if let Some(archived) = change.archived {
                entry["archived"] = archived.into();
            }
            if let Some(stamp) = change.undoes {
                entry["undoes"] = json!(stamp.time());
            }
            before.merge(change);
            entries.push((*origin, entry));
        }
        entries
    }

    /// Undoing again goes further back, since an undo and what it took back are passed over.
    pub fn undo(&self, id: &str, origin: Origin) -> Option<Undo> {
        let undone: BTreeSet<_> = self.0.values().filter_map(|change| change.undoes).collect();
        let open =
            self.0.values().rev().filter(|change| change.undoes.is_none() && !undone.contains(&change.origin.stamp));
        let (target, cells) = open
            .map(|change| (change, merged(self.0.range(..change.origin).map(|(_, earlier)| earlier))))
            // An update that lost to a delete never showed.
            .find(|(change, before)| change.base.is_some() || before.is_live())
            .filter(|(change, _)| !change.merged)?;
        let mut change = Change { undoes: Some(target.origin.stamp), ..Change::new(id, origin) };
        let before = cells.read();
        if target.base.is_some() {
            change.base = Some(if before.is_some() { Base::Live } else { Base::Tombstone });
            (change.set, change.archived) = (before.unwrap_or_default(), cells.is_archived().then_some(true));
            return Some(Undo { change, increments: Vec::new() });
        }
        let before = before.unwrap_or_default();
        let assigned: BTreeSet<_> =
            target.set.iter().map(|(name, _)| name.into_owned()).chain(target.unset.clone()).collect();
        change.set = before.keeping(|name| assigned.contains(name));
        change.unset = assigned.into_iter().filter(|name| before.get(name).is_none()).collect();
        for element in &target.elements {
            let present = json::items(before.get(&element.field).unwrap_or_default()).any(|item| item == element.value);
            change.elements.push(Element { present, ..element.clone() });
        }
        change.archived = target.archived.map(|_| cells.is_archived());
        let increments = increments(target, &cells).into_iter().map(|(name, by)| (name, by.saturating_neg())).collect();
        Some(Undo { change, increments })
    }
}
