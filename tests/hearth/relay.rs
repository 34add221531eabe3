//! The built-in relay as any Nostr client sees it: NIP-01, 09, 11, 42 and 77, and its bounds.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;

use data_encoding::HEXLOWER;
use negentropy::{Id, Negentropy, NegentropyStorageVector};
use nostr::{Event, EventBuilder, Keys, Tag, Timestamp};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{self, Message};

use crate::support::*;

const DATA: u16 = 4078;

fn signed(keys: &Keys, kind: u16, created_at: u64, tags: &[[&str; 2]], content: &str) -> Event {
    let builder = EventBuilder::new(kind.into(), content).tags(tags.iter().map(|&tag| Tag::parse(tag).unwrap()));
    builder.custom_created_at(created_at.into()).sign_with_keys(keys).unwrap()
}

fn data(keys: &Keys, created_at: u64, content: &str) -> Event {
    signed(keys, DATA, created_at, &[], content)
}

fn now() -> u64 {
    Timestamp::now().as_secs()
}

#[track_caller]
fn store(client: &mut NostrClient, events: &[Event]) {
    for batch in events.chunks(100) {
        batch.iter().for_each(|event| client.send(json!(["EVENT", event])));
        batch.iter().for_each(|_| assert_eq!(client.expect("OK")[2], true));
    }
}

#[track_caller]
fn assert_refused((taken, reason): (bool, String), prefix: &str) {
    assert!(!taken && reason.starts_with(prefix), "{taken} {reason}");
}

fn contents(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["content"].as_str().unwrap()).collect()
}

fn information(relay: &Relay) -> Value {
    let mut stream = TcpStream::connect(relay.address).unwrap();
    write!(stream, "GET / HTTP/1.1\r\nHost: {}\r\nAccept: application/nostr+json\r\n\r\n", relay.address).unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    assert!(head.contains("application/nostr+json") && head.contains("Access-Control-Allow-Origin"), "{head}");
    serde_json::from_str(body).unwrap()
}

fn limit(relay: &Relay, name: &str) -> usize {
    information(relay)["limitation"][name].as_u64().unwrap() as usize
}

#[test]
fn it_describes_itself() {
    assert_eq!(information(&Relay::built_in())["supported_nips"], json!([1, 9, 11, 42, 77]));
}

#[test]
fn filters_select_stored_events_newest_first() {
    let relay = Relay::built_in();
    let (mut client, one, other) = (relay.client(), Keys::generate(), Keys::generate());
    let events = [data(&one, 10, "a"), data(&other, 20, "b"), signed(&one, DATA, 30, &[["t", "x"]], "c")];
    store(&mut client, &events);
    for (filter, expected) in [
        (json!({}), &["c", "b", "a"][..]),
        (json!({"authors": [one.public_key()]}), &["c", "a"]),
        (json!({"ids": [events[1].id]}), &["b"]),
        (json!({"since": 20, "until": 20}), &["b"]),
        (json!({"limit": 2}), &["c", "b"]),
        (json!({"#t": ["x"]}), &["c"]),
        (json!({"kinds": [5]}), &[]),
        (json!({"authors": []}), &[]),
    ] {
        assert_eq!(contents(&client.fetch(filter.clone())), expected, "{filter}");
    }
}

#[test]
fn thousands_of_events_of_one_second_are_all_served_once() {
    let relay = Relay::built_in();
    let (mut client, keys) = (relay.client(), Keys::generate());
    let mut events: Vec<_> = (0..2100).map(|n| data(&keys, 10, &n.to_string())).collect();
    store(&mut client, &events);
    events.sort_by_key(|event| event.id);
    assert!(json!(client.fetch(json!({"authors": [keys.public_key()]}))) == json!(events));
}

#[test]
fn a_subscription_gets_new_matches_until_it_is_closed() {
    let relay = Relay::built_in();
    let (mut reader, mut writer, keys) = (relay.client(), relay.client(), Keys::generate());
    for name in ["closed", "open"] {
        reader.send(json!(["REQ", name, {"authors": [keys.public_key()]}]));
        reader.expect("EOSE");
    }
    reader.send(json!(["CLOSE", "closed"]));
    reader.fetch(json!({}));
    let wanted = data(&keys, now(), "wanted");
    store(&mut writer, &[data(&Keys::generate(), now(), "unwanted"), wanted.clone()]);
    assert_eq!(reader.expect("EVENT"), json!(["EVENT", "open", wanted]));
}

#[test]
fn a_confirmed_event_survives_a_kill_and_is_then_a_duplicate() {
    let mut relay = Relay::built_in();
    let event = data(&Keys::generate(), now(), "kept");
    assert!(relay.client().publish(&event).0);
    relay.kill();
    relay.start();
    assert_eq!(relay.events(), [json!(event)]);
    let (taken, reason) = relay.client().publish(&event);
    assert!(taken && reason.starts_with("duplicate:"), "{reason}");
}

#[test]
fn only_sound_events_of_hearths_kinds_are_stored() {
    let relay = Relay::built_in();
    let (mut client, keys) = (relay.client(), Keys::generate());
    for (field, value) in [("content", "altered".to_owned()), ("sig", "11".repeat(64))] {
        let mut event = json!(data(&keys, now(), "original"));
        event[field] = value.into();
        assert_refused(client.publish(&event), "invalid:");
    }
    assert_refused(client.publish(&signed(&keys, 1, now(), &[], "a note")), "blocked:");
    assert_refused(client.publish(&data(&keys, now() + 3600, "")), "invalid: created_at");
    assert_refused(client.publish(&data(&keys, now(), &"x".repeat(65_536))), "invalid: event too large");
    assert_eq!(client.fetch(json!({})), [Value::Null; 0]);
}

#[test]
fn only_its_author_deletes_an_event_and_it_stays_deleted() {
    let relay = Relay::built_in();
    let (mut client, author, stranger) = (relay.client(), Keys::generate(), Keys::generate());
    let (event, late) = (data(&author, 10, "first"), data(&author, 11, "late"));
    let (id, late_id) = (event.id.to_hex(), late.id.to_hex());
    let deletion = |keys| signed(keys, 5, 20, &[["e", &id], ["e", &late_id]], "");
    store(&mut client, &[event.clone(), deletion(&stranger), late.clone()]);
    assert_eq!(relay.events().len(), 2);
    store(&mut client, &[deletion(&author)]);
    assert_eq!(relay.events().len(), 0);
    assert_refused(client.publish(&event), "deleted:");
    assert_eq!(client.fetch(json!({"kinds": [5]})).len(), 2);
}

#[test]
fn a_gift_wrap_is_served_only_after_its_receivers_proof() {
    let relay = Relay::built_in();
    let (mut client, receiver) = (relay.client(), Keys::generate());
    let challenge = client.expect("AUTH")[1].as_str().unwrap().to_owned();
    let mut prove = |keys: &Keys, url: &str, challenge: &str| {
        client.send(json!(["AUTH", signed(keys, 22242, now(), &[["relay", url], ["challenge", challenge]], "")]));
        client.expect("OK")[2] == true
    };
    assert!(!prove(&receiver, &relay.url, "another challenge"));
    assert!(!prove(&receiver, "ws://another.invalid", &challenge));
    assert!(prove(&Keys::generate(), &relay.url, &challenge));

    let key = receiver.public_key().to_hex();
    let (wrap, filter) =
        (signed(&Keys::generate(), 1059, 10, &[["p", &key]], "wrap"), json!({"kinds": [1059], "#p": [key]}));
    assert!(client.publish(&wrap).0);
    client.send(json!(["REQ", "wraps", filter]));
    assert!(client.expect("CLOSED")[2].as_str().unwrap().starts_with("auth-required:"));
    for other in [json!({}), json!({"ids": [wrap.id]}), json!({"authors": [wrap.pubkey]})] {
        assert_eq!(client.fetch(other).len(), 0);
    }
    client.send(json!([
        "AUTH",
        signed(&receiver, 22242, now(), &[["relay", &relay.url], ["challenge", &challenge]], "")
    ]));
    assert_eq!(client.expect("OK")[2], true);
    assert_eq!(contents(&client.fetch(filter)), ["wrap"]);
}

#[test]
fn reconciliation_finds_what_each_side_lacks() {
    let relay = Relay::built_in();
    let (mut client, keys) = (relay.client(), Keys::generate());
    let events: Vec<_> = (0..600).map(|n| data(&keys, n % 7, &n.to_string())).collect();
    store(&mut client, &events[..590]);
    store(&mut client, &[data(&Keys::generate(), 3, "another author's")]);
    let id = |event: &Event| Id::from_byte_array(event.id.to_bytes());
    let mut ours = NegentropyStorageVector::new();
    events[20..].iter().for_each(|event| ours.insert(event.created_at.as_secs(), id(event)).unwrap());
    ours.seal().unwrap();
    let mut negentropy = Negentropy::borrowed(&ours, 0).unwrap();
    let opening = HEXLOWER.encode(&negentropy.initiate().unwrap());
    client.send(json!(["NEG-OPEN", "n", {"authors": [keys.public_key()]}, opening]));
    let (mut have, mut need) = (Vec::new(), Vec::new());
    loop {
        let answer = HEXLOWER.decode(client.expect("NEG-MSG")[2].as_str().unwrap().as_bytes()).unwrap();
        let Some(next) = negentropy.reconcile_with_ids(&answer, &mut have, &mut need).unwrap() else { break };
        client.send(json!(["NEG-MSG", "n", HEXLOWER.encode(&next)]));
    }
    assert_eq!(BTreeSet::from_iter(have), events[590..].iter().map(id).collect());
    assert_eq!(BTreeSet::from_iter(need), events[..20].iter().map(id).collect());
}

#[test]
fn malformed_messages_are_answered_and_the_connection_goes_on() {
    let relay = Relay::built_in();
    let mut client = relay.client();
    store(&mut client, &[data(&Keys::generate(), 10, "kept")]);
    for (message, answer) in [
        (json!({"a": 1}), "NOTICE"),
        (json!(["EVENT", {}]), "NOTICE"),
        (json!(["REQ", "", {}]), "NOTICE"),
        (json!(["REQ", "r", {"authors": [7]}]), "CLOSED"),
        (json!(["NEG-OPEN", "n", {}, "not hex"]), "NEG-ERR"),
        (json!(["NEG-OPEN", "n", {}, ""]), "NEG-ERR"),
        (json!(["NEG-OPEN", "n", {}, "6100ff"]), "NEG-ERR"),
        (json!(["NEG-OPEN", "n", {}, format!("610021{}00", "00".repeat(33))]), "NEG-ERR"),
        (json!(["NEG-OPEN", "n", {}, "61000002ffffffffffffffff7f"]), "NEG-ERR"),
        (json!(["NEG-MSG", "unknown", "61"]), "NEG-ERR"),
    ] {
        client.send(message.clone());
        assert_eq!(client.receive().map(|mut reply| reply[0].take()), Some(answer.into()), "{message}");
    }
    assert_eq!(client.fetch(json!({})).len(), 1);
}

#[test]
fn a_frame_over_the_limit_ends_that_connection_with_a_notice() {
    let relay = Relay::built_in();
    let (mut client, mut other) = (relay.client(), relay.client());
    client.socket.send(Message::text("x".repeat(limit(&relay, "max_message_length") + 1))).unwrap();
    assert!(client.expect("NOTICE")[1].as_str().unwrap().contains("too large"));
    assert_eq!(client.receive(), None);
    assert!(other.publish(&data(&Keys::generate(), 10, "")).0);
}

#[test]
fn subscriptions_past_the_limit_are_refused_until_one_closes() {
    let relay = Relay::built_in();
    let mut client = relay.client();
    for n in 0..limit(&relay, "max_subscriptions") {
        client.send(json!(["REQ", n.to_string(), {}]));
        client.expect("EOSE");
    }
    client.send(json!(["REQ", "extra", {}]));
    assert!(client.expect("CLOSED")[2].as_str().unwrap().contains("too many subscriptions"));
    client.send(json!(["CLOSE", "0"]));
    assert_eq!(client.fetch(json!({})).len(), 0);
}

#[test]
fn connections_past_the_limit_are_turned_away_until_one_leaves() {
    let relay = Relay::built_in();
    let knock = || {
        let stream = TcpStream::connect(relay.address).unwrap();
        tungstenite::client(&relay.url, stream).map_err(|error| error.to_string())
    };
    let mut seated: Vec<_> =
        (0..limit(&relay, "max_connections")).map(|_| wait_for("a seat", || knock().ok())).collect();
    assert!(knock().unwrap_err().contains("503"));
    seated.pop();
    eventually("there is room again", || knock().is_ok());
}

#[test]
fn a_second_relay_on_one_folder_or_port_says_what_to_change() {
    let (relay, folder) = (Relay::built_in(), scratch());
    let serve = |address: &str, data: &std::path::Path| {
        run(hearth().args(["relay", "serve", "--listen", address, "--data"]).arg(data))
    };
    serve(&own_address().to_string(), &relay.data()).fails_with("another data folder");
    serve(&relay.address.to_string(), folder.path()).fails_with("another port");
}
