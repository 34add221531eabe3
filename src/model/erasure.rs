//! Erasing the elements that were taken out of a set. A digest stands in for each, so none comes back.
//!
//! The removal keeps its stamp and its address, so every edit that has yet to arrive merges as it would have.
//! Starting the set afresh would need no digests, but would undo the edits of a device that was away.

use std::collections::BTreeMap;

use sha2::{Digest as _, Sha256};

use super::cells::{Cell, Field, State};
use super::{Cells, Change, Element, Fields, Origin, Run, Stamp, json};
use crate::identity::hex_id;

hex_id!(
    /// The address of a set's element.
    Digest,
    16
);

impl Digest {
    /// What the canonical text of a digest starts with.
    pub const OPENING: &str = r#""\u0000"#;

    pub fn of(value: &str) -> Self {
        Self::spelt(value).unwrap_or_else(|| Self::hashing(value))
    }

    pub fn hashing(text: &str) -> Self {
        Self::truncating(&Sha256::digest(text).into())
    }

    /// The digest that a value spells, if it is one.
    pub fn spelt(value: &str) -> Option<Self> {
        Self::parse(value.strip_prefix(Self::OPENING)?.strip_suffix('"')?)
    }

    pub(super) fn spelling(self) -> String {
        format!("{}{self}\"", Self::OPENING)
    }
}

/// The removed elements of one record that erasing leaves readable, by their fields.
#[derive(Default)]
pub struct Spared {
    values: BTreeMap<String, BTreeMap<Digest, String>>,
    /// A reader that cannot match the two sees an event covered only by the same spelling.
    keeps_digests: bool,
}

impl Spared {
    /// Spares what `change` adds and `cells` have removed.
    pub fn extend(&mut self, cells: &Cells, change: &Change) {
        for (field, value, _) in cells.removals_of(change) {
            self.values.entry(field.to_owned()).or_default().insert(Digest::of(value), value.to_owned());
        }
    }

    /// Spares also what `change` removes by its value, and has each element named in both ways.
    pub fn extend_by_removals(&mut self, change: &Change) {
        self.keeps_digests = true;
        for Element { field, value, .. } in change.elements.iter().filter(|element| element.is_spelt_removal()) {
            self.values.entry(field.to_string()).or_default().insert(Digest::of(value), value.clone());
        }
    }

    /// Puts digests in place of the other removed elements. Returns whether there are any.
    pub fn respell(&self, change: &mut Change) -> bool {
        let (mut digests, mut has_erased) = (Vec::new(), false);
        for element in change.elements.iter_mut().filter(|element| !element.present) {
            let digest = Digest::of(&element.value);
            let spared = self.values.get(&*element.field).and_then(|spared| spared.get(&digest));
            has_erased |= spared.is_none();
            element.value = spared.cloned().unwrap_or_else(|| digest.spelling());
            if spared.is_some() && self.keeps_digests {
                digests.push(Element { value: digest.spelling(), ..element.clone() });
            }
        }
        change.elements.append(&mut digests);
        has_erased
    }
}

impl Element {
    pub fn is_spelt_removal(&self) -> bool {
        !self.present && Digest::spelt(&self.value).is_none()
    }
}

impl Cells {
    pub fn has_removals(&self) -> bool {
        self.fields.values().flat_map(|field| field.elements.values()).any(|cell| cell.value.present().is_none())
    }

    /// The assignments that restate arrays without their removed items. Each has the very next stamp, so it beats
    /// the one that it restates and no other.
    pub fn without_removed_items(&self, id: &str) -> Vec<Change> {
        let restated = self.fields.iter().filter_map(|(name, field)| {
            let Origin { stamp: Stamp(time, run), author } = field.assigned.as_ref()?.origin;
            let stamp = Stamp(time, Run(u64::from_be_bytes(run.0).checked_add(1)?.to_be_bytes()));
            let is_due = field.start().any(|item| field.has_removed(item))
                && field.elements.values().all(|cell| cell.origin.stamp > stamp);
            is_due.then(|| {
                let kept = json::array(field.start().filter(|item| !field.has_removed(item)));
                Change { set: Fields::from_sorted([(name, kept)]), ..Change::new(id, Origin { stamp, author }) }
            })
        });
        restated.collect()
    }

    /// The elements that a change would show but for a removal that only a digest states: the field, the
    /// value, and the origin of that removal.
    pub fn erased_in<'a>(&'a self, change: &'a Change) -> impl Iterator<Item = (&'a str, &'a str, Origin)> {
        let erased = self.removals_of(change).filter(|(.., cell)| cell.value == State::Erased);
        erased.map(|(field, value, cell)| (field, value, cell.origin))
    }

    /// Whether a change brings back, in the clear, an element that these cells have erased.
    pub fn is_reminded_by(&self, change: &Change) -> bool {
        let mut removals = change.elements.iter().filter(|element| element.is_spelt_removal());
        self.erased_in(change).next().is_some()
            || removals.any(|element| self.has_erased(&element.field, &element.value, change.origin))
    }

    /// Whether a removal at `origin` is the very one that was erased.
    pub fn has_erased(&self, field: &str, value: &str, origin: Origin) -> bool {
        self.element(field, value) == Some(&Cell { origin, value: State::Erased })
    }

    fn removals_of<'a>(&'a self, change: &'a Change) -> impl Iterator<Item = (&'a str, &'a str, &'a Cell<State>)> {
        let set = |name: &str| {
            let (name, field) = self.fields.get_key_value(name).filter(|(_, field)| !field.elements.is_empty())?;
            (change.origin.stamp >= self.assignment(name)).then_some((name.as_str(), field))
        };
        let items = change.set.iter().filter_map(move |(name, raw)| Some((set(&name)?, raw)));
        let items = items.flat_map(|(set, raw)| json::items(raw).map(move |item| (set, item)));
        let added = change.elements.iter().filter(|element| element.present);
        let added = added.filter_map(move |element| Some((set(&element.field)?, element.value.as_str())));
        items.chain(added).filter_map(|((name, field), value)| {
            let cell = field.elements.get(&Digest::of(value))?;
            (cell.value.present().is_none() && cell.origin > change.origin).then_some((name, value, cell))
        })
    }
}

impl Field {
    pub(super) fn has_removed(&self, item: &str) -> bool {
        !self.elements.is_empty()
            && self.elements.get(&Digest::of(item)).is_some_and(|cell| cell.value.present().is_none())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::testing::{any_change, config, merged};

    /// Real runs are random, so none is the next after another.
    fn changes() -> impl Strategy<Value = Vec<Change>> {
        let spread = |mut change: Change| {
            let mut shares = change.shares.iter_mut().map(|share| &mut share.assignment);
            std::iter::once(&mut change.origin.stamp).chain(&mut shares).for_each(|stamp| stamp.1.0[7] = 0);
            change
        };
        prop::collection::vec(any_change().prop_map(spread), 0..12)
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 4096, ..config() })]

        #[test]
        fn erasing_covers_the_past_and_changes_nothing_that_is_to_come(past in changes(), mut late in changes()) {
            // A device gives no two writes one stamp.
            late.retain(|change| past.iter().all(|other| other.origin.stamp != change.origin.stamp));
            let mut cells = merged(&past);
            cells.without_removed_items("r").iter().for_each(|change| cells.merge(change));
            let mut restated = cells.restate("r");
            restated.iter_mut().for_each(|change| _ = Spared::default().respell(change));
            let removed = restated.iter().flat_map(|change| &change.elements).filter(|element| !element.present);
            prop_assert!(removed.clone().all(|element| Digest::spelt(&element.value).is_some()));
            prop_assert!(past.iter().all(|change| merged(&restated).covers(change)));
            prop_assert_eq!(merged(restated.iter().chain(&late)).read(), merged(past.iter().chain(&late)).read());
        }
    }
}
