//! Relations: including, filtering, relating and watching.

mod agreement;
mod joins;
mod model;
mod reach;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::*;

/// A blog, under names that start with `prefix`.
fn define(device: &Device, prefix: &str) {
    let [people, posts, tags, reviews] = ["people", "posts", "tags", "reviews"].map(|name| format!("{prefix}{name}"));
    let through = |to: &str, ends: [&str; 2]| json!({"type": "through", "collection": to, "through": reviews, "from": ends[0], "to": ends[1]});
    let mut relations = json!({
        "author": {"type": "one", "collection": people, "field": "authorId"},
        "tags": {"type": "many", "collection": tags, "field": "tagIds"},
        "reviewers": through(&people, ["postId", "personId"]),
    });
    for kind in ["parent", "children", "ancestors", "descendants"] {
        relations[kind] = json!({"type": kind, "field": "replyTo"});
    }
    device.collection(&posts).define(json!({"fields": {"tagIds": "set"}, "search": ["title"], "relations": relations}));
    let inverse = |field| json!({"type": "inverse", "collection": posts, "field": field});
    let relations = json!({"posts": inverse("authorId"), "reviewed": through(&posts, ["personId", "postId"])});
    device.collection(&people).define(json!({"relations": relations}));
    device.collection(&tags).define(json!({"relations": {"posts": inverse("tagIds")}}));
}

fn blog(device: &Device) {
    define(device, "");
    device.put_all("people", &[json!({"id": "p", "name": "One"}), json!({"id": "q", "name": "Two"})]);
    device.put_all("tags", &[json!({"id": "s"}), json!({"id": "t"}), json!({"id": "u"})]);
    device.put_all("posts", &[json!({"id": "a", "authorId": "p"}), json!({"id": "b", "authorId": "later"})]);
}

#[track_caller]
fn included(device: &Device, collection: &str, id: &str, relation: &str) -> Value {
    device.collection(collection).call("record.get", json!({"id": id, "include": relation}))["record"][relation].take()
}

fn ids(records: Value) -> String {
    records.as_array().unwrap().iter().map(|record| record["id"].as_str().unwrap()).collect()
}

fn pairs(id: &str, relation: &str, ids: &[&str]) -> Value {
    json!({"id": id, "relation": relation, "ids": ids})
}

fn by(name: &str) -> Value {
    json!({"$related": {"author": {"name": name}}})
}

/// Each device acts without hearing of the other, and then both sync.
fn apart(act: impl FnOnce(&Device, &Device), before: impl FnOnce(&Device)) -> (Circle, [Device; 2]) {
    let circle = Circle::new();
    let laptop = circle.person();
    before(&laptop);
    let phone = circle.second_device(&laptop);
    circle.gate.cut();
    act(&laptop, &phone);
    circle.gate.reopen();
    settle(&[&laptop, &phone]);
    (circle, [laptop, phone])
}

#[test]
fn offline_pairs_merge_like_a_set() {
    let before = |device: &Device| {
        blog(device);
        device.collection("posts").call("record.relate", pairs("a", "tags", &["s"]));
    };
    let act = |laptop: &Device, phone: &Device| {
        laptop.collection("posts").call("record.relate", pairs("a", "tags", &["t"]));
        laptop.collection("posts").call("record.unrelate", pairs("a", "tags", &["s"]));
        phone.collection("tags").call("record.relate", pairs("u", "posts", &["a"]));
        laptop.collection("posts").call("record.relate", pairs("a", "reviewers", &["p", "q"]));
        phone.collection("people").call("record.relate", pairs("p", "reviewed", &["a"]));
    };
    let (_circle, devices) = apart(act, before);
    for device in &devices {
        assert_eq!(ids(included(device, "posts", "a", "tags")), "tu");
        assert_eq!((ids(included(device, "posts", "a", "reviewers")), device.count("reviews")), ("pq".into(), 2));
    }
    let (posts, mut rated) = (devices[0].collection("posts"), pairs("a", "reviewers", &["q"]));
    rated["fields"] = json!({"stars": 4});
    posts.call("record.relate", rated);
    posts.call("record.unrelate", pairs("a", "reviewers", &["p"]));
    let left = included(&devices[0], "posts", "a", "reviewers");
    assert_eq!((&left[0]["_through"]["stars"], devices[0].count("reviews")), (&json!(4), 1));
}

#[test]
fn a_cycle_from_two_offline_moves_reads_the_same_everywhere() {
    let moved = |device: &Device, id, under| device.collection("posts").update(id, json!({"set": {"replyTo": under}}));
    let (_circle, devices) = apart(|laptop, phone| drop([moved(laptop, "a", "b"), moved(phone, "b", "a")]), blog);
    for device in &devices {
        let tree = |id| ["children", "ancestors", "descendants"].map(|kind| ids(included(device, "posts", id, kind)));
        assert_eq!([tree("a"), tree("b")], [["b", "", "b"], ["", "a", ""]]);
        assert_eq!(device.collection("posts").ids(json!({"where": {"$not": {"$related": {"parent": {}}}}})), ["a"]);
    }
}

#[test]
fn a_watch_follows_related_records_from_before_the_schema() {
    let relay = Relay::built_in();
    let (laptop, phone) = pair(&relay.url);
    phone.put("posts", json!({"id": "early"}));
    let mut watcher = phone.connect();
    let query = json!({"collection": "posts", "where": by("One"), "select": [], "include": ["author"]});
    assert_eq!(watcher.call("watch", query)["records"], json!([]));
    let post = |id, author: &Value| json!([{"id": id, "author": author}]);
    blog(&laptop);
    assert_eq!(watcher.notification("change")["added"], post("a", &json!({"id": "p", "name": "One"})));
    let (older, late) = (json!({"id": "p", "name": "One", "age": 2}), json!({"id": "later", "name": "One"}));
    laptop.put("people", older.clone());
    assert_eq!(watcher.notification("change")["changed"], post("a", &older));
    laptop.put("people", late.clone());
    assert_eq!(watcher.notification("change")["added"], post("b", &late));
    laptop.collection("people").on("record.delete", "p");
    assert_eq!(watcher.notification("change")["removed"], json!(["a"]));
}

#[test]
fn writes_filter_on_what_their_transaction_has_related() {
    let device = Device::alone();
    blog(&device);
    let (posts, reviewed) = (device.collection("posts"), json!({"$related": {"reviewers": {"name": "New"}}}));
    let steps = [
        device.collection("people").step("record.put", json!({"record": {"id": "n", "name": "New"}})),
        posts.step("record.relate", pairs("b", "reviewers", &["n"])),
        posts.step("record.updateWhere", json!({"where": reviewed, "set": {"replyTo": "a"}})),
        posts.step("record.deleteWhere", json!({"where": {"$related": {"ancestors": by("One")}}})),
        posts.step("record.update", json!({"id": "a", "set": {"seen": true}, "if": by("One")})),
    ];
    let results = device.call("transact", json!({"steps": steps}))["results"].take();
    assert_eq!((&results[2]["updated"], &results[3]["deleted"]), (&json!(1), &json!(1)));
    assert_eq!(posts.ids(json!({})), ["a"]);
    posts.fail("record.delete", json!({"id": "a", "if": by("Two")})).is("conflict", "does not match");
    assert_eq!(posts.call("distinct", json!({"field": "authorId", "where": by("One")}))["values"], json!(["p"]));
    assert_eq!(posts.call("explain", json!({"where": by("One")}))["plan"]["index"], json!(["authorId"]));
}

#[test]
fn a_search_filters_on_related_records_includes_them_and_follows_them() {
    let device = Device::alone();
    blog(&device);
    device.collection("posts").call("record.updateWhere", json!({"where": {}, "set": {"title": "Green tea"}}));
    let search = json!({"collection": "posts", "text": "tea", "where": by("One"), "select": [], "include": "author"});
    let found = json!([{"id": "a", "author": {"id": "p", "name": "One"}}]);
    assert_eq!(device.call("search", search.clone())["records"], found);
    let mut watcher = device.connect();
    assert_eq!(watcher.call("search.watch", search)["records"], found);
    device.put("people", json!({"id": "later", "name": "One"}));
    assert_eq!(watcher.notification("change")["records"][1]["author"]["id"], "later");
}

#[test]
fn an_aggregate_filters_on_related_records_and_follows_them() {
    let device = Device::alone();
    blog(&device);
    let mut asked = json!({"collection": "posts", "where": by("One"), "compute": {"rows": {"count": "*"}}});
    assert_eq!(device.call("aggregate", asked.clone())["groups"], json!([{"rows": 1}]));
    let mut watcher = device.connect();
    watcher.call("aggregate.watch", asked.clone());
    device.put("people", json!({"id": "later", "name": "One"}));
    assert_eq!(watcher.notification("change")["groups"], json!([{"rows": 2}]));
    asked["having"] = by("One");
    device.fail("aggregate", asked).is("validation", "$related");
}

#[test]
fn mistakes_and_excess_are_refused() {
    let device = Device::alone();
    blog(&device);
    let posts = device.collection("posts");
    for (relation, words) in [
        (json!({"type": "some"}), "unknown variant"),
        (json!({"type": "one", "field": "x"}), "collection"),
        (json!({"type": "one", "collection": "$kv", "field": "x"}), "must name a collection"),
        (json!({"type": "parent", "field": "r"}), "a field has that name"),
        (json!({"type": "parent", "field": "n"}), "must hold a string"),
    ] {
        let schema = json!({"fields": {"n": "number"}, "relations": {"r": relation}});
        posts.fail("collection.define", json!({"schema": schema})).is("validation", words);
    }
    posts.fail("query", json!({"include": ["author.pets"]})).is("validation", "`people` has no relation `pets`");
    posts.fail("query", json!({"include": {"author": {"top": 1}}})).is("validation", "unknown field");
    posts.fail("count", json!({"where": {"$related": {"writer": {}}}})).is("validation", "no relation");
    posts.fail("query", json!({"include": ["parent.parent.parent.parent.parent"]})).is("limit", "4 deep");
    let deep = (0..5).fold(json!({}), |inner, _| json!({"$related": {"parent": inner}}));
    posts.fail("query", json!({"where": deep})).is("limit", "4 deep");
    posts.fail("record.put", json!({"record": {"author": {"id": "p"}}})).is("validation", "is a relation");
    posts.fail("record.relate", pairs("a", "author", &["p"])).is("validation", "not many to many");
    posts.fail("record.relate", pairs("none", "reviewers", &["p"])).is("not_found", "none");

    let long = |n| json!({"id": format!("long{n}"), "authorId": "q", "text": "x".repeat(100_000)});
    device.put_all("posts", &Vec::from_iter((0..10).map(long)));
    let people = device.collection("people");
    people.fail("query", json!({"include": "posts.author.posts"})).is("limit", "8 MiB");
    people.call("query", json!({"include": {"posts": {"limit": 1, "include": "author.posts"}}}));
}

#[test]
fn the_commands_relate_and_include() {
    let device = Device::alone();
    blog(&device);
    device.cli(&["record", "relate", "posts", "a", "reviewers", "p", "q", "--fields", r#"{"stars": 3}"#]).ok();
    device.cli(&["record", "unrelate", "posts", "a", "reviewers", "p"]).ok();
    let got = device.cli(&["record", "get", "posts", "a", "--include", "author,reviewers", "--json"]).json();
    assert_eq!(got["record"]["author"]["name"], "One");
    assert_eq!(got["record"]["reviewers"][0]["_through"]["stars"], 3);
    let shown = device.cli(&["query", "posts", "--include", r#"{"reviewers": {"select": "name"}}"#, "--json"]).json();
    assert_eq!(ids(shown["records"][0]["reviewers"].clone()), "q");
}

#[tokio::test]
async fn the_rust_client_relates_and_includes() {
    #[derive(Deserialize)]
    struct Post {
        tags: Vec<Value>,
        reviewers: Vec<Value>,
    }

    let device = Device::alone();
    blog(&device);
    let hearth = crate::client::connect(&device).await;
    let (posts, include) = (hearth.collection::<Value>("posts"), json!(["tags", "reviewers"]));
    posts.relate("a", "tags", &["s", "t"]).await.unwrap();
    posts.relate_with("a", "reviewers", &["p", "q"], &json!({"stars": 2})).await.unwrap();
    posts.unrelate("a", "reviewers", &["p"]).await.unwrap();
    let steps = hearth.transaction().relate(&posts, "a", "tags", &["u"]).unrelate(&posts, "a", "tags", &["s"]);
    steps.commit().await.unwrap();
    let query = posts.query().filter(by("One")).include::<Post>(include.clone());
    assert_eq!(query.count().await.unwrap(), 1);
    for post in [query.first().await.unwrap(), posts.get_including("a", include).await.unwrap()] {
        let Post { tags, reviewers } = post.unwrap();
        assert_eq!([ids(tags.into()), ids(reviewers.into())], ["tu", "q"]);
    }
}
