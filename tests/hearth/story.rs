//! The main job from end to end: real data crosses between two devices, through a relay that cannot read it.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

const NAME: &str = "the-lindqvist-household";
const PASSWORD: &str = "marmot trellis quayside umbrella 1987";
const COLLECTION: &str = "atlas/subdivisions";

#[test]
fn real_data_crosses_the_built_in_relay_unread() {
    story(&Relay::built_in());
}

#[test]
fn real_data_crosses_a_foreign_relay_unread() {
    story(&Relay::nostr_sdk());
}

fn story(relay: &Relay) {
    let gate = Gate::before(relay);
    let account = Account::new(NAME, PASSWORD);
    let file: Value = serde_json::from_slice(&fs::read(subdivisions_file()).unwrap()).unwrap();
    let source = file["3166-2"].as_array().unwrap();
    assert_eq!(source.len(), 5046);

    let mut a = Device::create(&account, &[&gate.url]);
    a.cli(&["import", COLLECTION, &subdivisions_file()]).ok();
    a.sync();
    let mut b = Device::join(&account, &[&gate.url]);
    b.sync();
    let records = export(&b);
    assert!(records == export(&a), "the two exports differ");
    assert!(by_code(&records) == by_code(source), "the export differs from the file");
    let events = relay.events().len();
    assert!(events < 60, "the records crossed in {events} events");

    edit_offline(&a, &b, &gate, &records);

    let mut watcher = b.connect();
    watcher.call("kv.watch", json!({"key": "doorbell-note"}));
    a.set("doorbell-note", "parcel behind the shed");
    assert_eq!(watcher.notification("change")["value"], "parcel behind the shed");

    let acknowledged = write_until_killed(&mut a, "crash-journal", 300);
    a.start();
    a.sync();
    b.sync();
    for device in [&a, &b] {
        assert_all_present(device, "crash-journal", &acknowledged);
    }

    let names = source.iter().map(|record| record["name"].as_str().unwrap()).filter(|name| name.len() >= 10);
    let own = [NAME, PASSWORD, COLLECTION, "subdivisions", "crash-journal", "doorbell-note", "parcel behind the shed"];
    let edits = ["nickname", "renamed on the laptop", "noted on the phone", "written before the crash"];
    let secrets = Secrets::new(names.chain(own).chain(edits));
    assert!(secrets.find(&fs::read(subdivisions_file()).unwrap()).is_some(), "the scan is blind");
    for device in [&mut a, &mut b] {
        secrets.assert_not_on_device(device);
        device.stop();
        secrets.assert_not_on_device(device);
    }
    secrets.assert_not_on_relay(relay);
}

fn edit_offline(a: &Device, b: &Device, gate: &Gate, records: &[Value]) {
    let id = |index: usize| records[index]["id"].as_str().unwrap();
    let update = |device: &Device, index, set: Value| {
        device.call("record.update", json!({"collection": COLLECTION, "id": id(index), "set": set}));
    };
    gate.cut();
    update(a, 0, json!({"name": "renamed on the laptop"}));
    update(b, 0, json!({"nickname": "noted on the phone"}));
    update(a, 1, json!({"name": "one"}));
    // Within one millisecond, neither write is the later.
    let written = jiff::Timestamp::now().as_millisecond();
    eventually("the clock has moved on", || jiff::Timestamp::now().as_millisecond() > written);
    update(b, 1, json!({"name": "other"}));
    a.call("record.delete", json!({"collection": COLLECTION, "id": id(2)}));
    update(b, 2, json!({"name": "too late"}));
    assert_ne!(a.record(COLLECTION, id(0)), b.record(COLLECTION, id(0)));

    gate.reopen();
    for device in [a, b, a] {
        device.sync();
    }
    assert!(export(a) == export(b), "the devices disagree");
    let merged = a.record(COLLECTION, id(0));
    assert_eq!([&merged["name"], &merged["nickname"]], ["renamed on the laptop", "noted on the phone"]);
    assert_eq!(a.record(COLLECTION, id(1))["name"], "other");
    assert_eq!(b.record(COLLECTION, id(2)), Value::Null);
    assert_eq!(b.count(COLLECTION), 5045);
}

fn export(device: &Device) -> Vec<Value> {
    serde_json::from_str(&device.cli(&["export", COLLECTION, "--format", "json"]).ok()).unwrap()
}

/// The records as the file has them, without the ids that an import adds.
fn by_code(records: &[Value]) -> Vec<Value> {
    let mut records = records.to_vec();
    for record in &mut records {
        record.as_object_mut().unwrap().remove("id");
    }
    records.sort_by_key(|record| record["code"].to_string());
    records
}
