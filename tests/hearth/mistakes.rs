//! A user's slips, which must cost nothing.

use std::fs;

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
