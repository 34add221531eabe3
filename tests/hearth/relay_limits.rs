//! The built-in relay's quota and rate, and what `relay check` says of a relay.

use nostr::{Event, EventBuilder, Keys, Kind, Tag};
use serde_json::{Value, json};

use crate::support::*;

fn data(keys: &Keys, seed: u64, length: usize) -> Event {
    EventBuilder::new(4078.into(), noise(seed, length)).sign_with_keys(keys).unwrap()
}

fn deletion(keys: &Keys, event: &Event) -> Event {
    EventBuilder::new(Kind::EventDeletion, "").tag(Tag::event(event.id)).sign_with_keys(keys).unwrap()
}

fn check(url: &str) -> Output {
    Device::blank(&Account::fresh()).cli(&["relay", "check", url])
}

#[test]
fn a_full_relay_refuses_new_events_and_keeps_the_old_until_their_author_makes_room() {
    let (mut relay, keys) = (Relay::built_in_with(&["--quota", "100kB"]), Keys::generate());
    let events: Vec<_> = (0..20).map(|seed| data(&keys, seed, 10_000)).collect();
    let mut client = relay.client();
    events.iter().for_each(|event| client.send(json!(["EVENT", event])));
    let taken = events.iter().filter(|_| client.expect("OK")[2] == true).count();
    assert!((8..=13).contains(&taken), "{taken}");

    relay.stop();
    relay.start();
    let mut client = relay.client();
    assert_eq!(relay.events().len(), taken);
    let (stored, reason) = client.publish(&events[19]);
    assert!(!stored && reason.contains("quota"), "{reason}");
    assert!(client.publish(&events[0]).0, "a duplicate needs no room");
    assert!((0..40).any(|_| !client.publish(&deletion(&Keys::generate(), &events[0])).0), "idle deletions fill it");
    assert!(events[..3].iter().all(|event| client.publish(&deletion(&keys, event)).0));
    assert!(client.publish(&events[19]).0);
}

#[test]
fn a_device_says_that_its_relay_is_full() {
    let relay = Relay::built_in_with(&["--quota", "20kB"]);
    let laptop = Device::create(&Account::fresh(), &[&relay.url]);
    laptop.sync();
    laptop.set("large", noise(1, 40_000));
    eventually("status names the quota", || laptop.status()["relays"].to_string().contains("quota"));
    assert_eq!(laptop.pending(), 1);
}

#[test]
fn the_rate_holds_back_one_connection_and_not_its_reads_or_another() {
    let (relay, keys) = (Relay::built_in_with(&["--rate", "2"]), Keys::generate());
    let mut client = relay.client();
    let answers: Vec<_> = (0..10).map(|seed| client.publish(&data(&keys, seed, 20))).collect();
    assert!(answers[0].0 && answers[1].0);
    assert!(answers.iter().any(|(taken, reason)| !taken && reason.starts_with("rate-limited:")), "{answers:?}");
    assert_eq!(client.all_events().len(), answers.iter().filter(|answer| answer.0).count());
    assert!(relay.client().publish(&data(&keys, 10, 20)).0);
}

#[test]
fn senseless_limits_are_refused() {
    for [option, value] in [["--quota", "0"], ["--quota", "5 parsecs"], ["--quota", "99999999999TB"], ["--rate", "0"]] {
        let mut command = hearth();
        command.args(["relay", "serve", "--listen", "127.0.0.1:0", option, value, "--data"]);
        run(command.arg(scratch().path())).fails_with(option);
    }
}

#[test]
fn a_check_needs_no_account_and_leaves_no_data() {
    let (relay, device) = (Relay::built_in(), Device::blank(&Account::fresh()));
    let report = device.cli(&["relay", "check", "--json", &relay.url]).json();
    assert!(["usable", "negentropy", "auth", "inbox"].iter().all(|name| report[name] == true), "{report}");
    assert_eq!((&report["maxEventBytes"], &report["information"]["name"]), (&json!(65_536), &json!("Hearth")));
    assert_eq!(relay.events(), [Value::Null; 0]);
    assert!(!device.home().exists());
}

#[test]
fn a_check_says_why_a_relay_is_of_no_use() {
    check(&format!("ws://{}", own_address())).fails_with("refused");
    check("https://127.0.0.1").fails_with("wss://");
    let relay = Relay::built_in_with(&["--quota", "1"]);
    check(&relay.url).fails_with("quota");
    let forgetful = Gate::scripted(&relay, |frame| match frame {
        Frame::ToRelay(sent) if sent[0] == "EVENT" => vec![Frame::ToDevice(json!(["OK", sent[1]["id"], true, ""]))],
        other => vec![other],
    });
    check(&forgetful.url).fails_with("did not serve back");
}
