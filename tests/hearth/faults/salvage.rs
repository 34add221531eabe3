//! Taking what is still sound from a damaged log.

use hearthd::internal::engine::Engine;
use hearthd::internal::env::Env;
use hearthd::internal::store::Seq;
use nostr::Event;

use super::*;

const JOURNAL_BYTES: usize = 512 << 10;

fn salvage(device: &Device, args: &[&str]) -> Output {
    device.cli(&[&["salvage", "--password-file", &device.password_file()], args].concat())
}

/// Damage that spares every value: the name, the journal's frames, and the head of each of redb's pages.
fn break_structure(bytes: &mut [u8]) {
    let (journal, pages) = bytes.split_at_mut(JOURNAL_BYTES);
    journal.chunks_mut(4096).for_each(|block| block[..32].fill(0xff));
    pages[..4096].fill(0xff);
    for page in pages.chunks_mut(4096).filter(|page| matches!(page, [1 | 2, 0, _, 0, _, _, 0, 0, ..])) {
        page[..8].fill(0xff);
    }
}

fn events_of(device: &Device) -> Vec<Event> {
    let log = Log::inspect(Folder(device.home()).open(LOG).unwrap()).unwrap();
    let entries = Vec::from_iter(log.read().unwrap().entries_after(Seq(0)).unwrap().map(|entry| entry.unwrap().1));
    entries.into_iter().filter_map(|entry| if let Entry::Event(event) = entry { Some(event) } else { None }).collect()
}

/// Changes the byte at this distance from each copy of an event's signature.
fn spoil(bytes: &mut [u8], event: &Event, distance: usize) {
    for at in Vec::from_iter(memchr::memmem::find_iter(bytes, &event.sig.serialize())) {
        bytes[at + distance] ^= 1;
    }
}

fn count(device: &Device) {
    device.call("record.update", json!({"collection": "c", "id": "r", "inc": {"n": 1}}));
}

fn history(device: &Device, id: &str) -> Value {
    device.call("record.history", json!({"collection": "c", "id": id}))
}

/// Leaves the files as a crash does just after these keys were set, so that each is a draft in the journal.
fn crash_with_drafts(device: &Device, keys: &[&str]) {
    let disk = std::sync::Arc::new(Folder(device.home()));
    let mut engine = Engine::open(disk, Env::system(), keys_of(&device.account)).unwrap();
    for key in keys {
        let request =
            json!({"jsonrpc": "2.0", "id": 1, "method": "kv.set", "params": {"key": key, "value": noise(1, 9000)}});
        let (line, snapshot) = (format!("{request}\n"), engine.snapshot().clone());
        engine.write(|txn| Ok(hearthd::internal::rpc::answer_offline(line.as_bytes(), &snapshot, txn))).unwrap();
    }
    let files = contents(&device.home());
    engine.close();
    lay_out(&device.home(), &files);
}

#[test]
fn all_comes_back_once_however_broken_the_structure_is() {
    let mut device = Device::alone();
    device.put_all("items", &numbered(300));
    device.put("c", json!({"id": "large", "text": noise(1, 150_000)}));
    device.put("c", json!({"id": "r", "n": 0}));
    (0..5).for_each(|_| count(&device));
    device.restart();
    let before = (device.records("c"), history(&device, "r"), device.pending() + 2);
    device.stop();
    crash_with_drafts(&device, &["first", "second"]);
    let events = events_of(&device).len();
    let damaged = damage(&device, |bytes| break_structure(bytes));
    assert!(device.cli(&["doctor"]).stdout.contains("salvage"));
    device.cli(&["daemon", "--password-file", &device.password_file()]).fails_with("hearth salvage");
    assert!(device.cli(&["doctor"]).stdout.contains("salvage"));

    let got = salvage(&device, &["--json"]).json();
    assert_eq!(json!([got["events"], got["drafts"], got["skipped"]]), json!([events, 2, 0]));
    assert_eq!(json!([got["lost"]["events"], got["lost"]["drafts"]]), json!([0, 0]));
    for _ in 0..2 {
        assert!(salvage(&device, &[]).ok().starts_with("Salvaged 0 events and 0 drafts"));
        device.start();
        assert!((device.records("c"), history(&device, "r"), device.pending()) == before);
        assert!(device.records("items") == numbered(300) && device.get("second") == noise(1, 9000));
        device.cli(&["verify"]).ok();
        device.stop();
    }
    assert!(fs::read(device.home().join(ASIDE)).unwrap() == damaged);
}

#[test]
fn a_bad_byte_costs_one_event_or_draft_and_is_reported() {
    let mut device = Device::alone();
    let records = ["a", "b", "c", "d"].map(|id| json!({"id": id, "text": noise(2, 40_000)}));
    records.iter().for_each(|record| device.put("c", record.clone()));
    device.stop();
    let large = Vec::from_iter(events_of(&device).into_iter().filter(|event| event.content.len() > 20_000));
    assert_eq!(large.len(), 4);
    crash_with_drafts(&device, &["first", "second"]);
    let damaged = damage(&device, |bytes| {
        spoil(bytes, &large[1], 0);
        spoil(bytes, &large[2], 500);
        bytes[4096 + 2000] ^= 1;
    });
    let said = salvage(&device, &[]).ok();
    assert!(said.contains("Could not read 2 events of `c`.\nCould not read 1 draft.\n"), "{said}");
    assert!(fs::read(device.home().join(ASIDE)).unwrap() == damaged);
    device.start();
    assert!(device.records("c") == [records[0].clone(), records[3].clone()]);
    assert!(device.get("first").is_null() && device.get("second").is_string());
}

#[test]
fn a_bad_byte_in_a_checkpoint_costs_only_the_records_of_its_part() {
    let mut device = Device::alone();
    let records = Vec::from_iter((100..200).map(|n| json!({"id": n.to_string(), "text": noise(n, 4000)})));
    device.put_all("c", &records);
    device.call("compact", json!({"erase": true}));
    device.stop();
    let parts = Vec::from_iter(events_of(&device).into_iter().filter(|event| event.content.len() > 20_000));
    damage(&device, |bytes| spoil(bytes, &parts[1], 500));
    let got = salvage(&device, &["--json"]).json();
    assert_eq!(salvage(&device, &["--json"]).json()["restated"], 0);
    device.start();
    let kept = device.records("c");
    assert!(kept.iter().all(|record| records.contains(record)) && got["restated"] == kept.len(), "{got}");
    assert!((80..100).contains(&kept.len()) && got["lost"]["events"] == 1, "{got}");
}

#[test]
fn after_a_login_only_the_unsent_is_added_and_nothing_erased_comes_back() {
    let mut relay = Relay::built_in();
    let (mut laptop, phone) = pair(&relay.url);
    laptop.put("c", json!({"id": "r", "n": 0}));
    laptop.put("c", json!({"id": "secret", "text": "hunter2"}));
    count(&laptop);
    laptop.sync();
    relay.stop();
    count(&laptop);
    laptop.stop();
    let old = events_of(&laptop);
    damage(&laptop, |bytes| bytes[0] ^= 1);
    laptop.cli(&["daemon", "--password-file", &laptop.password_file()]).fails_with(ASIDE);
    relay.start();
    phone.sync();
    phone.call("record.delete", json!({"collection": "c", "id": "secret"}));
    phone.call("compact", json!({"collection": "c", "erase": true}));
    phone.sync();
    let kept = relay.events();
    let erased = Vec::from_iter(old[..old.len() - 1].iter().filter(|event| !kept.contains(&json!(event))));
    assert!(!erased.is_empty());

    laptop.login(&[&relay.url]).ok();
    let got = salvage(&laptop, &["--json"]).json();
    assert_eq!(json!([got["events"], got["drafts"], got["pending"]]), json!([1, 0, 1]));
    let log = fs::read(laptop.home().join(LOG)).unwrap();
    assert!(erased.iter().all(|event| memchr::memmem::find(&log, &event.sig.serialize()).is_none()));
    laptop.start();
    for device in [&laptop, &phone] {
        device.sync();
        assert_eq!((device.records("c"), device.pending()), (vec![json!({"id": "r", "n": 2})], 0));
        assert!(!device.call("record.trash", json!({"collection": "c"})).to_string().contains("hunter2"));
    }
}

#[test]
fn a_shared_collection_comes_back_and_syncs_and_a_removed_member_gets_nothing_new() {
    let circle = Circle::new();
    let mut owner = circle.owner();
    let (friend, former) = (circle.member(&owner, "writer"), circle.member(&owner, "writer"));
    friend.note("theirs", "from a friend");
    settle(&[&friend, &owner]);
    circle.gate.cut();
    owner.note("unsent", "not for the former member");
    // The event is sealed again at the removal, and its first copy stays in the file's free space.
    owner.restart();
    owner.remove(&former.key());
    owner.stop();
    damage(&owner, |bytes| break_structure(bytes));
    salvage(&owner, &[]).ok();
    circle.gate.reopen();
    owner.start();
    all_show(&[&owner, &friend], &["first", "theirs", "unsent"]);
    assert_eq!((owner.pending(), owner.members().len()), (0, 2));
    let opened = Keyring::of(&former, &[]).read(&circle.relay);
    assert!(opened.contains("from a friend") && !opened.contains("not for the former"));
    let newcomer = circle.member(&owner, "reader");
    all_show(&[&owner, &newcomer], &["first", "theirs", "unsent"]);
}

#[test]
fn salvage_says_why_it_cannot_and_leaves_nothing_behind() {
    let mut device = Device::alone();
    device.set("kept", 1);
    salvage(&device, &[]).fails_with("needs the daemon stopped");
    device.stop();
    salvage(&device, &[]).fails_with("no damaged log");
    damage(&device, |bytes| bytes[0] ^= 1);
    let wrong = ["salvage", "--password-file", &device.file("wrong", Account::fresh().password)].map(str::to_owned);
    let wrong = wrong.each_ref().map(String::as_str);
    device.cli(&wrong).fails_with("wrong password");

    // Such a home has nothing but the damaged log.
    let files = BTreeMap::from([("log.damaged-3.redb".to_owned(), fs::read(device.home().join(LOG)).unwrap())]);
    lay_out(&device.home(), &files);
    salvage(&device, &[]).fails_with("--account");
    salvage(&device, &["--account", "another"]).fails_with("nothing in the damaged log opens");
    device.cli(&[&wrong[..], &["--account", &device.account.name]].concat()).fails_with("nothing in the damaged log");
    assert!(contents(&device.home()) == files);
    salvage(&device, &["--account", &device.account.name]).ok();
    device.start();
    assert_eq!(device.get("kept"), 1);
}
