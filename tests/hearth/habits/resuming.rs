//! A relay with no NIP-77 is read from where it was last read, and nothing before that is missed.

use super::*;

/// Two stopped devices that have read five minutes past their ten records, and the bytes that the relay has sent.
fn read_long_ago(relay: &Relay) -> (Gate, Device, Device, Arc<AtomicUsize>) {
    let (bytes, count) = counter();
    let gate = Gate::scripted(relay, move |frame| match &frame {
        ToRelay(message) if message[0] == "NEG-OPEN" => notice("could not parse command"),
        ToDevice(message) => {
            count.fetch_add(message.to_string().len(), SeqCst);
            vec![frame]
        }
        _ => vec![frame],
    });
    let mut laptop = device_at(&gate);
    laptop.put_all("items", &bulky(10));
    laptop.set("greeting", "hello");
    laptop.sync();
    let mut phone = newcomer(&laptop, &gate.url);
    gate.set_clock_ahead(300);
    for device in [&mut laptop, &mut phone] {
        device.restart();
        device.sync();
        device.stop();
    }
    (gate, laptop, phone, bytes)
}

#[test]
fn a_new_connection_does_not_download_the_account_again() {
    let relay = Relay::built_in();
    let (_gate, _laptop, mut phone, bytes) = read_long_ago(&relay);
    let account: usize = relay.events().iter().map(|event| event.to_string().len()).sum();
    bytes.store(0, SeqCst);
    phone.start();
    phone.sync();
    assert!(bytes.load(SeqCst) < account / 3, "{bytes:?} of {account}");
    // A rebuild is the way to have everything read again.
    phone.call("rebuild", json!({}));
    phone.sync();
    assert!(bytes.load(SeqCst) > account);
}

#[test]
fn an_event_that_is_uploaded_long_after_its_date_is_found() {
    let relay = Relay::built_in();
    let (gate, mut laptop, mut phone, _) = read_long_ago(&relay);
    gate.cut();
    laptop.start();
    laptop.set("greeting", "written offline");
    laptop.fail("sync", json!({}));
    gate.reopen();
    laptop.sync();
    laptop.stop();
    phone.start();
    phone.sync();
    assert_eq!(phone.get("greeting"), "written offline");
}

#[test]
fn a_relay_that_has_lost_what_was_read_is_refilled() {
    let mut relay = Relay::built_in();
    let (gate, mut laptop, _phone, _) = read_long_ago(&relay);
    wipe(&mut relay);
    laptop.start();
    laptop.sync();
    assert!(newcomer(&laptop, &gate.url).records("items") == bulky(10));
}

/// A member of the first release sends no marker, which the gate plays by dropping them.
#[test]
fn an_owner_finds_a_members_late_upload_that_had_no_marker() {
    let relay = Relay::built_in();
    let authors = Arc::new(std::sync::Mutex::new(None::<Vec<Value>>));
    let allowed = authors.clone();
    let gate = Gate::scripted(&relay, move |frame| match &frame {
        ToRelay(message) if message[0] == "NEG-OPEN" => notice("could not parse command"),
        ToRelay(message)
            if message[0] == "EVENT"
                && allowed.lock().unwrap().as_ref().is_some_and(|keys| !keys.contains(&message[1]["pubkey"])) =>
        {
            vec![ToDevice(json!(["OK", message[1]["id"], true, ""]))]
        }
        _ => vec![frame],
    });
    let (mut owner, member) = (device_at(&gate), Device::alone());
    owner.note("first", "from the owner");
    member.accept(&owner.link(json!({})));
    member.note("second", "in time");
    settle(&[&member, &owner]);
    *authors.lock().unwrap() = Some(relay.events().iter().map(|event| event["pubkey"].clone()).collect());
    gate.set_clock_ahead(300);
    owner.restart();
    owner.sync();
    owner.stop();
    member.note("late", "dated before the owner's position");
    member.sync();
    owner.start();
    owner.sync();
    assert!(!owner.record(LIST, "late").is_null());
}
