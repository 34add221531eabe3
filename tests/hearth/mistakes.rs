//! A user's slips, which must cost nothing.

use std::fs;

use serde_json::json;

use crate::support::{Device, run};

#[test]
fn a_socket_that_leads_to_another_home_is_refused() {
    let (meant, other) = (Device::alone(), Device::alone());
    other.set("kept", 1);
    let output = run(meant.command(&["destroy", "--yes", "--force"]).env("HEARTH_SOCKET", other.socket()));
    assert!(output.stderr.contains("HEARTH_SOCKET"), "{}", output.stderr);
    assert_eq!(other.get("kept"), 1);
}

#[test]
fn exporting_a_mistyped_collection_keeps_the_earlier_file() {
    let device = Device::alone();
    let file = device.file("todos.json", r#"[{"id":"tea"}]"#);
    assert!(device.cli(&["export", "tdoos", &file]).stderr.contains("left as it is"));
    assert_eq!(fs::read_to_string(file).unwrap(), r#"[{"id":"tea"}]"#);
}

#[test]
fn destroy_keeps_files_that_hearth_did_not_make() {
    let device = Device::alone();
    let copy = device.home().join("log.redb.backup");
    fs::write(&copy, "mine").unwrap();
    device.cli(&["destroy", "--yes", "--force"]).ok();
    assert!(copy.exists() && !device.home().join("log.redb").exists());
}

#[test]
fn an_app_that_never_heard_of_a_volatile_field_cannot_make_it_sync() {
    let device = Device::alone();
    let define =
        |schema, force| device.call("collection.define", json!({"collection": "c", "schema": schema, "force": force}));
    define(json!({"fields": {"draft": {"type": "string", "volatile": true}}}), false);
    device.put("c", json!({"id": "a", "draft": "mine"}));
    assert_eq!(define(json!({"fields": {}}), false)["applied"], false);
    assert_eq!(device.record("c", "a")["draft"], "mine");
    assert_eq!(define(json!({"fields": {}}), true)["applied"], true);
    assert_eq!(device.record("c", "a"), json!({"id": "a"}));
}

#[test]
fn an_update_by_path_is_refused_and_meta_is_never_stored() {
    let device = Device::alone();
    device.put("c", json!({"id": "a", "place": {"city": "Oslo"}}));
    let by_path = json!({"collection": "c", "id": "a", "set": {"place.city": "Bergen"}});
    device.fail("record.update", by_path).is("validation", "set all of `place`");
    device.put("c", device.call("record.get", json!({"collection": "c", "id": "a", "meta": true}))["record"].take());
    assert_eq!(device.record("c", "a"), json!({"id": "a", "place": {"city": "Oslo"}}));
}

#[test]
fn dates_stored_as_text_count_as_misfits() {
    let device = Device::alone();
    device.put("c", json!({"id": "a", "at": "2024-01-02"}));
    let schema = json!({"fields": {"at": {"type": "date"}}});
    assert_eq!(device.call("collection.define", json!({"collection": "c", "schema": schema}))["misfits"], 1);
}
