//! A change counts as pending again once no link is left that holds it.

use super::*;

#[test]
fn changes_are_pending_again_when_their_last_relay_is_removed() {
    let (first, second) = (Relay::built_in(), Relay::built_in());
    let mut laptop = Device::create(&Account::fresh(), &[&first.url, &second.url]);
    laptop.put_all("items", &numbered(3));
    laptop.sync();
    laptop.call("relay.remove", json!({"url": first.url}));
    laptop.sync();
    assert_eq!(laptop.pending(), 0);

    laptop.call("relay.remove", json!({"url": second.url}));
    assert_eq!(laptop.pending(), 3);
    assert!(laptop.cli(&["status"]).ok().contains("only copy"));
    laptop.call("compact", json!({"erase": true}));
    laptop.stop();
    laptop.start_locked();
    assert_eq!(laptop.pending(), 3);
    laptop.fail("account.destroy", json!({})).is("conflict", "only on this device");

    laptop.restart();
    laptop.call("relay.add", json!({"url": first.url}));
    laptop.sync();
    assert_eq!(laptop.pending(), 0);
}

#[test]
fn restored_changes_are_pending_once_their_dead_relay_is_removed() {
    let mut relay = Relay::built_in();
    let laptop = Device::create(&Account::fresh(), &[&relay.url]);
    laptop.put("items", json!({"id": "a"}));
    laptop.sync();
    let backup = laptop.path("backup");
    laptop.cli(&["backup", &backup]).ok();
    relay.stop();
    let mut phone = Device::blank(&laptop.account);
    phone.cli(&["restore", &backup, "--account", &phone.account.name, "--password-file", &phone.password_file()]).ok();
    phone.start();
    assert_eq!(phone.pending(), 0);
    phone.call("relay.remove", json!({"url": relay.url}));
    assert_eq!(phone.pending(), 1);
}

#[test]
fn restored_changes_are_pending_once_their_relay_turns_out_to_lack_them() {
    let mut relay = Relay::built_in();
    let (gate, refusing) = switched(&relay, on_upload(|event| Some(refuse(event, "blocked: pay first"))));
    let mut laptop = device_at(&gate);
    laptop.put("items", json!({"id": "a"}));
    laptop.sync();
    let backup = laptop.path("backup");
    laptop.cli(&["backup", &backup]).ok();
    laptop.stop();
    refusing.store(true, SeqCst);
    wipe(&mut relay);
    let mut phone = Device::blank(&laptop.account);
    phone.cli(&["restore", &backup, "--account", &phone.account.name, "--password-file", &phone.password_file()]).ok();
    phone.start();
    phone.fail("sync", json!({})).is("sync", "pay first");
    assert_eq!(phone.pending(), 1);
}

#[test]
fn changes_are_pending_again_when_their_only_relay_loses_them() {
    let mut relay = Relay::built_in();
    let (gate, refusing) = switched(&relay, on_upload(|event| Some(refuse(event, "blocked: pay first"))));
    let laptop = device_at(&gate);
    laptop.put_all("items", &numbered(3));
    laptop.sync();
    refusing.store(true, SeqCst);
    wipe(&mut relay);
    laptop.fail("sync", json!({})).is("sync", "pay first");
    assert_eq!(laptop.pending(), 3);
    refusing.store(false, SeqCst);
    laptop.sync();
    assert_eq!(laptop.pending(), 0);
}
