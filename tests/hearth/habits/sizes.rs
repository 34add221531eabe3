//! Relays that limit the size of events, frames and filters, and the number of subscriptions.

use std::collections::BTreeSet;

use super::*;

const SMALL: usize = 8192;

/// A relay that has this answer for an event over `SMALL` bytes, and the count of those.
fn small_relay(relay: &Relay, answer: fn(&Value) -> Vec<Frame>) -> (Gate, Arc<AtomicUsize>) {
    let (refused, count) = counter();
    let judge = move |event: &Value| {
        (event.to_string().len() > SMALL).then(|| answer(event)).inspect(|_| _ = count.fetch_add(1, SeqCst))
    };
    (Gate::scripted(relay, on_upload(judge)), refused)
}

fn too_large(event: &Value) -> Vec<Frame> {
    refuse(event, &format!("invalid: event too large: {}", event.to_string().len()))
}

#[track_caller]
fn large_writes_cross(laptop: &Device, gate: &Gate) {
    laptop.put_all("items", &numbered(500));
    laptop.put_all("bulky", &bulky(1));
    laptop.sync();
    assert_eq!(laptop.pending(), 0);
    let phone = newcomer(laptop, &gate.url);
    assert!(phone.records("items") == numbered(500) && phone.records("bulky") == bulky(1));
}

#[test]
fn max_event_bytes_serves_a_small_relay() {
    let relay = Relay::built_in();
    let (gate, refused) = small_relay(&relay, too_large);
    let laptop = Device::alone();
    laptop.cli(&["relay", "add", &gate.url, "--max-event-bytes", &SMALL.to_string()]).ok();
    large_writes_cross(&laptop, &gate);
    assert_eq!(refused.load(SeqCst), 0);
}

#[test]
fn a_small_relay_that_is_added_late_gets_the_earlier_writes() {
    let (first, relay) = (Relay::built_in(), Relay::built_in());
    let (gate, _) = small_relay(&relay, too_large);
    let laptop = Device::create(&Account::fresh(), &[&first.url]);
    laptop.put_all("items", &bulky(2));
    laptop.sync();
    laptop.call("relay.add", json!({"url": gate.url, "maxEventBytes": SMALL}));
    laptop.call("relay.remove", json!({"url": first.url}));
    laptop.sync();
    drop(first);
    assert!(newcomer(&laptop, &gate.url).records("items") == bulky(2));
}

#[test]
fn a_size_that_no_event_fits_is_rejected() {
    let laptop = Device::alone();
    laptop.cli(&["relay", "add", "ws://127.0.0.1:1", "--max-event-bytes", "10"]).fails_with("bytes");
    assert_eq!(laptop.status()["relays"], json!([]));
}

#[test]
fn the_size_of_a_frame_is_learnt_from_the_relays_document() {
    let relay = Relay::built_in();
    let (gate, refused) = small_relay(&relay, |_| vec![HangUp]);
    let gate = gate.describing_itself(json!({"limitation": {"max_message_length": SMALL}}));
    large_writes_cross(&device_at(&gate), &gate);
    assert_eq!(refused.load(SeqCst), 0);
}

#[test]
fn the_size_of_an_event_is_learnt_from_refusals() {
    let relay = Relay::built_in();
    let (gate, _) = small_relay(&relay, too_large);
    large_writes_cross(&device_at(&gate), &gate);
}

#[test]
fn the_size_of_an_event_is_learnt_from_refusals_with_no_id() {
    let relay = Relay::built_in();
    let (gate, _) = small_relay(&relay, |_| vec![ToDevice(json!(["OK", "", false, "invalid: content is too long"]))]);
    large_writes_cross(&device_at(&gate), &gate);
}

#[test]
fn the_size_of_an_event_is_learnt_from_notices() {
    let relay = Relay::built_in();
    let (gate, _) = small_relay(&relay, |_| notice("ERROR: message too large"));
    large_writes_cross(&device_at(&gate), &gate);
}

#[test]
fn an_event_that_ends_the_connection_does_not_block_those_behind_it() {
    let relay = Relay::built_in();
    let (gate, refused) = small_relay(&relay, |_| vec![HangUp]);
    let (laptop, phone) = pair(&gate.url);
    laptop.put_all("bulky", &bulky(1));
    eventually("the large event is offered", || refused.load(SeqCst) > 0);
    laptop.set("greeting", "hello");
    eventually_eq(|| phone.get("greeting"), "hello");
}

#[test]
fn a_refused_event_does_not_block_those_behind_it() {
    let relay = Relay::built_in();
    let (gate, refused) = small_relay(&relay, |event| refuse(event, "blocked: looks like spam"));
    let (laptop, phone) = pair(&gate.url);
    laptop.put_all("bulky", &bulky(1));
    eventually("the large event is offered", || refused.load(SeqCst) > 0);
    laptop.set("greeting", "hello");
    eventually_eq(|| phone.get("greeting"), "hello");
    laptop.fail("sync", json!({})).is("sync", "spam");
}

#[track_caller]
fn many_collections_cross(gate: &Gate) {
    let laptop = device_at(gate);
    let names: Vec<_> = (0..24).map(|n| format!("c{n}")).collect();
    names.iter().for_each(|name| laptop.put(name, json!({"id": "a"})));
    laptop.sync();
    let phone = newcomer(&laptop, &gate.url);
    assert!(names.iter().all(|name| phone.count(name) == 1));
    names.iter().for_each(|name| laptop.put(name, json!({"id": "b"})));
    eventually("live writes arrive", || names.iter().all(|name| phone.count(name) == 2));
}

/// A relay that has this answer for a filter with more than ten ids or authors.
fn short_filters(relay: &Relay, answer: fn(&Value) -> Vec<Frame>) -> Gate {
    let is_long = |filter: &Value| ["ids", "authors"].iter().any(|list| filter[list].get(10).is_some());
    Gate::scripted(relay, move |frame| match frame {
        ToRelay(message) if message.as_array().unwrap().iter().any(is_long) => answer(&message),
        frame => vec![frame],
    })
}

#[test]
fn the_size_of_a_filter_is_learnt_from_refusals() {
    let relay = Relay::built_in();
    many_collections_cross(&short_filters(&relay, |message| {
        let verb = if message[0] == "REQ" { "CLOSED" } else { "NEG-ERR" };
        vec![ToDevice(json!([verb, message[1], "invalid: filter too large"]))]
    }));
}

#[test]
fn the_size_of_a_filter_is_learnt_from_dropped_connections() {
    let relay = Relay::built_in();
    many_collections_cross(&short_filters(&relay, |_| vec![HangUp]));
}

#[test]
fn the_size_of_a_filter_is_learnt_from_silence() {
    let relay = Relay::built_in();
    many_collections_cross(&short_filters(&relay, |_| vec![]));
}

/// A relay that allows two subscriptions on a connection, and the count of those that it refused.
fn few_subscriptions(relay: &Relay) -> (Gate, Arc<AtomicUsize>) {
    let (refused, count) = counter();
    let gate = Gate::scripted_afresh(relay, move || {
        let (mut open, count) = (BTreeSet::new(), count.clone());
        move |frame| {
            let ToRelay(message) = &frame else { return vec![frame] };
            let name = message[1].to_string();
            if message[0] == "CLOSE" {
                open.remove(&name);
            } else if message[0] == "REQ" && !open.contains(&name) {
                if open.len() == 2 {
                    count.fetch_add(1, SeqCst);
                    return vec![ToDevice(json!(["CLOSED", message[1], "error: too many subscriptions"]))];
                }
                open.insert(name);
            }
            vec![frame]
        }
    });
    (gate, refused)
}

#[track_caller]
fn a_long_history_crosses(gate: &Gate) {
    let laptop = device_at(gate);
    numbered(130).into_iter().for_each(|record| send_alone(&laptop, "items", record));
    let phone = newcomer(&laptop, &gate.url);
    assert!(phone.records("items") == numbered(130));
    laptop.put("new", json!({"id": "a"}));
    eventually_eq(|| phone.count("new"), 1);
}

#[test]
fn the_number_of_subscriptions_is_learnt_from_the_relays_document() {
    let relay = Relay::built_in();
    let (gate, refused) = few_subscriptions(&relay);
    a_long_history_crosses(&gate.describing_itself(json!({"limitation": {"max_subscriptions": 2}})));
    assert_eq!(refused.load(SeqCst), 0);
}

#[test]
fn the_number_of_subscriptions_is_learnt_from_refusals() {
    let relay = Relay::built_in();
    a_long_history_crosses(&few_subscriptions(&relay).0);
}
