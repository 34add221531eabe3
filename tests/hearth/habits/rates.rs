//! Relays that limit their rate: a device slows down, packs more into each event, and goes on.

use std::time::Instant;

use super::*;

const SLOW_DOWN: &str = "rate-limited: slow down";

/// The relay takes 60 events a minute, and has this answer for the rest.
fn single_writes_get_through(answer: fn(&Value) -> Vec<Frame>) {
    let relay = Relay::built_in();
    let (bucket, (refused, count)) = (Mutex::new((60.0_f64, Instant::now())), counter());
    let judge = move |event: &Value| {
        let (tokens, filled) = &mut *bucket.lock();
        (*tokens, *filled) = ((*tokens + filled.elapsed().as_secs_f64()).min(60.0), Instant::now());
        if *tokens >= 1.0 {
            *tokens -= 1.0;
            return None;
        }
        count.fetch_add(1, SeqCst);
        Some(answer(event))
    };
    let gate = Gate::scripted(&relay, on_upload(judge));
    let (laptop, records) = (device_at(&gate), numbered(2000));
    let mut connection = laptop.connect();
    for record in &records {
        connection.call("record.put", json!({"collection": "items", "record": record}));
    }
    eventually_eq(|| laptop.pending(), 0);
    assert!(newcomer(&laptop, &relay.url).records("items") == records);
    assert!(refused.load(SeqCst) < 200, "it was hammered with {refused:?} events");
}

#[test]
fn single_writes_get_through_a_limit_given_as_a_refusal() {
    single_writes_get_through(|event| refuse(event, SLOW_DOWN));
}

#[test]
fn single_writes_get_through_a_limit_given_as_a_notice() {
    single_writes_get_through(|_| notice("you are posting too fast, slow down"));
}

#[test]
fn single_writes_get_through_a_limit_given_by_hanging_up() {
    single_writes_get_through(|_| vec![HangUp]);
}

fn sync_outlasts(answer: fn(&Value) -> Vec<Frame>) {
    let (relay, seen) = (Relay::built_in(), AtomicUsize::new(0));
    let judge = move |event: &Value| matches!(seen.fetch_add(1, SeqCst), 2 | 5).then(|| answer(event));
    let (gate, faulty) = switched(&relay, on_upload(judge));
    let laptop = device_at(&gate);
    faulty.store(true, SeqCst);
    laptop.put_all("items", &bulky(8));
    laptop.sync();
    assert_eq!(laptop.status()["events"]["stored"], relay.events().len());
}

#[test]
fn sync_outlasts_a_passing_limit_however_it_is_given() {
    sync_outlasts(|event| refuse(event, SLOW_DOWN));
    sync_outlasts(|_| notice(SLOW_DOWN));
    sync_outlasts(|_| vec![HangUp]);
}

#[test]
fn a_limit_that_never_lifts_shows_in_status_and_ends_sync() {
    let relay = Relay::built_in();
    let (gate, faulty) = switched(&relay, on_upload(|event| Some(refuse(event, SLOW_DOWN))));
    let laptop = device_at(&gate);
    faulty.store(true, SeqCst);
    laptop.set("greeting", "hello");
    eventually_eq(|| link(&laptop)["state"].take(), "throttled");
    let shown = laptop.cli(&["status"]).ok();
    assert!(shown.contains("throttled") && shown.contains("slow down"), "{shown}");
    // Limits go by the minute, so `sync` waits for more than one.
    let (mut connection, dials) = (laptop.connect(), gate.dials());
    connection.socket().set_read_timeout(Some(2 * PATIENCE)).unwrap();
    connection.fail("sync", json!({})).is("sync", "slow down");
    assert_eq!(laptop.pending(), 1);
    // Such a relay limits connections too, so the device keeps the one that it has.
    faulty.store(false, SeqCst);
    eventually_eq(|| laptop.pending(), 0);
    assert_eq!(gate.dials(), dials);
}

#[test]
fn a_device_stays_away_for_as_long_as_retry_after_says() {
    let relay = Relay::built_in();
    let gate = Gate::before(&relay);
    let mut laptop = device_at(&gate);
    gate.turn_away(Some("429 Too Many Requests\r\nRetry-After: 300"));
    laptop.restart();
    eventually_eq(|| link(&laptop)["state"].take(), "down");
    let dials = gate.dials();
    for _ in 0..3 {
        laptop.fail("sync", json!({})).is("sync", "dials again in");
    }
    assert_eq!(gate.dials(), dials);

    gate.turn_away(Some("429 Too Many Requests\r\nRetry-After: 2"));
    laptop.restart();
    eventually_eq(|| link(&laptop)["state"].take(), "down");
    gate.turn_away(None);
    laptop.set("greeting", "hello");
    assert_eq!((laptop.sync()["sent"].take(), laptop.pending()), (json!(1), 0));
}

/// nostr-rs-relay reads nothing more from a connection while a subscription waits for its turn.
#[test]
fn a_request_that_is_held_back_in_silence_is_waited_for() {
    let (relay, (to_hold, held)) = (Relay::built_in(), counter());
    let gate = Gate::scripted(&relay, move |frame| match &frame {
        ToRelay(message) if message[0] == "NEG-OPEN" => notice("could not parse command"),
        ToRelay(message) if message[2]["until"].is_u64() && held.swap(0, SeqCst) > 0 => {
            std::thread::sleep(std::time::Duration::from_secs(15));
            vec![frame]
        }
        _ => vec![frame],
    });
    let (laptop, dials) = (device_at(&gate), gate.dials());
    to_hold.store(1, SeqCst);
    laptop.sync();
    assert_eq!((to_hold.load(SeqCst), gate.dials()), (0, dials));
}

#[test]
fn a_request_that_is_rate_limited_is_made_again() {
    let (relay, seen) = (Relay::built_in(), AtomicUsize::new(0));
    let gate = Gate::scripted(&relay, move |frame| match frame {
        ToRelay(message) if message[2]["ids"].is_array() && seen.fetch_add(1, SeqCst) == 1 => {
            vec![ToDevice(json!(["CLOSED", message[1], SLOW_DOWN]))]
        }
        frame => vec![frame],
    });
    let laptop = device_at(&gate);
    laptop.set("greeting", "hello");
    laptop.sync();
    assert_eq!(newcomer(&laptop, &gate.url).get("greeting"), "hello");
}
