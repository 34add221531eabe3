//! The commands for schemas, queries, writes and history.

use serde_json::{Value, json};

use crate::support::*;

/// Runs a command whose arguments hold no space.
#[track_caller]
fn typed(device: &Device, line: &str) -> Output {
    device.cli(&line.split(' ').collect::<Vec<_>>())
}

/// A table's text, with one space between its cells.
#[track_caller]
fn rows(device: &Device, line: &str) -> Vec<String> {
    typed(device, line).ok().lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

fn with_ledger() -> Device {
    let device = Device::alone();
    let records = r#"[{"id":"a","at":1,"cents":-700},{"id":"b","at":2,"cents":5},{"id":"c","at":3,"cents":5}]"#;
    assert_eq!(device.cli(&["record", "bulk-add", "ledger", records]).ok(), "a\nb\nc\n");
    device
}

#[test]
fn queries_take_clauses_descending_sorts_and_negative_numbers() {
    let device = with_ledger();
    assert_eq!(rows(&device, "query ledger --sort -at --select at --offset 1"), ["id at", "b 2", "a 1"]);
    assert_eq!(rows(&device, "query ledger --sort -cents,-at --limit 1"), ["id at cents", "c 3 5"]);
    assert_eq!(rows(&device, r#"count ledger --where {"cents":{"$lt":-500}}"#), ["1"]);
    assert_eq!(rows(&device, "distinct ledger cents"), ["-700", "5"]);
    assert!(
        rows(&device, r#"explain ledger --where {"cents":5}"#).ends_with(&["rows read 3".into(), "returned 2".into()])
    );
    assert_eq!(rows(&device, "query ledger --meta")[0], "id at cents CREATED BY UPDATED BY");
    typed(&device, "query ledger --sort --json").fails_with("a field to sort by");
    typed(&device, r#"query ledger --where {"at":{"$after":1}}"#).fails_with("$after");
}

#[test]
fn an_offset_is_skipped_once_however_many_pages_follow() {
    let device = Device::alone();
    for n in 10..22 {
        device.put("large", json!({"id": n.to_string(), "text": "x".repeat(1_000_000)}));
    }
    assert_eq!(typed(&device, "query large --offset 1 --json").json()["records"].as_array().unwrap().len(), 11);
}

#[test]
fn a_schema_comes_from_a_file_and_shows_as_a_table() {
    let device = with_ledger();
    let file = device.file("schema.json", r#"{"fields": {"cents": {"type": "number", "min": 0}}, "indexes": ["at"]}"#);
    let dry = ["addField cents", "buildIndex at", "Nothing was changed. 1 record would not fit."];
    assert_eq!(rows(&device, &format!("collection define ledger {file} --dry-run")), dry);
    assert_eq!(rows(&device, "collection list")[1], "ledger 3 none");
    for words in ["is now version", "is already version"] {
        assert!(device.cli(&["collection", "define", "ledger", &file]).ok().contains(words));
    }
    assert_eq!(rows(&device, "collection describe ledger").last().unwrap(), "cents number min 0");
    typed(&device, r#"collection define ledger {"unique":["cents"]}"#).ok();
    assert_eq!(rows(&device, "collection clashes ledger")[1], "cents 5 b, c");
    assert_eq!(typed(&device, "collection clear ledger --json").json()["deleted"], 3);
    typed(&device, "collection drop ledger").ok();
    assert_eq!(typed(&device, "collection list --json").json()["collections"], json!([]));
}

#[test]
fn updates_take_pairs_or_json_and_guards_and_keys() {
    let device = with_ledger();
    let update = r#"record update ledger a --inc cents=-1 --add tags=red --add {"tags":[2]} --set note=a=b --unset at"#;
    for _ in 0..2 {
        let mut record = typed(&device, &format!("{update} --idempotency-key once")).json();
        record["tags"].as_array_mut().unwrap().sort_by_key(Value::to_string);
        assert_eq!(record, json!({"id": "a", "cents": -701, "tags": ["red", 2], "note": "a=b"}));
    }
    typed(&device, "record update ledger a --inc cents=1 --inc cents=2").fails_with("twice");
    typed(&device, r#"record delete ledger a --if {"cents":0} --json"#).fails_with("conflict");
    typed(&device, "record delete-where ledger --where null").fails_with("JSON object");
    assert_eq!(
        typed(&device, r#"record update-where ledger --where {"cents":5} --set at=-9 --json"#).json()["updated"],
        2
    );
    assert_eq!(rows(&device, "record bulk-get ledger c -1"), ["id at cents", "c -9 5"]);
    assert_eq!(typed(&device, r#"record delete-where ledger --where {"at":-9} --json"#).json()["deleted"], 2);
    let steps = r#"[{"method":"record.put","params":{"collection":"other","record":{"id":"x"}}}]"#;
    assert_eq!(device.cli(&["transact", steps]).json(), json!({"id": "x"}));
}

#[test]
fn the_past_is_shown_and_brought_back() {
    let device = with_ledger();
    typed(&device, "record update ledger a --set at=9").ok();
    assert!(rows(&device, "record history ledger a")[1].ends_with(r#"update set {"at":9}"#));
    assert_eq!(typed(&device, "record undo ledger a").json()["at"], 1);
    typed(&device, "record bulk-delete ledger b c").ok();
    assert_eq!(rows(&device, "record trash ledger").len(), 3);
    assert_eq!(typed(&device, "record restore ledger b").json()["at"], 2);
}

#[test]
fn export_includes_archived_records() {
    let device = with_ledger();
    let all = json!(device.records("ledger"));
    typed(&device, "record archive ledger a").ok();
    assert_eq!(rows(&device, "count ledger --archived only"), ["1"]);
    assert_eq!(typed(&device, "export ledger").json(), all);
    typed(&device, "record unarchive ledger a").ok();
    assert_eq!(rows(&device, "count ledger"), ["3"]);
}

#[test]
fn a_query_and_the_status_can_be_watched() {
    let device = with_ledger();
    let mut watch = Process::spawn("watch", &mut device.command(&["watch", "ledger", "--sort", "-at", "--limit", "1"]));
    let mut status = Process::spawn("status", &mut device.command(&["status", "--watch"]));
    watch.wait_until("it shows the result", |watch| watch.stdout().contains("cents").then_some(()));
    status.wait_until("it shows the status", |status| status.stdout().contains("State").then_some(()));
    device.put("ledger", json!({"id": "d", "at": 4}));
    watch.wait_until("it shows the change", |watch| {
        watch.stdout().contains("+ {\"at\":4,\"id\":\"d\"}\n- c").then_some(())
    });
    status.wait_until("it shows it again", |status| (status.stdout().matches("State").count() > 1).then_some(()));
}

#[test]
fn a_script_catches_up_from_a_cursor() {
    let device = with_ledger();
    let cursor = typed(&device, "changes ledger").ok();
    typed(&device, "record delete ledger b").ok();
    assert_eq!(rows(&device, &format!("changes ledger --after {}", cursor.trim())), ["ID RECORD", "b (deleted)"]);
}
