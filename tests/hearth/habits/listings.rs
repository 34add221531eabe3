//! Relays that cut a NIP-77 listing to its newest events without a sign, and khatru's other habits.

use std::collections::BTreeSet;

use super::*;

/// A relay that gives at most `most` events for any filter, and the count of the events that it was sent.
fn capped(relay: &Relay, most: u64) -> (Gate, Arc<AtomicUsize>) {
    let (uploads, count) = counter();
    let gate = Gate::scripted(relay, move |mut frame| {
        match &mut frame {
            ToRelay(message) if message[0] == "NEG-OPEN" || message[0] == "REQ" => {
                message[2]["limit"] = message[2]["limit"].as_u64().unwrap_or(most).min(most).into();
            }
            ToRelay(message) if message[0] == "EVENT" => _ = count.fetch_add(1, SeqCst),
            _ => {}
        }
        vec![frame]
    });
    (gate, uploads)
}

#[test]
fn a_listing_that_is_cut_short_is_read_on_in_windows() {
    let relay = Relay::built_in();
    let (gate, uploads) = capped(&relay, 50);
    let laptop = device_at(&gate);
    numbered(151).into_iter().for_each(|record| send_alone(&laptop, "items", record));
    let phone = Device::join(&laptop.account, &[&gate.url]);
    eventually_eq(|| phone.status()["state"].take(), "idle");
    assert!(phone.records("items") == numbered(151));
    // Neither takes the events that a listing left out for ones that the relay lacks.
    let sent = uploads.load(SeqCst);
    crosses(&laptop, &phone);
    assert_eq!(uploads.load(SeqCst), sent);
}

#[test]
fn a_second_that_no_listing_can_hold_never_passes_for_complete() {
    let relay = Relay::built_in();
    let (gate, _) = capped(&relay, 5);
    let mut laptop = device_at(&gate);
    laptop.put_all("items", &bulky(20));
    eventually_eq(|| laptop.pending(), 0);
    laptop.stop();
    let phone = Device::join(&laptop.account, &[&gate.url]);
    phone.fail("sync", json!({})).is("sync", "second");
    assert_ne!(link(&phone)["state"], "level");
}

#[test]
fn events_that_were_queued_on_a_closed_subscription_arrive_unasked() {
    let relay = Relay::built_in();
    // The relay never gets round to sending the large event live.
    let gate = Gate::scripted(&relay, |frame| match &frame {
        ToDevice(message) if message[1].to_string().contains("live") && message.to_string().len() > 40_000 => vec![],
        _ => vec![frame],
    });
    let (laptop, phone) = pair(&gate.url);
    laptop.put("items", json!({"id": "a"}));
    crosses(&laptop, &phone);
    send_alone(&laptop, "items", bulky(1).remove(0));
    for name in (0..8).map(|n| format!("c{n}")) {
        laptop.put(&name, json!({"id": "a"}));
        eventually_eq(|| phone.count(&name), 1);
    }
    eventually_eq(|| phone.count("items"), 2);
}

#[test]
fn no_subscription_id_is_used_twice() {
    let (relay, (reused, count)) = (Relay::built_in(), counter());
    let gate = Gate::scripted_afresh(&relay, move || {
        let (mut used, count) = (BTreeSet::new(), count.clone());
        move |frame| {
            if matches!(&frame, ToRelay(message) if message[0] == "REQ" && !used.insert(message[1].to_string())) {
                count.fetch_add(1, SeqCst);
            }
            vec![frame]
        }
    });
    let (laptop, phone) = pair(&gate.url);
    for (name, id, total) in [("a", "1", 1), ("b", "1", 1), ("a", "2", 2)] {
        laptop.put(name, json!({"id": id}));
        eventually_eq(|| phone.count(name), total);
    }
    assert_eq!(reused.load(SeqCst), 0);
}
