//! Bulk writes, counters, sets, guards and transactions, on one device and between two.

use std::thread;

use serde_json::json;

use crate::support::*;

#[test]
fn bulk_methods_add_get_and_delete() {
    let device = Device::alone();
    let items = device.collection("items");
    assert_eq!(items.call("record.bulkAdd", json!({"records": [{"id": "b"}, {"id": "a"}]}))["ids"], json!(["b", "a"]));
    for records in [json!([{"id": "c"}, {"id": "a"}]), json!([{"id": "c"}, {"id": "c"}])] {
        assert_eq!(items.fail("record.bulkAdd", json!({"records": records})).is("conflict", "exists").data["index"], 1);
    }
    let found = items.call("record.bulkGet", json!({"ids": ["b", "c", "a"]}));
    assert_eq!(found["records"], json!([{"id": "b"}, null, {"id": "a"}]));
    assert_eq!(items.call("record.bulkDelete", json!({"ids": ["a", "a", "c"]}))["deleted"], 1);
    assert_eq!(items.fail("record.add", json!({"record": {"id": "b"}})).kind, "conflict");
    assert_eq!(items.fail("record.update", json!({"id": "a", "set": {"n": 1}})).kind, "not_found");
    assert_eq!(items.ids(json!({})), ["b"]);
}

#[test]
fn writes_by_clause_reach_each_match_once_or_none() {
    let device = Device::alone();
    let items = device.collection("items");
    items.define(json!({"fields": {"n": {"type": "counter", "max": 13}}, "indexes": ["n"]}));
    device.put_all("items", &[json!({"id": "a", "n": 1}), json!({"id": "b", "n": 2}), json!({"id": "c", "n": 3})]);
    assert_eq!(items.call("record.updateWhere", json!({"where": {"n": {"$gt": 1}}, "inc": {"n": 10}}))["updated"], 2);
    assert_eq!(items.fail("record.updateWhere", json!({"where": {}, "inc": {"n": 1}})).data["rule"], "max");
    assert_eq!(["a", "b", "c"].map(|id| items.get(id)["n"].take()), [1, 12, 13]);
    for params in [json!({}), json!({"where": null}), json!({"where": {"n": {"$above": 1}}})] {
        assert_eq!(items.fail("record.deleteWhere", params).kind, "validation");
    }
    assert_eq!(items.call("record.deleteWhere", json!({"where": {"n": {"$lt": 13}}}))["deleted"], 2);
    assert_eq!(items.ids(json!({})), ["c"]);
}

#[test]
fn counters_and_sets_change_in_place_and_outlast_a_restart() {
    let mut device = Device::alone();
    let posts = device.collection("posts");
    posts.put(json!({"id": "a", "title": "Tea", "tags": ["red"], "big": i64::MAX}));
    posts.update("a", json!({"inc": {"votes": 5}, "add": {"tags": ["hot", "hot"]}}));
    posts.update("a", json!({"inc": {"votes": -7}, "remove": {"tags": ["red", "absent"]}}));
    for edit in [
        json!({"id": "a", "inc": {"title": 1}}),
        json!({"id": "a", "inc": {"votes": 0.5}}),
        json!({"id": "a", "add": {"title": ["x"]}}),
    ] {
        assert_eq!(posts.fail("record.update", edit).kind, "validation");
    }
    assert_eq!(posts.fail("record.update", json!({"id": "a", "inc": {"big": 1}})).data["limit"], "counter");
    device.restart();
    let posts = device.collection("posts");
    let expected = json!({"id": "a", "title": "Tea", "tags": ["hot"], "big": i64::MAX, "votes": -1});
    assert_eq!(posts.update("a", json!({"inc": {"votes": 1}})), expected);
    posts.update("a", json!({"set": {"votes": 10}}));
    assert_eq!(posts.update("a", json!({"inc": {"votes": 1}}))["votes"], 11);
}

#[test]
fn of_many_racing_guarded_writes_exactly_as_many_win_as_the_guard_allows() {
    let device = Device::alone();
    let stock = device.collection("stock");
    stock.put(json!({"id": "tea", "left": 3}));
    let take = json!({"collection": "stock", "id": "tea", "inc": {"left": -1}, "if": {"left": {"$gt": 0}}});
    let replies = thread::scope(|scope| {
        let racers = [(); 8].map(|()| scope.spawn(|| device.connect().request("record.update", take.clone())));
        racers.map(|racer| racer.join().unwrap())
    });
    assert_eq!(replies.iter().filter(|reply| reply["error"]["data"]["kind"] == "conflict").count(), 5);
    assert_eq!(stock.fail("record.put", json!({"record": {"id": "tea"}, "if": {"left": 1}})).kind, "conflict");
    assert_eq!(stock.fail("record.delete", json!({"id": "tea", "if": {"left": 1}})).kind, "conflict");
    assert_eq!(stock.call("record.delete", json!({"id": "tea", "if": {"left": 0}}))["deleted"], true);
}

#[test]
fn a_transaction_spans_collections_sees_its_own_writes_and_fails_whole() {
    let device = Device::alone();
    let (stock, orders) = (device.collection("stock"), device.collection("orders"));
    stock.put(json!({"id": "tea", "left": 1}));
    let order = |id: &str| {
        json!({"steps": [
            orders.step("record.add", json!({"record": {"id": id}})),
            {"method": "kv.set", "params": {"key": "last", "value": id}},
            stock.step("record.update", json!({"id": "tea", "inc": {"left": -1}, "if": {"left": {"$gt": 0}}})),
            orders.step("record.get", json!({"id": id})),
        ]})
    };
    let results = json!([{"id": "1"}, {}, {"record": {"id": "tea", "left": 0}}, {"record": {"id": "1"}}]);
    assert_eq!(device.call("transact", order("1"))["results"], results);
    let failure = device.fail("transact", order("2"));
    assert_eq!((failure.kind.as_str(), &failure.data["step"]), ("conflict", &json!(2)));
    assert_eq!((orders.ids(json!({})), device.get("last")), (vec!["1".to_owned()], json!("1")));
    assert_eq!(device.fail("transact", json!({"steps": [{"method": "lock", "params": {}}]})).kind, "validation");
}

#[test]
fn a_write_by_clause_sees_the_earlier_steps_of_its_transaction() {
    let device = Device::alone();
    let items = device.collection("items");
    let steps = [
        items.step("record.bulkAdd", json!({"records": [{"id": "a", "n": 1}, {"id": "b", "n": 2}]})),
        items.step("record.updateWhere", json!({"where": {"n": 1}, "set": {"n": 3}})),
        items.step("record.deleteWhere", json!({"where": {"n": {"$lt": 3}}})),
    ];
    device.call("transact", json!({"steps": steps}));
    assert_eq!(device.records("items"), [json!({"id": "a", "n": 3})]);
}

#[test]
fn an_idempotency_key_survives_a_kill_and_a_rebuild() {
    let mut device = Device::alone();
    let request = |n: u8| {
        let step = json!({"method": "record.add", "params": {"collection": "orders", "record": {"n": n}}});
        json!({"steps": [step], "idempotencyKey": "order-17"})
    };
    let first = device.call("transact", request(1));
    assert_eq!(device.call("transact", request(1)), first);
    device.kill();
    device.start();
    assert_eq!(device.call("transact", request(1)), first);
    device.call("rebuild", json!({}));
    assert_eq!(device.call("transact", request(1)), first);
    device.fail("transact", request(2)).is("conflict", "different request");
    assert_eq!(device.count("orders"), 1);
}

#[test]
fn a_failed_write_does_not_use_up_its_idempotency_key() {
    let device = Device::alone();
    let (posts, vote) = (device.collection("posts"), json!({"id": "a", "inc": {"votes": 1}, "idempotencyKey": "k"}));
    assert_eq!(posts.fail("record.update", vote.clone()).kind, "not_found");
    posts.put(json!({"id": "a"}));
    posts.call("record.update", vote.clone());
    posts.call("record.update", vote);
    assert_eq!(posts.get("a")["votes"], 1);
}

#[test]
fn offline_edits_of_one_record_keep_both_fields_both_increments_and_both_elements() {
    let mut relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let (here, there) = (laptop.collection("posts"), phone.collection("posts"));
    here.define(json!({"fields": {"votes": "counter", "tags": "set"}}));
    here.put(json!({"id": "a", "votes": 10, "tags": ["old"]}));
    level(&laptop, &phone);
    relay.stop();
    here.update("a", json!({"set": {"title": "Tea"}, "inc": {"votes": 1}, "add": {"tags": ["red"]}}));
    there.update("a", json!({"set": {"done": true}, "inc": {"votes": 2}, "add": {"tags": ["hot"]}}));
    there.update("a", json!({"remove": {"tags": ["old"]}}));
    relay.start();
    level(&laptop, &phone);
    let mut merged = here.get("a");
    assert_eq!(there.get("a"), merged);
    merged["tags"].as_array_mut().unwrap().sort_by_key(ToString::to_string);
    assert_eq!(merged, json!({"id": "a", "title": "Tea", "done": true, "votes": 13, "tags": ["hot", "red"]}));
}

#[test]
fn a_delete_holds_against_an_offline_update_and_a_later_import_stays() {
    let mut relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let file = laptop.file("todos.json", r#"[{"id": "a", "title": "Tea"}]"#);
    laptop.cli(&["import", "todos", &file]).ok();
    level(&laptop, &phone);
    relay.stop();
    laptop.collection("todos").on("record.delete", "a");
    phone.collection("todos").update("a", json!({"set": {"done": true}, "inc": {"votes": 1}}));
    relay.start();
    level(&laptop, &phone);
    assert_eq!([laptop.count("todos"), phone.count("todos")], [0, 0]);

    laptop.cli(&["import", "todos", &file]).ok();
    level(&laptop, &phone);
    phone.call("rebuild", json!({}));
    for device in [&laptop, &phone] {
        assert_eq!(device.records("todos"), [json!({"id": "a", "title": "Tea"})]);
    }
}
