//! Devices and relays: live delivery, outages, and several relays at once.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_write_to_a_new_collection_arrives_with_no_call_to_sync() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    laptop.put("fresh", json!({"id": "a"}));
    eventually_eq(|| phone.count("fresh"), 1);
    phone.call("record.delete", json!({"collection": "fresh", "id": "a"}));
    eventually_eq(|| laptop.count("fresh"), 0);
    eventually_eq(|| (phone.pending(), phone.status()["state"].take()), (0, json!("idle")));
}

#[test]
fn sync_between_level_devices_moves_nothing() {
    let relay = Relay::built_in();
    let (laptop, mut phone) = pair(&relay.url);
    laptop.put_all("items", &numbered(3000));
    laptop.sync();
    phone.sync();
    assert_eq!(phone.count("items"), 3000);
    phone.restart();
    let moved = phone.sync();
    assert_eq!([&moved["sent"], &moved["received"]], [0, 0]);
    assert_eq!(phone.status()["relays"][0]["received"], 0);
}

#[test]
fn a_record_larger_than_an_event_crosses_whole() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let record = json!({"id": "large", "text": noise(1, 1_000_000)});
    laptop.put("items", record.clone());
    laptop.sync();
    phone.sync();
    assert!(phone.record("items", "large") == record);
    assert!(relay.events().iter().all(|event| event.to_string().len() <= 65_536));
}

#[test]
fn the_offline_queue_survives_a_stop_and_a_kill() {
    let mut relay = Relay::built_in();
    let (mut laptop, phone) = pair(&relay.url);
    relay.stop();
    laptop.set("first", 1);
    laptop.restart();
    laptop.set("second", 2);
    laptop.kill();
    laptop.start_locked();
    assert_eq!(laptop.pending(), 2);
    laptop.call("unlock", json!({"password": laptop.account.password}));
    assert_eq!(laptop.fail("sync", json!({})).kind, "sync");
    let status = laptop.status();
    assert_eq!((&status["state"], &status["pending"]), (&json!("offline"), &json!(2)));
    assert_eq!(status["relays"][0]["connected"], false);
    assert!(status["relays"][0]["error"].is_string(), "{status}");

    relay.start();
    eventually_eq(|| [phone.get("first"), phone.get("second")], [1, 2]);
    eventually_eq(|| laptop.pending(), 0);
}

#[test]
fn a_dropped_link_is_dialled_again_until_it_holds() {
    let relay = Relay::built_in();
    let gate = Gate::before(&relay);
    let device = Device::create(&Account::fresh(), &[&gate.url]);
    device.sync();
    gate.cut();
    let dials = gate.dials();
    device.set("greeting", "hello");
    eventually("the device has tried twice", || gate.dials() >= dials + 2);
    assert_eq!(device.pending(), 1);
    gate.reopen();
    eventually_eq(|| device.pending(), 0);
}

#[test]
fn with_no_relay_sync_fails_and_says_how_to_add_one() {
    Device::alone().fail("sync", json!({})).is("sync", "relay add");
}

#[test]
fn one_of_two_relays_is_enough_and_the_other_catches_up() {
    let (mut first, second) = (Relay::built_in(), Relay::nostr_sdk());
    let laptop = Device::create(&Account::fresh(), &[&first.url, &second.url]);
    laptop.sync();
    let phone = Device::join(&laptop.account, &[&first.url]);
    eventually_eq(|| connected(&phone), 2);
    first.kill();
    laptop.set("greeting", "hello");
    eventually_eq(|| phone.get("greeting"), "hello");
    laptop.sync();
    eventually_eq(|| laptop.status()["state"].take(), "degraded");
    first.start();
    laptop.sync();
    assert_eq!(first.events(), second.events());
}

#[test]
fn a_relay_that_lost_its_data_is_filled_again() {
    let mut relay = Relay::built_in();
    let laptop = Device::create(&Account::fresh(), &[&relay.url]);
    laptop.put_all("items", &numbered(2000));
    laptop.sync();
    let before = relay.events();
    relay.stop();
    fs::remove_dir_all(relay.data()).unwrap();
    relay.start();
    eventually("the relay has every event again", || relay.events() == before);
}

#[test]
fn relays_are_added_and_removed_on_every_device() {
    let (old, new) = (Relay::built_in(), Relay::built_in());
    let (laptop, phone) = pair(&old.url);
    laptop.call("relay.add", json!({"url": new.url}));
    eventually_eq(|| connected(&phone), 2);
    laptop.call("relay.remove", json!({"url": old.url}));
    eventually_eq(|| relays(&phone).len(), 1);
    laptop.sync();
    let left = old.events();
    phone.set("greeting", "hello");
    eventually_eq(|| laptop.get("greeting"), "hello");
    assert_eq!(old.events(), left);
}

#[test]
fn wss_needs_a_trusted_certificate_for_that_host() {
    let (relay, authority) = (Relay::built_in(), Authority::generate());
    let gate = Gate::tls(&relay, &authority);
    let account = Account::fresh();
    let trusting = |authority: &Authority| {
        let mut device = Device::blank(&account);
        device.set_env("SSL_CERT_FILE", device.file("roots.pem", authority.pem()));
        device
    };
    let (mut laptop, mut phone) = (trusting(&authority), trusting(&authority));
    laptop.init(&[&gate.url]).ok();
    laptop.start();
    laptop.set("greeting", "hello");
    laptop.sync();

    Device::blank(&account).login(&[&gate.url]).fails_with("certificate");
    trusting(&Authority::generate()).login(&[&gate.url]).fails_with("certificate");
    phone.login(&[&Gate::tls_for_another_host(&relay, &authority).url]).fails_with("certificate");
    phone.login(&[&gate.url]).ok();
    phone.start();
    eventually_eq(|| phone.get("greeting"), "hello");
}

fn relays(device: &Device) -> Vec<Value> {
    device.call("relay.list", json!({}))["relays"].as_array().unwrap().clone()
}

fn connected(device: &Device) -> usize {
    relays(device).iter().filter(|relay| relay["connected"] == true).count()
}
