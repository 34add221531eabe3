//! Sharing a collection: what an invitee gets, roles, invites, relays and profiles.

use serde_json::json;

use crate::support::{
    Account, Circle, Device, Keyring, LIST, Relay, Secrets, all_show, eventually, eventually_eq, numbered, settle,
};

#[test]
fn three_accounts_edit_one_collection_on_all_their_devices() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (writer, reader) = (circle.member(&owner, "writer"), circle.member(&owner, "reader"));
    let (owners_phone, writers_phone) = (circle.second_device(&owner), circle.second_device(&writer));

    writers_phone.note("second", "from the writer's phone");
    eventually_eq(|| reader.record(LIST, "second")["text"].clone(), "from the writer's phone");
    circle.gate.cut();
    writer.collection(LIST).update("first", json!({"set": {"done": true}, "inc": {"votes": 2}}));
    owners_phone.collection(LIST).update("first", json!({"set": {"text": "edited"}, "inc": {"votes": 3}}));
    circle.gate.reopen();

    let everyone = [&owner, &owners_phone, &writer, &writers_phone, &reader];
    all_show(&everyone, &["first", "second"]);
    assert_eq!(reader.record(LIST, "first"), json!({"id": "first", "text": "edited", "done": true, "votes": 5}));
    for device in everyone {
        assert_eq!([&owner, &writer, &reader].map(|other| device.role_of(other)), ["owner", "writer", "reader"]);
        assert_eq!((device.members().len(), device.pending()), (3, 0));
        assert_eq!(device.member(device)["you"], true);
    }
}

#[test]
fn an_invitee_cannot_read_what_was_deleted_or_overwritten_before_the_first_share() {
    let circle = Circle::new();
    let (owner, invitee) = (circle.owner(), circle.person());
    let list = owner.collection(LIST);
    owner.note("erased-record", "deleted-text");
    owner.note("replaced", "replaced-text");
    list.put(json!({"id": "edited", "text": "overwritten-text", "extra": "unset-text", "tags": ["removed-tag"]}));
    owner.put("diary", json!({"id": "monday", "text": "unshared-text"}));
    owner.sync();
    list.on("record.delete", "erased-record");
    owner.note("replaced", "present-text");
    list.update("edited", json!({"set": {"text": "new"}, "unset": ["extra"], "remove": {"tags": ["removed-tag"]}}));

    let link = owner.link(json!({}));
    invitee.accept(&link);
    all_show(&[&owner, &invitee], &["edited", "first", "replaced"]);

    let read = Keyring::of(&invitee, &[&link]).read(&circle.relay);
    let owners = Keyring::of(&owner, &[]).read(&circle.relay);
    assert!(read.contains("present-text"));
    for past in ["deleted-text", "replaced-text", "overwritten-text", "unset-text", "removed-tag", "unshared-text"] {
        assert!(owners.contains(past), "{past} never reached the relay");
        assert!(!read.contains(past), "the invitee can read {past}");
    }
    assert!(!read.contains("erased-record"), "the invitee can read a deleted record's id");
    assert!(list.on("record.history", "replaced").to_string().contains("replaced-text"), "the owner lost history");
}

#[test]
fn writes_of_an_owners_device_that_was_offline_during_the_first_share_reach_the_invitee() {
    let circle = Circle::new();
    let (laptop, invitee) = (circle.owner(), circle.person());
    laptop.note("doomed", "deleted while offline");
    let mut phone = circle.second_device(&laptop);
    circle.unheard(&mut phone, |phone| {
        phone.note("offline", "offline-draft");
        phone.note("offline", "offline-final");
        phone.collection(LIST).update("first", json!({"set": {"done": true}}));
        phone.collection(LIST).on("record.delete", "doomed");
    });
    let link = laptop.link(json!({}));
    invitee.accept(&link);
    all_show(&[&laptop, &invitee], &["doomed", "first"]);

    phone.start();
    all_show(&[&phone, &laptop, &invitee], &["first", "offline"]);
    assert_eq!(invitee.record(LIST, "first")["done"], true);
    let read = Keyring::of(&invitee, &[&link]).read(&circle.relay);
    assert!(read.contains("offline-final") && !read.contains("offline-draft"));
}

#[test]
fn someone_who_joins_after_several_epochs_reads_every_shared_record() {
    let circle = Circle::new();
    let owner = circle.owner();
    owner.put_all(LIST, &numbered(1500));
    let staying = circle.member(&owner, "writer");
    for round in 0..2 {
        let passing = circle.member(&owner, "writer");
        for (name, device) in [("owner", &owner), ("staying", &staying), ("passing", &passing)] {
            device.note(&format!("{name}-{round}"), "between epochs");
        }
        settle(&[&passing, &staying, &owner]);
        owner.remove(&passing.key());
    }
    owner.call("invite.close", json!({"invite": owner.share(json!({}))["invite"]}));
    settle(&[&owner, &staying]);

    let late = circle.person();
    late.accept(&owner.link(json!({"role": "reader"})));
    assert_eq!(late.count(LIST), 1507, "join returned before the records were here");
    assert_eq!(late.records(LIST), owner.records(LIST));
}

#[test]
fn closing_one_invite_leaves_the_others_working() {
    let circle = Circle::new();
    let (owner, early, late) = (circle.owner(), circle.person(), circle.person());
    let (closed, open) = (owner.share(json!({})), owner.share(json!({"role": "reader"})));
    let closed_link = closed["link"].as_str().unwrap();
    early.accept(closed_link);
    settle(&[&early, &owner]);
    assert_eq!(owner.open_invites().len(), 2);

    owner.call("invite.close", json!({"invite": closed["invite"]}));
    owner.note("later", "after-closing");
    early.note("early", "still a writer");
    settle(&[&owner, &early]);
    assert_eq!(owner.open_invites().iter().map(|invite| &invite["id"]).collect::<Vec<_>>(), [&open["invite"]]);

    late.is_refused(json!({"link": closed_link}), "closed");
    let read = Keyring::of(&late, &[closed_link]).read(&circle.relay);
    assert!(read.contains("from the owner") && !read.contains("after-closing"));
    late.accept(open["link"].as_str().unwrap());
    all_show(&[&late, &owner, &early], &["early", "first", "later"]);
    assert_eq!([&early, &late].map(|member| owner.role_of(member)), ["writer", "reader"]);
}

#[test]
fn a_correctly_signed_write_by_a_reader_changes_nothing() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (writer, reader) = (circle.member(&owner, "writer"), circle.member(&owner, "reader"));
    let phone = circle.second_device(&reader);
    reader.cannot_write();

    let readers = Keyring::of(&reader, &[]);
    readers.write(&circle.relay, 0, json!({"id": "by-reader", "put": {}}));
    readers.write(&circle.relay, 0, json!({"id": "first", "set": {"text": "defaced"}}));
    readers.write(&circle.relay, 0, json!({"id": "first", "delete": true}));
    // The same hand-made write counts when a writer signs it.
    Keyring::of(&writer, &[]).write(&circle.relay, 0, json!({"id": "by-writer", "put": {}}));

    all_show(&[&owner, &writer, &reader, &phone], &["by-writer", "first"]);
    assert_eq!(owner.record(LIST, "first")["text"], "from the owner");
}

#[test]
fn a_change_of_role_keeps_earlier_writes_and_revives_no_void_one() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (member, witness) = (circle.member(&owner, "writer"), circle.member(&owner, "reader"));
    let everyone = [&member, &owner, &witness];
    let set_role = |role: &str| {
        owner.collection(LIST).call("member.setRole", json!({"member": member.key(), "role": role}));
        settle(&everyone);
        assert_eq!((member.standing(), witness.role_of(&member)), (json!(role), json!(role)));
    };
    member.note("as-writer", "kept");
    settle(&everyone);

    set_role("reader");
    member.cannot_write();
    Keyring::of(&member, &[]).write(&circle.relay, 0, json!({"id": "as-reader", "put": {}}));
    all_show(&everyone, &["as-writer", "first"]);

    set_role("writer");
    member.note("promoted", "counts");
    all_show(&everyone, &["as-writer", "first", "promoted"]);
}

#[test]
fn only_the_owner_manages_a_share() {
    let circle = Circle::new();
    let owner = circle.owner();
    let (writer, reader) = (circle.member(&owner, "writer"), circle.member(&owner, "reader"));
    settle(&[&writer]);
    let list = writer.collection(LIST);
    writer.fail("share", json!({"collections": [LIST]})).is("forbidden", "owner");
    list.fail("member.remove", json!({"member": reader.key()})).is("forbidden", "owner");
    list.fail("member.setRole", json!({"member": reader.key(), "role": "writer"})).is("forbidden", "owner");
    list.fail("collection.setRelays", json!({"relays": [circle.relay.url]})).is("forbidden", "owner");
    list.fail("unshare", json!({})).is("forbidden", "owner");
}

#[test]
fn the_owner_moves_a_collection_to_another_relay() {
    let (circle, new) = (Circle::new(), Relay::built_in());
    let (owner, member) = (circle.owner(), Device::alone());
    member.accept(&owner.link(json!({})));
    member.note("before", "through the old relay");
    settle(&[&member, &owner]);

    owner.collection(LIST).call("collection.setRelays", json!({"relays": [new.url]}));
    settle(&[&owner, &member]);
    assert_eq!(member.collection(LIST).call("members", json!({}))["relays"], json!([new.url]));

    circle.gate.cut();
    member.note("after", "through the new relay");
    eventually("the write arrives", || !owner.record(LIST, "after").is_null());
    let late = Device::alone();
    late.accept(&owner.link(json!({})));
    assert_eq!(late.collection(LIST).ids(json!({})), ["after", "before", "first"]);
}

#[test]
fn a_profile_shows_in_members_and_history_and_never_on_the_relay() {
    let circle = Circle::new();
    let (owner, member) = (circle.owner(), circle.person());
    owner.call("profile.set", json!({"name": "Name of the owner"}));
    member.call("profile.set", json!({"name": "Earlier name", "about": "Buys the milk"}));
    let link = owner.link(json!({}));
    member.accept(&link);
    member.note("milk", "two litres");
    settle(&[&member, &owner]);
    assert_eq!(member.member(&owner)["name"], "Name of the owner");
    assert_eq!(owner.member(&member)["about"], "Buys the milk");

    member.call("profile.set", json!({"name": "Later name", "about": null, "picture": "https://pictures.invalid/a"}));
    settle(&[&member, &owner]);
    let row = owner.member(&member);
    assert_eq!(
        json!([row["name"], row["about"], row["picture"]]),
        json!(["Later name", null, "https://pictures.invalid/a"])
    );
    let entry = &owner.collection(LIST).on("record.history", "milk")["history"][0];
    assert_eq!(json!([entry["by"], entry["name"]]), json!([member.key(), "Later name"]));

    let names = ["Name of the owner", "Later name", "Buys the milk", "two litres", LIST, &link[14..]];
    let secrets = Secrets::new(names.map(str::to_owned).into_iter().chain([owner.key(), member.key()]));
    secrets.assert_not_on_relay(&circle.relay);
    let events = json!(circle.relay.events()).to_string();
    for device in [&owner, &member] {
        let account = nostr::PublicKey::parse(&device.key()).unwrap().to_hex();
        assert!(!events.contains(&account), "the relay saw an account's key");
        Secrets::new(names).assert_not_on_device(device);
    }
}

#[test]
fn share_warns_of_a_link_that_cannot_work_yet() {
    let alone = Device::alone();
    alone.note("first", "nowhere to go");
    let invite = alone.share(json!({}));
    assert!(invite["reached"] == false && invite["warnings"].to_string().contains("relay"), "{invite}");

    let circle = Circle::new();
    let owner = Device::create(&Account::fresh(), &[&circle.gate.url]);
    owner.note("first", "on its way");
    let invite = owner.share(json!({}));
    assert_eq!(json!([invite["reached"], invite["warnings"], invite["role"]]), json!([true, [], "writer"]));
    let listed = &owner.open_invites()[0];
    let lasts = listed["expires"].as_u64().unwrap() - listed["createdAt"].as_u64().unwrap();
    assert_eq!((lasts + 1_800_000) / 3_600_000, 7 * 24);
}

#[test]
fn a_mistaken_share_makes_no_invite() {
    let owner = Device::alone();
    owner.note("first", "private");
    let mistakes = json!({"role": "owner", "expires": "soon", "uses": 0, "relays": ["not a relay"], "collections": []});
    for (field, value) in mistakes.as_object().unwrap() {
        let mut params = json!({"collections": [LIST]});
        params[field] = value.clone();
        owner.fail("share", params).is("validation", "");
    }
    owner.fail("share", json!({"collections": [LIST, "misspelt"]})).is("not_found", "misspelt");
    owner.fail("share", json!({"collections": ["$catalog"]})).is("validation", "");
    assert!(owner.open_invites().is_empty());
}
