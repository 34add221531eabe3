//! Relays that alter, withhold or refuse: a device believes none of it, and loses nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use serde_json::{Value, json};

use crate::support::Frame::{ToDevice, ToRelay};
use crate::support::*;

/// A gate that follows the script only while the switch is on.
fn switched(relay: &Relay, script: impl Fn(Frame) -> Vec<Frame> + Send + Sync + 'static) -> (Gate, Arc<AtomicBool>) {
    let switch = Arc::new(AtomicBool::new(false));
    let on = switch.clone();
    (Gate::scripted(relay, move |frame| if on.load(SeqCst) { script(frame) } else { vec![frame] }), switch)
}

fn an_altered_event_is_not_believed(alter: fn(&mut Value)) {
    let relay = Relay::built_in();
    let (gate, faulty) = switched(&relay, move |mut frame| {
        if let ToDevice(message) = &mut frame
            && message[0] == "EVENT"
        {
            alter(&mut message[2]);
        }
        vec![frame]
    });
    let (mut laptop, phone) = pair(&gate.url);
    laptop.set("greeting", "old");
    laptop.sync();
    phone.sync();
    let stored = phone.status()["events"]["stored"].take();
    faulty.store(true, SeqCst);
    laptop.set("greeting", "new");
    laptop.sync();
    laptop.stop();
    assert_eq!(phone.fail("sync", json!({})).kind, "sync");
    assert_eq!(phone.get("greeting"), "old");
    assert_eq!(phone.status()["events"]["stored"], stored);
    faulty.store(false, SeqCst);
    phone.sync();
    assert_eq!(phone.get("greeting"), "new");
}

#[test]
fn an_event_that_does_not_match_its_id_is_not_believed() {
    an_altered_event_is_not_believed(|event| event["created_at"] = (event["created_at"].as_u64().unwrap() - 1).into());
}

#[test]
fn an_event_with_a_wrong_signature_is_not_believed() {
    an_altered_event_is_not_believed(|event| event["sig"] = "11".repeat(64).into());
}

#[test]
fn sync_fails_while_the_relay_withholds_what_it_lists() {
    let relay = Relay::built_in();
    let (gate, faulty) = switched(&relay, |frame| match frame {
        ToDevice(message) if message[0] == "EVENT" => vec![],
        frame => vec![frame],
    });
    let (laptop, phone) = pair(&gate.url);
    faulty.store(true, SeqCst);
    laptop.set("greeting", "hello");
    laptop.sync();
    assert_eq!(phone.fail("sync", json!({})).kind, "sync");
    faulty.store(false, SeqCst);
    phone.sync();
    assert_eq!(phone.get("greeting"), "hello");
}

#[test]
fn a_refused_write_stays_pending_and_the_reason_is_shown() {
    let relay = Relay::built_in();
    let (gate, faulty) = switched(&relay, |frame| match frame {
        ToRelay(message) if message[0] == "EVENT" => {
            vec![ToDevice(json!(["OK", message[1]["id"], false, "blocked: members only"]))]
        }
        frame => vec![frame],
    });
    let (laptop, phone) = pair(&gate.url);
    laptop.set("greeting", "old");
    laptop.sync();
    faulty.store(true, SeqCst);
    laptop.set("greeting", "new");
    laptop.fail("sync", json!({})).is("sync", "members only");
    assert_eq!(laptop.pending(), 1);
    faulty.store(false, SeqCst);
    laptop.sync();
    assert_eq!(laptop.pending(), 0);
    eventually_eq(|| phone.get("greeting"), "new");
}

#[test]
fn a_relay_that_says_to_slow_down_gets_everything_in_the_end() {
    let relay = Relay::built_in();
    let seen = AtomicUsize::new(0);
    let (gate, faulty) = switched(&relay, move |frame| match frame {
        ToRelay(message) if message[0] == "EVENT" && seen.fetch_add(1, SeqCst) < 2 => {
            vec![ToDevice(json!(["OK", message[1]["id"], false, "rate-limited: slow down"]))]
        }
        frame => vec![frame],
    });
    let (laptop, phone) = pair(&gate.url);
    faulty.store(true, SeqCst);
    laptop.put_all("items", &numbered(3000));
    eventually_eq(|| phone.count("items"), 3000);
    eventually_eq(|| laptop.pending(), 0);
}

#[test]
fn repeats_and_nonsense_from_a_relay_change_nothing() {
    let relay = Relay::built_in();
    let gate = Gate::scripted(&relay, |frame| match frame {
        ToDevice(message) if message[0] == "EVENT" => {
            let nonsense = [json!([]), json!({"a": 1}), json!(["EVENT", message[1], {}]), json!(["OK", 7])];
            nonsense.into_iter().chain([message.clone(), message]).map(ToDevice).collect()
        }
        frame => vec![frame],
    });
    let (laptop, phone) = pair(&gate.url);
    laptop.put_all("items", &numbered(2000));
    laptop.sync();
    phone.sync();
    assert!(phone.records("items") == numbered(2000));
    assert_eq!(phone.status()["events"]["stored"], relay.events().len());
}
