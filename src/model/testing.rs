//! Generators for property tests. Their ranges are small, so that values and stamps collide.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::{Author, Base, Cells, Change, Element, Fields, Origin, Run, Share, Stamp};
use crate::env::Millis;
use crate::identity::WriterKey;

pub fn config() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(4078), cases: 1024, failure_persistence: None, ..Default::default() }
}

pub fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<u64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        "[a\\]},\"\\\\\u{0}é😀]{0,4}".prop_map(Value::from),
    ];
    leaf.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::btree_map("[ab\"]{0,2}", inner, 0..3).prop_map(|object| json!(object)),
        ]
    })
}

pub fn any_change() -> impl Strategy<Value = Change> {
    let stamp = || (0..6u64, 0..2u8).prop_map(|(time, run)| Stamp(Millis(time), Run([run; 8])));
    let author = prop::sample::select(vec![Author::Owner, Author::Member(WriterKey([1; 32]))]);
    let name = || "[ab]";
    let value = prop::sample::select(vec!["1", "7", "null", "[1,2]", "[]", r#""x""#]);
    let element = (name(), "[1-3]", any::<bool>()).prop_map(|(field, value, present)| Element {
        field: field.into(),
        value,
        present,
    });
    let share = (name(), stamp(), -3..4i64).prop_map(|(field, assignment, total)| Share { field, assignment, total });
    let base = prop::sample::select(vec![None, None, Some(Base::Live), Some(Base::Live), Some(Base::Tombstone)]);
    let cells = (
        prop::collection::btree_map(name(), value, 0..3),
        prop::collection::vec(name(), 0..2),
        prop::collection::vec(element, 0..2),
        prop::collection::vec(share, 0..2),
        prop::option::weighted(0.1, any::<bool>()),
    );
    (stamp(), author, base, cells, any::<bool>()).prop_map(|(stamp, author, base, cells, plain)| {
        let (set, unset, elements, shares, archived) = cells;
        let change = Change { base, set: Fields::from_sorted(set), ..Change::new("r", Origin { stamp, author }) };
        if plain { change } else { Change { unset, elements, shares, archived, ..change } }
    })
}

pub fn merged<'a>(changes: impl IntoIterator<Item = &'a Change>) -> Cells {
    let mut cells = Cells::default();
    changes.into_iter().for_each(|change| cells.merge(change));
    cells
}
