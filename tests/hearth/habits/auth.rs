//! Relays that want a proof (NIP-42), a payment or a membership.

use nostr::Event;

use super::*;

const CHALLENGE: &str = "a challenge";

/// A relay that serves these verbs only after a proof. It challenges at once, or when it first refuses.
fn guarded(relay: &Relay, verbs: &'static [&str], at_once: bool) -> Gate {
    Gate::scripted_afresh(relay, move || {
        let (mut challenged, mut proved) = (false, false);
        move |frame| {
            let mut refused = false;
            let mut frames = match frame {
                ToDevice(message) if message[0] == "AUTH" => vec![],
                ToRelay(message) if message[0] == "AUTH" => {
                    let proof: Event = serde_json::from_value(message[1].clone()).unwrap();
                    proved = proof.verify().is_ok() && proof.tags.challenge() == Some(CHALLENGE);
                    vec![ToDevice(json!(["OK", proof.id, proved, ""]))]
                }
                ToRelay(message) if !proved && verbs.iter().any(|verb| message[0] == *verb) => {
                    refused = true;
                    let reason = "auth-required: prove a key first";
                    match message[0].as_str() {
                        Some("EVENT") => refuse(&message[1], reason),
                        Some("REQ") => vec![ToDevice(json!(["CLOSED", message[1], format!("ERROR: {reason}")]))],
                        _ => vec![ToDevice(json!(["NEG-ERR", message[1], reason]))],
                    }
                }
                frame => vec![frame],
            };
            if (at_once || refused) && !std::mem::replace(&mut challenged, true) {
                frames.insert(0, ToDevice(json!(["AUTH", CHALLENGE])));
            }
            frames
        }
    })
}

fn devices_prove_a_key(verbs: &'static [&str], at_once: bool) {
    let relay = Relay::built_in();
    let gate = guarded(&relay, verbs, at_once);
    let (laptop, phone) = pair(&gate.url);
    laptop.set("greeting", "hello");
    eventually_eq(|| phone.get("greeting"), "hello");
    phone.set("greeting", "hello again");
    eventually_eq(|| laptop.get("greeting"), "hello again");
}

#[test]
fn a_challenge_at_connection_is_answered() {
    devices_prove_a_key(&["EVENT", "REQ", "NEG-OPEN"], true);
}

#[test]
fn a_challenge_on_refusing_a_write_is_answered() {
    devices_prove_a_key(&["EVENT"], false);
}

#[test]
fn a_challenge_on_refusing_a_read_is_answered() {
    devices_prove_a_key(&["REQ", "NEG-OPEN"], false);
}

fn a_closed_relay_is_not_hammered(reason: &'static str) {
    let (relay, (offered, count)) = (Relay::built_in(), counter());
    let judge = move |event: &Value| {
        count.fetch_add(1, SeqCst);
        Some(refuse(event, reason))
    };
    let (gate, faulty) = switched(&relay, on_upload(judge));
    let laptop = device_at(&gate);
    let dials = gate.dials();
    faulty.store(true, SeqCst);
    laptop.set("n", 0);
    eventually_eq(|| link(&laptop)["state"].take(), "refused");
    (1..100).for_each(|n| laptop.set("n", n));
    laptop.fail("sync", json!({})).is("sync", reason);
    assert!(laptop.cli(&["status"]).ok().contains(reason));
    assert!(offered.load(SeqCst) < 20 && gate.dials() < dials + 5, "{offered:?} events, {} dials", gate.dials());
    assert_ne!(laptop.pending(), 0);
    faulty.store(false, SeqCst);
    laptop.sync();
    assert_eq!((link(&laptop)["state"].take(), laptop.pending()), (json!("level"), 0));
    assert!(laptop.cli(&["relay", "list"]).ok().contains(reason), "the last refusal is forgotten");
    assert_eq!(newcomer(&laptop, &gate.url).get("n"), 99);
}

#[test]
fn a_paid_relay_shows_its_reason_and_is_not_hammered() {
    a_closed_relay_is_not_hammered("restricted: pay 100 sats to write here");
}

#[test]
fn a_relay_for_members_shows_its_reason_and_is_not_hammered() {
    a_closed_relay_is_not_hammered("blocked: members only");
}

#[test]
fn a_relay_that_no_proof_satisfies_shows_its_reason_and_is_not_hammered() {
    a_closed_relay_is_not_hammered("auth-required: this key is unknown");
}

#[test]
fn a_relay_that_refuses_reads_shows_its_reason() {
    let relay = Relay::built_in();
    let gate = Gate::scripted(&relay, |frame| match frame {
        ToRelay(message) if message[0] == "REQ" || message[0] == "NEG-OPEN" => {
            let verb = if message[0] == "REQ" { "CLOSED" } else { "NEG-ERR" };
            vec![ToDevice(json!([verb, message[1], "restricted: subscribers only"]))]
        }
        frame => vec![frame],
    });
    let laptop = Device::create(&Account::fresh(), &[&gate.url]);
    laptop.fail("sync", json!({})).is("sync", "subscribers only");
    assert!(laptop.cli(&["status"]).ok().contains("subscribers only"));
}

#[test]
fn a_relay_that_refuses_everything_is_not_level_though_it_was_offered_only_others_events() {
    let (circle, other) = (Circle::new(), Relay::built_in());
    let owner = circle.owner();
    let reader = circle.member(&owner, "reader");
    let (gate, faulty) = switched(&other, on_upload(|event| Some(refuse(event, "restricted: the trial is over"))));
    owner.call("relay.add", json!({"url": gate.url}));
    settle(&[&owner, &reader]);
    faulty.store(true, SeqCst);
    numbered(12).into_iter().for_each(|record| send_alone(&owner, LIST, record));
    eventually_eq(|| reader.count(LIST), 13);
    assert!(reader.sync()["skipped"].to_string().contains("the trial is over"));
}
