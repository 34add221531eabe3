//! Relays that alter, withhold or invent: a device believes none of it, and loses nothing.

use nostr::{EventBuilder, Keys, Kind};

use super::*;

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

fn foreign(content: String) -> Value {
    json!(EventBuilder::new(Kind::Custom(4078), content).sign_with_keys(&Keys::generate()).unwrap())
}

/// The relay sends so many events of this making ahead of each real one.
fn a_flood_changes_nothing(count: usize, make: impl Fn(&Value, usize) -> Value + Send + Sync + 'static) {
    let relay = Relay::built_in();
    let (gate, faulty) = switched(&relay, move |frame| match frame {
        ToDevice(message) if message[0] == "EVENT" => {
            let mut flood: Vec<_> =
                (0..count).map(|n| ToDevice(json!(["EVENT", message[1], make(&message[2], n)]))).collect();
            flood.push(ToDevice(message));
            flood
        }
        frame => vec![frame],
    });
    let (mut laptop, mut phone) = pair(&gate.url);
    laptop.set("greeting", "old");
    crosses(&laptop, &phone);
    phone.stop();
    laptop.set("greeting", "new");
    laptop.sync();
    laptop.stop();
    faulty.store(true, SeqCst);
    phone.start();
    phone.sync();
    assert_eq!(phone.get("greeting"), "new");
    assert_eq!(phone.status()["events"]["stored"], relay.events().len());
}

#[test]
fn a_flood_of_strangers_events_changes_nothing() {
    a_flood_changes_nothing(500, |_, n| foreign(n.to_string()));
}

#[test]
fn a_flood_of_altered_copies_does_not_hide_the_real_event() {
    a_flood_changes_nothing(2000, |real, n| with_content(real, n.to_string()));
}

#[test]
fn a_flood_of_oversized_events_changes_nothing() {
    a_flood_changes_nothing(50, |real, _| with_content(real, "A".repeat(200_000)));
}

fn with_content(event: &Value, content: String) -> Value {
    let mut event = event.clone();
    event["content"] = content.into();
    event
}

/// It reads the present size, since the peak is that of unlocking.
#[cfg(target_os = "linux")]
#[test]
fn a_flood_costs_bounded_memory() {
    const FLOOD_BYTES: usize = 90 << 20;
    let resident = |device: &Device| {
        let status = std::fs::read_to_string(format!("/proc/{}/status", device.daemon().id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
        line.trim_end_matches("kB").trim().parse::<usize>().unwrap() * 1024
    };
    let (relay, once) = (Relay::built_in(), AtomicBool::new(true));
    let (gate, faulty) = switched(&relay, move |frame| match frame {
        ToRelay(message) if message[0] == "NEG-OPEN" && once.swap(false, SeqCst) => {
            let junk = json!(["EVENT", "1", foreign("A".repeat(60_000))]);
            (0..FLOOD_BYTES / 60_000).map(|_| ToDevice(junk.clone())).chain([ToRelay(message)]).collect()
        }
        frame => vec![frame],
    });
    let laptop = device_at(&gate);
    let before = resident(&laptop);
    faulty.store(true, SeqCst);
    laptop.sync();
    assert!(resident(&laptop) < before + FLOOD_BYTES / 3);
}

#[test]
fn a_relay_that_never_answers_does_not_hold_up_a_good_one() {
    let (good, bad) = (Relay::built_in(), Relay::built_in());
    let mute = Gate::scripted(&bad, |_| vec![]);
    let (laptop, phone) = pair(&good.url);
    laptop.call("relay.add", json!({"url": mute.url}));
    for n in 0..5 {
        laptop.set("n", n);
        eventually_eq(|| phone.get("n"), n);
    }
    eventually_eq(|| laptop.pending(), 0);
    let skipped = laptop.sync()["skipped"].take();
    assert!(skipped[0]["url"].as_str().unwrap().starts_with(&mute.url), "{skipped}");
}
