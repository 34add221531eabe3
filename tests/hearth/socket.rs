//! The daemon's life, its socket, and the limits on what a client may send.

use std::fs;
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::*;

const MIB: usize = 1 << 20;

#[test]
fn only_its_user_may_open_the_socket_or_the_files() {
    let device = Device::alone();
    let mode = |path: &std::path::Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(&device.socket()), 0o600);
    assert_eq!(mode(&device.home()), 0o700);
    assert_eq!(mode(&device.home().join("log.redb")), 0o600);
}

/// Only root can act as another user, so for anyone else this checks the owner's side alone.
#[test]
fn another_user_is_refused_even_when_the_file_modes_allow_it() {
    const NOBODY: u32 = 65_534;
    let device = Device::alone();
    device.set("greeting", "hello");
    let binary = device.path("hearth");
    run(Command::new("cp").args([env!("CARGO_BIN_EXE_hearth"), &binary])).ok();
    for path in device.socket().ancestors().take(3).chain([binary.as_ref()]) {
        let mode = if path == device.socket() { 0o666 } else { 0o755 };
        fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    }
    let mut get = Command::new(binary);
    get.arg("--home").arg(device.home()).args(["get", "greeting"]).current_dir("/");
    assert!(run(&mut get).ok().contains("hello"));
    if rustix::process::geteuid().is_root() {
        let refused = run(get.uid(NOBODY).gid(NOBODY));
        assert!(!refused.status.success() && !refused.stdout.contains("hello"), "{refused:?}");
    }
}

#[test]
fn pipelined_requests_take_effect_in_order() {
    let device = Device::alone();
    let mut connection = device.connect();
    for n in 0..100 {
        connection.send("kv.set", json!({"key": "k", "value": n})).unwrap();
        connection.send("kv.get", json!({"key": "k"})).unwrap();
    }
    let mut replies: Vec<_> = (0..200).map(|_| connection.reply()).collect();
    replies.sort_by_key(|reply| reply["id"].as_u64());
    for (n, pair) in replies.chunks(2).enumerate() {
        assert_eq!(pair[1]["result"]["value"], n, "{pair:?}");
    }
}

#[test]
fn a_client_that_has_finished_sending_still_gets_its_replies() {
    let device = Device::alone();
    let mut connection = device.connect();
    connection.send_line(r#"{"jsonrpc":"2.0","method":"kv.set","params":{"key":"k","value":1}}"#).unwrap();
    connection.send_line(r#"{"jsonrpc":"2.0","id":"mine","method":"kv.get","params":{"key":"k"}}"#).unwrap();
    connection.socket().shutdown(Shutdown::Write).unwrap();
    assert_eq!(connection.reply(), json!({"jsonrpc": "2.0", "id": "mine", "result": {"found": true, "value": 1}}));
    assert_eq!(connection.message(), None);
}

#[test]
fn a_malformed_line_gets_an_error_and_the_connection_goes_on() {
    let device = Device::alone();
    let mut connection = device.connect();
    for (line, code) in [
        (&b"{\"jsonrpc\":"[..], -32700),
        (b"\xff\xfe", -32700),
        (b"42", -32600),
        (br#"{"jsonrpc":"2.0","id":1}"#, -32600),
        (br#"{"jsonrpc":"2.0","id":1,"method":"kv.frobnicate"}"#, -32601),
    ] {
        connection.send_line(line).unwrap();
        let failure = Failure::of(&connection.reply());
        assert!(failure.code == code && !failure.kind.is_empty(), "{}: {failure:?}", line.escape_ascii());
    }
    connection.call("status", json!({}));
}

#[test]
fn an_empty_array_stands_for_no_parameters() {
    let device = Device::alone();
    assert_eq!(device.call("collection.list", json!([])), json!({"collections": []}));
    device.fail("kv.get", json!([])).is("validation", "needs the parameter `key`");
    device.fail("kv.get", json!(["k"])).is("validation", "by name");
}

#[test]
fn a_batch_gets_one_array_of_replies_in_order_and_changes_wait_for_its_end() {
    let device = Device::alone();
    let mut connection = device.connect();
    let set = |value: u32| json!({"jsonrpc": "2.0", "method": "kv.set", "params": {"key": "k", "value": value}});
    let call = |id: u32, method: &str| json!({"jsonrpc": "2.0", "id": id, "method": method, "params": {"key": "k"}});
    let batch = json!([call(1, "kv.watch"), set(7), call(2, "kv.get"), 5, call(3, "kv.frobnicate")]);
    connection.send_line(format!("{batch}\n{}\n{}", json!([set(7)]), call(4, "kv.get"))).unwrap();
    let replies = connection.message().unwrap();
    let outline = |reply: &Value| json!([reply["id"], reply["result"]["value"], reply["error"]["code"]]);
    let expected = json!([[1, null, null], [2, 7, null], [null, null, -32600], [3, null, -32601]]);
    assert_eq!(Value::from_iter(replies.as_array().unwrap().iter().map(outline)), expected);
    // The batch of notifications alone has no reply.
    assert_eq!(outline(&connection.reply()), json!([4, 7, null]));
    assert_eq!(connection.notification("change")["value"], 7);

    for (line, code, kind) in [
        ("[]".to_owned(), -32600, "validation"),
        ("[1,".to_owned(), -32700, "validation"),
        (json!(vec![set(8); 10_001]).to_string(), -32600, "limit"),
    ] {
        connection.send_line(line).unwrap();
        let failure = Failure::of(&connection.reply());
        assert_eq!((failure.code, &*failure.kind), (code, kind));
    }
    assert_eq!(device.get("k"), 7);
}

#[test]
fn a_bad_parameter_is_named() {
    let device = Device::alone();
    for (method, params, field) in [
        ("kv.get", json!({}), "key"),
        ("kv.get", json!({"key": 7}), "key"),
        ("kv.get", json!({"key": ""}), "key"),
        ("kv.set", json!({"key": "k"}), "value"),
        ("kv.get", json!({"key": "k", "colour": 1}), "colour"),
        ("count", json!({"collection": "$catalog"}), "collection"),
        ("query", json!({"collection": "c", "limit": -1}), "limit"),
        ("relay.add", json!({"url": "not an address"}), "url"),
    ] {
        let failure = device.fail(method, params);
        assert_eq!((failure.code, &*failure.kind), (-32602, "validation"), "{failure:?}");
        assert_eq!(failure.data["field"], field, "{failure:?}");
    }
}

#[test]
fn a_record_may_reach_one_mebibyte_and_no_update_takes_it_further() {
    let device = Device::alone();
    let sized = |bytes: usize| json!({"id": "a", "t": "x".repeat(bytes - r#"{"id":"a","t":""}"#.len())});
    device.put("items", sized(MIB));
    for (method, params) in [
        ("record.put", json!({"collection": "items", "record": sized(MIB + 1)})),
        ("record.update", json!({"collection": "items", "id": "a", "set": {"more": "x".repeat(100)}})),
        ("kv.set", json!({"key": "k", "value": "x".repeat(MIB + 1)})),
    ] {
        assert_eq!(device.fail(method, params).is("limit", "1 MiB").data["limit"], "record");
    }
    assert!(device.record("items", "a") == sized(MIB));
}

#[test]
fn a_request_over_the_limit_is_refused_and_the_connection_goes_on() {
    let device = Device::alone();
    let mut connection = device.connect();
    let value = "x".repeat(32 * MIB);
    let line = format!(r#"{{"jsonrpc":"2.0","id":1,"method":"kv.set","params":{{"key":"k","value":"{value}"}}}}"#);
    connection.send_line(line).unwrap();
    assert_eq!(Failure::of(&connection.reply()).is("limit", "32 MiB").data["limit"], "request");
    assert_eq!(connection.call("kv.has", json!({"key": "k"}))["found"], false);
}

#[test]
fn nesting_may_reach_sixty_four() {
    let device = Device::alone();
    let mut connection = device.connect();
    let mut put = |depth: usize| {
        let (open, close) = ("[".repeat(depth - 1), "]".repeat(depth - 1));
        let params = format!(r#"{{"collection":"c","record":{{"id":"a","v":{open}{close}}}}}"#);
        connection.send_line(format!(r#"{{"jsonrpc":"2.0","id":1,"method":"record.put","params":{params}}}"#)).unwrap();
        connection.reply()
    };
    for depth in [65, 200, 200_000] {
        assert_eq!(Failure::of(&put(depth)).is("limit", "64").data["limit"], "nesting");
    }
    assert_eq!(put(64)["result"]["id"], "a");
}

#[test]
fn an_id_may_reach_1024_bytes() {
    let device = Device::alone();
    device.set(&"k".repeat(1024), 1);
    let failure = device.fail("kv.set", json!({"key": "k".repeat(1025), "value": 1}));
    assert_eq!((&*failure.kind, &failure.data["limit"]), ("limit", &Value::from("id")));
}

#[cfg(target_os = "linux")]
#[test]
fn a_client_that_stops_reading_neither_stalls_others_nor_grows_memory() {
    let mut device = Device::alone();
    let large = "x".repeat(MIB / 2);
    device.set("large", large.as_str());
    let before = device.daemon().peak_memory();
    let (mut asker, mut watcher) = (device.connect(), device.connect());
    for _ in 0..20 {
        watcher.call("kv.watch", json!({"key": "large"}));
    }
    // Half a gigabyte of replies, and a third of one in notifications, are now due and never read.
    let request = r#"{"jsonrpc":"2.0","id":1,"method":"kv.get","params":{"key":"large"}}"#;
    asker.send_line([request; 1000].join("\n")).unwrap();
    for n in 0..32 {
        device.set("large", format!("{n}{large}"));
    }
    let grown = device.daemon().peak_memory() - before;
    assert!(grown < 150 * MIB, "the daemon grew by {} MiB", grown / MIB);
    device.stop();
}

#[test]
fn a_daemon_starts_over_a_stale_socket() {
    let mut device = Device::alone();
    device.kill();
    assert!(device.socket().exists());
    device.start();
    assert_eq!(device.status()["pid"], device.daemon().id());
}

#[test]
fn a_second_daemon_names_the_first_and_leaves_it_serving() {
    let device = Device::alone();
    device.cli(&["daemon"]).fails_with(&format!("process {}", device.daemon().id()));
    assert_eq!(device.status()["pid"], device.daemon().id());
}

#[test]
fn a_signal_stops_the_daemon_cleanly_with_clients_connected() {
    let mut device = Device::alone();
    for signal in [Signal::TERM, Signal::INT] {
        let mut client = device.connect();
        client.call("kv.set", json!({"key": "last", "value": signal.as_raw()}));
        device.end_with(signal).ok();
        assert!(!device.socket().exists());
        assert_eq!(client.message(), None);
        device.start();
        assert_eq!(device.get("last"), signal.as_raw());
    }
}

#[test]
fn a_socket_path_that_is_too_long_gets_the_remedy() {
    let folder = scratch();
    let home = folder.path().join("x".repeat(120));
    let message = run(hearth().arg("--home").arg(&home).arg("daemon")).fails_with("too long");
    assert!(message.contains("shorter home"), "{message}");
}
