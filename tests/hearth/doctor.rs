//! `hearth doctor`, on sound devices and on broken ones.

use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, SystemTime};
use std::{io, thread};

use serde_json::{Value, json};

use crate::proxy::{HIDDEN, proxy};
use crate::support::*;

/// Each finding on a line. A fault must come with a remedy, and a failure with a failing exit.
fn examine(device: &Device) -> String {
    let output = device.cli(&["doctor", "--json"]);
    let report: Value = serde_json::from_str(&output.stdout).unwrap();
    let findings = report["findings"].as_array().unwrap();
    assert!(findings.iter().all(|found| (found["level"] == "ok") == found["remedy"].is_null()), "{report}");
    let passed = findings.iter().all(|found| found["level"] != "failure");
    assert_eq!((output.status.success(), &report["ok"]), (passed, &json!(passed)), "{report}");
    let line = |found: &Value| {
        ["level", "check", "message", "remedy"].map(|name| found[name].as_str().unwrap_or("")).join(" ")
    };
    findings.iter().map(line).collect::<Vec<_>>().join("\n")
}

#[track_caller]
fn assert_finds(device: &Device, patterns: &[&str]) {
    let report = examine(device);
    for pattern in patterns {
        assert!(regex::Regex::new(pattern).unwrap().is_match(&report), "no {pattern:?} in:\n{report}");
    }
}

/// The relay, behind a web server whose clock says 2020.
fn from_the_past(relay: &Relay) -> String {
    let (listener, target) = (TcpListener::bind(own_address()).unwrap(), relay.address);
    let url = format!("ws://{}", listener.local_addr().unwrap());
    let serve = move |mut client: TcpStream| -> io::Result<()> {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") && (&client).take(1).read_to_end(&mut head)? == 1 {}
        if String::from_utf8_lossy(&head).contains("nostr+json") {
            return client.write_all(b"HTTP/1.1 404 Not Found\r\nDate: Wed, 01 Jan 2020 00:00:00 GMT\r\n\r\n");
        }
        let mut relay = TcpStream::connect(target)?;
        relay.write_all(&head)?;
        let (mut from, mut to) = (relay.try_clone()?, client.try_clone()?);
        thread::spawn(move || io::copy(&mut from, &mut to));
        io::copy(&mut client, &mut relay).and(relay.shutdown(Shutdown::Both))
    };
    thread::spawn(move || listener.incoming().flatten().for_each(|client| drop(thread::spawn(move || serve(client)))));
    url
}

#[test]
fn a_sound_device_passes_and_a_lost_relay_fails() {
    let (mut lost, kept) = (Relay::built_in(), Relay::built_in());
    let device = Device::create(&Account::fresh(), &[&lost.url, &kept.url]);
    assert_finds(&device, &["ok permissions", "disk .* free", "ok socket", "ok daemon", "ok clock it agrees"]);
    assert_eq!(device.cli(&["doctor"]).ok().matches("holds the same events").count(), 2);
    lost.stop();
    assert_finds(&device, &[&format!("failure link {}.*relay rm", lost.url), &format!("ok link {}", kept.url)]);
}

#[test]
fn it_works_with_no_daemon_a_dead_one_or_a_locked_one() {
    let mut device = Device::blank(&Account::fresh());
    assert_finds(&device, &["failure socket no daemon.*service install", "ok clock", "disk .* free"]);
    assert!(!device.home().exists());
    device.start_locked();
    assert_finds(&device, &["warning daemon .*no account.*init"]);
    device.init(&[]).ok();
    assert_finds(&device, &["warning link .*relay add"]);
    device.kill();
    assert_finds(&device, &["failure socket .*did not stop cleanly"]);
    device.start_locked();
    assert_finds(&device, &["ok socket", "warning daemon .*unlock", "warning link not checked"]);
}

#[test]
fn open_files_and_a_bad_config_are_reported() {
    let device = Device::alone();
    device.file("home/config.toml", "password-file = '../password'");
    fs::set_permissions(device.password_file(), Permissions::from_mode(0o644)).unwrap();
    fs::set_permissions(device.home(), Permissions::from_mode(0o777)).unwrap();
    assert_finds(&device, &["failure permissions .*chmod 700 .*home", "failure permissions .*chmod 600 .*password"]);
    device.file("home/config.toml", "colour = true");
    fs::set_permissions(device.file("home/password", "hunter2"), Permissions::from_mode(0o640)).unwrap();
    assert_finds(
        &device,
        &["failure config .*`colour`", "failure permissions .*home/password has mode 640", "ok socket"],
    );
}

#[test]
fn the_clock_is_held_against_the_links() {
    let relay = Relay::built_in();
    let device = Device::create(&Account::fresh(), &[&from_the_past(&relay)]);
    assert_finds(&device, &["failure clock .*years ahead of"]);
    device.call("relay.add", json!({"url": relay.url}));
    assert_finds(&device, &["ok clock it agrees"]);
}

#[test]
fn a_clock_that_went_back_is_noticed_with_no_link() {
    let device = Device::blank(&Account::fresh());
    device.init(&[]).ok();
    let tomorrow = SystemTime::now() + Duration::from_secs(86_400);
    File::open(device.home().join("log.redb")).unwrap().set_modified(tomorrow).unwrap();
    assert_finds(&device, &["warning clock .*before this device's last write"]);
}

#[test]
fn the_time_is_asked_through_the_daemons_proxy() {
    let (relay, mut device) = (Relay::built_in(), Device::blank(&Account::fresh()));
    device.init(&[]).ok();
    device.start_with(&["--proxy", &proxy(&relay)]);
    device.call("relay.add", json!({"url": HIDDEN}));
    assert_finds(&device, &["ok clock it agrees with .*onion"]);
}
