//! A record's past: history, undo, the trash, the archive, and who wrote what.

use serde_json::{Value, json};

use crate::support::*;

fn history(device: &Device, id: &str) -> Vec<Value> {
    device.collection("todos").on("record.history", id)["history"].as_array().unwrap().clone()
}

#[test]
fn history_says_what_who_and_when_through_a_restart_and_a_rebuild() {
    let mut device = Device::alone();
    let (todos, start) = (device.collection("todos"), jiff::Timestamp::now().as_millisecond());
    todos.put(json!({"id": "a", "title": "Tea", "due": 1}));
    todos.update("a", json!({"inc": {"votes": 2}}));
    todos.update("a", json!({"set": {"title": "Chai"}, "unset": ["due"], "inc": {"votes": 3}, "add": {"tags": [1]}}));
    todos.on("record.delete", "a");
    let entries = history(&device, "a");
    assert_eq!(entries.iter().map(|entry| &entry["op"]).collect::<Vec<_>>(), ["delete", "update", "update", "put"]);
    let edit = ["set", "unset", "inc", "add"].map(|part| &entries[1][part]);
    assert_eq!(json!(edit), json!([{"title": "Chai"}, ["due"], {"votes": 3}, {"tags": [1]}]));
    let key = device.status()["account"]["key"].take();
    assert!(entries.iter().all(|entry| entry["by"] == key && entry["at"].as_i64() >= Some(start)), "{entries:?}");
    assert_eq!(todos.call("record.history", json!({"id": "a", "limit": 2}))["history"], json!(entries[..2]));
    device.restart();
    assert_eq!(history(&device, "a"), entries);
    device.call("rebuild", json!({}));
    assert_eq!(history(&device, "a"), entries);
}

#[test]
fn history_keeps_the_value_that_lost_a_concurrent_edit() {
    let mut relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    laptop.put("todos", json!({"id": "a"}));
    level(&laptop, &phone);
    relay.stop();
    laptop.collection("todos").update("a", json!({"set": {"title": "Tea"}}));
    phone.collection("todos").update("a", json!({"set": {"title": "Chai"}}));
    relay.start();
    level(&laptop, &phone);
    let (entries, winner) = (history(&laptop, "a"), laptop.record("todos", "a")["title"].take());
    assert_eq!(history(&phone, "a"), entries);
    assert_eq!((&entries[0]["set"]["title"], &entries[0]["overwritten"]), (&winner, &json!([])));
    assert_eq!(entries[1]["set"]["title"], if winner == "Tea" { "Chai" } else { "Tea" });
    assert_eq!(entries[1]["overwritten"], json!(["title"]));
}

#[test]
fn undo_walks_back_one_change_at_a_time() {
    let device = Device::alone();
    let (todos, mut states) = (device.collection("todos"), vec![Value::Null]);
    for (method, params) in [
        ("record.put", json!({"record": {"id": "a", "title": "Tea", "votes": 1, "tags": ["red"]}})),
        ("record.update", json!({"id": "a", "set": {"due": 5}, "unset": ["title"]})),
        ("record.update", json!({"id": "a", "inc": {"votes": 2}, "add": {"tags": ["red", "hot"]}})),
        ("record.put", json!({"record": {"id": "a", "other": true}})),
        ("record.delete", json!({"id": "a"})),
    ] {
        todos.call(method, params);
        states.push(todos.get("a"));
    }
    for expected in states.iter().rev().skip(1) {
        assert_eq!(&todos.on("record.undo", "a")["record"], expected);
        assert_eq!(&todos.get("a"), expected);
    }
    todos.fail("record.undo", json!({"id": "a"})).is("not_found", "undo");
}

#[test]
fn the_trash_lists_deleted_records_and_any_device_restores_them() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let (here, there) = (laptop.collection("todos"), phone.collection("todos"));
    laptop.put_all("todos", &[json!({"id": "a", "title": "Tea"}), json!({"id": "b"}), json!({"id": "c"})]);
    let last = here.update("a", json!({"inc": {"votes": 2}, "add": {"tags": ["red"]}}));
    here.call("record.bulkDelete", json!({"ids": ["a", "b"]}));
    level(&laptop, &phone);
    let first = there.call("record.trash", json!({"limit": 1}));
    assert_eq!(first["records"][0]["record"], last);
    assert_eq!(first["records"][0]["deletedBy"], laptop.status()["account"]["key"]);
    let second = there.call("record.trash", json!({"after": first["next"]}));
    assert_eq!((&second["records"][0]["id"], &second["next"]), (&json!("b"), &Value::Null));

    assert_eq!(there.on("record.restore", "a")["record"], last);
    assert_eq!(there.fail("record.restore", json!({"id": "never"})).kind, "not_found");
    level(&laptop, &phone);
    assert_eq!(here.get("a"), last);
    assert_eq!(here.call("record.trash", json!({}))["records"], second["records"]);
}

#[test]
fn a_restore_brings_back_the_update_that_lost_to_the_delete() {
    let mut relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let (here, there) = (laptop.collection("todos"), phone.collection("todos"));
    here.put(json!({"id": "a", "title": "Tea"}));
    level(&laptop, &phone);
    relay.stop();
    here.on("record.delete", "a");
    let edited = there.update("a", json!({"set": {"done": true}, "inc": {"votes": 1}}));
    relay.start();
    level(&laptop, &phone);
    assert_eq!(here.on("record.restore", "a")["record"], edited);
}

#[test]
fn an_archived_record_leaves_queries_on_every_device_and_comes_back() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    laptop.put_all("todos", &[json!({"id": "a"}), json!({"id": "b"})]);
    laptop.collection("todos").on("record.archive", "a");
    level(&laptop, &phone);
    let todos = phone.collection("todos");
    assert_eq!((todos.ids(json!({})), phone.count("todos")), (vec!["b".to_owned()], 1));
    assert_eq!(todos.ids(json!({"archived": "only"})), ["a"]);
    assert_eq!(todos.ids(json!({"archived": "include"})), ["a", "b"]);
    assert_eq!(todos.get("a"), json!({"id": "a"}));
    todos.on("record.unarchive", "a");
    assert_eq!(todos.ids(json!({})), ["a", "b"]);
}

#[test]
fn meta_says_who_created_and_last_changed_a_record_and_when() {
    let device = Device::alone();
    let todos = device.collection("todos");
    todos.put(json!({"id": "a"}));
    todos.put(json!({"id": "a", "title": "Tea"}));
    todos.update("a", json!({"set": {"done": true}}));
    let (entries, key) = (history(&device, "a"), device.status()["account"]["key"].take());
    let (created, updated) = (&entries[2]["at"], &entries[0]["at"]);
    let meta =
        json!({"createdAt": created, "createdBy": key, "updatedAt": updated, "updatedBy": key, "archived": false});
    assert_eq!(todos.call("record.get", json!({"id": "a", "meta": true}))["record"]["_meta"], meta);
    assert_eq!(todos.call("record.bulkGet", json!({"ids": ["a"], "meta": true}))["records"][0]["_meta"], meta);
    assert_eq!(todos.call("query", json!({"meta": true}))["records"][0]["_meta"], meta);
    assert_eq!(todos.get("a"), json!({"id": "a", "title": "Tea", "done": true}));
}

#[test]
#[cfg(target_os = "linux")]
fn the_newest_of_many_versions_cost_no_more_than_those_of_few() {
    let device = Device::alone();
    let todos = device.collection("todos");
    todos.put(json!({"id": "a"}));
    let parts = vec![json!({"a": 0}); 100];
    for round in 0..30 {
        let edit = |n| json!({"id": "a", "set": {"n": n, "parts": parts}, "inc": {"votes": 2}});
        let steps = Vec::from_iter((1..=50).map(|n| todos.step("record.update", edit(round * 50 + n))));
        device.call("transact", json!({"steps": steps}));
    }
    // The peak so far is that of deriving the keys, and this resets it.
    std::fs::write(format!("/proc/{}/clear_refs", device.daemon().id()), "5").unwrap();
    let before = device.daemon().peak_memory();
    let entries = todos.call("record.history", json!({"id": "a", "limit": 10}))["history"].take();
    assert_eq!((&entries[9]["set"]["n"], &entries[9]["inc"]["votes"]), (&json!(1491), &json!(2)));
    let record = todos.on("record.undo", "a")["record"].take();
    assert_eq!((&record["n"], &record["votes"]), (&json!(1499), &json!(2998)));
    // All of them would take 100 MB.
    assert!(device.daemon().peak_memory() < before + (20 << 20));
}

#[test]
fn history_is_in_order_however_its_events_arrived() {
    let circle = Circle::new();
    let laptop = circle.owner();
    let phone = circle.second_device(&laptop);
    circle.gate.cut();
    for n in 0..60 {
        let device = if n % 3 == 0 { &phone } else { &laptop };
        // A change of this size is sealed into an event of its own.
        device
            .collection(LIST)
            .update("first", json!({"set": {"n": n, "pad": " ".repeat(33_000)}, "inc": {"votes": n}}));
    }
    circle.gate.reopen();
    settle(&[&laptop, &phone]);
    let all = laptop.collection(LIST).on("record.history", "first")["history"].take();
    let all = all.as_array().unwrap();
    assert!(all.len() == 61 && all.is_sorted_by_key(|entry| -entry["at"].as_i64().unwrap()));
    assert!(all[..60].iter().all(|entry| entry["inc"]["votes"] == entry["set"]["n"]));
    for limit in [0, 1, 17, 45] {
        let some = phone.collection(LIST).call("record.history", json!({"id": "first", "limit": limit}));
        assert!(some["history"] == json!(all[..limit]), "{limit}");
    }
}

#[test]
fn a_history_that_passes_the_limit_of_a_reply_asks_for_a_limit() {
    let device = Device::alone();
    let todos = device.collection("todos");
    let put = |n| todos.step("record.put", json!({"record": {"id": "a", "n": n, "text": " ".repeat(1_000_000)}}));
    // With this much live text, no automatic checkpoint drops the versions.
    device.put_all(
        "todos",
        &Vec::from_iter((0..8).map(|n| json!({"id": format!("{n}"), "text": " ".repeat(1_000_000)}))),
    );
    device.call("transact", json!({"steps": Vec::from_iter((0..9).map(put))}));
    todos.fail("record.history", json!({"id": "a"})).is("limit", "at most 8");
    assert_eq!(todos.call("record.history", json!({"id": "a", "limit": 8}))["history"][7]["set"]["n"], 1);
}
