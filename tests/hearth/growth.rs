//! The cost of a job follows the job, however much came before it.

use std::sync::Arc;

use hearthd::internal::engine::{Engine, Update, records, seal, stage};
use hearthd::internal::env::Env;
use hearthd::internal::identity::{self, Salt, Secret};
use hearthd::internal::model::Fields;
use hearthd::internal::store::MemoryDisk;
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_row_stays_small_while_elements_and_fields_come_and_go() {
    let account = identity::Account::from_key(Salt([1; 32]), Secret::new([2; 32]));
    let mut engine = Engine::open(Arc::new(MemoryDisk::default()), Env::system(), account).unwrap();
    engine.write(|txn| stage::stage(txn, |stage| records::put(stage, "items", "a", Fields::default()))).unwrap();
    let row_bytes = |engine: &Engine| {
        let mut bytes = Vec::new();
        engine.snapshot().row("items", "a").unwrap().encode(&mut bytes);
        bytes.len()
    };
    for n in 1..=300 {
        let update = Update {
            add: Fields::of(&json!({"queue": [noise(n, 40)]})),
            remove: Fields::of(&json!({"queue": [noise(n - 1, 40)]})),
            set: Fields::of(&json!({noise(n, 40): true})),
            unset: vec![noise(n - 1, 40)],
            inc: Fields::of(&json!({"turns": 1})),
        };
        engine
            .write(|txn| {
                stage::stage(txn, |stage| records::update(stage, "items", "a", &update)).and(seal::seal_drafts(txn))
            })
            .unwrap();
    }
    assert!(row_bytes(&engine) < 1000, "{}", row_bytes(&engine));
    engine.rebuild().unwrap();
    assert!(row_bytes(&engine) < 1000, "{}", row_bytes(&engine));
    let record: Value = engine.snapshot().get("items", "a").unwrap().unwrap().read().unwrap();
    assert_eq!(record, json!({"queue": [noise(300, 40)], noise(300, 40): true, "turns": 300}));
}

#[test]
fn what_was_removed_long_ago_still_beats_an_earlier_write_that_comes_late() {
    let circle = Circle::new();
    let laptop = circle.owner();
    let mut phone = circle.second_device(&laptop);
    circle.unheard(&mut phone, |phone| {
        let edit = json!({"set": {"due": 1, "sizes": ["s", "m"]}, "add": {"tags": ["red", "new"]}});
        phone.collection(LIST).update("first", edit);
    });
    let list = laptop.collection(LIST);
    list.update("first", json!({"unset": ["due", "votes"], "remove": {"tags": ["red"], "sizes": ["s"]}}));
    list.update("first", json!({"set": {"text": "later"}, "remove": {"tags": ["blue"], "sizes": ["l"]}}));
    let raise = list.step("record.update", json!({"id": "first", "inc": {"votes": 2}}));
    laptop.call("transact", json!({"steps": [raise, raise]}));

    phone.start();
    all_show(&[&phone, &laptop], &["first"]);
    assert_eq!(list.get("first"), json!({"id": "first", "text": "later", "tags": ["new"], "sizes": ["m"], "votes": 4}));
    laptop.cli(&["verify"]).ok();
}
