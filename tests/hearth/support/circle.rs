//! People who share one collection through one relay.

use serde_json::{Value, json};

use super::{Account, Device, Gate, Relay, eventually_eq};

/// The collection that is shared.
pub const LIST: &str = "groceries";

pub struct Circle {
    pub relay: Relay,
    /// The address by which everyone knows the relay.
    pub gate: Gate,
}

impl Circle {
    pub fn new() -> Self {
        let relay = Relay::built_in();
        Self { gate: Gate::before(&relay), relay }
    }

    /// The first device of a new account.
    pub fn person(&self) -> Device {
        let device = Device::create(&Account::fresh(), &[&self.gate.url]);
        device.sync();
        device
    }

    /// Someone whose list holds the record `first`.
    pub fn owner(&self) -> Device {
        let owner = self.person();
        owner.note("first", "from the owner");
        owner
    }

    /// Someone who has joined by a link of their own, and whom the owner has seen.
    #[track_caller]
    pub fn member(&self, owner: &Device, role: &str) -> Device {
        let member = self.person();
        member.accept(&owner.link(json!({"role": role})));
        settle(&[&member, owner]);
        assert_eq!(owner.role_of(&member), role);
        member
    }

    pub fn second_device(&self, first: &Device) -> Device {
        first.sync();
        let second = Device::join(&first.account, &[&self.gate.url]);
        second.sync();
        second
    }

    /// Acts with no network, and then stops the device, so that nobody hears of it until it starts again.
    pub fn unheard(&self, device: &mut Device, act: impl FnOnce(&Device)) {
        self.gate.cut();
        act(device);
        device.stop();
        self.gate.reopen();
    }
}

/// Syncs in rounds, until one leaves every device's events as they were.
#[track_caller]
pub fn settle(devices: &[&Device]) {
    let round = || {
        let stored = |device: &&Device| {
            device.sync();
            device.status()["events"]["stored"].take()
        };
        devices.iter().map(stored).collect::<Vec<_>>()
    };
    let mut last = round();
    let rested = (0..20).any(|_| std::mem::replace(&mut last, round()) == last);
    assert!(rested, "the devices never stop making events");
}

/// Settles, and asserts which records each device then has in the list.
#[track_caller]
pub fn all_show(devices: &[&Device], ids: &[&str]) {
    settle(devices);
    for device in devices {
        eventually_eq(|| device.collection(LIST).ids(json!({})), ids);
        assert_eq!(device.records(LIST), devices[0].records(LIST));
    }
}

impl Device {
    /// The account's npub.
    pub fn key(&self) -> String {
        self.status()["account"]["key"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn note(&self, id: &str, text: &str) {
        self.put(LIST, json!({"id": id, "text": text}));
    }

    #[track_caller]
    pub fn share(&self, mut options: Value) -> Value {
        options["collections"] = json!([LIST]);
        self.call("share", options)
    }

    #[track_caller]
    pub fn link(&self, options: Value) -> String {
        self.share(options)["link"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn accept(&self, link: &str) -> Value {
        self.call("join", json!({"link": link}))
    }

    /// Asserts that `join` fails for this reason and leaves nothing behind. Returns the message.
    #[track_caller]
    pub fn is_refused(&self, join: Value, reason: &str) -> String {
        let before = self.collection_names();
        let failure = self.fail("join", join).is("invite", "");
        assert_eq!(failure.data["reason"], reason, "{failure:?}");
        assert_eq!(self.collection_names(), before);
        failure.message
    }

    #[track_caller]
    pub fn remove(&self, member: &str) {
        self.collection(LIST).call("member.remove", json!({"member": member}));
    }

    #[track_caller]
    pub fn members(&self) -> Vec<Value> {
        self.collection(LIST).call("members", json!({}))["members"].as_array().unwrap().clone()
    }

    /// The other's row in this device's `members`, null if there is none.
    #[track_caller]
    pub fn member(&self, other: &Device) -> Value {
        let key = other.key();
        self.members().into_iter().find(|member| member["key"] == key).unwrap_or_default()
    }

    #[track_caller]
    pub fn role_of(&self, other: &Device) -> Value {
        self.member(other)["role"].clone()
    }

    #[track_caller]
    pub fn standing(&self) -> Value {
        self.collection(LIST).call("members", json!({}))["standing"].take()
    }

    #[track_caller]
    pub fn open_invites(&self) -> Vec<Value> {
        self.call("invite.list", json!({}))["invites"].as_array().unwrap().clone()
    }

    #[track_caller]
    pub fn cannot_write(&self) {
        self.collection(LIST).fail("record.put", json!({"record": {"id": "refused"}})).is("forbidden", "");
    }

    pub fn collection_names(&self) -> Vec<String> {
        let listed = self.call("collection.list", json!({}));
        listed["collections"].as_array().unwrap().iter().map(|row| row["name"].as_str().unwrap().to_owned()).collect()
    }
}
