//! Logs and metrics: what they count and time, and that they hold nothing of the user's.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::{Account, Connection, Device, Process, Relay, Secrets, eventually, own_address, wait_for};

fn logging(level: &str, relays: &[&str]) -> Device {
    let mut device = Device::blank(&Account::fresh());
    device.init(relays).ok();
    device.set_env("HEARTH_LOG", level);
    device.start();
    device
}

fn sample(metrics: &str, series: &str) -> Option<f64> {
    metrics.lines().find_map(|line| line.strip_prefix("hearth_")?.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

#[test]
fn metrics_count_requests_links_and_what_is_stored() {
    let relay = Relay::built_in();
    let device = logging("info", &[&relay.url]);
    device.sync();
    // `init` has sent events from a process of its own.
    let sent = r#"sync_events_total{direction="sent"}"#;
    let by_init = relay.events().len() as f64 - sample(&device.cli(&["metrics"]).ok(), sent).unwrap();
    device.set("a", 1);
    device.set("b", 2);
    device.fail("record.update", json!({"collection": "c", "id": "1", "set": {"n": 1}}));
    device.fail("nonsense", json!({}));
    device.sync();
    let metrics = wait_for("a level link", || {
        let metrics = device.cli(&["metrics"]).ok();
        sample(&metrics, r#"sync_rounds_total{link="relay",outcome="level"}"#)?;
        (sample(&metrics, r#"links{state="level"}"#)? == 1.0).then_some(metrics)
    });
    for (series, expected) in [
        (r#"requests_total{method="kv.set",outcome="ok"}"#, 2.0),
        (r#"requests_total{method="record.update",outcome="not_found"}"#, 1.0),
        (r#"requests_total{method="unknown",outcome="validation"}"#, 1.0),
        (r#"request_phase_seconds_count{method="kv.set",phase="commit"}"#, 2.0),
        (sent, relay.events().len() as f64 - by_init),
        ("events_stored", relay.events().len() as f64),
        ("pending_changes", 0.0),
    ] {
        assert_eq!(sample(&metrics, series), Some(expected), "{series} in {metrics}");
    }
    assert!(sample(&metrics, r#"file_bytes{file="log"}"#).unwrap() > 0.0 && metrics.ends_with("# EOF\n"));
    for name in metrics.lines().filter_map(|line| line.split_once("_total{")).map(|(name, _)| name) {
        assert!(metrics.contains(&format!("# TYPE {name}_total counter\n")), "{name} has no type in {metrics}");
    }
    assert!(!device.logs().contains("validate_us"));
    device.call("lock", json!({}));
    assert_eq!(sample(&device.cli(&["metrics"]).ok(), "unlocked"), Some(0.0));
}

#[test]
fn each_request_and_round_ends_with_one_line_of_phases() {
    let relay = Relay::built_in();
    let device = logging("debug", &[&relay.url]);
    device.set("a", 1);
    device.sync();
    eventually("a round is logged", || device.logs().contains(r#"sync{link="relay"}"#));
    let logs = device.logs();
    let lines = |span: &str| Vec::from_iter(logs.lines().filter(|line| line.contains(span)));
    let (writes, syncs) = (lines(r#"request{method="kv.set""#), lines(r#"request{method="sync""#));
    assert_eq!((writes.len(), syncs.len()), (1, 1), "{logs}");
    assert!(!writes[0].contains("commit_us=0 "), "{logs}");
    for line in [writes[0], syncs[0], lines("sync{")[0]] {
        for field in ["outcome=", "validate_us=", "execute_us=", "commit_us=", "serialize_us=", "total_us="] {
            assert!(line.contains(field), "{field} is not in {line}");
        }
    }
}

#[test]
fn json_logs_give_the_phases_as_numbers() {
    let mut device = logging("debug", &[]);
    device.stop();
    device.start_with(&["--log-format", "json"]);
    device.set("a", 1);
    let logs = device.logs();
    let line = logs.lines().find(|line| line.contains(r#""method":"kv.set""#)).unwrap();
    let line: Value = serde_json::from_str(line).unwrap();
    let fields = line.get("fields").unwrap_or(&line);
    assert_eq!(fields["outcome"], "ok");
    for phase in ["validate_us", "execute_us", "commit_us", "serialize_us"] {
        assert!(fields[phase].is_u64(), "{phase} is not in {line}");
    }
}

#[test]
fn neither_logs_nor_metrics_hold_what_a_user_wrote() {
    let (relay, dead) = (Relay::built_in(), own_address().to_string());
    let device = logging("trace", &[&relay.url, &format!("ws://{dead}/plantedmarker-path")]);
    let added =
        device.call("app.add", json!({"name": "plantedmarker-app", "prefix": "plantedmarker/", "access": "write"}));
    let app = Connection::open(Path::new(added["socket"].as_str().unwrap())).unwrap();
    for mut socket in [device.connect(), app] {
        let record = json!({"id": "plantedmarker-id", "plantedmarker-field": "plantedmarker-value"});
        socket.call(
            "record.put",
            json!({"collection": "plantedmarker/c", "record": record, "idempotencyKey": "plantedmarker"}),
        );
        socket
            .call("watch", json!({"collection": "plantedmarker/c", "where": {"plantedmarker-field": "plantedmarker"}}));
        socket.call("kv.set", json!({"key": "plantedmarker/key", "value": "plantedmarker"}));
        socket.call("sync", json!({}));
        socket.fail("record.add", json!({"collection": "plantedmarker/c", "record": record}));
        socket.fail("plantedmarker.method", json!({}));
        socket.fail("status", json!({"plantedmarker": 1}));
        socket.fail("unlock", json!({"password": 1, "passphrase": "plantedmarker"}));
        socket.send_line(r#"{"id":"plantedmarker","method":"status"}"#).unwrap();
        socket.send_line("plantedmarker, and not JSON").unwrap();
        assert_eq!((socket.reply()["id"].take(), socket.reply()["id"].take()), (json!("plantedmarker"), json!(null)));
    }
    let (live, key) = (relay.address.to_string(), device.key());
    let secrets = Secrets::new(["plantedmarker", &dead, &live, &key, &device.account.name, &device.account.password]);
    for text in [device.cli(&["metrics"]).ok(), device.logs()] {
        assert!(text.contains(r#"method="record.put""#) && text.contains(r#"method="unknown""#), "{text}");
        assert_eq!(secrets.find(text.as_bytes()), None);
    }
}

#[test]
fn a_mistyped_log_level_is_refused() {
    let mut device = Device::blank(&Account::fresh());
    device.set_env("HEARTH_LOG", "debgu");
    device.cli(&["daemon"]).fails_with("is no level");
}

#[test]
fn a_json_log_does_not_hold_the_address_for_peers() {
    let device = Device::blank(&Account::fresh());
    let mut command = device.command(&["daemon", "--listen", "127.0.0.1:0", "--log-format", "json"]);
    let mut daemon = Process::spawn("daemon", &mut command);
    let log = daemon
        .wait_until("it has started", |daemon| Some(daemon.stderr()).filter(|log| log.contains("no account yet")));
    assert!(!log.contains("127.0.0.1"), "{log}");
}
