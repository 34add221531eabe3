//! Joins that the owner hears of late.

use serde_json::json;

use crate::support::{Account, Device, Relay, eventually_eq};

fn owner_of_notes(relays: &[&str]) -> Device {
    let owner = Device::create(&Account::fresh(), relays);
    owner.put("notes", json!({"id": "first"}));
    owner
}

#[test]
fn a_joiner_whose_link_closed_unseen_brings_their_writes_along_by_a_new_one() {
    let mut relay = Relay::built_in();
    let (mut owner, joiner) = (owner_of_notes(&[&relay.url]), Device::alone());
    let invite = owner.call("share", json!({"collections": ["notes"]}));
    owner.stop();
    joiner.call("join", json!({"link": invite["link"]}));
    joiner.put("notes", json!({"id": "stranded"}));
    joiner.sync();
    relay.stop();
    owner.start();
    assert_eq!(
        owner.call("invite.close", json!({"invite": invite["invite"]}))["warnings"].as_array().unwrap().len(),
        1
    );
    relay.start();
    owner.sync();
    joiner.sync();
    assert_eq!(joiner.call("members", json!({"collection": "notes"}))["standing"], "voided");

    joiner.call("join", json!({"link": owner.call("share", json!({"collections": ["notes"]}))["link"]}));
    owner.sync();
    assert_eq!((owner.count("notes"), joiner.count("notes")), (2, 2));
}

#[test]
fn an_expiry_waits_for_the_relay_that_holds_a_timely_join() {
    let (mut near, mut far) = (Relay::built_in(), Relay::built_in());
    let (mut owner, joiner) = (owner_of_notes(&[&near.url, &far.url]), Device::alone());
    let invite = owner.call("share", json!({"collections": ["notes"], "expires": "10s"}));
    owner.stop();
    near.stop();
    joiner.call("join", json!({"link": invite["link"]}));
    drop(joiner);
    far.stop();
    near.start();
    let expired = || jiff::Timestamp::now().as_millisecond() > invite["expires"].as_i64().unwrap();
    eventually_eq(expired, true);
    owner.start();
    owner.sync();
    far.start();
    owner.sync();
    assert_eq!(owner.call("members", json!({"collection": "notes"}))["members"].as_array().unwrap().len(), 2);
    assert_eq!(owner.call("invite.list", json!({}))["invites"], json!([]));
}
