//! Invitations to an npub: nothing is joined unasked, the inbox is bounded, and a relay's failings are told.

use std::sync::{Arc, Mutex};

use hearthd::internal::env::{Env, Millis};
use hearthd::internal::identity::{Secret, Signer, WriterKey};
use hearthd::internal::roster::{InviteLink, Role};
use hearthd::internal::wire::{Invitation, sign, tag};
use nostr::{Event, Kind, PublicKey};
use serde_json::{Value, json};

use crate::support::Frame::{ToDevice, ToRelay};
use crate::support::*;

fn person(relay: &str) -> Device {
    Device::create(&Account::fresh(), &[relay])
}

fn owner(relay: &str) -> Device {
    let owner = person(relay);
    owner.put("todos", json!({"id": "a", "title": "buy oat milk"}));
    owner
}

fn npub(device: &Device) -> String {
    device.status()["account"]["key"].as_str().unwrap().to_owned()
}

fn key(device: &Device) -> WriterKey {
    PublicKey::parse(&npub(device)).unwrap().into()
}

/// The invitations, and the warnings as one text.
fn inbox(device: &Device) -> (Vec<Value>, String) {
    let inbox = device.call("inbox.list", json!({}));
    let warnings = inbox["warnings"].as_array().unwrap().iter().map(Value::to_string).collect();
    (inbox["invitations"].as_array().unwrap().clone(), warnings)
}

fn stranger() -> Signer {
    Signer::new(Secret::new(Env::system().random()))
}

/// An invitation to a collection that does not exist.
fn made_up(from: &Signer, to: WriterKey, name: &str, expires: Option<Millis>) -> Event {
    let (env, collections) = (Env::system(), vec![(from.key(), name.to_owned())]);
    let (link, _) = InviteLink::new(&env, Role::Writer, expires, collections, vec![], vec![], None).unwrap();
    Invitation::wrap(&env, from, to, &link.to_text()).unwrap()
}

fn publish(relay: &Relay, events: impl IntoIterator<Item = Event>) {
    let mut client = relay.client();
    let count = events.into_iter().map(|event| client.send(json!(["EVENT", event]))).count();
    (0..count).for_each(|_| assert_eq!(client.expect("OK")[2], true));
}

#[test]
fn an_invitation_waits_until_it_is_accepted() {
    let (relay, theirs) = (Relay::built_in(), Relay::built_in());
    let (mut owner, (laptop, phone)) = (owner(&relay.url), pair(&theirs.url));
    let from = npub(&owner);
    let send = ["invite", "send", &npub(&laptop), "todos", "--role", "reader", "--via", &theirs.url, "--json"];
    let sent = owner.cli(&send).json();
    assert_eq!((&sent["sent"], &sent["warnings"]), (&json!([theirs.url]), &json!([])));
    assert_eq!(owner.call("invite.list", json!({}))["invites"][0]["uses"], 1);
    let secrets = Secrets::new(["hearth://join", &relay.url, &key(&owner).to_string()]);
    owner.sync();
    owner.stop();
    secrets.assert_not_on_relay(&theirs);

    let (invitations, warnings) = inbox(&laptop);
    assert_eq!((invitations.len(), &*warnings), (1, ""));
    let (id, shown) = (invitations[0]["id"].as_str().unwrap(), laptop.cli(&["inbox", "list"]).ok());
    assert!([id, &from, "todos", "reader", &relay.url].iter().all(|word| shown.contains(word)), "{shown}");
    laptop.sync();
    assert_eq!(laptop.count("todos"), 0);

    laptop.put("todos", json!({"id": "mine"}));
    laptop.cli(&["inbox", "accept", id]).fails_with("--as");
    assert_eq!(inbox(&laptop).0, invitations);
    laptop.cli(&["inbox", "accept", id, "--as", "todos=theirs"]).ok();
    assert_eq!(laptop.record("theirs", "a")["title"], "buy oat milk");
    laptop.sync();
    phone.sync();
    assert_eq!((phone.count("theirs"), inbox(&phone).0.len()), (1, 0));
    assert!(!laptop.logs().contains("hearth://join") && !owner.logs().contains("hearth://join"));
}

#[test]
fn a_declined_invitation_is_gone_from_every_device() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    publish(&relay, ["one", "two"].map(|name| made_up(&stranger(), key(&laptop), name, None)));
    let (before, _) = inbox(&phone);
    for _ in 0..2 {
        laptop.cli(&["inbox", "decline", before[0]["id"].as_str().unwrap()]).ok();
    }
    laptop.sync();
    phone.sync();
    assert_eq!(inbox(&phone).0, [before[1].clone()]);
    for method in ["inbox.accept", "inbox.decline"] {
        phone.fail(method, json!({"id": "0".repeat(32)})).is("not_found", "inbox list");
        phone.fail(method, json!({"id": "7"})).is("validation", "inbox list");
    }
}

#[test]
fn expired_and_unreadable_invitations_are_not_offered_and_names_stay_text() {
    let relay = Relay::built_in();
    let device = person(&relay.url);
    let (from, to) = (stranger(), key(&device));
    let cut = Invitation::wrap(&Env::system(), &from, to, "hearth://join#ae").unwrap();
    publish(&relay, [made_up(&from, to, "old", Some(Millis(1))), made_up(&from, to, "\u{1b}[2Jnew", None), cut]);
    let (invitations, warnings) = inbox(&device);
    assert!(invitations.len() == 1 && warnings.contains("cannot be read"), "{warnings}");
    let shown = device.cli(&["inbox", "list"]).ok();
    assert!(shown.contains("\\u001b[2Jnew") && !shown.contains('\u{1b}'), "{shown}");
}

#[test]
fn a_relay_that_will_not_serve_gift_wraps_is_named_to_both_sides() {
    let relay = Relay::built_in();
    let gate = Gate::scripted(&relay, |frame| match frame {
        ToRelay(message) if message[0] == "REQ" && message[2]["kinds"] == json!([1059]) => {
            vec![ToDevice(json!(["CLOSED", message[1], "ERROR: auth-required: requested filter requires it"]))]
        }
        frame => vec![frame],
    });
    let (owner, friend) = (owner(&gate.url), person(&gate.url));
    let sent = owner.cli(&["invite", "send", &npub(&friend), "todos"]);
    for output in [sent, friend.cli(&["inbox", "list"])] {
        assert!(output.stderr.contains("will not serve gift wraps") && output.stderr.contains(&gate.url), "{output:?}");
        output.ok();
    }
    friend.call("relay.add", json!({"url": relay.url}));
    assert_eq!(inbox(&friend).0.len(), 1);
}

#[test]
fn an_invitation_that_cannot_be_sent_leaves_no_open_invite() {
    let relay = Relay::built_in();
    let (cut, refusing) = (
        Gate::before(&relay),
        Gate::scripted(&relay, |frame| match frame {
            ToRelay(message) if message[0] == "EVENT" => {
                vec![ToDevice(json!(["OK", "", false, "blocked: not that kind"]))]
            }
            frame => vec![frame],
        }),
    );
    cut.cut();
    let (owner, to) = (owner(&relay.url), stranger().key().npub());
    let send =
        |to: &str, via: &[&str]| owner.fail("invite.send", json!({"to": to, "collections": ["todos"], "via": via}));
    send(&to, &[&cut.url]).is("relay", &cut.url);
    send(&to, &[&refusing.url]).is("relay", "not that kind");
    send(&to, &[]).is("validation", "via");
    send(&npub(&owner), &[&relay.url]).is("validation", "own npub");
    for bad in [&to[..50], &Account::fresh().password, &"f".repeat(64)] {
        assert!(!send(bad, &[&relay.url]).is("validation", "npub").message.contains(bad));
    }
    assert_eq!(owner.call("invite.list", json!({}))["invites"], json!([]));
}

#[test]
fn a_flood_is_bounded_and_one_sender_hides_no_other() {
    let relay = Relay::built_in();
    let device = person(&relay.url);
    let (env, pest, to) = (Env::system(), stranger(), key(&device));
    let junk = |count: u64| {
        let (env, pest, tags) = (&env, &pest, vec![tag("p", &to.to_string())]);
        (0..count)
            .map(move |n| sign(env, pest, Kind::GiftWrap, env.now().seconds() - n, tags.clone(), count.to_string()))
    };
    publish(&relay, [made_up(&stranger(), to, "wanted", None)]);
    publish(&relay, (0..30).map(|_| made_up(&pest, to, "spam", None)).chain(junk(700)));
    let (invitations, warnings) = inbox(&device);
    assert!(invitations.len() == 11 && warnings.contains("20 more"), "{warnings}");
    assert!(invitations.iter().any(|invitation| invitation["collections"][0] == "wanted"));

    publish(&relay, (0..100).map(|_| made_up(&stranger(), to, "spam", None)));
    assert_eq!(inbox(&device).0.len(), 100);
    let stored = device.status()["events"]["stored"].take();
    publish(&relay, junk(1400));
    assert!(inbox(&device).1.contains("some may be missing"));
    assert_eq!(device.status()["events"]["stored"], stored);
}

#[test]
fn a_relay_sees_the_receivers_key_but_not_the_senders() {
    let (relay, said) = (Relay::built_in(), Arc::new(Mutex::new(String::new())));
    let heard = said.clone();
    let gate = Gate::scripted(&relay, move |frame| {
        if let ToRelay(message) = &frame {
            heard.lock().unwrap().push_str(&message.to_string());
        }
        vec![frame]
    });
    let (owner, friend) = (owner(&gate.url), person(&gate.url));
    let has_seen = |device| said.lock().unwrap().contains(&key(device).to_string());
    friend.sync();
    assert!(!has_seen(&friend));
    owner.call("invite.send", json!({"to": npub(&friend), "collections": ["todos"]}));
    assert!(has_seen(&friend) && !has_seen(&owner));
}

#[test]
fn invitations_pass_through_a_relay_that_this_project_did_not_write() {
    let relay = Relay::nostr_sdk();
    let (owner, friend) = (owner(&relay.url), person(&relay.url));
    owner.call("invite.send", json!({"to": npub(&friend), "collections": ["todos"]}));
    friend.call("inbox.accept", json!({"id": inbox(&friend).0[0]["id"]}));
    assert_eq!(friend.count("todos"), 1);
}

#[test]
fn an_account_without_relays_is_told_why_its_inbox_is_empty() {
    assert!(inbox(&Device::alone()).1.contains("hearth relay add"));
}
