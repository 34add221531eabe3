//! Relays that refuse an event for its date.

use std::collections::BTreeSet;

use nostr::Timestamp;

use super::*;

#[test]
fn an_event_that_is_too_old_is_restated_and_no_longer_offered() {
    let (first, relay) = (Relay::built_in(), Relay::built_in());
    let mut laptop = Device::create(&Account::fresh(), &[&first.url]);
    laptop.put_all("items", &numbered(50));
    laptop.sync();
    let newest = first.events().iter().filter_map(|event| event["created_at"].as_u64()).max().unwrap();
    eventually("the events have aged", || Timestamp::now().as_secs() > newest);
    let (refused, count) = counter();
    let judge = move |event: &Value| {
        let old = event["created_at"].as_u64().unwrap() <= newest;
        count.fetch_add(old.into(), SeqCst);
        old.then(|| refuse(event, "invalid: created_at too early"))
    };
    let gate = Gate::scripted(&relay, on_upload(judge));
    laptop.call("relay.add", json!({"url": gate.url}));
    assert_eq!(laptop.sync()["skipped"], json!([]));
    laptop.sync();
    let (offered, held) = (refused.load(SeqCst), relay.events().len());
    assert!(offered > 0);
    laptop.restart();
    laptop.sync();
    assert_eq!((refused.load(SeqCst), relay.events().len()), (offered, held));
    drop(first);
    assert!(newcomer(&laptop, &gate.url).records("items") == numbered(50));
}

fn a_wrong_clock_is_named_and_loses_nothing(reason: &'static str) {
    let (relay, offered) = (Relay::built_in(), Arc::new(Mutex::new(BTreeSet::new())));
    let ids = offered.clone();
    let judge = move |event: &Value| {
        ids.lock().insert(event["id"].to_string());
        Some(refuse(event, reason))
    };
    let (gate, faulty) = switched(&relay, on_upload(judge));
    let (laptop, phone) = pair(&gate.url);
    laptop.set("greeting", "old");
    laptop.sync();
    faulty.store(true, SeqCst);
    laptop.set("greeting", "new");
    for _ in 0..3 {
        laptop.fail("sync", json!({})).is("sync", "clock");
    }
    assert!(laptop.cli(&["status"]).ok().contains("clock"));
    assert!(offered.lock().len() <= 2, "it was restated more than once");
    assert_ne!(laptop.pending(), 0);
    faulty.store(false, SeqCst);
    crosses(&laptop, &phone);
    assert_eq!((phone.get("greeting"), laptop.pending()), (json!("new"), 0));
}

#[test]
fn a_clock_that_is_ahead_is_named_and_loses_nothing() {
    a_wrong_clock_is_named_and_loses_nothing("invalid: created_at too late");
}

#[test]
fn a_clock_that_is_behind_is_named_and_loses_nothing() {
    a_wrong_clock_is_named_and_loses_nothing("invalid: created_at too early");
}
