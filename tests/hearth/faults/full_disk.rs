//! A disk with no room, played by a limit on the size of the daemon's files.

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::*;

fn limit(device: &Device, bytes: Option<u64>) {
    let maximum = getrlimit(Resource::Fsize).maximum;
    let daemon = Pid::from_raw(device.daemon().id() as i32);
    prlimit(daemon, Resource::Fsize, Rlimit { current: bytes.or(maximum), maximum }).unwrap();
}

#[test]
fn a_disk_that_fills_fails_writes_serves_reads_and_recovers_without_a_restart() {
    let relay = Relay::built_in();
    let (mut laptop, phone) = pair(&relay.url);
    limit(&laptop, Some(fs::metadata(laptop.home().join(LOG)).unwrap().len() + (1 << 20)));
    let (mut connection, mut written) = (laptop.connect(), Vec::new());
    let refusal = (100..300).find_map(|n| {
        let record = json!({"id": n.to_string(), "text": noise(n, 100_000)});
        let reply = connection.request("record.put", json!({"collection": "items", "record": record}));
        written.extend(reply.get("result").map(|_| record));
        reply.get("error").map(|_| Failure::of(&reply))
    });
    refusal.expect("the disk never filled").is("storage", "disk is full");
    assert!(!written.is_empty() && laptop.records("items") == written);

    limit(&laptop, None);
    laptop.set("after", "room");
    laptop.sync();
    phone.sync();
    assert_eq!((phone.get("after"), laptop.status().get("error")), (json!("room"), None));
    laptop.kill();
    laptop.start();
    assert!(laptop.records("items") == written && phone.records("items") == written);
}

#[test]
fn a_disk_that_takes_no_byte_still_unlocks_and_reads_and_then_catches_up() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    laptop.put("items", json!({"id": "a"}));
    laptop.sync();
    limit(&laptop, Some(0));
    phone.set("theirs", 1);
    phone.sync();
    for _ in 0..2 {
        for _ in 0..3 {
            laptop.fail("kv.set", json!({"key": "refused", "value": 1})).is("storage", "disk is full");
            assert_eq!(laptop.records("items"), [json!({"id": "a"})]);
            laptop.call("record.history", json!({"collection": "items", "id": "a"}));
        }
        assert_eq!(laptop.status()["state"], "error");
        laptop.call("lock", json!({}));
        laptop.call("unlock", json!({"password": laptop.account.password}));
    }

    limit(&laptop, None);
    laptop.sync();
    assert_eq!((laptop.get("theirs"), laptop.get("refused")), (json!(1), Value::Null));
    eventually_eq(|| laptop.status()["state"].take(), "idle");
    laptop.set("after", 2);
    eventually_eq(|| phone.get("after"), 2);
}

#[test]
fn a_backup_to_another_disk_works_while_the_homes_is_full() {
    let (mut device, mut written) = (Device::alone(), vec![json!({"id": "0", "text": noise(0, 100_000)})]);
    device.put("items", written[0].clone());
    // After a start, the backup has to read pages that are in no cache.
    device.restart();
    // The backup fits below this, and the log's journal soon reaches it.
    limit(&device, Some(50 * 4096));
    let mut connection = device.connect();
    let is_full = (100..300).any(|n| {
        let record = json!({"id": n.to_string()});
        let reply = connection.request("record.put", json!({"collection": "items", "record": record}));
        written.extend(reply.get("result").map(|_| record));
        reply.get("error").is_some()
    });
    assert!(is_full && !written.is_empty());
    let backup = device.path("backup");
    for _ in 0..3 {
        device.cli(&["backup", &backup]).ok();
        device.fail("kv.set", json!({"key": "refused", "value": 1})).is("storage", "disk is full");
    }
    let mut fresh = Device::blank(&device.account);
    fresh.cli(&["restore", &backup, "--password-file", &fresh.password_file()]).ok();
    fresh.start();
    assert_eq!(fresh.records("items"), written);
}
