//! Checkpoints: staying small, erasing, and losing nothing by it.

use std::fs;

use hearthd::internal::env::Env;
use hearthd::internal::identity::{self, AccountName, Password, Signer};
use hearthd::internal::wire::{Envelope, sign};
use serde_json::{Value, json};

use crate::support::Frame::ToRelay;
use crate::support::*;

fn relay_bytes(relay: &Relay) -> usize {
    relay.events().iter().map(|event| event.to_string().len()).sum()
}

fn home_bytes(device: &Device) -> u64 {
    files_under(&device.home()).iter().map(|file| fs::metadata(file).unwrap().len()).sum()
}

fn stored(device: &Device) -> u64 {
    device.status()["events"]["stored"].as_u64().unwrap()
}

/// Writes every record anew, with about 200 kB that does not compress.
fn overwrite(device: &Device, round: u64) {
    let records: Vec<_> =
        (0..100).map(|n| json!({"id": format!("r{n}"), "text": noise(round * 100 + n, 2000)})).collect();
    device.put_all("items", &records);
}

fn erase(device: &Device) -> Value {
    device.call("compact", json!({"erase": true}))
}

fn erasing_leaves_the_live_data_alone(relay: &Relay) {
    let (laptop, phone) = pair(&relay.url);
    laptop.put("items", json!({"id": "binned", "text": "in the trash"}));
    laptop.put("items", json!({"id": "edited", "text": "first wording"}));
    (0..6).for_each(|round| overwrite(&laptop, round));
    laptop.collection("items").on("record.delete", "binned");
    laptop.collection("items").update("edited", json!({"set": {"text": "second wording"}}));
    level(&laptop, &phone);
    let (records, before) = (laptop.records("items"), home_bytes(&laptop));
    assert!(Keyring::of(&laptop, &[]).read(relay).contains("first wording"));

    assert_eq!(erase(&laptop)["remaining"], json!([]));
    level(&laptop, &phone);
    assert!(relay_bytes(relay) < 3 * json!(records).to_string().len(), "{}", relay_bytes(relay));
    assert!(home_bytes(&laptop) < before);
    let readable = Keyring::of(&laptop, &[]).read(relay);
    assert!(
        readable.contains("second wording")
            && !readable.contains("first wording")
            && !readable.contains("in the trash")
    );
    for device in [&laptop, &phone, &Device::join(&laptop.account, &[&relay.url])] {
        device.sync();
        assert!(device.records("items") == records);
        assert_eq!(stored(device), stored(&laptop));
        assert_eq!(device.collection("items").call("record.trash", json!({}))["records"], json!([]));
        assert!(!device.collection("items").on("record.history", "edited").to_string().contains("first wording"));
        device.collection("items").fail("record.undo", json!({"id": "edited"})).is("not_found", "nothing more to undo");
    }
}

#[test]
fn erasing_shrinks_the_built_in_relay() {
    erasing_leaves_the_live_data_alone(&Relay::built_in());
}

#[test]
fn erasing_shrinks_a_foreign_relay() {
    erasing_leaves_the_live_data_alone(&Relay::nostr_sdk());
}

#[test]
fn no_file_of_the_home_keeps_an_erased_event() {
    let relay = Relay::built_in();
    let mut laptop = Device::create(&Account::fresh(), &[&relay.url]);
    laptop.put("items", json!({"id": "a", "text": "first wording"}));
    laptop.sync();
    let opened = Keyring::of(&laptop, &[]).open(&relay);
    let old = opened.iter().find(|opened| opened.text.contains("first wording")).unwrap();
    let sealed = base64_simd::STANDARD.decode_to_vec(old.event["content"].as_str().unwrap()).unwrap();
    let holds = |device: &Device| {
        let mut files = files_under(&device.home()).into_iter().filter_map(|file| fs::read(file).ok());
        files.any(|bytes| memchr::memmem::find(&bytes, &sealed).is_some())
    };
    laptop.put("items", json!({"id": "a", "text": "second wording"}));
    assert!(holds(&laptop));
    laptop.cli(&["compact", "--erase"]).ok();
    laptop.sync();
    laptop.restart();
    assert!(!holds(&laptop));
    assert_eq!(laptop.record("items", "a")["text"], "second wording");
}

#[test]
fn overwrites_are_dropped_unasked_and_recent_history_stays() {
    let relay = Relay::built_in();
    let laptop = Device::create(&Account::fresh(), &[&relay.url]);
    for round in 0..40 {
        overwrite(&laptop, round);
        laptop.sync();
    }
    // They wrote 8 MB. The live data takes 0.2 MB and the history 1 MiB, and the last 3 MB may still wait.
    eventually("the relay has shrunk", || relay_bytes(&relay) < 5 << 20);
    overwrite(&laptop, 40);
    laptop.call("compact", json!({}));
    laptop.sync();
    assert!(relay_bytes(&relay) < 2 << 20);
    laptop.collection("items").on("record.undo", "r7");
    assert_eq!(laptop.record("items", "r7")["text"], noise(3907, 2000));
}

#[test]
fn a_device_that_was_away_revives_nothing_and_loses_nothing() {
    let circle = Circle::new();
    let laptop = circle.owner();
    ["gone", "kept"].iter().for_each(|id| laptop.note(id, "old"));
    let mut phone = circle.second_device(&laptop);
    circle.unheard(&mut phone, |phone| phone.note("offline", "only here"));
    laptop.collection(LIST).on("record.delete", "gone");
    laptop.note("kept", "new");
    erase(&laptop);
    laptop.sync();

    phone.start();
    all_show(&[&phone, &laptop], &["first", "kept", "offline"]);
    assert_eq!((phone.record(LIST, "kept")["text"].take(), phone.sync()["sent"].take()), (json!("new"), json!(0)));
    assert!(!Keyring::of(&laptop, &[]).read(&circle.relay).contains(r#""old""#));
}

#[test]
fn two_devices_that_checkpoint_at_once_lose_nothing() {
    let circle = Circle::new();
    let laptop = circle.owner();
    let phone = circle.second_device(&laptop);
    circle.gate.cut();
    for (device, id) in [(&laptop, "laptop"), (&phone, "phone")] {
        device.note(id, "mine");
        device.collection(LIST).update("first", json!({"inc": {"votes": 1}}));
        erase(device);
    }
    circle.gate.reopen();
    settle(&[&laptop, &phone]);
    let tablet = circle.second_device(&laptop);
    all_show(&[&laptop, &phone, &tablet], &["first", "laptop", "phone"]);
    assert_eq!(tablet.record(LIST, "first")["votes"], 2);
}

#[test]
fn nothing_is_deleted_until_the_relay_holds_the_whole_checkpoint() {
    use std::sync::atomic::Ordering::SeqCst;
    let (relay, room) = (Relay::built_in(), std::sync::Arc::new(std::sync::atomic::AtomicI64::new(i64::MAX)));
    let left = room.clone();
    let gate = Gate::scripted(&relay, move |frame| match frame {
        ToRelay(message) if message[0] == "EVENT" && message[1]["kind"] == 4078 && left.fetch_sub(1, SeqCst) <= 0 => {
            vec![Frame::ToDevice(json!(["OK", message[1]["id"], false, "blocked: no more"]))]
        }
        frame => vec![frame],
    });
    let laptop = Device::create(&Account::fresh(), &[&gate.url]);
    (0..2).for_each(|round| overwrite(&laptop, round));
    laptop.sync();
    room.store(2, SeqCst);
    laptop.call("compact", json!({"collection": "items", "erase": true}));
    laptop.fail("sync", json!({})).is("sync", "no more");
    let phone = Device::join(&laptop.account, &[&gate.url]);
    phone.sync();
    assert!(phone.records("items") == laptop.records("items"));
    assert_eq!(phone.status()["events"]["incomplete"], 2);

    room.store(i64::MAX, SeqCst);
    level(&laptop, &phone);
    assert_eq!((stored(&phone), phone.status()["events"]["incomplete"].take()), (stored(&laptop), json!(0)));
}

#[test]
fn a_connected_device_that_missed_an_erasure_does_not_send_the_erased_events_back() {
    let relay = Relay::built_in();
    // Each request by id gets one event, so the checkpoint arrives slowly, and nothing arrives live.
    let gate = Gate::scripted_afresh(&relay, || {
        let mut by_id = Vec::new();
        move |frame| match frame {
            ToRelay(message) if message[0] == "REQ" && message[2].get("ids").is_some() => {
                by_id.push(message[1].clone());
                vec![ToRelay(message)]
            }
            Frame::ToDevice(message) if message[0] == "EVENT" => {
                let is_first = by_id.extract_if(.., |name| *name == message[1]).count() > 0;
                Vec::from_iter(is_first.then_some(Frame::ToDevice(message)))
            }
            frame => vec![frame],
        }
    });
    let laptop = Device::create(&Account::fresh(), &[&gate.url]);
    laptop.put("items", json!({"id": "r0", "text": "first wording"}));
    (0..2).for_each(|round| overwrite(&laptop, round));
    laptop.sync();
    let phone = Device::join(&laptop.account, &[&gate.url]);
    phone.sync();
    erase(&laptop);
    laptop.sync();

    assert_eq!(phone.sync()["sent"], 0);
    assert!(!Keyring::of(&laptop, &[]).read(&relay).contains("first wording"));
    assert!(phone.records("items") == laptop.records("items") && stored(&phone) == stored(&laptop));
}

#[test]
fn a_deletion_that_the_connection_swallowed_is_asked_for_again() {
    use std::sync::atomic::Ordering::SeqCst;
    let (relay, swallowed) = (Relay::built_in(), std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false)));
    let once = swallowed.clone();
    let gate = Gate::scripted(&relay, move |frame| match frame {
        ToRelay(message) if message[0] == "EVENT" && message[1]["kind"] == 5 && !once.swap(true, SeqCst) => {
            vec![Frame::HangUp]
        }
        frame => vec![frame],
    });
    let laptop = Device::create(&Account::fresh(), &[&gate.url]);
    (0..2).for_each(|round| overwrite(&laptop, round));
    laptop.sync();
    erase(&laptop);
    eventually_eq(|| relay.events().len() as u64, stored(&laptop));
    assert!(swallowed.load(SeqCst));
}

#[test]
fn what_a_relay_keeps_all_the_same_is_not_fetched_again() {
    let relay = Relay::built_in();
    let gate = Gate::scripted(&relay, |frame| match frame {
        ToRelay(message) if message[0] == "EVENT" && message[1]["kind"] == 5 => {
            vec![Frame::ToDevice(json!(["OK", message[1]["id"], true, ""]))]
        }
        frame => vec![frame],
    });
    let mut laptop = Device::create(&Account::fresh(), &[&gate.url]);
    (0..3).for_each(|round| overwrite(&laptop, round));
    laptop.sync();
    erase(&laptop);
    laptop.sync();
    laptop.restart();
    laptop.sync();
    assert_eq!(laptop.status()["relays"][0]["received"], 0);
    let phone = Device::join(&laptop.account, &[&gate.url]);
    phone.sync();
    assert!(stored(&phone) == stored(&laptop) && stored(&phone) < relay.events().len() as u64);
}

#[test]
fn erasing_in_a_shared_collection_reaches_ones_own_writes_and_says_what_remains() {
    let circle = Circle::new();
    let owner = circle.owner();
    ["binned", "edited"].iter().for_each(|id| owner.note(id, "private wording"));
    let member = circle.member(&owner, "writer");
    owner.note("edited", "shared wording");
    member.collection(LIST).on("record.delete", "binned");
    member.note("theirs", "from the member");
    settle(&[&owner, &member]);

    let remaining = erase(&owner)["remaining"].take();
    assert_eq!((remaining.as_array().unwrap().len(), &remaining[0]["key"]), (1, &json!(member.key())));
    let late = circle.member(&owner, "reader");
    all_show(&[&owner, &member, &late], &["edited", "first", "theirs"]);
    assert!(!Keyring::of(&owner, &[]).read(&circle.relay).contains("private wording"));
}

#[test]
fn erasing_tells_the_owner_that_a_removal_keeps_the_members_writes() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (idle, writer) = (circle.member(&owner, "writer"), circle.member(&owner, "writer"));
    owner.remove(&idle.key());
    assert_eq!(erase(&owner)["remaining"], json!([]));

    writer.sync();
    writer.note("theirs", "from the member");
    settle(&[&writer, &owner]);
    owner.remove(&writer.key());
    let notes = owner.cli(&["compact", "--erase", "--yes"]).stderr;
    assert!(notes.contains("1 event that this account signed") && notes.contains("removed member"), "{notes}");
    assert!(!notes.contains(&owner.key()), "{notes}");
}

/// What seals the private events of a collection.
fn private_keys(device: &Device, collection: &str) -> (Signer, Envelope) {
    let salt = AccountName::new(&device.account.name).unwrap().salt();
    let account = identity::Account::derive(salt, &Password::from(device.account.password.clone()), None).unwrap();
    let (id, signer) = (account.collection_id(collection), account.private_signer(account.collection_id(collection)));
    (signer.clone(), Envelope::new(&account.private_epoch(id), signer.key()))
}

fn edit_tags(device: &Device, how: &str, tags: &[&str]) {
    device.collection(LIST).update("first", json!({how: {"tags": tags}}));
}

#[test]
fn erasing_removes_what_was_taken_out_of_a_set_and_a_device_that_was_away_neither_revives_nor_loses() {
    let circle = Circle::new();
    let laptop = circle.owner();
    laptop.put(LIST, json!({"id": "first", "tags": ["secret start", "kept", "unwanted"]}));
    edit_tags(&laptop, "add", &["secret one", "secret two", "added"]);
    let mut phone = circle.second_device(&laptop);
    circle.unheard(&mut phone, |phone| {
        edit_tags(phone, "add", &["offline"]);
        edit_tags(phone, "remove", &["unwanted"]);
    });
    edit_tags(&laptop, "remove", &["secret start", "secret one"]);
    edit_tags(&laptop, "remove", &["secret two"]);
    laptop.sync();
    assert_eq!(erase(&laptop)["remaining"], json!([]));
    laptop.sync();

    phone.start();
    settle(&[&phone, &laptop]);
    let tablet = circle.second_device(&laptop);
    all_show(&[&laptop, &phone, &tablet], &["first"]);
    assert_eq!(tablet.record(LIST, "first")["tags"], json!(["kept", "added", "offline"]));
    assert!(!Keyring::of(&laptop, &[]).read(&circle.relay).contains("secret"));
    for device in [&laptop, &phone] {
        assert!(!device.collection(LIST).on("record.history", "first").to_string().contains("secret"));
        device.cli(&["verify"]).ok();
    }
    edit_tags(&phone, "add", &["secret one"]);
    all_show(&[&phone, &laptop], &["first"]);
    assert_eq!(laptop.record(LIST, "first")["tags"][3], "secret one");
}

#[test]
fn a_removal_stays_readable_while_some_event_holds_its_element() {
    let circle = Circle::new();
    let owner = circle.owner();
    let member = circle.member(&owner, "writer");
    edit_tags(&member, "add", &["theirs"]);
    edit_tags(&owner, "add", &["hidden"]);
    settle(&[&member, &owner]);
    edit_tags(&owner, "remove", &["theirs"]);
    edit_tags(&owner, "remove", &["hidden"]);
    erase(&owner);
    all_show(&[&owner, &member], &["first"]);
    let readable = Keyring::of(&owner, &[]).read(&circle.relay);
    assert!(readable.contains(r#""remove":{"tags":["theirs"]}"#) && !readable.contains("hidden"), "{readable}");
}

#[test]
fn a_device_that_cannot_match_digests_is_told_the_removal_that_it_missed() {
    let circle = Circle::new();
    let laptop = circle.owner();
    edit_tags(&laptop, "add", &["red"]);
    laptop.sync();
    let keys = Keyring::of(&laptop, &[]);
    let added = keys.read(&circle.relay).lines().find(|line| line.contains(r#""red""#)).unwrap().to_owned();
    edit_tags(&laptop, "remove", &["red"]);
    erase(&laptop);
    settle(&[&laptop]);
    assert!(!keys.read(&circle.relay).contains(r#""red""#));

    // Such a device does not see that the checkpoint covers the event with the element, and so restates it.
    let (env, (signer, envelope)) = (Env::system(), private_keys(&laptop, LIST));
    let restated = envelope.seal(&env, &signer, env.now().seconds(), &format!(r#"{{"v":1,"lines":[{added}]}}"#));
    assert!(circle.relay.client().publish(&restated).0);
    eventually("the removal is spelt out", || {
        laptop.sync();
        keys.read(&circle.relay).contains(r#""remove":{"tags":["red"]}"#)
    });
    assert_eq!(laptop.record(LIST, "first")["tags"], json!([]));

    // It restates an event only once, so the next erasure must let it see that its copy is covered.
    for is_spelt in [true, false] {
        erase(&laptop);
        settle(&[&laptop]);
        assert_eq!(keys.read(&circle.relay).contains(r#""red""#), is_spelt);
        assert_eq!(laptop.record(LIST, "first")["tags"], json!([]));
    }
}

/// Two devices, and one part of a large record that `writer` sent before it was killed.
struct CutShort {
    relay: Relay,
    gate: Gate,
    writer: Device,
    reader: Device,
}

fn incomplete(device: &Device) -> u64 {
    device.status()["events"]["incomplete"].as_u64().unwrap()
}

fn cut_short() -> CutShort {
    use std::sync::atomic::Ordering::SeqCst;
    let (relay, room) = (Relay::built_in(), std::sync::Arc::new(std::sync::atomic::AtomicI64::new(i64::MAX)));
    let left = room.clone();
    let gate = Gate::scripted(&relay, move |frame| match frame {
        ToRelay(message) if message[0] == "EVENT" && left.fetch_sub(1, SeqCst) <= 0 => Vec::new(),
        frame => vec![frame],
    });
    let (mut writer, reader) = pair(&gate.url);
    writer.put("items", json!({"id": "small"}));
    level(&writer, &reader);
    room.store(1, SeqCst);
    writer.put("items", json!({"id": "large", "text": noise(1, 70_000)}));
    eventually_eq(|| incomplete(&reader), 1);
    writer.kill();
    gate.cut();
    room.store(i64::MAX, SeqCst);
    CutShort { relay, gate, writer, reader }
}

#[test]
fn the_part_of_a_group_that_an_erasure_overtook_does_not_wait_for_ever() {
    let CutShort { relay, gate, mut writer, reader } = cut_short();
    let part = relay.events().into_iter().max_by_key(|event| event.to_string().len()).unwrap();
    writer.start();
    erase(&writer);
    gate.reopen();
    settle(&[&writer, &reader]);
    assert!(reader.records("items") == writer.records("items"));
    assert_eq!(incomplete(&reader), 0);
    assert!(relay.events().iter().all(|event| event["content"] != part["content"]));

    // The first release dated such a part anew, past the horizon, when the relay refused it as deleted.
    let (env, part) = (Env::system(), serde_json::from_value::<nostr::Event>(part).unwrap());
    let (signer, date) = (private_keys(&writer, "items").0, env.now().seconds() + 5);
    assert!(relay.client().publish(&sign(&env, &signer, part.kind, date, part.tags.to_vec(), part.content)).0);
    settle(&[&writer, &reader]);
    assert_eq!(incomplete(&writer), 1);
    reader.call("compact", json!({}));
    reader.sync();
    let tablet = Device::join(&writer.account, &[&gate.url]);
    settle(&[&writer, &reader, &tablet]);
    for device in [&writer, &reader, &tablet] {
        assert_eq!((incomplete(device), device.count("items")), (0, 2));
        device.call("rebuild", json!({}));
        assert_eq!(incomplete(device), 0);
    }
}

#[test]
fn a_group_that_another_device_overtook_counts_once_the_rest_of_it_comes() {
    let CutShort { gate, mut writer, reader, relay: _relay } = cut_short();
    erase(&reader);
    gate.reopen();
    reader.sync();
    assert_eq!(incomplete(&reader), 0);
    writer.start();
    settle(&[&writer, &reader]);
    assert_eq!(
        (reader.record("items", "large")["text"].take(), stored(&reader)),
        (json!(noise(1, 70_000)), stored(&writer))
    );
}
