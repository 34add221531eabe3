//! Relays with no NIP-77, which cut their answers short without a sign.

use super::*;

/// A relay that has this answer to `NEG-OPEN`, and gives at most `page` events for a filter.
fn plain_relay(relay: &Relay, page: u64, answer: fn(&Value) -> Vec<Frame>) -> Gate {
    Gate::scripted(relay, move |frame| match frame {
        ToRelay(message) if message[0] == "NEG-OPEN" => answer(&message[1]),
        ToRelay(mut message) if message[0] == "REQ" => {
            for filter in &mut message.as_array_mut().unwrap()[2..] {
                filter["limit"] = filter["limit"].as_u64().unwrap_or(page).min(page).into();
            }
            vec![ToRelay(message)]
        }
        frame => vec![frame],
    })
}

fn unknown_command(_: &Value) -> Vec<Frame> {
    notice("could not parse command")
}

fn devices_sync_by_paging(answer: fn(&Value) -> Vec<Frame>) {
    let relay = Relay::built_in();
    let gate = plain_relay(&relay, 100, answer);
    let laptop = Device::create(&Account::fresh(), &[&gate.url]);
    laptop.put_all("items", &numbered(2000));
    laptop.sync();
    let phone = newcomer(&laptop, &gate.url);
    assert!(phone.records("items") == numbered(2000));
    phone.set("greeting", "hello");
    eventually_eq(|| laptop.get("greeting"), "hello");
}

#[test]
fn a_device_pages_when_reconciling_gets_an_error() {
    devices_sync_by_paging(|name| vec![ToDevice(json!(["NEG-ERR", name, "blocked: negentropy is disabled"]))]);
}

#[test]
fn a_device_pages_when_reconciling_gets_a_notice() {
    devices_sync_by_paging(unknown_command);
}

#[test]
fn a_device_pages_when_reconciling_gets_no_answer() {
    devices_sync_by_paging(|_| vec![]);
}

#[test]
fn a_device_pages_when_reconciling_ends_the_connection() {
    devices_sync_by_paging(|_| vec![HangUp]);
}

#[test]
fn a_history_of_many_pages_arrives_whole() {
    let relay = Relay::built_in();
    let gate = plain_relay(&relay, 50, unknown_command);
    let laptop = device_at(&gate);
    numbered(130).into_iter().for_each(|record| send_alone(&laptop, "items", record));
    assert!(relay.events().len() > 100);
    assert!(newcomer(&laptop, &gate.url).records("items") == numbered(130));
    assert_eq!(laptop.sync()["sent"], 0);
}

#[test]
fn more_than_a_page_in_one_second_never_passes_for_complete() {
    let relay = Relay::built_in();
    let gate = plain_relay(&relay, 5, unknown_command);
    let mut laptop = device_at(&gate);
    laptop.put_all("items", &bulky(20));
    eventually_eq(|| laptop.pending(), 0);
    laptop.stop();
    let phone = Device::join(&laptop.account, &[&gate.url]);
    let reply = phone.connect().request("sync", json!({}));
    if reply.get("error").is_some() {
        Failure::of(&reply).is("sync", "second");
        assert_ne!(link(&phone)["state"], "level");
    } else {
        assert!(phone.records("items") == bulky(20));
    }
}

#[test]
fn an_event_that_reaches_the_relay_late_is_found_by_paging() {
    let relay = Relay::built_in();
    let gate = plain_relay(&relay, 100, unknown_command);
    let (mut laptop, mut phone) = pair(&gate.url);
    gate.cut();
    laptop.set("early", 1);
    laptop.fail("sync", json!({}));
    laptop.stop();
    gate.reopen();
    phone.set("later", 2);
    phone.sync();
    phone.stop();
    laptop.start();
    laptop.sync();
    phone.start();
    phone.sync();
    assert_eq!((phone.get("early"), laptop.get("later")), (json!(1), json!(2)));
}

#[test]
fn a_device_pages_when_reconciling_never_ends() {
    let relay = Relay::built_in();
    let everything_differs = format!("61000001{}", "ab".repeat(16));
    let gate = Gate::scripted(&relay, move |frame| match frame {
        ToRelay(message) if message[0] == "NEG-OPEN" || message[0] == "NEG-MSG" => {
            vec![ToDevice(json!(["NEG-MSG", message[1], everything_differs]))]
        }
        frame => vec![frame],
    });
    let (laptop, phone) = pair(&gate.url);
    laptop.set("greeting", "hello");
    crosses(&laptop, &phone);
    assert_eq!(phone.get("greeting"), "hello");
}

#[test]
fn a_relay_that_leaves_out_the_second_of_until_gives_everything() {
    let relay = Relay::built_in();
    let gate = Gate::scripted(&relay, |frame| match frame {
        ToRelay(message) if message[0] == "NEG-OPEN" => unknown_command(&message),
        ToRelay(mut message) if message[0] == "REQ" => {
            message[2]["limit"] = message[2]["limit"].as_u64().unwrap().min(50).into();
            if let Some(until) = message[2]["until"].as_u64() {
                message[2]["until"] = (until - 1).into();
            }
            vec![ToRelay(message)]
        }
        frame => vec![frame],
    });
    let laptop = device_at(&gate);
    numbered(130).into_iter().for_each(|record| send_alone(&laptop, "items", record));
    assert!(newcomer(&laptop, &gate.url).records("items") == numbered(130));
}

#[test]
fn an_event_that_is_deleted_between_two_pages_fails_no_sync() {
    let (relay, hidden) = (Relay::built_in(), Mutex::new(None));
    let (deleting, is_deleting) = counter();
    let gate = Gate::scripted(&relay, move |frame| match &frame {
        ToRelay(message) if message[0] == "NEG-OPEN" => unknown_command(message),
        // The events that the next page is to start from are gone.
        ToRelay(message) if message[2]["until"].is_u64() && is_deleting.load(SeqCst) > 0 => {
            hidden.lock().get_or_insert((message[1].clone(), message[2]["until"].clone()));
            vec![frame]
        }
        ToDevice(message) if *hidden.lock() == Some((message[1].clone(), message[2]["created_at"].clone())) => vec![],
        _ => vec![frame],
    });
    let laptop = device_at(&gate);
    numbered(130).into_iter().for_each(|record| send_alone(&laptop, "items", record));
    let mut phone = Device::blank(&laptop.account);
    phone.login(&[&gate.url]).ok();
    deleting.store(1, SeqCst);
    phone.start();
    phone.sync();
    phone.sync();
    assert!(phone.records("items") == numbered(130));
}

#[test]
fn a_relay_that_answers_from_a_cache_is_brought_level() {
    let (relay, stored_at) = (Relay::built_in(), Mutex::new(std::collections::BTreeMap::new()));
    let gate = Gate::scripted(&relay, move |frame| match &frame {
        ToRelay(message) if message[0] == "NEG-OPEN" => unknown_command(message),
        ToRelay(message) if message[0] == "EVENT" => {
            stored_at.lock().entry(message[1]["id"].to_string()).or_insert_with(std::time::Instant::now);
            vec![frame]
        }
        ToDevice(message) if message[0] == "EVENT" => {
            let is_fresh = stored_at.lock()[&message[2]["id"].to_string()].elapsed().as_secs() == 0;
            if is_fresh { vec![] } else { vec![frame] }
        }
        _ => vec![frame],
    });
    let laptop = device_at(&gate);
    laptop.set("greeting", "hello");
    laptop.sync();
    assert_eq!(newcomer(&laptop, &gate.url).get("greeting"), "hello");
}
