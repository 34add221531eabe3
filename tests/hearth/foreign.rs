//! Syncing through relays that this project did not write, with their default limits.

use serde_json::{Value, json};

use crate::support::*;

fn check(relay: &Relay) -> Value {
    Device::blank(&Account::fresh()).cli(&["relay", "check", "--json", &relay.url]).json()
}

#[test]
fn a_check_tells_the_foreign_relays_apart() {
    let found = [Relay::nostr_sdk(), Relay::nostr_relay()].map(|relay| {
        let report = check(&relay);
        json!([report["usable"], report["negentropy"], report["maxEventBytes"]])
    });
    assert_eq!(found, [json!([true, true, 65_536]), json!([true, false, 4096])]);
}

#[test]
fn two_devices_sync_through_a_small_relay_without_negentropy() {
    let relay = Relay::nostr_relay();
    let laptop = Device::alone();
    laptop.call("relay.add", json!({"url": relay.url, "maxEventBytes": 4096}));
    let records: Vec<_> = (0..300).map(|n| json!({"id": format!("{n:03}"), "text": noise(n, 200)})).collect();
    laptop.put_all("items", &records);
    laptop.sync();
    let mut phone = Device::join(&laptop.account, &[&relay.url]);
    phone.sync();
    assert!(phone.records("items") == records);

    phone.set("live", 1);
    eventually_eq(|| laptop.get("live"), 1);
    phone.stop();
    laptop.set("missed", 2);
    laptop.sync();
    phone.start();
    phone.sync();
    assert_eq!((phone.get("missed"), laptop.pending(), phone.pending()), (json!(2), 0, 0));
}

#[test]
fn two_thousand_single_writes_cross_a_relay_that_takes_sixty_events_a_minute() {
    let relay = Relay::nostr_sdk();
    let (laptop, phone) = pair(&relay.url);
    let (records, mut socket) = (numbered(2000), laptop.connect());
    for record in &records {
        socket.call("record.put", json!({"collection": "items", "record": record}));
    }
    laptop.sync();
    phone.sync();
    assert_eq!((laptop.pending(), phone.count("items")), (0, 2000));
    assert!(phone.records("items") == laptop.records("items"));
}
