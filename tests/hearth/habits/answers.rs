//! Relays whose answers are missing, misshapen or untrue.

use super::*;

fn writes_cross(script: impl Fn(Frame) -> Vec<Frame> + Send + Sync + 'static) {
    let relay = Relay::built_in();
    let gate = Gate::scripted(&relay, script);
    let laptop = Device::create(&Account::fresh(), &[&gate.url]);
    laptop.put_all("items", &bulky(3));
    laptop.sync();
    assert_eq!((link(&laptop)["state"].take(), laptop.pending()), (json!("level"), 0));
    assert!(newcomer(&laptop, &gate.url).records("items") == bulky(3));
}

#[test]
fn a_relay_that_never_says_ok_is_checked_by_listing() {
    writes_cross(|frame| match frame {
        ToDevice(message) if message[0] == "OK" => vec![],
        frame => vec![frame],
    });
}

#[test]
fn an_ok_with_an_empty_id_does_not_stall_the_upload() {
    writes_cross(|frame| match frame {
        ToDevice(message) if message[0] == "OK" => vec![ToDevice(json!(["OK", "", message[2], message[3]]))],
        frame => vec![frame],
    });
}

#[test]
fn a_duplicate_that_is_reported_as_a_failure_counts_as_sent() {
    writes_cross(|frame| match frame {
        ToDevice(message) if message[0] == "OK" => {
            vec![ToDevice(json!(["OK", message[1], false, "duplicate: exists"]))]
        }
        frame => vec![frame],
    });
}

fn closing_after_eose(relay: &Relay, live_too: bool) -> Gate {
    Gate::scripted_afresh(relay, move || {
        let mut closing = Vec::new();
        move |frame| match frame {
            ToRelay(message) if message[0] == "REQ" && (live_too || message[2]["ids"].is_array()) => {
                closing.push(message[1].clone());
                vec![ToRelay(message)]
            }
            ToDevice(message) if message[0] == "EOSE" && closing.contains(&message[1]) => {
                let (close, closed) = (json!(["CLOSE", message[1]]), json!(["CLOSED", message[1], ""]));
                vec![ToRelay(close), ToDevice(message), ToDevice(closed)]
            }
            frame => vec![frame],
        }
    })
}

fn writes_arrive_unasked(live_too: bool) {
    let relay = Relay::built_in();
    let gate = closing_after_eose(&relay, live_too);
    let (laptop, phone) = pair(&gate.url);
    let dials = gate.dials();
    laptop.set("greeting", "hello");
    eventually_eq(|| phone.get("greeting"), "hello");
    assert_eq!(gate.dials(), dials);
}

#[test]
fn a_request_that_is_closed_after_its_end_is_no_failure() {
    writes_arrive_unasked(false);
}

#[test]
fn writes_arrive_through_a_relay_that_keeps_no_subscription_open() {
    writes_arrive_unasked(true);
}

fn sync_fails_until_the_relay_holds_the_write(answer: fn(&Value) -> Vec<Frame>, words: &str) {
    let relay = Relay::built_in();
    let (gate, faulty) = switched(&relay, on_upload(move |event| Some(answer(event))));
    let laptop = device_at(&gate);
    faulty.store(true, SeqCst);
    laptop.set("greeting", "hello");
    laptop.fail("sync", json!({})).is("sync", words);
    assert_ne!(link(&laptop)["state"], "level");
    assert_eq!(laptop.pending(), 1);
    faulty.store(false, SeqCst);
    laptop.sync();
    assert_eq!(newcomer(&laptop, &gate.url).get("greeting"), "hello");
}

#[test]
fn sync_fails_on_a_refusal_with_an_empty_id() {
    sync_fails_until_the_relay_holds_the_write(
        |_| vec![ToDevice(json!(["OK", "", false, "invalid: no"]))],
        "invalid: no",
    );
}

#[test]
fn sync_fails_when_the_relay_says_ok_and_keeps_nothing() {
    sync_fails_until_the_relay_holds_the_write(|event| vec![ToDevice(json!(["OK", event["id"], true, ""]))], "hold");
}

#[test]
fn sync_fails_when_the_relay_calls_a_lost_event_a_duplicate() {
    sync_fails_until_the_relay_holds_the_write(|event| refuse(event, "duplicate: exists"), "hold");
}

#[test]
fn sync_ends_when_the_relay_swallows_events() {
    sync_fails_until_the_relay_holds_the_write(|_| vec![], "");
}

#[test]
fn sync_ends_when_every_event_ends_the_connection() {
    sync_fails_until_the_relay_holds_the_write(|_| vec![HangUp], "");
}

#[test]
fn sync_ends_when_a_request_never_does() {
    let relay = Relay::built_in();
    let (gate, faulty) = switched(&relay, |frame| match frame {
        ToRelay(message) if message[0] == "NEG-OPEN" => notice("unknown command"),
        ToDevice(message) if message[0] == "EOSE" => vec![],
        frame => vec![frame],
    });
    let laptop = device_at(&gate);
    faulty.store(true, SeqCst);
    laptop.fail("sync", json!({})).is("sync", "answer");
}
