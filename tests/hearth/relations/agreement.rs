//! Random records and queries read the same with indexes, without them, in a watch, and on the plain model.

use rand::seq::{IteratorRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::model::Model;
use crate::support::*;

const COLLECTIONS: [&str; 3] = ["a", "b", "j"];

fn relations() -> Value {
    let to = |kind, collection, field| json!({"type": kind, "collection": collection, "field": field});
    let tree = |kind| json!({"type": kind, "field": "x"});
    json!({
        "a": {
            "up": tree("parent"), "down": tree("children"), "above": tree("ancestors"), "below": tree("descendants"),
            "one": to("one", "b", "y"), "many": to("many", "b", "z"), "back": to("inverse", "b", "z"),
            "via": {"type": "through", "collection": "b", "through": "j", "from": "x", "to": "y"},
        },
        "b": {
            "ones": to("inverse", "a", "y"), "manys": to("inverse", "a", "z"), "own": to("inverse", "b", "x"),
            "via": {"type": "through", "collection": "a", "through": "j", "from": "y", "to": "x"},
        },
        "j": {},
    })
}

struct Dice(ChaCha8Rng, Value);

impl Dice {
    /// The long ones are alike as far as an index keeps them.
    fn id(&mut self) -> String {
        let n = self.0.gen_range(0..8);
        format!("{}{n}", ["", "\"", &"k".repeat(300)][[0, 0, 0, 0, 0, 1, 2, 2][n]])
    }

    fn reference(&mut self, lists: f64) -> Value {
        match self.0.gen_range(0..12) {
            _ if self.0.gen_bool(lists) => (0..self.0.gen_range(0..4)).map(|_| self.reference(0.0)).collect(),
            0 => [json!(null), json!(1), json!("\0schema")].choose(&mut self.0).unwrap().clone(),
            _ => self.id().into(),
        }
    }

    fn relation(&mut self, collection: &str) -> (String, String) {
        let (name, relation) = self.1[collection].as_object().unwrap().iter().choose(&mut self.0).unwrap();
        (name.clone(), relation["collection"].as_str().unwrap_or(collection).to_owned())
    }

    fn clause(&mut self, collection: &str, depth: u32) -> Value {
        match self.0.gen_range(0..if depth == 0 { 2 } else { 8 }) {
            0 => json!({}),
            1 => json!({"n": self.0.gen_range(0..3)}),
            2 => json!({"$not": self.clause(collection, depth)}),
            3 => json!({"$or": [self.clause(collection, depth - 1), self.clause(collection, depth - 1)]}),
            _ => {
                let (name, target) = self.relation(collection);
                json!({"$related": {name: self.clause(&target, depth - 1)}})
            }
        }
    }

    fn query(&mut self, collection: &str, depth: u32) -> Value {
        let mut query = json!({"include": {}});
        let options = [
            ("where", self.clause(collection, depth + 1)),
            ("sort", json!(["-n"])),
            ("limit", json!(self.0.gen_range(1..4))),
            ("archived", json!("include")),
        ];
        for (name, value) in options {
            if self.0.gen_bool(if name == "where" { 0.25 * f64::from(depth + 1) } else { 0.25 }) {
                query[name] = value;
            }
        }
        for _ in 0..self.0.gen_range(0..=depth) {
            let (name, target) = self.relation(collection);
            query["include"][name] = self.query(&target, depth - 1);
        }
        query
    }

    fn request(&mut self) -> Value {
        let collection = COLLECTIONS[usize::from(self.0.gen_bool(0.3))];
        let mut query = self.query(collection, 2);
        query["collection"] = collection.into();
        query
    }

    /// Writes to the model, and gives the same write as a step.
    fn write(&mut self, model: &mut Model) -> Value {
        let (collection, id) = (*COLLECTIONS.choose(&mut self.0).unwrap(), self.id());
        let (key, mut params) = ((collection.to_owned(), id.clone()), json!({"collection": collection, "id": id}));
        let method = match (self.0.gen_range(0..10), model.records.get_mut(&key)) {
            (0, _) => {
                model.records.remove(&key);
                "record.delete"
            }
            (1, Some((_, archived))) => {
                *archived = true;
                "record.archive"
            }
            _ => {
                let [x, y, z] = [0.1, 0.1, 0.9].map(|lists| self.reference(lists));
                let record = json!({"id": id, "n": self.0.gen_range(0..3), "x": x, "y": y, "z": z});
                params = json!({"collection": collection, "record": record});
                model.records.insert(key, (record, false));
                "record.put"
            }
        };
        json!({"method": method, "params": params})
    }
}

fn apply(records: &mut Value, change: &Value) {
    let items = |name: &str| change[name].as_array().into_iter().flatten();
    let records = records.as_array_mut().unwrap();
    records.retain(|record| items("removed").all(|id| record["id"] != *id));
    for record in records.iter_mut() {
        *record = items("changed").find(|changed| changed["id"] == record["id"]).unwrap_or(record).clone();
    }
    records.extend(items("added").cloned());
    records.sort_by_key(|record| items("order").position(|id| record["id"] == *id));
}

#[test]
fn relations_agree_with_a_plain_model() {
    let (device, mut model) = (Device::alone(), Model { relations: relations(), ..Model::default() });
    let (mut dice, mut socket) = (Dice(ChaCha8Rng::seed_from_u64(8), relations()), device.connect());
    let mut found = 0;
    for round in 0..24 {
        for collection in COLLECTIONS {
            let indexes = if round % 2 == 0 { json!([]) } else { json!(["x", ["y", "n"], "z"]) };
            let schema = json!({"relations": model.relations[collection], "indexes": indexes});
            socket.call("collection.define", json!({"collection": collection, "schema": schema, "force": true}));
        }
        let mut watches = Vec::from_iter((0..4).map(|_| {
            let (query, mut watcher) = (dice.request(), device.connect());
            let records = watcher.call("watch", query.clone())["records"].take();
            (query, watcher, records)
        }));
        let mut steps = Vec::from_iter((0..if round == 0 { 40 } else { 4 }).map(|_| dice.write(&mut model)));
        let clause = dice.clause("a", 3);
        steps.push(device.collection("a").step("record.updateWhere", json!({"where": clause})));
        let results = socket.call("transact", json!({"steps": steps}))["results"].take();
        let matches = model.query(&json!({"collection": "a", "where": clause})).as_array().unwrap().len();
        assert_eq!(results[steps.len() - 1]["updated"], matches, "round {round}: {clause}");
        for _ in 0..20 {
            let query = dice.request();
            let records = socket.call("query", query.clone())["records"].take();
            assert_eq!(records, model.query(&query), "round {round}: {query}");
            found += records.as_array().unwrap().len();
        }
        for (query, watcher, records) in &mut watches {
            let expected = model.query(query);
            while *records != expected {
                println!("round {round}: the watch of {query} has {records}, and waits for {expected}");
                apply(records, &watcher.notification("change"));
            }
        }
    }
    assert!(found > 500, "the queries found only {found} records");
}
