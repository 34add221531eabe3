//! The config file, and what overrules it.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::proxy::{HIDDEN, proxy};
use crate::support::*;

fn configured(text: impl AsRef<[u8]>) -> Device {
    let device = Device::blank(&Account::fresh());
    device.init(&[]).ok();
    device.file("home/config.toml", text);
    device
}

#[test]
fn the_daemon_takes_its_options_from_the_file() {
    let mut device = configured(
        "listen = '127.0.0.1:0'\nadvertise = 'ws://127.0.0.1:9'\npassword-file = '../password'\n\
         log-level = 'info'\nlog-format = 'json'\ncache-mib = 8\n",
    );
    device.set_env("HEARTH_LOG", "");
    device.start_locked();
    device.set("theme", "dark");
    assert!(device.status()["listening"].is_string());
    device.stop();
    let lines: Vec<Value> = device.logs().lines().map(|line| serde_json::from_str(line).expect(line)).collect();
    assert!(lines.iter().any(|line| line["fields"]["message"] == "unlocked"), "{lines:?}");
}

#[test]
fn flags_beat_variables_and_variables_beat_the_file() {
    let mut device = configured("proxy = '127.0.0.1:1'\nlog-level = 'error'\npassword-command = 'false'");
    let mut proxy_with = |variable: &str, args: &[&str]| {
        device.set_env("HEARTH_PROXY", variable);
        device.set_env("HEARTH_LOG", if variable.is_empty() { "" } else { "info" });
        device.start_with(args);
        let proxy = device.status()["proxy"].take();
        device.stop();
        (proxy.as_str().unwrap().to_owned(), device.logs().contains("unlocked"))
    };
    assert_eq!(proxy_with("", &[]), ("127.0.0.1:1".into(), false));
    assert_eq!(proxy_with("127.0.0.1:2", &[]), ("127.0.0.1:2".into(), true));
    assert_eq!(proxy_with("127.0.0.1:2", &["--proxy", "127.0.0.1:3"]).0, "127.0.0.1:3");
}

#[test]
fn a_command_with_no_daemon_dials_through_the_files_proxy() {
    let relay = Relay::built_in();
    let device = configured(format!("proxy = '{}'", proxy(&relay)));
    assert_eq!(device.cli(&["relay", "check", "--json", HIDDEN]).json()["usable"], true);
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let device = configured("");
    for (text, words) in [
        ("# Mine\n\nlisen = '127.0.0.1:0'", "line 3: unknown key `lisen`"),
        ("[daemon]\nlocked = true", "line 1: unknown key `daemon`"),
        ("password = 'hunter2'", "unknown key `password`"),
        ("hunter2", "line 1"),
        ("locked = true\ncache-mib = 'lots'", "line 2, `cache-mib`"),
        ("listen = '7447'", "line 1, `listen`: write it like"),
        ("log-level = 'verbose'", "line 1, `log-level`"),
        ("advertise = ['http://127.0.0.1']", "line 1, `advertise`"),
        ("proxy = 'http://127.0.0.1:1'", "must be SOCKS5"),
        ("locked = true\npassword-file = 'p'", "keep one"),
    ] {
        device.file("home/config.toml", text);
        let said = device.cli(&["daemon"]).fails_with(words);
        assert!(said.contains("config.toml") && !said.contains("hunter2"), "{said}");
    }
    device.cli(&["daemon", "--config", &device.path("absent.toml")]).fails_with("absent.toml");
}

#[test]
fn the_file_reads_the_same_as_any_editor_saves_it() {
    let text = "# Café\r\nlocked = true\r\n'clé' = 1\r\n";
    let marked = format!("\u{feff}{text}");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let device = configured("");
    for bytes in
        [text.replace('\n', "").into(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
    {
        device.file("home/config.toml", bytes);
        device.cli(&["daemon"]).fails_with("line 3: unknown key `clé`");
    }
    device.file("home/config.toml", b"# Caf\xe9\n");
    device.cli(&["daemon"]).fails_with("saved as UTF-8");
}

#[test]
fn a_command_is_not_run_from_a_file_that_anyone_can_change() {
    let device = configured("password-command = 'true'");
    fs::set_permissions(device.home().join("config.toml"), Permissions::from_mode(0o666)).unwrap();
    device.cli(&["daemon"]).fails_with("chmod o-w");
}

#[cfg(target_os = "linux")]
#[test]
fn with_no_home_named_the_file_is_in_the_users_config_folder() {
    let user = scratch();
    fs::create_dir(user.path().join("hearth")).unwrap();
    fs::write(user.path().join("hearth/config.toml"), "colour = true").unwrap();
    let mut command = hearth();
    command.envs(["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"].map(|name| (name, user.path())));
    run(command.arg("status")).fails_with("unknown key `colour`");
    run(command.env("HEARTH_CONFIG", user.path().join("other.toml"))).fails_with("other.toml");
}
