//! The commands for accounts and data, as a script runs them.

use std::fs::File;
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Account, Device, Process, Relay, files_under, hearth, run, scratch};

#[test]
fn a_command_with_no_daemon_says_how_to_start_one() {
    let device = Device::blank(&Account::fresh());
    device.cli(&["get", "theme"]).fails_with(&format!("`hearth --home {} daemon`", device.home().display()));
    let error: Value = serde_json::from_str(&device.cli(&["status", "--json"]).fails_with("no daemon")).unwrap();
    assert_eq!(error["error"]["kind"], "connection");
    assert!(!device.home().exists());
}

#[test]
fn variables_name_the_home_and_the_socket() {
    let mut device = Device::blank(&Account::fresh());
    let socket = device.path("elsewhere.sock");
    device.set_env("HEARTH_SOCKET", &socket);
    let mut daemon =
        Process::spawn("daemon", hearth().arg("daemon").env("HEARTH_HOME", device.home()).args(["--socket", &socket]));
    daemon.wait_until("it says what to do", |daemon| daemon.stderr().contains("login --account").then_some(()));
    device.init(&[]).ok();
    device.cli(&["set", "theme", "dark"]).ok();
    assert!(!device.socket().exists() && !files_under(&device.home()).is_empty());
    daemon.end_with(Signal::INT).ok();
}

#[test]
fn a_value_is_json_if_it_parses_and_text_otherwise() {
    let device = Device::alone();
    for (typed, stored) in [
        ("dark", json!("dark")),
        ("007", json!("007")),
        ("-5", json!(-5)),
        ("18446744073709551615", json!(u64::MAX)),
        (r#"{"a": [null]}"#, json!({"a": [null]})),
    ] {
        device.cli(&["set", "key", typed]).ok();
        assert_eq!(device.get("key"), stored);
    }
    device.cli(&["set", "key", "123456789012345678901234567891"]).fails_with("rounded");
    device.cli(&["set", "key", "1.10", "--string"]).ok();
    assert_eq!(device.cli(&["get", "key"]).ok(), "1.10\n");
    assert_eq!(device.cli(&["has", "key"]).ok(), "true\n");
    assert_eq!(device.cli(&["del", "key", "--json"]).json()["deleted"], true);
    device.cli(&["get", "key"]).fails_with("not found");
    assert_eq!(device.cli(&["get", "key", "--json"]).json()["found"], false);
}

#[test]
fn a_list_goes_on_from_its_cursor() {
    let device = Device::alone();
    ["a/1", "a/2", "a/3", "b"].iter().for_each(|key| device.set(key, 1));
    let first = device.cli(&["list", "a/", "--limit", "2", "--json"]).json();
    assert_eq!(first["entries"], json!([{"key": "a/1", "value": 1}, {"key": "a/2", "value": 1}]));
    let rest = device.cli(&["list", "a/", "--after", first["next"].as_str().unwrap()]).ok();
    assert_eq!(rest.split_whitespace().collect::<Vec<_>>(), ["KEY", "VALUE", "a/3", "1"]);
}

#[test]
fn watch_prints_each_change_and_fails_when_the_daemon_locks() {
    let device = Device::alone();
    let mut watch = Process::spawn("watch", &mut device.command(&["watch", "theme"]));
    watch.wait_until("it starts", |watch| (watch.stdout() == "(not set)\n").then_some(()));
    device.set("theme", "dark");
    watch.wait_until("it shows the change", |watch| watch.stdout().ends_with("\ndark\n").then_some(()));
    device.cli(&["lock"]).ok();
    watch.finish().fails_with("lock");
    device.cli(&["unlock"]).fails_with("--password-file");
    device.cli(&["unlock", "--password-file", &device.password_file()]).ok();
    device.cli(&["rebuild"]).ok();
    assert_eq!(device.get("theme"), "dark");
}

#[test]
fn records_are_written_changed_and_deleted() {
    let device = Device::alone();
    let id = device.cli(&["record", "add", "todos", r#"{"title": "Tea", "due": 1}"#]).ok().trim().to_owned();
    device.cli(&["record", "update", "todos", &id, "--set", r#"{"done": true}"#, "--unset", "due"]).ok();
    assert_eq!(device.cli(&["record", "get", "todos", &id]).json(), json!({"id": id, "title": "Tea", "done": true}));
    device.cli(&["record", "delete", "todos", &id]).ok();
    device.cli(&["record", "get", "todos", &id]).fails_with("not found");
    device.cli(&["record", "put", "todos", "{title: Tea}"]).fails_with("not JSON");
    assert_eq!(device.cli(&["record", "bulk-put", "todos", r#"[{"id": "b"}, {"id": "a"}]"#]).ok(), "b\na\n");
    device.cli(&["record", "put", "todos", r#"{"id": "a", "n": 1}"#]).ok();
    assert_eq!(device.cli(&["count", "todos"]).ok(), "2\n");
    let all = json!({"records": [{"id": "a", "n": 1}, {"id": "b"}], "next": null});
    assert_eq!(device.cli(&["query", "todos", "--json"]).json(), all);
}

#[test]
fn a_users_text_cannot_command_the_terminal() {
    let device = Device::alone();
    let text = "a\u{1b}[2J\u{9b}\u{202e}\rb";
    device.set(text, text);
    device.put("notes", json!({"id": text, text: [text]}));
    for args in [&["list"][..], &["query", "notes"], &["record", "get", "notes", text], &["get", &text[1..]]] {
        let output = device.cli(args);
        let shown = output.stdout + &output.stderr;
        assert!(shown.contains(r"\u001b[2J") && !shown.contains(['\u{1b}', '\u{9b}', '\u{202e}', '\r']), "{shown:?}");
    }
    assert_eq!(device.cli(&["get", text, "--json"]).json()["value"], text);
}

#[test]
fn call_takes_a_password_from_standard_input_only() {
    let device = Device::alone();
    device.cli(&["call", "lock"]).ok();
    let params = json!({"password": device.account.password}).to_string();
    device.cli(&["call", "unlock", &params]).fails_with("standard input");
    run(device.command(&["call", "unlock", "-"]).stdin(File::open(device.file("params", params)).unwrap())).ok();
    assert_eq!(device.cli(&["call", "kv.has", r#"{"key": "a"}"#]).json(), json!({"found": false}));
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let device = Device::alone();
    device.put("notes", json!({"id": "a"}));
    for args in [&["status"][..], &["export", "notes"], &["query", "notes", "--json"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = device.command(args).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
}

#[test]
fn a_weak_password_needs_a_flag() {
    let device = Device::blank(&Account::new("home", "password123"));
    device.init(&[]).fails_with("--allow-weak");
    assert!(!device.home().exists());
    device.cli(&["init", "--account", "home", "--password-file", &device.password_file(), "--allow-weak"]).ok();
    device.init(&[]).fails_with("already has an account");
}

#[test]
fn destroy_needs_consent_and_more_to_lose_unsent_changes() {
    let mut device = Device::alone();
    device.set("theme", "dark");
    device.stop();
    assert!(device.cli(&["destroy"]).fails_with("--yes").contains("unsent change"));
    device.cli(&["destroy", "--yes"]).fails_with("--force");
    assert!(!files_under(&device.home()).is_empty());
    device.cli(&["destroy", "--yes", "--force"]).ok();
    assert!(files_under(&device.home()).is_empty());
    device.cli(&["destroy", "--yes"]).fails_with("no account");
}

#[test]
fn a_relay_on_a_free_port_is_added_shown_and_removed() {
    let (device, data) = (Device::alone(), scratch());
    let mut relay = Process::spawn(
        "relay",
        hearth().args(["relay", "serve", "--json", "--listen", "127.0.0.1:0", "--data"]).arg(data.path()),
    );
    let said: Value = relay.wait_until("it listens", |relay| serde_json::from_str(&relay.stdout()).ok());
    let url = said["url"].as_str().unwrap();
    device.cli(&["relay", "add", url]).ok();
    assert!(device.cli(&["sync"]).ok().starts_with("In sync"));
    let status = device.cli(&["status"]).ok();
    assert!(status.contains(url) && status.contains(&device.account.name), "{status}");
    device.cli(&["relay", "rm", url]).ok();
    assert!(device.cli(&["relay", "list"]).ok().starts_with("No relays"));
}

#[test]
fn login_finds_an_account_whose_daemon_never_ran() {
    let (relay, account) = (Relay::built_in(), Account::fresh());
    Device::blank(&account).init(&[&relay.url]).ok();
    assert!(Device::blank(&account).login(&[&relay.url]).ok().contains("npub1"));
}
