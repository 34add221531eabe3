//! What version 1 wrote, which every later version must open. `tests/fixtures/make.py` made it.

use std::fs;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::proxy::{HIDDEN, proxy};
use crate::support::*;

fn path(name: &str) -> String {
    format!("{}/tests/fixtures/v1/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn inflated(name: &str) -> Vec<u8> {
    zstd::decode_all(fs::File::open(path(&format!("{name}.zst"))).unwrap()).unwrap()
}

fn owner() -> Account {
    Account::new("owner", "fixture lantern orbit meadow quartz")
}

/// A blank device that finds the fixture's events at the address that they name.
fn beside_the_relay(account: &Account) -> (Device, Relay) {
    let (relay, mut device) = (Relay::built_in(), Device::blank(account));
    let mut client = relay.client();
    for event in serde_json::Deserializer::from_slice(&inflated("events.jsonl")).into_iter::<Value>() {
        assert!(client.publish(&event.unwrap()).0);
    }
    device.set_env("HEARTH_PROXY", proxy(&relay));
    (device, relay)
}

fn assert_list(device: &Device) {
    let items = [("bread", "owner"), ("milk", "member"), ("salt", "member"), ("tea", "removed")];
    assert_eq!(device.records("list"), items.map(|(id, by)| json!({"id": id, "by": by})));
}

/// The volatile field and the unsent key are in the owner's files, but on no relay.
fn assert_account(device: &Device, from_files: bool) {
    let (tasks, mut task) =
        (device.collection("tasks"), json!({"id": "a", "title": "Paint", "votes": 7, "tags": ["home", "red"]}));
    if from_files {
        task["open"] = true.into();
    }
    assert_eq!(device.records("tasks"), [task]);
    assert_eq!((device.get("unsent") == 1, device.pending()), (from_files, u64::from(from_files)));
    assert_eq!(device.get("theme"), json!({"dark": true}));
    assert_eq!(tasks.ids(json!({"where": {"title": "Paint"}})), ["a"]);
    tasks.fail("record.put", json!({"record": {"id": "untitled"}})).is("validation", "title");
    let digest = Sha256::digest(device.record("large", "noise")["text"].as_str().unwrap());
    assert_eq!(
        data_encoding::HEXLOWER.encode(&digest),
        "e39e8853f9693a7b39766de74b365c8768a6ac484f0089ffc97c36f9284a5866"
    );
    assert_eq!(tasks.call("search", json!({"text": "pai"}))["records"][0]["id"], "a");
    assert_eq!(
        tasks.call("record.get", json!({"id": "a", "include": ["parent"]}))["record"].get("parent"),
        Some(&Value::Null)
    );
    assert_eq!(device.cli(&["file", "get", "large", "attached", "file", "-"]).ok(), "fixture ".repeat(5000));
    assert_list(device);
    let members = device.call("members", json!({"collection": "list"}))["members"].take();
    assert_eq!(Vec::from_iter(members.as_array().unwrap().iter().map(|member| &member["role"])), ["owner", "writer"]);
    device.call("verify", json!({}));
    assert_eq!(tasks.on("record.restore", "c")["record"]["title"], "Trashed");
}

#[test]
fn the_home_opens_with_its_view_and_without() {
    for files in [&["log.redb", "view.redb"][..], &["log.redb"]] {
        let mut device = Device::blank(&owner());
        fs::create_dir(device.home()).unwrap();
        fs::copy(path("account.json"), device.home().join("account.json")).unwrap();
        files.iter().for_each(|name| fs::write(device.home().join(name), inflated(name)).unwrap());
        device.start();
        assert_account(&device, true);
    }
}

#[test]
fn the_backup_restores() {
    let mut device = Device::blank(&owner());
    device
        .cli(&["restore", &path("backup.hearth"), "--account", "owner", "--password-file", &device.password_file()])
        .ok();
    device.start();
    assert_account(&device, true);
}

#[test]
fn a_new_device_logs_in_from_the_relays_events() {
    let (mut device, _relay) = beside_the_relay(&owner());
    device.login(&[HIDDEN]).ok();
    device.start();
    device.sync();
    assert_account(&device, false);
}

#[test]
fn the_link_admits_a_reader() {
    let (mut device, _relay) = beside_the_relay(&Account::fresh());
    device.init(&[]).ok();
    device.start();
    device.accept(&fs::read_to_string(path("link.txt")).unwrap());
    assert_list(&device);
    device.fail("record.put", json!({"collection": "list", "record": {"id": "jam"}})).is("forbidden", "list");
}
