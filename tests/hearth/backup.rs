//! Backups: what they hold and hide, restoring whole and damaged ones, and `verify`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use hearthd::internal::env::Env;
use hearthd::internal::identity::AccountName;
use hearthd::internal::store::archive::{Item, Reader};
use serde_json::{Value, json};

use crate::faults::spoil_first_key_event;
use crate::support::*;

fn back_up(device: &Device) -> String {
    let file = device.path("home.hearth");
    device.cli(&["backup", &file]).ok();
    file
}

/// `hearth restore` with the name and the password.
fn restore(device: &Device, file: &str) -> Output {
    let password = device.password_file();
    device.cli(&["restore", file, "--json", "--account", &device.account.name, "--password-file", &password])
}

fn restored(account: &Account, file: &str) -> Device {
    let mut device = Device::blank(account);
    restore(&device, file).ok();
    device.start();
    device.call("verify", json!({}));
    device
}

fn events_in_backup(device: &Device) -> Vec<nostr::Event> {
    let salt = AccountName::new(&device.account.name).unwrap().salt();
    let keys =
        hearthd::internal::identity::Account::derive(salt, &device.account.password.clone().into(), None).unwrap();
    let file = fs::File::open(device.path("home.hearth")).unwrap();
    let mut reader = Reader::open(file, &keys, &Env::system()).unwrap();
    let items = std::iter::from_fn(|| reader.next_item().unwrap());
    items.filter_map(|item| if let Item::Event { event, .. } = item { Some(event) } else { None }).collect()
}

/// Forty records of 8 KB. A backup seals, so each has an event of its own.
fn bulky() -> (Device, Vec<Value>) {
    let device = Device::alone();
    let records: Vec<_> = (0..40).map(|n| json!({"id": format!("r{n:02}"), "text": noise(n, 8000)})).collect();
    for record in &records {
        device.put("notes", record.clone());
        device.call("backup", json!({"path": device.path("home.hearth")}));
    }
    (device, records)
}

#[test]
fn a_fresh_machine_gets_everything_back_and_sends_what_was_unsent() {
    let mut relay = Relay::built_in();
    let laptop = Device::create(&Account::fresh(), &[&relay.url]);
    let tasks = laptop.collection("private-tasks");
    let fields = json!({"votes": {"type": "counter"}, "selected": {"type": "string", "volatile": true}});
    tasks.define(json!({"fields": fields, "indexes": [["votes"]]}));
    tasks.put(json!({"id": "first-task", "votes": 1, "selected": "only-on-the-laptop"}));
    laptop.put("large", json!({"id": "a", "text": noise(1, 200_000)}));
    laptop.sync();
    relay.stop();
    tasks.update("first-task", json!({"inc": {"votes": 2}}));
    laptop.set("unsent-key", "unsent-value");
    let file = back_up(&laptop);

    let Account { name, password } = &laptop.account;
    let secrets = ["private-tasks", "first-task", "only-on-the-laptop", "unsent-key", "unsent-value", name, password];
    assert_eq!(Secrets::new(secrets).find(&fs::read(&file).unwrap()), None);
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);

    let fresh = restored(&laptop.account, &file);
    assert_eq!(
        fresh.records("private-tasks"),
        [json!({"id": "first-task", "votes": 3, "selected": "only-on-the-laptop"})]
    );
    assert_eq!(fresh.records("large"), laptop.records("large"));
    assert_eq!((fresh.pending(), fresh.key()), (2, laptop.key()));

    let account = laptop.account.clone();
    drop(laptop);
    relay.start();
    fresh.sync();
    assert_eq!(fresh.pending(), 0);
    assert_eq!(Device::join(&account, &[&relay.url]).get("unsent-key"), "unsent-value");
}

#[test]
fn a_restore_merges_undoes_nothing_and_may_be_repeated() {
    let laptop = Device::alone();
    let schema = json!({"fields": {"votes": {"type": "counter"}, "open": {"type": "boolean", "volatile": true}}});
    let tasks = laptop.collection("tasks");
    tasks.define(schema);
    tasks.put(json!({"id": "a", "open": true}));
    tasks.update("a", json!({"inc": {"votes": 5}}));
    ["edited", "deleted"].iter().for_each(|key| laptop.set(key, "old"));
    let file = back_up(&laptop);

    let phone = Device::create(&laptop.account, &[]);
    phone.set("edited", "new");
    phone.set("own", 1);
    assert!(phone.cli(&["restore", &file, "--json"]).json()["added"].as_u64() > Some(0));
    assert_eq!([phone.get("edited"), phone.get("deleted"), phone.get("own")], [json!("new"), json!("old"), json!(1)]);

    phone.call("kv.delete", json!({"key": "deleted"}));
    phone.collection("tasks").update("a", json!({"set": {"open": false}}));
    let pending = phone.pending();
    let again = phone.call("restore", json!({"path": file}));
    assert_eq!((&again["added"], phone.pending(), phone.get("deleted")), (&json!(0), pending, Value::Null));
    assert_eq!(phone.records("tasks"), [json!({"id": "a", "votes": 5, "open": false})]);
}

#[test]
fn shared_collections_come_back_with_their_members_and_removals() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (stays, goes) = (circle.member(&owner, "writer"), circle.member(&owner, "writer"));
    stays.note("kept", "by a member");
    goes.note("adopted", "by a former member");
    settle(&[&owner, &stays, &goes]);
    owner.remove(&goes.key());
    settle(&[&owner, &stays]);
    for device in [&owner, &stays] {
        device.call("verify", json!({}));
        let fresh = restored(&device.account, &back_up(device));
        assert_eq!((fresh.records(LIST), fresh.members()), (device.records(LIST), device.members()));
    }
}

#[test]
fn a_draft_that_waits_for_an_epoch_is_restored_as_pending() {
    let circle = Circle::new();
    let mut owner = circle.owner();
    let [writer, one, other] = [(); 3].map(|()| circle.member(&owner, "writer"));
    let mut second = circle.second_device(&owner);
    settle(&[&owner, &second, &writer]);
    // Each removal reaches the relay from a device that never hears of the other, so no epoch excludes both.
    let (relay, removals) = (&circle.relay, [(&mut owner, one.key()), (&mut second, other.key())]);
    for (device, member) in removals {
        circle.unheard(device, |device| {
            device.remove(&member);
            back_up(device);
        });
    }
    let mut client = relay.client();
    for event in [&owner, &second].into_iter().flat_map(events_in_backup) {
        assert!(client.publish(&event).0);
    }
    eventually("the writer has both removals", || {
        writer.connect().request("sync", json!({}));
        writer.members().len() == 2
    });
    writer.note("waiting", "for an epoch");

    let fresh = restored(&writer.account, &back_up(&writer));
    assert_eq!(fresh.call("restore", json!({"path": back_up(&writer)}))["pending"], 1);
    assert_eq!(fresh.records(LIST), writer.records(LIST));
    drop(writer);
    owner.start();
    eventually("the owner has the change", || {
        let _ = [&owner, &fresh].map(|device| device.connect().request("sync", json!({})));
        !owner.record(LIST, "waiting").is_null()
    });
}

#[test]
fn events_that_lie_before_the_catalog_that_names_them_are_restored() {
    let (laptop, records) = bulky();
    let mut bytes = fs::read(laptop.path("home.hearth")).unwrap();
    // The first chunk holds the catalog, which leaves only its spare at the end.
    bytes[100] ^= 1;
    let mut fresh = Device::blank(&laptop.account);
    restore(&fresh, &laptop.file("damaged", bytes)).fails_with("is damaged");
    fresh.start();
    assert!(fresh.records("notes").ends_with(&records[3..]));
}

#[test]
fn a_damaged_or_cut_file_is_reported_with_what_could_be_read() {
    let (laptop, records) = bulky();
    let whole = laptop.path("home.hearth");
    let mut bytes = fs::read(&whole).unwrap();
    let middle = bytes.len() / 2;
    let cut = laptop.file("cut", &bytes[..middle]);
    bytes[middle] ^= 1;
    let damaged = laptop.file("damaged", bytes);
    laptop.cli(&["verify", &whole]).ok();
    laptop.cli(&["verify", &cut]).fails_with("is cut off");
    laptop.cli(&["verify", &damaged]).fails_with("is damaged");

    let phone = Device::create(&laptop.account, &[]);
    let failure = phone.fail("restore", json!({"path": cut})).is("storage", "were read and merged");
    assert!(failure.data["cut"] == true && failure.data["added"].as_u64() > Some(15), "{failure:?}");
    assert!(records.starts_with(&phone.records("notes")) && (15..25).contains(&phone.count("notes")));

    let failure = phone.fail("restore", json!({"path": damaged})).is("storage", "is damaged");
    assert_eq!((&failure.data["damagedParts"], &failure.data["cut"]), (&json!(1), &json!(false)));
    assert!((36..40).contains(&phone.count("notes")));

    phone.call("restore", json!({"path": whole}));
    assert_eq!(phone.records("notes"), records);
}

#[test]
fn a_wrong_password_name_or_file_leaves_nothing_behind() {
    let laptop = Device::alone();
    laptop.set("theme", "dark");
    let (file, Account { name, password }) = (back_up(&laptop), laptop.account.clone());
    let mut newer = fs::read(&file).unwrap();
    newer[15] = 2;
    newer[48..].fill(7);
    for (account, file, words) in [
        (Account::new(&name, &Account::fresh().password), file.clone(), "another password"),
        (Account::new("neighbours", &password), file.clone(), "another name"),
        (laptop.account.clone(), laptop.file("letter", "Dear all"), "not a Hearth backup"),
        (laptop.account.clone(), laptop.file("newer", newer), "upgrade Hearth"),
        (laptop.account.clone(), laptop.path("missing"), "cannot read"),
    ] {
        let fresh = Device::blank(&account);
        restore(&fresh, &file).fails_with(words);
        assert!(!fresh.home().exists(), "{words}");
    }

    let other = Device::alone();
    other.set("theme", "light");
    other.fail("restore", json!({"path": file})).is("crypto", "another password");
    other.fail("restore", json!({"path": file, "account": "neighbours"})).is("conflict", "another name");
    assert_eq!(other.get("theme"), "light");
}

#[test]
fn backup_replaces_only_a_backup_of_the_same_account() {
    let (laptop, other) = (Device::alone(), Device::alone());
    for file in [laptop.file("letter", "Dear all"), back_up(&other)] {
        let before = fs::read(&file).unwrap();
        laptop.cli(&["backup", &file]).fails_with("not a backup of this account");
        assert_eq!(fs::read(&file).unwrap(), before);
        laptop.cli(&["backup", &file, "--force"]).ok();
        laptop.cli(&["verify", &file]).ok();
    }
    laptop
        .fail("backup", json!({"path": laptop.home().join("log.redb"), "force": true}))
        .is("validation", "home's own");
    laptop.fail("backup", json!({"path": laptop.home()})).is("validation", "not a regular file");
    laptop.fail("backup", json!({"path": "relative"})).is("validation", "absolute");
    laptop.fail("backup", json!({"path": laptop.path("no/folder")})).is("not_found", "cannot write");
}

#[test]
fn a_backup_made_during_writes_holds_all_that_was_acknowledged_before_it() {
    let laptop = Device::alone();
    let (mut writes, records) = (laptop.connect(), numbered(300));
    for record in &records {
        writes.send("record.put", json!({"collection": "notes", "record": record})).unwrap();
    }
    (0..100).for_each(|_| drop(writes.reply()));
    let held = restored(&laptop.account, &back_up(&laptop)).records("notes");
    assert!(held.len() >= 100 && records.starts_with(&held));
}

#[test]
fn the_commands_work_with_no_daemon_and_leave_a_locked_one_locked() {
    let mut laptop = Device::alone();
    laptop.set("theme", "dark");
    laptop.kill();
    let (file, password) = (laptop.path("home.hearth"), laptop.password_file());
    laptop.cli(&["backup", &file]).fails_with("--password-file");
    for command in ["backup", "verify", "restore"] {
        laptop.cli(&[command, &file, "--password-file", &password]).ok();
    }
    laptop.start_locked();
    laptop.cli(&["verify"]).fails_with("hearth unlock");
    assert_eq!(laptop.cli(&["verify", "--json", "--password-file", &password]).json()["records"], 1);
    assert_eq!(laptop.status()["state"], "locked");

    let mut fresh = Device::blank(&laptop.account);
    fresh.start_locked();
    fresh.cli(&["restore", &file, "--password-file", &password]).ok();
    assert_eq!(fresh.get("theme"), "dark");
}

#[test]
fn a_damaged_event_fails_verify_and_does_not_spoil_the_last_backup() {
    let relay = Relay::built_in();
    let mut laptop = Device::create(&Account::fresh(), &[&relay.url]);
    laptop.set("text", noise(1, 2000));
    laptop.sync();
    let file = back_up(&laptop);
    laptop.stop();
    let good = fs::read(&file).unwrap();
    spoil_first_key_event(&laptop);
    drop(relay);
    laptop.start();

    assert_eq!(laptop.fail("verify", json!({})).is("storage", "damaged").data["damagedEvents"], 1);
    laptop.cli(&["backup", &file]).fails_with("left as it is");
    assert_eq!(fs::read(&file).unwrap(), good);
    let partial = laptop.call("backup", json!({"path": laptop.path("new")}));
    assert_eq!(partial["warnings"].as_array().unwrap().len(), 1);
}

#[test]
fn a_backup_from_before_a_checkpoint_revives_nothing_and_every_device_verifies() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    let tasks = laptop.collection("tasks");
    tasks.define(json!({"fields": {"votes": {"type": "counter"}, "tags": {"type": "set"}}, "indexes": [["votes"]]}));
    ["kept", "deleted"].iter().for_each(|id| tasks.put(json!({"id": id, "votes": 1, "tags": ["a"]})));
    let old = back_up(&laptop);
    tasks.put(json!({"id": "kept", "votes": 2, "tags": ["b"]}));
    tasks.update("kept", json!({"inc": {"votes": 3}, "add": {"tags": ["c"]}, "remove": {"tags": ["b"]}}));
    tasks.on("record.delete", "deleted");
    level(&laptop, &phone);
    laptop.call("compact", json!({"erase": true}));
    level(&laptop, &phone);
    let fresh = restored(&laptop.account, &back_up(&phone));
    for device in [&laptop, &phone, &fresh] {
        device.call("verify", json!({}));
        assert_eq!(device.call("restore", json!({"path": old}))["skipped"], 0);
        assert_eq!(device.records("tasks"), [json!({"id": "kept", "votes": 5, "tags": ["c"]})]);
        device.call("verify", json!({}));
    }
}
