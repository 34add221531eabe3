//! Members who lose touch with a shared collection, and come back.

use hearthd::internal::model::RelayUrl;
use hearthd::internal::roster::InviteLink;
use serde_json::{Value, json};

use crate::support::{Account, Device, LIST, Relay, all_show, eventually_eq, pair, settle, wait_for};

fn owner_at(relay: &Relay) -> Device {
    let owner = Device::create(&Account::fresh(), &[&relay.url]);
    owner.note("first", "from the owner");
    owner
}

fn move_to(owner: &Device, old: &Relay, new: &Relay) {
    owner.call("relay.add", json!({"url": new.url}));
    owner.call("relay.remove", json!({"url": old.url}));
}

#[track_caller]
fn advice(device: &Device) -> String {
    let notice = wait_for("there is a notice", || device.status()["notices"].get(0).cloned());
    assert_eq!(json!([notice["collection"], notice["reason"]]), json!([LIST, "unreachable"]));
    notice["message"].as_str().unwrap().to_owned()
}

fn relays(device: &Device) -> Value {
    device.collection(LIST).call("members", json!({}))["relays"].take()
}

#[test]
fn a_fresh_link_brings_a_member_back_with_the_unsent_writes_of_all_their_devices() {
    let (mut old, new, home) = (Relay::built_in(), Relay::built_in(), Relay::built_in());
    let (owner, (laptop, phone)) = (owner_at(&old), pair(&home.url));
    let stale = owner.link(json!({"uses": 1}));
    laptop.accept(&stale);
    all_show(&[&laptop, &phone, &owner], &["first"]);

    old.kill();
    for (id, device) in [("laptop", &laptop), ("phone", &phone)] {
        device.note(id, "unsent");
        device.collection(LIST).update("first", json!({"inc": {"votes": 1}}));
        assert!(advice(device).contains("ask its owner for a new link"));
    }
    assert!(advice(&owner).contains("relay add"));
    assert!(phone.cli(&["status"]).ok().contains("no relay or peer of `groceries` answers"));
    laptop.fail("join", json!({"link": stale})).is("relay", "new link");

    move_to(&owner, &old, &new);
    owner.note("moved", "on the new relay");
    let joined = laptop.accept(&owner.link(json!({})));
    assert_eq!(joined, json!({"collections": [LIST], "announced": true, "warnings": []}));
    assert_eq!((laptop.record(LIST, "moved")["text"].as_str(), laptop.pending()), (Some("on the new relay"), 0));
    eventually_eq(|| owner.record(LIST, "phone")["text"].clone(), "unsent");

    let tablet = Device::join(&laptop.account, &[&home.url]);
    all_show(&[&laptop, &phone, &tablet, &owner], &["first", "laptop", "moved", "phone"]);
    assert_eq!((owner.record(LIST, "first")["votes"].as_i64(), owner.members().len()), (Some(2), 2));
    for device in [&laptop, &phone, &tablet, &owner] {
        assert_eq!((device.status()["notices"].take(), device.pending()), (json!([]), 0));
    }
    assert_eq!(laptop.accept(&stale)["collections"], json!([LIST]));
}

#[test]
fn a_join_that_died_with_the_relay_is_made_anew_and_every_device_brings_its_writes() {
    let (mut old, new, home) = (Relay::built_in(), Relay::built_in(), Relay::built_in());
    let (mut owner, (laptop, phone)) = (owner_at(&old), pair(&home.url));
    let invite = owner.share(json!({}));
    owner.stop();
    laptop.accept(invite["link"].as_str().unwrap());
    all_show(&[&laptop, &phone], &["first"]);
    old.kill();
    for (id, device) in [("laptop", &laptop), ("phone", &phone)] {
        device.note(id, "unsent");
        device.collection(LIST).update("first", json!({"inc": {"votes": 1}}));
    }

    owner.start();
    move_to(&owner, &old, &new);
    owner.call("invite.close", json!({"invite": invite["invite"]}));
    laptop.accept(&owner.link(json!({})));
    all_show(&[&laptop, &phone, &owner], &["first", "laptop", "phone"]);
    assert_eq!(owner.record(LIST, "first")["votes"], 2);

    // They were taken along once, and no later key takes them again.
    owner.remove(&laptop.key());
    settle(&[&owner, &laptop, &phone]);
    laptop.accept(&owner.link(json!({})));
    settle(&[&laptop, &phone, &owner]);
    assert_eq!(owner.record(LIST, "first")["votes"], 2);
}

#[test]
fn someone_who_was_removed_while_out_of_touch_is_told_and_joins_anew() {
    let (mut old, new) = (Relay::built_in(), Relay::built_in());
    let (owner, member) = (owner_at(&old), Device::alone());
    member.accept(&owner.link(json!({})));
    settle(&[&member, &owner]);
    old.kill();
    member.note("void", "never seen");
    move_to(&owner, &old, &new);
    owner.remove(&member.key());

    let joined = member.accept(&owner.link(json!({})));
    assert!(joined["warnings"][0].as_str().unwrap().contains("removed"), "{joined}");
    member.note("again", "a writer once more");
    all_show(&[&member, &owner], &["again", "first"]);
}

#[test]
fn a_link_that_leads_nowhere_fails_and_a_rewritten_one_moves_nothing() {
    let (mut old, mut new, other) = (Relay::built_in(), Relay::built_in(), Relay::built_in());
    let (mut owner, member) = (owner_at(&old), Device::alone());
    let rewritten = |link: &str| {
        let mut link = InviteLink::parse(link).unwrap();
        link.relays = vec![RelayUrl::parse(&other.url).unwrap()];
        link.to_text()
    };
    let link = owner.link(json!({}));
    member.accept(&link);
    member.accept(&rewritten(&link));
    assert_eq!(relays(&member), json!([old.url]));

    settle(&[&member, &owner]);
    old.kill();
    move_to(&owner, &old, &new);
    let fresh = owner.link(json!({}));
    owner.stop();
    new.stop();
    // The old relay answers again, and has not heard of the move.
    old.start();
    member.fail("join", json!({"link": fresh})).is("relay", &new.url);
    member.is_refused(json!({"link": rewritten(&fresh)}), "not_found");
    new.start();
    member.accept(&fresh);
    assert_eq!(relays(&member), json!([new.url]));
}

#[test]
fn a_members_new_device_finds_a_collection_that_moved_before_its_relay_died() {
    let (mut old, new, home) = (Relay::built_in(), Relay::built_in(), Relay::built_in());
    let (owner, laptop) = (owner_at(&old), Device::create(&Account::fresh(), &[&home.url]));
    laptop.accept(&owner.link(json!({})));
    move_to(&owner, &old, &new);
    settle(&[&owner, &laptop]);
    old.kill();
    all_show(&[&Device::join(&laptop.account, &[&home.url]), &owner], &["first"]);
}

#[test]
fn the_longest_address_of_a_relay_reaches_other_devices_and_a_longer_one_is_refused() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let of_length = |bytes: usize| format!("{:a<bytes$}", format!("{}/", relay.url));
    for bytes in [1019, 1024] {
        laptop.fail("relay.add", json!({"url": of_length(bytes)})).is("validation", "1018 bytes");
    }
    Device::blank(&Account::fresh()).init(&[&of_length(1019)]).fails_with("1018 bytes");
    laptop.call("relay.add", json!({"url": of_length(1018)}));
    settle(&[&laptop, &phone]);
    assert_eq!(phone.status()["relays"][1]["url"], of_length(1018));
}
