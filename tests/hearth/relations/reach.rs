//! How far a relation leads: within a share, and within an app's scope.

use serde_json::{Value, json};

use super::{blog, by, define, ids, included, pairs};
use crate::support::*;

fn link(owner: &Device, collections: &[&str]) -> Value {
    owner.call("share", json!({"collections": collections}))["link"].take()
}

fn app(device: &Device, prefix: &str) -> Connection {
    let added = device.call("app.add", json!({"name": "app", "prefix": prefix, "access": "write"}));
    Connection::open(added["socket"].as_str().unwrap().as_ref()).unwrap()
}

fn leading_to(collection: &str) -> Value {
    json!({"relations": {
        "author": {"type": "one", "collection": collection, "field": "authorId"},
        "joined": {"type": "through", "collection": "posts", "through": collection, "from": "x", "to": "y"},
    }})
}

#[test]
fn a_member_follows_relations_under_names_of_their_own() {
    let circle = Circle::new();
    let (owner, member) = (circle.person(), circle.person());
    blog(&owner);
    owner.collection("reviews").define(json!({}));
    member.put("people", json!({"id": "p", "name": "Private"}));
    let mut watcher = member.connect();
    watcher.call("watch", json!({"collection": "their/posts", "where": by("One")}));
    let names = ["people", "posts", "tags", "reviews"];
    let renames: Value = names.iter().map(|name| (*name, format!("their/{name}"))).collect();
    member.call("join", json!({"link": link(&owner, &names), "as": renames}));
    assert_eq!(ids(watcher.notification("change")["added"].take()), "a");
    for device in [&member, &circle.second_device(&member)] {
        assert_eq!(included(device, "their/posts", "a", "author")["name"], "One");
    }

    let version = owner.collection("posts").describe()["version"].take();
    define(&member, "their/");
    assert_eq!(member.collection("their/posts").describe()["version"], version);
    let mut relate = pairs("a", "reviewers", &["q"]);
    relate["collection"] = "their/posts".into();
    app(&member, "their/").call("record.relate", relate);
    settle(&[&member, &owner]);
    assert_eq!(ids(included(&owner, "posts", "a", "reviewers")), "q");
}

#[test]
fn an_owners_schema_reaches_nothing_outside_the_share() {
    let circle = Circle::new();
    let (owner, member) = (circle.person(), circle.person());
    blog(&owner);
    member.put("people", json!({"id": "p", "name": "One"}));
    member.call("join", json!({"link": link(&owner, &["posts"])}));
    let posts = member.collection("posts");
    assert_eq!(included(&member, "posts", "a", "author"), Value::Null);
    assert_eq!(posts.call("count", json!({"where": by("One")}))["count"], 0);
    posts.fail("record.deleteWhere", json!({"where": {"$not": by("One")}})).is("forbidden", "not shared with");
    posts.fail("record.relate", pairs("a", "reviewers", &["p"])).is("forbidden", "not shared with");
    assert_eq!(included(&owner, "posts", "a", "author")["name"], "One");

    member.call("join", json!({"link": link(&owner, &["people"]), "as": "theirs"}));
    assert_eq!(included(&member, "posts", "a", "author"), Value::Null);
    let mut watcher = member.connect();
    watcher.call("watch", json!({"collection": "posts", "where": by("One")}));
    link(&owner, &["people", "posts"]);
    assert_eq!(ids(watcher.notification("change")["added"].take()), "a");
}

#[test]
fn a_members_schema_reaches_only_what_that_member_can_read() {
    let circle = Circle::new();
    let (owner, member) = (circle.person(), circle.person());
    owner.put("posts", json!({"id": "a", "authorId": "p"}));
    for name in ["people", "diary", "plans"] {
        owner.put(name, json!({"id": "p", "name": name}));
    }
    link(&owner, &["posts", "plans"]);
    member.call("join", json!({"link": link(&owner, &["posts", "people"])}));
    assert_eq!(member.collection("posts").define(leading_to("mine"))["applied"], false);
    let author_by = |collection| {
        let forced = json!({"schema": leading_to(collection), "force": true});
        let warnings = member.collection("posts").call("collection.define", forced)["warnings"].take();
        settle(&[&member, &owner]);
        (included(&owner, "posts", "a", "author")["name"].take(), warnings != json!([]))
    };
    assert_eq!(author_by("plans"), (Value::Null, true));
    assert_eq!(author_by("diary"), (Value::Null, true));
    owner.collection("posts").fail("record.relate", pairs("a", "joined", &["a"])).is("forbidden", "not shared with");
    owner.collection("posts").define(leading_to("diary"));
    assert_eq!(included(&owner, "posts", "a", "author")["name"], "diary");
    settle(&[&owner, &member]);
    assert_eq!(author_by("people"), (json!("people"), false));

    for collection in ["people", "posts"] {
        owner.collection(collection).call("member.remove", json!({"member": member.key()}));
    }
    assert_eq!(included(&owner, "posts", "a", "author")["name"], "people");
}

#[test]
fn an_app_reaches_nothing_outside_its_scope() {
    let device = Device::alone();
    device.put("diary", json!({"id": "p", "name": "One"}));
    device.put("posts", json!({"id": "a", "authorId": "p"}));
    let mut socket = app(&device, "posts");
    let mut refused = |method: &str, mut params: Value| {
        params["collection"] = "posts".into();
        socket.fail(method, params).is("forbidden", "leads elsewhere");
    };
    for outside in ["diary", "unwritten"] {
        refused("collection.define", json!({"schema": leading_to(outside)}));
        device.collection("posts").define(leading_to(outside));
        for method in ["query", "watch", "explain"] {
            refused(method, json!({"include": "author"}));
        }
        for method in ["query", "watch", "count", "record.deleteWhere"] {
            refused(method, json!({"where": by("One")}));
        }
        refused("record.get", json!({"id": "a", "include": "joined"}));
        refused("record.delete", json!({"id": "a", "if": by("One")}));
        refused("record.relate", pairs("a", "joined", &["a"]));
    }
    device.collection("posts").define(leading_to("posts/people"));
    device.put("posts/people", json!({"id": "p"}));
    let read = socket.call("query", json!({"collection": "posts", "include": {"author": {"meta": true}}}));
    let meta = &read["records"][0]["author"]["_meta"];
    assert!(meta["createdAt"].is_u64() && meta["createdBy"].is_null());
}
