//! Two folders that share a log through a link.

use std::os::unix::fs::symlink;

use super::*;

#[test]
fn a_log_that_two_homes_share_is_held_by_one_even_after_compaction() {
    let mut first = Device::alone();
    let twin = |first: &Device, is_hard: bool| {
        let twin = Device::blank(&first.account);
        fs::create_dir(twin.home()).unwrap();
        for name in ["account.json", LOG] {
            let (from, to) = (first.home().join(name), twin.home().join(name));
            if is_hard { fs::hard_link(from, to) } else { symlink(from, to) }.unwrap();
        }
        twin
    };
    let assert_held = |first: &Device| {
        for twin in [twin(first, true), twin(first, false)] {
            twin.cli(&["daemon", "--locked"]).fails_with("log.redb is in use by another process");
        }
    };
    first.set("kept", 1);
    assert_held(&first);
    first.call("compact", json!({"erase": true}));
    assert_held(&first);
    first.call("lock", json!({}));
    assert_held(&first);
    first.stop();
    let mut second = twin(&first, true);
    second.start();
    assert_eq!(second.get("kept"), 1);
}

#[test]
fn a_log_that_two_relays_share_is_held_by_one() {
    let (first, other) = (Relay::built_in(), scratch());
    fs::hard_link(first.data().join("relay.redb"), other.path().join("relay.redb")).unwrap();
    run(hearth().args(["relay", "serve", "--listen", "127.0.0.1:0", "--data"]).arg(other.path()))
        .fails_with("in use by another process");
}
