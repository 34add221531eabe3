//! What `sync` and `status` say when not all is well.

use super::*;

#[test]
fn sync_of_one_collection_needs_it_to_exist_somewhere() {
    let relay = Relay::built_in();
    let (laptop, mut phone) = pair(&relay.url);
    phone.stop();
    laptop.put("items", json!({"id": "a"}));
    laptop.fail("sync", json!({"collection": "itmes"})).is("not_found", "itmes");
    phone.start();
    phone.call("sync", json!({"collection": "items"}));
    assert_eq!(phone.count("items"), 1);
}

#[test]
fn sync_of_one_collection_fails_if_only_other_collections_relays_answer() {
    let (circle, mut own) = (Circle::new(), Relay::built_in());
    let (owner, member) = (circle.owner(), Device::create(&Account::fresh(), &[&own.url]));
    member.accept(&owner.link(json!({})));
    own.stop();
    member.put("diary", json!({"id": "a"}));
    member.call("sync", json!({"collection": LIST}));
    member.fail("sync", json!({"collection": "diary"})).is("sync", "no relay or peer of `diary`");
}

/// The disk is played by a limit on the size of the relay's files.
#[cfg(target_os = "linux")]
#[test]
fn a_relay_on_a_full_disk_holds_up_no_sync_and_is_named_for_what_it_is() {
    use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
    let (good, full) = (Relay::built_in(), Relay::built_in());
    let limit = |bytes: Option<u64>| {
        let maximum = getrlimit(Resource::Fsize).maximum;
        prlimit(Pid::from_raw(full.id() as i32), Resource::Fsize, Rlimit { current: bytes.or(maximum), maximum })
            .unwrap();
    };
    let laptop = Device::create(&Account::fresh(), &[&good.url, &full.url]);
    laptop.sync();
    limit(Some(0));
    laptop.put_all("items", &bulky(20));
    let skipped = laptop.sync()["skipped"].to_string();
    assert!(skipped.contains(&full.url) && skipped.contains("disk is full"), "{skipped}");
    let shown = laptop.cli(&["status"]).ok();
    assert!(shown.contains("disk is full") && !shown.contains("throttled") && !shown.contains("its rate"), "{shown}");
    assert_eq!((laptop.status()["state"].take(), laptop.pending()), (json!("degraded"), 0));
    let said = laptop.cli(&["sync"]).ok();
    assert!(said.starts_with(&format!("Not in sync with {}", full.url)) && said.contains("refuses"), "{said}");
    limit(None);
    assert_eq!(laptop.sync()["skipped"], json!([]));
    assert!(full.events() == good.events());
}
