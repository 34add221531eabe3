//! Devices and members that sync with no relay, and what a listening daemon keeps from everyone else.

use std::net::SocketAddr;

use nostr::{Event, EventBuilder, Keys, Kind, Tag};
use serde_json::{Value, json};

use hearthd::internal::identity::Signer;
use hearthd::internal::roster::{InviteLink, invite_secret};

use crate::support::*;

struct Listening {
    device: Device,
    address: SocketAddr,
    url: String,
}

fn listen(mut device: Device) -> Listening {
    device.stop();
    device.start_with(&["--listen", &SocketAddr::new(own_address().ip(), 0).to_string()]);
    let url = device.status()["listening"].as_str().unwrap().to_owned();
    Listening { address: url["ws://".len()..].parse().unwrap(), url, device }
}

fn log_in(device: &Device, url: &str) -> Output {
    device.cli(&["login", "--account", &device.account.name, "--password-file", &device.password_file(), "--peer", url])
}

fn second_device(first: &Listening) -> Device {
    let mut device = Device::blank(&first.device.account);
    log_in(&device, &first.url).ok();
    device.start();
    device.sync();
    device
}

fn owner() -> Listening {
    let owner = listen(Device::alone());
    owner.device.note("first", "from the owner");
    owner.device.set("diary", "private");
    owner
}

fn member(owner: &Listening, terms: Value) -> Device {
    let member = Device::alone();
    assert_eq!(member.accept(&owner.device.link(terms))["announced"], true);
    member
}

fn sees(device: &Device, id: &str) {
    eventually("the record arrives", || !device.record(LIST, id).is_null());
}

fn invite_keys(link: &str) -> Keys {
    let link = InviteLink::parse(link).unwrap();
    Signer::new(invite_secret(&link.unlock(None).unwrap(), link.collections[0].0)).keys()
}

/// A client, and the challenge that it was given.
fn visit(peer: &Listening) -> (NostrClient, String) {
    let mut client = NostrClient::connect(peer.address);
    let challenge = client.expect("AUTH")[1].as_str().unwrap().to_owned();
    (client, challenge)
}

fn proof(keys: &Keys, url: &str, challenge: &str) -> Event {
    let tags = [["relay", url], ["challenge", challenge]].map(|tag| Tag::parse(tag).unwrap());
    EventBuilder::new(Kind::Authentication, "").tags(tags).sign_with_keys(keys).unwrap()
}

fn proves(client: &mut NostrClient, proof: &Event) -> bool {
    client.send(json!(["AUTH", proof]));
    client.expect("OK")[2] == true
}

fn data(keys: &Keys) -> Event {
    EventBuilder::new(Kind::from(4078), "x").sign_with_keys(keys).unwrap()
}

#[test]
fn devices_sync_live_in_both_directions_and_through_the_listener() {
    let desk = listen(Device::alone());
    desk.device.set("before", 1);
    let (laptop, mut phone) = (second_device(&desk), second_device(&desk));
    assert_eq!(laptop.get("before"), 1);
    desk.device.set("down", 2);
    laptop.put("fresh", json!({"id": "up"}));
    eventually_eq(|| (phone.get("down"), phone.record("fresh", "up")), (json!(2), json!({"id": "up"})));
    for device in [&desk.device, &laptop] {
        eventually_eq(|| (device.pending(), device.status()["state"].take()), (0, json!("idle")));
    }
    assert_eq!(desk.device.status()["peers"][1]["incoming"], true);

    phone.restart();
    phone.call("rebuild", json!({}));
    phone.sync();
    assert!(phone.cli(&["peer", "list"]).ok().contains(&desk.url));
    desk.device.set("last", 3);
    desk.device.sync();
    assert_eq!((phone.get("last"), desk.device.pending()), (json!(3), 0));

    phone.cli(&["peer", "rm", &desk.url]).ok();
    phone.fail("sync", json!({})).is("sync", "nothing to sync with");
    assert_eq!(laptop.status()["peers"][0]["url"], desk.url);
}

#[test]
fn a_wrong_password_or_a_locked_listener_opens_nothing() {
    let desk = listen(Device::alone());
    log_in(&Device::blank(&Account::fresh()), &desk.url).fails_with("no such account");
    desk.device.fail("peer.add", json!({"url": desk.url})).is("validation", "own address");
    Device::blank(&Account::fresh())
        .cli(&["daemon", "--listen", &desk.address.to_string()])
        .fails_with("cannot listen");

    let laptop = second_device(&desk);
    desk.device.call("lock", json!({}));
    laptop.set("meanwhile", 1);
    laptop.fail("sync", json!({})).is("sync", "safe on this device");
    desk.device.call("unlock", json!({"password": desk.device.account.password}));
    eventually_eq(|| desk.device.get("meanwhile"), 1);
}

#[test]
fn members_join_through_a_peer_and_pass_on_each_others_events() {
    let mut owner = owner();
    let (ann, bob) = (member(&owner, json!({"uses": 1})), member(&owner, json!({})));
    ann.note("second", "from a member");
    sees(&bob, "first");
    sees(&bob, "second");
    assert_eq!(owner.device.role_of(&ann), "writer");
    owner.device.sync();
    assert_eq!(owner.device.pending(), 2, "no member may hold the key-value write, or the one from before the share");

    owner.device.stop();
    let ann = listen(ann);
    ann.device.note("third", "with the owner away");
    bob.cli(&["peer", "add", &ann.url]).ok();
    sees(&bob, "third");
}

#[test]
fn a_removed_member_hears_of_it_and_of_nothing_else() {
    let owner = owner();
    let mut ann = member(&owner, json!({}));
    ann.sync();
    let (key, stored) = (ann.key(), ann.status()["events"]["stored"].as_u64().unwrap());
    ann.stop();
    owner.device.note("unseen", "under the epoch that the member holds");
    owner.device.remove(&key);
    owner.device.note("later", "after the removal");
    ann.start();
    eventually_eq(|| ann.standing(), "removed");
    assert_eq!(ann.collection(LIST).ids(json!({})), ["first"]);
    assert!(
        ann.status()["events"]["stored"].as_u64().unwrap() <= stored + 2,
        "only the key's and the invite's notices"
    );
}

#[test]
fn an_invite_reads_only_its_collection_and_only_while_it_is_open() {
    let owner = owner();
    let shared = owner.device.share(json!({}));
    let link = shared["link"].as_str().unwrap();
    let (keys, (mut client, challenge)) = (invite_keys(link), visit(&owner));
    assert!(proves(&mut client, &proof(&keys, &owner.url, &challenge)));
    let (open, sharing_key) = (client.fetch(json!({})), InviteLink::parse(link).unwrap().collections[0].0.to_string());
    assert!(open.len() > 2 && open.iter().all(|event| event["pubkey"] == sharing_key));
    assert!(!client.publish(&data(&Keys::generate())).0);

    owner.device.call("invite.close", json!({"invite": shared["invite"]}));
    let closed = client.fetch(json!({}));
    assert!(closed.len() == 2 && closed[0]["tags"] == closed[1]["tags"], "its wrap and its notice: {closed:?}");
    assert!(!client.publish(&data(&keys)).0);
    Device::alone().is_refused(json!({"link": link}), "closed");
}

#[test]
fn a_listener_closes_an_expired_invite_with_nobody_connected() {
    let owner = owner();
    owner.device.share(json!({"expires": 1}));
    eventually("the invite closes", || owner.device.open_invites().is_empty());
}

#[test]
fn a_stranger_gets_nothing_stores_nothing_and_cannot_reuse_a_proof() {
    let owner = owner();
    let keys = invite_keys(&owner.device.link(json!({})));
    let stored = owner.device.status()["events"]["stored"].take();
    let ((mut guest, guests), (mut stranger, challenge)) = (visit(&owner), visit(&owner));
    let overheard = proof(&keys, &owner.url, &guests);
    assert!(proves(&mut guest, &overheard));
    assert!(!proves(&mut stranger, &overheard));
    let elsewhere = format!("ws://{}:{}", owner.address.ip(), owner.address.port() ^ 1);
    assert!(!proves(&mut stranger, &proof(&keys, &elsewhere, &challenge)));
    assert!(!proves(&mut stranger, &proof(&Keys::generate(), &owner.url, &challenge)));
    for (request, refusal) in [
        (json!(["REQ", "a", {}]), "CLOSED"),
        (json!(["COUNT", "b", {}]), "CLOSED"),
        (json!(["NEG-OPEN", "c", {}, "6100000200"]), "NEG-ERR"),
    ] {
        stranger.send(request);
        assert_eq!(stranger.receive().unwrap()[0], refusal);
    }
    assert!(!stranger.publish(&data(&keys)).0);
    assert_eq!(stranger.receive().unwrap()[0], "NOTICE");
    assert_eq!(stranger.receive(), None);
    assert!(!guest.fetch(json!({})).is_empty());
    assert_eq!(owner.device.status()["events"]["stored"], stored);
}

#[test]
fn idle_strangers_make_way_for_a_device() {
    let desk = listen(Device::alone());
    let laptop = second_device(&desk);
    let mut strangers = Vec::from_iter((0..40).map(|_| visit(&desk).0));
    strangers[0].send(json!(["REQ", "a", {}]));
    assert_eq!(strangers[0].receive().unwrap()[0], "NOTICE");
    second_device(&desk);
    laptop.set("still", 2);
    eventually_eq(|| desk.device.get("still"), 2);
}
