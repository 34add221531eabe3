//! Links that die without closing, and relays that lack what they should hold.

use rustix::process::{Pid, Signal, kill_process};

use super::*;

#[test]
fn a_link_that_dies_without_closing_is_noticed_and_the_gap_is_fetched() {
    let relay = Relay::built_in();
    let gate = Gate::before(&relay);
    let (mut laptop, phone) = pair(&gate.url);
    gate.go_silent();
    laptop.restart();
    laptop.set("greeting", "hello");
    eventually_eq(|| phone.get("greeting"), "hello");
}

#[test]
fn sync_on_a_laptop_that_wakes_fetches_what_it_missed() {
    let relay = Relay::built_in();
    let gate = Gate::before(&relay);
    let (laptop, mut phone) = pair(&gate.url);
    let signal = |signal| kill_process(Pid::from_raw(laptop.daemon().id() as i32).unwrap(), signal).unwrap();
    signal(Signal::STOP);
    gate.go_silent();
    phone.restart();
    phone.set("greeting", "hello");
    phone.sync();
    signal(Signal::CONT);
    laptop.sync();
    assert_eq!(laptop.get("greeting"), "hello");
}

#[test]
fn a_reader_refills_a_relay_that_lost_its_data() {
    let mut circle = Circle::new();
    let mut owner = circle.owner();
    let reader = circle.member(&owner, "reader");
    let before = circle.relay.events();
    owner.note("second", "from the owner");
    crosses(&owner, &reader);
    let note = circle.relay.events().into_iter().find(|event| !before.contains(event)).unwrap();
    owner.stop();
    wipe(&mut circle.relay);
    eventually("the owner's event is back", || circle.relay.events().contains(&note));
}

#[test]
fn a_new_relay_gets_everything() {
    let (old, new) = (Relay::built_in(), Relay::built_in());
    let (mut laptop, phone) = pair(&old.url);
    laptop.put_all("items", &numbered(2000));
    crosses(&laptop, &phone);
    laptop.stop();
    phone.call("relay.add", json!({"url": new.url}));
    phone.sync();
    assert!(new.events() == old.events());
}

#[test]
fn events_cross_between_relays_that_different_devices_reach() {
    let (east, west) = (Relay::built_in(), Relay::built_in());
    let (to_east, to_west) = (Gate::before(&east), Gate::before(&west));
    let mut laptop = Device::create(&Account::fresh(), &[&to_east.url, &to_west.url]);
    laptop.sync();
    let mut courier = newcomer(&laptop, &to_east.url);
    courier.stop();
    to_west.cut();
    laptop.set("greeting", "hello");
    laptop.sync();
    laptop.stop();
    to_west.reopen();
    courier.start();
    eventually("the relays hold the same", || east.events() == west.events());
    courier.stop();
    to_east.cut();
    assert_eq!(newcomer(&laptop, &to_west.url).get("greeting"), "hello");
}

/// A device with one write for a relay that calls the first `most` events which it is offered deleted, and their count.
fn facing_deletions(relay: &Relay, most: usize) -> (Device, Gate, impl Fn() -> usize + use<>) {
    let deleted = Arc::new(Mutex::new(std::collections::BTreeSet::new()));
    let ids = deleted.clone();
    let judge = move |event: &Value| {
        let (mut ids, id) = (ids.lock(), event["id"].to_string());
        if ids.len() < most {
            ids.insert(id.clone());
        }
        ids.contains(&id).then(|| refuse(event, "deleted: its author asked for that"))
    };
    let (gate, faulty) = switched(relay, on_upload(judge));
    let laptop = device_at(&gate);
    laptop.set("greeting", "old");
    laptop.sync();
    faulty.store(true, SeqCst);
    laptop.set("greeting", "new");
    (laptop, gate, move || deleted.lock().len())
}

#[test]
fn a_restatement_that_was_deleted_is_restated_again() {
    let relay = Relay::built_in();
    let (laptop, gate, deleted) = facing_deletions(&relay, 3);
    laptop.sync();
    assert_eq!((deleted(), laptop.pending()), (3, 0));
    assert_eq!(newcomer(&laptop, &gate.url).get("greeting"), json!("new"));
}

#[test]
fn a_relay_that_calls_everything_deleted_gets_few_restatements() {
    let relay = Relay::built_in();
    let (laptop, _gate, deleted) = facing_deletions(&relay, usize::MAX);
    for _ in 0..3 {
        laptop.fail("sync", json!({})).is("sync", "deleted");
    }
    assert_eq!((deleted(), laptop.pending()), (4, 1));
}
