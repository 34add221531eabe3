//! Invite links against their vectors in `proto/`.

use hearthd::internal::identity::Password;
use hearthd::internal::roster::InviteLink;
use serde_json::{Value, json};

fn vectors(name: &str) -> Vec<Value> {
    let mut all: Value = serde_json::from_str(include_str!("../../proto/vectors/links.json")).unwrap();
    serde_json::from_value(all[name].take()).ok().filter(|cases: &Vec<_>| !cases.is_empty()).unwrap()
}

#[test]
fn links_read_and_unlock_as_the_vectors_say() {
    for case in vectors("links") {
        let link = InviteLink::parse(case["text"].as_str().unwrap()).unwrap();
        let password: Option<Password> = serde_json::from_value(case["password"].clone()).unwrap();
        let read = json!({
            "seed": link.seed, "role": link.role, "expires": link.expires, "collections": link.collections,
            "relays": link.relays, "peers": link.peers, "password": case["password"],
            "unlocked": link.unlock(password.as_ref()).unwrap(), "text": link.to_text(),
        });
        assert_eq!(read, case);
    }
}

#[test]
fn bad_links_are_refused_as_the_vectors_say() {
    for case in vectors("refused") {
        let error = InviteLink::parse(case["text"].as_str().unwrap()).unwrap_err();
        assert_eq!(error.details()["reason"], case["reason"], "{}", case["why"]);
    }
}
