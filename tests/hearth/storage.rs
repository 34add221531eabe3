//! Keys, records, and what survives a crash or the loss of the view.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_key_holds_any_json_and_null_is_not_absence() {
    let device = Device::alone();
    let key = json!({"key": "k"});
    for value in [json!("é\u{0}\n🔥"), json!([1, {"a": []}]), json!({"id": 7}), json!(false), Value::Null] {
        device.set("k", value.clone());
        assert_eq!(device.call("kv.get", key.clone()), json!({"found": true, "value": value}));
    }
    assert_eq!(device.call("kv.has", key.clone())["found"], true);
    assert_eq!(device.call("kv.delete", key.clone())["deleted"], true);
    assert_eq!(device.call("kv.delete", key.clone())["deleted"], false);
    assert_eq!(device.call("kv.has", key.clone())["found"], false);
    assert_eq!(device.call("kv.get", key)["found"], false);
}

#[test]
fn keys_are_listed_in_order_by_prefix_and_page() {
    let device = Device::alone();
    for key in ["b/3", "a", "b/1", "c", "b/2", "b/0"] {
        device.set(key, key);
    }
    device.call("kv.delete", json!({"key": "b/0"}));
    let first = device.call("kv.list", json!({"prefix": "b/", "limit": 2}));
    assert_eq!(first["entries"], json!([{"key": "b/1", "value": "b/1"}, {"key": "b/2", "value": "b/2"}]));
    let rest = device.call("kv.list", json!({"prefix": "b/", "after": first["next"]}));
    assert_eq!(rest, json!({"entries": [{"key": "b/3", "value": "b/3"}], "next": null}));
    assert_eq!(device.call("kv.list", json!({}))["entries"].as_array().unwrap().len(), 5);
}

#[test]
fn a_watch_follows_its_own_key_until_unwatch() {
    let device = Device::alone();
    device.set("watched", 1);
    let mut watcher = device.connect();
    let opened = watcher.call("kv.watch", json!({"key": "watched"}));
    assert_eq!(opened["value"], 1);
    device.set("other", 0);
    device.set("watched", 2);
    let change = watcher.notification("change");
    assert_eq!(change, json!({"subscription": opened["subscription"], "found": true, "value": 2}));
    device.call("kv.delete", json!({"key": "watched"}));
    assert_eq!(watcher.notification("change")["found"], false);

    watcher.call("unwatch", json!({"subscription": opened["subscription"]}));
    watcher.call("kv.watch", json!({"key": "other"}));
    device.set("watched", 3);
    device.set("other", 4);
    assert_eq!(watcher.notification("change")["value"], 4);
}

#[test]
fn a_record_is_added_updated_replaced_and_deleted() {
    let device = Device::alone();
    let added = device.call("record.add", json!({"collection": "todos", "record": {"title": "milk", "done": false}}));
    let id = added["id"].as_str().unwrap();
    assert_eq!(uuid::Uuid::parse_str(id).unwrap().get_version_num(), 7);
    assert_eq!(device.fail("record.add", json!({"collection": "todos", "record": {"id": id}})).kind, "conflict");

    let update = json!({"collection": "todos", "id": id, "set": {"due": null}, "unset": ["done"]});
    let updated = json!({"id": id, "title": "milk", "due": null});
    assert_eq!(device.call("record.update", update.clone())["record"], updated);
    assert_eq!(device.record("todos", id), updated);
    device.put("todos", json!({"id": id, "only": 1}));
    assert_eq!(device.record("todos", id), json!({"id": id, "only": 1}));

    assert_eq!(device.call("record.delete", json!({"collection": "todos", "id": id}))["deleted"], true);
    assert_eq!(device.record("todos", id), Value::Null);
    assert_eq!(device.count("todos"), 0);
    assert_eq!(device.fail("record.update", update).kind, "not_found");
    device.put("todos", json!({"id": id}));
    assert_eq!(device.records("todos"), [json!({"id": id})]);
}

#[test]
fn an_unknown_collection_reads_as_empty() {
    let device = Device::alone();
    device.put("todos", json!({"id": "a"}));
    assert_eq!((device.count("todo"), device.records("todo"), device.record("todo", "a")), (0, vec![], Value::Null));
}

#[test]
fn numbers_come_back_exactly_here_and_on_another_device() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let record = json!({"id": "n", "all": [u64::MAX, i64::MIN, (1_u64 << 53) + 1, 0.1, 5e-324, f64::MAX, 1.0]});
    laptop.put("numbers", record.clone());
    assert_eq!(laptop.record("numbers", "n"), record);
    eventually_eq(|| phone.record("numbers", "n"), record);
}

#[test]
fn a_bulk_put_with_one_bad_record_writes_nothing() {
    let device = Device::alone();
    for bad in [json!({"id": 7}), json!({"id": ""}), json!([1])] {
        let params = json!({"collection": "todos", "records": [{"id": "a"}, bad]});
        assert_eq!(device.fail("record.bulkPut", params).kind, "validation");
    }
    assert_eq!(device.count("todos"), 0);
}

#[test]
fn the_last_of_repeated_ids_in_a_bulk_put_wins() {
    let device = Device::alone();
    let records = json!([{"id": "b", "n": 2, "old": true}, {"id": "a"}, {"id": "b", "n": 1}]);
    let reply = device.call("record.bulkPut", json!({"collection": "todos", "records": records}));
    assert_eq!(reply["ids"], json!(["b", "a", "b"]));
    assert_eq!(device.records("todos"), [json!({"id": "a"}), json!({"id": "b", "n": 1})]);
    assert_eq!(device.count("todos"), 2);
}

#[test]
fn a_cursor_outlives_the_record_that_it_points_at() {
    let device = Device::alone();
    let records = numbered(10);
    device.put_all("items", &records);
    let first = device.call("query", json!({"collection": "items", "limit": 4}));
    assert_eq!(first["records"], json!(records[..4]));
    device.call("record.delete", json!({"collection": "items", "id": records[3]["id"]}));
    let rest = device.call("query", json!({"collection": "items", "after": first["next"]}));
    assert_eq!(rest, json!({"records": records[4..], "next": null}));
}

#[test]
fn a_collection_larger_than_a_reply_comes_in_pages() {
    let device = Device::alone();
    let records: Vec<_> = (10..22).map(|n| json!({"id": n.to_string(), "text": "x".repeat(900_000)})).collect();
    device.put_all("items", &records);
    assert!(!device.call("query", json!({"collection": "items"}))["next"].is_null());
    assert!(device.records("items") == records);
}

#[test]
fn the_view_comes_back_the_same_when_rebuilt_missing_or_damaged() {
    let mut device = Device::alone();
    device.put_all("items", &numbered(500));
    device.call("record.delete", json!({"collection": "items", "id": "r000007"}));
    device.call("record.update", json!({"collection": "items", "id": "r000008", "set": {"n": -1}, "unset": ["text"]}));
    device.set("greeting", "hello");
    let read = |device: &Device| (device.records("items"), device.count("items"), device.get("greeting"));
    let before = read(&device);
    device.call("rebuild", json!({}));
    assert!(read(&device) == before, "after a rebuild");

    let view = device.home().join("view.redb");
    device.kill();
    fs::remove_file(&view).unwrap();
    device.start();
    assert!(read(&device) == before, "after the view was removed");

    for (what, from) in [("its pages", 8192), ("all of it", 0)] {
        device.stop();
        let mut bytes = fs::read(&view).unwrap();
        bytes[from..].iter_mut().step_by(512).for_each(|byte| *byte ^= 1);
        fs::write(&view, bytes).unwrap();
        device.start();
        assert!(read(&device) == before, "after damage to {what}");
    }
}

#[test]
fn one_damaged_page_of_the_view_changes_no_answer() {
    let mut device = Device::alone();
    let records = numbered(1000);
    device.put_all("items", &records);
    device.stop();
    let view = device.home().join("view.redb");
    let sound = fs::read(&view).unwrap();
    let used: Vec<_> = (8192..sound.len()).step_by(4096).filter(|&at| sound[at] != 0).collect();
    for &at in used.iter().step_by(used.len().div_ceil(10)) {
        let mut bytes = sound.clone();
        bytes[at] ^= 1;
        fs::write(&view, bytes).unwrap();
        device.start();
        assert!(device.records("items") == records, "after damage at {at}");
        device.set("still", "writable");
        device.stop();
    }
    assert!(device.logs().contains("being rebuilt"), "no damage was ever met");
}

#[test]
fn repeated_kills_lose_no_acknowledged_write() {
    let mut device = Device::alone();
    let mut acknowledged = Vec::new();
    for enough in [1, 40, 400, 7] {
        acknowledged.extend(write_until_killed(&mut device, "journal", enough));
        device.start();
        assert_all_present(&device, "journal", &acknowledged);
        assert_eq!(device.count("journal"), device.records("journal").len() as u64);
    }
}

#[test]
fn a_write_that_was_never_sealed_is_not_readable_at_rest() {
    let mut device = Device::alone();
    device.put("secret-collection", json!({"id": "secret-record", "secret-field": "secret-value"}));
    device.fail("record.update", json!({"collection": "secret-collection", "id": "secret-absentee", "set": {"a": 1}}));
    device.fail("kv.set", json!({"key": ["secret-value"], "secret-field": 1}));
    device.kill();
    let names = ["secret-collection", "secret-record", "secret-field", "secret-value", "secret-absentee"];
    Secrets::new(names.into_iter().chain([device.account.name.as_str()])).assert_not_on_device(&device);
}
