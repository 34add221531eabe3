//! A file's way through a foreign relay, and each daemon's peak memory: `cargo bench --bench file [MIB]`.
//!
//! The account's password is a Nostr key, so unlocking derives nothing, and a daemon's peak is its peak
//! once unlocked. Memory is read from Linux's /proc.

#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../tests/hearth/support/mod.rs"]
mod support;

use std::fs;
use std::time::Instant;

use rand::RngCore;
use serde_json::json;

use crate::support::{Account, Device, Relay, wait_for};

const DEFAULT_MIB: usize = 50;
const TARGET_BYTES: usize = 150_000_000;

fn start(mut device: Device) -> Device {
    device.set_env("HEARTH_LOG", "info");
    device.start();
    device
}

fn join(account: &Account, relay: &Relay) -> Device {
    let device = Device::blank(account);
    device.login(&[&relay.url]).ok();
    start(device)
}

/// Waits for as long as more keeps arriving.
fn receive(device: &Device) {
    let file = wait_for("the record arrives", || device.record("files", "one").get("file").cloned());
    let mut received = json!(null);
    while received != file["size"] {
        received = wait_for("more of the file arrives", || {
            let mut status = device.collection("files").call("file.status", json!({"content": file["content"]}));
            Some(status["received"].take()).filter(|now| *now != received)
        });
        // Asking costs the daemon time too.
        std::thread::sleep(std::time::Duration::from_millis(200));
    }
}

fn main() {
    let mib = std::env::args().find_map(|word| word.parse().ok()).unwrap_or(DEFAULT_MIB);
    let mut bytes = vec![0; mib << 20];
    rand::thread_rng().fill_bytes(&mut bytes);
    let (relay, account) = (Relay::nostr_sdk_unthrottled(), Account::fresh());
    let sender = Device::blank(&account);
    sender.init(&[&relay.url]).ok();
    let sender = start(sender);
    sender.sync();
    let online = join(&account, &relay);
    let source = sender.file("source", &bytes);

    println!("{mib} MiB of random bytes through the relay of nostr-sdk\n\n| step | seconds |\n|---|---|");
    let mut began = Instant::now();
    let mut report = |step| {
        println!("| {step} | {:.1} |", began.elapsed().as_secs_f64());
        began = Instant::now();
    };
    sender.cli(&["file", "put", "files", "one", "file", &source]).ok();
    report("`file put`");
    receive(&online);
    report("the rest reaches a device that is online");
    let late = join(&account, &relay);
    receive(&late);
    report("a new device fetches it");
    for device in [&online, &late] {
        device.cli(&["file", "get", "files", "one", "file", &device.path("copy")]).ok();
        report("`file get`");
        assert!(fs::read(device.path("copy")).unwrap() == bytes, "the file has changed");
    }

    let devices = [("sender", &sender), ("online", &online), ("new", &late)];
    println!("\nBoth copies are unchanged.\n\n| daemon | peak memory, MB | log, MB | view, MB |\n|---|---|---|---|");
    for (name, device) in devices {
        device.sync();
        let [log, view] = ["log.redb", "view.redb"].map(|file| fs::metadata(device.home().join(file)).unwrap().len());
        let peak = device.daemon().peak_memory();
        println!("| {name} | {} | {} | {} |", peak / 1_000_000, log / 1_000_000, view / 1_000_000);
    }
    for (name, device) in devices {
        assert!(device.daemon().peak_memory() < TARGET_BYTES, "the {name} daemon took {TARGET_BYTES} bytes or more");
    }
}
