//! Dialling through a SOCKS5 proxy, and never around it.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread;

use serde_json::json;

use crate::support::*;

/// Hearth never resolves an onion address, so only the proxy can reach this one.
pub const HIDDEN: &str = "ws://hearth-test.onion";

/// A proxy that knows [`HIDDEN`] as `relay`, and no other name.
pub fn proxy(relay: &Relay) -> String {
    let (listener, target) = (TcpListener::bind(own_address()).unwrap(), relay.address);
    let url = format!("socks5://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        listener.incoming().flatten().for_each(|from| drop(thread::spawn(move || tunnel(from, target))))
    });
    url
}

fn tunnel(mut client: TcpStream, target: SocketAddr) -> io::Result<()> {
    let read = |mut stream: &TcpStream, count: u8| {
        let mut bytes = vec![0; count.into()];
        stream.read_exact(&mut bytes).map(|()| bytes)
    };
    read(&client, read(&client, 2)?[1])?;
    client.write_all(&[5, 0])?;
    let head = read(&client, 5)?;
    if head[3] != 3 || read(&client, head[4] + 2)? != b"hearth-test.onion\0\x50" {
        return client.write_all(&[5, 4, 0, 1, 0, 0, 0, 0, 0, 0]);
    }
    let relay = TcpStream::connect(target)?;
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])?;
    let pump = |mut from: &TcpStream, mut to: &TcpStream| {
        let _ = io::copy(&mut from, &mut to);
        let _ = to.shutdown(Shutdown::Both);
    };
    thread::scope(|scope| {
        scope.spawn(|| pump(&client, &relay));
        pump(&relay, &client);
    });
    Ok(())
}

#[test]
fn devices_sync_through_a_relay_that_only_the_proxy_can_name() {
    let (relay, account) = (Relay::built_in(), Account::fresh());
    let (proxy, mut laptop, mut phone) = (proxy(&relay), Device::blank(&account), Device::blank(&account));
    laptop.cli(&["relay", "check", HIDDEN]).fails_with("needs Tor");
    laptop.init(&[]).ok();
    laptop.start_with(&["--proxy", &proxy]);
    let report = laptop.cli(&["relay", "check", "--json", HIDDEN]).json();
    assert!(report["usable"] == true && report["inbox"] == true && report["information"].is_object(), "{report}");
    laptop.call("relay.add", json!({"url": HIDDEN}));
    laptop.set("greeting", "hello");
    laptop.sync();

    phone.set_env("HEARTH_PROXY", &proxy);
    phone.login(&[HIDDEN]).ok();
    phone.start();
    assert_eq!(phone.cli(&["get", "greeting"]).ok().trim().trim_matches('"'), "hello");
    phone.set("answer", 42);
    eventually_eq(|| laptop.get("answer"), 42);
}

#[test]
fn nothing_goes_around_a_proxy_that_is_down() {
    let relay = Relay::built_in();
    let (gate, mut device) = (Gate::before(&relay), Device::blank(&Account::fresh()));
    device.set_env("HEARTH_PROXY", own_address().to_string());
    device.cli(&["relay", "check", &gate.url]).fails_with("the proxy");
    device.login(&[&gate.url]).fails_with("the proxy");
    assert_eq!(gate.dials(), 0);
}

#[test]
fn a_proxy_that_cannot_be_honoured_is_an_error() {
    let (device, address) = (Device::alone(), own_address());
    device.cli(&["--proxy", &address.to_string(), "sync"]).fails_with("does not use the proxy");
    device.cli(&["--proxy", &format!("http://{address}"), "sync"]).fails_with("SOCKS5");
    let said = device.cli(&["--proxy", &format!("socks5://me:hunter2@{address}"), "sync"]).fails_with("password");
    assert!(!said.contains("hunter2"));
}
