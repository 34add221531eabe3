//! A damaged log is kept as it is, and the data comes back from elsewhere.

use super::*;

fn scramble(bytes: &mut [u8]) {
    bytes[4096..].iter_mut().step_by(61).for_each(|byte| *byte ^= 0x55);
}

fn unlock(device: &Device) -> Value {
    device.connect().request("unlock", json!({"password": device.account.password}))
}

#[test]
fn a_damaged_log_is_set_aside_untouched_and_login_brings_the_data_back() {
    let relay = Relay::built_in();
    let mut device = Device::create(&Account::fresh(), &[&relay.url]);
    device.put_all("items", &numbered(200));
    device.sync();
    let harms: [fn(&mut Vec<u8>); 3] =
        [|bytes| scramble(bytes), |bytes| bytes[..512].fill(0), |bytes| bytes.truncate(9000)];
    let mut kept = BTreeMap::new();
    for (number, harm) in (1..).zip(harms) {
        device.stop();
        let name = format!("log.damaged-{number}.redb");
        kept.insert(name.clone(), damage(&device, harm));
        kept.insert(format!("view.damaged-{number}.redb"), fs::read(device.home().join("view.redb")).unwrap());
        let said = device.cli(&["daemon", "--password-file", &device.password_file()]).fails_with(&name);
        assert!(said.contains("hearth login") && said.contains("hearth restore"), "{said}");
        device.login(&[&relay.url]).ok();
        device.start();
        device.sync();
        assert!(device.records("items") == numbered(200));
    }
    device.stop();
    device.cli(&["destroy", "--yes", "--force"]).ok();
    assert!(contents(&device.home()) == kept);
}

#[test]
fn a_running_daemon_keeps_saying_how_to_recover_and_takes_a_login() {
    let relay = Relay::built_in();
    let mut device = Device::create(&Account::fresh(), &[&relay.url]);
    device.set("kept", 1);
    device.sync();
    device.kill();
    let damaged = damage(&device, |bytes| scramble(bytes));
    device.start_locked();
    device.fail("unlock", json!({"password": Account::fresh().password})).is("crypto", "wrong password");
    assert!(fs::read(device.home().join(LOG)).unwrap() == damaged);

    Failure::of(&unlock(&device)).is("storage", ASIDE);
    device.fail("kv.get", json!({"key": "kept"})).is("locked", ASIDE);
    assert!(device.cli(&["status"]).stdout.contains(ASIDE));
    device.login(&[&relay.url]).ok();
    device.sync();
    assert_eq!((device.get("kept"), device.status().get("error")), (json!(1), None));
    assert!(fs::read(device.home().join(ASIDE)).unwrap() == damaged);
}

#[test]
fn one_changed_byte_of_the_log_is_harmless_or_reported() {
    let mut device = Device::alone();
    device.put_all("items", &numbered(300));
    device.stop();
    let (sound, mut reported) = (contents(&device.home()), 0);
    let pages = (0..sound[LOG].len()).step_by(4096).filter(|&at| sound[LOG][at] != 0);
    for (turn, page) in pages.collect::<Vec<_>>().into_iter().enumerate() {
        lay_out(&device.home(), &sound);
        let damaged = damage(&device, |bytes| bytes[page + [0, 2, 5, 70][turn % 4]] ^= 0x81);
        device.start_locked();
        if unlock(&device).get("result").is_some() {
            device.call("rebuild", json!({}));
            assert!(device.records("items") == numbered(300), "after damage in the page at {page}");
        } else {
            assert!(fs::read(device.home().join(ASIDE)).unwrap() == damaged);
            reported += 1;
        }
        device.kill();
    }
    assert!(reported > 0 && !device.logs().contains("panicked"));
}

#[test]
fn a_log_that_is_damaged_under_a_running_daemon_fails_with_storage_until_it_is_set_aside() {
    let mut device = Device::alone();
    let records: Vec<_> = (0..10).map(|n| json!({"id": n.to_string(), "text": noise(n, 800_000)})).collect();
    device.put_all("items", &records);
    device.restart();
    damage(&device, |bytes| scramble(bytes));
    assert_eq!(device.fail("rebuild", json!({})).kind, "storage");
    device.fail("kv.set", json!({"key": "k", "value": 1})).is("storage", "restart");
    device.stop();
    device.cli(&["daemon", "--password-file", &device.password_file()]).fails_with(ASIDE);
}

#[test]
fn an_event_that_was_stored_damaged_is_counted_and_fetched_again() {
    let relay = Relay::built_in();
    let (mut laptop, phone) = pair(&relay.url);
    phone.set("greeting", "hello");
    phone.sync();
    laptop.sync();
    laptop.stop();
    spoil_first_key_event(&laptop);
    fs::remove_file(laptop.home().join("view.redb")).unwrap();

    laptop.start();
    laptop.sync();
    assert_eq!((laptop.get("greeting"), laptop.status()["events"]["unreadable"].take()), (json!("hello"), json!(1)));
    laptop.call("rebuild", json!({}));
    assert_eq!((laptop.get("greeting"), laptop.sync()["skipped"].take()), (json!("hello"), json!([])));
}

#[test]
fn a_home_whose_log_was_set_aside_takes_a_restore() {
    let mut device = Device::alone();
    device.set("kept", 1);
    let (backup, password) = (device.path("backup"), device.password_file());
    device.cli(&["backup", &backup]).ok();
    device.stop();
    let damaged = damage(&device, |bytes| scramble(bytes));
    device.cli(&["daemon", "--password-file", &password]).fails_with(ASIDE);
    device.cli(&["restore", &backup, "--password-file", &password]).ok();
    device.start();
    assert_eq!(device.get("kept"), 1);
    assert!(fs::read(device.home().join(ASIDE)).unwrap() == damaged);
}

/// A log that is too large to be checked at each start, with one page changed as a failing disk
/// would change it: the file's times stay as they were.
fn large_log_with_a_rotten_page(end: fn(&mut Device)) -> Device {
    let mut device = Device::alone();
    for n in 0..30 {
        device.put_all("items", &[json!({"id": n.to_string(), "text": noise(n, 800_000)})]);
    }
    device.restart();
    end(&mut device);
    let path = device.home().join(LOG);
    let modified = fs::metadata(&path).unwrap().modified().unwrap();
    let event = log_of_copy(&device).read().unwrap().event(hearthd::internal::store::Seq(100)).unwrap().unwrap();
    damage(&device, |bytes| {
        let signature = event.sig.serialize();
        for at in Vec::from_iter((0..bytes.len()).filter(|at| bytes[*at..].starts_with(&signature))) {
            bytes[at] ^= 1;
        }
    });
    fs::File::open(&path).unwrap().set_modified(modified).unwrap();
    device
}

fn log_of_copy(device: &Device) -> Log {
    Log::inspect(Folder(device.home()).open(LOG).unwrap()).unwrap()
}

#[test]
fn a_large_log_is_checked_only_after_the_start_that_follows_a_clean_stop() {
    let finders: [fn(&Device); 3] = [
        |device| eventually_eq(|| device.status()["state"].take(), "error"),
        |device| drop(device.cli(&["verify"]).fails_with("damaged")),
        |device| drop(device.cli(&["compact"]).fails_with("damaged")),
    ];
    for find in finders {
        let mut device = large_log_with_a_rotten_page(Device::stop);
        device.start();
        assert_eq!(device.records("items").len(), 30);
        find(&device);
        device.fail("kv.set", json!({"key": "k", "value": 1})).is("storage", "restart");
        device.stop();
        device.cli(&["daemon", "--password-file", &device.password_file()]).fails_with(ASIDE);
    }
}

#[test]
fn a_large_log_is_checked_after_a_crash() {
    let device = large_log_with_a_rotten_page(|device| {
        device.set("last", 1);
        device.kill();
    });
    device.cli(&["daemon", "--password-file", &device.password_file()]).fails_with(ASIDE);
}

#[test]
fn damage_among_the_last_small_writes_before_a_crash_is_reported() {
    let mut device = Device::alone();
    device.restart();
    (0..5).for_each(|n| device.set("count", n));
    device.kill();
    let sound = contents(&device.home());
    // The second block holds the journal's first commit.
    damage(&device, |bytes| bytes[4096 + 100] ^= 1);
    device.cli(&["daemon", "--password-file", &device.password_file()]).fails_with(ASIDE);
    lay_out(&device.home(), &sound);
    device.start();
    assert_eq!(device.get("count"), 4);
}

#[test]
fn a_flipped_bit_in_the_logs_version_is_damage_and_a_restore_is_taken() {
    let mut device = Device::alone();
    device.set("kept", 1);
    let (backup, password) = (device.path("backup"), device.password_file());
    device.cli(&["backup", &backup]).ok();
    device.stop();
    let sound = contents(&device.home());
    for (at, bit) in [(11, 2), (12, 1)] {
        lay_out(&device.home(), &sound);
        damage(&device, |bytes| bytes[at] ^= bit);
        assert!(!device.cli(&["daemon", "--password-file", &password]).fails_with(ASIDE).contains("newer"));
        device.cli(&["restore", &backup, "--password-file", &password]).ok();
    }
}

#[test]
fn a_flipped_bit_in_the_accounts_file_is_neither_a_newer_version_nor_a_wrong_password() {
    let mut device = Device::alone();
    device.set("kept", 1);
    device.stop();
    let path = device.home().join("account.json");
    // A file that has no sum gets one when it is unlocked.
    let mut file: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    file.as_object_mut().unwrap().remove("sum");
    fs::write(&path, file.to_string()).unwrap();
    device.start();
    device.stop();
    let sound = fs::read_to_string(&path).unwrap();
    for (name, bit) in [("format", 2), ("format", 8), ("salt", 1), ("check", 1)] {
        let (mut bytes, start) = (sound.clone().into_bytes(), sound.find(name).unwrap());
        bytes[start + sound[start..].find(char::is_numeric).unwrap()] ^= bit;
        fs::write(&path, bytes).unwrap();
        device.cli(&["daemon", "--password-file", &device.password_file()]).fails_with("account.json is damaged");
    }
    fs::remove_file(path).unwrap();
    device.init(&[]).ok();
    device.start();
    assert_eq!(device.get("kept"), 1);
}
