//! Creating an account, logging in, locking and destroying.

use nostr::nips::nip49::{EncryptedSecretKey, KeySecurity};
use nostr::{Keys, ToBech32};
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_mistyped_name_or_password_finds_no_account_and_leaves_nothing() {
    let relay = Relay::built_in();
    let password = "h\u{e9}ron trellis quayside umbrella";
    let first = Device::create(&Account::new("Household", password), &[&relay.url]);
    first.set("greeting", "hello");
    first.sync();
    let events = relay.events().len();
    for typo in [Account::new("Househld", password), Account::new("Household", &format!("{password} "))] {
        let device = Device::blank(&typo);
        let message = device.login(&[&relay.url]).fails_with("no such account was found");
        assert!(!message.to_lowercase().contains("no relay could be reached"), "{message}");
        assert!(!device.home().exists(), "{:?}", files_under(&device.home()));
    }
    assert_eq!(relay.events().len(), events);

    let same = Account::new(" HOUSEHOLD ", "\u{feff}he\u{301}ron trellis quayside umbrella\r\n");
    let second = Device::join(&same, &[&relay.url]);
    second.sync();
    assert_eq!(second.get("greeting"), "hello");
    assert_eq!(second.status()["account"]["key"], first.status()["account"]["key"]);
}

#[test]
fn an_unreachable_relay_is_not_reported_as_a_missing_account() {
    let device = Device::blank(&Account::fresh());
    let message = device.login(&[&format!("ws://{}", own_address())]).fails_with("no relay could be reached");
    assert!(!message.to_lowercase().contains("no such account"), "{message}");
    assert!(!device.home().exists());
}

#[test]
fn login_needs_only_one_relay_that_has_the_account() {
    let (relay, empty) = (Relay::built_in(), Relay::built_in());
    let first = Device::create(&Account::fresh(), &[&relay.url]);
    first.set("greeting", "hello");
    first.sync();
    let second = Device::join(&first.account, &[&format!("ws://{}", own_address()), &empty.url, &relay.url]);
    second.sync();
    assert_eq!(second.get("greeting"), "hello");
}

#[test]
fn a_new_account_can_be_found_once_init_returns() {
    let relay = Relay::built_in();
    let account = Account::fresh();
    Device::blank(&account).init(&[&relay.url]).ok();
    Device::blank(&account).login(&[&relay.url]).ok();
}

#[test]
fn a_weak_password_is_refused_and_leaves_nothing() {
    let device = Device::blank(&Account::new("household", "password123"));
    device.init(&[]).fails_with("too easy to guess");
    assert!(!device.home().exists());
}

#[test]
fn a_nostr_key_stands_in_for_the_password_plain_or_encrypted() {
    let keys = Keys::generate();
    let nsec = keys.secret_key().to_bech32().unwrap();
    let device = Device::create(&Account::new("household", &nsec), &[]);
    assert_eq!(device.status()["account"]["key"], keys.public_key().to_bech32().unwrap());

    let encrypted = EncryptedSecretKey::new(keys.secret_key(), "sesame", 4, KeySecurity::Medium).unwrap();
    let password = encrypted.to_bech32().unwrap();
    device.call("lock", json!({}));
    assert_eq!(device.fail("unlock", json!({"password": password})).data["field"], "passphrase");
    device.fail("unlock", json!({"password": password, "passphrase": "barley"})).is("crypto", "passphrase");
    device.call("unlock", json!({"password": password, "passphrase": "sesame"}));
    device.set("open", true);
    Secrets::new([nsec, password, keys.secret_key().to_secret_hex()]).assert_not_on_device(&device);
}

#[test]
fn a_locked_daemon_serves_no_data_until_the_right_password() {
    let device = Device::alone();
    device.set("greeting", "hello");
    let mut watcher = device.connect();
    watcher.call("kv.watch", json!({"key": "greeting"}));
    device.call("lock", json!({}));
    assert_eq!(watcher.notification("closed")["error"]["kind"], "locked");
    let status = device.status();
    assert_eq!(status["state"], "locked");
    assert_eq!(status["account"]["key"], Value::Null);
    device.fail("kv.get", json!({"key": "greeting"})).is("locked", "unlock");
    device.fail("kv.set", json!({"key": "greeting", "value": 1})).is("locked", "unlock");
    device.fail("unlock", json!({"password": Account::fresh().password})).is("crypto", "password");
    assert_eq!(device.status()["state"], "locked");
    device.call("unlock", json!({"password": device.account.password}));
    assert_eq!(device.get("greeting"), "hello");
}

#[test]
fn a_second_init_leaves_the_first_account_alone() {
    let device = Device::alone();
    device.set("greeting", "hello");
    let other = json!({"account": "other", "password": Account::fresh().password});
    assert_eq!(device.fail("account.create", other).kind, "conflict");
    assert_eq!(device.get("greeting"), "hello");
}

#[test]
fn a_waiting_daemon_takes_an_account_from_init_or_login() {
    let relay = Relay::built_in();
    let account = Account::fresh();
    let (mut first, mut second) = (Device::blank(&account), Device::blank(&account));
    first.start_locked();
    assert_eq!(first.status()["account"], Value::Null);
    first.fail("kv.get", json!({"key": "greeting"})).is("locked", "init");
    first.init(&[&relay.url]).ok();
    first.set("greeting", "hello");
    first.sync();
    second.start_locked();
    second.login(&[&relay.url]).ok();
    eventually_eq(|| second.get("greeting"), "hello");
}

#[test]
fn destroy_keeps_unsent_changes_unless_forced_even_while_locked() {
    let mut device = Device::alone();
    device.set("greeting", "hello");
    device.kill();
    device.start_locked();
    let refusal = device.fail("account.destroy", json!({}));
    assert_eq!(refusal.kind, "conflict");
    assert!(refusal.data["pending"].as_u64().unwrap() > 0);
    device.call("account.destroy", json!({"force": true}));
    assert_eq!(device.status()["account"], Value::Null);
    device.stop();
    assert_eq!(files_under(&device.home()), [""; 0].map(std::path::PathBuf::from));
}

#[test]
fn destroy_leaves_other_devices_alone_and_login_brings_the_data_back() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    laptop.set("greeting", "hello");
    laptop.sync();
    laptop.call("account.destroy", json!({}));
    eventually_eq(|| phone.get("greeting"), "hello");
    laptop.login(&[&relay.url]).ok();
    laptop.sync();
    assert_eq!(laptop.get("greeting"), "hello");
}

#[test]
fn two_devices_that_init_one_account_apart_converge() {
    let relay = Relay::built_in();
    let account = Account::fresh();
    let devices = ["a", "b"].map(|id| {
        let device = Device::create(&account, &[]);
        device.put("todos", json!({"id": id}));
        device
    });
    for device in &devices {
        device.call("relay.add", json!({"url": relay.url}));
    }
    for device in &devices {
        eventually_eq(|| device.records("todos"), [json!({"id": "a"}), json!({"id": "b"})]);
    }
}
