//! The end of a membership: removal, leaving, and ending a share.

use serde_json::json;

use crate::support::{Circle, Device, Keyring, LIST, all_show, eventually_eq, noise, settle};

const DAY: u64 = 86_400_000;

#[track_caller]
fn assert_told(device: &Device, standing: &str) {
    assert_eq!(device.standing(), standing);
    let notice = &device.status()["notices"][0];
    assert_eq!(json!([notice["collection"], notice["standing"]]), json!([LIST, standing]));
    device.cannot_write();
}

#[test]
fn a_removed_members_earlier_writes_and_deletes_stand_in_their_name() {
    let circle = Circle::new();
    let owner = circle.owner();
    owner.note("doomed", "to be deleted");
    let (removed, staying) = (circle.member(&owner, "writer"), circle.member(&owner, "writer"));
    removed.note("theirs", "written in good standing");
    removed
        .collection(LIST)
        .update("first", json!({"set": {"done": true}, "inc": {"votes": 2}, "add": {"tags": ["a"]}}));
    removed.collection(LIST).on("record.delete", "doomed");
    settle(&[&removed, &owner, &staying]);
    let before = owner.records(LIST);

    owner.remove(&removed.key());
    let (phone, newcomer) = (circle.second_device(&owner), circle.member(&owner, "reader"));
    staying.sync();
    staying.call("rebuild", json!({}));
    all_show(&[&owner, &phone, &staying, &newcomer], &["first", "theirs"]);
    for device in [&owner, &phone, &staying, &newcomer] {
        let list = device.collection(LIST);
        assert_eq!(device.records(LIST), before);
        assert!(device.member(&removed).is_null());
        let meta = &list.call("record.get", json!({"id": "theirs", "meta": true}))["record"]["_meta"];
        assert_eq!(meta["createdBy"], removed.key());
        for id in ["theirs", "first", "doomed"] {
            assert_eq!(list.on("record.history", id)["history"][0]["by"], removed.key(), "{id}");
        }
    }
}

#[test]
fn a_removed_members_late_and_backdated_writes_never_show() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (mut removed, staying) = (circle.member(&owner, "writer"), circle.member(&owner, "writer"));
    let (key, keys) = (removed.key(), Keyring::of(&removed, &[]));
    keys.write(&circle.relay, DAY, json!({"id": "in-time", "put": {}}));
    all_show(&[&owner, &staying, &removed], &["first", "in-time"]);
    circle.unheard(&mut removed, |removed| removed.note("unsent", "written before the removal"));

    owner.remove(&key);
    owner.sync();
    keys.write(&circle.relay, DAY, json!({"id": "backdated", "put": {}}));
    keys.write(&circle.relay, 0, json!({"id": "late", "put": {}}));
    keys.write(&circle.relay, 0, json!({"id": "first", "delete": true}));
    removed.start();
    removed.sync();

    let (phone, newcomer) = (circle.second_device(&staying), circle.member(&owner, "reader"));
    all_show(&[&owner, &staying, &phone, &newcomer], &["first", "in-time"]);
}

#[test]
fn a_write_that_only_another_member_saw_before_the_removal_is_taken_back() {
    let circle = Circle::new();
    let mut owner = circle.owner();
    let (removed, staying) = (circle.member(&owner, "writer"), circle.member(&owner, "writer"));
    circle.unheard(&mut owner, |owner| owner.remove(&removed.key()));
    removed.note("late", "the owner never saw this");
    removed.note("first", "defaced");
    all_show(&[&removed, &staying], &["first", "late"]);

    owner.start();
    all_show(&[&owner, &staying], &["first"]);
    assert_eq!(staying.record(LIST, "first")["text"], "from the owner");
    assert!(staying.status()["events"]["void"].as_u64().unwrap() > 0);
}

#[test]
fn a_removed_member_is_told_keeps_their_copy_and_opens_nothing_new() {
    let circle = Circle::new();
    let (owner, removed, staying) = (circle.owner(), circle.person(), circle.person());
    let link = owner.link(json!({}));
    removed.accept(&link);
    staying.accept(&link);
    let mut phone = circle.second_device(&removed);
    removed.note("theirs", "before-removal");
    all_show(&[&removed, &phone, &staying, &owner], &["first", "theirs"]);

    owner.remove(&removed.key());
    settle(&[&owner, &staying]);
    let (keys, before) = (Keyring::of(&removed, &[&link]), circle.relay.events());
    let readable = keys.read(&circle.relay);
    owner.note("owners", "after-removal");
    staying.note("stayings", "after-removal");
    staying.call("profile.set", json!({"name": "after-removal"}));
    let newcomer = circle.member(&owner, "writer");
    newcomer.note("newcomers", "after-removal");
    all_show(&[&newcomer, &staying, &owner], &["first", "newcomers", "owners", "stayings", "theirs"]);

    assert!(readable.contains("before-removal"));
    assert!(Keyring::of(&staying, &[]).read(&circle.relay).contains("after-removal"));
    let opened = keys.open(&circle.relay).into_iter().filter(|opened| !before.contains(&opened.event));
    let new: Vec<_> = opened.filter(|opened| !opened.is_own).map(|opened| opened.text).collect();
    assert!(new.is_empty(), "the removed member opens {new:?}");

    Device::alone().is_refused(json!({"link": link}), "closed");
    removed.is_refused(json!({"link": link}), "closed");
    phone.sync();
    phone.restart();
    all_show(&[&removed, &phone], &["first", "theirs"]);
    for device in [&removed, &phone] {
        assert_told(device, "removed");
    }
}

#[test]
fn a_member_who_wrote_offline_during_a_removal_loses_and_leaks_nothing() {
    let circle = Circle::new();
    let (owner, removed) = (circle.owner(), circle.person());
    let link = owner.link(json!({}));
    removed.accept(&link);
    let mut staying = circle.member(&owner, "writer");
    let mut owners_phone = circle.second_device(&owner);
    staying.note("before", "before-removal");
    settle(&[&staying, &removed, &owner, &owners_phone]);
    circle.unheard(&mut staying, |staying| {
        staying.note("offline", "written-offline");
        staying.note("large", &format!("written-offline {}", noise(1, 150_000)));
        staying.collection(LIST).update("first", json!({"inc": {"votes": 1}}));
    });
    circle.unheard(&mut owners_phone, |phone| phone.note("phone", "written-offline"));

    owner.remove(&removed.key());
    owner.sync();
    staying.start();
    owners_phone.start();
    all_show(&[&staying, &owners_phone, &owner], &["before", "first", "large", "offline", "phone"]);
    assert_eq!((owner.record(LIST, "first")["votes"].as_i64(), staying.pending()), (Some(1), 0));

    assert!(Keyring::of(&staying, &[]).read(&circle.relay).contains("written-offline"));
    let read = Keyring::of(&removed, &[&link]).read(&circle.relay);
    assert!(read.contains("before-removal") && !read.contains("written-offline") && !read.contains("votes"));
}

#[test]
fn two_of_the_owners_devices_remove_different_people_at_once() {
    let circle = Circle::new();
    let laptop = circle.owner();
    let [one, other, staying] = [(); 3].map(|()| circle.member(&laptop, "writer"));
    let phone = circle.second_device(&laptop);
    one.note("one", "before-removal");
    other.note("other", "before-removal");
    settle(&[&one, &other, &staying, &laptop, &phone]);

    circle.gate.cut();
    laptop.remove(&one.key());
    phone.remove(&other.key());
    circle.gate.reopen();
    let remaining = [&laptop, &phone, &staying];
    settle(&remaining);
    for (id, device) in ["laptop", "phone", "staying"].into_iter().zip(remaining) {
        device.note(id, "after-removal");
    }

    all_show(&remaining, &["first", "laptop", "one", "other", "phone", "staying"]);
    for device in remaining {
        assert_eq!((device.members().len(), device.role_of(&staying)), (2, json!("writer")));
    }
    for removed in [&one, &other] {
        removed.sync();
        assert_told(removed, "removed");
        let read = Keyring::of(removed, &[]).read(&circle.relay);
        assert!(read.contains("before-removal") && !read.contains("after-removal"));
    }
}

#[test]
fn someone_invited_again_works_normally_and_their_void_writes_stay_void() {
    let circle = Circle::new();
    let mut owner = circle.owner();
    let (member, witness) = (circle.member(&owner, "writer"), circle.member(&owner, "reader"));
    let phone = circle.second_device(&member);
    member.note("kept", "before the removal");
    settle(&[&member, &owner]);
    circle.unheard(&mut owner, |owner| owner.remove(&member.key()));
    member.note("void", "after the removal");
    member.sync();
    owner.start();
    owner.note("meanwhile", "while they were out");
    settle(&[&owner, &member, &phone]);
    assert_told(&member, "removed");

    assert_eq!(member.accept(&owner.link(json!({})))["collections"], json!([LIST]));
    member.note("again", "a writer once more");
    settle(&[&member, &phone]);
    phone.note("phone", "on every device");
    all_show(&[&phone, &member, &owner, &witness], &["again", "first", "kept", "meanwhile", "phone"]);
    assert_eq!((witness.members().len(), witness.role_of(&member)), (3, json!("writer")));
    assert_eq!(phone.status()["notices"], json!([]));
}

#[test]
fn someone_who_leaves_keeps_a_copy_and_their_writes_stand() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (leaving, staying) = (circle.member(&owner, "writer"), circle.member(&owner, "writer"));
    let phone = circle.second_device(&leaving);
    leaving.note("parting", "before-leaving");
    leaving.collection(LIST).call("leave", json!({}));
    settle(&[&leaving, &phone, &owner, &staying]);
    owner.note("later", "after-leaving");

    all_show(&[&owner, &staying], &["first", "later", "parting"]);
    assert!(staying.member(&leaving).is_null());
    all_show(&[&leaving, &phone], &["first", "parting"]);
    assert_eq!(phone.standing(), "left");
    phone.cannot_write();
    let read = Keyring::of(&leaving, &[]).read(&circle.relay);
    assert!(read.contains("before-leaving") && !read.contains("after-leaving"));

    leaving.collection(LIST).call("collection.drop", json!({}));
    settle(&[&leaving, &phone, &owner]);
    assert_eq!((phone.collection_names().len(), owner.count(LIST)), (0, 3));
}

#[test]
fn ending_a_share_removes_everyone_and_it_can_start_again() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (writer, reader) = (circle.member(&owner, "writer"), circle.member(&owner, "reader"));
    let unused = owner.link(json!({}));
    writer.note("theirs", "before-the-end");
    settle(&[&writer, &owner, &reader]);

    owner.collection(LIST).call("unshare", json!({}));
    owner.note("later", "after-the-end");
    all_show(&[&owner], &["first", "later", "theirs"]);
    assert_eq!((owner.members().len(), owner.open_invites().len()), (1, 0));
    all_show(&[&writer, &reader], &["first", "theirs"]);
    for member in [&writer, &reader] {
        assert_told(member, "removed");
        let read = Keyring::of(member, &[&unused]).read(&circle.relay);
        assert!(read.contains("before-the-end") && !read.contains("after-the-end"));
    }
    Device::alone().is_refused(json!({"link": unused}), "closed");

    all_show(&[&circle.member(&owner, "reader"), &owner], &["first", "later", "theirs"]);
}

#[test]
fn a_removal_says_where_the_member_remains_and_can_cover_all_of_it() {
    let circle = Circle::new();
    let (owner, member, other) = (circle.owner(), Device::alone(), Device::alone());
    for name in ["chores", "photos", "plans"] {
        owner.put(name, json!({"id": "first"}));
    }
    let link = owner.call("share", json!({"collections": ["chores", LIST, "photos"]}))["link"].take();
    member.call("join", json!({"link": link}));
    other.call("join", json!({"link": link}));
    member.call("join", json!({"link": owner.call("share", json!({"collections": ["plans"]}))["link"]}));
    settle(&[&member, &other, &owner]);

    let removed = owner.collection(LIST).call("member.remove", json!({"member": member.key()}));
    assert_eq!(json!([removed["removed"], removed["remaining"]]), json!([[LIST], ["chores", "photos", "plans"]]));
    let said = owner.cli(&["member", "remove", "chores", &member.key()]).stderr;
    assert!(said.contains("still a member of `photos`, `plans`") && said.contains("remove --all"), "{said}");
    owner.fail("member.remove", json!({"member": member.key()})).is("validation", "`all`");
    owner
        .collection("typo")
        .fail("member.remove", json!({"member": member.key(), "all": true}))
        .is("not_found", "typo");
    owner.fail("member.remove", json!({"member": owner.key(), "all": true})).is("validation", "owner");

    let removed = owner.cli(&["member", "remove", "--all", &member.key(), "--json"]).json();
    assert_eq!(json!([removed["removed"], removed["remaining"]]), json!([["photos", "plans"], []]));
    owner.cli(&["member", "remove", LIST, &member.key(), "--all"]).fails_with("no member of any");
    owner.sync();
    let standings = |device: &Device, names: &[&str]| {
        Vec::from_iter(names.iter().map(|name| device.collection(name).call("members", json!({}))["standing"].take()))
    };
    eventually_eq(|| standings(&member, &["chores", LIST, "photos", "plans"]), ["removed"; 4]);
    other.sync();
    assert_eq!(standings(&other, &["chores", LIST, "photos"]), ["writer"; 3]);
    let unshared = owner.collection(LIST).call("unshare", json!({}))["warnings"].to_string();
    assert!(unshared.contains("still members of `chores`, `photos`"), "{unshared}");
}

#[test]
fn a_removal_does_not_make_the_others_merge_the_collection_anew() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (removed, staying) = (circle.member(&owner, "writer"), circle.member(&owner, "writer"));
    removed.note("theirs", &noise(1, 100_000));
    removed.collection(LIST).update("first", json!({"inc": {"votes": 2}}));
    all_show(&[&removed, &owner, &staying], &["first", "theirs"]);
    let list = staying.collection(LIST);
    let (cursor, history) = (list.call("changes", json!({}))["cursor"].take(), list.on("record.history", "first"));

    owner.remove(&removed.key());
    settle(&[&owner, &staying]);
    // Merging anew ends every cursor.
    assert_eq!(list.call("changes", json!({"after": cursor}))["changes"], json!([]));
    assert_eq!(list.on("record.history", "first"), history);
    let counts = staying.status()["events"].take();
    staying.call("verify", json!({}));
    staying.call("rebuild", json!({}));
    assert!(counts["void"].as_u64() > Some(0) && staying.status()["events"] == counts, "{counts}");
}

#[test]
fn what_each_member_is_sent_at_a_removal_does_not_grow_with_earlier_ones() {
    let circle = Circle::new();
    let owner = circle.owner();
    let staying = circle.member(&owner, "writer");
    // Closing a link changes the key as a removal does.
    let shut_out = || {
        owner.call("invite.close", json!({"invite": owner.share(json!({}))["invite"]}));
        settle(&[&owner, &staying]);
    };
    (0..8).for_each(|_| shut_out());
    let opened = Keyring::of(&staying, &[]).open(&circle.relay).into_iter().map(|opened| opened.text);
    let wraps = opened.filter(|text| text.starts_with(r#"{"roster":{"epoch""#) && text.lines().count() == 1);
    let sizes = Vec::from_iter(wraps.map(|text| text.len()));
    assert!(sizes.len() > 8 && sizes.iter().all(|size| *size < 400), "{sizes:?}");

    staying.note("second", "under the latest key");
    all_show(&[&circle.member(&owner, "reader"), &circle.second_device(&staying), &owner], &["first", "second"]);
}
