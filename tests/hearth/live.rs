//! Watches and the change feed.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::support::*;

fn delete(device: &Device, id: &str) {
    device.call("record.delete", json!({"collection": "items", "id": id}));
}

fn cursor(device: &Device) -> Value {
    device.call("changes", json!({"collection": "items"}))["cursor"].take()
}

/// Follows the feed to its end, two records at a time.
fn catch_up(device: &Device, cursor: &mut Value) -> BTreeMap<String, Value> {
    let mut records = BTreeMap::new();
    loop {
        let mut page = device.call("changes", json!({"collection": "items", "after": cursor, "limit": 2}));
        *cursor = page["cursor"].take();
        let changes = page["changes"].as_array().unwrap();
        assert!(changes.len() <= 2);
        records.extend(changes.iter().map(|change| (change["id"].as_str().unwrap().into(), change["record"].clone())));
        if page["more"] == false {
            return records;
        }
    }
}

#[test]
fn a_watch_follows_another_device_under_sort_and_limit() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let mut watcher = phone.connect();
    let query = json!({"collection": "items", "where": {"n": {"$gt": 0}}, "sort": ["-n"], "limit": 2});
    let opened = watcher.call("watch", query);
    assert_eq!(opened["records"], json!([]));
    let mut next = |mut expected: Value| {
        expected["subscription"] = opened["subscription"].clone();
        assert_eq!(watcher.notification("change"), expected);
    };
    let [a, b, c] = [("a", 1), ("b", 2), ("c", 3)].map(|(id, n)| json!({"id": id, "n": n}));

    laptop.put("items", json!({"id": "outside", "n": 0}));
    laptop.put("items", a.clone());
    next(json!({"added": [a], "changed": [], "removed": []}));
    laptop.put("items", b.clone());
    next(json!({"added": [b], "changed": [], "removed": [], "order": ["b", "a"]}));
    laptop.put("items", c.clone());
    next(json!({"added": [c], "changed": [], "removed": ["a"], "order": ["c", "b"]}));
    phone.put("items", json!({"id": "c", "n": 4}));
    next(json!({"added": [], "changed": [{"id": "c", "n": 4}], "removed": []}));
    delete(&laptop, "b");
    next(json!({"added": [a], "changed": [], "removed": ["b"]}));
}

#[test]
fn equal_watches_each_hear_until_their_own_unwatch() {
    let device = Device::alone();
    let (mut first, mut second) = (device.connect(), device.connect());
    let opened = first.call("watch", json!({"collection": "items"}));
    second.call("record.put", json!({"collection": "items", "record": {"id": "a"}}));
    assert_eq!(second.call("watch", json!({"collection": "items"}))["records"], json!([{"id": "a"}]));
    assert_eq!(first.notification("change")["added"], json!([{"id": "a"}]));
    first.call("unwatch", json!({"subscription": opened["subscription"]}));
    first.call("kv.watch", json!({"key": "done"}));
    delete(&device, "a");
    assert_eq!(second.notification("change")["removed"], json!(["a"]));
    device.set("done", true);
    assert_eq!(first.notification("change")["value"], true);
    first.fail("watch", json!({"collection": "items", "where": {"n": {"$near": 1}}})).is("validation", "$near");
}

#[test]
fn a_slow_client_gets_a_fresh_result_in_place_of_a_backlog() {
    let device = Device::alone();
    let (mut slow, mut quick) = (device.connect(), device.connect());
    slow.call("watch", json!({"collection": "items"}));
    quick.call("watch", json!({"collection": "items"}));
    let text = "x".repeat(200_000);
    for n in 0..30 {
        device.put("items", json!({"id": "a", "n": n, "text": text}));
        quick.notification("change");
    }
    let fresh = (0..15).map(|_| slow.notification("change")).find(|change| change["records"].is_array());
    assert_eq!(fresh.expect("a fresh result")["records"][0]["n"], 29);
    delete(&device, "a");
    assert_eq!(slow.notification("change")["removed"], json!(["a"]));
}

#[test]
fn a_watch_whose_result_outgrows_a_reply_is_closed() {
    let device = Device::alone();
    let mut watcher = device.connect();
    watcher.call("watch", json!({"collection": "items"}));
    let large: Vec<_> = (0..10).map(|_| json!({"text": "x".repeat(900_000)})).collect();
    device.put_all("items", &large);
    assert_eq!(watcher.notification("closed")["error"]["kind"], "limit");
    watcher.fail("watch", json!({"collection": "items"})).is("limit", "`limit`");
    let narrow = watcher.call("watch", json!({"collection": "items", "select": ["id"]}));
    assert_eq!(narrow["records"].as_array().unwrap().len(), 10);
}

#[test]
fn the_status_is_watched_through_writes_links_and_a_lock() {
    let (device, relay) = (Device::alone(), Relay::built_in());
    let mut watcher = device.connect();
    assert_eq!(watcher.call("status.watch", json!({}))["status"]["state"], "offline");
    let mut until = |name: &str, value: Value| while watcher.notification("change")["status"][name] != value {};
    let pending = device.pending();
    device.put_all("items", &numbered(5));
    assert!(device.pending() > pending);
    until("pending", device.pending().into());
    device.call("relay.add", json!({"url": relay.url}));
    until("state", json!("idle"));
    drop(relay);
    until("state", json!("offline"));
    device.call("lock", json!({}));
    until("state", json!("locked"));
    device.call("unlock", json!({"password": device.account.password}));
    until("state", json!("offline"));
}

#[test]
fn the_feed_goes_on_from_its_cursor_after_a_restart() {
    let mut device = Device::alone();
    let mut at = cursor(&device);
    device.put_all("items", &["a", "b", "c", "d", "e"].map(|id| json!({"id": id})));
    assert_eq!(catch_up(&device, &mut at).len(), 5);
    delete(&device, "a");
    device.put("others", json!({"id": "z"}));
    device.restart();
    device.put("items", json!({"id": "b", "n": 1}));
    assert_eq!(json!(catch_up(&device, &mut at)), json!({"a": null, "b": {"id": "b", "n": 1}}));
    assert!(catch_up(&device, &mut at).is_empty());
}

#[test]
fn the_feed_misses_nothing_after_a_kill_or_a_rebuild() {
    let mut device = Device::alone();
    device.put("items", json!({"id": "brief"}));
    let at = cursor(&device);
    delete(&device, "brief");
    device.put_all("items", &["a", "b", "c"].map(|id| json!({"id": id})));
    let halfway = device.call("changes", json!({"collection": "items", "after": at, "limit": 2}))["cursor"].take();
    let check = |device: &Device| {
        let all = json!({"brief": null, "a": {"id": "a"}, "b": {"id": "b"}, "c": {"id": "c"}});
        assert_eq!(json!(catch_up(device, &mut at.clone())), all);
        let rest = catch_up(device, &mut halfway.clone());
        assert!(rest.contains_key("b") && rest.contains_key("c"));
    };
    device.kill();
    device.start();
    check(&device);
    device.call("rebuild", json!({}));
    check(&device);
}

#[test]
fn a_cursor_that_cannot_be_honoured_is_refused() {
    let device = Device::alone();
    let old = cursor(&device);
    let changes = |collection: &str, after: &Value| json!({"collection": collection, "after": after});
    device.fail("changes", changes("items", &json!("nonsense"))).is("validation", "cursor");
    device.fail("changes", changes("others", &old)).is("validation", "same collection");

    let long_ids: Vec<_> = (0..4500).map(|n| json!({"id": format!("{n:01000}")})).collect();
    device.put_all("items", &long_ids);
    assert_eq!(device.fail("changes", changes("items", &old)).is("conflict", "too old").data["rule"], "cursor");
    let mut at = cursor(&device);
    device.put("items", json!({"id": "a"}));
    assert_eq!(json!(catch_up(&device, &mut at)), json!({"a": {"id": "a"}}));
}

#[test]
fn the_feed_holds_remote_writes_and_its_cursor_stays_with_its_device() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let mut at = cursor(&phone);
    laptop.fail("changes", json!({"collection": "items", "after": at})).is("conflict", "another device");
    laptop.put("items", json!({"id": "a"}));
    eventually_eq(|| json!(catch_up(&phone, &mut at)), json!({"a": {"id": "a"}}));
}
